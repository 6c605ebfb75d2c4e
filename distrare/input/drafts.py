"""What can still be checked of a job that has a mistake, so that one message names them all."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from distrare.errors import InputError
from distrare.input.mistakes import Mistakes
from distrare.input.node_checks import check_names, check_node
from distrare.input.schema import job_schema, part_schema
from distrare.input.text import match
from distrare.input.tidy import Place, node_place, tidy
from distrare.model.limits import MOST_NODES
from distrare.model.node import Node
from distrare.model.words import shown

_MOST_NAMES = 5000


def _under(table: Any, key: str) -> Any:
    keys = {str(given): given for given in table} if isinstance(table, Mapping) else {}
    return table[keys[found]] if (found := match(key, keys)) else None


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value] * (value is not None)


def _nodes(data: Any) -> list[Any]:
    return _listed(_under(data, "node") or _under(data, "nodes"))[:MOST_NODES]


def sound_parts(data: Any) -> dict[str, Any]:
    """The unit of time and the nodes, as far as they have the right shape."""
    parts: dict[str, Any] = {"node": []}
    if (unit := _under(data, "time_unit")) is not None:
        try:
            parts["time_unit"] = tidy(unit, job_schema()["properties"]["time_unit"], Place())
        except InputError:
            return parts
    for number, node in enumerate(_nodes(data), 1):
        with contextlib.suppress(InputError):
            parts["node"].append({"name": f"q{number}"} | tidy(node, part_schema("Node"), node_place(node)))
    return parts


def _references(data: Any, names: list[str]) -> Iterator[tuple[str, Any]]:
    """Each place that names nodes, with what it holds."""
    for name, node in zip(names, _nodes(data), strict=True):
        yield f"The routing of node {shown(name)}", _under(node, "routing")
        for number, call in enumerate(_listed(_under(node, "calls")), 1):
            yield (
                f"Call {number} of node {shown(name)}",
                _under(call, "to") if isinstance(call, Mapping) else call,
            )
    yield "event.nodes", _under(_under(data, "event"), "nodes")


def add_later_mistakes(mistakes: Mistakes, data: Any, nodes: list[Node]) -> None:
    """Those within the nodes that could be built, and the names that lead nowhere."""
    for node in nodes:
        with mistakes.noted():
            check_node(node)
    names = [str(_under(node, "name") or f"q{number}").strip() for number, node in enumerate(_nodes(data), 1)]
    known, left = dict.fromkeys(names), _MOST_NAMES
    for place, given in _references(data, names) if names else ():
        for name in (list(given) if isinstance(given, Mapping) else _listed(given))[: max(left, 0)]:
            left -= 1
            if isinstance(name, str) and name.strip() and not match(name.strip(), known):
                with mistakes.noted():
                    check_names([name.strip()], tuple(names), place)
