"""Networks with general times under their own law."""

import math

import ciw
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrare.dynamics.engine.plain_run import PlainRun, engine_job
from distrare.loop import Shard
from distrare.measures.experiment import Experiment
from distrare.measures.rescheduling.plain import clock_dynamics, untilted
from distrare.methods.catalogue import objection
from distrare.model.problem import Problem
from distrare.theory.bounds import impossible
from scripts.benchmarks.clocks import ciw_network
from tests.clock_truth import fixed, job_of, overflow_log_probability, single
from tests.laws import CONTINUOUS, LAWS


def plain_run(job, steps):
    dynamics, generator = clock_dynamics(Problem.of(job)), np.random.default_rng(1)
    return dynamics.run(dynamics.empty(generator), steps, generator)


def highest_count(job, events):
    arrays = engine_job(job)
    seen = np.zeros((events, arrays.queues + 1))
    PlainRun(arrays, 64, np.uint64(1)).go(1, events, seen=seen)
    return int(seen[:, -1].max())


def plain_paths(job, paths, step_limit=10**8):
    problem = Problem.of(job)
    return Experiment(problem, untilted(problem), step_limit).simulate(Shard(1, 0, 0, paths))


def ciw_shares_of_time(job, duration, batches):
    """With the total population at the level, in consecutive batches of one run."""
    ciw.seed(1)
    simulation = ciw.Simulation(ciw_network(job.network), tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(duration)
    times, totals = np.array(simulation.statetracker.history, dtype=float).T
    above = np.append(0, np.cumsum(np.diff(times) * (totals[:-1] >= job.event.level)))
    return np.diff(np.interp(np.linspace(0, duration, batches + 1), times, above)) * batches / duration


@pytest.mark.parametrize("name", LAWS)
def test_every_law_agrees_with_ciw(name):
    """As arrivals and as services, with two servers and feedback."""
    first = {"arrival": LAWS[name], "service": LAWS[name], "servers": 2, "routing": {"q2": 0.4}}
    second = {"arrival_rate": 0.1, "service": LAWS[name], "routing": {"q1": 0.2}}
    job = job_of(first, second, kind="tail", level=3)
    ours, theirs = plain_run(job, 1_000_000), ciw_shares_of_time(job, 9000, 25)
    assert abs(ours.reward / ours.cost - theirs.mean()) < 4 * theirs.std(ddof=1) / 5 < 0.15


@pytest.mark.parametrize("name", LAWS)
def test_every_service_law_gives_the_overflow_of_the_embedded_chain(name):
    service = CONTINUOUS[name][1] if name in CONTINUOUS else LAWS[name].get("samples", [0.8])
    tally = plain_paths(single(0.7, LAWS[name], level=4), 200_000)
    assert abs(tally.log_mean - overflow_log_probability(0.7, service, 4)) < 4 * tally.rel_error


def test_a_run_of_cycle_after_cycle_hits_as_often_as_one_cycle():
    run = plain_run(single(0.7, fixed(1), level=4), 500_000)
    truth = math.exp(overflow_log_probability(0.7, [1.0], 4))
    assert abs(run.reward / run.cost - truth) < 4 * math.sqrt(truth * (1 - truth) / run.cost)


def test_a_service_ends_before_a_simultaneous_arrival_despite_rounding():
    """0.1 + 0.2 is more than 0.3 in floating point."""
    first = {"arrival": fixed(0.3), "service": fixed(0.1), "routing": {"q2": 1}}
    run = plain_run(job_of(first, {"service": fixed(0.2)}, kind="mean-time", level=2), 300_000)
    assert run.reward == 0 < run.cost


def test_the_node_listed_later_finishes_first():
    first = {"arrival": fixed(0.7), "service": fixed(0.7), "routing": {"q2": 1}}
    downstream_last = job_of(first, {"service": fixed(0.7), "capacity": 1}, kind="loss")
    assert plain_run(downstream_last, 1000).reward == 0
    first["routing"] = {"q1": 1}
    downstream_first = job_of({"service": fixed(0.7), "capacity": 1}, first, kind="loss")
    assert plain_run(downstream_first, 1000).reward > 100


def test_times_of_zero_make_batches():
    arrival = {"dist": "empirical", "samples": [0, 5]}
    tally = plain_paths(job_of({"arrival": arrival, "service": fixed(0.1)}, level=4), 40_000)
    assert abs(tally.log_mean - math.log(1 / 8)) < 4 * tally.rel_error


def test_a_path_that_never_ends_stops_at_the_step_limit():
    job = job_of({"arrival": fixed(1), "service": fixed(1)}, level=5, start={"q1": 2})
    tally = plain_paths(job, 10, step_limit=1000)
    assert (tally.transitions, tally.unfinished) == (1000, 10)


def test_bounded_times_rule_an_event_out_only_beyond_their_worst_case():
    node = {"arrival": {"dist": "uniform", "low": 1, "high": 2}, "service": fixed(2.5), "servers": 3}
    assert impossible(job_of(node, level=3)) is None
    assert "never exceeds 3" in impossible(job_of(node, level=4))
    assert "none is lost" in impossible(job_of({**node, "capacity": 3}, kind="loss"))
    assert impossible(job_of({**node, "servers": 2}, level=1000)) is None
    assert impossible(single(0.1, fixed(1), level=1000)) is None


def test_a_slow_steady_node_shields_the_next_from_poisson_arrivals():
    first = {"arrival_rate": 0.5, "service": fixed(1), "routing": {"q2": 1}}
    job = job_of(first, {"service": {"dist": "uniform", "low": 0, "high": 1}}, level=2, nodes=["q2"])
    assert "never exceeds 1" in impossible(job)


def tenths(low, high):
    samples = st.lists(st.integers(low, high), min_size=1, max_size=2)
    return samples.map(lambda values: {"dist": "empirical", "samples": [value / 10 for value in values]})


@given(
    st.lists(st.tuples(tenths(6, 20), tenths(1, 8), st.integers(1, 2)), min_size=1, max_size=3), st.booleans()
)
def test_a_count_that_a_run_reaches_is_never_called_impossible(drawn, backward):
    nodes = [
        {"arrival": arrival, "service": service, "servers": servers} for arrival, service, servers in drawn
    ]
    for number in range(1, len(nodes)):
        nodes[number if backward else number - 1]["routing"] = {f"q{number if backward else number + 1}": 0.7}
    for watched in (None, ["q1"], [f"q{len(nodes)}"]):
        reached = highest_count(job_of(*nodes, kind="tail", level=1, nodes=watched), 5000)
        assert impossible(job_of(*nodes, level=reached, nodes=watched)) is None


def test_a_tilt_is_refused_for_too_many_busy_servers_but_not_for_idle_ones():
    def pool(rate):
        return job_of({"arrival_rate": rate, "service": fixed(1), "servers": 10**6}, kind="tail", level=30)

    assert objection("ce-static", pool(1)) is None
    assert "each busy server" in objection("ce-static", pool(5000))
