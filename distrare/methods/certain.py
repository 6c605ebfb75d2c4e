"""Jobs whose answer needs no method: the event is certain, or impossible."""

import math

import numpy as np

from distrare.errors import InputError
from distrare.estimation.answer import Answer
from distrare.loop import Progress
from distrare.model import features
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED
from distrare.model.units import time_words
from distrare.records import record
from distrare.theory.bounds import always_late, impossible
from distrare.theory.ties import can_be_instant, latest_time, tie_between_events
from distrare.theory.timetables import is_clockwork

_RIGHT_FOR = features.EVENTS | features.FIRST_COME | {"delay", "within", "part"}
_COUNTING_IS_RIGHT_FOR = _RIGHT_FOR.union(
    features.FULL_NODES,
    features.IMPATIENCE,
    features.BULK_ARRIVALS,
    features.FAILURES,
    features.DISPATCH,
    features.CLASSES,
    features.POOLS,
    {"lifo", "round-robin"},
)


@record("certain")
class Certain:
    """A run that is over before it starts."""

    log_value: float
    reason: str

    def plan(self) -> None:
        return None

    def advance(self, statistics: object) -> "Certain":
        return self

    def progress(self) -> Progress:
        return Progress("exact", "solving")

    def answer(self) -> Answer:
        value = self.log_value
        return Answer("exact", "ok", value, 0.0, value, value, verdict=(self.reason,))

    def retarget(self, rel_error: float) -> "Certain":
        return self


def certain(job: Job) -> Certain | None:
    if not job.features <= _RIGHT_FOR:
        return _by_counting(job) if job.features <= _COUNTING_IS_RIGHT_FOR else None
    event, start = job.event, job.start_queues
    if job.question.ends_when_empty and event.level is not None:
        first = (
            start[job.watched].sum()
            if start is not None
            else job.watched[job.network.arrival_rates > 0].all()
        )
        if first >= event.level:
            return Certain(0.0, "The count is at the level when the cycle starts.")
    if job.question.ends_on_time:
        if start is not None and start[job.watched].sum() >= job.question.distance:
            return Certain(0.0, "The count is at the level from the start.")
        if _has_no_time(job):
            return Certain(-math.inf, "The count starts under the level, and is given no time to rise.")
    if reason := always_late(job):
        return Certain(0.0, reason)
    reason = _impossible(job)
    return _never(job, reason) if reason else None


def _has_no_time(job: Job) -> bool:
    """Whether the horizon is 0, and nobody can come or move on in a time of 0."""
    if job.event.time:
        return False
    tie, peopled = tie_between_events(job), job.start_lanes.any()
    return not any(
        can_be_instant(law, tie) and (peopled or key.endswith("arrival"))
        for node in job.network.nodes
        for key, law in node.laws.items()
    )


def _never(job: Job, reason: str) -> Certain:
    if job.question.inverted:
        raise InputError(f"event.level: the mean time is infinite, so lower the level. {reason}")
    return Certain(-math.inf, reason)


def _by_counting(job: Job) -> Certain | None:
    """What the customers at the start, the capacities and the patiences settle, whatever the other rules."""
    lanes, watched, start, question = job.network.lanes, job.watched_lanes, job.start_lanes, job.question
    fed, there = (
        reached(lanes.links, origins) & watched & (lanes.means > 0)
        for origins in (lanes.arrival_rates > 0, start > 0)
    )
    if level := job.event.level:
        if question.ends_at_level and start[watched].sum() >= level:
            if question.inverted:
                raise InputError(
                    "event.level: the population starts at the level already, so raise the level."
                )
            return Certain(0.0, "The count is at the level from the start.")
        capacities, open_ = job.network.capacities, lanes.by_node(fed) > 0
        stranded = min(
            start[reached(lanes.links.T, there)].sum(), capacities[(lanes.by_node(there) > 0) & ~open_].sum()
        )
        if (most := int(capacities[open_].sum() + stranded)) < level:
            return _never(job, f"The watched nodes can never hold more than {most} customers.")
        if question.ends_on_time and _has_no_time(job):
            return Certain(-math.inf, "The count starts under the level, and is given no time to rise.")
    if job.event.part == "wait" and len(stays := np.flatnonzero(fed | there)):
        longest = [
            node.patience.support[1] if node.patience else math.inf
            for node in (lanes.nodes[n] for n in stays)
        ]
        seated = lanes.where(
            lambda n: not n.uptime and (n.discipline == "sharing" or n.servers >= (n.capacity or UNLIMITED))
        )
        most_wait = float(np.where(seated[stays], 0.0, longest).sum())
        again = any(reached(lanes.links, lanes.links[lane])[lane] for lane in stays)
        if most_wait <= latest_time(job) and not (again and most_wait):
            return _never(
                job, f"Nobody who is served has waited over {time_words(most_wait, job.time_unit)}."
            )
    return None


def _impossible(job: Job) -> str | None:
    if job.question.follows_customers:
        return impossible(job)
    network, start = job.network, job.start_queues
    links = network.routing > 0
    fed = reached(links, network.arrival_rates > 0)
    seeded = fed if start is None else reached(links, fed | (start > 0))
    if job.question.counts_losses:
        if not any(
            node.capacity for node, open_ in zip(network.nodes, fed & job.watched, strict=True) if open_
        ):
            return "No customer ever reaches a watched node that has a capacity."
    else:
        capacities = network.capacities
        stranded = (
            0 if start is None else min(start[~fed].sum(), capacities[job.watched & seeded & ~fed].sum())
        )
        if (most := int(capacities[job.watched & fed].sum() + stranded)) < (job.event.level or 0):
            return f"The watched nodes can never hold more than {most} customers."
    if network.is_markovian:
        return None
    if (reason := impossible(job)) or not is_clockwork(network) or job.question.ends_on_time:
        return reason
    from distrare.dynamics.orbit import never_happens

    return (
        "Nothing is random, and the network repeats itself without the event." if never_happens(job) else None
    )
