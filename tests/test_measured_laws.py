"""Weighted samples, histograms, mixtures and fitted tails, and the functions that show them."""

import json
import math
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import distrare as dr
from distrare.dynamics.bins import bins_of
from distrare.input.jobfile import parse_job
from distrare.input.writing import job_to_dict
from distrare.runtime.wire import pack, unpack
from tests.clock_truth import left_behind
from tests.truth import assert_right, solve

TIMES = np.random.default_rng(1).lognormal(-1, 0.6, 2000)
TIED = [0.1] * 30 + [0.5] * 20 + [1 + n / 10 for n in range(1, 11)]
"""With an exponential tail: two narrow buckets, and 1/6 of 0.8 plus an exponential time of mean 0.75."""
FAMILIES = ("exponential", "weibull", "lognormal", "pareto")
WEIGHTED = {"dist": "weighted", "samples": [0.9, 0.1, 3, 0.4], "weights": [1, 6, 0.05, 0]}
LAWS = {
    "flat histogram": {"dist": "histogram", "bounds": [0, 0.2, 1, 2], "counts": [70, 0, 30]},
    "open histogram": {
        "dist": "histogram",
        "bounds": [0, 0.2, 0.5, 1],
        "counts": [30, 50, 18],
        "over": 2,
        "mean": 0.4,
    },
    "steep histogram": {"dist": "histogram", "bounds": [0, 50, 100], "counts": [1000, 1], "mean": 0.4},
    "mixture": {
        "dist": "mixture",
        "probs": [0.7, 0.299, 0.001],
        "parts": [
            {"dist": "deterministic", "value": 0.1},
            {"dist": "gamma", "shape": 3, "scale": 0.3},
            {"dist": "uniform", "low": 4, "high": 5},
        ],
    },
    "tied": {"dist": "empirical", "samples": TIED, "tail": "exponential"},
    "with zeros": {
        "dist": "empirical",
        "samples": TIMES.round(0).tolist() + TIMES[:300].tolist(),
        "tail": "weibull",
    },
} | {family: {"dist": "empirical", "samples": TIMES.tolist(), "tail": family} for family in FAMILIES}
PARTS = {
    "weighted": [(1 / 7.05, 0.9), (6 / 7.05, 0.1), (0.05 / 7.05, 3)],
    "flat histogram": [(0.7, stats.uniform(0, 0.2)), (0.3, stats.uniform(1, 1))],
    "mixture": [(0.7, 0.1), (0.299, stats.gamma(3, scale=0.3)), (0.001, stats.uniform(4, 1))],
    "tied": [(1 / 2, 0.1), (1 / 3, stats.uniform(0.475, 0.05)), (1 / 6, stats.expon(0.8, 0.75))],
}
"""The same laws, each as its parts and their shares."""
TABLES = LAWS | {"weighted": WEIGHTED}


def law_of(name):
    return dr.node("a", service=TABLES[name]).service


def expected(name, function):
    def of(part):
        if isinstance(part, float | int):
            return function(part)
        low, high = part.support()
        return integrate.quad_vec(
            lambda t: part.pdf(t) * function(t), low, min(high, 60), epsabs=0, epsrel=1e-9
        )[0]

    return sum(share * of(part) for share, part in PARTS[name])


@pytest.mark.parametrize("name", LAWS)
def test_the_quantiles_have_the_stated_moments_and_inverse(name):
    law = law_of(name)
    bins = bins_of(law)
    chances = np.exp(bins.log_chances)
    assert chances @ bins.means == pytest.approx(law.mean_time, rel=1e-4)
    assert chances @ bins.means**2 / law.mean_time**2 - 1 == pytest.approx(law.squared_variation, rel=2e-3)
    hazards = np.geomspace(1e-3, 20, 50)
    assert law.hazard_at(law.time_at(hazards)) == pytest.approx(hazards, rel=1e-4, abs=1e-7)
    assert (np.diff(bins.starts) >= 0).all() and law.support[0] <= bins.starts[0] * (1 + 1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fitted_tail_keeps_the_mean_and_the_body_and_has_no_end(family):
    law, shares = law_of(family), np.linspace(0.02, 0.9, 30)
    assert law.mean_time == pytest.approx(TIMES.mean(), rel=1e-9) and law.support[1] == math.inf
    assert law.time_at(-np.log1p(-shares)) == pytest.approx(np.quantile(TIMES, shares), rel=0.02)


def test_the_true_family_is_right_far_beyond_the_longest_time():
    far = law_of("lognormal").time_at(np.array([-math.log(1e-6)]))[0]
    assert far > 2 * TIMES.max() * 0.8 and far == pytest.approx(
        stats.lognorm(0.6, scale=1 / math.e).isf(1e-6), rel=0.2
    )


def test_a_coarse_histogram_is_close_to_its_law_within_the_buckets():
    true, bounds = stats.lognorm(0.8, scale=66), np.array([0, 5, 10, 25, 50, 100, 250, 500, 1000, 2500])
    table = {
        "bounds": bounds,
        "counts": np.diff(true.cdf(bounds)),
        "over": true.sf(2500),
        "mean": true.mean(),
    }
    law, times = (
        dr.node("a", service={"dist": "histogram"} | table).service,
        np.array([70, 160, 350, 700, 3000]),
    )
    assert np.exp(-law.hazard_at(times)) == pytest.approx(true.sf(times), rel=0.2)
    assert law.measured_count is None


@pytest.mark.parametrize("name", PARTS)
def test_the_formula_of_one_queue_is_right(name):
    more = expected(name, lambda time: stats.poisson.sf(np.arange(13), time))
    result = dr.estimate(dr.tail(dr.tandem(1.0, [TABLES[name]]), 12))
    lengths = (1 - expected(name, lambda time: time)) * left_behind(more)
    assert (result.method, result.estimate) == ("exact", pytest.approx(1 - lengths[:12].sum(), rel=1e-4))


@pytest.mark.parametrize("name", PARTS)
def test_the_formula_of_a_delay_without_a_queue_is_right(name):
    network = dr.network(dr.node("a", arrival_rate=1, servers="unlimited", service=TABLES[name]))
    late = sum(
        share * (part > 1.5 if isinstance(part, float | int) else part.sf(1.5)) for share, part in PARTS[name]
    )
    assert dr.estimate(dr.delay(network, 1.5)).estimate == pytest.approx(late, rel=2e-3)


@pytest.mark.parametrize("name", PARTS)
def test_the_engine_draws_them_rightly(name):
    job = dr.tail(dr.tandem(1.0, [TABLES[name]]), 3)
    assert_right(solve(job, method="naive", rel_error=0.02), math.log(dr.estimate(job).estimate))


@pytest.mark.parametrize("name", TABLES)
def test_a_law_survives_its_files_and_a_change_of_speed(name, tmp_path):
    job = dr.tail(dr.tandem("1/s", [TABLES[name]]), 3)
    law = job.network.nodes[0].service
    assert unpack(pack(job)) == job == parse_job(json.loads(json.dumps(job_to_dict(job))))
    for file in ("job.toml", "job.json"):
        dr.save_job(job, tmp_path / file)
        assert dr.load_job(tmp_path / file) == job and (tmp_path / file).stat().st_size < 2000
    in_ms = dr.network(job.network.nodes, time_unit="ms").nodes[0].service
    assert (in_ms.mean_time, in_ms.measured_count) == (
        pytest.approx(1000 * law.mean_time),
        law.measured_count,
    )


@pytest.mark.parametrize(
    ("table", "count"),
    [
        ({"dist": "empirical", "samples": TIMES[:200]}, 200),
        ({"dist": "empirical", "samples": TIMES[:200], "tail": "lognormal"}, 200),
        (WEIGHTED | {"measurements": 700}, 700),
        (LAWS["flat histogram"] | {"mean": 0.5}, 100),
        (LAWS["open histogram"], 100),
    ],
)
def test_the_mean_of_a_resample_has_its_standard_error(table, count):
    law, rng = dr.node("a", service=table).service, np.random.default_rng(1)
    again = [law.resampled(rng) for _ in range(150)]
    means, error = (
        np.array([each.mean_time for each in again]),
        law.mean_time * (law.squared_variation / count) ** 0.5,
    )
    assert {(type(each), each.measured_count) for each in (law, *again)} == {(type(law), count)}
    assert means.std() == pytest.approx(error, rel=0.25) and abs(means.mean() - law.mean_time) < 0.35 * error


@pytest.mark.parametrize("name", ["mixture", "weighted"])
def test_a_law_that_was_not_measured_is_its_own_resample(name):
    law = law_of(name)
    assert law.measured_count is None and law.resampled(np.random.default_rng(1)) is law


@pytest.mark.parametrize(
    ("name", "words"), [("open histogram", "the top bucket"), ("pareto", "the fitted tail")]
)
def test_an_answer_that_hangs_on_a_guess_says_so(name, words):
    network = dr.tandem(1.0, [TABLES[name]])
    assert f"hangs on {words}" in " ".join(dr.validate(dr.tail(network, 40)).warnings)
    assert dr.validate(dr.tail(network, 2)).warnings == ()


def test_hits_and_misses_are_fitted_by_a_mixture(tmp_path):
    rng = np.random.default_rng(1)
    times = pd.Series(rng.lognormal(np.where(rng.random(3000) < 0.8, 0, 3.5), 0.3), name="latency_ms")
    found = dr.fit(times)
    law = dr.network(dr.node("a", arrival_rate=1e-3, service=found.law), time_unit="ms").nodes[0].service
    assert law.probs == pytest.approx((0.8, 0.2), abs=0.02) and law.mean_time == pytest.approx(
        times.mean(), rel=1e-3
    )
    assert [(part.mu, part.sigma) for part in law.parts] == [
        pytest.approx((mu, 0.3), abs=0.04) for mu in (0, 3.5)
    ]
    assert list(found.to_dataframe()["law"][:2]) == ["measured", "mixture"] and found.line in str(found)
    found.plot().savefig(tmp_path / "fit.svg")
    assert "mixture" not in dr.fit(TIMES).to_dataframe()["law"].tolist()


def test_validation_shows_names_as_text_and_rates_by_the_second(tmp_path, monkeypatch):
    name = r"<b>$\x$"
    found = dr.validate(dr.tail(dr.network(dr.node(name, arrival_rate=2, service_rate=8), time_unit="ms"), 3))
    assert "2000/s" in str(found) and "<b>$" not in found._repr_html_()
    assert found.to_dataframe().loc[0, ["name", "load"]].tolist() == [name, 0.25]
    assert json.dumps(found.to_dict(), allow_nan=False)
    found.plot().savefig(tmp_path / "loads.svg")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(dr.DistrareError, match="pip install pandas"):
        found.to_dataframe()
