import math

import numpy as np
import pytest

from distrare.errors import NotApplicableError
from distrare.loop import Shard
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.reversal import paths as reversal_paths
from distrare.methods.reversal import tuning
from distrare.methods.reversal.paths import ReversedPaths
from distrare.methods.starting import first_state
from distrare.runtime.wire import pack, unpack
from tests.dense import job_of, tandem
from tests.truth import assert_right, case, known, solve, z_score

MESH = [
    {"arrival_rate": 1, "service_rate": 0.9, "servers": 3, "routing": {"q1": 0.1, "q2": 0.6, "q3": 0.2}},
    {"service_rate": 1.0, "servers": 2, "routing": {"q1": 0.3, "q3": 0.5}},
    {"arrival_rate": 0.3, "service_rate": 4},
    {"service_rate": 0.01, "routing": {"q1": 1}},
]
"""Its last node gets no traffic."""


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("mm1", 1000),
        ("tandem4", 100),
        ("feedback-b", 25),
        ("feedforward-a", 50),
        ("five-equal", 50),
        ("multi-server", 60),
        ("time-to-overflow", 40),
        ("tandem10", 100),
        ("mesh20", 100),
    ],
)
def test_the_cases_match_their_known_answers(name, level):
    assert_right(solve(case(name, level), method="reversal", rel_error=0.002), *known(name, level))


@pytest.mark.parametrize("kind", ["overflow", "mean-time"])
@pytest.mark.parametrize("level", [1, 2, 14])
@pytest.mark.parametrize("watched", [None, ["q3"], ["q2", "q4"]])
def test_it_agrees_with_the_solver_on_any_watched_nodes(kind, level, watched):
    job = job_of(MESH, kind=kind, level=level, nodes=watched)
    truth = solve(job, method="exact").log_estimate
    assert_right(solve(job, method="reversal", rel_error=0.005), truth)


@pytest.mark.parametrize(
    "job",
    [
        job_of(tandem(0.95, [1, 1]), level=150),
        job_of(tandem(0.02, [1, 1.1], back=0.97), level=40),
        job_of(tandem(1, [1e13, 2]), level=30),
        job_of(tandem(1e-5, [1, 2]), level=20),
        job_of(tandem(30, [1], servers=100), level=120),
    ],
    ids=["heavy", "feedback", "instant node", "light", "seldom empty"],
)
def test_it_agrees_with_the_solver_at_the_extremes(job):
    assert_right(solve(job, method="reversal", rel_error=0.02), solve(job, method="exact").log_estimate)


def test_a_network_that_all_but_never_empties_still_finishes():
    # With servers to spare, the total is that of one such node, but 60 of them empty once in 1e26 looks.
    many = job_of([{"arrival_rate": 1, "service_rate": 1, "servers": 500}] * 60, level=240)
    truth = solve(job_of(tandem(60, [1], servers=500), level=240), method="exact").log_estimate
    assert_right(solve(many, method="reversal"), truth)


def test_the_error_bars_are_the_right_size():
    job, truth = case("tandem4", 25, method="reversal"), known("tandem4", 25)
    scores = np.array([z_score(solve(job, seed), *truth) for seed in range(100)])
    assert abs(scores.mean()) < 0.4
    assert 0.75 < scores.std() < 1.25


def test_roulette_leaves_the_variance_as_it_was_and_saves_most_steps(monkeypatch):
    job, shard = case("tandem4", 50), Shard(1, 0, 0, 50_000)
    with_roulette = ReversedPaths(job).simulate(shard)
    monkeypatch.setattr(tuning, "RISK", 1e-300)
    without = ReversedPaths(job).simulate(shard)
    assert with_roulette.transitions < without.transitions / 3
    assert with_roulette.weights.rel_variance < 1.1 * without.weights.rel_variance
    assert with_roulette.weights.largest_share < 20 / shard.size


def test_roulette_is_unbiased_even_when_it_is_reckless(monkeypatch):
    monkeypatch.setattr(tuning, "RISK", 30.0)
    tally = ReversedPaths(case("tandem4", 25)).simulate(Shard(1, 0, 0, 400_000))
    assert tally.weights.moment(3) < tally.weights.moment(2), "some weights should be negative"
    assert abs(tally.log_mean - known("tandem4", 25)[0]) < 4 * tally.rel_error


def test_paths_that_are_cut_off_are_reported(monkeypatch):
    monkeypatch.setattr(reversal_paths, "step_limit", lambda *_: 500)
    answer = solve(case("tandem4", 25), method="reversal")
    assert answer.status == "unreliable"
    assert "too long to finish" in " ".join(answer.warnings)


def test_a_task_gives_the_same_bits_after_the_wire():
    task, shard = first_state(case("mesh20", method="reversal")).plan().task, Shard(3, 0, 0, 200)
    assert pack(task.simulate(shard)) == pack(unpack(pack(task)).simulate(shard))


@pytest.mark.parametrize(
    ("job", "reason"),
    [
        (case("finite-loss"), "capacities"),
        (case("phase-tandem3"), "Erlang"),
        (job_of(tandem(1, [2] * 100), level=90), "more often than it empties"),
        (job_of(MESH, kind="tail", level=9), "question tail"),
        (job_of(MESH, level=9, start={"q2": 1}), "a given start"),
    ],
)
def test_it_says_why_it_does_not_apply(job, reason):
    assert predicted_seconds("reversal", job) == math.inf
    with pytest.raises(NotApplicableError, match=reason):
        first_state(job.with_options(method="reversal"))
