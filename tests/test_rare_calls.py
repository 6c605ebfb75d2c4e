"""Rare events in services, against closed forms. Most hold because nobody queues at the called nodes."""

import math

import pytest
from scipy import stats

from distrare.dynamics.engine import plain_run
from distrare.input.parsing import parse_job
from tests.truth import assert_right, solve, z_score

ANY = "unlimited"


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def fixed(value):
    return {"dist": "deterministic", "value": value}


def service(call, api, event, **client):
    nodes = [
        {"name": "client", "arrival_rate": 2, "servers": ANY, "calls": [{"to": "api", **call}], **client},
        {"name": "api", "servers": ANY, **api},
    ]
    nodes[0] = {key: value for key, value in nodes[0].items() if value is not None}
    return {"node": nodes, "event": {"nodes": ["client"], **event}}


def erlang_loss(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def with_budget(rate, timeout, attempts, least, prob=1):
    """The first attempts that time out are a Poisson stream, and the budget is a loss system for them."""
    call = {"timeout": timeout, "attempts": attempts, "budget": {"share": 0, "min": least}, "prob": prob}
    late = math.exp(-timeout)
    refused = erlang_loss(least, rate * prob * late * (1 - late ** (attempts - 1)))
    truth = prob * late * (refused + (1 - refused) * late ** (attempts - 1))
    return service(call, UNIT, FAILURE, arrival_rate=rate), truth


def time_to_count(level, rate, mean):
    """In M/M/infinity, from empty."""
    counts = stats.poisson(rate * mean)
    return sum(counts.cdf(n) / counts.pmf(n) / rate for n in range(level))


FAILURE, UNIT = {"kind": "failure"}, {"service": exponential(1)}
LOGNORMAL = {"service": {"dist": "lognormal", "mean": 2, "cv": 1}}
SLOW_PHASE = {"dist": "hyperexponential", "probs": [1 - 1e-6, 1e-6], "rates": [100, 0.5]}
OUTAGES = {"service": fixed(0.1), "uptime": exponential(1e7), "downtime": exponential(1)}
PARETO = {"dist": "pareto", "shape": 3, "scale": 2}
JOBS = {
    "five attempts": (service({"timeout": 5, "attempts": 5}, UNIT, FAILURE), math.exp(-25)),
    "a quorum": (
        service(
            {"fan_out": "all", "wait_for": 3, "timeout": 7, "cancel": True}, {**UNIT, "replicas": 5}, FAILURE
        ),
        stats.binom.sf(2, 5, math.exp(-7)),
    ),
    "a hedge": (
        service({"hedge": 2, "attempts": 2}, UNIT, {"kind": "delay", "time": 12}),
        math.exp(-12 - 10),
    ),
    "threads": (
        service({}, LOGNORMAL, {"kind": "loss"}, servers=20, capacity=20),
        erlang_loss(20, 4),
    ),
    "two causes": (
        service({"timeout": 9, "attempts": 2}, UNIT, FAILURE, servers=15, capacity=15),
        erlang_loss(15, 2) + math.exp(-18),
    ),
    "a call once in ten million": (
        service({"prob": 1e-7}, UNIT, {"kind": "delay", "time": 3}, service=fixed(1e-6)),
        1e-7 * math.exp(-3),
    ),
    "a long back-off": (
        # Each first attempt fails with the chance 1/e. The time of a second that succeeds is under 1.
        service(
            {"timeout": 1, "attempts": 2, "backoff": exponential(2)}, UNIT, {"kind": "delay", "time": 41}
        ),
        math.exp(-21) * 2 * -math.expm1(-0.5) / -math.expm1(-2),
    ),
    "a wide fan-out": (
        service({"fan_out": 12, "timeout": 10, "attempts": 2}, UNIT, FAILURE, arrival_rate=0.2),
        12 * math.exp(-20),
    ),
    "rates a million apart": (
        service({}, LOGNORMAL, {"kind": "tail", "level": 22}, service=exponential(1e-6), holds_server=False),
        stats.poisson.sf(21, 4),
    ),
    "a rare outage": (
        service({"timeout": 2.1}, OUTAGES, FAILURE),
        (1 + 0.1) / 1e7 * math.exp(-2),
    ),
    "a rare slow phase": (
        service({"timeout": 1, "attempts": 2, "cancel": True}, {"service": SLOW_PHASE}, FAILURE),
        (1e-6 * math.exp(-0.5)) ** 2,
    ),
    "queues at replicas": (
        service({}, {**UNIT, "servers": 1, "replicas": 4}, {"kind": "delay", "time": 36}),
        math.exp(-18),
    ),
    "a mean time": (service({}, UNIT, {"kind": "mean-time", "level": 16}), time_to_count(16, 2, 1)),
    "batches": (
        service({"timeout": 6, "attempts": 3}, UNIT, FAILURE, batch={"sizes": [1, 4], "probs": [0.7, 0.3]}),
        math.exp(-18),
    ),
    "a rare call that mostly fails": (
        service({"prob": 1e-8, "timeout": 0.5, "attempts": 2}, UNIT, FAILURE),
        1e-8 * math.exp(-1),
    ),
    "two who share one retry": (
        # One fails if it times out twice, or if both time out and the other gets the retry.
        service(
            {"timeout": 7.5, "attempts": 2, "budget": {"share": 0, "min": 1}},
            UNIT,
            FAILURE,
            arrival_rate=None,
            arrival={"dist": "uniform", "low": 16, "high": 22},
            batch={"sizes": [2], "probs": [1]},
        ),
        1.5 * math.exp(-15),
    ),
    "a budget that others use up": with_budget(1, 6, 3, 1),
    "a budget in light traffic": with_budget(0.02, 9, 3, 1),
    "a budget that three must use up": with_budget(30, 7, 3, 2),
    "a budget for a rare call": with_budget(1, 5, 2, 1, 1e-6),
    "a throttle of a caller who is alone": (
        # A retry is refused only after the request before has failed, which adds about exp(-24).
        service(
            {"timeout": 8, "attempts": 2, "throttle": {"max_tokens": 4, "token_ratio": 1}},
            UNIT,
            FAILURE,
            arrival_rate=None,
            arrival={"dist": "uniform", "low": 17, "high": 24},
        ),
        math.exp(-16),
    ),
    "a rare outage with a long tail": (
        # Those fail who come in an outage with over 5 of it left, or whose service it interrupts for so long.
        service({"timeout": 5.5}, {**OUTAGES, "service": fixed(0.5), "downtime": PARETO}, FAILURE),
        (2**3 / 5**2 / 2 + 0.5 * (2 / 5) ** 3) / 1e7,
    ),
    "an ample budget": with_budget(5, 9, 2, 3),
    "an impossible cause": (
        service({"timeout": 2}, {"service": fixed(1)}, FAILURE, servers=5, capacity=5),
        erlang_loss(5, 2),
    ),
}


def assert_right_by(name, method):
    tables, truth = JOBS[name]
    answer = solve(parse_job(tables), method=method, rel_error=0.1, max_seconds=300)
    assert_right(answer, math.log(truth), 1e-3)


QUICK = ["a hedge", "a call once in ten million", "a rare call that mostly fails", "an impossible cause"]
QUICK += ["two who share one retry", "a budget that others use up", "a rare outage with a long tail"]


@pytest.mark.parametrize("name", QUICK)
def test_a_rare_event_in_a_service(name):
    assert_right_by(name, "split")


@pytest.mark.parametrize("method", ["split", "ce-state"])
@pytest.mark.parametrize("name", JOBS)
def test_every_rare_event_in_a_service(name, method):
    assert_right_by(name, method)


def test_failures_are_shared_out_among_their_causes():
    tables, truth = JOBS["two causes"]
    answer = solve(parse_job(tables), method="split", rel_error=0.1, max_seconds=300)
    assert_right(answer, math.log(truth), 1e-3)
    causes = answer.diagnostics["causes"]
    assert causes['losses at "client"'] == pytest.approx(erlang_loss(15, 2) / truth, abs=0.1)
    assert sum(causes.values()) == pytest.approx(1)


def test_a_throttle_that_others_use_up():
    call = {"attempts": 3, "throttle": {"max_tokens": 4, "token_ratio": 0.5}}
    job = parse_job(service(call, {**UNIT, "servers": 1, "capacity": 12}, FAILURE, arrival_rate=0.4))
    assert_right(solve(job, method="split", rel_error=0.1), solve(job, method="exact").log_estimate)


def test_thinning_keeps_all_that_a_state_holds(monkeypatch):
    """With much room only the columns in use are moved, which must give the bits of moving them all."""
    job, found = parse_job(JOBS["a rare outage"][0]), []
    for small_room in (0, 10**9):
        monkeypatch.setattr(plain_run, "_SMALL_ROOM", small_room)
        found.append(solve(job, method="split", rel_error=0.3).log_estimate)
    assert found[0] == found[1] > -math.inf


def test_every_attempt_is_offered_for_a_loss():
    """Each customer is offered once at the client, and its attempt once more."""
    tables = service({}, {**UNIT, "servers": 2, "capacity": 2}, {"kind": "loss", "nodes": ["client", "api"]})
    answer = solve(parse_job(tables), method="naive", rel_error=0.02)
    assert abs(z_score(answer, math.log(erlang_loss(2, 2) / 2))) < 4


def storm(event, **limits):
    call = {"timeout": 3, "attempts": 4, **limits}
    return parse_job(service(call, {"service": exponential(0.1), "servers": 1}, event, arrival_rate=4))


@pytest.mark.parametrize("method", ["auto", "naive", "ce-state"])
@pytest.mark.parametrize("event", [{"kind": "delay", "time": 0.5}, {"kind": "tail", "level": 3}])
def test_a_calm_spell_is_no_long_run(event, method):
    answer = solve(storm(event), method=method, rel_error=0.1)
    assert (answer.status, answer.log_estimate) == ("unreliable", None)
    assert all(words in answer.warnings[0] for words in ("retry storm", '"api"', "mean-time", "within"))


@pytest.mark.parametrize("limit", [{"throttle": {}}, {"budget": {}}, {"cancel": True}])
def test_a_network_that_recovers_has_a_long_run(limit):
    """Timeouts come once in 1e8 requests, so the delay is that of M/M/1."""
    answer = solve(storm({"kind": "delay", "time": 0.5}, **limit), method="naive", rel_error=0.05)
    assert answer.status == "ok"
    assert abs(z_score(answer, -3)) < 4


def test_a_rare_patience_is_not_dismissed_beside_rarer_losses():
    """In M/M/1 at a load of a half the mean wait is 1, so one in 1e8 gives up. Losses are 20 times rarer."""
    node = {"arrival_rate": 0.5, "service_rate": 1, "capacity": 30, "patience": exponential(1e8)}
    job = parse_job({"node": [node], "event": FAILURE})
    answer = solve(job, method="split", rel_error=0.1, max_seconds=300)
    assert answer.status != "ok" or abs(z_score(answer, math.log(1e-8 + 0.5**31))) < 4
