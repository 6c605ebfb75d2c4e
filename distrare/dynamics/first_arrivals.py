"""The moments at which a cycle may start, and the age of every source's clock at each.

An `overflow` cycle starts at an arrival, with every other clock fresh. But sources with fixed gaps and
offsets keep to a timetable. If one of them makes the arrival, it is any one of its arrivals in their common
period, and the others stand where the timetable has them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Deterministic
from distrare.model.job import Job

_MOST_ARRIVALS = 1000
"""Of one source, in the common period."""
_ROUNDING = 1e-9


class Start(NamedTuple):
    lane: int
    """Where the arrival comes, or -1 if the cycle starts without one."""
    chance: float
    ages: Floats
    """By lane. A source whose age is its whole gap is due at once."""


def _starts_at_an_arrival(job: Job) -> bool:
    return job.question.ends_when_empty and job.start_queues is None


def _timetable(job: Job) -> dict[int, Deterministic]:
    """By lane. Many copies of a source keep to none, since each starts at a random phase."""
    nodes = enumerate(job.network.lanes.nodes)
    fixed = {lane: n.arrival for lane, n in nodes if isinstance(n.arrival, Deterministic) and n.sources == 1}
    return fixed if any(law.offset is not None for law in fixed.values()) else {}


def _arrivals_in_period(gap: float, timetable: dict[int, Deterministic]) -> int | None:
    """None if the timetable does not repeat soon."""
    turns = np.outer(np.arange(1, _MOST_ARRIVALS + 1), [gap / law.value for law in timetable.values()])
    repeats = np.flatnonzero((np.abs(turns - turns.round()) < _ROUNDING * turns).all(axis=1))
    return int(repeats[0]) + 1 if len(repeats) else None


def lacks_a_period(job: Job) -> bool:
    """Whether the cycles start at only some of the phases that the timetable has."""
    timetable = _timetable(job) if _starts_at_an_arrival(job) else {}
    return any(_arrivals_in_period(law.value, timetable) is None for law in timetable.values())


def _on_timetable(lane: int, timetable: dict[int, Deterministic], fresh: Floats) -> Iterator[Floats]:
    """Of the arrivals that fall together, those at later lanes are still to come."""
    own = timetable[lane]
    for number in range(_arrivals_in_period(own.value, timetable) or _MOST_ARRIVALS):
        ages, time = fresh.copy(), (own.offset or 0.0) + number * own.value
        for other, law in timetable.items():
            age = (time - (law.offset or 0.0)) % law.value
            together = min(age, law.value - age) < 1e-12 * max(abs(time), law.value)
            ages[other] = law.value * (other > lane) if together else age
        yield ages


def at_time_0(job: Job) -> Start:
    ages = [node.arrival.age_at(0.0) if node.arrival else 0.0 for node in job.network.lanes.nodes]
    return Start(-1, 1.0, np.array(ages))


def starts_of(job: Job) -> list[Start]:
    if not _starts_at_an_arrival(job):
        return [at_time_0(job)]
    nodes, fresh = job.network.lanes.nodes, at_time_0(job).ages
    rates = {lane: node.sources / node.arrival.mean_time for lane, node in enumerate(nodes) if node.arrival}
    timetable, total, starts = _timetable(job), math.fsum(rates.values()), []
    for lane, rate in rates.items():
        moments = list(_on_timetable(lane, timetable, fresh)) if lane in timetable else [fresh]
        starts += [Start(lane, rate / total / len(moments), ages) for ages in moments]
    return starts
