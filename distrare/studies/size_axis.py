"""The values that a sizing may choose from, numbered so that a higher position is more generous."""

import math
from collections.abc import Callable
from typing import Self

from distrare.errors import InputError
from distrare.input.parameter import Parameter, read_range, value_text
from distrare.model.job import Job
from distrare.records import record

_PER_DECADE = 900
"""Rates are sized to three significant digits."""

_REACH = 10**6
"""The largest whole number tried, and the largest factor on a rate."""

_CLOSE_RATES = 1.0101


@record("size-axis")
class Axis:
    parameter: Parameter
    lowest: int = 0
    highest: int = 0
    start: int = 0

    @classmethod
    def of(cls, job: Job, parameter: Parameter, bounds: str) -> Self:
        """The values around the job's own that make a valid job, within LOW:HIGH if that is given."""
        axis = cls(parameter)
        own = parameter.value_in(job)
        if own is None:
            assert parameter.node is not None
            index = job.network.names.index(parameter.node)
            servers = job.network.nodes[index].servers
            own = float(job.network.service_rates.min()) / 100 if parameter.is_rate else max(10, 2 * servers)
        low, high = (own / _REACH, own * _REACH) if parameter.is_rate else (1, max(own, _REACH))
        if bounds:
            low, high = _read_bounds(parameter, bounds)
        lowest, highest = sorted(axis.position(end) for end in (low, high))
        lowest += not low <= axis.value(lowest) <= high
        highest -= not low <= axis.value(highest) <= high
        if lowest > highest:
            raise InputError(f"Rates are sized to three digits, and {bounds} holds no such value; widen it.")

        def valid(position: int) -> bool:
            try:
                parameter.applied(job, axis.value(position))
            except InputError:
                return False
            return True

        start = min(max(axis.position(own), lowest), highest)
        # Rounding a rate may have crossed the edge of stability.
        start = next((each for each in (start, min(start + 1, highest)) if valid(each)), start)
        parameter.applied(job, axis.value(start))
        return cls(parameter, _last(valid, start, lowest), _last(valid, start, highest), start)

    @property
    def sign(self) -> int:
        """-1 where less is more generous."""
        return -1 if self.parameter.key == "arrival_rate" else 1

    def value(self, position: int) -> float:
        if not self.parameter.is_rate:
            return position
        decade, digits = divmod(self.sign * position, _PER_DECADE)
        return float(f"{100 + digits}e{decade - 2}")

    def position(self, value: float) -> int:
        """Of the nearest value."""
        if not self.parameter.is_rate:
            return round(value)
        mantissa, decade = f"{value:.2e}".split("e")
        return self.sign * (int(decade) * _PER_DECADE + round(100 * float(mantissa)) - 100)

    def scaled(self, position: int, factor: float) -> int:
        """The position that is that many times as generous."""
        return self.position(self.value(position) * factor**self.sign)

    def coordinate(self, position: int) -> float:
        """What the logarithm of a rare event's probability is close to linear in."""
        return self.sign * math.log(self.value(position)) if self.parameter.is_rate else position

    def at(self, coordinate: float) -> int:
        """The position of that coordinate, rounded up for whole numbers and kept near the axis."""
        ends = self.coordinate(self.lowest) - 1, self.coordinate(self.highest) + 1
        coordinate = min(max(coordinate, ends[0]), ends[1])
        if self.parameter.is_rate:
            return self.position(math.exp(self.sign * coordinate))
        return math.ceil(coordinate)

    def close(self, lower: int, upper: int) -> bool:
        """Whether the two are rates within 1% of each other."""
        apart = self.coordinate(upper) - self.coordinate(lower)
        return self.parameter.is_rate and apart <= math.log(_CLOSE_RATES)


def _read_bounds(parameter: Parameter, bounds: str) -> tuple[float, float]:
    ends = read_range(parameter, bounds) if bounds.count(":") == 1 else []
    if not ends or not 0 < ends[0] <= ends[1]:
        raise InputError(
            f"Sizing takes a name, or a name and a range LOW:HIGH, as in {parameter.name}=10:200; "
            f"not {' to '.join(map(value_text, ends)) or bounds}."
        )
    return ends[0], ends[1]


def _last(valid: Callable[[int], bool], good: int, end: int) -> int:
    """The last valid position on the way from a valid one to `end`."""
    if valid(end):
        return end
    while abs(end - good) > 1:
        middle = (good + end) // 2
        good, end = (middle, end) if valid(middle) else (good, middle)
    return good
