"""A time made of exponential stages in which none comes twice, by matrices that have no negative entry."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats


def _exponential(generator: Floats) -> Floats:
    """Of a matrix whose only negative entries are on its diagonal. Each entry keeps its digits."""
    size, fastest = len(generator), float(-np.diag(generator).min(initial=0.0))
    lifted = generator + fastest * np.eye(size)
    halvings = math.ceil(math.log2(max(lifted.sum(axis=1).max(initial=0.0), 1.0)))
    total = np.eye(size)
    for term in range(size + 20, 0, -1):
        total = np.eye(size) + lifted @ total / (term * 2.0**halvings)
    total *= math.exp(-fastest / 2.0**halvings)
    for _ in range(halvings):
        total = total @ total
    return total


class Stages(NamedTuple):
    start: Floats
    """The probability of starting in each."""
    onward: Floats
    """(stages, stages) that of going from one to another."""
    rates: Floats

    @property
    def slowest(self) -> float:
        return float(self.rates.min()) if len(self.rates) else 0.0

    @property
    def _lifted(self) -> Floats:
        """The generator, less the decay of the slowest stage, so that nothing underflows."""
        return self.rates[:, None] * self.onward - np.diag(self.rates - self.slowest)

    def summed(self, gains: Floats) -> Floats:
        """From each stage, the total of the gains of all that it leads through."""
        total = gains
        for _ in self.rates:
            total = gains + self.onward @ total
        return total

    def laws(self, step: float, points: int) -> Floats:
        """(points, stages) the probability of each at multiples of the step, times exp(slowest * time)."""
        rows, leap = self.start[None], _exponential(self._lifted * step)
        while len(rows) < points:
            rows, leap = np.concatenate([rows, rows @ leap]), leap @ leap
        return rows[:points]

    def late_times(self, time: float) -> Floats:
        """The mean time in each stage, of those whose whole time is over that one (Van Loan 1978)."""
        size, block = len(self.rates), self._lifted * time
        joined = np.block([[block, np.outer(np.ones(size), self.start)], [np.zeros((size, size)), block]])
        power = _exponential(joined)
        law = self.start @ power[:size, :size]
        after = law @ self.summed(np.eye(size)) / self.rates
        return np.asarray((time * np.diag(power[:size, size:]) + after) / law.sum())

    def rounding(self, time: float) -> float:
        """A bound on the relative error of `laws` up to that time."""
        return 2.0**-50 * (len(self.rates) + 20) ** 2 * (64 + time * float(self.rates.max(initial=0.0)))
