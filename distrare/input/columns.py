"""Which column of a table holds the measured times. Where that is in doubt, the user is asked."""

import itertools
import re
from typing import NamedTuple

from distrare.errors import InputError
from distrare.input import headings
from distrare.input.cells import is_clock, is_time, number_part
from distrare.input.numerals import marks_of, read_with
from distrare.input.quantities import clock_seconds
from distrare.model.words import listed, shown

_FEWEST_IN_ORDER = 8
"""So many times fall in order by chance once in 20,000 files."""
_HTTP_CODES = frozenset({200, 201, 202, 204, 206, 301, 302, 304, 400, 401, 403, 404, 429, 500, 502, 503, 504})


class Column(NamedTuple):
    """One that holds numbers, as far as the top of the file shows."""

    position: int
    heading: str
    cells: list[str]
    beside_units: bool
    """Whether a column of units goes with it."""

    @property
    def name(self) -> str | int:
        return self.heading or self.position + 1

    @property
    def has_unit(self) -> bool:
        in_cells = any(is_time(cell) and not marks_of(cell) for cell in self.cells)
        return in_cells or self.beside_units or headings.unit_of_heading(self.heading)[0] is not None

    @property
    def is_whole(self) -> bool:
        return 2 * sum(bool(re.fullmatch(r"[+-]?\d+", cell)) for cell in self.cells) > len(
            self.cells
        ) and not any(re.fullmatch(r"\d*[.,]\d+", cell) for cell in self.cells)

    @property
    def numbers(self) -> list[float]:
        found = (_number(number_part(cell)) for cell in self.cells)
        return [number for number in found if number is not None]


def _number(text: str) -> float | None:
    if marks := marks_of(text):
        return float(min(max(read_with(text, "." if "." in marks else ","), -(10**308)), 10**308))
    return clock_seconds(text, "h") if is_clock(text) else None


def _in_order(numbers: list[float]) -> bool:
    """Nearly so will do: a log is written as requests end, and may be stamped as they begin."""
    steps = [after - before for before, after in itertools.pairwise(numbers) if after != before]
    return bool(steps) and max(sum(s > 0 for s in steps), sum(s < 0 for s in steps)) >= 0.9 * len(steps)


def _are_timestamps(column: Column, topic: str | None) -> bool:
    numbers = column.numbers
    if topic == "date" or not numbers:
        return topic == "date"
    low, high, ordered = min(numbers), max(numbers), _in_order(numbers)
    since_1970 = high < 1.1 * low and any(1e9 <= low / 1000**power < 4e9 for power in range(4))
    of_day = all(map(is_clock, column.cells)) and high < 86400
    if topic == "moment":
        return since_1970 or of_day or (ordered and len(set(numbers)) >= _FEWEST_IN_ORDER)
    return (since_1970 and (ordered or topic == "time")) or (of_day and ordered and low >= 3600)


def _holds(column: Column, alone: bool) -> str | None:
    """What it holds, if that is surely not lengths of time. A file of one column has the benefit of doubt."""
    if headings.says_duration(column.heading):
        return None
    topic, numbers = headings.topic(column.heading), column.numbers
    if _are_timestamps(column, topic):
        return "timestamps"
    if column.has_unit or not column.is_whole:
        return None
    serial = (
        len(numbers) > 2
        and all(abs(b - a) == 1 for a, b in itertools.pairwise(numbers))
        and _in_order(numbers)
    )
    http = len(numbers) > 2 and set(numbers) <= _HTTP_CODES and 2 * numbers.count(200) >= len(numbers)
    if (
        (topic == "identifier" and serial)
        if alone
        else (topic == "identifier" or (serial and topic != "time"))
    ):
        return "identifiers"
    if (topic == "code" and http) if alone else (topic == "code" or (http and topic != "time")):
        return "status codes"
    return None


def chosen(columns: list[Column], alone: bool) -> Column:
    """The column of times among those with numbers. `alone` says that the file has no other at all."""
    held = {column.position: _holds(column, alone) for column in columns}
    left = [column for column in columns if not held[column.position]]
    if not left:
        found = listed(f"column {shown(column.name)} holds {held[column.position]}" for column in columns)
        raise InputError(
            f"no column seems to hold lengths of time: {found}; add one, or set column to {_names(columns)}."
        )
    if len(columns) == 1:
        return left[0]
    for column in left:
        if headings.topic(column.heading) == "tally":
            raise InputError(
                f"the column {shown(column.heading)} suggests a summary, such as a histogram, and not "
                f"one time a row; if each row is one time, set column to {_names(left)}."
            )
    sure = [each for each in left if _rank(each) == "sure"]
    open_ = [each for each in left if _rank(each) == "open"]
    if len(sure) > 1:
        sure = [each for each in sure if not _is_axis(each)]
    if len(sure) == 1 and all(_yields_to(each, sure[0]) for each in open_):
        return sure[0]
    if (
        not sure
        and len(open_) == 1
        and all(_rank(each) != "unlikely" or headings.says_time(open_[0].heading) for each in left)
    ):
        return open_[0]
    names = _names(left if len(left) > 1 else columns)
    raise InputError(f"it is not clear which column holds the times; set column to {names}.")


def _rank(column: Column) -> str:
    topic = headings.topic(column.heading)
    if topic in ("moment", "limit") or (topic == "size" and not column.has_unit):
        return "unlikely"
    return "sure" if column.has_unit or headings.says_duration(column.heading) else "open"


def _is_axis(column: Column) -> bool:
    """Whether it is the time since the start of a recording."""
    numbers = column.numbers
    return (
        headings.topic(column.heading) == "time"
        and len(set(numbers)) >= _FEWEST_IN_ORDER
        and _in_order(numbers)
    )


def _yields_to(column: Column, sure: Column) -> bool:
    return _is_axis(column) or (sure.has_unit and column.is_whole and not headings.says_time(column.heading))


def _names(columns: list[Column]) -> str:
    return listed((shown(column.name) for column in columns), "or")
