"""Laws of the times between arrivals, and of service times."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from distrare.arrays import Floats
from distrare.model.base import NonNegative, Part, Positive, Probability


class Phases(NamedTuple):
    """A stream of events driven by a Markov chain (a Markovian arrival process)."""

    silent: Floats
    """(n, n) rates of phase changes without an event; the diagonal is 0."""
    firing: Floats
    """(n, n) rates of events, by the phase before and the phase after."""
    fresh: Floats
    """(n,) law of the phase of a fresh clock."""


class Distribution(Part):
    """A law of positive times."""

    @property
    def mean_time(self) -> float:
        raise NotImplementedError

    def markov_phases(self) -> Phases | None:
        """The law as a Markov chain, if it is given as one."""
        return None


class Exponential(Distribution):
    dist: Literal["exponential"] = "exponential"
    rate: Positive

    @model_validator(mode="before")
    @classmethod
    def _from_mean(cls, data: Any) -> Any:
        if isinstance(data, dict) and "mean" in data:
            data = dict(data)
            data["rate"] = 1 / data.pop("mean")
        return data

    @property
    def mean_time(self) -> float:
        return 1 / self.rate

    def markov_phases(self) -> Phases:
        return Phases(np.zeros((1, 1)), np.array([[self.rate]]), np.ones(1))


class Erlang(Distribution):
    dist: Literal["erlang"] = "erlang"
    phases: int = Field(ge=1)
    rate: Positive

    @property
    def mean_time(self) -> float:
        return self.phases / self.rate

    def markov_phases(self) -> Phases:
        n = self.phases
        return Phases(self.rate * np.eye(n, k=1), self.rate * np.eye(n, k=1 - n), np.eye(n)[0])


class Gamma(Distribution):
    dist: Literal["gamma"] = "gamma"
    shape: Positive
    scale: Positive

    @property
    def mean_time(self) -> float:
        return self.shape * self.scale


class Weibull(Distribution):
    dist: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive

    @model_validator(mode="before")
    @classmethod
    def _from_mean(cls, data: Any) -> Any:
        if isinstance(data, dict) and "mean" in data:
            data = dict(data)
            data["scale"] = data.pop("mean") / math.gamma(1 + 1 / data["shape"])
        return data

    @property
    def mean_time(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)


class Hyperexponential(Distribution):
    dist: Literal["hyperexponential"] = "hyperexponential"
    probs: tuple[Probability, ...]
    rates: tuple[Positive, ...]

    @property
    def mean_time(self) -> float:
        return sum(p / r for p, r in zip(self.probs, self.rates, strict=True))

    def markov_phases(self) -> Phases:
        n = len(self.rates)
        return Phases(np.zeros((n, n)), np.outer(self.rates, self.probs), np.array(self.probs))


class Uniform(Distribution):
    dist: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @property
    def mean_time(self) -> float:
        return (self.low + self.high) / 2


class Deterministic(Distribution):
    dist: Literal["deterministic"] = "deterministic"
    value: Positive

    @property
    def mean_time(self) -> float:
        return self.value


class Lognormal(Distribution):
    dist: Literal["lognormal"] = "lognormal"
    mu: float
    sigma: Positive

    @property
    def mean_time(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)


class Empirical(Distribution):
    dist: Literal["empirical"] = "empirical"
    samples: tuple[NonNegative, ...]

    @property
    def mean_time(self) -> float:
        return math.fsum(self.samples) / len(self.samples)


class MMPP(Distribution):
    """Poisson arrivals whose rate follows a Markov chain. A fresh clock is in its stationary phase."""

    dist: Literal["mmpp"] = "mmpp"
    generator: tuple[tuple[float, ...], ...]
    rates: tuple[NonNegative, ...]

    @property
    def mean_time(self) -> float:
        return 1 / float(self.markov_phases().fresh @ self.rates)

    def markov_phases(self) -> Phases:
        generator = np.array(self.generator)
        balance = generator.T.copy()
        balance[-1] = 1
        stationary = np.linalg.solve(balance, np.eye(len(balance))[-1]).astype(np.float64)
        return Phases(generator - np.diag(np.diag(generator)), np.diag(self.rates), stationary)


AnyDistribution = Annotated[
    Exponential
    | Erlang
    | Gamma
    | Weibull
    | Hyperexponential
    | Uniform
    | Deterministic
    | Lognormal
    | Empirical
    | MMPP,
    Field(discriminator="dist"),
]
