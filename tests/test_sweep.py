import csv
import io
import json
import math

import numpy as np
import pytest

import distrare as dr
from distrare.api.studies import sweep
from distrare.cli import invoke
from distrare.input.parameter import Parameter, read_values, split_vary
from distrare.runtime import session
from distrare.runtime.driver import Run, drive
from distrare.runtime.wire import pack, unpack
from distrare.studies import point
from distrare.studies.sweep import begin_sweep
from tests.pretend import in_stages, played, pretending
from tests.truth import assert_right, case


def queue(name="q", **keys):
    return dr.network(dr.node(name, **{"arrival_rate": 1, "service_rate": 2, **keys}))


def log_ruin(level):
    """Overflow of `queue`, whose odds of a step down are 2 to 1."""
    return -level * math.log(2) - math.log1p(-(2.0**-level))


@pytest.mark.parametrize(
    ("vary", "values"),
    [
        ("level=25,50,100", (25, 50, 100)),
        (" Level = 10:30:10, 7, 20,", (10, 20, 30, 7)),
        ("q.capacity=5:3", (5, 4, 3)),
        ("capacity=10:35:10", (10, 20, 30)),
        ("q.arrival-rate=0.1:0.3:0.1", (0.1, 0.2, 0.3)),
        ("q.servers=1e1", (10,)),
    ],
)
def test_values_are_read(vary, values):
    assert read_values(*split_vary(dr.overflow(queue(), 5), vary)) == values


def test_a_name_may_hold_dots_and_equals_signs():
    job = dr.loss(queue("a.b=1,2", capacity=3))
    for text, values in (("a.b=1,2.capacity=4,5", "4,5"), ("a.b=1,2.capacity", "")):
        parameter, rest = split_vary(job, text)
        assert (parameter.node, parameter.key, rest) == ("a.b=1,2", "capacity", values)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("level", "Give the values"),
        ("level=2.5", "whole number"),
        ("level=nan", "whole number"),
        ("level=0", "At level=0"),
        ("level=1:9:0", "step above 0"),
        ("level=1:1e300", "at most 1000"),
        ("q1.arrival_rate=1:2", "FIRST:LAST:STEP"),
        ("q1.colour=1", "where KEY is capacity"),
        ("q11.capacity=1", 'did you mean "q1"'),
        ("servers=1", "Say whose"),
        ("q1.service_rate=0", "At q1.service_rate=0"),
        ("q1.arrival_rate=1,2.5", r"At q1.arrival_rate=2.5: .*unstable"),
    ],
)
def test_bad_values_are_refused_before_any_run(vary, words):
    with pytest.raises(dr.InputError, match=words):
        begin_sweep(dr.overflow(dr.tandem(1, [2, 3]), 5), vary)


def test_a_method_that_does_not_apply_at_one_value_is_refused():
    with pytest.raises(dr.NotApplicableError, match=r"At q\.capacity=9"):
        sweep(dr.overflow(queue(), 5), "capacity", [9], method="reversal")


@pytest.mark.parametrize(
    "law",
    [
        {"dist": "erlang", "phases": 3, "mean": 2},
        {"dist": "gamma", "shape": 0.7, "mean": 2},
        {"dist": "weibull", "shape": 1.5, "mean": 2},
        {"dist": "hyperexponential", "probs": [0.5, 0.5], "rates": [0.4, 3]},
        {"dist": "uniform", "low": 1, "high": 3},
        {"dist": "deterministic", "value": 2},
        {"dist": "lognormal", "mu": 0.1, "sigma": 0.8},
        {"dist": "empirical", "samples": [1, 2, 6]},
        {"dist": "mmpp", "generator": [[-1, 1], [2, -2]], "rates": [0.2, 1]},
    ],
    ids=lambda law: law["dist"],
)
def test_a_rate_rescales_any_law(law):
    job = dr.tail(dr.tandem(law, [2]), 5)
    changed = Parameter("arrival_rate", "q1").applied(job, 1.25).network.nodes[0].arrival
    assert changed.mean_time == pytest.approx(0.8)
    for key in law.keys() & {"dist", "phases", "shape", "probs", "sigma", "generator"}:
        assert changed.model_dump(mode="json")[key] == law[key]


def test_each_point_is_right_and_starts_from_the_last_measure(monkeypatch):
    given, first_state = [], point.first_state
    monkeypatch.setattr(point, "first_state", lambda *args: given.append(args[1:]) or first_state(*args))
    result = sweep(dr.overflow(queue(), 5), "level", np.array([20, 40, 80]), method="ce-state", seed=1)
    assert (result.status, result.values) == ("ok", (20, 40, 80))
    assert list(map(len, given)) == [0, 1, 1]
    for level, each in zip(result.values, result.points, strict=True):
        assert each.job.event.level == level
        assert_right(each.answer, log_ruin(level))
    assert sum(each.transitions for each in result.points) == result.transitions


def test_a_sweep_gives_the_same_bits_when_stored_after_every_round():
    job = case("bursty-loss", method="ce-state", rel_error=0.1)
    job = Parameter("capacity", "q1").applied(job, 8)
    runs = []
    whole = drive(Run(begin_sweep(job, "q2.capacity=6,10"), 3), max_seconds=300, on_run=runs.append)
    for run in runs[len(runs) // 3 :: len(runs) // 3]:
        again = drive(unpack(pack(run)), max_seconds=300, workers=1)
        assert pack(again.state.answer()) == pack(whole.state.answer())


def test_a_resumed_sweep_reaches_a_smaller_error(tmp_path):
    job = dr.overflow(dr.tandem(1, [2, 3]), 5)
    first = sweep(job, "level=10,20", method="reversal", rel_error=0.05, seed=1, out=tmp_path)
    at_once = session.resume(tmp_path, rel_error=0.003, max_seconds=1e-9).run.state.answer()
    assert at_once.status == "budget-exhausted"
    assert [each.answer.rel_error for each in at_once.readings] == list(first.rel_errors)
    curve = session.resume(tmp_path, max_seconds=600).run.state.answer()
    assert curve.status == "ok"
    assert max(each.answer.rel_error for each in curve.readings) <= 0.003 < min(first.rel_errors)
    assert len((tmp_path / "points.csv").read_text().splitlines()) == 3


def test_a_hard_point_waits_until_the_others_have_had_their_turn(monkeypatch):
    pretending(monkeypatch, lambda job: -job.event.level, endless=lambda job: job.event.level == 2)
    state = played(begin_sweep(dr.overflow(queue(), 5), "level=1:4"), seed=1, rounds=500)
    statuses = [each.answer.status for each in state.answer().readings]
    assert statuses == ["ok", "budget-exhausted", "ok", "ok"]
    assert state.progress().point == "level=2"
    assert state.plan() is not None


@pytest.mark.parametrize("levels", ["7,20,40,60,80,110,140", "140,110,80,60,40,20,7"])
def test_every_point_has_a_figure_before_any_is_finished(monkeypatch, levels):
    in_stages(monkeypatch, lambda job: -job.event.level, checking=lambda job: 100)
    state = begin_sweep(dr.overflow(queue(), 5).with_options(max_seconds=20), f"level={levels}")
    while not all(each.has_figure for each in state.points):
        state = played(state, seed=1, rounds=2)
    # The figures themselves take 8.8 nominal seconds.
    assert sum(each.work for each in state.points) < 10.5


def test_an_unreliable_point_marks_the_sweep_and_is_named(monkeypatch):
    pretending(monkeypatch, lambda job: -job.event.level, unreliable=lambda job: job.event.level in (2, 3))
    curve = played(begin_sweep(dr.overflow(queue(), 5), "level=1:4"), seed=1).answer()
    assert curve.status == "unreliable"
    assert curve.warnings == ("At level=2, 3: Heavy weights.",)
    assert curve.readings[-1].answer.status == "ok"


def test_csv_keeps_names_as_text_and_tiny_numbers_whole():
    name = '=HYPERLINK("x","y")'
    result = sweep(dr.tail(queue(name), 2000), f"{name}.service_rate", [2], method="exact")
    (row,) = csv.DictReader(io.StringIO(result.to_csv()))
    assert row["parameter"] == f"'{name}.service_rate"
    assert row["estimate"].startswith("8.7098") and row["estimate"].endswith("e-603")  # 2 ** -2000
    assert row["format_version"] == "1"


def test_the_command_writes_json_and_csv(tmp_path, capfd):
    command = ["sweep", "mm1", "--vary", "level=5,10", "--method", "exact"]
    assert invoke([*command, "--json", "--csv", str(tmp_path / "a.csv")]) == 0
    data = json.loads(capfd.readouterr().out)
    assert (data["type"], data["format_version"], data["parameter"]) == ("sweep", 1, "level")
    network = dr.load_job("mm1").network
    odds = 1 / network.loads[0]
    for each in data["points"]:
        assert each["estimate"] == pytest.approx((odds - 1) / (odds ** each["value"] - 1), rel=1e-6)
    assert invoke([*command, "--csv", "-"]) == 0
    assert capfd.readouterr().out == (tmp_path / "a.csv").read_text()
    assert invoke([*command, "--csv", str(tmp_path / "missing" / "a.csv")]) == 2


def test_later_points_share_their_rounds_and_no_bit_depends_on_the_workers():
    job = dr.load_job("mm1", method="ce-state", rel_error=0.02, seed=5)
    one, three = (dr.sweep(job, "level=10:50:10", workers=workers) for workers in (1, 3))
    assert one.status == "ok" and one.log10_estimates.tolist() == three.log10_estimates.tolist()
    first = sum(line.point == "level=10" for line in one.history)
    assert len(one.history) < 3 * first
    for level, each in zip(one.values, one.points, strict=True):
        assert (
            abs(each.estimate / dr.estimate(job, level=level, method="exact").estimate - 1)
            < 4 * each.rel_error
        )
