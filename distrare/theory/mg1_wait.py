"""The wait in M/G/1, between two bounds on a grid, for any law of service.

It is a geometric sum of ladder heights (Pollaczek and Khinchine), whose tail load * P(height > x) is the
convex function rate * E[max(S - x, 0)]. Chords lie over that and tangents under it, so they give larger and
smaller heights, whose densities are flat in each cell. For such heights the renewal equation is solved
exactly at the points of the grid. The bounds close as the square of its step.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution
from distrare.theory import quadrature
from distrare.theory.quadrature import LAST_HAZARD

_EDGES = np.concatenate([np.geomspace(1e-20, 1, 160, endpoint=False), np.linspace(1, LAST_HAZARD, 1023)])
"""Of the panels of the quadrature, in the cumulative hazard. The points of the grid are edges too."""
_CORRECTIONS, _CLOSE = 12, 1e-13
"""The most steps toward the hazard of a point of the grid, and how near to it or to its time is enough."""
_HEAVY, _MARGIN = 1e18, 40.0
"""In means: a last time that is so long can bear on an answer of 1e-190. And the hazard to keep from it."""


class ServiceLaw(NamedTuple):
    """A law at the points of a grid."""

    over: Floats
    """P(S > x)"""
    excess: Floats
    """E[max(S - x, 0)]"""
    last_square: float
    """Half the mean square of that, at the last point."""
    doubt: float
    """The relative error of the quadrature."""


def _hazards_at(law: Distribution, times: Floats, table: Floats) -> tuple[Floats, float]:
    """For the times that lie within a table of hazards, and the most by which any of them is off."""
    known = np.maximum.accumulate(law.time_at(table))
    times = times[(times > known[0]) & (times < known[-1])]
    if len(law.corners()):  # The steps below would swing to and fro across a leap.
        return law.hazard_at(times).clip(table[0], table[-1]), 0.0
    aims, hazards = times.copy(), np.interp(times, known, table)
    rough, changes = np.arange(len(times)), np.zeros(0)
    for _ in range(_CORRECTIONS):
        misses = times[rough] - law.time_at(hazards[rough])
        aims[rough] += misses
        changes = np.interp(aims[rough], known, table) - hazards[rough]
        hazards[rough] += changes
        off = (np.abs(misses) > _CLOSE * times[rough]) & (np.abs(changes) > _CLOSE * (1 + hazards[rough]))
        rough, changes = rough[off], changes[off]
    return hazards, float(np.abs(changes).max(initial=0.0))


def points_on(law: Distribution, grid: Floats, tie: float) -> tuple[Floats, Floats, float]:
    """Times, their probabilities, and the relative error of those. No panel crosses a point of the grid."""
    if law.atoms() is not None:
        times, chances = law.masses()
        under = grid[np.searchsorted(grid, times, side="right") - 1]
        return np.where(times - under <= tie, under, times), chances, 0.0
    table = quadrature.divided(quadrature.smoothed(law, _EDGES, 1e-3 * law.mean_time), 6)
    hazards, error = _hazards_at(law, grid, table)
    times, logs = quadrature.points_between(law, np.union1d(table[::3], hazards), 4)
    # A heavy tail has a share in the mean far out, so its last time must lie well beyond the grid.
    far = quadrature.far_mean(law)
    if far > _HEAVY * law.mean_time and law.time_at(np.array([LAST_HAZARD - _MARGIN]))[0] < grid[-1]:
        error = math.inf
    return np.append(times, far), np.exp(np.append(logs, -LAST_HAZARD)), error


def from_the_top(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1])[::-1]


def service_on(law: Distribution, grid: Floats, tie: float) -> ServiceLaw:
    """A discrete time that is over a point of the grid by no more than `tie` counts as equal to it."""
    times, chances, error = points_on(law, grid, tie)
    doubt = error + quadrature.blur(law, float(chances @ times))
    far_variance = 0.0
    if power := law.tail_power:
        far_variance = chances[-1] * times[-1] * times[-1] / (power * (power - 2)) if power > 2 else math.inf
    cells = np.searchsorted(grid, times) - 1
    past, chances, cells = (times - grid[cells])[cells >= 0], chances[cells >= 0], cells[cells >= 0]
    over = from_the_top(np.bincount(cells, chances, len(grid)).astype(np.float64))
    areas = np.bincount(cells, chances * past, len(grid)) + np.append(over[1:] * np.diff(grid), 0.0)
    beyond = cells == len(grid) - 1
    last_square = float((chances * past * past)[beyond].sum() + far_variance) / 2
    return ServiceLaw(over, from_the_top(areas), last_square, doubt)


def convolved(first: Floats, second: Floats) -> Floats:
    """As long as the longer. Term by term, since a transform would lose the small entries."""
    size = max(len(first), len(second))
    first, second = (each[: np.flatnonzero(each).max(initial=0) + 1] for each in (first, second))
    if len(first) + len(second) < size + 1024:
        return np.append(np.convolve(first, second), np.zeros(size))[:size]
    half = size // 2
    total = convolved(np.append(first[:half], np.zeros(size))[:size], second[:half])
    for early, late in ((first, second), (second, first)):
        if len(late) > half:
            total[half:] += convolved(
                np.append(late[half:], np.zeros(size))[: size - half], early[: size - half]
            )
    return total


def sum_tail(whole: float, first: Floats, second: Floats) -> Floats:
    """Of a time on the grid's points, whose probabilities add up to `whole`, plus any other."""
    size = min(len(first), len(second))
    return first[:size] + convolved(-np.diff(first[:size], prepend=whole), second[:size])


def finer(cells: int, excess: float, most: int) -> int:
    """The cells of the next grid, after one whose error was `excess` times too large. 0 if there is none."""
    return min(cells * 2 ** math.ceil(math.log2(excess)), most) if 1 < excess < math.inf else 0


def _renewed(heights: Floats) -> Floats:
    """P(W > x) at the points, given load * P(height > x) there and a straight line between them.

    With p(z) the cells' masses and d = (1 - z) p, the whole cells in W are a geometric sum with the terms
    q = (1 - exp(-d)) / (1 - z), whose tails are those of p and p^2 (1/2 - d/6 + d^2/24 - ...).
    """
    masses = -np.diff(heights)
    steps, size = np.diff(masses, prepend=0.0), len(masses)
    norm = float(np.abs(steps).sum())
    terms = next(count for count in range(1, 40) if norm**count < 1e-13 * math.factorial(count + 2))
    square = convolved(masses, masses)
    series = square / math.factorial(terms + 1)
    for count in range(terms, 1, -1):
        series = square / math.factorial(count) - convolved(steps, series)
    tails, jumps = heights[1:] + series, masses - np.diff(series, prepend=0.0)
    backward, reach = jumps[::-1].copy(), int(np.flatnonzero(jumps).max(initial=0))
    for cell in range(size):
        back = min(cell, reach)
        tails[cell] += tails[cell - back : cell] @ backward[size - 1 - back : size - 1]
        tails[cell] /= 1 - jumps[0]
    return np.append(heights[0], tails)


def wait_bounds(rate: float, service: ServiceLaw, step: float) -> tuple[Floats, Floats]:
    """Under and over P(W > x), at each point of the grid but the last."""
    chords = rate * service.excess
    tangents = chords[1:] + rate * step * service.over[1:]
    # What the tangents lack at 0 is heights of 0, which only lengthen the sum.
    lower = _renewed(tangents / (1 - chords[0] + tangents[0]))
    lower[0] = chords[0]
    return lower, _renewed(chords[:-1])
