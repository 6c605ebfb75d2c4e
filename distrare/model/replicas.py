"""A node with replicas, unfolded into that many nodes.

Methods, theorems and checks of the load see only the unfolded job. There the replicas of `pod` are the nodes
`pod[1]`, `pod[2]` and so on, side by side. A call still names `pod`, and `Lanes.replicas_of` finds them.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from distrare.model.distributions import Exponential
from distrare.model.event import Event
from distrare.model.identity import ByIdentity
from distrare.model.job import Job
from distrare.model.memo import once_per_question
from distrare.model.network import Network
from distrare.model.node import ClassKeys, Node, replica_name

Keys = TypeVar("Keys", Node, ClassKeys)
_ARRIVALS = ("arrival", "batch", "sources")


def replica_names(network: Network) -> dict[str, tuple[str, ...]]:
    """By node: the nodes that stand for it in the unfolded network."""
    return {
        node.name: tuple(replica_name(node.name, n) for n in range(node.replicas))
        if node.replicas > 1
        else (node.name,)
        for node in network.nodes
    }


def _spread(shares: Mapping[str, float], names: Mapping[str, tuple[str, ...]]) -> dict[str, float]:
    return {each: share / len(names[name]) for name, share in shares.items() for each in names[name]}


def _dealt(customers: int, index: int, replicas: int) -> int:
    return customers // replicas + (index < customers % replicas)


def _is_poisson(node: Node) -> bool:
    views = [node, *map(node.for_class, node.by_class)]
    return all(
        not view.arrival or (isinstance(view.arrival, Exponential) and not view.batch) for view in views
    )


def _share_of(keys: Keys, node: Node, index: int, names: Mapping[str, tuple[str, ...]]) -> Keys:
    """A node's keys, or those of one of its classes, as one replica has them."""
    changes: dict[str, Any] = {}
    if keys.routing:
        routing = _spread(keys.routing, names)
        changes["routing"] = dict.fromkeys(routing, 1 / len(routing)) if node.dispatch else routing
    if keys.population:
        changes["population"] = _dealt(keys.population, index, node.replicas)
    if node.replicas > 1 and not _is_poisson(node):
        changes |= {key: type(keys).model_fields[key].default for key in _ARRIVALS}
    elif node.replicas > 1 and keys.arrival:
        changes["arrival"] = Exponential(rate=1 / keys.arrival.mean_time / node.replicas)
    return keys.model_copy(update=changes)


def _entrance(node: Node, names: tuple[str, ...]) -> Node:
    """A node without a service, which deals out arrivals that cannot be split into independent streams."""
    by_class = {
        name: ClassKeys.model_construct(**{key: getattr(keys, key) for key in (*_ARRIVALS, "without")})
        for name, keys in node.by_class.items()
    }
    own = {key: getattr(node, key) for key in _ARRIVALS}
    return Node(name=node.name, routing=dict.fromkeys(names, 1 / len(names))).model_copy(
        update=own | {"by_class": by_class}
    )


def _copies(node: Node, names: Mapping[str, tuple[str, ...]]) -> Iterator[Node]:
    if node.replicas > 1 and not _is_poisson(node):
        yield _entrance(node, names[node.name])
    when_full = _spread(node.spills, names) or node.when_full
    for index, name in enumerate(names[node.name]):
        by_class = {each: _share_of(keys, node, index, names) for each, keys in node.by_class.items()}
        changes = {"name": name, "replicas": 1, "by_class": by_class, "when_full": when_full}
        yield _share_of(node, node, index, names).model_copy(update=changes)


@functools.lru_cache(maxsize=8)
def _unfolded_network(key: ByIdentity[Network]) -> Network:
    network, names = key.value, replica_names(key.value)
    return network.model_copy(update={"nodes": tuple(c for n in network.nodes for c in _copies(n, names))})


def unfolded_network(network: Network) -> Network:
    """The network itself, if it has no replicas. Every name in it must be known."""
    return _unfolded_network(ByIdentity(network)) if "replicas" in network.features else network


@once_per_question
def _unfolded_event(job: Job) -> Event:
    event, names = job.event, replica_names(job.network)
    changes: dict[str, Any] = {}
    if event.nodes:
        whole = set(event.nodes) == set(names)
        changes["nodes"] = None if whole else tuple(each for name in event.nodes for each in names[name])
    if event.start:
        changes["start"] = {
            each: _dealt(customers, index, len(names[name]))
            for name, customers in event.start.items()
            for index, each in enumerate(names[name])
        }
    return event.model_copy(update=changes)


def unfolded(job: Job) -> Job:
    """The job itself, if it has no replicas. Every name in it must be known."""
    if "replicas" not in job.network.features:
        return job
    return job.model_copy(update={"network": unfolded_network(job.network), "event": _unfolded_event(job)})
