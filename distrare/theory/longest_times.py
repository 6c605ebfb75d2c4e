"""How far an answer hangs on the longest of some measured service times.

A queue's tail falls at the rate theta that solves E[exp(theta S / c)] E[exp(-theta A)] = 1 (Kingman, 1964).
This finds that rate with and without the longest few times, for each node taken alone. Laws other than
measured ones are replaced by the gamma law of the same two moments. It is a guide, and no bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution, Empirical
from distrare.model.job import Job
from distrare.theory.traffic import RIGHT_FOR, most_loads

_KEPT = 500
"""So many of the longest times are kept apart, and the others are pooled in as many groups."""
_BISECTIONS = 40
_STEP = 1e-4
_STEEPEST = 1e4
"""Over the mean service time: a tail that falls faster is as good as none."""

Cumulant = Callable[[float], float]


class Dependence(NamedTuple):
    node: str
    few: int
    log10_factor: float
    """By which the event would be rarer without those few."""


def few_of(count: int) -> int:
    """How many of the longest times count as a few."""
    return min(max(count // 50, 1), 5)


def dependences(job: Job) -> Iterator[Dependence]:
    network = job.network
    measured = {
        index: np.sort(np.array(node.service.samples))
        for index, node in enumerate(network.nodes)
        if job.watched[index] and isinstance(node.service, Empirical) and len(node.service.samples) > 2
    }
    if not measured or not network.features <= RIGHT_FOR:
        return
    rates, fed = most_loads(network) * network.service_rates * network.servers, network.routing.sum(axis=0)

    def rarity(index: int, times: Floats | None) -> float:
        node = network.nodes[index]
        spread = node.arrival.squared_variation if node.arrival and not fed[index] else 1.0
        return _rarity(job, index, float(rates[index]), spread, times)

    rarities = {index: rarity(index, measured.get(index)) for index in np.flatnonzero(job.watched).tolist()}
    for index, times in measured.items():
        few = few_of(len(times))
        rest = times[:-few]
        # A longest time that comes up again and again is no accident of the sample.
        if 0 < rest[-1] < times[-1] and math.isfinite(least := min(rarities.values())):
            without = min((rarities | {index: rarity(index, rest)}).values())
            yield Dependence(network.names[index], few, max(without - least, 0) / math.log(10))


def _rarity(job: Job, index: int, rate: float, spread: float, times: Floats | None) -> float:
    """Roughly -log of the chance of the event at this node alone."""
    node, question = job.network.nodes[index], job.question
    room = node.capacity if question.counts_losses else job.event.level
    if not rate or (room is None and not question.follows_customers):
        return math.inf
    service = _like(node.service) if times is None else _of_times(times)
    arrival = _gamma(1 / rate, spread)

    def growth(theta: float) -> float:
        return service(theta / node.servers) + arrival(-theta)

    theta = _root(growth, _STEEPEST * node.servers / node.service.mean_time)
    # The factor before the exponential (Cramer and Lundberg), which is small where long times are few.
    slack = 1 / rate - (node.service.mean_time if times is None else times.mean()) / node.servers
    slope = (growth(theta) - growth(theta * (1 - _STEP))) / (theta * _STEP)
    scarcity = math.log(slope / slack) if slack > 0 and 0 < slope < math.inf else 0.0
    if room is not None:
        queued = max(scarcity - arrival(-theta) * (room - node.servers + 1), 0.0)
        return queued if room > node.servers else 0.0
    time = job.event.time or 0.0
    late = 0 if times is None or job.event.part == "wait" else np.count_nonzero(times > time) / len(times)
    return min(max(scarcity + theta * time, 0.0), -math.log(late) if late else math.inf)


def _root(convex: Cumulant, high: float) -> float:
    """The one above 0, found on a log scale; next to 0 if the function never dips."""
    low = high * 1e-12
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if convex(middle) < 0 else (low, middle)
    return low


def _like(law: Distribution) -> Cumulant:
    return _gamma(law.mean_time, law.squared_variation)


def _gamma(mean: float, spread: float) -> Cumulant:
    spread = min(max(spread, 1e-9), 1e9)
    return lambda theta: -math.log1p(-x) / spread if (x := theta * mean * spread) < 1 else math.inf


def _of_times(times: Floats) -> Cumulant:
    """`times` are sorted."""
    bulk = max(len(times) - _KEPT, 0)
    starts = np.unique(np.r_[np.linspace(0, bulk, _KEPT).astype(int), bulk : len(times)])
    counts = np.diff(starts, append=len(times))
    means, shares, longest = np.add.reduceat(times, starts) / counts, counts / len(times), float(times[-1])
    return lambda theta: theta * longest + math.log(shares @ np.exp(theta * (means - longest)))
