import math

import ciw
import numpy as np
import pytest
from ciw import dists

import distrare as dr
from distrare.input.ciw_import import from_ciw


def single(service=None, **more):
    keys = {
        "arrival_distributions": [dists.Exponential(0.1)],
        "service_distributions": [service or dists.Exponential(2)],
        "number_of_servers": [1],
    }
    return ciw.create_network(**keys | more)


def pair(**more):
    keys = {
        "arrival_distributions": [dists.Exponential(2), None],
        "service_distributions": [dists.Exponential(1.2), dists.Erlang(4, 2)],
        "number_of_servers": [2, 1],
        "routing": [[0.0, 0.7], [0.0, 0.1]],
    }
    return ciw.create_network(**keys | more)


def test_loss_and_tail_agree_with_ciws_own_simulation():
    theirs = pair(queue_capacities=[2, math.inf])
    ours = from_ciw(theirs)
    samples = []
    for seed in range(12):
        ciw.seed(seed)
        simulation = ciw.Simulation(theirs, tracker=ciw.trackers.NodePopulation())
        simulation.simulate_until_max_time(1200)
        offered = [each for each in simulation.get_all_records() if each.node == 1 and each.arrival_date > 50]
        law = simulation.statetracker.state_probabilities(observation_period=(50, 1200))
        loss = np.mean([each.record_type == "rejection" for each in offered])
        samples.append((loss, sum(share for state, share in law.items() if state[1] >= 3)))
    jobs = dr.loss(ours, nodes=["q1"]), dr.tail(ours, 3, nodes=["q2"])
    for job, sample in zip(jobs, np.transpose(samples), strict=True):
        exact = dr.estimate(job, method="exact").estimate
        assert abs(sample.mean() - exact) < 4 * sample.std(ddof=1) / math.sqrt(len(sample))


@pytest.mark.parametrize(
    "law",
    [
        dists.Exponential(3),
        dists.Erlang(6, 3),
        dists.Gamma(0.6, 2),
        dists.Weibull(3, 1.4),
        dists.HyperExponential([1, 5], [0.3, 0.7]),
        dists.HyperErlang([4], [1.0], [3]),
        dists.HyperErlang([1, 4], [0.2, 0.8], [1, 1]),
        dists.MixtureDistribution([dists.Exponential(1), dists.Exponential(4)], [1, 3]),
        dists.Coxian([3, 1], [0.4, 1.0]),
        dists.HyperErlang([2, 6], [0.3, 0.7], [2, 3]),
        dists.Exponential(1) + dists.Erlang(4, 2),
        dists.Exponential(1) * dists.Deterministic(3),
        dists.Pmf([1, 2.5], [0.35, 0.65]),
        dists.Pmf([1, 2], [0.5, 0.5]) + dists.Deterministic(1),
        dists.Uniform(1, 2.5),
        dists.Uniform(2, 2),
        dists.Deterministic(0.5),
        dists.Lognormal(-0.5, 0.8),
        dists.Empirical([1, 2, 2, 7]),
        dists.Sequential([2, 2]),
        dists.Binomial(4, 0.5),
        dists.MixtureDistribution([dists.Gamma(0.6, 2)], [1.0]),
        dists.MixtureDistribution([dists.Uniform(1, 2), dists.Weibull(3, 1.4)], [0, 1]),
        dists.MixtureDistribution([dists.Gamma(3, 0.5), dists.Exponential(4)], [0.5, 0.5]),
        dists.MixtureDistribution([dists.Deterministic(0), dists.Deterministic(2)], [0.5, 0.5]),
        dists.Deterministic(0) + dists.Lognormal(-0.5, 0.8),
    ],
    ids=lambda law: type(law).__name__,
)
def test_each_law_has_the_mean_of_ciws_samples(law):
    ciw.seed(1)
    sample = np.array([law.sample() for _ in range(10_000)])
    mean = from_ciw(single(law)).nodes[0].service.mean_time
    assert abs(sample.mean() - mean) <= 4 * sample.std() / 100


def test_parameters_that_a_mean_cannot_tell_apart():
    law = from_ciw(single(dists.Gamma(0.6, 2))).nodes[0].service
    assert (law.shape, law.scale) == (0.6, 2)


def test_routers_and_names():
    routers = ciw.routing.NetworkRouting([ciw.routing.Direct(2), ciw.routing.Leave()])
    network = from_ciw(pair(routing=routers, number_of_servers=[2, 2]), names=["in", "out"])
    assert [node.routing for node in network.nodes] == [{"out": 1.0}, {}]


def routers(first):
    return ciw.routing.NetworkRouting([first, ciw.routing.Leave()])


def classes(names, priorities, **more):
    return single(
        arrival_distributions={name: [dists.Exponential(0.1)] for name in names},
        service_distributions={name: [dists.Exponential(2)] for name in names},
        priority_classes=priorities,
        **more,
    )


def test_what_needs_more_than_a_change_of_name():
    assert from_ciw(single(system_capacity=5)).nodes[0].capacity == 5
    assert from_ciw(classes("AB", {"A": 1, "B": 0})).classes == ("B", "A")
    thinned = from_ciw(single(batching_distributions=[dists.Binomial(2, 0.5)])).nodes[0]
    assert thinned.arrival.rate == pytest.approx(0.075) and thinned.batch.probs == pytest.approx(
        (2 / 3, 1 / 3)
    )
    shared = from_ciw(single(number_of_servers=[math.inf], ps_thresholds=[3]), node_class=ciw.PSNode).nodes[0]
    assert (shared.servers, shared.discipline) == (3, "sharing")


def test_a_large_binomial_batch():
    node = from_ciw(single(batching_distributions=[dists.Binomial(2000, 0.001)])).nodes[0]
    assert node.arrival_rate == pytest.approx(0.1 * 2, rel=1e-12)
    assert node.arrival.rate * node.batch.chances[1] == pytest.approx(0.1 * 2 * 0.999**1999, rel=1e-12)
    # The server of an M/M/1 queue with batches is busy for the share of time that its load says.
    assert dr.estimate(dr.tail(dr.network(node), 1), method="exact").estimate == pytest.approx(0.1, rel=1e-4)


def test_gaps_of_zero_in_a_sequence_bring_customers_as_ciw_does():
    theirs = single(dists.Deterministic(0.1), arrival_distributions=[dists.Sequential([5, 0, 0, 5, 0, 0])])
    node, simulation = from_ciw(theirs).nodes[0], ciw.Simulation(theirs)
    simulation.simulate_until_max_time(12)
    assert (node.arrival.value, node.batch.chances) == (5, {3: 1})
    assert sorted(each.arrival_date for each in simulation.get_all_records()) == [5] * 3 + [10] * 3


NONE = dists.Deterministic(0)


def test_nodes_that_take_no_time_pass_customers_on_or_out():
    network = from_ciw(
        ciw.create_network(
            arrival_distributions=[dists.Exponential(2), dists.Deterministic(math.inf), None],
            service_distributions=[NONE, dists.Exponential(2), dists.Sequential([0])],
            reneging_time_distributions=[dists.Exponential(1), dists.Deterministic(math.inf), None],
            number_of_servers=[3, 1, 1],
            routing=[[0.0, 0.5, 0.25], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        )
    )
    assert [(node.passes, node.routing) for node in network.nodes] == [(True, {"q2": 0.5}), (False, {})]
    assert dr.estimate(dr.tail(network, 20, nodes=["q2"])).estimate == pytest.approx(0.5**20)


def two_classes(routing_of_b, **more):
    return pair(
        arrival_distributions={"A": [dists.Exponential(0.2), None], "B": [None, dists.Exponential(0.2)]},
        service_distributions={"A": [dists.Exponential(1)] * 2, "B": [NONE, dists.Exponential(1)]},
        routing={"A": [[0.0, 1.0], [0.0, 0.0]], "B": routing_of_b},
        **more,
    )


def test_a_time_of_zero_for_a_class_that_never_comes_or_never_waits():
    apart = from_ciw(two_classes([[0.0, 0.0], [0.0, 0.0]]))
    through = from_ciw(two_classes([[0.0, 1.0], [0.2, 0.0]], number_of_servers=[math.inf, 1]))
    for network, load in ((apart, 0.4), (through, 0.45)):
        assert dr.estimate(dr.tail(network, 9, nodes=["q2"])).estimate == pytest.approx(load**9, rel=1e-4)


class Exponential(dists.Exponential):
    pass


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (pair(queue_capacities=[math.inf, 3]), "node 2.*blocking by itself"),
        (single(queue_capacities=[3], routing=[[0.2]]), "node 1.*blocking"),
        (single(dists.Triangular(0, 1, 2)), "service at node 1.*Triangular"),
        (single(dists.Exponential(1) + dists.Uniform(1, 2)), "CombinedDistribution"),
        (single(dists.Sequential([1, 2])), "fixed order.*Empirical"),
        (single(arrival_distributions=[dists.Sequential([5, 0, 5])]), "arrivals at node 1.*fixed order"),
        (single(batching_distributions=[dists.Sequential([1, 2])]), "fixed order"),
        (single(NONE), "service at node 1.*time of 0"),
        (two_classes([[0.0, 1.0], [0.2, 0.0]]), "node 1 for class B.*time of 0"),
        (
            pair(
                service_distributions=[NONE, dists.Exponential(9)],
                queue_capacities=[math.inf, 3],
                routing=[[0.0, 1.0], [0.0, 0.0]],
            ),
            "node 1.*time of 0",
        ),
        (single(arrival_distributions=[NONE]), "arrivals at node 1.*always 0"),
        (single(reneging_time_distributions=[NONE]), "reneging at node 1.*always 0"),
        (single(dists.Deterministic(1) - dists.Deterministic(2)), "negative"),
        (single(dists.Deterministic(1) / NONE), "CombinedDistribution"),
        (single(dists.Binomial(2000, 0.001)), "service at node 1.*probabilities"),
        (single(batching_distributions=[dists.Binomial(10**12, 0.5)]), "batches of a Binomial"),
        (
            single(dists.MixtureDistribution([dists.Gamma(0.6, 2)], [1]) * NONE),
            "CombinedDistribution",
        ),
        (single(dists.MixtureDistribution([dists.Gamma(0.6, 2), dists.Uniform(1, 2)], [1, 1])), "Mixture"),
        (single(Exponential(1)), "custom Exponential"),
        (single(number_of_servers=[ciw.Schedule([1, 2], [10, 20], "resume")]), "schedule"),
        (single(service_disciplines=[ciw.disciplines.SIRO]), "SIRO"),
        (single(batching_distributions=[dists.Geometric(0.5)]), "batches of a Geometric"),
        (single(baulking_functions=[lambda n, **_: 0.5]), "baulking"),
        (pair(routing=routers(ciw.routing.JoinShortestQueue([2]))), "counts only those who wait"),
        (classes("ABC", {"A": 0, "B": 1, "C": 1}), "share one priority"),
        (classes("AB", ({"A": 0, "B": 1}, ["restart"])), "'restart'"),
        (single(baulking_functions=[lambda n, **state: state["Q"].current_time]), "more than the number"),
        (single(ps_thresholds=[3]), "PSNode"),
        (pair(system_capacity=5), "system_capacity"),
        (pair(routing=ciw.routing.ProcessBased(lambda *_: [2])), "ProcessBased"),
        (pair(routing=ciw.routing.NetworkRouting([ciw.routing.Cycle([2, -1])] * 2)), "Cycle"),
        (single(dists.Exponential(0.05)), "unstable"),
        ("network.toml", "create_network"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(network, words):
    with pytest.raises(dr.InputError, match=words):
        dr.tail(from_ciw(network), 9)
