"""All the schedules of a job as one series of steps, in each of which nothing changes."""

import math
from typing import NamedTuple, Self

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.model.distributions import Exponential
from distrare.model.event import Event
from distrare.model.job import Job
from distrare.model.memo import once_per_question
from distrare.model.node import ClassKeys, Node
from distrare.model.schedule import Schedule

_SAME_TIME = 1e-12
"""Of the whole span. Two changes that are closer are one, since a sum of periods is rounded."""


class Calendar(NamedTuple):
    """Arrays have a row for each step."""

    starts: Floats
    end: float
    """The period if it `repeats`. Otherwise it is the event's time, and the last step goes on beyond it."""
    repeats: bool
    weights: Floats
    """How much each step counts in the answer. It is 0 outside a window."""
    sources: Ints
    """The lanes whose arrivals follow a schedule..."""
    factors: Floats
    """...and their rates, over the mean rates that their laws have."""
    pools: Ints
    """The nodes whose servers follow a schedule..."""
    servers: Ints
    """...and how many they have."""

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.diff(self.starts, append=self.end))

    def taking(self, steps: Ints, starts: Floats) -> Self:
        """With the values of those steps, from those times."""
        return self._replace(
            starts=starts,
            weights=self.weights[steps],
            factors=self.factors[steps],
            servers=self.servers[steps],
        )

    def divided(self, parts: int) -> Self:
        """With its steps cut evenly, so that none is much longer than that part of the whole."""
        pieces = np.maximum(np.round(self.lengths * parts / (self.end or 1.0)), 1).astype(np.int64)
        steps = np.repeat(np.arange(len(pieces)), pieces)
        places = np.arange(len(steps)) - (np.cumsum(pieces) - pieces)[steps]
        return self.taking(steps, self.starts[steps] + places * (self.lengths / pieces)[steps])


def schedules_of(job: Job) -> list[Schedule]:
    """Those of its nodes, and that of the weights which its event gives to time."""
    found = [each for node in job.network.nodes for each in node.schedules.values()]
    period, window = job.network.longest_period, job.event.window
    if job.event.weights:
        return [*found, job.event.weights]
    if window and period:
        edges = {window[1] % period: 0.0, window[0] % period: 1.0}
        times = tuple(sorted(edges))
        return [*found, Schedule(at=times, values=tuple(map(edges.__getitem__, times)), period=period)]
    return found


def is_scheduled(job: Job) -> bool:
    return bool(job.event.weights or job.network.features & {"arrival_schedule", "server_schedule"})


def period_of(job: Job) -> float | None:
    """The longest, if every schedule has one."""
    periods = [each.period or math.inf for each in schedules_of(job)]
    return max(periods) if periods and max(periods) < math.inf else None


def merged_calendar(job: Job, end: float, repeats: bool) -> Calendar:
    lanes, schedules = job.network.lanes, schedules_of(job)
    times = np.unique(np.concatenate([np.zeros(1), *(each.changes_before(end) for each in schedules)]))
    times = times[(times < end * (1 - _SAME_TIME)) | (times == 0)]
    starts = times[np.diff(times, prepend=-math.inf) > _SAME_TIME * end]
    middles = starts + np.diff(starts, append=end) / 2
    rates = {n: node.arrival_schedule for n, node in enumerate(lanes.nodes) if node.arrival_schedule}
    pools = {n: node.server_schedule for n, node in enumerate(job.network.nodes) if node.server_schedule}
    weighted = bool(job.event.weights or job.event.window)
    return Calendar(
        starts,
        end,
        repeats,
        schedules[-1].values_at(middles) if weighted else np.ones(len(starts)),
        np.array(list(rates), dtype=np.int64),
        _columns([each.values_at(middles) / each.mean for each in rates.values()], len(starts)),
        np.array(list(pools), dtype=np.int64),
        _columns([each.values_at(middles) for each in pools.values()], len(starts)).astype(np.int64),
    )


def _columns(columns: list[Floats], rows: int) -> Floats:
    return np.ascontiguousarray(np.array(columns, dtype=np.float64).reshape(-1, rows).T)


@once_per_question
def calendar_of(job: Job) -> Calendar:
    period = period_of(job)
    return merged_calendar(job, period or job.event.time or 0.0, period is not None)


def _by_lane(job: Job, changes: dict[int, dict[str, object]], by_node: dict[int, dict[str, object]]) -> Job:
    """With those keys in place of the arrivals of some lanes, and of the servers of some nodes."""
    classes, nodes = job.network.classes, list[Node]()
    for number, node in enumerate(job.network.nodes):
        by_class = dict(node.by_class)
        for lane, name in enumerate(classes, number * len(classes)):
            if lane in changes:
                keys = by_class.get(name, ClassKeys())
                without = keys.without + ("arrival",) * (changes[lane]["arrival"] is None)
                by_class[name] = keys.model_copy(update=changes[lane] | {"without": without})
        own = changes.get(number, {}) if not classes else {"by_class": by_class, "arrival_schedule": None}
        nodes.append(node.model_copy(update=own | by_node.get(number, {})))
    return job.model_copy(update={"network": job.network.model_copy(update={"nodes": tuple(nodes)})})


def frozen(job: Job, calendar: Calendar, step: int) -> Job:
    """The long run of the network with the values of that step for ever, and at least one server."""
    rates = [job.network.lanes.nodes[lane].arrival for lane in calendar.sources]
    arrivals: dict[int, dict[str, object]] = {
        lane: {"arrival": Exponential(rate=factor / law.mean_time) if law and factor else None}
        | {"arrival_schedule": None}
        for lane, law, factor in zip(
            calendar.sources.tolist(), rates, calendar.factors[step].tolist(), strict=True
        )
    }
    servers: dict[int, dict[str, object]] = {
        node: {"servers": max(count, 1), "server_schedule": None}
        for node, count in zip(calendar.pools.tolist(), calendar.servers[step].tolist(), strict=True)
    }
    return _by_lane(job, arrivals, servers).model_copy(update={"event": Event(kind="tail", level=1)})


def with_calendar(job: Job, calendar: Calendar) -> Job:
    """The job whose schedules and weights are those of that calendar."""
    period = calendar.end if calendar.repeats else None

    def schedule(values: Floats) -> Schedule:
        return Schedule(at=calendar.starts.tolist(), values=values.tolist(), period=period)

    arrivals: dict[int, dict[str, object]] = {}
    for lane, factors in zip(calendar.sources.tolist(), calendar.factors.T, strict=True):
        law = job.network.lanes.nodes[lane].arrival
        rates = schedule(factors / law.mean_time) if law and factors.any() else None
        arrivals[lane] = {"arrival": rates and Exponential(rate=rates.mean), "arrival_schedule": rates}
    servers: dict[int, dict[str, object]] = {
        node: {"server_schedule": schedule(counts.astype(np.float64))}
        for node, counts in zip(calendar.pools.tolist(), calendar.servers.T, strict=True)
    }
    changes = {"weights": schedule(calendar.weights), "window": None, "steady": False}
    event = job.event.model_copy(update=changes | ({} if period else {"time": calendar.end}))
    return _by_lane(job, arrivals, servers).model_copy(update={"event": event})
