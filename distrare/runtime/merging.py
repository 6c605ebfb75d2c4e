"""The order in which a round's statistics are merged.

Floating-point addition is not associative, so the order is part of the answer. Shards are the leaves
of one binary tree, and each merge joins two siblings, left with right. A worker or a crew may merge any
whole subtree before it replies, and replies may come in any order, without changing a bit.
"""

import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from distrare.errors import DistrareError
from distrare.loop import Plan, Shard, Statistics
from distrare.runtime.shortage import out_of_memory


class ShardError(DistrareError):
    """A shard raised an error that its method did not foresee."""


class Block(NamedTuple):
    """A subtree: `width` shards from `start` on. The width is a power of two that divides the start."""

    start: int
    width: int


Parts = Sequence[tuple[int, int, Statistics]]
"""The start, the width and the statistics of some blocks."""


class Merger:
    """Merges a round's blocks as they arrive, from any thread. It holds only those that lack a sibling."""

    def __init__(self, shards: int) -> None:
        self._shards = shards
        self._root = Block(0, 1 << (shards - 1).bit_length())
        self._waiting: dict[Block, Statistics] = {}
        self._lock = threading.Lock()
        self.total: Statistics | None = None
        """Set once every shard is in."""

    def add(self, block: Block, statistics: Statistics) -> None:
        """Each shard must be added once."""
        while block.width < self._root.width:
            sibling = Block(block.start ^ block.width, block.width)
            if sibling.start < self._shards:
                with self._lock:
                    if sibling not in self._waiting:
                        self._waiting[block] = statistics
                        return
                    other = self._waiting.pop(sibling)
                statistics = statistics.merge(other) if block < sibling else other.merge(statistics)
            block = Block(min(block.start, sibling.start), 2 * block.width)
        self.total = statistics

    @property
    def parts(self) -> Parts:
        """All that has been added, merged as far as it can be, for another merger to go on with."""
        held = self._waiting if self.total is None else {self._root: self.total}
        return [(*block, statistics) for block, statistics in held.items()]

    def add_parts(self, parts: Parts) -> None:
        for start, width, statistics in parts:
            self.add(Block(start, width), statistics)


def simulate_shard(plan: Plan, seed: int, number: int, index: int) -> tuple[Statistics, float]:
    """One shard of round `number`, and the seconds that it took."""
    began = time.perf_counter()
    try:
        statistics = plan.task.simulate(Shard(seed, number, index, plan.size))
    except DistrareError:
        raise
    except Exception as error:
        # A lack of memory stays a ShardError, since another worker of a cluster may have enough.
        failure = f"Shard {index} of round {number} failed with {type(error).__name__}: {error}"
        raise ShardError(str(out_of_memory(error) or failure)) from error
    return statistics, time.perf_counter() - began
