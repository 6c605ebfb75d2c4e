"""A question about a network, and how to answer it."""

from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from distrare.arrays import Bools, Ints
from distrare.errors import InputError
from distrare.model.base import Part
from distrare.model.event import Event
from distrare.model.features import Features, keys_in_use
from distrare.model.lanes import reached
from distrare.model.methods import METHODS
from distrare.model.network import Network
from distrare.model.options import RunKeys
from distrare.model.questions import QUESTIONS, Question
from distrare.model.units import Unit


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
        return QUESTIONS[self.event.kind](self.event, self.network)

    @property
    def features(self) -> Features:
        unused = ("kind", "level", "time", "weights", "shortened", *["nodes"] * bool(self.watched.all()))
        own = keys_in_use(self, besides=("run",)) | keys_in_use(self.event, besides=unused)
        own |= {"window"} if self.event.weights else set()
        return own | self.network.features | {self.event.kind}

    @property
    def needs_engine(self) -> bool:
        """Whether only the engine can run it, and no walk of single paths."""
        return self.question.timed or not self.network.is_plain

    @property
    def watched(self) -> Bools:
        """Which nodes the event is about."""
        return self.event.watched_in(self.network)

    @property
    def watched_lanes(self) -> Bools:
        classes, lanes = self.network.classes, self.network.lanes
        chosen = np.array([name in (self.event.classes or classes) for name in classes] or [True])
        return np.asarray(self.watched[lanes.node_of] & chosen[lanes.class_of])

    @property
    def start_lanes(self) -> Ints:
        """Who is there at the start: the populations, or the event's `start` where that moves them.

        Those of `start` are of the first class that is served at their node, watched classes first.
        """
        lanes, start = self.network.lanes, self.start_queues
        queues = np.zeros(len(lanes), dtype=np.int64)
        if start is not None:
            merits = 4 * (lanes.means > 0) + 2 * lanes.visited
            merits += np.isin(self.network.classes or [""], self.event.classes or [""])[lanes.class_of]
            queues[np.arange(len(start)) * lanes.classes + merits.reshape(len(start), -1).argmax(axis=1)] = (
                start
            )
        moved = reached(lanes.moves | lanes.moves.T, (queues > 0) & lanes.closed)
        return np.asarray(queues + lanes.populations * ~moved)

    @property
    def start_queues(self) -> Ints | None:
        """The event's `start`, in node order."""
        start = self.event.start
        if start is None:
            return None
        return np.array([start.get(name, 0) for name in self.network.names], dtype=np.int64)

    @property
    def longest_time(self) -> float:
        """The event's time, or if a failure is asked for, any timeout that is longer. 0 if there is none."""
        sites = self.network.lanes.sites if self.question.counts_failures else ()
        return max([self.event.time or 0.0, *(site.call.timeout or 0.0 for site in sites)])

    def with_level(self, level: int) -> Self:
        return self.model_copy(update={"event": self.event.model_copy(update={"level": level})})

    def at_count(self, count: int) -> Self:
        """The like job whose event is the count reaching that level."""
        return self.model_copy(update={"event": self.question.at_count(count)})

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
