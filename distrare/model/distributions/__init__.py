"""Laws of the times between arrivals, and of service times."""

from typing import Annotated

from pydantic import Field

from distrare.model.distributions.general import (
    Deterministic,
    Gamma,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from distrare.model.distributions.law import Distribution, Phases
from distrare.model.distributions.markovian import MMPP, Bursts, Erlang, Exponential, Hyperexponential
from distrare.model.distributions.measured import Empirical, Histogram, Spliced, Weighted
from distrare.model.distributions.mixture import Mixture
from distrare.model.distributions.phase_type import PhaseType

__all__ = [
    "MMPP",
    "AnyDistribution",
    "Bursts",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Histogram",
    "Hyperexponential",
    "Lognormal",
    "Mixture",
    "Pareto",
    "PhaseType",
    "Phases",
    "Spliced",
    "Uniform",
    "Weibull",
    "Weighted",
]

AnyDistribution = Annotated[
    Exponential
    | Erlang
    | Gamma
    | Weibull
    | Hyperexponential
    | Uniform
    | Deterministic
    | Lognormal
    | Pareto
    | Mixture
    | Empirical
    | Weighted
    | Histogram
    | Spliced
    | PhaseType
    | MMPP,
    Field(discriminator="dist"),
]
