"""The pilot, and the quiet set that the walks get from it."""

import math

import numpy as np
import pytest

import distrare as dr
from distrare.loop import Shard
from distrare.methods.pilot import Scout
from distrare.methods.quiet_set import Exits, with_quiet_set
from distrare.methods.scouting import Scouting
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.results.of_run import problem_in
from tests.clock_truth import job_of
from tests.truth import assert_right, solve


def pilot_of(job, stretch=512):
    return Scout(Problem.of(job), counts_exits=True).simulate(Shard(1, 0, 0, stretch))


def test_exits_are_counted_for_every_candidate_even_where_populations_jump():
    generator = np.random.default_rng(1)
    counts = generator.integers(6, size=500)
    totals = counts + generator.integers(4, size=500)
    exits = Exits.of(Problem.of(dr.tail(dr.tandem(1, [2]), 5)), totals, counts)
    for row, count_bound in enumerate((0, 1, 2, 3, 4, 4)):
        for total_bound in range(10):
            quiet = (totals <= total_bound) & (counts <= count_bound)
            assert exits.times[row, total_bound] == np.count_nonzero(quiet[:-1] & ~quiet[1:])


def test_one_queue_is_cut_where_it_empties():
    """A busy period at a load of 0.8 serves 5 customers, in 10 events."""
    job = dr.tail(dr.tandem(0.8, [1]), 50)
    problem = with_quiet_set(Problem.of(job), pilot_of(job).exits, 1.0)
    assert (problem.quiet_total, problem.quiet_count) == (0, 0)
    assert problem.cycle_steps == pytest.approx(10, rel=0.15)


def test_a_walk_by_phases_has_its_cycles_and_its_warm_up_in_its_own_steps():
    """A busy period at a load of 0.5 serves 2 customers, and each takes an arrival and 10 phases."""
    service = {"dist": "erlang", "phases": 10, "rate": 20}
    problem = Problem.of(job_of({"arrival_rate": 1, "service": service}, kind="tail", level=20))
    pilot = pilot_of(problem.job, stretch=128)
    walked = problem_in(Scouting.before_walks("ce-static", problem, None).advance(pilot), problem.job)
    assert walked.cycle_steps == pytest.approx(22, rel=0.1)
    assert walked.warmup >= 5.5 * pilot.warmup - 1


def test_a_pool_that_never_empties_gets_a_wider_quiet_set():
    job = job_of({"arrival_rate": 30, "service_rate": 1, "servers": 100}, kind="tail", level=80)
    problem = with_quiet_set(Problem.of(job), pilot_of(job).exits, 1.0)
    assert 15 < problem.quiet_total < 30 and problem.cycle_steps <= 200


def test_nodes_downstream_are_left_out_of_the_quiet_set_and_of_the_memory():
    network = dr.tandem(1, [4, 1.05])
    job = dr.tail(network, 20, nodes=network.names[:1])
    pilot = pilot_of(job, stretch=32)
    assert with_quiet_set(Problem.of(job), pilot.exits, 1.0).quiet_total == UNLIMITED
    assert pilot.total_memory > 3 * pilot.memory


def test_an_event_that_leaves_no_quiet_set_goes_to_plain_runs():
    job = job_of({"arrival_rate": 30, "service_rate": 1, "servers": 100}, kind="tail", level=5)
    answer = solve(job, method="ce-static")
    assert answer.method == "naive" and math.exp(answer.log_estimate) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ["ce-state", "split", "naive"])
def test_one_pilot_serves_every_kind_of_method(method):
    assert_right(solve(dr.tail(dr.tandem(1, [2]), 6), method=method, rel_error=0.03), 6 * math.log(0.5))
