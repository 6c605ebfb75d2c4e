"""Many paths in lockstep under a table of move probabilities.

Each field of a path is one array over the lanes, and each stage of a step is one short loop over
them. The two loops that read the table have no branches, so their cache misses overlap. LLVM
vectorises the rest; the casts to 32 bits keep its vectors narrow.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import int32, uint32, uint64

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import inline, kernel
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


@kernel
def credit(trail: Trail, length: int, credits: Array) -> None:
    """Adds to each recorded step's counter its path's credit: weight units over a count of 1."""
    entries, paths, counters, spilled = trail
    for step in range(length):
        prefetch(counters, entries[uint64(min(step + _LOOK_AHEAD, length - 1))])
        entry = entries[step]
        counter = counters[entry]
        if counter & _NEARLY_FULL:
            spilled[entry, 0] += counter >> uint64(COUNT_BITS)
            spilled[entry, 1] += counter & uint64((1 << COUNT_BITS) - 1)
            counter = uint64(0)
        counters[entry] = counter + credits[paths[step]]


@kernel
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
    nodes, moves = len(chain.watched), uint32(len(chain.rate))
    axes, phase_strides, width = rows.axes, rows.phase_strides, uint32(rows.width)
    log_ratios, aliases = rows.rows, rows.rows.view(uint32)[2 * len(chain.rate) :]
    turns = np.zeros(moves, int32)
    for index in range(moves):
        if chain.phase[index] >= 0:
            turns[index] = (chain.phase_to[index] - chain.phase_from[index]) * phase_strides[
                chain.phase[index] - nodes
            ]
    mask = uint32((1 << rows.bits) - 1)
    level, quiet_total, quiet_count = int32(chain.level), int32(chain.quiet_total), int32(chain.quiet_count)
    recording = len(trail.entries) > 0
    entries, paths = trail.entries if recording else _field(space, 16).view(uint32), trail.paths
    origin = int32(0)  # What the octaves of all axes must be corrected by, to count layers from 0.
    for row in range(nodes + 1):
        low, high, unit, shift, stride = _axis(axes, row)
        origin += (_octave(high, high, unit, shift) * (high > 0) - _octave(0, low, unit, shift)) * stride

    total, count, phases = _field(space, 0), _field(space, 1), _field(space, 2)
    cell, effect = _field(space, 3), _field(space, 4)
    word, move = _field(space, 5).view(uint32), _field(space, 6).view(uint32)
    path, vacant = _field(space, 7).view(uint32), _field(space, 8).view(uint32)
    log_weight, log_ratio = _field(space, 9, 2).view(np.float64), _field(space, 11, 2).view(np.float64)
    random, random_pairs = _field(space, 13).view(uint32), _field(space, 13).view(uint64)
    ended, ended_words = _field(space, 14).view(np.uint8), _field(space, 14).view(uint64)
    slot = _field(space, 15).view(uint32)
    queue = _field(space, _FIELDS, nodes).reshape(nodes, LANES)
    for lane in range(LANES):
        vacant[lane] = lane

    live, vacancies, started, steps, used = LANES, LANES, 0, 0, 0
    while True:
        # Vacant lanes, from the last, take a new path or else the last live lane's.
        while vacancies:
            lane = vacant[vacancies - 1]
            if started < len(states) and not (recording and 4 * steps > len(entries)):
                total[lane], count[lane] = populations(chain, states[started])
                if count[lane] < level:
                    for node in range(nodes):
                        queue[node, lane] = states[started, node]
                    phases[lane] = 0
                    for column in range(len(phase_strides) - 1):
                        phases[lane] += states[started, nodes + column] * phase_strides[column]
                    path[lane], log_weight[lane], effect[lane] = started, log_weights[started], 0
                    vacancies -= 1
                started += 1
            else:
                live -= 1
                vacancies -= 1
                for node in range(nodes):
                    queue[node, lane] = queue[node, live]
                total[lane], count[lane], phases[lane] = total[live], count[live], phases[live]
                path[lane], log_weight[lane], effect[lane] = path[live], log_weight[live], effect[live]
        if live == 0:
            return started, 0, steps, used
        if steps >= step_limit:
            for lane in range(live):
                log_weights[path[lane]] = -np.inf
            return started, live, steps, used
        steps += live

        # The queues catch up with the last move, and give the cell.
        low, high, unit, shift, stride = _axis(axes, nodes)
        for lane in range(live):
            above = max(int32(total[lane] - quiet_total), int32(count[lane] - quiet_count), int32(1))
            cell[lane] = origin + phases[lane] + _octave(above - 1, low, unit, shift) * stride
        if high:
            for lane in range(live):
                cell[lane] -= _octave(level - 1 - count[lane], high, unit, shift) * stride
        for node in range(nodes):
            low, high, unit, shift, stride = _axis(axes, node)
            for lane in range(live):
                length = int32(queue[node, lane] + _change(effect[lane], node))
                queue[node, lane] = length
                cell[lane] += _octave(length, low, unit, shift) * stride
            if high:
                top = axes[node, 0]
                for lane in range(live):
                    cell[lane] -= (
                        _octave(max(int32(top - queue[node, lane]), int32(0)), high, unit, shift) * stride
                    )

        # The alias method: a draw picks a slot, and the slot one of its two moves.
        for pair in range((live + 1) // 2):
            key += STRIDE
            random_pairs[pair] = scramble(key)
        for lane in range(live):
            move[lane] = uint32(uint32(random[lane] >> 16) * moves) >> 16
            slot[lane] = uint32(cell[lane]) * uint32(2 * width) + move[lane]
        for lane in range(live):
            word[lane] = aliases[slot[lane]]
        if used + live > len(entries):
            if len(credits):
                credit(trail, used, credits)
            used = 0
        at = uint64(used)
        for lane in range(live):
            own, other = move[lane], uint32(word[lane] & mask)
            chosen = own if uint32(random[lane] | mask) < word[lane] else other
            entries[at + uint64(lane)] = uint32(cell[lane]) * width + chosen
        for lane in range(live):
            log_ratio[lane] = log_ratios[entries[at + uint64(lane)]]
        for lane in range(live):
            log_weight[lane] += log_ratio[lane]
            effect[lane] = np.float64(log_ratio[lane]).view(np.int64) & ((1 << EFFECT_BITS) - 1)
        if recording:
            for lane in range(live):
                paths[at + uint64(lane)] = path[lane]
            used += live

        if len(phase_strides) > 1:
            for lane in range(live):
                phases[lane] += turns[uint32(entries[at + uint64(lane)] - uint32(cell[lane]) * width)]
        # A customer who finds the target full is struck from the effect, before the totals take it up.
        for node in range(nodes):
            if chain.capacity[node] < _NEVER:
                capacity, watched = int32(chain.capacity[node]), chain.watched[node]
                joining = (node + 1) << TARGET | 1 << TOTAL | watched << COUNT
                refusal = int32(((watched & chain.hit_on_loss) << _LOSS) - joining)
                for lane in range(live):
                    refused = (_change(effect[lane], node) > 0) & (queue[node, lane] >= capacity)
                    effect[lane] += refusal if refused else int32(0)
        for lane in range(live):
            new_total = int32(total[lane] + (effect[lane] >> TOTAL & 3) - 1)
            new_count = int32(count[lane] + (effect[lane] >> COUNT & 3) - 1)
            hit = (new_count >= level) | (effect[lane] >= 1 << _LOSS)
            total[lane], count[lane] = new_total, new_count
            ended[lane] = hit | ((new_total <= quiet_total) & (new_count <= quiet_count))

        # Few paths end in a step, so their flags are scanned eight at a time.
        for group in range((live + 7) // 8):
            if ended_words[group]:
                for lane in range(8 * group, min(8 * group + 8, live)):
                    vacant[vacancies] = lane
                    vacancies += ended[lane]
        for index in range(vacancies):
            lane = vacant[index]
            hit = (count[lane] >= level) | (effect[lane] >= 1 << _LOSS)
            log_weights[path[lane]] = log_weight[lane] if hit else -np.inf
            for node in range(nodes):
                states[path[lane], node] = queue[node, lane] + _change(effect[lane], node)
            for column in range(len(phase_strides) - 1):
                digits = phases[lane] % phase_strides[column + 1]
                states[path[lane], nodes + column] = digits // phase_strides[column]
