"""The states and moves of an absorbing chain: a network until its level, or until a tagged customer leaves.

A state is the slot of all other customers, as in `states`, the tagged one's node (-1 for none), and its
place: its phase of service, or after those, how many services must end before its own starts. Whatever
cannot bear on it any more is left out, which keeps a tandem's states as few as those of the network.

States are numbered as they are met, through a hash table. The ends come first.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.methods.exact.states import GROUPED, LONGEST, Space, rank_of, unrank

DONE, LOST, UNSETTLED, CUT = range(4)
"""The ends. From CUT on: a customer met each node's cut, then the group's."""
STATES, MOVES, FOUND = range(3)
_STARTING = -1
"""The place of a customer whose first phase is still to be drawn."""


class Tag(NamedTuple):
    """The rules for the tagged customer. Arrays by its node have one more row, the last, for none."""

    running: Ints
    """(nodes + 1, clocks) whether the clock bears on it."""
    admits: Ints
    """(nodes + 1, nodes) whether those who come to that node do."""
    last: Ints
    """(nodes + 1) whether nothing does once its service there starts."""
    fresh: Floats
    """(nodes, phases)"""
    onward: Floats
    """(nodes, phases, phases + 1) the rates to each other phase, and last of ending the service."""
    places: int


class Listing(NamedTuple):
    """The states met so far, and scratch."""

    keys: Ints
    table: Array
    """int32: the numbers of the states by the hash of their keys, or 0. Its size is a power of 2."""
    used: Ints
    """The number of STATES and of MOVES, and how many are FOUND for the present state."""
    found_keys: Ints
    """An end's key is -1 less its number."""
    found_rates: Floats
    queues: Ints
    configurations: Ints
    kept: Ints


@bare_kernel
def _note(space: Space, tag: Tag, listing: Listing, node: int, place: int, rate: float) -> None:
    """Adds a move to the state that the scratch arrays hold."""
    queues, kept, phases = listing.queues, listing.kept, tag.fresh.shape[1]
    alone, slot = tag.last[node] and place < phases, 0
    if not alone:
        for other in range(len(queues)):
            kept[other] = queues[other] * tag.running[node, other]
        slot = rank_of(space.nodes, space.below, kept) * space.clocks[0, -1] * space.clocks[1, -1]
        for clock in range(len(listing.configurations)):
            slot += listing.configurations[clock] * space.clocks[1, clock] * tag.running[node, clock]
    key = (slot * (len(queues) + 1) + node + 1) * tag.places
    if place != _STARTING:
        _add(listing, key + place, rate)
        return
    for phase in range(phases):
        if tag.fresh[node, phase] > 0:
            _add(listing, key + phase, rate * tag.fresh[node, phase])


@helper
def _add(listing: Listing, key: int, rate: float) -> None:
    found = listing.used[FOUND]
    listing.found_keys[found], listing.found_rates[found] = key, rate
    listing.used[FOUND] = found + 1


@helper
def _number(listing: Listing, key: int) -> int:
    if key < 0:
        return -1 - key
    mask = len(listing.table) - 1
    at = np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(31)) & mask
    while listing.table[at] and listing.keys[listing.table[at]] != key:
        at = (at + 1) & mask
    if not listing.table[at]:
        listing.table[at], listing.keys[listing.used[STATES]] = listing.used[STATES], key
        listing.used[STATES] += 1
    return int(listing.table[at])


@helper
def _tagged_joins(space: Space, tag: Tag, listing: Listing, node: int, rate: float) -> None:
    waiting = listing.queues[node] - space.routes.servers[node]
    if listing.queues[node] >= space.routes.capacity[node]:
        _add(listing, -1 - LOST, rate)
    else:
        _note(space, tag, listing, node, _STARTING if waiting < 0 else tag.fresh.shape[1] + waiting, rate)


@helper
def _other_joins(
    space: Space, tag: Tag, listing: Listing, node: int, place: int, target: int, rate: float
) -> None:
    routes, nodes, queues, configurations = space.routes, space.nodes, listing.queues, listing.configurations
    count, grouped = routes.watched[target], nodes[GROUPED, target]
    for other in range(len(queues)):
        count += queues[other] * routes.watched[other]
        grouped += queues[other] * nodes[GROUPED, other]
    if count >= routes.level:
        _add(listing, -1 - DONE, rate)
    elif grouped > space.below.shape[1] - 2:
        _add(listing, -1 - CUT - len(queues), rate)
    elif queues[target] == nodes[LONGEST, target]:
        _add(listing, -1 - CUT - target, rate)
    else:
        before, was = queues[target], configurations[target]
        queues[target] += 1
        if before + (target == node) < routes.servers[target]:
            number = space.blocks[space.clocks[2, target] + before] + was
            for entry in range(space.first_entry[number], space.first_entry[number + 1]):
                configurations[target] = space.outcomes[entry]
                _note(space, tag, listing, node, place, rate * space.weights[entry])
        else:
            _note(space, tag, listing, node, place, rate)
        queues[target], configurations[target] = before, was


@helper
def _tagged_moves(space: Space, tag: Tag, listing: Listing, node: int, phase: int) -> None:
    """Those of its own service."""
    routes, configurations, phases = space.routes, listing.configurations, tag.fresh.shape[1]
    for to in range(phases):
        if tag.onward[node, phase, to] > 0:
            _note(space, tag, listing, node, to, tag.onward[node, phase, to])
    if tag.onward[node, phase, phases] == 0:
        return
    # Its server goes to the next in line.
    first, end, taken = 0, 1, listing.queues[node] >= routes.servers[node]
    if taken:
        number = space.blocks[space.clocks[2, node] + routes.servers[node] - 1] + configurations[node]
        first, end = space.first_entry[number], space.first_entry[number + 1]
    for entry in range(first, end):
        rate = tag.onward[node, phase, phases]
        if taken:
            configurations[node], rate = space.outcomes[entry], rate * space.weights[entry]
        for route in range(space.first_route[node], space.first_route[node + 1]):
            target = routes.target[route]
            if target >= 0 and routes.watched[target]:
                _tagged_joins(space, tag, listing, target, rate * routes.rate[route])
            else:
                _add(listing, -1 - DONE, rate * routes.rate[route])


@bare_kernel
def _list(space: Space, tag: Tag, listing: Listing, key: int, tagging: bool | np.bool_) -> None:
    """Finds the moves out of a state. With `tagging`, only the offers to the watched nodes, each tagged."""
    routes, clocks, queues, configurations = (
        space.routes,
        space.clocks,
        listing.queues,
        listing.configurations,
    )
    rest, place = divmod(key, tag.places)
    slot, node = divmod(rest, len(queues) + 1)
    rank, digits = divmod(slot, clocks[0, -1] * clocks[1, -1])
    node, phases = node - 1, tag.fresh.shape[1]
    unrank(space.nodes, space.below, rank, queues)
    for clock in range(len(configurations)):
        configurations[clock] = digits // clocks[1, clock] % clocks[0, clock]
    listing.used[FOUND] = 0
    in_service = node >= 0 and place < phases

    for clock in range(0 if in_service and tag.last[node] else len(configurations)):
        if not tag.running[node, clock]:
            continue
        serves, was = clock < len(queues), configurations[clock]
        busy = min(queues[clock], routes.servers[clock] - (in_service and clock == node)) if serves else 0
        # The place that a service's end here gives the tagged customer.
        then = place if clock != node or in_service else _STARTING if place == phases else place - 1
        listed = 2 * (space.blocks[clocks[2, clock] + busy] + was)
        listed += serves and queues[clock] > busy and then != _STARTING
        for move in range(space.first_move[listed], space.first_move[listed + 1]):
            configurations[clock] = space.outcomes[move] >> 1
            if not space.outcomes[move] & 1:
                if not tagging:
                    _note(space, tag, listing, node, place, space.weights[move])
                continue
            if serves:
                queues[clock] -= 1
            for route in range(space.first_route[clock], space.first_route[clock + 1]):
                rate, target = space.weights[move] * routes.rate[route], routes.target[route]
                if tagging:
                    if routes.offered[route]:
                        _tagged_joins(space, tag, listing, target, rate)
                elif (
                    target >= 0
                    and tag.admits[node, target]
                    and queues[target] + (target == node) < routes.capacity[target]
                ):
                    _other_joins(space, tag, listing, node, then, target, rate)
                else:
                    _note(space, tag, listing, node, then, rate)
            if serves:
                queues[clock] += 1
        configurations[clock] = was
    if in_service:
        _tagged_moves(space, tag, listing, node, place)


@bare_kernel
def seed(
    space: Space,
    tag: Tag,
    listing: Listing,
    keys: Ints,
    log_weights: Floats,
    tagging: bool,
    log_start: Floats,
) -> bool:
    """Adds those states to `log_start`, or with `tagging` the customers who come in them. False if full."""
    for index in range(len(keys)):
        if listing.used[STATES] + len(listing.found_keys) > len(listing.keys):
            return False
        listing.used[FOUND] = 0
        if tagging:
            _list(space, tag, listing, keys[index], tagging)
        else:
            _add(listing, keys[index], 1.0)
        for move in range(listing.used[FOUND]):
            state = _number(listing, listing.found_keys[move])
            log_rate = log_weights[index] + math.log(listing.found_rates[move])
            log_start[state] = np.logaddexp(log_start[state], log_rate)
    return True


@bare_kernel
def explore(space: Space, tag: Tag, listing: Listing, first: Ints, targets: Array, rates: Floats) -> bool:
    """Lists by rows the moves of all states that the seeds lead to. False if the arrays are full.

    A row begins with a move to its own state, at a rate of 0.
    """
    state, used, most = CUT + len(listing.queues) + 1, listing.used, len(listing.found_keys)
    while state < used[STATES]:
        if used[STATES] + most > len(listing.keys) or used[MOVES] + most >= len(targets):
            return False
        _list(space, tag, listing, listing.keys[state], np.bool_(False))
        moves = used[MOVES]
        targets[moves], rates[moves] = state, 0.0
        for move in range(used[FOUND]):
            if listing.found_keys[move] != listing.keys[state]:
                moves += 1
                targets[moves] = _number(listing, listing.found_keys[move])
                rates[moves] = listing.found_rates[move]
        state += 1
        first[state] = used[MOVES] = moves + 1
    return True
