"""Mergeable statistics of path weights, which may lie far outside the range of a double."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from distrare.arrays import Floats
from distrare.records import record

TOP = 512
"""How many of the largest weights are kept, for the tail index."""

_POWERS = np.arange(1, 5)


@record("weights")
class Weights:
    """A sample of weights. A path that missed the event has weight 0."""

    count: int
    hits: int
    sums: Floats
    """Sums of the first four powers of weight / largest weight."""
    top: Floats
    """The largest log weights, falling."""

    @classmethod
    def of(cls, log_weights: Floats) -> Self:
        """From natural logarithms, with -inf for a miss."""
        if not np.all(log_weights < np.inf):
            raise FloatingPointError("a path's weight is not a finite number")
        hit = log_weights[log_weights > -np.inf]
        top = np.sort(np.partition(hit, -TOP)[-TOP:] if len(hit) > TOP else hit)[::-1].copy()
        scaled = np.exp(hit - top[0]) if len(hit) else hit
        squared = scaled * scaled
        sums = np.array([scaled.sum(), squared.sum(), (squared * scaled).sum(), (squared * squared).sum()])
        return cls(len(log_weights), len(hit), sums, top)

    @classmethod
    def signed(cls, values: Floats, log_scale: float) -> Self:
        """From weights of which some may be negative, in units of exp(log_scale). `top` holds their sizes."""
        with np.errstate(divide="ignore"):
            weights = cls.of(np.log(np.abs(values)) + log_scale)
        if values.min() >= 0:
            return weights
        scaled = values / np.abs(values).max()
        return replace(weights, sums=np.array([(scaled**power).sum() for power in _POWERS]))

    def merge(self, other: "Weights") -> "Weights":
        top = np.sort(np.concatenate([self.top, other.top]))[::-1][:TOP].copy()
        sums = np.zeros(4)
        for part in (self, other):
            if part.hits:
                sums += part.sums * np.exp(_POWERS * (part.top[0] - top[0]))
        return Weights(self.count + other.count, self.hits + other.hits, sums, top)

    @property
    def log_sum(self) -> float:
        return float(self.top[0] + math.log(self.sums[0])) if self.sums[0] > 0 else -math.inf

    @property
    def log_mean(self) -> float:
        return self.log_sum - math.log(self.count) if self.hits else -math.inf

    def moment(self, power: int) -> float:
        """The mean of (weight / mean weight) to that power."""
        return float(self.sums[power - 1] / self.count / (self.sums[0] / self.count) ** power)

    @property
    def rel_variance(self) -> float:
        """Variance of one path's weight over the squared mean; infinite with under two hits."""
        if self.hits < 2:
            return math.inf
        return max(self.moment(2) - 1, 0.0) * self.count / (self.count - 1)

    @property
    def effective_samples(self) -> float:
        return float(self.sums[0] ** 2 / self.sums[1]) if self.hits else 0.0

    @property
    def largest_share(self) -> float:
        return float(1 / self.sums[0]) if self.hits else 0.0
