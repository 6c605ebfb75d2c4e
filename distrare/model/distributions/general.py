"""The laws that no Markov chain describes."""

import math
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from distrare.arrays import Floats
from distrare.model.base import LogTime, PositiveTime, Time
from distrare.model.distributions.law import Distribution

_ROUNDING = 1e-12
_MOST_SIGMA = 5


def gamma_time_at(shape: float, hazard: Floats) -> Floats:
    """`time_at` for scale 1. Each tail is inverted on its own side, to keep its digits."""
    from scipy import special

    early = hazard < 0.5
    time = np.empty_like(hazard)
    time[early] = special.gammaincinv(shape, -np.expm1(-hazard[early]))
    time[~early] = special.gammainccinv(shape, np.exp(-hazard[~early]))
    return time


def gamma_hazard_at(shape: float, time: Floats) -> Floats:
    """`hazard_at` for scale 1."""
    from scipy import special

    ended = special.gammainc(shape, time)
    return np.asarray(np.where(ended < 0.5, -np.log1p(-ended), -np.log(special.gammaincc(shape, time))))


class Gamma(Distribution):
    """Gamma times, with mean `shape` times `scale`."""

    mean_replaces: ClassVar[str] = "scale"
    dist: Literal["gamma"] = "gamma"
    shape: float = Field(ge=0.01, le=100_000)
    scale: PositiveTime

    @property
    def mean_time(self) -> float:
        return self.shape * self.scale

    @property
    def squared_variation(self) -> float:
        return 1 / self.shape

    def time_at(self, hazard: Floats) -> Floats:
        return self.scale * gamma_time_at(self.shape, hazard)

    def hazard_at(self, time: Floats) -> Floats:
        return gamma_hazard_at(self.shape, time / self.scale)


class Weibull(Distribution):
    """Weibull times, which exceed t with probability exp(-(t / scale)^shape)."""

    mean_replaces: ClassVar[str] = "scale"
    dist: Literal["weibull"] = "weibull"
    shape: float = Field(ge=0.1, le=1000)
    scale: PositiveTime

    @property
    def mean_time(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    @property
    def squared_variation(self) -> float:
        return math.expm1(math.lgamma(1 + 2 / self.shape) - 2 * math.lgamma(1 + 1 / self.shape))

    @property
    def heavy_tailed(self) -> bool:
        return self.shape < 1

    def time_at(self, hazard: Floats) -> Floats:
        return np.asarray(self.scale * hazard ** (1 / self.shape))

    def hazard_at(self, time: Floats) -> Floats:
        return np.asarray((time / self.scale) ** self.shape)


class Uniform(Distribution):
    """Times spread evenly from `low` to `high`."""

    dist: Literal["uniform"] = "uniform"
    low: Time
    high: PositiveTime

    def _check(self) -> None:
        if self.low >= self.high:
            raise ValueError('low must be less than high; for a fixed time use dist = "deterministic"')

    @property
    def mean_time(self) -> float:
        return (self.low + self.high) / 2

    @property
    def squared_variation(self) -> float:
        return ((self.high - self.low) / self.mean_time) ** 2 / 12

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def time_at(self, hazard: Floats) -> Floats:
        return np.asarray(self.low - (self.high - self.low) * np.expm1(-hazard))

    def hazard_at(self, time: Floats) -> Floats:
        return np.asarray(-np.log1p(-((time - self.low) / (self.high - self.low)).clip(0, 1)))


class Deterministic(Distribution):
    """Always the same time."""

    dist: Literal["deterministic"] = "deterministic"
    value: PositiveTime
    offset: Time | None = Field(
        default=None,
        description="For arrivals: they come at this time, and at every `value` before and after.",
    )

    @property
    def mean_time(self) -> float:
        return self.value

    @property
    def squared_variation(self) -> float:
        return 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def atoms(self) -> tuple[float, ...]:
        return (self.value,)

    def age_at(self, time: float) -> float:
        age = (time - (self.offset or 0.0)) % self.value
        return age if _ROUNDING < age / self.value < 1 - _ROUNDING else 0.0


class Lognormal(Distribution):
    """Times whose logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    dist: Literal["lognormal"] = "lognormal"
    mu: LogTime
    sigma: float = Field(gt=0, le=_MOST_SIGMA)

    @model_validator(mode="before")
    @classmethod
    def _from_moments(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.keys() - {"dist"} not in ({"mean", "sd"}, {"mean", "cv"}):
            return data
        spread = "cv" if "cv" in data else "sd"
        if not (data["mean"] > 0 and data[spread] > 0):
            raise ValueError(f"mean and {spread} must be positive")
        cv = data["cv"] if "cv" in data else data["sd"] / data["mean"]
        variance = math.log1p(cv * cv)
        if not 0 < variance <= _MOST_SIGMA**2:
            raise ValueError(f"the spread is {cv:.3g} times the mean; check {spread}, and the units")
        return {
            "dist": "lognormal",
            "mu": math.log(data["mean"]) - variance / 2,
            "sigma": math.sqrt(variance),
        }

    @property
    def mean_time(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    @property
    def squared_variation(self) -> float:
        return math.expm1(self.sigma**2)

    @property
    def heavy_tailed(self) -> bool:
        return True

    def time_at(self, hazard: Floats) -> Floats:
        from scipy import special

        return np.asarray(np.exp(self.mu - self.sigma * special.ndtri_exp(-hazard)))

    def hazard_at(self, time: Floats) -> Floats:
        from scipy import special

        return np.asarray(-special.log_ndtr((self.mu - np.log(time)) / self.sigma))


class Pareto(Distribution):
    """Pareto times, which exceed t with probability (scale / t)^shape. `scale` is the least time."""

    mean_replaces: ClassVar[str] = "scale"
    dist: Literal["pareto"] = "pareto"
    shape: float = Field(gt=1, le=1000)
    scale: PositiveTime

    @property
    def mean_time(self) -> float:
        return self.scale * self.shape / (self.shape - 1)

    @property
    def squared_variation(self) -> float:
        return 1 / (self.shape * (self.shape - 2)) if self.shape > 2 else math.inf

    @property
    def support(self) -> tuple[float, float]:
        return self.scale, math.inf

    @property
    def heavy_tailed(self) -> bool:
        return True

    @property
    def tail_power(self) -> float:
        return self.shape

    def time_at(self, hazard: Floats) -> Floats:
        return np.asarray(self.scale * np.exp(hazard / self.shape))

    def hazard_at(self, time: Floats) -> Floats:
        return np.asarray(self.shape * np.log((time / self.scale).clip(1)))
