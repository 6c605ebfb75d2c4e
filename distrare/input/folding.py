"""A schedule of arrival rates from a file: counts by interval, or the moments of the arrivals themselves.

The file's periods are laid over one another, and each stretch gets the arrivals that fell in it over the time
for which it was observed. All times here are seconds since a Monday's midnight, by the file's own clock.
"""

import datetime
import itertools
import math
import re
from array import array
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.input.exports.recognition import head_of, opened
from distrare.input.exports.tools import K6_METRIC, Tool
from distrare.input.moments import SECOND
from distrare.input.numerals import AmbiguousNumberError, read_number
from distrare.input.quantities import Quantity
from distrare.input.selection import index_of, keep_rows
from distrare.input.sheet import Row, Sheet
from distrare.input.stamped import Stamps, arrival_moments
from distrare.input.text import match, suggestion
from distrare.model.distributions.origin import Folding
from distrare.model.limits import MOST_STEPS
from distrare.model.units import NANOSECONDS, moment_words, time_words
from distrare.model.words import shown

_MONDAY = datetime.datetime(1970, 1, 5)
_DAY = 86400
_TIME_OF_DAY = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_SINCE_1970 = re.compile(r"(\d{10}|\d{13})(\.\d+)?")
_FEWEST_IN_A_STRETCH = 200
"""On average. A rate from fewer arrivals is off by over 7%, which a rare event magnifies."""
_MOST_SPREAD = 1.25
"""Of the counts' variance, over that of Poisson arrivals."""
_MOST_CELLS = 10**7


def _moment(cell: str) -> float | None:
    if clock := _TIME_OF_DAY.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
    if number := _SINCE_1970.fullmatch(cell):
        return float(cell) / (1 if len(number[1]) == 10 else 1000) - 4 * _DAY
    try:
        moment = datetime.datetime.fromisoformat(cell) if _DATE.match(cell) else None
    except ValueError:
        return None
    return (moment.replace(tzinfo=None) - _MONDAY).total_seconds() if moment else None


def _count(cell: str) -> float | None:
    try:
        number = read_number(cell, whole=True)
    except AmbiguousNumberError:
        return None
    return float(number) if number is not None and 0 <= number < 1e15 else None


class _Table(NamedTuple):
    headings: list[str]
    moment: list[int]
    """Its column, or those of the date and the time of day."""
    numbers: list[int]
    """The other columns that hold numbers."""
    first: int


def _table(sheet: Sheet) -> _Table:
    for first, row in enumerate(sheet.top[:20]):
        if found := [index for index, cell in enumerate(row.cells) if _moment(cell) is not None]:
            clocks = [index for index in found if _TIME_OF_DAY.fullmatch(row.cell(index))]
            dates = [index for index in found if _DATE.fullmatch(row.cell(index))]
            moment = [dates[0], clocks[0]] if dates and clocks else found[:1]
            if any(re.search(r"\d[/.]\d\d?[/.]\d", cell) for cell in row.cells) and moment == clocks[:1]:
                break
            numbers = [n for n, cell in enumerate(row.cells) if n not in found and _count(cell) is not None]
            return _Table(sheet.top[first - 1].cells if first else [], moment, numbers, first)
    raise InputError(
        "there is no column of moments; write them as in 2025-03-31 08:30, or as seconds since 1970."
    )


def _column(table: _Table, column: str | int) -> int:
    if isinstance(column, int) and column >= 1:
        return column - 1
    if (heading := match(str(column), table.headings)) is None:
        raise InputError(f"there is no column {shown(column)}; {suggestion(str(column), table.headings)}")
    return table.headings.index(heading)


def _read(sheet: Sheet, table: _Table, index: int | None) -> tuple[Floats, Floats, Floats]:
    """By moment: the moments, the numbers in that column or NaN, and the lines."""
    found = array("d")
    for row in itertools.chain(sheet.top[table.first :], itertools.starmap(Row, sheet.rest)):
        cells = [row.cell(each).strip() for each in table.moment]
        if None in (parts := list(map(_moment, cells))):
            raise InputError(
                f"line {row.line} has {shown(' '.join(cells))} in place of a moment; mend or remove it."
            )
        count = None if index is None else _count(row.cell(index).strip())
        found.extend(
            (math.fsum(part or 0.0 for part in parts), math.nan if count is None else count, row.line)
        )
    rows = np.frombuffer(found).reshape(-1, 3)
    moments, counts, lines = rows[np.argsort(rows[:, 0], kind="stable")].T
    return moments, counts, lines


def _interval(moments: Floats) -> float | None:
    """The length of the intervals, if the moments are their beginnings."""
    gaps = np.diff(np.unique(moments))
    if not len(gaps) or (least := float(gaps.min())) < 1:
        return None
    even = np.allclose(gaps / least, np.round(gaps / least), rtol=0, atol=1e-6)
    return least if even and np.median(gaps) == least else None


def _stretches(period: float, step: float, name: str) -> int:
    if abs(period / step - round(period / step)) > 1e-6 or step > period:
        raise InputError(
            f"{name} of {time_words(step, 's')} does not go evenly into the period of "
            f"{time_words(period, 's')}."
        )
    if period / step > MOST_STEPS:
        raise InputError(
            f'{name} makes over {MOST_STEPS:,} stretches; give a longer step, as in step = "5 min".'
        )
    return round(period / step)


class _Seen(NamedTuple):
    """(periods, stretches)"""

    counts: Floats
    seconds: Floats


def _cells(moments: Floats, period: float, stretches: int) -> tuple[Floats, int]:
    """The moments in stretches from the start of the first period, and the stretches in all those periods."""
    places = (moments - moments[0] // period * period) * (stretches / period)
    if (cells := (int(places[-1] + 1e-9) // stretches + 1) * stretches) > _MOST_CELLS:
        raise InputError(
            f"the moments span {time_words(moments[-1] - moments[0], 's', 2)}; check the first and the last."
        )
    return places, cells


def _by_counts(moments: Floats, counts: Floats, lines: Floats, period: float, step: float | None) -> _Seen:
    for line in np.sort(lines[np.isnan(counts)])[:1]:
        raise InputError(f"line {line:.0f} has no count of 0 or more; mend or remove it.")
    for at in np.flatnonzero(np.diff(moments) == 0)[:1]:
        raise InputError(
            f"lines {lines[at]:.0f} and {lines[at + 1]:.0f} are for the same moment; keep one, or "
            "add them up."
        )
    if (interval := _interval(moments)) is None:
        raise InputError(
            "the counts are not for intervals of one length; give the start of each, evenly spaced."
        )
    stretches = _stretches(period, step or interval, "the step" if step else "its interval")
    if step and (abs(step / interval - round(step / interval)) > 1e-6 or step < interval):
        raise InputError(
            f"the step is no whole number of its intervals of {time_words(interval, 's')}; make it one."
        )
    if abs((moments[0] / interval + 0.5) % 1 - 0.5) > 0.01:
        raise InputError(
            f"its intervals of {time_words(interval, 's')} do not begin with the period; give their starts."
        )
    places, cells = _cells(moments + interval / 2, period, stretches)
    sums = (
        np.bincount(places.astype(np.int64), each, cells) for each in (counts, np.full(len(counts), interval))
    )
    return _Seen(*(np.asarray(each, dtype=np.float64).reshape(-1, stretches) for each in sums))


def _by_arrivals(moments: Floats, period: float, step: float | None) -> _Seen:
    days = period / _DAY if period % _DAY == 0 else 1
    fitting = [each for each in (48, 96) if len(moments) >= _FEWEST_IN_A_STRETCH * each * days]
    stretches = _stretches(period, step or period / days / max(fitting, default=24), "the step")
    if moments[-1] - moments[0] < period / stretches:
        raise InputError("the arrivals span less than one stretch; give more of them.")
    places, cells = _cells(moments, period, stretches)
    seconds = np.diff(np.arange(cells + 1).clip(places[0], places[-1])) * period / stretches
    counts = np.bincount((places[1:] - 1e-9).clip(places[0]).astype(np.int64), minlength=cells).astype(
        np.float64
    )
    return _Seen(counts.reshape(-1, stretches), seconds.reshape(-1, stretches))


def _spread_warning(seen: _Seen, rates: Floats) -> str | None:
    expected = seen.seconds * rates
    telling = expected >= 1
    if (freedom := int(telling.sum() - telling.any(axis=0).sum())) < 1:
        return "it covers one period at most, so it cannot show how much the periods differ."
    spread = float(((seen.counts - expected)[telling] ** 2 / expected[telling]).sum()) / freedom
    if spread < max(_MOST_SPREAD, 1 + 4 * math.sqrt(2 / freedom)):
        return None
    most = (seen.counts.sum(axis=1) / expected.sum(axis=1).clip(1e-300))[expected.sum(axis=1) > 0].max()
    return (
        f"the counts of one stretch vary {spread:.3g} times as much between periods as Poisson "
        "arrivals would, "
        f"and the busiest period had {most:.3g} times the mean. That makes rare events far "
        "likelier than this "
        "job says. Ask about the busiest periods alone, or fold over a week if the weekdays differ."
    )


_Rows = tuple[Floats, Floats, Floats, bool, bool]
"""As from `_read`; whether the rows are counts; and whether the moments count from 1970."""


def _requests(sheet: Sheet, tool: Tool, path: Path) -> _Rows:
    """Of a tool's export, in which each row is one arrival."""
    if tool.metric:
        keep_rows(sheet, {tool.metric: K6_METRIC})
    stamps = Stamps(sheet, tool, str(path), ())
    indices = [index_of(tool.moment or 1, stamps.heading)]
    times, zone = arrival_moments(stamps, indices, None)[0]
    moments = (np.sort(times) + (zone or 0)) / SECOND - 4 * _DAY
    return (
        moments,
        moments[:0],
        moments[:0],
        False,
        bool(_SINCE_1970.fullmatch(sheet.top[-1].cell(indices[0]))),
    )


def _rows(sheet: Sheet, column: str | int | None) -> _Rows:
    table = _table(sheet)
    index = _column(table, column) if column is not None else next(iter(table.numbers), None)
    moments, counts, lines = _read(sheet, table, index)
    interval = _interval(moments) if table.numbers else None
    repeated = bool((np.diff(moments) == 0).any())
    counted = column is not None or (interval is not None and (interval >= 60 or not repeated))
    if counted and column is None and len(table.numbers) > 1:
        raise InputError(
            f"{len(table.numbers)} columns could be the counts; name one, as in column = "
            f"{table.numbers[0] + 1}."
        )
    return (
        moments,
        counts,
        lines,
        counted,
        bool(_SINCE_1970.fullmatch(sheet.top[table.first].cell(table.moment[0]))),
    )


def folded(
    path: Path, period: float, step: float | None, column: str | int | None
) -> tuple[dict[str, Any], Folding]:
    """The table of a schedule, with units. An InputError leaves it to the caller to name the file."""
    sheet, tool = opened(path, head_of(path), column, needs_times=False, pairs=True)
    moments, counts, lines, counted, in_utc = (
        _requests(sheet, tool, path) if tool and tool.moment and column is None else _rows(sheet, column)
    )
    seen = (
        _by_counts(moments, counts, lines, period, step) if counted else _by_arrivals(moments, period, step)
    )
    seconds, stretches = seen.seconds.sum(axis=0), seen.seconds.shape[1]
    rates = np.divide(seen.counts.sum(axis=0), seconds, out=np.zeros(stretches), where=seconds > 0)
    warnings = list(filter(None, [_spread_warning(seen, rates)]))
    if len(unseen := np.flatnonzero(seconds == 0)):
        first = moment_words(float(unseen[0]) * period / stretches, period, "s")
        warnings.append(
            f"nothing was recorded for {len(unseen)} stretches, the first at {first}, so their rate is 0."
        )
    if in_utc:
        warnings.append("its moments count from 1970, so the times of day are in UTC.")
    what = (
        f"{len(counts):,} counts of {counts.sum():,.0f} arrivals"
        if counted
        else f"{len(moments):,} arrival times"
    )
    periods = int((seen.seconds.sum(axis=1) > 0).sum())
    words = f"folded from {what} in {periods:,} period{'s' * (periods > 1)} of {path.name}"
    length, second = Fraction(repr(period)) * NANOSECONDS["s"], NANOSECONDS["s"]
    schedule = {
        "at": [Quantity(length * each / stretches) for each in range(stretches)],
        "values": [Quantity(Fraction(rate) / second, "rate") for rate in rates.tolist()],
        "period": Quantity(length),
    }
    return schedule, Folding(words, tuple(warnings))
