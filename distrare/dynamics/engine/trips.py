"""Where a customer goes next: by routing, by dispatch, or because a node is full."""

from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import LOST, OUT, SERVING, WAITING, Engine, Net
from distrare.dynamics.engine.draws import admits, decide, evenly
from distrare.dynamics.engine.journal import LEFT, OFFERED, REFUSED, count
from distrare.dynamics.engine.shifts import add_to_meter
from distrare.model.meters import LOSSES


@helper
def is_full(net: Net, engine: Engine, node: int) -> bool:
    return bool(engine.nodes[np.uint64(node)].present >= net.stations[np.uint64(node)].capacity)


@helper
def table_at(net: Net, first: int, size: int, number: int) -> float:
    """One of a node's tables. One that has no points is 1."""
    if not size:
        return 1.0
    low, high = first, first + size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if net.points[middle, 0] <= number else (low, middle)
    if number <= net.points[low, 0] or number >= net.points[high, 0]:
        return float(net.points[low if number <= net.points[low, 0] else high, 1])
    part = (number - net.points[low, 0]) / (net.points[high, 0] - net.points[low, 0])
    return float(net.points[low, 1] + part * (net.points[high, 1] - net.points[low, 1]))


@helper
def admission(net: Net, engine: Engine, node: int) -> float:
    """The chance that one who comes now does not find the node full."""
    station, present = net.stations[np.uint64(node)], engine.nodes[np.uint64(node)].present
    return 0.0 if present >= station.capacity else table_at(net, station.admit, station.admits, present)


@helper
def lowest_present(net: Net, engine: Engine, lane: int) -> int:
    """The stream of the customer whom one of that lane would push out, or -1.

    Of one class, those who wait are newer than those who were interrupted, and these than those in service.
    """
    for lower in range((net.lanes[np.uint64(lane)].node + 1) * net.classes - 1, lane, -1):
        for role in range(WAITING, SERVING - 1, -1):
            stream = net.streams[role * len(net.lanes) + lower]
            for slot in range(stream.slot, stream.slot + stream.phases):
                if engine.members[slot] and net.slots[slot].stream == role * len(net.lanes) + lower:
                    return role * len(net.lanes) + lower
    return -1


@helper
def _gets_in(chooser: Any, net: Net, engine: Engine, lane: int, served: bool) -> bool:
    """Or waits to, or pushes another out. A node that was found full is marked with the trip."""
    spec, trips = net.lanes[np.uint64(lane)], engine.status[0].trips
    station, node = net.stations[np.uint64(spec.node)], engine.nodes[np.uint64(spec.node)]
    chance = admission(net, engine, spec.node)
    if chance == 1 or (served and station.blocks):
        return True
    again, pushes = node.turned == trips, station.pushes_out == 1 and lowest_present(net, engine, lane) >= 0
    lost = 1.0 if again else spec.lost * (1 - chance) * (not pushes)
    add_to_meter(engine.shifts, engine, LOSSES, spec.losing * lost, 0.0)
    if chance > 0 and not again and admits(chooser, engine, lane, chance):
        return True
    node.turned = -trips if again else trips
    return pushes


@helper
def ranked(net: Net, engine: Engine, spec: Any, rank: int) -> tuple[int, int]:
    """Among a dispatcher's nodes from the emptiest up: what the one of that rank holds, and how many do."""
    held, equal, passed = -1, 0, 0
    while passed <= rank:
        floor, held, equal = held, 2**62, 0
        for option in range(spec.route, spec.route + spec.routes):
            present = engine.nodes[net.lanes[net.options[option]].node].present
            if floor < present <= held:
                held, equal = present, equal + 1 if present == held else 1
        passed += equal
    return held, equal


@helper
def holding(net: Net, engine: Engine, spec: Any, held: int, skipped: int) -> int:
    """One of a dispatcher's lanes whose node holds that many."""
    for option in range(spec.route, spec.route + spec.routes):
        skipped -= engine.nodes[net.lanes[net.options[option]].node].present == held
        if skipped < 0:
            return int(net.options[option])
    return OUT


@helper
def _in_turn(chooser: Any, net: Net, engine: Engine, spec: Any) -> int:
    """The place of a round robin's next route among its routes. The first of all is drawn at random."""
    slot = np.uint64(net.streams[np.uint64(spec.turn)].slot)
    place: int = engine.members[slot] - 1
    if place < 0:
        place = decide(chooser, net, engine, spec.route, spec.routes)
    engine.members[slot] = 1 + (place + 1) % spec.routes
    return place


@helper
def trip(chooser: Any, net: Net, engine: Engine, lane: int, served: bool) -> tuple[int, int, bool, bool]:
    """Follows one who was `served` at that lane, or comes to it from outside, through all that takes no time.

    Returns the lane that it joins or waits for, or OUT, or LOST; the last lane that it met; whether it was
    offered to a watched lane; and whether it crossed a watched lane that takes no time. The meter of losses
    gets their expectation, so no rare one is missed.
    """
    status, last, offered, crossed, leaving = engine.status[0], lane, False, False, served
    status.trips += 1
    while lane >= 0:
        spec = net.lanes[np.uint64(lane)]
        first, size, last = spec.route, spec.routes, lane
        offered |= bool(spec.watched) and not leaving
        count(engine.journal, spec.node, OFFERED, not leaving)
        if leaving or spec.passes:
            count(engine.journal, spec.node, LEFT, 1)
            crossed |= bool(spec.watched) and not leaving
            if spec.ranks >= 0:
                first, size = net.options[spec.ranks], net.options[spec.ranks + 1]
        elif _gets_in(chooser, net, engine, lane, served):
            break
        else:
            count(engine.journal, spec.node, REFUSED, 1)
            if engine.nodes[spec.node].turned < 0:
                return LOST, last, offered, crossed
            first, size = spec.spill, spec.spills
        in_turn = spec.turn >= 0 and first == spec.route
        place = _in_turn(chooser, net, engine, spec) if in_turn else decide(chooser, net, engine, first, size)
        lane = net.options[np.uint64(first + place)]
        if spec.ranks >= 0 and first != spec.spill:
            held, equal = ranked(net, engine, spec, lane)
            lane = holding(net, engine, spec, held, evenly(chooser, engine, equal))
        leaving = False
    return lane, last, offered, crossed
