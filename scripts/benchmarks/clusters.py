"""A model of large clusters, from measured costs: `python -m scripts.benchmarks.clusters [--quick]`."""

import heapq
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np

from distrare.loop import Plan
from distrare.methods.starting import first_state
from distrare.runtime.cluster.connection import connected
from distrare.runtime.cluster.ledger import Ledger
from distrare.runtime.cluster.share import driver_name
from distrare.runtime.merging import Block
from distrare.runtime.session import execute
from distrare.runtime.telemetry import Telemetry
from distrare.runtime.wire import modules_of, pack, unpack
from scripts.benchmarks.rehearsal import Step, core_seconds_of, rehearse, sized, tandem_job

_BYTES_PER_SECOND = 1e9 / 8
_SPREAD = 0.1
"""The model's relative standard deviation of a shard's time."""


class Costs(NamedTuple):
    """In seconds."""

    start: float
    round: float
    """A state's trip to the caller and back: an upper bound, since the workers need not wait for it."""
    message: float
    """CPU time for a block and its reply: that of the driver's thread or of Ray's own, whichever is more."""
    latency: float


def _mean_seconds(action: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Wall time, and this process's CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats


def _driver_costs(plan: Plan, repeats: int) -> Costs:
    job = tandem_job(rel_error=0.1)
    state, finished = first_state(job), execute(job, first_state(job)).state
    with connected("local", 1):
        from distrare.runtime.cluster.backend import RayBackend
        from distrare.runtime.cluster.pool import Pool

        with closing(RayBackend(1)) as backend:
            start, _ = _mean_seconds(lambda: backend.play(state, 1, 0, threading.Event()), 1)
            backend.play(finished, 1, 0, threading.Event())  # Waits for the round that is played ahead.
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


def section(quick: bool) -> str:
    rehearse(tandem_job(replications=1000))  # Compiles the kernels.
    _, steps = sized(3600)
    costs = _driver_costs(max(steps, key=lambda step: step.plan.shards).plan, 20 if quick else 300)
    updates = sum(step.update_seconds for step in steps)
    work = core_seconds_of(steps)
    lines = [
        "## Large clusters",
        "",
        f"**A model, not a measurement.** That job is sized to {work / 3600:.2f} hours of CPU time, in "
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
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
