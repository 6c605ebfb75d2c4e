"""The default backend: threads, which start at once and run side by side since kernels release the GIL."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from distrare.loop import Plan, State, Statistics
from distrare.machine import usable_cores
from distrare.runtime.merging import Block, Merger, simulate_shard
from distrare.runtime.rounds import Abandoned, Played, play_round
from distrare.runtime.shortage import out_of_memory
from distrare.runtime.telemetry import Telemetry

T = TypeVar("T")

_THREAD_NAME = "distrare"


def in_background(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Calls the function on a daemon thread. An executor's thread would keep the process from exiting."""
    future: Future[T] = Future()

    def call() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(out_of_memory(error) or error)

    try:
        threading.Thread(target=call, name=_THREAD_NAME, daemon=True).start()
    except (RuntimeError, MemoryError) as error:
        future.set_exception(out_of_memory(error) or error)
    return future


def exit_if_busy(status: int) -> None:
    """For a command's last step: ends the process at once if an abandoned round is still computing.

    A kernel cannot be cancelled, and a normal exit would unload LLVM and BLAS under it.
    """
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(0.05)
            if thread.is_alive():
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)


class Threads:
    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or usable_cores()
        self.telemetry = Telemetry(workers=self._workers, workers_wanted=self._workers)

    def play(self, state: State[Any], seed: int, number: int, abandon: threading.Event) -> Played | None:
        return play_round(state, lambda plan: self._simulate(plan, seed, number, abandon), self.telemetry)

    def _simulate(self, plan: Plan, seed: int, number: int, abandon: threading.Event) -> Statistics:
        merger, indices, lock = Merger(plan.shards), iter(range(plan.shards)), threading.Lock()
        failed = threading.Event()

        def work() -> None:
            while not (abandon.is_set() or failed.is_set()):
                with lock:
                    index = next(indices, None)
                if index is None:
                    return
                statistics, seconds = simulate_shard(plan, seed, number, index)
                merger.add(Block(index, 1), statistics)
                with lock:
                    self.telemetry.shard_done(seconds)

        threads = [in_background(work) for _ in range(min(self._workers, plan.shards))]
        for thread in wait(threads, return_when="FIRST_EXCEPTION").done:
            if error := thread.exception():
                failed.set()
                raise error
        if merger.total is None or abandon.is_set():
            raise Abandoned
        return merger.total
