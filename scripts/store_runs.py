"""Writes runs of every method, measure and study, for later releases to open and resume.

    python scripts/store_runs.py tests/stored/runs-N.zip

Run it once for each format version, with that release on the path. It uses the public functions alone.
A run is kept when it has finished, and as it stood at the start of each stage.
"""

import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import distrare as dr

CASES = Path(__file__).parents[1] / "tests" / "cases"

ESTIMATES: dict[str, tuple[str, int | None, dict[str, Any]]] = {
    "auto": ("tandem4", 100, {}),
    "auto-clocks": ("md1", 30, {}),
    "exact": ("second-buffer-tail", 16, {"method": "exact"}),
    "exact-formula": ("multi-server", 60, {"method": "exact"}),
    "reversal": ("tandem3", 25, {"method": "reversal"}),
    "coupling": ("finite-loss", None, {"method": "coupling", "rel_error": 0.002}),
    "modes": ("mm1", 20, {"method": "ce-state"}),
    "table": ("second-buffer-tail", 16, {"method": "ce-state"}),
    "clock-modes": ("md1", 30, {"method": "ce-state", "smoothing": "modes"}),
    "clock-table": ("md1", 30, {"method": "ce-state", "layers": 6}),
    "static": ("mm1", 20, {"method": "ce-static"}),
    "clock-static": ("md1", 30, {"method": "ce-static"}),
    "sdh": ("tandem2", 50, {"method": "sdh"}),
    "jn": ("mm1", 20, {"method": "jn"}),
    "pw": ("mm1", 20, {"method": "pw"}),
    "naive": ("mm1", 6, {"method": "naive"}),
    "naive-clocks": ("md1", 4, {"method": "naive"}),
}


def _runs() -> dict[str, Callable[..., dr.Outcome]]:
    runs: dict[str, Callable[..., dr.Outcome]] = {
        name: partial(dr.estimate, CASES / f"{case}.toml", level=level, **{"rel_error": 0.05, **options})
        for name, (case, level, options) in ESTIMATES.items()
    }
    queue = dr.load_job(CASES / "mm1.toml", method="ce-state", rel_error=0.05)
    return runs | {
        "sweep": partial(dr.sweep, queue, "level", [10, 20]),
        "size": partial(dr.size, queue, "level", 1e-6),
    }


def _stop_after(last: int, now: dr.Snapshot) -> None:
    if now.round == last:
        raise KeyboardInterrupt


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, run in _runs().items():
            print(name, file=sys.stderr)
            history = run(seed=1, out=Path(folder, f"{name}@finished")).history
            for first in {now.stage: now for now in reversed(history)}.values():
                out = Path(folder, f"{name}@{first.round}-{first.stage}")
                run(seed=1, out=out, progress=partial(_stop_after, first.round))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)


if __name__ == "__main__":
    main()
