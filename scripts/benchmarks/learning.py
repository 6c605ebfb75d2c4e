"""Whole runs of `ce-state`, learning included: `python -m scripts.benchmarks.learning`."""

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from distrare.estimation.answer import Answer
from distrare.input import build
from distrare.input.jobfile import load_job
from distrare.loop import Plan, Progress, State
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.runtime.driver import Run, drive

_TESTS = Path(__file__).parents[2] / "tests"
_PAPERS = {
    "tandem4@50": 1.8,
    "tandem4@100": 1.9,
    "tandem4@200": 6.7,
    "tandem3@100": 1.2,
    "tandem4-light@100": 1.2,
    "feedforward-b@100": 0.09,
    "uniform-hyperexp-tandem@160": 0.55,
}
"""The lowest relative variance per replication in the papers."""
_TIMED = (
    *("mm1@1000", "tandem4@20", "tandem4@200", "tandem4@2000", "five-equal@100"),
    *("tandem2@100", "tandem6@100", "tandem10@100", "bursty-loss", "erlang-tandem-tail"),
    *("uniform-hyperexp-tandem@160", "erlang-uniform-weibull"),
)
_LARGE = ("ten-buffers", "five-general")


class _Figures(NamedTuple):
    status: str
    log10: float
    rel_error: float
    variance: float
    transitions: int
    seconds: float
    core_seconds: float
    driver_seconds: float
    mebibytes: float


class _Timed:
    """A state that adds up the time which the driver spends in it."""

    def __init__(self, state: State[Answer]) -> None:
        self.state, self.seconds = state, 0.0

    def plan(self) -> Plan | None:
        return self.state.plan()

    def advance(self, statistics: Any) -> "_Timed":
        began = time.perf_counter()
        self.state = self.state.advance(statistics)
        self.seconds += time.perf_counter() - began
        return self

    def progress(self) -> Progress:
        return self.state.progress()

    def answer(self) -> Answer:
        return self.state.answer()

    def retarget(self, rel_error: float) -> "_Timed":
        return _Timed(self.state.retarget(rel_error))


def _measure(job: Job) -> _Figures:
    began, cores = time.perf_counter(), time.process_time()
    state = _Timed(first_state(job))
    run = drive(Run(state, 1), max_seconds=job.run.max_seconds)
    answer, seconds = state.answer(), time.perf_counter() - began
    error = answer.rel_error or math.nan
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return _Figures(
        run.stopped or answer.status,
        (math.nan if answer.log_estimate is None else answer.log_estimate) / math.log(10),
        error,
        error**2 * answer.replications,
        run.transitions,
        seconds,
        time.process_time() - cores,
        state.seconds,
        peak,
    )


def alone(job: Job, **options: Any) -> _Figures:
    """In a process of its own, so that the peak memory is the job's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, job.with_options(**{"method": "ce-state", **options})).result()


def _case(label: str) -> Job:
    name, _, level = label.partition("@")
    job = load_job(_TESTS / ("jobs" if name in _LARGE else "cases") / f"{name}.toml")
    return job.with_level(int(level)) if level else job


def _losses() -> Iterator[tuple[str, Job, str]]:
    for nodes, load, capacity in ((5, 1 / 3, 28), (10, 1 / 3, 28), (10, 0.9, 150), (50, 0.8, 100)):
        job = build.loss(build.tandem(load, [1.0] * nodes, capacity=capacity))
        for method in ("ce-state", "coupling")[nodes > 5 :]:
            yield f"{nodes} nodes, load {load:.2g}, capacity {capacity}, `{method}`", job, method


def _row(label: str, figures: _Figures) -> str:
    flag = "" if figures.status == "ok" else f" ({figures.status})"
    return (
        f"| {label}{flag} | {figures.log10:.2f} | {figures.seconds:.1f} | {figures.variance:.2g} "
        f"| {figures.transitions:.1e} | {1e9 * figures.core_seconds / max(figures.transitions, 1):.0f} "
        f"| {figures.driver_seconds / figures.seconds:.0%} | {figures.mebibytes:.0f} |"
    )


def _table(rows: list[str]) -> list[str]:
    head = "| Job | log10 answer | Seconds | Variance | Transitions | ns each | In the driver | Peak MiB |"
    return ["", head, "|---" + "|--:" * 7 + "|", *rows, ""]


def section(quick: bool) -> str:
    for label in ("tandem2@10", "finite-loss", "md1@10"):
        alone(_case(label), rel_error=0.05)
    alone(_case("finite-loss"), method="coupling")
    timed = {label: alone(_case(label)) for label in _TIMED[: 3 if quick else None]}
    lines = [
        "## Time to 1% with `ce-state`",
        "",
        "One seed on all cores, with learning and the second opinion included. Variance is relative, per",
        "replication. The ns are all core time over all transitions.",
        *_table([_row(label, figures) for label, figures in timed.items()]),
    ]
    if quick:
        return "\n".join(lines)
    levels = [timed[f"tandem4@{level}"].seconds for level in (20, 200, 2000)]
    sizes = {d: alone(build.overflow(build.tandem(0.1, [0.3] * d), 100)) for d in (2, 4, 8, 12)}
    lines += [
        f"Ten times the level takes {levels[1] / levels[0]:.1f} times as long from 20 to 200, and "
        f"{levels[2] / levels[1]:.1f} times from 200 to 2000.",
        "Growth with the number of nodes, for equal queues in tandem at load 1/3 and level 100:",
        *_table([_row(f"{size} nodes", figures) for size, figures in sizes.items()]),
        "Larger networks, to 2%:",
        *_table([_row(label, alone(_case(label), rel_error=0.02)) for label in _LARGE]),
        "`coupling` wins on `loss` with exponential times. Equal queues in tandem, to 1%:",
        *_table([_row(label, alone(job, method=method)) for label, job, method in _losses()]),
        "Plain simulation wins when the event is not rare. Seconds to 1% on `tandem4`:",
        "",
        "| Level | log10 answer | `naive` | `ce-state` | `naive` over `ce-state` |",
        "|--:|--:|--:|--:|--:|",
    ]
    for level in (5, 10, 15):
        plain, learned = (alone(_case(f"tandem4@{level}"), method=method) for method in ("naive", "ce-state"))
        ratio = plain.seconds / learned.seconds
        lines.append(
            f"| {level} | {learned.log10:.2f} | {plain.seconds:.2f} | {learned.seconds:.2f} | {ratio:.2g} |"
        )
    lines += [
        "",
        "## Variance beside the papers",
        "",
        "Relative variance per replication of `ce-state` in a run to 0.1% (0.3% for the last row).",
        "",
        "| Job | Variance | The papers' best | Ratio | Seconds |",
        "|---|--:|--:|--:|--:|",
    ]
    for label, best in _PAPERS.items():
        job = _case(label)
        figures = alone(job, rel_error=0.001 if job.network.is_jackson else 0.003)
        ratio = figures.variance / best
        lines.append(f"| {label} | {figures.variance:.2g} | {best} | {ratio:.2g} | {figures.seconds:.1f} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
