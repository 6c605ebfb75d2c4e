"""A law of times in pieces: buckets with a sloping density, and perhaps a tail beyond the last.

Within a bucket the density is in proportion to exp(slope * u), where u runs from 0 to 1 across it. Of all
densities with a given mean there, that one has the most entropy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from distrare.arrays import Floats

Family = Literal["exponential", "weibull", "lognormal", "pareto"]

_LEAST_SLOPE = 1e-9
_SPREADS: dict[Family, float] = {"exponential": 1e12, "weibull": 10, "lognormal": 8, "pareto": 1 - 1e-9}
"""The greatest of each family."""


def bisected(under: Callable[[Floats], Floats], low: Floats, high: Floats, steps: int = 64) -> Floats:
    """Where a rising function passes 0, for each pair of ends."""
    for _ in range(steps):
        middle = (low + high) / 2
        rises = under(middle) < 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return high


def mean_part(slopes: Floats) -> Floats:
    """How far across its bucket the mean lies."""
    wide = np.where(np.abs(slopes) < 0.01, 1.0, slopes)
    near = 0.5 + slopes / 12 - slopes**3 / 720
    return np.where(np.abs(slopes) < 0.01, near, 0.5 + 0.5 / np.tanh(wide / 2) - 1 / wide)


class Tail(NamedTuple):
    """The times over `start`, which is exceeded with probability exp(-hazard)."""

    family: Family
    start: float
    hazard: float
    spread: float
    """The mean excess over `start` as a part of it; one over Weibull's or Pareto's shape; or sigma."""

    @classmethod
    def with_mean(cls, family: Family, start: float, hazard: float, mean: float) -> "Tail":
        def miss(logs: Floats) -> Floats:
            return np.array(cls(family, start, hazard, math.exp(logs)).moment(1) - mean)

        ends = np.log([1e-9, _SPREADS[family]])
        if miss(ends[1]) < 0:
            raise ValueError(f'the longest times are too long for a {family} tail; try tail = "pareto"')
        return cls(family, start, hazard, math.exp(bisected(miss, *ends)))

    @property
    def heavy(self) -> bool:
        return self.family in ("lognormal", "pareto") or (self.family == "weibull" and self.spread > 1)

    def moment(self, order: int) -> float:
        """The mean of the first or the second power of these times."""
        from scipy import special

        power = order * self.spread
        if self.family == "exponential":
            factor = 1 + power + (order - 1) * power * self.spread
        elif self.family == "pareto":
            factor = 1 / (1 - power) if power < 1 else math.inf
        elif self.family == "weibull":
            beyond = special.gamma(1 + power) * special.gammaincc(1 + power, self.hazard)
            factor = beyond * math.exp(self.hazard) / self.hazard**power
        else:
            score = -special.ndtri_exp(-self.hazard)
            factor = math.exp(power * (power / 2 - score) + special.log_ndtr(power - score) + self.hazard)
        return float(self.start**order * factor)

    def time_at(self, hazard: Floats) -> Floats:
        from scipy import special

        if self.family == "exponential":
            return self.start * (1 + self.spread * (hazard - self.hazard))
        if self.family == "lognormal":
            rise = special.ndtri_exp(-self.hazard) - special.ndtri_exp(-hazard)
        else:
            rise = hazard - self.hazard if self.family == "pareto" else np.log(hazard / self.hazard)
        return np.asarray(self.start * np.exp(self.spread * rise))

    def hazard_at(self, time: Floats) -> Floats:
        from scipy import special

        if self.family == "exponential":
            return self.hazard + (time / self.start - 1) / self.spread
        rise = np.log(time / self.start) / self.spread
        if self.family == "lognormal":
            return np.asarray(-special.log_ndtr(special.ndtri_exp(-self.hazard) - rise))
        return self.hazard + rise if self.family == "pareto" else self.hazard * np.exp(rise.clip(max=600))


@dataclass(frozen=True, eq=False)
class Pieces:
    """The buckets are in order and do not overlap. None is empty, so there may be gaps between them."""

    lows: Floats
    highs: Floats
    shares: Floats
    """Of each bucket, and last of the tail, which may be 0."""
    slopes: Floats
    tail: Tail | None

    @cached_property
    def hazards(self) -> Floats:
        """The cumulative hazard before each bucket, and after the last."""
        before, after = np.append(0.0, np.cumsum(self.shares[:-1])), np.cumsum(self.shares[::-1])[::-1]
        with np.errstate(divide="ignore"):
            return np.where(before < 0.5, -np.log1p(-before.clip(max=0.5)), -np.log(after))

    @cached_property
    def means(self) -> Floats:
        """Of each bucket, and of the tail."""
        inner = self.lows + (self.highs - self.lows) * mean_part(self.slopes)
        return np.append(inner, self.tail.moment(1) if self.tail else 0.0)

    @property
    def variances(self) -> Floats:
        """Within each bucket, and the tail."""
        wide = np.abs(self.slopes).clip(0.01)
        parts = 1 / wide**2 - 0.25 / np.sinh(wide.clip(max=600) / 2) ** 2
        beyond = max(self.tail.moment(2) - self.tail.moment(1) ** 2, 0.0) if self.tail else 0.0
        return np.append(parts * (self.highs - self.lows) ** 2, beyond)

    def _slopes_of(self, index: np.ndarray) -> Floats:
        return np.where(np.abs(self.slopes[index]) < _LEAST_SLOPE, _LEAST_SLOPE, self.slopes[index])

    def time_at(self, hazard: Floats) -> Floats:
        index = (np.searchsorted(self.hazards, hazard, side="right") - 1).clip(0, len(self.lows) - 1)
        width, slope = np.diff(self.hazards)[index], self._slopes_of(index)
        passed = np.minimum(hazard - self.hazards[index], width)
        early = np.expm1(-passed) / np.expm1(-width)
        with np.errstate(all="ignore"):
            # Each end of a steep bucket is reached from its own side, to keep its digits.
            log_late = np.log(np.expm1(passed - width) / np.expm1(-width)) - passed
            gentle = (np.abs(slope) < 1) | ((early < 0.5) & (slope < 500))
            rise = np.where(
                gentle, np.log1p(early * np.expm1(slope)), np.logaddexp(log_late, np.log(early) + slope)
            )
        time = self.lows[index] + (self.highs - self.lows)[index] * (rise / slope).clip(0, 1)
        if self.tail:
            beyond = self.tail.time_at(hazard.clip(self.tail.hazard))
            time = np.where(hazard > self.hazards[-1], beyond, time)
        return np.asarray(time)

    def hazard_at(self, time: Floats) -> Floats:
        index = (np.searchsorted(self.lows, time, side="right") - 1).clip(0)
        part = ((time - self.lows[index]) / (self.highs - self.lows)[index]).clip(0, 1)
        width, slope = np.diff(self.hazards)[index], self._slopes_of(index)
        steep = -np.abs(slope)
        early = np.exp(slope.clip(0) * (part - 1)) * np.expm1(steep * part) / np.expm1(steep)
        late = np.exp(slope.clip(max=0) * part) * np.expm1(steep * (1 - part)) / np.expm1(steep)
        chance = -np.expm1(-width)
        with np.errstate(divide="ignore"):
            passed = np.where(
                early < 0.5, -np.log1p(-early * chance), -np.log(np.exp(-width) + late * chance)
            )
        hazard = self.hazards[index] + passed
        if self.tail:
            hazard = np.where(time > self.tail.start, self.tail.hazard_at(time.clip(self.tail.start)), hazard)
        return np.asarray(hazard)
