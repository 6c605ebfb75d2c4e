"""Where the times stand in a file: their column, its heading, and the rows above them."""

import re
from collections import Counter
from dataclasses import dataclass

from distrare.errors import InputError
from distrare.input import headings
from distrare.input.cells import is_spoiled, is_time
from distrare.input.columns import chosen
from distrare.input.contents import FEWEST_IN_ORDER, Column
from distrare.input.quantities import unit_named
from distrare.input.selection import index_of
from distrare.input.sheet import Row, Sheet
from distrare.input.text import match
from distrare.model.words import shown

_MOST_TITLE_ROWS = 50
_JUDGED_ROWS = 200
_MOST_IN_ONE_ROW = 3
_AMOUNT = re.compile(r"[\d.,]+\s*[^\W\d_]+")


@dataclass(frozen=True)
class FileLayout:
    index: int
    first: int
    """The index in the sheet's `top` of the first row of data."""
    heading: Row | None
    units_row: Row | None
    unit_index: int | None
    """The column that holds each time's unit."""
    table: list[Column]
    """The column of times, and every other that is not empty."""

    @property
    def times(self) -> Column:
        return next(each for each in self.table if each.position == self.index)

    @property
    def others(self) -> list[Column]:
        return [each for each in self.table if each.position not in (self.index, self.unit_index)]

    @property
    def label(self) -> str:
        return self.times.heading


def layout_of(sheet: Sheet, column: str | int | None) -> FileLayout:
    rows = sheet.top
    if not rows:
        raise InputError("the file is empty; give one measured time on each line.")
    if isinstance(column, int) and column < 1:
        raise InputError(f"there is no column {shown(column)}; columns count from 1.")
    index = column - 1 if isinstance(column, int) else None
    heading: Row | None
    if sheet.heading is not None:
        heading, first = rows[sheet.heading], sheet.heading + 1
        index = None if column is None else index_of(column, heading)
        if first == len(rows):
            raise InputError("there are no times under the heading; add some, or name another column.")
        numeric = _numeric(rows[first:], None) if index is None else [index]
    elif isinstance(column, str) and (found := _headed(rows[:_MOST_TITLE_ROWS], column)):
        index, above = found
        heading, first = rows[above], above + 1
    else:
        numeric = _numeric(rows, index)
        heading, first = _heading(sheet, numeric)
    units_row = None
    while (
        heading
        and heading.line
        and first < len(rows)
        and (_is_rule(rows[first]) or _holds_units(rows[first]))
    ):
        units_row, first = units_row if _is_rule(rows[first]) else rows[first], first + 1
    data = rows[first:][:_JUDGED_ROWS]
    if index is None and isinstance(column, str):
        index = index_of(column, heading)
    if not heading and len(data) == 1 and sum(map(is_time, data[0].cells)) > _MOST_IN_ONE_ROW:
        raise InputError(f"the numbers all stand on line {data[0].line}; give one time on each line.")
    table = _table(heading, units_row, data, index)
    if index is None:
        index = _choice(numeric, table, units_row)
    return FileLayout(index, first, heading, units_row, _unit_index(index, heading, data), table)


def _headed(top: list[Row], column: str) -> tuple[int, int] | None:
    """By the last row above the times that has the heading, since a title may have it too."""
    found = None
    for number, row in enumerate(top):
        if found and (is_time(row.cell(found[0])) or is_spoiled(row.cell(found[0]))):
            break
        if heading := match(column, set(row.cells)):
            if row.cells.count(heading) > 1:
                raise InputError(f"two columns are headed {shown(heading)}; give the column's number.")
            found = row.cells.index(heading), number
    return found


def _numeric(rows: list[Row], given: int | None) -> list[int]:
    """The columns that hold numbers, judged well below any titles."""
    body = rows[len(rows) // 2 :][:_JUDGED_ROWS]
    filled = Counter(index for row in body for index, cell in enumerate(row.cells) if cell)
    timed = Counter(index for row in body for index, cell in enumerate(row.cells) if is_time(cell))
    if given is not None and not any(is_time(row.cell(given)) for row in rows):
        raise InputError(f"column {shown(given + 1)} holds no numbers near the top; columns count from 1.")
    timed = timed or Counter(index for row in rows for index, cell in enumerate(row.cells) if is_time(cell))
    if not timed:
        last = rows[-1]
        raise InputError(
            f"line {last.line} holds {shown(last.cells[0])}, and no times follow; give numbers, such as 0.25 "
            "or 250 ms."
        )
    mostly = [index for index in timed if 2 * timed[index] >= filled[index]]
    return sorted({*(mostly or timed), *([] if given is None else [given])})


def _heading(sheet: Sheet, numeric: list[int]) -> tuple[Row | None, int]:
    """The row of headings, if there is one, and the index of the row after it."""
    rows = sheet.top

    def cells(row: Row) -> list[str]:
        return [row.cell(index) for index in numeric]

    first = next(number for number, row in enumerate(rows) if any(map(is_time, cells(row))))
    only_titles = not any(any(row.cells[1:]) for row in rows[:first])
    if only_titles and _numbers_columns(rows[first], rows[first + 1 :]):
        return rows[first], first + 1
    first = _below_summary(rows, first, numeric)
    while first and not _holds_units(rows[first - 1]) and _stands_in(cells(rows[first - 1])):
        first -= 1
    above = [
        n
        for n in range(first)
        if not (_is_rule(rows[n]) or (n and _holds_units(rows[n]) and _covers(rows[n - 1], rows[n])))
    ]
    if not above:
        return _commented(sheet, rows[first]), first
    last = rows[above[-1]]
    if not any(map(headings.says_time, cells(last))):
        # Words below a plain heading are rows whose time is missing, whatever they say.
        for number in reversed(above[:-1]):
            if _outranks(rows[number], last, numeric):
                return rows[number], number + 1
    if sheet.delimiter == " " and len(last.cells) != len(rows[first].cells):
        return None, first  # Some heading or cell holds a blank, so that they cannot be lined up.
    return last, above[-1] + 1


def _numbers_columns(row: Row, below: list[Row]) -> bool:
    """Whether it is the heading that pandas writes for columns without names: ",0", "id,0" or "0,1,2"."""
    start = row.cells.index("0") if "0" in row.cells else None
    if start is None or not below or any(map(is_time, row.cells[:start])):
        return False
    names = [cell for cell in row.cells[start:] if cell]
    if names != [str(number) for number in range(len(names))]:
        return False
    if start and not row.cells[0]:
        return all(each.cells[0] for each in below)
    if len(below) < FEWEST_IN_ORDER or (start and any(each.cells[0] == row.cells[0] for each in below)):
        return False
    # A lone 0 may be a time, as the first gap between arrivals often is.
    decimals = len(names) > 1 and all("." in each.cell(start) for each in below)
    worded = start > 0 and all(is_time(each.cells[0]) for each in below)
    return decimals or worded or (len(names) > 2 and below[0].cell(start) != "1")


def _covers(upper: Row, lower: Row) -> bool:
    return all(upper.cell(index) for index, cell in enumerate(lower.cells) if cell)


def _stands_in(cells: list[str]) -> bool:
    return any(cells) and all(is_spoiled(cell) for cell in cells if cell)


def _outranks(row: Row, later: Row, numeric: list[int]) -> bool:
    cells = [row.cell(index) for index in numeric]
    if len(row.cells) > 1:
        full = len(row.cells) >= len(later.cells) and sum(map(bool, row.cells)) >= max(len(row.cells) - 1, 2)
        return full and (any(map(headings.says_time, cells)) or not any(map(later.cell, numeric)))
    words = headings.words_of(cells[0])
    return headings.says_time(cells[0]) and (
        " " not in cells[0] or (len(words) <= 3 and bool(unit_named(words[-1])))
    )


def _below_summary(rows: list[Row], first: int, numeric: list[int]) -> int:
    """Passes lines such as "Samples,500" that stand above the headings, and are unlike the rows of data."""

    def shape(row: Row) -> list[bool]:
        return [cell[:1].isdecimal() for cell in row.cells]

    def heads(row: Row) -> bool:
        cells = [row.cell(index) for index in numeric]
        return all(cells) and not any(map(is_time, cells)) and any(map(headings.says_time, cells))

    if not any(map(heads, rows[:first])):
        for number in range(first, min(len(rows) - 1, _MOST_TITLE_ROWS)):
            if heads(rows[number]) and any(is_time(rows[number + 1].cell(index)) for index in numeric):
                return number + 1
            if shape(rows[number]) == shape(rows[-1]):
                break
    return first


def _commented(sheet: Sheet, first: Row) -> Row | None:
    """Headings in a comment, as NumPy and gnuplot write them."""
    for line, text in [each for each in sheet.first_comments if each[0] < first.line][-1:]:
        cells = sheet.cells_of(text)
        if len(cells) == len(first.cells) and not any(map(is_time, cells)):
            return Row(line, cells)
    return None


def _is_rule(row: Row) -> bool:
    return bool(re.fullmatch(r"[-=+: ]{3,}", "".join(row.cells))) and not any(
        cell == "-" for cell in row.cells
    )


def _holds_units(row: Row) -> bool:
    bare = [cell.strip("([]) ") for cell in row.cells]
    bracketed = any(cell in ("[-]", "(-)") for cell in row.cells)
    return (
        (bracketed or any(map(unit_named, bare)))
        and not re.search(r"\d", "".join(bare))
        and not any(map(headings.says_duration, bare))
    )


def _table(heading: Row | None, units_row: Row | None, data: list[Row], given: int | None) -> list[Column]:
    table = []
    unnamed_first = bool(heading and not heading.cell(0) and heading.cell(1))
    for index in sorted({*range(max((len(row.cells) for row in data), default=0)), given or 0}):
        cells = [cell for row in data if (cell := row.cell(index))]
        if cells or index == given:
            name = heading.cell(index) if heading else ""
            beside = any(unit_named(row.cell(index + 1)) for row in data)
            united = (beside and _unit_index(index, heading, data) == index + 1) or _names_unit(
                units_row, index
            )
            # A number as a heading would be taken for the column's own number.
            table.append(
                Column(index, "" if name.isdecimal() else name, cells, united, unnamed_first and not index)
            )
    return table


def _choice(numeric: list[int], table: list[Column], units_row: Row | None) -> int:
    columns = []
    for column in table:
        label = f"{column.heading} {units_row.cell(column.position) if units_row else ''}".strip()
        # Times that cannot be read must be refused, and not give way to some other column.
        unread = headings.says_time(label) and not headings.is_unit_column(label)
        if column.position in numeric or (unread and _mostly_amounts(column.cells)):
            columns.append(column)
    if not columns:
        raise InputError("there are no times under the heading; add some, or name another column.")
    return chosen(columns, table).position


def _names_unit(units_row: Row | None, index: int) -> bool:
    return bool(units_row and unit_named(units_row.cell(index).strip("([]) ")))


def _mostly_amounts(cells: list[str]) -> bool:
    return 2 * sum(bool(is_time(c) or is_spoiled(c) or _AMOUNT.fullmatch(c)) for c in cells) > len(cells)


def _unit_index(index: int, heading: Row | None, data: list[Row]) -> int | None:
    """A column headed as units, the nearest first, or else the next one if it is full of them."""
    headed = [
        each for each, cell in enumerate(heading.cells if heading else ()) if headings.is_unit_column(cell)
    ]
    following = [cell for row in data if (cell := row.cell(index + 1))]
    units = [cell for cell in following if unit_named(cell)]
    unheaded = not (heading and heading.cell(index + 1))
    if 2 * len(units) > len(following) and (unheaded or any(len(cell) > 1 for cell in units)):
        return index + 1
    if unheaded and heading and following and all(map(str.isalpha, following)):
        return index + 1
    return min(
        (each for each in headed if each != index), key=lambda each: abs(each - index - 0.5), default=None
    )
