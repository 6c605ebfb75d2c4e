"""Measured times from a file: one a line, or a column of a table. Every row is used, refused or reported."""

import contextlib
import itertools
import re
from array import array
from collections import defaultdict, deque

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.errors import InputError
from distrare.input import headings
from distrare.input.cells import is_spoiled, is_time, read_column, refuse_censored
from distrare.input.exports.tools import Tool
from distrare.input.labels import Kinds, Labels
from distrare.input.layout import FileLayout, layout_of
from distrare.input.measured import CODES, Measured, converted, in_one_unit, lines_in_words, skipped_rows
from distrare.input.mistakes import Mistakes
from distrare.input.moments import read_moments
from distrare.input.overlap import overlap_warning
from distrare.input.quantities import unit_named, unknown_unit
from distrare.input.sheet import Row, Sheet
from distrare.input.signs import Strength, weighed
from distrare.input.summaries import summary_sign
from distrare.input.text import match, squashed
from distrare.input.vetting import vetted
from distrare.model.distributions.origin import Source
from distrare.model.limits import MOST_SAMPLES
from distrare.model.units import Unit
from distrare.model.words import shown

_MOST_STAMPS = 200_000
_LAST_ROWS = 8
_SUMMARY = re.compile(
    r"(grand|sub)?totals?|sum|summe|gesamt|mean|average|avg|median|count|min|max|p\d\d|stdd?ev"
)
_SERIAL = re.compile(r"[pP]\d+")
_CENSOR_HEADING = re.compile(r"(is)?(right)?(censored|truncated|timed?out)")
_TRUE, _FALSE = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f", ""}


def _in_any_case(*words: str) -> frozenset[str]:
    return frozenset(form(word) for word in words for form in (str, str.upper, str.title, str.capitalize))


_TOTALS = _in_any_case("total", "subtotal", "grand total", "total:", "subtotal:")
_TIMED_OUT = _in_any_case("timeout", "timed out", "timed_out", "timedout", "deadline_exceeded", "censored")
_ALARMS = _TOTALS | _TIMED_OUT


def times_in(
    sheet: Sheet,
    tool: Tool | None,
    file: str,
    column: str | int | None,
    unit: Unit | None,
    stamps: int | None,
) -> Measured:
    """The times in a column, given by its heading or its number from 1, or else found.

    `unit` is that of the numbers which name none. `stamps` is the index of a column of moments.
    """
    units_of, heading = tool.times if tool else {}, sheet.top[sheet.heading or 0].cells if tool else []
    named = column is not None
    if not named:
        column = next(filter(None, (match(name, heading) for name in units_of)), None)
    layout = layout_of(sheet, column)
    # The tool's own columns are known to be times, so nothing need vouch for them.
    known = units_of.get(match(layout.label, units_of) or "")
    titles = [text for _, text in _titles(sheet, layout)]
    summary = None if known else summary_sign(layout.times, layout.others, titles)
    if summary and summary.strength is Strength.PROOF:
        raise summary.refusal()  # Its rows need not even be readable.
    rows = _RowScan(sheet, layout, tool, stamps, named=isinstance(column, str))
    if not rows.cells:
        rows.mistakes.refuse()
        raise InputError("there are no times under the heading; add some, or name another column.")
    if tool and known and unit not in (None, known):
        raise InputError(f"the times of {tool.name} are in {known}, but unit says {unit}; remove the unit.")
    default, unit_from, doubt = (known, "format", None) if known else _default_unit(sheet, layout, unit)
    clock = headings.clock_unit(layout.label) or default
    with rows.mistakes.noted():
        values, codes, as_written = read_column(rows.cells, rows.lines, sheet.delimiter, clock)
    rows.mistakes.refuse()
    in_cells = codes > 0
    if rows.units:
        listed_codes = _unit_codes(rows, codes)
        if listed_codes is None:
            doubt = doubt or f"line {rows.lines[0]} has {shown(rows.units[0])} where a unit of time would be"
        else:
            codes = listed_codes
    if codes.any():
        unit_from, doubt = "cells" if in_cells.any() else "unit column", None
        if default is None and (bare := np.flatnonzero((codes == 0) & (values > 0))).size:
            one = int(np.argmax(codes > 0))
            raise InputError(
                f"line {rows.lines[one]} holds {shown(rows.cells[one])} with a unit, and line "
                f"{rows.lines[bare[0]]} holds {shown(rows.cells[bare[0]])} without; give each its unit, or "
                'give that of the bare numbers, as in unit = "ms".'
            )
    values, units = in_one_unit(values, codes, default)
    if known:
        doubts = weighed(filter(None, [rows.labels.sign(values)]), layout.label, named=True)
    else:
        doubts = vetted(values, layout, rows.labels, summary, named)
    source = Source(
        file=file,
        column=layout.label or layout.index + 1,
        units=units,
        unit_from=unit_from,
        used=len(values),
        skipped=skipped_rows(rows.skipped | sheet.skipped()),
        warnings=(*rows.warnings(), *doubts, *(rows.overlap(values, units[0]) if units else ())),
        format=tool.name if tool else None,
        labels=rows.kinds.labels(),
    )
    as_written = as_written and len(units) <= 1 and unit is None
    return Measured(values, units[0] if units else None, as_written, None if units else doubt, source)


def _default_unit(
    sheet: Sheet, layout: FileLayout, given: Unit | None
) -> tuple[Unit | None, str | None, str | None]:
    """The unit of bare numbers, where it was found, and any doubt if there is none."""
    label = layout.label
    if layout.units_row and (cell := layout.units_row.cell(layout.index).strip("([])- ")):
        label = f"{label} [{cell}]"
    unit, doubt = headings.unit_of_heading(label)
    if unit == "min" and headings.words_of(label)[-1] == "min" and not label.endswith(("]", ")")):
        # It may be a minimum. The user's word settles that, and a maximum beside it leaves it open.
        others = layout.heading.cells if layout.heading else []
        if given or any(headings.words_of(other)[-1:] == ["max"] for other in others):
            unit, doubt = None, f"the heading {shown(label)} may mean minutes or a minimum"
    if given and unit and given != unit:
        raise InputError(
            f"the heading {shown(label)} says {unit}, but unit says {given}; correct one of them."
        )
    if given or unit:
        return given or unit, "unit key" if given else "heading", None
    for line, text in _titles(sheet, layout):
        if named := headings.unit_of_heading(text)[0]:
            doubt = doubt or f"line {line} speaks of {named}, but the column names no unit"
    return None, None, doubt


def _titles(sheet: Sheet, layout: FileLayout) -> list[tuple[int, str]]:
    """The text above the times, but for their headings, by line."""
    start = sheet.top[min(layout.first, len(sheet.top) - 1)].line
    above = [
        (row.line, " ".join(row.cells))
        for row in sheet.top[: layout.first]
        if row not in (layout.heading, layout.units_row)
    ]
    return above + [each for each in sheet.first_comments if each[0] < start]


def _unit_codes(rows: "_RowScan", own: Ints) -> Ints | None:
    """With those of the unit column filled in. None if it holds no units of time, but wards or teams."""
    known = {word: CODES.index(unit_named(word.strip("([]) "))) for word in set(rows.units)}
    if not any(known.values()):
        return None if any(known) else own
    codes = np.array([known[word] for word in rows.units], dtype=np.int64)
    for row in np.flatnonzero((codes == 0) | ((own > 0) & (own != codes))):
        if word := rows.units[row]:
            clash = f"it holds {shown(rows.cells[row])}, but its unit is {shown(word)}; correct one of them"
            raise InputError(
                f"line {rows.lines[row]} cannot be read: {clash if codes[row] else unknown_unit(word)}."
            )
    return np.where(own > 0, own, codes)


class _RowScan:
    """One pass over the file, which keeps the cell of each time and accounts for every other row."""

    def __init__(
        self, sheet: Sheet, layout: FileLayout, tool: Tool | None, stamps: int | None, named: bool
    ) -> None:
        self.sheet, self.layout = sheet, layout
        self.cells: list[str] = []
        self.units: list[str] = []
        self.lines = array("q")
        own = tool.labels if tool and tool.times else None
        self.labels = Labels(
            layout.times, [each for each in layout.others if own is None or each.heading in own]
        )
        self.kinds, self.mistakes = Kinds(layout.heading, tool), Mistakes()
        self._stamps_index, self._stamps = None if stamps == layout.index else stamps, list[str]()
        self.skipped: dict[str, list[int]] = defaultdict(list)
        self._timed_out: list[int] = []
        self._totals: dict[str, list[int]] = defaultdict(list)
        self._checks_width = bool(layout.heading and sheet.delimiter and (named or sheet.delimiter != " "))
        self._titles = [
            row for row in sheet.top[: layout.first] if row not in (layout.heading, layout.units_row)
        ]
        self.skipped["title"] = [row.line for row in self._titles]
        self.skipped["heading"] = [row.line for row in sheet.top[: layout.first] if row not in self._titles]
        last = self._collect()
        if sheet.heading is None or sheet.delimiter:  # Nobody adds a total to a log.
            with self.mistakes.noted():
                self._refuse_summaries(last)

    def _collect(self) -> list[Row]:
        """Returns the last rows that were used."""
        layout, sheet, last = self.layout, self.sheet, deque[tuple[int, list[str]]](maxlen=_LAST_ROWS)
        index, unit_index, flag = layout.index, layout.unit_index, self._censor_flag()
        width = len((layout.heading or sheet.top[-1]).cells)
        labels = {row.cell(index) for row in (layout.heading, layout.units_row) if row} | {""}
        words: dict[str, str] = {}
        previous, quotes = 0, sheet.delimiter is not None
        for row in itertools.chain(sheet.top[layout.first :], sheet.rest):
            line, cells = row
            cell = cells[index].strip() if index < len(cells) else ""
            odd = (
                len(cells) != width
                or (quotes and line > previous + 1)
                or cell in labels
                or not _ALARMS.isdisjoint(cells)
            )
            previous = line
            try:
                if odd and not self._admits(Row(line, [each.strip() for each in cells])):
                    continue
                if flag is not None and flag < len(cells) and cells[flag].strip().casefold() in _TRUE:
                    refuse_censored(line, cell)
            except InputError as error:
                self.mistakes.add(error)
                continue
            if self._stamps_index is not None and len(self._stamps) < _MOST_STAMPS:
                self._stamps.append(
                    cells[self._stamps_index].strip() if self._stamps_index < len(cells) else ""
                )
            self.kinds.note(cells)
            if unit_index is not None:
                word = cells[unit_index].strip() if unit_index < len(cells) else ""
                self.units.append(words.setdefault(word, word))
            self.labels.note(len(self.cells), cells)
            self.cells.append(cell)
            self.lines.append(line)
            last.append(row)
            if len(self.cells) > MOST_SAMPLES:
                raise InputError(
                    f"there are more times than the limit of {MOST_SAMPLES:,}; give a random sample of them."
                )
        return [Row(line, [cell.strip() for cell in cells]) for line, cells in last]

    def _admits(self, row: Row) -> bool:
        """Whether a row that is out of the ordinary has a time. It may be refused instead."""
        layout = self.layout
        if any(above and row.cells == above.cells for above in (layout.heading, layout.units_row)):
            self.skipped["heading"].append(row.line)
            return False
        self._refuse_open_quote(row)
        for word in _TIMED_OUT.intersection(row.cells):
            if word.casefold() == "censored" or not row.cell(layout.index):
                refuse_censored(row.line, word)
            self._timed_out.append(row.line)
        if not row.cell(layout.index):
            self.skipped["no time"].append(row.line)
            return False
        for word in _TOTALS.intersection(row.cells[: layout.index]):
            self._totals[word].append(row.line)
        if self._checks_width and layout.heading and (width := len(layout.heading.cells)) > layout.index:
            extra = [
                cell for index, cell in enumerate(row.cells) if index >= width and index != layout.unit_index
            ]
            if any(extra) or (self.sheet.delimiter == " " and len(row.cells) < width):
                raise InputError(
                    f"line {row.line} has {len(row.cells)} cells under {width} headings; "
                    f"put quotes round any cell that holds {shown(self.sheet.delimiter)}."
                )
        return True

    def _censor_flag(self) -> int | None:
        data = self.sheet.top[self.layout.first :]
        for index, heading in enumerate(self.layout.heading.cells if self.layout.heading else ()):
            yes_or_no = all(row.cell(index).casefold() in _TRUE | _FALSE for row in data)
            if index != self.layout.index and _CENSOR_HEADING.fullmatch(squashed(heading)) and yes_or_no:
                return index
        return None

    def _refuse_open_quote(self, row: Row) -> None:
        """A stray quote swallows the rows after it into one cell."""
        for cell in row.cells if self.sheet.delimiter else ():
            inner = [Row(0, line.split(self.sheet.delimiter)) for line in cell.split("\n")[1:]]
            if any(len(each.cells) > 1 and is_time(each.cell(self.layout.index).strip()) for each in inner):
                raise InputError(f"a quote near line {row.line - len(inner)} is never closed; close it.")

    def _refuse_summaries(self, last: list[Row]) -> None:
        """A label that the rows of data use too, such as the name of a query, marks no summary."""
        found = [
            (lines[0], word)
            for word, lines in self._totals.items()
            if len(lines) < 3 or "sub" in word.lower()
        ]
        data = self.sheet.top[self.layout.first :]
        for row in reversed(last):
            labels = [
                c for c in row.cells[: self.layout.index] if _SUMMARY.fullmatch(squashed(c).rstrip(":"))
            ]
            if not labels or any(labels[0] in other.cells for other in data if other.line < row.line):
                break
            if _SERIAL.fullmatch(labels[0]) and any(map(_SERIAL.fullmatch, data[0].cells)):
                break  # Patients and parts may be numbered from P1 on.
            found.append((row.line, labels[0]))
        if found:
            line, word = min(found)
            raise InputError(f"line {line} is a summary ({shown(word)}), not a time; remove it.")

    def overlap(self, values: Floats, unit: Unit) -> list[str]:
        """Moments that cannot be read are no mistake here, since nothing else needs them."""
        with contextlib.suppress(InputError):
            if stamps := self._stamps:
                moments, seconds = (
                    read_moments(stamps, self.lines),
                    converted(values[: len(stamps)], unit, "s"),
                )
                return list(filter(None, [overlap_warning(moments.times, seconds)]))
        return []

    def warnings(self) -> list[str]:
        """Clauses on the rows that may have held more than was read."""
        index, found = self.layout.index, [*self.sheet.warnings(), *self.kinds.warnings()]
        if lines := self.skipped["no time"]:
            found.append(
                f"no time is given on {lines_in_words(lines)}; if what was left out took long, "
                "the answer is too hopeful"
            )
        if lines := self._timed_out:
            found.append(f"a timeout is marked on {lines_in_words(lines)}, so the true time may be longer")
        if lines := [
            row.line for row in self._titles if is_time(row.cell(index)) or is_spoiled(row.cell(index))
        ]:
            found.append(f"what stands above the heading, on {lines_in_words(lines)}, was left out")
        return found
