"""Measured times, before the unit of the job is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.errors import InputError
from distrare.model.distributions.origin import Skipped, Source
from distrare.model.units import NANOSECONDS, Unit
from distrare.model.words import listed

CODES: tuple[Unit | None, ...] = (None, *NANOSECONDS)
"""A row's unit is held as its index here."""
_NAMED_LINES = 5


@dataclass(frozen=True, eq=False)
class Measured:
    values: Floats
    """The samples, or the bounds of a histogram."""
    unit: Unit | None = None
    """None for bare numbers, which are in the job's unit."""
    as_written: bool = True
    """Whether these are the user's own numbers, which a job that names no unit takes as they stand."""
    doubt: str | None = None
    """A clause on a sign that bare numbers have some unit of their own."""
    source: Source | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    """If the times are not equally likely: the `dist` of their law, and its keys that have no unit."""
    mean: float | None = None
    """That which a histogram reports."""

    def table(self, unit: Unit | None) -> dict[str, Any]:
        """The keys of a law in that unit."""
        times = self.in_unit(unit).tolist()
        if self.keys.get("dist") != "histogram":
            return {**self.keys, "samples": times}
        mean = {"mean": self.mean * times[-1] / self.values[-1]} if self.mean else {}
        return {**self.keys, "bounds": times, **mean}

    def in_unit(self, unit: Unit | None) -> Floats:
        if unit and self.doubt:
            raise InputError(f'{self.doubt}; give the unit, as in unit = "ms".')
        return converted(self.values, self.unit, unit) if unit and self.unit else self.values


def converted(values: Floats, unit: Unit, to: Unit) -> Floats:
    """Either way the factor is a whole number, so that each time is rounded once."""
    ratio = Fraction(NANOSECONDS[unit], NANOSECONDS[to])
    with np.errstate(over="ignore"):
        return values * float(ratio.numerator) / float(ratio.denominator)


def in_one_unit(values: Floats, codes: Ints, default: Unit | None) -> tuple[Floats, tuple[Unit, ...]]:
    """The values in the first of their units, which is the shortest. `default` is that of bare numbers."""
    codes = np.where(codes == 0, CODES.index(default) if default else codes.max(), codes)
    units = tuple(each for code in np.unique(codes) if (each := CODES[code]))
    for each in units[1:]:
        theirs = codes == CODES.index(each)
        values[theirs] = converted(values[theirs], each, units[0])
    return values, units


def skipped_rows(by_reason: Mapping[str, Sequence[int]]) -> tuple[Skipped, ...]:
    """Line 0 is none of the file's."""
    found = ((reason, lines) for reason, lines in by_reason.items() if lines and lines[0])
    return tuple(Skipped(reason, len(lines), tuple(lines[:_NAMED_LINES])) for reason, lines in found)


def lines_in_words(lines: Sequence[int], count: int | None = None) -> str:
    """`count` is that of all the lines, if only the first are given."""
    count, named = count or len(lines), [str(line) for line in lines[:_NAMED_LINES]]
    more = [f"{count - len(named):,} more"] * (count > len(named))
    return f"line{'s' * (count > 1)} {listed(named + more)}"
