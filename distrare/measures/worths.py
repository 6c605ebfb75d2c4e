"""The exponential tilts that fill one node of a network of exponential clocks.

Such a tilt gives a customer at node i a worth c_i, and one outside the worth 1. Each move's rate is
multiplied by the worth after it over the worth before it. Worths are returned as logarithms.
"""

import numpy as np

from distrare.arrays import Floats
from distrare.model.job import Job
from distrare.model.network import Network


def bottleneck(job: Job) -> int:
    """The watched node with the highest load. Among equals, the one furthest downstream."""
    return next(node for node in reversed(by_rising_load(job.network)) if job.watched[node])


def by_rising_load(network: Network) -> list[int]:
    """The nodes by load, and upstream first where loads are equal."""
    loads, order = network.loads, by_flow(network)
    ranked = np.sort(loads)
    ties = ranked[np.r_[True, np.diff(ranked) > 1e-9 * ranked[1:]]]
    return sorted(order, key=lambda node: int(np.searchsorted(ties, loads[node], side="right")))


def by_flow(network: Network) -> list[int]:
    """The nodes from upstream to downstream: a topological order, where the routing has no cycle."""
    reach = _reach(network)
    reaches = np.eye(len(reach), dtype=bool) | (network.routing > 0)
    for node in range(len(reach)):
        reaches |= reaches[:, node, None] & reaches[node]
    # Within a cycle, the node with more of the network ahead of it comes first.
    ahead = np.round(reach.sum(axis=1) - reach.sum(axis=0), 9)
    return sorted(range(len(reach)), key=lambda node: (-reaches[node].sum(), -ahead[node]))


def _reach(network: Network) -> Floats:
    """(nodes, nodes) the probability that a customer at the row's node ever visits the column's."""
    visits = np.maximum(np.linalg.inv(np.eye(len(network.nodes)) - network.routing), 0)
    return np.asarray(visits / np.diag(visits))


def frater(network: Network, target: int, load: float) -> Floats:
    """Worth 1 / load at the target, and elsewhere what leaves the node's service rate as it is."""
    return np.log1p(_reach(network)[:, target] * (1 / load - 1))
