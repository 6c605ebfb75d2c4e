"""Throughput on threads and on Ray, and a model of large clusters: `python -m scripts.benchmarks.scaling`."""

import functools
import heapq
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from distrare.arrays import Floats
from distrare.loop import Plan, Statistics
from distrare.methods.catalogue import first_state
from distrare.model.job import Job
from distrare.model.jobfile import load_job
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.cluster.connection import connected
from distrare.runtime.cluster.ledger import Ledger
from distrare.runtime.cluster.share import driver_name
from distrare.runtime.merging import Block, simulate_shard
from distrare.runtime.session import execute
from distrare.runtime.telemetry import Telemetry
from distrare.runtime.wire import modules_of, pack, unpack

_BYTES_PER_SECOND = 1e9 / 8
_SPREAD = 0.1
"""The model's relative standard deviation of a shard's time."""


class Step(NamedTuple):
    """A round as the model sees it."""

    plan: Plan
    statistics: Statistics
    shard_seconds: float
    update_seconds: float


class Costs(NamedTuple):
    """In seconds."""

    start: float
    round: float
    message: float
    """CPU time for a block and its reply: that of the driver's thread or of Ray's own, whichever is more."""
    latency: float


def _job(**options: Any) -> Job:
    return load_job("tandem4", level=200, method="ce-state", seed=1, max_seconds=86400, **options)


def _work(steps: list[Step]) -> float:
    return sum(step.update_seconds + step.plan.shards * step.shard_seconds for step in steps)


def _sized(core_seconds: float) -> tuple[Job, list[Step]]:
    """The job with about that much work, learning and audit included, and its rounds."""
    paths = 5000 * core_seconds
    paths *= core_seconds / _work(_rehearse(_job(replications=round(paths))))
    job = _job(replications=max(round(paths), 1000))
    return job, _rehearse(job)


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


def lasting(seconds: float) -> Job:
    """The job that takes about that long on two threads."""
    _rehearse(_job(replications=1000))  # Compiles the kernels.
    job = _sized(2 * seconds)[0]
    return _job(replications=round((job.run.replications or 0) * seconds / _timed(job, None, 2).job))


def _throughputs(job: Job, passes: int) -> list[str]:
    """A machine's speed drifts, so runs are compared within a pass, and passes alternate in direction."""
    order = [(None, 1), ("local", 1), ("local", 2), (None, 2)]
    runs: dict[tuple[str | None, int], list[Timing]] = {place: [] for place in order}
    for number in range(passes):
        for place in order[:: (-1) ** number]:
            runs[place].append(_timed(job, *place))

    def ratio(values: Floats, form: str) -> str:
        if (values == 1).all():
            return ""
        return f"{np.median(values):{form}} ({values.min():{form}} to {values.max():{form}})"

    def row(ray: str | None, workers: int) -> str:
        (rate, seconds, whole), threads, alone = (
            np.array(runs[place]).T for place in ((ray, workers), (None, workers), (ray, 1))
        )
        against_threads = (rate / threads[0], threads[1] / seconds, threads[2] / whole)
        return (
            f"| {'Ray' if ray else 'threads'} | {workers} | {np.median(seconds):.1f} | {np.median(rate):.3g} "
            f"| {ratio(rate / alone[0], '.2f')} | {' | '.join(ratio(r, '.0%') for r in against_threads)} |"
        )

    return [
        "| Backend | Workers | Seconds | Transitions per second | Against one worker | Against threads "
        "| With the actors' start | With Ray's start and end |",
        "|---" + "|--:" * 7 + "|",
        *(row(ray, workers) for ray in (None, "local") for workers in (1, 2)),
    ]


def _repeated(one: Statistics, times: int) -> Statistics:
    if times == 1:
        return one
    half = _repeated(one, times // 2)
    return half.merge(half).merge(one) if times % 2 else half.merge(half)


def _rehearse(job: Job) -> list[Step]:
    """The rounds, in CPU time. Learning is run in full; later, one shard stands for a large round."""
    steps: list[Step] = []
    with one_blas_thread():
        state, audited = first_state(job), False
        while True:
            began = time.process_time()
            plan, stage = state.plan(), state.progress().stage
            # Copies of one shard may fail the audit, which real shards pass; the run would then start again.
            if plan is None or (audited and stage != "auditing"):
                return steps
            audited = stage == "auditing"
            real = 1 if stage != "learning" and plan.shards > 8 else plan.shards
            planned = time.process_time()
            parts = [simulate_shard(plan, 1, len(steps), index)[0] for index in range(real)]
            shard_seconds = (time.process_time() - planned) / real
            merged = _repeated(functools.reduce(lambda a, b: a.merge(b), parts), plan.shards // real)
            simulated = time.process_time()
            state = state.advance(merged)
            steps.append(
                Step(plan, parts[0], shard_seconds, planned - began + time.process_time() - simulated)
            )


def _mean_seconds(action: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Wall time, and this process's CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats


def _driver_costs(plan: Plan, repeats: int) -> Costs:
    job = _job(rel_error=0.1)
    state, finished = first_state(job), execute(job, first_state(job)).state
    with connected("local", 1):
        from distrare.runtime.cluster.backend import RayBackend
        from distrare.runtime.cluster.pool import Pool

        with closing(RayBackend(1)) as backend:
            start, _ = _mean_seconds(lambda: backend.play(state, 1, 0, threading.Event()), 1)
            one_way, _ = _mean_seconds(lambda: backend.play(finished, 1, 0, threading.Event()), repeats)
        pool = Pool(driver_name(0, 1), sorted(modules_of(state)), 60, Telemetry())

        def send(shards: int) -> None:
            pool.simulate(replace(plan, shards=shards, size=1), 1, 0)

        send(1)
        latency, _ = _mean_seconds(lambda: send(1), repeats)
        # One message for each shard, however quick the shards are.
        with mock.patch.object(Ledger, "_width", return_value=1):
            began, messages = time.thread_time(), 10 * repeats
            _, process = _mean_seconds(lambda: send(messages), 1)
            thread = time.thread_time() - began
        return Costs(start, 2 * one_way, max(thread, process - thread) / messages, latency)


class _Nothing:
    transitions = 0

    def merge(self, other: "_Nothing") -> "_Nothing":
        return self


def _round_seconds(step: Step, workers: int, costs: Costs, generator: np.random.Generator) -> float:
    """Replays the real scheduler against a driver that handles one message at a time."""
    shards, reply = step.plan.shards, pack(step.statistics)
    merging, _ = _mean_seconds(lambda: step.statistics.merge(unpack(reply)), 20)
    receiving = costs.message / 2 + merging + len(reply) / _BYTES_PER_SECOND
    ledger, idle = Ledger(shards, 0), workers
    replies: list[tuple[float, Block, float]] = []
    now = min(workers, shards) * len(pack(step.plan)) / _BYTES_PER_SECOND
    while ledger.total is None:
        while idle and (block := ledger.take(workers, now)):
            count = len(block.indices(shards))
            seconds = step.shard_seconds * generator.normal(count, _SPREAD * count**0.5)
            now, idle = now + costs.message / 2, idle - 1
            heapq.heappush(replies, (now + costs.latency + seconds + (count - 1) * merging, block, seconds))
        arrival, block, seconds = heapq.heappop(replies)
        now, idle = max(now, arrival) + receiving, idle + 1
        ledger.done(block, _Nothing(), seconds)
    return now + step.update_seconds + costs.round


def _model(steps: list[Step], repeats: int) -> list[str]:
    costs = _driver_costs(max(steps, key=lambda step: step.plan.shards).plan, repeats)
    updates = sum(step.update_seconds for step in steps)
    work = _work(steps)
    lines = [
        f"**A model, not a measurement.** The same job is sized to {work / 3600:.2f} hours of CPU time, in "
        f"{len(steps)} rounds of up to {max(step.plan.shards for step in steps):,} shards. The scheduler is "
        f"replayed with costs measured in this run: {1000 * costs.message:.2f} ms of the driver's time and "
        f"{1000 * costs.latency:.2f} ms of delay for a message, {1000 * costs.round:.1f} ms for a round, "
        f"{updates:.2f} s for all updates, and {costs.start:.1f} s to start the actors. It assumes a running "
        "cluster with compiled kernels, two cores on the head, a link of 1 Gbit/s, shard times that vary "
        f"by {_SPREAD:.0%}, and workers that all start as quickly as one does.",
        "",
        "| Workers | Seconds | Efficiency | With the actors' start |",
        "|---:|---:|---:|---:|",
    ]
    for workers in (10, 100, 1000):
        generator = np.random.default_rng(1)
        seconds = sum(_round_seconds(step, workers, costs, generator) for step in steps)
        ideal = work / workers
        lines.append(
            f"| {workers:,} | {seconds:.1f} | {ideal / seconds:.0%} | {ideal / (seconds + costs.start):.0%} |"
        )
    return lines


def section(quick: bool) -> str:
    seconds, passes = (3, 1) if quick else (30, 5)
    lines = [
        "## Scaling",
        "",
        f"`tandem4` at level 200 by `ce-state`, sized to take about {seconds} s on two threads. Every row "
        "does the same work. Throughput counts from the end of the first round. The last two columns compare "
        "whole runs with those on threads: on a Ray that is already running, which is what Seconds gives, "
        f"and with `--ray local`. Figures are medians of {passes} passes, with the range in brackets.",
        "",
        *_throughputs(lasting(seconds), passes),
        "",
        *_model(_sized(3600)[1], 20 if quick else 300),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section(quick="--quick" in sys.argv))
