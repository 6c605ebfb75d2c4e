"""A number in a job that a sweep or a sizing varies, and the text that names it."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Self

from distrare.errors import InputError
from distrare.input.jobfile import parse_job
from distrare.input.text import match, suggestion
from distrare.input.writing import job_to_dict
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.model.words import shown
from distrare.records import record

MOST_VALUES = 1000

_NODE_KEYS = ("capacity", "servers", "arrival_rate", "service_rate")
_FORMS = "level, or NODE.capacity, NODE.servers, NODE.arrival_rate or NODE.service_rate"


@record("parameter")
class Parameter:
    """The event's level, or a key of one node."""

    key: str
    node: str | None = None

    @classmethod
    def named(cls, job: Job, name: str) -> Self:
        node, dot, written = name.strip().rpartition(".")
        key, names = written.lower().replace("-", "_"), job.network.names
        if key == "level" and node in ("", "event"):
            if "level" not in job.question.keys:
                raise InputError("A loss event has no level to vary; vary a capacity, as in NODE.capacity.")
            return cls(key)
        if key not in _NODE_KEYS:
            raise InputError(f"Cannot vary {shown(name)}; name {_FORMS}.")
        if not dot and len(names) > 1:
            raise InputError(f"Say whose {key} to vary, as in {names[0]}.{key}.")
        node = (match(node, names) or node) if dot else names[0]
        if node not in names:
            raise InputError(f"Cannot vary the unknown node {shown(node)}; {suggestion(node, names)}")
        return cls(key, node)

    @property
    def name(self) -> str:
        return self.key if self.node is None else f"{self.node}.{self.key}"

    @property
    def is_rate(self) -> bool:
        return self.key.endswith("_rate")

    def label(self, value: float) -> str:
        return f"{self.name}={value_text(value)}"

    def number(self, given: Any) -> float:
        """A value that a user gave; an int unless this is a rate."""
        try:
            value = float(given)
        except (TypeError, ValueError, OverflowError):
            value = math.nan
        if not 0 <= value < math.inf or not (self.is_rate or value.is_integer()):
            wanted = "a positive number" if self.is_rate else "a positive whole number"
            raise InputError(f"A value of {self.name} must be {wanted}, not {shown(given)}.")
        return value if self.is_rate else int(value)

    def value_in(self, job: Job) -> float | None:
        """What the job has now. None stands for no capacity or no arrivals."""
        if self.node is None:
            return job.event.level
        node = job.network.nodes[job.network.names.index(self.node)]
        if self.is_rate:
            law = getattr(node, self.key.removesuffix("_rate"))
            return 1 / float(law.mean_time) if law else None
        return node.servers if self.key == "servers" else node.capacity

    def applied(self, job: Job, value: float) -> Job:
        """The job with this value, checked as a job file is. An infinite capacity is no limit."""
        data = job_to_dict(job)
        if self.node is None:
            data["event"]["level"] = value
        else:
            index = job.network.names.index(self.node)
            node = data["node"][index]
            if self.key == "servers" and node.get("capacity") == node.get("servers", 1):
                node["capacity"] = value  # A node without waiting room keeps none, as in Erlang's model.
            node.pop(self.key, None)
            clock = self.key.removesuffix("_rate")
            if self.is_rate and clock in node and value > 0:
                node[clock] = _at_rate(getattr(job.network.nodes[index], clock), value)
            elif value < math.inf:
                node.pop(clock, None)
                node[self.key] = value
        try:
            return parse_job(data)
        except InputError as error:
            raise InputError(f"At {self.label(value)}: {error}") from error


def value_text(value: float) -> str:
    return "unlimited" if value == math.inf else f"{value:.12g}"


def split_vary(job: Job, vary: str) -> tuple[Parameter, str]:
    """The parameter of NAME=VALUES, and the text of its values, which may be empty."""
    if not isinstance(vary, str):
        raise InputError(f"Say what to vary in words: {_FORMS}.")
    # A node's name may hold an equals sign, but a key ends the name and values hold no key.
    name, equals, values = vary.rpartition("=")
    if not equals or values.strip().lower().replace("-", "_").endswith(_NODE_KEYS):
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
    parts = [Decimal(repr(parameter.number(part))) for part in item.split(":")]
    if len(parts) == 2 and not parameter.is_rate:
        parts.append(Decimal(1))
    if len(parts) != 3 or parts[2] == 0:
        raise InputError(
            f"Cannot read the range {item.strip()!r}: write FIRST:LAST:STEP, with a step above 0."
        )
    first, last, step = parts
    steps = min(int(abs(last - first) / step), MOST_VALUES)
    return [first + index * step.copy_sign(last - first) for index in range(steps + 1)]


def _at_rate(law: Distribution, rate: float) -> dict[str, Any]:
    """The law of the same shape with that mean rate. The bursts of an `mmpp` keep their lengths."""
    speed = rate * law.mean_time
    powers = {"rate": 1, "rates": 1, "scale": -1, "low": -1, "high": -1, "value": -1, "samples": -1}
    data = law.model_dump(mode="json")
    for key in data.keys() & powers.keys():
        factor, old = (speed if powers[key] > 0 else 1 / speed), data[key]
        data[key] = [each * factor for each in old] if isinstance(old, list) else old * factor
    if "mu" in data:
        data["mu"] -= math.log(speed)
    return data
