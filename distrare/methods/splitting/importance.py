"""The importance function h, a guess at the reward that a state will earn before it is quiet again.

    log h = f(count) + sum over nodes of g(queue, count) + sum over clocks of a(age or phase, count)

Every term is piecewise linear between knots, so log h is linear in its coefficients. Those of the
local tables g and a come first, in one block for each coarse knot of the count; then those of f.
For a question about time the count is the nearness of `dynamics.outlook`, whose feature has a table too.
"""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.outlook import FEATURE, NEARNESS

KNOTS = 16
COUNT, BACKLOG, HAZARD = range(3)
"""The coordinates along which a share of the population explores, whatever h says."""
CAPPED = 3
"""Beside them: the count itself, capped at the event."""
MOST_BINS = 2048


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
    of_node: Ints
    """The table of each node's queue, or -1."""
    of_stream: Ints
    counted: Ints
    usual: Ints
    """By node: the queue beyond which customers are a backlog."""
    readings: int
    """How many of them end a stored state."""
    of_feature: int


@helper
def count_of(h: Importance, row: Floats) -> int:
    count = int(row[len(row) - h.readings + NEARNESS]) if h.readings else 0
    for node in range(len(h.of_node)):
        count += int(row[1 + node]) * h.counted[node]
    return count


@helper
def term_of(h: Importance, row: Floats, item: int) -> tuple[int, float]:
    """The table, or -1, and its argument. The items are the feature as -1, then the nodes and the clocks."""
    nodes = len(h.of_node)
    if item < 0:
        return h.of_feature, max(row[len(row) - h.readings + FEATURE], 0.0)
    if item < nodes:
        return h.of_node[item], row[1 + item]
    return h.of_stream[int(row[1 + 2 * item - nodes])], row[2 + 2 * item - nodes]


@helper
def locate(h: Importance, table: int, value: float) -> tuple[int, float]:
    """The knot at or under a value, and the part of the way to the next."""
    row, knot = np.uint64(table), 0
    for index in range(1, KNOTS):
        knot += h.knots[row, index] <= value
    return knot, (value - h.knots[row, np.uint64(knot)]) * h.per_width[row, np.uint64(knot)]


@helper
def between(values: Floats, index: int, part: float) -> float:
    low: float = values[np.uint64(index)]
    high: float = values[np.uint64(index + (part > 0))]
    return low + part * (high - low)


@helper
def assess(h: Importance, row: Floats, features: Floats, bins: Ints) -> float:
    """log h of a stored state.

    `bins` receives its coordinates. `features`, unless it is empty, receives what each
    coefficient of a block is multiplied by.
    """
    nodes, count, backlog, hazard = len(h.of_node), min(count_of(h, row), len(h.fine) - 1), 0, 0.0
    for node in range(nodes):
        backlog += max(int(row[1 + node]) - h.usual[node], 0)
    block = int(h.coarse[count])
    lower, upper, mix = 0.0, 0.0, h.coarse[count] - block
    for index in range(len(features)):
        features[index] = 0.0
    for item in range(-min(h.readings, 1), nodes + int(row[0])):
        table, value = term_of(h, row, item)
        if table >= 0:
            knot, part = locate(h, table, value)
            place = h.firsts[table] + knot
            lower += between(h.coefficients, block * h.block + place, part)
            upper += between(h.coefficients, (block + (mix > 0)) * h.block + place, part)
            hazard = max(hazard, between(h.hazards[table], knot, part))
            if len(features):
                features[place] += 1 - part
                features[place + (part > 0)] += part
    bins[COUNT] = count if len(h.fine) <= MOST_BINS else count * MOST_BINS // len(h.fine)
    bins[BACKLOG], bins[HAZARD], bins[CAPPED] = min(backlog, MOST_BINS - 1), int(hazard), count
    knot = int(h.fine[count])
    return between(h.coefficients, knot, h.fine[count] - knot) + float(lower + mix * (upper - lower))


@bare_kernel
def assess_all(h: Importance, rows: Floats, bins: Ints, log_values: Floats) -> None:
    for index in range(len(rows)):
        log_values[index] = assess(h, rows[index], log_values[:0], bins)
