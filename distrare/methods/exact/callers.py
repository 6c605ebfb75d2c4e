"""What calls do to the size of a chain: how callers and attempts bound each other, and how many kinds of
customer a line can hold. Only `fails_once_admitted` and `stormy` bear on accuracy."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.model.job import Job
from distrare.model.lanes import Lanes, Site, reached
from distrare.model.limits import MOST_DEPTH
from distrare.model.memo import once_per_question
from distrare.model.node import UNLIMITED, Node
from distrare.theory.call_traffic import calling_by_site, failing, usable_attempts

_HUGE = 1e100


class Reach(NamedTuple):
    """Of one site."""

    legs: Floats
    """By lane: the most attempts of one caller that are awaited there."""
    attempts: float
    """The most in one leg."""
    orphans: bool
    """Whether attempts may stay on when they are no longer awaited."""


def fails_once_admitted(lanes: Lanes, site: Site) -> bool:
    """False only if none of its attempts can fail after the moment at which it is made."""
    under = lanes.under(site)
    staying = under & ~lanes.where(lambda node: node.passes)
    later = reached(lanes.links, staying @ (lanes.onward > 0))
    ending, refusing = lanes.where(lambda n: n.patience or n.pushes_out), lanes.where(lambda n: n.refuses)
    return bool(site.call.timeout or ending[under].any() or refusing[later].any())


def _legs_at(lanes: Lanes, site: Site) -> Floats:
    found = np.zeros(len(lanes))
    for replicas in site.targets:
        legs = site.call.legs_to(len(replicas))
        own = np.zeros(len(lanes))
        own[replicas] = math.ceil(legs / len(replicas))
        found += np.where(reached(lanes.moves, (own > 0) @ lanes.moves), legs, own)
    return found


@once_per_question
def reaches_of(job: Job) -> list[tuple[Site, Reach]]:
    """Those of the calls that are ever made."""
    lanes = job.network.lanes
    there = reached(lanes.links, lanes.visited | (job.start_lanes > 0))
    found = []
    for site, attempts, fails in zip(lanes.sites, usable_attempts(lanes), failing(lanes).calls, strict=True):
        if there[site.lane] and site.call.prob:
            early = site.needed < site.legs or (fails and site.legs > 1)
            found.append((site, Reach(_legs_at(lanes, site), attempts, early and not site.call.cancel)))
    return found


def called_by(job: Job) -> Bools:
    """From row to column, by node: where the attempts of a caller may be, and theirs in turn."""
    lanes = job.network.lanes
    found = np.zeros((len(job.network.nodes),) * 2, dtype=np.bool_)
    for site, _ in reaches_of(job):
        found[lanes.node_of[site.lane]] |= lanes.by_node(lanes.under(site)) > 0
    return found


def only_calls(node: Node) -> bool:
    """Whether each of its customers is in a call at all times."""
    seated = node.servers >= (node.capacity or UNLIMITED) or node.discipline == "sharing"
    return bool(node.calls) and not (node.own_time or node.uptime) and (seated or not node.holds_server)


def mere_callers(job: Job) -> Bools:
    """The nodes that hold only callers, each of whom awaits an attempt at another node."""
    lanes = job.network.lanes
    blocked = lanes.where(lambda node: node.routing) & ("block" in job.features)
    return np.asarray(lanes.by_node(lanes.where(only_calls) & ~blocked) == lanes.classes)


def most_calling(job: Job, longest: Ints | Floats) -> Floats:
    """By node, if each holds at most so many."""
    held = [node.holds_server and node.discipline != "sharing" for node in job.network.nodes]
    return np.where(held, np.minimum(longest, job.network.servers), longest).astype(np.float64)


def _most_awaited(job: Job, longest: Floats) -> Floats:
    """By node: the attempts that callers can have there."""
    lanes, calling = job.network.lanes, most_calling(job, longest)
    by_caller = np.zeros((len(longest), len(longest)))
    for site, reach in reaches_of(job):
        node, legs = lanes.node_of[site.lane], lanes.by_node(reach.legs)
        most = UNLIMITED if reach.orphans else calling[node]
        by_caller[node] = np.maximum(by_caller[node], most * legs)
    return np.asarray(by_caller.sum(axis=0))


def most_present(job: Job, longest: Ints) -> Ints:
    """What each node can hold, if none holds more than `longest`."""
    lanes, most = job.network.lanes, longest.astype(np.float64)
    fed, seeded = (
        lanes.by_node(reached(lanes.moves, each > 0)) > 0 for each in (lanes.arrival_rates, job.start_lanes)
    )
    own = np.where(fed, UNLIMITED, seeded * job.start_lanes.sum())
    under, mere = called_by(job), mere_callers(job)
    for _ in range(2 * MOST_DEPTH):
        before, most = most, np.minimum(most, own + _most_awaited(job, most))
        most = np.where(mere, np.minimum(most, under @ most), most)
        if np.array_equal(most, before):
            break
    return most.astype(np.int64)


def _flows_with(lanes: Lanes, attempts: Floats) -> Floats:
    """By lane, if nobody is lost and each leg makes so many attempts, which are by site."""
    onward = (lanes.routing + calling_by_site(lanes, attempts)) * (lanes.visited & ~lanes.closed)
    own = np.where(lanes.closed, lanes.flows, lanes.arrival_rates)
    return np.asarray(np.linalg.solve(np.eye(len(lanes)) - onward.T, own))


def likely_loads(job: Job) -> Floats:
    """By node. Of a call that cancels, only the legs that it waits for are taken to be served."""
    lanes = job.network.lanes
    flows = lanes.likely_flows
    if any(site.call.cancel for site in lanes.sites):
        served = np.array([site.needed / site.legs if site.call.cancel else 1.0 for site in lanes.sites])
        flows = flows * _flows_with(lanes, served) / lanes.flows.clip(1e-300)
    return lanes.loads(flows)


def stormy(job: Job) -> Bools:
    """The nodes that retries may keep overloaded. An attempt that is turned away at once brings no work."""
    lanes = job.network.lanes
    attempts = np.array(
        [each.call.attempts if fails_once_admitted(lanes, each) else 1 for each in lanes.sites]
    )
    if attempts.max(initial=1) == 1:
        return np.zeros(len(job.network.nodes), dtype=np.bool_)
    loads = lanes.loads(_flows_with(lanes, attempts))
    return np.asarray((loads >= 1) & (loads > (1 + 1e-9) * lanes.loads(lanes.flows)))


def loops_in_no_time(lanes: Lanes) -> bool:
    """Whether a caller may skip all its calls and come back at once, so that a move has endless branches."""
    skips = lanes.where(lambda node: not node.own_time and all(call.prob < 1 for call in node.calls))
    instant = lanes.moves & skips & skips[:, None]
    callers = np.flatnonzero(skips & lanes.where(lambda node: node.calls))
    return any(reached(instant, instant[lane])[lane] for lane in callers)


def _stands_in_line(node: Node) -> bool:
    return not (node.calls or node.routing or node.spills) and node.discipline == "fifo"


def _keeps_order(lanes: Lanes, site: Site, reach: Reach) -> bool:
    """Whether the attempts of all its callers stand in the same order wherever they are."""
    retries = reach.attempts > 1 and fails_once_admitted(lanes, site)
    return not retries and all(_stands_in_line(lanes.nodes[n]) for n in np.flatnonzero(reach.legs))


def _kinds_of_attempt(lanes: Lanes, site: Site, reach: Reach) -> float:
    """Of one kind of caller: by its number in the leg, and by what has become of the other legs."""
    numbers = reach.attempts
    if not fails_once_admitted(lanes, site):
        numbers = min(numbers, 2 if site.call.budget else 1)
    if site.legs == 1:
        return numbers
    nodes, stops = [lanes.nodes[n] for n in np.flatnonzero(reach.legs)], int(lanes.under(site).sum())
    if not _keeps_order(lanes, site, reach):
        siblings = numbers * max(stops / site.legs, 1) + 1
    else:
        unsure = any(node.patience or node.capacity or node.servers > 1 for node in nodes) and reach.orphans
        siblings = max(stops / site.legs, 1) + (unsure or any(node.patience for node in nodes))
    return float(numbers * siblings ** (1 - 1 / site.legs) * math.sqrt(reach.legs.max()))


@once_per_question
def kinds_of(job: Job) -> Floats:
    """By lane: about how many kinds of customer its callers tell apart."""
    lanes = job.network.lanes
    kinds = own = reached(lanes.moves, (lanes.arrival_rates > 0) | (job.start_lanes > 0)).astype(np.float64)
    each = [
        (site.lane, (reach.legs > 0) * _kinds_of_attempt(lanes, site, reach))
        for site, reach in reaches_of(job)
    ]
    for _ in range(MOST_DEPTH):
        before, kinds = kinds, np.minimum(own + sum(kinds[lane] * more for lane, more in each), 1e6)
        if np.array_equal(kinds, before):
            break
    return np.asarray(np.maximum(kinds, 1))


def log_pairings(job: Job, longest: Ints) -> float:
    """About the log of the ways in which attempts can belong to each other, where legs overtake."""
    lanes, calling, total = job.network.lanes, most_calling(job, longest), 0.0
    for site, reach in reaches_of(job):
        stops = np.flatnonzero(lanes.under(site))
        if site.legs == 1:
            continue
        present = np.minimum(longest[lanes.node_of[stops]], calling[lanes.node_of[site.lane]])
        seats = np.where(
            [lanes.nodes[n].discipline == "sharing" for n in stops], UNLIMITED, lanes.servers[stops]
        )
        line = float((present - seats).max(initial=0))
        if _keeps_order(lanes, site, reach):
            # Each further server can keep an attempt of any caller in the longest line.
            further = np.minimum(seats, present).clip(1) - 1
            total += (
                sum(math.lgamma(line + n + 2) - math.lgamma(line + 2) - math.lgamma(n + 1) for n in further)
                / 2
            )
        else:
            total += (min(site.legs, len(stops) + 1) - 1) * math.lgamma(line + 1) / 2
    return total


def _draws(site: Site) -> float:
    """The ways in which the replicas of all its first attempts can be drawn."""
    call, ways = site.call, 1.0
    for size in map(len, site.targets):
        looks = min(call.choices or size, size) if call.dispatch == "shortest" else int(not call.dispatch)
        ways *= min(math.perm(size, call.legs_to(size) % size if call.fan_out else looks), int(_HUGE))
        ways = min(ways, _HUGE)
    return ways


def most_branches(job: Job) -> float:
    """About how many a move has in which a call begins, with all the calls that this begins at once."""
    lanes = job.network.lanes
    at_once, ways = lanes.where(lambda node: node.calls and not node.own_time), np.ones(len(lanes))
    for _ in range(MOST_DEPTH):
        before, ways = ways, np.ones(len(lanes))
        for site, reach in reaches_of(job):
            logs = [
                site.call.legs_to(len(each)) * math.log(before[each[0]]) * at_once[each[0]]
                for each in site.targets
            ]
            retries = 1 if site.call.fan_out else reach.attempts
            log_ways = retries * (math.log(_draws(site)) + sum(logs))
            ways[site.lane] = max(
                ways[site.lane], math.exp(min(log_ways, math.log(_HUGE))) + (site.call.prob < 1)
            )
        if np.array_equal(ways, before):
            break
    return float(ways.max())
