"""An open network of first-come, first-served queues."""

from typing import Any

import numpy as np
from pydantic import Field, model_validator

from distrare.arrays import Floats, Ints
from distrare.model import limits
from distrare.model.base import Part, Probability
from distrare.model.distributions import AnyDistribution, Distribution
from distrare.model.features import JACKSON, MARKOVIAN, Features, keys_in_use
from distrare.model.units import Unit

UNLIMITED = 2**31 - 1
"""Stands for an absent capacity in arrays."""


class Node(Part):
    """A queue and its servers."""

    name: str = Field(max_length=limits.MOST_NAME_LENGTH, description="Default: q1, q2, ... by position.")
    arrival: AnyDistribution | None = Field(default=None, description="Times between arrivals from outside.")
    service: AnyDistribution = Field(description="Service times.")
    servers: int = Field(default=1, ge=1, le=limits.MOST_SERVERS, description="First come, first served.")
    capacity: int | None = Field(
        default=None,
        ge=1,
        le=limits.MOST_CAPACITY,
        description="Counts those in service. A customer who finds it full is lost. Default: unlimited.",
    )
    routing: dict[str, Probability] = Field(
        default_factory=dict, description="Probabilities by node name. The remainder leaves the network."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_rates(cls, data: Any) -> Any:
        if isinstance(data, dict):
            data = dict(data)
            for key in ("arrival", "service"):
                if rate := data.pop(f"{key}_rate", None):
                    data[key] = {"dist": "exponential", "rate": rate}
        return data

    @property
    def laws(self) -> dict[str, Distribution]:
        """By their keys."""
        return {key: value for key, value in self if isinstance(value, Distribution)}


class Network(Part):
    """The nodes, and their parameters as arrays in node order."""

    nodes: tuple[Node, ...]
    time_unit: Unit | None = None
    """That of every time and rate in the job. It only names them, so no method need know of it."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes)

    @property
    def arrival_rates(self) -> Floats:
        return np.array([1 / node.arrival.mean_time if node.arrival else 0.0 for node in self.nodes])

    @property
    def service_rates(self) -> Floats:
        """Per server."""
        return np.array([1 / node.service.mean_time for node in self.nodes])

    @property
    def servers(self) -> Ints:
        return np.array([node.servers for node in self.nodes], dtype=np.int64)

    @property
    def capacities(self) -> Ints:
        return np.array([node.capacity or UNLIMITED for node in self.nodes], dtype=np.int64)

    @property
    def routing(self) -> Floats:
        """(nodes, nodes) probabilities, from row to column."""
        columns = {name: index for index, name in enumerate(self.names)}
        routing = np.zeros((len(self.nodes), len(self.nodes)))
        for row, node in enumerate(self.nodes):
            for name, probability in node.routing.items():
                routing[row, columns[name]] = probability
        return routing

    @property
    def exit_probabilities(self) -> Floats:
        """What routing leaves over; exactly 0 where it sums to 1 up to rounding."""
        rest = 1 - self.routing.sum(axis=1)
        return np.where(rest > 1e-12, rest, 0.0)

    @property
    def flows(self) -> Floats:
        """The rate offered to each node if nobody were lost: the solution of the traffic equations."""
        flows = np.linalg.solve(np.eye(len(self.nodes)) - self.routing.T, self.arrival_rates)
        return np.where(flows > 0, flows, 0.0)

    @property
    def loads(self) -> Floats:
        return self.flows / (self.service_rates * self.servers)

    @property
    def features(self) -> Features:
        laws = [law for node in self.nodes for law in (node.arrival, node.service) if law]
        return keys_in_use(self, besides=("time_unit",)).union(
            *(keys_in_use(node, besides=("arrival",)) for node in self.nodes),
            *(keys_in_use(law) | {law.feature} for law in laws),
        )

    @property
    def is_markovian(self) -> bool:
        """Whether every law is exponential, or made of exponential phases."""
        return self.features <= MARKOVIAN

    @property
    def is_jackson(self) -> bool:
        """Whether it is exponential and loses nobody, so that it has a product form."""
        return self.features <= JACKSON
