"""A node: a queue, its servers, and the rules by which customers come and go."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from distrare.arrays import Floats, Ints
from distrare.model import limits
from distrare.model.base import Name, Part, Probability
from distrare.model.call import Call
from distrare.model.distributions import AnyDistribution, Distribution
from distrare.model.features import Discipline, Dispatch, Features, keys_in_use
from distrare.model.schedule import Schedule

UNLIMITED = 2**31 - 1
"""Stands for an absent capacity in arrays, and for unlimited servers."""
RATED = ("arrival", "service", "patience")
"""The laws for which a rate may be given, as in `service_rate`."""

Sources = Annotated[int, Field(ge=1, le=limits.MOST_SOURCES)]
Population = Annotated[int, Field(ge=0, le=limits.MOST_POPULATION)]
Points = tuple[tuple[int, float], ...]
"""A table by a count, in rising order. It is linear between its points, and flat beyond them."""
TABLES = ("speed", "admit")
SCHEDULES = {"arrival_rate": "arrival_schedule", "servers": "server_schedule"}
"""The keys that a job file may give as a schedule, and the fields that then hold it."""


def interpolated(points: Points, counts: Ints | int) -> Floats:
    """A table that is not given is 1 everywhere."""
    table = np.array(points or [(0, 1.0)])
    return np.asarray(np.interp(counts, table[:, 0], table[:, 1]))


def replica_name(name: str, index: int) -> str:
    """That of a node's replica, which counts from 1."""
    return f"{name}[{index + 1}]"


def node_of_replica(name: str) -> str:
    """The name that the user gave to the node, if this is that of a replica."""
    return re.sub(r"\[\d+\]$", "", name)


class Instant(Distribution):
    """The service of a node that has none."""

    feature: ClassVar[str] = "passing"

    dist: Literal["none"] = "none"

    @property
    def mean_time(self) -> float:
        """The least that a law may have, so that rates stay finite."""
        return 1e-100

    @property
    def squared_variation(self) -> float:
        return 0.0


class Batch(Part):
    """How many customers each arrival from outside brings."""

    sizes: tuple[Annotated[int, Field(ge=1, le=limits.MOST_BATCH)], ...] = Field(
        min_length=1, max_length=limits.MOST_BATCH
    )
    probs: tuple[Probability, ...] = Field(min_length=1, max_length=limits.MOST_BATCH)

    @property
    def chances(self) -> dict[int, float]:
        """By size, for those that can occur."""
        found, total = dict[int, float](), sum(self.probs)
        for size, share in zip(self.sizes, self.probs, strict=True):
            found[size] = found.get(size, 0.0) + share / total
        return {size: share for size, share in found.items() if share}


class _WithLaws(Part):
    @model_validator(mode="before")
    @classmethod
    def _from_rates(cls, data: Any) -> Any:
        if isinstance(data, dict):
            data = dict(data)
            for key in RATED:
                if rate := data.pop(f"{key}_rate", None):
                    data[key] = {"dist": "exponential", "rate": rate}
        return data

    @property
    def own_laws(self) -> dict[str, Distribution]:
        """By their keys."""
        laws = {key: vars(self).get(key) for key in (*RATED, "uptime", "downtime")}
        return {key: law for key, law in laws.items() if law is not None and type(law) is not Instant}

    @property
    def own_schedules(self) -> dict[str, Schedule]:
        """By their keys in a job file."""
        return {key: each for key, name in SCHEDULES.items() if (each := vars(self).get(name))}


class ClassKeys(_WithLaws):
    """What holds for one class at a node, in place of the node's own."""

    arrival: AnyDistribution | None = None
    service: AnyDistribution | None = None
    patience: AnyDistribution | None = None
    routing: dict[str, Probability] | None = None
    batch: Batch | None = None
    sources: Sources | None = None
    population: Population | None = None
    becomes: dict[str, Probability] | None = Field(
        default=None, description="The chances of a new class, on leaving this node."
    )
    arrival_schedule: Schedule | None = None
    without: tuple[Literal["arrival", "patience"], ...] = ()
    """The node's laws that this class lacks. A job file gives them a rate of 0."""


class Node(_WithLaws):
    """A queue and its servers."""

    name: Name = Field(description="Default: q1, q2, ... by position.")
    arrival: AnyDistribution | None = Field(default=None, description="Times between arrivals from outside.")
    service: AnyDistribution | Instant = Field(
        default=Instant(), description="Service times. Without any, customers are passed on at once."
    )
    servers: int = Field(default=1, ge=1, le=UNLIMITED, description='A number, "unlimited", or a schedule.')
    capacity: int | None = Field(
        default=None, ge=1, le=limits.MOST_CAPACITY, description="Counts those in service. Default: no limit."
    )
    routing: dict[str, Probability] = Field(
        default_factory=dict,
        description="Probabilities by node name; the remainder leaves the network. With dispatch, a list.",
    )
    when_full: Literal["lose", "block", "push-out"] | dict[str, Probability] = Field(
        default="lose", description="Or the nodes to which a customer then goes; the remainder is lost."
    )
    patience: AnyDistribution | None = Field(
        default=None, description="A customer who has waited this long for service leaves the network."
    )
    batch: Batch | None = None
    sources: Sources = Field(default=1, description="Independent copies of the arrival process.")
    uptime: AnyDistribution | None = Field(default=None, description="Times until the node stops.")
    downtime: AnyDistribution | None = Field(default=None, description="Times until it restarts.")
    dispatch: Dispatch | None = Field(
        default=None, description="The rule by which customers pick one of the listed nodes."
    )
    choices: int | None = Field(
        default=None,
        ge=1,
        le=limits.MOST_NODES,
        description="How many nodes dispatch looks at. Default: all.",
    )
    discipline: Discipline = "fifo"
    by_class: dict[str, ClassKeys] = Field(
        default_factory=dict, description="Keys for one class, by its name."
    )
    population: Population = Field(default=0, description="Customers who start here and never leave.")
    replicas: int = Field(
        default=1, ge=1, le=limits.MOST_NODES, description="Like copies, each with its own queue and servers."
    )
    calls: tuple[Call, ...] = Field(
        default=(), max_length=limits.MOST_CALLS, description="Made in order, after the node's own service."
    )
    holds_server: bool = Field(
        default=True, description="Whether a caller keeps its server through its calls."
    )
    speed: Points = Field(
        default=(), description="By the number of busy servers: the factor on the speed of every service."
    )
    admit: Points = Field(default=(), description="By the count that an arrival finds: its chance to get in.")
    becomes: dict[str, Probability] = Field(default_factory=dict)
    """That of one class, in the node as `for_class` gives it."""
    arrival_schedule: Schedule | None = None
    """Only its shape counts: `arrival` is then Poisson, and has the mean rate."""
    server_schedule: Schedule | None = None
    """`servers` is then the largest of its values."""

    @property
    def passes(self) -> bool:
        """Whether customers go on at once, and never count here."""
        return isinstance(self.service, Instant) and not self.calls

    @property
    def own_time(self) -> float:
        """The mean time of its own service, without its calls."""
        return 0.0 if isinstance(self.service, Instant) else self.service.mean_time

    @property
    def room(self) -> int:
        """The most customers that it can come to hold, by its capacity or because it admits no more."""
        closed = (count * bool(place) for place, (count, chance) in enumerate(self.admit) if not chance)
        return min(self.capacity or UNLIMITED, next(closed, UNLIMITED))

    @property
    def last_table_count(self) -> int:
        """The count beyond which neither `speed` nor `admit` changes."""
        return max((count for count, _ in (*self.speed, *self.admit)), default=0)

    @property
    def refuses(self) -> bool:
        """Whether a customer may find it full."""
        return bool(self.capacity) or any(chance < 1 for _, chance in self.admit)

    @property
    def pushes_out(self) -> bool:
        return self.when_full == "push-out"

    @property
    def seeks_shortest(self) -> bool:
        """Whether its customers go on by the lengths of the queues, and so not in fixed shares."""
        return self.dispatch == "shortest"

    @property
    def ranks_classes(self) -> bool:
        """Whether each class waits in a line of its own, behind the more urgent."""
        return self.discipline in ("priority", "preemptive")

    @property
    def spills(self) -> dict[str, float]:
        """Where a customer goes who finds it full."""
        return self.when_full if isinstance(self.when_full, dict) else {}

    @property
    def arrival_rate(self) -> float:
        """Of customers from outside."""
        size = sum(size * share for size, share in self.batch.chances.items()) if self.batch else 1
        return self.sources * size / self.arrival.mean_time if self.arrival else 0.0

    def for_class(self, name: str) -> Self:
        """The node as that class finds it."""
        own = self.by_class.get(name, ClassKeys())
        changes = {key: value for key, value in own if value is not None and key != "without"}
        if own.arrival or "arrival" in own.without:
            changes["arrival_schedule"] = own.arrival_schedule
        return self.model_copy(update={**changes, **dict.fromkeys(own.without), "by_class": {}})

    @property
    def laws(self) -> dict[str, Distribution]:
        """By their keys, such as `service`, `bulk.service` and `calls.1.backoff`."""
        parts = self.by_class.items()
        by_class = {f"{name}.{key}": law for name, keys in parts for key, law in keys.own_laws.items()}
        pauses = {f"calls.{n}.backoff": call.backoff for n, call in enumerate(self.calls, 1) if call.backoff}
        return self.own_laws | by_class | pauses

    @property
    def schedules(self) -> dict[str, Schedule]:
        """By their keys, such as `servers` and `bulk.arrival_rate`."""
        parts = self.by_class.items()
        return self.own_schedules | {
            f"{name}.{key}": each for name, keys in parts for key, each in keys.own_schedules.items()
        }

    @property
    def staffed(self) -> float:
        """The share of `servers` that it has on average."""
        return self.server_schedule.mean / self.servers if self.server_schedule else 1.0

    def with_laws(self, laws: dict[str, Distribution]) -> Self:
        """With all of its `laws` replaced."""
        by_class = {
            name: keys.model_copy(update={key: laws[f"{name}.{key}"] for key in keys.own_laws})
            for name, keys in self.by_class.items()
        }
        calls = tuple(
            call.model_copy(update={"backoff": laws[f"calls.{n}.backoff"]}) if call.backoff else call
            for n, call in enumerate(self.calls, 1)
        )
        own = {key: laws[key] for key in self.own_laws}
        return self.model_copy(update=own | {"by_class": by_class} | ({"calls": calls} if calls else {}))

    @property
    def features(self) -> Features:
        """A key that chooses between rules counts as the rule."""
        found = set(keys_in_use(self, besides=("arrival", "service")))
        full = "spill" if isinstance(self.when_full, dict) else self.when_full
        for key, rule in (("when_full", full), ("discipline", self.discipline), ("dispatch", self.dispatch)):
            found = found - {key} | {str(rule)} if key in found else found
        found |= {"unlimited"} if self.servers == UNLIMITED else set()
        for keys in self.by_class.values():
            found |= keys_in_use(keys, besides=("arrival", "service", "without"))
        found = found.union(*(call.features for call in self.calls))
        served = any(keys.service for keys in self.by_class.values())
        laws = [*self.laws.values(), *[self.service] * (self.passes and not served)]
        return frozenset(found).union(*(keys_in_use(law, law.descriptive) | {law.feature} for law in laws))
