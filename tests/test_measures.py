"""Whatever its parameters, each measure gives what the general stepper and independent truth give."""

import importlib
import math
from dataclasses import replace

import numpy as np
import pytest

from distrare.loop import Shard
from distrare.measures.clock_table import table_learner
from distrare.measures.clock_table.measure import ClockTable
from distrare.measures.experiment import Experiment
from distrare.measures.modes.chain import ChainModes
from distrare.measures.modes.clocks import ClockModes
from distrare.measures.rescheduling.plain import PlainClocks, untilted
from distrare.measures.static.blend import Blend
from distrare.measures.table import learner
from distrare.measures.table.measure import Table
from distrare.model.problem import Problem
from distrare.records import CLASSES
from distrare.runtime.wire import record_modules
from tests.clock_truth import disguised
from tests.dense import Dense, erlang, hyperexponential, job_of, tandem
from tests.truth import solve, z_score

JOB = job_of(
    [
        {"arrival_rate": 1, "service_rate": 1.2, "servers": 2, "capacity": 4, "routing": {"q2": 0.8}},
        {"service": erlang(2, 0.4), "routing": {"q1": 0.2, "q2": 0.1}},
    ],
    level=6,
)


def noise(values, size=0.15):
    return np.random.default_rng(5).normal(0, size, np.shape(values))


def modes(kind, problem):
    measure = kind.guess(problem)
    coefficients = measure.mixture.coefficients
    return replace(measure, mixture=replace(measure.mixture, coefficients=coefficients + noise(coefficients)))


def table(problem):
    measure = learner.first_learner(problem).measure
    return replace(measure, log_tilts=(measure.log_tilts + noise(measure.log_tilts)).astype(np.float32))


def clock_table(problem):
    measure = table_learner.first_learner(problem, None).measure
    return replace(measure, learned=noise(measure.learned))


MEASURES = {
    Blend: (JOB, lambda problem: Blend.of_potentials(problem, np.array([[0.4, 0.2]]))),
    ChainModes: (JOB, lambda problem: modes(ChainModes, problem)),
    Table: (JOB, table),
    PlainClocks: (disguised(JOB), untilted),
    ClockModes: (disguised(JOB), lambda problem: modes(ClockModes, problem)),
    ClockTable: (disguised(JOB), clock_table),
}


def paths(problem, measure, count=200_000):
    return Experiment(problem, measure, 10**9).simulate(Shard(1, 0, 0, count))


@pytest.mark.parametrize("kind", MEASURES, ids=lambda kind: kind.__name__)
def test_a_measure_is_unbiased(kind):
    job, make = MEASURES[kind]
    problem = Problem.of(job)
    tally = paths(problem, make(problem))
    assert abs(tally.log_mean - math.log(Dense(JOB).answer())) < 4 * tally.rel_error < 0.08


@pytest.mark.parametrize("kind", [ClockModes, ClockTable], ids=lambda kind: kind.__name__)
def test_clocks_are_unbiased_at_a_pool_with_a_long_tail(kind):
    job = job_of(tandem(1, [hyperexponential(0.9, 4, 0.4)], servers=4), level=4)
    problem = Problem.of(job)
    tally = paths(problem, MEASURES[kind][1](problem), 400_000)
    assert abs(tally.log_mean - math.log(Dense(job).answer())) < 4 * tally.rel_error < 0.08


def test_every_measure_is_tested():
    for module in set(record_modules().values()):
        if module.startswith(("distrare.measures", "distrare.methods")):
            importlib.import_module(module)
    assert {kind for kind in CLASSES.values() if hasattr(kind, "walk")} == set(MEASURES)


def test_the_tuned_kernels_agree_with_the_general_stepper():
    """The lockstep table walk and the reversed walk have rules of their own."""
    job = job_of(tandem(1, [3, 2, 4], back=0.2, servers=2), level=5)
    problem = Problem.of(job)
    general, lockstep = paths(problem, Blend.untilted(problem), 10**6), paths(problem, table(problem))
    apart = math.hypot(general.rel_error, lockstep.rel_error)
    assert abs(lockstep.log_mean - general.log_mean) < 4 * apart < 0.04
    assert (
        abs(z_score(solve(job, method="reversal", rel_error=0.005), general.log_mean, general.rel_error)) < 4
    )
