"""The timed clocks, in a heap by the time at which they are due.

Each request knows its place in the heap, so a clock can be stopped at the same cost as it can fire. The
services of a node that shares its servers, slows or fails run in the node's *virtual time*, which is the
work that each of them has been given. Only the next of those to end is in the heap, so a change of pace
moves one entry.
"""

import math
from typing import Any

import numpy as np

from distrare.compiled.by_type import by_type
from distrare.compiled.jit import helper
from distrare.dynamics.engine import discrete_tilt
from distrare.dynamics.engine.arrays import BEHIND, STOPPED, UNDRAWN, Engine, Net
from distrare.dynamics.engine.draws import draw_length
from distrare.dynamics.engine.journal import OUTLASTS, note_age
from distrare.dynamics.engine.shifts import set_back_calendar
from distrare.dynamics.engine.tilt import OFF, HazardTilt, log_survival_ratio, tilts_clock
from distrare.dynamics.engine.timekeeping import set_back_stays

_SHORTEST = 1e-9
"""Of the present time. A shorter one would lose its digits in the sum, so time is set back to 0 first."""


@helper
def local_time(engine: Engine, stream: Any) -> float:
    """The time by which the stream's clocks run."""
    now: float = engine.status[0].now
    if stream.paced:
        node = engine.nodes[np.uint64(stream.node)]
        now = node.work + node.pace * (now - node.since)
    return now


@helper
def is_running(entry: Any) -> bool:
    return bool(entry.place >= 0 or entry.place == BEHIND)


@helper
def age_of(net: Net, engine: Engine, entry: Any) -> float:
    if is_running(entry):
        return float(local_time(engine, net.streams[np.uint64(entry.stream)]) - entry.born)
    return float(entry.age)


@helper
def _set(engine: Engine, place: int, due: float, request: int) -> None:
    engine.due[np.uint64(place)], engine.owners[np.uint64(place)] = due, request
    engine.requests[np.uint64(request)].place = place


@helper
def _sift(engine: Engine, place: int, due: float, request: int) -> None:
    """Fills that place of the heap, and restores its order."""
    while place > 0 and engine.due[np.uint64((place - 1) >> 1)] > due:
        parent = (place - 1) >> 1
        _set(engine, place, engine.due[np.uint64(parent)], engine.owners[np.uint64(parent)])
        place = parent
    clocks = engine.status[0].clocks
    while 2 * place + 1 < clocks:
        child = 2 * place + 1
        child += engine.due[np.uint64(child + 1)] < engine.due[np.uint64(child)]
        if engine.due[np.uint64(child)] >= due:
            break
        _set(engine, place, engine.due[np.uint64(child)], engine.owners[np.uint64(child)])
        place = child
    _set(engine, place, due, request)


@helper
def _open_place(engine: Engine) -> int:
    """The top if its clock has just fired, which saves a second pass through the heap. Otherwise the end."""
    status = engine.status[0]
    if status.vacant:
        status.vacant = 0
        return 0
    status.clocks += 1
    engine.due[np.uint64(status.clocks)] = math.inf
    return int(status.clocks - 1)


@helper
def remove(engine: Engine, place: int) -> None:
    status = engine.status[0]
    status.clocks -= 1
    last = np.uint64(status.clocks)
    due, engine.due[last] = engine.due[last], math.inf
    if place < status.clocks:
        _sift(engine, place, due, engine.owners[last])


@helper
def set_back(net: Net, engine: Engine) -> None:
    """Makes the present the time 0, and the virtual time 0 at every node."""
    status = engine.status[0]
    for request in range(status.used):
        entry = engine.requests[request]
        if is_running(entry):
            entry.born -= local_time(engine, net.streams[np.uint64(entry.stream)])
    for place in range(status.clocks):
        engine.due[place] -= status.now
    for node in range(len(engine.nodes)):
        engine.nodes[node].work = engine.nodes[node].since = 0.0
    set_back_stays(engine.times, status.used, status.now)
    set_back_calendar(engine.shifts, status.now)
    status.now = 0.0


@helper
def start_clocks(tilt: HazardTilt | None, net: Net, engine: Engine) -> None:
    """Draws the clocks that have been put into their streams since the last call."""
    status = engine.status[0]
    for index in range(status.undrawn):
        request = engine.undrawn[index]
        entry = engine.requests[np.uint64(request)]
        entry.pending = 0
        if entry.place == UNDRAWN:
            stream, age = net.streams[np.uint64(entry.stream)], max(entry.age, 0.0)
            if entry.length < 0:
                entry.length = draw_length(tilt, net, engine, entry)
            if age > 0:
                note_age(engine.journal, net, entry.stream, age, OUTLASTS, -1.0)
            left = max(entry.length - age, 0.0)
            if net.tie < left < _SHORTEST * status.now:
                set_back(net, engine)
            entry.born, entry.place = local_time(engine, stream) - age, BEHIND
            if not stream.paced:
                _sift(engine, _open_place(engine), status.now + left, request)
    status.undrawn = 0


@helper
def enter_first_service(net: Net, engine: Engine, number: int) -> None:
    """Puts the next of a node's paced services to end in the heap, in place of the one that was there."""
    node, first, end = engine.nodes[np.uint64(number)], -1, math.inf
    for lane in range(number * net.classes, (number + 1) * net.classes):
        request = engine.ends[lane, 0] if net.streams[lane].paced and node.pace > 0 else -1
        while request >= 0:
            entry = engine.requests[np.uint64(request)]
            if entry.born + entry.length < end:
                first, end = request, entry.born + entry.length
            request = entry.after
    place = -1
    if node.first >= 0:
        entry = engine.requests[np.uint64(node.first)]
        place, entry.place = entry.place, BEHIND
    node.first = first
    if first >= 0:
        due = engine.status[0].now + max(end - node.work, 0.0) / node.pace
        _sift(engine, place if place >= 0 else _open_place(engine), due, first)
    elif place >= 0:
        remove(engine, place)


@helper
def _leave_heap(net: Net, engine: Engine, entry: Any) -> None:
    stream = net.streams[np.uint64(entry.stream)]
    if stream.paced and entry.place >= 0:
        engine.nodes[np.uint64(stream.node)].first = -1
    entry.place = STOPPED


@helper
def _break_tie(net: Net, engine: Engine) -> None:
    """Brings to the top the clock of the least rank among those due now. They form a subtree."""
    clocks, horizon = engine.status[0].clocks, engine.status[0].now + net.tie
    first, rank, place = 0, net.streams[engine.requests[engine.owners[0]].stream].rank, 1
    while place > 0:
        if place < clocks and engine.due[place] <= horizon:
            other = net.streams[engine.requests[engine.owners[place]].stream].rank
            first, rank = (place, other) if other < rank else (first, rank)
            place = 2 * place + 1
        else:
            while place > 0 and place % 2 == 0:
                place = (place - 1) >> 1
            place += place > 0
    top = engine.owners[0]
    _set(engine, 0, engine.due[0], engine.owners[first])
    _set(engine, first, engine.due[first], top)


@helper
def fire_first(net: Net, engine: Engine) -> int:
    """Returns the request whose clock is due. Its place stays vacant until the next event is scheduled."""
    status = engine.status[0]
    if net.tie > 0 and status.clocks > 1 and min(engine.due[1], engine.due[2]) <= status.now + net.tie:
        _break_tie(net, engine)
    request: int = engine.owners[0]
    _leave_heap(net, engine, engine.requests[np.uint64(request)])
    engine.due[0], status.vacant = -math.inf, 1
    return request


@helper
def _unexpired(tilt: HazardTilt, net: Net, engine: Engine, entry: Any) -> float:
    """The correction to the log likelihood ratio for a running clock that is not followed to its expiry."""
    if not tilts_clock(tilt, entry.stream):
        return 0.0
    age = age_of(net, engine, entry)
    if not discrete_tilt.is_discrete(net, entry.stream):
        return float(log_survival_ratio(net, tilt, entry.stream, age) - entry.log_ratio)
    # One that is due at this very moment has not outlasted it, and keeps the ratio of its expiry.
    if entry.length <= age + net.tie:
        return 0.0
    return float(discrete_tilt.log_survival_ratio(net, tilt, entry.stream, age) - entry.log_ratio)


@helper
def _no_correction(chooser: Any, net: Net, engine: Engine, entry: Any) -> float:
    return 0.0


_correction = by_type({None: _no_correction, HazardTilt: _unexpired})


@helper
def stop_clock(chooser: Any, net: Net, engine: Engine, entry: Any) -> None:
    """Cancels a request's timed clock, if it has one. The request keeps its age."""
    if is_running(entry):
        engine.status[0].log_ratio += _correction(chooser, net, engine, entry)
        entry.age = age_of(net, engine, entry)
        note_age(engine.journal, net, entry.stream, entry.age, OUTLASTS, 1.0)
        if entry.place >= 0:
            remove(engine, entry.place)
    _leave_heap(net, engine, entry)


@helper
def log_likelihood_ratio(tilt: HazardTilt, net: Net, engine: Engine) -> float:
    """Of all that has happened since the state was loaded."""
    log_ratio: float = engine.status[0].log_ratio
    for request in range(engine.status[0].used if tilt.mode[0] != OFF else 0):
        if is_running(engine.requests[request]):
            log_ratio += _unexpired(tilt, net, engine, engine.requests[request])
    return log_ratio
