import math

import numpy as np
import pytest
from scipy import stats

import distrare
from distrare.errors import NotApplicableError
from distrare.estimation.batches import Batches
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.coupling import paths as coupling_paths
from distrare.methods.race import Entrant, Race
from distrare.methods.starting import first_state
from distrare.runtime.driver import Run, drive
from distrare.runtime.wire import pack, unpack
from tests.dense import Dense, job_of, tandem
from tests.truth import assert_right, case, known, solve, z_score

MESH = [
    {
        "arrival_rate": 1,
        "service_rate": 0.7,
        "servers": 3,
        "capacity": 5,
        "routing": {"q1": 0.2, "q2": 0.5, "q3": 0.2},
    },
    {"service_rate": 0.4, "servers": 2, "capacity": 2, "routing": {"q1": 0.3, "q3": 0.5}},
    {"arrival_rate": 0.3, "service_rate": 2, "capacity": 4, "routing": {"q2": 0.1}},
    {"service_rate": 0.01, "capacity": 1, "routing": {"q1": 1}},
]
"""Its second node is overloaded, and its last gets no traffic."""


def loss(nodes, watched=None, **options):
    return job_of(nodes, kind="loss", nodes=watched).with_options(**{"method": "coupling", **options})


def exactly(job):
    return solve(job, method="exact", rel_error=1e-6).log_estimate


@pytest.mark.parametrize("watched", [None, ["q1"], ["q2"], ["q3"], ["q1", "q3"], ["q2", "q4"]])
def test_it_agrees_with_a_dense_solve_on_any_watched_nodes(watched):
    job = loss(MESH, watched, rel_error=0.005)
    assert_right(solve(job), math.log(Dense(job).answer()))


def test_the_case_matches_its_known_answer():
    assert_right(solve(case("finite-loss"), method="coupling", rel_error=0.002), *known("finite-loss"))


def test_one_queue_needs_no_correction_even_where_a_double_underflows():
    answer = solve(loss(tandem(1, [2], capacity=10**6)))
    assert answer.log_estimate == pytest.approx(-(10**6 + 1) * math.log(2), abs=1e-6)


@pytest.mark.parametrize(
    "job",
    [
        loss(tandem(1, [3, 3, 3], capacity=40)),
        loss(tandem(1, [3, 3, 3], capacity=40), ["q3"]),
        loss(tandem(0.95, [1, 1], capacity=150)),
        loss(tandem(1.2, [1, 1.3], capacity=12), ["q2"]),
        loss(tandem(0.05, [1, 1.1], back=0.9, capacity=25)),
        loss(tandem(1, [200, 2, 2], capacity=30)),
        loss(tandem(30, [1, 1], servers=60, capacity=60)),
        loss([tandem(1, [2, 2], capacity=25)[0], {"service_rate": 1.6, "routing": {"q1": 0.2}}]),
        loss([tandem(1, [1.5, 2])[0], {"service_rate": 2, "capacity": 20}], ["q2"]),
    ],
    ids=[
        "equal",
        "last node",
        "heavy",
        "overloaded",
        "feedback",
        "stiff",
        "no waiting",
        "unlimited node",
        "feeder",
    ],
)
def test_it_agrees_with_the_solver_at_the_extremes(job):
    assert_right(solve(job), exactly(job))


def test_it_agrees_with_plain_simulation_on_a_network_that_seldom_empties():
    job = loss(tandem(0.65, [1] * 12, back=0.1, capacity=14))
    plain = solve(job, method="naive", rel_error=0.02)
    assert_right(solve(job, rel_error=0.02), plain.log_estimate, plain.rel_error)


def test_the_error_bars_are_the_right_size():
    job = loss(tandem(0.8, [1, 1, 1], capacity=10), ["q3"], rel_error=0.02)
    truth = exactly(job)
    scores = np.array([z_score(solve(job, seed), truth) for seed in range(100)])
    assert abs(scores.mean()) < 0.4
    assert 0.75 < scores.std() < 1.25


def test_the_interval_allows_for_a_correction_too_rare_to_be_seen():
    first, second = tandem(1, [2, 20], capacity=8)
    job = loss([first, {**second, "capacity": 4}], ["q2"], rel_error=0.1)
    truth, answers = exactly(job), [solve(job, seed) for seed in range(60)]
    assert all(answer.status == "ok" for answer in answers)
    covered = sum(answer.log_ci_low <= truth <= answer.log_ci_high for answer in answers)
    assert stats.binomtest(covered, len(answers), 0.95, alternative="less").pvalue > 0.001


def test_a_sample_too_small_to_show_the_correction_is_flagged():
    first, second = tandem(1, [2, 20], capacity=4)
    answer = solve(loss([first, {**second, "capacity": 5}], ["q2"], replications=300))
    assert answer.status == "unreliable"
    assert "too rare to have been drawn" in answer.warnings[0]


def test_a_negative_mean_is_no_estimate():
    state, values = first_state(loss(MESH, replications=3)), np.array([0.1, 0.1, -0.9])
    tally = Tally(Weights.signed(values, 0.0), 9, 0, Batches.scaled(0.0, values, np.ones(3)), log_reach=0.0)
    answer = state.advance(tally).answer()
    assert (answer.status, answer.log_estimate) == ("unreliable", None)
    assert "lost in its noise" in answer.warnings[0]


def test_paths_that_are_cut_off_are_reported(monkeypatch):
    monkeypatch.setattr(coupling_paths, "step_limit", lambda *_: 50)
    answer = solve(loss(MESH))
    assert answer.status == "unreliable"
    assert "too long to finish" in " ".join(answer.warnings)


def test_a_task_gives_the_same_bits_after_the_wire():
    task, shard = first_state(loss(MESH, ["q3"])).plan().task, Shard(3, 0, 0, 200)
    assert pack(task.simulate(shard)) == pack(unpack(pack(task)).simulate(shard))


def test_auto_takes_it_for_a_large_network():
    job = loss(tandem(1, [3] * 10, capacity=28), method="auto")
    answer = solve(job)
    assert answer.method == "coupling"
    # Losses this rare hardly touch the next node, so each loses what an M/M/1/K queue would.
    assert_right(answer, math.log(10 * 2 / 3) - 28 * math.log(3), 0.003)


def test_auto_leaves_it_when_the_correction_cancels_nearly_all():
    # The first node passes on at most its service rate, which leaves the second almost idle.
    job = loss(tandem(4, [1, 4], capacity=9), ["q2"], max_seconds=20)
    state = first_state(job)
    entrants = Entrant("coupling", state.problem, state=state), Entrant("exact", state.problem)
    answer = drive(Run(Race.between(entrants, None, "First choice."), 1), max_seconds=300).state.answer()
    assert_right(answer, math.log(Dense(job).answer()))
    assert "coupling would take too long, so exact took over" in answer.why


def test_it_sizes_a_buffer():
    sized = distrare.size(loss(tandem(1, [2, 2], capacity=20), ["q2"]), "q2.capacity", 1e-5, seed=1)
    assert sized.value == distrare.size(sized.job, "q2.capacity", 1e-5, method="exact").value


def test_it_is_the_second_opinion_on_learning():
    answer = solve(loss(tandem(1, [3, 2, 4, 3, 5], capacity=22), method="ce-state", rel_error=0.05))
    assert answer.status == "ok"
    assert answer.diagnostics["audit"]["method"] == "coupling"


@pytest.mark.parametrize(
    ("job", "reason"),
    [
        (case("bursty-loss"), "MMPP"),
        (case("tandem2"), "question overflow"),
        (
            loss(
                [{**MESH[2], "routing": {"q2": 1}, "capacity": 1}, {"service_rate": 9, "capacity": 40}],
                ["q2"],
            ),
            "far more",
        ),
        (loss(tandem(1, [1, 2], capacity=10**8)), "too long"),
    ],
)
def test_it_says_why_it_does_not_apply(job, reason):
    assert predicted_seconds("coupling", job) == math.inf
    with pytest.raises(NotApplicableError, match=reason):
        first_state(job.with_options(method="coupling"))
