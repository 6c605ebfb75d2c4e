"""Whether the queues of a network stay finite.

A full node loses customers, so what it passes on is known only within bounds. A network is refused
when a node without a capacity is overloaded even at the lower bound.
"""

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model import features
from distrare.model.distributions import Exponential
from distrare.model.lanes import reached
from distrare.model.network import UNLIMITED, Network, Node
from distrare.model.unfolding import averaged

RIGHT_FOR = features.FIRST_COME
SATURATED = 1 - 1e-12
"""A load of 1, up to rounding."""


def most_loads(network: Network) -> Floats:
    """Offered loads if nobody were lost below a node's full speed: an upper bound.

    Beyond plain networks it is only an estimate.
    """
    if network.unfolded is not network:
        return averaged(network.nodes, most_loads(network.unfolded))
    if not network.is_plain:
        return network.lanes.loads(network.lanes.likely_flows)
    speeds = network.service_rates * network.servers
    return _offered(network.arrival_rates, network.routing, speeds) / speeds


def least_loads(network: Network) -> Floats:
    """Offered loads if finite nodes passed on only what they surely do: a lower bound."""
    speeds, routing = network.service_rates * network.servers, network.routing
    finite = network.capacities < UNLIMITED
    open_routing = np.where(finite[:, None], 0.0, routing)
    direct = _offered(network.arrival_rates, open_routing, speeds)
    links = routing > 0
    irregular = np.array([not _is_exponential(node) for node in network.nodes])
    # What leaves a stable Jackson network is Poisson, and more arrivals never slow an exponential node.
    disturbed = reached(links, links[irregular].any(axis=0))
    passed = np.zeros(len(speeds))
    for index in np.flatnonzero(finite):
        node, poisson = network.nodes[index], 0.0
        if isinstance(node.arrival, Exponential):
            poisson = node.arrival.rate
        if not irregular[index] and not disturbed[index]:
            poisson = float(direct[index])
        if isinstance(node.service, Exponential):
            passed[index] = _throughput(poisson, node, node.capacity or node.servers)
        elif not links[:, index].any():
            # Without waiting room the loss does not depend on the service law, and room only helps.
            passed[index] = _throughput(poisson, node, node.servers)
    return _offered(network.arrival_rates + passed @ routing, open_routing, speeds) / speeds


def _is_exponential(node: Node) -> bool:
    return isinstance(node.service, Exponential) and isinstance(node.arrival, Exponential | None)


def _offered(sources: Floats, routing: Floats, speeds: Floats) -> Floats:
    """Solves offered = sources + min(offered, speeds) @ routing (Goodman and Massey, 1984)."""

    def solve(saturated: Bools) -> Floats:
        passing = np.where(saturated[:, None], 0.0, routing)
        fixed = sources + np.where(saturated, speeds, 0.0) @ routing
        return np.asarray(np.maximum(np.linalg.solve(np.eye(len(sources)) - passing.T, fixed), 0.0))

    offered = solve(np.zeros(len(sources), dtype=np.bool_))
    saturated = offered > speeds
    while saturated.any():
        offered = solve(saturated)
        still = saturated & (offered > speeds)
        if (still == saturated).all():
            break
        saturated = still
        if not saturated.any():
            offered = solve(saturated)
    return offered


def _throughput(rate: float, node: Node, places: int) -> float:
    """Of an M/M/c queue with that many places. Places beyond 10,000 waiting are left out."""
    if rate <= 0:
        return 0.0
    service_rate = 1 / node.service.mean_time
    busy = np.minimum(np.arange(1, min(places, node.servers + 10_000) + 1), node.servers)
    log_weights = np.cumsum(np.log(rate / (service_rate * busy)))
    top = max(float(log_weights.max()), 0.0)
    weights = np.exp(log_weights - top)
    return service_rate * float(weights @ busy / (weights.sum() + np.exp(-top)))
