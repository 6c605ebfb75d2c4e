import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy import stats

from distrare.model.distributions import AnyDistribution
from tests.laws import CONTINUOUS, LAWS, law

TWO_PHASES = {"dist": "mmpp", "generator": [[-0.5, 0.5], [2, -2]], "rates": [0.5, 4]}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_moments_and_quantiles_are_scipys(name):
    ours, theirs = law(name), CONTINUOUS[name][1]
    assert ours.mean_time == pytest.approx(theirs.mean())
    assert ours.squared_variation == pytest.approx(theirs.var() / theirs.mean() ** 2)
    early, late = np.geomspace(1e-6, 1, 20), np.geomspace(1, 12 if name == "uniform" else 500, 20)
    assert theirs.cdf(ours.time_at(early)) == pytest.approx(-np.expm1(-early), rel=1e-8)
    assert -theirs.logsf(ours.time_at(late)) == pytest.approx(late, rel=1e-8)


@pytest.mark.parametrize("spec", [*LAWS.values(), TWO_PHASES])
def test_a_dump_reads_back_as_the_same_law(spec):
    adapter = TypeAdapter(AnyDistribution)
    first = adapter.validate_python(spec)
    assert adapter.validate_python(first.model_dump()) == first


@pytest.mark.parametrize(
    "spec",
    [
        {"dist": "exponential"},
        {"dist": "erlang", "phases": 3},
        {"dist": "gamma", "shape": 0.4},
        {"dist": "weibull", "shape": 2.5},
    ],
)
def test_a_mean_stands_for_the_rate_or_scale(spec):
    assert TypeAdapter(AnyDistribution).validate_python({**spec, "mean": 7}).mean_time == pytest.approx(7)


def test_an_mmpp_has_the_rate_and_dispersion_of_the_two_phase_formulas():
    mmpp = TypeAdapter(AnyDistribution).validate_python(TWO_PHASES)
    assert 1 / mmpp.mean_time == pytest.approx(0.8 * 0.5 + 0.2 * 4)
    assert mmpp.squared_variation == pytest.approx(1 + 2 * 0.8 * 0.2 * 3.5**2 / (2.5 * 1.2))


def test_samples_have_their_own_moments():
    samples = LAWS["empirical"]["samples"]
    assert law("empirical").squared_variation == pytest.approx(stats.variation(samples) ** 2)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"dist": "exponential", "rate": 1, "mean": 1}, "rate or mean, not both"),
        ({"dist": "exponential", "mean": 0}, "positive number"),
        ({"dist": "exponential", "rate": 1e-320}, "mean time must lie between"),
        ({"dist": "weibull", "mean": 1}, "shape"),
        ({"dist": "erlang", "phases": 10**6, "rate": 1}, "100"),
        ({"dist": "lognormal", "mu": 800, "sigma": 1}, "mean time must lie between"),
        ({"dist": "uniform", "low": 2, "high": 2}, "deterministic"),
        ({"dist": "hyperexponential", "probs": [0.5, 0.4], "rates": [1, 2]}, "add up to 1, not 0.9"),
        ({"dist": "hyperexponential", "probs": [0.5, 0.5], "rates": [1]}, "one rate for each"),
        ({"dist": "empirical", "samples": [0, 0]}, "must be positive"),
        ({"dist": "empirical", "samples": [1e308, 1e308]}, "mean time must lie between"),
        ({**TWO_PHASES, "rates": [1]}, "1 rows of 1"),
        ({**TWO_PHASES, "rates": [0, 0]}, "must be positive"),
        ({**TWO_PHASES, "generator": [[-1, 2], [1, -1]]}, "set its diagonal entry to -2"),
        ({**TWO_PHASES, "generator": [[1, -1], [1, -1]]}, "negative rate"),
        ({**TWO_PHASES, "generator": [[-1, 1], [0, 0]]}, "from phase 2 to phase 1"),
    ],
)
def test_bad_parameters_are_refused_with_the_reason(spec, message):
    with pytest.raises(ValidationError, match=message):
        TypeAdapter(AnyDistribution).validate_python(spec)
