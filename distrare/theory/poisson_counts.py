"""How many events of a Poisson process fall within a time of any law.

    P(N = k) = integral of exp(-rate t) (rate t)^k / k! over the law of t

No quadrature reaches the ends of a law. What lies beyond its panels is given the shortest times that it could
have, or the longest, and the two answers show whether it matters.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution
from distrare.theory import quadrature
from distrare.theory.quadrature import LAST_HAZARD

_EARLY = np.geomspace(1e-300, 1, 151)
"""Cumulative hazards, among which the first panel begins."""
_LEFT_OUT = 1e-20
"""The share of P(N = 0) that may lie before the first panel. Of any other count it is less."""
_FAR_STEPS = 200
_ENTRIES = 2**21
"""Of one temporary array."""


class Rule(NamedTuple):
    """How an integral is taken."""

    order: int
    """The points in a panel."""
    longer: bool
    """Whether every time that is in doubt is taken at its longest, or else at its shortest."""


class Counts(NamedTuple):
    """Logarithms, for k from 0 to the size asked for."""

    exactly: Floats
    over: Floats
    """P(N > k)"""
    excess: Floats
    """E[max(N - k, 0)]"""


@functools.lru_cache(maxsize=256)
def _edges(law: Distribution, rate: float, size: int) -> Floats:
    """Of panels that are narrow in the hazard, its logarithm and the count."""
    least = rate * law.support[0]
    # Where the mean count is large, a count of 0 comes from the far left of the law.
    likeliest = float((np.log(_EARLY) - rate * law.time_at(_EARLY)).max()) + least
    grid = np.geomspace(max(_LEFT_OUT * math.exp(min(likeliest, 0.0)), _EARLY[0]), LAST_HAZARD, 2000)
    means, most = rate * law.time_at(grid), 2 * size + 200
    counts = np.sqrt(np.clip(means - least, 0, most)) + np.log(np.clip(means, 1e-3, most * size))
    length = grid / 2 + np.log(grid) + np.maximum.accumulate(counts)
    edges = np.interp(np.linspace(length[0], length[-1], math.ceil(length[-1] - length[0]) + 1), length, grid)
    return quadrature.smoothed(law, edges, 1e-3 * min(law.mean_time, 1 / rate))


def _longest(law: Distribution, enough: float) -> tuple[Floats, Floats]:
    """Times and their log probabilities, no shorter than those of the law beyond the last hazard.

    They are rounded up as far as `enough`. Only the mean matters of longer ones.
    """
    if math.isfinite(law.support[1]):
        return np.array(law.support[1:]), np.array([-LAST_HAZARD])
    last, shape = quadrature.far_tail(law)
    rises = np.unique(max(math.log(enough / last), 0.0) * np.linspace(0, 1, _FAR_STEPS) ** 2)
    times = last * np.exp(np.append(rises[1:], rises[-1] + math.log(shape / (shape - 1))))
    return times, np.append(np.log(-np.expm1(-shape * np.diff(rises))), 0.0) - LAST_HAZARD - shape * rises


def _times(law: Distribution, rate: float, size: int, rule: Rule) -> tuple[Floats, Floats]:
    """Times and their log probabilities."""
    if law.atoms() is not None:
        times, chances = law.masses()
        return times, np.log(chances)
    edges = _edges(law, rate, size)
    times, logs = quadrature.points_between(law, edges, rule.order)
    first, far, log_far = law.support[0], np.array([quadrature.far_mean(law)]), np.array([-LAST_HAZARD])
    blur = quadrature.blur(law, float(times @ np.exp(logs) + far @ np.exp(log_far)))
    if rule.longer:
        first, (far, log_far) = float(law.time_at(edges[:1])[0]), _longest(law, (2 * size + 200) / rate)
    stretch = 1 + blur if rule.longer else 1 / (1 + blur)
    return stretch * np.r_[first, times, far], np.r_[math.log(edges[0]), logs, log_far]


def points_of(law: Distribution) -> int:
    """About how many times the integral takes."""
    return len(set(atoms)) if (atoms := law.atoms()) is not None else 4000 + 20 * len(law.corners())


def _from_the_top(logs: Floats, beyond: float) -> Floats:
    return np.asarray(np.logaddexp.accumulate(np.append(logs, beyond)[::-1])[::-1])


def _last_count(size: int) -> int:
    """Past this, only times with a mean count over `size` have any weight."""
    return size + math.ceil(12 * math.sqrt(size)) + 100


def log_transforms(law: Distribution, rates: Floats, rule: Rule) -> Floats:
    """The log of P(N = 0) at each rate, which is the law's Laplace transform."""
    from scipy.special import logsumexp

    times, log_chances = _times(law, float(rates.max()), _last_count(len(rates)), rule)
    return np.array([logsumexp(log_chances - rate * times) for rate in rates])


def poisson_counts(law: Distribution, rate: float, size: int, rule: Rule) -> Counts:
    from scipy.special import gammainc, gammaln, logsumexp

    last = _last_count(size)
    times, log_chances = _times(law, rate, last, rule)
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
