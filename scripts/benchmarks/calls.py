"""A service with calls, beside a model of it in SimPy: `python -m scripts.benchmarks.calls`."""

import functools
import random
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import simpy

from distrare.dynamics.engine.plain_run import PlainRun, engine_job, with_room
from distrare.input.jobfile import parse_job
from distrare.model.meters import OFFERED
from distrare.model.replicas import unfolded
from tests.reference.services import System

_LARGER = 10


class _Cost(NamedTuple):
    seconds: float
    requests: float
    events: float


def _lognormal(mean: float, cv: float) -> dict[str, Any]:
    return {"dist": "lognormal", "mean": mean, "cv": cv}


def _checkout(scale: int) -> dict[str, Any]:
    """With that many times the replicas and the load. A request always asks three replicas of `pricing`."""
    backoff = {"dist": "uniform", "low": 0.01, "high": 0.05}
    call = {"to": "pod", "timeout": 0.3, "attempts": 2, "backoff": backoff, "cancel": True}
    calls = ["auth", {"to": "pricing", "fan_out": 3}, {"to": "db", "prob": 0.7}]
    pod = {"service": _lognormal(0.008, 0.6), "servers": 16, "capacity": 32, "calls": calls}
    nodes = [
        {"name": "client", "arrival_rate": 280 * scale, "servers": "unlimited", "calls": [call]},
        {"name": "pod", "replicas": 3 * scale, **pod},
        {"name": "auth", "replicas": scale, "service": _lognormal(0.004, 0.5), "servers": 4},
        {"name": "pricing", "replicas": 3 * scale, "service": _lognormal(0.012, 0.7), "servers": 6},
        {"name": "db", "replicas": scale, "service": _lognormal(0.02, 0.6), "servers": 7},
    ]
    return {"node": nodes, "event": {"kind": "delay", "time": 0.2, "nodes": ["client"]}}


def _run_simpy(scale: int, requests: int) -> _Cost:
    system = System(_checkout(scale), random.Random(1))
    began = time.process_time()
    system.env.run(until=system.clock.ticks(requests / (280 * scale)))
    return _Cost(time.process_time() - began, system.tally["offered"], np.nan)


def _run_engine(scale: int, events: int) -> _Cost:
    job = engine_job(unfolded(parse_job(_checkout(scale))))

    def timed(room: int) -> _Cost:
        run = PlainRun(job, room, np.uint64(1))
        began = time.process_time()
        run.go(1000, events // 1000)
        return _Cost(time.process_time() - began, run.engine.meters[OFFERED], run.events)

    return with_room(512 * scale, timed)


def section(quick: bool) -> str:
    repeats, requests = (2, 1000) if quick else (5, 5000)
    runs: list[Callable[[], _Cost]] = [
        functools.partial(run, scale, size)
        for scale in (1, _LARGER)
        for run, size in ((_run_engine, 200 * requests), (_run_simpy, requests))
    ]
    rounds = [[run() for run in runs] for _ in range(repeats)]
    small, small_simpy, large, large_simpy = map(min, zip(*rounds, strict=True))
    lines = [
        "## Calls",
        "",
        f"A plain run of the checkout service, beside the tests' model of it in SimPy {simpy.__version__}. "
        f"CPU time on one core, the best of {repeats} alternating runs. The two count their events "
        "differently, so they are compared by requests from outside.",
        "",
        "| Size | Events a request | ns per event | Requests a second | In SimPy | Times as fast |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    for name, ours, theirs in (("As given", small, small_simpy), (f"{_LARGER} times", large, large_simpy)):
        rate, their_rate = ours.requests / ours.seconds, theirs.requests / theirs.seconds
        lines.append(
            f"| {name} | {ours.events / ours.requests:.1f} | {1e9 * ours.seconds / ours.events:.0f} "
            f"| {rate:,.0f} | {their_rate:,.0f} | {rate / their_rate:.0f} |"
        )
    growth = large.seconds / large.events / (small.seconds / small.events)
    lines += ["", f"At {_LARGER} times the replicas and the load, an event costs {growth:.2f} times as much."]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
