"""The states and moves of a Markovian network, found by arithmetic on a state's rank.

A state is the queue lengths and one configuration for each clock: a source's phase, or how many of a
node's busy servers are in each phase. Its slot is the rank of the queue lengths, then the
configurations in mixed radix. One more slot, the last, is the restart: a path that ends goes there,
and from there to the start. So every question is a ratio of rates in one recurrent chain.
"""

import math
from typing import NamedTuple

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.moves import Chain, effect, is_quiet

TIME, TIME_AT_LEVEL, HITS, ENDS, OFFERS, LOSSES, CUTS = range(7)
"""What is counted. From CUTS on: customers dropped by each node's cut, then by the group's."""
LONGEST, GROUPED, FIRST_GUESS = range(3)


class Space(NamedTuple):
    """Clock i serves node i, and the sources follow. A list is the entries from first[k] to first[k + 1]."""

    routes: Chain
    """The moves of each clock's customers, with probabilities as rates, and the event."""
    nodes: Ints
    """(3, nodes) the longest queue kept, whether it is in the group, and the start of `log_queues`."""
    below: Ints
    """[i, m]: how many queue vectors the first i nodes have with the group at most r, summed over r < m."""
    clocks: Ints
    """(3, clocks) the number of configurations, their stride in a slot, and the start of `blocks`."""
    blocks: Ints
    """By clock and busy servers: the number that its first configuration has among all."""
    first_move: Ints
    """By twice that number, plus 1 if a customer is waiting."""
    first_entry: Ints
    """By that number: how a service starts."""
    first_route: Ints
    """By clock, in `routes`."""
    outcomes: Ints
    """The next configuration of a move (doubled, plus 1 if it sends a customer) or an entry."""
    weights: Floats
    """The rate of a move, or the probability of an entry."""
    log_queues: Floats
    log_configurations: Floats
    """A guess at the stationary law is the sum of these two."""
    start_slots: Ints
    start_chances: Floats
    restart: int
    """The slot of the restart."""
    ends_at_level: bool
    """A path also ends when the network is quiet."""


class Scratch(NamedTuple):
    queues: Ints
    configurations: Ints
    slots: Ints
    rates: Floats
    counted: Floats
    last: Ints
    """The rank that `queues` holds, or -2, and the room that they leave in the group."""


@helper
def rank_of(nodes: Ints, below: Ints, queues: Ints) -> int:
    rank, room = 0, below.shape[1] - 2
    for node in range(len(queues) - 1, -1, -1):
        if nodes[GROUPED, node]:
            rank += below[node, room + 1] - below[node, room + 1 - queues[node]]
            room -= queues[node]
        else:
            rank += queues[node] * (below[node, room + 1] - below[node, room])
    return rank


@helper
def unrank(nodes: Ints, below: Ints, rank: int, queues: Ints) -> int:
    """Fills `queues`, and returns the room left in the group."""
    room: int = below.shape[1] - 2
    for node in range(len(queues) - 1, 0, -1):
        if nodes[GROUPED, node]:
            low, high = 0, min(room, nodes[LONGEST, node])
            while low < high:
                middle = (low + high + 1) >> 1
                if below[node, room + 1] - below[node, room + 1 - middle] <= rank:
                    low = middle
                else:
                    high = middle - 1
            rank -= below[node, room + 1] - below[node, room + 1 - low]
            room -= low
            queues[node] = low
        else:
            queues[node], rank = divmod(rank, below[node, room + 1] - below[node, room])
    queues[0] = rank
    return room - rank if nodes[GROUPED, 0] else room


@helper
def _seek(nodes: Ints, below: Ints, rank: int, queues: Ints, last: Ints) -> int:
    """As `unrank`. Slots are mostly visited in order, and the first node's queue counts fastest."""
    if rank == last[0] + 1 and queues[0] < nodes[LONGEST, 0] and last[1] >= nodes[GROUPED, 0]:
        queues[0] += 1
        last[1] -= nodes[GROUPED, 0]
    elif rank != last[0]:
        last[1] = unrank(nodes, below, rank, queues)
    last[0] = rank
    room: int = last[1]
    return room


@helper
def _moves(space: Space, slot: int, scratch: Scratch) -> tuple[int, float, float]:
    """Lists the moves out of a slot, and the rate of each thing counted there.

    Returns the number of moves, their total rate, and the log of the slot's guessed probability.
    """
    nodes, clocks, outcomes, weights = space.nodes, space.clocks, space.outcomes, space.weights
    queues, configurations, slots, rates, counted, last = scratch
    routes = space.routes
    for channel in range(len(counted)):
        counted[channel] = 0.0
    if slot == space.restart:
        for start in range(len(space.start_slots)):
            slots[start], rates[start] = space.start_slots[start], space.start_chances[start]
        return len(space.start_slots), 1.0, 0.0

    width = clocks[0, -1] * clocks[1, -1]
    rank, phases = divmod(slot, width) if width > 1 else (slot, 0)
    room = _seek(nodes, space.below, rank, queues, last)
    total, count, log_guess = 0, 0, 0.0
    for node in range(len(queues)):
        total += queues[node]
        count += queues[node] * routes.watched[node]
        log_guess += space.log_queues[nodes[FIRST_GUESS, node] + queues[node]]
    for clock in range(len(configurations)):
        configurations[clock] = phases // clocks[1, clock] % clocks[0, clock] if clocks[0, clock] > 1 else 0
    counted[TIME], counted[TIME_AT_LEVEL] = 1.0, count >= routes.level

    found, speed = 0, 0.0
    for clock in range(len(configurations)):
        serves = clock < len(queues)
        busy = min(queues[clock], routes.servers[clock]) if serves else 0
        number = space.blocks[clocks[2, clock] + busy] + configurations[clock]
        log_guess += space.log_configurations[number]
        listed = 2 * number + (serves and queues[clock] > busy)
        for move in range(space.first_move[listed], space.first_move[listed + 1]):
            shift = ((outcomes[move] >> 1) - configurations[clock]) * clocks[1, clock]
            if not outcomes[move] & 1:
                slots[found], rates[found] = slot + shift, weights[move]
                found, speed = found + 1, speed + weights[move]
                continue
            if serves:
                queues[clock] -= 1
            for route in range(space.first_route[clock], space.first_route[clock + 1]):
                rate, target = weights[move] * routes.rate[route], routes.target[route]
                joins, more_total, more_count, lost = effect(routes, queues, route)
                counted[OFFERS] += rate * routes.offered[route]
                counted[LOSSES] += rate * lost
                hits = space.ends_at_level and count + more_count >= routes.level
                if joins and not hits:
                    beyond_group = (
                        nodes[GROUPED, target] and room == 0 and not (serves and nodes[GROUPED, clock])
                    )
                    if beyond_group or queues[target] == nodes[LONGEST, target]:
                        counted[CUTS + (len(queues) if beyond_group else target)] += rate
                        joins, more_total = False, more_total - 1
                        more_count -= routes.watched[target]
                if hits or is_quiet(routes, total + more_total, count + more_count):
                    counted[HITS if hits else ENDS] += rate
                    slots[found], rates[found] = space.restart, rate
                    found, speed = found + 1, speed + rate
                    continue
                if joins:
                    queues[target] += 1
                after = rank_of(nodes, space.below, queues) * width + phases + shift
                if joins:
                    queues[target] -= 1
                if joins and queues[target] < routes.servers[target]:
                    theirs = space.blocks[clocks[2, target] + queues[target]] + configurations[target]
                    for entry in range(space.first_entry[theirs], space.first_entry[theirs + 1]):
                        slots[found] = after + (outcomes[entry] - configurations[target]) * clocks[1, target]
                        rates[found] = rate * weights[entry]
                        found += 1
                    speed += rate
                elif after != slot:
                    slots[found], rates[found] = after, rate
                    found, speed = found + 1, speed + rate
            if serves:
                queues[clock] += 1
    return found, speed, log_guess


@bare_kernel
def explore(space: Space, scratch: Scratch, entries: Array, stack: Ints) -> None:
    """Counts in `entries` (int32, zeros) the moves into each slot from those that the start leads to."""
    for start in space.start_slots:
        entries[start] = 1
    for cursor in range(space.restart):
        stack[0], depth = cursor, int(entries[cursor] > 0)
        while depth:
            depth -= 1
            for move in range(_moves(space, stack[depth], scratch)[0]):
                slot = scratch.slots[move]
                if slot < cursor and entries[slot] == 0:
                    stack[depth] = slot
                    depth += 1
                entries[slot] += 1
    # A chain that never restarts was only seeded by the start.
    for start in space.start_slots:
        entries[start] -= entries[space.restart] == 0


@bare_kernel
def fill(
    space: Space, scratch: Scratch, index: Array, ends: Ints, sources: Array, chances: Floats, guess: Floats
) -> None:
    """Writes the jump chain by columns, and the log of each state's guessed rate of visits.

    `index` numbers the slots in use, with -1 for the others. `ends` holds where each state's entries
    begin, and is left holding where they end.
    """
    for slot in range(len(index)):
        if index[slot] >= 0:
            found, speed, log_guess = _moves(space, slot, scratch)
            guess[index[slot]] = log_guess + math.log(speed)
            for move in range(found):
                target = index[scratch.slots[move]]
                sources[ends[target]], chances[ends[target]] = index[slot], scratch.rates[move] / speed
                ends[target] += 1


@bare_kernel
def account(
    space: Space,
    scratch: Scratch,
    index: Array,
    log_scale: Floats,
    visits: Floats,
    errors: Floats,
    sums: Floats,
    speeds: Floats,
) -> None:
    """Sums the rate of each thing counted, given each state's visits and their error in units of its scale.

    Each row of `sums` (from -inf, 0, 0) becomes a log unit, and the rate and its error in that unit.
    `speeds`, unless it is empty, receives the rate at which each state is left.
    """
    for slot in range(space.restart):
        state = index[slot]
        if state >= 0:
            speed = _moves(space, slot, scratch)[1]
            if len(speeds):
                speeds[state] = speed
            for channel in range(len(sums)):
                if scratch.counted[channel] > 0:
                    if log_scale[state] > sums[channel, 0]:
                        shrink = math.exp(sums[channel, 0] - log_scale[state] - 20)
                        sums[channel, 0] = log_scale[state] + 20
                        sums[channel, 1] *= shrink
                        sums[channel, 2] *= shrink
                    unit = math.exp(log_scale[state] - sums[channel, 0]) * scratch.counted[channel] / speed
                    sums[channel, 1] += unit * visits[state]
                    sums[channel, 2] += unit * errors[state]
