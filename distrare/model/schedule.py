"""A value that changes at given times: an arrival rate, or a number of servers."""

import numpy as np
from pydantic import Field

from distrare.arrays import Floats
from distrare.model import limits
from distrare.model.base import PositiveTime, Time
from distrare.model.distributions.origin import WithOrigin


class Schedule(WithOrigin):
    """Each value holds from its time to the next."""

    at: tuple[Time, ...] = Field(
        min_length=1, max_length=limits.MOST_STEPS, description="The times from which the values hold."
    )
    values: tuple[float, ...] = Field(min_length=1, max_length=limits.MOST_STEPS)
    period: PositiveTime | None = Field(
        default=None, description="The time after which it repeats. Without one the last value stays."
    )

    @property
    def mean(self) -> float:
        """Over the period. Without one it is only a typical value, in which the last counts for half."""
        times = np.array(self.at)
        end = times[0] + self.period if self.period else 2 * times[-1] or 1.0
        return float(np.average(self.values, weights=np.diff(times, append=end)))

    def values_at(self, times: Floats) -> Floats:
        """Before the first time of a period, the last value of the one before still holds."""
        phases = times % self.period if self.period else times
        return np.asarray(np.array(self.values)[np.searchsorted(self.at, phases, side="right") - 1])

    def changes_before(self, end: float) -> Floats:
        """Its times in as many periods as begin before that one."""
        laps = (
            np.arange(np.ceil(end / self.period * (1 - 1e-9))) * self.period if self.period else np.zeros(1)
        )
        return np.asarray(np.add.outer(laps, self.at).ravel())
