"""The members of the streams: their counts, and the lists of those that are requests.

Where a function takes a `request`, -1 stands for a member that is only counted.
"""

import math
from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import (
    CALLING,
    DOWN,
    GIVEN_AGE,
    HELD,
    PAUSED,
    STOPPED,
    UNDRAWN,
    Engine,
    Net,
)
from distrare.dynamics.engine.links import clear_books, unlinked
from distrare.dynamics.engine.timelines import begin_timeline, close_span


@helper
def clear(net: Net, engine: Engine) -> None:
    """Leaves nobody in the network, and no source, at time 0."""
    status = engine.status[0]
    status.now, status.log_ratio, status.total, status.count = 0.0, 0.0, 0, 0
    status.requests, status.used, status.free, status.firing = 0, 0, -1, -1
    status.clocks, status.vacant, status.undrawn, status.changed, status.loaded = 0, 0, 0, 0, 1
    engine.due[0] = math.inf
    clear_books(engine.calls)
    for slot in range(len(net.slots)):
        number = np.uint64(net.slots[slot].stream)
        engine.members[slot], engine.ends[number, 0], engine.ends[number, 1] = 0, -1, -1
    for index in range(len(engine.queues)):
        engine.queues[index] = 0
    for index in range(len(engine.nodes)):
        node = engine.nodes[index]
        node.pace, node.work, node.since = 1.0, 0.0, 0.0
        node.present, node.busy, node.away, node.down, node.changed, node.first = 0, 0, 0, 0, 1, -1


@helper
def new_request(engine: Engine) -> int:
    """Or -1 if there is no room, and the run is void."""
    status = engine.status[0]
    request: int = status.free
    if request >= 0:
        status.free = engine.requests[np.uint64(request)].after
    elif status.used < len(engine.requests):
        request = status.used
        status.used += 1
        engine.requests[np.uint64(request)].pending = 0
    else:
        status.out_of_room = 1
    if request >= 0:
        unlinked(engine.calls, request)
        begin_timeline(engine.journal, request)
    status.requests += 1
    return request


@helper
def discard(engine: Engine, request: int) -> None:
    """Frees the row of one that is in no stream."""
    if request >= 0:
        status = engine.status[0]
        entry = engine.requests[np.uint64(request)]
        entry.stream, entry.after, status.free = -1, status.free, request
        status.requests -= 1


@helper
def count_in(net: Net, engine: Engine, stream: Any, phase: int, change: int) -> None:
    """Adds that many to the members of a stream, and to every count that they are part of."""
    slot = np.uint64(stream.slot + phase * (stream.role != HELD))
    node, status = engine.nodes[np.uint64(stream.node)], engine.status[0]
    engine.members[slot] += change
    if stream.present:
        engine.queues[np.uint64(stream.lane)] += change
        node.present += change
        node.busy += change * stream.busy
        node.away += change * (stream.role == CALLING) * (1 - stream.busy)
        status.total += change
        status.count += change * net.lanes[np.uint64(stream.lane)].counted
    elif net.slots[slot].gauge >= 0:
        node.down += change * (stream.role == DOWN)
        engine.queues[net.slots[slot].gauge] += change * net.slots[slot].weight
    if stream.varies > node.changed:
        node.changed, engine.changed[np.uint64(status.changed)] = 1, stream.node
        status.changed += 1


@helper
def _link(engine: Engine, request: int, home: int, first: bool) -> None:
    entry, ends = engine.requests[np.uint64(request)], engine.ends[np.uint64(home)]
    entry.home = home
    entry.before, entry.after = (-1, ends[0]) if first else (ends[1], -1)
    if entry.before < 0:
        ends[0] = request
    else:
        engine.requests[np.uint64(entry.before)].after = request
    if entry.after < 0:
        ends[1] = request
    else:
        engine.requests[np.uint64(entry.after)].before = request


@helper
def start_clock(engine: Engine, request: int, age: float) -> None:
    """Starts a request's timed clock at that age. It is drawn when the next event is scheduled."""
    entry, status = engine.requests[np.uint64(request)], engine.status[0]
    entry.age, entry.place, entry.length = age, UNDRAWN, GIVEN_AGE
    if not entry.pending:
        entry.pending, engine.undrawn[np.uint64(status.undrawn)] = 1, request
        status.undrawn += 1


@helper
def put(net: Net, engine: Engine, request: int, number: int, phase: int, age: float, first: bool) -> int:
    """Into that stream, as the last of its list or the `first`. Returns its request there, if it has one."""
    stream = net.streams[np.uint64(number)]
    count_in(net, engine, stream, phase, 1)
    if not stream.listed:
        discard(engine, request)
        return -1
    if request < 0:
        request = new_request(engine)
    if request >= 0:
        home = HELD * len(net.lanes) + phase - phase % net.classes if stream.role == HELD else stream.home
        _link(engine, request, home, first)
        entry = engine.requests[np.uint64(request)]
        entry.stream, entry.phase, entry.age, entry.place = number, phase, age, STOPPED
        if stream.timed and stream.role != PAUSED:
            start_clock(engine, request, age)
    return request


@helper
def line_up(net: Net, engine: Engine, number: int, size: int) -> int:
    """Like `put`, for that many new requests without a timed clock. Returns the first of their rows."""
    stream, status = net.streams[np.uint64(number)], engine.status[0]
    first, home = status.used, stream.home
    for request in range(first, first + size):
        entry = engine.requests[np.uint64(request)]
        entry.stream, entry.phase, entry.home, entry.place, entry.pending = number, 0, home, STOPPED, 0
        entry.before, entry.after = request - 1, request + 1
    _link(engine, first, home, False)
    engine.requests[np.uint64(first)].after = first + 1
    engine.requests[np.uint64(first + size - 1)].after, engine.ends[np.uint64(home), 1] = -1, first + size - 1
    status.used += size
    status.requests += size
    return int(first)


@helper
def take(net: Net, engine: Engine, request: int, number: int) -> None:
    """Out of that stream. A timed clock must have fired or been stopped."""
    phase = 0
    if request >= 0:
        entry = engine.requests[np.uint64(request)]
        phase = entry.phase
        close_span(engine.times, net, engine, request)
        if entry.before < 0:
            engine.ends[np.uint64(entry.home), 0] = entry.after
        else:
            engine.requests[np.uint64(entry.before)].after = entry.after
        if entry.after < 0:
            engine.ends[np.uint64(entry.home), 1] = entry.before
        else:
            engine.requests[np.uint64(entry.after)].before = entry.before
    count_in(net, engine, net.streams[np.uint64(number)], phase, -1)


@helper
def change_phase(net: Net, engine: Engine, request: int, number: int, before: int, after: int) -> None:
    count_in(net, engine, net.streams[np.uint64(number)], before, -1)
    count_in(net, engine, net.streams[np.uint64(number)], after, 1)
    if request >= 0:
        engine.requests[np.uint64(request)].phase = after
