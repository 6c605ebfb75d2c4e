"""A value function h(x) that is a sum of product-form modes, followed along a path.

A path carries each mode's share of h at its state. A move multiplies the shares by five rows of a
table: one each for the node left, the node joined, the count, the total and the phase. The sum of
the products is h(after) / h(before).

The sum may be divided by 1 + g for some gates g, which are product forms too. A gate's share is its
derivative of log h, as a mode's is, and so is -g / (1 + g).
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.compiled.jit import helper
from distrare.compiled.lanes import WIDTH, add_up, load, multiply_up, splat, store

SMALLEST_SHARE = 1e-150
"""Keeps shares clear of denormal numbers. The weights stay exact, whatever the shares are."""
ALMOST_ONE = 1 + 1e-13
"""Lets a gate whose share has rounded to -1 open again."""


class Modes(NamedTuple):
    """The factors are the nodes, then the count, then the total. Row 0 of the table is all ones."""

    table: Floats
    """(rows, width) ratios of each mode; width is the number of modes, padded to whole lanes."""
    first: Ints
    """By factor: the row for going up from 0. Going up from s is 2 s further on, and down 2 s + 1."""
    top: Ints
    """By factor: values past this use its rows."""
    slopes: Floats
    """(rows, most features) derivatives of a row's logarithm by its factor's coefficients."""
    features: Ints
    """(rows, 2) where those coefficients start, and how many there are."""
    gates: int
    """How many of the first columns are gates: whole lanes."""


class ShareScratch(NamedTuple):
    """One path's working memory."""

    shares: Floats
    """(width,)"""
    rows: Ints
    """(moves, 5) the rows of each move from the present state."""
    products: Floats
    """(moves, width) the shares after each move, times its ratio."""
    running: Floats
    """(width,) the score's derivative by each mode's logarithm, so far."""
    by_row: Floats
    """(rows, width) the score's derivative by each row's logarithm, so far."""


def scratch(modes: Modes, moves: int) -> ShareScratch:
    width = modes.table.shape[1]
    rows = unshared((moves, 5), np.int64)
    return ShareScratch(
        unshared(width), rows, unshared((moves, width)), unshared(width), unshared(modes.table.shape)
    )


@helper
def factor_row(modes: Modes, factor: int, value: int, change: int) -> int:
    """The row for changing a factor by -1, 0 or 1."""
    row: int = modes.first[factor] + 2 * min(value, modes.top[factor]) + (change < 0)
    return row * (change != 0)


@helper
def _moved(modes: Modes, work: ShareScratch, move: int, lane: int) -> Any:
    """A lane of shares times the move's rows."""
    table, rows, width = modes.table, work.rows, len(work.shares)
    nodes = load(table, rows[move, 0] * width + lane) * load(table, rows[move, 1] * width + lane)
    sums = load(table, rows[move, 2] * width + lane) * load(table, rows[move, 3] * width + lane)
    return nodes * sums * load(table, rows[move, 4] * width + lane) * load(work.shares, lane)


@helper
def weigh(modes: Modes, work: ShareScratch, move: int) -> float:
    """h(after) / h(before) for a move whose `work.rows` are filled in."""
    width = len(work.shares)
    total, passed = splat(0.0), splat(1.0)
    for lane in range(modes.gates, width, WIDTH):
        product = _moved(modes, work, move, lane)
        store(work.products, move * width + lane, product)
        total = total + product
    ratio: float = add_up(total)
    if modes.gates:
        for lane in range(0, modes.gates, WIDTH):
            product = _moved(modes, work, move, lane)
            opening = splat(1.0) / (splat(ALMOST_ONE) + load(work.shares, lane) - product)
            store(work.products, move * width + lane, product * opening * splat(ratio))
            passed = passed * opening
        factor = multiply_up(passed)
        for lane in range(0, width, WIDTH):
            store(
                work.products, move * width + lane, load(work.products, move * width + lane) * splat(factor)
            )
        ratio *= factor
    return ratio


@helper
def credit(work: ShareScratch, move: int, derivative: float) -> None:
    """Adds to the score, given its derivative by a weighed move's ratio."""
    width = len(work.shares)
    for lane in range(0, width, WIDTH):
        amount = load(work.products, move * width + lane) * splat(derivative)
        store(work.running, lane, load(work.running, lane) + amount)
        for column in range(5):
            if work.rows[move, column]:
                place = work.rows[move, column] * width + lane
                store(work.by_row, place, load(work.by_row, place) + amount)


@helper
def follow(work: ShareScratch, move: int, ratio: float, scoring: bool) -> None:
    """Takes a weighed move, after any credit for the step."""
    width = len(work.shares)
    for lane in range(0, width, WIDTH):
        shares = load(work.products, move * width + lane) * splat(1 / ratio)
        store(work.shares, lane, shares + splat(SMALLEST_SHARE))
        if scoring:
            # The move's rows bear on all later steps. That is the whole path, which the caller adds
            # by way of the last state, less the steps so far.
            amount = load(work.running, lane) * splat(-1.0)
            for column in range(5):
                if work.rows[move, column]:
                    place = work.rows[move, column] * width + lane
                    store(work.by_row, place, load(work.by_row, place) + amount)


@helper
def settle(modes: Modes, work: ShareScratch, score: Floats) -> None:
    """Ends a path. `score` (features, width) gets the part by rows, and in row 0 the part by modes."""
    width = len(work.shares)
    for lane in range(0, width, WIDTH):
        store(score, lane, load(work.running, lane))
        store(work.running, lane, splat(0.0))
        for row in range(1, len(modes.table)):
            amount = load(work.by_row, row * width + lane)
            if add_up(amount * amount) > 0:
                store(work.by_row, row * width + lane, splat(0.0))
                for feature in range(modes.features[row, 1]):
                    place = (modes.features[row, 0] + feature) * width + lane
                    store(score, place, load(score, place) + amount * splat(modes.slopes[row, feature]))
