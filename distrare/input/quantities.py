"""Times and rates as people write them: "250 ms", "1h30m", "0:03:10", "1200/s", or a timedelta."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from distrare.input.numerals import read_number
from distrare.model.units import DAYS, NANOSECONDS, Unit
from distrare.model.words import listed, shown

Dimension = Literal["time", "rate"]

_SPELLINGS: dict[Unit, str] = {
    "ns": "nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    "us": "\u03bcs usec usecs \u03bcsec micros microsec microsecs microsecond microseconds",
    "ms": "msec msecs millis millisec millisecs millisecond milliseconds millisekunden",
    "s": "sec secs second seconds sek sekunde sekunden seconde secondes seg segundos",
    "min": "m mins minute minutes minuten minutos",
    "h": "hr hrs hour hours stunde stunden heure heures horas",
    "d": "day days tage jours",
}
UNIT_WORDS: dict[str, Unit] = {
    word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())
}
_FREQUENCIES = {"hz": "1/s", "khz": "1000/s", "rps": "1/s", "qps": "1/s", "tps": "1/s", "rpm": "1/min"}
_COUNTED = re.compile(
    r"(?<=[\d\s])(?:req|request|call|job|customer|packet|pkt|msg|message|op|event|arrival|item|order)s?\s*$",
    re.IGNORECASE,
)
_TERM = re.compile(
    r"\s*([+\-\u2212]?[\d.,][\d\s.,'\u2019_]*(?:[eE][+-]?\d+)?)\s*(?![eE][+-]?\d)([^\W\d_]+)\.?,?"
)
_CLOCK = re.compile(r"(?:(\d+)(?:\s*days?,?\s*|\s*d\s+|[.:]))?(\d+):([0-5]\d):([0-5]\d)(?:[.,](\d+))?")
_SHORT_CLOCK = re.compile(r"(\d+):([0-5]\d)(?:[.,](\d+))?")
_ISO = re.compile(r"P(?=.)(?:([\d.]+)D)?(?:T(?=.)(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?")
_TIME_OF_DAY = re.compile(r"(?:([A-Za-z]{3,9})\.?\s+)?(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WEEKS = re.compile(r"(\d{1,4})?\s*(?:w|wk|weeks?)", re.IGNORECASE)
_LONGEST = 100


class UnitError(ValueError):
    """The message is a clause that names the fix."""


@dataclass(frozen=True)
class Quantity:
    """Exact, so that "250 ms" gives the same double as 0.25 does."""

    amount: Fraction
    """Nanoseconds, or events per nanosecond."""
    dimension: Dimension = "time"
    by_clock: bool = False
    """Whether it was written as a time of day."""

    def __bool__(self) -> bool:
        return bool(self.amount)

    def in_unit(self, unit: Unit) -> float:
        size = NANOSECONDS[unit]
        amount = self.amount / size if self.dimension == "time" else self.amount * size
        return float(amount) if abs(amount) < 10**308 else np.inf


def unit_named(word: str) -> Unit | None:
    """A capital M is as likely to mean millions or months as minutes."""
    return None if word == "M" else UNIT_WORDS.get(word.casefold().rstrip("."))


def unknown_unit(word: str) -> UnitError:
    return UnitError(f"{shown(word)} is not a unit of time; use {listed(NANOSECONDS, 'or')}")


def quantity_of(value: Any) -> Quantity | None:
    """None for whatever has no unit. Raises UnitError or AmbiguousNumberError."""
    if isinstance(value, str):
        return _read(value.strip()) if len(value) <= _LONGEST else None
    if isinstance(value, datetime.time):  # TOML's own 00:03:10, without quotes.
        return _read(value.replace(tzinfo=None).isoformat())
    if isinstance(value, datetime.timedelta):
        micros = (value.days * 86400 + value.seconds) * 10**6 + value.microseconds
        return Quantity(Fraction(1000 * micros + getattr(value, "nanoseconds", 0)))
    if isinstance(value, np.timedelta64):
        if np.isnat(value) or np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
            raise UnitError(f"{shown(value)} is no definite length of time; give it in days or less")
        return Quantity(Fraction(repr(float(value / np.timedelta64(1, "ns")))))
    return None


def moment_of(value: Any) -> Quantity | None:
    """A time in a schedule, which may also be such as "08:30", "Tue 08:30" or "1 week"."""
    text = value.strip() if isinstance(value, str) and len(value) <= _LONGEST else ""
    if weeks := _WEEKS.fullmatch(text):
        return Quantity(Fraction(7 * int(weeks[1] or 1) * NANOSECONDS["d"]))
    if not (clock := _TIME_OF_DAY.fullmatch(text)):
        return quantity_of(value)
    if clock[1] and clock[1][:3].title() not in DAYS:
        raise UnitError(f"{shown(clock[1])} is not a day of the week; use {listed(DAYS, 'or')}")
    hours = 24 * DAYS.index((clock[1] or "Mon")[:3].title()) + int(clock[2])
    seconds = 3600 * hours + 60 * int(clock[3]) + Fraction(clock[4] or 0)
    return Quantity(seconds * NANOSECONDS["s"], by_clock=not clock[4])


def has_units(value: Any) -> bool:
    """Whether there is a quantity anywhere in these tables and lists."""
    if isinstance(value, Mapping):
        return any(map(has_units, value.values()))
    if isinstance(value, list):
        return any(has_units(item) for item in value if type(item) is not float)
    return isinstance(value, Quantity)


def in_unit(value: Any, unit: Unit) -> Any:
    """These tables and lists with a bare number in place of each quantity."""
    if isinstance(value, Mapping):
        return {key: in_unit(item, unit) for key, item in value.items()}
    if isinstance(value, list):
        return [item if type(item) is float else in_unit(item, unit) for item in value]
    return value.in_unit(unit) if isinstance(value, Quantity) else value


def _read(text: str) -> Quantity | None:
    if rate := re.fullmatch(r"(.*?)(?:/|(?<![^\W\d_])per\b)([^/]*[^\W\d_]\.?)", text, re.IGNORECASE):
        count = _exact(_COUNTED.sub("", rate[1]))
        span = rate[2].strip()
        time = None if count is None else _time(f"1 {span}" if span[0].isalpha() else span)
        return Quantity(count / time, "rate") if count is not None and time else None
    if (term := _TERM.fullmatch(text)) and (each := _FREQUENCIES.get(term[2].casefold())):
        count, one = _exact(term[1]), _read(each)
        return Quantity(count * one.amount, "rate") if count is not None and one else None
    time = _time(text)
    return None if time is None else Quantity(time)


def _exact(text: str) -> Fraction | None:
    number = read_number(text)
    return Fraction(repr(number)) if number is not None and abs(number) < 10**308 else None


def clock_seconds(text: str, unit: Unit | None = None) -> float | None:
    """The length of "0:03:10" or "2 days 01:00:00.5". `unit` tells "03:10" in hours from that in minutes."""
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds, decimals = clock.groups("0")
        whole = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
        return float(f"{whole}.{decimals}")
    if not (clock := _SHORT_CLOCK.fullmatch(text)):
        return None
    whole = 60 * int(clock[1]) + int(clock[2])
    if unit == "h" and not clock[3]:
        return 60.0 * whole
    if clock[3] or unit in ("s", "min"):
        return float(f"{whole}.{clock[3] or 0}")
    raise UnitError(
        f"{shown(text)} may be minutes and seconds or hours and minutes; write all three, as in 0:03:10"
    )


def _time(text: str) -> Fraction | None:
    if (seconds := clock_seconds(text)) is not None:
        return Fraction(repr(seconds)) * NANOSECONDS["s"]
    if iso := _ISO.fullmatch(text):
        parts = zip(iso.groups(), ("d", "h", "min", "s"), strict=True)
        text = " ".join(f"{number} {unit}" for number, unit in parts if number)
    total, position, sizes = Fraction(0), 0, list[int]()
    while position < len(text):
        term = _TERM.match(text, position)
        if not term or (number := _exact(term[1])) is None or (sizes and min(number, total) < 0):
            return None
        if (unit := unit_named(term[2])) is None:
            raise unknown_unit(term[2])
        if sizes and NANOSECONDS[unit] >= sizes[-1]:  # "5 ms 7 ms" is two times, and not their sum.
            return None
        sizes.append(NANOSECONDS[unit])
        total, position = total + number * sizes[-1], term.end()
    return total if sizes else None
