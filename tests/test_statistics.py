import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from distrare.estimation import diagnostics, interval
from distrare.estimation.batches import Batches
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights

log_weights = st.lists(st.floats(-30, 30) | st.just(-math.inf), min_size=2, max_size=60).map(np.array)


def merged(parts):
    return functools.reduce(lambda first, second: first.merge(second), parts)


def tally_of(values):
    with np.errstate(divide="ignore"):
        return Tally(Weights.of(np.log(values)), 0)


@given(log_weights, st.lists(st.integers(0, 60), max_size=4), st.floats(-2000, 2000))
def test_merged_weights_do_not_depend_on_the_split_or_the_magnitude(logs, cuts, shift):
    whole = Weights.of(logs)
    parts = merged([Weights.of(part + shift) for part in np.split(logs, sorted(cuts))])
    assert (parts.count, parts.hits) == (whole.count, whole.hits)
    assert parts.log_mean - shift == pytest.approx(whole.log_mean, abs=1e-9)
    assert parts.rel_variance == pytest.approx(whole.rel_variance, rel=1e-9, abs=1e-9)
    assert parts.top - shift == pytest.approx(whole.top, abs=1e-9)


@given(log_weights, st.integers(1, 59))
def test_merged_batches_do_not_depend_on_the_split(logs, cut):
    costs, cut = 1.0 + np.arange(len(logs)), min(cut, len(logs) - 1)
    whole = Batches.of(logs, costs)
    parts = Batches.of(logs[:cut], costs[:cut]).merge(Batches.of(logs[cut:], costs[cut:]))
    assert parts.log_ratio == pytest.approx(whole.log_ratio, abs=1e-9)
    assert parts.rel_error == pytest.approx(whole.rel_error, abs=1e-6)


def test_moments_are_those_of_the_plain_sample():
    values = np.random.default_rng(1).gamma(2, size=5000)
    tally = tally_of(values)
    assert tally.rel_error == pytest.approx(stats.sem(values) / values.mean())
    assert interval.skewness(tally) == pytest.approx(stats.skew(values) / math.sqrt(5000), rel=0.01)


def test_a_weight_that_is_not_a_number_is_an_error():
    with pytest.raises(FloatingPointError):
        Weights.of(np.array([0.0, math.nan]))


def test_the_ratio_error_allows_for_covariance():
    costs = np.random.default_rng(2).exponential(size=400)
    assert Batches.of(np.log(3 * costs), costs).rel_error < 1e-6


@pytest.mark.parametrize("index", [0.25, 0.8])
def test_the_tail_index_of_a_power_law(index):
    weights = tally_of(np.random.default_rng(3).random(250_000) ** -index).weights
    assert abs(diagnostics.tail_index(weights) - index) < 4 * index / math.sqrt(500)


def test_doubts_tell_infinite_variance_from_a_sound_sample():
    generator = np.random.default_rng(4)
    assert not any(diagnostics.doubts(tally_of(generator.gamma(1, size=20_000))) for _ in range(20))
    assert all(diagnostics.doubts(tally_of(generator.random(20_000) ** -0.85)) for _ in range(20))


def test_intervals_hold_the_mean_of_skewed_weights():
    generator, runs, held = np.random.default_rng(5), 2000, 0
    for _ in range(runs):
        tally = tally_of(generator.lognormal(-(1.3**2) / 2, 1.3, size=1000))
        error, skew = interval.rel_error(tally), interval.skewness(tally)
        low, high = interval.log_interval(tally.log_mean, error, skew, None, 0.95)
        held += low <= 0 <= high
    assert stats.binomtest(held, runs, 0.95).pvalue > 0.001


def test_nearly_constant_weights_do_not_claim_more_than_the_sample_can_show():
    assert interval.rel_error(tally_of(np.ones(1000))) >= 1e-3
