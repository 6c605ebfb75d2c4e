"""Measured times, before the unit of the job is known."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.model.distributions.origin import Source
from distrare.model.units import NANOSECONDS, Unit


@dataclass(frozen=True, eq=False)
class Measured:
    values: Floats
    unit: Unit | None = None
    """None for bare numbers, which are in the job's unit."""
    as_written: bool = True
    """Whether these are the user's own numbers, which a job that names no unit takes as they stand."""
    doubt: str | None = None
    """A clause on a sign that bare numbers have some unit of their own."""
    source: Source | None = None

    def in_unit(self, unit: Unit | None) -> Floats:
        if unit and self.doubt:
            raise InputError(f'{self.doubt}; give the unit, as in unit = "ms".')
        return converted(self.values, self.unit, unit) if unit and self.unit else self.values


def converted(values: Floats, unit: Unit, to: Unit) -> Floats:
    """Either way the factor is a whole number, so that each time is rounded once."""
    ratio = Fraction(NANOSECONDS[unit], NANOSECONDS[to])
    with np.errstate(over="ignore"):
        return values * float(ratio.numerator) / float(ratio.denominator)
