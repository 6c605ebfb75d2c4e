import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import distrare as dr
from distrare.loop import Shard
from distrare.measures.experiment import Experiment
from distrare.measures.static.blend import Blend
from distrare.measures.static.learner import StaticRates
from distrare.measures.static.nesting import Nesting
from distrare.measures.static.potentials import bottleneck, by_flow, by_rising_load, juneja_nicola
from distrare.methods.heuristics import jn, pw, sdh
from distrare.methods.heuristics.trials import cautious_variances
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.runtime.wire import pack, unpack
from tests.clock_truth import disguised
from tests.truth import assert_right, case, known, solve, z_score


def job_of(nodes, /, **event):
    return Job.model_validate({"network": {"nodes": nodes}, "event": event})


def sample(job, measure_of, paths=20_000, collect=None):
    problem = Problem.of(job)
    return Experiment(problem, measure_of(problem), 10**9, collect).simulate(Shard(1, 0, 0, paths))


def exact(job):
    return solve(job, method="exact").log_estimate


def mixed_network(**event):
    """Phases, a loop, feedback, several servers and a finite buffer."""
    erlang = {"dist": "erlang", "phases": 2, "rate": 5.0}
    bursts = {"dist": "hyperexponential", "probs": [0.3, 0.7], "rates": [0.5, 2.0]}
    nodes = [
        {"name": "a", "arrival": bursts, "service": erlang, "routing": {"a": 0.1, "b": 0.6}},
        {
            "name": "b",
            "arrival_rate": 0.3,
            "service_rate": 1.2,
            "servers": 2,
            "capacity": 3,
            "routing": {"a": 0.2},
        },
    ]
    return job_of(nodes, **event)


@pytest.mark.parametrize("persist", [False, True])
@pytest.mark.parametrize(
    "event", [{"level": 5}, {"level": 3, "nodes": ["b"], "until": "nodes-empty", "start": {"a": 1, "b": 1}}]
)
def test_any_blend_is_unbiased(event, persist):
    def arbitrary(problem):
        generator = np.random.default_rng(3)
        moves = Blend.untilted(problem).factors.shape[1]
        takes, keeps, odds = generator.uniform(0.2, 1, (3, 3, 4))
        factors = generator.uniform(0.8, 1.25, (3, moves))
        return Blend(factors, np.zeros((3, 2)), np.array([0, 1, 0]), takes, keeps, odds, persist)

    job = mixed_network(**event)
    tally = sample(job, arbitrary, 50_000)
    assert tally.rel_error < 0.02
    assert abs(math.exp(tally.log_mean - exact(job)) - 1) < 4 * tally.rel_error
    assert (tally.weights.hits == tally.weights.count) == persist


def test_naive_weights_are_one():
    weights = sample(mixed_network(level=5), Blend.untilted).weights
    assert 0 < weights.hits < weights.count
    assert weights.top == pytest.approx(0, abs=1e-9)


def test_naive_finds_a_common_overflow():
    assert_right(solve(case("mm1", 4), method="naive"), math.log((7 / 3 - 1) / ((7 / 3) ** 4 - 1)))


def test_naive_on_the_engine_finds_where_the_customers_pile_up():
    job = case("tandem2", 5, method="naive", rel_error=0.01)
    on_counts, by_clocks = solve(job), solve(disguised(job))
    assert_right(by_clocks, on_counts.log_estimate, on_counts.rel_error)
    assert by_clocks.diagnostics["pileup"] == pytest.approx(on_counts.diagnostics["pileup"], abs=0.08)
    assert (by_clocks.measure.tilt(Problem.of(job), np.array([[1, 1]]))[0] == 1).all()


def test_naive_gives_an_upper_bound_without_a_hit():
    answer = solve(case("mm1", 40), method="naive", replications=3000)
    assert answer.status != "ok" and answer.log_estimate is None
    assert math.exp(answer.log_ci_high) == pytest.approx(1e-3, rel=0.25)


@pytest.mark.parametrize(
    ("capacity", "event", "truth"),
    [
        (None, {"kind": "tail", "level": 4}, 0.5**4),
        (4, {"kind": "loss"}, 0.5**4 * 0.5 / (1 - 0.5**5)),
        (None, {"kind": "mean-time", "level": 4}, 1 + 3 + 7 + 15),
    ],
)
def test_naive_finds_the_long_run_values_of_one_queue(capacity, event, truth):
    job = job_of([{"name": "q", "arrival_rate": 1, "service_rate": 2, "capacity": capacity}], **event)
    assert_right(solve(job, method="naive"), math.log(truth))


@pytest.mark.parametrize("method", [pw, jn])
def test_the_explicit_tilt_is_the_printed_one(method):
    tilted = method.sampling_state(Problem.of(case("five-bottleneck")), None).details["tilted"]
    assert tilted["q1"]["arrival_rate"] == pytest.approx(13)
    assert [node["service_rate"] for node in tilted.values()] == pytest.approx([40, 20, 15, 50, 60])
    shares = [tilted["q1"]["routing"]["q2"], tilted["q2"]["routing"]["q1"], tilted["q5"]["routing"]["q3"]]
    assert shares == pytest.approx([11 / 26, 13 / 22, 5 / 6])


def test_pw_keeps_its_digits_below_the_range_of_a_double():
    assert_right(solve(case("mm1", 1000), method="pw", rel_error=0.02), *known("mm1", 1000))


@pytest.mark.parametrize("seed", range(5))
def test_jn_solves_the_nonlinear_program(seed):
    generator = np.random.default_rng(seed)
    routing = generator.dirichlet(np.ones(5), 4)[:, :4]
    arrivals = generator.uniform(0.1, 1, 4)
    services = np.linalg.solve(np.eye(4) - routing.T, arrivals) / np.array([0.2, 0.8, 0.6, 0.3])
    nodes = [
        {
            "name": name,
            "arrival_rate": rate,
            "service_rate": speed,
            "routing": dict(zip("abcd", row, strict=True)),
        }
        for name, rate, speed, row in zip("abcd", arrivals, services, routing, strict=True)
    ]

    def slack(point):
        worths, speedups = np.exp(point[:4]), point[4:]
        changes = services * ((routing @ worths + 1 - routing.sum(axis=1)) / worths - 1)
        return np.r_[speedups - changes[1:], -(arrivals @ (worths - 1) + changes[0] + speedups.sum())]

    best = minimize(
        lambda point: -point[0],
        np.full(7, 0.5),
        bounds=[(0, 10)] * 4 + [(0, None)] * 3,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-12},
    )
    assert best.x[4:].max() > 0.01, "no feeder is critical"
    assert juneja_nicola(job_of(nodes, level=9).network, 0) == pytest.approx(best.x[:4], abs=1e-4)


def test_jn_makes_an_overloaded_finite_feeder_critical():
    answer = solve(case("second-buffer"), method="jn", rel_error=0.02)
    assert_right(answer, *known("second-buffer"))
    feeder = answer.details["tilted"]["q1"]
    assert answer.details["target"] == "q2"
    assert feeder["arrival_rate"] == pytest.approx(feeder["service_rate"])


def test_a_saturated_feeder_passes_on_only_what_it_serves():
    nodes = [
        {"name": "a", "arrival_rate": 50, "service_rate": 2, "capacity": 5, "routing": {"b": 1}},
        {"name": "b", "service_rate": 6, "capacity": 30},
    ]
    job = job_of(nodes, level=12, nodes=["b"], until="nodes-empty", start={"b": 1})
    assert np.exp(juneja_nicola(job.network, 1)) == pytest.approx([1, 3])
    assert_right(solve(job, method="jn", rel_error=0.02), exact(job))


def test_equal_loads_are_ordered_along_the_flow():
    job = case("tandem4-light")
    shuffled = job.network.model_copy(update={"nodes": tuple(job.network.nodes[i] for i in (2, 0, 3, 1))})
    assert by_rising_load(shuffled) == by_flow(shuffled) == [1, 3, 0, 2]
    assert bottleneck(job.model_copy(update={"network": shuffled})) == 2


def test_a_given_range_is_the_published_formula():
    problem = Problem.of(case("tandem3", dependence_range=4))
    arrivals, services = sdh.sampling_state(problem, None).measure.tilt(
        problem, np.array([[5, 2, 1], [0, 0, 9]])
    )
    shares = np.array([[3 / 8, 3 / 8, 1 / 4], [0, 0, 1]])
    assert arrivals[:, 0] == pytest.approx(8)
    assert services == pytest.approx(1 - shares * 7 / 8)


@pytest.mark.parametrize(
    ("name", "level", "most_variance"),
    [("tandem3", 50, 3), ("tandem4-light", 25, 3), ("feedback-a", 25, 10), ("feedback-b", 25, 10)],
)
def test_sdh_finds_its_own_range(name, level, most_variance):
    answer = solve(case(name, level), method="sdh")
    assert_right(answer, *known(name, level))
    assert answer.rel_error**2 * answer.replications < most_variance


def test_sdh_takes_a_tandem_whose_bottleneck_comes_first():
    job = dr.overflow(dr.tandem(1, [3, 5, 4]), level=20)
    assert_right(solve(job, method="sdh"), exact(job))


def test_a_low_variance_with_a_low_mean_does_not_win():
    job = case("feedback-b", 50)
    short, right = (sample(job, Nesting.published(job.network, reach).measure, 3000) for reach in (1, 13))
    flattering = replace(right, weights=replace(right.weights, top=right.weights.top - math.log(2)))
    variances = cautious_variances([short, flattering, right])
    assert variances[2] < 5 and min(variances[:2]) > 100


def test_sdh_runs_on_twenty_nodes():
    answer = solve(case("mesh20", 12), method="sdh", dependence_range=3, replications=200)
    assert answer.replications == 200 and len(answer.details["nesting"]) == 20
    assert math.isfinite(answer.log_estimate)


def test_ce_static_learns_the_swap_on_one_queue():
    answer = solve(case("mm1", 20), method="ce-static")
    assert_right(answer, *known("mm1", 20))
    node = answer.details["tilted"]["q1"]
    assert (node["arrival_rate"], node["service_rate"]) == pytest.approx((0.716, 0.296), rel=0.06)


def test_ce_static_finds_the_papers_rates():
    answer = solve(case("five-bottleneck", 80), method="ce-static", replications=20_000)
    tilted = answer.details["tilted"]
    found = [tilted["q1"]["arrival_rate"], *(node["service_rate"] for node in tilted.values())]
    found += [tilted["q1"]["routing"]["q2"], tilted["q2"]["routing"]["q1"], 1 - tilted["q5"]["routing"]["q3"]]
    assert found == pytest.approx([13.0, 39.7, 19.7, 15.4, 49.7, 59.4, 0.430, 0.594, 0.170], rel=0.05)
    assert abs(z_score(answer, *known("five-bottleneck", 80))) < 4


def test_a_route_that_no_hit_took_stays_open():
    learner = StaticRates.begin(Problem.of(case("feedback-a", 2)))
    for _ in range(5):
        tally = sample(learner.problem.job, lambda _, measure=learner.measure: measure, 2000, collect=True)
        learner = learner.update(tally)
    assert (tally.evidence.counts == 0).sum() == 2, "no hit at level 2 has a departure"
    for node in learner.describe()["tilted"].values():
        assert 0 < sum(node["routing"].values()) < 1


def test_ce_static_starts_where_even_the_lowest_level_is_rare():
    job = dr.overflow(dr.tandem(1e-4, [1]), level=10)
    assert_right(solve(job, method="ce-static"), math.log((1e4 - 1) / (1e40 - 1)))


def test_ce_static_finds_a_loss():
    job = job_of([{"name": "q", "arrival_rate": 1, "service_rate": 2, "capacity": 30}], kind="loss")
    assert_right(solve(job, method="ce-static", rel_error=0.03), math.log(0.5**31 / (1 - 0.5**31)))


@pytest.mark.parametrize("method", ["naive", "pw", "jn", "sdh", "ce-static"])
def test_states_survive_the_wire(method):
    def finish(carry):
        state, number = first_state(case("feedback-a", 4, method=method, rel_error=0.05)), 0
        while plan := state.plan():
            parts = [carry(plan.task).simulate(Shard(1, number, i, plan.size)) for i in range(plan.shards)]
            merged = carry(parts[0])
            for part in parts[1:]:
                merged = merged.merge(carry(part))
            state, number = carry(state.advance(merged)), number + 1
        return state.answer().log_estimate

    assert finish(lambda value: unpack(pack(value))) == finish(lambda value: value) is not None


@pytest.mark.parametrize(
    ("method", "name", "reason"),
    [
        ("pw", "md1", "general times"),
        ("jn", "phase-tandem3", "Erlang"),
        ("sdh", "second-buffer", "finite capacities"),
    ],
)
def test_a_method_says_why_it_does_not_apply(method, name, reason):
    with pytest.raises(dr.NotApplicableError, match=reason):
        first_state(case(name, method=method))


def test_objections_import_nothing_heavy():
    program = """
import sys
from distrare.input.jobfile import load_job
from distrare.methods.catalogue import objection
for method in ("ce-static", "jn", "naive", "pw", "sdh"):
    assert objection(method, load_job("five-bottleneck")) is None
assert not {"numba", "scipy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
