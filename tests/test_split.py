"""Splitting against independent truth, for every question and for laws that the tilts find hard."""

import math

import pytest
from scipy import stats

import distrare as dr
from distrare.methods.starting import first_state
from distrare.runtime.driver import Run, drive
from tests.clock_truth import fixed, job_of, loss_log_probability, overflow_log_probability, single
from tests.truth import assert_right, case, known, solve, z_score


def split(job, seed=1, rel_error=0.08, **options):
    return solve(job, seed, method="split", rel_error=rel_error, **options)


@pytest.mark.parametrize(
    ("name", "level"),
    [("tandem3", 25), ("second-buffer-tail", 16), ("bursty-loss", None), ("time-to-overflow", None)],
)
def test_each_question_of_a_markov_network(name, level):
    assert_right(split(case(name, level)), *known(name, level))


@pytest.mark.parametrize("name", ["plain-pool16-gamma", "plain-cache-miss", "plain-wire-then-queue"])
def test_pools_and_networks(name):
    assert_right(split(case(name)), *known(name))


def test_overflow_by_one_long_service():
    job = single(0.5, {"dist": "lognormal", "mu": -0.5, "sigma": 1}, level=60)
    assert_right(split(job), overflow_log_probability(0.5, stats.lognorm(1, scale=math.exp(-0.5)), 60))


def test_like_nodes_share_a_way_and_it_learns_where_they_lose():
    """Each of four servers is an M/M/1/20 queue at a load of 1/2."""
    servers = [dr.node(f"s{number}", service_rate=1, capacity=20) for number in range(4)]
    front = dr.node("front", arrival_rate=2, routing={f"s{number}": 0.25 for number in range(4)})
    job = dr.loss(dr.network([front, *servers])).with_options(method="split", rel_error=0.1)
    state = drive(Run(first_state(job), 1), max_seconds=300).state
    assert_right(state.answer(), -math.log(2**21 - 1))
    # At the event h is about 1, and its ceiling must not cut it off on the way there.
    assert [way.setting.log_ceiling > -1 for way in state.ways] == [True]


def test_the_mean_time_to_fill_a_pool():
    """By the recursion of a birth and death process, though the times are not written as exponential."""
    step = total = 0.0
    for busy in range(22):
        step = (1 + busy * step) / 4
        total += step
    pool = {"arrival_rate": 4, "service": {"dist": "weibull", "shape": 1, "scale": 1}, "servers": 50}
    assert_right(split(job_of(pool, kind="mean-time", level=22)), math.log(total))


def test_the_intervals_hold_over_seeds():
    job, truth = single(0.6, fixed(1), 12, kind="loss"), loss_log_probability(0.6, [1.0], 12)
    scores = [z_score(split(job, seed, 0.1), truth) for seed in range(12)]
    assert stats.chi2.sf(sum(z * z for z in scores), len(scores)) > 0.001
    assert abs(sum(scores)) < 3.5 * math.sqrt(len(scores))


def test_replications_fix_the_number_of_populations():
    answer = solve(case("mm1", 20), method="split", replications=130)
    assert answer.replications == 130
    assert_right(answer, *known("mm1", 20))


def test_too_few_populations_are_not_vouched_for():
    answer = solve(case("mm1", 20), method="split", replications=20)
    assert answer.status == "unreliable"
    assert "only 20 independent populations" in answer.warnings[0]


def test_a_busy_cycle_that_never_ends_is_answered_with_advice(monkeypatch):
    monkeypatch.setattr("distrare.methods.tuning.LONGEST_STRETCH", 128)
    answer = split(job_of({"arrival_rate": 60, "service": fixed(1), "servers": 200}, level=130))
    assert answer.status == "unreliable"
    assert 'kind = "tail"' in answer.warnings[0]


def test_a_kept_run_has_a_report_and_a_sweep_runs(tmp_path):
    result = dr.estimate(case("mm1", 20), method="split", rel_error=0.1, seed=1, out=tmp_path)
    assert result.second_opinion is None
    assert "own law" in result.why_no_second_opinion
    assert "populations" in dr.write_report(tmp_path).read_text()
    curve = dr.sweep(case("mm1", 20), "level", [10, 20], method="split", rel_error=0.1, seed=1).to_dict()
    assert curve["status"] == "ok"
