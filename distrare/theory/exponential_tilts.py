"""The exponential tilt of a renewal stream under which each of its events gains a given factor.

For a gain g, theta solves E[exp(theta T)] = exp(-g), and E[exp(g N(t))] then grows at the rate -theta
(Glynn and Whitt 1994).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.bins import Bins, bins_of
from distrare.model.distributions import Distribution

MIDDLE = 105
"""The row of gain 0."""
GAINS = np.sinh(0.05 * np.arange(-MIDDLE, MIDDLE + 1)) / 2


class LawTail(NamedTuple):
    """How a heavy tail is tilted."""

    least_speed: float = 0.1
    """The factor on the hazard rate of an old clock."""
    long_share: float = 0.0


def log_factors(law: Distribution, bins: Bins, thetas: Floats, tail: LawTail) -> Floats:
    """(thetas, bins)"""
    factors = thetas[:, None] * (bins.means - bins.means[0])
    if law.heavy_tailed and len(bins.means) > 3:
        gaps, hazards = np.diff(bins.means), np.diff(bins.hazards + np.gradient(bins.hazards) / 2)
        old = np.arange(len(gaps)) > np.argmax(hazards[1:-1] / np.maximum(gaps[1:-1], 1e-300))
        steps = np.minimum(thetas[:, None] * gaps, np.where(old, (1 - tail.least_speed) * hazards, np.inf))
        factors[:, 1:] = np.cumsum(steps, axis=1)
    return np.asarray(factors + thetas[:, None] * bins.means[0])


@functools.lru_cache(maxsize=64)
def thetas_of(law: Distribution, tail: LawTail) -> Floats:
    """The theta of each gain, by bisection."""
    bins = bins_of(law)
    scale, log_chances = law.mean_time, bins.log_chances
    low, high = np.full(len(GAINS), -60.0), np.full(len(GAINS), 60.0)
    for _ in range(32):
        middle = (low + high) / 2
        logs = log_chances + log_factors(law, bins, np.sinh(middle) / scale, tail)
        top = logs.max(axis=1)
        under = top + np.log(np.exp((logs - top[:, None]).clip(-50)).sum(axis=1)) < -GAINS
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.where(GAINS == 0, 0.0, np.sinh((low + high) / 2) / scale)


def growth_of(law: Distribution) -> Callable[[float], float]:
    """The growth rate in time of E[ratio^(events of the stream)], as a function of the ratio."""
    thetas = thetas_of(law, LawTail())
    return lambda ratio: -float(np.interp(math.log(ratio), GAINS, thetas))
