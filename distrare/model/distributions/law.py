"""What every law of times provides."""

import contextlib
import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from distrare.arrays import Floats
from distrare.model.distributions.origin import Origin, WithOrigin

_SHORTEST_MEAN, _LONGEST_MEAN = 1e-100, 1e100
NARROW = 1e-7
"""The part of itself over which a fixed time is spread, within a law that is otherwise continuous."""
_BESIDE = 4e-12
_MOST_RESAMPLES = 100


class Phases(NamedTuple):
    """A stream of events driven by a Markov chain (a Markovian arrival process)."""

    silent: Floats
    """(n, n) rates of phase changes without an event; the diagonal is 0."""
    firing: Floats
    """(n, n) rates of events, by the phase before and the phase after."""
    fresh: Floats
    """(n,) law of the phase of a fresh clock."""

    @property
    def time_shares(self) -> Floats:
        """The share of its time that a running clock spends in each phase."""
        rates = self.silent + self.firing
        balance = (rates - np.diag(rates.sum(axis=1))).T
        balance[-1] = 1
        return np.asarray(np.maximum(np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0], 1e-12))


class Branches(NamedTuple):
    """The discrete choices inside a law, such as its phases."""

    shares: Floats
    """How often each is taken, for each time that is drawn."""
    durations: Floats
    """The mean time for which it then holds."""


class Distribution(WithOrigin):
    """A law of times.

    A new law gives its first two moments and either `time_at` or `atoms`. Sampling, tilting and
    likelihood ratios are all tabulated from those.
    """

    mean_replaces: ClassVar[str | None] = None
    """The parameter for which `mean` may be given: a `rate` or a `scale`."""
    feature: ClassVar[str] = "general"
    """The default is for times that are independent of each other."""
    descriptive: ClassVar[tuple[str, ...]] = ()
    """Optional keys that only shape the law, and so are no features of a job."""

    @property
    def mean_time(self) -> float:
        raise NotImplementedError

    @property
    def squared_variation(self) -> float:
        """The variance over the squared mean."""
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        """Bounds on a time."""
        return 0.0, math.inf

    @property
    def heavy_tailed(self) -> bool:
        """Whether the tail falls more slowly than every exponential."""
        return False

    @property
    def tail_power(self) -> float | None:
        """The shape of Pareto's law, if the tail is one."""
        return None

    @property
    def memory(self) -> float:
        """About how long a clock remembers when it was started: the mean, or the mean time left if longer."""
        variation = self.squared_variation
        return self.mean_time * (max((1 + variation) / 2, 1.0) if variation < math.inf else 1.0)

    def branches(self) -> Branches:
        """The discrete choices inside the law. A simulation may never draw the rare ones."""
        return Branches(np.zeros(0), np.zeros(0))

    def time_at(self, hazard: Floats) -> Floats:
        """The times that are exceeded with probability exp(-hazard), for hazards from 1e-20 to 512."""
        raise NotImplementedError

    def hazard_at(self, time: Floats) -> Floats:
        """The inverse of `time_at`. A law needs it to have `corners`, or to be part of a mixture."""
        raise NotImplementedError

    def corners(self) -> Floats:
        """The hazards at which `time_at` may bend or leap."""
        return np.zeros(0)

    def with_corners(self, edges: Floats) -> Floats:
        """Those hazards in order, and among them one just before each corner and one just after."""
        beside = np.outer(self.corners(), [1 - _BESIDE, 1 + _BESIDE]).ravel()
        return np.union1d(edges, beside[(beside > edges[0]) & (beside < edges[-1])])

    def atoms(self) -> tuple[float, ...] | None:
        """Its times, if the law is discrete. `masses` gives their probabilities."""
        return None

    def atom_weights(self) -> tuple[float, ...] | None:
        """One for each atom, unless they are equally likely."""
        return None

    def masses(self) -> tuple[Floats, Floats]:
        """The distinct times of a discrete law in order, and their probabilities."""
        times, places = np.unique(np.abs(self.atoms() or ()), return_inverse=True)
        weights = np.bincount(places, self.atom_weights())
        return times, weights / weights.sum()

    @property
    def measured_count(self) -> int | None:
        """How many measurements the law rests on. None if it does not come from any."""
        return None

    def resampled(self, rng: np.random.Generator) -> "Distribution":
        """The law that a bootstrap resample of its measurements gives, or itself if it has none.

        A resample that makes no law, such as one of nothing but zeros, is drawn again.
        """
        for _ in range(_MOST_RESAMPLES if self.measured_count else 0):
            with contextlib.suppress(ValueError):
                return self._resample(rng).with_origin(Origin(unit=self.origin.unit))
        return self

    def _resample(self, rng: np.random.Generator) -> Self:
        raise NotImplementedError

    def age_at(self, time: float) -> float:
        """As arrivals: the age of a fresh clock at that time. Only fixed gaps keep to a timetable."""
        return 0.0

    def markov_phases(self) -> Phases | None:
        """The law as a Markov chain, if it is given as one."""
        return None

    def _check(self) -> None:
        """Raises ValueError if the parameters do not fit together."""

    @model_validator(mode="before")
    @classmethod
    def _from_mean(cls, data: Any) -> Any:
        key = cls.mean_replaces
        if key is None or not isinstance(data, dict) or "mean" not in data:
            return data
        if key in data:
            raise ValueError(f"give {key} or mean, not both")
        others = {name: value for name, value in data.items() if name != "mean"}
        mean = data["mean"]
        if isinstance(mean, bool) or not isinstance(mean, int | float) or not 0 < mean < math.inf:
            raise ValueError("mean must be a positive number")
        unit = cls.model_validate({**others, key: 1.0}).mean_time
        return {**others, key: unit / mean if key == "rate" else mean / unit}

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self._check()
        try:
            mean = self.mean_time
        except (OverflowError, ZeroDivisionError):
            mean = math.inf
        if not _SHORTEST_MEAN <= mean <= _LONGEST_MEAN:
            raise ValueError(
                f"the mean time must lie between {_SHORTEST_MEAN:g} and {_LONGEST_MEAN:g}; "
                "check the parameters, or choose another unit of time"
            )
        return self
