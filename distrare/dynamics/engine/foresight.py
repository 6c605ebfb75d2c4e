"""How near a state is to a late or a failed customer, where customers make calls.

It takes the place of `nearness`, and is as rough: it says where to split, and so costs time and never truth.
Every request gets a value, from the called lanes up to the callers, in each of these *channels*:

- USUAL and SLOW: the time until it answers, at the two speeds of `nearness`.
- ANY: how far it is on its way to failing, from 0 to 1. For an attempt that is its foreseen time over its
  timeout, or how full a node is that it will come to. For a leg it is the mean over all its attempts.
- OWN: the same, but the last attempt must fail by one of the causes that are `sought`.

A customer who might arrive now has these values too. The nearness is the largest among the watched.
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import HEDGING, HELD, PAUSED, PAUSING, SERVING, WAITING, Engine, Net
from distrare.dynamics.engine.event_list import age_of
from distrare.dynamics.engine.links import LATE, gave_up_at, lost_at
from distrare.dynamics.engine.nearness import FEATURE, JOINING, LEAVING, NEARNESS, PER_LANE, SLOW, USUAL
from distrare.dynamics.engine.retries import tokens_lacking
from distrare.dynamics.engine.timekeeping import COUNTED, SINCE, Timekeeping
from distrare.model.call import TOKEN_PARTS

ANY, OWN = 2, 3
CHANNELS = 4
_NEVER = 1e150

STOP = fields_of(
    "own least repair servers slowness idle_pace per_place per_waiting per_time",
    "entry holds deals group site sites first_edge edges",
)
"""By lane: its own mean service, the least that is expected to remain of one, the mean repair, its servers
at full strength, and the factor by which it runs slow. Each busy server adds `idle_pace` to a newcomer's
wait, so that a pool shows its filling before anybody waits. One customer is worth `per_place` toward a loss
and `per_waiting` toward giving up, and a unit of time `per_time` toward a timeout. `group` is the lane of its
first replica."""
PLAN = fields_of("chance timeout hedge pause longest", "exposes")
"""By site. A time that it lacks is huge. It `exposes` watched customers if its timeout cancels them."""


class Foresight(NamedTuple):
    scales: Array
    """A single `nearness.SCALES`."""
    stops: Array
    plans: Array
    order: Ints
    """The lanes, each after those that it calls and those that its edges lead to."""
    edges: Ints
    chances: Floats
    """By edge. That of an overflow is 0."""
    sought: Floats
    """By cause: 1 or 0."""
    values: Floats
    """Scratch, as are the rest: (channels, requests)."""
    fresh: Floats
    """(channels, lanes) for one who comes to the lane now..."""
    counted: Floats
    """...the part of that time which counts toward its delay..."""
    worst: Floats
    total: Floats
    """...and by `group`, the largest and the sum over the replicas."""
    sorting: Floats
    found: Floats
    """The largest value of a watched customer in each channel. Then come the value, the lane and the slope of
    the queue that does most for the nearness."""


_STEEPEST, _LANE, _SLOPE = range(CHANNELS, CHANNELS + 3)
FOUND = CHANNELS + 3


@helper
def _largest(values: Floats, size: int, rank: int) -> tuple[float, float]:
    """Among the first `size` values: the sum of the `rank` largest, and the least of those."""
    total, best = 0.0, 0.0
    for place in range(min(rank, size)):
        best = values[place]
        for index in range(place + 1, size):
            if values[index] > best:
                best, values[index] = values[index], best
        total += best
    return total, best


@helper
def _of_call(sight: Foresight, channel: int, site: Any, legs: int, spare: int) -> float:
    """From those of its open legs, in `sorting`. It ends, or fails, with one more of them than the
    `spare`."""
    total, least = _largest(sight.sorting, legs, spare + 1)
    allowed = site.legs - site.needed
    return least if channel < ANY else float((allowed - spare + total) / (allowed + 1))


@helper
def _of_new_attempt(sight: Foresight, channel: int, site: Any, plan: Any, time: float, value: float) -> float:
    """`time` and `value` are those of its lane."""
    if channel < ANY:
        return value
    return max(value, min(time / plan.timeout, 1.0) * (sight.sought[site.cause] if channel == OWN else 1.0))


@helper
def _at_target(sight: Foresight, channel: int, site: Any, target: Any) -> float:
    """A leg may meet the worst replica, unless dispatch or a quorum lets it go round that one."""
    if target.choices > 1 or (target.pinned and site.needed < site.legs):
        return float(sight.total[channel, target.lane] / target.replicas)
    return float(sight.worst[channel, target.lane])


@helper
def _attempts_to(
    sight: Foresight, engine: Engine, channel: int, index: int, first: int
) -> tuple[float, float]:
    """A new attempt's value in that channel and in ANY. `first` is its destination, as in a link."""
    site, plan = engine.calls.sites[np.uint64(index)], sight.plans[np.uint64(index)]
    if first >= 0:
        time, value, risk = sight.fresh[USUAL, first], sight.fresh[channel, first], sight.fresh[ANY, first]
    else:
        target = engine.calls.targets[np.uint64(-1 - first)]
        time, value = _at_target(sight, USUAL, site, target), _at_target(sight, channel, site, target)
        risk = _at_target(sight, ANY, site, target)
    return (
        _of_new_attempt(sight, channel, site, plan, time, value),
        _of_new_attempt(sight, ANY, site, plan, time, risk),
    )


@helper
def _attempts_allowed(net: Net, engine: Engine, site: Any) -> int:
    throttled = site.tokens >= 0 and 2 * (tokens_lacking(net, engine, site) + TOKEN_PARTS) >= site.most_tokens
    return 1 if throttled else int(site.attempts)


@helper
def _of_new_call(net: Net, engine: Engine, sight: Foresight, channel: int, index: int) -> float:
    site, plan = engine.calls.sites[np.uint64(index)], sight.plans[np.uint64(index)]
    attempts = _attempts_allowed(net, engine, site)
    for number in range(site.targets):
        value, risk = _attempts_to(sight, engine, channel, index, -1 - site.target - number)
        sight.sorting[number] = (
            min(value, plan.longest)
            if channel < ANY
            else (value + (attempts - 1) * risk) / attempts * (value > 0)
        )
    spare = (site.legs - site.needed) * site.targets // site.legs
    total, least = _largest(sight.sorting, site.targets, spare + 1)
    return least if channel < ANY else float(total / (spare + 1))


@helper
def _value_deadlines(net: Net, engine: Engine, sight: Foresight, channel: int, index: int) -> None:
    site, plan, links = (
        engine.calls.sites[np.uint64(index)],
        sight.plans[np.uint64(index)],
        engine.calls.links,
    )
    request = engine.ends[np.uint64(site.timing), 0] if site.timing >= 0 else -1
    while request >= 0:
        entry, link = engine.requests[np.uint64(request)], links[np.uint64(request)]
        age, value = age_of(net, engine, entry), sight.values[channel, np.uint64(link.child)]
        if channel >= ANY:
            time = age + sight.values[USUAL, np.uint64(link.child)]
            value = _of_new_attempt(sight, channel, site, plan, time, value)
            if site.cancel and plan.exposes:
                sight.found[channel] = max(sight.found[channel], value)
        elif age + value > plan.timeout:
            above, retry = links[np.uint64(link.parent)], 0.0
            if site.trying >= 0 and above.second < site.attempts:
                retry = plan.pause + _attempts_to(sight, engine, channel, index, above.first)[0]
            value = min(value, plan.timeout - age + retry)
        sight.values[channel, np.uint64(request)], request = value, entry.after


@helper
def _of_leg(
    net: Net, engine: Engine, sight: Foresight, channel: int, index: int, leg: int, role: int
) -> float:
    site, plan, links = (
        engine.calls.sites[np.uint64(index)],
        sight.plans[np.uint64(index)],
        engine.calls.links,
    )
    link = links[np.uint64(leg)]
    new, new_risk = _attempts_to(sight, engine, channel, index, link.first)
    time, progress, last, child = _NEVER, float(link.second), 0.0, link.child
    while child >= 0:
        value, risk = sight.values[channel, np.uint64(child)], sight.values[ANY, np.uint64(child)]
        time, progress, last = min(time, value), progress + risk - 1, value - risk
        child = links[np.uint64(child)].after
    if channel < ANY:
        if role in (HEDGING, PAUSING):
            timer = plan.hedge if role == HEDGING else plan.pause
            time = min(time, max(timer - age_of(net, engine, engine.requests[np.uint64(leg)]), 0.0) + new)
        return time
    attempts = max(_attempts_allowed(net, engine, site), link.second + (role == PAUSING))
    to_come = attempts - link.second
    progress += to_come * new_risk + (new - new_risk if to_come else last)
    return float(progress / attempts * (new > 0))


@helper
def _value_legs(net: Net, engine: Engine, sight: Foresight, channel: int, index: int) -> None:
    site = engine.calls.sites[np.uint64(index)]
    for number in range(site.trying, site.calling if site.trying >= 0 else -1):
        request = engine.ends[np.uint64(number), 0]
        while request >= 0:
            value = _of_leg(net, engine, sight, channel, index, request, net.streams[np.uint64(number)].role)
            sight.values[channel, np.uint64(request)] = value
            request = engine.requests[np.uint64(request)].after


@helper
def _then(channel: int, first: float, second: float) -> float:
    """Times add up, and of two ways to fail the nearer counts."""
    return first + second if channel < ANY else max(first, second)


@helper
def _note(
    engine: Engine,
    times: Timekeeping,
    sight: Foresight,
    channel: int,
    stream: Any,
    request: int,
    wait: float,
    stay: float,
    onward: tuple[float, float],
) -> None:
    """Sets a customer's value from its wait, the rest of its stay, and what comes after its lane."""
    value = _then(channel, _then(channel, wait, stay), onward[0])
    sight.values[channel, np.uint64(request)] = value
    if stream.followed and not engine.calls.links[np.uint64(request)].inner:
        if channel < ANY:
            own, serving = times.stays[np.uint64(request)], times.limits[0].serving_counts
            age = own[COUNTED] + (engine.status[0].now - own[SINCE]) * max(serving, stream.role == WAITING)
            value = age + wait + stay * serving + onward[1]
        sight.found[channel] = max(sight.found[channel], value)


@helper
def _value_calls(
    net: Net, engine: Engine, times: Timekeeping, sight: Foresight, channel: int, stop: Any, onward: Any
) -> float:
    """Values a lane's callers. Returns what all its calls are worth to one who has yet to make them."""
    later, links = 0.0, engine.calls.links
    for index in range(stop.site + stop.sites - 1, stop.site - 1, -1):
        site = engine.calls.sites[np.uint64(index)]
        _value_deadlines(net, engine, sight, channel, index)
        _value_legs(net, engine, sight, channel, index)
        request, stream = engine.ends[np.uint64(site.calling), 0], net.streams[np.uint64(site.calling)]
        while request >= 0:
            child, legs = links[np.uint64(request)].child, 0
            while child >= 0:
                sight.sorting[legs] = sight.values[channel, np.uint64(child)]
                child, legs = links[np.uint64(child)].after, legs + 1
            value = _of_call(sight, channel, site, legs, links[np.uint64(request)].second)
            _note(engine, times, sight, channel, stream, request, 0.0, _then(channel, value, later), onward)
            request = engine.requests[np.uint64(request)].after
        chance = sight.plans[np.uint64(index)].chance
        value = _of_new_call(net, engine, sight, channel, index)
        later = _then(channel, later, value * (chance if channel < ANY else chance > 0))
    return later


@helper
def _onward(net: Net, sight: Foresight, channel: int, stop: Any) -> tuple[float, float]:
    """The value of what comes after a lane, and the time in it that counts."""
    value, counted = 0.0, 0.0
    for index in range(stop.first_edge, stop.first_edge + stop.edges):
        edge, chance = np.uint64(sight.edges[index]), sight.chances[index]
        mixed = channel < ANY or stop.deals
        value = (
            value + chance * sight.fresh[channel, edge] if mixed else max(value, sight.fresh[channel, edge])
        )
        counted += chance * sight.counted[channel, edge] * net.lanes[edge].watched
    return value, counted


@helper
def _queue_ahead(net: Net, engine: Engine, lane: int) -> int:
    """Those who hold a server at the lane's node, or would get one before a newcomer of its class."""
    index = np.uint64(net.lanes[np.uint64(lane)].node)
    ahead: int = engine.nodes[index].present - engine.nodes[index].away
    if not net.stations[index].ordered:
        for other in range(lane + 1, (lane // net.classes + 1) * net.classes):
            ahead -= engine.members[np.uint64(net.streams[WAITING * len(net.lanes) + other].slot)]
    return ahead


@helper
def _value_customers(
    net: Net,
    engine: Engine,
    times: Timekeeping,
    sight: Foresight,
    channel: int,
    lane: int,
    line: tuple[float, float],
    service: float,
    calls: float,
    onward: Any,
) -> None:
    """Those who are not in a call. `line` is the value of waiting first in line, and what each place adds."""
    stop, station = sight.stops[np.uint64(lane)], net.stations[np.uint64(net.lanes[np.uint64(lane)].node)]
    for role in range(SERVING, WAITING + 1):
        number = role * len(net.lanes) + lane
        stream, wait = net.streams[np.uint64(number)], line[0] * (role != SERVING)
        request = engine.ends[np.uint64(stream.home), 0] if role != PAUSED or station.preemptive else -1
        while request >= 0:
            entry, rest = engine.requests[np.uint64(request)], service
            if entry.stream == number:
                if role == SERVING and stream.timed and service > 0:
                    rest *= max(stop.own - age_of(net, engine, entry), stop.least) / stop.own
                _note(
                    engine, times, sight, channel, stream, request, wait, _then(channel, rest, calls), onward
                )
            request, wait = entry.after, wait + line[1] * (role != SERVING)


@helper
def _note_queue(sight: Foresight, lane: int, value: float, slope: float) -> None:
    if value > sight.found[_STEEPEST]:
        sight.found[_STEEPEST], sight.found[_LANE], sight.found[_SLOPE] = value, lane, slope


@helper
def _value_lane(
    net: Net, engine: Engine, times: Timekeeping, sight: Foresight, channel: int, lane: int
) -> None:
    at, index = np.uint64(lane), np.uint64(net.lanes[np.uint64(lane)].node)
    stop, station, node = sight.stops[at], net.stations[index], engine.nodes[index]
    onward = _onward(net, sight, channel, stop)
    calls = _value_calls(net, engine, times, sight, channel, stop, onward)
    if channel < ANY:
        slowness, ahead = stop.slowness if channel == SLOW else 1.0, _queue_ahead(net, engine, lane)
        pace = (stop.own * slowness + calls * stop.holds) / station.servers
        service = stop.own + pace * max(ahead - station.servers, 0) * station.sharing
        line = pace + stop.repair * node.down, pace
        wait = pace * max(ahead - station.seats + 1, 0) + stop.repair * node.down
        wait += stop.idle_pace * min(ahead, station.servers - 1)
        if channel == USUAL:
            unit = sight.scales[0].per_unit if sight.sought[LATE] else stop.per_time * sight.scales[0].top
            _note_queue(sight, lane, (wait + service - stop.own) * unit, pace * unit)
    else:
        losing = stop.per_place * (sight.sought[lost_at(lane)] if channel == OWN else 1.0)
        leaving = stop.per_waiting * (sight.sought[gave_up_at(lane)] if channel == OWN else 1.0)
        # Each server who is off duty makes the line longer by one.
        giving_up = (node.present + 1 + stop.servers - station.servers) * leaving
        line, service = (min(giving_up, 1.0), 0.0), 0.0
        wait = min(max((node.present + 1) * losing, giving_up), 1.0)
        if channel == OWN:
            _note_queue(sight, lane, wait * sight.scales[0].top, max(losing, leaving) * sight.scales[0].top)
    if engine.queues[at]:
        _value_customers(net, engine, times, sight, channel, lane, line, service, calls, onward)
    stay = _then(channel, service, calls)
    value = _then(channel, _then(channel, wait, stay), onward[0])
    counted = wait + stay * times.limits[0].serving_counts + onward[1] if channel < ANY else value
    sight.fresh[channel, at], sight.counted[channel, at] = value, counted
    sight.worst[channel, stop.group] = max(sight.worst[channel, stop.group], value)
    sight.total[channel, stop.group] += value
    if stop.entry:
        sight.found[channel] = max(sight.found[channel], counted)


@helper
def _value_held(
    net: Net, engine: Engine, times: Timekeeping, sight: Foresight, channel: int, node: int
) -> None:
    """Those who are blocked by that node."""
    request = engine.ends[HELD * len(net.lanes) + node * net.classes, 0]
    while request >= 0:
        stream = net.streams[engine.requests[request].stream]
        lane = engine.requests[request].phase
        onward = sight.fresh[channel, lane], sight.counted[channel, lane] * net.lanes[lane].watched
        _note(engine, times, sight, channel, stream, request, 0.0, 0.0, onward)
        request = engine.requests[request].after


@helper
def _set_slopes(times: Timekeeping, sight: Foresight) -> None:
    for index in range(LEAVING, len(times.readings)):
        times.readings[index] = 0.0
    if sight.found[_STEEPEST] > 0:
        column = PER_LANE * int(sight.found[_LANE]) + NEARNESS
        times.readings[column + LEAVING], times.readings[column + JOINING] = (
            -sight.found[_SLOPE],
            sight.found[_SLOPE],
        )


@helper
def look_ahead(sight: Foresight, net: Net, engine: Engine, times: Timekeeping) -> None:
    """Sets the readings. The feature is the second channel of a delay, or else the channel ANY."""
    scales, for_time = sight.scales[0], sight.sought[LATE] > 0
    sight.found[_STEEPEST] = 0.0
    for turn in range(2 if for_time else 3):
        channel = turn + (turn > 0 and not for_time)
        sight.found[channel] = 0.0
        # What a loop of routes leads back to must not be left over from another state.
        for request in range(engine.status[0].used):
            sight.values[channel, request] = 0.0
        for lane in sight.order:
            sight.worst[channel, lane] = sight.total[channel, lane] = sight.fresh[channel, lane] = 0.0
            sight.counted[channel, lane] = 0.0
        for lane in sight.order:
            _value_lane(net, engine, times, sight, channel, lane)
            if net.stations[np.uint64(net.lanes[np.uint64(lane)].node)].blocks:
                _value_held(net, engine, times, sight, channel, net.lanes[lane].node)
    if for_time:
        delay = sight.found[USUAL]
        steps = min(max((delay - scales.low) * scales.per_unit, 0.0), scales.top - 1.0)
        times.readings[NEARNESS] = scales.top if delay > times.limits[0].time else int(steps)
        times.readings[FEATURE] = min((sight.found[SLOW] - delay) * scales.per_feature, 1.0)
    else:
        times.readings[NEARNESS] = int(min(sight.found[OWN], 1.0) * scales.top + 1e-9)
        times.readings[FEATURE] = sight.found[ANY]
    if times.limits[0].slopes:
        _set_slopes(times, sight)
