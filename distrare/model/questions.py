"""The kinds of question. Other code reads these classes, and never the name of a kind.

Each answer is a long-run ratio, `reward` over `cost`, of a network that starts afresh whenever a
cycle ends.
"""

from typing import ClassVar

from distrare.errors import InputError
from distrare.model.event import Event
from distrare.model.features import keys_in_use
from distrare.model.meters import (
    ABANDONED,
    CYCLES,
    FAILED,
    HITS,
    LATE,
    LOSSES,
    OFFERED,
    SERVED,
    TIME,
    TIME_AT_LEVEL,
)
from distrare.model.network import Network
from distrare.model.units import Unit, moment_words, time_words
from distrare.model.words import listed

_MOST_NAMED = 6
_CHECKED_ELSEWHERE = ("kind", "nodes", "classes", "window", "steady", "weights", "shortened")


class Question:
    """An event in a network, with the rules of its kind."""

    kind: ClassVar[str]
    reward: ClassVar[int]
    cost: ClassVar[int]
    keys: ClassVar[tuple[str, ...]] = ("level",)
    """Those of `[event]` that it takes, besides `nodes` and `classes`."""
    optional: ClassVar[tuple[str, ...]] = ()
    """Those among them that it can do without, though they have no default."""
    ends_at_level: ClassVar[bool] = False
    """Whether reaching the level ends a cycle. Otherwise the network runs on undisturbed."""
    ends_when_empty: ClassVar[bool] = False
    """Whether emptying ends a cycle. The next one then begins in the event's `start`."""
    counts_losses: ClassVar[bool] = False
    """Whether the event is a customer who finds a node full."""
    counts_abandonments: ClassVar[bool] = False
    """Whether the event is a customer who gives up waiting."""
    counts_failures: ClassVar[bool] = False
    """Whether the event is a customer who is not served, whatever the cause."""
    follows_customers: ClassVar[bool] = False
    """Whether the event is what becomes of a customer, so that a state must hold the age of each."""
    ends_on_time: ClassVar[bool] = False
    """Whether a cycle ends at the event's `time`. Its network need not be stable."""
    inverted: ClassVar[bool] = False
    """Whether the answer is cost over reward, so that a rarer event gives a larger one."""
    quantity: ClassVar[str]
    """What the answer is, for an axis."""
    moment: ClassVar[str] = "the level"
    """When the event first happens, in words."""

    def __init__(self, event: Event, network: Network) -> None:
        self.event, self.network = event, network

    @property
    def timed(self) -> bool:
        """Whether the event is about time, so that the queues alone do not say how near it is."""
        return self.follows_customers or self.ends_on_time

    @property
    def sign(self) -> int:
        """Turns the logarithm of reward over cost into that of the answer, and back."""
        return -1 if self.inverted else 1

    @property
    def unit(self) -> Unit | None:
        """That of the answer, if it is a time and the job names one."""
        return self.network.time_unit if self.inverted else None

    @property
    def words(self) -> str:
        """What the answer is, as a phrase with a capital and no full stop."""
        if not self.event.window:
            return self._words
        period = self.network.longest_period
        first, last = (moment_words(time, period, self.network.time_unit) for time in self.event.window)
        return f"{self._words}, from {first} to {last}"

    @property
    def _words(self) -> str:
        raise NotImplementedError

    @property
    def distance(self) -> int:
        """The least count at which the event can happen."""
        return self.event.level or 0

    def at_count(self, count: int) -> Event:
        """The like event, which is the count reaching that level."""
        return self.event.model_copy(update={"level": count})

    def check(self) -> None:
        """Raises InputError if the event's keys do not fit its kind."""
        event = self.event
        for key in ("level", "time"):
            if key in self.keys and key not in self.optional and getattr(event, key) is None:
                raise InputError(
                    f"The {self.kind} event has no {key}; add one under [event], or give --{key}."
                )
        for key in sorted(keys_in_use(event, besides=(*_CHECKED_ELSEWHERE, *self.keys))):
            *others, last = (kind for kind, question in QUESTIONS.items() if key in question.keys)
            kinds = f"{', '.join(others)} and {last}" if others else last
            raise InputError(
                f"event.{key} is for {kinds} events only; remove it from this {self.kind} event."
            )

    @property
    def _place(self) -> str | None:
        watched = self.event.nodes
        if not watched or len(watched) == len(self.network.nodes):
            return None
        return " + ".join(watched) if len(watched) <= _MOST_NAMED else f"{len(watched)} nodes"

    @property
    def _count(self) -> str:
        if self.event.classes:
            return f"the count of {self._customers}{self._at}"
        return f"the count{self._at}" if self._place else "the total population"

    @property
    def _at(self) -> str:
        return f" at {self._place}" if self._place else ""

    @property
    def _customers(self) -> str:
        classes = self.event.classes
        return f"{listed(classes)} customers" if classes else "customers"

    @property
    def _level(self) -> int | str:
        return self.event.level or "the level"

    @property
    def _time(self) -> str:
        time = self.event.time
        return "the time" if time is None else time_words(time, self.network.time_unit, 6)

    def _from_start(self, chance: str) -> str:
        start = ", ".join(f"{customers} at {name}" for name, customers in (self.event.start or {}).items())
        start = "the steady state" if self.event.steady else start
        return f"{chance}, from {start}" if start else chance


class Overflow(Question):
    kind, reward, cost = "overflow", HITS, CYCLES
    quantity = "chance of overflow per busy period"
    keys = ("level", "start", "until")
    ends_at_level = ends_when_empty = True

    @property
    def _words(self) -> str:
        event = self.event
        end = "it returns to 0" if event.until == "nodes-empty" else "the network empties"
        return self._from_start(f"Probability that {self._count} reaches {self._level} before {end}")


class Tail(Question):
    kind, reward, cost = "tail", TIME_AT_LEVEL, TIME
    quantity = "share of time at or over the level"

    @property
    def _words(self) -> str:
        return f"Long-run fraction of time that {self._count} is at least {self._level}"


class MeanTime(Question):
    kind, reward, cost = "mean-time", HITS, TIME
    quantity = "mean time to reach the level"
    ends_at_level = inverted = True

    @property
    def _words(self) -> str:
        return f"Mean time from the empty network until {self._count} reaches {self._level}"


class Loss(Question):
    kind, reward, cost = "loss", LOSSES, OFFERED
    quantity = "share of customers lost"
    keys = ()
    counts_losses = True
    moment = "the first loss of a cycle"

    @property
    def _words(self) -> str:
        return f"Long-run fraction of {self._customers} lost{self._at}"

    @property
    def distance(self) -> int:
        return int(self.network.capacities[self.event.watched_in(self.network)].min())

    def at_count(self, count: int) -> Event:
        return self.event.model_copy(update={"kind": Tail.kind, "level": count})

    def check(self) -> None:
        if self.event.level is not None:
            raise InputError(
                "A loss event takes no level; remove it, and set the capacity of the nodes instead."
            )
        super().check()


class Delay(Question):
    kind, reward, cost = "delay", LATE, SERVED
    quantity = "share of customers who are late"
    keys = ("time", "part")
    follows_customers = True
    moment = "a late customer's leaving"

    @property
    def _words(self) -> str:
        verb = "wait" if self.event.part == "wait" else "take"
        how_long = "at all" if verb == "wait" and self.event.time == 0 else f"over {self._time}"
        return f"Long-run fraction of {self._customers} who {verb} {how_long}{self._at}"


class Within(Question):
    kind, reward, cost = "within", HITS, CYCLES
    quantity = "chance of reaching the level"
    keys = ("level", "time", "start")
    ends_at_level = ends_on_time = True

    @property
    def _words(self) -> str:
        return self._from_start(f"Probability that {self._count} reaches {self._level} within {self._time}")


class Abandonment(Question):
    kind, reward, cost = "abandonment", ABANDONED, OFFERED
    quantity = "share of customers who give up"
    keys = ()
    counts_abandonments = True
    moment = "a customer's giving up"

    @property
    def _words(self) -> str:
        return f"Long-run fraction of {self._customers} who give up{self._at}"


class Failure(Question):
    kind, reward, cost = "failure", FAILED, OFFERED
    quantity = "share of customers who fail"
    keys, optional = ("time", "part"), ("time",)
    counts_failures = follows_customers = True
    moment = "a customer's failing"

    @property
    def _words(self) -> str:
        verb = "wait" if self.event.part == "wait" else "take"
        how_long = "at all" if verb == "wait" and self.event.time == 0 else f"over {self._time}"
        late = "" if self.event.time is None else f" or {verb} {how_long}"
        return f"Long-run fraction of {self._customers} who are not served{late}{self._at}"

    def check(self) -> None:
        if self.event.part == "wait" and self.event.time is None:
            raise InputError("event.part says which time makes a customer late; add a time, or remove it.")
        super().check()


QUESTIONS: dict[str, type[Question]] = {
    each.kind: each for each in (Overflow, Tail, Loss, MeanTime, Delay, Within, Abandonment, Failure)
}
