"""A number in a job that a sweep or a sizing varies, and the text that names it."""

import copy
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Self

from distrare.errors import InputError
from distrare.input.calls import call_named
from distrare.input.laws import sped_up
from distrare.input.numerals import AmbiguousNumberError
from distrare.input.parsing import parse_job
from distrare.input.quantities import Dimension, Quantity, UnitError, quantity_of
from distrare.input.text import match, suggestion
from distrare.input.writing import job_to_dict
from distrare.model.call import TIMES
from distrare.model.distributions import Distribution, Exponential
from distrare.model.job import Job
from distrare.model.node import UNLIMITED, Node
from distrare.model.units import Unit, rate_words, time_words
from distrare.model.words import listed, shown
from distrare.records import record

MOST_VALUES = 1000

_MEANS = ("patience", "uptime", "downtime")
"""Laws that are varied by their mean time."""
_CLASS_KEYS = ("arrival_rate", "service_rate", "patience_rate", "patience", "sources", "population")
_NODE_KEYS = ("capacity", "servers", "replicas", *_CLASS_KEYS, "uptime", "downtime")
_CALL_KEYS = ("timeout", "attempts", "hedge")
_OF_RETRIES = ("hedge", "backoff", "backoff_multiplier", "max_backoff", "throttle", "budget")
_TURNS = {"servers": -1, "attempts": 1}
_FORMS = (
    f"level, time, NODE.KEY, where KEY is {listed(_NODE_KEYS, 'or')}, "
    f"or a call's {listed(_CALL_KEYS, 'or')}, as in NODE.calls.1.timeout"
)


@record("parameter")
class Parameter:
    """The event's level or time, or a key of one node or of one of its calls."""

    key: str
    node: str | None = None
    unit: Unit | None = None
    """The job's unit of time."""
    of_class: str | None = None
    """The class for which the node's key is varied."""
    call: int | None = None
    """The place among the node's calls, from 0, of that whose key is varied."""
    call_name: str | None = None
    """How the user chose it, as by `calls.1` or by the called node."""

    @classmethod
    def named(cls, job: Job, name: str) -> Self:
        node, dot, written = name.strip().rpartition(".")
        key, names = written.lower().replace("-", "_"), job.network.names
        if key in ("level", "time") and node in ("", "event"):
            if key not in job.question.keys:
                other = next(iter(job.question.keys), "a capacity, as in NODE.capacity")
                other = f"its {other}" if job.question.keys else other
                raise InputError(f"A {job.question.kind} event has no {key} to vary; vary {other}.")
            return cls(key, None, job.time_unit)
        if key in _CALL_KEYS:
            caller, call, call_name = call_named(job.network, node, key)
            return cls(key, caller, job.time_unit, call=call, call_name=call_name)
        if key not in _NODE_KEYS:
            raise InputError(f"Cannot vary {shown(name)}; name {_FORMS}.")
        if not dot and len(names) > 1:
            raise InputError(f"Say whose {key} to vary, as in {names[0]}.{key}.")
        node, of_class = (match(node, names) or node) if dot else names[0], None
        if node not in names and (of_class := match(node.rpartition(".")[2], job.network.classes)):
            owner = node.rpartition(".")[0] or names[0] * (len(names) == 1)
            node = match(owner, names) or owner or node
        if node not in names:
            raise InputError(f"Cannot vary the unknown node {shown(node)}; {suggestion(node, names)}")
        if of_class and key not in _CLASS_KEYS:
            raise InputError(f"The {key} of a node holds for every class; vary {node}.{key}.")
        law, by_class = key.removesuffix("_rate"), job.network.nodes[names.index(node)].by_class
        if not of_class and (own := [name for name, keys in by_class.items() if getattr(keys, law, None)]):
            raise InputError(
                f"Node {shown(node)} gives its {law} by class; say whose, as in {node}.{own[0]}.{key}."
            )
        return cls(key, node, job.time_unit, of_class)

    @property
    def name(self) -> str:
        return ".".join(filter(None, (self.node, self.of_class, self.call_name, self.key)))

    @property
    def is_rate(self) -> bool:
        return self.key.endswith("_rate")

    @property
    def is_time(self) -> bool:
        return self.key == "time"

    @property
    def dimension(self) -> Dimension | None:
        """None for a count."""
        return "rate" if self.is_rate else "time" if self.is_time or self.key in (*_MEANS, *TIMES) else None

    @property
    def unit_words(self) -> str | None:
        """The unit of its bare values, for an axis."""
        return self.unit and self.dimension and f"{'per ' * self.is_rate}{self.unit}"

    def text(self, value: float) -> str:
        """A value for people, with its unit if it has one."""
        if not self.unit_words or value == math.inf:
            return value_text(value)
        return (rate_words if self.is_rate else time_words)(value, self.unit, 10)

    def label(self, value: float) -> str:
        return f"{self.name}={self.text(value)}"

    def number(self, given: Any) -> float:
        """A value that a user gave; an int if this is a count."""
        bare = bare_value(given, self.dimension, self.unit, f"A value of {self.name}")
        try:
            value = float(bare)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not 0 <= value < math.inf or not (self.dimension or value.is_integer()):
            wanted = "a positive number" if self.dimension else "a positive whole number"
            raise InputError(f"A value of {self.name} must be {wanted}, not {shown(given)}.")
        return value if self.dimension else int(value)

    def value_in(self, job: Job) -> float | None:
        """What the job has now. None stands for no capacity or no arrivals."""
        if self.node is None:
            return job.event.time if self.is_time else job.event.level
        view = self._view(job)
        value = getattr(view if self.call is None else view.calls[self.call], self.key.removesuffix("_rate"))
        if isinstance(value, Distribution):
            return 1 / value.mean_time if self.is_rate else value.mean_time
        return value if value and value != UNLIMITED else None

    def _view(self, job: Job) -> Node:
        node = job.network.nodes[job.network.names.index(self.node or "")]
        return node.for_class(self.of_class) if self.of_class else node

    def applied(self, job: Job, value: float) -> Job:
        """The job with this value, checked as a job file is. An infinite capacity or time is no limit."""
        return with_values(job, [(self, value)])

    def write(self, data: dict[str, Any], job: Job, value: float) -> None:
        """Into the job in the shape of its file."""
        if self.is_time and value == math.inf:
            data["event"] |= {"time": None, "part": None}
        elif self.node is None:
            data["event"][self.key] = value
        elif self.call is not None:
            call = data["node"][job.network.names.index(self.node)]["calls"][self.call]
            call |= {self.key: value} | dict.fromkeys(_OF_RETRIES * self.ends_retries(value))
        else:
            node = data["node"][job.network.names.index(self.node)]
            keys = node.setdefault("by_class", {}).setdefault(self.of_class, {}) if self.of_class else node
            if self.key == "arrival_rate" and self._view(job).arrival_schedule:
                keys.setdefault(self.key, copy.deepcopy(node.get(self.key)))
            self._set(keys, self._view(job).own_laws.get(self.key.removesuffix("_rate")), value)

    def ends_retries(self, value: float) -> bool:
        """Whether the value leaves a call one attempt, and so takes away its keys about further ones."""
        return self.key == "attempts" and value == 1

    def _set(self, keys: dict[str, Any], law: Distribution | None, value: float) -> None:
        if self.key == "servers" and keys.get("capacity") == keys.get("servers", 1):
            keys["capacity"] = value  # A node without waiting room keeps none, as in Erlang's model.
        if law and value > 0 and self.is_rate and isinstance(rates := keys.get(self.key), dict):
            rates["values"] = [each * value * law.mean_time for each in rates["values"]]
            return
        clock = self.key.removesuffix("_rate")
        for key in (clock, f"{clock}_rate"):
            keys.pop(key, None)
        if law and value > 0 and not (self.is_rate and isinstance(law, Exponential)):
            keys[clock] = _at_rate(law, value if self.is_rate else 1 / value)
        elif value == math.inf:
            keys.pop("when_full", None)
        else:
            keys[self.key] = {"dist": "exponential", "mean": value} if self.key in _MEANS else value


def with_values(job: Job, settings: Sequence[tuple[Parameter, float]]) -> Job:
    """Checked once all are set, since more servers may need the larger capacity that comes with them."""
    data = job_to_dict(job)
    # Servers go first: they may take the capacity along, which a value of its own then replaces.
    # Attempts go last, since a single one does away with a hedge.
    for parameter, value in sorted(settings, key=lambda each: _TURNS.get(each[0].key, 0)):
        parameter.write(data, job, value)
    try:
        return parse_job(data)
    except InputError as error:
        place = ", ".join(parameter.label(value) for parameter, value in settings)
        raise InputError(f"At {place}: {error}") from error


def value_text(value: float) -> str:
    return "unlimited" if value == math.inf else f"{value:.12g}"


def quantity_in(given: Any, place: str) -> Quantity | None:
    try:
        return quantity_of(given)
    except (UnitError, AmbiguousNumberError) as error:
        raise InputError(f"{place} cannot be read: {error}.") from None


def bare_value(given: Any, dimension: Dimension | None, unit: Unit | None, place: str) -> Any:
    """In the job's unit, if it was given with one of its own."""
    if (quantity := quantity_in(given, place)) is None:
        return given
    if quantity.dimension != dimension:
        wanted = f"is a {dimension}" if dimension else "takes no unit"
        raise InputError(f"{place} {wanted}, but {shown(given)} is a {quantity.dimension}.")
    return quantity.in_unit(unit or "s")


def names_unit(parameter: Parameter, given: Any) -> bool:
    return bool(parameter.dimension and quantity_in(given, f"A value of {parameter.name}"))


def split_vary(job: Job, vary: str) -> tuple[Parameter, str]:
    """The parameter of NAME=VALUES, and the text of its values, which may be empty."""
    if not isinstance(vary, str):
        raise InputError(f"Say what to vary in words: {_FORMS}.")
    # A node's name may hold an equals sign, but a key ends the name and values hold no key.
    name, equals, values = vary.rpartition("=")
    if not equals or values.strip().lower().replace("-", "_").endswith((*_NODE_KEYS, *_CALL_KEYS)):
        name, values = vary, ""
    return Parameter.named(job, name), values.strip()


def read_values(parameter: Parameter, values: str | Iterable[Any]) -> tuple[float, ...]:
    """Distinct values in the order given. Text is a list of numbers and FIRST:LAST:STEP ranges."""
    found: dict[float, None] = {}
    items = filter(str.strip, values.split(",")) if isinstance(values, str) else values
    for count, given in enumerate(each for item in items for each in _expanded(parameter, item)):
        if count == MOST_VALUES:
            raise InputError(f"A sweep takes at most {MOST_VALUES} values; use a larger step.")
        found[parameter.number(given)] = None
    if not found:
        raise InputError(f"Give the values to try, as in {parameter.name}=10,20,40 or =10:60:10.")
    return tuple(found)


def _expanded(parameter: Parameter, item: Any) -> Iterable[Any]:
    if not (isinstance(item, str) and ":" in item):
        return [item]
    # Decimals, so that 0.1:0.3:0.1 ends at 0.3.
    parts = [Decimal(repr(part)) for part in read_range(parameter, item)]
    if len(parts) == 2 and not parameter.dimension:
        parts.append(Decimal(1))
    if len(parts) != 3 or parts[2] == 0:
        raise InputError(
            f"Cannot read the range {item.strip()!r}: write FIRST:LAST:STEP, with a step above 0."
        )
    first, last, step = parts
    # A change of unit may have rounded the parts.
    steps = min(int(abs(last - first) / step + Decimal("1e-9")), MOST_VALUES)
    return [first + index * step.copy_sign(last - first) for index in range(steps + 1)]


def read_range(parameter: Parameter, text: str) -> list[float]:
    """The numbers between the colons. In 10:50:10/min, the first two would not be per minute."""
    parts = text.split(":")
    numbers = [parameter.number(part) for part in parts]
    if len({quantity_of(part) is None for part, number in zip(parts, numbers, strict=True) if number}) > 1:
        raise InputError(
            f"Only some parts of the range {shown(text.strip())} have a unit; give each its own."
        )
    return numbers


def _at_rate(law: Distribution, rate: float) -> dict[str, Any]:
    """The law of the same shape with that mean rate. The bursts of an `mmpp` keep their lengths."""
    return sped_up(law, rate * law.mean_time, besides=("generator", "offset"))
