"""The tilt that an importance function h asks for: Doob's h-transform, held for one stretch.

Every move's rate is multiplied by h after it over h before it. For a clock of age a that is a factor for
the queues, the speed, times phi(a) = exp(A(0) - A(a)), where A is h's table of that clock's age. Were h
exact and the tilt renewed at every event, weight times h would stay constant, and no copy would be needed.

What a customer does to h on its way to a lane is found by a few sweeps over the lanes that pass it on.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.compiled.jit import helper
from distrare.dynamics.bins import bins_of
from distrare.dynamics.engine.arrays import (
    DOWN,
    FIRES,
    HELD,
    PAUSED,
    ROLES,
    SERVING,
    SOURCE,
    UP,
    WAITING,
    Engine,
    Net,
)
from distrare.dynamics.engine.nearness import FEATURE, JOINING, LEAVING, NEARNESS, PER_LANE
from distrare.dynamics.engine.tilt import HazardTilt
from distrare.dynamics.engine.trips import admission, holding, is_full, ranked
from distrare.dynamics.laws import UNIT_KEY
from distrare.dynamics.streams import lines_of
from distrare.methods.splitting.importance import Importance, by_count, count_of, term
from distrare.model.distributions import Distribution
from distrare.model.network import UNLIMITED

_STEEPEST = 9.0
"""The largest logarithm of a factor. It only keeps a wild h from overflowing."""
_NEARBY = 0.02
"""The slope of the feature's table is taken over this much to either side."""
_LEAVES, _JOINS, _GOES_ON, _STAYS = range(4)
_SWEEPS = 2


class Steering(NamedTuple):
    tilt: HazardTilt
    """What `steer` sets."""
    h: Importance
    """The one that the tilt follows."""
    follows_h: bool
    """If not, `steer` is not called, and the tilt stays as it was made."""
    aged: Ints
    """The streams whose timed clocks are tilted..."""
    first_lines: Ints
    """...and the line of each at the first coarse knot. Those at the other knots follow it."""
    factors: Floats
    """Scratch: by lane, the factors on h when one leaves it, is offered to it, goes on from it, and gets
    in."""
    around: Floats
    """Scratch: log h at one count less, the same and one more."""


def _age_lines(h: Importance, law: Distribution, table: int) -> list[tuple[Floats, Floats]]:
    """At each coarse knot of the count: the scaled part of a law's cumulative hazard, and the rest."""
    bins, knots, lines = bins_of(law), h.knots[table][np.isfinite(h.knots[table])], []
    scaled = bins.entries["chance"][:-1] if len(bins.atoms) else np.diff(bins.hazards)
    unscaled = np.concatenate([[0.0], np.cumsum(np.diff(bins.hazards) - scaled), [0.0]])
    for block in range(int(h.coarse[-1]) + 1):
        values = h.coefficients[block * h.block + h.firsts[table] :][: len(knots)]
        log_factors = (values[0] - np.interp(bins.means[:-1], knots, values)).clip(-_STEEPEST, _STEEPEST)
        lines.append((np.append(0.0, np.cumsum(scaled * np.exp(log_factors))), unscaled))
    return lines


def steering_of(h: Importance, net: Net, laws: list[Distribution | None], follows_h: bool) -> Steering:
    """`laws` are by stream. Each thread needs a copy `with_own_scratch`."""
    lines, known, first_lines = list[tuple[Floats, Floats]](), dict[object, int](), dict[int, int]()
    running = (net.streams["timed"] == 1) & (net.streams["role"] != PAUSED) & (h.of_stream >= 0)
    running &= net.streams["role"] < ROLES
    for number in np.flatnonzero(running & follows_h).tolist():
        # A fixed time has one bin, and nothing to tilt.
        if (law := laws[number]) and net.streams["size"][number] > 1:
            table = int(h.of_stream[number])
            first_lines[number] = known.setdefault((law, table), len(lines))
            lines += _age_lines(h, law, table) if first_lines[number] == len(lines) else []
    tilt = HazardTilt(
        np.zeros(1, np.int64),
        UNLIMITED if h.readings else len(h.fine) - 1,
        net.chances,
        np.ones(len(net.lanes)),
        np.ones(len(net.jumps)),
        np.zeros(len(laws)),
        np.full(len(laws), -1),
        lines_of([scaled for scaled, _ in lines], [UNIT_KEY] * len(lines)),
        np.concatenate([np.zeros(0), *(unscaled for _, unscaled in lines)]),
        np.cumsum([0, *(len(unscaled) for _, unscaled in lines)]),
        np.zeros(len(net.jumps), np.int64),
        np.zeros(len(net.chances), np.int64),
    )
    aged, firsts = (np.array(list(each), dtype=np.int64) for each in (first_lines, first_lines.values()))
    return Steering(tilt, h, follows_h, aged, firsts, np.zeros((len(net.lanes), 4)), np.zeros(3))


def with_own_scratch(steering: Steering) -> Steering:
    def own(array: Array) -> Any:
        copy = unshared(array.shape, array.dtype)
        copy[:] = array
        return copy

    written = ("mode", "chances", "admission_odds", "jump_speeds", "clock_speeds", "line")
    tilt = steering.tilt._replace(**{name: own(getattr(steering.tilt, name)) for name in written})
    return steering._replace(tilt=tilt, factors=own(steering.factors), around=own(steering.around))


@helper
def _factor(change: float) -> float:
    return math.exp(min(max(change, -_STEEPEST), _STEEPEST))


@helper
def _step(h: Importance, row: Floats, queue: int, change: int, place: float) -> float:
    """The change in log h if only that queue changes."""
    table, length = h.of_queue[queue], row[1 + queue]
    return term(h, table, max(length + change, 0.0), place) - term(h, table, length, place)


@helper
def _slopes(h: Importance, readings: Floats, count: int, place: float, around: Floats) -> tuple[float, float]:
    """Of log h, by the nearness and by the feature of a question about time."""
    if not h.readings:
        return 0.0, 0.0
    low = min(max(readings[FEATURE] - _NEARBY, 0.0), 1 - 2 * _NEARBY)
    rise = term(h, h.of_feature, low + 2 * _NEARBY, place) - term(h, h.of_feature, low, place)
    return (around[2] - around[0]) / (1 + (count > 0)), rise / (2 * _NEARBY)


@helper
def _weigh_lanes(
    net: Net, engine: Engine, h: Importance, row: Floats, steering: Steering, count: int
) -> None:
    """Sets the factors for leaving each lane and for joining it."""
    lanes, around, place = len(net.lanes), steering.around, h.coarse[min(count, len(h.fine) - 1)]
    readings = row[len(row) - h.readings :]
    by_nearness, by_feature = _slopes(h, readings, count, place, around)
    for lane in range(lanes):
        node = net.lanes[lane].node
        for joins in range(2):
            more, change = 2 * joins - 1, 0.0
            if not net.lanes[lane].passes:
                change = _step(h, row, lane, more, place) + around[1 + more * h.counted[lane]] - around[1]
                seated = engine.nodes[node].present + joins <= net.stations[node].seats
                change += more * term(h, h.of_stream[lane if seated else WAITING * lanes + lane], 0.0, place)
            if h.readings:
                column = PER_LANE * lane + (JOINING if joins else LEAVING)
                change += by_nearness * readings[column + NEARNESS] + by_feature * readings[column + FEATURE]
            steering.factors[lane, joins] = _factor(change)
        steering.factors[lane, _STAYS] = steering.factors[lane, _JOINS]


@helper
def _shift(
    net: Net, engine: Engine, h: Importance, steering: Steering, origin: int, served: bool, held: float
) -> float:
    """Tilts the ways on from a lane, and returns their mean factor. `held` is that of being blocked.

    They are its routes for one who was `served` there or passes it, and otherwise its spills.
    """
    spec, chances, around, total = net.lanes[origin], steering.tilt.chances, steering.around, 0.0
    routed = served or spec.passes == 1
    first, size = (spec.route, spec.routes) if routed else (spec.spill, spec.spills)
    if routed and spec.ranks >= 0:
        first, size = net.options[spec.ranks], net.options[spec.ranks + 1]
    for option in range(first, first + size):
        lane, factor = net.options[option], 1.0
        if routed and spec.ranks >= 0:
            lane = holding(net, engine, spec, ranked(net, engine, spec, lane)[0], 0)
        if served and lane == origin:
            factor = 1 / steering.factors[origin, _LEAVES]
        elif lane >= 0:
            full, factor = is_full(net, engine, net.lanes[lane].node), steering.factors[lane, _JOINS]
            if full and net.stations[net.lanes[lane].node].blocks:
                factor = held
            elif served and h.counted[origin] and h.counted[lane] and not full:
                # The count stays as it was.
                factor *= _factor(2 * around[1] - around[0] - around[2])
        chances[option] = net.chances[option] * factor
        total += chances[option]
    for option in range(first, first + size):
        chances[option] /= total
    return total


@helper
def _shift_routes(net: Net, engine: Engine, h: Importance, steering: Steering, place: float) -> None:
    lanes, factors = len(net.lanes), steering.factors
    for sweep in range(_SWEEPS + 1):
        for lane in range(lanes - 1, -1, -1):
            spec = net.lanes[lane]
            served, held = sweep == _SWEEPS and not spec.passes, 1.0
            if served and h.of_stream[HELD * lanes + lane] >= 0:
                held = _factor(term(h, h.of_stream[HELD * lanes + lane], 0.0, place)) / factors[lane, _LEAVES]
            chance = 0.0 if served or spec.passes else admission(net, engine, spec.node)
            if chance < 1:
                onward = _shift(net, engine, h, steering, lane, served, held)
                steering.tilt.admission_odds[lane] = (
                    steering.tilt.admission_odds[lane] if served else factors[lane, _STAYS] / onward
                )
                factors[lane, _GOES_ON if served else _JOINS] = onward + chance * (
                    factors[lane, _STAYS] - onward
                )


@helper
def _shift_batches(net: Net, engine: Engine, steering: Steering, lane: int, most: int) -> float:
    """Tilts the sizes of a lane's batches, and returns their mean factor."""
    spec, chances, joins, total = net.lanes[lane], steering.tilt.chances, steering.factors[lane, _JOINS], 0.0
    room = min(net.stations[spec.node].capacity - engine.nodes[spec.node].present, most)
    for option in range(spec.batch, spec.batch + spec.batches):
        size = min(net.options[option], room)
        chances[option] = net.chances[option] * (_factor(size * math.log(joins)) if size > 1 else joins)
        total += chances[option]
    for option in range(spec.batch, spec.batch + spec.batches):
        chances[option] /= total
    return total


@helper
def _firing_speed(
    net: Net, engine: Engine, h: Importance, row: Floats, steering: Steering, stream: Any, count: int
) -> float:
    """The factor on h when a clock of that stream fires at the age 0."""
    lanes, top = len(net.lanes), len(h.fine) - 1
    if stream.role == SOURCE:
        return _shift_batches(net, engine, steering, stream.lane, UNLIMITED if h.readings else top - count)
    if stream.role < SOURCE:
        goes_on = steering.factors[stream.lane, _GOES_ON] if stream.role == SERVING else 1.0
        return float(steering.factors[stream.lane, _LEAVES] * goes_on)
    up, down, place = UP * lanes + stream.lane, DOWN * lanes + stream.lane, h.coarse[min(count, top)]
    more = -1 if stream.role == DOWN else 1
    change = _step(h, row, net.slots[net.streams[down].slot].gauge, more, place)
    return _factor(
        change + more * (term(h, h.of_stream[down], 0.0, place) - term(h, h.of_stream[up], 0.0, place))
    )


@helper
def _phase_speed(net: Net, h: Importance, row: Floats, jump: Any, place: float) -> float:
    """The factor on h of a change of phase."""
    table, before, after = (
        h.of_stream[jump.stream],
        net.slots[jump.slot],
        net.slots[jump.slot + jump.to - jump.phase],
    )
    change = term(h, table, float(jump.to), place) - term(h, table, float(jump.phase), place)
    if before.gauge >= 0:
        change += _step(h, row, before.gauge, after.weight - before.weight, place)
    return _factor(change)


@helper
def steer(net: Net, engine: Engine, row: Floats, steering: Steering) -> None:
    """Sets the tilt for a stored state. `engine` is scratch."""
    h = steering.h
    tilt, count, jumps = steering.tilt, count_of(h, row), len(net.jumps)
    place = h.coarse[min(count, len(h.fine) - 1)]
    for node in range(len(net.stations)):
        engine.nodes[node].present = 0
    for lane in range(len(net.lanes)):
        engine.nodes[net.lanes[lane].node].present += int(row[1 + lane])
    by_count(h, row, count, steering.around)
    _weigh_lanes(net, engine, h, row, steering, count)
    _shift_routes(net, engine, h, steering, place)
    for index in range(jumps + len(steering.aged)):
        if index < jumps and net.jumps[index].to != FIRES:
            tilt.jump_speeds[index] = _phase_speed(net, h, row, net.jumps[index], place)
            continue
        number = net.jumps[index].stream if index < jumps else steering.aged[index - jumps]
        speed = _firing_speed(net, engine, h, row, steering, net.streams[number], count)
        if index < jumps:
            tilt.jump_speeds[index] = speed
        else:
            tilt.clock_speeds[number] = speed
            tilt.line[number] = steering.first_lines[index - jumps] + int(place + 0.5)
