"""The nodes that stand for a node with replicas. `replicas.py` does the same for a whole job."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from distrare.arrays import Array, Floats
from distrare.model.distributions import Exponential
from distrare.model.node import ClassKeys, Node, replica_name

Keys = TypeVar("Keys", Node, ClassKeys)
_ARRIVALS = ("arrival", "arrival_schedule", "batch", "sources")


def names_of(node: Node) -> tuple[str, ...]:
    """Those of its replicas."""
    return (
        tuple(replica_name(node.name, n) for n in range(node.replicas)) if node.replicas > 1 else (node.name,)
    )


def copies_of(node: Node) -> int:
    """How many nodes it unfolds into: its replicas, and perhaps an entrance before them."""
    return node.replicas + (node.replicas > 1 and not _is_poisson(node))


def unfolded_nodes(nodes: tuple[Node, ...]) -> tuple[Node, ...]:
    """Every name in them must be known."""
    names = {node.name: names_of(node) for node in nodes}
    return tuple(copy for node in nodes for copy in _copies(node, names))


def summed(nodes: tuple[Node, ...], values: Array) -> Floats:
    """From rows by unfolded node to rows by node, each the sum over its replicas."""
    ends = np.cumsum([copies_of(node) for node in nodes])
    rows = [values[end - node.replicas : end].sum(axis=0) for node, end in zip(nodes, ends, strict=True)]
    return np.array(rows, dtype=np.float64)


def averaged(nodes: tuple[Node, ...], values: Array) -> Floats:
    """From values by unfolded node to values by node, each the mean over its replicas."""
    return np.asarray(summed(nodes, values) / [node.replicas for node in nodes])


def _spread(shares: Mapping[str, float], names: Mapping[str, tuple[str, ...]]) -> dict[str, float]:
    return {each: share / len(names[name]) for name, share in shares.items() for each in names[name]}


def dealt(customers: int, index: int, replicas: int) -> int:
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
        changes["population"] = dealt(keys.population, index, node.replicas)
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
