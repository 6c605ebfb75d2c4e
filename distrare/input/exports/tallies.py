"""Tables in which a row stands for many times: bounds and counts, or times and their weights."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.input import headings
from distrare.input.cells import is_time, read_column
from distrare.input.contents import Column, holds
from distrare.input.exports.buckets import Bucket, differenced, histogram_of
from distrare.input.measured import Measured, in_one_unit
from distrare.input.mistakes import for_each
from distrare.input.sheet import Row, Sheet
from distrare.input.summaries import are_round
from distrare.input.text import match, squashed
from distrare.model.distributions.origin import Source
from distrare.model.limits import MOST_WEIGHTED
from distrare.model.units import Unit
from distrare.model.words import shown

_MOST_TITLE_ROWS = _JUDGED_ROWS = _WIDEST = 50
_LOWER = frozenset({"lower", "low", "lo", "from", "min", "left", "start", "ge", "gt"})
_UPPER = frozenset({"upper", "high", "hi", "to", "max", "right", "end", "le", "lt"})
_WEIGHED = 'each weight was taken for how likely its time is; if so set dist = "weighted", and if not, column'
_CUMULATIVE = frozenset({"cumulative", "cum"})
_ENDLESS = re.compile(r"\+?(?:inf(?:inity)?|\u221e)|more|", re.IGNORECASE)
_AMOUNT = r"([\d.]+(?:,\d+)?) ?([a-z\u00b5\u03bc]*)"
_RANGES = (
    re.compile(
        rf"[\[(] ?{_AMOUNT.replace('(?:,', '(?:#')} ?[,;] ?([\d.]+|\+?inf) ?([a-z]*)[\])]", re.IGNORECASE
    ),
    re.compile(
        rf"[\[(]?{_AMOUNT} ?(?:->?|\u2013|to|\.\.) ?([\d.]+(?:,\d+)?|\+?inf) ?([a-z\u00b5\u03bc]*)[\])]?",
        re.I,
    ),
)
_UNDER = re.compile(r"(?:<=?|\u2264|under|up to) ?(.+)", re.IGNORECASE)
_OVER = re.compile(r"(?:>=?|\u2265|over) ?(.+)|(\d.*?) ?\+ ?([a-z]*)", re.IGNORECASE)


class Tally(NamedTuple):
    heading: Row | None
    first: int
    """The index in the sheet's `top` of the first row of data."""
    counts: int
    times: tuple[int, ...]
    """One column, or those of the lower and the upper bounds."""
    sure: bool
    """Whether the table itself shows that the times are bounds."""

    def label(self, index: int) -> str:
        return self.heading.cell(index) if self.heading else ""


def _words(cell: str) -> set[str]:
    return set(headings.words_of(cell))


def _counts_under(cell: str) -> bool:
    return headings.names_counts(
        " ".join(word for word in headings.words_of(cell) if word not in _CUMULATIVE)
    )


def _range(cell: str) -> tuple[str | None, str] | None:
    """The two bounds of such as "10-20 ms", "(10, 20]", "<10" or "500+"."""
    cell = cell[:100]
    if found := next(filter(None, (form.fullmatch(cell) for form in _RANGES)), None):
        high = "" if _ENDLESS.fullmatch(found[3]) else f"{found[3]} {found[4] or found[2]}".strip()
        return f"{found[1]} {found[2] or found[4]}".strip(), high
    if found := _OVER.fullmatch(cell):
        return found[1] or f"{found[2]} {found[3]}".strip(), ""
    return (None, found[1]) if (found := _UNDER.fullmatch(cell)) else None


def tally_in(sheet: Sheet, column: str | int | None, dist: str) -> Tally | None:
    """None if it is no such table. For a `dist` that needs one, less evidence will do."""
    asked = dist in ("histogram", "weighted")
    for number, row in enumerate(sheet.top[:_MOST_TITLE_ROWS]):
        counts = [index for index, cell in enumerate(row.cells) if _counts_under(cell)]
        counts.sort(key=lambda index: not re.search("count|freq", row.cell(index), re.IGNORECASE))
        if counts and (found := _under(sheet, number, counts[0], column, asked)):
            return found
    if not asked:
        return None
    first = next(
        (n for n, row in enumerate(sheet.top) if len(row.cells) > 1 and is_time(row.cells[-1])), None
    )
    if first is None or (width := len(sheet.top[first].cells)) > 2 + (dist == "histogram"):
        raise InputError('no column holds counts; head one "count", beside the times or the bounds.')
    return Tally(
        sheet.top[first - 1] if first else None, first, width - 1, tuple(range(width - 1)), width == 3
    )


def _under(sheet: Sheet, number: int, counts: int, column: str | int | None, asked: bool) -> Tally | None:
    """With the headings in that row of `top`, and the counts in that column."""
    heading, data = sheet.top[number], sheet.top[number + 1 :]
    columns = [
        Column(index, heading.cell(index), [row.cell(index) for row in data])
        for index in range(min(len(heading.cells), _WIDEST))
        if index != counts and data
    ]
    numeric = [each for each in columns if _mostly(is_time, each) and holds(_top_of(each)) != "timestamps"]
    timed = [
        each for each in numeric if headings.says_time(each.heading) or headings.names_bins(each.heading)
    ]
    lower, upper = ([each for each in numeric if side & _words(each.heading)] for side in (_LOWER, _UPPER))
    named = [each for each in columns if column == each.position + 1 or match(str(column), [each.heading])]
    if lower and upper and lower[0] is not upper[0]:
        times, sure = [lower[0], upper[0]], True
    elif times := [each for each in columns if _mostly(_range, each)][:1]:
        sure = True
    elif len(times := named or timed or upper or lower or numeric * asked) == 1 and times[0] in numeric:
        label = times[0].heading
        sure = headings.names_bins(label) or bool(_words(label) & {"le", "upper", "lower", "bound"})
        sure |= any(cell and _ENDLESS.fullmatch(cell) for cell in times[0].cells)
    else:
        return None
    tally = Tally(heading, number + 1, counts, tuple(each.position for each in times), sure)
    if asked:
        return tally
    # A log may count something beside each time. A tally has no other times, and lists each of its own once.
    if any(each not in times for each in (*timed, *named)) or len(set(times[0].cells)) < len(data):
        return None
    counted = headings.names_frequencies(heading.cell(counts)) or squashed(heading.cell(counts)) == "weight"
    numbers = times[0].numbers
    if sure:
        return tally if counted or numbers in (sorted(numbers), sorted(numbers, reverse=True)) else None
    return tally if counted and column is None and len(numeric) == 1 else None


def _top_of(column: Column) -> Column:
    return replace(column, cells=list(filter(None, column.cells[:_JUDGED_ROWS])))


def _mostly(test: Callable[[str], object], column: Column) -> bool:
    cells = column.cells[:_JUDGED_ROWS]
    return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _numbers(
    cells: Sequence[str], rows: Sequence[Row], sheet: Sheet, unit: Unit | None
) -> tuple[Floats, Unit | None]:
    values, codes, _ = read_column(list(cells), [row.line for row in rows], sheet.delimiter, unit)
    values, units = in_one_unit(values, codes, unit)
    return values, units[0] if units else None


def _count(row: Row, index: int) -> str:
    if not re.fullmatch(
        r"[\d.,' _\u00a0\u202f]+(?:[eE][+-]?\d+)?", cell := row.cell(index).removesuffix("%")
    ):
        raise InputError(f"line {row.line} has {shown(cell)} in place of a count; mend or remove it.")
    return cell.strip()


def read_tally(sheet: Sheet, tally: Tally, file: str, unit: Unit | None, dist: str) -> Measured:
    later = (Row(line, [cell.strip() for cell in cells]) for line, cells in sheet.rest)
    rows = list(itertools.islice(itertools.chain(sheet.top[tally.first :], later), MOST_WEIGHTED + 1))
    if len(rows) > MOST_WEIGHTED:
        raise InputError(
            f"there are more rows of counts than the limit of {MOST_WEIGHTED:,}; round the times."
        )
    rows = [row for row in rows if not tally.heading or row.cells != tally.heading.cells]
    if not rows:
        raise InputError("there are no counts under the heading; add some.")
    counts = _numbers(for_each(lambda row: _count(row, tally.counts), rows), rows, sheet, None)[0]
    label = tally.label(tally.times[-1])
    said = [headings.unit_of_heading(tally.label(index)) for index in tally.times]
    own, doubt = max(said, key=lambda each: each[0] is not None)
    if unit and own and unit != own:
        raise InputError(f"the heading {shown(label)} says {own}, but unit says {unit}; correct one of them.")
    unit_from, ranged = (
        "unit key" if unit else "heading" if own else "cells",
        _range(rows[0].cell(tally.times[0])),
    )
    if dist == "histogram" or (dist != "weighted" and tally.sure) or ranged or len(tally.times) > 1:
        buckets, found, warnings = _buckets(sheet, tally, rows, counts, unit or own)
        return histogram_of(
            buckets,
            found,
            file=file,
            format="a table of buckets",
            column=label,
            unit_from=unit_from,
            doubt=doubt,
            warnings=warnings,
        )
    times, found = _numbers([row.cell(tally.times[0]) for row in rows], rows, sheet, unit or own)
    if dist != "weighted" and are_round(sorted(times.tolist())):
        raise InputError(
            f"the times under {shown(label)} are so round that they may be a histogram's bounds; if they "
            'are its upper bounds, set dist = "histogram", and if each is an exact time, dist = "weighted".'
        )
    whole = bool((counts == counts.round()).all()) and not re.search(
        "weight|%", tally.label(tally.counts).lower()
    )
    source = Source(
        file=file,
        column=label or tally.times[0] + 1,
        units=(found,) if found else (),
        unit_from=unit_from if found else None,
        used=len(rows),
        skipped=(),
        warnings=(_WEIGHED,)
        * (dist != "weighted" and not headings.names_frequencies(tally.label(tally.counts))),
        format="a table of times and weights",
        reading=f"each time is weighted by column {shown(tally.label(tally.counts) or tally.counts + 1)}",
    )
    keys = {"dist": "weighted", "weights": counts.tolist()} | (
        {"measurements": counts.sum()} if whole else {}
    )
    return Measured(times, found, doubt=None if found else doubt, source=source, keys=keys)


def _buckets(
    sheet: Sheet, tally: Tally, rows: list[Row], counts: Floats, unit: Unit | None
) -> tuple[list[Bucket], Unit | None, list[str]]:
    """In order, with their unit and warnings."""
    cells = [[row.cell(index) for index in tally.times] for row in rows]
    pairs = [(each[0], each[1]) if len(each) > 1 else _range(each[0]) or (None, each[0]) for each in cells]
    bounds = [
        (text, row)
        for pair, row in zip(pairs, rows, strict=True)
        for text in pair
        if text and not _ENDLESS.fullmatch(text)
    ]
    if not bounds:
        raise InputError("no bucket has a bound; give each its upper bound.")
    values, found = _numbers([text for text, _ in bounds], [row for _, row in bounds], sheet, unit)
    number = dict(zip((text for text, _ in bounds), values.tolist(), strict=True))
    buckets = [
        Bucket(row.line, number.get(low or ""), number.get(high, math.inf), count)
        for row, (low, high), count in zip(rows, pairs, counts.tolist(), strict=True)
    ]
    buckets.sort(key=lambda bucket: bucket.high)
    label, warnings = tally.label(tally.times[0]), []
    alone = all(low is None for low, _ in pairs) and not any(_range(each[0]) for each in cells)
    said, ends = _words(label), buckets[-1].high == math.inf
    if alone and not ends and (said & _LOWER or (buckets[0].high == 0 and not said & _UPPER)):
        highs = [*(bucket.high for bucket in buckets[1:]), math.inf]
        return (
            [each._replace(low=each.high, high=high) for each, high in zip(buckets, highs, strict=True)],
            found,
            [],
        )
    if alone and not ends and not said & _UPPER:
        warnings.append(
            'the times were taken for the buckets\' upper bounds; if so, head them "upper" to say it'
        )
    rising = bool((np.diff([bucket.times for bucket in buckets]) >= 0).all())
    if _CUMULATIVE & _words(tally.label(tally.counts)) or (alone and rising and (ends or "le" in said)):
        buckets = differenced(buckets)
    elif alone and rising and len(buckets) > 2:
        raise InputError(
            'the counts never fall, so each may include those before it; if so head them "cumulative count", '
            "and if not add a column of lower bounds."
        )
    return buckets, found, warnings
