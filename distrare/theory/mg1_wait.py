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

_LAST_HAZARD = 512.0
_EDGES = np.concatenate([np.geomspace(1e-20, 1, 160, endpoint=False), np.linspace(1, _LAST_HAZARD, 1023)])
"""Of the panels of the quadrature, in the cumulative hazard. The points of the grid are edges too."""
_TABLE = np.geomspace(1e-20, _LAST_HAZARD, 8000)


class Service(NamedTuple):
    """A law at the points of a grid."""

    over: Floats
    """P(S > x)"""
    excess: Floats
    """E[max(S - x, 0)]"""
    last_square: float
    """Half the mean square of that, at the last point."""


def is_tabulated(law: Distribution) -> bool:
    """Whether times beyond the last hazard have no share in the mean."""
    if law.atoms() is not None:
        return True
    return float(law.time_at(_EDGES[-1:])[0]) * math.exp(-_LAST_HAZARD) < 1e-18 * law.mean_time


def _points(law: Distribution, grid: Floats) -> tuple[Floats, Floats]:
    """Times and their probabilities. No panel crosses a point of the grid."""
    if (atoms := law.atoms()) is not None:
        return np.array(atoms), np.full(len(atoms), 1 / len(atoms))
    table = law.time_at(_TABLE)
    aims = inside = grid[(grid > table[0]) & (grid < table[-1])]
    for _ in range(3):
        hazards = np.interp(aims, table, _TABLE)
        aims = aims + (inside - law.time_at(hazards))
    edges = np.union1d(_EDGES, hazards)
    points, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(edges)[:, None] / 2
    hazards = edges[:-1, None] + halves * (1 + points)
    return law.time_at(hazards.ravel()), (halves * weights * np.exp(-hazards)).ravel()


def from_the_top(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1])[::-1]


def service_on(law: Distribution, grid: Floats) -> Service:
    times, chances = _points(law, grid)
    cells = np.searchsorted(grid, times) - 1
    past, chances, cells = (times - grid[cells])[cells >= 0], chances[cells >= 0], cells[cells >= 0]
    over = from_the_top(np.bincount(cells, chances, len(grid)).astype(np.float64))
    areas = np.bincount(cells, chances * past, len(grid)) + np.append(over[1:] * np.diff(grid), 0.0)
    beyond = cells == len(grid) - 1
    return Service(over, from_the_top(areas), float((chances * past * past)[beyond].sum()) / 2)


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


def wait_bounds(rate: float, service: Service, step: float) -> tuple[Floats, Floats]:
    """Under and over P(W > x), at each point of the grid but the last."""
    chords = rate * service.excess
    tangents = chords[1:] + rate * step * service.over[1:]
    # What the tangents lack at 0 is heights of 0, which only lengthen the sum.
    lower = _renewed(tangents / (1 - chords[0] + tangents[0]))
    lower[0] = chords[0]
    return lower, _renewed(chords[:-1])
