"""How many events of a Poisson process fall within a time of any law.

    P(N = k) = integral of exp(-rate t) (rate t)^k / k! over the law of t

The integral runs over the cumulative hazard by Gauss and Legendre's rule, in logarithms, so that the far
tail of a heavy law keeps its digits.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution

_GRID = np.geomspace(1e-20, 512, 3000)
"""Cumulative hazards, from which the panels are chosen."""
_ENTRIES = 2**21
"""Of one temporary array."""


class Counts(NamedTuple):
    """Logarithms, for k from 0 to the size asked for."""

    exactly: Floats
    over: Floats
    """P(N > k)"""
    excess: Floats
    """E[max(N - k, 0)]"""


def _times(law: Distribution, rate: float, size: int, order: int) -> tuple[Floats, Floats]:
    """Times and their log probabilities. A panel is narrow in the hazard, its logarithm and the count."""
    if (atoms := law.atoms()) is not None:
        times, repeats = np.unique(atoms, return_counts=True)
        return times, np.log(repeats / len(atoms))
    means = np.clip(rate * law.time_at(_GRID), 1e-3, 2 * size + 200)
    length = _GRID / 2 + np.log(_GRID) + np.maximum.accumulate(np.sqrt(means) + np.log(means))
    edges = np.interp(
        np.linspace(length[0], length[-1], math.ceil(length[-1] - length[0]) + 1), length, _GRID
    )
    points, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    hazards = edges[:-1, None] + halves * (1 + points)
    return law.time_at(hazards.ravel()), (np.log(halves * weights) - hazards).ravel()


def points_of(law: Distribution) -> int:
    """About how many times the integral takes."""
    return len(set(atoms)) if (atoms := law.atoms()) is not None else 4000


def _from_the_top(logs: Floats, beyond: float) -> Floats:
    return np.asarray(np.logaddexp.accumulate(np.append(logs, beyond)[::-1])[::-1])


def poisson_counts(law: Distribution, rate: float, size: int, order: int) -> Counts:
    """`order` is the number of points in a panel. Two orders together show the error."""
    from scipy.special import gammainc, gammaln, logsumexp

    # Past `last`, only times with a mean count over `size` have any weight.
    last = size + math.ceil(12 * math.sqrt(size)) + 100
    times, log_chances = _times(law, rate, last, order)
    means, counts = np.maximum(rate * times, 1e-300), np.arange(last + 1)
    exactly, step = np.full(last + 1, -np.inf), _ENTRIES // last + 1
    for first in range(0, len(means), step):
        part = means[first : first + step, None]
        terms = counts * np.log(part) - part + log_chances[first : first + step, None]
        top = terms.max(axis=0)
        exactly = np.logaddexp(exactly, top + np.log(np.exp((terms - top).clip(-100)).sum(axis=0)))
    exactly -= gammaln(counts + 1)
    beyond = gammainc(last + 1, means)
    excess = (means * gammainc(last, means) - last * beyond).clip(0)
    with np.errstate(divide="ignore"):
        log_beyond, log_excess = (logsumexp(log_chances + np.log(each)) for each in (beyond, excess))
    over = _from_the_top(exactly[1:], log_beyond)
    return Counts(exactly[: size + 1], over[: size + 1], _from_the_top(over[:-1], log_excess)[: size + 1])
