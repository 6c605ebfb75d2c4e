"""What must hold between the keys of a call, and between calls, replicas and the rest of a network."""

import re
from collections.abc import Iterator

import numpy as np

from distrare.arrays import Bools
from distrare.errors import InputError
from distrare.input.node_checks import named
from distrare.model import limits
from distrare.model.call import Call
from distrare.model.lanes import reached
from distrare.model.network import UNLIMITED, Network
from distrare.model.node import replica_name
from distrare.model.unfolding import copies_of
from distrare.model.words import shown
from distrare.theory import call_traffic


def check_written(network: Network) -> None:
    """All that can be seen before the replicas are unfolded. Every name that a node gives must be known."""
    _check_replicas(network)
    if "calls" not in network.features:
        return
    replicas = {node.name: node.replicas for node in network.nodes}
    for node in network.nodes:
        for number, call in enumerate(node.calls, 1):
            _check_legs(call, replicas, f"Call {number} of node {shown(node.name)}")
    _check_rings(network)
    _check_extent(network)


def _check_replicas(network: Network) -> None:
    nodes, classes = sum(map(copies_of, network.nodes)), len(network.classes)
    if nodes > limits.MOST_NODES:
        raise InputError(
            f"With its replicas the network has {nodes:,} nodes, over the limit of {limits.MOST_NODES:,}; "
            "use fewer replicas, and lower the arrival rates in proportion."
        )
    if nodes * classes > limits.MOST_LANES:
        raise InputError(
            f"Nodes times classes may be at most {limits.MOST_LANES:,}, and each replica counts as a node; "
            "use fewer of either."
        )
    taken = {name for node in network.nodes for call in node.calls for name in call.to}
    for node in (node for node in network.nodes if node.replicas > 1):
        taken.add(node.name)
        if len(replica_name(node.name, node.replicas - 1)) > limits.MOST_NAME_LENGTH:
            raise InputError(
                f"The name of node {shown(node.name)} leaves no room to number its replicas; shorten it."
            )
    for name in network.names:
        if (like := re.fullmatch(r"(.*)\[\d+\]", name)) and like[1] in taken:
            raise InputError(
                f"Node {shown(name)} is named like a replica of node {shown(like[1])}; rename it."
            )


def _check_legs(call: Call, replicas: dict[str, int], place: str) -> None:
    legs = sum(call.legs_to(replicas[name]) for name in call.to)
    if legs > limits.MOST_LEGS:
        raise InputError(
            f"{place} has {legs:,} legs, over the limit of {limits.MOST_LEGS:,}; lower its fan_out."
        )
    if (call.wait_for or 0) > legs:
        raise InputError(
            f"{place} has wait_for = {call.wait_for}, but only {legs} leg{'s' * (legs > 1)}; "
            "lower it, or add legs by fan_out or by a list of nodes in to."
        )
    fewest = min(call.to, key=replicas.__getitem__)
    if (call.choices or 0) > (count := replicas[fewest]):
        raise InputError(
            f"{place} has choices = {call.choices}, but node {shown(fewest)} has only {count} "
            f"replica{'s' * (count > 1)}; lower the choices, or add replicas."
        )


def _check_rings(network: Network) -> None:
    """By nodes and not by lanes, since the classes at a node share its servers."""
    lanes, size = network.lanes, len(network.nodes)
    links = lanes.moves.reshape(size, lanes.classes, size, lanes.classes).sum(axis=(1, 3)) > 0
    numbers = {name: number for number, name in enumerate(network.names)}
    called = [[numbers[name] for call in node.calls for name in call.to] for node in network.nodes]
    for caller, targets in enumerate(called):
        links[caller, targets] = True
    groups = call_traffic.groups_of(links)
    for caller, targets in enumerate(called):
        if inside := [target for target in targets if groups[target] == groups[caller]]:
            raise InputError(_ring_words(network, caller, inside[0], groups == groups[caller]))


def _ring_words(network: Network, caller: int, target: int, ring: Bools) -> str:
    names = network.names
    pools = [
        node.name
        for node, inside in zip(network.nodes, ring, strict=True)
        if inside and node.calls and node.holds_server and node.servers < UNLIMITED
    ]
    way = "itself" if target == caller else f"{shown(names[target])}, which leads back to it"
    others = ring & ~np.isin(np.arange(len(names)), (caller, target))
    way += f" by way of {named(names, others)}" if others.any() and target != caller else ""
    danger = f", and the pool of {shown(pools[0])} can deadlock on its own calls" if pools else ""
    return (
        f"Node {shown(names[caller])} calls {way}, so the calls form a ring{danger}; "
        "an answer comes back by itself, so remove the call or the routing that leads back."
    )


def _check_extent(network: Network) -> None:
    lanes = network.lanes
    depths = call_traffic.depths(lanes)
    if depths.max() > limits.MOST_DEPTH:
        raise InputError(
            f"From node {shown(lanes.nodes[depths.argmax()].name)} the calls within calls go "
            f"{depths.max():.0f} "
            f"deep, over the limit of {limits.MOST_DEPTH}; merge some of the nodes."
        )
    if (most := call_traffic.most_attempts(lanes)) > limits.MOST_ATTEMPTS_IN_ALL:
        raise InputError(
            f"One request can make {most:.3g} attempts, "
            f"over the limit of {limits.MOST_ATTEMPTS_IN_ALL:,}, since "
            "attempts and legs multiply at each depth; lower the attempts or the fan_out of some calls."
        )


def check_unfolded(network: Network) -> None:
    lanes = network.lanes
    if not lanes.sites:
        return
    fails = call_traffic.failing(lanes).calls
    into_closed = reached(lanes.moves.T, lanes.closed)
    for site, can_fail in zip(lanes.sites, fails, strict=True):
        place = f"Call {site.place + 1} of node {shown(lanes.nodes[site.lane].name)}"
        if lanes.visited[site.lane] and any(into_closed[each].any() for each in site.targets):
            raise InputError(
                f"{place} leads to the nodes of a population, which nobody leaves, so no answer would come; "
                "call other nodes, or give the population a class of its own."
            )
        if lanes.closed[site.lane] and can_fail:
            raise InputError(
                f"{place} can fail, which would take its caller out of a fixed population; "
                "remove the timeout, "
                "capacity or patience by which it can, or use an arrival_rate in place of the population."
            )
    instant = ((lanes.routing > 0) & (lanes.means == 0)[:, None]) | (lanes.spills > 0)
    blocking = reached(instant.T, lanes.where(lambda node: node.when_full == "block"))
    for lane in np.flatnonzero(lanes.where(lambda node: not node.holds_server) & lanes.visited):
        if blocking[lanes.routing[lane] > 0].any():
            raise InputError(
                f"Node {shown(lanes.nodes[lane].name)} has holds_server = false, "
                "but its routing leads to a node "
                "that blocks, and a blocked customer needs a server to wait on; remove one of the two."
            )
    if (racing := lanes.closed & ~reached(lanes.moves.T, lanes.stays > 0)).any():
        raise InputError(
            f"The population goes round {named(network.names, lanes.by_node(racing) > 0)} in no time; "
            "give it a service there, or a call with a prob above 0."
        )


def idle_keys(network: Network) -> Iterator[str]:
    """Sentences on the keys of calls that never come into play."""
    if "calls" not in network.features:
        return
    lanes, used = network.lanes, dict[tuple[int, int], bool]()
    for site, attempts in zip(lanes.sites, call_traffic.usable_attempts(lanes), strict=True):
        if lanes.visited[site.lane] and site.call.prob:
            key = (int(lanes.node_of[site.lane]), site.place)
            used[key] = used.get(key, False) or attempts == site.call.attempts
    for (number, index), retries in used.items():
        node = network.nodes[number]
        call, place = node.calls[index], f"Call {index + 1} of node {shown(node.name)}"
        if not retries:
            yield (
                f"{place} allows {call.attempts} attempts, but the first cannot fail, so there is never a "
                "second. Give it a timeout or a hedge."
            )
        if call.hedge and call.timeout and call.hedge >= call.timeout:
            yield (
                f"{place} never hedges, since its timeout comes first. "
                "Make the hedge shorter than the timeout."
            )
