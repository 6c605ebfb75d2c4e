"""Mergeable statistics of independent pairs (reward, cost), up to the third moments of their ratio."""

import math
from typing import Self

import numpy as np

from distrare.arrays import Floats
from distrare.records import record

_POWERS = np.arange(4)


@record("ratios")
class Ratios:
    """The estimate is total reward over total cost. The pairs need not all be of one size."""

    log_scale: float
    """Of the largest reward, which is the unit of all."""
    sums: Floats
    """[a, b] the sum of reward^a cost^b."""

    @classmethod
    def of(cls, log_reward: float, cost: float) -> Self:
        if not log_reward < math.inf:
            raise FloatingPointError("a reward is not a finite number")
        return cls(
            float(log_reward), np.outer(float(log_reward > -math.inf) ** _POWERS, float(cost) ** _POWERS)
        )

    def merge(self, other: "Ratios") -> "Ratios":
        log_scale = max(self.log_scale, other.log_scale)
        return Ratios(log_scale, self._in_units(log_scale) + other._in_units(log_scale))

    def _in_units(self, log_scale: float) -> Floats:
        factor = 1.0 if self.log_scale == log_scale else math.exp(self.log_scale - log_scale)
        return np.asarray(self.sums * factor ** _POWERS[:, None])

    def weighted(self, weight: float) -> "Ratios":
        """The same pairs, counting for that many times as much in a merge."""
        return Ratios(self.log_scale + math.log(weight), self.sums * weight**_POWERS)

    @property
    def count(self) -> int:
        return round(float(self.sums[0, 0]))

    @property
    def cost(self) -> float:
        return float(self.sums[0, 1])

    @property
    def log_ratio(self) -> float:
        reward = self.sums[1, 0]
        return self.log_scale + math.log(reward / self.cost) if reward > 0 and self.cost > 0 else -math.inf

    def _residuals(self, power: int) -> float:
        """The sum over the pairs of (share of the reward - share of the cost) to that power."""
        reward, cost = self.sums[1, 0], -self.cost
        terms = (
            math.comb(power, a) * self.sums[a, power - a] / reward**a / cost ** (power - a)
            for a in range(power + 1)
        )
        return float(sum(terms))

    @property
    def rel_error(self) -> float:
        """By the delta method."""
        if self.log_ratio == -math.inf or self.count < 2:
            return math.inf
        return math.sqrt(max(self._residuals(2), 0.0) * self.count / (self.count - 1))

    @property
    def rel_variance(self) -> float:
        """Of one pair."""
        return self.rel_error**2 * self.count

    @property
    def third_cumulant(self) -> float:
        """Of the estimate, over its cube."""
        return self._residuals(3) if self.log_ratio > -math.inf else 0.0

    @property
    def largest_share(self) -> float:
        return float(1 / self.sums[1, 0]) if self.sums[1, 0] else 0.0
