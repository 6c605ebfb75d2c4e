"""Sweeps and aggregation for a Markov chain, all in logarithms: slow, but safe at any magnitude.

The chain is stored by columns: each state lists the `columns` that jump to it, and the log of each
jump's probability. `log_visits` is an approximation to the stationary law of the jumps.
"""

import math

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel, inline


@inline
def _log_add(first: float, second: float) -> float:
    gap = abs(first - second)
    return max(first, second) + (math.log(1 + math.exp(-gap)) if gap < 30 else 0.0)


@bare_kernel
def sweep(first: Ints, columns: Array, log_chances: Floats, log_visits: Floats) -> None:
    """One symmetric Gauss-Seidel step."""
    size = len(log_visits)
    for turn in range(2 * size):
        row = turn if turn < size else 2 * size - 1 - turn
        top, total = -np.inf, 0.0
        for entry in range(first[row], first[row + 1]):
            top = max(top, log_visits[columns[entry]] + log_chances[entry])
        for entry in range(first[row], first[row + 1]):
            total += math.exp(log_visits[columns[entry]] + log_chances[entry] - top)
        if total > 0:
            log_visits[row] = top + math.log(total)


@bare_kernel
def shares(first: Ints, columns: Array, log_chances: Floats, log_visits: Floats, out: Floats) -> None:
    """Each jump's rate, as a share of the largest into the same state."""
    for row in range(len(log_visits)):
        top = -np.inf
        for entry in range(first[row], first[row + 1]):
            out[entry] = log_visits[columns[entry]] + log_chances[entry]
            top = max(top, out[entry])
        for entry in range(first[row], first[row + 1]):
            out[entry] = math.exp(out[entry] - top)


@bare_kernel
def merge(
    fine: tuple[Ints, Array, Floats, Floats],
    groups: Array,
    members: Ints,
    coarse: tuple[Ints, Array, Floats, Floats],
    places: Ints,
) -> None:
    """The chain of jumps between groups. `members` lists the states by group; `places` starts at -1."""
    first, columns, log_chances, log_visits = fine
    new_first, new_columns, new_log_chances, new_log_visits = coarse
    used, group = 0, -1
    for row in members:
        if groups[row] != group:
            group = groups[row]
            new_first[group], new_log_visits[group] = used, -np.inf
        for entry in range(first[row], first[row + 1]):
            other, log_rate = groups[columns[entry]], log_visits[columns[entry]] + log_chances[entry]
            if other == group:
                continue
            if places[other] < new_first[group]:
                places[other], new_columns[used], new_log_chances[used] = used, other, log_rate
                used += 1
            else:
                new_log_chances[places[other]] = _log_add(new_log_chances[places[other]], log_rate)
    new_first[group + 1] = used
    for entry in range(used):
        new_log_visits[new_columns[entry]] = _log_add(
            new_log_visits[new_columns[entry]], new_log_chances[entry]
        )
    for entry in range(used):
        new_log_chances[entry] -= new_log_visits[new_columns[entry]]
