"""Cross-entropy on networks with general times, against independent answers."""

import math

import numpy as np
import pytest
from scipy import stats

from distrare.input.jobfile import load_job
from distrare.loop import Shard
from distrare.measures.clock_table import static_learner
from distrare.measures.experiment import Experiment
from distrare.methods.cross_entropy.clock_learners import learners
from distrare.model.problem import Problem
from distrare.runtime.wire import pack, unpack
from tests.clock_truth import disguised, fixed, job_of, loss_log_probability, overflow_log_probability, single
from tests.laws import LAWS
from tests.truth import CASES, assert_right, case, known, solve

WAYS = {"modes": {"smoothing": "modes"}, "table": {"smoothing": "average"}}
pytestmark = pytest.mark.usefixtures("unaudited")
both_ways = pytest.mark.parametrize("way", WAYS)


def learned(job, **options):
    return solve(job, **{"method": "ce-state", "rel_error": 0.02, **options})


@pytest.mark.parametrize(
    "options", [*WAYS.values(), {"update": "linear"}, {"smoothing": "none", "layers": 4}], ids=str
)
def test_the_papers_tandem_is_right_with_little_variance(options):
    answer = learned(case("uniform-hyperexp-tandem", 20), **options)
    assert_right(answer, *known("uniform-hyperexp-tandem", 20))
    assert answer.rel_error**2 * answer.replications < 1


@both_ways
@pytest.mark.parametrize(
    ("name", "level"),
    [("md1", None), ("erlang-uniform-weibull", None), ("feedback-b", 25), ("second-buffer", None)],
)
def test_overflow_through_the_general_kernel(name, level, way):
    assert_right(learned(disguised(case(name, level)), **WAYS[way]), *known(name, level))


@pytest.mark.parametrize(
    ("name", "way"),
    [
        ("erlang-tandem-tail", "modes"),
        ("bursty-loss", "table"),
        ("time-to-overflow", "table"),
        ("multi-server", "modes"),
    ],
)
def test_other_questions_through_the_general_kernel(name, way):
    assert_right(learned(disguised(case(name)), rel_error=0.05, **WAYS[way]), *known(name))


@both_ways
def test_the_loss_of_md1k_is_that_of_its_embedded_chain(way):
    answer = learned(single(0.6, fixed(1), capacity=20, kind="loss"), **WAYS[way])
    assert_right(answer, loss_log_probability(0.6, [1.0], 20))


@pytest.mark.parametrize("size", [6, 5000])
def test_measured_service_times(size):
    samples = np.random.default_rng(1).gamma(2, 0.4, size).tolist()
    answer = learned(single(0.6, {"dist": "empirical", "samples": samples}, level=30), rel_error=0.01)
    assert_right(answer, overflow_log_probability(0.6, samples, 30))


@pytest.mark.parametrize(("sigma", "rate", "level"), [(0.8, 0.4, 40), (0.6, 1.0, 60), (1.5, 0.2, 100)])
def test_lognormal_service_whether_one_long_service_or_many_do_it(sigma, rate, level):
    answer = learned(single(rate, {"dist": "lognormal", "mu": -0.5, "sigma": sigma}, level=level))
    assert_right(answer, overflow_log_probability(rate, stats.lognorm(sigma, scale=math.exp(-0.5)), level))


def test_five_nodes_agree_with_plain_paths_where_those_work():
    job = load_job(CASES.parent / "jobs" / "five-general.toml", level=10)
    plain = solve(job, method="naive", rel_error=0.03)
    assert_right(learned(job), plain.log_estimate, plain.rel_error)


def test_static_tilts_are_the_papers():
    answer = solve(case("erlang-uniform-weibull"), method="ce-static", rel_error=0.02)
    assert_right(answer, *known("erlang-uniform-weibull"))
    first, second = answer.details["tilted"].values()
    found = (
        2 * first["arrival_rate"],
        first["service_theta"],
        second["service_theta"],
        1 - second["routing"]["q1"],
    )
    assert found == pytest.approx((0.36, 0, 0.159, 0.234), abs=0.012)


def test_static_learning_starts_even_if_plain_paths_never_hit():
    """In D/M/1 the root of z = exp(-mu (1 - z)) is about exp(-mu), and a hit is all but one long service."""
    job = job_of({"arrival": fixed(1), "service_rate": 20}, level=5)
    assert_right(solve(job, method="ce-static", rel_error=0.02), -80.0)


def test_learners_and_their_evidence_survive_the_wire():
    problem = Problem.of(single(0.5, LAWS["lognormal"], level=12))
    firsts = [make(problem, None) for make in learners(problem)]
    for learner in (*firsts, static_learner.first_learner(problem.with_level(3))):
        tallies = [
            Experiment(one.problem, one.measure, 10**7, one.request).simulate(Shard(1, 0, 0, 300))
            for one in (learner, unpack(pack(learner)))
        ]
        assert pack(learner.update(tallies[0])) == pack(learner.update(unpack(pack(tallies[1]))))


@both_ways
def test_a_learned_measure_serves_another_level_and_reports_its_tilt(way):
    measure = learned(case("md1", 15), **WAYS[way]).measure
    problem = Problem.of(case("md1", **WAYS[way]))
    (learner,) = (make(problem, measure) for make in learners(problem))
    tally = Experiment(problem, learner.measure, 10**7).simulate(Shard(1, 0, 0, 2000))
    assert tally.weights.rel_variance < 1
    # Away from the boundaries the arrival rate grows by the root of log(r) = 0.6 (r - 1).
    arrivals, services = learner.measure.tilt(problem, np.array([[14]]))
    assert (arrivals[0, 0], services[0, 0]) == pytest.approx((2.579, 1), rel=0.1)
