"""What customers do. Plain runs, splitting, the tilt and the exact solver all go through `happen`."""

from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import (
    HELD,
    LOST,
    NEW,
    OUT,
    PAUSED,
    SERVING,
    SOURCE,
    WAITING,
    Engine,
    Net,
)
from distrare.dynamics.engine.calls import NO_MOVE, drop_out, is_for_calls, leave_network, next_move
from distrare.dynamics.engine.draws import decide, first_phase
from distrare.dynamics.engine.event_list import age_of, is_running, stop_clock
from distrare.dynamics.engine.journal import ARRIVED, BATCH, TURNED_AWAY, count, note_largest
from distrare.dynamics.engine.links import SUCCESS, gave_up_at, is_inner, lost_at
from distrare.dynamics.engine.observers import (
    DROPS_OUT,
    ENTERS,
    IS_REFUSED,
    LEAVES,
    MOVES_ON,
    PASSES,
    STARTS,
    count_failure,
    observe,
    swap_rows,
)
from distrare.dynamics.engine.requests import new_request, put, start_clock, take
from distrare.dynamics.engine.shifts import add_to_meter
from distrare.dynamics.engine.trips import is_full, lowest_present, table_at, trip
from distrare.model.meters import ABANDONED, LOSSES, OFFERED


@helper
def pace_of(net: Net, engine: Engine, number: int) -> float:
    """The speed of every service under way at a node."""
    station, node = net.stations[np.uint64(number)], engine.nodes[np.uint64(number)]
    if node.down or (station.sharing and station.closed):
        return 0.0
    busy = min(node.busy, station.servers) if station.sharing else node.busy
    return (float(busy / node.busy) if node.busy > busy else 1.0) * table_at(
        net, station.speed, station.speeds, busy
    )


@helper
def _next_in_line(net: Net, engine: Engine, node: int) -> tuple[int, int]:
    """The stream and the request: by class, and those who were pre-empted first.

    Classes that wait in one line stand in that of the first.
    """
    for lane in range(node * net.classes, (node + 1) * net.classes):
        for role in range(PAUSED if net.stations[np.uint64(node)].preemptive else WAITING, WAITING + 1):
            number = role * len(net.lanes) + lane
            stream, request = net.streams[np.uint64(number)], engine.ends[np.uint64(number), 0]
            if request >= 0:
                return int(engine.requests[np.uint64(request)].stream), request
            if not stream.listed and engine.members[np.uint64(stream.slot)]:
                return number, -1
    return -1, -1


@helper
def _victim(net: Net, engine: Engine, node: int, urgent: int) -> tuple[int, int]:
    """The last to have started of the lowest class in service under that lane's, unless it is done."""
    for lane in range((node + 1) * net.classes - 1, urgent, -1):
        request = engine.ends[lane, 1]
        if request >= 0:
            entry = engine.requests[request]
            done = is_running(entry) and entry.length - age_of(net, engine, entry) <= net.tie
            return (-1, -1) if done else (lane, request)
        if not net.streams[lane].listed and engine.members[net.streams[lane].slot]:
            return lane, -1
    return -1, -1


@helper
def start_services(chooser: Any, net: Net, engine: Engine, index: int) -> None:
    """Gives a node's free servers to those who wait, and pre-empts for those who may."""
    station, node = net.stations[np.uint64(index)], engine.nodes[np.uint64(index)]
    while (
        node.present - node.away > node.busy
        and not node.down
        and (node.busy < station.seats or (station.preemptive and node.busy == station.seats))
    ):
        number, request = _next_in_line(net, engine, index)
        role = SERVING if node.busy < station.seats else PAUSED
        if role == PAUSED and number >= 0:
            number, request = _victim(net, engine, index, net.streams[number].lane)
        if number < 0 or engine.status[0].out_of_room:
            break
        stream, phase, age = net.streams[np.uint64(number)], 0, NEW
        if request >= 0:
            entry = engine.requests[np.uint64(request)]
            stop_clock(chooser, net, engine, entry)
            phase, age = entry.phase, entry.age
        take(net, engine, request, number)
        if stream.role == WAITING:
            phase, age = first_phase(chooser, net, engine, stream.lane, 0), NEW
            if stream.followed:
                observe(engine.times, engine, request, index, STARTS)
        put(net, engine, request, role * len(net.lanes) + stream.lane, phase, age, role == PAUSED)


@helper
def _join(chooser: Any, net: Net, engine: Engine, request: int, origin: int, lane: int) -> bool:
    """A customer who is off the lane `origin`, if any, joins `lane`. Returns whether it has to wait."""
    index = net.lanes[np.uint64(lane)].node
    node, entering = engine.nodes[np.uint64(index)], net.streams[np.uint64(lane)].followed
    inside = origin >= 0 and net.streams[np.uint64(origin)].followed == 1
    if entering and request < 0:
        request = new_request(engine)
    if request >= 0 and (entering or inside) and not is_inner(engine.calls, request):
        news = ENTERS if not inside else MOVES_ON if entering else LEAVES
        observe(engine.times, engine, request, net.lanes[np.uint64(max(origin, 0))].node, news)
    station = net.stations[np.uint64(index)]
    waits = (node.present - node.away > node.busy) | (node.busy >= station.seats) | (node.down > 0)
    number = waits * WAITING * len(net.lanes) + lane
    put(net, engine, request, number, first_phase(chooser, net, engine, number, 0), NEW, station.lifo == 1)
    return bool(waits)


@helper
def _move(chooser: Any, net: Net, engine: Engine, request: int, origin: int, lane: int, freed: int) -> None:
    """A customer who is off the lane `origin` joins `lane`, and the node `freed` has lost one or restarted.

    Any of those may be negative. Room at that node then goes to the longest blocked, whose node follows.
    """
    while True:
        node, joining = freed, lane >= 0
        while node >= 0 or joining:
            if node >= 0:
                start_services(chooser, net, engine, node)
                node = -1
            if joining:
                waits, joining = _join(chooser, net, engine, request, origin, lane), False
                joined = net.lanes[np.uint64(lane)].node
                station = net.stations[np.uint64(joined)]
                node = joined if station.preemptive + station.pushes_out and waits else -1
        request = engine.ends[np.uint64(HELD * len(net.lanes) + freed * net.classes), 0] if freed >= 0 else -1
        if request < 0 or is_full(net, engine, freed):
            return
        number = engine.requests[request].stream
        stream = net.streams[np.uint64(number)]
        take(net, engine, request, number)
        origin, lane, freed = stream.lane, engine.requests[request].phase, stream.node


@helper
def _push_out(chooser: Any, net: Net, engine: Engine, lane: int) -> None:
    """Makes room for one who comes to that lane."""
    number = lowest_present(net, engine, lane)
    stream = net.streams[np.uint64(number)]
    request = engine.ends[np.uint64(stream.home), 1] if stream.listed else -1
    while request >= 0 and engine.requests[np.uint64(request)].stream != number:
        request = engine.requests[np.uint64(request)].before
    if request >= 0:
        stop_clock(chooser, net, engine, engine.requests[np.uint64(request)])
    take(net, engine, request, number)
    add_to_meter(engine.shifts, engine, LOSSES, 1.0 * net.lanes[np.uint64(stream.lane)].losing, 0.0)
    drop_out(engine, stream, request, lost_at(stream.lane))


@helper
def _send_on(chooser: Any, net: Net, engine: Engine, stream: Any, request: int) -> int:
    """Routes one who was served or has arrived. Returns the lane that it can join now, or a negative one."""
    served = stream.role == SERVING
    lane, last, offered, crossed = trip(chooser, net, engine, stream.lane, served)
    inside = served and net.lanes[np.uint64(stream.lane)].watched == 1
    if not is_inner(engine.calls, request):
        add_to_meter(engine.shifts, engine, OFFERED, 1.0 * (offered and not inside), 0.0)
        lost = lane == LOST and net.lanes[last].watched == 1
        if inside and lane < 0:
            observe(engine.times, engine, request, stream.node, DROPS_OUT if lost else LEAVES)
        elif not inside and (lost or (crossed and not (lane >= 0 and net.lanes[lane].watched))):
            observe(engine.times, engine, -1, stream.node, IS_REFUSED if lost else PASSES)
        if lost:
            count_failure(engine.calls, engine, request if inside and stream.followed else -1, lost_at(last))
    if lane < 0:
        count(engine.journal, net.lanes[last].node, TURNED_AWAY, lane == LOST)
        leave_network(engine, request, lost_at(last) if lane == LOST else SUCCESS)
    elif engine.nodes[np.uint64(net.lanes[np.uint64(lane)].node)].turned == engine.status[0].trips:
        _push_out(chooser, net, engine, lane)
    elif served and is_full(net, engine, net.lanes[np.uint64(lane)].node):
        put(net, engine, request, HELD * len(net.lanes) + stream.lane, lane, 0.0, False)
        return OUT
    return lane


@helper
def _hand_over(chooser: Any, net: Net, engine: Engine, line: Any, served: int) -> int:
    """The first in line takes the server and the row of the one `served`. Returns that one's new row."""
    first: int = engine.ends[np.uint64(line.home), 0]
    if line.timed:
        stop_clock(chooser, net, engine, engine.requests[np.uint64(first)])
    take(net, engine, first, line.home)
    if line.followed:
        swap_rows(engine.times, first, served)
        observe(engine.times, engine, served, line.node, STARTS)
    return first


@helper
def _fire(
    chooser: Any, net: Net, engine: Engine, number: int, request: int, restarts: bool
) -> tuple[int, int, int]:
    """Returns how many customers move, the request of the one who does, and the node to refill or -1."""
    stream = net.streams[np.uint64(number)]
    spec, role, customers = net.lanes[np.uint64(stream.lane)], stream.role, 1
    line = net.streams[np.uint64(WAITING * len(net.lanes) + stream.lane)]
    # Where a queue is long, most events need no more than this.
    handing_over = stream.hands_over and engine.members[np.uint64(line.slot)] > 0
    if handing_over or (role == SOURCE and (stream.timed or stream.keeps or not restarts)):
        if stream.timed and restarts:
            start_clock(engine, request, NEW)
        request = _hand_over(chooser, net, engine, line, request) if handing_over else -1
    else:
        take(net, engine, request, number)
        if role >= SOURCE:
            number = stream.then
            put(net, engine, request, number, first_phase(chooser, net, engine, number, 0), NEW, False)
            request = -1
    if role == SOURCE:
        customers = net.options[
            np.uint64(spec.batch + decide(chooser, net, engine, spec.batch, spec.batches))
        ]
        count(engine.journal, stream.node, ARRIVED, customers)
        note_largest(engine.journal, stream.node, BATCH, 1.0 * customers)
    elif role == WAITING:
        add_to_meter(engine.shifts, engine, ABANDONED, 1.0 * spec.losing, 0.0)
        drop_out(engine, stream, request, gave_up_at(stream.lane))
    return customers, request, -1 if role == SOURCE or handing_over else stream.node


@helper
def happen(chooser: Any, net: Net, engine: Engine, number: int, request: int, restarts: bool) -> None:
    """A clock of that stream fires. A source's clock `restarts`, unless it has just done so."""
    customers, freed = 0, -1
    if not is_for_calls(engine.calls, net.streams[np.uint64(number)], request):
        customers, request, freed = _fire(chooser, net, engine, number, request, restarts)
    while number != NO_MOVE:
        stream = net.streams[np.uint64(number)]
        served = stream.role == SERVING
        for _ in range(customers):
            lane = (
                _send_on(chooser, net, engine, stream, request) if served | (stream.role == SOURCE) else OUT
            )
            _move(chooser, net, engine, request, stream.lane if served else OUT, lane, freed)
        number, request, freed = next_move(engine.calls, chooser, net, engine)
        customers = 1
