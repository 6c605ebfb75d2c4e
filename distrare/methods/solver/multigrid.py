"""Aggregation multigrid for balance equations. Nothing here decides whether an answer is right.

States that lean on each other are grouped, level upon level, so that the slow changes which defeat
Gauss-Seidel under heavy load or stiff rates are made on a coarse level. `settle` corrects the scales
by factors, as in Horton and Leutenegger's multi-level method, and copes with any magnitude.
`Hierarchy` then finds the digits, by Notay's K-cycle.
"""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.kernels import multigrid

_DENSE = 96
"""A level this small is solved by elimination."""


class OutOfWorkError(Exception):
    """The solver has used up its work."""


class Meter:
    """Counts nominal seconds, so that a solution stops at the same point on every machine."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.spent = seconds, 0.0

    def charge(self, equations: "Equations", passes: float) -> None:
        self.spent += passes * (len(equations.shares) + 2 * equations.size + 3000) * 1e-9

    def check(self) -> None:
        if self.spent > self.seconds:
            raise OutOfWorkError


class Equations(NamedTuple):
    """u = B u, as `kernels.multigrid` describes it."""

    first: Ints
    columns: Array
    shares: Floats
    log_scale: Floats

    @property
    def size(self) -> int:
        return len(self.log_scale)

    def rescale(self, log_factors: Floats) -> None:
        multigrid.rescale(*self[:3], log_factors)
        np.add(self.log_scale, log_factors, out=self.log_scale)

    def apply(self, u: Floats) -> Floats:
        out = np.empty(self.size)
        multigrid.apply(*self[:3], u, out)
        return out


class _Coarsening(NamedTuple):
    equations: Equations
    groups: Array
    portions: Floats


def _paired(fine: Equations, pinned: int) -> _Coarsening:
    for largest in (3, fine.size):
        groups = np.full(fine.size, -1, np.int32)
        groups[pinned : pinned + 1] = -2
        count = multigrid.pair(*fine[:3], largest, groups, np.empty(fine.size, np.int32))
        if count < 0.8 * fine.size:
            break
    # Pages that are never written take no memory.
    columns, shares = np.empty(len(fine.shares), np.uint32), np.empty(len(fine.shares))
    first, log_scale, portions = np.empty(count + 1, np.int64), np.empty(count), np.empty(fine.size)
    scratch = np.full(fine.size + 2 * count, -1, np.int64)
    multigrid.merge((*fine,), groups, (first, columns, shares, log_scale), portions, scratch)
    return _Coarsening(
        Equations(first, columns[: first[-1]], shares[: first[-1]], log_scale), groups, portions
    )


def _coarsened(fine: Equations, meter: Meter, pinned: int = -1) -> _Coarsening:
    """Groups of about four. A pinned state is in none, which is group -1."""
    meter.charge(fine, 14)
    once = _paired(fine, pinned)
    if once.equations.size <= 2:
        return once
    twice = _paired(once.equations, -1)
    groups = np.append(twice.groups, np.int32(-1))[once.groups]
    return _Coarsening(twice.equations, groups, once.portions * twice.portions[once.groups])


def _smooth(equations: Equations, meter: Meter) -> None:
    meter.charge(equations, 10)
    u, zeros = np.ones(equations.size), np.zeros(equations.size)
    for _ in range(2):
        multigrid.sweep(*equations[:3], zeros, u)
    equations.rescale(np.log(np.clip(np.nan_to_num(u, nan=1.0), 1e-100, 1e100)))


def settle(equations: Equations, meter: Meter) -> float:
    """Moves the scales toward the solution. Returns the spread of the log corrections."""
    meter.check()
    before = equations.log_scale.copy()
    _smooth(equations, meter)
    if equations.size > 3:
        coarse, groups, _ = _coarsened(equations, meter)
        if 1 < coarse.size < 0.9 * equations.size:
            was = coarse.log_scale.copy()
            for _ in range(2 if coarse.size < 0.4 * equations.size else 1):
                settle(coarse, meter)
            equations.rescale((coarse.log_scale - was)[groups])
        _smooth(equations, meter)
    return float(np.ptp(equations.log_scale - before))


def _dot(first: Floats, second: Floats) -> float:
    return float(np.einsum("i,i", first, second))


class Hierarchy:
    """Solves u = right + B u, where the row of the pinned state is empty."""

    def __init__(self, equations: Equations, meter: Meter, pinned: int = -1) -> None:
        self.equations, self.meter = equations, meter
        self.inverse: Floats | None = None
        self.coarse: Hierarchy | None = None
        if equations.size <= _DENSE:
            matrix = np.eye(equations.size)
            rows = np.repeat(np.arange(equations.size), np.diff(equations.first))
            np.subtract.at(matrix, (rows, equations.columns), equations.shares)
            self.inverse = np.linalg.pinv(np.nan_to_num(matrix), rcond=1e-16)
            return
        coarse, self.groups, self.portions = _coarsened(equations, meter, pinned)
        if coarse.size < 0.9 * equations.size:
            self.coarse = Hierarchy(coarse, meter)

    def _cycle(self, right: Floats) -> Floats:
        if self.inverse is not None:
            return self.inverse @ right
        matrix, u = self.equations[:3], np.zeros(len(right))
        self.meter.charge(self.equations, 8)
        multigrid.sweep(*matrix, right, u)
        if coarse := self.coarse:
            residual = np.zeros(coarse.equations.size)
            multigrid.restrict(*matrix, right, u, self.groups, self.portions, residual)
            correction = np.zeros(len(residual) + 1)
            if coarse.inverse is None and len(residual) < 0.4 * len(right):
                coarse.improve(correction[:-1], residual, 2, 0.0)
            else:
                correction[:-1] = coarse._cycle(residual)
            u += correction[self.groups]
        multigrid.sweep(*matrix, right, u)
        return u

    def improve(self, u: Floats, residual: Floats, steps: int, enough: float) -> None:
        """Updates both by that many steps of the generalised conjugate residual method."""
        earlier: list[tuple[Floats, Floats, float]] = []
        for _ in range(steps):
            step = self._cycle(residual)
            image = self.equations.apply(step)
            for old_step, old_image, old_norm in earlier:
                overlap = _dot(image, old_image) / old_norm
                multigrid.add(step, -overlap, old_step)
                multigrid.add(image, -overlap, old_image)
            norm = _dot(image, image)
            if not 0 < norm < np.inf:
                return
            length = _dot(image, residual) / norm
            multigrid.add(u, length, step)
            multigrid.add(residual, -length, image)
            if enough and (
                max(residual.max(), -residual.min()) <= enough or self.meter.spent > self.meter.seconds
            ):
                return
            earlier.append((step, image, norm))
