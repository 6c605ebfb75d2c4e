"""Running jobs from Python. The commands are a thin layer over these functions."""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack, cast

from distrare.api.keywords import Keywords, overrides_in, placement_in, spelled_out
from distrare.errors import InputError
from distrare.input.checks import check_job
from distrare.input.jobfile import read_job
from distrare.input.parsing import revised
from distrare.input.writing import job_files, job_to_dict
from distrare.loop import State
from distrare.methods.auto import choose
from distrare.methods.starting import Starting, first_state
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.replicas import unfolded
from distrare.results.measure import Measure
from distrare.results.of_run import result_of
from distrare.results.outcome import Outcome, Snapshot
from distrare.results.result import Result
from distrare.runtime import files, session
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.directory import read_directory
from distrare.runtime.driver import Round
from distrare.runtime.placement import Placement
from distrare.runtime.threads import in_background
from distrare.studies.counting import counting

_log = logging.getLogger(__name__)

_LEAST_START_UP = 1.0
"""Seconds. However short the time limit, bad input is still refused and a certain answer given."""

JobLike = Job | str | os.PathLike[str]
"""A job, the path of a job file, or the name of an example."""

MeasureLike = Measure | str | os.PathLike[str]
"""A measure, the path of a saved one, or the directory of a run."""

OnProgress = Callable[[Snapshot], object]


@spelled_out()
def estimate(
    job: JobLike,
    *,
    measure: MeasureLike | None = None,
    progress: OnProgress | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Answers a job: a `Job`, the path of a job file, or the name of an example.

    `level` to `update` replace the job's own settings, as the flags of `distrare run` do.
    `measure` is one to start from, or the path of a saved one. `progress` is called after each round.
    `workers` to `out` say where the run happens and where it is kept; they never change the answer.

    Look at the result's `status`: running out of time, or Ctrl-C, returns the answer so far.
    Raises InputError if the job or an option is wrong.
    """
    job, where = as_job(job, **overrides_in(keywords)), placement_in(keywords)
    return cast(Result, carry_out(job, lambda: _begin_in_time(job, measure), progress=progress, **where))


def resume(
    directory: str | os.PathLike[str],
    *,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    progress: OnProgress | None = None,
    workers: int | None = None,
    ray: str | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
) -> Outcome:
    """Continues the run that was kept in a directory, or tightens a finished one to `rel_error`."""
    job, run = session.resume(
        directory,
        rel_error=rel_error,
        max_seconds=max_seconds,
        workers=workers,
        ray=ray,
        metrics_port=metrics_port,
        metrics_host=metrics_host,
        on_round=on_round(progress),
    )
    return result_of(run, job)


def load_result(directory: str | os.PathLike[str]) -> Outcome:
    """The result of the run that was kept in a directory, as far as it got."""
    job, run = read_directory(directory)
    return result_of(run, job)


def begin(job: Job, measure: MeasureLike | None = None) -> State[Any]:
    """The first state of an estimate."""
    start = _start(job, measure)
    with one_blas_thread():
        return _first_state(job, start)


def _first_state(job: Job, start: Any) -> State[Any]:
    return counting(job, first_state(job, start))


def _begin_in_time(job: Job, measure: MeasureLike | None) -> State[Any]:
    start = _start(job, measure)
    try:
        return in_background(_first_state, job, start).result(max(job.run.max_seconds, _LEAST_START_UP))
    except TimeoutError:
        return counting(job, Starting(job, start))


def _start(job: Job, measure: MeasureLike | None) -> Any:
    if measure is None:
        return None
    start = _checked(load_measure(measure) if isinstance(measure, str | os.PathLike) else measure).start_for(
        job
    )
    method = choose(unfolded(job))[0] if job.run.chooses else job.run.method
    if not METHODS[method].has_measure:
        _log.warning("Method %s has no use for the measure; --method ce-state would start from it.", method)
    return start


def as_job(job: JobLike, check: Callable[[Job], Job] = check_job, **overrides: Any) -> Job:
    """The checked job, with its level and `[run]` options replaced by the overrides that are not None."""
    if isinstance(job, str | os.PathLike):
        return read_job(job, check, **overrides)
    if not isinstance(job, Job):
        raise InputError(
            f"A {type(job).__name__} is not a job; give a job file, the name of an example, "
            "or a question such as overflow(network, level)."
        )
    return check(revised(job, **overrides))


def carry_out(
    job: Job,
    start: Callable[[], State[Any]],
    *,
    progress: OnProgress | None = None,
    **placement: Unpack[Placement],
) -> Outcome:
    """Runs any first state of the job to its outcome. Making that state counts toward the job's time."""
    began = time.monotonic()
    with one_blas_thread():
        state = start()
    run = session.execute(
        job, state, start_up=time.monotonic() - began, on_round=on_round(progress), **placement
    )
    return result_of(run, job)


def on_round(progress: OnProgress | None) -> Callable[[Round], None] | None:
    if progress is None:
        return None
    if not callable(progress):
        raise InputError("progress must be a function of one argument, such as print.")

    def report(line: Round) -> None:
        progress(Snapshot.of(line))

    return report


def save_job(job: JobLike, path: str | os.PathLike[str]) -> None:
    """Writes a job file: JSON if the name ends in .json, and otherwise TOML. Long samples go beside it."""
    for file, content in job_files(job_to_dict(as_job(job)), Path(path)).items():
        files.write_atomically(file, content)


def save_measure(measure: Measure | None, path: str | os.PathLike[str]) -> None:
    """Writes a result's `measure` to a file."""
    measure = _checked(measure)
    files.save_measure(path, measure.job, measure.start_for(measure.job))


def load_measure(path: str | os.PathLike[str]) -> Measure:
    """The measure in a file that `save_measure` wrote, or in the directory of a run."""
    saved = files.load_measure(path)
    return Measure(saved.job, saved.measure)


def _checked(measure: object) -> Measure:
    if not isinstance(measure, Measure):
        raise InputError("This is no measure; take the `measure` of a result, which ce-state always has.")
    return measure
