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
_NEVER = -1e150

SCALES = fields_of("low per_unit per_feature rise fall price", "top")
"""Nearness is `per_unit` times the excess over `low`, up to `top`. The count is taken for a random walk that
has the rates `rise` and `fall`, and in which one customer is worth `price` in log probability."""
STAGE = fields_of(
    "mean service least later repair mix head_start", "entry lumpy deals first_edge edges place"
)
"""By lane: the mean service, the part of it that counts, the least that is expected to remain of one, those
still to come elsewhere, and the mean repair. `lumpy` is a single server with discrete times, whose age no
table of the tilt can follow, and a dispatcher `deals`. The rest is scratch, for one who joins now: the
completions that it must wait for, their mean over the lane's own, and the time that it gains or loses by
the service or the repair under way."""


class Nearness(NamedTuple):
    """Arrays with two rows have one for services at their mean, and one for services that run slow."""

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
        stage.place = (ahead if station.preempts else max(ahead, node.busy)) - station.servers + 1
        if net.classes > 1 and not station.shares:
            stage.mix = work / (ahead * stage.mean) if work * stage.mean > 0 else 1.0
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
    for edge in nearness.edges[stage.first_edge : stage.first_edge + stage.edges]:
        if via < 0 or (nearness.waits[speed, np.uint64(edge)] > beyond) != stage.deals:
            beyond, via = nearness.waits[speed, np.uint64(edge)], edge
    nearness.beyond[speed, np.uint64(lane)], nearness.via[speed, np.uint64(lane)] = beyond, via
    wait = max(_ahead(nearness, speed, lane, stage.place))
    nearness.waits[speed, np.uint64(lane)] = beyond if stage.mean == 0 and via >= 0 else wait


@helper
def _latest_served(
    net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, speed: int, lane: int
) -> float:
    """The largest delay that is foreseen for those in service at a lane."""
    stage, index = nearness.stages[np.uint64(lane)], np.uint64(net.lanes[np.uint64(lane)].node)
    now, timed = engine.status[0].now, net.streams[np.uint64(lane)].timed
    sharers = max(engine.nodes[index].busy - net.stations[index].servers, 0) * net.stations[index].shares
    slowed = 1 + sharers * nearness.paces[speed, np.uint64(lane)] / max(stage.mean, 1e-300)
    request, latest, counts = engine.ends[np.uint64(lane), 0], _NEVER, times.limits[0].serving_counts
    ahead = now + stage.repair * engine.nodes[index].down
    while request >= 0:
        entry, stay = engine.requests[np.uint64(request)], times.stays[np.uint64(request)]
        rest = max(stage.mean - age_of(net, engine, entry), stage.least) if timed else stage.mean
        delay = stay[COUNTED] + (ahead - stay[SINCE] + rest * slowed) * counts
        latest, request = delay if delay > latest else latest, entry.after
    beyond = nearness.beyond[speed, np.uint64(lane)]
    return float(latest + stage.later + (max(beyond, 0.0) if latest + stage.later > 0 else beyond))


@helper
def _latest_waiting(
    net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, speed: int, lane: int
) -> tuple[float, int]:
    """The largest delay that is foreseen for those in line at a lane, and that customer's place."""
    stage, index = nearness.stages[np.uint64(lane)], np.uint64(net.lanes[np.uint64(lane)].node)
    node, now, latest, latest_place = engine.nodes[index], engine.status[0].now, _NEVER, 1
    served = engine.members[np.uint64(net.streams[np.uint64(lane)].slot)]
    behind = node.present - node.busy if net.stations[index].ordered else engine.queues[lane] - served
    place = max(stage.place - behind, 1)
    here, onward = _ahead(nearness, speed, lane, place)
    pace, onward_pace = nearness.paces[speed, lane] * stage.mix, nearness.onward_paces[speed, lane]
    for role in range(PAUSED if net.stations[index].preempts else WAITING, WAITING + 1):
        number, ageing = (
            role * len(net.lanes) + lane,
            1.0 if role == WAITING else times.limits[0].serving_counts,
        )
        request = engine.ends[np.uint64(net.streams[np.uint64(number)].home), 0]
        while request >= 0:
            entry, stay = engine.requests[np.uint64(request)], times.stays[np.uint64(request)]
            delay = stay[COUNTED] + (now - stay[SINCE] + (here if here > onward else onward)) * ageing
            delay = delay if entry.stream == number else _NEVER
            latest_place = place if delay > latest else latest_place
            latest = delay if delay > latest else latest
            request, place, here, onward = entry.after, place + 1, here + pace, onward + onward_pace
    return latest + stage.service + stage.later, latest_place


@helper
def _latest_held(
    net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, speed: int, node: int
) -> float:
    """The largest delay that is foreseen for those who are blocked by that node."""
    request, latest = engine.ends[HELD * len(net.lanes) + node * net.classes, 0], _NEVER
    while request >= 0:
        stream, stay = net.streams[engine.requests[request].stream], times.stays[request]
        if stream.followed:
            wait = nearness.waits[speed, node * net.classes + net.lanes[stream.lane].rank]
            age = stay[COUNTED] + (engine.status[0].now - stay[SINCE]) * times.limits[0].serving_counts
            latest = max(latest, age + max(wait, 0.0) + nearness.stages[stream.lane].later)
        request = engine.requests[request].after
    return latest


@helper
def _latest(
    net: Net, engine: Engine, times: Timekeeping, nearness: Nearness, speed: int
) -> tuple[float, int, int]:
    """The largest delay that is foreseen, and its customer's lane and place."""
    best, at, behind = _NEVER, -1, TO_COME
    for lane in nearness.order:
        stage: Any = nearness.stages[np.uint64(lane)]
        _look_beyond(nearness, speed, lane)
        delay = stage.service + stage.later + nearness.waits[speed, np.uint64(lane)]
        if stage.entry and delay > best:
            best, at, behind = delay, lane, TO_COME
        if engine.queues[np.uint64(lane)]:
            delay, place = _latest_waiting(net, engine, times, nearness, speed, lane)
            if delay > best:
                best, at, behind = delay, lane, place
            delay = _latest_served(net, engine, times, nearness, speed, lane)
            if delay > best:
                best, at, behind = delay, lane, IN_SERVICE
    for node in range(len(net.stations)):
        if net.stations[node].blocks:
            delay = _latest_held(net, engine, times, nearness, speed, node)
            best, at = (delay, -1) if delay > best else (best, at)
    return best, at, behind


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
        if other != lane and not station.shares and mean > 0:
            change *= nearness.stages[other].mean / mean
        overtakes = exposed or station.shares == 1 or (other < lane and not station.ordered)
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
                here * (station.servers == 1 or station.shares == 1) * times.limits[0].serving_counts + onward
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
    for speed in range(2):
        delay, lane, place = _latest(net, engine, times, nearness, speed)
        times.readings[FEATURE] += delay * scales.per_feature * (2 * speed - 1)
        if speed == 0:
            steps = min(max((delay - scales.low) * scales.per_unit, 0.0), scales.top - 1.0)
            times.readings[NEARNESS] = scales.top if delay > times.limits[0].time else int(steps)
        _follow_latest(net, times, nearness, speed, lane, place)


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
    step = (distance - missing(scales, customers - 1, time)) * scales.per_unit
    times.readings[NEARNESS] = max(scales.top - math.ceil(min(distance * scales.per_unit, 1e9)), 0)
    times.readings[FEATURE] = time * scales.per_feature
    for lane in nearness.order:
        times.readings[PER_LANE * lane + LEAVING], times.readings[PER_LANE * lane + JOINING] = -step, step


@helper
def look(net: Net, engine: Engine, times: Timekeeping | None, nearness: Any) -> int:
    """The count, which for a question about time is the nearness."""
    if times is not None:
        for index in range(len(times.readings)):
            times.readings[index] = 0.0
        if times.limits[0].follows:
            _look_at_delay(net, engine, times, nearness)
        else:
            _look_at_level(net, engine, times, nearness)
        return int(times.readings[NEARNESS])
    return int(engine.status[0].count)
