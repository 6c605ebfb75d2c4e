"""Ray against threads, taking turns round by round: `python -m scripts.benchmarks.turns [--quick]`."""

import importlib
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext

import numpy as np

from distrare.arrays import Floats
from distrare.methods.catalogue import first_state
from distrare.model.job import Job
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.cluster.connection import connected
from distrare.runtime.threads import Threads
from distrare.runtime.wire import pack
from scripts.benchmarks.scaling import lasting

_WORKERS = 2


@contextmanager
def _ray_paused() -> Iterator[None]:
    """Stops this process's children, since even an idle Ray would take time from the threads."""
    psutil = importlib.import_module("psutil")  # Ray puts its own copy on the path.
    children = psutil.Process().children(recursive=True)
    try:
        for child in children:
            child.suspend()
        yield
    finally:
        for child in children:
            child.resume()


def _turns(job: Job, number: int) -> Floats:
    """(rounds, 2) the seconds of each round on threads and on a fresh Ray. `number` says who starts."""
    with one_blas_thread(), connected("local", _WORKERS):
        from distrare.runtime.cluster.backend import RayBackend

        with closing(RayBackend(_WORKERS)) as on_ray:
            backends, states = (Threads(_WORKERS), on_ray), [first_state(job), first_state(job)]
            rounds: list[Floats] = []
            while states[0].plan():
                seconds = np.zeros(2)
                for side in (0, 1)[:: (-1) ** (number + len(rounds))]:
                    with nullcontext() if side else _ray_paused():
                        began = time.perf_counter()
                        played = backends[side].play(states[side], 1, len(rounds), threading.Event())
                        seconds[side] = time.perf_counter() - began
                    assert played is not None
                    states[side] = played.state
                rounds.append(seconds)
    if pack(states[0]) != pack(states[1]):
        raise RuntimeError("Ray and the threads did not do the same work")
    return np.array(rounds)


def _row(label: str, rounds: Floats) -> str:
    (threads, ray), (first_threads, first_ray) = rounds[1:].sum(axis=0), rounds[0]
    with_start = (first_threads + threads) / (first_ray + ray)
    return f"| {label} | {threads:.1f} | {ray:.1f} | {threads / ray:.1%} | {with_start:.1%} |"


def section(quick: bool) -> str:
    seconds, count = (3, 1) if quick else (30, 6)
    job = lasting(seconds)
    passes = [_turns(job, number) for number in range(count)]
    lines = [
        "## Ray against threads, in turns",
        "",
        "A shared machine's speed can drift between two whole runs by more than the backends differ. So "
        f"here the job of about {seconds} s from [Scaling](#scaling) is played on two threads and on two "
        "workers of a private Ray in turns, one round at a time. Ray's processes are stopped while the "
        "threads run. Seconds and throughput count from the end of the first round; the last column "
        "includes that round, in which the actors start. Whole runs can come out lower, for a reason that "
        "is not known, so take those as the guide to a real job.",
        "",
        "| Pass | Threads, seconds | Ray, seconds | Ray against threads | With the actors' start |",
        "|---|--:|--:|--:|--:|",
        *(_row(str(number), rounds) for number, rounds in enumerate(passes, 1)),
        _row("Mean", np.mean(passes, axis=0)),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
