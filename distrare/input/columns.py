"""Which column of a table holds the measured times. Where that is in doubt, the user is asked."""

import re
from collections.abc import Iterable

from distrare.errors import InputError
from distrare.input import headings
from distrare.input.contents import FEWEST_IN_ORDER, Column, holds, in_order
from distrare.input.quantities import UNIT_WORDS
from distrare.model.words import listed, shown

_WIDEST_PLAIN = 4
"""More columns than this without headings make a log, in which a whole number may count anything."""
_HIDDEN_TIME = re.compile(
    rf"^\{{|^[\w.-]+=\W?\d|\d/\d+/\d+/\d+/\d|(?<![\w.])[\d.]+ ?(?:{'|'.join(UNIT_WORDS)})(?![\w-])"
)
"""Text in which the real time may stand: JSON, rt=0.04, timers such as 0/0/1/44/45, or "took 12 ms"."""


def chosen(columns: list[Column], table: list[Column]) -> Column:
    """The column of times among `columns`, which are those of the table that hold numbers."""
    if len(table) == 1:
        return columns[0]
    held = {column.position: holds(column) for column in columns}
    left = [column for column in columns if not held[column.position]]
    if not left:
        found = listed(f"column {shown(column.name)} holds {held[column.position]}" for column in columns)
        raise InputError(f"no column seems to hold lengths of time: {found}; {_own_column(table)}.")
    column = left[0] if len(columns) == 1 else _likeliest(left, columns, table)
    if not _could_be_times(column, table):
        raise InputError(
            f"nothing says that column {_with_first_cell(column)} holds lengths of time; if it does, set "
            f"column to {shown(column.name)}, and if not, {_own_column(table)}."
        )
    return column


def is_guess(column: Column, table: list[Column]) -> bool:
    """Whether it was chosen only because the others are not times."""
    others = [each for each in table if each.position != column.position and not each.is_index]
    named = _rank(column) == "sure" or (_rank(column) == "open" and headings.hints_at_time(column.heading))
    return bool(others) and not named


def other_choices(column: Column, table: list[Column]) -> str:
    """The fix for a column that does not hold the times, as a clause."""
    others = [
        each for each in table if each.position != column.position and each.is_numeric and not holds(each)
    ]
    likely = [each for each in others if headings.says_time(each.heading) or each.has_unit] or others
    if not likely:
        return _own_column(table)
    return f"set column to the one with the times, which may be {_names(likely)}{_or_cut_out(table)}"


def _hidden_time(table: list[Column]) -> str | None:
    texts = (cell for each in table if not each.is_numeric for cell in each.cells[:FEWEST_IN_ORDER])
    return next((cell for cell in texts if _HIDDEN_TIME.search(cell[:200])), None)


def _own_column(table: list[Column]) -> str:
    source = f"cut the times out of text such as {shown(cell)}, and " if (cell := _hidden_time(table)) else ""
    them = "them" if source else "the times"
    return f'{source}put {them} in a column of their own, under a heading such as "latency_ms"'


def _or_cut_out(table: list[Column]) -> str:
    return f", or else {_own_column(table)}" if _hidden_time(table) else ""


def _likeliest(left: list[Column], columns: list[Column], table: list[Column]) -> Column:
    for column in left:
        if headings.topic(column.heading) == "tally":
            rest = [each for each in left if each is not column] or left
            raise InputError(
                f"the column {shown(column.heading)} suggests a summary, such as a histogram, and not "
                f"one time a row; if each row is one time, set column to {_names(rest)}."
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
    raise InputError(
        f"it is not clear which column holds the times; set column to {names}{_or_cut_out(table)}."
    )


def _could_be_times(column: Column, table: list[Column]) -> bool:
    """Without a word or a unit of time, only in a plain table that has no other place for them."""
    if column.has_unit and (column.heading or not column.is_clock):
        return True
    if headings.says_time(column.heading):
        return True
    if _rank(column) == "unlikely":
        return False
    others = [each for each in table if each.position != column.position]
    if headings.hints_at_time(column.heading) or all(map(_numbers_rows, others)):
        return True
    if column.heading or _hidden_time(others):
        return False
    return not (is_log(table) and (column.is_whole or column.is_clock))


def _numbers_rows(column: Column) -> bool:
    """Whether it only tells the rows apart, by a number or a date."""
    return column.is_index or holds(column) in ("identifiers", "timestamps")


def is_log(table: list[Column]) -> bool:
    return len(table) > _WIDEST_PLAIN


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
        and len(set(numbers)) >= FEWEST_IN_ORDER
        and in_order(numbers)
    )


def _yields_to(column: Column, sure: Column) -> bool:
    return _is_axis(column) or (sure.has_unit and column.is_whole and not headings.says_time(column.heading))


def _names(columns: Iterable[Column]) -> str:
    """A column without a heading is hard to count to, so its first cell is shown."""
    return listed(
        (shown(column.name) if column.heading else _with_first_cell(column) for column in columns), "or"
    )


def _with_first_cell(column: Column) -> str:
    return f"{shown(column.name)} (which begins with {shown(column.cells[0])})"
