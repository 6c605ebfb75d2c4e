"""What a sample of weights says about its own error bar."""

import math
from typing import Any

import numpy as np

from distrare.estimation.interval import skewness, unseen_error
from distrare.estimation.tally import Tally
from distrare.estimation.weights import TOP, Weights

_FEWEST_EFFECTIVE = 200
_FEWEST_BATCHES = 100
INFINITE_VARIANCE = 0.5
"""The tail index from which a sample variance means nothing."""
_MOST_SKEW = 0.3


def tail_index(weights: Weights) -> float | None:
    """Hill's estimate of k, where the largest weights fall off like a power -1/k."""
    size = min(int(math.sqrt(weights.hits)), weights.hits // 5, TOP - 1)
    return float(weights.top[:size].mean() - weights.top[size]) if size >= 10 else None


def doubts(tally: Tally, heaviest_tail: float = INFINITE_VARIANCE) -> list[str]:
    """Why the sample's error bar cannot be taken at its word, as clauses. More paths may remove them."""
    weights, found = tally.weights, []
    if weights.effective_samples < _FEWEST_EFFECTIVE:
        found.append(f"the sample is worth only {weights.effective_samples:.0f} equal paths")
    elif unseen_error(tally) ** 2 > 1 / _FEWEST_EFFECTIVE:
        found.append("paths too rare to have been drawn could change the estimate by much")
    if tally.batches and tally.batches.count < _FEWEST_BATCHES:
        found.append(f"the error bar rests on only {tally.batches.count} independent runs")
    if (index := tail_index(weights) or 0) > heaviest_tail:
        found.append(f"the weights have a heavy tail (index {index:.2f}, where 0.5 is infinite variance)")
    if abs(skewness(tally)) > _MOST_SKEW:
        found.append(
            f"a few paths set the error bar (the largest is {weights.largest_share:.2%} of the estimate)"
        )
    return found


def describe(tally: Tally, names: tuple[str, ...]) -> dict[str, Any]:
    """The diagnostics as JSON values."""
    weights = tally.weights
    figures: dict[str, Any] = {"hits": weights.hits}
    if weights.hits > 1 and weights.log_mean > -math.inf:
        figures |= {
            "effective_samples": weights.effective_samples,
            "largest_share": weights.largest_share,
            "tail_index": tail_index(weights),
            "rel_variance": weights.rel_variance,
            "skewness": skewness(tally),
            "top_log10_weights": np.round((weights.top[:100] - weights.log_mean) / math.log(10), 3).tolist(),
        }
    if tally.batches:
        figures["batches"] = tally.batches.count
    if tally.pileup is not None:
        figures["pileup"] = dict(zip(names, np.round(tally.pileup, 2).tolist(), strict=True))
    return figures


def reassurance(tally: Tally) -> str:
    weights = tally.weights
    return (
        f"The sample is worth {weights.effective_samples:,.0f} equal paths, and the largest weight is "
        f"{weights.largest_share:.2%} of the estimate."
    )


def score(log_first: float, first_error: float, log_second: float, second_error: float) -> float:
    """How many standard errors the first of two independent estimates lies above the second."""
    ratio = math.exp(min(log_first - log_second, 50))
    return (ratio - 1) / max(math.hypot(first_error * ratio, second_error), 1e-300)
