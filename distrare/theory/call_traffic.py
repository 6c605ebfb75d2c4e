"""The traffic that calls bring about, and where a call can fail. No call may lead back to its own node."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.model.lanes import Lanes, Site, reached
from distrare.model.limits import MOST_DEPTH
from distrare.model.node import UNLIMITED


def _legs(lanes: Lanes, site: Site) -> Iterator[tuple[range, int]]:
    """The lanes of each node that is called, and the legs to it, whether or not replicas are unfolded."""
    for each in site.targets:
        yield each, site.call.legs_to(len(each) * lanes.nodes[each[0]].replicas)


class Failing(NamedTuple):
    """What can go wrong, however seldom."""

    customers: Bools
    """By lane: whether a customer can be lost there, give up, or have a call fail."""
    attempts: Bools
    """By site: whether one of its attempts can fail."""
    calls: Bools
    """By site."""


def failing(lanes: Lanes) -> Failing:
    sites, ends = lanes.sites, lanes.losing | lanes.where(lambda node: node.patience)
    attempts, calls = np.zeros((2, len(sites)), dtype=np.bool_)
    while True:
        before, unsafe = ends.copy(), reached(lanes.moves.T, ends)
        for number, site in enumerate(sites):
            call, legs = site.call, list(_legs(lanes, site))
            total = sum(count for _, count in legs)
            safe = 0 if call.timeout else sum(count for each, count in legs if not unsafe[each[0]])
            attempts[number] = call.prob and safe < total
            calls[number] = call.prob and safe < (call.wait_for or total)
            ends[site.lane] |= calls[number]
        if np.array_equal(before, ends):
            return Failing(ends, attempts, calls)


def cancelling(lanes: Lanes) -> Bools:
    """By site: whether it can remove an attempt."""
    found = [
        site.call.cancel
        and bool(site.call.timeout or site.call.hedge or site.needed < site.legs or (fails and site.legs > 1))
        for site, fails in zip(lanes.sites, failing(lanes).calls, strict=True)
    ]
    return np.array(found, dtype=np.bool_)


def calling_by_site(lanes: Lanes, attempts: Floats | Bools) -> Floats:
    """`Lanes.calling`, for the attempts in a leg of each site."""
    by_place = {site[:2]: float(each) for site, each in zip(lanes.sites, attempts, strict=True)}
    return lanes.calling(lambda site: by_place[site[:2]])


def usable_attempts(lanes: Lanes) -> Floats:
    """By site. Without a hedge, an attempt that cannot fail is the only one in its leg."""
    pairs = zip(lanes.sites, failing(lanes).attempts, strict=True)
    return np.array([site.call.attempts if fails or site.call.hedge else 1.0 for site, fails in pairs], float)


def loads_with_every_retry(lanes: Lanes) -> Floats:
    """By node: its load if every leg used all of its attempts, and none were throttled, lost or cancelled.

    A caller still holds its server only for the time that `Lanes.means` gives.
    """
    flows, free = lanes.flows.copy(), lanes.visited & ~lanes.closed
    if lanes.sites:
        onward = lanes.routing + calling_by_site(lanes, usable_attempts(lanes))
        fed = lanes.arrival_rates + (flows * lanes.closed) @ onward
        inner = onward[np.ix_(free, free)]
        flows[free] = np.linalg.solve(np.eye(len(inner)) - inner.T, fed[free]).clip(0)
    return lanes.loads(flows)


def overloaded_by_retries(lanes: Lanes) -> Bools:
    """The nodes that keep up with the first attempts, and would not with every retry."""
    finite = lanes.servers[:: lanes.classes] < UNLIMITED
    return np.asarray(finite & (lanes.loads(lanes.flows) < 1) & (loads_with_every_retry(lanes) >= 1))


def groups_of(links: Bools) -> Ints:
    """Equal numbers for those among which the links lead round."""
    from scipy.sparse import csgraph, csr_matrix

    return np.asarray(csgraph.connected_components(csr_matrix(links), connection="strong")[1], np.int64)


def _from_the_last(lanes: Lanes, of_loop: Callable[[Ints, Floats], float]) -> Floats:
    """By lane: the most that a customer can gather from there on.

    `of_loop` gives it for one loop of moves, or for a lane outside any, from what is known so far.
    """
    groups = groups_of(lanes.moves)
    links = lanes.links & (groups[:, None] != groups)
    found, ahead, left = np.zeros(len(lanes)), links.sum(axis=1), np.ones(len(lanes), dtype=np.bool_)
    while (ready := left & (np.bincount(groups, ahead)[groups] == 0)).any():
        for group in np.unique(groups[ready]):
            loop = np.flatnonzero(groups == group)
            found[loop] = of_loop(loop, found)
        left, ahead = left & ~ready, ahead - links[:, ready].sum(axis=1)
    return found


def _made_at(lanes: Lanes) -> list[list[int]]:
    """By lane: the numbers of the sites whose calls are ever made."""
    made: list[list[int]] = [[] for _ in lanes.nodes]
    for number, site in enumerate(lanes.sites):
        made[site.lane] += [number] * (site.call.prob > 0)
    return made


def depths(lanes: Lanes) -> Floats:
    """By lane: how deep the calls within calls can go, for a customer who comes there."""
    made = _made_at(lanes)

    def deepest(loop: Ints, known: Floats) -> float:
        inner = (known[each[0]] + 1 for lane in loop for n in made[lane] for each in lanes.sites[n].targets)
        return float(max(max(inner, default=0), known[lanes.moves[loop].any(axis=0)].max(initial=0)))

    return _from_the_last(lanes, deepest)


def most_attempts(lanes: Lanes) -> int:
    """That one customer can bring about at all depths, if every call is made and every retry is used.

    One who is routed round a loop counts as coming to each node of the loop once.
    """
    if not lanes.sites:
        return 0
    made, attempts = _made_at(lanes), usable_attempts(lanes)

    def most(loop: Ints, known: Floats) -> float:
        own = sum(
            attempts[n] * legs * (1 + known[each[0]])
            for lane in loop
            for n in made[lane]
            for each, legs in _legs(lanes, lanes.sites[n])
        )
        return float(own + known[lanes.moves[loop].any(axis=0)].max(initial=0))

    return int(_from_the_last(lanes, most)[lanes.visited].max(initial=0))


class SureCalls(NamedTuple):
    """Lower bounds on what the calls ask of a network, were it stable."""

    attempts: Floats
    """From row to column: the first attempts of one customer, of which none is ever cancelled."""
    succeed: Bools
    """By lane: whether all its calls do."""
    means: Floats
    """By lane: the time for which a customer holds a server, as far as that bounds the node's speed."""


def sure_calls(lanes: Lanes, onward: Floats, keeps: Bools) -> SureCalls:
    """`onward` is the routing that customers surely follow, and `keeps` says where all of them are served."""
    fails, succeed = failing(lanes), np.ones(len(lanes), dtype=np.bool_)
    made = np.zeros(len(lanes.sites), dtype=np.bool_)
    for number, site in enumerate(lanes.sites):
        made[number] = succeed[site.lane]
        succeed[site.lane] &= not fails.calls[number]
    # An attempt that finds a node full is lost, even if the node blocks others.
    instant = (lanes.routing > 0) & (lanes.means == 0)[:, None]
    refusing = reached(instant.T, lanes.where(lambda node: node.when_full == "block"))
    attempts = calling_by_site(lanes, made & ~cancelling(lanes)) * ~refusing
    awaited = [
        site
        for site, sure in zip(lanes.sites, made & ~fails.attempts, strict=True)
        if sure and not site.call.hedge and site.needed == site.legs
    ]
    least = lanes.own_times / [max((each for _, each in node.speed), default=1.0) for node in lanes.nodes]
    visits, stays = np.linalg.inv(np.eye(len(lanes)) - onward * succeed[:, None]), least
    for _ in range(MOST_DEPTH):
        before, answers, stays = stays, visits @ (stays * keeps), least.copy()
        for site in awaited:
            stays[site.lane] += site.call.prob * max(answers[each[0]] for each in site.targets)
        if np.array_equal(before, stays):
            break
    # Calls go on while their node is down, and neither sharing nor its speed slows them.
    pools = lanes.where(lambda n: n.holds_server and not (n.uptime or n.speed or n.discipline == "sharing"))
    means = np.where(pools, stays, lanes.own_times).clip(1e-100) * (lanes.means > 0)
    return SureCalls(attempts, succeed, means)


def disturbed(lanes: Lanes) -> Bools:
    """The lanes at which an attempt of a customer's call can fail, or a customer can be cancelled."""
    found = reached(lanes.links, calling_by_site(lanes, cancelling(lanes))[lanes.visited].sum(axis=0) > 0)
    found[[site.lane for site, fails in zip(lanes.sites, failing(lanes).attempts, strict=True) if fails]] = (
        True
    )
    return np.asarray(found & lanes.visited)


def can_fail(lanes: Lanes, watched: Bools) -> bool:
    """Whether a customer of those lanes can leave them unserved. Attempts made on its behalf do not count."""
    links = lanes.moves | (lanes.links & ~watched[:, None])
    counted = reached(links, (lanes.arrival_rates > 0) | lanes.closed)
    removed = calling_by_site(lanes, cancelling(lanes))[counted & ~watched].sum(axis=0) > 0
    return bool(((failing(lanes).customers | reached(links, removed)) & counted & watched).any())
