"""A run with all that surrounds it: its backend, its directory, its metrics and its signals."""

import os
import secrets
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from distrare.errors import InputError
from distrare.loop import State
from distrare.model.job import Job
from distrare.runtime.directory import Directory, Stored, holding, read_directory
from distrare.runtime.driver import Round, Run, drive
from distrare.runtime.rounds import Backend
from distrare.runtime.threads import Threads


def first_run(job: Job, state: State[Any], seed: int | None = None) -> Run:
    """A run before its first round. The seed is the one given, or the job's, or a fresh one."""
    seed = job.run.seed if seed is None else seed
    return Run(state, secrets.randbits(32) if seed is None else seed)


def execute(
    job: Job,
    state: State[Any],
    *,
    seed: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    ray: str | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
    out: str | os.PathLike[str] | None = None,
    on_round: Callable[[Round], None] | None = None,
) -> Run:
    """Runs any first state of the job. The seed and the time limit default to the job's.

    Ctrl-C and SIGTERM raise nothing: the run comes back marked as interrupted.
    """
    run = first_run(job, state, seed)
    with ExitStack() as stack:
        backend = _backend(workers, ray, stack)
        directory = None if out is None else stack.enter_context(holding(out))
        return _carry_on(job, run, backend, directory, max_seconds, on_round, fresh=True)


def resume(
    out: str | os.PathLike[str],
    *,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    ray: str | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
    on_round: Callable[[Round], None] | None = None,
) -> Stored:
    """Continues the run in a directory for `max_seconds` more, toward `rel_error` if one is given."""
    job, run = read_directory(out)
    with ExitStack() as stack:
        directory = stack.enter_context(holding(out))
        if rel_error is not None:
            job, run = (
                job.with_options(rel_error=rel_error),
                replace(run, state=run.state.retarget(rel_error)),
            )
        backend = _backend(workers, ray, stack)
        return Stored(job, _carry_on(job, run, backend, directory, max_seconds, on_round, fresh=False))


def _backend(workers: int | None, ray: str | None, stack: ExitStack) -> Backend:
    if ray:
        raise InputError("The Ray backend is not available yet.")
    return Threads(workers)


def _carry_on(
    job: Job,
    run: Run,
    backend: Backend,
    directory: Directory | None,
    max_seconds: float | None,
    on_round: Callable[[Round], None] | None,
    fresh: bool,
) -> Run:
    if directory and fresh:
        directory.start(job, run)
    run = drive(
        run,
        max_seconds=max_seconds or job.run.max_seconds,
        backend=backend,
        on_round=on_round,
        on_run=directory and (lambda run: directory.save_if_due(job, run)),
    )
    if directory:
        directory.finish(job, run)
    return run
