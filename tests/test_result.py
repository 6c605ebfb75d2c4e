"""How an answer is handed to users: its JSON, its words and its intervals."""

import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distrare as dr
from distrare.estimation.answer import Answer
from distrare.results.of_run import result_of
from distrare.results.summary import magnitude
from distrare.runtime.driver import Run

JOB = dr.load_job("mm1")


def result(answer, stopped=None, job=JOB):
    return result_of(Run(SimpleNamespace(answer=lambda: answer), 7, (), 1000, 2.5, stopped), job)


def around(log_estimate, error=0.01, **more):
    ends = log_estimate - 1.96 * error, log_estimate + 1.96 * error
    return Answer("ce-state", "ok", log_estimate, error, *ends, 10_000, **more)


def as_json(result):
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))


@pytest.mark.parametrize(("power", "estimate"), [(-368, 0.0), (400, None)])
def test_logarithms_hold_beyond_the_range_of_a_double(power, estimate):
    job = JOB if power < 0 else dr.mean_time(JOB.network, 20)  # Only a mean time can pass 1.
    found = result(around(math.log(1.5) + power * math.log(10)), job=job)
    data = as_json(found)
    assert data["estimate"] == data["ci_high"] == estimate
    assert power < data["log10_ci_low"] < data["log10_estimate"] < data["log10_ci_high"] < power + 0.2
    assert f"1.50e{power} ± 1%" in str(found)
    assert f"1.47e{power} to 1.53e{power}" in str(found)


def test_json_is_strict_at_any_depth():
    details = {"rates": np.array([[1.0, np.inf]]), "best": ({"at": np.float32("nan"), 3: np.int64(4)},)}
    data = as_json(result(around(-5, details=details, diagnostics={"tail": -math.inf})))
    assert data["details"] == {"rates": [[1.0, None]], "best": [{"at": None, "3": 4}]}
    assert data["diagnostics"] == {"tail": None}
    assert data["format_version"] == 1


def test_an_event_never_seen_has_a_bound_and_no_estimate():
    unseen = result(Answer("naive", "budget-exhausted", None, None, -math.inf, math.log(3e-6), 10**6))
    data = as_json(unseen)
    assert (data["estimate"], data["log10_estimate"], data["rel_error"]) == (None, None, None)
    assert data["ci_high"] == pytest.approx(3e-6)
    assert "No estimate" in str(unseen)
    assert "at most 3.00e-6" in str(unseen)


def test_an_impossible_event_has_the_estimate_zero():
    impossible = result(Answer("exact", "ok", -math.inf, 0.0, -math.inf, -math.inf))
    assert (as_json(impossible)["estimate"], as_json(impossible)["log10_estimate"]) == (0, None)
    assert impossible.summary().headline == "0"
    assert impossible.confidence_interval(0.99) == (0, 0)


@pytest.mark.parametrize(("stopped", "advice"), [("interrupted", "resumed"), ("budget-exhausted", "--max-")])
def test_a_stopped_run_is_never_ok(stopped, advice):
    data = as_json(result(around(-5, 0.03, warnings=("Mind this.",)), stopped))
    assert data["status"] == stopped
    assert advice in data["warnings"][0]
    assert data["warnings"][1:] == ["Mind this."]


def test_other_confidence_levels():
    found = result(around(-5))
    low, high = found.confidence_interval(0.99)
    assert math.log(high / low) == pytest.approx(2 * 2.5758 * 0.01, rel=1e-3)
    assert found.standard_error == pytest.approx(0.01 * math.exp(-5))
    with pytest.raises(dr.InputError, match="between 0 and 1"):
        found.confidence_interval(95)


def test_every_sentence_is_shown_and_names_stay_text():
    name = "<img src=x>"
    network = dr.network(
        dr.node(name, arrival_rate=1, service_rate=2, routing={"b": 1}), dr.node("b", service_rate=2)
    )
    answer = around(-5, why="Cheapest.", verdict=("Sound.",), warnings=(f"Mind {name}.",))
    found = result(answer, job=dr.overflow(network, 5, nodes=[name]))
    assert all(words in str(found) for words in ("Cheapest.", "Sound.", f"Warning: Mind {name}."))
    assert "<img" not in found._repr_html_()
    assert found._repr_html_().count("&lt;img src=x&gt;") == 3


@given(st.floats(-300, 300), st.integers(2, 7))
def test_a_magnitude_is_the_number_rounded(log10_value, digits):
    assert float(magnitude(log10_value, digits)) == pytest.approx(
        10**log10_value, rel=0.501 * 10.0 ** (1 - digits), abs=0
    )
