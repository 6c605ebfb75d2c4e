"""The stationary law of a chain, with a bound on each state's error.

One state's visits are pinned, which leaves A u = b with A = I - B and B >= 0. If some z > 0 has
A z >= c > 0 in every row, then the inverse of A is non-negative, and an approximate u whose residual
is at most e in every row is wrong by at most (e / c) z in each state. So the solver finds such a z as
well. Both inequalities are checked afresh, with an allowance for rounding, and the bound holds however
u and z were found.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.methods.exact import sweeps, tuning
from distrare.methods.exact.multigrid import Equations, Hierarchy, Meter, largest, settle

_ROUNDING = 32 * 2.0**-53
"""The relative error allowed for in each entry of B and its product with a vector."""


class Solution(NamedTuple):
    """Each state's rate of visits is within exp(log_scale) * (visits +- errors), up to one factor."""

    log_scale: Floats
    visits: Floats
    errors: Floats


def _refine(hierarchy: Hierarchy, u: Floats, right: Floats, enough: float) -> None:
    """Improves u until no residual is over `enough`, or rounding or a stall is in the way."""
    before = np.inf
    while not hierarchy.meter.exhausted:
        residual = right - hierarchy.equations.apply(u)
        size, floor = largest(residual), max(enough, _ROUNDING / 4 * largest(u))
        if not floor < size < before / 2:
            return
        hierarchy.improve(u, residual, floor)
        before = size


def _solve_pinned(equations: Equations, power: float, tolerance: float, meter: Meter) -> Solution | None:
    """Pins the most visited state, to which paths return soonest. None if no bound is found."""
    pinned, size = int(np.argmax(equations.log_scale)), equations.size
    sweeps.scale(*equations)
    equations.entries[equations.first[pinned] : equations.first[pinned + 1]] = 0
    weighted = equations._replace(log_scale=equations.log_scale * power)
    hierarchy, matrix = Hierarchy(weighted, meter, np.ones(size), pinned), equations[:3]

    # z is about the number of steps from each state back to the pinned one.
    z, right = np.zeros(size), np.ones(size)
    _refine(hierarchy, z, right, 0.5)
    sweeps.enclose(*matrix, z, _ROUNDING, right)
    margin = float(right.min())
    if not (margin > 0 and z.min() > 0):
        return None

    u, right = np.ones(size), np.zeros(size)
    right[pinned] = 1
    _refine(hierarchy, u, right, tolerance * margin / z.max() / 2)
    residual = 0.0
    for rounding in (_ROUNDING, -_ROUNDING):
        sweeps.enclose(*matrix, u, rounding, right)
        right[pinned] -= 1
        residual = float(np.maximum(residual, largest(right)))
    return Solution(equations.log_scale, u, z * (residual / margin)) if residual < np.inf else None


def stationary(
    build: Callable[[], Equations],
    judge: Callable[[Solution], float],
    tolerance: float,
    meter: Meter,
    *,
    settled: bool,
) -> None:
    """Hands solutions to `judge` until the error it returns is within `tolerance`, or stops falling.

    `build` gives the jumps' probabilities and first scales, and `settled` says that those are good.
    """
    log_scale, spread, best = None, 3.0, np.inf
    powers = itertools.cycle(tuning.POWERS)
    power = next(powers)
    for _ in range(tuning.ATTEMPTS):
        equations = build()
        meter.charge(equations, 60)
        log_scale = equations.log_scale if log_scale is None else log_scale
        if not settled:
            logarithms = equations._replace(entries=np.log(equations.entries), log_scale=log_scale)
            for _ in range(tuning.MOST_CYCLES):
                if meter.exhausted or settle(logarithms, meter) < spread:
                    break
            del logarithms
            log_scale, spread = log_scale - log_scale.max(), spread / 4
        if meter.exhausted:
            return
        solution = _solve_pinned(equations._replace(log_scale=log_scale), power, tolerance, meter)
        del equations
        settled = False
        if solution is None:
            power = next(powers)
            continue
        error = judge(solution)
        if error <= tolerance or best / 4 < error < 1e-3:
            return
        best = min(best, error)
        log_scale = log_scale + np.log(np.maximum(solution.visits, np.minimum(solution.errors, 1)))
