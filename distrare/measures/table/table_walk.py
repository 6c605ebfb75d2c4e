"""Many paths in lockstep under a table of move probabilities.

Each field of a path is one array over the lanes, and each stage of a step is one short loop over
them. The two loops that read the table have no branches, so their cache misses overlap. LLVM
vectorises the rest; the casts to 32 bits keep its vectors narrow.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32, uint64

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel, helper, inline, kernel
from distrare.compiled.prefetch import prefetch
from distrare.compiled.random import STRIDE, scramble
from distrare.dynamics.moves import Chain, populations
from distrare.measures.table.rows import COUNT, EFFECT_BITS, TARGET, TOTAL, aligned_zeros

LANES = 128

BATCH_PATHS = 2**14
"""The most paths that one call may be given with a trail."""

WEIGHT_UNIT = 2.0**-12
"""A weight is credited as a whole number of these."""

# A counter is one word: a sum of weights over a number of steps. Either part spills before it is full.
COUNT_BITS = 26
_NEARLY_FULL = uint64(1 << 63 | 1 << (COUNT_BITS - 1))

_LOSS = EFFECT_BITS
_NODE = (1 << TARGET) - 1
_FIELDS = 17
"""Lane arrays besides the queues, counted in 32-bit words."""
_NEVER = 2**31 - 1
_LOOK_AHEAD = 48


class Rows(NamedTuple):
    """A table made ready to sample from."""

    axes: Array
    """(nodes + 1, 5) int32, for each queue and then the band: top, fineness, low, high and stride."""
    phase_strides: Ints
    """Phases are the fastest digits of a cell's number. The last entry is their number of combinations."""
    turns: Array
    """int32 by move: what its change of phase adds to the cell's number."""
    bits: int
    width: int
    rows: Floats
    """As `table_rows` lays them out."""


class Trail(NamedTuple):
    """Room for the steps of a batch of paths, and for their sums. Without any, nothing is recorded."""

    entries: Array
    """uint32 by step: cell * width + move."""
    paths: Array
    """uint16 by step."""
    counters: Array
    """uint64 by entry."""
    spilled: Floats
    """(entries, 2) what has been moved out of the counters: weight units and steps."""


class _Paths(NamedTuple):
    """The paths under way. Each field has an entry for each lane."""

    path: Array
    queue: Array
    """(nodes, lanes) one move behind the other fields."""
    phases: Array
    total: Array
    watched: Array
    """The count: the customers at the watched nodes."""
    log_weight: Floats
    effect: Array
    """That of the last move."""
    cell: Array
    random: Array
    move: Array
    slot: Array
    alias: Array
    log_ratio: Floats
    ended: Array
    vacant: Array
    """The numbers of the lanes whose paths have ended, in rising order."""
    random_pairs: Array
    ended_words: Array
    """These two view `random` and `ended` in words of 64 bits."""


@inline
def _octave(distance: Any, depth: Any, unit: Any, shift: Any) -> Any:
    """A float's exponent and leading mantissa bits number layers that double in width, as in `Axis`."""
    return int32(np.float32(int32(min(int32(distance), depth) + unit)).view(uint32) >> shift)


@inline
def _axis(axes: Array, row: int) -> tuple[Any, Any, Any, Any, Any]:
    fineness = axes[row, 1]
    return axes[row, 2], axes[row, 3], int32(1 << fineness), uint32((23 - fineness) & 31), axes[row, 4]


@inline
def _change(effect: Any, node: int) -> Any:
    joins = int32(effect & (_NODE << TARGET)) == int32((node + 1) << TARGET)
    return int32(joins) - int32(int32(effect & _NODE) == int32(node + 1))


def lane_space(nodes: int) -> Array:
    """The scratch memory of one call to `walk`."""
    return aligned_zeros((_FIELDS + nodes) * LANES, np.int32)


@inline
def _field(space: Array, first: int, words: int = 1) -> Array:
    return space[first * LANES : (first + words) * LANES]


@inline
def _lanes(space: Array, nodes: int) -> _Paths:
    """All fields lie at fixed places in one array, so LLVM knows that they do not overlap."""
    return _Paths(
        total=_field(space, 0),
        watched=_field(space, 1),
        phases=_field(space, 2),
        cell=_field(space, 3),
        effect=_field(space, 4),
        alias=_field(space, 5).view(uint32),
        move=_field(space, 6).view(uint32),
        path=_field(space, 7).view(uint32),
        vacant=_field(space, 8).view(uint32),
        log_weight=_field(space, 9, 2).view(np.float64),
        log_ratio=_field(space, 11, 2).view(np.float64),
        random=_field(space, 13).view(uint32),
        random_pairs=_field(space, 13).view(uint64),
        ended=_field(space, 14).view(np.uint8),
        ended_words=_field(space, 14).view(uint64),
        slot=_field(space, 15).view(uint32),
        queue=_field(space, _FIELDS, nodes).reshape(nodes, LANES),
    )


@kernel
def credit(trail: Trail, length: int, credits: Array) -> None:
    """Adds to each recorded step's counter its path's credit: weight units over a count of 1."""
    entries, paths, counters, spilled = trail.entries, trail.paths, trail.counters, trail.spilled
    for step in range(length):
        prefetch(counters, entries[uint64(min(step + _LOOK_AHEAD, length - 1))])
        entry = entries[step]
        counter = counters[entry]
        if counter & _NEARLY_FULL:
            spilled[entry, 0] += counter >> uint64(COUNT_BITS)
            spilled[entry, 1] += counter & uint64((1 << COUNT_BITS) - 1)
            counter = uint64(0)
        counters[entry] = counter + credits[paths[step]]


@helper
def _origin(axes: Array) -> Any:
    """What the octaves of all axes must be corrected by, to count layers from 0."""
    origin = int32(0)
    for row in range(len(axes)):
        low, high, unit, shift, stride = _axis(axes, row)
        origin += (_octave(high, high, unit, shift) * (high > 0) - _octave(0, low, unit, shift)) * stride
    return origin


@helper
def _start(
    chain: Chain, rows: Rows, lanes: _Paths, lane: int, states: Ints, log_weights: Floats, path: int
) -> bool:
    """Puts a path into a lane. False if it has hit already, and so leaves the lane vacant."""
    nodes = len(chain.watched)
    lanes.total[lane], lanes.watched[lane] = populations(chain, states[path])
    if lanes.watched[lane] >= int32(chain.level):
        return False
    for node in range(nodes):
        lanes.queue[node, lane] = states[path, node]
    lanes.phases[lane] = 0
    for column in range(len(rows.phase_strides) - 1):
        lanes.phases[lane] += states[path, nodes + column] * rows.phase_strides[column]
    lanes.path[lane], lanes.log_weight[lane], lanes.effect[lane] = path, log_weights[path], 0
    return True


@helper
def _shift(lanes: _Paths, source: int, lane: int) -> None:
    """Moves the path in the lane `source` to another lane."""
    for node in range(len(lanes.queue)):
        lanes.queue[node, lane] = lanes.queue[node, source]
    lanes.total[lane], lanes.watched[lane] = lanes.total[source], lanes.watched[source]
    lanes.phases[lane], lanes.effect[lane] = lanes.phases[source], lanes.effect[source]
    lanes.path[lane], lanes.log_weight[lane] = lanes.path[source], lanes.log_weight[source]


@helper
def _find_cells(chain: Chain, axes: Array, origin: Any, lanes: _Paths, live: int) -> None:
    """The queues catch up with the last move, and give the cell."""
    nodes, total, count, queue, cell = len(chain.watched), lanes.total, lanes.watched, lanes.queue, lanes.cell
    level, quiet_total, quiet_count = int32(chain.level), int32(chain.quiet_total), int32(chain.quiet_count)
    low, high, unit, shift, stride = _axis(axes, nodes)
    for lane in range(live):
        above = max(int32(total[lane] - quiet_total), int32(count[lane] - quiet_count), int32(1))
        cell[lane] = origin + lanes.phases[lane] + _octave(above - 1, low, unit, shift) * stride
    if high:
        for lane in range(live):
            cell[lane] -= _octave(level - 1 - count[lane], high, unit, shift) * stride
    for node in range(nodes):
        low, high, unit, shift, stride = _axis(axes, node)
        for lane in range(live):
            length = int32(queue[node, lane] + _change(lanes.effect[lane], node))
            queue[node, lane] = length
            cell[lane] += _octave(length, low, unit, shift) * stride
        if high:
            top = axes[node, 0]
            for lane in range(live):
                room = max(int32(top - queue[node, lane]), int32(0))
                cell[lane] -= _octave(room, high, unit, shift) * stride


@helper
def _draw_moves(
    chain: Chain, rows: Rows, aliases: Array, lanes: _Paths, live: int, entries: Array, key: np.uint64
) -> np.uint64:
    """The alias method: a draw picks a slot, and the slot one of its two moves. Returns the next key."""
    moves, width, mask = uint32(len(chain.rate)), uint32(rows.width), uint32((1 << rows.bits) - 1)
    random, move, alias, cell = lanes.random, lanes.move, lanes.alias, lanes.cell
    for pair in range((live + 1) // 2):
        key += STRIDE
        lanes.random_pairs[pair] = scramble(key)
    for lane in range(live):
        move[lane] = uint32(uint32(random[lane] >> 16) * moves) >> 16
        lanes.slot[lane] = uint32(cell[lane]) * uint32(2 * width) + move[lane]
    for lane in range(live):
        alias[lane] = aliases[lanes.slot[lane]]
    for lane in range(live):
        own, other = move[lane], uint32(alias[lane] & mask)
        chosen = own if uint32(random[lane] | mask) < alias[lane] else other
        entries[lane] = uint32(cell[lane]) * width + chosen
    return key


@helper
def _read_moves(rows: Rows, lanes: _Paths, live: int, entries: Array) -> None:
    """Takes up each drawn move's likelihood ratio, its effect and its change of phase."""
    for lane in range(live):
        lanes.log_ratio[lane] = rows.rows[entries[lane]]
    for lane in range(live):
        lanes.log_weight[lane] += lanes.log_ratio[lane]
        lanes.effect[lane] = np.float64(lanes.log_ratio[lane]).view(np.int64) & ((1 << EFFECT_BITS) - 1)
    if len(rows.phase_strides) > 1:
        for lane in range(live):
            move = uint32(entries[lane] - uint32(lanes.cell[lane]) * uint32(rows.width))
            lanes.phases[lane] += rows.turns[move]


@helper
def _refuse(chain: Chain, lanes: _Paths, live: int) -> None:
    """A customer who finds the target full is struck from the effect, before the totals take it up."""
    for node in range(len(chain.watched)):
        if chain.capacity[node] < _NEVER:
            capacity, watched = int32(chain.capacity[node]), chain.watched[node]
            joining = (node + 1) << TARGET | 1 << TOTAL | watched << COUNT
            refusal = int32(((watched & chain.hit_on_loss) << _LOSS) - joining)
            for lane in range(live):
                refused = (_change(lanes.effect[lane], node) > 0) & (lanes.queue[node, lane] >= capacity)
                lanes.effect[lane] += refusal if refused else int32(0)


@inline
def _is_hit(chain: Chain, count: Any, effect: Any) -> Any:
    return (count >= int32(chain.level)) | (effect >= 1 << _LOSS)


@helper
def _update_totals(chain: Chain, lanes: _Paths, live: int) -> None:
    """Also flags the paths that end."""
    quiet_total, quiet_count = int32(chain.quiet_total), int32(chain.quiet_count)
    for lane in range(live):
        effect = lanes.effect[lane]
        total = int32(lanes.total[lane] + (effect >> TOTAL & 3) - 1)
        count = int32(lanes.watched[lane] + (effect >> COUNT & 3) - 1)
        lanes.total[lane], lanes.watched[lane] = total, count
        lanes.ended[lane] = _is_hit(chain, count, effect) | ((total <= quiet_total) & (count <= quiet_count))


@helper
def _list_vacant(lanes: _Paths, live: int) -> int:
    """Returns their number. Few paths end in a step, so their flags are scanned eight at a time."""
    vacancies = 0
    for group in range((live + 7) // 8):
        if lanes.ended_words[group]:
            for lane in range(8 * group, min(8 * group + 8, live)):
                lanes.vacant[vacancies] = lane
                vacancies += lanes.ended[lane]
    return vacancies


@helper
def _finish(chain: Chain, rows: Rows, lanes: _Paths, lane: int, states: Ints, log_weights: Floats) -> None:
    """Writes out the last state and the log weight of the path that has ended in this lane."""
    nodes, strides, path = len(chain.watched), rows.phase_strides, lanes.path[lane]
    hit = _is_hit(chain, lanes.watched[lane], lanes.effect[lane])
    log_weights[path] = lanes.log_weight[lane] if hit else -np.inf
    for node in range(nodes):
        states[path, node] = lanes.queue[node, lane] + _change(lanes.effect[lane], node)
    for column in range(len(strides) - 1):
        states[path, nodes + column] = lanes.phases[lane] % strides[column + 1] // strides[column]


@bare_kernel
def walk(
    chain: Chain,
    rows: Rows,
    states: Ints,
    log_weights: Floats,
    step_limit: int,
    key: np.uint64,
    space: Array,
    trail: Trail,
    credits: Array,
) -> tuple[int, int, int, int]:
    """Runs paths from the first of `states`, leaving their last states and log weights in place.

    With a trail, it starts no more paths once that is a quarter full. If they outgrow it all the same,
    it is reused from the start, after being credited if `credits` are given: so the same call,
    repeated once the weights are known, credits paths of any length.

    Returns paths started, paths that `step_limit` left unfinished, steps, and steps now in the trail.
    """
    lanes, recording = _lanes(space, len(chain.watched)), len(trail.entries) > 0
    entries = trail.entries if recording else _field(space, 16).view(uint32)
    aliases = rows.rows.view(uint32)[2 * len(chain.rate) :]
    origin = _origin(rows.axes)
    for lane in range(LANES):
        lanes.vacant[lane] = lane

    live, vacancies, started, steps, used = LANES, LANES, 0, 0, 0
    while True:
        # Vacant lanes, from the last, take a new path or else the last live lane's.
        while vacancies:
            lane = lanes.vacant[vacancies - 1]
            if started < len(states) and not (recording and 4 * steps > len(entries)):
                vacancies -= _start(chain, rows, lanes, lane, states, log_weights, started)
                started += 1
            else:
                live, vacancies = live - 1, vacancies - 1
                _shift(lanes, live, lane)
        if live == 0 or steps >= step_limit:
            for lane in range(live):
                log_weights[lanes.path[lane]] = -np.inf
            return started, live, steps, used
        steps += live
        if used + live > len(entries):
            if len(credits):
                credit(trail, used, credits)
            used = 0

        drawn = entries[used:]
        _find_cells(chain, rows.axes, origin, lanes, live)
        key = _draw_moves(chain, rows, aliases, lanes, live, drawn, key)
        _read_moves(rows, lanes, live, drawn)
        if recording:
            for lane in range(live):
                trail.paths[uint64(used + lane)] = lanes.path[lane]
            used += live
        _refuse(chain, lanes, live)
        _update_totals(chain, lanes, live)
        vacancies = _list_vacant(lanes, live)
        for index in range(vacancies):
            _finish(chain, rows, lanes, lanes.vacant[index], states, log_weights)
