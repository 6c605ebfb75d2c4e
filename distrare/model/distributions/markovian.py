"""The laws that are made of exponential phases."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from distrare.arrays import Bools, Floats
from distrare.model.base import Part, PositiveRate, PositiveTime, Rate, SignedRate
from distrare.model.distributions.general import gamma_hazard_at, gamma_time_at
from distrare.model.distributions.law import Branches, Distribution, Phases

MOST_PHASES = 100
ROUNDING = 1e-6
"""How far a sum that should be exact may be off, relatively."""


def closure(links: Bools) -> Bools:
    """Whether the row leads to the column, in any number of steps."""
    reaches = links | np.eye(len(links), dtype=np.bool_)
    for _ in range(len(links).bit_length()):
        reaches = reaches @ reaches
    return reaches


class Exponential(Distribution):
    """Exponential times; as arrivals, a Poisson process."""

    mean_replaces: ClassVar[str] = "rate"
    feature: ClassVar[str] = "exponential"

    dist: Literal["exponential"] = "exponential"
    rate: PositiveRate

    @property
    def mean_time(self) -> float:
        return 1 / self.rate

    @property
    def squared_variation(self) -> float:
        return 1.0

    def time_at(self, hazard: Floats) -> Floats:
        return hazard / self.rate

    def hazard_at(self, time: Floats) -> Floats:
        return time * self.rate

    def markov_phases(self) -> Phases:
        return Phases(np.zeros((1, 1)), np.array([[self.rate]]), np.ones(1))


class Erlang(Distribution):
    """The sum of `phases` exponential times, each at `rate`."""

    mean_replaces: ClassVar[str] = "rate"
    feature: ClassVar[str] = "phases"

    dist: Literal["erlang"] = "erlang"
    phases: int = Field(ge=1, le=MOST_PHASES)
    rate: PositiveRate

    @property
    def mean_time(self) -> float:
        return self.phases / self.rate

    @property
    def squared_variation(self) -> float:
        return 1 / self.phases

    def time_at(self, hazard: Floats) -> Floats:
        return gamma_time_at(self.phases, hazard) / self.rate

    def hazard_at(self, time: Floats) -> Floats:
        return gamma_hazard_at(self.phases, time * self.rate)

    def markov_phases(self) -> Phases:
        n = self.phases
        return Phases(self.rate * np.eye(n, k=1), self.rate * np.eye(n, k=1 - n), np.eye(n)[0])


class Hyperexponential(Distribution):
    """An exponential time at one of `rates`, chosen by `probs`."""

    feature: ClassVar[str] = "phases"

    dist: Literal["hyperexponential"] = "hyperexponential"
    probs: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(min_length=1, max_length=MOST_PHASES)
    rates: tuple[PositiveRate, ...] = Field(min_length=1, max_length=MOST_PHASES)

    def _check(self) -> None:
        if len(self.probs) != len(self.rates):
            raise ValueError(f"give one rate for each of the {len(self.probs)} probs, not {len(self.rates)}")
        if abs(sum(self.probs) - 1) > ROUNDING:
            raise ValueError(f"probs must add up to 1, not {sum(self.probs):.10g}")

    @property
    def _shares(self) -> Floats:
        return np.asarray(np.array(self.probs) / sum(self.probs))

    @property
    def mean_time(self) -> float:
        return sum(p / r for p, r in zip(self.probs, self.rates, strict=True)) / sum(self.probs)

    @property
    def squared_variation(self) -> float:
        return float(2 * (self._shares * (np.array(self.rates) * self.mean_time) ** -2).sum() - 1)

    def branches(self) -> Branches:
        return Branches(self._shares, 1 / np.array(self.rates))

    def time_at(self, hazard: Floats) -> Floats:
        shares, rates = self._shares, np.array(self.rates)
        time = np.zeros_like(hazard)
        # The cumulative hazard is concave, so Newton's steps rise to the root without passing it.
        for _ in range(200):
            terms = shares * np.exp(-time[..., None] * rates)
            survival = terms.sum(axis=-1)
            ended = np.minimum(-(shares * np.expm1(-time[..., None] * rates)).sum(axis=-1), 0.5)
            reached = np.where(survival > 0.6, -np.log1p(-ended), -np.log(survival))
            time += (hazard - reached) / (terms / survival[..., None] * rates).sum(axis=-1)
            if np.all(reached >= hazard * (1 - 1e-13)):
                break
        return time

    def markov_phases(self) -> Phases:
        n = len(self.rates)
        return Phases(np.zeros((n, n)), np.outer(self.rates, self._shares), self._shares)


class MMPP(Distribution):
    """Poisson arrivals at one of `rates`, as a Markov chain with this `generator` selects.

    A fresh clock is in its stationary phase.
    """

    feature: ClassVar[str] = "bursts"

    dist: Literal["mmpp"] = "mmpp"
    generator: tuple[tuple[SignedRate, ...], ...] = Field(min_length=1, max_length=MOST_PHASES)
    rates: tuple[Rate, ...] = Field(min_length=1, max_length=MOST_PHASES)

    def _check(self) -> None:
        n = len(self.rates)
        if len(self.generator) != n or any(len(row) != n for row in self.generator):
            raise ValueError(f"generator must have {n} rows of {n} numbers, one for each of the rates")
        if not any(self.rates):
            raise ValueError("at least one of the rates must be positive")
        for index, row in enumerate(self.generator):
            others = row[:index] + row[index + 1 :]
            if min(others, default=0) < 0:
                raise ValueError(f"row {index + 1} of generator has a negative rate off the diagonal")
            if not math.isclose(-row[index], sum(others), rel_tol=ROUNDING):
                raise ValueError(
                    f"row {index + 1} of generator must add up to 0; "
                    f"set its diagonal entry to {0 - sum(others):.10g}"
                )
        if not (reaches := closure(np.array(self.generator) > 0)).all():
            origin, end = np.argwhere(~reaches)[0] + 1
            raise ValueError(f"generator never leads from phase {origin} to phase {end}; connect every phase")

    @property
    def mean_time(self) -> float:
        return 1 / float(self.markov_phases().fresh @ self.rates)

    @property
    def squared_variation(self) -> float:
        """The long-run index of dispersion of the counts, which plays that part here."""
        silent, _, stationary = self.markov_phases()
        excess = np.array(self.rates) - stationary @ self.rates
        leaving = silent.sum(axis=1)
        drift = np.diag(leaving) - silent + (leaving.max() or 1.0) * stationary
        return float(1 + 2 * self.mean_time * (stationary * excess) @ np.linalg.solve(drift, excess))

    @property
    def memory(self) -> float:
        """The time in which the phase is forgotten: one over the generator's spectral gap."""
        silent = self.markov_phases().silent
        decays = np.sort(np.linalg.eigvals(np.diag(silent.sum(axis=1)) - silent).real)
        # A gap far under the fastest rate is lost in rounding.
        return float(1 / max(decays[1], 1e-15 * decays[-1])) if len(decays) > 1 else 0.0

    def branches(self) -> Branches:
        """The entries into each phase."""
        silent, _, stationary = self.markov_phases()
        if len(silent) == 1:
            return super().branches()
        return Branches(stationary @ silent * self.mean_time, np.full(len(silent), self.memory))

    def markov_phases(self) -> Phases:
        silent = np.array(self.generator)
        np.fill_diagonal(silent, 0)
        # Elimination without subtraction (Grassmann, Taksar and Heyman) keeps rare phases accurate.
        reduced, stationary = silent.copy(), np.ones(len(silent))
        with np.errstate(all="ignore"):
            for last in range(len(silent) - 1, 0, -1):
                reduced[:last, last] /= reduced[last, :last].sum()
                reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
            for phase in range(1, len(silent)):
                stationary[phase] = stationary[:phase] @ reduced[:phase, phase]
            return Phases(silent, np.diag(self.rates), stationary / stationary.sum())


class Bursts(Part):
    """Poisson arrivals at `burst_rate` in bursts, and at `rate` in the gaps between them.

    It is a way to write an `mmpp` of two phases, and a job holds it as that.
    """

    dist: Literal["bursts"] = "bursts"
    rate: Rate = Field(default=0, description="Of arrivals outside bursts.")
    burst_rate: PositiveRate = Field(description="Of arrivals in a burst.")
    burst: PositiveTime = Field(description="The mean length of a burst.")
    gap: PositiveTime = Field(description="The mean time from the end of a burst to the start of the next.")

    def as_mmpp(self) -> MMPP:
        starts, ends = 1 / self.gap, 1 / self.burst
        return MMPP(generator=((-starts, starts), (ends, -ends)), rates=(self.rate, self.burst_rate))
