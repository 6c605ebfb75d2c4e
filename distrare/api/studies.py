"""Sweeps, sizings and comparisons from Python."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Unpack, cast

from distrare.api.keywords import Keywords, overrides_in, placement_in, spelled_out
from distrare.api.running import JobLike, OnProgress, as_job, carry_out
from distrare.input.checks import check_draft
from distrare.input.grid import Vary, axes_of, for_study, only_one
from distrare.results.comparison import Comparison
from distrare.results.staffing import StaffingResult
from distrare.results.study import SizeResult, SweepResult
from distrare.studies.size import begin_size, size_start
from distrare.studies.sweep import begin_sweep, sweep_start


@spelled_out()
def sweep(
    job: JobLike,
    vary: Vary,
    values: Iterable[float | str | timedelta] | None = None,
    *,
    progress: OnProgress | None = None,
    **keywords: Unpack[Keywords],
) -> SweepResult:
    """A job at several values: `sweep(job, "level", [25, 50])` or `sweep(job, "q2.capacity=10:60:10")`.

    `vary` names the level, the time, a key such as "pod.replicas", or a call's such as "pod.db.timeout".
    Several give a grid: `sweep(job, {"servers": [2, 4], "level": [25, 50]})`, or a list of NAME=VALUES.
    `max_seconds` is for the whole sweep. The other arguments are those of `estimate`.
    """
    job, where = as_job(job, check_draft, **overrides_in(keywords)), placement_in(keywords)
    axes = axes_of(vary, values)
    job = sweep_start(for_study(job, axes), axes)
    return cast(SweepResult, carry_out(job, lambda: begin_sweep(job, axes), progress=progress, **where))


@spelled_out("replications")
def size(
    job: JobLike,
    vary: str,
    target: float | str | timedelta,
    *,
    progress: OnProgress | None = None,
    **keywords: Unpack[Keywords],
) -> SizeResult | StaffingResult:
    """The smallest value that meets a target: `size(job, "q2.capacity", 1e-9)`.

    A probability must be at most the target, and a mean time at least it. For an arrival rate the
    answer is the largest value. "q2.capacity=10:200" bounds the search. Look at the result's `status` and
    `warnings`. The target may be a percentage, as "0.1%". Write one above a half as "at most 0.9".
    For the servers of a job with schedules the answer is a schedule, which meets the target in every stretch.
    """
    job, where = as_job(job, check_draft, **overrides_in(keywords)), placement_in(keywords)
    vary = only_one(axes := axes_of(vary))
    job = size_start(for_study(job, axes, target), vary)
    return cast(
        SizeResult | StaffingResult,
        carry_out(job, lambda: begin_size(job, vary, target), progress=progress, **where),
    )


@spelled_out("method", "replications", "ray", "metrics_port", "metrics_host", "out")
def compare(
    job: JobLike,
    methods: Iterable[str] | None = None,
    *,
    progress: OnProgress | None = None,
    **keywords: Unpack[Keywords],
) -> Comparison:
    """Runs each of `methods` (default: all that apply), with an equal share of `max_seconds` (or 60)."""
    from distrare.api.comparison import run_comparison

    job = as_job(job, **{"max_seconds": 60.0, **overrides_in(keywords)})
    return run_comparison(job, methods, keywords.get("workers"), progress)
