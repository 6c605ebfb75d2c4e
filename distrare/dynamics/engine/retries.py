"""Whether a leg may try again, and which replica an attempt goes to."""

from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Engine, Net
from distrare.dynamics.engine.draws import evenly
from distrare.dynamics.engine.links import Calls
from distrare.dynamics.engine.requests import count_in
from distrare.model.call import TOKEN_PARTS


@helper
def tokens_lacking(net: Net, engine: Engine, site: Any) -> int:
    """In thousandths. A call without a throttle lacks none."""
    return int(engine.members[np.uint64(net.streams[site.tokens].slot)]) if site.tokens >= 0 else 0


@helper
def count_answer(net: Net, engine: Engine, site: Any, succeeded: bool) -> None:
    """Changes the throttle's tokens."""
    if site.tokens >= 0:
        lacking = tokens_lacking(net, engine, site) + (-site.ratio if succeeded else TOKEN_PARTS)
        lacking = min(max(lacking, 0), site.most_tokens)
        engine.members[np.uint64(net.streams[site.tokens].slot)] = lacking
        spent, steps = net.streams[site.spent], -(-lacking * site.steps // site.most_tokens)
        count_in(net, engine, spent, 0, steps - engine.members[np.uint64(spent.slot)])


@helper
def budget_of(calls: Calls, site: Any) -> tuple[int, int]:
    """The retries that a site's budget allows at present, and those that are under way."""
    retries = calls.accounts[2 * site.account + 1]
    under_way = calls.accounts[2 * site.account] + retries
    return max(int(site.share * under_way + 1e-9), site.least), retries


@helper
def may_retry(net: Net, engine: Engine, calls: Calls, site: Any, made: int) -> bool:
    allowed = made < site.attempts and (
        site.tokens < 0 or 2 * tokens_lacking(net, engine, site) < site.most_tokens
    )
    if allowed and site.account >= 0:
        most, retries = budget_of(calls, site)
        allowed = retries < most
    return bool(allowed)


@helper
def draw_replicas(chooser: Any, engine: Engine, calls: Calls, replicas: int, size: int) -> None:
    """Fills `calls.drawn` with that many different ones, by Fisher and Yates' shuffle."""
    deck, drawn = calls.deck, calls.drawn
    for index in range(size):
        other = index + evenly(chooser, engine, replicas - index)
        drawn[index], deck[other] = deck[other], deck[index]
    for index in range(size):
        deck[index], deck[drawn[index]] = index, drawn[index]


@helper
def pick_lane(chooser: Any, net: Net, engine: Engine, calls: Calls, target: Any) -> int:
    """For an attempt that is not pinned to a replica."""
    slot = np.uint64(net.streams[max(target.turn, 0)].slot)
    best: int = engine.members[slot] - 1 if target.turn >= 0 else -1
    if best < 0:
        draw_replicas(chooser, engine, calls, target.replicas, target.choices)
        best, first = calls.drawn[0], net.lanes[np.uint64(target.lane)].node
        for index in range(1, target.choices):
            if engine.nodes[first + calls.drawn[index]].present < engine.nodes[first + best].present:
                best = calls.drawn[index]
    if target.turn >= 0:
        engine.members[slot] = 1 + (best + 1) % target.replicas
    return int(target.lane + best * net.classes)
