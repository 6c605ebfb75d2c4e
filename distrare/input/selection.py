"""Choosing the columns and the rows of a sheet by its headings."""

import itertools
from collections.abc import Iterator, Mapping

from distrare.errors import InputError
from distrare.input.mistakes import for_each
from distrare.input.sheet import Row, Sheet
from distrare.input.text import match, suggestion
from distrare.model.words import shown

_MOST_TITLE_ROWS = 50
_MOST_SEEN = 1000


def is_equal(cell: str, wanted: str) -> bool:
    """A spreadsheet may have made TRUE of true, and pandas 200.0 of 200."""
    if cell == wanted or (cell := cell.strip()) == wanted:
        return True
    return cell.lower() == wanted if wanted in ("true", "false") else cell == f"{wanted}.0"


def index_of(name: str | int, heading: Row | None) -> int:
    """Of the column with that heading, or that number from 1. An inner key of JSON may stand for its path."""
    cells = heading.cells if heading else []
    if isinstance(name, int) or (name.isdecimal() and len(name) < 9 and name not in cells):
        if int(name) < 1:
            raise InputError(f"there is no column {shown(name)}; columns count from 1.")
        return int(name) - 1
    inner = [cell for cell in cells if cell.endswith(f".{name}")]
    if (found := match(name, set(cells)) or (inner[0] if len(inner) == 1 else None)) is None:
        fix = (
            suggestion(name, list(filter(None, cells)))
            if cells
            else "the file has no headings, so give its number."
        )
        raise InputError(f"no column is headed {shown(name)}; {fix}")
    return cells.index(found)


def heading_with(sheet: Sheet, names: list[str]) -> int | None:
    """Where in `top` the headings are: the known row, that with most of the names, or the fullest."""
    if sheet.heading is not None or not sheet.top:
        return sheet.heading
    top = sheet.top[:_MOST_TITLE_ROWS]
    worded = list(
        itertools.takewhile(lambda row: not any(cell[:1].isdecimal() for cell in row.cells[1:]), top)
    )

    def score(number: int) -> tuple[int, int]:
        cells = set(top[number].cells)
        return sum(match(name, cells) is not None for name in names), len(cells) * (number < len(worded))

    best = max(range(len(top)), key=score)
    return best if score(best)[0] or (worded and not top[best].cells[0][:1].isdecimal()) else None


def keep_rows(sheet: Sheet, where: Mapping[str, str]) -> None:
    """Leaves the sheet with the rows that have all those values."""
    above = heading_with(sheet, list(where))
    heading, first = (None, 0) if above is None else (sheet.top[above], above + 1)
    tests = list(zip(for_each(lambda key: index_of(key, heading), where), where.values(), strict=True))
    seen: list[dict[str, None]] = [{} for _ in tests]

    def matching(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        for row in rows:
            for (index, wanted), values in zip(tests, seen, strict=True):
                cell = row[1][index] if index < len(row[1]) else ""
                if len(values) < _MOST_SEEN:
                    values[cell] = None
                if not is_equal(cell, wanted):
                    sheet.left_out.append(row[0])
                    break
            else:
                yield row

    sheet.fill(sheet.top[:first], matching(itertools.chain(sheet.top[first:], sheet.rest)))
    if len(sheet.top) == first:
        key, wanted, values = [
            each
            for each in zip(where, where.values(), seen, strict=True)
            if each[2] or each[0] == next(iter(where))
        ][-1]
        fix = suggestion(wanted, list(values)) if values else "the file has no rows."
        raise InputError(f"no row is left with {shown(key)} = {shown(wanted)}; {fix}")
