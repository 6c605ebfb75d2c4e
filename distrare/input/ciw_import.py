"""A Ciw network as one of ours. Ciw itself is not imported: its objects are read by their attributes."""

import logging
import math
import numbers
from collections.abc import Sequence
from typing import Any

from distrare.errors import InputError
from distrare.input import build
from distrare.input.ciw_laws import (
    Table,
    arrival_keys,
    fixed_time,
    kind_of,
    law_table,
    refusal,
    schedule_table,
)
from distrare.model.limits import MOST_POINTS
from distrare.model.network import Network

Route = dict[str, float] | list[str]
"""Probabilities, or the nodes of a dispatcher."""
_SHIFTS = (
    "At %s, Ciw begins each shift with a whole new crew, while the old one finishes its services. "
    "In distrare those who are still busy count among the new number, so queues are somewhat longer "
    "after each change."
)
_NO_TIME = (
    "its time of 0. distrare passes such customers on at once, so they need a node to go on to, and "
    "nothing may hold them up: a capacity here or at the next node, baulking, shifts, or other classes"
)


def from_ciw(network: Any, *, names: Sequence[str] | None = None, node_class: Any = None) -> Network:
    """The network made by `ciw.create_network`, with nodes named q1, q2, ... unless `names` are given.

    `node_class` is what `ciw.Simulation` would be given. Whatever cannot be carried over exactly raises an
    `InputError` that names it. The one exception is a schedule of servers, which gets a warning.
    """
    if not (hasattr(network, "service_centres") and hasattr(network, "customer_classes")):
        raise InputError(f"from_ciw takes what ciw.create_network returns, not a {type(network).__name__}.")
    size = len(network.service_centres)
    names = [f"q{number + 1}" for number in range(size)] if names is None else names
    if isinstance(names, str) or len(names) != size:
        raise InputError(f"names must list one name for each of the {size} nodes.")
    kinds = node_class if isinstance(node_class, list) else [node_class] * size
    if len(kinds) != size:
        raise InputError(f"node_class must be one class, or a list with one for each of the {size} nodes.")
    if size > 1 and getattr(network, "system_capacity", math.inf) != math.inf:
        raise refusal("the network", "a system_capacity")
    reader = _Reader(network, names)
    nodes = [
        reader.node(index, kind_of(kind) if kind else "Node")
        for index, kind in enumerate(kinds)
        if names[index] not in reader.exits
    ]
    classes = list(reader.classes) if len(reader.classes) > 1 else None
    return build.network(*(build.node(**keys) for keys in nodes), classes=classes)


class _Reader:
    def __init__(self, network: Any, names: Sequence[str]) -> None:
        self.network, self.names = network, names
        ranked = sorted(network.customer_classes.items(), key=lambda pair: pair[1].priority_class)
        self.classes = {str(name): customers for name, customers in ranked}
        self.ranks = len({customers.priority_class for customers in self.classes.values()})
        self.routes = {name: _routes(customers.routing, names) for name, customers in self.classes.items()}
        centres = zip(names, network.service_centres, strict=True)
        self.finite = {name for name, centre in centres if _places(centre) < math.inf}
        self.visits = self._visits()
        self.exits = {name for index, name in enumerate(names) if self._is_exit(index)}
        """Nodes that customers leave the network from as soon as they are routed there. We leave them out."""

    def _visits(self) -> set[tuple[str, int]]:
        """The classes, each with the nodes that it can come to."""
        due = [
            (name, index)
            for name, customers in self.classes.items()
            for index, gaps in enumerate(customers.arrival_distributions)
            if gaps is not None and fixed_time(gaps) != math.inf
        ]
        found = set(due)
        while due:
            name, index = due.pop()
            leaving = (name, *self._changes(name, index))
            onward = {(new, self.names.index(to)) for new in leaving for to in self.routes[new][index]}
            due += onward - found
            found |= onward
        return found

    def _is_instant(self, name: str, index: int) -> bool:
        return fixed_time(self.classes[name].service_distributions[index]) == 0

    def _takes_no_time(self, index: int) -> bool:
        """Whether every class that comes to the node has a service time of 0, and one has that at all."""
        instant = {name for name in self.classes if self._is_instant(name, index)}
        return bool(instant) and all(name in instant for name, at in self.visits if at == index)

    def _is_exit(self, index: int) -> bool:
        dealt = (route for routes in self.routes.values() for route in routes if isinstance(route, list))
        return (
            self._takes_no_time(index)
            and not self._holds_up(index)
            and not any(routes[index] for routes in self.routes.values())
            and not any(self.names[index] in route for route in dealt)
            and all(each.arrival_distributions[index] is None for each in self.classes.values())
        )

    def _holds_up(self, index: int) -> bool:
        """Whether Ciw may keep or turn away a customer who needs no service at that node."""
        onward = {to for routes in self.routes.values() for to in routes[index]}
        servers = self.network.service_centres[index].number_of_servers
        return (
            bool(self.finite & {self.names[index], *onward})
            or not (isinstance(servers, numbers.Real) and servers)
            or (servers != math.inf and not self._takes_no_time(index))
            or any(each.baulking_functions[index] for each in self.classes.values())
        )

    def node(self, index: int, kind: str) -> Table:
        """The arguments of `build.node`."""
        name, centre, place = self.names[index], self.network.service_centres[index], f"node {index + 1}"
        if feature := self._foreign_feature(index, kind):
            raise refusal(place, feature)
        places = min(_places(centre), getattr(self.network, "system_capacity", math.inf))
        keys: Table = {"name": name, "capacity": None if places == math.inf else int(places)}
        servers = centre.ps_threshold if kind == "PSNode" else centre.number_of_servers
        if kind_of(servers) == "Schedule":
            keys["servers"], servers = schedule_table(servers.shift_end_dates, servers.numbers_of_servers), 1
            logging.getLogger(__name__).warning(_SHIFTS, place)
        else:
            keys["servers"] = "unlimited" if servers == math.inf else min(servers, places)
        keys["admit"] = self._admit(index, places)
        if kind == "PSNode":
            keys["discipline"] = "sharing"
        elif kind_of(centre.service_discipline) == "LIFO" and servers < math.inf:
            keys["discipline"] = "lifo"
        elif self.ranks > 1 and servers < math.inf:
            keys["discipline"] = "preemptive" if centre.priority_preempt else "priority"
        if name in self.finite and any(name in route for routes in self.routes.values() for route in routes):
            keys["when_full"] = "block"
        by_class = {
            each: self._keys(each, index, kind == "PSNode" or servers == math.inf) for each in self.classes
        }
        if self._takes_no_time(index):
            keys = {"name": name}
            by_class = {each: _without(own, "service", "patience") for each, own in by_class.items()}
        dealt = {isinstance(own["routing"], list) for own in by_class.values() if own["routing"]}
        if len(dealt) > 1:
            raise refusal(place, "classes of which only some are balanced")
        keys["dispatch"] = "shortest" if True in dealt else None
        return keys | ({"by_class": by_class} if len(by_class) > 1 else next(iter(by_class.values())))

    def _keys(self, name: str, index: int, seats_all: bool) -> Table:
        customers = self.classes[name]
        place = f"node {index + 1}" + f" for class {name}" * (len(self.classes) > 1)
        route = self.routes[name][index]
        keys: Table = {"routing": _without(route, *self.exits) if isinstance(route, dict) else route}
        if self._is_instant(name, index):
            if (name, index) in self.visits and (self._holds_up(index) or not keys["routing"]):
                raise refusal(f"the service at {place}", _NO_TIME)
        elif (service := customers.service_distributions[index]) is not None:
            keys["service"] = law_table(service, f"the service at {place}")
        if (gaps := customers.arrival_distributions[index]) is not None:
            keys |= arrival_keys(gaps, customers.batching_distributions[index], f"the arrivals at {place}")
        patience = customers.reneging_time_distributions[index]
        if patience is not None and fixed_time(patience) != math.inf and not seats_all:
            keys["patience"] = law_table(patience, f"the reneging at {place}")
        return keys | self._becomes(name, index, place)

    def _changes(self, name: str, index: int) -> dict[str, float]:
        changes = self.network.service_centres[index].class_change_matrix or {}
        row: dict[Any, float] = next((row for own, row in changes.items() if str(own) == name), {})
        return {str(new): chance for new, chance in row.items() if chance and str(new) != name}

    def _becomes(self, name: str, index: int, place: str) -> Table:
        becomes = self._changes(name, index)
        if any(self.routes[new][index] != self.routes[name][index] for new in becomes):
            raise refusal(
                place,
                "class changes between classes with different routes: Ciw takes the route of the new class, "
                "and distrare that of the old",
            )
        return {"becomes": becomes} if becomes else {}

    def _admit(self, index: int, places: float) -> dict[int, float] | None:
        """From the baulking function, which must go by the count alone."""
        coming = [each for each in self.classes.values() if each.arrival_distributions[index] is not None]
        functions, place = {each.baulking_functions[index] for each in coming}, f"node {index + 1}"
        if not any(functions):
            return None
        if any(self.names[index] in route for routes in self.routes.values() for route in routes):
            raise refusal(
                place, "baulking where customers are also routed: in Ciw only those from outside baulk"
            )
        if len(functions) > 1:
            raise refusal(place, "baulking that differs by class")
        (baulks,), table = functions, {}
        for count in range(int(min(places, MOST_POINTS))):
            try:
                table[count] = 1 - min(
                    max(float(baulks(count, Q=None, next_ind=None, next_node=None)), 0.0), 1.0
                )
            except (AttributeError, TypeError):
                raise refusal(place, "baulking by more than the number present") from None
            if not table[count] or count + 1 == places:
                return table
        raise refusal(place, f"baulking that lets over {MOST_POINTS:,} in, so that no table can hold it")

    def _foreign_feature(self, index: int, kind: str) -> str | None:
        name, centre, classes = self.names[index], self.network.service_centres[index], self.classes.values()
        servers, onward = (
            centre.number_of_servers,
            {to for routes in self.routes.values() for to in routes[index]},
        )
        if kind not in ("Node", "PSNode"):
            return f"its node class ({kind})"
        if not isinstance(servers, numbers.Real):
            if kind_of(servers) != "Schedule" or kind != "Node" or servers.preemption or servers.offset:
                return "a server schedule with slots, an offset, pre-emption or processor sharing"
            if (
                centre.queueing_capacity < math.inf
                or getattr(self.network, "system_capacity", math.inf) < math.inf
            ):
                return "a server schedule with a capacity, which in Ciw does not count those in service"
        queues = kind == "Node" and servers != math.inf
        if queues and kind_of(centre.service_discipline) not in ("FIFO", "LIFO"):
            return f"its service discipline ({kind_of(centre.service_discipline)})"
        preempts = queues and self.ranks > 1 and centre.priority_preempt
        reneges = any(each.reneging_time_distributions[index] is not None for each in classes)
        features = {
            "its zero servers": servers == 0,
            "LIFO within each priority": queues
            and self.ranks > 1
            and kind_of(centre.service_discipline) == "LIFO",
            "class changes while waiting": centre.class_change_time,
            "ps_thresholds without node_class=ciw.PSNode": kind == "Node" and centre.ps_threshold != 1,
            "a queue in front of its processor sharing": kind == "PSNode" and servers < _places(centre),
            "several classes that share one priority": queues and 1 < self.ranks < len(classes),
            f"pre-emption by {preempts!r}, where only 'resume' has a counterpart": preempts
            and preempts != "resume",
            "reneging with pre-emption, since Ciw lets the interrupted renege": preempts and reneges,
            "blocking with pre-emption or processor sharing, where Ciw has other rules": (
                preempts or kind == "PSNode"
            )
            and onward & self.finite,
            "blocking by itself: Ciw holds up a customer who returns to this node while it is full": name
            in onward & self.finite,
        }
        return next((feature for feature, present in features.items() if present), None)


def _without(table: Table, *keys: str) -> Table:
    return {key: value for key, value in table.items() if key not in keys}


def _places(centre: Any) -> float:
    """Ciw counts the waiting places only."""
    servers: Any = centre.number_of_servers
    return float(centre.queueing_capacity + servers) if isinstance(servers, numbers.Real) else math.inf


def _routes(routing: Any, names: Sequence[str]) -> list[Route]:
    if kind_of(routing) not in ("TransitionMatrix", "NetworkRouting"):
        raise refusal("the network", f"its {kind_of(routing)} routing")
    if len(routing.routers) != len(names):
        raise InputError(f"The Ciw network has {len(names)} nodes, but routing for {len(routing.routers)}.")
    return [_route(router, number, names) for number, router in enumerate(routing.routers, 1)]


def _route(router: Any, number: int, names: Sequence[str]) -> Route:
    match kind := kind_of(router):
        case "Probabilistic":
            shares = list(zip(router.destinations, router.probs, strict=True))
        case "Direct" | "Leave":
            shares = [(getattr(router, "to", -1), 1.0)]
        case "Cycle" if len(set(router.cycle)) == 1:
            shares = [(router.cycle[0], 1.0)]
        case "LoadBalancing" if router.tie_break == "random" and not {number, -1} & set(router.destinations):
            shares = [(destination, 1.0) for destination in router.destinations]
        case "LoadBalancing":
            raise refusal(
                f"node {number}", "LoadBalancing that breaks ties in order, or lists itself or the exit"
            )
        case "JoinShortestQueue":
            raise refusal(
                f"node {number}", f"{kind}, which counts only those who wait; LoadBalancing carries over"
            )
        case _:
            raise refusal(f"node {number}", f"its {kind} routing")
    route: dict[str, float] = {}
    for destination, share in shares:
        if destination not in (-1, *range(1, len(names) + 1)):
            raise InputError(
                f"Node {number} of the Ciw network routes to node {destination}, which it lacks."
            )
        if destination > 0 and share > 0:
            route[names[destination - 1]] = route.get(names[destination - 1], 0.0) + share
    return [names[destination - 1] for destination, _ in shares] if kind == "LoadBalancing" else route
