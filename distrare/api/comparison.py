"""Every method that applies to a job, one after another, each with the same time."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from numba.core import event

from distrare.api.running import OnProgress
from distrare.errors import InputError
from distrare.input.text import suggestion
from distrare.methods.catalogue import objection
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.replicas import unfolded
from distrare.model.words import listed, shown
from distrare.results.comparison import Comparison, judged
from distrare.results.of_run import result_of
from distrare.results.outcome import Snapshot
from distrare.results.result import Result
from distrare.results.shares import capped_progress
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.driver import Round, Run, drive, first_run

_METHODS = tuple(name for name in METHODS if not METHODS[name].chooses)
_REHEARSAL_SECONDS = 0.3

_log = logging.getLogger("distrare.compare")


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Wall time, less the time in which Numba compiles a kernel or loads one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth, self._counted, self._since = 0, 0.0, time.monotonic()

    def on_start(self, _: Any) -> None:
        self._nest(+1)

    def on_end(self, _: Any) -> None:
        self._nest(-1)

    def _nest(self, change: int) -> float:
        with self._lock:
            now = time.monotonic()
            self._counted += (now - self._since) * (self._depth == 0)
            self._depth, self._since = max(self._depth + change, 0), now
            return self._counted

    @property
    def seconds(self) -> float:
        return self._nest(0)


class _Deadline(threading.Event):
    """Stops the driver by the stopwatch."""

    def __init__(self, stopwatch: _Stopwatch, seconds: float) -> None:
        super().__init__()
        self._stopwatch, self._seconds = stopwatch, seconds

    def is_set(self) -> bool:
        return self._stopwatch.seconds >= self._seconds


def _timed(job: Job, seconds: float, workers: int | None, progress: OnProgress | None) -> Run:
    def on_round(line: Round) -> None:
        if progress:
            progress(Snapshot.of(replace(line, progress=capped_progress(job, line.progress))))

    stopwatch = _Stopwatch()
    deadline = _Deadline(stopwatch, seconds)
    with event.install_listener("numba:compiler_lock", stopwatch):
        with one_blas_thread():
            run = first_run(job, first_state(job))
        run = drive(
            run,
            max_seconds=math.inf,
            workers=workers,
            interrupt=deadline,
            on_round=on_round,
        )
        run = replace(run, seconds=stopwatch.seconds)
    return replace(run, stopped="budget-exhausted") if run.stopped and deadline.is_set() else run


def _entry(job: Job, workers: int | None, progress: OnProgress | None) -> Result:
    # A rehearsal pays for imports and first calls, which would swamp the time of a quick method.
    rough = job.with_options(rel_error=max(job.run.rel_error, 0.2))
    if _timed(rough, min(_REHEARSAL_SECONDS, job.run.max_seconds), workers, None).stopped == "interrupted":
        raise KeyboardInterrupt
    result = result_of(_timed(job, job.run.max_seconds, workers, progress), job)
    assert isinstance(result, Result)
    return result


def _entrants(job: Job, methods: Iterable[str] | None) -> tuple[list[str], dict[str, str]]:
    """The methods that apply, and the objections of the others."""
    if isinstance(methods, str):
        methods = methods.split(",")
    names = list(dict.fromkeys(name.strip().lower() for name in methods or _METHODS))
    for name in names:
        if name not in _METHODS:
            raise InputError(f"There is no method {shown(name)} to compare; {suggestion(name, _METHODS)}")
    objections = {name: objection(name, unfolded(job).with_options(method=name)) for name in names}
    skipped = {name: clause for name, clause in objections.items() if clause}
    if len(skipped) == len(names):
        raise InputError(" ".join(f"Method {name} does not apply: {why}." for name, why in skipped.items()))
    return [name for name in names if name not in skipped], skipped


def run_comparison(
    job: Job,
    methods: Iterable[str] | None,
    workers: int | None,
    progress: OnProgress | None,
) -> Comparison:
    names, skipped = _entrants(job, methods)
    began, share = time.monotonic(), job.run.max_seconds / len(names)
    seed = secrets.randbits(32) if job.run.seed is None else job.run.seed
    _log.info("Comparing %s, for at most %.3g s each.", listed(names), share)
    results: list[Result] = []
    interrupted = False
    for name in names:
        try:
            results.append(
                _entry(job.with_options(method=name, max_seconds=share, seed=seed), workers, progress)
            )
            interrupted = results[-1].status == "interrupted"
        except InputError as error:
            skipped[name] = str(error).rstrip(".")
        except KeyboardInterrupt:
            interrupted = True
        if interrupted:
            break
    status, warnings = judged(results)
    return Comparison(
        job=job,
        status="interrupted" if interrupted else status,
        seed=seed,
        transitions=sum(result.transitions for result in results),
        seconds=time.monotonic() - began,
        warnings=warnings,
        results={result.method: result for result in results},
        skipped=skipped,
        seconds_each=share,
    )
