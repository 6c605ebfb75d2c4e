"""Resumes checkpoints with one value changed and a good checksum: python -m scripts.fuzz_stored [N] [SEED]

Kernels are compiled afresh with their indices checked, which takes some minutes. Each run must be refused
with a sentence or play its next round. An index out of bounds means that `runtime/shapes.py` lacks a rule.
"""

import dataclasses
import math
import os
import random
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distrare.errors import DistrareError
from distrare.records import TAGS
from distrare.runtime import checkpoint, files
from distrare.runtime.directory import CHECKPOINT, read_directory
from distrare.runtime.driver import Run, drive
from distrare.runtime.wire import pack
from distrare.studies.outdated import Outdated

Place = tuple[str | int, ...]

_ARCHIVE = Path(__file__).parents[1] / "tests" / "stored" / "runs-1.zip"


def stored_checkpoints() -> dict[str, Any]:
    """Runs of the first release as they open, and at each stage of resuming them. States are not packed."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(_ARCHIVE) as archive:
        archive.extractall(folder)
        for path in sorted(Path(folder).glob(f"*@1-*/{CHECKPOINT}")):
            job, outdated = read_directory(path.parent)
            assert isinstance(outdated.state, Outdated)
            runs = [Run(outdated.state.resumed(job, None), outdated.seed)]
            drive(runs[0], max_seconds=math.inf, workers=1, on_run=runs.append)
            for run in (*runs, outdated):
                stage = "outdated" if run is outdated else run.state.progress().stage
                kept = dataclasses.replace(checkpoint.checkpoint_of(job, run), state=run.state)  # type: ignore[arg-type]
                found[f"{path.parent.name} {stage}"] = kept
    return found


def _sealed(kept: Any) -> bytes:
    if isinstance(kept, checkpoint.Checkpoint):
        kept = dataclasses.replace(kept, state=pack(kept.state))
    return files.seal("checkpoint", kept, checkpoint.FORMAT_VERSION)


def _places(value: Any, place: Place = ()) -> Iterator[Place]:
    yield place
    if type(value) in TAGS:
        for field in dataclasses.fields(value):
            yield from _places(getattr(value, field.name), (*place, field.name))
    elif isinstance(value, tuple):
        for index in range(min(len(value), 2)):
            yield from _places(value[index], (*place, index))


def _others(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim:
        filled = [np.full_like(value, 0), (value + 1000 * np.ones_like(value)), np.full(value.shape, -7)]
        shapes = [value[:0], value[1:], value[..., 1:], value[None], np.concatenate([value, value], axis=-1)]
        return [*filled, *shapes, np.full(value.shape, np.nan), None]
    if isinstance(value, tuple):
        return [(), value[1:], value + value, None]
    if isinstance(value, int | float):
        return [0, -1, -1000, value + 1, value - 1, 2 * value + 40, 0.5, float("nan"), None]
    return [None, "", 7, ()]


def _changed(value: Any, place: Place, chance: random.Random) -> Any:
    if not place:
        return chance.choice(_others(value))
    step, rest = place[0], place[1:]
    if isinstance(step, int):
        return (*value[:step], _changed(value[step], rest, chance), *value[step + 1 :])
    return dataclasses.replace(value, **{step: _changed(getattr(value, step), rest, chance)})


def mutants(checkpoints: dict[str, Any], count: int, seed: int) -> Iterator[tuple[str, bytes]]:
    """Each with words on what was changed."""
    chance = random.Random(seed)
    for _ in range(count):
        name = chance.choice(list(checkpoints))
        place = chance.choice(list(_places(checkpoints[name])))
        yield f"{name} {place}", _sealed(_changed(checkpoints[name], place, chance))


def fault_of(data: bytes) -> BaseException | None:
    """What opening the checkpoint and playing one small shard raises, other than a clear error."""
    from distrare.runtime.merging import simulate_shard
    from distrare.runtime.rounds import play_round
    from distrare.runtime.telemetry import Telemetry

    try:
        job, run = checkpoint.open_checkpoint(data, "it")
        state = run.state.resumed(job, None) if isinstance(run.state, Outdated) else run.state
        play_round(
            state,
            lambda plan: simulate_shard(dataclasses.replace(plan, size=min(plan.size, 200)), 1, 1, 0)[0],
            Telemetry(),
        )
    except DistrareError as error:
        return error if "index is out of bounds" in str(error) else None  # Numba's words, and not NumPy's.
    except Exception as error:
        return error
    return None


def main(count: int = 5000, seed: int = 1) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_BOUNDSCHECK"] = "1"
        os.environ["NUMBA_CACHE_DIR"] = os.environ.get("FUZZ_CACHE_DIR", scratch)
        faults = 0
        for words, data in mutants(stored_checkpoints(), count, seed):
            if fault := fault_of(data):
                faults += 1
                print(f"{words}: {fault!r}", flush=True)
    print(f"{faults} faults in {count} runs.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
