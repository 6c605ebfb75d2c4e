"""Studies of calls and replicas, and what users are shown of them."""

import json
import math

import numpy as np
import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.estimation.answer import Answer
from distrare.input.parameter import Parameter
from distrare.report.page import page
from distrare.results.result import Result
from distrare.results.unserved import ways_out
from distrare.runtime.wire import pack, unpack
from distrare.studies.size import begin_size
from distrare.studies.sweep import begin_sweep
from tests.pretend import in_stages, played, pretending
from tests.truth import z_score


def service(*calls, time=None, **api):
    calls = calls or [dr.call("api", timeout=2, attempts=2, backoff=0.1)]
    client = dr.node("client", arrival_rate=1, servers="unlimited", calls=calls)
    return dr.failure(dr.network(client, dr.node("api", **{"service_rate": 5, **api})), time)


def first_call(job):
    return job.network.nodes[0].calls[0]


@pytest.mark.parametrize("name", ["gateway.calls.1.timeout", "Gateway.POD.timeout", "gateway.timeout"])
def test_a_call_is_named_by_its_number_or_by_its_node(name):
    job = dr.load_job("checkout")
    parameter = Parameter.named(job, name)
    assert (parameter.name, parameter.value_in(job)) == (name.lower(), 150)
    assert first_call(parameter.applied(job, parameter.number("0.25 s"))).timeout == 250
    assert unpack(pack(parameter)).call == 0


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("timeout", "Say whose call"),
        ("db.timeout", "Say whose call"),
        ("pod.timeout", "has 3 calls;"),
        ("pod.calls.4.hedge", "has 3 calls;"),
        ("pod.gateway.attempts", 'no calls to "gateway"'),
        ("pdo.db.timeout", 'unknown node "pdo"'),
    ],
)
def test_a_call_that_is_not_singled_out_is_refused(name, words):
    with pytest.raises(dr.InputError, match=words):
        Parameter.named(dr.load_job("checkout"), name)


def test_one_attempt_does_away_with_the_keys_of_retries(monkeypatch):
    seen = []
    pretending(monkeypatch, lambda job: seen.append(first_call(job)) or -5.0)
    played(begin_sweep(service(), [("attempts=1,3", None), ("hedge=0.5", None)]), 1)
    assert [(call.attempts, call.hedge, bool(call.backoff)) for call in seen] == [
        (1, None, False),
        (3, 0.5, True),
    ]


def valley(best, depth):
    """The logarithm of an answer that is 1e-6 at a factor of exp(depth) from the best timeout."""
    return lambda job: min(math.log(1e-6) + 6 * (abs(math.log(first_call(job).timeout / best)) - depth), 0.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("best", "depth"), [(2, 1), (0.4, 0.5), (11, 0.15)])
def test_a_timeout_is_sized_to_the_lower_edge_of_its_window(monkeypatch, best, depth, seed):
    pretending(monkeypatch, valley(best, depth))
    curve = played(begin_size(service(), "timeout", 1e-6), seed).answer()
    edge = best * math.exp(-depth)
    assert curve.status == "ok" and curve.choice.misses < edge < curve.choice.meets < 1.05 * edge
    assert "too large as well as too small" in curve.warnings[-1]
    beyond = min(each.value for each in curve.readings if each.value > best * math.exp(depth))
    assert beyond < 1.2 * best * math.exp(depth)


def test_a_valley_that_misses_the_target_is_no_answer(monkeypatch):
    pretending(monkeypatch, valley(2.7, -0.3))
    curve = played(begin_size(service(), "timeout", 1e-6), 1).answer()
    assert (curve.status, curve.choice.meets) == ("unattainable", None)
    assert 2 <= curve.choice.misses < 3.6 and "the best of" in curve.choice.verdict[-1]


def test_a_storm_beside_the_window_leaves_its_edge_open(monkeypatch):
    pretending(monkeypatch, valley(4, 1.5), unreliable=lambda job: first_call(job).timeout < 1.5)
    curve = played(begin_size(service(), "timeout", 1e-6), 1).answer()
    assert curve.status == "unreliable" and curve.choice.meets >= 1.5


@pytest.mark.parametrize(
    ("log_truth", "value", "misses"),
    [(lambda n: -3.0 * n, 5, 4), (lambda n: -20.0 + n, 6, 7), (lambda n: -15.0 + abs(n - 11), 10, 9)],
)
def test_attempts_are_sized_whichever_way_they_help(monkeypatch, log_truth, value, misses):
    in_stages(monkeypatch, lambda job: min(log_truth(first_call(job).attempts), 0.0))
    curve = played(begin_size(service(), "attempts", 1e-6), 1).answer()
    assert (curve.status, curve.choice.meets, curve.choice.misses) == ("ok", value, misses)


def test_the_latest_hedge_that_will_do_is_found(monkeypatch):
    pretending(monkeypatch, lambda job: min(math.log(1e-6) + 5 * math.log(first_call(job).hedge / 0.5), 0.0))
    curve = played(begin_size(service(), "hedge", 1e-6), 1).answer()
    assert curve.status == "ok" and 0.48 < curve.choice.meets < 0.5 < curve.choice.misses


def test_replicas_that_each_add_a_leg_are_not_taken_to_help(monkeypatch):
    pretending(monkeypatch, lambda job: math.log(job.network.nodes[1].replicas / 6.5e6))
    job = service(dr.call("api", fan_out="all", timeout=1), replicas=2)
    curve = played(begin_size(job, "api.replicas", 1e-6), 1).answer()
    assert (curve.status, curve.choice.meets, curve.choice.misses) == ("ok", 6, 7)


def test_no_time_is_long_enough_for_those_who_fail_anyway(monkeypatch):
    pretending(monkeypatch, lambda job: math.log(1e-4 + math.exp(-(job.event.time or math.inf)) / 2))
    curve = played(begin_size(service(), "time", 1e-6), 1).answer()
    assert (curve.status, curve.choice.misses) == ("unattainable", math.inf)
    choice = played(begin_size(service(), "time", 2e-4), 1).answer().choice
    assert choice.misses < math.log(5e3) < choice.meets < 8.8


def test_the_unserved_are_counted_by_failure_only_where_calls_can_fail():
    def ways(job, nodes=None):
        return ways_out(dr.delay(job.network, 1, nodes=nodes))

    assert ways(service()) == ["failure"]
    assert ways(service(), "api") == []
    assert ways(service("api", capacity=3, replicas=2), "api") == ["loss"]
    assert ways(service("api", capacity=3)) == ["failure"]


def test_validate_shows_the_loads_with_every_retry(capfd):
    assert invoke(["validate", "retry-storm", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    api = found["nodes"][1]
    assert (api["load"], api["load_with_every_retry"]) == pytest.approx((0.75, 2.25))
    assert found["most_attempts"] == 3 and '"api"' in found["retry_storm"]
    assert invoke(["validate", "checkout", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert [node["offered_rate"] for node in found["nodes"]] == pytest.approx(
        [240, 240, 240, 480, 144] * np.array(1e-3)
    )
    assert found["most_attempts"] == 2 * (1 + 1 + 2 + 1)


def result_with(job, **diagnostics):
    answer = Answer("split", "ok", -12.0, 0.01, -12.02, -11.98, diagnostics=diagnostics)
    return Result(
        job=job, answer=answer, status="ok", seed=1, transitions=0, seconds=1, warnings=(), history=()
    )


def test_replicas_are_shown_as_one_node():
    job = service(replicas=2)
    spent = {f"api[{n}]": {"waiting": n, "service": 1} for n in (1, 2)}
    late = result_with(dr.delay(job.network, 4, nodes="api"), spent=spent)
    assert late.summary().rows == (("api", "3", "2", "100%"),)
    piled = result_with(dr.tail(job.network, 9, nodes="api"), pileup={"client": 1, "api[1]": 4, "api[2]": 5})
    text = page(piled)
    assert "9.0 at api" in text and "2 replicas" in text and "is a call" in text and "api[" not in text


def test_the_causes_of_failure_are_shown_as_text():
    result = result_with(service(), causes={"losses": 0.25, 'timeouts of the call to "<b>"': 0.75})
    assert result.summary().rows == (('timeouts of the call to "<b>"', "75%"), ("losses", "25%"))
    assert "Why customers fail" in page(result) and "&lt;b&gt;" in page(result)


def test_a_real_window_of_timeouts_is_found():
    """Nobody queues, and one attempt in ten is slow. A request is on time if either attempt is."""
    law = {"dist": "hyperexponential", "probs": [0.9, 0.1], "rates": [4, 0.05]}
    job = service(
        dr.call("api", timeout=1, attempts=2), time=4, service_rate=None, service=law, servers="unlimited"
    )

    def truth(timeout):
        def over(time):
            return 0.9 * math.exp(-4 * time) + 0.1 * math.exp(-0.05 * time)

        return over(min(timeout, 4)) * over(min(timeout, max(4 - timeout, 0)))

    found = dr.size(job, "client.api.timeout=0.25:4", 0.02, method="naive", rel_error=0.05, seed=1)
    assert found.status == "ok" and truth(found.interval[1]) < 0.02 < truth(found.interval[0])
    assert "too large as well as too small" in found.warnings[0]
    assert all(
        abs(z_score(point.answer, math.log(truth(value)))) < 4
        for value, point in zip(found.values, found.points, strict=True)
    )


def test_replicas_are_sized_and_reported():
    """Each of n replicas is an M/M/1/4 queue with a load of 3 / n."""
    job = dr.loss(dr.network(dr.node("pod", arrival_rate=3, service_rate=1, capacity=4, replicas=2)))
    found = dr.size(job, "pod.replicas", 0.025, rel_error=0.05, seed=1)
    assert (found.status, found.value) == ("ok", 7)
    assert abs(z_score(found.meets.answer, -math.log(sum((7 / 3) ** n for n in range(5))))) < 4
    assert "replicas of pod" in page(found)


def test_a_delay_has_the_share_that_fails_beside_it():
    job = dr.delay(service(dr.call("api", timeout=0.6), servers="unlimited").network, 0.5)
    result = dr.estimate(job, method="naive", rel_error=0.05, seed=1)
    share = result.answer.unserved
    assert abs(share.share / math.exp(-3) - 1) < 4 * share.rel_error
    assert "lost, give up or fail" in result.warnings[0]
