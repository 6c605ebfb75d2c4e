"""The `[event]` table of a job."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distrare.arrays import Bools
from distrare.model import limits
from distrare.model.base import Part, Time
from distrare.model.network import Network
from distrare.model.schedule import Schedule

Kind = Literal["overflow", "tail", "loss", "mean-time", "delay", "within", "abandonment", "failure"]
Count = Annotated[int, Field(ge=0, le=limits.MOST_LEVEL)]


class Event(Part):
    """What is to be estimated."""

    kind: Kind = "overflow"
    level: int | None = Field(default=None, ge=1, le=limits.MOST_LEVEL, description="The count to reach.")
    nodes: tuple[str, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MOST_NODES,
        description="The watched nodes, whose total population is the count. Default: all.",
    )
    classes: tuple[str, ...] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.MOST_CLASSES,
        description="The classes whose customers count. Default: all.",
    )
    until: Literal["empty", "nodes-empty"] = Field(
        default="empty", description="An overflow cycle ends when the network, or the watched nodes, empty."
    )
    start: dict[str, Count] | None = Field(
        default=None,
        description="Customers by node at the start. Default: one arrival for overflow, nobody for within.",
    )
    time: Time | None = Field(
        default=None,
        description="For delay and failure: a customer over this is late. For within: the horizon.",
    )
    part: Literal["total", "wait"] = Field(
        default="total",
        description="For a late customer: all of its time, or only that spent waiting for a server.",
    )
    window: tuple[Time, Time] | None = Field(
        default=None, description="From when and until when, in each period. Default: all of it."
    )
    steady: bool = False
    """Whether `within` starts from the long run under the schedules' first values."""
    weights: Schedule | None = None
    """In place of a window: how much each moment counts. No job file has it, nor the next."""
    shortened: bool = False
    """Whether `methods/shortening.py` has made this job."""

    def watched_in(self, network: Network) -> Bools:
        """Which of the network's nodes it is about."""
        names = set(self.nodes or network.names)
        return np.array([name in names for name in network.names])
