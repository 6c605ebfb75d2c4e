"""A Ciw network as one of ours. Ciw itself is not imported: its objects are read by their attributes."""

import math
from collections.abc import Sequence
from typing import Any

from distrare.errors import InputError
from distrare.input import build
from distrare.model.network import Network


def from_ciw(network: Any, *, names: Sequence[str] | None = None) -> Network:
    """The network made by `ciw.create_network`, with nodes named q1, q2, ... unless `names` are given.

    Whatever cannot be carried over exactly raises an `InputError` that names it.
    """
    if not (hasattr(network, "service_centres") and hasattr(network, "customer_classes")):
        raise InputError(f"from_ciw takes what ciw.create_network returns, not a {type(network).__name__}.")
    centres = network.service_centres
    names = [f"q{number + 1}" for number in range(len(centres))] if names is None else names
    if isinstance(names, str) or len(names) != len(centres):
        raise InputError(f"names must list one name for each of the {len(centres)} nodes.")
    if len(network.customer_classes) != 1:
        raise _refusal("the network", f"{len(network.customer_classes)} customer classes")
    if getattr(network, "system_capacity", math.inf) != math.inf:
        raise _refusal("the network", "a system_capacity")
    (customers,) = network.customer_classes.values()
    routes = _routes(customers.routing, names)
    nodes = []
    for index, (name, centre) in enumerate(zip(names, centres, strict=True)):
        place = f"node {index + 1}"
        if feature := _foreign_feature(centre, customers, index):
            raise _refusal(place, feature)
        arrival = customers.arrival_distributions[index]
        places = float(centre.queueing_capacity)
        if places < math.inf and any(name in route for route in routes):
            raise _refusal(
                place,
                "blocking: when it is full Ciw holds up a customer routed to it, whom distrare would lose",
            )
        nodes.append(
            build.node(
                name,
                arrival=None if arrival is None else _law(arrival, f"the arrivals at {place}"),
                service=_law(customers.service_distributions[index], f"the service at {place}"),
                servers=centre.number_of_servers,
                # Ciw counts the waiting places only.
                capacity=None if places == math.inf else int(places) + centre.number_of_servers,
                routing=routes[index],
            )
        )
    return build.network(*nodes)


def _refusal(place: str, feature: str) -> InputError:
    return InputError(f"Cannot carry over {place} from Ciw exactly, because of {feature}.")


def _kind(value: Any) -> str:
    """The name of Ciw's own class or function. A user's subclass may behave otherwise, so it matches none."""
    named = value if hasattr(value, "__name__") else type(value)
    own = str(named.__module__).partition(".")[0] == "ciw"
    return str(named.__name__) if own else f"custom {named.__name__}"


def _foreign_feature(centre: Any, customers: Any, index: int) -> str | None:
    servers, batches = centre.number_of_servers, customers.batching_distributions[index]
    has_arrivals = customers.arrival_distributions[index] is not None
    if servers == math.inf or servers == 0:
        return f"its {'infinitely many' if servers else 'zero'} servers"
    if not isinstance(servers, int):
        return f"its server schedule ({_kind(servers)})"
    if _kind(centre.service_discipline) != "FIFO":
        return f"its service discipline ({_kind(centre.service_discipline)})"
    features = {
        "batch arrivals": has_arrivals and not (_kind(batches) == "Deterministic" and batches.value == 1),
        "baulking": customers.baulking_functions[index] is not None,
        "reneging": customers.reneging_time_distributions[index] is not None,
        "processor sharing (ps_thresholds)": centre.ps_threshold != 1,
        "a server priority function": centre.server_priority_function is not None,
        "class changes": centre.class_change_time,
    }
    return next((feature for feature, present in features.items() if present), None)


def _routes(routing: Any, names: Sequence[str]) -> list[dict[str, float]]:
    if _kind(routing) not in ("TransitionMatrix", "NetworkRouting"):
        raise _refusal("the network", f"its {_kind(routing)} routing")
    if len(routing.routers) != len(names):
        raise InputError(f"The Ciw network has {len(names)} nodes, but routing for {len(routing.routers)}.")
    routes = []
    for number, router in enumerate(routing.routers, 1):
        kind = _kind(router)
        if kind == "Probabilistic":
            shares = list(zip(router.destinations, router.probs, strict=True))
        elif kind in ("Direct", "Leave"):
            shares = [(getattr(router, "to", -1), 1.0)]
        else:
            raise _refusal(f"node {number}", f"its {kind} routing")
        route: dict[str, float] = {}
        for destination, share in shares:
            if destination not in (-1, *range(1, len(names) + 1)):
                raise InputError(
                    f"Node {number} of the Ciw network routes to node {destination}, which it lacks."
                )
            if destination > 0 and share > 0:
                route[names[destination - 1]] = route.get(names[destination - 1], 0.0) + share
        routes.append(route)
    return routes


def _law(law: Any, place: str) -> dict[str, Any]:
    match _kind(law):
        case "Exponential":
            return {"dist": "exponential", "rate": law.rate}
        case "Erlang":
            return {"dist": "erlang", "phases": law.num_phases, "rate": law.rate}
        case "Gamma" | "Weibull" as kind:
            return {"dist": kind.lower(), "shape": law.shape, "scale": law.scale}
        case "HyperExponential":
            return {"dist": "hyperexponential", "probs": list(law.probs), "rates": list(law.rates)}
        case "Uniform" if law.lower == law.upper:
            return {"dist": "deterministic", "value": law.lower}
        case "Uniform":
            return {"dist": "uniform", "low": law.lower, "high": law.upper}
        case "Deterministic":
            return {"dist": "deterministic", "value": law.value}
        case "Lognormal":
            # Newer releases keep the normal's parameters apart from the law's own mean and sd.
            mu, sigma = (law._mean, law._sd) if hasattr(law, "_mean") else (law.mean, law.sd)
            return {"dist": "lognormal", "mu": mu, "sigma": sigma}
        case "Empirical":
            return {"dist": "empirical", "samples": [float(time) for time in law.observations]}
        case "HyperErlang" if len(law.rates) == 1:
            return {"dist": "erlang", "phases": law.phase_lengths[0], "rate": law.rates[0]}
        case "HyperErlang" if set(law.phase_lengths) == {1}:
            return {"dist": "hyperexponential", "probs": list(law.probs), "rates": list(law.rates)}
        case "MixtureDistribution" if {_kind(part) for part in law.dists} == {"Exponential"}:
            probs = [weight / sum(law.probs) for weight in law.probs]
            return {"dist": "hyperexponential", "probs": probs, "rates": [part.rate for part in law.dists]}
        case kind:
            raise _refusal(place, f"its {kind} distribution")
