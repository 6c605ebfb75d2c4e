"""Mergeable statistics for a long-run ratio, over independent runs of the network."""

import math
from typing import Self

import numpy as np

from distrare.arrays import Floats
from distrare.records import record


@record("batches")
class Batches:
    """Pairs (reward, cost), one for each run. The estimate is total reward over total cost."""

    log_scale: float
    """Rewards are in units of exp(log_scale)."""
    products: Floats
    """(3, 3) sums of the outer products of (1, reward, cost)."""

    @classmethod
    def of(cls, log_rewards: Floats, costs: Floats) -> Self:
        log_scale = float(log_rewards.max())
        rewards = np.exp(log_rewards - log_scale) if log_scale > -math.inf else np.zeros(len(costs))
        return cls.scaled(log_scale, rewards, costs)

    @classmethod
    def scaled(cls, log_scale: float, rewards: Floats, costs: Floats) -> Self:
        rows = np.stack([np.ones(len(costs)), rewards, costs])
        return cls(log_scale, (rows[:, None] * rows[None]).sum(axis=2))

    def merge(self, other: "Batches") -> "Batches":
        log_scale = max(self.log_scale, other.log_scale)
        return Batches(log_scale, self._in_units(log_scale) + other._in_units(log_scale))

    def _in_units(self, log_scale: float) -> Floats:
        factors = np.array([1, 1 if self.log_scale == log_scale else math.exp(self.log_scale - log_scale), 1])
        return np.asarray(self.products * np.outer(factors, factors))

    @property
    def count(self) -> int:
        return round(float(self.products[0, 0]))

    @property
    def cost(self) -> float:
        return float(self.products[0, 2])

    @property
    def log_ratio(self) -> float:
        reward = self.products[0, 1]
        return self.log_scale + math.log(reward / self.cost) if reward > 0 and self.cost > 0 else -math.inf

    @property
    def rel_error(self) -> float:
        """By the delta method, so it covers the numerator, the denominator and their covariance."""
        if self.log_ratio == -math.inf or self.count < 2:
            return math.inf
        contrast = np.array([0, 1 / self.products[0, 1], -1 / self.cost])
        variance = float((self.products * np.outer(contrast, contrast)).sum())
        return math.sqrt(max(variance, 0.0) * self.count / (self.count - 1))
