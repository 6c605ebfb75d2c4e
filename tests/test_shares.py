"""No share passes 1, and neither does its interval."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

import distrare as dr
from distrare.estimation.answer import Answer
from distrare.loop import Progress
from distrare.results.of_run import result_of
from distrare.results.shares import capped, capped_progress
from distrare.runtime.driver import Run

SWAMPED = dr.loss(dr.tandem(1000, [1], capacity=1))


def noisy(share, error):
    ends = (math.log(share) + sign * 1.96 * error for sign in (-1, 1))
    return Answer("naive", "ok", math.log(share), error, *ends)


def test_the_interval_of_a_share_near_1_holds_it():
    result = dr.estimate(SWAMPED, method="split", rel_error=0.05, seed=1)
    for confidence_level in (0.95, 0.9999):
        low, high = result.confidence_interval(confidence_level)
        assert low <= 1000 / 1001 <= high <= 1


def test_every_figure_of_a_result_is_capped():
    opinion = {"method": "split", "log10_estimate": 0.01, "rel_error": 0.03}
    answer = replace(noisy(1.05, 0.02), replications=10_000, diagnostics={"audit": opinion})
    result = result_of(Run(SimpleNamespace(answer=lambda: answer), 1), SWAMPED)
    assert (result.estimate, result.to_dict()["ci_high"], result.second_opinion.log10_estimate) == (1, 1, 0)
    low, high = result.confidence_interval(0.5)
    assert low < high == 1
    assert capped_progress(SWAMPED, Progress("naive", "estimating", log10_estimate=0.02)).log10_estimate == 0


def test_the_cap_does_not_narrow_the_interval_below_the_estimate():
    answer = capped(SWAMPED, noisy(1.05, 0.02))
    assert (answer.status, answer.log_estimate, answer.log_ci_high) == ("ok", 0, 0)
    assert answer.log_ci_low == pytest.approx(-1.96 * 0.02)


def test_an_excess_that_noise_cannot_explain_is_flagged():
    answer = capped(SWAMPED, noisy(1.5, 0.01))
    assert (answer.status, answer.log_estimate) == ("unreliable", 0)


def test_a_mean_time_is_no_share():
    assert capped(dr.mean_time(dr.tandem(1, [2]), 5), noisy(30, 0.01)).log_estimate == math.log(30)
