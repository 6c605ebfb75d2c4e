"""Sweeps and aggregation for the balance equations of a Markov chain.

Each state has a scale, and the unknown u is its rate of visits in units of that scale. The equations
are u[i] = sum over j of B[i, j] u[j]. B is stored by rows (`first`, `columns`, `shares`) and has no
diagonal. With the right scales it is the reversed jump chain, so its entries are at most about 1
however small the probabilities are.
"""

import math

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints
from distrare.compiled.jit import bare_kernel, helper

_STRONG = 0.3
"""A state is grouped only with one that has at least this fraction of its row's largest share."""


@bare_kernel
def scale(first: Ints, columns: Array, chances: Floats, log_scale: Floats) -> None:
    """Turns the probabilities of the jumps into each state into B."""
    for row in range(len(log_scale)):
        for entry in range(first[row], first[row + 1]):
            chances[entry] *= math.exp(log_scale[columns[entry]] - log_scale[row])


@bare_kernel
def split(first: Ints, columns: Array, shares: Floats, middle: Ints) -> None:
    """Puts each row's entries for earlier states first, up to `middle`. A sorted row stays as it is."""
    for row in range(len(middle)):
        end = first[row]
        for entry in range(first[row], first[row + 1]):
            if columns[entry] < row:
                columns[entry], columns[end] = columns[end], columns[entry]
                shares[entry], shares[end] = shares[end], shares[entry]
                end += 1
        middle[row] = end


@helper
def _product(columns: Array, shares: Floats, start: int, end: int, u: Floats) -> float:
    total = 0.0
    for entry in range(np.uint64(start), np.uint64(end)):
        total += shares[entry] * u[columns[entry]]
    return total


@bare_kernel
def sweep(
    first: Ints,
    columns: Array,
    shares: Floats,
    middle: Ints,
    right: Floats,
    u: Floats,
    last: Floats,
    zero: bool,
) -> None:
    """One symmetric Gauss-Seidel step for u = right + B u, from a u that may be taken as `zero`.

    The way back reuses the sums over earlier states. `last` receives the change that it makes.
    """
    size = len(u)
    for row in range(size):
        total = right[row] + _product(columns, shares, first[row], middle[row], u)
        last[row] = later = 0.0 if zero else _product(columns, shares, middle[row], first[row + 1], u)
        u[row] = total + later
    for turn in range(size):
        back = np.uint64(size - 1 - turn)
        last[back] = _product(columns, shares, middle[back], first[back + np.uint64(1)], u) - last[back]
        u[back] += last[back]


@bare_kernel
def apply(first: Ints, columns: Array, shares: Floats, u: Floats, out: Floats) -> None:
    """out = u - B u."""
    for row in range(len(u)):
        total = u[row]
        for entry in range(np.uint64(first[row]), np.uint64(first[row + 1])):
            total -= shares[entry] * u[columns[entry]]
        out[row] = total


@bare_kernel
def enclose(first: Ints, columns: Array, shares: Floats, u: Floats, rounding: float, out: Floats) -> None:
    """out = u - B u by compensated sums, less `rounding` times the sum of the terms' sizes."""
    for row in range(len(u)):
        total, lost, size = u[row], 0.0, abs(u[row])
        for entry in range(first[row], first[row + 1]):
            term = -shares[entry] * u[columns[entry]]
            after = total + term
            lost += (total - after) + term if abs(total) >= abs(term) else (term - after) + total
            total = after
            size += abs(term)
        out[row] = total + lost - rounding * size


@bare_kernel
def pair(
    first: Ints, columns: Array, shares: Floats, eager: Bools, largest: int, groups: Array, sizes: Array
) -> int:
    """Groups each `eager` state with one that it leans on. Returns the number of groups.

    `groups` starts at -1, or -2 for a state to leave out. Groups are numbered in the states' order.
    """
    count = 0
    for row in range(len(groups) - 1, -1, -1):
        if groups[row] != -1:
            continue
        strongest, free, free_share, taken, taken_share = 0.0, -1, 0.0, -1, 0.0
        for entry in range(first[row], first[row + 1]):
            column, share = columns[entry], shares[entry]
            strongest = max(strongest, share)
            if groups[column] == -1 and share > free_share * 1.01:
                free, free_share = column, share
            elif groups[column] >= 0 and sizes[groups[column]] < largest and share > taken_share * 1.01:
                taken, taken_share = column, share
        if eager[row] and free_share > _STRONG * strongest:
            groups[row], groups[free], sizes[count] = count, count, 2
            count += 1
        elif eager[row] and taken_share > _STRONG * strongest:
            groups[row] = groups[taken]
            sizes[groups[row]] += 1
        else:
            groups[row], sizes[count] = count, 1
            count += 1
    for row in range(len(groups)):
        groups[row] = count - 1 - groups[row] if groups[row] >= 0 else -1
    return count


@bare_kernel
def merge(
    fine: tuple[Ints, Array, Floats, Floats],
    groups: Array,
    coarse: tuple[Ints, Array, Floats, Floats],
    portions: Floats,
    scratch: Ints,
) -> None:
    """Adds up the equations of each group. A level is `first`, `columns`, `shares` and the log scales.

    `portions` receives each row's factor in its group's row. `scratch` starts at -1, and has room for
    the states and twice the groups.
    """
    first, columns, shares, log_scale = fine
    new_first, new_columns, new_shares, new_log_scale = coarse
    size, count = len(groups), len(new_log_scale)
    following, heads, places = scratch[:size], scratch[size : size + count], scratch[size + count :]
    for row in range(size):
        portions[row] = 0.0
        if groups[row] >= 0:
            following[row], heads[groups[row]] = heads[groups[row]], row
    used = 0
    for group in range(count):
        new_first[group], start, top, row = used, used, -np.inf, heads[group]
        while row >= 0:
            top, row = max(top, log_scale[row]), following[row]
        leaving, row = 0.0, heads[group]
        while row >= 0:
            portions[row] = portion = math.exp(log_scale[row] - top)
            leaving += portion
            for entry in range(np.uint64(first[row]), np.uint64(first[row + 1])):
                other, share = groups[columns[entry]], portion * shares[entry]
                if other == group:
                    leaving -= share
                elif other >= 0:
                    place = places[np.uint64(other)]
                    if place < start:
                        places[np.uint64(other)] = used
                        new_columns[np.uint64(used)], new_shares[np.uint64(used)] = other, share
                        used += 1
                    else:
                        new_shares[np.uint64(place)] += share
            row = following[row]
        leaving, row = max(leaving, 1e-15), heads[group]
        new_log_scale[group] = top + math.log(leaving)
        for entry in range(np.uint64(start), np.uint64(used)):
            new_shares[entry] /= leaving
        while row >= 0:
            portions[row] /= leaving
            row = following[row]
    new_first[count] = used


@bare_kernel
def restrict(
    first: Ints,
    columns: Array,
    shares: Floats,
    middle: Ints,
    last: Floats,
    groups: Array,
    portions: Floats,
    out: Floats,
) -> None:
    """Adds to each group's entry of `out` the residual after a `sweep`, which is due to its `last` change."""
    for row in range(len(last)):
        if groups[row] >= 0:
            out[np.uint64(groups[row])] += portions[row] * _product(
                columns, shares, first[row], middle[row], last
            )


@bare_kernel
def prolong(u: Floats, groups: Array, correction: Floats) -> None:
    for row in range(len(u)):
        if groups[row] >= 0:
            u[row] += correction[groups[row]]


@bare_kernel
def add(u: Floats, factor: float, more: Floats) -> None:
    """u += factor * more, without a temporary."""
    for row in range(len(u)):
        u[row] += factor * more[row]
