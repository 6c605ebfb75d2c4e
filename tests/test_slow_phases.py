"""The mix over the phases of a slow source, against the solver on the whole job."""

import math

import pytest

from distrare.methods.auto import choose
from distrare.methods.phase_mix import PhaseMix, mixable
from distrare.methods.starting import first_state
from distrare.model.problem import Problem
from distrare.runtime.driver import Run, drive
from distrare.theory.slow_phases import slow_phases
from tests.clock_truth import fixed
from tests.dense import erlang, hyperexponential, job_of, mmpp
from tests.truth import assert_right, solve

LOSS = {"kind": "loss"}


def sale(calm, peak, length=1e5, **keys):
    return {"arrival": mmpp(0.1 / length, 1 / length, [calm, peak]), "service_rate": 1, **keys}


def general(node, service):
    return {key: value for key, value in node.items() if key != "service_rate"} | {"service": service}


def finished(state):
    return drive(Run(state, 1), max_seconds=100, workers=1).state


def mixed(job):
    return finished(PhaseMix.begin("auto", Problem.of(job), mixable(job)))


THREE = {
    "dist": "mmpp",
    "generator": [[-1e-6, 1e-6, 0], [2e-5, -3e-5, 1e-5], [4e-5, 0, -4e-5]],
    "rates": [0.3, 0.5, 0.6],
}
JOBS = {
    "overloaded": job_of([sale(0.5, 1.5, 1e4, capacity=40)], **LOSS),
    "both matter": job_of([sale(0.5, 0.55, capacity=12)], **LOSS),
    "off": job_of([sale(0, 0.7, 3e4)], kind="tail", level=30),
    "three phases": job_of([{"arrival": THREE, "service_rate": 1}], kind="tail", level=8),
    "delay": job_of([sale(0.5, 1, 2e4, servers=2)], kind="delay", time=9),
    "half served": job_of([sale(0.5, 2, 1e5, capacity=6)], kind="delay", time=8),
    "long patience": job_of([sale(1, 3, 1e5, servers=2, patience_rate=0.1)], kind="abandonment"),
    "tandem": job_of(
        [sale(0.2, 0.6, routing={"q2": 0.9}), {"service": erlang(2, 1), "capacity": 9}], **LOSS, nodes=["q2"]
    ),
    "far apart": job_of(
        [sale(0.2, 0.6, capacity=9), {"arrival_rate": 100, "service_rate": 1e4, "capacity": 8}], **LOSS
    ),
    "rare long service": job_of(
        [general(sale(0.1, 0.3, 1e6, capacity=30), hyperexponential(1 - 1e-4, 1, 0.02))], **LOSS
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_stated_error_covers_the_answer_of_the_whole_job(name):
    job = JOBS[name].with_options(rel_error=0.05)
    answer, truth = mixed(job).answer(), solve(job, method="exact", rel_error=1e-4)
    assert (answer.status, truth.status) == ("ok", "ok")
    assert abs(math.expm1(truth.log_estimate - answer.log_estimate)) < answer.rel_error < 0.03


def test_a_negligible_phase_is_only_bounded_and_the_answer_says_so():
    state = mixed(JOBS["overloaded"].with_options(rel_error=0.05))
    assert state.runs[1].reach < 1 and "went no further" in state.answer().verdict[-1]
    assert mixed(JOBS["both matter"].with_options(rel_error=0.05)).runs[1].reach == 1


@pytest.mark.parametrize(("method", "name"), [("split", "half served"), ("ce-state", "both matter")])
def test_a_forced_method_simulates_the_phases(method, name):
    job = JOBS[name]
    answer = solve(job, method=method, rel_error=0.1)
    assert answer.method == method and "mix" in answer.why and answer.rel_error <= 0.1
    assert_right(answer, solve(job, method="exact").log_estimate)


def test_splitting_stops_early_on_a_negligible_phase():
    job = job_of([sale(0.1, 1.2, 1e6, capacity=90)], **LOSS).with_options(method="split", rel_error=0.1)
    state = finished(first_state(job))
    assert state.runs[1].reach < 1 and "went no further" in state.answer().verdict[-1]
    assert_right(state.answer(), math.log(0.2 / 2.2))


def test_auto_mixes_formulas_and_says_why():
    job = job_of([general(sale(0.5, 0.8, 1e7), fixed(1))], kind="tail", level=1)
    answer = solve(job)
    assert (answer.method, answer.why) == choose(job) and "mix" in answer.why
    assert abs(answer.log_estimate - math.log(5.8 / 11)) < answer.rel_error < 1e-4


def test_a_smaller_error_than_the_mix_allows_runs_the_whole_job():
    state = finished(mixed(JOBS["overloaded"].with_options(rel_error=0.05)).retarget(1e-3))
    assert state.answer().rel_error < 1e-3 and "mix" not in state.answer().why


POOL = general(sale(1, 9, 1e9, servers=5, capacity=9), fixed(1))


@pytest.mark.parametrize(
    "job",
    [
        job_of([sale(0.5, 1.5, 1e9)], kind="tail", level=9),
        job_of([sale(0.5, 0.6, 1e9)], kind="mean-time", level=9),
        job_of(
            [sale(0.5, 1.5, 1e9, capacity=9, routing={"q2": 1}), {"service_rate": 2}],
            kind="delay",
            time=9,
            nodes=["q2"],
        ),
        job_of([sale(0.5, 0.6, 1e9, discipline="lifo")], kind="delay", time=9),
        job_of([sale(0.5, 0.6, 1e9, sources=2, capacity=9)], **LOSS),
        job_of([POOL | {"routing": {"q2": 1}}, {"service_rate": 7}], kind="tail", level=40, nodes=["q2"]),
    ],
)
def test_what_a_mix_is_not_right_for_is_refused(job):
    assert slow_phases(job) is None


@pytest.mark.parametrize(
    "node",
    [
        sale(0.5, 1.5, 300, capacity=40),
        sale(0.5, 1, 1e5, capacity=400),
        general(sale(0.5, 0.6, 1e9, capacity=9), {"dist": "pareto", "shape": 1.5, "mean": 1}),
    ],
)
def test_a_phase_that_is_short_beside_the_memory_is_not_mixed(node):
    assert not isinstance(first_state(job_of([node], **LOSS).with_options(method="split")), PhaseMix)


def test_the_warm_up_outlasts_the_filling_of_an_overloaded_pool():
    pool = {"arrival_rate": 24, "service": erlang(3, 1), "servers": 20, "capacity": 700}
    assert_right(solve(job_of([pool], **LOSS), method="naive", rel_error=0.05), math.log(4 / 24))


def test_a_phase_that_overloads_a_pool_is_not_tilted():
    service = {"dist": "lognormal", "mean": 1, "cv": 0.5}
    overloaded, light = (
        job_of([general(sale(1, peak, servers=5, capacity=30), service)], **LOSS) for peak in (6, 3)
    )
    assert (choose(overloaded)[0], choose(light)[0]) == ("split", "ce-state")
