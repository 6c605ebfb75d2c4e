"""Moments, as logs and tables write them. They are held as whole nanoseconds since 1970."""

import contextlib
import datetime
import functools
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from distrare.arrays import Ints
from distrare.errors import InputError
from distrare.input.mistakes import Mistakes
from distrare.model.words import shown

SECOND = 10**9
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORIGIN = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_SINCE_1970 = re.compile(r"([1-3]\d{9}(?:\d{3}){0,3})(?:[.,](\d+))?", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"\s?(?P<half>[ap]m)?\s?(?P<zone>z|utc|gmt|[+-]\d\d:?\d\d)?(?: utc)?"
)
_FORMS = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"(?:[a-z]{{3}}, )?(?P<day>\d\d?)[/ -](?P<month>[a-z]{{3,9}})[/ -]"
        rf"(?P<year>\d{{4}})(?:[:, ]+{_CLOCK})?",
        rf"(?P<year>\d{{4}})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)(?:[T, ]+{_CLOCK})?",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}|\d\d)(?:[, ]+{_CLOCK})?",
        rf"(?P<first>\d\d?)[/-](?P<next>\d\d?)[/-](?P<year>\d{{4}}|\d\d)(?:[, ]+{_CLOCK})?",
        rf"(?:[a-z]{{3}} )?(?P<month>[a-z]{{3}}) +(?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})",
        rf"(?P<month>[a-z]{{3,9}}) (?P<day>\d\d?),? (?P<year>\d{{4}})(?:[, @]+{_CLOCK})?",
        _CLOCK,
    )
]
_EITHER_WAY = re.compile(r"(\d\d?)[/-](\d\d?)[/-]\d\d")


class Moment(NamedTuple):
    time: int
    zone: int | None
    """What its clock is ahead of UTC, if it says."""


class Moments(NamedTuple):
    times: Ints
    zone: int | None
    """That of the first."""


@functools.lru_cache(maxsize=1024)
def moment_in(cell: str, day_first: bool = True) -> Moment | None:
    if len(cell) > 60:
        return None
    if number := _SINCE_1970.fullmatch(cell):
        return Moment(int((number[1] + (number[2] or "")).ljust(19, "0")[:19]), 0)
    if _ISO.match(cell):
        with contextlib.suppress(ValueError):
            return _counted(datetime.datetime.fromisoformat(cell))
    for form in _FORMS:
        if found := form.fullmatch(cell):
            with contextlib.suppress(ValueError):
                return _counted(_dated(found.groupdict(""), day_first))
    return None


def _dated(parts: dict[str, str], day_first: bool) -> datetime.datetime:
    day, month, year = parts.get("day", "1"), parts.get("month", "1"), parts.get("year", "1970")
    if "first" in parts:
        day, month = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    hour, minute, second = (int(parts[key] or 0) for key in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = parts["zone"].replace(":", "")
    ahead = 60 * int(zone[:3]) + int(zone[0] + zone[3:]) if zone[-1:].isdecimal() else 0
    return datetime.datetime(
        int(year) + 2000 * (len(year) == 2),
        int(month) if month.isdecimal() else _MONTHS.index(month[:3].lower()) + 1,
        int(day),
        hour,
        minute,
        second,
        int(parts["part"].ljust(6, "0")[:6]),
        datetime.timezone(datetime.timedelta(minutes=ahead)) if zone else None,
    )


def _counted(moment: datetime.datetime) -> Moment:
    if not 1900 <= moment.year < 2150:
        raise ValueError
    by_clock = (moment.replace(tzinfo=None) - _ORIGIN) // _MICROSECOND * 1000
    if (ahead := moment.utcoffset()) is None:
        return Moment(by_clock, None)
    return Moment(by_clock - (zone := ahead // _MICROSECOND * 1000), zone)


def is_moment(cell: str) -> bool:
    return bool(moment_in(cell) or moment_in(cell, False))


def _day_comes_first(cells: Iterable[str]) -> bool:
    """In dates such as 01/02/2026. A number over 12 settles it, and so does a single date."""
    pairs = {(int(found[1]), int(found[2])): cell for cell in cells if (found := _EITHER_WAY.match(cell))}
    if len(pairs) > 1 and max(map(max, pairs)) <= 12:
        raise InputError(
            f"in {shown(next(iter(pairs.values())))} the day or the month may come first; write dates as "
            "2026-01-31."
        )
    return all(second <= 12 for _, second in pairs)


def read_moments(cells: Sequence[str], lines: Sequence[int]) -> Moments:
    """There must be some."""
    day_first = _day_comes_first(cells) if _EITHER_WAY.match(cells[0]) else True
    times, first, mistakes = np.zeros(len(cells), dtype=np.int64), None, Mistakes()
    for row, cell in enumerate(cells):
        if (moment := moment_in(cell, day_first)) is None:
            mistakes.add(f"line {lines[row]} holds {shown(cell)}, which is not a moment; fix or remove it.")
            continue
        first, times[row] = first or moment, moment.time
        if (moment.zone is None) != (first.zone is None):
            mistakes.add(
                f"line {lines[row]} holds {shown(cell)}, and only some moments name their time zone; give "
                "all of them one, or none."
            )
        elif (moment.time < 86400 * SECOND) != (first.time < 86400 * SECOND) and moment.time > 0 < first.time:
            mistakes.add(f"line {lines[row]} holds {shown(cell)}, and only some moments have a date; add it.")
    mistakes.refuse()
    return Moments(times, first.zone if first else None)


def resolution(times: Ints) -> float:
    """In seconds: the longest step of which all their differences are multiples."""
    return float(np.gcd.reduce(times - times[0])) / SECOND
