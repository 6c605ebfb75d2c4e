"""The states of any network as keys: from the engine to a state's number, and back.

A state's key has one *part* for each node, by its number. A part's key lists the node's runs of like members:
their stream, their mark, and how many they are. A mark is twice the phase, plus 1 for the tagged customer.
An event changes few nodes, so only their parts are read from the engine, and only they are put back.
With calls, one more part says who awaits whom (see `forest`).
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import HELD, SERVING, Engine, Net
from distrare.dynamics.engine.requests import count_in, line_up, put
from distrare.methods.exact.forest import load_links, write_links
from distrare.methods.exact.index import Index, digest_of, next_key, number_of
from distrare.methods.exact.instants import forget_instants
from distrare.methods.exact.tagging import AHEAD, FORGOTTEN

RUN = 3
"""The entries of one run."""
PLACE = fields_of("", "first_slot end_slot first_row first_rank counted longest grouped loaded tagged")
"""A node's range of `Space.slots`, and the first of the engine's rows that its requests are loaded into, or
-1 if they follow those of the node before. It is `counted` if it has no requests. `loaded` is the part that
the engine last received, and `tagged` the tagged request in it, or -1."""
SLOT = fields_of("", "number stream phase stride loaded")
"""One of the engine's slots. `loaded` is how many members the engine last received."""


class Space(NamedTuple):
    """State 0 is the restart, which has no parts."""

    states: Index
    parts: Index
    places: Array
    """A PLACE for each node."""
    slots: Array
    """A SLOT for each, node by node."""
    ordered: Array
    """By stream: whether the order of its list matters."""
    ranked: Array
    """A short cut to the number of a part that its counts alone describe: 0, or that number, at the node's
    `first_rank` plus each slot's members times its `stride`. A node with a `first_rank` of -1 has none."""
    views: Array
    """[the tagged customer's stream, node], as in `tagging`. The last row is for no such customer."""
    limit: int
    """The cut on the sum of the nodes that are `grouped`."""
    entangled: bool
    """Whether a customer can stand in another node's list or await one, so that no part is loaded alone."""
    awaited: Array
    """By stream: whether its members may be attempts, which their callers tell apart."""
    width: int
    """Of a state's key."""
    forest: Any
    """A `Forest`, if the network has calls."""


@helper
def _append(keys: Array, start: int, end: int, stream: int, mark: int, count: int) -> int:
    """Adds members to the key from `start` to `end`. Returns its new end."""
    at, one, two = np.uint64(end), np.uint64(1), np.uint64(2)
    if count and end > start and keys[at - two - one] == stream and keys[at - two] == mark:
        keys[at - one] += count
    elif count:
        keys[at], keys[at + one], keys[at + two] = stream, mark, count
        end += RUN
    return end


@helper
def _write_part(engine: Engine, space: Space, place: Any, tagged: int) -> int:
    """At the next key of the parts. Returns its end."""
    keys, own = space.parts.keys, engine.requests[np.uint64(max(tagged, 0))]
    start = end = next_key(space.parts)
    for index in range(place.first_slot, place.end_slot):
        slot = space.slots[np.uint64(index)]
        if not space.ordered[np.uint64(slot.stream)]:
            here = int(tagged >= 0 and own.stream == slot.stream and own.phase == slot.phase)
            others = engine.members[np.uint64(slot.number)] - here
            end = _append(keys, start, end, slot.stream, 2 * slot.phase, others)
            end = _append(keys, start, end, slot.stream, 2 * slot.phase + 1, here)
        elif slot.phase == 0:
            request = engine.ends[np.uint64(slot.stream), 0]
            while request >= 0:
                entry = engine.requests[np.uint64(request)]
                end = _append(keys, start, end, entry.stream, 2 * entry.phase + (request == tagged), 1)
                request = entry.after
    return end


@helper
def _keep_those_ahead(net: Net, keys: Array, start: int) -> int:
    """Ends that part's key at the tagged customer, who is alone once in service. Returns the new end."""
    run = start
    while not keys[run + 1] & 1:
        run += RUN
    if net.streams[keys[run]].role != SERVING:
        return run + RUN
    keys[start], keys[start + 1], keys[start + 2] = keys[run], keys[run + 1], 1
    return start + RUN


@helper
def _part_at(net: Net, engine: Engine, space: Space, place: Any, view: int, tagged: int) -> int:
    """The number of a node's part, as the engine has it."""
    rank = place.first_rank
    if rank >= 0:
        for index in range(place.first_slot, place.end_slot):
            slot = space.slots[np.uint64(index)]
            rank += slot.stride * engine.members[np.uint64(slot.number)]
        if space.ranked[np.uint64(rank)]:
            return int(space.ranked[np.uint64(rank)])
    keys, start, end = space.parts.keys, next_key(space.parts), _write_part(engine, space, place, tagged)
    if view == AHEAD:
        end = _keep_those_ahead(net, keys, start)
    part = number_of(space.parts, keys, start, end, digest_of(keys, start, end))
    if rank >= 0:
        space.ranked[np.uint64(rank)] = part
    return part


@helper
def stream_of(engine: Engine, tagged: int) -> int:
    """That of the tagged request, or -1 if there is none."""
    return int(engine.requests[np.uint64(tagged)].stream) if tagged >= 0 else -1


@helper
def passed_cut(net: Net, engine: Engine, space: Space, tagged: int) -> int:
    """The node that holds too many besides the tagged customer, or after the nodes the group; or -1."""
    views, total = space.views[stream_of(engine, tagged)], 0
    own = net.streams[np.uint64(stream_of(engine, tagged))].node if tagged >= 0 else -1
    for node in range(len(space.places)):
        place, view, others = space.places[node], views[node], engine.nodes[node].present - (node == own)
        others = 0 if view == FORGOTTEN else min(others, place.longest) if view == AHEAD else others
        if others > place.longest:
            return node
        total += others * place.grouped
    return len(space.places) if total > space.limit else -1


@helper
def write_state(net: Net, engine: Engine, space: Space, tagged: int, keys: Array, start: int) -> None:
    """Writes the key of the engine's state there, without what the tagged customer may forget."""
    views = space.views[stream_of(engine, tagged)]
    for node in range(len(space.places)):
        place, view = space.places[node], views[node]
        part = place.loaded
        if view == FORGOTTEN:
            part = 0
        elif engine.nodes[node].changed:
            part = _part_at(net, engine, space, place, view, tagged)
        keys[np.uint64(start + node)] = part
    write_links(space.forest, net, engine, space.slots, space.ordered, tagged, keys, start + space.width - 1)


@helper
def part_of(space: Space, state: int, node: int) -> int:
    return int(space.states.keys[np.uint64((state - 1) * space.width + node)])


@helper
def _reset(net: Net, engine: Engine, space: Space, place: Any, to_loaded: bool) -> None:
    """Leaves the node without requests, and with the counts that were loaded, or none."""
    for index in range(place.first_slot, place.end_slot):
        slot = space.slots[np.uint64(index)]
        change = slot.loaded * to_loaded - engine.members[np.uint64(slot.number)]
        if change:
            count_in(net, engine, net.streams[np.uint64(slot.stream)], slot.phase, change)
        if not place.counted:
            engine.ends[np.uint64(slot.stream), 0] = engine.ends[np.uint64(slot.stream), 1] = -1


@helper
def _fill(net: Net, engine: Engine, space: Space, place: Any, part: int) -> None:
    """Its requests take the node's rows, in the order of the key."""
    keys, offsets, status = space.parts.keys, space.parts.offsets, engine.status[0]
    status.used = place.first_row if place.first_row >= 0 else status.used
    place.loaded, place.tagged = part, -1
    for run in range(offsets[np.uint64(part)], offsets[np.uint64(part + 1)], RUN):
        number, mark, size = (
            int(keys[np.uint64(run)]),
            keys[np.uint64(run + 1)],
            keys[np.uint64(run + 2)],
        )
        stream = net.streams[np.uint64(number)]
        if mark & 1:
            place.tagged = status.used
        if stream.listed and (mark > 1 or stream.role == HELD):
            for _ in range(size):
                put(net, engine, -1, number, mark >> 1, 0.0, False)
        else:
            count_in(net, engine, stream, mark >> 1, size)
            if stream.listed:
                line_up(net, engine, number, size)
    for index in range(place.first_slot, place.end_slot):
        slot = space.slots[np.uint64(index)]
        slot.loaded = engine.members[np.uint64(slot.number)]


@helper
def load(net: Net, engine: Engine, space: Space, state: int, spare_row: int) -> int:
    """Puts the engine into that state. Returns the tagged request, or -1. Newcomers take the spare rows."""
    status, tagged = engine.status[0], -1
    status.free, status.changed, status.used = -1, 0, 0
    forget_instants(engine.calls, engine)
    for node in range(len(space.places)):
        place, same = space.places[node], space.places[node].loaded == part_of(space, state, node)
        if engine.nodes[node].changed or not same:
            undone = same and place.counted == 1
            engine.nodes[node].changed = 1
            _reset(net, engine, space, place, undone)
            engine.nodes[node].changed = not undone
    for node in range(len(space.places)):
        if engine.nodes[node].changed:
            _fill(net, engine, space, space.places[node], part_of(space, state, node))
            engine.nodes[node].changed = space.entangled
        tagged = max(tagged, space.places[node].tagged)
    load_links(space.forest, engine, space.states.keys, state * space.width - 1)
    status.used = max(status.used, spare_row)
    return tagged
