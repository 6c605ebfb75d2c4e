"""The worker actor."""

import gc
import importlib
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

from distrare.loop import Plan
from distrare.runtime.blas import hold_one_blas_thread
from distrare.runtime.cluster import crew
from distrare.runtime.cluster.messages import Order, Reply
from distrare.runtime.merging import Block, Merger, ShardError, simulate_shard
from distrare.runtime.wire import pack, unpack


def prepare_process(modules: Sequence[str]) -> None:
    """Readies an actor's process, which runs nothing else."""
    hold_one_blas_thread()
    for module in modules:
        importlib.import_module(module)
    # Otherwise each full collection stops the actor while it walks all of Ray and Numba.
    gc.freeze()


class Worker:
    """Simulates one span at a time, or leads a crew. A second thread answers the driver meanwhile."""

    def __init__(self, modules: Sequence[str]) -> None:
        prepare_process(modules)
        self._plan: Plan | None = None
        self._order: Order | None = None
        self._hands: Sequence[Any] = ()
        self._thread: int | None = None
        """While it simulates."""

    def simulate(self, broadcast: bytes | None, order: Order, span: range) -> bytes:
        """A packed `Reply`. A worker's first call of a round brings the plan."""
        self._thread = threading.get_ident()
        try:
            plan, merger, durations = self._plan_of(order, broadcast), Merger(order.shards), []
            for index in span:
                statistics, seconds = simulate_shard(plan, order.seed, order.number, index)
                merger.add(Block(index, 1), statistics)
                durations.append(seconds)
            return pack(Reply(merger.parts, tuple(durations)))
        finally:
            self._thread = None

    def _plan_of(self, order: Order, broadcast: bytes | None) -> Plan:
        if order != self._order and broadcast is not None:
            self._plan = self._order = None  # A table can be large: never hold two.
            self._plan, self._order = unpack(broadcast), order
        if order != self._order or self._plan is None:
            # A late call from a lead that was lost has brought another.
            raise ShardError(f"A worker did not have the plan of round {order.number}")
        return self._plan

    def lead(self, hands: Sequence[Any] | None, broadcast: list[Any], order: Order, span: range) -> bytes:
        """As `simulate`, by the hands of other workers: those given, or the same as last time."""
        self._hands = hands or self._hands
        return pack(crew.lead(self._hands, broadcast[0], order, span))

    def settle(self) -> None:
        """Returns once all earlier calls have."""

    def pulse(self) -> float | None:
        """CPU seconds of the thread that simulates, which stand still when it hangs. None if none does."""
        if (thread := self._thread) is None:
            return None
        if sys.platform == "linux":
            return time.clock_gettime(time.pthread_getcpuclockid(thread))
        return time.process_time()
