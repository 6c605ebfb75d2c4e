"""The exponential tilts that fill one node of a network of exponential clocks.

Such a tilt gives a customer at node i a potential c_i, and one outside the potential 1. Each move's rate is
multiplied by the potential after it over the potential before it. Potentials are returned as logarithms.
"""

import math

import numpy as np

from distrare.arrays import Floats
from distrare.measures.static import tuning
from distrare.model.job import Job
from distrare.model.network import Network


def carried_loads(network: Network) -> Floats:
    """Each node's load, given that an overloaded node passes on no more than it can serve."""
    most, routing = network.service_rates * network.servers, network.routing
    saturated = np.ones(len(most), dtype=bool)
    while True:
        passed_on = routing * ~saturated[:, None]
        fixed = network.arrival_rates + (most * saturated) @ routing
        loads = np.linalg.solve(np.eye(len(most)) - passed_on.T, fixed) / most
        if not np.any(saturated & (loads < 1)):
            return np.asarray(np.maximum(loads, 0))
        saturated &= loads >= 1


def bottleneck(job: Job) -> int:
    """The watched node that is likeliest to fill. Among equals, the one furthest downstream."""
    network = job.network
    likelihood = np.log(np.maximum(carried_loads(network), 1e-300))
    if job.question.counts_losses:
        likelihood *= network.capacities
    return next(node for node in reversed(_rising(likelihood, network)) if job.watched[node])


def by_rising_load(network: Network) -> list[int]:
    """The nodes by load, and upstream first where loads are equal."""
    return _rising(network.loads, network)


def _rising(values: Floats, network: Network) -> list[int]:
    ranked = np.sort(values)
    distinct = ranked[np.r_[True, np.diff(ranked) > 1e-9 * np.abs(ranked[1:])]]
    return sorted(by_flow(network), key=lambda node: np.count_nonzero(distinct <= values[node]))


def by_flow(network: Network) -> list[int]:
    """The nodes from upstream to downstream: a topological order, where the routing has no cycle."""
    reach = _reach(network)
    leads_to = np.eye(len(reach), dtype=bool) | (network.routing > 0)
    for node in range(len(reach)):
        leads_to |= leads_to[:, node, None] & leads_to[node]
    # Within a cycle, the node with more of the network ahead of it than behind it comes first.
    ahead = np.round(reach.sum(axis=1) - reach.sum(axis=0), 9)
    return sorted(range(len(reach)), key=lambda node: (-leads_to[node].sum(), -ahead[node]))


def _reach(network: Network) -> Floats:
    """(nodes, nodes) the probability that a customer at the row's node ever visits the column's."""
    visits = np.maximum(np.linalg.inv(np.eye(len(network.nodes)) - network.routing), 0)
    return np.asarray(visits / np.diag(visits))


def frater(network: Network, target: int, load: float) -> Floats:
    """Potential 1 / load at the target, and elsewhere what leaves the node's service rate as it is."""
    return np.log1p(_reach(network)[:, target] * (1 / load - 1))


def juneja_nicola(network: Network, target: int) -> Floats:
    """The greatest potential at the target for which the tilt keeps the sum of all rates.

    Frater's potentials are the answer if they leave every feeder stable. Otherwise the feeders that cannot
    keep up are sped up until they are just critical, and the target's potential is a root of the excess.
    """
    loads = network.loads
    if loads[target] < 1:
        explicit = frater(network, target, loads[target])
        if np.all(np.delete(loads * np.exp(explicit), target) <= 1 + 1e-9):
            return explicit
    from scipy.optimize import brentq

    def excess(log_worth: float) -> float:
        return _settle_feeders(network, target, math.exp(log_worth))[1]

    # The excess is convex, 0 at potential 1, and falling there because the target is stable.
    low = high = -math.log(carried_loads(network)[target])
    while excess(low) >= 0 and low > 1e-12:
        low /= 2
    while excess(high) <= 0:
        high *= 1.5
    root = brentq(excess, low, high, xtol=1e-11) if excess(low) < 0 else high
    return np.log(_settle_feeders(network, target, math.exp(root))[0])


def _settle_feeders(network: Network, target: int, target_potential: float) -> tuple[Floats, float]:
    """The feeders' potentials given the target's, and by how much the sum of all rates then grows.

    With d_i the mean potential of a customer who leaves i, and c_i a_i the tilted flow into i, a stable
    feeder has c_i = d_i and a critical one c_i a_i = mu_i d_i / c_i. None falls under 1: a feeder that
    would need that may as well fill up. Each sweep is monotone in the last, so they converge.
    """
    arrivals, routing, exits = network.arrival_rates, network.routing, network.exit_probabilities
    most = network.service_rates * network.servers
    potentials, inflows = np.exp(frater(network, target, 1 / target_potential)), np.zeros(len(most))
    for _ in range(tuning.MOST_SWEEPS):
        onward = routing @ potentials + exits
        outflows = np.minimum(inflows * potentials / onward, most / potentials)
        outflows[target] = most[target] / target_potential
        before = np.r_[potentials, inflows]
        inflows = arrivals + outflows @ routing
        potentials = np.clip(np.sqrt(most * onward / np.maximum(inflows, 1e-200 * most)), 1, onward)
        potentials[target] = target_potential
        if np.all(np.abs(np.r_[potentials, inflows] - before) <= 1e-13 * before):
            break
    speedups = most * ((routing @ potentials + exits) / potentials - 1)
    return potentials, float(arrivals @ (potentials - 1) + speedups.sum())
