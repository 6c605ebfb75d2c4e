"""A question about a network, and how to answer it."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from distrare.arrays import Bools, Ints
from distrare.model.base import Part, Positive
from distrare.model.network import Network

MethodName = Literal["auto", "ce-state", "ce-static", "sdh", "jn", "pw", "reversal", "exact", "naive"]
Smoothing = Literal["auto", "modes", "multiscale", "none", "average", "spline", "kernel"]


class Event(Part):
    kind: Literal["overflow", "tail", "loss", "mean-time"] = "overflow"
    level: int | None = Field(default=None, ge=1)
    nodes: tuple[str, ...] | None = None
    until: Literal["empty", "nodes-empty"] = "empty"
    start: dict[str, int] | None = None


class Options(Part):
    """The `[run]` table."""

    method: MethodName = "auto"
    rel_error: float = Field(default=0.01, gt=0, lt=1)
    replications: int | None = Field(default=None, ge=2)
    max_seconds: Positive = 600.0
    seed: int | None = Field(default=None, ge=0)
    smoothing: Smoothing = "auto"
    layers: int | None = Field(default=None, ge=1)
    dependence_range: int | None = Field(default=None, ge=1)
    update: Literal["precise", "linear"] = "precise"


class Job(Part):
    network: Network
    event: Event
    run: Options = Options()

    @property
    def watched(self) -> Bools:
        """Which nodes the event is about."""
        names = self.event.nodes or self.network.names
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

    def with_options(self, **options: Any) -> Self:
        """A copy with those of the `[run]` options replaced that are not None."""
        given = {name: value for name, value in options.items() if value is not None}
        return self.model_copy(update={"run": Options(**{**self.run.model_dump(), **given})})
