"""What a column of numbers holds, where that is something other than lengths of time."""

import itertools
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distrare.arrays import Floats
from distrare.input import headings
from distrare.input.cells import is_clock, is_time, number_part
from distrare.input.numerals import marks_of, read_with
from distrare.input.quantities import clock_seconds

FEWEST_IN_ORDER = 8
"""So many times fall in order by chance once in 20,000 files."""
_HTTP_CODES = frozenset(
    {101, 200, 201, 202, 204, 206, 301, 302, 303, 304, 307, 308, 400, 401, 403, 404, 405, 408, 409, 410}
    | {413, 422, 429, 499, 500, 501, 502, 503, 504}
)
_DATE_IN_DIGITS = re.compile(r"20\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{4}|\d{6})?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
HOUR, _DAY = 3600, 86400
FLAGS = "flags of 0 and 1"


@dataclass(frozen=True)
class Column:
    """A column as far as the top of the file shows it."""

    position: int
    heading: str
    cells: list[str]
    """Those that are not empty."""
    beside_units: bool = False
    """Whether a column or a row of units goes with it."""
    is_index: bool = False
    """Whether it is the first, and lacks the heading that the next has, as the row labels of pandas do."""

    @property
    def name(self) -> str | int:
        return self.heading or self.position + 1

    @cached_property
    def has_unit(self) -> bool:
        in_cells = any(not marks_of(cell) and is_time(cell) for cell in self.cells)
        return in_cells or self.beside_units or headings.unit_of_heading(self.heading)[0] is not None

    @property
    def is_whole(self) -> bool:
        return 2 * sum(bool(re.fullmatch(r"[+-]?\d+", cell)) for cell in self.cells) > len(
            self.cells
        ) and not any(re.fullmatch(r"\d*[.,]\d+", cell) for cell in self.cells)

    @property
    def is_clock(self) -> bool:
        return all(map(is_clock, self.cells))

    @cached_property
    def numbers(self) -> list[float]:
        found = (number_in(number_part(cell)) for cell in self.cells)
        return [number for number in found if number is not None]

    @property
    def is_numeric(self) -> bool:
        return 2 * len(self.numbers) > len(self.cells)


def number_in(text: str) -> float | None:
    """Roughly, since one cell cannot settle the decimal mark or the fields of a clock."""
    if marks := marks_of(text):
        return float(min(max(read_with(text, "." if "." in marks else ","), -(10**308)), 10**308))
    return clock_seconds(text, "h") if is_clock(text) else None


def in_order(numbers: list[float]) -> bool:
    """Nearly so will do: a log is written as requests end, and may be stamped as they begin."""
    steps = [after - before for before, after in itertools.pairwise(numbers) if after != before]
    return bool(steps) and max(sum(s > 0 for s in steps), sum(s < 0 for s in steps)) >= 0.9 * len(steps)


def is_spreadsheet_date(number: float) -> bool:
    """Whether it could be one of our time, in days since 1900."""
    return 40_000 < number < 55_000


def runs_evenly(numbers: list[float] | Floats, within: float) -> bool:
    """Whether they keep to the straight line from the first to the last, within a share of its rise."""
    line = np.linspace(numbers[0], numbers[-1], len(numbers))
    return bool(np.abs(line - numbers).max() < within * (numbers[-1] - numbers[0]))


def holds(column: Column) -> str | None:
    """What its heading or its numbers show it to hold, if that is not lengths of time."""
    topic = headings.topic(column.heading)
    if found := shown_by_numbers(column):
        return found
    if topic == "date" or (topic == "moment" and column.is_clock and max(column.numbers, default=0) < _DAY):
        return "timestamps"
    if column.has_unit or not column.is_whole:
        return None
    return {"identifier": "identifiers", "code": "status codes"}.get(topic or "")


def shown_by_numbers(column: Column) -> str | None:
    """The same by the numbers themselves. The more that the heading speaks of time, the more it takes."""
    numbers = column.numbers
    if not numbers:
        return "timestamps" if column.cells and all(map(_DATE.match, column.cells)) else None
    if _are_timestamps(column):
        return "timestamps"
    if column.has_unit:
        return None
    topic, distinct = headings.topic(column.heading), set(numbers)
    timed = topic == "time" or headings.says_duration(column.heading)
    if distinct == {0, 1} and not timed and len(numbers) >= FEWEST_IN_ORDER:
        return FLAGS
    if not column.is_whole or len(numbers) < 3:
        return None
    if _are_status_codes(numbers, timed):
        return "status codes"
    serial = all(abs(b - a) == 1 for a, b in itertools.pairwise(numbers)) and in_order(numbers)
    labels = column.is_index and len(distinct) == len(numbers)
    return "identifiers" if (serial or labels) and not timed else None


def _are_status_codes(numbers: list[float], timed: bool) -> bool:
    if not set(numbers) <= _HTTP_CODES:
        return False
    # Round times, such as 200 and 500, are codes by chance. One such as 404 among them is not.
    telling = len(numbers) >= FEWEST_IN_ORDER and any(number % 100 for number in numbers)
    usual = 2 * numbers.count(200) >= len(numbers)
    return (telling and max(numbers) - min(numbers) >= 100) or (usual and not timed)


def _are_timestamps(column: Column) -> bool:
    if headings.names_duration(column.heading):
        return False
    numbers, topic = column.numbers, headings.topic(column.heading)
    low, high, ordered = min(numbers), max(numbers), in_order(numbers)
    many, close = len(set(numbers)) >= FEWEST_IN_ORDER, high < 1.1 * low
    since_1970 = close and any(1e9 <= low / 1000**power < 4e9 for power in range(4))
    of_day = column.is_clock and high < _DAY
    if topic in ("moment", "date"):
        return since_1970 or (of_day and (ordered or low >= HOUR)) or (ordered and many)
    if headings.says_duration(column.heading):  # As "order_time" does, which may as well be a moment.
        return ordered and many and (since_1970 or (of_day and low >= HOUR))
    if of_day:
        rising = ordered and many and numbers[0] < numbers[1 + len(numbers) // 2]
        by_day = len(numbers) > 2 and low >= 5 * HOUR and topic == "time"
        return rising or by_day or (ordered and low >= HOUR)
    if since_1970:
        recent = high < 1.02 * low and any(1.2e9 <= low / 1000**power < 2.2e9 for power in range(4))
        return ordered or topic == "time" or (recent and not column.has_unit)
    in_spreadsheet = close and ordered and many and is_spreadsheet_date(low)
    return not column.has_unit and (in_spreadsheet or all(map(_DATE_IN_DIGITS.fullmatch, column.cells)))
