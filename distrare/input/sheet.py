"""A file of text as rows of cells. It is read as a stream, so that only one column need be kept."""

import csv
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from distrare.errors import InputError
from distrare.input.cells import is_time, number_part
from distrare.input.headings import is_unit_column, topic
from distrare.input.measured import lines_in_words
from distrare.input.numerals import marks_of
from distrare.input.quantities import UNIT_WORDS
from distrare.input.text import read_lines
from distrare.model.words import shown

_SNIFFED_LINES = 1000
_FEWEST_NUMBERED = 8
_DATA_WITH_HASH = re.compile(r"#\s*[,;|\t]|#[A-Z/0]+[!?]?(?:[,;|\t]|$)|#\d+(?:[,;|\t]| +\d)")
_LOOSE_UNIT = re.compile(
    rf"(?<=\d) +(?=(?:{'|'.join(UNIT_WORDS)})(?!\S))|(?<=\w) +(?=[(\[]\w+[)\]](?!\S))", re.I
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Sheet:
    """`top` has the first rows, and `rest` yields the others, whose cells may still end in blanks."""

    def __init__(self) -> None:
        self.top: list[Row] = []
        self.rest: Iterator[tuple[int, list[str]]] = iter(())
        self.heading: int | None = None
        """The index in `top` of the row of headings, if the format says which it is."""
        self.delimiter: str | None = None
        """None for one column or for records with keys, and a space for any run of blanks."""
        self.comments: list[int] = []
        """The numbers of their lines."""
        self.first_comments: list[tuple[int, str]] = []
        self.others: list[int] = []
        """The lines of a log that hold no record."""
        self.left_out = array("q")
        """The lines of the rows that were not chosen."""
        self._glues = False

    @classmethod
    def of_file(cls, path: Path, column: str | int | None) -> "Sheet":
        sheet = cls()
        lines, head, filled = sheet._without_comments(read_lines(path)), list[str](), list[str]()
        for line in lines:
            head.append(line)
            filled += [line] * bool(line.strip())
            if len(filled) == _SNIFFED_LINES:
                break
        if declared := head and re.fullmatch(r'"?sep=([,;|\t])"?', head[0], re.IGNORECASE):
            head[0] = ""
        sheet.delimiter = declared[1] if declared else _delimiter(filled, column)
        sheet._glues = sheet.delimiter == " " and not any(map(_has_unit_column, filled))
        sheet.fill([], sheet._rows(itertools.chain(head, lines)))
        return sheet

    @classmethod
    def of_rows(cls, keys: list[str], rows: Iterator[tuple[int, list[str]]], others: list[int]) -> "Sheet":
        """Its headings stand on no line of the file, which the number 0 says."""
        sheet = cls()
        sheet.heading, sheet.others = 0, others
        sheet.fill([Row(0, keys)], rows)
        return sheet

    def fill(self, above: list[Row], rows: Iterator[tuple[int, list[str]]]) -> None:
        top = itertools.islice(rows, _SNIFFED_LINES)
        self.top, self.rest = (
            above + [Row(line, [cell.strip() for cell in cells]) for line, cells in top],
            rows,
        )

    def skipped(self) -> dict[str, Sequence[int]]:
        return {"comment": self.comments, "no record": self.others, "not chosen": self.left_out}

    def warnings(self) -> list[str]:
        return [f"no record was found on {lines_in_words(self.others)}"] if self.others else []

    def cells_of(self, text: str) -> list[str]:
        return next(([cell.strip() for cell in cells] for _, cells in self._rows(iter([text]))), [])

    def _without_comments(self, lines: Iterator[str]) -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            line = line.strip(" ")
            if line[:1] == "#" and not _DATA_WITH_HASH.match(line):
                self.comments.append(number)
                if len(self.first_comments) < _SNIFFED_LINES:
                    self.first_comments.append((number, line.lstrip("# ")))
                line = ""
            yield line

    def _rows(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        if self.delimiter is None:
            for number, line in enumerate(lines, 1):
                if cell := line.strip().strip('"').strip():
                    yield number, [cell]
            return
        if self._glues:
            lines = (_LOOSE_UNIT.sub("", line) for line in lines)
        reader = csv.reader((line + "\n" for line in lines), delimiter=self.delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"line {reader.line_num} cannot be read ({error}); check its quotes.") from None


def _has_unit_column(line: str) -> bool:
    return any(map(is_unit_column, line.split()[1:20])) and not re.search(r"\d", line)


def _delimiter(filled: list[str], column: str | int | None) -> str | None:
    bare = [re.sub(r'"[^"]*"', "x", line) for line in filled]
    for delimiter in "\t;|,":
        if bare and 2 * sum(delimiter in line for line in bare) >= len(bare):
            return None if delimiter == "," and _commas_are_decimal(filled, column) else delimiter
    numbered = [line for line in bare if re.search(r"\d", line)]
    spaced = sum(len(line.split()) > 1 and not is_time(line) for line in numbered)
    return " " if 2 * spaced > len(bare) or _blanks_part_columns(bare, column) else None


def _blanks_part_columns(lines: list[str], column: str | int | None) -> bool:
    """Whether lines such as "1 250" are two columns, and not thousands."""
    first = next((index for index, line in enumerate(lines) if line[:1].isdecimal()), len(lines))
    rows, heading = [line.split() for line in lines[first:]], lines[first - 1].split() if first else []
    if not rows or min(map(len, rows)) < 2:
        return False
    if len(heading) == len(rows[0]) and (column in heading or is_unit_column(heading[-1])):
        return True
    if not all(row[0].isdecimal() and row[1][0].isdecimal() and len(row[0]) < 20 for row in rows):
        return False
    serial = len(rows) > 2 and all(int(b[0]) - int(a[0]) == 1 for a, b in itertools.pairwise(rows))
    return serial or column == 2 or (len(heading) > 1 and topic(heading[0]) == "identifier")


def _commas_are_decimal(lines: list[str], column: str | int | None) -> bool:
    """Whether lines such as "1,5" are one column. A heading settles it; so may the digits."""
    marks = [marks_of(number_part(line)) for line in lines]
    first = next((index for index, found in enumerate(marks) if found), None)
    if first is None or lines[first] == ",0":  # The heading that pandas gives a Series and its index.
        return False
    data = lines[first:]
    if sum("," in found for found in marks[first:]) < 0.9 * len(data):
        return False
    if first:
        return "," not in re.sub(r'"[^"]*"', "x", lines[first - 1])
    if any(re.search(r",0\d", line) or "," not in line for line in data):
        return True
    if len(data) >= _FEWEST_NUMBERED and all(line.startswith(f"{n},") for n, line in enumerate(data)):
        return False  # The index of a Series.
    if column is None:
        raise InputError(
            f"{shown(data[0])} may be one number with a decimal comma or two columns; "
            "add a line of headings above the numbers."
        )
    return False
