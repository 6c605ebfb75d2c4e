"""A run with all that surrounds it: its backend, its directory, its metrics and its signals."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from distrare.loop import State
from distrare.model.job import Job
from distrare.results.of_run import result_of
from distrare.results.shares import capped_progress
from distrare.runtime.checkpoint import Stored
from distrare.runtime.directory import Directory, holding, reopen, require_run
from distrare.runtime.driver import Round, Run, drive, first_run
from distrare.runtime.placement import check_placement
from distrare.runtime.process import interruptible
from distrare.runtime.rounds import Backend
from distrare.runtime.run_status import RunStatus
from distrare.runtime.threads import Threads

_log = logging.getLogger(__name__)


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
        standing = status_of(job, replace(first_run(job, state, seed), seconds=start_up))
        max_seconds = (job.run.max_seconds if max_seconds is None else max_seconds) - start_up
        _serve_metrics(standing, metrics_port, metrics_host, stack)
        return carry_on(
            standing, directory, max_seconds=max_seconds, workers=workers, ray=ray, on_round=on_round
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
    wrap: Callable[[Job, Run], State[Any]] | None = None,
) -> Stored:
    """Continues the run in a directory for `max_seconds` more, toward `rel_error` if one is given.

    `wrap` makes the state with which it goes on.
    """
    check_placement(workers, metrics_port, metrics_host)
    require_run(out)
    with ExitStack() as stack:
        directory = stack.enter_context(holding(out))
        if directory.submission():
            from distrare.runtime.service.client import fetch_submitted

            fetch_submitted(directory)
        job, run = reopen(directory, rel_error, max_seconds)
        standing = status_of(job, replace(run, state=wrap(job, run)) if wrap else run)
        _serve_metrics(standing, metrics_port, metrics_host, stack)
        return Stored(job, carry_on(standing, directory, workers=workers, ray=ray, on_round=on_round))


def status_of(job: Job, run: Run, name: str | None = None) -> RunStatus:
    progress = capped_progress(job, run.state.progress())
    return RunStatus(name or f"seed-{run.seed}", job, replace(run, stopped=None), progress)


def carry_on(
    standing: RunStatus,
    directory: Directory | None,
    *,
    max_seconds: float | None = None,
    workers: int | None = None,
    ray: str | None = None,
    on_round: Callable[[Round], None] | None = None,
) -> Run:
    """Drives the run in `standing`, and keeps that and the directory up to date."""
    job, began = standing.job, time.monotonic()

    def keep(run: Run) -> None:
        standing.follow(run)
        if directory:
            directory.save_if_due(job, run)

    def show(line: Round) -> None:
        if on_round:
            on_round(replace(line, progress=capped_progress(job, line.progress)))

    try:
        with interruptible() as interrupt, ExitStack() as stack:
            standing.backend = _backend(workers, ray, stack)
            if directory:
                directory.begin(job, standing.run)
            start_up = time.monotonic() - began
            run = drive(
                replace(standing.run, seconds=standing.run.seconds + start_up),
                max_seconds=(job.run.max_seconds if max_seconds is None else max_seconds) - start_up,
                backend=standing.backend,
                on_run=keep,
                on_round=show,
                interrupt=interrupt,
            )
            if directory:
                directory.finish(job, run)
    except BaseException:
        standing.status = "failed"
        raise
    standing.follow(run)
    standing.status = result_of(run, job).status
    return run


def _backend(workers: int | None, ray: str | None, stack: ExitStack) -> Backend:
    if ray is None:
        return Threads(workers)
    from distrare.runtime.cluster.connection import connected

    stack.enter_context(connected(str(ray), workers))
    from distrare.runtime.cluster.backend import RayBackend

    return stack.enter_context(closing(RayBackend(workers)))


def _serve_metrics(standing: RunStatus, port: int | None, host: str | None, stack: ExitStack) -> None:
    if port is not None:
        from distrare.runtime.metrics import MetricsServer, RunCollector

        server = stack.enter_context(closing(MetricsServer(RunCollector(standing), port, host)))
        _log.info(f"Metrics are at {server.url}")
