"""Speed and admission by the load, pushing out, and changes of class."""

import math

import numpy as np
import pytest
from scipy import stats

import distrare as dr
from distrare.input.jobfile import parse_job
from distrare.input.writing import job_to_dict
from tests.periodic_truth import erlang_b
from tests.test_exact_calls import long_run
from tests.truth import assert_right, solve

LOGNORMAL = {"dist": "lognormal", "mean": 1, "cv": 0.7}
CLASSES = ["high", "low"]


def birth_and_death(rise, fall, top):
    weights = np.cumprod([1.0, *(rise(count) / fall(count + 1) for count in range(top))])
    return weights / weights.sum()


def slowing():
    node = dr.node("gpu", arrival_rate=4, service=LOGNORMAL, servers=30, capacity=30, speed={2: 1, 30: 0.5})
    law = birth_and_death(lambda _: 4, lambda n: n * np.interp(n, [2, 30], [1, 0.5]), 30)
    return dr.loss(dr.network(node)), law[-1]


def shedding(admit, kind=dr.loss):
    node = dr.node("cpu", arrival_rate=0.5, service=LOGNORMAL, discipline="sharing", admit=admit)
    chances = np.interp(range(201), list(admit), list(admit.values()))
    return kind(dr.network(node)), birth_and_death(lambda n: 0.5 * chances[n], lambda _: 1, 200) @ (
        1 - chances
    )


def second_pass(chance, level):
    by_class = {
        "high": {"arrival_rate": 0.4, "becomes": {"low": chance}, "routing": {"cpu": 0.5}},
        "low": {"service": {"dist": "uniform", "low": 0, "high": 1}},
    }
    network = dr.network(
        dr.node("cpu", service=LOGNORMAL, discipline="sharing", speed={1: 1.5}, by_class=by_class),
        classes=CLASSES,
    )
    high = 0.4 / (1 - 0.5 * (1 - chance))
    loads = np.array([high, 0.5 * 0.5 * chance * high]) / 1.5
    return dr.tail(network, level, classes=["low"]), (loads[1] / (1 - loads[0])) ** level


def pushing_out(watched, urgent=1.0):
    def moves(high, low):
        full = high + low == 9
        yield (high + 1, low - full) if low or not full else (high, low), urgent
        yield (high, low + 1), 0.5 * (not full)
        yield (high - 1, low), min(high, 3) * 2.0
        yield (high, low - 1), min(low, max(3 - high, 0)) * 1.0

    by_class = {
        "high": {"arrival_rate": urgent, "service_rate": 2},
        "low": {"arrival_rate": 0.5, "service_rate": 1},
    }
    node = dr.node(
        "a", servers=3, capacity=9, discipline="preemptive", when_full="push-out", by_class=by_class
    )
    full = {state: share for state, share in long_run((0, 0), moves).items() if sum(state) == 9}
    lost = {
        "high": full[9, 0],
        "low": sum(share * (1 + urgent / 0.5 * (low > 0)) for (_, low), share in full.items()),
    }
    return dr.loss(dr.network(node, classes=CLASSES), classes=[watched]), lost[watched]


def pushed_out_attempts():
    """The high class does not see the low one, whose attempts it pushes out."""
    by_class = {"high": {"arrival_rate": 2}, "low": {"arrival_rate": 3}}
    client = dr.node("client", servers="unlimited", calls="db", by_class=by_class)
    pool = dr.node("db", service=LOGNORMAL, servers=10, capacity=10, when_full="push-out")
    return dr.failure(dr.network(client, pool, classes=CLASSES), classes=["high"]), erlang_b(2, 10)


JOBS = {
    "slowing": slowing,
    "shedding without a capacity": lambda: shedding({15: 1, 25: 0.3}),
    "shedding everybody": lambda: shedding({12: 1, 16: 0}),
    "failing by shedding": lambda: shedding({12: 1, 20: 0.5}, dr.failure),
    "a second pass": lambda: second_pass(1, 7),
    "a second pass once in a million": lambda: second_pass(1e-6, 1),
    "the pushed": lambda: pushing_out("low"),
    "the pushing": lambda: pushing_out("high"),
    "pushed by a rare class": lambda: pushing_out("low", 1e-6),
    "pushed-out attempts": pushed_out_attempts,
}


@pytest.mark.parametrize("method", ["auto", "split"])
@pytest.mark.parametrize("name", JOBS)
def test_rare_answers(name, method):
    job, truth = JOBS[name]()
    assert parse_job(job_to_dict(job)) == job
    assert_right(solve(job, method=method, rel_error=0.1), math.log(truth))


@pytest.mark.parametrize("name", ["slowing", "shedding without a capacity", "the pushed", "a second pass"])
def test_under_a_tilt(name, unaudited):
    job, truth = JOBS[name]()
    assert_right(solve(job, method="ce-state", rel_error=0.05), math.log(truth))


def test_the_product_form_adds_up_over_nodes():
    first = dr.node(
        "a", arrival_rate=2, service=LOGNORMAL, servers="unlimited", speed={1: 2}, routing={"b": 1}
    )
    answer = solve(dr.tail(dr.network(first, dr.node("b", service=LOGNORMAL, servers="unlimited")), 40))
    assert answer.method == "exact" and answer.log_estimate == pytest.approx(
        stats.poisson.logsf(39, 3), abs=1e-8
    )


def test_a_queue_with_general_times_has_no_such_formula():
    node = dr.node("a", arrival_rate=0.5, service=LOGNORMAL, admit={3: 1, 6: 0.5})
    assert solve(dr.loss(dr.network(node)), rel_error=0.2).method != "exact"


def test_a_node_that_can_collapse_is_not_answered_from_its_calm():
    keys = {
        "arrival_rate": 4,
        "service": LOGNORMAL,
        "servers": 60,
        "capacity": 80,
        "speed": {25: 1, 40: 0.02},
    }
    answer = solve(dr.loss(dr.network(dr.node("a", **keys))))
    assert answer.status == "unreliable" and "can collapse" in answer.warnings[0]


def test_a_formula_finds_a_collapse_behind_the_calm():
    node = dr.node("a", arrival_rate=4, service_rate=1, servers="unlimited", speed={40: 1, 45: 0.02})
    law = birth_and_death(lambda _: 4, lambda n: n * np.interp(n, [40, 45], [1, 0.02]), 500)
    job = dr.tail(dr.network(node), 10)
    assert solve(job).log_estimate == pytest.approx(math.log(law[10:].sum()), abs=1e-6)
    assert solve(job, method="exact").status != "ok"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"speed": {"many": 1}}, 'each key of speed of node "a" must be a whole number'),
        ({"speed": {1: 0}}, "must be at least 1e-06"),
        ({"speed": 0.5}, "must be a table such as { 1 = 1"),
        ({"speed": {"1": 1, "1.0": 2}}, "one count twice"),
        ({"speed": {1: 0.4}, "capacity": None}, "unstable"),
        ({"admit": {3: 1.2}}, "must be at most 1"),
        ({"admit": {3: 0}}, "nobody would ever get in"),
        ({"admit": {3: 1, 5: 0.9}, "capacity": None, "arrival_rate": 2}, "unstable"),
        ({"admit": {3: 0.5}, "when_full": "block"}, "only room can end a block"),
        ({"when_full": "push-out", "discipline": "lifo"}, "keep one"),
        ({"becomes": {"low": 1}}, "it belongs to a class"),
        ({"by_class": {"high": {"becomes": {"lwo": 1}}}}, 'unknown class "lwo"'),
        ({"by_class": {"high": {"becomes": {"low": 0.7, "high": 0.7}}}}, "sums to 1.4"),
        (
            {"by_class": {"high": {"becomes": {"low": 1}}}, "dispatch": "shortest", "routing": ["a"]},
            "further node",
        ),
    ],
)
def test_bad_input(keys, words):
    node = {"name": "a", "arrival_rate": 0.25, "service_rate": 1, "capacity": 9} | keys
    with pytest.raises(dr.InputError) as error:
        parse_job({"classes": CLASSES, "node": [node], "event": {"kind": "tail", "level": 3}})
    assert words in str(error.value)


def test_pushing_out_needs_classes():
    with pytest.raises(dr.InputError, match="no classes"):
        dr.network(dr.node("a", arrival_rate=1, service_rate=2, capacity=3, when_full="push-out"))


def test_a_class_that_pushes_out_is_lost_only_once_it_fills_the_node_itself():
    """The node is often full, but of those who make way."""
    by_class = {"high": {"arrival_rate": 0.2}, "low": {"arrival_rate": 0.6}}
    node = dr.node(
        "a", service_rate=1, capacity=16, discipline="priority", when_full="push-out", by_class=by_class
    )
    job = dr.loss(dr.network(node, classes=["high", "low"]), classes=["high"])
    assert_right(solve(job, method="split", rel_error=0.1), solve(job, method="exact").log_estimate)
