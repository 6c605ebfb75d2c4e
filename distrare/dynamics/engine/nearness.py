"""How near a state is to an event that is about time, as a count like that of the other questions.

For a delay, the nearness is the largest age plus work ahead, over the customers present and one who might
arrive. For a level within a time, it is the customers still missing, plus a price for the haste that is
needed. Both are rough. They only say where to split and how to tilt, so they cost time, and never truth.

A look also gives a second feature from 0 to 1, and how both change when a customer leaves or joins a lane.
For a delay the feature is how much longer it would be if the services ahead ran slow.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import HELD, PAUSED, WAITING, Engine, Net
from distrare.dynamics.engine.event_list import age_of
from distrare.dynamics.engine.timekeeping import COUNTED, SINCE, Timekeeping

NEARNESS, FEATURE = 0, 1
"""The first two readings. Then come, for each lane, the changes of both on leaving and on joining."""
LEAVING, JOINING = 2, 4
PER_LANE = 4
IN_SERVICE, TO_COME = 0, -1
"""In place of a customer's place in line."""
USUAL, SLOW = 0, 1
"""The two speeds of service at which a delay is foreseen."""
_NEVER = -1e150

SCALES = fields_of("low per_unit per_feature rise fall price", "top")
"""Nearness is `per_unit` times the excess over `low`, up to `top`. The count is taken for a random walk that
has the rates `rise` and `fall`, and in which one customer is worth `price` in log probability."""
STAGE = fields_of(
    "mean service least later repair servers mix head_start", "entry lumpy deals first_edge edges place"
)
"""By lane: the mean service, the part of it that counts, the least that is expected to remain of one, those
still to come elsewhere, the mean repair, and the most servers. `lumpy` is a single server with discrete
times, whose age no table of the tilt can follow, and a dispatcher `deals`. The rest is scratch, for one who
joins now: the completions that it must wait for, their mean over the lane's own, and the time that it gains
or loses by the service or the repair under way."""
LATEST = fields_of("delay", "lane place")
"""The customer with the largest delay that is foreseen."""


class Wait(NamedTuple):
    """A customer's wait if its own lane sets it and if a later one does, and what one more ahead adds."""

    here: float
    onward: float
    pace: float
    onward_pace: float


class Nearness(NamedTuple):
    """Arrays with two rows have one for each speed."""

    scales: Array
    """A single SCALES."""
    stages: Array
    order: Ints
    """The watched lanes, each after those that its edges lead to."""
    edges: Ints
    paces: Floats
    """The time that one customer ahead adds at the lane..."""
    onward_paces: Floats
    """...and at the slowest lane after it."""
    beyond: Floats
    """Scratch, as are the rest: the longest wait after the lane. It is negative where servers are idle."""
    via: Ints
    waits: Floats
    """For one who joins the lane now."""
    latest: Array
    """A LATEST for each speed."""


@helper
def _larger(one: float, other: float) -> float:
    """Unlike `max`, it compiles to one instruction."""
    return one if one > other else other


@helper
def _rivals(net: Net, lane: int) -> tuple[int, int]:
    """The range of the lanes whose customers may be served before one who joins that lane."""
    node = net.lanes[np.uint64(lane)].node
    return node * net.classes, (node + 1) * net.classes if net.stations[np.uint64(node)].ordered else lane + 1


@helper
def _measure_queues(net: Net, engine: Engine, nearness: Nearness) -> None:
    for lane in nearness.order:
        stage, index = nearness.stages[np.uint64(lane)], np.uint64(net.lanes[np.uint64(lane)].node)
        station, node, ahead, work = net.stations[index], engine.nodes[index], 0, 0.0
        first, end = _rivals(net, lane)
        for other in range(first, end):
            ahead += engine.queues[np.uint64(other)]
            work += engine.queues[np.uint64(other)] * nearness.stages[np.uint64(other)].mean
        stage.place = (ahead if station.preemptive else max(ahead, node.busy)) - station.servers + 1
        stage.mix = stage.servers / station.servers
        if net.classes > 1 and not station.sharing and work * stage.mean > 0:
            stage.mix *= work / (ahead * stage.mean)
        stage.head_start, request = -stage.repair * node.down, engine.ends[np.uint64(lane), 0]
        if stage.lumpy and request >= 0:
            stage.head_start += min(age_of(net, engine, engine.requests[request]), stage.mean - stage.least)


@helper
def _ahead(nearness: Nearness, speed: int, lane: int, place: int) -> tuple[float, float]:
    """The wait behind that many completions: if this lane sets it, and if a later one does."""
    row, at = np.uint64(speed), np.uint64(lane)
    here = place * nearness.paces[row, at] * nearness.stages[at].mix - nearness.stages[at].head_start
    return here, max(place, 0) * nearness.onward_paces[row, at] + nearness.beyond[row, at]


@helper
def _look_beyond(nearness: Nearness, speed: int, lane: int) -> None:
    """A customer is taken to meet the longest queue on its routes, or behind a dispatcher the shortest."""
    stage, beyond, via = nearness.stages[np.uint64(lane)], _NEVER, -1
    for index in range(stage.first_edge, stage.first_edge + stage.edges):
        edge = nearness.edges[np.uint64(index)]
        if via < 0 or (nearness.waits[speed, np.uint64(edge)] > beyond) != stage.deals:
            beyond, via = nearness.waits[speed, np.uint64(edge)], edge
    nearness.beyond[speed, np.uint64(lane)], nearness.via[speed, np.uint64(lane)] = beyond, via
    here, onward = _ahead(nearness, speed, lane, stage.place)
    nearness.waits[speed, np.uint64(lane)] = beyond if stage.mean == 0 and via >= 0 else _larger(here, onward)


@helper
def _consider(nearness: Nearness, speed: int, delay: float, lane: int, place: int) -> None:
    """Makes that customer the latest, if its foreseen delay is the largest so far."""
    latest = nearness.latest[speed]
    later = delay > latest.delay
    latest.delay = delay if later else latest.delay
    latest.lane = lane if later else latest.lane
    latest.place = place if later else latest.place


@helper
def _consider_served(net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, lane: int) -> None:
    at = np.uint64(lane)
    stage, index = nearness.stages[at], np.uint64(net.lanes[at].node)
    station, node, counts = net.stations[index], engine.nodes[index], times.limits[0].serving_counts
    sharers = max(node.busy - station.servers, 0) / max(stage.mean, 1e-300) if station.sharing else 0.0
    usual, slow = 1 + sharers * nearness.paces[USUAL, at], 1 + sharers * nearness.paces[SLOW, at]
    request, ahead = engine.ends[at, 0], engine.status[0].now + stage.repair * node.down
    by_usual, by_slow, timed = _NEVER, _NEVER, net.streams[at].timed
    while request >= 0:
        entry, stay = engine.requests[np.uint64(request)], times.stays[np.uint64(request)]
        rest = max(stage.mean - age_of(net, engine, entry), stage.least) if timed else stage.mean
        age = stay[COUNTED] + (ahead - stay[SINCE]) * counts
        by_usual = _larger(by_usual, age + rest * usual * counts)
        by_slow = _larger(by_slow, age + rest * slow * counts)
        request = entry.after
    for speed, delay in ((USUAL, by_usual + stage.later), (SLOW, by_slow + stage.later)):
        beyond = nearness.beyond[speed, at]
        _consider(nearness, speed, delay + (_larger(beyond, 0.0) if delay > 0 else beyond), lane, IN_SERVICE)


@helper
def _head_of_line(nearness: Nearness, speed: int, lane: int, place: int) -> Wait:
    here, onward = _ahead(nearness, speed, lane, place)
    at = np.uint64(lane)
    return Wait(
        here, onward, nearness.paces[speed, at] * nearness.stages[at].mix, nearness.onward_paces[speed, at]
    )


@helper
def _one_behind(wait: Wait) -> Wait:
    return Wait(wait.here + wait.pace, wait.onward + wait.onward_pace, wait.pace, wait.onward_pace)


@helper
def _later_of(latest: tuple[float, int], delay: float, place: int) -> tuple[float, int]:
    return _larger(latest[0], delay), place if delay > latest[0] else latest[1]


@helper
def _consider_waiting(net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, lane: int) -> None:
    """One walk along the line serves both speeds."""
    at = np.uint64(lane)
    stage, index, now = nearness.stages[at], np.uint64(net.lanes[at].node), engine.status[0].now
    station, node = net.stations[index], engine.nodes[index]
    served = engine.members[np.uint64(net.streams[at].slot)]
    place = max(
        stage.place - (node.present - node.busy if station.ordered else engine.queues[at] - served), 1
    )
    usual, slow = _head_of_line(nearness, USUAL, lane, place), _head_of_line(nearness, SLOW, lane, place)
    by_usual = by_slow = _NEVER, place
    for role in range(PAUSED if station.preemptive else WAITING, WAITING + 1):
        number = role * len(net.lanes) + lane
        ageing = 1.0 if role == WAITING else float(times.limits[0].serving_counts)
        request = engine.ends[np.uint64(net.streams[np.uint64(number)].home), 0]
        while request >= 0:
            entry, stay = engine.requests[np.uint64(request)], times.stays[np.uint64(request)]
            if entry.stream == number:
                age = stay[COUNTED] + (now - stay[SINCE]) * ageing
                by_usual = _later_of(by_usual, age + _larger(usual.here, usual.onward) * ageing, place)
                by_slow = _later_of(by_slow, age + _larger(slow.here, slow.onward) * ageing, place)
            request, place, usual, slow = entry.after, place + 1, _one_behind(usual), _one_behind(slow)
    _consider(nearness, USUAL, by_usual[0] + stage.service + stage.later, lane, by_usual[1])
    _consider(nearness, SLOW, by_slow[0] + stage.service + stage.later, lane, by_slow[1])


@helper
def _consider_held(net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, node: int) -> None:
    """Those who are blocked by that node."""
    request = engine.ends[HELD * len(net.lanes) + node * net.classes, 0]
    while request >= 0:
        stream, stay = net.streams[engine.requests[request].stream], times.stays[request]
        age = stay[COUNTED] + (engine.status[0].now - stay[SINCE]) * times.limits[0].serving_counts
        for speed in range(2 * stream.followed):
            wait = nearness.waits[speed, engine.requests[request].phase]
            _consider(nearness, speed, age + max(wait, 0.0) + nearness.stages[stream.lane].later, -1, TO_COME)
        request = engine.requests[request].after


@helper
def _find_latest(net: Net, engine: Engine, times: Timekeeping, nearness: Nearness) -> None:
    """Fills `Nearness.latest`."""
    for speed in range(2):
        nearness.latest[speed].delay, nearness.latest[speed].lane = _NEVER, -1
    for lane in nearness.order:
        stage: Any = nearness.stages[np.uint64(lane)]
        for speed in range(2):
            _look_beyond(nearness, speed, lane)
            if stage.entry:
                delay = stage.service + stage.later + nearness.waits[speed, np.uint64(lane)]
                _consider(nearness, speed, delay, lane, TO_COME)
        if engine.queues[np.uint64(lane)]:
            _consider_waiting(net, engine, times, nearness, lane)
            _consider_served(net, engine, times, nearness, lane)
    for node in range(len(net.stations)):
        if net.stations[node].blocks:
            _consider_held(net, engine, times, nearness, node)


@helper
def _add_slopes(
    net: Net, times: Timekeeping, nearness: Nearness, speed: int, lane: int, pace: float, exposed: bool
) -> None:
    """One customer fewer before the latest, at that lane, shortens the delay by `pace`.

    One more lengthens it if the latest is `exposed` to all who join, or if the newcomer overtakes it.
    """
    scales, station = nearness.scales[0], net.stations[np.uint64(net.lanes[np.uint64(lane)].node)]
    first, end = _rivals(net, lane)
    for other in range(first, end):
        change, mean = pace, nearness.stages[np.uint64(lane)].mean
        if other != lane and not station.sharing and mean > 0:
            change *= nearness.stages[other].mean / mean
        overtakes = exposed or station.sharing + station.lifo > 0 or (other < lane and not station.ordered)
        for side, sign in ((LEAVING, -1.0), (JOINING, 1.0 * overtakes)):
            column = np.uint64(PER_LANE * other + side)
            times.readings[column] += sign * change * scales.per_unit * (speed == 0)
            times.readings[column + np.uint64(FEATURE)] += (
                sign * change * scales.per_feature * (2 * speed - 1)
            )


@helper
def _follow_latest(
    net: Net, times: Timekeeping, nearness: Nearness, speed: int, lane: int, place: int
) -> None:
    """Adds the slopes at each lane on the latest customer's way, as far as the one that sets its delay."""
    while lane >= 0:
        here, onward = nearness.paces[speed, lane], nearness.onward_paces[speed, lane]
        if place == IN_SERVICE:
            station, ends = net.stations[net.lanes[lane].node], False
            pace = (
                here * (station.servers == 1 or station.sharing == 1) * times.limits[0].serving_counts
                + onward
            )
        else:
            wait, later = _ahead(nearness, speed, lane, place if place > 0 else nearness.stages[lane].place)
            ends = wait >= later and nearness.stages[lane].mean > 0
            pace = here if ends else onward
        _add_slopes(net, times, nearness, speed, lane, pace, place == TO_COME)
        lane, place = -1 if ends else nearness.via[speed, lane], TO_COME


@helper
def _look_at_delay(net: Net, engine: Engine, times: Timekeeping, nearness: Nearness) -> None:
    scales = nearness.scales[0]
    _measure_queues(net, engine, nearness)
    _find_latest(net, engine, times, nearness)
    delay = nearness.latest[USUAL].delay
    steps = min(max((delay - scales.low) * scales.per_unit, 0.0), scales.top - 1.0)
    times.readings[NEARNESS] = scales.top if delay > times.limits[0].time else int(steps)
    times.readings[FEATURE] = (nearness.latest[SLOW].delay - delay) * scales.per_feature
    if times.limits[0].slopes:
        for index in range(LEAVING, len(times.readings)):
            times.readings[index] = 0.0
        for speed in range(2):
            _follow_latest(
                net, times, nearness, speed, nearness.latest[speed].lane, nearness.latest[speed].place
            )


@helper
def missing(scales: Any, customers: int, time: float) -> float:
    """The customers still needed, plus the large-deviation cost of gaining them faster than is likeliest."""
    rise, fall = scales.rise, scales.fall
    if customers <= 0 or customers <= abs(rise - fall) * time:
        return float(max(customers, 0))
    time = max(time, 1e-9 / (rise + fall))
    speed = customers / time
    factor = (speed + math.sqrt(speed * speed + 4 * rise * fall)) / (2 * rise)
    cost = customers * math.log(factor) - time * (rise * (factor - 1) + fall * (1 / factor - 1))
    haste: float = (cost - customers * max(math.log(fall / rise), 0.0)) / scales.price
    return customers + haste


@helper
def _look_at_level(net: Net, engine: Engine, times: Timekeeping, nearness: Nearness) -> None:
    scales, limits = nearness.scales[0], times.limits[0]
    customers, time = net.level - engine.status[0].count, limits.horizon - limits.elapsed
    distance = missing(scales, customers, time)
    times.readings[NEARNESS] = max(scales.top - math.ceil(min(distance * scales.per_unit, 1e9)), 0)
    times.readings[FEATURE] = time * scales.per_feature
    if limits.slopes:
        step = (distance - missing(scales, customers - 1, time)) * scales.per_unit
        for lane in nearness.order:
            times.readings[PER_LANE * lane + LEAVING], times.readings[PER_LANE * lane + JOINING] = -step, step


@helper
def look_at_lanes(nearness: Nearness, net: Net, engine: Engine, times: Timekeeping) -> None:
    """Sets the readings."""
    if times.limits[0].follows:
        _look_at_delay(net, engine, times, nearness)
    else:
        _look_at_level(net, engine, times, nearness)
