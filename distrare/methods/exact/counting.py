"""How many states there are within given cuts. It is close for a plain network, and rough for others."""

import math

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.methods.exact.callers import (
    kinds_of,
    log_pairings,
    mere_callers,
    most_calling,
    most_present,
    reaches_of,
)
from distrare.methods.exact.tails import stays_of
from distrare.model.call import TOKEN_PARTS
from distrare.model.distributions import Distribution, Exponential
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import Node
from distrare.theory.decomposition import phases_of

MANY = 1e100
_LONGEST = 10**5
"""A longer queue is taken to have as many configurations as one of this length."""
_MOST_SUMS = 3e7
"""Over all nodes, in the table of the group's sums."""
_MOST_KINDS = 1000


def phase_count(law: Distribution | None) -> int:
    return len(phases_of(law).fresh) if law else 1


def _spreads(items: Floats, kinds: float) -> Floats:
    """The ways to spread that many like items over the kinds."""
    ways = np.ones(np.shape(items))
    for kind in range(1, min(math.ceil(kinds), _MOST_KINDS)):
        ways = np.minimum(ways * ((items + kind) / kind) ** min(kinds - kind, 1), MANY)
    return ways


def _configurations(views: list[Node], longest: int, held: bool, apart: float = 1) -> Floats:
    """Those of a node's customers, by how many it holds, up to the length from which they stay as many.

    Their callers tell so many kinds of each class `apart`. Those who are in a call are left out.
    """
    if not views:
        return np.ones(1)
    node, lengths = views[0], np.arange(min(longest, _LONGEST) + 1.0)
    busy = lengths if node.discipline == "sharing" else np.minimum(lengths, node.servers)
    phases = apart * sum(phase_count(view.own_laws.get("service")) for view in views)
    kinds = apart * sum(phase_count(view.patience) for view in views)
    with np.errstate(over="ignore"):
        in_line = float(kinds) ** (lengths - busy)
        if node.ranks_classes or node.discipline == "sharing":
            in_line = _spreads(lengths - busy, len(views)) * (kinds / len(views)) ** (lengths - busy)
        serving = _spreads(busy, phases)
        if node.discipline == "preemptive":
            serving = (phases / len(views)) ** (len(views) * busy) * np.minimum(busy + 1, len(views))
    ways = np.minimum(np.minimum(in_line, MANY) * np.minimum(serving, MANY) * (1 + busy * held / 2), MANY)
    return np.asarray(ways[: np.flatnonzero(np.diff(ways, prepend=0))[-1] + 1])


def _with_node(sums: Floats, ways: Floats, longest: int) -> Floats:
    """The configurations by the sum of some queues, from those without one of them."""
    top, steady = len(sums), len(ways)
    total = np.convolve(sums, ways[:top])[:top]
    if steady < top:
        window = np.cumsum(sums[: top - steady])
        width = longest + 1 - steady
        window[width:] -= window[: max(len(window) - width, 0)].copy()
        total[steady:] += ways[-1] * window
    return np.asarray(total)


def _clock_phases(job: Job) -> float:
    """The configurations of the sources and the failure switches."""
    lanes, size = job.network.lanes, 1.0
    for rank, node in zip(lanes.class_of, lanes.nodes, strict=True):
        if node.arrival and not isinstance(node.arrival, Exponential):
            # Each way in which the sources can start is a branch of its own.
            if job.question.ends_at_level and node.sources * math.log2(phase_count(node.arrival)) > 18:
                return MANY
            size *= float(_spreads(np.array(node.sources), phase_count(node.arrival)))
        if node.uptime and not rank:
            size *= phase_count(node.uptime) + phase_count(node.downtime)
        size = min(size, MANY)
    return size


def _counters(job: Job) -> float:
    """The configurations of the calls' throttles and round robins."""
    lanes, size = job.network.lanes, 1.0
    for site in lanes.sites:
        call = site.call
        if not lanes.class_of[site.lane]:
            if call.throttle:
                step = math.gcd(round(call.throttle.token_ratio * TOKEN_PARTS), TOKEN_PARTS)
                size *= call.throttle.max_tokens * TOKEN_PARTS / step + 1
            for replicas in site.targets if call.dispatch == "round-robin" else ():
                size = min(size * len(replicas), MANY)
        size = min(size, MANY)
    return size


def _with_calls(job: Job, longest: Ints, group: Bools, limit: int) -> float:
    """A caller in a call is known from its attempts, so only those are counted."""
    lanes, longest = job.network.lanes, most_present(job, longest)
    calls = lanes.by_node(lanes.where(lambda node: node.calls)) > 0
    own, apart = longest * ~mere_callers(job), kinds_of(job).reshape(-1, lanes.classes).max(axis=1)
    size = _count(job, own, group, limit, apart)
    fed = lanes.by_node(reached(lanes.moves, (lanes.arrival_rates > 0) | (job.start_lanes > 0))) > 0
    if not (any(reach.orphans for _, reach in reaches_of(job)) or (ends := ~calls & ~fed).sum() < 2):
        # The nodes at the ends of the calls share the attempts of the first callers.
        legs = np.ones(len(longest))
        np.maximum.at(legs, lanes.node_of[[site.lane for site in lanes.sites]], [s.legs for s in lanes.sites])
        attempts = most_calling(job, longest)[calls & fed].sum() * np.prod(
            legs[calls & ~fed].clip(None, 1e3)[:20]
        )
        attempts *= legs[calls & fed].max(initial=1)
        if attempts < longest[ends].sum():
            size = min(size, _count(job, own, ends, int(attempts), apart))
    return min(size * _counters(job) * math.exp(min(log_pairings(job, longest), math.log(MANY))), MANY)


def count_states(job: Job, longest: Ints, group: Bools, limit: int) -> float:
    """With each queue at most `longest`, and the group's sum at most `limit`. MANY stands for more."""
    if job.network.lanes.sites:
        return _with_calls(job, longest, group, limit)
    return _count(job, longest, group, limit, np.ones(len(longest)))


def _count(job: Job, longest: Ints, group: Bools, limit: int, apart: Floats) -> float:
    lanes = job.network.lanes
    fed = lanes.by_node(reached(lanes.links, lanes.arrival_rates > 0)) > 0
    closed = ~fed & (lanes.by_node(lanes.closed) > 0)
    if closed.any():
        group, limit = closed, int(job.start_lanes.sum())
    if limit * len(longest) > _MOST_SUMS:
        return MANY
    held = lanes.by_node(lanes.links @ lanes.where(lambda node: node.when_full == "block" or node.passes)) > 0
    held &= "block" in job.features
    size, sums = _clock_phases(job), np.eye(1, limit + 1)[0]
    for number, (views, most) in enumerate(zip(stays_of(job), longest.tolist(), strict=True)):
        ways = _configurations(views, most, held[number], float(apart[number]))
        if group[number] and len(ways) * limit <= _MOST_SUMS * 10:
            sums = _with_node(sums, ways, most)
        else:
            size *= float(ways.sum() + ways[-1] * (most + 1 - len(ways)))
        if size * sums.max() >= MANY:
            return MANY
    return min(size * float(sums.max() if closed.any() and not lanes.sites else sums.sum()), MANY)
