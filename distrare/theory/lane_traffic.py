"""Stability and deadlock beyond plain networks."""

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model.lanes import Lanes, reached
from distrare.model.node import UNLIMITED
from distrare.theory.call_traffic import failing, sure_calls
from distrare.theory.timetables import on_a_grid


def sure_traffic(lanes: Lanes) -> tuple[Floats, Floats]:
    """Lower bounds on what each lane must serve, were the network stable: the flow, and the mean time."""
    blocks = lanes.where(lambda node: node.when_full == "block")
    keeps = lanes.where(lambda node: not node.patience and (not node.capacity or node.when_full == "block"))
    keeps &= lanes.visited & ~lanes.closed & lanes.where(lambda node: not node.pushes_out)
    admitted = keeps * np.array([min((each for _, each in node.admit), default=1.0) for node in lanes.nodes])
    onward = (
        lanes.routing * lanes.where(lambda node: not node.seeks_shortest)[:, None] * admitted * keeps[:, None]
    )
    means = lanes.means
    if lanes.sites:
        attempts, succeed, means = sure_calls(lanes, onward, admitted == 1)
        onward = onward * succeed[:, None] + attempts * admitted * keeps[:, None]
    # Those who come from outside, even by way of a node that only passes them on, are not held back.
    passing = np.eye(len(lanes)) - (onward * (lanes.means == 0)[:, None] * ~blocks).T
    direct = np.linalg.solve(passing, lanes.arrival_rates * admitted * ~blocks)
    later = np.linalg.solve(np.eye(len(lanes)) - onward.T, (direct * (lanes.means > 0)) @ onward)
    return np.asarray((direct + later).clip(0)), means


def overloads(lanes: Lanes) -> list[tuple[Bools, float]]:
    """Sets of nodes that surely cannot keep up, each with its least load."""
    flows, means = sure_traffic(lanes)
    loads = lanes.by_node(flows * means / (lanes.servers * lanes.availability))
    dispatched = flows * lanes.where(lambda node: node.seeks_shortest)
    dispatched[
        [site.lane for site, fails in zip(lanes.sites, failing(lanes).calls, strict=True) if fails]
    ] = 0
    found = [
        (np.arange(len(loads)) == node, float(loads[node])) for node in np.flatnonzero(loads >= 1 - 1e-12)
    ]
    # Fixed times can carry a load of exactly 1.
    if all(law.atoms() is not None for node in lanes.nodes for law in node.own_laws.values()):
        found = [(nodes, load) for nodes, load in found if load > 1 + 1e-12]
    keeps = lanes.where(lambda node: not node.patience and not node.refuses)
    targets = (lanes.routing > 0) & (dispatched > 0)[:, None]
    for row in np.unique(targets[dispatched > 0], axis=0):
        group = lanes.whole_nodes(row)
        inside = np.flatnonzero((dispatched > 0) & ~(targets & ~(group & keeps)).any(axis=1))
        work = sum(dispatched[lane] * means[targets[lane]].min() for lane in inside)
        chosen = lanes.by_node(group) > 0
        speeds = (lanes.servers * lanes.availability)[:: lanes.classes]
        load = (work + (loads * speeds)[chosen].sum()) / speeds[chosen].sum()
        if len(inside) == 1 and not loads[chosen].any():
            own = targets[inside[0]]
            load = (
                dispatched[inside[0]] / (lanes.servers * lanes.availability / means.clip(1e-300))[own].sum()
            )
        if load >= 1 - 1e-12:
            found.append((chosen, float(load)))
    return found


def boundless(lanes: Lanes) -> Bools:
    """The nodes whose queue nothing but their speed keeps finite."""
    open_ended = lanes.where(lambda node: not (node.passes or node.refuses or node.patience))
    return lanes.by_node(open_ended & (lanes.servers < UNLIMITED) & lanes.visited & ~lanes.closed) > 0


def time_to_fill(lanes: Lanes, queues: Floats) -> float:
    """Roughly how long the overloaded nodes take to grow from empty to these queues, which are by lane.

    Once full, such a node forgets far sooner than it filled, so its memory does not show this.
    """
    loads, servers = lanes.loads(lanes.likely_flows), lanes.servers[:: lanes.classes]
    over = loads > 1
    waiting, flows = (lanes.by_node(queues) - servers).clip(0)[over], lanes.by_node(lanes.likely_flows)[over]
    # Near a load of 1 chance fills it sooner than the drift does.
    return float((waiting / flows * np.minimum(loads[over] / (loads[over] - 1), waiting)).sum())


def deadlock(lanes: Lanes) -> Bools | None:
    """A ring of nodes that can all be full of customers who wait for room in the next."""
    if not (blocks := lanes.where(lambda node: node.when_full == "block") & lanes.visited).any():
        return None
    from scipy.sparse import csgraph

    # An impatient queue always makes room in the end.
    patient = lanes.where(lambda node: not node.patience or (node.capacity or 0) <= node.servers)
    stuck = blocks & lanes.whole_nodes(blocks & patient)
    instant = ((lanes.routing > 0) & (lanes.means == 0)[:, None]) | (lanes.spills > 0)
    size, capacities = len(lanes) // lanes.classes, lanes.capacities[:: lanes.classes]
    waits = np.zeros((size, size))
    for lane in np.flatnonzero(stuck & (lanes.means > 0)):
        targets = lanes.by_node(reached(instant, lanes.routing[lane] > 0) & stuck) > 0
        waits[lanes.node_of[lane], targets] = capacities[targets]
    np.fill_diagonal(waits, 0)
    places, before = csgraph.shortest_path(waits, return_predecessors=True)
    rings = np.where(waits.T > 0, places + waits.T, np.inf)
    fed = lanes.by_node(lanes.visited & ~lanes.closed) > 0
    for first, last in sorted(map(tuple, np.argwhere(np.isfinite(rings))), key=lambda pair: rings[pair]):
        ring, node = np.arange(size) == first, last
        while node != first:
            ring[node], node = True, before[first, node]
        around = reached(lanes.links.T, ring[lanes.node_of])
        if capacities[ring & ~fed].sum() <= lanes.populations[around].sum():
            return np.asarray(ring)
    return None


def in_step(lanes: Lanes) -> Bools:
    """Where several sources keep for ever the phases that they drew at the start."""
    return lanes.where(lambda node: node.sources > 1 and node.arrival and on_a_grid(node.arrival))


def forgets(lanes: Lanes) -> bool:
    """False if the rules let a run keep some trace of its past for ever."""
    return deadlock(lanes) is None and not in_step(lanes).any()
