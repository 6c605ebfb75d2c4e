"""Crews, which keep a wide round from waiting on the driver.

The driver handles about a thousand messages a second. So it lends a few dozen workers to one of their
number, the lead, which hands out a span of the round among them and merges what they return.
"""

import math
import time
from collections.abc import Sequence
from typing import Any

from distrare.runtime.cluster.ledger import ShardLedger
from distrare.runtime.cluster.messages import Inbox, Order, Reply, cause_of, raised
from distrare.runtime.merging import ShardError
from distrare.runtime.wire import unpack

SIZE = 40
"""With the lead, which does not simulate."""


def crew_size(workers: int, shards: int) -> int:
    """1 where the driver does better by itself. Crews are of one size, so that they end together."""
    return math.ceil(workers / math.ceil(workers / SIZE)) if min(workers, shards) > 3 * SIZE else 1


def lead(hands: Sequence[Any], broadcast: Any, order: Order, span: range) -> Reply:
    """Has the span simulated. The driver watches for hands that hang, and ends them."""
    ledger, inbox = ShardLedger(order.shards, order.number, span), Inbox[tuple[int, range]]()
    idle, briefed, busy = list(range(len(hands))), set[int](), 0
    durations, retries = list[float](), 0
    while not ledger.finished:
        now = time.monotonic()
        while idle:
            piece = ledger.take(len(hands), now)
            if piece is None and inbox.empty() and (piece := ledger.take_overdue(now)):
                retries += 1
            if piece is None:
                break
            hand, busy = idle.pop(), busy + 1
            briefing = None if hand in briefed else broadcast
            briefed.add(hand)
            inbox.expect((hand, piece), hands[hand].simulate.remote(briefing, order, piece))
        if not busy:
            raise ShardError(ledger.blame(span, "a whole crew was lost"))
        if not (received := inbox.receive()):
            continue
        ((hand, piece), future), busy = received, busy - 1
        if (error := future.exception()) is None:
            idle.append(hand)
            if ledger.wants(piece):
                reply = Reply(*unpack(future.result()))
                ledger.done(piece, reply.parts, sum(reply.durations))
                durations += reply.durations
            continue
        if refusal := raised(error):
            if not isinstance(refusal, ShardError):
                raise refusal
            idle.insert(0, hand)
            briefed.remove(hand)
        retries += ledger.wants(piece)
        ledger.failed(piece, str(refusal or ledger.blame(piece, cause_of(error))))
    return Reply(ledger.merger.parts, tuple(durations), retries, tuple(set(range(len(hands))) - set(idle)))
