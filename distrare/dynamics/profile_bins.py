"""How finely a period is looked at: by the profile that shows the answer through it, and by splitting."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.schedules import log_bearings, memories, step_demands, step_events, step_servers
from distrare.model.calendar import Calendar, calendar_of
from distrare.model.job import Job
from distrare.model.memo import once_per_question

_PARTS = (144, 48, 24, 12)
"""Of a period, as many as are cheap. The first are ten minutes of a day."""
_EVENTS_PER_PART = 8
"""The end of a part costs as much as an event."""
MOST_BINS = 1008
"""A week in steps of ten minutes. Where there are more steps, neighbours share a bin."""
PHASES = 48
"""The parts of a period that the importance function tells apart."""
_EVEN_PHASES = 12
"""So many are kept for the times between the changes."""
_AROUND = (-0.5, 0.5, -0.125, -1.0, -0.25, 0.125, 1.0, -2.0)
"""Memories after a change, the most needed first."""
_LEAST_CHANGE = 0.25
"""In standard deviations of a count."""
_LOG_FAR = -20.0
_SAME_TIME = 1e-12


class ProfileBins(NamedTuple):
    edges: Floats
    firsts: Ints
    """The first bin of each stretch."""

    def by_stretch(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.firsts)

    def both(self, values: Floats) -> Floats:
        """The values by bin, and then by stretch."""
        return np.append(values, self.by_stretch(values))


def _parts(job: Job) -> int:
    events = step_events(job, calendar_of(job)).sum()
    return next((each for each in _PARTS if each * _EVENTS_PER_PART <= events), _PARTS[-1])


def _largest_changes(job: Job) -> Ints:
    """The steps that begin with those that bear on the answer, as many as can have a phase of their own."""
    calendar = calendar_of(job)
    demands, servers = step_demands(job, calendar), step_servers(job, calendar)
    # A count of about the demand varies by its root.
    roots = (np.sqrt(each) - np.sqrt(np.roll(each, 1, axis=0)) for each in (demands, servers))
    now, before = calendar.weights > 0, np.roll(calendar.weights, 1) > 0
    sizes = 2 * np.abs(list(roots)).sum(axis=0).max(axis=1) * now + 10 * (now != before)
    sizes[0] *= calendar.repeats
    return np.argsort(-sizes, kind="stable")[: min((sizes > _LEAST_CHANGE).sum(), PHASES - _EVEN_PHASES)]


def _telling_times(job: Job) -> Floats:
    """The largest changes, and as many times around each as there are phases to spare.

    The risk at a change builds up, and fades, within the network's memory.
    """
    calendar, changes = calendar_of(job), _largest_changes(job)
    part, times = calendar.end / _parts(job), [calendar.starts[changes]]
    with np.errstate(divide="ignore", invalid="ignore"):
        spans = part * 2.0 ** np.round(np.log2(memories(job, calendar) / part))
    for share in _AROUND[: (PHASES - _EVEN_PHASES) // max(len(changes), 1) - 1]:
        offsets, room = (each[changes - (share < 0)] for each in (share * spans, calendar.lengths))
        times.append((times[0] + offsets)[abs(offsets) < room / 2] % calendar.end)
    return np.concatenate(times)


@once_per_question
def fine_calendar(job: Job) -> Calendar:
    """The job's own, with its long steps divided."""
    even = calendar_of(job).divided(_parts(job))
    starts = np.union1d(even.starts, _telling_times(job))
    starts = starts[np.diff(starts, prepend=-math.inf) > _SAME_TIME * even.end]
    return even.taking(np.searchsorted(even.starts, starts + _SAME_TIME * even.end, side="right") - 1, starts)


def bins_of_steps(calendar: Calendar) -> Ints:
    steps = len(calendar.starts)
    return np.arange(steps) // -(-steps // MOST_BINS)


def by_bin(calendar: Calendar, values: Floats) -> Floats:
    """The sums of values that are by step."""
    return np.asarray(np.bincount(bins_of_steps(calendar), values), dtype=np.float64)


def bins_between(fine: Calendar, changes: Floats) -> ProfileBins:
    starts = fine.starts[np.diff(bins_of_steps(fine), prepend=-1) > 0]
    firsts = np.searchsorted(starts, changes + _SAME_TIME * fine.end, side="right") - 1
    return ProfileBins(np.append(starts, fine.end), np.unique(firsts))


@once_per_question
def profile_bins(job: Job) -> ProfileBins:
    return bins_between(fine_calendar(job), calendar_of(job).starts)


def phases_of_steps(job: Job) -> Ints:
    """By step of the fine calendar. Each of the telling times begins a new phase."""
    fine = fine_calendar(job)
    events, marked = (
        step_events(job, fine) * (log_bearings(job, fine) > _LOG_FAR),
        np.arange(len(fine.starts)) == 0,
    )
    marked[np.searchsorted(fine.starts, _telling_times(job), side="right") - 1] = True
    before, spare = (np.cumsum(events) - events) / (events.sum() + 1), PHASES - int(marked.sum())
    return np.asarray(np.cumsum(marked | (np.diff((before * spare).astype(np.int64), prepend=0) > 0)) - 1)


@once_per_question
def lap_events(job: Job) -> float:
    """About how many there are in one period, or before the horizon."""
    return float(step_events(job, fine_calendar(job)).sum())
