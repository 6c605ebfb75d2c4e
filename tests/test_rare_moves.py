"""Slow clocks and rare moves: a run is right, or is flagged with the name of the key that it missed."""

import math

import numpy as np
import pytest
from scipy import linalg

from distrare.dynamics.time_scales import time_scales
from distrare.estimation.answer import Answer
from distrare.input.parsing import parse_job
from distrare.methods import exposure
from distrare.methods.exposure import Exposure
from distrare.results.advice import advice
from distrare.runtime.driver import Run
from tests.truth import assert_right, solve


def fixed(value):
    return {"dist": "deterministic", "value": value}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def job(event, *nodes, **keys):
    return parse_job({"node": list(nodes), "event": event, **keys})


def birth_and_death(birth, death, capacity):
    generator = birth * np.eye(capacity + 1, k=1) + death * np.eye(capacity + 1, k=-1)
    return generator - np.diag(generator.sum(axis=1))


def time_by_count(generator, start, time):
    """The law after that time, and the time spent at each count on the way."""
    size = len(start)
    both = linalg.expm(time * np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]))
    return start @ both[:size, :size], start @ both[:size, size:]


def loss_with_restarts(up, down, capacity):
    """At rates 0.5 and 1, by the periodic Markov chain."""
    law = np.eye(capacity + 1)[0]
    for _ in range(20):
        law, running = time_by_count(birth_and_death(0.5, 1, capacity), law, up)
        law, stopped = time_by_count(birth_and_death(0.5, 0, capacity), law, down)
    return (running[-1] + stopped[-1]) / (up + down)


def queue(**keys):
    return {"name": "q", "arrival_rate": 0.5, "service_rate": 1, "capacity": 30} | keys


def without(node, key):
    return {name: value for name, value in node.items() if name != key}


LOSS = {"kind": "loss"}
RESTART = queue(uptime=fixed(6e5), downtime=fixed(5000))
SLOW_PHASE = {"dist": "hyperexponential", "probs": [1 - 1e-9, 1e-9], "rates": [1, 0.001]}
SLOW_JUMP = {"dist": "phase-type", "initial": [1, 0], "generator": [[-1, 1e-9], [0, -0.001]]}
SALE = {"dist": "bursts", "rate": 0.5, "burst_rate": 2, "burst": 6e5, "gap": 8.64e7}
CRON = {"name": "cron", "arrival": fixed(3.6e6), "batch": {"sizes": [30], "probs": [1]}, "routing": {"q": 1}}
MISSED = {
    "a restart": (job(LOSS, RESTART), 'the uptime of node "q"'),
    "a restart, for a delay": (job({"kind": "delay", "time": 40}, RESTART), 'the uptime of node "q"'),
    "a restart, for a mean time": (job({"kind": "mean-time", "level": 25}, RESTART), "the uptime"),
    "a restart late in a busy period": (
        job({"level": 30}, queue(uptime=fixed(100), downtime=fixed(100))),
        "busy period starts that clock afresh",
    ),
    "an early failure": (
        job(
            {"kind": "within", "level": 30, "time": 60},
            queue(uptime={"dist": "weibull", "shape": 3, "scale": 3e4}, downtime=fixed(100)),
        ),
        "the uptime",
    ),
    "a slow phase": (job(LOSS, without(queue(service=SLOW_PHASE), "service_rate")), "the service"),
    "a slow jump": (job({"level": 30}, without(queue(service=SLOW_JUMP), "service_rate")), "the service"),
    "a sale": (
        job({"kind": "tail", "level": 25}, without(queue(arrival=SALE), "arrival_rate")),
        "the arrival",
    ),
    "an hourly batch": (job(LOSS, CRON, queue()), 'of node "cron"'),
    "a rare batch": (job(LOSS, queue(batch={"sizes": [1, 30], "probs": [1 - 1e-9, 1e-9]})), "the batch"),
    "a rare route": (
        job(
            {"kind": "delay", "time": 45},
            queue(routing={"tape": 1e-9}),
            {"name": "tape", "service_rate": 1e-3},
        ),
        'the routing of node "q"',
    ),
}


@pytest.mark.parametrize("name", MISSED)
def test_a_move_that_a_million_events_cannot_meet_is_named(name):
    missed, key = MISSED[name]
    time = 1e6 / time_scales(missed).event_rate
    log_estimate = math.log(1e-9)
    assert key in " ".join(exposure.warnings(missed, Exposure(time, time), 1000, log_estimate))
    assert (
        exposure.growth(missed.with_options(max_seconds=30), Exposure(time, time), 1000, log_estimate, 0.1)
        == 0
    )


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("a restart, for a mean time", "ce-state"),
        ("a restart late in a busy period", "split"),
        ("an early failure", "split"),
        ("a slow phase", "ce-static"),
    ],
)
def test_a_run_that_misses_a_move_is_flagged(name, method):
    missed, key = MISSED[name]
    answer = solve(missed, method=method, rel_error=0.2, max_seconds=120)
    assert answer.status == "unreliable"
    assert key in " ".join(answer.warnings)


def test_a_run_that_ends_while_it_learns_names_the_move_too():
    missed, key = MISSED["a slow jump"]
    provisional = Answer("ce-state", "budget-exhausted", math.log(1e-9), 0.3)
    stopped = Run(None, seed=1, transitions=10**7, stopped="budget-exhausted")
    assert key in " ".join(advice(stopped, missed, provisional))
    assert advice(stopped, job({"level": 30}, queue()), provisional) == []


def test_plain_runs_that_miss_a_restart_are_flagged():
    short = RESTART | {"capacity": 6}
    answer = solve(job(LOSS, short), method="naive", rel_error=0.05)
    assert answer.status == "unreliable"
    assert 'the uptime of node "q"' in answer.warnings[0]


@pytest.mark.parametrize("method", ["naive", "split"])
def test_runs_are_lengthened_for_a_restart_that_they_can_meet(method):
    restarting = job(LOSS, queue(uptime=fixed(3000), downtime=fixed(100)))
    answer = solve(restarting, method=method, rel_error=0.05)
    assert_right(answer, math.log(loss_with_restarts(3000, 100, 30)))


def test_a_slow_switch_is_not_left_where_it_started():
    """Half of the time the node is down. Short runs all begin with it up, however many they are."""
    switching = job(LOSS, queue(capacity=4, uptime=exponential(5000), downtime=exponential(5000)))
    truth = solve(switching, method="exact").log_estimate
    assert math.exp(truth) == pytest.approx(0.5 + 0.5 / 31, rel=0.01)
    assert_right(solve(switching, method="naive", rel_error=0.05), truth)


def test_a_sample_grows_until_it_has_met_a_rare_batch():
    batches = job(LOSS, queue(capacity=10, batch={"sizes": [1, 30], "probs": [1 - 1e-4, 1e-4]}))
    truth = solve(batches, method="exact").log_estimate
    assert_right(solve(batches, method="split", rel_error=0.2), truth)


def test_a_node_that_looks_safe_must_have_met_the_rare_move_too():
    """Without its rare batch the second node loses next to nobody, and would get no sample of its own."""
    rare = queue(name="r", capacity=60, batch={"sizes": [1, 200], "probs": [1 - 1e-9, 1e-9]})
    both = job(LOSS, queue(capacity=24), rare)
    assert_right(solve(both, method="split", rel_error=0.1), solve(both, method="exact").log_estimate)


@pytest.mark.parametrize(
    "others",
    [
        [RESTART | {"name": "elsewhere"}],
        [{"name": "probe", "arrival_rate": 1e-15, "routing": {"q": 1}}],
    ],
    ids=["it has no influence", "it is far rarer than the answer"],
)
def test_a_move_that_cannot_matter_is_no_reason_to_flag(others):
    watched = job(LOSS | {"nodes": ["q"]}, queue(capacity=10), *others)
    assert_right(solve(watched, method="split", rel_error=0.1), math.log(1 / (2**11 - 1)))


def test_a_method_that_starts_from_the_product_form_needs_no_warm_up():
    tape = {"name": "tape", "service_rate": 1e-6, "capacity": 4}
    rare = job(LOSS, queue(routing={"tape": 1e-6}), tape)
    assert_right(solve(rare, method="coupling", rel_error=0.1), solve(rare, method="exact").log_estimate)


def test_a_mean_time_that_is_soon_over_need_not_outlast_the_slow_clocks():
    """The first pair of customers reaches the level, long before any service ends."""
    pairs = {"name": "q", "arrival_rate": 1, "batch": {"sizes": [2], "probs": [1]}, "routing": {"q": 0.2}}
    soon = job({"kind": "mean-time", "level": 2}, pairs | {"service": fixed(5), "servers": 8, "capacity": 8})
    assert_right(solve(soon, method="naive", rel_error=0.05), 0.0)


def test_a_clock_that_is_not_due_before_the_horizon_cannot_matter():
    event, generator = {"kind": "within", "level": 15, "time": 20}, birth_and_death(0.5, 1, 15)
    generator[-1] = 0
    truth = linalg.expm(20 * generator)[0, -1]
    assert_right(solve(job(event, RESTART), method="split", rel_error=0.1), math.log(truth))


def test_a_key_is_named_with_its_class():
    node = {"name": "q", "service_rate": 1, "capacity": 30}
    by_class = {"web": {"arrival_rate": 0.3}, "bulk": {"arrival_rate": 0.2, "service": SLOW_PHASE}}
    classy = job(LOSS, node | {"by_class": by_class}, classes=["web", "bulk"])
    (warning,) = exposure.warnings(classy, Exposure(1e6, 1e6), math.inf, math.log(1e-9))
    assert 'the service for class "bulk" of node "q"' in warning
