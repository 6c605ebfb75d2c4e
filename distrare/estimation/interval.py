"""Standard errors and intervals that allow for skewed weights."""

import math
from statistics import NormalDist

from distrare.estimation.answer import Answer
from distrare.estimation.tally import Tally

_UNSEEN = 1.0
"""Paths rarer than one in the sample leave no trace in its variance. This many, off by a whole
mean weight, are allowed for. It matters only when the weights are nearly constant."""

_UNSEEN_AT_REACH = 2.0
"""The same where the farthest weight is known. The interval then covers nearly four such paths."""


def unseen_error(tally: Tally) -> float:
    """The part of the relative error that allows for paths which were never drawn."""
    unseen = _UNSEEN
    if tally.log_reach is not None:
        unseen = _UNSEEN_AT_REACH * math.exp(min(tally.log_reach - tally.log_mean, 700))
    return unseen / max(tally.weights.count, 1)


def rel_error(tally: Tally) -> float:
    return math.hypot(tally.rel_error, unseen_error(tally))


def skewness(tally: Tally) -> float:
    """Of the estimate, not of one weight."""
    weights, error = tally.weights, rel_error(tally)
    if not math.isfinite(error) or weights.hits < 2:
        return 0.0
    third = weights.moment(3) - 3 * weights.moment(2) + 2
    return max(min(third / weights.count**2 / error**3, 1.0), -1.0)


def log_interval(
    log_estimate: float, error: float, skew: float, batches: int | None, confidence_level: float
) -> tuple[float, float]:
    """Student's interval, moved by the first term of its Edgeworth expansion (Hall 1992)."""
    z = NormalDist().inv_cdf(0.5 + confidence_level / 2)
    shift = skew * (2 * z * z + 1) / 6
    if batches:
        z += (z**3 + z) / (4 * max(batches - 1, 1))
    # Stretching one side only keeps the estimate inside, and errs on the safe side.
    below, above = z - min(shift, 0.0), z + max(shift, 0.0)
    return log_estimate - error * below, log_estimate + error * above


def log_upper_bound(paths: int, confidence_level: float) -> float:
    """For a probability, when that many plain paths all missed."""
    return math.log(-math.expm1(math.log1p(-confidence_level) / paths))


def interval(answer: Answer, confidence_level: float) -> tuple[float | None, float | None]:
    """Logarithms of the ends of an answer's interval at any confidence level."""
    if not answer.replications or answer.log_ci_high is None:
        return answer.log_ci_low, answer.log_ci_high
    if answer.log_estimate is None or answer.rel_error is None:
        trials = answer.diagnostics.get("batches", answer.replications)
        return answer.log_ci_low, log_upper_bound(trials, confidence_level)
    skew, batches = answer.diagnostics.get("skewness", 0.0), answer.diagnostics.get("batches")
    low, high = log_interval(answer.log_estimate, answer.rel_error, skew, batches, confidence_level)
    return low, min(high, 0.0) if answer.log_ci_high == 0 else high
