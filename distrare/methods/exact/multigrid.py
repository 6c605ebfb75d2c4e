"""Aggregation multigrid for balance equations. Nothing here decides whether an answer is right.

States that lean on each other are grouped, level upon level, so that the slow changes which defeat
Gauss-Seidel under heavy load or stiff rates are made on a coarse level. `settle` finds each state's
order of magnitude, by the multi-level method of Horton and Leutenegger. `Hierarchy` then finds the
digits, by BiCGStab over W-cycles.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.methods.exact import magnitudes, sweeps, tuning


class Equations(NamedTuple):
    """A chain's jumps, listed by the state they enter, and the log of each state's scale.

    `entries` are log probabilities for `settle`, and the shares of `kernels.multigrid` for `Hierarchy`.
    """

    first: Ints
    columns: Array
    entries: Floats
    log_scale: Floats

    @property
    def size(self) -> int:
        return len(self.log_scale)

    def room_for(self, size: int) -> "Equations":
        """Arrays for a coarser level. Pages that are never written take no memory."""
        count = len(self.entries)
        return Equations(
            np.empty(size + 1, np.int64), np.empty(count, np.uint32), np.empty(count), np.empty(size)
        )

    def trimmed(self) -> "Equations":
        return self._replace(columns=self.columns[: self.first[-1]], entries=self.entries[: self.first[-1]])

    def apply(self, u: Floats) -> Floats:
        out = np.empty(self.size)
        sweeps.apply(*self[:3], u, out)
        return out


class Unlisted(Exception):
    """A chain could not be listed in the time allowed, or has no one stationary law."""


class Meter:
    """Counts nominal seconds, so that a solution stops at the same point on every machine."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.spent = seconds, 0.0

    def charge(self, equations: Equations, passes: float) -> None:
        self.spent += passes * (len(equations.entries) + 2 * equations.size + 1000) * 1e-9

    @property
    def exhausted(self) -> bool:
        return self.spent > self.seconds


def _groups(equations: Equations, shares: Floats, stays: Floats, pinned: int = -1) -> tuple[Array, int]:
    """Mostly pairs. A pinned state is in none, which is group -1.

    `stays` is how many steps of the finest chain a visit to each state lasts. A state that has
    swallowed all its fast moves waits for the others, or the slow moves would be coarsened too soon.
    """
    eager = stays <= tuning.PATIENCE * np.median(stays[:: 1 + len(stays) // 9973])
    for largest in (3, equations.size):
        groups, sizes = np.full(equations.size, -1, np.int32), np.empty(equations.size, np.int32)
        groups[pinned : pinned + 1] = -2
        count = sweeps.pair(*equations[:2], shares, eager, largest, groups, sizes)
        if count < 0.85 * equations.size:
            break
    return groups, count


def _lumped(fine: Equations) -> tuple[Equations, Array]:
    shares = np.empty(len(fine.entries))
    magnitudes.shares(*fine, shares)
    groups, count = _groups(fine, shares, np.ones(fine.size))
    del shares
    coarse, members = fine.room_for(count), np.argsort(groups, kind="stable")
    magnitudes.merge((*fine,), groups, members, (*coarse,), np.full(count, -1, np.int64))
    return coarse.trimmed(), groups


def settle(equations: Equations, meter: Meter) -> float:
    """Moves the scales toward the solution. Returns the spread of the log corrections."""
    meter.charge(equations, 50)
    before = equations.log_scale.copy()
    magnitudes.sweep(*equations)
    if equations.size > 2:
        coarse, groups = _lumped(equations)
        if coarse.size > 8:
            coarse, again = _lumped(coarse)
            groups = again[groups]
        if 1 < coarse.size < 0.9 * equations.size:
            was = coarse.log_scale.copy()
            for _ in range(2 if coarse.size < 0.4 * equations.size else 1):
                settle(coarse, meter)
            np.add(
                equations.log_scale,
                (tuning.OVERSHOOT * (coarse.log_scale - was))[groups],
                out=equations.log_scale,
            )
        magnitudes.sweep(*equations)
    return float(np.ptp(equations.log_scale - before))


def _summed(fine: Equations, stays: Floats, pinned: int = -1) -> tuple[Equations, Floats, Array, Floats]:
    """A coarser level and its stays; each state's group, and its row's factor in the group's."""
    groups, count = _groups(fine, fine.entries, stays, pinned)
    coarse, portions = fine.room_for(count), np.empty(fine.size)
    sweeps.merge((*fine,), groups, (*coarse,), portions, np.full(fine.size + 2 * count, -1, np.int64))
    longer = np.bincount(groups + 1, portions * stays)[1:].astype(np.float64)
    return coarse.trimmed(), longer, groups, portions


def _dot(first: Floats, second: Floats) -> float:
    """Without BLAS, whose sums depend on its number of threads."""
    return float(np.einsum("i,i", first, second))


def largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


class Hierarchy:
    """Solves u = right + B u, where the row of the pinned state is empty."""

    def __init__(self, equations: Equations, meter: Meter, stays: Floats, pinned: int = -1) -> None:
        self.equations, self.meter = equations, meter
        self.inverse: Floats | None = None
        self.coarse: Hierarchy | None = None
        meter.charge(equations, 14)
        if equations.size <= tuning.DENSE:
            matrix = np.eye(equations.size)
            rows = np.repeat(np.arange(equations.size), np.diff(equations.first))
            np.subtract.at(matrix, (rows, equations.columns), equations.entries)
            with contextlib.suppress(np.linalg.LinAlgError):
                self.inverse = np.linalg.inv(matrix).astype(np.float64)
            return
        coarse, stays, groups, portions = _summed(equations, stays, pinned)
        self.middle, self.last = np.empty(equations.size, np.int64), np.empty(equations.size)
        sweeps.split(*equations[:3], self.middle)
        coarse, stays, again, more = _summed(coarse, stays)
        self.groups, self.portions = np.append(again, np.int32(-1))[groups], portions * more[groups]
        # The level under the finest is the dearest, and a second turn there saves less than it costs.
        self.repeats = pinned < 0 and coarse.size < 0.4 * equations.size
        if coarse.size < 0.9 * equations.size:
            self.coarse = Hierarchy(coarse, meter, stays)

    def _cycle(self, right: Floats, twice: bool = False) -> Floats:
        if self.inverse is not None:
            return self.inverse @ right
        matrix, u = (*self.equations[:3], self.middle), np.empty(len(right))
        self.meter.charge(self.equations, 2 + 4 * (1 + twice))
        sweeps.sweep(*matrix, right, u, self.last, True)
        for _ in range(1 + twice):
            if self.coarse:
                residual = np.zeros(self.coarse.equations.size)
                sweeps.restrict(*matrix, self.last, self.groups, self.portions, residual)
                sweeps.prolong(u, self.groups, self.coarse._cycle(residual, self.repeats))
            sweeps.sweep(*matrix, right, u, self.last, False)
        return u

    def improve(self, u: Floats, residual: Floats, enough: float) -> None:
        """Updates both until the residual is at most `enough`, or stops falling."""
        shadow = np.random.default_rng(0).random(len(u))
        direction, overlap = residual.copy(), _dot(shadow, residual)
        lowest, idle = largest(residual), 0
        while idle < 40 and not self.meter.exhausted:
            step = self._cycle(direction)
            image = self.equations.apply(step)
            length = np.divide(overlap, _dot(shadow, image))
            if not np.isfinite(length):
                return
            sweeps.add(u, length, step)
            sweeps.add(residual, -length, image)
            if largest(residual) <= enough:
                return
            step = self._cycle(residual)
            turned = self.equations.apply(step)
            # The length that minimises the residual can be near 0, and then the method stalls.
            damping = float(np.clip(_dot(turned, residual) / np.float64(_dot(turned, turned)), 0.7, 3))
            sweeps.add(u, damping, step)
            sweeps.add(residual, -damping, turned)
            del step, turned
            size = largest(residual)
            if not enough < size < np.inf:
                return
            lowest, idle = (size, 0) if size < lowest / 2 else (lowest, idle + 1)
            overlap, before = _dot(shadow, residual), overlap
            sweeps.add(direction, -damping, image)
            direction *= np.divide(overlap * length, before * damping)
            direction += residual
