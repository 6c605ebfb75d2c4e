"""Means over the Poisson number of ticks within a time, in logarithms."""

import math

import numpy as np

from distrare.arrays import Floats


def _log_sum(mean: float, first: int, log_values: Floats) -> float:
    from scipy.special import gammaln, xlogy

    counts = np.arange(first, first + len(log_values))
    terms = xlogy(counts, mean) - mean - gammaln(counts + 1) + log_values
    top = float(terms.max(initial=-math.inf))
    return top + math.log(np.exp(terms - top).sum()) if top > -math.inf else top


def rounding(count: int) -> float:
    """The relative error of a sum over counts up to that one."""
    return 2.0**-50 * (count + 100) * math.log(count + 100)


def log_mean(mean: float, log_values: Floats) -> float:
    """E[values[N]] for monotone values, with 0 beyond the last. Terms under 1e-20 of it are left out."""
    depth = 50 + float(max(log_values[0], log_values[-1]) - log_values[min(int(mean), len(log_values) - 1)])
    reach = min(depth + math.sqrt(2 * depth * mean), 1e300) if math.isfinite(depth) else 1e300
    first = int(min(max(mean - reach, 0), len(log_values)))
    return _log_sum(mean, first, log_values[first : int(min(mean + reach + 1, len(log_values)))])


def log_beyond(mean: float, last: int, log_factor: float) -> float:
    """E[1 + f + f^2 + ...], with a term for each tick after the `last`. A factor of 0 gives P(N > last)."""
    if log_factor == math.inf:
        return math.inf
    step = math.expm1(log_factor) or -1e-300
    log_factor = log_factor or step
    if last < mean * math.exp(min(log_factor, 0.0)) - 10 * math.sqrt(mean):
        return float(np.log(np.expm1(mean * step - last * log_factor) / step))
    if last < mean - 40 * math.sqrt(mean):
        # The terms fall so fast that the sum is nearly whole after the fewest ticks that are likely.
        return -math.log(-step)
    top = max(last, mean)
    more = np.arange(1, top - last + 40 * math.sqrt(top) + 50)
    return _log_sum(mean, last + 1, np.log(np.expm1(more * log_factor) / step))
