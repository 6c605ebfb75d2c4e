"""A network of queues."""

import functools

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.model.base import Part
from distrare.model.features import FIRST_COME, JACKSON, MARKOVIAN, Features, keys_in_use
from distrare.model.identity import ByIdentity
from distrare.model.lanes import Lanes, remainders
from distrare.model.node import UNLIMITED, Node
from distrare.model.unfolding import averaged, summed, unfolded_nodes
from distrare.model.units import Unit

__all__ = ["UNLIMITED", "Network", "Node"]


@functools.lru_cache(maxsize=8)
def _lanes(key: ByIdentity["Network"]) -> Lanes:
    return Lanes(key.value.nodes, key.value.classes)


@functools.lru_cache(maxsize=8)
def _features(key: ByIdentity["Network"]) -> Features:
    return keys_in_use(key.value, besides=("time_unit",)).union(*(n.features for n in key.value.nodes))


@functools.lru_cache(maxsize=8)
def _unfolded(key: ByIdentity["Network"]) -> "Network":
    return key.value.model_copy(update={"nodes": unfolded_nodes(key.value.nodes)})


class Network(Part):
    """The nodes, and their parameters as arrays in node order. With classes, the arrays are their mix."""

    nodes: tuple[Node, ...]
    time_unit: Unit | None = None
    """That of every time and rate in the job. It only names them, so no method need know of it."""
    classes: tuple[str, ...] = ()
    """The highest priority first."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes)

    @property
    def lanes(self) -> Lanes:
        return _lanes(ByIdentity(self))

    @property
    def unfolded(self) -> "Network":
        """With a node for each replica. It is the network itself, if that has no replicas."""
        return _unfolded(ByIdentity(self)) if "replicas" in self.features else self

    def _mixed(self, values: Floats) -> Floats:
        """From rows by lane to rows by node."""
        lanes = self.lanes
        weights = (lanes.flows + 1e-200 * lanes.visited + 1e-250)[:, None]
        rows = (weights / lanes.by_node(weights)[lanes.node_of, None]) * values.reshape(len(lanes), -1)
        return np.asarray(rows.reshape(len(self.nodes), lanes.classes, -1).sum(axis=1))

    @property
    def arrival_rates(self) -> Floats:
        """Of customers."""
        if self.classes:
            return self.lanes.by_node(self.lanes.arrival_rates)
        return np.array([node.arrival_rate for node in self.nodes])

    @property
    def service_rates(self) -> Floats:
        """Per server. The time of its calls counts roughly, where a caller holds its server."""
        if self.classes:
            return np.asarray(1 / self._mixed(self.lanes.means)[:, 0].clip(1e-100))
        if "calls" in self.features:
            return np.asarray(1 / self.lanes.means.clip(1e-100))
        return np.array([1 / node.service.mean_time for node in self.nodes])

    @property
    def servers(self) -> Ints:
        return np.array([node.servers for node in self.nodes], dtype=np.int64)

    @property
    def capacities(self) -> Ints:
        return np.array([node.room for node in self.nodes], dtype=np.int64)

    @property
    def longest_period(self) -> float:
        """Among those of its schedules, or 0 if none has one."""
        return max(
            (each.period or 0.0 for node in self.nodes for each in node.schedules.values()), default=0.0
        )

    @property
    def routing(self) -> Floats:
        """(nodes, nodes) probabilities, from row to column."""
        if self.classes:
            return np.asarray(
                self._mixed(self.lanes.routing).reshape(len(self.nodes), len(self.nodes), -1).sum(2)
            )
        columns = {name: index for index, name in enumerate(self.names)}
        routing = np.zeros((len(self.nodes), len(self.nodes)))
        for row, node in enumerate(self.nodes):
            for name, probability in node.routing.items():
                routing[row, columns[name]] = probability
        return routing

    @property
    def exit_probabilities(self) -> Floats:
        return remainders(self.routing)

    @property
    def flows(self) -> Floats:
        """The rate offered to each node if nobody were lost: the solution of the traffic equations."""
        if self.unfolded is not self:
            return summed(self.nodes, self.unfolded.flows)
        if not self.is_plain:
            return self.lanes.by_node(self.lanes.flows)
        flows = np.linalg.solve(np.eye(len(self.nodes)) - self.routing.T, self.arrival_rates)
        return np.where(flows > 0, flows, 0.0)

    @property
    def loads(self) -> Floats:
        if self.unfolded is not self:
            return averaged(self.nodes, self.unfolded.loads)
        if not self.is_plain:
            return self.lanes.loads(self.lanes.flows)
        return self.flows / (self.service_rates * self.servers)

    @property
    def features(self) -> Features:
        return _features(ByIdentity(self))

    @property
    def is_plain(self) -> bool:
        """Whether it is open, of one class, serves in order of arrival, and loses at a full node."""
        return self.features <= FIRST_COME

    @property
    def is_markovian(self) -> bool:
        """Whether it is plain, and every law is exponential or made of exponential phases."""
        return self.features <= MARKOVIAN

    @property
    def is_exponential(self) -> bool:
        """Whether it is plain, and every law is exponential."""
        return self.features <= JACKSON | {"capacity"}

    @property
    def is_jackson(self) -> bool:
        """Whether it is exponential and loses nobody, so that it has a product form."""
        return self.features <= JACKSON
