"""Sweeps, sizings and comparisons from Python."""

from collections.abc import Iterable
from pathlib import Path
from typing import cast

from distrare.api import JobLike, OnProgress, as_job, carry_out
from distrare.errors import InputError
from distrare.estimation.contest import Comparison
from distrare.estimation.study import SizeResult, SweepResult
from distrare.methods.size import begin_size
from distrare.methods.sweep import begin_sweep
from distrare.model.methods import MethodName
from distrare.placement import Placement


def sweep(
    job: JobLike,
    vary: str,
    values: Iterable[float] | None = None,
    *,
    level: int | None = None,
    method: MethodName | None = None,
    rel_error: float | None = None,
    replications: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    progress: OnProgress | None = None,
    workers: int | None = None,
    ray: str | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
    out: str | Path | None = None,
) -> SweepResult:
    """A job at several values: `sweep(job, "level", [25, 50])` or `sweep(job, "q2.capacity=10:60:10")`.

    `vary` names the level, or a node's capacity, servers, arrival_rate or service_rate. `max_seconds`
    is for the whole sweep. The other arguments are those of `estimate`.
    """
    job = as_job(
        job,
        level=level,
        method=method,
        rel_error=rel_error,
        replications=replications,
        max_seconds=max_seconds,
        seed=seed,
    )
    if values is not None and not isinstance(values, Iterable):
        raise InputError("values must be a list of numbers, such as [10, 20, 40].")
    where = Placement(workers=workers, ray=ray, metrics_port=metrics_port, metrics_host=metrics_host, out=out)
    return cast(
        SweepResult, carry_out(job, lambda: begin_sweep(job, vary, values), progress=progress, **where)
    )


def size(
    job: JobLike,
    vary: str,
    target: float,
    *,
    level: int | None = None,
    method: MethodName | None = None,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    progress: OnProgress | None = None,
    workers: int | None = None,
    ray: str | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
    out: str | Path | None = None,
) -> SizeResult:
    """The smallest value that meets a target: `size(job, "q2.capacity", 1e-9)`.

    A probability must be at most the target, and a mean time at least it. For an arrival rate the
    answer is the largest value. "q2.capacity=10:200" bounds the search. Look at the result's `status`.
    """
    job = as_job(job, level=level, method=method, rel_error=rel_error, max_seconds=max_seconds, seed=seed)
    where = Placement(workers=workers, ray=ray, metrics_port=metrics_port, metrics_host=metrics_host, out=out)
    return cast(SizeResult, carry_out(job, lambda: begin_size(job, vary, target), progress=progress, **where))


def compare(
    job: JobLike,
    methods: Iterable[str] | None = None,
    *,
    level: int | None = None,
    rel_error: float | None = None,
    max_seconds: float = 60.0,
    seed: int | None = None,
    progress: OnProgress | None = None,
    workers: int | None = None,
) -> Comparison:
    """Runs each of `methods` (default: all that apply), with an equal share of `max_seconds`."""
    from distrare.comparison import run_comparison

    job = as_job(job, level=level, rel_error=rel_error, max_seconds=max_seconds, seed=seed)
    return run_comparison(job, methods, workers, progress)
