"""A time from one of several laws, as for a cache's hits and misses."""

import math
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distrare.arrays import Floats
from distrare.model.distributions.general import Deterministic, Gamma, Lognormal, Pareto, Uniform, Weibull
from distrare.model.distributions.law import NARROW, Branches, Distribution
from distrare.model.distributions.markovian import ROUNDING, Erlang, Exponential, Hyperexponential
from distrare.model.distributions.pieces import bisected
from distrare.model.limits import MOST_PARTS

Component = Annotated[
    Exponential | Erlang | Gamma | Weibull | Uniform | Deterministic | Lognormal | Pareto,
    Field(discriminator="dist"),
]
_SHORTEST = 1e-300


class Mixture(Distribution):
    """A time from one of the laws in `parts`, chosen by `probs`."""

    dist: Literal["mixture"] = "mixture"
    probs: tuple[Annotated[float, Field(ge=1e-15, le=1)], ...] = Field(min_length=1, max_length=MOST_PARTS)
    parts: tuple[Component, ...] = Field(min_length=1, max_length=MOST_PARTS)

    def _check(self) -> None:
        if len(self.probs) != len(self.parts):
            raise ValueError(f"give one part for each of the {len(self.probs)} probs, not {len(self.parts)}")
        if abs(sum(self.probs) - 1) > ROUNDING:
            raise ValueError(f"probs must add up to 1, not {sum(self.probs):.10g}")
        if any(isinstance(part, Deterministic) and part.offset is not None for part in self.parts):
            raise ValueError("a part of a mixture keeps to no timetable; remove its offset")

    def simplest(self) -> Distribution:
        """Exponential parts make a Markov chain, which more methods can take."""
        rates = tuple(part.rate for part in self.parts if isinstance(part, Exponential))
        return Hyperexponential(probs=self.probs, rates=rates) if len(rates) == len(self.parts) else self

    @cached_property
    def _laws(self) -> tuple[Distribution, ...]:
        """Among continuous parts a fixed time is spread very slightly, so that no two clocks tie."""
        return tuple(
            Uniform(low=part.value * (1 - NARROW), high=part.value)
            if isinstance(part, Deterministic) and self.atoms() is None
            else part
            for part in self.parts
        )

    def branches(self) -> Branches:
        return Branches(
            np.divide(self.probs, sum(self.probs)), np.array([law.mean_time for law in self._laws])
        )

    @property
    def mean_time(self) -> float:
        return float(np.dot(*self.branches()))

    @property
    def squared_variation(self) -> float:
        shares, means = self.branches()
        means, spreads = means / self.mean_time, np.array([law.squared_variation for law in self._laws])
        return float(shares @ (spreads * means**2 + (means - 1) ** 2))

    @property
    def support(self) -> tuple[float, float]:
        return min(law.support[0] for law in self._laws), max(law.support[1] for law in self._laws)

    @property
    def heavy_tailed(self) -> bool:
        return any(part.heavy_tailed for part in self.parts)

    @property
    def tail_power(self) -> float | None:
        return min(filter(None, (part.tail_power for part in self.parts)), default=None)

    def atoms(self) -> tuple[float, ...] | None:
        times = tuple(part.value for part in self.parts if isinstance(part, Deterministic))
        return times if len(times) == len(self.parts) else None

    def atom_weights(self) -> tuple[float, ...]:
        return self.probs

    def hazard_at(self, time: Floats) -> Floats:
        with np.errstate(all="ignore"):
            hazards = np.stack([law.hazard_at(time) for law in self._laws], axis=-1)
            shares = self.branches().shares
            ended = -np.expm1(-hazards) @ shares
            return np.where(ended < 0.5, -np.log1p(-ended), -np.log(np.exp(-hazards) @ shares))

    def time_at(self, hazard: Floats) -> Floats:
        """It lies between those of the parts. The search is by its logarithm, and then by itself."""
        times = np.array([law.time_at(hazard) for law in self._laws]).clip(_SHORTEST)
        low, high = times.min(axis=0), times.max(axis=0)
        near = np.exp(
            bisected(lambda log: self.hazard_at(np.exp(log)) - hazard, np.log(low), np.log(high), 24)
        )
        low, high = np.maximum(near * (1 - 1e-4), low), np.minimum(near * (1 + 1e-9), high)
        return bisected(lambda time: self.hazard_at(time) - hazard, low, high, 40)

    def corners(self) -> Floats:
        """Where a part begins or ends, and along each part, since one may take over from another at once."""
        ends = [end for law in self._laws for end in law.support if 0 < end < math.inf]
        along = [law.time_at(np.array([1e-9, 1e-3, 0.7, 7.0, 20.0])) for law in self._laws]
        return self.hazard_at(np.concatenate([ends, *along]))
