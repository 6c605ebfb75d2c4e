"""The importance function h, a guess at the reward that a state will earn before it is quiet again.

    log h = f(count) + sum over queues of g(queue, count) + sum over clocks of a(age or phase, count)

Every term is piecewise linear between knots, so log h is linear in its coefficients. Those of the
local tables g and a come first, in one block for each coarse knot of the count; then those of f.
For a question about time the count is that of `dynamics.engine.nearness`, whose feature has a table too.
So has the rarity of a copy (see `bias.py`), if the job has rare moves. With schedules there are tables for
the phase of the period, and log h also gets a known term for how much each step counts in the answer.
"""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.engine.nearness import FEATURE, NEARNESS
from distrare.dynamics.profile_bins import PHASES

KNOTS = 16
COUNT, BACKLOG, HAZARD, RARITY, PHASE = range(5)
AXES = 5
"""The coordinates along which a share of the population explores, whatever h says. The last two are each
taken together with the count."""
CAPPED = 5
"""Beside them: the count itself, capped at the event."""
MOST_BINS = 2048
RARITIES = 32
COUNTS_PER_RARITY = MOST_BINS // RARITIES
_COUNTS_PER_PHASE = MOST_BINS // PHASES
OF_PHASE, OF_RARITY = -3, -2
_PHASE, _BEARING, _FACTOR, _SHIFT = range(4)


class Importance(NamedTuple):
    coefficients: Floats
    block: int
    """The coefficients in a block."""
    coarse: Floats
    """By count up to the event: its place among the coarse knots, as a number with a fraction."""
    fine: Floats
    """By count: the place of f's coefficient among all."""
    knots: Floats
    """(tables, KNOTS), filled up with infinity."""
    per_width: Floats
    """One over the distance to the next knot."""
    hazards: Floats
    """At each knot of a law that has a long tail: its cumulative hazard. Otherwise 0."""
    firsts: Ints
    """By table: where it starts in a block."""
    of_queue: Ints
    """The table of each queue, or -1."""
    of_stream: Ints
    of_slot: Ints
    phases: Floats
    """By slot: its phase, or -1 if a stored state lists its members one by one."""
    counted: Ints
    usual: Ints
    """By queue: the length beyond which customers are a backlog."""
    readings: int
    """How many of them end a stored state."""
    of_feature: int
    of_rarity: int
    """Two more tables, or -1."""
    first_item: int
    bins: int
    """Along each coordinate."""
    of_phase: int
    """The first of the tables that hold the phases, one for each knot; or -1."""
    by_step: Floats
    """With schedules: each step's phase, its known term, and the factor and the shift of its count."""


@helper
def log_bearing(h: Importance, row: Floats) -> float:
    return float(h.by_step[int(row[len(h.of_queue)]), _BEARING]) if h.of_phase >= 0 else 0.0


@helper
def count_of(h: Importance, row: Floats) -> int:
    count = int(row[len(row) - h.readings + NEARNESS]) if h.readings else 0
    for queue in range(len(h.of_queue)):
        count += int(row[1 + queue]) * h.counted[queue]
    if h.of_phase >= 0:
        step = int(row[len(h.of_queue)])
        count = max(int(count * h.by_step[step, _FACTOR] + h.by_step[step, _SHIFT] + 1e-6), 0)
    return count


@helper
def _term_of(h: Importance, row: Floats, rarity: int, item: int) -> tuple[int, float, float]:
    """The table or -1, its argument, and how often it counts.

    The items are the phase, the rarity, the feature as -1, the queues, and then the entries of the stored
    state.
    """
    queues = len(h.of_queue)
    if item == OF_PHASE:
        phase = int(h.by_step[int(row[queues]), _PHASE])
        return h.of_phase + phase // KNOTS, float(phase % KNOTS), 1.0
    if item < 0:
        if item == OF_RARITY or not h.readings:
            return h.of_rarity if item == OF_RARITY else -1, float(rarity), 1.0
        return h.of_feature, max(row[len(row) - h.readings + FEATURE], 0.0), 1.0
    if item < queues:
        return h.of_queue[np.uint64(item)], row[np.uint64(1 + item)], 1.0
    slot, value = np.uint64(row[np.uint64(1 + 2 * item - queues)]), row[np.uint64(2 + 2 * item - queues)]
    listed = h.phases[slot] < 0
    return h.of_slot[slot], value if listed else h.phases[slot], 1.0 if listed else value


@helper
def _locate(h: Importance, table: int, value: float) -> tuple[int, float]:
    """The knot at or under a value, and the part of the way to the next."""
    row, knot = np.uint64(table), 0
    for index in range(1, KNOTS):
        knot += h.knots[row, index] <= value
    return knot, (value - h.knots[row, np.uint64(knot)]) * h.per_width[row, np.uint64(knot)]


@helper
def _between(values: Floats, index: int, part: float) -> float:
    low: float = values[np.uint64(index)]
    high: float = values[np.uint64(index + (part > 0))]
    return low + part * (high - low)


@helper
def term(h: Importance, table: int, value: float, place: float) -> float:
    """A table's part of log h, at that place among the coarse knots."""
    if table < 0:
        return 0.0
    knot, part = _locate(h, table, value)
    block = int(place)
    first = block * h.block + h.firsts[table] + knot
    lower = _between(h.coefficients, first, part)
    upper = _between(h.coefficients, first + h.block * (place > block), part)
    return lower + (place - block) * (upper - lower)


@helper
def by_count(h: Importance, row: Floats, count: int, around: Floats) -> None:
    """Fills in log h at one count less, the same and one more, with every table's argument unchanged."""
    top = len(h.fine) - 1
    last = int(h.coarse[top])
    block = max(min(int(h.coarse[max(min(count - 1, top), 0)]), last - 1), 0)
    first, second, third = 0.0, 0.0, 0.0
    for item in range(h.first_item, len(h.of_queue) + int(row[0])):
        table, value, times = _term_of(h, row, 0, item)
        if table >= 0:
            knot, part = _locate(h, table, value)
            place = h.firsts[table] + knot
            first += times * _between(h.coefficients, block * h.block + place, part)
            second += times * _between(h.coefficients, min(block + 1, last) * h.block + place, part)
            third += times * _between(h.coefficients, min(block + 2, last) * h.block + place, part)
    for index in range(3):
        near = max(min(count + index - 1, top), 0)
        mix, knot = h.coarse[near] - block, int(h.fine[near])
        local = first + min(mix, 1.0) * (second - first) + max(mix - 1, 0.0) * (third - second)
        around[index] = local + _between(h.coefficients, knot, h.fine[near] - knot)


@helper
def assess(h: Importance, row: Floats, rarity: int, features: Floats, bins: Ints) -> float:
    """log h of a stored state.

    `bins` receives its coordinates. `features`, unless it is empty, receives what each
    coefficient of a block is multiplied by.
    """
    queues, count, backlog, hazard = len(h.of_queue), min(count_of(h, row), len(h.fine) - 1), 0, 0.0
    for queue in range(queues):
        backlog += max(int(row[1 + queue]) - h.usual[queue], 0)
    block = int(h.coarse[count])
    lower, upper, mix = 0.0, 0.0, h.coarse[count] - block
    for index in range(len(features)):
        features[index] = 0.0
    for item in range(h.first_item, queues + int(row[0])):
        table, value, times = _term_of(h, row, rarity, item)
        if table >= 0:
            knot, part = _locate(h, table, value)
            place = h.firsts[table] + knot
            lower += times * _between(h.coefficients, block * h.block + place, part)
            upper += times * _between(h.coefficients, (block + (mix > 0)) * h.block + place, part)
            hazard = max(hazard, _between(h.hazards[table], knot, part))
            if len(features):
                features[place] += times * (1 - part)
                features[place + (part > 0)] += times * part
    bins[COUNT] = count if len(h.fine) <= h.bins else count * h.bins // len(h.fine)
    bins[BACKLOG], bins[HAZARD], bins[CAPPED] = min(backlog, h.bins - 1), int(hazard), count
    if h.of_rarity >= 0:
        bins[RARITY] = rarity * COUNTS_PER_RARITY + count * COUNTS_PER_RARITY // len(h.fine)
    if h.of_phase >= 0:
        phase = int(h.by_step[int(row[queues]), _PHASE])
        bins[PHASE] = phase * _COUNTS_PER_PHASE + count * _COUNTS_PER_PHASE // len(h.fine)
    knot, local = int(h.fine[count]), float(lower + mix * (upper - lower))
    return _between(h.coefficients, knot, h.fine[count] - knot) + local + log_bearing(h, row)


@bare_kernel
def assess_all(h: Importance, rows: Floats, bins: Ints, log_values: Floats) -> None:
    for index in range(len(rows)):
        log_values[index] = assess(h, rows[index], 0, log_values[:0], bins[index])
