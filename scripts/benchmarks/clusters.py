"""A model of large clusters, and a check of it: `python -m scripts.benchmarks.clusters [--quick]`."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from unittest import mock

from distrare.methods.starting import first_state
from distrare.runtime.cluster import pool, private
from distrare.runtime.cluster.backend import RayBackend
from distrare.runtime.cluster.connection import connected
from distrare.runtime.cluster.ledger import ShardLedger
from distrare.runtime.cluster.share import driver_name
from distrare.runtime.rounds import play_round
from distrare.runtime.session import execute
from distrare.runtime.telemetry import Telemetry
from scripts.benchmarks import sleepers
from scripts.benchmarks.cluster_model import LARGE_BYTES, Costs, Message, modelled_seconds
from scripts.benchmarks.rehearsal import LEVELS, core_seconds_of, rehearse, sized, tandem_job
from scripts.benchmarks.sleepers import Replay, Step

_NO_WORK = Step(1, 0.0, 0.1, 0, 0.0, 0, (0, 0.0), (0, 0.0))
_EMPTY_ROUNDS = (_NO_WORK, replace(_NO_WORK, usual_reply=(3 * LARGE_BYTES // 2, 0.0)))
_SMALL_CREW = 8


@contextmanager
def _ordinary_ray(workers: int) -> Iterator[None]:
    """A private Ray that sends large replies through its object store, as a cluster does."""
    with (
        mock.patch.dict(private._FRUGAL, max_direct_call_object_size=LARGE_BYTES),
        connected("local", workers),
    ):
        yield


def _mean_seconds(action: Callable[[], object], repeats: int) -> tuple[float, float]:
    """Wall time, and this process's CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats


def _play(workers: pool.Pool, steps: list[Step]) -> float:
    """The seconds of those rounds, with this process as the driver."""
    state, began = Replay(tuple(steps)), time.perf_counter()
    for number in range(len(steps)):
        # As if hours of work were left, so that no worker is let go.
        played = play_round(state, lambda plan: workers.simulate(plan, 1, number, 1e4), Telemetry())  # noqa: B023
        state = played.state
    return time.perf_counter() - began


def _hired(workers: int) -> pool.Pool:
    telemetry = Telemetry()
    hired = pool.Pool(driver_name(0, workers), [sleepers.__name__], 60, telemetry)
    while telemetry.workers < workers:
        _play(hired, [replace(_NO_WORK, shards=2 * workers, shard_seconds=0.01)])
    return hired


def _costs(repeats: int) -> Costs:
    job = tandem_job(rel_error=0.1)
    state, finished = first_state(job), execute(job, first_state(job)).state
    with _ordinary_ray(1):
        with closing(RayBackend(1)) as backend:
            start, _ = _mean_seconds(lambda: backend.play(state, 1, 0, threading.Event()), 1)
            backend.play(finished, 1, 0, threading.Event())  # Waits for the round that is played ahead.
            one_way, _ = _mean_seconds(lambda: backend.play(finished, 1, 0, threading.Event()), repeats)
        one = _hired(1)
        small, large = (_message(one, step, repeats) for step in _EMPTY_ROUNDS)
        return Costs(start, 2 * one_way, small, large)


def _message(one: pool.Pool, step: Step, repeats: int) -> Message:
    latency = _play(one, [step] * repeats) / repeats
    # One message for each shard, however quick the shards are.
    with mock.patch.object(ShardLedger, "_width", return_value=1):
        began, messages = time.thread_time(), 10 * repeats
        _, process = _mean_seconds(lambda: _play(one, [replace(step, shards=messages)]), 1)
        thread = time.thread_time() - began
    return Message(max(thread, process - thread) / messages, process / messages, latency)


def _crowded(hired: pool.Pool, workers: int) -> list[float]:
    """The seconds for a small and a large message, when the workers' ends run on the driver's cores too."""
    rounds = 20
    with mock.patch.object(ShardLedger, "_width", return_value=1):
        seconds = [_play(hired, [replace(step, shards=workers)] * rounds) for step in _EMPTY_ROUNDS]
    return [each / rounds / workers for each in seconds]


def _sharing(costs: Costs, crowded: list[float], leads: float) -> Costs:
    small, large = (
        Message(seconds, seconds * leads, each.latency)
        for each, seconds in zip((costs.small, costs.large), crowded, strict=True)
    )
    return costs._replace(small=small, large=large)


def _model(costs: Costs, hours: tuple[float, ...]) -> list[str]:
    lines = [
        "| Method | CPU hours | Rounds | 10 workers | 100 | 1,000 | Seconds at 1,000 "
        "| With the actors' start |",
        "|---" + "|--:" * 7 + "|",
    ]
    for method in LEVELS:
        for size in hours:
            steps = sized(3600 * size, method)[1]
            work = core_seconds_of(steps)
            seconds = {workers: modelled_seconds(steps, workers, costs) for workers in (10, 100, 1000)}
            shares = " | ".join(f"{work / workers / each:.0%}" for workers, each in seconds.items())
            lines.append(
                f"| `{method}` | {work / 3600:.2f} | {len(steps)} | {shares} | {seconds[1000]:.1f} "
                f"| {work / 1000 / (seconds[1000] + costs.start):.0%} |"
            )
            print(lines[-1], file=sys.stderr, flush=True)
    return lines


def _check(costs: Costs, workers: int) -> list[str]:
    """Each worker has the work that it has at a thousand workers and one CPU-hour."""
    jobs = {method: sized(3.6 * workers, method)[1] for method in LEVELS}
    lines = [
        "| Method | Crews | Measured seconds | Model over measured | Without the crowding |",
        "|---|---|--:|--:|--:|",
    ]
    # Nothing crosses a link, no state goes to a caller, and a sleeper has no tables to build or merge.
    costs = costs._replace(round=0.0, byte=1e-9)
    with _ordinary_ray(workers):
        hired = _hired(workers)
        crowded = _crowded(hired, workers)
        for method, rehearsed in jobs.items():
            steps = [
                replace(
                    step,
                    briefing_seconds=0.0,
                    teachers_reply=(step.teachers_reply[0], 0.0),
                    usual_reply=(step.usual_reply[0], 0.0),
                )
                for step in rehearsed
            ]
            for size in (1, _SMALL_CREW):
                with mock.patch.object(
                    pool, "crew_size", lambda _, shards, n=size: n if shards > 3 * n else 1
                ):
                    measured = sorted(_play(hired, steps) for _ in range(3))[1]
                    model, apart = (
                        modelled_seconds(steps, workers, each, pool.crew_size) / measured
                        for each in (_sharing(costs, crowded, workers / size), costs)
                    )
                crews = f"of {size}" if size > 1 else "none"
                lines.append(f"| `{method}` | {crews} | {measured:.2f} | {model:.2f} | {apart:.2f} |")
                print(lines[-1], file=sys.stderr, flush=True)
    return lines


def section(quick: bool) -> str:
    for method in LEVELS:
        rehearse(tandem_job(method, replications=100))  # Compiles the kernels.
    costs, workers = _costs(20 if quick else 300), 8 if quick else 32
    jobs = " and ".join(f"at level {level} by `{method}`" for method, level in LEVELS.items())
    lines = [
        "## Large clusters",
        "",
        f"**A model, not a measurement.** The jobs are `tandem4` {jobs}, with a time limit of a day. The "
        "scheduler is replayed on their rounds, with costs measured in this run: "
        f"{1000 * costs.small.driver:.2f} ms of the driver's time and {1000 * costs.small.latency:.2f} ms of "
        f"delay for a message ({1000 * costs.large.driver:.2f} and {1000 * costs.large.latency:.2f} ms if "
        "its reply is over 100 kB), "
        f"{1000 * costs.round:.1f} ms for a round, and {costs.start:.1f} s to start the actors. It assumes a "
        "running cluster with compiled kernels, two cores on the head, links of 1 Gbit/s, and workers that "
        "all start at once and as quickly as one does. Figures are efficiencies.",
        "",
        *_model(costs, (0.1,) if quick else (1, 10)),
        "",
        f"The model is checked on a real Ray with {workers} workers, which sleep in place of simulating. The "
        f"jobs are cut to 3.6 s for each worker, and crews to {_SMALL_CREW}. Times are medians of three. "
        "These workers crowd the driver's own cores, which on a cluster they would not. So here the model "
        "is given the cost of a message as timed in empty rounds on all of them. The last column is with "
        "the costs above.",
        "",
        *_check(costs, workers),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
