"""Everyday jobs that tilts alone get wrong, or never finish."""

import math

import numpy as np
import pytest

import distrare as dr
from distrare.measures.clock_table.measure import ClockTable
from distrare.measures.modes.clocks import ClockModes
from distrare.methods.starting import first_state
from distrare.runtime.driver import Run, drive
from tests.clock_truth import fixed, job_of, left_behind, more_arrivals, single
from tests.truth import assert_right, case, known, solve


@pytest.mark.parametrize("fault", ["heavy-pool", "wide-pool", "deep-buffers", "fast-last"])
def test_auto_answers(fault):
    assert_right(solve(case(f"fault-{fault}"), rel_error=0.1), *known(f"fault-{fault}"))


@pytest.mark.parametrize("rate", [0.95, 1.0])
def test_a_finite_buffer_at_full_load(rate):
    """From the law that departures leave behind in M/D/1/100."""
    first = 1 / left_behind(more_arrivals(rate, [1.0], 99)).sum()
    for method in ("auto", "split"):
        answer = solve(single(rate, fixed(1), 100, kind="loss"), method=method, rel_error=0.1)
        assert_right(answer, math.log(1 - 1 / (first + rate)))


@pytest.mark.parametrize(
    "service",
    [
        {"dist": "lognormal", "mu": -0.5, "sigma": 1},
        {"dist": "weibull", "shape": 0.5, "mean": 1},
        {"dist": "gamma", "shape": 0.3, "mean": 1},
    ],
    ids=lambda law: law["dist"],
)
def test_a_long_tailed_pool_is_right_by_populations_and_never_vouched_for_by_single_paths(service):
    job = job_of({"arrival_rate": 1, "service": service, "servers": 8, "capacity": 8}, kind="loss")
    terms = [1 / math.factorial(busy) for busy in range(9)]
    truth = math.log(terms[-1] / sum(terms))
    assert_right(solve(job, method="ce-state", rel_error=0.1), truth)
    # The job's time limit only sets how long it learns. The run itself is left to end.
    by_paths = job.with_options(method="ce-state", smoothing="modes", replications=2000, max_seconds=1)
    assert drive(Run(first_state(by_paths), 1), max_seconds=300).state.answer().status == "unreliable"


def plant_bias(factor, monkeypatch):
    def biased(walk):
        def planted(*arguments):
            paths = walk(*arguments)
            return paths._replace(log_weights=paths.log_weights + np.log(factor))

        return planted

    for measure in (ClockModes, ClockTable):
        monkeypatch.setattr(measure, "walk", biased(measure.walk))


@pytest.mark.parametrize("factor", [3, 1 / 3])
def test_a_bias_planted_in_a_tilted_walk_is_not_ok(factor, monkeypatch):
    plant_bias(factor, monkeypatch)
    result = dr.estimate(case("md1", 30), method="ce-state", smoothing="modes", rel_error=0.05, seed=1)
    assert result.status == "unreliable"
    assert result.second_opinion.method == "split"
    assert abs(result.second_opinion.log10_estimate * math.log(10) - known("md1", 30)[0]) < (
        4 * result.second_opinion.rel_error
    )


def test_another_way_takes_over_from_a_walk_that_is_refuted(monkeypatch):
    plant_bias(3, monkeypatch)
    answer = solve(case("md1", 30), method="ce-state", rel_error=0.05)
    assert answer.resampled
    assert_right(answer, *known("md1", 30))


def test_a_learned_answer_with_general_times_gets_a_second_opinion():
    data = dr.estimate(case("uniform-hyperexp-tandem", 20), rel_error=0.05, seed=1).to_dict()
    assert (data["status"], data["method"], data["provisional"]) == ("ok", "ce-state", False)
    assert set(data["second_opinion"]) == {"method", "log10_estimate", "rel_error"}
    assert data["why_no_second_opinion"] is None


def test_where_each_step_is_too_rare_for_splitting_another_tilt_checks_the_answer():
    """In D/M/1 a hit is all but one long service."""
    answer = solve(job_of({"arrival": fixed(1), "service_rate": 20}, level=5), rel_error=0.02)
    assert_right(answer, -80.0)
    assert answer.diagnostics["audit"]["method"] == "ce-static"


def test_fixed_times_at_a_load_of_1_are_bounded():
    node = {"arrival": fixed(1), "service": fixed(1)}
    assert dr.estimate(job_of(node, kind="tail", level=2)).estimate == 0
    assert dr.estimate(job_of(node, kind="tail", level=1), seed=1).estimate == pytest.approx(1)


def two_timetables(offset):
    """Every 10 s each source sends one customer, who needs 1 s of a node with no room to wait."""
    first, second = ({"arrival": fixed(10), "service": fixed(0.1), "routing": {"q3": 1}} for _ in range(2))
    if offset is not None:
        second["arrival"]["offset"] = offset
    return job_of(first, second, {"service": fixed(1), "capacity": 1}, kind="loss", nodes=["q3"])


@pytest.mark.parametrize(("offset", "lost"), [(None, 0.5), (0.5, 0.5), (5, 0), (9.5, 0.5)])
def test_an_offset_sets_the_phase_and_its_absence_is_warned_of(offset, lost):
    result = dr.estimate(two_timetables(offset), seed=1)
    assert result.status == "ok"
    assert result.estimate == pytest.approx(lost, abs=4 * result.standard_error)
    assert any("these phases alone" in warning for warning in result.warnings) == (offset is None)


@pytest.mark.parametrize("method", ["auto", "ce-state", "split"])
def test_a_run_cut_short_has_a_provisional_number_and_advice_that_fits(method, tmp_path):
    def stop_once_known(now):
        if now.log10_estimate is not None:
            raise KeyboardInterrupt

    job = case("real-web", method=method, seed=1, rel_error=0.001)
    assert dr.estimate(job, progress=stop_once_known, out=tmp_path).provisional
    result = dr.resume(tmp_path, max_seconds=0.01)
    assert (result.status, result.provisional) == ("budget-exhausted", True)
    assert "provisional" in repr(result)
    assert "--max-seconds" in result.warnings[0]
    assert method != "auto" or "try auto" not in " ".join(result.warnings)


def test_a_run_that_ends_before_it_is_set_up_resumes(tmp_path):
    first = dr.estimate(case("md1", 30), max_seconds=1e-6, rel_error=0.05, seed=1, out=tmp_path)
    assert (first.status, first.estimate) == ("budget-exhausted", None)
    result = dr.resume(tmp_path, max_seconds=300)
    assert_right(result.answer, *known("md1", 30))
