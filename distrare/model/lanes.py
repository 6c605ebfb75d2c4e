"""A network by lanes. A lane is one class at one node, numbered node * classes + class."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints
from distrare.model.call import Call
from distrare.model.limits import MOST_DEPTH
from distrare.model.node import UNLIMITED, Node, interpolated, replica_name

_LEAST_SHARE = 1e-12
"""What a sum of probabilities may lack of 1 through rounding."""
_SWEEPS, _LONGEST = 30, 10_000


def reached(links: Bools, origins: Bools) -> Bools:
    """The nodes to which a chain of links, from row to column, leads from the origins."""
    seen, fresh = origins.copy(), origins
    while fresh.any():
        fresh = links[fresh].any(axis=0) & ~seen
        seen |= fresh
    return seen


def successors_first(links: Bools, roots: Ints) -> Ints:
    """All that the roots lead to, each after those that its links lead to, but for links that close a
    loop."""
    seen, order = np.zeros(len(links), dtype=np.bool_), []
    for root in roots.tolist():
        path = [] if seen[root] else [root]
        while path:
            seen[path[-1]] = True
            if len(unseen := np.flatnonzero(links[path[-1]] & ~seen)):
                path.append(int(unseen[0]))
            else:
                order.append(path.pop())
    return np.array(order, dtype=np.int64)


def remainders(shares: Floats) -> Floats:
    """What each row leaves over; exactly 0 where it sums to 1 up to rounding."""
    rest = 1 - shares.sum(axis=-1)
    return np.where(rest > _LEAST_SHARE, rest, 0.0)


class Site(NamedTuple):
    """A call, as the customers of one lane make it."""

    lane: int
    place: int
    """Among the node's calls, from 0."""
    call: Call
    targets: tuple[range, ...]
    """For each node that it names: the lanes of the replicas."""

    @property
    def legs(self) -> int:
        return sum(self.call.legs_to(len(replicas)) for replicas in self.targets)

    @property
    def needed(self) -> int:
        return self.call.wait_for or self.legs


class Lanes:
    """Arrays are by lane, and are not to be changed. A dispatcher counts as dealing customers out evenly.

    Rates and loads are right only for a network whose replicas are unfolded (see `replicas.py`).
    """

    def __init__(self, nodes: tuple[Node, ...], classes: tuple[str, ...]) -> None:
        self.classes = len(classes) or 1
        self.nodes = tuple(node.for_class(name) for node in nodes for name in classes) or nodes
        """Each lane's node, as its class finds it."""
        self.node_of, self.class_of = np.divmod(np.arange(len(self.nodes)), self.classes)
        self._numbers = {node.name: number for number, node in enumerate(nodes)}
        self.arrival_rates = np.array([node.arrival_rate for node in self.nodes])
        self.populations = np.array([node.population for node in self.nodes], dtype=np.int64)
        self._under: dict[tuple[range, ...], Bools] = {}
        self.own_times = np.array([node.own_time for node in self.nodes])
        self.servers = np.array([node.servers for node in self.nodes], dtype=np.int64)
        self.capacities = np.array([node.room for node in self.nodes], dtype=np.int64)
        self.availability = np.array([_availability(node) for node in self.nodes])
        """The work that a server does in a unit of time, while the node has a queue. With a schedule
        of servers it is the mean over all of them, on duty or not."""
        self._ranks = {name: rank for rank, name in enumerate(classes)}

    def __len__(self) -> int:
        return len(self.nodes)

    def where(self, holds: Callable[[Node], object]) -> Bools:
        return np.array([bool(holds(node)) for node in self.nodes])

    def by_node(self, values: Array) -> Floats:
        return np.asarray(values.reshape(-1, self.classes).sum(axis=1))

    def whole_nodes(self, chosen: Bools) -> Bools:
        """With every lane of the nodes that have a chosen one."""
        return np.asarray(self.by_node(chosen)[self.node_of] > 0)

    def _matrix(self, shares: Callable[[Node], Mapping[str, float]]) -> Floats:
        matrix = np.zeros((len(self), len(self)))
        for lane, node in enumerate(self.nodes):
            for name, share in shares(node).items():
                matrix[lane, self._numbers[name] * self.classes + self.class_of[lane]] = share
        return matrix

    @functools.cached_property
    def routing(self) -> Floats:
        """A customer takes the route of its old class, to the lane of its new one."""
        matrix = self._matrix(lambda node: node.routing)
        for lane in np.flatnonzero(self.where(lambda node: node.becomes)):
            chances = np.zeros(self.classes)
            for name, chance in self.nodes[lane].becomes.items():
                chances[self._ranks[name]] = chance
            chances[self.class_of[lane]] += remainders(chances)
            matrix[lane] = np.outer(self.by_node(matrix[lane]), chances).ravel()
        return matrix

    @functools.cached_property
    def spills(self) -> Floats:
        return self._matrix(lambda node: node.spills)

    @functools.cached_property
    def moves(self) -> Bools:
        """Where a customer may go next."""
        return (self.routing > 0) | (self.spills > 0)

    @functools.cached_property
    def links(self) -> Bools:
        """Where a customer may go next, or send an attempt."""
        return self.moves | (self.calling() > 0) if self.sites else self.moves

    def replicas_of(self, name: str, rank: int) -> range:
        """The lanes of one class at the node of that name, or at its replicas."""
        names = (replica_name(name, index) for index in itertools.count())
        present = itertools.takewhile(self._numbers.__contains__, names)
        nodes = [self._numbers[each] for each in list(present) or [name]]
        return range(nodes[0] * self.classes + rank, (nodes[-1] + 1) * self.classes, self.classes)

    @functools.cached_property
    def sites(self) -> tuple[Site, ...]:
        """Every call of every lane, in the order of the lanes."""
        replicas_of = functools.cache(self.replicas_of)
        return tuple(
            Site(lane, place, call, tuple(replicas_of(name, lane % self.classes) for name in call.to))
            for lane, node in enumerate(self.nodes)
            for place, call in enumerate(node.calls)
        )

    def under(self, site: Site) -> Bools:
        """Where the site's attempts, and theirs in turn, may be."""
        if site.targets not in self._under:
            called = np.isin(np.arange(len(self)), [lane for replicas in site.targets for lane in replicas])
            self._under[site.targets] = reached(self.links, called)
        return self._under[site.targets]

    def calling(self, attempts: Callable[[Site], float] = lambda site: 1.0) -> Floats:
        """From row to column: the mean attempts of one customer, if each leg makes that many."""
        matrix = np.zeros((len(self), len(self)))
        for site in self.sites:
            for replicas in site.targets:
                legs = site.call.legs_to(len(replicas)) / len(replicas)
                matrix[site.lane, replicas] += site.call.prob * legs * attempts(site)
        return matrix

    @functools.cached_property
    def onward(self) -> Floats:
        """From row to column: the mean customers that one brings about, by routing and by first attempts."""
        return self.routing + self.calling() if self.sites else self.routing

    @functools.cached_property
    def call_times(self) -> Floats:
        """By site: about how long the call takes, if it is made and nobody waits."""
        times, leaving = np.zeros(len(self.sites)), np.eye(len(self)) - (1 - 1e-9) * self.routing
        visits = np.linalg.inv(leaving) if self.sites else leaving
        for _ in range(MOST_DEPTH):
            before, answers = times, visits @ (self.own_times + self._in_calls(times))
            times = np.array([_call_time(site, answers) for site in self.sites])
            if np.array_equal(times, before):
                break
        return times

    def _in_calls(self, times: Floats) -> Floats:
        lanes, chances = [site.lane for site in self.sites], [site.call.prob for site in self.sites]
        return np.asarray(np.bincount(lanes, times * chances, len(self)), dtype=np.float64)

    @functools.cached_property
    def stays(self) -> Floats:
        """About the mean time at the lane of one who never waits, with its calls."""
        return self.own_times + self._in_calls(self.call_times) if self.sites else self.own_times

    @functools.cached_property
    def means(self) -> Floats:
        """The mean time for which a customer holds a server. It is 0 just where customers pass at once.

        With calls it is a rough figure, which leaves out all waiting at the nodes that are called.
        """
        if not self.sites:
            return self.own_times
        held = np.where(self.where(lambda node: node.holds_server), self.stays, self.own_times)
        return np.where(self.where(lambda node: node.passes), 0.0, np.maximum(held, 1e-100))

    @functools.cached_property
    def closed(self) -> Bools:
        """Where a population can come."""
        return reached(self.moves, self.populations > 0)

    @functools.cached_property
    def visited(self) -> Bools:
        return reached(self.links, (self.arrival_rates > 0) | self.closed)

    @functools.cached_property
    def called(self) -> Bools:
        """Where attempts begin."""
        return np.asarray(self.calling().any(axis=0)) if self.sites else np.zeros(len(self), dtype=np.bool_)

    @functools.cached_property
    def losing(self) -> Bools:
        """Where a customer who finds the node full may be lost."""
        passes = self.where(lambda node: node.passes)
        instant = ((self.routing > 0) & passes[:, None]) | (self.spills > 0)
        from_outside = reached(instant, (self.arrival_rates > 0) | self.called)
        blocks = self.where(lambda node: node.when_full == "block")
        loses = np.where(blocks, from_outside, remainders(self.spills) > 0)
        for lane in np.flatnonzero(self.spills.any(axis=1)):
            loses[lane] |= reached(instant, instant[lane])[lane]
        return np.asarray(loses & self.where(lambda node: node.refuses))

    @functools.cached_property
    def influences(self) -> Bools:
        """From row to column: whose customers can change what happens to whose."""
        blocks = self.where(lambda node: node.when_full == "block")
        instant = self.where(lambda node: node.passes or node.spills)
        found = self.links | (self.node_of[:, None] == self.node_of)
        if self.sites:
            # An answer comes back from any node to which the attempt was routed.
            for lane in np.flatnonzero(self.where(lambda node: node.calls)):
                found[:, lane] |= reached(
                    self.moves, self.links[lane] & (self.onward[lane] > self.routing[lane])
                )
        for lane in np.flatnonzero(blocks):
            feeders = reached(self.links.T & instant, np.arange(len(self)) == lane)
            found[lane] |= self.links[:, feeders].any(axis=1)
        for lane in np.flatnonzero(self.where(lambda node: node.seeks_shortest)):
            found[:, lane] |= self.routing[lane] > 0
        return np.asarray(found)

    @functools.cached_property
    def flows(self) -> Floats:
        """The rate offered to each lane if no node were ever full. For a population, a bound on it."""
        flows, free = np.zeros(len(self)), ~self.closed & self.visited
        left = self.populations > 0
        while left.any():
            part = reached(self.moves | self.moves.T, np.arange(len(self)) == np.argmax(left)) & self.closed
            flows[part], left = self._circulation(part), left & ~part
        inner = self.onward[np.ix_(free, free)]
        flows[free] = np.linalg.solve(np.eye(len(inner)) - inner.T, self._fed(flows)[free]).clip(0)
        return flows

    def _fed(self, flows: Floats) -> Floats:
        """The rate from outside, and that of the attempts which populations make."""
        return np.asarray(self.arrival_rates + (flows * self.closed) @ self.onward * ~self.closed)

    def _circulation(self, part: Bools) -> Floats:
        """The asymptotic bound: neither the population nor the slowest node allows more."""
        balance = (self.routing[np.ix_(part, part)] - np.eye(int(part.sum()))).T
        balance = np.vstack([balance, np.ones(len(balance))])
        visits = np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0].clip(0)
        demands = visits * (self.means / self.availability)[part]
        limit = min(self.populations[part].sum() / demands.sum(), 1 / (demands / self.servers[part]).max())
        return np.asarray(visits * limit)

    @functools.cached_property
    def likely_flows(self) -> Floats:
        """The rate offered to each lane, if a full node turned away what M/M/c/K does. It proves nothing."""
        flows, free, full = self.flows.copy(), self.visited & ~self.closed, np.zeros(len(self))
        turning = self.where(lambda node: node.refuses and node.when_full != "block")
        capped = turning | self.where(lambda node: node.patience)
        for _ in range(_SWEEPS * bool(capped.any())):
            loads = self.loads(flows)[self.node_of]
            for lane in np.flatnonzero(turning & (loads > 0)):
                full[lane] = (full[lane] + _full_share(loads[lane], self.nodes[lane])) / 2
            served = np.minimum(1 - full, np.where(capped, 1 / loads.clip(1e-300), 1.0))
            onward = (served[:, None] * self.onward + full[:, None] * self.spills)[np.ix_(free, free)]
            flows[free] = np.linalg.solve(np.eye(len(onward)) - (1 - 1e-9) * onward.T, self._fed(flows)[free])
        return np.asarray(flows.clip(0))

    def loads(self, flows: Floats) -> Floats:
        """By node."""
        return self.by_node(flows * self.means / (self.servers * self.availability))


def _call_time(site: Site, answers: Floats) -> float:
    """`answers` are by lane: the mean time from coming there to leaving the network."""
    legs = np.sort(
        [answers[each].mean() for each in site.targets for _ in range(site.call.legs_to(len(each)))]
    )
    return min(float(legs[min(site.needed, len(legs)) - 1]), site.call.longest or np.inf)


def _full_share(load: float, node: Node) -> float:
    logs, refused = log_queue_law(load, node)
    return float(np.exp(logs) @ refused)


def log_queue_law(load: float, node: Node) -> tuple[Floats, Floats]:
    """By its count, were the node one of Markov: the log of the share of time, and the chance of a refusal.

    A queue that could be very long is cut short.
    """
    last = max(min(node.servers, 100 * _LONGEST), node.admit[-1][0] if node.admit else 0)
    last = min(last, math.ceil(2 * load * node.servers)) if node.servers == UNLIMITED else last
    counts = np.arange(min(node.room, last + _LONGEST) + 1)
    busy, admitted = np.minimum(counts[1:], node.servers), interpolated(node.admit, counts)
    speeds = interpolated(node.speed, busy) / interpolated(node.speed, node.servers)
    logs = np.append(0.0, np.cumsum(np.log(load * node.servers * admitted[:-1] / (busy * speeds))))
    return logs - np.logaddexp.reduce(logs), np.append(1 - admitted[:-1], 1.0)


def _availability(node: Node) -> float:
    up, down = node.uptime, node.downtime
    working = node.staffed * (up.mean_time / (up.mean_time + down.mean_time) if up and down else 1.0)
    return working * float(interpolated(node.speed, node.servers)) if node.speed else working


def fullest(lanes: Lanes) -> Ints:
    """By lane: the count by which nearly all who find its node full have done so."""
    counts, loads = lanes.capacities.copy(), lanes.loads(lanes.likely_flows)[lanes.node_of]
    for lane in np.flatnonzero(lanes.where(lambda node: node.admit and node.refuses)):
        logs, refused = log_queue_law(max(loads[lane], 1e-3 / lanes.servers[lane]), lanes.nodes[lane])
        sums = np.logaddexp.accumulate(
            logs + np.log(refused, out=np.full(len(logs), -np.inf), where=refused > 0)
        )
        # Where the node is not one of Markov, its queue may well be longer.
        counts[lane] = min(2 * int(np.argmax(sums > sums[-1] - 0.01)) + 2, counts[lane])
    return counts
