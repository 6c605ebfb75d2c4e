"""How near a state is to a late or a failed customer, where customers make calls.

It takes the place of `nearness`, and is as rough: it says where to split, and so costs time and never truth.
Every request gets a value, from the called lanes up to the callers, in each of these *channels*:

- USUAL and SLOW: the time until it answers, at the two speeds of `nearness`.
- ANY: how far it is on its way to failing, from 0 to 1. For an attempt that is its foreseen time over its
  timeout, or how full a node is that it will come to. For a leg it is the mean over all its attempts.
- OWN: the same, but the last attempt must fail by one of the causes that are `sought`. Where a refused retry
  is sought too, a leg is no further than the other attempts are on their way to using up its call's limit.

A customer who might arrive now has these values too. The nearness is the largest among the watched.
"""

from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import HELD, PAUSED, SERVING, WAITING, Engine, Net
from distrare.dynamics.engine.event_list import age_of
from distrare.dynamics.engine.foresight_arrays import ANY, LANE, OWN, SLOPE, STEEPEST, Foresight
from distrare.dynamics.engine.foresight_calls import (
    of_call,
    of_new_call,
    value_deadlines,
    value_legs,
    value_limit,
)
from distrare.dynamics.engine.links import LATE, gave_up_at, lost_at
from distrare.dynamics.engine.nearness import FEATURE, JOINING, LEAVING, NEARNESS, PER_LANE, SLOW, USUAL
from distrare.dynamics.engine.timekeeping import COUNTED, SINCE, Timekeeping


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
        value_deadlines(net, engine, sight, channel, index)
        if channel == OWN and sight.plans[np.uint64(index)].refuses:
            value_limit(net, engine, sight, index)
        value_legs(net, engine, sight, channel, index)
        request, stream = engine.ends[np.uint64(site.calling), 0], net.streams[np.uint64(site.calling)]
        while request >= 0:
            child, legs = links[np.uint64(request)].child, 0
            while child >= 0:
                sight.sorting[legs] = sight.values[channel, np.uint64(child)]
                child, legs = links[np.uint64(child)].after, legs + 1
            value = of_call(sight, channel, site, legs, links[np.uint64(request)].second)
            _note(engine, times, sight, channel, stream, request, 0.0, _then(channel, value, later), onward)
            request = engine.requests[np.uint64(request)].after
        chance = sight.plans[np.uint64(index)].chance
        value = of_new_call(net, engine, sight, channel, index)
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
    if value > sight.found[STEEPEST]:
        sight.found[STEEPEST], sight.found[LANE], sight.found[SLOPE] = value, lane, slope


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
    if sight.found[STEEPEST] > 0:
        column = PER_LANE * int(sight.found[LANE]) + NEARNESS
        times.readings[column + LEAVING], times.readings[column + JOINING] = (
            -sight.found[SLOPE],
            sight.found[SLOPE],
        )


@helper
def look_ahead(sight: Foresight, net: Net, engine: Engine, times: Timekeeping) -> None:
    """Sets the readings. The feature is the second channel of a delay, or else the channel ANY."""
    scales, for_time = sight.scales[0], sight.sought[LATE] > 0
    sight.found[STEEPEST] = 0.0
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
        # The top stands for the event itself, and a failure that is only foreseen may still need a rare move.
        times.readings[NEARNESS] = int(min(sight.found[OWN] * scales.top + 1e-9, scales.top - 1.0))
        times.readings[FEATURE] = sight.found[ANY]
    if times.limits[0].slopes:
        _set_slopes(times, sight)
