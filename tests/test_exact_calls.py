"""The exact solver on networks with calls, and on the question failure, against chains built by hand."""

import math
from collections import defaultdict

import numpy as np
import pytest
from scipy import linalg, stats

from distrare.errors import InputError, NotApplicableError
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.exact.extent import Extent
from distrare.methods.starting import first_state
from distrare.model.node import UNLIMITED
from distrare.model.replicas import unfolded
from tests.dense import erlang, job_of
from tests.test_exact import assert_bounded
from tests.truth import assert_right, solve

CLIENT = {"arrival_rate": 1, "servers": UNLIMITED}


def generator(start, moves):
    """The states that `moves` leads to, as pairs of a state and a rate, and their generator."""
    states, rates = {start: 0}, defaultdict(float)
    queue = [start]
    for state in queue:
        for target, rate in moves(*state):
            if rate > 0 and target != state:
                if target not in states:
                    states[target] = len(states)
                    queue.append(target)
                rates[states[state], states[target]] += rate
    matrix = np.zeros((len(states), len(states)))
    for place, rate in rates.items():
        matrix[place] = rate
    return queue, matrix - np.diag(matrix.sum(axis=1))


def long_run(start, moves):
    """By state, without subtraction (Grassmann, Taksar and Heyman)."""
    states, matrix = generator(start, moves)
    for last in range(len(states) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    shares = np.ones(len(states))
    for state in range(1, len(states)):
        shares[state] = shares[:state] @ matrix[:state, state]
    return dict(zip(states, shares / shares.sum(), strict=True))


def assert_is(job, truth, within=1e-6):
    return assert_bounded(job, math.log(truth), slack=1e-10, within=within)


def pool(holds, db_rate=3.0):
    """A job's nodes, and the moves between pairs of those before their call and those in it."""
    app = {"arrival_rate": 1, "service_rate": 2, "servers": 3, "capacity": 12, "holds_server": holds}
    nodes = [{**app, "calls": [{"to": "q2", "prob": 0.75}]}, {"service_rate": db_rate, "servers": 2}]

    def moves(own, calling):
        serving = min(own, 3 - calling * holds)
        yield (own + 1, calling), own + calling < 12
        yield (own - 1, calling + 1), 1.5 * serving
        yield (own - 1, calling), 0.5 * serving
        yield (own, calling - 1), db_rate * min(calling, 2)

    return nodes, moves


@pytest.mark.parametrize(("holds", "db_rate"), [(True, 3), (False, 3), (True, 3e6)])
def test_a_pool_that_calls_has_one_state_for_each_pair_of_counts(holds, db_rate):
    nodes, moves = pool(holds, db_rate)
    shares = long_run((0, 0), moves)
    full = sum(share for state, share in shares.items() if sum(state) == 12)
    for kind in ("loss", "failure"):
        answer = assert_is(job_of(nodes, kind=kind, nodes=["q1"]), full, within=1e-4)
        assert answer.details["states"] == len(shares)


def test_the_passages_of_a_pool_to_a_level():
    nodes, moves = pool(True)
    states, matrix = generator((0, 0), moves)
    under = np.array([sum(state) < 7 for state in states])
    inner, event = matrix[np.ix_(under, under)], {"nodes": ["q1"], "level": 7}
    assert_is(job_of(nodes, kind="mean-time", **event), np.linalg.solve(-inner, np.ones(len(inner)))[0])
    assert_is(job_of(nodes, kind="within", time=9, **event), 1 - linalg.expm(9 * inner)[0].sum())
    hits = np.linalg.solve(-inner[1:, 1:], matrix[np.ix_(under, ~under)].sum(axis=1)[1:])
    assert_is(job_of(nodes, kind="overflow", **event), hits[0])
    with pytest.raises(InputError, match="the mean time is infinite"):
        solve(job_of(nodes, kind="mean-time", nodes=["q2"], level=4), method="exact")


def test_a_client_is_as_full_and_as_slow_as_the_queue_that_it_calls():
    nodes = [{**CLIENT, "calls": ["q2"]}, {"service_rate": 2}]
    answer = assert_is(job_of(nodes, kind="tail", nodes=["q1"], level=30), 2.0**-30)
    assert answer.details["truncation_error"] > 0
    for watched in ("q1", "q2"):
        assert_is(job_of(nodes, kind="delay", nodes=[watched], time=12), math.exp(-12))


def test_calls_in_turn_take_as_long_as_a_tandem():
    nodes = [{**CLIENT, "calls": ["q2", "q3"]}, {"service_rate": 30}, {"service_rate": 30}]
    assert_is(job_of(nodes, kind="delay", time=0.2), stats.gamma.sf(29 * 0.2, 2))


def test_a_level_that_lasts_for_no_time_is_reached():
    nodes = [{**CLIENT, "calls": ["q2"]}, {"service_rate": 2, "capacity": 1}]
    # The second caller's attempt is lost at once, but by then the client has held two.
    assert_is(job_of(nodes, kind="overflow", nodes=["q1"], level=2), 1 / 3)


@pytest.mark.parametrize("needed", [1, 2])
def test_a_fork_whose_attempts_stay_on(needed):
    shards = [{"service_rate": rate, "capacity": 5} for rate in (2, 3)]
    job = job_of([{**CLIENT, "calls": [{"to": ["q2", "q3"], "wait_for": needed}]}, *shards], kind="failure")

    def moves(a, b):
        return [((min(a + 1, 5), min(b + 1, 5)), 1), ((a - 1, b), 2 * (a > 0)), ((a, b - 1), 3 * (b > 0))]

    def fails(a, b):
        slow = [stats.gamma.sf(4 * rate, n + 1) if n < 5 else 1 for n, rate in ((a, 2), (b, 3))]
        return slow[0] * slow[1] if needed == 1 else slow[0] + slow[1] - slow[0] * slow[1]

    shares = long_run((0, 0), moves)
    assert_is(job, sum(share for state, share in shares.items() if state.count(5) > 2 - needed))
    assert_is(job.with_time(4), sum(share * fails(*state) for state, share in shares.items()))


def test_replicas_that_cancel_each_other_are_one_fast_server():
    call = {"to": "q2", "fan_out": "all", "wait_for": 1, "cancel": True}
    nodes = [{**CLIENT, "calls": [call]}, {"service_rate": 1, "replicas": 3}]
    assert_is(job_of(nodes, kind="delay", time=8), math.exp(-16))
    assert_is(job_of(nodes, kind="failure", nodes=["q2"]), 2 / 3)


def test_like_callers_in_no_line_do_not_multiply_the_states():
    servers = {"service": erlang(2, 1), "servers": UNLIMITED}
    client = {**CLIENT, "capacity": 4, "calls": [{"to": "q2", "fan_out": 2}]}
    # Erlang's loss formula, with the mean of the longer of two services.
    weights = stats.poisson.pmf(range(5), 11 / 8)
    full = weights[-1] / weights.sum()
    # Each client who gets in makes two attempts, and a loss counts those as offered too.
    answer = assert_is(job_of([client, servers], kind="loss"), full / (1 + 2 * (1 - full)))
    assert answer.details["states"] == math.comb(4 + 5, 5)
    assert_is(job_of([client, servers], kind="loss", nodes=["q1"]), full)


@pytest.mark.parametrize("dispatch", ["shortest", "round-robin"])
def test_dispatch_among_replicas(dispatch):
    nodes = [
        {**CLIENT, "calls": [{"to": "q2", "dispatch": dispatch}]},
        {"service_rate": 1.5, "replicas": 2, "capacity": 4},
    ]

    def moves(first, second):
        """The replica that is next comes first."""
        after = [(second, min(first + 1, 4)), (first - 1, second), (first, second - 1)]
        after = [tuple(sorted(each)) for each in after] if dispatch == "shortest" else after
        return zip(after, [1, 1.5 * (first > 0), 1.5 * (second > 0)], strict=True)

    full = sum(share for (first, _), share in long_run((0, 0), moves).items() if first == 4)
    assert_is(job_of(nodes, kind="failure"), full)


def test_retries_under_a_throttle():
    call = {"to": "q2", "attempts": 3, "throttle": {"max_tokens": 5, "token_ratio": 0.5}}
    nodes = [{**CLIENT, "calls": [call]}, {"service_rate": 2, "replicas": 2, "capacity": 2}]

    def attempts(a, b, tokens, left):
        """Each outcome of a leg: the state, its chance, and whether the leg failed."""
        for pick, after in ((a, (a + 1, b)), (b, (a, b + 1))):
            fewer = max(tokens - 1, 0)
            if pick < 2:
                yield (*after, tokens), 0.5, False
            elif left > 1 and fewer > 2.5:
                yield from ((to, chance / 2, lost) for to, chance, lost in attempts(a, b, fewer, left - 1))
            else:
                yield (a, b, fewer), 0.5, True

    def moves(a, b, tokens):
        yield from (outcome[:2] for outcome in attempts(a, b, tokens, 3))
        yield (a - 1, b, min(tokens + 0.5, 5)), 2 * (a > 0)
        yield (a, b - 1, min(tokens + 0.5, 5)), 2 * (b > 0)

    shares = long_run((0, 0, 5), moves)
    lost = sum(
        shares[state] * chance * failed for state in shares for _, chance, failed in attempts(*state, 3)
    )
    assert assert_is(job_of(nodes, kind="failure"), lost).details["states"] == len(shares)


def test_those_who_give_up_retry_within_a_budget():
    call = {"to": "q2", "attempts": 2, "budget": {"share": 0, "min": 1}}
    nodes = [{**CLIENT, "capacity": 4, "calls": [call]}, {"service_rate": 2, "patience_rate": 0.5}]

    def moves(*line):
        """Each attempt in the line is a retry or not."""
        yield (*line, False), len(line) < 4
        yield line[1:], 2
        for place in range(1, len(line)):
            yield line[:place] + line[place + 1 :] + (True,) * (not any(line)), 0.5

    shares = long_run((), moves)
    failures = sum(
        share * ((len(line) == 4) + any(line) * 0.5 * len(line[1:])) for line, share in shares.items()
    )
    assert_is(job_of(nodes, kind="failure"), failures)


def test_a_failure_without_calls_counts_the_lost_and_those_who_give_up():
    nodes = [{"arrival_rate": 1, "service_rate": 2, "capacity": 3, "patience_rate": 0.5}]
    shares = long_run((0,), lambda n: [((n + 1,), n < 3), ((n - 1,), (n > 0) * (1.5 + 0.5 * n))])
    unserved = shares[3,] + 0.5 * shares[2,] + shares[3,]
    assert_is(job_of(nodes, kind="failure"), unserved)
    # A wait has one stage for each who is ahead, and ends in service with a chance of 2 / 2.5 from the last.
    stages = np.array([[-2.5, 0], [2.5, -3]])
    late = linalg.expm(0.7 * stages) @ np.linalg.solve(-stages, [2, 0])
    assert_is(
        job_of(nodes, kind="failure", part="wait", time=0.7), unserved + late @ [shares[1,], shares[2,]]
    )


def test_those_who_overflow_to_another_node_are_offered_and_do_not_fail():
    nodes = [{"arrival_rate": 1, "service_rate": 2, "capacity": 1, "when_full": {"q2": 0.75}}]
    job = job_of([*nodes, {"service_rate": 5, "capacity": 1}], kind="failure", nodes=["q1"], time=1)
    assert_is(job, 1 / 3 * 0.25 + 2 / 3 * math.exp(-2))
    assert_is(job_of([{**nodes[0], "when_full": "lose"}], kind="failure", part="wait", time=1), 1 / 3)


@pytest.mark.parametrize(
    ("keys", "clause"),
    [
        ({"timeout": 1}, "timeouts"),
        ({"attempts": 2, "hedge": 1}, "hedging"),
        ({"attempts": 2, "backoff": {"dist": "exponential", "mean": 1}}, "back-off"),
        ({"attempts": 3}, "retries can overload the network"),
    ],
)
def test_what_is_refused(keys, clause):
    callee = [{"service_rate": 2, "routing": {"q3": 1}}, {"service_rate": 9, "capacity": 3}]
    job = job_of([{**CLIENT, "calls": [{"to": "q2", **keys}]}, *callee], kind="failure")
    with pytest.raises(NotApplicableError, match=clause):
        first_state(job.with_options(method="exact"))


def test_a_caller_that_can_go_round_in_no_time_is_refused():
    caller = {"arrival_rate": 1, "capacity": 3, "routing": {"q1": 0.5}, "calls": [{"to": "q2", "prob": 0.5}]}
    with pytest.raises(NotApplicableError, match="at one moment"):
        solve(job_of([caller, {"service_rate": 3}], kind="loss"), method="exact")


OUTAGES = {"uptime": {"dist": "exponential", "mean": 4}, "downtime": {"dist": "exponential", "mean": 1}}
MIXED = {
    "an outage of a caller without a service, and batches": [
        {**OUTAGES, "arrival_rate": 0.5, "batch": {"sizes": [1, 2], "probs": [0.5, 0.5]}, "servers": 2}
        | {"capacity": 3, "calls": [{"to": "q2", "attempts": 2}]},
        {"service": erlang(2, 0.5), "capacity": 2, "patience_rate": 2},
    ],
    "attempts that are blocked when they are cancelled": [
        {**CLIENT, "capacity": 2, "calls": [{"to": ["q2", "q3"], "wait_for": 1, "cancel": True}]},
        {"service_rate": 4, "discipline": "lifo", "routing": {"q3": 1}},
        {"service_rate": 1, "capacity": 1, "when_full": "block"},
    ],
    "attempts that call on for nobody": [
        {**CLIENT, "capacity": 2, "calls": [{"to": ["q2", "q3"], "wait_for": 1}]},
        {"service_rate": 2, "capacity": 2, "discipline": "sharing", "calls": ["q3"]},
        {"service_rate": 2, "capacity": 2},
    ],
}


@pytest.mark.parametrize("name", MIXED)
def test_calls_among_the_other_rules_agree_with_a_plain_run(name):
    job = job_of(MIXED[name], kind="failure", time=1.5)
    assert_right(solve(job, method="naive", rel_error=0.004), solve(job, method="exact").log_estimate)


def test_the_forecast_knows_that_a_line_of_two_kinds_is_too_large():
    caller = {"arrival_rate": 1, "service_rate": 2, "servers": 30, "capacity": 60, "calls": ["q2"]}
    alone, mixed = (
        job_of([caller, {"service_rate": 3, **more}], kind="loss") for more in ({}, {"arrival_rate": 1})
    )
    assert predicted_seconds("exact", alone) < 1
    assert not Extent.first(unfolded(mixed), 0.01).forecast.fits


def test_turns_that_stay_in_step_give_no_answer():
    """Chance decides once and for all which replicas are called together, so there is no one long run."""
    call = {"to": ["q2", "q3"], "dispatch": "round-robin"}
    shards = [{"service_rate": rate, "replicas": 2, "capacity": 1} for rate in (2, 3)]
    answer = solve(job_of([{**CLIENT, "calls": [call]}, *shards], kind="failure"), method="exact")
    assert (answer.status, answer.log_estimate) == ("unreliable", None)
