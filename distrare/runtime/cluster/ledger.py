"""Which shards of a round go out next, and which replies count."""

from collections import deque
from dataclasses import dataclass

from distrare.errors import DistrareError
from distrare.loop import Statistics
from distrare.runtime.merging import Block, Merger

ATTEMPTS = 5
"""A block that fails this often ends the run."""

_BLOCK_SECONDS = 2.0
"""The most work in one message, and so the most that a lost worker takes with it."""

_SHORTEST_SECONDS = 0.05
"""Less work than this does not repay a message."""

_WIDEST_UNTIMED = 16
"""Before any shard has been timed. This many of a nominal tenth of a second fit in `_BLOCK_SECONDS`."""

_MESSAGES_PER_SHARD = 64
"""About how many the driver handles in the time of a usual shard."""

_OVERDUE_FACTOR = 4.0
_OVERDUE_SECONDS = 1.0


@dataclass
class _Open:
    sent: float = 0.0
    copies: int = 0
    """How many workers have it now."""
    failures: int = 0


class Ledger:
    """Hands out wide blocks first and narrow ones last, so messages are few and workers end together.

    Its memory is that of the blocks which are out. Timing decides who does what, never the answer.
    """

    def __init__(self, shards: int, number: int) -> None:
        self.shards, self.number = shards, number
        self._merger = Merger(shards)
        self._next = 0
        self._open: dict[Block, _Open] = {}
        self._again: deque[Block] = deque()
        self._timed, self._seconds = 0, 0.0

    @property
    def total(self) -> Statistics | None:
        return self._merger.total

    def take(self, workers: int, now: float) -> Block | None:
        """A block that nobody is working on, for one of `workers`."""
        if self._again:
            block = self._again.popleft()
        elif self._next < self.shards:
            block = Block(self._next, self._width(workers))
            self._next += block.width
            self._open[block] = _Open()
        else:
            return None
        self._send(block, now)
        return block

    def take_overdue(self, now: float) -> Block | None:
        """A block that is taking far longer than its peers, for an idle worker to race."""
        for block, entry in self._open.items() if self._timed else ():
            usual = self._seconds / self._timed * len(block.indices(self.shards))
            if (
                entry.copies
                and now - entry.sent > max(_OVERDUE_FACTOR * usual, _OVERDUE_SECONDS) * entry.copies**2
            ):
                self._send(block, now)
                return block
        return None

    def _send(self, block: Block, now: float) -> None:
        self._open[block].sent = now
        self._open[block].copies += 1

    def _width(self, workers: int) -> int:
        # With more workers than the driver can feed shard by shard, wider blocks for fewer end sooner.
        width = max(min(workers / _MESSAGES_PER_SHARD, (self.shards / _MESSAGES_PER_SHARD) ** 0.5), 1)
        half_share = self.shards / (1.8 * workers)
        if self._timed:
            rate = self._timed / max(self._seconds, 1e-9)
            tapering = min((self.shards - self._next) / (1.25 * workers), _BLOCK_SECONDS * rate)
            width = max(width, tapering, min(half_share, _SHORTEST_SECONDS * rate))
        else:
            width = max(width, min(half_share, _WIDEST_UNTIMED))
        power = 1 << (int(width).bit_length() - 1)
        return min(power, self._next & -self._next or power)

    def wants(self, block: Block) -> bool:
        return block in self._open

    def failures(self, block: Block) -> int:
        return self._open[block].failures if self.wants(block) else 0

    def done(self, block: Block, statistics: Statistics, seconds: float) -> None:
        """Counts the first reply for a block, and ignores any other."""
        if self._open.pop(block, None):
            if block in self._again:
                self._again.remove(block)
            self._timed += len(block.indices(self.shards))
            self._seconds += seconds
            self._merger.add(block, statistics)

    def failed(self, block: Block, cause: str) -> None:
        """Queues the block again, unless another worker has it. `cause` is a sentence without its stop."""
        if entry := self._open.get(block):
            entry.copies -= 1
            entry.failures += 1
            if entry.failures >= ATTEMPTS:
                raise DistrareError(f"{cause.rstrip('.')}. It was tried {ATTEMPTS} times.")
            if not entry.copies:
                del self._open[block]
                # Halves spread the work again, and close in on a shard that is itself the cause.
                half = max(block.width // 2, 1)
                for start in block.indices(self.shards)[::half]:
                    self._open[Block(start, half)] = _Open(failures=entry.failures)
                    self._again.append(Block(start, half))
