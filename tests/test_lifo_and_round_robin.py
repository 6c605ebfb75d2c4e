"""The newest first, and each node in turn, far in the tail and against formulas."""

import math

import pytest
from scipy import integrate, optimize, special

import distrare as dr
from distrare.errors import InputError
from tests.truth import assert_right, solve

TILTING_OR_NOT = ("split", "ce-state")


def dealt(arrival_rate, *pods, **keys):
    front = dr.node("front", arrival_rate=arrival_rate, dispatch="round-robin", **keys)
    return dr.network(front, *pods)


@pytest.mark.parametrize("method", TILTING_OR_NOT)
def test_under_lifo_one_who_waits_does_so_for_a_busy_period(method, unaudited):
    load, time = 0.4, 90.0

    def density(t):
        root = math.sqrt(load)
        return special.ive(1, 2 * root * t) * math.exp(-((1 - root) ** 2) * t) / (t * root)

    truth = load * integrate.quad(density, time, 20 * time, epsabs=0)[0]
    network = dr.network(dr.node("q", arrival_rate=load, service_rate=1, discipline="lifo"))
    assert_right(solve(dr.delay(network, time, part="wait"), method=method, rel_error=0.05), math.log(truth))


@pytest.mark.parametrize("method", TILTING_OR_NOT)
def test_a_round_robin_gives_each_node_erlang_arrivals(method, unaudited):
    """So each is a G/M/1 queue, whose length is geometric."""
    pods = [dr.node(name, service_rate=rate) for name, rate in (("a", 2), ("b", 1.5), ("c", 1e6))]
    root = optimize.brentq(lambda z: z - (3 / (3 + 1.5 * (1 - z))) ** 3, 0, 0.99)
    job = dr.tail(dealt(3, *pods, routing=["a", "b", "c"]), 30, nodes=["b"])
    assert_right(solve(job, method=method, rel_error=0.05), math.log(root**29 / 1.5))


def test_a_round_robin_does_not_spare_a_slow_node():
    with pytest.raises(InputError, match=r"load at node .slow. is at least 1\.25"):
        pods = dr.node("fast", service_rate=10), dr.node("slow", service_rate=0.8)
        dr.estimate(dr.tail(dealt(2, *pods, routing=["fast", "slow"]), 5))


def test_a_round_robin_has_no_choices():
    with pytest.raises(InputError, match="has choices, which are for dispatch"):
        pods = (dr.node(name, service_rate=2) for name in "ab")
        dr.tail(dealt(1, *pods, routing=["a", "b"], choices=1), 5)
