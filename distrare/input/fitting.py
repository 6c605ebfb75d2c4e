"""Laws fitted to measured times, and how well each follows their tail.

SciPy finds each shape by maximum likelihood. The scale is then set so that the mean is that of the times,
since a queue is more sensitive to its load than to anything else.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy import stats

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.input.foreign import law_table
from distrare.input.laws import validated
from distrare.input.mixing import fitted_mixture
from distrare.input.tidy import Place
from distrare.model.distributions import Distribution, Spliced
from distrare.model.distributions.pieces import Family

FEWEST_TIMES = 5
_MOST_FITTED = 20_000
"""Of more times, so many evenly spaced quantiles are fitted."""
_POINTS = 12
_FEWEST_BEYOND = 3
"""Times that lie beyond the last point of comparison."""
_CLOSE = 0.1
_CHANCE = 0.003
"""A count of long times that is less likely than this under a law speaks against it."""
_USUAL = 2
"""The lognormal tail goes first unless its error is this many times the least.

Few times tell tails apart, and it lies between the others far out.
"""
_SIMPLER = 1.5
"""The exponential law goes first unless its error is this many times the least, as it has one parameter."""


class Fit(NamedTuple):
    law: Distribution
    tail_error: float
    """The root mean square of log(the law's quantile over the measured one), from the median up."""
    plausible: bool
    """Whether that error is small, or could be chance."""


class TailFit(NamedTuple):
    family: Family
    fit: Fit


def fits(times: Floats) -> list[Fit]:
    """The best first. `times` are sorted. A mixture is tried only if no simpler law follows them all."""
    positive = times[times > 0]
    if len(positive) < FEWEST_TIMES or positive[0] > positive[-1] * (1 - 1e-9):
        return []
    nearest, mean, positive = (
        min(0.5, 0.5 * len(positive) / len(times)),
        float(times.mean()),
        _thinned(positive),
    )
    found = [_judged(law, times, nearest) for law in _laws(positive, mean)]
    if not any(fit.plausible and _follows_body(fit.law, positive) for fit in found) and (
        table := fitted_mixture(positive, mean)
    ):
        mixture = _judged(validated(table, Place()), times, nearest)
        found = [fit._replace(plausible=fit.plausible and not mixture.plausible) for fit in found] + [mixture]
    return sorted(
        found, key=lambda fit: (not fit.plausible, fit.tail_error / (_SIMPLER if _is_plain(fit) else 1))
    )


def fitted_tails(times: Floats) -> list[TailFit]:
    """The sorted times with each tail that they allow, the best first."""
    found, samples = [], tuple(times.tolist())
    for family in get_args(Family):
        with contextlib.suppress(ValueError):
            law = Spliced(samples=samples, tail=family)
            found.append(TailFit(family, _judged(law, times, law.top[1])))
    return sorted(found, key=lambda each: each.fit.tail_error / (_USUAL if each.family == "lognormal" else 1))


def _judged(law: Distribution, times: Floats, nearest: float) -> Fit:
    """From the time that the share `nearest` of them exceed."""
    count = len(times)
    hazards = -np.log(np.geomspace(nearest, min(_FEWEST_BEYOND / count, nearest / 4), _POINTS))
    measured, expected = np.quantile(times, -np.expm1(-hazards), method="higher"), law.time_at(hazards)
    error = math.sqrt(np.mean(np.log(np.maximum(expected, 1e-300) / measured) ** 2))
    beyond, chance = count - np.searchsorted(times, expected, "right"), stats.binom(count, np.exp(-hazards))
    likely = np.minimum(chance.cdf(beyond), chance.sf(beyond - 1)).min() >= _CHANCE
    return Fit(law, error, bool(error <= _CLOSE or likely))


def _follows_body(law: Distribution, positive: Floats) -> bool:
    """A cache's hits may be too few and too short to show in the tail."""
    shares = np.linspace(0.05, 0.95, 19)
    under = np.searchsorted(positive, law.time_at(-np.log1p(-shares))) / len(positive)
    return bool(np.abs(under - shares).max() < _CLOSE + 2 / math.sqrt(len(positive)))


def _thinned(positive: Floats) -> Floats:
    if len(positive) <= _MOST_FITTED:
        return positive
    return positive.take(((np.arange(_MOST_FITTED) + 0.5) * len(positive) / _MOST_FITTED).astype(int))


def _is_plain(fit: Fit) -> bool:
    return fit.law.feature == "exponential"


def _laws(positive: Floats, mean: float) -> Iterator[Distribution]:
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
