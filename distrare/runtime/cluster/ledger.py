"""Which shards of a round go out next, and which replies count."""

import math
from collections import deque
from dataclasses import dataclass

from distrare.errors import DistrareError
from distrare.measures.tuning import SHARD_NANOSECONDS
from distrare.runtime.merging import Merger, Parts

ATTEMPTS = 5
"""A span that fails this often ends the run."""

_SPAN_SECONDS = 2.0
"""The most work for a worker in one message, and so the most that a lost one takes with it."""

_CREW_SECONDS = 4.0
"""The same for each hand of a crew. They all wait for the last of them, so their spans are long."""

_SHORTEST_SECONDS = 0.05
"""Less work than this does not repay a message."""

_WIDEST_UNTIMED = 16
"""Before any shard has been timed. This many of a nominal tenth of a second fit in `_SPAN_SECONDS`."""

_OVERDUE_FACTOR = 4.0
_OVERDUE_SECONDS = 1.0


@dataclass
class _Open:
    sent: float = 0.0
    hands: int = 1
    copies: int = 0
    """How many workers or crews have it now."""
    failures: int = 0


class ShardLedger:
    """Hands out wide spans first and narrow ones last, so messages are few and workers end together.

    It covers a round of `shards`, or for the lead of a crew the `span` of them. Its memory is that of
    the spans which are out. Timing decides who does what, never the answer.
    """

    def __init__(self, shards: int, number: int, span: range | None = None) -> None:
        self.number, self.merger = number, Merger(shards)
        self._span = self._fresh = range(shards) if span is None else span
        self._open: dict[range, _Open] = {}
        self._again: deque[range] = deque()
        self._timed, self._seconds, self._sent_untimed = 0, 0.0, 0

    @property
    def finished(self) -> bool:
        return not (self._fresh or self._open)

    @property
    def _pace(self) -> float:
        """Seconds for a shard."""
        return max(self._seconds, 1e-9) / self._timed if self._timed else SHARD_NANOSECONDS * 1e-9

    @property
    def seconds_left(self) -> float:
        """On one core."""
        return (len(self._span) - self._timed) * self._pace

    def take(self, workers: float, now: float, hands: int = 1) -> range | None:
        """A span that nobody is working on, for one of `workers`, or for a crew with that many hands."""
        width = self._width(workers) if hands == 1 else self._crew_width(workers, hands)
        if self._again:
            whole = self._again.popleft()
            span, rest, failures = whole[:width], whole[width:], self._open.pop(whole).failures
            if rest:
                self._open[rest] = _Open(failures=failures)
                self._again.appendleft(rest)
        elif self._fresh:
            # A subtree comes back as one part.
            width = min(width, self._fresh.start & -self._fresh.start or width) if hands == 1 else width
            span, self._fresh, failures = self._fresh[:width], self._fresh[width:], 0
        else:
            return None
        self._open[span] = _Open(now, hands, 1, failures)
        self._sent_untimed += len(span) * (not self._timed)
        return span

    def take_overdue(self, now: float, hands: int = 1) -> range | None:
        """A span that is taking far longer than its peers, for idle hands to race."""
        for span, entry in self._open.items() if self._timed else ():
            usual = self._pace * math.ceil(len(span) / min(hands, entry.hands))
            if (
                entry.copies
                and now - entry.sent > max(_OVERDUE_FACTOR * usual, _OVERDUE_SECONDS) * entry.copies**2
            ):
                entry.sent, entry.copies = now, entry.copies + 1
                return span
        return None

    def _width(self, workers: float) -> int:
        half_share = len(self._span) / (1.8 * workers)
        if self._timed:
            tapering = min(len(self._fresh) / (1.25 * workers), _SPAN_SECONDS / self._pace)
            width = max(tapering, min(half_share, _SHORTEST_SECONDS / self._pace))
        else:
            width = min(half_share, _WIDEST_UNTIMED)
        return 1 << (int(max(width, 1)).bit_length() - 1)

    def _crew_width(self, workers: float, hands: int) -> int:
        """Equal shares, in as few waves as will do. The first may have gone out before the pace was known."""
        each = max(len(self._span) - self._sent_untimed * bool(self._timed), 1) / workers
        waves = math.ceil(each * self._pace / _CREW_SECONDS)
        if waves > 1 and not self._timed:
            return hands * round(_CREW_SECONDS / 2 / self._pace)
        return max(math.ceil(hands * each / waves), hands)

    def wants(self, span: range) -> bool:
        return span in self._open

    def failures(self, span: range) -> int:
        return self._open[span].failures if self.wants(span) else 0

    def done(self, span: range, parts: Parts, seconds: float) -> None:
        """Counts the first reply for a span, and ignores any other."""
        if self._open.pop(span, None):
            if span in self._again:
                self._again.remove(span)
            self._timed += len(span)
            self._seconds += seconds
            self.merger.add_parts(parts)

    def failed(self, span: range, cause: str) -> None:
        """Queues the span again, unless another worker has it. `cause` is a sentence without its stop."""
        if entry := self._open.get(span):
            entry.copies -= 1
            entry.failures += 1
            if entry.failures >= ATTEMPTS:
                raise DistrareError(f"{cause.rstrip('.')}. It was tried {ATTEMPTS} times.")
            if not entry.copies:
                del self._open[span]
                # Halves spread the work again, and close in on a shard that is itself the cause.
                for half in filter(None, (span[: len(span) // 2], span[len(span) // 2 :])):
                    self._open[half] = _Open(failures=entry.failures)
                    self._again.append(half)

    def blame(self, span: range, cause: str) -> str:
        """For `failed`, when the worker was lost."""
        which = f"Shard {span[0]}" if len(span) == 1 else f"One of shards {span[0]} to {span[-1]}"
        return f"{which} of round {self.number} ends each worker that runs it ({cause})"
