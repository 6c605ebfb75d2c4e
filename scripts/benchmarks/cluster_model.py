"""The time of a job on a cluster: the real scheduler, replayed on a clock of measured costs."""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distrare.runtime.cluster.crew import crew_size
from distrare.runtime.cluster.ledger import ShardLedger
from distrare.runtime.cluster.pool import INLINE_BYTES
from scripts.benchmarks.sleepers import Step

LARGE_BYTES = 100 * 1024
"""Ray sends a larger reply through its object store."""


class Message(NamedTuple):
    """The seconds that a span and its reply cost."""

    driver: float
    """CPU time: that of the driver's thread or of Ray's own, whichever is more."""
    lead: float
    """Both of those, since a lead has one CPU."""
    latency: float


class Costs(NamedTuple):
    """In seconds."""

    start: float
    round: float
    """A state's trip to the caller and back: an upper bound, since the workers need not wait for it."""
    small: Message
    large: Message
    byte: float = 8e-9
    """On a link of 1 Gbit/s."""


class _Round(NamedTuple):
    step: Step
    costs: Costs
    generator: np.random.Generator

    def seconds(self, workers: int, size: int, span: range | None = None) -> float:
        """For the driver, or for the lead of a crew with its `span`. Each handles one message at a time."""
        step, costs = self.step, self.costs
        each = costs.large if step.usual_reply[0] > LARGE_BYTES else costs.small
        message = each.driver if span is None else each.lead
        ledger, idle, unbriefed, now = ShardLedger(step.shards, 0, span), workers, workers, 0.0
        if span is None and step.plan_bytes > INLINE_BYTES:
            # At worst every worker fetches it from the driver's node.
            now += min(workers, step.shards) * step.plan_bytes * costs.byte
        replies: list[tuple[float, int, range, int, float]] = []
        serials = itertools.count()
        while not ledger.finished:
            while idle:
                hands = min(size, idle) - 1 if min(size, idle) > 2 else 0
                if not (piece := ledger.take(workers - (size > 1) * workers / size, now, hands or 1)):
                    break
                briefing, unbriefed, idle = (
                    unbriefed > 0 or hands > 0,
                    unbriefed - 1 - hands,
                    idle - 1 - hands,
                )
                now += (
                    message / 2 + briefing * (step.plan_bytes <= INLINE_BYTES) * step.plan_bytes * costs.byte
                )
                if hands:
                    work, wall = len(piece) * step.shard_seconds, self.seconds(hands, 1, piece)
                else:
                    work = step.draw(len(piece), self.generator)
                    wall = work + briefing * step.briefing_seconds + (len(piece) - 1) * step.usual_reply[1]
                heapq.heappush(replies, (now + each.latency + wall, next(serials), piece, hands, work))
            arrival, _, piece, hands, work = heapq.heappop(replies)
            # A crew's span is no subtree, and comes back in about this many parts.
            parts = [step.reply(piece.start), *[step.usual_reply] * (len(piece).bit_length() if hands else 0)]
            now = max(now, arrival) + message / 2 + sum(size * costs.byte + cpu for size, cpu in parts)
            idle += 1 + hands
            ledger.done(piece, (), work)
        return now


def modelled_seconds(
    steps: list[Step], workers: int, costs: Costs, crews: Callable[[int, int], int] = crew_size
) -> float:
    generator = np.random.default_rng(1)
    rounds = (_Round(step, costs, generator).seconds(workers, crews(workers, step.shards)) for step in steps)
    return sum(rounds) + sum(step.update_seconds + costs.round for step in steps)
