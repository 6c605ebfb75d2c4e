"""The states and moves of any network, found by letting a script take every branch of `rules.happen`.

A state's key lists its runs of like requests: the stream, twice the phase plus 1 for the tagged customer, and
the length. States are numbered as they are met, through a hash table. Number 0 is the restart.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.compiled.random import scramble
from distrare.dynamics.engine.arrays import FIRES, SERVING, SOURCE, Cycle, Engine, Net
from distrare.dynamics.engine.draws import Script, next_branch
from distrare.dynamics.engine.observers import LEAVES, PASSES
from distrare.dynamics.engine.requests import change_phase, clear, put
from distrare.dynamics.engine.rules import happen, pace_of
from distrare.dynamics.engine.states import begin_fresh
from distrare.dynamics.moves import is_quiet
from distrare.methods.exact.passage_states import CUT, DONE, LOST
from distrare.methods.exact.states import CUTS, ENDS, HITS, LOSSES, OFFERS, TIME, TIME_AT_LEVEL
from distrare.model import meters

WHOLE, OUT_OF_ROOM, OUT_OF_TIME = range(3)
STATES, MOVES, WORK = range(3)
_MOST_BRANCHES = 2**20


class Bounds(NamedTuple):
    longest: Ints
    """By node. A move that would pass it is cut."""
    absorbing: bool
    """Whether hits and cuts are ends, numbered -1 - end. Otherwise hits restart, and cuts are no moves."""
    entering: int
    """From the states under this number, only the moves that tag a newcomer are listed."""
    final: Ints
    """By lane: whether the tagged customer's delay is over once its service there starts."""
    most_work: int


class Enumeration(NamedTuple):
    used: Ints
    keys: Array
    offsets: Ints
    table: Array
    tagged: Ints
    """By state: the stream of the tagged customer, or -1."""
    first: Ints
    """By state: its moves. The first leads to itself, and has no rate."""
    targets: Ints
    rates: Floats
    counted: Floats
    """(states, what `states` counts) rates."""


@helper
def _is_orderless(net: Net, stream: Any) -> bool:
    return bool(stream.role == SOURCE or (stream.role == SERVING and not net.stations[stream.node].preempts))


@helper
def _append(keys: Array, start: int, end: int, stream: int, mark: int, count: int) -> int:
    if count and end > start and keys[end - 3] == stream and keys[end - 2] == mark:
        keys[end - 1] += count
    elif count:
        keys[end], keys[end + 1], keys[end + 2], end = stream, mark, count, end + 3
    return end


@helper
def _number(net: Net, engine: Engine, tagged: int, listing: Enumeration) -> int:
    """That of the engine's state."""
    keys, new = listing.keys, listing.used[STATES]
    start = end = listing.offsets[new]
    own = engine.requests[max(tagged, 0)]
    for home in range(len(engine.ends)):
        stream, request = net.streams[home], engine.ends[home, 0]
        if request >= 0 and _is_orderless(net, stream):
            for phase in range(stream.phases):
                here = int(tagged >= 0 and own.stream == home and own.phase == phase)
                end = _append(keys, start, end, home, 2 * phase, engine.members[stream.slot + phase] - here)
                end = _append(keys, start, end, home, 2 * phase + 1, here)
            continue
        while request >= 0:
            entry = engine.requests[request]
            end, request = (
                _append(keys, start, end, entry.stream, 2 * entry.phase + (request == tagged), 1),
                entry.after,
            )
    digest = np.uint64(1)
    for index in range(start, end):
        digest = scramble(digest + np.uint64(keys[index]) + np.uint64(1))
    place = np.int64(digest >> np.uint64(1)) % len(listing.table)
    while listing.table[place]:
        state = listing.table[place]
        other = listing.offsets[state]
        same = listing.offsets[state + 1] - other == end - start
        for index in range((end - start) * same):
            same &= keys[other + index] == keys[start + index]
        if same:
            return int(state)
        place = (place + 1) % len(listing.table)
    listing.table[place], listing.offsets[new + 1] = new, end
    listing.tagged[new] = own.stream if tagged >= 0 else -1
    listing.used[STATES] += 1
    return int(new)


@helper
def _restore(net: Net, engine: Engine, script: Script, listing: Enumeration, state: int) -> None:
    clear(net, engine)
    for run in range(listing.offsets[state], listing.offsets[state + 1], 3):
        for _ in range(listing.keys[run + 2]):
            request = put(net, engine, -1, listing.keys[run] + 0, listing.keys[run + 1] >> 1, 0.0, False)
        if listing.keys[run + 1] & 1:
            script.branch[0].tagged = request


@helper
def _target(
    net: Net,
    engine: Engine,
    cycle: Cycle,
    script: Script,
    bounds: Bounds,
    listing: Enumeration,
    state: int,
    rate: float,
) -> int:
    """Where a branch has led, with what it counts. A branch that is no move leads to its own state."""
    branch, status, counted = (
        script.branch[0],
        engine.status[0],
        listing.counted[min(state, len(listing.counted) - 1)],
    )
    counted[OFFERS] += rate * engine.meters[meters.OFFERED]
    counted[LOSSES] += rate * engine.meters[cycle.reward]
    if branch.tagging:
        return state
    if branch.fate:
        return -1 - (DONE if branch.fate in (LEAVES, PASSES) else LOST)
    if (
        branch.tagged >= 0
        and engine.requests[branch.tagged].stream < len(net.lanes)
        and bounds.final[engine.requests[branch.tagged].stream]
    ):
        return -1 - DONE
    hit = cycle.ends_at_level and status.count >= net.level
    if hit or (cycle.ends_when_quiet and is_quiet(net, status.total, status.count)):
        counted[HITS if hit else ENDS] += rate
        return -1 - DONE if bounds.absorbing else 0
    for node in range(len(net.stations)):
        if engine.nodes[node].present > bounds.longest[node]:
            counted[CUTS + node] += rate
            return -1 - CUT - node if bounds.absorbing else state
    return _number(net, engine, branch.tagged, listing)


@helper
def _branches(
    net: Net,
    engine: Engine,
    cycle: Cycle,
    script: Script,
    bounds: Bounds,
    listing: Enumeration,
    state: int,
    request: int,
    to: int,
    rate: float,
) -> int:
    """Lists the moves by which that request jumps. For the restart, it is the number of a fresh state."""
    branch, used = script.branch[0], listing.used
    branch.length = 0
    for _ in range(_MOST_BRANCHES):
        room = len(listing.keys) - listing.offsets[used[STATES]] - 3 * len(engine.requests)
        if room < 0 or used[STATES] + 2 >= len(listing.first) or used[MOVES] + 2 >= len(listing.targets):
            return OUT_OF_ROOM
        branch.chance, branch.depth, branch.tagged, branch.fate, branch.tagging = 1.0, 0, -1, 0, 0
        engine.meters[meters.OFFERED] = engine.meters[cycle.reward] = 0.0
        if state:
            _restore(net, engine, script, listing, state)
        else:
            begin_fresh(script, net, engine, cycle.starts[request])
        status, branch.tagging = engine.status[0], state < bounds.entering
        due, speed = request if state else status.firing_request, rate
        number = engine.requests[due].stream if state else status.firing
        if state and number < len(net.lanes):
            speed *= pace_of(net, engine, net.streams[number].node)
        if to != FIRES:
            change_phase(net, engine, due, number, engine.requests[due].phase, to)
        elif number >= 0:
            happen(script, net, engine, number, due, state > 0)
        used[WORK] += 20 + engine.status[0].requests
        if math.isnan(branch.chance) or used[WORK] > bounds.most_work:
            return OUT_OF_TIME
        if speed == 0:
            return WHOLE
        target = _target(net, engine, cycle, script, bounds, listing, state, speed * branch.chance)
        if target != state:
            move = used[MOVES] - (listing.targets[used[MOVES] - 1] == target)
            listing.rates[move] = speed * branch.chance + (listing.rates[move] if move < used[MOVES] else 0.0)
            listing.targets[move], used[MOVES] = target, move + 1
        # Any one state will do to start a chain that never restarts.
        if not (next_branch(script) and (state or cycle.ends_at_level)):
            return WHOLE
    return OUT_OF_TIME


@bare_kernel
def explore(
    net: Net, engine: Engine, cycle: Cycle, script: Script, bounds: Bounds, listing: Enumeration
) -> int:
    """Lists the moves of every state that is in the listing, or is met."""
    state, used, keys = 0, listing.used, listing.keys
    used[MOVES] = 0
    while state < used[STATES]:
        if used[MOVES] + 2 >= len(listing.targets):
            return OUT_OF_ROOM
        listing.first[state], listing.targets[used[MOVES]], listing.rates[used[MOVES]] = (
            used[MOVES],
            state,
            0.0,
        )
        used[MOVES] += 1
        request, count, start = 0, 0, listing.offsets[state]
        for run in range((listing.offsets[state + 1] - start) // 3 if state else int(not bounds.entering)):
            number, phase, length = (
                keys[start + 3 * run],
                keys[start + 3 * run + 1] >> 1,
                keys[start + 3 * run + 2],
            )
            for index in range(len(net.jumps) if state else len(cycle.starts)):
                first, members, to, rate = index, 1, FIRES, 0.0
                if state:
                    jump = net.jumps[index]
                    apart = jump.to != FIRES and not _is_orderless(net, net.streams[number])
                    members = (length if apart else 1) * (jump.stream == number and jump.phase == phase)
                    first, to, rate = request, jump.to, jump.rate * (1 if apart else length)
                else:
                    rate = cycle.chances[index]
                for member in range(first, first + members):
                    outcome = _branches(net, engine, cycle, script, bounds, listing, state, member, to, rate)
                    if outcome != WHOLE:
                        return outcome
            if state and net.streams[number].role < SOURCE:
                count += length * net.lanes[net.streams[number].lane].counted
            request += length
        counted = listing.counted[min(state, len(listing.counted) - 1)]
        counted[TIME], counted[TIME_AT_LEVEL] = state > 0, state > 0 and count >= net.level
        state += 1
    listing.first[state] = used[MOVES]
    return WHOLE
