"""A mixture of two or three lognormal laws, fitted by expectation and maximisation."""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats

_FEWEST_TIMES = 50
_FEWEST_IN_A_PART = 3
_STEPS = 200
_SPLITS = ((0.5,), (0.9,), (0.99,), (0.999,), (0.3, 0.7), (0.5, 0.99), (0.8, 0.998))
"""The shares of the times at which the first guesses cut them."""
_SIGMAS = (0.01, 3.0)
_CLEARLY = 10
"""By which Schwarz's criterion must favour a further part."""


class _Parts(NamedTuple):
    criterion: float
    shares: Floats
    mus: Floats
    sigmas: Floats


def _climbed(logs: Floats, counts: Floats, splits: tuple[float, ...]) -> _Parts | None:
    total = counts.sum()
    parts = np.searchsorted(splits, (np.cumsum(counts) - counts / 2) / total)
    belongs, best = (parts == np.arange(len(splits) + 1)[:, None]) * counts, -math.inf
    for _ in range(_STEPS):
        if (sizes := belongs.sum(axis=1)).min() < _FEWEST_IN_A_PART:
            return None
        mus = belongs @ logs / sizes
        squares = (logs - mus[:, None]) ** 2
        sigmas = np.sqrt((belongs * squares).sum(axis=1) / sizes).clip(*_SIGMAS)
        terms = np.log(sizes / total / sigmas)[:, None] - squares / (2 * sigmas[:, None] ** 2)
        sums = np.logaddexp.reduce(terms)
        belongs, before, best = np.exp(terms - sums) * counts, best, float(sums @ counts)
        if best - before < 1e-3:
            break
    return _Parts(len(sizes) * (3 * math.log(total) + _CLEARLY) - 2 * best, sizes / total, mus, sigmas)


def fitted_mixture(positive: Floats, mean: float) -> dict[str, Any] | None:
    """The table of one with that mean, unless a single lognormal law does as well."""
    if len(positive) < _FEWEST_TIMES:
        return None
    # Times within half a percent of each other are one, which makes each step quick.
    cells, counts = np.unique((200 * np.log(positive)).round(), return_counts=True)
    tried = (_climbed(cells / 200, counts.astype(np.float64), splits) for splits in ((), *_SPLITS))
    _, shares, mus, sigmas = min(filter(None, tried), key=lambda parts: parts.criterion)
    if len(shares) == 1:
        return None
    mus = mus + math.log(mean) - np.logaddexp.reduce(np.log(shares) + mus + sigmas**2 / 2)
    order = np.argsort(mus)
    parts = [{"dist": "lognormal", "mu": float(mus[n]), "sigma": float(sigmas[n])} for n in order]
    return {"dist": "mixture", "probs": shares[order].tolist(), "parts": parts}
