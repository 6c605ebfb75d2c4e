"""A question about a network, and how to answer it."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError

from distrare.arrays import Bools, Ints
from distrare.errors import InputError
from distrare.model import limits
from distrare.model.base import Part, Time
from distrare.model.features import Features, keys_in_use
from distrare.model.methods import METHODS
from distrare.model.network import Network
from distrare.model.options import RunKeys
from distrare.model.questions import QUESTIONS, Question
from distrare.model.units import Unit

Count = Annotated[int, Field(ge=0, le=limits.MOST_LEVEL)]


class Event(Part):
    """What is to be estimated."""

    kind: Literal["overflow", "tail", "loss", "mean-time", "delay", "within"] = "overflow"
    level: int | None = Field(
        default=None, ge=1, le=limits.MOST_LEVEL, description="The count to reach. Not for loss or delay."
    )
    nodes: tuple[str, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MOST_NODES,
        description="The watched nodes, whose total population is the count. Default: all.",
    )
    until: Literal["empty", "nodes-empty"] = Field(
        default="empty", description="An overflow cycle ends when the network, or the watched nodes, empty."
    )
    start: dict[str, Count] | None = Field(
        default=None,
        description="Customers by node at the start. Default: one arrival for overflow, nobody for within.",
    )
    time: Time | None = Field(
        default=None, description="For delay: a customer over this is late. For within: the horizon."
    )
    part: Literal["total", "wait"] = Field(
        default="total", description="For delay: all of the time, or only that spent waiting for a server."
    )


class Options(Part, RunKeys):
    """The `[run]` table. A flag of the same name overrides each key."""

    @property
    def chooses(self) -> bool:
        """Whether the choice of the method is left to distrare."""
        return METHODS[self.method].chooses

    @property
    def shapes_measure(self) -> bool:
        """Whether it sets any of the options that only ce-state has."""
        return self.smoothing != "auto" or self.layers is not None or self.update != "precise"


class Job(Part):
    """A network, an event and the options of the run. `checks.check_job` says whether they fit."""

    network: Network
    event: Event
    run: Options = Options()

    def __repr__(self) -> str:
        count = len(self.network.nodes)
        return f"<Job of {count:,} node{'s' * (count > 1)}: {self.question.words[:300]}>"

    __str__ = __repr__

    @property
    def time_unit(self) -> Unit | None:
        return self.network.time_unit

    @property
    def question(self) -> Question:
        return QUESTIONS[self.event.kind](self)

    @property
    def features(self) -> Features:
        unused = ("kind", "level", "time", *["nodes"] * bool(self.watched.all()))
        own = keys_in_use(self, besides=("run",)) | keys_in_use(self.event, besides=unused)
        return own | self.network.features | {self.event.kind}

    @property
    def watched(self) -> Bools:
        """Which nodes the event is about."""
        names = set(self.event.nodes or self.network.names)
        return np.array([name in names for name in self.network.names])

    @property
    def start_queues(self) -> Ints | None:
        """The event's `start`, in node order."""
        start = self.event.start
        if start is None:
            return None
        return np.array([start.get(name, 0) for name in self.network.names], dtype=np.int64)

    def with_level(self, level: int) -> Self:
        return self.model_copy(update={"event": self.event.model_copy(update={"level": level})})

    def with_time(self, time: float) -> Self:
        return self.model_copy(update={"event": self.event.model_copy(update={"time": time})})

    def with_options(self, **options: Any) -> Self:
        """A copy with those of the `[run]` options replaced that are not None."""
        given = {name: value for name, value in options.items() if value is not None}
        try:
            return self.model_copy(update={"run": Options(**{**self.run.model_dump(), **given})})
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"run.{problem['loc'][0]} is wrong: {problem['msg'].lower()}.") from None
