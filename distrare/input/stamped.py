"""Times from moments: the difference of two columns, or the gaps within one."""

import itertools
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distrare.errors import InputError
from distrare.input import headings
from distrare.input.arrivals import gaps_between
from distrare.input.cells import is_clock, is_time, read_column
from distrare.input.contents import FEWEST_IN_ORDER, in_order, is_spreadsheet_date, number_in
from distrare.input.exports.tools import Tool
from distrare.input.labels import Kinds
from distrare.input.measured import Measured, in_one_unit, lines_in_words, skipped_rows
from distrare.input.mistakes import Mistakes, for_each
from distrare.input.moments import SECOND, Moments, is_moment, read_moments
from distrare.input.overlap import overlap_warning
from distrare.input.selection import heading_with, index_of
from distrare.input.sheet import Sheet
from distrare.model.distributions.origin import Source
from distrare.model.limits import MOST_SAMPLES
from distrare.model.units import NANOSECONDS, Unit
from distrare.model.words import shown

_JUDGED_ROWS = 50
_MISSING = frozenset({"", "-", "NaT", "NA", "N/A", "NULL", "null", "None", "nan", "NaN"})


class Stamps:
    """The columns of a sheet that may hold moments."""

    def __init__(self, sheet: Sheet, tool: Tool | None, file: str, names: Sequence[str | int]) -> None:
        self.sheet, self.tool, self.file = sheet, tool, file
        above = heading_with(sheet, [name for name in names if isinstance(name, str)])
        self.heading = None if above is None else sheet.top[above]
        self.first = 0 if above is None else above + 1
        self._data = sheet.top[self.first :][:_JUDGED_ROWS]

    def label(self, index: int) -> str:
        return self.heading.cell(index) if self.heading else ""

    def name(self, index: int) -> str | int:
        return self.label(index) or index + 1

    def _cells(self, index: int) -> list[str]:
        return [cell for row in self._data if (cell := row.cell(index)) not in _MISSING]

    @property
    def columns(self) -> range:
        return range(min(max((len(row.cells) for row in self._data), default=0), 200))

    def is_dated(self, index: int) -> bool:
        cells = self._cells(index)
        return 2 * sum(map(is_moment, cells)) > len(cells) and not headings.names_duration(self.label(index))

    def holds_moments(self, index: int) -> bool:
        """Dates do. So do numbers and times of day that go up, under a heading such as "arrival_time"."""
        cells, topic = self._cells(index), headings.topic(self.label(index))
        if self.is_dated(index) and not is_clock(cells[0]):
            return topic != "identifier"
        numbers = [number for cell in cells if (number := number_in(cell)) is not None]
        rising = len(numbers) >= FEWEST_IN_ORDER and in_order(numbers) and numbers[0] < numbers[-1]
        return rising and (
            topic in ("moment", "date", "time") or (self.is_dated(index) and not self.label(index))
        )

    def arrivals(self, column: str | int | None) -> list[int] | None:
        """The column of the arrivals' moments, or those of their dates and times of day.

        None if the file gives gaps instead.
        """
        if column is not None:
            index = index_of(column, self.heading)
            return [index] if self.holds_moments(index) else None
        if self.tool and self.tool.moment:
            return [index_of(self.tool.moment, self.heading)]
        found = list(filter(self.holds_moments, self.columns))
        others = [n for n in self.columns if n not in found and any(map(is_time, self._cells(n)))]
        if not found or any(not self.heading or headings.may_name_gaps(self.label(n)) for n in others):
            return None
        first, after = self._cells(found[0])[0], self._cells(found[0] + 1)
        if ":" not in first and not is_time(first) and after and all(map(is_clock, after)):
            return [found[0], found[0] + 1]
        return [min(found, key=lambda index: headings.names_end(self.label(index)))]


class _Cells(NamedTuple):
    columns: list[list[str]]
    lines: "array[int]"
    missing: list[int]
    kinds: Kinds


def _collect(stamps: Stamps, indices: list[int]) -> _Cells:
    sheet, heading = stamps.sheet, stamps.heading
    found = _Cells([[] for _ in indices], array("q"), [], Kinds(heading, stamps.tool))
    labels = [stamps.label(index) for index in indices]
    for line, cells in itertools.chain(sheet.top[stamps.first :], sheet.rest):
        chosen = [cells[index].strip() if index < len(cells) else "" for index in indices]
        if not _MISSING.isdisjoint(chosen):
            found.missing.append(line)
        elif chosen != labels:
            for column, cell in zip(found.columns, chosen, strict=True):
                column.append(cell)
            found.lines.append(line)
            found.kinds.note(cells)
            if len(found.lines) > MOST_SAMPLES:
                raise InputError(
                    f"there are more rows than the limit of {MOST_SAMPLES:,}; give a shorter period."
                )
    if not found.lines:
        raise InputError("no row has its moments; add some, or name other columns.")
    return found


def _source(
    stamps: Stamps, found: _Cells, index: int, reading: str, warnings: list[str], unit: Unit | None
) -> Source:
    above = [row.line for row in stamps.sheet.top[: stamps.first]]
    return Source(
        file=stamps.file,
        column=stamps.name(index),
        units=(unit,) if unit else (),
        unit_from="cells" if unit else None,
        used=len(found.lines),
        skipped=skipped_rows(
            {"title": above[:-1], "heading": above[-1:], "no time": found.missing} | stamps.sheet.skipped()
        ),
        warnings=(*warnings, *stamps.sheet.warnings()),
        format=stamps.tool.name if stamps.tool else None,
        reading=reading,
        labels=found.kinds.labels(),
    )


def _readings(
    stamps: Stamps, cells: list[str], lines: Sequence[int], index: int, unit: Unit | None
) -> tuple[np.ndarray, Unit | None]:
    """The numbers of a clock that began anywhere, and their unit."""
    unit = unit or headings.unit_of_heading(stamps.label(index))[0]
    values, units = in_one_unit(*read_column(cells, lines, stamps.sheet.delimiter, unit)[:2], unit)
    if not units and is_spreadsheet_date(values.min()) and is_spreadsheet_date(values.max()):
        raise InputError(
            f'{shown(cells[0])} may be a spreadsheet\'s date; give the unit, which for those is unit = "d".'
        )
    return values, units[0] if units else None


def arrival_moments(
    stamps: Stamps, indices: list[int], unit: Unit | None
) -> tuple[Moments, Unit | None, _Cells]:
    """Numbers without a unit are taken as seconds, and the unit is then None."""
    found = _collect(stamps, indices)
    cells = found.columns[0] if len(indices) == 1 else list(map(" ".join, zip(*found.columns, strict=True)))
    if stamps.is_dated(indices[0]):
        moments = read_moments(cells, found.lines)
        if moments.times.max() < 86400 * SECOND and np.diff(moments.times).min(initial=0) < -43200 * SECOND:
            raise InputError("the times of day pass midnight; give each its date.")
        return moments, "s", found
    values, unit = _readings(stamps, cells, found.lines, indices[0], unit)
    values = (values - values.min()) * NANOSECONDS[unit or "s"]
    if not values.max() < 2**62:
        raise InputError('the moments span over a century; give their unit, as in unit = "ms".')
    return Moments(values.round().astype(np.int64), None), unit, found


def read_gaps(stamps: Stamps, indices: list[int], unit: Unit | None) -> Measured:
    moments, own, found = arrival_moments(stamps, indices, unit)
    steps = np.diff(np.unique(moments.times))
    for label in filter(headings.names_counts, map(stamps.label, stamps.columns)):
        if len(steps) and np.median(steps) == steps.min() >= SECOND:
            raise InputError(
                f"column {shown(label)} seems to count the arrivals of each interval; give the file to a "
                'schedule, as in arrival_rate = { file = "...", period = "1 d" }.'
            )
    gaps, warnings = gaps_between(moments)
    if own is None:
        warnings = [f"if the moments are in seconds, {warning}" for warning in warnings]
    if found.missing:
        warnings.append(f"no moment is given on {lines_in_words(found.missing)}, so the rate may be too low")
    source = _source(stamps, found, indices[0], "the gaps between its moments", warnings, own and "s")
    return Measured(gaps, own and "s", as_written=own is None, source=source)


def read_differences(stamps: Stamps, start: str | int, end: str | int, unit: Unit | None) -> Measured:
    indices = for_each(lambda name: index_of(name, stamps.heading), (start, end))
    found, warnings = _collect(stamps, indices), []
    # As one column, so that both settle the order of day and month, the time zone and the unit.
    cells, lines, dated = [*found.columns[0], *found.columns[1]], 2 * found.lines, stamps.is_dated(indices[0])
    own: Unit | None = "s"
    if dated:
        starts, ends = read_moments(cells, lines).times.reshape(2, -1)
        times = (ends - starts) / SECOND
    else:
        if len({headings.unit_of_heading(stamps.label(index))[0] for index in indices}) > 1:
            raise InputError("the headings of start and end name different units; give both in one.")
        values, own = _readings(stamps, cells, lines, indices[0], unit)
        times = np.diff(values.reshape(2, -1), axis=0)[0]
    mistakes = Mistakes()
    for row in np.flatnonzero(times < 0):
        first, last = (shown(column[row]) for column in found.columns)
        mistakes.add(
            f"line {found.lines[row]} ends at {last}, before it starts at {first}; fix or remove it."
        )
    mistakes.refuse()
    if found.missing:
        warnings.append(
            f"a start or an end is missing on {lines_in_words(found.missing)}; those that had not ended are "
            "often the longest, so the answer may be too hopeful"
        )
    if dated and (overlap := overlap_warning(starts, times)):
        warnings.append(overlap)
    reading = f"the time from column {shown(stamps.name(indices[0]))} to this one"
    return Measured(
        times, own, as_written=not dated, source=_source(stamps, found, indices[1], reading, warnings, own)
    )
