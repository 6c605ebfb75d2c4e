"""Units of time, and times and rates in words. A job holds bare numbers, all in its one unit."""

import math
from typing import Literal

Unit = Literal["ns", "us", "ms", "s", "min", "h", "d"]

NANOSECONDS: dict[Unit, int] = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": 10**9,
    "min": 60 * 10**9,
    "h": 3600 * 10**9,
    "d": 86400 * 10**9,
}


def handy_unit(time: float, unit: Unit) -> Unit:
    """The unit in which a person would say that time."""
    nanoseconds = time * NANOSECONDS[unit]
    if 1 <= time < 120 or not 0 < nanoseconds < math.inf:
        return unit
    # Nobody says 1.5 min for 90 s, or 1.25 d for 30 h.
    fitting = [name for name, size in NANOSECONDS.items() if nanoseconds >= size * (2 if size > 10**9 else 1)]
    return fitting[-1] if fitting else "ns"


def time_words(time: float, unit: Unit | None, digits: int = 4) -> str:
    """Such as "250 ms"; a bare number if the job has no unit."""
    if math.isinf(time):
        return "unbounded"
    if unit is None:
        return f"{time:.{digits}g}"
    handy = handy_unit(time, unit)
    return (
        f"{float(f'{time * NANOSECONDS[unit] / NANOSECONDS[handy]:.{digits}g}'):.{max(digits, 6)}g} {handy}"
    )


def rate_words(rate: float, unit: Unit | None, digits: int = 4) -> str:
    """Such as "90/h". The job's own unit comes first, if that gives a handy number.

    People count by the second or longer, so a shorter unit is used only from a million a second on.
    """
    if unit is None:
        return f"{rate:.{digits}g}"
    per_second = rate * NANOSECONDS["s"] / NANOSECONDS[unit]
    handy = 1 <= rate < 1000 and not rate < per_second < 1e6
    choices: tuple[Unit, ...] = (unit if handy else "s", "s", "min", "h", "d")
    counts = {name: rate * NANOSECONDS[name] / NANOSECONDS[unit] for name in choices}
    per = next((name for name in choices if counts[name] >= 1 - 1e-9), choices[-1 if rate else 0])
    return f"{float(f'{counts[per]:.{digits}g}'):.{max(digits, 6)}g}/{per}"


DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def days_in(period: float | None, unit: Unit | None) -> int | None:
    """1 or 7, if the period is a day or a week."""
    days = period * NANOSECONDS[unit] / NANOSECONDS["d"] if period and unit else 0.0
    return next((whole for whole in (1, 7) if abs(days - whole) < 1e-9), None)


def moment_words(time: float, period: float | None, unit: Unit | None) -> str:
    """A time in a schedule. In a day or a week it is such as 08:30 or Tue 08:30."""
    if not (days := days_in(period, unit)) or not unit:
        return time_words(time, unit, 6)
    seconds, millis = divmod(round(time * NANOSECONDS[unit] / 1e6), 1000)
    day = min(seconds // 86400, days - 1)
    hours, seconds = divmod(seconds - 86400 * day, 3600)
    rest = f":{seconds % 60:02d}" * bool(seconds % 60 or millis) + f".{millis:03d}".rstrip("0") * bool(millis)
    return f"{DAYS[day]} " * (days > 1) + f"{hours:02d}:{seconds // 60:02d}{rest}"
