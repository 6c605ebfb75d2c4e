"""A delay where next to nobody waits: the sum of the service times along the way.

With Poisson arrivals and unlimited servers, the number that an arrival finds at a node is Poisson whatever
the laws. The real network runs just as that one does until somebody finds every server busy. The chance of
that is bounded, and each such customer is taken to make everybody late for as long as the network remembers,
many times over. The sum itself lies between two convolutions, with the times rounded down and up to a grid.
"""

import graphlib
import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.estimation.tail import tail_entries, tail_times
from distrare.model import features
from distrare.model.distributions import Distribution, Empirical, Exponential
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED, Node
from distrare.theory import mg1_wait
from distrare.theory.mg1_wait import sum_tail
from distrare.theory.reduction import memory_time
from distrare.theory.sojourns import LEAST_CHANCE, Solution
from distrare.theory.ties import tie_with_time
from distrare.theory.timetables import grid_step

_RIGHT_FOR = (features.FIRST_COME - {"offset"}).union(
    features.DISPATCH, {"round-robin", "unlimited", "block", "patience", "lifo", "sharing", "delay", "nodes"}
)
_ROUGH_CELLS, _FIRST_CELLS, _MOST_CELLS = 2**8, 2**12, 2**16
_MEMORIES = 100
"""For so many times the network's memory after a wait, every customer is taken to be late."""


def _bearing(job: Job) -> Bools:
    lanes = job.network.lanes
    return np.asarray(reached(lanes.influences.T, job.watched) & lanes.visited)


def _order(job: Job) -> list[int] | None:
    """Of the nodes that bear on the delay, each before those that it feeds. None if routes go round."""
    bearing = _bearing(job)
    links = job.network.lanes.links & bearing[:, None]
    feeders = {node: np.flatnonzero(links[:, node]).tolist() for node in np.flatnonzero(bearing).tolist()}
    try:
        return list(graphlib.TopologicalSorter(feeders).static_order())
    except graphlib.CycleError:
        return None


def _groups(job: Job) -> Bools | None:
    """(nodes, nodes) who shares a dispatcher's list with whom. None unless the choice makes no difference."""
    nodes, lanes = job.network.nodes, job.network.lanes
    groups = np.eye(len(nodes), dtype=np.bool_)
    lists = lanes.links[lanes.where(lambda node: node.dispatch) & _bearing(job)]
    for members in lists:
        first, *others = (
            (nodes[n].service, nodes[n].routing, nodes[n].dispatch, nodes[n].choices, job.watched[n])
            for n in np.flatnonzero(members)
        )
        overlapping = lists[(lists & members).any(axis=1)]
        if any(other != first for other in others) or (overlapping != members).any():
            return None
        groups[members] = members
    return groups


def _poisson_tail(mean: float, count: int) -> float:
    """A bound on the chance of the count or more, by a geometric series."""
    if count <= mean:
        return 1.0
    log_first = count * math.log(max(mean, 1e-300)) - mean - math.lgamma(count + 1)
    return math.exp(log_first) / (1 - mean / (count + 1))


def _seats(node: Node) -> int:
    return min(node.servers, node.capacity or UNLIMITED)


def _chance_of_no_seat(job: Job, node: int, group: Bools) -> float:
    """A bound for one who comes to the node. Only the number in its whole group is Poisson."""
    nodes, lanes = job.network.nodes, job.network.lanes
    busy, size = float(lanes.flows[group] @ lanes.means[group]), int(group.sum())
    feeders = [nodes[n] for n in np.flatnonzero(lanes.links[:, node] & lanes.visited)]
    seats, dealt = _seats(nodes[node]), size > 1 and not nodes[node].arrival
    chance = _poisson_tail(busy, seats)
    if dealt and all(feeder.seeks_shortest for feeder in feeders):
        # All the nodes that the dispatcher looked at hold as many.
        return _poisson_tail(busy, seats * min(feeder.choices or size for feeder in feeders))
    if dealt and [feeder.dispatch for feeder in feeders] == ["round-robin"] and busy < seats * size:
        # Every k-th customer of a Poisson stream obeys Chernoff's bound for a stream of 1/k the rate.
        mean = max(float(lanes.flows[node] * lanes.means[node]), 1e-300)
        if not lanes.arrival_rates[group].any() and mean < seats:
            return min(chance, math.exp(seats - mean - seats * math.log(seats / mean)))
    return chance


def _entries(job: Job, order: list[int]) -> Floats:
    """The rates at which customers join the watched nodes. A hop that takes no time does not leave them."""
    lanes, outside = job.network.lanes, ~job.watched
    rates = lanes.arrival_rates + (lanes.flows * outside * (lanes.means > 0)) @ lanes.routing
    for node in order:
        if outside[node] and not lanes.means[node]:
            rates = rates + rates[node] * lanes.routing[node]
    return np.asarray(rates * job.watched)


def _neglected(job: Job, order: list[int], groups: Bools) -> float:
    """The share of the customers whose delay may differ from their sum of services."""
    network, lanes, loads = job.network, job.network.lanes, job.network.loads.tolist()
    limited = [node for node in order if lanes.means[node] and _seats(network.nodes[node]) < UNLIMITED]
    onsets = sum(lanes.flows[node] * _chance_of_no_seat(job, node, groups[node]) for node in limited)
    memory = sum(memory_time(network.nodes[node], loads[node]) for node in order)
    return float(onsets * _MEMORIES * (1 / _entries(job, order).sum() + memory))


class _Law(NamedTuple):
    """A service time on a grid, as the chances that it is over each point."""

    rounded_down: Floats
    rounded_up: Floats
    excess: float
    """Its mean excess over the last point."""
    doubt: float


def _on_grid(law: Distribution, step: float, size: int, tie: float) -> _Law:
    if law.atoms() is None:
        grid = np.linspace(0.0, step * size, size + 1, dtype=np.float64)
        over, excess, _, doubt = mg1_wait.service_on(law, grid, 0.0)
        return _Law(over[1:], over[:-1], float(excess[-2]), doubt)
    times, chances = law.masses()
    over = np.append(mg1_wait.from_the_top(chances), 0.0)
    down, up = (
        over[np.searchsorted(cells, np.arange(size), side="right")]
        for cells in (np.floor((times + tie) / step), np.ceil((times - tie) / step))
    )
    return _Law(down, up, float((times - step * (size - 1)).clip(0) @ chances), 0.0)


def _laws(job: Job) -> set[Distribution]:
    nodes = job.network.nodes
    return {nodes[n].service for n in np.flatnonzero(job.watched & _bearing(job)) if not nodes[n].passes}


def _step(job: Job, cells: int) -> float:
    """Discrete times fall on the points if they can, and then need no rounding."""
    laws = _laws(job)
    span = job.event.time or 1e-6 * min(law.mean_time for law in laws)
    atoms = {time for law in laws for time in law.atoms() or () if time}
    lattice = grid_step(Empirical.model_construct(samples=tuple(atoms))) if atoms else 0.0
    return lattice / math.floor(cells * lattice / span) if cells * lattice >= span else span / cells


class _Sums:
    """The sums of the service times, on a grid whose last point is the last that is not late."""

    def __init__(self, job: Job, order: list[int], cells: int) -> None:
        self.job, self.step, self.tie = job, _step(job, cells), tie_with_time(job)
        self.size = self.point(job.event.time or 0.0) + 1
        self.laws = {law: _on_grid(law, self.step, self.size, self.tie / len(order)) for law in _laws(job)}
        self.order = [node for node in order if job.watched[node] or job.network.nodes[node].passes]
        self.entries = _entries(job, order) / _entries(job, order).sum()
        self.routing = job.network.lanes.routing

    def point(self, time: float) -> int:
        return math.floor((time + self.tie * bool(time)) / self.step)

    def _mixed(self, shares: Floats, tails: dict[int, Floats]) -> Floats:
        chosen = (shares[node] * tails[node] for node in np.flatnonzero(shares).tolist() if node in tails)
        return sum(chosen, np.zeros(self.size))

    def _ahead(self, rounded_up: bool) -> dict[int, Floats]:
        """By node, the tail of the time from joining it to leaving the watched nodes."""
        tails, by_kind = dict[int, Floats](), dict[object, Floats]()
        for number in reversed(self.order):
            node = self.job.network.nodes[number]
            if (kind := (node.service, self.routing[number].tobytes())) not in by_kind:
                tail = self._mixed(self.routing[number], tails)
                if not node.passes:
                    law = self.laws[node.service]
                    tail = sum_tail(1, law.rounded_up if rounded_up else law.rounded_down, tail)
                by_kind[kind] = tail
            tails[number] = by_kind[kind]
        return tails

    def tail(self, rounded_up: bool) -> Floats:
        return self._mixed(self.entries, self._ahead(rounded_up))

    def spent(self) -> dict[str, dict[str, float]]:
        """The mean times of a late customer, with all times rounded up."""
        network, ahead, grid = self.job.network, self._ahead(True), self.step * np.arange(self.size)
        late, times = self._mixed(self.entries, ahead)[-1], np.zeros(len(network.nodes))
        # The share who come to each node, and who come after more than each time.
        come, behind = self.entries.copy(), {node: np.zeros(self.size) for node in self.order}
        for number in self.order:
            node, after = network.nodes[number], behind[number]
            if not node.passes:
                _, over, excess, _ = self.laws[node.service]
                others = sum_tail(come[number], after, self._mixed(self.routing[number], ahead))
                alone = come[number] * (excess + grid[-1] * over[-1])
                times[number] = (alone + (grid * -np.diff(over, prepend=1.0)) @ others[::-1]) / late
                after = sum_tail(come[number], after, over)
            for onward in behind.keys() & np.flatnonzero(self.routing[number]).tolist():
                come[onward] += self.routing[number, onward] * come[number]
                behind[onward] += self.routing[number, onward] * after
        watched = np.flatnonzero(self.job.watched)
        return {network.names[node]: {"waiting": 0.0, "service": float(times[node])} for node in watched}


def words(job: Job) -> str | None:
    """The theorem that gives the delay, or None unless its conditions hold and it neglects little enough."""
    if not job.features <= _RIGHT_FOR:
        return None
    order, groups, nodes = _order(job), _groups(job), job.network.nodes
    if order is None or groups is None or not _laws(job):
        return None
    if not all(isinstance(nodes[node].arrival, Exponential | None) for node in order):
        return None
    allowed = job.run.rel_error / 2
    if (neglected := _neglected(job, order, groups)) > allowed:
        return None
    with np.errstate(all="ignore"):
        most = _Sums(job, order, _ROUGH_CELLS).tail(rounded_up=True)[-1]
    if not neglected < allowed * most:
        return None
    return "the sum of the service times, since next to nobody waits"


def _grid_seconds(job: Job, cells: int) -> float:
    nodes = (job.network.nodes[node] for node in np.flatnonzero(job.watched))
    return 4e-10 * cells**2 * len({(node.service, tuple(node.routing.items())) for node in nodes})


def seconds(job: Job) -> float:
    """Nominal, at the least."""
    return 2 * _grid_seconds(job, _FIRST_CELLS)


def solution(job: Job, most_seconds: float) -> Solution:
    """On finer and finer grids, until they leave half of the error that was asked for."""
    order, groups = _order(job), _groups(job)
    assert order is not None and groups is not None
    neglected, times = _neglected(job, order, groups), tail_times(job.event.time or 0.0)
    cells, spent = _FIRST_CELLS, seconds(job)
    with np.errstate(all="ignore"):
        first = sums = _Sums(job, order, cells)
        while True:
            points = [sums.point(time) for time in times]
            low, high = sums.tail(rounded_up=False)[points], sums.tail(rounded_up=True)[points]
            middle = (low + high) / 2
            finer = mg1_wait.finer(cells, (high - low)[-1] / middle[-1] / job.run.rel_error, _MOST_CELLS)
            while finer > cells and _grid_seconds(job, finer) > most_seconds:
                finer //= 2
            if finer <= cells:
                break
            cells, spent, sums = finer, spent + _grid_seconds(job, finer), _Sums(job, order, finer)
        doubt = len(order) * 1000 * (max(law.doubt for law in sums.laws.values()) + 1e-14)
        errors = np.where(middle > LEAST_CHANCE, ((high - low) / 2 + neglected) / middle + doubt, np.inf)
        values = np.log(middle)
        diagnostics: dict[str, Any] = {"tail": tail_entries(zip(times, values, errors, strict=True))}
        if errors[-1] < 1:
            diagnostics |= {"spent": first.spent(), "lost_share": 0.0}
    return Solution(min(float(values[-1]), 0.0), float(errors[-1]), spent, diagnostics)
