"""A network is refused as unstable only when it surely is."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distrare as dr
from distrare.input.checks import doubts
from distrare.model.network import Network
from distrare.theory.traffic import least_loads, most_loads


def behind_a_finite_node(speed):
    """M/M/1/2 at load 2 passes on 6/7 of its speed of 1."""
    return dr.overflow(dr.tandem(2, [1, speed], capacity=[2, None]), 10)


def test_a_finite_node_limits_what_flows_on():
    assert doubts(behind_a_finite_node(1.01)) == []
    assert 'node "q2"' in doubts(behind_a_finite_node(0.86))[0]
    with pytest.raises(dr.InputError, match=r'"q2" is unstable: it is offered 0\.8571'):
        behind_a_finite_node(0.85)


def test_a_load_of_one_is_unstable():
    with pytest.raises(dr.InputError, match="unstable"):
        dr.tail(dr.network(dr.node("a", arrival_rate=0.3, service_rate=1, routing={"a": 0.7})), 9)


def test_the_node_that_is_named_is_the_one_at_fault():
    """The first node is offered only the 1 that the second serves, not the 3 that arrive."""
    network = dr.network(
        dr.node("back", service_rate=2),
        dr.node("front", arrival_rate=3, service_rate=1, routing={"back": 1}),
    )
    with pytest.raises(dr.InputError, match='"front" is unstable'):
        dr.tail(network, 9)


def busy_shares(arrivals, speeds, routing, capacities):
    """Of a chain of finite single servers, from its stationary law."""
    states = list(itertools.product(*(range(capacity + 1) for capacity in capacities)))
    generator = np.zeros((len(states), len(states)))

    def add(state, rate, origin=None, end=None):
        after = list(state)
        if origin is not None:
            after[origin] -= 1
        if end is not None:
            after[end] = min(after[end] + 1, capacities[end])
        generator[states.index(state), states.index(tuple(after))] += rate

    for state, node in itertools.product(states, range(len(speeds))):
        add(state, arrivals[node], end=node)
        if state[node]:
            add(state, speeds[node] * (1 - sum(routing[node])), node)
            for end, share in enumerate(routing[node]):
                add(state, speeds[node] * share, node, end)
    balance = (generator - np.diag(generator.sum(axis=1))).T
    balance[-1] = 1
    return np.linalg.solve(balance, np.eye(len(states))[-1]) @ (np.array(states) > 0)


def pairs(items):
    return st.tuples(items, items)


RATES = st.floats(0.1, 5)


@given(pairs(RATES), pairs(RATES), pairs(pairs(st.floats(0, 0.45))), pairs(st.integers(1, 4)))
def test_the_true_flow_out_of_finite_nodes_lies_within_the_bounds(arrivals, speeds, routing, capacities):
    nodes = [
        dr.node(
            name,
            arrival_rate=arrivals[index],
            service_rate=speeds[index],
            capacity=capacities[index],
            routing={"a": routing[index][0], "b": routing[index][1], "sink": 0.1},
        )
        for index, name in enumerate("ab")
    ]
    network = Network(nodes=(*nodes, dr.node("sink", service_rate=1)))
    flow = 0.1 * busy_shares(arrivals, speeds, routing, capacities) @ speeds
    assert least_loads(network)[2] - 1e-9 <= flow <= most_loads(network)[2] + 1e-9
