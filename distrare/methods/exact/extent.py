"""Which states a job needs: where long queues are cut, and how the cuts move out."""

import functools
import math
from dataclasses import replace

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.methods.exact.callers import called_by, mere_callers, most_present, stormy
from distrare.methods.exact.forecast import Forecast
from distrare.methods.exact.tails import rarity_of, stays_of, tails_of
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.limits import MOST_DEPTH
from distrare.model.node import UNLIMITED, Node
from distrare.model.questions import Delay
from distrare.records import record
from distrare.theory.decomposition import phases_of
from distrare.theory.reduction import reduced


def smallest(asked: Job) -> Job:
    """The job that is solved in its place. Who fails depends on the same nodes as who is late."""
    if not asked.question.counts_failures:
        return reduced(asked)
    job = reduced(asked.model_copy(update={"event": asked.event.model_copy(update={"kind": Delay.kind})}))
    return job.model_copy(update={"event": asked.event.model_copy(update={"nodes": job.event.nodes})})


def _group(job: Job) -> Bools:
    lanes = job.network.lanes
    if job.question.ends_at_level:
        return np.asarray(lanes.by_node(job.watched_lanes) == lanes.classes)
    # A call adds to the sum of the queues, so at a cut on that sum every move might be barred.
    return np.asarray((job.network.capacities == UNLIMITED) & (not lanes.sites))


def _most(job: Job) -> Ints:
    """What each node can hold at all."""
    lanes = job.network.lanes
    fed = lanes.by_node(reached(lanes.links, lanes.arrival_rates > 0)) > 0
    most = np.minimum(
        job.network.capacities, np.where(fed | bool(lanes.sites), UNLIMITED, job.start_lanes.sum())
    )
    most *= np.array([bool(views) for views in stays_of(job)])
    if job.question.ends_at_level:
        most = np.where(_group(job), np.minimum(most, job.question.distance - 1), most)
    return most_present(job, most) if lanes.sites else np.asarray(most, dtype=np.int64)


def _with_callers(job: Job, cuts: Floats) -> Floats:
    """A caller's node also holds those whose attempts are queueing."""
    own, under = cuts * ~mere_callers(job), called_by(job)
    for _ in range(MOST_DEPTH):
        cuts = np.maximum(cuts, own + (under * cuts).max(axis=1))
    overloaded = stormy(job)
    return np.where((overloaded | under @ overloaded) & (_most(job) < UNLIMITED), UNLIMITED, cuts)


def _sparing_callers(job: Job, longest: Ints) -> Ints:
    """A node that holds only callers is bounded through what it calls, and needs no cut of its own."""
    if not job.network.lanes.sites:
        return longest
    mere = mere_callers(job)
    return np.where(mere, most_present(job, np.where(mere, _most(job), longest)), longest)


def _batch(node: Node) -> int:
    return max(node.batch.sizes) if node.batch else 1


def _most_arrivals(job: Job) -> float:
    """The mean number that come within the event's time, if every source keeps to its fastest phase."""
    rates = [
        float(phases_of(node.arrival).firing.sum(axis=1).max())
        * node.sources
        * _batch(node)
        * (max(node.arrival_schedule.values) / node.arrival_schedule.mean if node.arrival_schedule else 1.0)
        for node in job.network.lanes.nodes
        if node.arrival
    ]
    return min(sum(rates) * (job.event.time or 0.0), 1e18)


@record("exact-extent")
class Extent:
    """The queue lengths that are kept: each at most `longest`, and the group's sum at most `limit`.

    Where a path ends at the level, the group is the watched nodes. Otherwise it is the unbounded ones, or
    with calls none. A tagged customer is not counted.
    """

    asked: Job
    longest: Ints
    """By node of the reduced job."""
    limit: int

    @classmethod
    def first(cls, asked: Job, tolerance: float) -> "Extent":
        """Cuts each queue where it is guessed to be that much less likely than the event."""
        job = smallest(asked)
        tails, level, margin = tails_of(job), job.event.level or 0, 8 - math.log(tolerance)
        arrivals = _most_arrivals(job) if job.question.ends_on_time else 0.0
        rarity = rarity_of(job, tails) + margin + math.log1p(arrivals)
        cuts = np.array([tail.length(rarity) for tail in tails], dtype=np.float64)
        # A table may give a queue a second range of likely lengths, which no cut before its end would show.
        cuts += [node.last_table_count for node in job.network.nodes]
        if job.question.ends_on_time:
            # No queue outgrows the customers who come in that time.
            cuts = np.minimum(cuts, math.ceil(level + arrivals + math.sqrt(2 * margin * arrivals) + margin))
        if job.network.lanes.sites:
            cuts = _with_callers(job, cuts)
        batch = max(map(_batch, job.network.lanes.nodes))
        cuts = np.maximum(cuts + job.start_lanes.sum() + batch - 1, (level + batch) * job.watched)
        # A cut not far short of what the node can hold would save less than a second round costs.
        most, group = _most(job), _group(job)
        longest = _sparing_callers(job, np.where(most < 2 * cuts, most, cuts).astype(np.int64))
        if job.question.ends_at_level:
            return cls(asked, longest, min(level - 1, int(longest[group].sum())))
        modes = np.minimum([tail.mode for tail in tails], longest)[group]
        return cls(asked, longest, int(modes.sum() + (longest[group] - modes).max(initial=0)))

    @functools.cached_property
    def job(self) -> Job:
        return smallest(self.asked)

    @property
    def group(self) -> Bools:
        return _group(self.job)

    @functools.cached_property
    def forecast(self) -> Forecast:
        return Forecast(self.job, self.longest, self.group, self.limit)

    @property
    def hides_a_storm(self) -> bool:
        """Whether what lies past a cut may last too long for the allowance that the error makes for it."""
        job = self.job
        if not job.network.lanes.sites or job.question.ends_when_empty or job.question.ends_on_time:
            return False
        overloaded, cut = stormy(job), self.longest < _most(job)
        return bool((cut & (overloaded | called_by(job) @ overloaded)).any())

    def widened(self, factors: Floats) -> "Extent":
        """With each node's cut, and last the group's, moved out by these factors."""
        wanted, limit, group = np.ceil(self.longest * factors[:-1]), self.limit, self.group
        if not self.job.question.ends_at_level:
            # The longest queues of the group may meet its cut before their own.
            growth = (wanted - self.longest)[group].max(initial=0)
            limit = int(min(max(limit * factors[-1], limit + growth), UNLIMITED - 1))
            wanted[group & (self.longest == self.limit)] = limit
        longest = _sparing_callers(self.job, np.minimum(wanted, _most(self.job)).astype(np.int64))
        if self.job.question.ends_at_level and self.job.network.lanes.sites:
            limit = max(limit, min(self.job.question.distance - 1, int(longest[group].sum())))
        return replace(self, longest=longest, limit=limit)
