"""Laws fitted to measured times, and how well each follows their tail.

SciPy finds each shape by maximum likelihood. The scale is then set so that the mean is that of the times,
since a queue is more sensitive to its load than to anything else.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.input.foreign import law_table
from distrare.input.laws import validated
from distrare.input.tidy import Place
from distrare.model.distributions import Distribution

FEWEST_TIMES = 5
_MOST_FITTED = 20_000
"""Of more times, so many evenly spaced quantiles are fitted."""
_POINTS = 12
_FEWEST_BEYOND = 3
"""Times that lie beyond the last point of comparison."""
_CLOSE = 0.1
_CHANCE = 0.003
"""A count of long times that is less likely than this under a law speaks against it."""
_SIMPLER = 1.5
"""The exponential law goes first unless its error is this many times the least, as it has one parameter."""


class Fit(NamedTuple):
    law: Distribution
    tail_error: float
    """The root mean square of log(the law's quantile over the measured one), from the median up."""
    plausible: bool
    """Whether that error is small, or could be chance."""


def fits(times: Floats) -> list[Fit]:
    """The best first. `times` are sorted."""
    positive = times[times > 0]
    if len(positive) < FEWEST_TIMES or positive[0] > positive[-1] * (1 - 1e-9):
        return []
    count = len(times)
    nearest = min(0.5, 0.5 * len(positive) / count)
    hazards = -np.log(np.geomspace(nearest, min(_FEWEST_BEYOND / count, nearest / 4), _POINTS))
    measured = np.quantile(times, -np.expm1(-hazards), method="higher")
    found = []
    for law in _laws(positive, float(times.mean())):
        expected = law.time_at(hazards)
        error = math.sqrt(np.mean(np.log(np.maximum(expected, 1e-300) / measured) ** 2))
        beyond, chance = (
            count - np.searchsorted(times, expected, "right"),
            stats.binom(count, np.exp(-hazards)),
        )
        likely = np.minimum(chance.cdf(beyond), chance.sf(beyond - 1)).min() >= _CHANCE
        found.append(Fit(law, error, bool(error <= _CLOSE or likely)))
    return sorted(
        found, key=lambda fit: (not fit.plausible, fit.tail_error / (_SIMPLER if _is_plain(fit) else 1))
    )


def _is_plain(fit: Fit) -> bool:
    return fit.law.feature == "exponential"


def _laws(positive: Floats, mean: float) -> Iterator[Distribution]:
    if len(positive) > _MOST_FITTED:
        positive = positive[((np.arange(_MOST_FITTED) + 0.5) * len(positive) / _MOST_FITTED).astype(int)]
    for family in (stats.expon, stats.gamma, stats.weibull_min, stats.lognorm, stats.pareto, stats.uniform):
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                law = _fitted(family, positive / mean, mean)
        except (InputError, ValueError, ArithmeticError, stats.FitError):
            continue  # As for a Pareto law without a mean, or a shape beyond the limits of a job.
        yield law


def _fitted(family: Any, relative: Floats, mean: float) -> Distribution:
    *shapes, loc, scale = family.fit(relative, **({} if family is stats.uniform else {"floc": 0}))
    stretch = mean / family.mean(*shapes, loc, scale)
    return validated(law_table(family(*shapes, loc * stretch, scale * stretch), "the law"), Place())
