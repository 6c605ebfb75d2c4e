"""Units in jobs, flags, studies and results."""

import json
import math
import re
import tomllib
from datetime import timedelta
from fractions import Fraction

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distrare as dr
from distrare.cli import invoke
from distrare.input.jobfile import parse_job
from distrare.input.schema import job_schema
from distrare.input.writing import job_to_dict, job_to_toml
from distrare.model.units import rate_words, time_words
from distrare.runtime.wire import pack, unpack

SECONDS = {"ns": Fraction(1, 10**9), "us": Fraction(1, 10**6), "ms": Fraction(1, 1000), "s": 1}
SECONDS |= {"min": 60, "h": 3600, "d": 86400}
BARE = """
[[node]]
arrival = { dist = "mmpp", generator = [[-0.0125, 0.0125], [0.5, -0.5]], rates = [0.025, 3] }
service = { dist = "erlang", phases = 2, mean = 0.25 }
routing = { q2 = 1 }
[[node]]
service_rate = 5
[event]
kind = "mean-time"
level = 12
"""
MIXED = """
[[node]]
arrival = { dist = "bursts", rate = "90/h", burst_rate = "180 per minute", burst = "2 s", gap = "0:01:20" }
service = { dist = "erlang", phases = 2, mean = "250 ms" }
routing = { q2 = 1 }
[[node]]
service_rate = "300/min"
[event]
kind = "mean-time"
level = 12
"""


def job_with(top=None, event=None, **node):
    node = {"name": "q1", "capacity": 5, **node}
    for key in ("arrival", "service"):
        node.setdefault(f"{key}_rate", None if key in node else 1)
    return parse_job({**(top or {}), "node": [node], "event": event or {"level": 3}})


def test_a_job_in_mixed_units_is_the_job_in_seconds():
    bare, mixed = (parse_job(tomllib.loads(text)) for text in (BARE, MIXED))
    assert (bare.time_unit, mixed.time_unit) == (None, "s")
    assert job_to_dict(mixed) == job_to_dict(bare) | {"time_unit": "s"}
    assert mixed.features == bare.features
    jsonschema.Draft7Validator(job_schema()).validate(tomllib.loads(MIXED))
    seconds = dr.estimate(bare).estimate
    assert dr.estimate(mixed).estimate == seconds
    in_hours = parse_job(tomllib.loads('time_unit = "hours"' + MIXED))
    assert parse_job(tomllib.loads(job_to_toml(in_hours))) == in_hours == unpack(pack(in_hours))
    result = dr.estimate(in_hours)
    assert result.estimate * 3600 == pytest.approx(seconds, rel=1e-4)
    assert result.summary().headline.endswith(" h")


def every_law(time, rate):
    return [
        {"dist": "exponential", "rate": rate(3)},
        {"dist": "exponential", "mean": time(3)},
        {"dist": "erlang", "phases": 3, "rate": rate(2)},
        {"dist": "erlang", "phases": 3, "mean": time(2)},
        *(
            {"dist": dist, "shape": 2.5, key: time(7)}
            for dist in ("gamma", "weibull", "pareto")
            for key in ("scale", "mean")
        ),
        {"dist": "hyperexponential", "probs": [0.3, 0.7], "rates": [rate(1), rate(9)]},
        {
            "dist": "phase-type",
            "initial": [0.4, 0.6],
            "generator": [[rate(-3), rate(1)], [rate(0), rate(-2)]],
        },
        {"dist": "uniform", "low": time(1), "high": time(4)},
        {"dist": "deterministic", "value": time(5), "offset": time(2)},
        {"dist": "lognormal", "mean": time(5), "sd": time(3)},
        {"dist": "lognormal", "mean": time(5), "cv": 1.5},
        {"dist": "empirical", "samples": [time(0), time(1), time(8)]},
        {"dist": "weighted", "samples": [time(1), time(8)], "weights": [9, 1]},
        {"dist": "histogram", "bounds": [time(0), time(1), time(8)], "counts": [9, 1], "mean": time(1)},
        {"dist": "spliced", "samples": [time(n * n) for n in range(50)], "tail": "exponential"},
        {
            "dist": "mixture",
            "probs": [0.9, 0.1],
            "parts": [{"dist": "deterministic", "value": time(1)}, {"dist": "exponential", "rate": rate(2)}],
        },
        {
            "dist": "mmpp",
            "generator": [[rate(-1), rate(1)], [rate(2), rate(-2)]],
            "rates": [rate(0), rate(4)],
        },
        {"dist": "bursts", "rate": rate(1), "burst_rate": rate(6), "burst": time(2), "gap": time(9)},
    ]


def numbers(law):
    if law.dist == "mixture":
        return np.concatenate([law.probs, *map(numbers, law.parts)])
    return np.concatenate([np.ravel(each) for key, each in law if not isinstance(each, str | None)])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from(list(SECONDS)), st.floats(1e-4, 1e4), st.randoms(use_true_random=True))
def test_every_law_is_the_same_in_any_units(own, size, random):
    def written(count, power):
        unit = random.choice([None, *SECONDS])
        number = float((Fraction(size) / SECONDS[unit or own]) ** power * count)
        return f"{number!r}{' ' if power > 0 else '/'}{unit}" if unit else number

    bare = every_law(lambda count: count * size, lambda count: count / size)
    mixed = every_law(lambda count: written(count, 1), lambda count: written(count, -1))
    known = job_schema()["$defs"]["Node"]["properties"]["arrival"]["discriminator"]["mapping"]
    assert {law["dist"] for law in bare} == set(known)
    for plain, united in zip(bare, mixed, strict=True):
        truth = job_with(arrival=plain).network.nodes[0].arrival
        network = job_with({"time_unit": own}, arrival=united).network
        assert network.nodes[0].arrival.mean_time * SECONDS[own] == pytest.approx(truth.mean_time, rel=1e-12)
        back = dr.network(network.nodes, time_unit="s").nodes[0].arrival
        assert numbers(back) == pytest.approx(
            numbers(truth), rel=1e-11, abs=1e-12 * (back.dist == "lognormal")
        )


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        *[
            (each, 0.25)
            for each in ("250ms", "250 MS", "0,25 s", "250 000 \u00b5s", "2.5e8 ns", "25e-2", "PT0.25S")
        ],
        *[(each, 190) for each in ("0:03:10", "3 min 10 s", "3m10s", "03:10.0", "0 days 00:03:10")],
        *[(each, 90000) for each in ("25 hours", "25:00:00", "1 day, 1:00:00", "1.01:00:00", "P1DT1H")],
        (tomllib.loads("t = 00:03:10")["t"], 190),
        (timedelta(days=1, milliseconds=5), 86400.005),
        (np.timedelta64(1500, "ns"), 1.5e-6),
    ],
)
def test_times(written, seconds):
    job = job_with(
        service={"dist": "deterministic", "value": written}, event={"kind": "delay", "time": written}
    )
    assert job.network.nodes[0].service.value == job.event.time == seconds


@pytest.mark.parametrize(
    "written",
    ["4/s", "240 / min", "4 req/s", "4 per second", "4 Hz", "240 rpm", "1/250 ms", "1200 calls/5 min"],
)
def test_rates(written):
    assert job_with({"time_unit": "ms"}, service_rate=written).network.nodes[0].service.rate == 0.004


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"service": {"dist": "exponential", "mean": "4/s"}},
            'service.mean of node "q1" is a time, but "4/s"',
        ),
        ({"service_rate": "250 ms"}, r'service_rate of node "q1" is a rate, but .*mean = "250 ms"'),
        ({"arrival_rate": timedelta(seconds=1)}, "arrival_rate .* is a rate"),
        ({"arrival_rate": "3/fortnight"}, r'arrival_rate of node "q1", "fortnight" is not a unit'),
        ({"arrival_rate": "3 MB/s"}, "arrival_rate .* must be a number, or a rate"),
        ({"arrival_rate": "3/0 s"}, "arrival_rate"),
        ({"arrival_rate": "1,200/s"}, "may mean 1.2 or 1200"),
        ({"service": {"dist": "uniform", "low": "-1 s", "high": 1}}, "service.low .* at least 0"),
        ({"service": {"dist": "deterministic", "value": "5 M"}}, "service.value .* not a unit"),
        ({"service": {"dist": "deterministic", "value": "3:10"}}, "hours and minutes"),
        ({"service": {"dist": "deterministic", "value": "5 ms 7 ms"}}, "service.value"),
        ({"service": {"dist": "deterministic", "value": "1e300 d"}}, "service.value"),
        ({"service": {"dist": "gamma", "shape": "2 s", "mean": 1}}, "service.shape .* must be a number"),
        ({"service": {"dist": "lognormal", "mu": "2 s", "sigma": 1}}, "service.mu .* mean and sd"),
        ({"service": {"dist": "lognormal", "mean": 2, "sigma": 1}}, "mu and sigma, or mean and sd"),
        ({"service": {"dist": "lognormal", "mean": 2, "sd": 1, "cv": 1}}, "has mean, sd and cv"),
        ({"service": {"dist": "lognormal", "mean": "2 ns", "sd": "1 h"}}, "check sd"),
        ({"service": {"dist": "bursts", "burst_rate": 1, "burst": 1, "gap": 1}}, "for arrivals"),
        ({"event": {"kind": "delay", "time": "9/s"}}, "event.time is a time"),
        ({"event": {"level": 3, "time_unit": "s"}}, "very top"),
        ({"top": {"time_unit": "weeks"}}, "time_unit cannot be"),
    ],
)
def test_a_wrong_unit_is_refused_with_its_key(keys, words):
    with pytest.raises(dr.InputError, match=words):
        job_with(**keys)


@pytest.mark.parametrize("spread", [{"sd": "30 ms"}, {"cv": 1.5}])
def test_a_lognormal_by_its_moments(spread):
    law = job_with(service={"dist": "lognormal", "mean": "20 ms", **spread}).network.nodes[0].service
    assert (law.mean_time, law.squared_variation) == pytest.approx((0.02, 2.25))


def test_bursts_are_silent_between_by_default():
    job = job_with(arrival={"dist": "bursts", "burst_rate": 50, "burst": 2, "gap": 8})
    assert job.network.arrival_rates[0] == pytest.approx(10)


def test_bare_numbers_in_python_wait_for_the_unit_of_their_network():
    node = dr.node(
        "a", arrival_rate=0.001, service={"dist": "uniform", "low": 0.1, "high": timedelta(seconds=0.5)}
    )
    in_ms = dr.network(node, time_unit="ms")
    assert (in_ms.nodes[0].arrival.rate, in_ms.nodes[0].service.support) == (0.001, (0.1, 500))
    assert (dr.network(node).time_unit, dr.network(node).nodes[0].service.support) == ("s", (0.1, 0.5))
    assert dr.network(in_ms.nodes) == in_ms
    assert dr.delay(in_ms, "2 s").event.time == dr.within(in_ms, 5, timedelta(seconds=2)).event.time == 2000
    assert dr.delay(in_ms, 2000).question.words.endswith("over 2 s")
    assert dr.delay(dr.tandem(1, [2]), "250 ms") == dr.delay(dr.tandem("60/min", [2]), 0.25)
    assert dr.tandem("6/h", [2], time_unit="min").loads[0] == pytest.approx(0.05)


def test_flags_and_arguments_take_units(tmp_path, caplog):
    path = tmp_path / "job.toml"
    dr.save_job(dr.delay(dr.tandem(1, [2], time_unit="ms"), 5), path)
    job = dr.load_job(path, time="2s", max_seconds="2 min")
    assert (job.event.time, job.run.max_seconds, caplog.text) == (2000, 120, "")
    dr.save_job(dr.delay(dr.tandem(1, [2]), 5), path)
    assert dr.load_job(path, time="250ms") == dr.delay(dr.tandem(1, [2], time_unit="s"), 0.25)
    assert "taken as seconds" in caplog.text


def test_a_flag_does_not_change_what_a_file_in_its_own_unit_means(tmp_path):
    (tmp_path / "times.csv").write_text("latency_ms\n10\n30\n")
    network = dr.tandem(0.01, [{"dist": "empirical", "file": tmp_path / "times.csv"}])
    with pytest.raises(dr.InputError, match="add a time_unit"):
        dr.sweep(dr.tail(network, 5), "arrival_rate=10/s")


def test_studies_take_and_show_units(tmp_path, capsys):
    job = dr.mean_time(dr.tandem(0.2, [1], time_unit="min"), 10)
    swept = dr.sweep(job, "arrival_rate=10/h:50/h:10/h", out=tmp_path / "run")
    assert swept.values == pytest.approx([each / 60 for each in (10, 20, 30, 40, 50)])
    assert [row[0] for row in swept.summary().rows] == ["10/h", "20/h", "30/h", "40/h", "50/h"]
    assert swept.summary().header[1] == "estimate (min)"
    assert swept.to_csv().splitlines()[1].endswith(",min")
    assert dr.resume(tmp_path / "run").job == job.with_options(seed=swept.job.run.seed)
    page = dr.write_report(swept, tmp_path / "sweep.html").read_text()
    assert re.search(r"arrival rate of \w+ \(per h\)", page)

    dr.save_job(job, tmp_path / "job.toml")
    assert invoke(["size", str(tmp_path / "job.toml"), "--vary", "level", "--target", "30 d", "--json"]) == 0
    sized = json.loads(capsys.readouterr().out)

    def minutes(level):
        return sum((5**step - 1) / 0.8 for step in range(1, level + 1))

    assert minutes(sized["value"] - 1) < sized["target"] == 30 * 24 * 60 <= minutes(sized["value"])
    assert dr.sweep(dr.tail(dr.tandem(1, [2]), 5), "arrival_rate", ["30/min"]).job.time_unit == "s"


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("arrival_rate=5ms", "q1.arrival_rate is a rate"),
        ("arrival_rate=5/week", "q1.arrival_rate.*not a unit"),
        ("level=5s", "level takes no unit"),
        ("arrival_rate=10:50:10/h", "give each its own"),
    ],
)
def test_a_wrong_unit_in_a_study(vary, words):
    with pytest.raises(dr.InputError, match=words):
        dr.sweep("mm1", vary)


def test_times_and_rates_are_said_as_people_say_them():
    times = [time_words(time, "s") for time in (0, 0.25, 90, 7200, math.inf)]
    assert times == ["0 s", "250 ms", "90 s", "2 h", "unbounded"]
    assert [rate_words(rate, "ms") for rate in (0, 1e-7, 0.05, 5)] == ["0/s", "8.64/d", "50/s", "5000/s"]
    assert (time_words(0.25, None), rate_words(0.25, None)) == ("0.25", "0.25")
