"""From a job's calendar to the arrays of `shifts`."""

import math

import numpy as np

from distrare.arrays import unshared
from distrare.dynamics.engine.arrays import SOURCE, Net
from distrare.dynamics.engine.shifts import PLACE, Shifts
from distrare.dynamics.profile_bins import bins_of_steps, fine_calendar
from distrare.model.job import Job


def shifts_of(job: Job, net: Net) -> Shifts:
    calendar, place = fine_calendar(job), np.zeros(1, PLACE)
    sources = SOURCE * len(net.lanes) + calendar.sources
    jumps = np.array([np.argmax(net.jumps["stream"] == each) for each in sources], dtype=np.int64)
    lengths, bins = calendar.lengths, bins_of_steps(calendar)
    lengths[-1] = lengths[-1] if calendar.repeats else math.inf
    place["reward"], place["cost"], place["repeats"] = (
        job.question.reward,
        job.question.cost,
        calendar.repeats,
    )
    rates, by_bin = calendar.factors * net.jumps["rate"][jumps], np.zeros(bins[-1] + 1)
    return Shifts(
        lengths, calendar.weights, bins, rates, calendar.servers, jumps, calendar.pools, place, *[by_bin] * 3
    )


def with_tallies(shifts: Shifts, column: int) -> Shifts:
    """With working memory of its own. A stored state has its part at that column."""
    place, size = unshared(1, PLACE), len(shifts.pending)
    place[:] = shifts.place
    place["column"] = column
    return shifts._replace(place=place, pending=unshared(size), rewards=unshared(size), costs=unshared(size))


def own_net(net: Net) -> Net:
    """A copy of what a change of step writes into."""
    stations, jumps = (
        unshared(len(net.stations), net.stations.dtype),
        unshared(len(net.jumps), net.jumps.dtype),
    )
    stations[:], jumps[:] = net.stations, net.jumps
    return net._replace(stations=stations, jumps=jumps)
