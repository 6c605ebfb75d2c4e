"""What must hold between the nodes of a network that is not plain, and between it and its event."""

from collections.abc import Iterator

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.errors import InputError
from distrare.input.call_checks import check_unfolded
from distrare.input.node_checks import check_names, named
from distrare.model.calendar import is_scheduled
from distrare.model.job import Job
from distrare.model.lanes import reached, remainders
from distrare.model.limits import MOST_LANES
from distrare.model.meters import CYCLES
from distrare.model.network import UNLIMITED, Network
from distrare.model.words import shown
from distrare.theory import lane_traffic
from distrare.theory.traffic import most_loads


def _at(network: Network, chosen: Bools) -> str:
    """The first class among those lanes, and its nodes."""
    lanes = network.lanes
    first = lanes.class_of[np.argmax(chosen)]
    nodes = named(network.names, lanes.by_node(chosen & (lanes.class_of == first)) > 0)
    return f"{nodes} (class {shown(network.classes[first])})" if network.classes else nodes


def check_network(network: Network) -> None:
    lanes = network.lanes
    if not (lanes.arrival_rates.any() or lanes.populations.any()):
        raise InputError("No node has arrivals from outside; give one an arrival_rate, or a population.")
    passes = lanes.means == 0
    if (unserved := passes & (lanes.visited & ~lanes.routing.any(axis=1) | (lanes.populations > 0))).any():
        raise InputError(
            f"Customers come to {_at(network, unserved)}, which has no service for them; add one."
        )
    for lane in np.flatnonzero(lanes.where(lambda node: node.seeks_shortest) & lanes.visited):
        if (empty := passes & (lanes.routing[lane] > 0)).any():
            raise InputError(
                f"The dispatch of node {shown(lanes.nodes[lane].name)} lists {_at(network, empty)}, "
                "which has no service and so no queue; list the nodes behind it."
            )
    _check_instant_loops(network)
    check_unfolded(network)
    _check_closed(network)
    leaves = remainders(lanes.routing) > 0
    if (trapped := lanes.visited & ~lanes.closed & ~reached(lanes.routing.T > 0, leaves)).any():
        raise InputError(
            f"Nobody can leave the network from {_at(network, trapped)}; "
            "make the routing there sum to less than 1, since the remainder leaves."
        )


def check_references(network: Network) -> None:
    names, classes = network.names, network.classes
    if len(set(classes)) < len(classes):
        raise InputError("classes lists a name twice; give each class a name of its own.")
    if len(names) * len(classes) > MOST_LANES:
        raise InputError(f"Nodes times classes may be at most {MOST_LANES:,}; merge some of either.")
    replicas = {node.name: node.replicas for node in network.nodes}
    for node in network.nodes:
        place = f"node {shown(node.name)}"
        check_names(node.by_class, classes, f"The by_class of {place}", "class")
        check_names(node.spills, names, f"The when_full of {place}")
        for name, keys in node.by_class.items():
            check_names(keys.routing or (), names, f"The routing of class {shown(name)} at {place}")
            check_names(
                keys.becomes or (), classes, f"The becomes of class {shown(name)} at {place}", "class"
            )
        for routing in filter(None, (node.routing, *(keys.routing for keys in node.by_class.values()))):
            if (node.choices or 0) > (listed := sum(replicas[name] for name in routing)):
                raise InputError(
                    f"The choices of {place} are {node.choices}, but the routing lists {listed}; lower them."
                )
        if (node.ranks_classes or node.pushes_out) and not classes:
            rule = (
                f"the discipline {shown(node.discipline)}" if node.ranks_classes else 'when_full = "push-out"'
            )
            raise InputError(
                f"{place} has {rule}, but the job has no classes; "
                'list them at its top, as in classes = ["urgent", "bulk"].'
            )


def _check_instant_loops(network: Network) -> None:
    """A ring of full nodes loses the customer. Any other loop that takes no time may have no end."""
    lanes = network.lanes
    passes = lanes.means == 0
    instant = np.where(passes[:, None], lanes.routing, lanes.spills) > 0
    for lane in np.flatnonzero((passes | (instant.sum(axis=1) > 1)) & lanes.visited):
        if (after := reached(instant, instant[lane]))[lane]:
            loop = after & reached(instant.T, instant[:, lane])
            raise InputError(
                f"By routing and when_full, a customer can go round {_at(network, loop)} in no time; "
                'put a back-off in the loop, such as a node with servers = "unlimited" and a short service.'
            )


def _check_closed(network: Network) -> None:
    lanes = network.lanes
    leaks = {
        "a routing that sums to less than 1": remainders(lanes.routing) > 0,
        "a patience": lanes.where(lambda node: node.patience),
        'a capacity that loses; set when_full = "block"': lanes.losing,
        "arrivals that lead there": reached(lanes.moves, lanes.arrival_rates > 0),
    }
    for words, leaking in leaks.items():
        if (found := leaking & lanes.closed).any():
            homes = (lanes.populations > 0) & reached(lanes.moves.T, found)
            raise InputError(
                f"The population of {_at(network, homes)} is fixed, but {_at(network, found)} has {words}."
            )
    for home in np.flatnonzero(lanes.populations):
        start = np.arange(len(lanes)) == home
        after = reached(lanes.moves, start)
        # It may leave its home for good, but not for one of two places.
        if not np.logical_and.reduce(
            [reached(lanes.moves, np.arange(len(lanes)) == n) for n in np.flatnonzero(after)]
        ).any():
            raise InputError(
                f"The population of {_at(network, start)} is split for good by its routing; "
                "give each part its own."
            )
    _check_room(network, lanes.by_node(lanes.populations), "population")


def _check_room(network: Network, customers: Floats, key: str) -> None:
    if (over := customers > network.capacities).any():
        raise InputError(f"The {key} at {named(network.names, over)} is over the capacity there; lower it.")


def check_event(job: Job) -> None:
    network, lanes, question = job.network, job.network.lanes, job.question
    watched, start = job.watched_lanes, job.start_lanes
    place = _at(network, watched)
    if (homeless := (start > 0) & (lanes.means == 0)).any():
        raise InputError(f"event.start puts customers at {_at(network, homeless)}, which has no service.")
    _check_room(network, lanes.by_node(start), "event.start")
    for home in np.flatnonzero(lanes.populations):
        part = reached(lanes.moves | lanes.moves.T, np.arange(len(lanes)) == home) & lanes.closed
        if (given := start[part].sum()) != (population := lanes.populations[part].sum()):
            raise InputError(
                f"event.start places {given} customers of a population of {population}; place them all, "
                "or none."
            )
    if question.ends_when_empty and job.event.until == "empty" and lanes.populations.any():
        raise InputError(
            "A network with a population never empties, "
            'so an overflow needs until = "nodes-empty" and a start; '
            'or ask for kind = "tail" or "mean-time".'
        )
    if question.follows_customers or not question.keys:
        entered = (lanes.arrival_rates > 0) | lanes.links[lanes.visited & ~watched & (lanes.means > 0)].any(
            axis=0
        )
        instant = np.where((lanes.means == 0)[:, None], lanes.routing, lanes.spills) > 0
        if not (reached(instant, entered) & watched).any():
            raise InputError(
                f"Nobody comes to {place} from elsewhere, so there is no fraction of customers; "
                "name other nodes in event.nodes."
            )
    if question.counts_losses and not (lanes.losing & watched & lanes.visited).any():
        raise InputError(f"Nobody can be lost at {place}, by its when_full; watch the nodes that do lose.")


def check_lasting(job: Job) -> None:
    """For a question without a horizon."""
    network, lanes = job.network, job.network.lanes
    if words := _deadlock_words(network):
        raise InputError(
            f"{words} Sooner or later they will, so there is no long run; "
            'let one of them lose or overflow, or ask for kind = "within".'
        )
    for nodes, load in lane_traffic.overloads(lanes):
        raise InputError(
            f"The load at {named(network.names, nodes)} is at least {load:.4g}"
            f"{' over the period as a whole' * is_scheduled(job)}, so the network is unstable; "
            "serve faster, add servers, or let a capacity or a patience shed customers."
        )
    fixed = lane_traffic.in_step(lanes)
    if fixed.any() and job.question.cost != CYCLES:
        raise InputError(
            f"The sources of {_at(network, fixed)} have arrivals at fixed times, "
            "so they keep their phases "
            "for ever and no run reaches the long-run value; add jitter by a uniform law, "
            'or ask for "within".'
        )


def _deadlock_words(network: Network) -> str | None:
    ring = lane_traffic.deadlock(network.lanes)
    if ring is None:
        return None
    return (
        f"Blocking can deadlock {named(network.names, ring)}, each full of customers who wait for the next."
    )


def doubts(job: Job) -> list[str]:
    network, lanes = job.network, job.network.lanes
    found = [f"{words} They then stay as they are." for words in [_deadlock_words(network)] if words]
    unsure = lane_traffic.boundless(lanes) & (most_loads(network) >= 1)
    if (
        unsure.any()
        and not job.question.ends_on_time
        and not any(node.seeks_shortest for node in network.nodes)
    ):
        found.append(
            f"The load at {named(network.names, unsure)} seems to be 1 or more; a run that drifts says so."
        )
    return found


def inherited_keys(network: Network) -> list[str]:
    """Sentences on the arrivals and populations that hold for several classes, perhaps by mistake."""
    found = []
    for node in network.nodes:
        for key in ("arrival", "population"):
            own = {n for n, k in node.by_class.items() if getattr(k, key) is not None or key in k.without}
            if getattr(node, key) and (heirs := len(network.classes) - len(own)) > 1:
                found.append(
                    f"The {key} of node {shown(node.name)} holds for each of {heirs} classes, not for all "
                    "together; give each class its own under by_class."
                )
    return found


def idle_rules(network: Network) -> Iterator[str]:
    """Sentences on the rules of a queue that never come into play."""
    lanes = network.lanes
    for node, classes in zip(network.nodes, lanes.by_node(lanes.visited), strict=True):
        place, roomless = f"Node {shown(node.name)}", node.servers >= (node.capacity or UNLIMITED)
        roomless &= not node.server_schedule
        no_room = f"{place} has no waiting room, since its capacity counts those in service"
        fix = f"Give it a capacity over {node.servers}"
        if node.speed and node.speed[0][0] >= node.servers:
            yield (
                f"{place} has {node.servers} server{'s' * (node.servers > 1)}, and its speed goes "
                "by the busy "
                "ones, so that never changes."
            )
        if node.discipline == "preemptive" and roomless and not node.pushes_out:
            yield (
                f"{no_room}. So nobody is ever pre-empted there: a customer who finds every server busy "
                f"finds the node full, whatever its class. {fix} to let an interrupted customer wait."
            )
        elif node.discipline == "priority" and roomless and not node.uptime:
            yield f"{no_room}. So its priorities change nothing. {fix} to let customers wait."
        elif node.ranks_classes and classes == 1:
            yield f"{place} serves by priority, but only one class comes there, so that changes nothing."
        if roomless and not node.uptime and any(key.endswith("patience") for key in node.laws):
            yield f"{no_room}. So nobody ever gives up there. {fix} to let customers wait."
