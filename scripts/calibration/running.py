"""Carries out jobs of a study, one on each core."""

import multiprocessing
import time
import traceback
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scripts.calibration.logs import Row, add_truth, current_commit, read_truths
from scripts.calibration.trials import Case, Trial, Work


class _Done(NamedTuple):
    name: str
    case: Case | None
    trials: list[Trial]
    error: str = ""


def carry_out(
    work: Mapping[str, Work], truths: Path, *, processes: int | None, seed: int = 0, minutes: float = 1e6
) -> Iterator[tuple[str, Row]]:
    """Each job's row as it is finished. A job that raises an error prints it, and has it in its row."""
    commit, cached = current_commit(), read_truths(truths)
    items = [(name, each, name in cached, cached.get(name)) for name, each in work.items()]
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        for done in filter(None, pool.imap_unordered(partial(_one, seed, time.time() + 60 * minutes), items)):
            if done.name not in cached and work[done.name].cache and not done.error:
                add_truth(truths, done.name, commit, done.case)
            print(done.name, *(f"{t.method} {t.status} {t.z or 0:+.1f};" for t in done.trials), flush=True)
            yield done.name, Row(commit, done.trials, done.error)


def _one(seed: int, deadline: float, item: tuple[str, Work, bool, Case | None]) -> _Done | None:
    name, work, is_cached, case = item
    if time.time() > deadline:
        return None
    try:
        case = case if is_cached else work.draw()
        return _Done(name, case, work.trials(case, work.seed + seed * 10**7) if case else [])
    except Exception as error:
        print(f"{name} raised an error.\n{traceback.format_exc()}", flush=True)
        return _Done(name, None, [], repr(error))
