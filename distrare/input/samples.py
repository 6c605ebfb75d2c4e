"""Measured times from a file: one number a line, or a column of a table."""

import csv
import io
import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from distrare.errors import InputError
from distrare.input.numerals import Mark, marks_of, read_with
from distrare.input.text import match, read_text, squashed, suggestion
from distrare.model.words import listed, shown

_MOST_TITLE_ROWS = 50
_SNIFFED_LINES = 1000
_SUMMARY_LABEL = re.compile(r"(grand|sub)?totals?|sum|mean|average|median|count")
_NO_HEADING = re.compile(
    r"[+-]?(?:[\d.,]*\d\s*[^\W\d]{1,3}|nan|inf|infinity)|n/?a|null|#[\w/]+[!?]?"
    r"|.*(?<![\w.])\d+[.,]\d+(?![\w.]).*",
    re.IGNORECASE,
)
"""A spoiled first value, which must not be passed over as if it were the heading."""


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def read_samples(path: Path, column: str | int | None = None) -> list[float]:
    """The times in a column, given by its heading or its number from 1. Empty cells are skipped.

    The message of an InputError leaves it to the caller to name the file.
    """
    lines = [line.strip(" ") for line in read_text(path).split("\n")]
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines, column)
    rows = _rows(lines, delimiter)
    if not rows:
        raise InputError("the file is empty; give one measured time on each line.")
    index, first = _locate(rows, column)
    heading = rows[first - 1] if first else None
    first += bool(heading and rows[first:] and _holds_units(rows[first], index))
    data = [row for row in rows[first:] if row.cell(index) and not (heading and row.cells == heading.cells)]
    if not data:
        raise InputError("there are no times under the heading; add some, or name another column.")
    if delimiter:
        _refuse_summaries(data, index)
    if heading and delimiter and (isinstance(column, str) or delimiter != " "):
        _refuse_slipped_cells(heading, data, index, delimiter)
    return _times(data, index, delimiter)


def _holds_units(row: _Row, index: int) -> bool:
    unit = re.fullmatch(
        r"[(\[]?(?:-|[mun\u00b5\u03bc]?s|sec|seconds|min|minutes|h|hours)[)\]]?", row.cell(index)
    )
    return bool(unit) and not any(map(marks_of, row.cells))


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not re.match(r"#\s*[,;|\t]|#[A-Z/0]+[!?]?(?:[,;|\t]|$)", line)


def _delimiter(lines: list[str], column: str | int | None) -> str | None:
    """None for one column, and a space for any run of blanks."""
    filled = [line for line in lines[:_SNIFFED_LINES] if line.strip() and not _is_comment(line)]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in filled]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in bare) >= len(bare):
            return None if delimiter == "," and _commas_are_decimal(filled, column) else delimiter
    spaced = sum(len(line.split()) > 1 and not marks_of(line) for line in bare if re.search(r"\d", line))
    return " " if 2 * spaced > len(bare) else None


def _commas_are_decimal(lines: list[str], column: str | int | None) -> bool:
    """Whether lines such as "1,5" are one column. A heading settles it; so may the digits."""
    first = next((index for index, line in enumerate(lines) if marks_of(line)), None)
    if first is None:
        return False
    data = lines[first:]
    if sum("," in marks_of(line) for line in data) < 0.9 * len(data):
        return False
    if first:
        return "," not in re.sub(r'"[^"]*"', "x", lines[first - 1])
    if any(re.search(r",0\d", line) or "," not in line for line in data):
        return True
    if column is None:
        raise InputError(
            f"{shown(data[0])} may be one number with a decimal comma or two columns; "
            "add a line of headings above the numbers."
        )
    return False


def _rows(lines: list[str], delimiter: str | None) -> list[_Row]:
    lines = ["" if _is_comment(line) else line for line in lines]
    if delimiter is None:
        rows = [_Row(number, [line.strip().strip('"').strip()]) for number, line in enumerate(lines, 1)]
    else:
        reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num} cannot be read ({error}); check its quotes.") from None
        if sum(line.count('"') for line in lines) % 2:
            _refuse_open_quote(rows)
    return [row for row in rows if any(row.cells)]


def _refuse_open_quote(rows: list[_Row]) -> None:
    """An unclosed quote swallows the rest of the file into one cell."""
    if swallowed := max((cell.count("\n") for cell in rows[-1].cells), default=0):
        raise InputError(f"a quote near line {rows[-1].line - swallowed} is never closed; close it.")


def _locate(rows: list[_Row], column: str | int | None) -> tuple[int, int]:
    """The index of the column, and that of the first row of data."""
    top = rows[:_MOST_TITLE_ROWS]
    if isinstance(column, str) and column.isdecimal() and len(column) < 9:
        column = int(column)
    if isinstance(column, str) and (found := _headed(top, column)):
        return found
    if isinstance(column, int) and column < 1:
        raise InputError(f"there is no column {shown(column)}; columns count from 1.")
    body = rows[len(rows) // 2 :][:_SNIFFED_LINES]
    numeric = Counter(index for row in body for index, cell in enumerate(row.cells) if marks_of(cell))
    if not numeric:
        last = rows[-1]
        raise InputError(
            f"line {last.line} holds {shown(last.cells[0])}, and no times follow; give plain numbers."
        )
    index = column - 1 if isinstance(column, int) else min(numeric)
    first = next((number for number, row in enumerate(top) if marks_of(row.cell(index))), None)
    if first is None:
        raise InputError(f"column {shown(index + 1)} holds no numbers near the top; columns count from 1.")
    headings = [cell for cell in rows[first - 1].cells if cell] if first else []
    if isinstance(column, str):
        fix = suggestion(column, headings) if headings else "the file has no headings, so give its number."
        raise InputError(f"no column is headed {shown(column)}; {fix}")
    if column is None and len(numeric) > 1:
        names = [rows[first - 1].cell(each) or each + 1 if first else each + 1 for each in sorted(numeric)]
        raise InputError(f"several columns hold numbers; set column to {listed(map(shown, names), 'or')}.")
    if first and _NO_HEADING.fullmatch(rows[first - 1].cell(index)[:200]):
        first -= 1
    return index, first


def _headed(top: list[_Row], column: str) -> tuple[int, int] | None:
    """By the last row above the numbers that has the heading, since a title may have it too."""
    found = None
    for number, row in enumerate(top):
        if found and marks_of(row.cell(found[0])):
            break
        if heading := match(column, set(row.cells)):
            if row.cells.count(heading) > 1:
                raise InputError(f"two columns are headed {shown(heading)}; give the column's number.")
            found = row.cells.index(heading), number + 1
    return found


def _refuse_summaries(data: list[_Row], index: int) -> None:
    for row in data[-3:]:
        labels = [cell for cell in row.cells[:index] if _SUMMARY_LABEL.fullmatch(squashed(cell).rstrip(":"))]
        if labels and not any(labels[0] in other.cells for other in data[:-3]):
            raise InputError(f"line {row.line} is a summary ({shown(labels[0])}), not a time; remove it.")


def _refuse_slipped_cells(heading: _Row, data: list[_Row], index: int, delimiter: str) -> None:
    width = len(heading.cells)
    for row in data if width > index else ():
        if any(row.cells[width:]) or (delimiter == " " and len(row.cells) < width):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells under {width} headings; "
                f"put quotes round any cell that holds {shown(delimiter)}."
            )


def _times(data: list[_Row], index: int, delimiter: str | None) -> list[float]:
    cells = [row.cells[index] for row in data]
    try:
        times = [float(cell) for cell in cells]
    except ValueError:
        mark = _decimal_mark(data, cells, delimiter)
        times = [float(min(read_with(cell, mark), 10**308)) for cell in cells]
    for row, cell, time in zip(data, cells, times, strict=True):
        if not 0 <= time < math.inf:
            raise InputError(f"line {row.line} holds {shown(cell)}; times must be finite and not negative.")
    return times


def _decimal_mark(data: list[_Row], cells: list[str], delimiter: str | None) -> Mark:
    possible: set[Mark] = {".", ","}
    for row, cell in zip(data, cells, strict=True):
        marks = marks_of(cell)
        if not marks:
            raise InputError(f"line {row.line} holds {shown(cell)}, which is not a number; fix or remove it.")
        possible &= marks
        if not possible:
            raise InputError(f"line {row.line} ({shown(cell)}) changes the decimal mark; keep to one.")
    if len(possible) == 1:
        return possible.pop()
    for row, cell in zip(data, cells, strict=True):
        if "," in cell:
            if delimiter == ";":
                return ","
            raise InputError(
                f"the comma in {shown(cell)} on line {row.line} may mark decimals or thousands; "
                "use a decimal point, and no separators."
            )
    return "."
