"""The stationary law of a chain, with a bound on each state's error.

One state's visits are pinned, which leaves A u = b with A = I - B and B >= 0. If some z > 0 has
A z >= c > 0 in every row, then the inverse of A is non-negative, and an approximate u whose residual
is at most e in every row is wrong by at most (e / c) z in each state. So the solver finds such a z as
well. Both inequalities are checked afresh, with an allowance for rounding, and the bound holds however
u and z were found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.kernels import multigrid
from distrare.methods.solver.multigrid import Equations, Hierarchy, Meter, settle

_ROUNDING = 32 * 2.0**-53
"""The relative error allowed for in each entry of B and its product with a vector."""

_ATTEMPTS = 6


class Solution(NamedTuple):
    """Each state's rate of visits is within exp(log_scale) * (visits +- errors), up to one factor."""

    log_scale: Floats
    visits: Floats
    errors: Floats


def _largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


def _refine(hierarchy: Hierarchy, u: Floats, right: Floats, enough: float) -> bool:
    """Improves u until no residual is over `enough` or at rounding level. False if it stalls before."""
    steps = 3 if len(u) > 1e6 else 6 if len(u) > 1e5 else 12
    history: list[float] = []
    while True:
        residual = right - hierarchy.equations.apply(u)
        history.append(_largest(residual))
        floor = max(enough, _ROUNDING / 4 * _largest(u))
        if history[-1] <= floor:
            return True
        if len(history) > 2 and not history[-1] < 0.5 * history[-3]:
            if steps >= 12 and not history[-1] < 0.5 * history[max(len(history) - 8, 0)] and len(history) > 7:
                return False
            steps = min(2 * steps, 12)
        if not np.isfinite(history[-1]) or hierarchy.meter.spent > hierarchy.meter.seconds:
            return False
        hierarchy.improve(u, residual, steps, floor)


def _solve_pinned(equations: Equations, tolerance: float, meter: Meter) -> Solution | None:
    """Pins the most visited state, to which paths return soonest. None if no bound is found."""
    pinned, size = int(np.argmax(equations.log_scale)), equations.size
    equations.shares[equations.first[pinned] : equations.first[pinned + 1]] = 0
    hierarchy, matrix = Hierarchy(equations, meter, pinned), equations[:3]

    # z is about the number of steps from each state back to the pinned one.
    z, right = np.zeros(size), np.ones(size)
    _refine(hierarchy, z, right, 0.5)
    margin = float(multigrid.enclose(*matrix, z, _ROUNDING, right).min())
    if not (margin > 0 and z.min() > 0):
        return None

    u, right = np.ones(size), np.zeros(size)
    right[pinned] = 1
    _refine(hierarchy, u, right, tolerance * margin / z.max() / 2)
    residual = 0.0
    for rounding in (_ROUNDING, -_ROUNDING):
        multigrid.enclose(*matrix, u, rounding, right)[pinned] -= 1
        residual = max(residual, _largest(right))
    return Solution(equations.log_scale, u, z * (residual / margin))


def stationary(
    build: Callable[[Floats | None], Equations],
    judge: Callable[[Solution], float],
    tolerance: float,
    meter: Meter,
    *,
    settled: bool,
) -> None:
    """Hands solutions to `judge`, which returns their error, until one is within `tolerance` or none better comes.

    `settled` says that the first scales are known to be good.
    """
    log_scale, spread, best = None, 1.0, np.inf
    for _ in range(_ATTEMPTS):
        if not settled:
            equations = build(log_scale)
            meter.charge(equations, 25)
            for _ in range(200):
                s = settle(equations, meter)
                if s < spread:
                    break
            log_scale, spread = equations.log_scale - equations.log_scale.max(), spread / 4
            del equations
        meter.check()
        equations = build(log_scale)
        meter.charge(equations, 60)
        solution, log_scale, settled = _solve_pinned(equations, tolerance, meter), equations.log_scale, False
        del equations
        if solution:
            error = judge(solution)
            if error <= tolerance or best / 4 < error < 1:
                return
            best = min(best, error)
            log_scale = log_scale + np.log(np.maximum(solution.visits, np.minimum(solution.errors, 1)))
