"""From one event to the next."""

import math

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import FIRES, Cycle, Engine, Net
from distrare.dynamics.engine.draws import draw_exponential
from distrare.dynamics.engine.event_list import (
    enter_first_service,
    fire_first,
    remove,
    set_back,
    start_clocks,
)
from distrare.dynamics.engine.journal import note_change, note_expiry, note_jump, pass_clock
from distrare.dynamics.engine.jumps import EXCESS, RATE, add_up, draw_jump, draw_member, set_rates
from distrare.dynamics.engine.requests import change_phase
from distrare.dynamics.engine.rules import happen, pace_of, start_services
from distrare.dynamics.engine.shifts import Shifts, add_to_meter, time_to_turn, turn, weight_at
from distrare.dynamics.engine.tilt import OFF, HazardTilt
from distrare.dynamics.engine.timekeeping import age_cycle, overdue, span_of
from distrare.dynamics.moves import is_quiet
from distrare.model.meters import CYCLES, HITS, TIME, TIME_AT_LEVEL


@helper
def schedule(tilt: HazardTilt | None, net: Net, engine: Engine) -> None:
    """Brings the event list and the rates up to date, after an event or a load."""
    status = engine.status[0]
    if status.now > net.epoch:
        set_back(net, engine)
    start_clocks(tilt, net, engine)
    for index in range(len(engine.nodes) if status.loaded else status.changed):
        number = index if status.loaded else engine.changed[index]
        node = engine.nodes[np.uint64(number)]
        node.work += node.pace * (status.now - node.since)
        node.since, node.pace, node.changed = status.now, pace_of(net, engine, number), 0
        if net.stations[np.uint64(number)].paced:
            enter_first_service(net, engine, number)
        set_rates(tilt, net, engine, number)
        note_change(engine.journal, net, engine, number)
    if status.loaded:
        status.hazard = draw_exponential(engine) if len(net.jumps) else math.inf
        for branch in range((len(engine.rates) >> 1) - 1, 0, -1):
            add_up(engine, branch)
    status.changed = status.loaded = 0
    if status.vacant:
        status.vacant = 0
        remove(engine, 0)


@helper
def time_to_next(net: Net, engine: Engine) -> tuple[float, bool]:
    """The time until the next event, and whether that is a jump."""
    status, total = engine.status[0], engine.rates[1, RATE]
    until: float = engine.due[0] - status.now
    if until <= net.tie:
        return 0.0, False
    if total * until > status.hazard:
        return float(status.hazard / total), True
    return until, False


@helper
def pass_time(net: Net, engine: Engine, elapsed: float) -> None:
    status = engine.status[0]
    status.now += elapsed
    status.hazard = max(status.hazard - engine.rates[1, RATE] * elapsed, 0.0)
    status.log_ratio += engine.rates[1, EXCESS] * elapsed
    add_to_meter(engine.shifts, engine, TIME, elapsed, 0.0)
    add_to_meter(engine.shifts, engine, TIME_AT_LEVEL, elapsed * (status.count >= net.level), 0.0)
    age_cycle(engine.times, elapsed)
    pass_clock(engine.journal, elapsed, weight_at(engine.shifts, engine, 0.0))


@helper
def next_to_fire(tilt: HazardTilt | None, net: Net, engine: Engine, is_jump: bool) -> tuple[int, int]:
    """The stream and the request whose clock fires now. The stream is -1 if a phase changed instead."""
    if not is_jump:
        request = fire_first(net, engine)
        note_expiry(engine.journal, net, engine.requests[np.uint64(request)])
        return int(engine.requests[np.uint64(request)].stream), request
    engine.status[0].hazard = draw_exponential(engine)
    index = draw_jump(tilt, net, engine)
    note_jump(engine.journal, net, index)
    jump = net.jumps[np.uint64(index)]
    request = draw_member(net, engine, jump)
    if jump.to == FIRES:
        return int(jump.stream), request
    change_phase(net, engine, request, jump.stream, jump.phase, jump.to)
    return -1, -1


@helper
def _change_shift(shifts: Shifts | None, tilt: HazardTilt | None, net: Net, engine: Engine) -> None:
    if shifts is not None:
        turn(shifts, net, engine)
        for node in shifts.pools:
            start_services(tilt, net, engine, node)


@helper
def advance(tilt: HazardTilt | None, net: Net, engine: Engine, cycle: Cycle, events: int) -> tuple[int, bool]:
    """Runs for that many events and those that tie with the last, or to the end of the cycle.

    It also stops where watched customers have aged by their span, and at the end of a calendar's step. Each
    counts as an event, and the second comes before all others of that moment. Where nothing
    can ever happen again, the cycle ends. Returns the events, and whether the cycle ended. If it did not,
    the state can be stored.
    """
    status, done, span = engine.status[0], 0, span_of(engine.times)
    while not status.out_of_room:
        number, request, restarts = status.firing, status.firing_request, status.firing < 0
        status.firing = -1
        if restarts:
            hit = (
                cycle.ends_at_level
                and status.count >= net.level
                and weight_at(engine.shifts, engine, 0.0) > 0
            )
            ended, elapsed, is_jump, turns = hit, 0.0, False, False
            ended |= cycle.ends_when_quiet and is_quiet(net, status.total, status.count)
            if not ended:
                schedule(tilt, net, engine)
                # A state that will be stored must not have been chosen by a look at its next event.
                if done >= events and engine.due[0] - status.now > net.tie:
                    break
                elapsed, is_jump = time_to_next(net, engine)
                left = time_to_turn(engine.shifts, engine)
                turns = left < math.inf and left <= elapsed + net.tie
                elapsed = left if turns else elapsed
            if ended or elapsed == math.inf or overdue(engine.times, elapsed):
                add_to_meter(engine.shifts, engine, HITS, 1.0 * hit, 0.0)
                engine.meters[CYCLES] += 1
                return max(done, 1), True
            pauses = status.count > 0 and elapsed > span + net.tie
            elapsed = span if pauses else elapsed
            span = max(span - elapsed * (status.count > 0), 0.0)
            pass_time(net, engine, elapsed)
            done += 1
            if pauses:
                break
            if turns:
                _change_shift(engine.shifts, tilt, net, engine)
                events = 0
                continue
            number, request = next_to_fire(tilt, net, engine, is_jump)
        if number >= 0:
            happen(tilt, net, engine, number, request, restarts)
        if tilt is not None:
            events *= tilt.mode[0] == OFF or status.count < tilt.top
    return done, False
