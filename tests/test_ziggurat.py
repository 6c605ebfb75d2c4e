"""The engine's exponential random numbers have the exponential law."""

import numba
import numpy as np
from scipy import stats

from distrare.compiled.ziggurat import exponential


@numba.njit
def counts_in(status, edges, draws):
    counts = np.zeros(len(edges) + 1)
    for _ in range(draws):
        counts[np.searchsorted(edges, exponential(status[0]))] += 1
    return counts


def test_the_body_and_both_tails():
    edges = np.concatenate([np.geomspace(1e-5, 0.01, 10), np.linspace(0.02, 9, 600), [10, 11, 12, 13, 14]])
    draws = 20_000_000
    counts = counts_in(np.ones(1, [("key", np.uint64)]), edges, draws)
    expected = -draws * np.diff(np.exp(-edges), prepend=1, append=0)
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4.5
