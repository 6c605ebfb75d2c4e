"""The features of a job, and the sets of them that methods and theorems are right for.

A feature is a kind of question, a kind of law, or an optional key that is in use. So a new key is a new
feature without more ado, and everything refuses it until it is listed. The sets here are closed: a new
feature is added to the lists of those who handle it, never to one of these. So it is opted in for each
method and each theorem separately.
"""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from pydantic import BaseModel

Features = frozenset[str]

Discipline = Literal["fifo", "lifo", "sharing", "priority", "preemptive"]
Dispatch = Literal["shortest", "round-robin"]
"""The rules between which those two keys choose. Each but the default is a feature."""

CYCLES = frozenset({"overflow", "mean-time"})
EVENTS = CYCLES | {"tail", "loss", "nodes", "start", "until"}
TIMED = frozenset({"delay", "within", "part"})
JACKSON = frozenset({"exponential", "servers", "routing"})
MARKOVIAN = JACKSON | {"capacity", "phases", "bursts"}
FIRST_COME = MARKOVIAN | {"general", "offset"}
"""Open networks of one class, served in order of arrival, in which a full node loses."""
FULL_NODES = frozenset({"block", "spill"})
IMPATIENCE = frozenset({"patience", "abandonment"})
BULK_ARRIVALS = frozenset({"batch", "sources"})
FAILURES = frozenset({"uptime", "downtime"})
DISPATCH = frozenset({"passing", "shortest", "choices"})
CLASSES = frozenset({"classes", "by_class", "priority", "preemptive"})
POOLS = frozenset({"unlimited", "sharing", "population"})
LOAD = frozenset({"speed", "admit", "push-out", "becomes"})
SCHEDULES = frozenset({"arrival_schedule", "server_schedule", "window"})
CALLS = frozenset({"calls", "holds_server", "call.prob", "call.fan_out", "call.wait_for", "call.cancel"})
CALL_DISPATCH = frozenset({"call.shortest", "call.round-robin", "call.choices"})
RETRIES = frozenset(
    f"call.{key}"
    for key in "timeout attempts backoff backoff_multiplier max_backoff hedge throttle budget".split()  # noqa: SIM905
)

WORDS = {
    "overflow": "the question overflow",
    "tail": "the question tail",
    "loss": "the question loss",
    "mean-time": "the question mean-time",
    "delay": "the question delay",
    "within": "the question within",
    "abandonment": "the question abandonment",
    "failure": "the question failure",
    "part": "the wait alone",
    "nodes": "watching only a part of the network",
    "start": "a given start",
    "until": "a cycle that ends before the network is empty",
    "steady": "a start from the long run",
    "window": "a window of each period",
    "exponential": "exponential times",
    "phases": "Erlang, hyperexponential or phase-type times",
    "bursts": "MMPP arrivals",
    "general": "general times",
    "offset": "an offset",
    "servers": "several servers",
    "routing": "routing",
    "capacity": "finite capacities",
    "unlimited": "unlimited servers",
    "block": "blocking",
    "spill": "overflow to other nodes",
    "patience": "patience",
    "batch": "batches",
    "sources": "many sources",
    "uptime": "failures",
    "downtime": "repairs",
    "shortest": "dispatch to the shortest queue",
    "round-robin": "dispatch in turn",
    "choices": "dispatch among a few choices",
    "passing": "nodes without a service of their own",
    "lifo": "serving the newest first",
    "sharing": "processor sharing",
    "priority": "priorities",
    "preemptive": "pre-emption",
    "classes": "classes",
    "by_class": "keys by class",
    "population": "closed networks",
    "speed": "speeds that follow the load",
    "admit": "admission by the load",
    "push-out": "pushing out",
    "becomes": "changes of class",
    "arrival_schedule": "schedules of arrivals",
    "server_schedule": "schedules of servers",
    "calls": "calls",
    "holds_server": "callers that free their server",
    "call.prob": "calls that are not always made",
    "call.fan_out": "fan-out",
    "call.wait_for": "quorums",
    "call.cancel": "cancelling",
    "call.shortest": "calls to the emptiest replica",
    "call.round-robin": "calls to the replicas in turn",
    "call.choices": "calls to the best of a few replicas",
    "call.timeout": "timeouts",
    "call.attempts": "retries",
    "call.backoff": "back-off",
    "call.backoff_multiplier": "a back-off that grows",
    "call.max_backoff": "a longest back-off",
    "call.hedge": "hedging",
    "call.throttle": "a throttle on retries",
    "call.budget": "a budget of retries",
}
CLAUSES = {
    "lifo": "serves the newest first",
    "sharing": "shares its servers",
    "priority": "serves by priority",
    "preemptive": "pre-empts by priority",
    "shortest": "sends to the shortest",
    "round-robin": "sends to each in turn",
}
"""What `validate` and the report say of a node with that discipline or dispatch."""


@functools.cache
def defaults_of(kind: type["BaseModel"]) -> dict[str, Any]:
    """Of its optional keys."""
    fields = kind.model_fields.items()
    return {
        key: each.get_default(call_default_factory=True) for key, each in fields if not each.is_required()
    }


def keys_in_use(part: "BaseModel", besides: Iterable[str] = ()) -> Features:
    """The optional keys that are not at their defaults."""
    defaults = defaults_of(type(part))
    given = part.model_fields_set.difference(besides) & defaults.keys()
    return frozenset(key for key in given if getattr(part, key) != defaults[key])


def in_words(features: Features) -> str:
    return " or ".join(WORDS.get(feature, feature) for feature in sorted(features))
