"""The worker actor."""

import gc
import importlib
import threading
import time
from collections.abc import Sequence

from distrare.loop import Plan
from distrare.runtime.blas import hold_one_blas_thread
from distrare.runtime.merging import Block, Merger, simulate_shard
from distrare.runtime.wire import pack, unpack


def prepare_process(modules: Sequence[str]) -> None:
    """Readies an actor's process, which runs nothing else."""
    hold_one_blas_thread()
    for module in modules:
        importlib.import_module(module)
    # Otherwise each full collection stops the actor while it walks all of Ray and Numba.
    gc.freeze()


class Worker:
    """Simulates one block at a time. A second thread answers the driver's checks meanwhile."""

    def __init__(self, modules: Sequence[str]) -> None:
        prepare_process(modules)
        self._plan: Plan | None = None
        self._thread: int | None = None

    def simulate(self, broadcast: bytes | None, seed: int, number: int, start: int, width: int) -> bytes:
        """The block's merged statistics and each shard's seconds, packed.

        A worker's first call of a round brings the plan. Ray never restarts a worker, so it is not lost.
        """
        self._thread = threading.get_ident()
        if broadcast is not None:
            self._plan = None  # A table can be large: never hold two.
            self._plan = unpack(broadcast)
        assert self._plan is not None
        plan, block = self._plan, Block(start, width)
        merger, durations = Merger(plan.shards, block), []
        for index in block.indices(plan.shards):
            statistics, seconds = simulate_shard(plan, seed, number, index)
            merger.add(Block(index, 1), statistics)
            durations.append(seconds)
        return pack((merger.total, durations))

    def pulse(self) -> float:
        """CPU seconds of the thread that simulates. They stand still when it hangs."""
        if not hasattr(time, "pthread_getcpuclockid"):
            return time.process_time()
        return time.clock_gettime(time.pthread_getcpuclockid(self._thread)) if self._thread else 0.0
