"""A run with all that surrounds it: its backend, its directory, its metrics and its signals."""

import logging
import os
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from numbers import Integral
from typing import Any

from distrare.errors import DistrareError, InputError
from distrare.loop import State
from distrare.model.job import Job
from distrare.model.parsing import revised
from distrare.runtime.directory import SUBMISSION, Directory, Stored, holding, require_run
from distrare.runtime.driver import Round, Run, drive
from distrare.runtime.process import interruptible
from distrare.runtime.rounds import Backend
from distrare.runtime.threads import Threads
from distrare.runtime.vitals import Vitals

_log = logging.getLogger(__name__)

_MOST_WORKERS = 100_000


def first_run(job: Job, state: State[Any], seed: int | None = None) -> Run:
    """A run before its first round. The seed is the one given, or the job's, or a fresh one."""
    seed = job.run.seed if seed is None else seed
    return Run(state, secrets.randbits(32) if seed is None else seed)


def execute(
    job: Job,
    state: State[Any],
    *,
    seed: int | None = None,
    start_up: float = 0.0,
    max_seconds: float | None = None,
    workers: int | None = None,
    ray: str | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
    out: str | os.PathLike[str] | None = None,
    on_round: Callable[[Round], None] | None = None,
) -> Run:
    """Runs any first state of the job. The seed and the time limit default to the job's.

    `start_up` is the time that has gone into making the state.
    Ctrl-C raises nothing: the run comes back marked as interrupted.
    """
    check_placement(workers, metrics_port, metrics_host)
    with ExitStack() as stack:
        directory = None if out is None else stack.enter_context(holding(out))
        if directory:
            directory.require_unused()
        vitals = vitals_of(job, replace(first_run(job, state, seed), seconds=start_up))
        max_seconds = (job.run.max_seconds if max_seconds is None else max_seconds) - start_up
        _serve_metrics(vitals, metrics_port, metrics_host, stack)
        return carry_on(
            vitals, directory, max_seconds=max_seconds, workers=workers, ray=ray, on_round=on_round
        )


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
    check_placement(workers, metrics_port, metrics_host)
    require_run(out)
    with ExitStack() as stack:
        directory = stack.enter_context(holding(out))
        job, run = reopen(directory, rel_error, max_seconds)
        vitals = vitals_of(job, run)
        _serve_metrics(vitals, metrics_port, metrics_host, stack)
        return Stored(job, carry_on(vitals, directory, workers=workers, ray=ray, on_round=on_round))


def reopen(directory: Directory, rel_error: float | None, max_seconds: float | None) -> Stored:
    """The directory's run with its new aims. If it was submitted, it is fetched from the cluster first."""
    if submission := directory.submission():
        from distrare.runtime.service.client import Service
        from distrare.runtime.service.transport import UnknownJob, Unreachable

        _log.info(f"Fetching {submission.id} from {submission.url}.")
        try:
            Service(submission.url).fetch_into(directory, submission.id)
        except (Unreachable, UnknownJob) as error:
            raise DistrareError(
                f"{error} To carry on from before the submission, delete {directory.path / SUBMISSION}."
            ) from error
    job, run = directory.read()
    job = revised(job, rel_error=rel_error, max_seconds=max_seconds)
    if rel_error is None:
        return Stored(job, run)
    return Stored(job, replace(run, state=run.state.retarget(job.run.rel_error)))


def vitals_of(job: Job, run: Run, name: str | None = None) -> Vitals:
    return Vitals(name or f"seed-{run.seed}", job, replace(run, stopped=None), run.state.progress())


def carry_on(
    vitals: Vitals,
    directory: Directory | None,
    *,
    max_seconds: float | None = None,
    workers: int | None = None,
    ray: str | None = None,
    on_round: Callable[[Round], None] | None = None,
) -> Run:
    """Drives the run in `vitals`, and keeps them and the directory up to date."""
    job, began = vitals.job, time.monotonic()

    def keep(run: Run) -> None:
        vitals.follow(run)
        if directory:
            directory.save_if_due(job, run)

    try:
        with interruptible() as interrupt, ExitStack() as stack:
            vitals.backend = _backend(workers, ray, stack)
            if directory:
                directory.begin(job, vitals.run)
            start_up = time.monotonic() - began
            run = drive(
                replace(vitals.run, seconds=vitals.run.seconds + start_up),
                max_seconds=(job.run.max_seconds if max_seconds is None else max_seconds) - start_up,
                backend=vitals.backend,
                on_run=keep,
                on_round=on_round,
                interrupt=interrupt,
            )
            if directory:
                directory.finish(job, run)
    except BaseException:
        vitals.status = "failed"
        raise
    vitals.follow(run)
    vitals.status = run.stopped or run.state.answer().status
    return run


def check_placement(workers: object, metrics_port: object, metrics_host: object) -> None:
    for name, value, low, high in (
        ("workers", workers, 1, _MOST_WORKERS),
        ("metrics-port", metrics_port, 0, 65535),
    ):
        if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
            raise InputError(f"--{name} must be a whole number from {low} to {high}, not {value!r}.")
    if metrics_host is not None and metrics_port is None:
        raise InputError("--metrics-host needs --metrics-port as well.")


def _backend(workers: int | None, ray: str | None, stack: ExitStack) -> Backend:
    if ray is None:
        return Threads(workers)
    from distrare.runtime.cluster.connection import connected

    stack.enter_context(connected(str(ray), workers))
    from distrare.runtime.cluster.backend import RayBackend

    return stack.enter_context(closing(RayBackend(workers)))


def _serve_metrics(vitals: Vitals, port: int | None, host: str | None, stack: ExitStack) -> None:
    if port is not None:
        from distrare.runtime.metrics import MetricsServer, RunCollector

        server = stack.enter_context(closing(MetricsServer(RunCollector(vitals), port, host)))
        _log.info(f"Metrics are at {server.url}")
