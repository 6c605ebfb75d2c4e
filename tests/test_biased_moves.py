"""Slow clocks and rare moves that the copies of a population make on purpose, against Markov chains."""

import functools
import math

import numpy as np
import pytest

from tests.test_rare_moves import (
    LOSS,
    birth_and_death,
    exponential,
    fixed,
    job,
    loss_with_restarts,
    queue,
    time_by_count,
    without,
)
from tests.truth import assert_right, solve


def failing(node, up, down):
    return node | {"uptime": exponential(up), "downtime": exponential(down)}


def rarely(chance, size):
    return {"sizes": [1, size], "probs": [1 - chance, chance]}


def two_speeds(chance, fast, slow):
    return {"dist": "hyperexponential", "probs": [1 - chance, chance], "rates": [fast, slow]}


def spare(name, **keys):
    return failing({"name": name, "service_rate": 3, "capacity": 14} | keys, 1e5, 20)


def bursts(begin, end, rates):
    return {"dist": "mmpp", "generator": [[-begin, begin], [end, -end]], "rates": rates}


BURST = bursts(1e-9, 0.05, [0.5, 2])
TWO_CLASSES = {
    "name": "q",
    "servers": 2,
    "discipline": "priority",
    "capacity": 16,
    "by_class": {
        "urgent": {"arrival_rate": 0.1, "service_rate": 1},
        "bulk": {"arrival_rate": 0.2, "service_rate": 1},
    },
}
MARKOVIAN = {
    "a rare phase": job(LOSS, without(queue(service=two_speeds(1e-7, 1, 0.02)), "service_rate")),
    "a rare batch": job(LOSS, queue(capacity=40, batch=rarely(1e-8, 34))),
    "two rare batches must meet": job(LOSS, queue(capacity=70, batch=rarely(1e-6, 34))),
    "a harmless move hides a rarer one": job(
        LOSS, failing(queue(capacity=50, batch=rarely(1e-11, 60)), 1e5, 0.1)
    ),
    "three failures must meet": job(
        LOSS, spare("a", arrival_rate=1, when_full={"b": 1}), spare("b", when_full={"c": 1}), spare("c")
    ),
    "a rare burst": job(
        {"kind": "tail", "level": 40}, without(queue(arrival=BURST, capacity=60), "arrival_rate")
    ),
    "a rare long repair": job(
        LOSS, queue(capacity=40, uptime=exponential(1e5), downtime=two_speeds(1e-4, 5, 0.02))
    ),
    "a rare route": job(
        {"kind": "delay", "time": 45}, queue(routing={"tape": 1e-8}), {"name": "tape", "service_rate": 0.05}
    ),
    "a rare source upstream": job(
        LOSS,
        {
            "name": "feed",
            "arrival_rate": 1e-7,
            "batch": rarely(0.5, 30),
            "service_rate": 3,
            "capacity": 30,
            "routing": {"q": 1},
        },
        queue(),
    ),
    "a mean time": job({"kind": "mean-time", "level": 40}, failing(queue(capacity=40), 1e8, 20)),
    "a level within a time": job({"kind": "within", "level": 30, "time": 80}, failing(queue(), 1e8, 30)),
    "a busy period": job({"level": 40}, failing(queue(capacity=40), 1e8, 20)),
    "a busy period that begins in a rare phase": job(
        {"level": 20},
        {"name": "q", "arrival": bursts(5e-7, 0.15, [1.7, 4.1]), "service_rate": 1, "servers": 4},
    ),
    "a busy period that begins with a rare batch": job({"level": 25}, queue(batch=rarely(1e-7, 25))),
    "a short time that begins in a rare phase": job(
        {"kind": "within", "level": 30, "time": 60},
        {"name": "q", "arrival": bursts(1e-8, 0.01, [0.4, 1.5]), "service_rate": 1},
    ),
    "a given start with a rare phase": job(
        {"kind": "within", "level": 25, "time": 20, "start": {"q": 8}},
        {"name": "q", "arrival_rate": 0.3, "service": two_speeds(1e-7, 1, 0.01)},
    ),
    "a wait": job({"kind": "delay", "time": 50, "part": "wait"}, failing(queue(), 1e8, 10)),
    "classes": job(LOSS, failing(TWO_CLASSES, 1e9, 30), classes=["urgent", "bulk"]),
    "giving up": job({"kind": "abandonment"}, failing(queue(servers=9, patience_rate=0.01), 1e9, 10)),
}
QUICK = ["a rare phase", "a harmless move hides a rarer one", "a rare burst", "a busy period"]
QUICK += [name for name in MARKOVIAN if "begins" in name]


@functools.cache
def by_solver(name):
    answer = solve(MARKOVIAN[name], method="exact", rel_error=0.005)
    assert answer.status == "ok"
    return answer.log_estimate


@pytest.mark.parametrize("name", QUICK)
def test_a_rare_move_is_made_on_purpose(name):
    assert_right(solve(MARKOVIAN[name], method="split", rel_error=0.1), by_solver(name))


@pytest.mark.parametrize("method", ["split", "ce-state"])
@pytest.mark.parametrize("name", MARKOVIAN)
def test_every_kind_of_rare_move(name, method):
    assert_right(solve(MARKOVIAN[name], method=method, rel_error=0.05, seed=2), by_solver(name))


@pytest.mark.parametrize(("down", "method"), [(20, "split"), (20, "ce-state"), (300, "split")])
def test_a_restart_on_a_fixed_schedule(down, method):
    restarting = job(LOSS, queue(uptime=fixed(2e6), downtime=fixed(down)))
    assert_right(solve(restarting, method=method, rel_error=0.1), math.log(loss_with_restarts(2e6, down, 30)))


def test_a_batch_on_a_fixed_schedule_never_meets_the_last_one():
    """As a Poisson stream, two batches would meet, and lose far more."""
    period, size, capacity = 1e5, 20, 39
    generator, law = birth_and_death(0.3, 1, capacity), np.eye(capacity + 1)[0]
    for _ in range(3):
        law, spent = time_by_count(generator, law, period)
        ends = np.arange(capacity + 1) + size
        lost = 0.3 * spent[-1] + law @ (ends - capacity).clip(0)
        law = np.bincount(ends.clip(0, capacity), law)
    cron = {
        "name": "cron",
        "arrival": fixed(period),
        "batch": {"sizes": [size], "probs": [1]},
        "routing": {"q": 1},
    }
    answer = solve(job(LOSS, cron, queue(arrival_rate=0.3, capacity=capacity)), method="split", rel_error=0.1)
    assert_right(answer, math.log(lost / (0.3 * period + size)))


def test_only_the_mean_of_a_long_uptime_matters():
    wearing = {"dist": "weibull", "shape": 3, "mean": 1e7}
    answer = solve(job(LOSS, queue(uptime=wearing, downtime=exponential(20))), method="split", rel_error=0.1)
    assert_right(answer, solve(job(LOSS, failing(queue(), 1e7, 20)), method="exact").log_estimate)


def test_restarts_that_keep_in_step_are_not_taken_to_be_independent():
    """The two nodes always restart together."""
    schedule = {"uptime": fixed(1e7), "downtime": fixed(40), "capacity": 12}
    pair = queue(when_full={"b": 1}) | schedule, {"name": "b", "service_rate": 1} | schedule
    answer = solve(job(LOSS, *pair), method="split", rel_error=0.2)
    assert answer.status == "unreliable"
    assert "the uptime" in answer.warnings[0]
