"""The way of `ce-state` whose tilt follows the clocks' ages."""

import math

import pytest
from scipy import stats

import distrare as dr
from distrare.methods.scouting import Scouting
from distrare.methods.splitting import way
from distrare.model.problem import Problem
from distrare.runtime.driver import Run, drive
from tests.clock_truth import disguised
from tests.dense import Dense, erlang, hyperexponential, job_of, mmpp
from tests.truth import assert_right, case, known, solve, z_score

NODES = [
    {"arrival": mmpp(0.2, 0.5, [0.4, 1.5]), "service": hyperexponential(0.8, 4, 0.6), "servers": 2},
    {"arrival_rate": 0.1, "service": erlang(3, 0.4), "routing": {"q1": 0.2}},
]
NODES[0]["routing"] = {"q2": 0.7}


def tilted(job, seed=1, rel_error=0.03):
    state = Scouting("ce-state", Problem.of(job.with_options(rel_error=rel_error)))
    return drive(Run(state, seed), max_seconds=300).state.answer()


@pytest.mark.parametrize("kind", ["overflow", "tail", "loss", "mean-time"])
def test_every_question_with_every_kind_of_clock(kind, unaudited):
    job = job_of([{**node, "capacity": 9} for node in NODES], kind=kind, level=None if kind == "loss" else 12)
    assert_right(tilted(disguised(job)), math.log(Dense(job).answer()))


def erlang(mean):
    return {"dist": "erlang", "phases": 2, "mean": mean}


@pytest.mark.parametrize(
    "keys",
    [
        {"discipline": "sharing"},
        {"patience": erlang(6)},
        {"uptime": erlang(8), "downtime": erlang(1)},
        {"discipline": "preemptive"},
    ],
    ids=["virtual time", "a cancelled patience", "a stopped node", "a pre-empted service"],
)
def test_clocks_with_an_age_are_tilted_under_any_rule(keys, unaudited):
    """The solver follows these laws by their phases, and the engine by their ages."""
    node = dr.node("q", arrival=erlang(5), service=erlang(1), capacity=7, **keys)
    job = dr.loss(dr.network([node], classes=["urgent", "bulk"]))
    assert_right(tilted(job), solve(job, method="exact").log_estimate)


def test_a_wrong_importance_function_costs_only_variance(monkeypatch, unaudited):
    refitted = way.Way._refitted

    def spoiled(self, evidence):
        after = refitted(self, evidence)
        noise = stats.norm.rvs(0, 0.1, len(after.coefficients), random_state=len(self.costs))
        return way.replace(after, coefficients=after.coefficients + noise)

    monkeypatch.setattr(way.Way, "_refitted", spoiled)
    job = job_of([{**node, "capacity": 5} for node in NODES], kind="loss")
    assert_right(tilted(disguised(job), rel_error=0.02), math.log(Dense(job).answer()))


def test_bursts_that_break_off_and_resume_are_not_tilted_away(unaudited):
    """They carry a fifth of this answer, and a tilt with no plain stretches learns to hide them."""
    answers = [tilted(case("plain-slow-bursts"), seed) for seed in range(3)]
    assert abs(sum(z_score(answer, *known("plain-slow-bursts")) for answer in answers)) < 3.5 * math.sqrt(3)


def test_a_heavy_tailed_pool_is_right_checked_and_has_a_measure(tmp_path):
    result = dr.estimate(case("fault-heavy-pool"), method="ce-state", rel_error=0.04, seed=1, out=tmp_path)
    assert_right(result.answer, *known("fault-heavy-pool"))
    assert result.second_opinion.method == "split"
    assert dr.load_measure(tmp_path).tilt([[6]]).arrival[0, 0] > 1
    assert "populations" in dr.write_report(tmp_path).read_text()
    again = dr.estimate(case("md1", 8), method="ce-state", rel_error=0.1, seed=1, measure=result.measure)
    assert again.status == "ok"


@pytest.mark.parametrize("seed", [1531, 1536])
def test_learning_waits_for_a_way_through_a_deep_backlog(seed, unaudited):
    """A quarter of the answer comes from twenty or so customers who pile up at `a` and then reach `b`."""
    first = dr.node(
        "a",
        arrival={"dist": "erlang", "phases": 3, "rate": 1.731873661664684},
        service_rate=0.4796990502549785,
        servers=2,
        routing={"b": 0.9287038505958488},
    )
    job = dr.within(dr.network([first, dr.node("b", service_rate=1)]), 32, 546.7290668508479, nodes=["b"])
    assert_right(tilted(job, seed, rel_error=0.1), solve(job, method="exact").log_estimate)


MEASURED = {
    "a pause": [1.0] * 97 + [4.0, 4.0, 12.0],
    "times of zero": [0.0, 0.0, 1.0, 2.0, 2.0],
    "more times than bins": [((step + 0.5) / 5000) ** 3 * 4 for step in range(5000)],
}


@pytest.mark.parametrize("name", MEASURED)
def test_measured_times_are_tilted_without_bias(name, unaudited):
    """The truth is the formula for M/G/1/K."""
    node = dr.node(
        "q", arrival_rate=0.4, service={"dist": "empirical", "samples": MEASURED[name]}, capacity=25
    )
    job = dr.loss(dr.network([node]))
    by_formula = solve(job)
    assert by_formula.method == "exact"
    assert_right(tilted(job, rel_error=0.02), by_formula.log_estimate)


def test_a_measured_patience_may_be_cancelled_at_the_moment_it_is_due(unaudited):
    """All times are whole numbers, so most events tie."""
    gaps, service, patience = (
        {"dist": "empirical", "samples": s} for s in ([1, 2, 2, 4], [1, 1, 3], [2, 3, 6])
    )
    node = dr.node("q", arrival=gaps, service=service, patience=patience)
    job = dr.tail(dr.network([node]), 4)
    plain, answer = solve(job, method="naive", rel_error=0.01), tilted(job, rel_error=0.01)
    assert abs(z_score(answer, plain.log_estimate, plain.rel_error)) < 4
