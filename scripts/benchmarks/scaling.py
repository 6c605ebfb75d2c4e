"""Throughput on threads and on Ray: `python -m scripts.benchmarks.scaling [--quick]`."""

import sys
import time
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from scipy.stats import quantile_test

from distrare.arrays import Floats
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.runtime.cluster.connection import connected
from distrare.runtime.session import execute
from scripts.benchmarks.rehearsal import rehearse, sized, tandem_job

Place = tuple[str | None, int]
"""The Ray, or None for threads, and the number of workers."""

_ORDER: list[Place] = [("local", 1), ("local", 2), (None, 2), (None, 1)]
"""The runs on two workers are next to those that they are compared with."""


class Timing(NamedTuple):
    rate: float
    """Transitions per second from the end of the first round."""
    job: float
    """Seconds on a Ray that is already running, with the start of the actors."""
    whole: float
    """Seconds with the start and end of a private Ray."""


def _timed(job: Job, ray: str | None, workers: int) -> Timing:
    began = time.perf_counter()
    with connected(ray, workers) if ray else nullcontext():
        ready = time.perf_counter()
        first, *_, last = execute(job, first_state(job), workers=workers, ray=ray).history
        seconds = time.perf_counter() - ready
    rate = (last.transitions - first.transitions) / (last.seconds - first.seconds)
    return Timing(rate, seconds, time.perf_counter() - began)


def _lasting(seconds: float) -> Job:
    """The job that takes about that long on two threads."""
    rehearse(tandem_job(replications=1000))  # Compiles the kernels.
    job = sized(2 * seconds)[0]
    return tandem_job(replications=round((job.run.replications or 0) * seconds / _timed(job, None, 2).job))


def _passes(job: Job, count: int) -> list[dict[Place, Timing]]:
    """A machine's speed drifts, so runs are compared within a pass, and passes alternate in direction."""
    passes: list[dict[Place, Timing]] = []
    for number in range(count):
        passes.append({place: _timed(job, *place) for place in _ORDER[:: (-1) ** number]})
        print(f"Pass {number + 1} of {count}: {passes[-1]}", file=sys.stderr, flush=True)
    return passes


def _ratios(passes: list[dict[Place, Timing]], place: Place, other: Place) -> Floats:
    """(3, passes) how many times as fast a place was as the other, by each figure of a `Timing`."""
    pairs = [(each[place], each[other]) for each in passes]
    return np.array([(a.rate / b.rate, b.job / a.job, b.whole / a.whole) for a, b in pairs]).T


def _median(values: Floats, form: str) -> str:
    if (values == 1).all():
        return ""
    low, high = quantile_test(values).confidence_interval()
    return f"{np.median(values):{form}}" + ("" if np.isnan(low) else f" ({low:{form}} to {high:{form}})")


def _row(passes: list[dict[Place, Timing]], ray: str | None, workers: int) -> str:
    place = ray, workers
    rate, seconds, _ = np.median([each[place] for each in passes], axis=0)
    speed_up = _median(_ratios(passes, place, (ray, 1))[0], ".2f")
    against_threads = " | ".join(_median(each, ".0%") for each in _ratios(passes, place, (None, workers)))
    name = "Ray" if ray else "threads"
    return f"| {name} | {workers} | {seconds:.1f} | {rate:.3g} | {speed_up} | {against_threads} |"


def section(quick: bool) -> str:
    seconds, count = (3, 1) if quick else (12, 7)
    passes = _passes(_lasting(seconds), count)
    single = _ratios(passes, ("local", 2), (None, 2))[0]
    lines = [
        "## Scaling",
        "",
        f"`tandem4` at level 200 by `ce-state`, sized to take about {seconds} s on two threads. Every row "
        "does the same work. Throughput counts from the end of the first round. The last two columns compare "
        "whole runs with those on threads: on a Ray that is already running, which is what Seconds gives, "
        "and with `--ray local`. Ray's actors are new in each run, so those columns include loading the "
        "kernels, which the threads have done already.",
        "",
        f"Figures are medians of {count} passes, with the median's 95% interval in brackets. A shared "
        "machine's speed drifts: in single passes, Ray's throughput on two workers was "
        f"{single.min():.0%} to {single.max():.0%} of the threads'.",
        "",
        "| Backend | Workers | Seconds | Transitions per second | Against one worker | Against threads "
        "| With the actors' start | With Ray's start and end |",
        "|---" + "|--:" * 7 + "|",
        *(_row(passes, ray, workers) for ray in (None, "local") for workers in (1, 2)),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
