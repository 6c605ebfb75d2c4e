"""The moves of any network, found by letting a script take every branch of `rules.happen`.

The search is breadth first. It can stop where an array is full, and go on in a larger one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import FIRES, SOURCE, Cycle, Engine, Net
from distrare.dynamics.engine.draws import Script, next_branch
from distrare.dynamics.engine.observers import LEAVES, PASSES
from distrare.dynamics.engine.requests import change_phase
from distrare.dynamics.engine.rules import happen, pace_of, start_services
from distrare.dynamics.engine.states import begin_fresh
from distrare.dynamics.moves import is_quiet
from distrare.methods.exact.forest import lacks_room
from distrare.methods.exact.index import digest_of, expect, has_room, number_of
from distrare.methods.exact.instants import next_instant
from distrare.methods.exact.states import (
    RUN,
    Space,
    load,
    part_of,
    passed_cut,
    stream_of,
    write_state,
)
from distrare.methods.exact.tuning import BRANCH_WORK
from distrare.model.meters import CYCLES, HITS, TIME_AT_LEVEL

DONE, LOST, UNSETTLED, CUT = range(4)
"""The ends of an absorbing chain. From CUT on: a move passed each node's cut, then the group's."""
REWARD, COST = range(2)
"""What a recurrent chain tallies, besides the cuts: the two meters of its question."""
WHOLE, NEEDS_STATES, NEEDS_PARTS, NEEDS_LINKS, NEEDS_MOVES, NEEDS_ROWS, OUT_OF_TIME = range(7)
_NEW_SHIFT = -2
"""In place of an event's stream."""
_MOST_BRANCHES = 2**20
_MOST_INSTANTS = 2**16
"""In one move. Callers who take no time might go round a loop for ever."""

EVENT = fields_of("rate", "stream request to")
"""One member's jump. For the restart, the `request` is the number of one of `Cycle.starts`."""
PROGRESS = fields_of("", "state moves pending work")
"""The state whose moves are being listed, and how many moves, pending moves and work there are so far."""
MOST_PENDING = 16


class Search(NamedTuple):
    absorbing: bool
    """Whether hits and cuts are ends. Otherwise a hit restarts, and a move past a cut is not made."""
    entering: int
    """From the states under this number, only the moves that tag a newcomer are listed."""
    undisturbed: bool
    """Whether the arrivals after the tagged customer's are left out, as `tagging.is_undisturbed` allows."""
    every_start: bool
    """Whether all the states in which the network can start are needed, or any one will do."""
    final: Array
    """By lane, as `tagging.final_lanes`."""
    meters: tuple[int, int, int]
    """The two whose sum is the question's reward, and its cost."""
    spare_row: int
    """The engine's rows from here on belong to no node."""
    request_work: int
    """What each request adds to the work of a branch."""
    most_work: int
    clocks: Any
    """With calls: the same engine without its script, as its event list needs it."""
    events: Array
    """Room for the EVENTs of one state."""
    pending_keys: Array
    pending_digests: Array
    pending_rates: Floats
    """These three are the moves whose targets are still to be looked up, which is quicker in a batch."""
    new_shift: bool = False
    """Whether the only move is that in which the servers, whose number has changed, take up work."""


class MoveList(NamedTuple):
    """By the state that they leave. In an absorbing chain, each first one leads back at a rate of 0."""

    progress: Array
    """A single PROGRESS."""
    first: Ints
    targets: Array
    """A state, or -1 less the number of an end or a tally."""
    rates: Floats


@helper
def _note(moves: MoveList, target: int, rate: float) -> None:
    progress = moves.progress[0]
    last = np.uint64(progress.moves - 1)
    if progress.moves > moves.first[np.uint64(progress.state)] and moves.targets[last] == target:
        moves.rates[last] += rate
    else:
        moves.targets[np.uint64(progress.moves)], moves.rates[np.uint64(progress.moves)] = target, rate
        progress.moves += 1


@helper
def _note_pending(space: Space, search: Search, moves: MoveList) -> None:
    progress = moves.progress[0]
    for move in range(progress.pending):
        start, digest = move * space.width, search.pending_digests[move]
        target = number_of(space.states, search.pending_keys, start, start + space.width, digest)
        if target != progress.state:
            _note(moves, target, search.pending_rates[move])
    progress.pending = 0


@helper
def _start_events(cycle: Cycle, events: Array) -> int:
    for start in range(len(cycle.starts)):
        event = events[start]
        event.rate, event.stream, event.request, event.to = cycle.chances[start], -1, start, FIRES
    return len(cycle.starts)


@helper
def _jump_events(net: Net, space: Space, state: int, events: Array, arrivals: bool) -> tuple[int, int]:
    """Lists the jumps that the members can make. Returns how many, and the count at the watched lanes."""
    keys, offsets, found, count, row = space.parts.keys, space.parts.offsets, 0, 0, 0
    for node in range(len(space.places)):
        part, station = part_of(space, state, node), net.stations[node]
        row = space.places[node].first_row if space.places[node].first_row >= 0 else row
        for run in range(offsets[np.uint64(part)], offsets[np.uint64(part + 1)], RUN):
            number, phase, size = (
                keys[np.uint64(run)],
                keys[np.uint64(run + 1)] >> 1,
                keys[np.uint64(run + 2)],
            )
            stream = net.streams[np.uint64(number)]
            for index in range(station.first_jump, station.end_jump):
                jump = net.jumps[np.uint64(index)]
                if jump.stream == number and jump.phase == phase and (arrivals or stream.role != SOURCE):
                    # Whichever of a run leaves, the rest look the same. Not so if it stays in another phase.
                    apart = jump.to != FIRES and space.ordered[np.uint64(number)]
                    apart |= space.awaited[np.uint64(number)]
                    for member in range(size if apart else 1):
                        event, found = events[np.uint64(found)], found + 1
                        event.rate, event.stream, event.to = (
                            jump.rate * (1 if apart else size),
                            number,
                            jump.to,
                        )
                        event.request = row + member if stream.listed else -1
            row += size * stream.listed
            count += size * stream.present * net.lanes[np.uint64(stream.lane)].counted
    return found, count


@helper
def _is_hit(net: Net, engine: Engine, cycle: Cycle) -> bool:
    return bool(cycle.ends_at_level and engine.status[0].count >= net.level)


@helper
def _path_ends(net: Net, engine: Engine, cycle: Cycle) -> bool:
    status = engine.status[0]
    return _is_hit(net, engine, cycle) or (
        cycle.ends_when_quiet and is_quiet(net, status.total, status.count)
    )


@helper
def _next_at_once(clocks: Engine | None, net: Net, engine: Engine, cycle: Cycle, branch: Any) -> int:
    """The request whose clock fires next in the same move, or -1. An end can come between any two."""
    if clocks is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if not (branch.fate or engine.status[0].out_of_room or _path_ends(net, engine, cycle)):
            return next_instant(clocks, net)
    return -1


@helper
def _take_branch(
    net: Net,
    engine: Engine,
    cycle: Cycle,
    script: Script,
    space: Space,
    search: Search,
    state: int,
    event: Any,
) -> float:
    """Leaves the engine where the script's next branch leads. Returns the rate of the whole event."""
    branch, status, rate = script.branch[0], engine.status[0], event.rate
    branch.chance, branch.depth, branch.tagged, branch.fate, branch.tagging = 1.0, 0, -1, 0, 0
    for meter in search.meters:
        engine.meters[np.uint64(meter)] = 0.0
    number, request, status.requests = event.stream, event.request, 0
    if state:
        branch.tagged = load(net, engine, space, state, search.spare_row)
        for node in range(len(net.stations) if number == _NEW_SHIFT else 0):
            start_services(script, net, engine, node)
        if 0 <= number < len(net.lanes):
            rate *= pace_of(net, engine, net.streams[np.uint64(number)].node)
    else:
        begin_fresh(script, net, engine, cycle.starts[request])
        number, request = status.firing, status.firing_request
    branch.tagging = state < search.entering
    if event.to != FIRES:
        change_phase(net, engine, request, number, engine.requests[np.uint64(request)].phase, event.to)
        return float(rate)
    for fired in range(_MOST_INSTANTS):
        if number >= 0:
            happen(script, net, engine, number, request, state + fired > 0)
        request = _next_at_once(search.clocks, net, engine, cycle, branch)
        if request < 0:
            return float(rate)
        number = engine.requests[np.uint64(request)].stream
    branch.chance = math.nan
    return float(rate)


@helper
def _end_met(net: Net, engine: Engine, cycle: Cycle, branch: Any, space: Space, search: Search) -> int:
    """DONE if the path ends there, or the tagged customer's delay; LOST; a cut; or -1 for none."""
    own = stream_of(engine, branch.tagged)
    if branch.fate:
        return DONE if branch.fate in (LEAVES, PASSES) else LOST
    if 0 <= own < len(net.lanes) and search.final[own]:
        return DONE
    if _path_ends(net, engine, cycle):
        engine.meters[HITS], engine.meters[CYCLES] = _is_hit(net, engine, cycle), 1.0
        return DONE
    cut = passed_cut(net, engine, space, branch.tagged)
    return CUT + cut if cut >= 0 else -1


@helper
def _note_branch(
    net: Net,
    engine: Engine,
    cycle: Cycle,
    branch: Any,
    space: Space,
    search: Search,
    moves: MoveList,
    rate: float,
) -> None:
    end = _end_met(net, engine, cycle, branch, space, search)
    if not search.absorbing:
        reward, more, cost = search.meters
        for tally, meter in ((REWARD, reward), (REWARD, more), (COST, cost)):
            if engine.meters[np.uint64(meter)]:
                _note(moves, -1 - tally, rate * engine.meters[np.uint64(meter)])
    progress = moves.progress[0]
    if end < 0:
        move, start = np.uint64(progress.pending), progress.pending * space.width
        write_state(net, engine, space, branch.tagged, search.pending_keys, start)
        digest = digest_of(search.pending_keys, start, start + space.width)
        expect(space.states, digest)
        search.pending_digests[move], search.pending_rates[move] = digest, rate
        progress.pending += 1
        if progress.pending == MOST_PENDING:
            _note_pending(space, search, moves)
    elif search.absorbing or end != DONE:
        _note(moves, -1 - end, rate)
    elif progress.state:
        _note(moves, 0, rate)


@helper
def _shortage(net: Net, engine: Engine, space: Space, moves: MoveList) -> int:
    """What there is too little room for, if anything, to note one more branch."""
    nodes = len(space.places)
    if not has_room(space.states, MOST_PENDING, MOST_PENDING * space.width):
        return NEEDS_STATES
    if not has_room(space.parts, nodes, RUN * (len(engine.requests) + len(net.slots))):
        return NEEDS_PARTS
    if lacks_room(space.forest):
        return NEEDS_LINKS
    return NEEDS_MOVES if moves.progress[0].moves + MOST_PENDING + 5 > len(moves.targets) else WHOLE


@helper
def _list_event(
    net: Net,
    engine: Engine,
    cycle: Cycle,
    script: Script,
    space: Space,
    search: Search,
    moves: MoveList,
    event: Any,
) -> int:
    branch, progress = script.branch[0], moves.progress[0]
    branch.length = 0
    for _ in range(_MOST_BRANCHES):
        shortage = _shortage(net, engine, space, moves)
        if shortage != WHOLE:
            return shortage
        rate = _take_branch(net, engine, cycle, script, space, search, progress.state, event)
        progress.work += BRANCH_WORK + search.request_work * max(engine.status[0].requests, 0)
        if engine.status[0].out_of_room:
            return NEEDS_ROWS
        if math.isnan(branch.chance) or progress.work > search.most_work:
            return OUT_OF_TIME
        if rate == 0:
            return WHOLE
        if not branch.tagging:
            _note_branch(net, engine, cycle, branch, space, search, moves, rate * branch.chance)
        if not (next_branch(script) and (progress.state or search.every_start)):
            return WHOLE
    return OUT_OF_TIME


@bare_kernel
def explore(
    net: Net, engine: Engine, cycle: Cycle, script: Script, space: Space, search: Search, moves: MoveList
) -> int:
    """Lists the moves of every state from that of `progress` on, and of those that are met."""
    progress = moves.progress[0]
    while progress.state < space.states.size[0]:
        state, progress.moves, progress.pending = progress.state, moves.first[progress.state], 0
        shortage = _shortage(net, engine, space, moves)
        if shortage != WHOLE:
            return shortage
        if search.absorbing:
            _note(moves, state, 0.0)
        if state and search.new_shift:
            only, events = search.events[0], 1
            only.rate, only.stream, only.request, only.to = 1.0, _NEW_SHIFT, -1, FIRES
        elif state:
            arrivals = state < search.entering or not search.undisturbed
            events, count = _jump_events(net, space, state, search.events, arrivals)
            if cycle.reward == TIME_AT_LEVEL and count >= net.level:
                _note(moves, -1 - REWARD, 1.0)
        else:
            events = 0 if search.entering else _start_events(cycle, search.events)
        for event in range(events):
            outcome = _list_event(net, engine, cycle, script, space, search, moves, search.events[event])
            if outcome != WHOLE:
                return outcome
        _note_pending(space, search, moves)
        progress.state += 1
        moves.first[progress.state] = progress.moves
    return WHOLE
