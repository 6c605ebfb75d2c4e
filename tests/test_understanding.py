"""What `validate` and `fit` say that they understood, and the warnings about times."""

import json
import math
import re
import tomllib

import numpy as np
import pytest
from scipy import stats

import distrare as dr
from distrare.cli import invoke
from distrare.cli.progress import Pace, describe
from distrare.input.checks import doubts
from distrare.loop import Progress
from distrare.results.overview import overview, overview_summary
from distrare.runtime.driver import Round
from distrare.theory.longest_times import dependences


def written(path, times, heading="latency_ms"):
    path.write_text("\n".join([heading, *(f"{time:.6g}" for time in times)]))
    return {"dist": "empirical", "file": path}


def test_validate_shows_each_law_and_file(tmp_path):
    network = dr.network(
        dr.node(
            "web", arrival_rate="90/h", service=written(tmp_path / "web.csv", [10, 30]), routing={"db": 1}
        ),
        dr.node("db", service={"dist": "pareto", "shape": 1.5, "mean": "2 s"}),
    )
    found = overview(dr.tail(network, 20))
    arrival, web, db = ([law[key] for key in ("mean", "sd", "longest")] for law in found["laws"])
    assert (arrival, web, db) == ([40, 40, None], pytest.approx([0.02, 0.01, 0.03]), [2, None, None])
    (file,) = found["files"]
    assert [file[key] for key in ("node", "column", "units", "rows_used")] == ["web", "latency_ms", ["ms"], 2]
    text = overview_summary(found).text()
    for words in (
        "1.5/min",
        "mean 20 ms, sd 10 ms (cv 0.5), longest 30 ms",
        "2 used, 1 skipped",
        "infinite sd",
    ):
        assert words in text
    assert re.search(r"Forecast +\w", text)


def test_the_forecast_follows_the_work():
    def forecast(**options):
        return overview(dr.load_job("tandem4", **options))["forecast_seconds"]

    assert 0 < 10 * forecast(rel_error=0.01) < forecast(rel_error=0.001)
    assert forecast(level=1) == 0
    assert forecast(method="naive") is None
    assert 0 <= overview(dr.load_job("m-lognormal-1"))["forecast_seconds"] < 5


def test_no_time_is_promised_before_a_run():
    def forecast(name, **options):
        found = overview(dr.load_job(name, **options))
        assert not re.search(r"\d s\b", found["why"])
        return dict(overview_summary(found).facts)["Forecast"]

    assert forecast("api").startswith("none")
    assert forecast("mm1").startswith("quick")
    assert (
        overview(dr.delay(dr.tandem(0.5, [{"dist": "deterministic", "value": 1}]), 9))["forecast_seconds"] < 1
    )
    assert forecast("api", rel_error=1e-4).startswith("long")


def test_the_time_left_follows_the_measured_pace():
    def line(seconds, work_left, stage="estimating", point=None):
        progress = Progress("split", stage, remaining_seconds=work_left, point=point)
        return dr.Snapshot.of(Round(0, progress, 0, seconds, work=1.0))

    # A round takes three times its nominal second, and the first one compiles too.
    pace, rounds = Pace(), [line(0, 12), line(40, 11), line(43, 10), line(46, 9), line(49, 5, "auditing")]
    assert [pace.seconds_left(each) for each in rounds] == [None, None, 30, 27, None]
    assert "about 30 s left" in describe(rounds[3], 27)
    assert {pace.seconds_left(line(seconds, 9, point="level=5")) for seconds in range(50, 55)} == {None}
    assert not any(key.startswith("_") for key in rounds[0].to_dict())


def test_a_wild_load_gets_a_hint_about_units():
    service = {"dist": "deterministic", "value": 35}
    with pytest.raises(dr.InputError, match=r"load of 385 .* units.* milliseconds .* 0\.385"):
        dr.tail(dr.tandem(11, [service]), 9)
    assert "load of 385" in doubts(dr.loss(dr.tandem(11, [service], capacity=9)))[0]
    assert doubts(dr.loss(dr.tandem(0.1, [service], capacity=9))) == []


def test_files_in_different_units_that_stand_as_they_are(tmp_path):
    laws = [written(tmp_path / f"{unit}.csv", [1, 2], f"time_{unit}") for unit in ("ms", "s")]
    assert "add a time_unit" in doubts(dr.tail(dr.tandem(0.1, laws), 5))[0]
    assert doubts(dr.tail(dr.tandem(0.1, laws, time_unit="s"), 5)) == []


def queue(times, level):
    return dr.tail(dr.tandem(0.5, [{"dist": "empirical", "samples": times}]), level)


@pytest.mark.parametrize("level", [10, 40])
def test_the_weight_of_the_longest_times_is_close_to_that_in_mg1(level):
    times = np.sort(np.random.default_rng(1).lognormal(-0.5, 0.8, 500))
    whole, less = (dr.estimate(queue(each, level)).log10_estimate for each in (times, times[:-5]))
    (found,) = dependences(queue(times, level))
    assert found.log10_factor == pytest.approx(whole - less, abs=0.05)


def test_only_an_answer_that_hangs_on_the_longest_times_says_so():
    times = np.random.default_rng(2).gamma(4, 0.25, 20_000)
    assert doubts(queue(times, 20)) == []
    pauses = np.r_[times, 40, 55]
    assert "hangs on the 5 longest of the 20,002" in doubts(queue(pauses, 20))[0]
    assert doubts(queue(pauses, 2)) == []
    assert doubts(queue(np.repeat([0.5, 2], 100), 40)) == []
    law = {"dist": "empirical", "samples": pauses / 1000}
    assert doubts(dr.tail(dr.tandem(0.5, [law, 1]), 20)) == []
    assert "hangs" in doubts(dr.delay(dr.tandem(1e-3, [law]), 0.03))[0]


@pytest.fixture
def fit(tmp_path, capsys):
    def fit(times, *flags, heading="latency_ms"):
        written(tmp_path / "times.csv", times, heading)
        assert invoke(["fit", str(tmp_path / "times.csv"), *flags]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in flags else out

    return fit


def pasted(line):
    return dr.tandem(1e-9, [tomllib.loads(line)["service"]], time_unit="ms").nodes[0].service


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("exponential", stats.expon(scale=30)),
        ("gamma", stats.gamma(3, scale=10)),
        ("weibull", stats.weibull_min(0.6, scale=20)),
        ("lognormal", stats.lognorm(0.9, scale=20)),
        ("pareto", stats.pareto(3.5, scale=10)),
        ("uniform", stats.uniform(10, 30)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_fit_finds_the_law_and_its_line_can_be_pasted(fit, name, truth):
    times = truth.rvs(25_000, random_state=3)
    found = fit(times, "--json")
    law = pasted(found["line"])
    assert found["best"] == law.dist == name
    assert law.mean_time == pytest.approx(times.mean(), rel=1e-4)
    assert law.time_at(np.array([math.log(1000)])) == pytest.approx(truth.isf(0.001), rel=0.05)
    assert {pasted(each["line"]).dist for each in found["laws"]} == {each["dist"] for each in found["laws"]}


def test_fit_says_when_no_law_fits_and_the_longest_decide(fit):
    times = np.r_[np.random.default_rng(4).gamma(20, 1, 2000), np.linspace(500, 900, 10)]
    out = fit(times)
    assert 'service = { dist = "mixture"' in out and "hangs on a few of the longest" in out
    assert pasted(out.splitlines()[-1]).samples == pytest.approx(times, rel=1e-5)
    steps = np.random.default_rng(4).gamma(400, 1, 3000) * np.repeat(
        9.0 ** np.arange(6), [1500, 900, 400, 150, 40, 10]
    )
    assert "none of these laws" in fit(steps).lower()


def test_fit_on_odd_files(fit, capsys):
    assert pasted(fit([7] * 9, "--json", "--unit", "s", heading="x")["line"]).value == 7000
    assert pasted(fit([1, 2], "--json")["line"]).samples == (1, 2)
    assert "3 of the times are 0" in fit([0, 0, 0, *range(1, 30)])
    assert "timeout" in fit(np.minimum(np.random.default_rng(5).exponential(100, 1000), 300))
    assert invoke(["fit", "absent.csv"]) == 2
    assert "no file absent.csv" in capsys.readouterr().err
