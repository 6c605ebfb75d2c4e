"""How far an answer hangs on the longest of some measured service times.

A queue's tail falls at the rate theta that solves E[exp(theta S / c)] E[exp(-theta A)] = 1 (Kingman, 1964).
This finds that rate with and without the longest few times, for each node taken alone. For a histogram it
cuts the times off where the top bucket begins, and for a fitted tail at the longest that was measured. Laws
other than measured ones are replaced by the gamma law of the same two moments. It is a guide, and no bound.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution, Histogram, Spliced
from distrare.model.job import Job
from distrare.theory.traffic import RIGHT_FOR, most_loads

_KEPT = 500
"""So many of the longest times are kept apart, and the others are pooled in as many groups."""
_BISECTIONS = 40
_STEP = 1e-4
_STEEPEST = 1e4
"""Over the mean service time: a tail that falls faster is as good as none."""

_UNSEEN_HAZARD = 10.0
"""How far a tail without end is followed past the times that were measured."""

Cumulant = Callable[[float], float]


class Times(NamedTuple):
    values: Floats
    """In order."""
    shares: Floats


class Dependence(NamedTuple):
    node: str
    log10_factor: float
    """By which the event would be rarer without the times that are in doubt."""


def few_of(count: int) -> int:
    """How many of the longest times count as a few."""
    return min(max(count // 50, 1), 5)


def last_known(law: Distribution) -> float | None:
    """The time beyond which a continuous law is a guess and no measurement."""
    if isinstance(law, Spliced):
        return max(law.samples)
    return law.top[0] if isinstance(law, Histogram) else None


def _with_and_without(law: Distribution) -> tuple[Times, Times | None] | None:
    """A measured law, and the same without its times that are in doubt, if it has any."""
    count = law.measured_count
    if (last := last_known(law)) is not None:
        edges = np.linspace(0, math.log(count or 1e6) + _UNSEEN_HAZARD, 2 * _KEPT)
        whole = Times(law.time_at(edges + edges[1] / 2), -np.diff(np.exp(-edges), append=0.0))
        return whole, whole._replace(values=whole.values.clip(max=last)) if last else None
    if not count or count <= 2:
        return None
    whole = Times(*law.masses())
    counts = np.diff((np.cumsum(whole.shares) * count).clip(max=count - few_of(count)), prepend=0.0)
    rest = Times(whole.values[counts > 1e-3], counts[counts > 1e-3] / counts.sum())
    # A longest time that comes up again and again is no accident of the sample.
    return whole, rest if 0 < rest.values.max(initial=0.0) < whole.values[-1] else None


def dependences(job: Job) -> Iterator[Dependence]:
    network, watched = job.network, np.flatnonzero(job.watched).tolist()
    if not network.features <= RIGHT_FOR:
        return
    pairs = {index: pair for index in watched if (pair := _with_and_without(network.nodes[index].service))}
    if not pairs:
        return
    rates, fed = most_loads(network) * network.service_rates * network.servers, network.routing.sum(axis=0)

    def rarity(index: int, times: Times | None) -> float:
        node = network.nodes[index]
        spread = node.arrival.squared_variation if node.arrival and not fed[index] else 1.0
        return _rarity(job, index, float(rates[index]), spread, times)

    rarities = {index: rarity(index, pairs[index][0] if index in pairs else None) for index in watched}
    for index, (_, rest) in pairs.items():
        if rest and math.isfinite(least := min(rarities.values())):
            without = min((rarities | {index: rarity(index, rest)}).values())
            yield Dependence(network.names[index], max(without - least, 0) / math.log(10))


def _rarity(job: Job, index: int, rate: float, spread: float, times: Times | None) -> float:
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
    slack = 1 / rate - (node.service.mean_time if times is None else np.dot(*times)) / node.servers
    slope = (growth(theta) - growth(theta * (1 - _STEP))) / (theta * _STEP)
    scarcity = math.log(slope / slack) if slack > 0 and 0 < slope < math.inf else 0.0
    if room is not None:
        queued = max(scarcity - arrival(-theta) * (room - node.servers + 1), 0.0)
        return queued if room > node.servers else 0.0
    time = job.event.time or 0.0
    late = 0 if times is None or job.event.part == "wait" else times.shares[times.values > time].sum()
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


def _of_times(times: Times) -> Cumulant:
    values, bulk = times.values, max(len(times.values) - _KEPT, 0)
    starts = np.unique(np.r_[np.linspace(0, bulk, _KEPT).astype(int), bulk : len(values)])
    shares, longest = np.add.reduceat(times.shares, starts), float(values[-1])
    means = np.minimum(np.add.reduceat(values * times.shares, starts) / shares, longest)
    return lambda theta: theta * longest + math.log(shares @ np.exp(theta * (means - longest)))
