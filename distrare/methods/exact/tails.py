"""Guesses at how rare each long queue is, and the event. A poor one costs a round, not accuracy."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.schedules import step_loads
from distrare.methods.exact.callers import called_by, likely_loads
from distrare.methods.exact.tagging import is_tagged
from distrare.model.calendar import calendar_of, is_scheduled
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.model.lanes import fullest, reached
from distrare.model.node import UNLIMITED, Node
from distrare.theory.decomposition import phases_of, tail_slope, wait_slope

_LEAST_DEMAND = 1e-3
_LEAST_SLOPE = 1e-5
_OVERLOADED = 0.97
"""The load that stands in for a guess of 1 or more, where nothing else would bound the queue."""


def paces(law: Distribution) -> Floats:
    """The rate at which each phase is left."""
    silent, firing, _ = phases_of(law)
    return np.asarray((silent + firing).sum(axis=1))


def stays_of(job: Job) -> list[list[Node]]:
    """Each node, as each class that stays there finds it."""
    lanes = job.network.lanes
    there = reached(lanes.links, lanes.visited | (job.start_lanes > 0)) & (lanes.means > 0)
    return [
        [lanes.nodes[lane] for lane in np.flatnonzero(there & (lanes.node_of == number))]
        for number in range(len(job.network.nodes))
    ]


class QueueLaw(NamedTuple):
    """One queue's law, as that of a birth and death chain."""

    demand: float
    """The servers that its customers would keep busy."""
    servers: int
    giving_up: float
    """The rate at which one who waits does, over that of a service."""
    steepness: float
    """The factor on the logarithms, which is under 1 for bursts and batches, and over 1 for even times."""

    @property
    def mode(self) -> int:
        """Its likeliest length, if it had no capacity."""
        excess = self.demand - self.servers
        if excess < 0:
            return int(self.demand)
        return int(min(self.servers + excess / self.giving_up, UNLIMITED)) if self.giving_up else UNLIMITED

    @property
    def slope(self) -> float:
        """How fast the log of its tail falls beyond the servers, if nobody gives up."""
        return max(self.steepness * math.log(self.servers / self.demand), _LEAST_SLOPE)

    def _log_odds(self, length: int) -> float:
        """Those of an empty node against that length."""
        waiting = max(length - self.servers, 0)
        serving = math.lgamma(length - waiting + 1) - (length - waiting) * math.log(self.demand)
        in_line = waiting * math.log(self.servers / self.demand)
        if self.giving_up:
            ratio = self.servers / self.giving_up
            in_line += math.lgamma(ratio + waiting + 1) - math.lgamma(ratio + 1) - waiting * math.log(ratio)
        return min(self.steepness, 1) * serving + self.steepness * in_line

    def rarity(self, length: int) -> float:
        """Minus the log of the probability of that length."""
        return self._log_odds(max(length, self.mode)) - self._log_odds(self.mode)

    def length(self, rarity: float) -> int:
        """The least that is so rare."""
        return bisect.bisect_left(range(UNLIMITED), rarity, lo=self.mode, key=self.rarity)


def _lumpiness(job: Job, number: int) -> float:
    """The size of the batch in which a customer comes to that node, on average."""
    lanes = job.network.lanes
    batches = [lanes.nodes[lane].batch for lane in np.flatnonzero(lanes.node_of == number)]
    sizes = [pair for batch in batches if batch for pair in batch.chances.items()] or [(1, 1.0)]
    return sum(size**2 * share for size, share in sizes) / sum(size * share for size, share in sizes)


def tails_of(job: Job) -> list[QueueLaw]:
    network, lanes, tails = job.network, job.network.lanes, []
    flows = lanes.likely_flows
    demands = np.maximum(likely_loads(job) * network.servers, _LEAST_DEMAND)
    if is_scheduled(job):
        peaks = np.nan_to_num(step_loads(job, calendar_of(job)), posinf=1.0).max(axis=0)
        demands = np.maximum(demands, peaks * network.servers)
    for number, (node, views) in enumerate(zip(network.nodes, stays_of(job), strict=True)):
        demand, servers = float(demands[number]), node.servers
        mean = max((view.own_time for view in views), default=0.0)
        if node.calls and node.holds_server:
            mean = float(lanes.means[lanes.node_of == number].max())
        giving_up = min(
            (mean / view.patience.mean_time if view.patience else 0.0 for view in views), default=0
        )
        if node.admit and not node.capacity:
            demand = max(demand * node.admit[-1][1], _LEAST_DEMAND)
        steepness = 2 / (1 + _lumpiness(job, number))
        if demand > servers * (1 - _LEAST_SLOPE):
            demand = demand if giving_up or node.capacity else _OVERLOADED * servers
        elif network.is_plain and demand > _LEAST_DEMAND:
            # Bursts may be smoothed on their way to a later node. If they are not, its cut is moved out.
            steepness = tail_slope(network, flows, number, far=False) / math.log(servers / demand)
        tails.append(QueueLaw(demand, servers, giving_up, steepness))
    return tails


def delay_slopes(job: Job, tails: list[QueueLaw]) -> Floats:
    """At each node of a plain network, how fast the log of a delay's tail falls with time."""
    nodes = job.network.nodes
    slopes = np.array([wait_slope(node, tail.slope) for node, tail in zip(nodes, tails, strict=True)])
    if job.event.part == "wait":
        return slopes
    return np.asarray(np.minimum(slopes, [paces(node.service).min() for node in nodes]))


def rarity_of(job: Job, tails: list[QueueLaw]) -> float:
    """Minus the log of the answer."""
    network, question, time = job.network, job.question, job.event.time or 0.0
    if question.follows_customers and network.is_plain and not question.counts_failures:
        waits = np.array([tail.rarity(tail.servers) for tail in tails]) * (job.event.part == "wait")
        return float((waits + delay_slopes(job, tails) * time)[job.watched].min())
    found, watched = [], job.watched
    if network.lanes.sites:
        # A caller stays for as long as its attempts do, and fails with them.
        watched = watched | called_by(job)[watched].any(axis=0)
    for number, (tail, views) in enumerate(zip(tails, stays_of(job), strict=True)):
        if views and watched[number]:
            capacity = int(fullest(network.lanes)[number * network.lanes.classes])
            only_losses = question.counts_failures and not (is_tagged(job) or any(v.patience for v in views))
            if only_losses and capacity == UNLIMITED:
                continue
            if question.counts_losses and not job.watched[number]:
                capacity = int(fullest(network.lanes)[job.watched_lanes].min())
            length = job.event.level or (capacity if question.counts_losses or only_losses else tail.servers)
            if is_tagged(job) and not tail.giving_up * question.counts_failures:
                length += int(time * min(tail.demand, tail.servers) * network.service_rates[number])
            found.append(tail.rarity(min(length, capacity)))
            if is_tagged(job) and network.lanes.sites and job.event.part != "wait":
                found += [time / view.own_time for view in views if view.own_time]
    return min(found, default=0.0)
