"""What customers do. Plain runs, splitting, the tilt and the exact solver all go through `happen`."""

from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.crowd.arrays import (
    DOWN,
    HELD,
    LOST,
    OUT,
    PAUSED,
    SERVING,
    SOURCE,
    UP,
    WAITING,
    Crowd,
    Layout,
)
from distrare.dynamics.crowd.choices import decide, evenly
from distrare.dynamics.crowd.items import discard, first_phase, new_item, put, set_pace, take
from distrare.dynamics.crowd.witness import (
    DROPS_OUT,
    ENTERS,
    IS_REFUSED,
    LEAVES,
    MOVES_ON,
    PASSES,
    STARTS,
    witness,
)
from distrare.model.meters import ABANDONED, LOSSES, OFFERED

NEW = -1.0
"""The age of a clock that is not known to outlast any time."""


@helper
def _next_in_line(net: Layout, crowd: Crowd, node: int) -> int:
    """By class, those who were pre-empted first. Classes that wait in one line stand in that of the first."""
    for lane in range(node * net.classes, (node + 1) * net.classes):
        for role in (PAUSED, WAITING):
            item: int = crowd.ends[np.uint64(role * len(net.lanes) + lane), 0]
            if item >= 0:
                return item
    return -1


@helper
def _victim(net: Layout, crowd: Crowd, node: int, urgent: int) -> int:
    """The last to have started of the lowest class in service under that lane's, unless it is done."""
    for lane in range((node + 1) * net.classes - 1, urgent, -1):
        item: int = crowd.ends[lane, 1]
        if item >= 0:
            clock = crowd.items[item].clock
            return -1 if clock >= 0 and 0 <= crowd.left[clock] <= net.tie else item
    return -1


@helper
def start_services(chooser: Any, net: Layout, crowd: Crowd, number: int) -> None:
    station, node = net.stations[np.uint64(number)], crowd.nodes[np.uint64(number)]
    while node.present > node.busy and not node.down and (node.busy < station.seats or station.preempts):
        item = _next_in_line(net, crowd, number)
        stream = net.streams[np.uint64(crowd.items[np.uint64(item)].stream)]
        role = SERVING
        if node.busy >= station.seats:
            item, role = _victim(net, crowd, number, stream.lane), PAUSED
            if item < 0:
                break
        entry = crowd.items[np.uint64(item)]
        stream = net.streams[np.uint64(entry.stream)]
        take(net, crowd, item)
        phase, age = entry.phase, entry.age
        if stream.role == WAITING:
            phase, age = first_phase(chooser, net, crowd, stream.lane, 0), NEW
            if net.lanes[np.uint64(stream.lane)].watched:
                witness(crowd.ledger, crowd, item, number, STARTS)
        put(net, crowd, item, role * len(net.lanes) + stream.lane, phase, age, role == PAUSED)
    set_pace(net, crowd, number)


@helper
def ranked(net: Layout, crowd: Crowd, spec: Any, rank: int) -> tuple[int, int]:
    """Among a dispatcher's nodes from the emptiest up: what the one of that rank holds, and how many do."""
    held, equal, passed = -1, 0, 0
    while passed <= rank:
        floor, held, equal = held, 2**62, 0
        for option in range(spec.route, spec.route + spec.routes):
            present = crowd.nodes[net.lanes[net.options[option]].node].present
            if floor < present <= held:
                held, equal = present, equal + 1 if present == held else 1
        passed += equal
    return held, equal


@helper
def holding(net: Layout, crowd: Crowd, spec: Any, held: int, skipped: int) -> int:
    """One of a dispatcher's lanes whose node holds that many."""
    for option in range(spec.route, spec.route + spec.routes):
        skipped -= crowd.nodes[net.lanes[net.options[option]].node].present == held
        if skipped < 0:
            return int(net.options[option])
    return OUT


@helper
def is_full(net: Layout, crowd: Crowd, node: int) -> bool:
    return bool(crowd.nodes[np.uint64(node)].present >= net.stations[np.uint64(node)].capacity)


@helper
def _trip(chooser: Any, net: Layout, crowd: Crowd, lane: int, served: bool) -> tuple[int, int, bool, bool]:
    """Follows one who was `served` at that lane, or comes to it from outside, through all that takes no time.

    Returns the lane that it joins or waits for, or OUT, or LOST; the last lane that it met; whether it was
    offered to a watched lane; and whether it crossed a watched lane that takes no time. The meter of losses
    gets their expectation, so no rare one is missed.
    """
    books, last, offered, crossed, leaving = crowd.books[0], lane, False, False, served
    books.trips += 1
    while lane >= 0:
        spec = net.lanes[np.uint64(lane)]
        first, size, last = spec.route, spec.routes, lane
        offered |= bool(spec.watched) and not leaving
        if leaving or spec.passes:
            crossed |= bool(spec.watched) and not leaving
            if spec.ranks >= 0:
                first, size = net.options[spec.ranks], net.options[spec.ranks + 1]
        elif not is_full(net, crowd, spec.node) or (served and net.stations[spec.node].blocks):
            break
        else:
            again = crowd.nodes[spec.node].turned == books.trips
            crowd.nodes[spec.node].turned = books.trips
            crowd.meters[LOSSES] += spec.losing * (1.0 if again else spec.lost)
            if again:
                return LOST, last, offered, crossed
            first, size = spec.spill, spec.spills
        lane = net.options[np.uint64(first + decide(chooser, net, crowd, first, size))]
        if spec.ranks >= 0 and first != spec.spill:
            held, equal = ranked(net, crowd, spec, lane)
            lane = holding(net, crowd, spec, held, evenly(chooser, crowd, equal))
        leaving = False
    return lane, last, offered, crossed


@helper
def _move(chooser: Any, net: Layout, crowd: Crowd, item: int, origin: int, lane: int, changed: int) -> None:
    """A customer who is off the lane `origin` joins `lane`, and the node `changed` has lost one or restarted.

    Any of those may be negative. Room at that node then goes to the longest blocked, whose node follows.
    """
    lanes = len(net.lanes)
    while True:
        for joining in range(2):
            node = changed
            if joining and lane >= 0:
                node, inside = net.lanes[np.uint64(lane)].node, origin >= 0 and net.lanes[origin].watched == 1
                if net.lanes[np.uint64(lane)].watched or inside:
                    news = (
                        ENTERS if not inside else MOVES_ON if net.lanes[np.uint64(lane)].watched else LEAVES
                    )
                    witness(crowd.ledger, crowd, item, changed, news)
                number = WAITING * lanes + lane
                put(net, crowd, item, number, first_phase(chooser, net, crowd, number, 0), NEW, False)
            if node >= 0 and (lane >= 0 or not joining):
                start_services(chooser, net, crowd, node)
        item = crowd.ends[np.uint64(HELD * lanes + changed * net.classes), 0] if changed >= 0 else -1
        if item < 0 or is_full(net, crowd, changed):
            return
        stream = net.streams[np.uint64(crowd.items[item].stream)]
        take(net, crowd, item)
        origin, lane, changed = stream.lane, changed * net.classes + net.lanes[stream.lane].rank, stream.node


@helper
def happen(chooser: Any, net: Layout, crowd: Crowd, item: int, again: bool) -> None:
    """The item's clock fires. A source's clock starts `again`, unless it has just done so."""
    entry, lanes = crowd.items[np.uint64(item)], len(net.lanes)
    number = entry.stream
    stream = net.streams[np.uint64(number)]
    spec, role, customers = net.lanes[np.uint64(stream.lane)], stream.role, 1
    if role != SOURCE or (again and not stream.keeps):
        take(net, crowd, item)
        if role >= SOURCE:
            number += lanes * (int(role == UP) - int(role == DOWN))
            put(net, crowd, item, number, first_phase(chooser, net, crowd, number, 0), NEW, False)
    if role == SOURCE:
        customers = net.options[spec.batch + decide(chooser, net, crowd, spec.batch, spec.batches)]
    elif role == WAITING:
        crowd.meters[ABANDONED] += spec.losing
        if spec.watched:
            witness(crowd.ledger, crowd, item, stream.node, DROPS_OUT)
        discard(crowd, item)
    origin, changed = stream.lane if role == SERVING else OUT, -1 if role == SOURCE else stream.node
    for _ in range(customers):
        lane = OUT
        if role in (SERVING, SOURCE):
            lane, last, offered, crossed = _trip(chooser, net, crowd, stream.lane, role == SERVING)
            inside = role == SERVING and spec.watched == 1
            crowd.meters[OFFERED] += offered and not inside
            lost = lane == LOST and net.lanes[last].watched == 1
            if inside and lane < 0:
                witness(crowd.ledger, crowd, item, stream.node, DROPS_OUT if lost else LEAVES)
            elif not inside and (lost or (crossed and not (lane >= 0 and net.lanes[lane].watched))):
                witness(crowd.ledger, crowd, -1, stream.node, IS_REFUSED if lost else PASSES)
            if lane >= 0 and is_full(net, crowd, net.lanes[np.uint64(lane)].node):
                put(net, crowd, item, HELD * lanes + origin, net.lanes[lane].node, 0.0, False)
                lane = OUT
            elif role == SOURCE and lane >= 0:
                item = new_item(crowd)
                if item < 0:
                    return
            elif role == SERVING and lane < 0:
                discard(crowd, item)
        _move(chooser, net, crowd, item, origin, lane, changed)
