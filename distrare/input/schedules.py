"""Schedules as users write them: with units, with times of day, or as a file of counts."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from distrare.errors import InputError
from distrare.input.laws import found_file
from distrare.input.quantities import Quantity, has_units, in_unit
from distrare.input.tidy import Place
from distrare.model.distributions import Exponential
from distrare.model.distributions.origin import Origin
from distrare.model.node import ClassKeys, Node
from distrare.model.schedule import Schedule
from distrare.model.units import NANOSECONDS, Unit, days_in, moment_words
from distrare.model.words import printable

Keys = TypeVar("Keys", Node, ClassKeys)


def schedule_of(table: dict[str, Any], place: Place, folder: Path, unit: Unit | None) -> Schedule:
    """Without a unit the schedule remembers how it was written, as a law does."""
    folding = None
    if "file" in table:
        from distrare.input.folding import folded

        path = found_file(table["file"], place, folder)
        if "period" not in table:
            raise InputError(f'{place} has a file but no period; add one, such as period = "1 d".')
        seconds = {
            key: in_unit(_with_unit(table[key], unit), "s") for key in table.keys() & {"period", "step"}
        }
        try:
            table, folding = folded(path, seconds["period"], seconds.get("step"), table.get("column"))
        except InputError as error:
            raise InputError(f"In {printable(str(path))} ({place}), {error}") from None
    for key in table.keys() & {"column", "step"}:
        raise InputError(f"{place} has a {key} but no file; remove the {key}.")
    data = in_unit(table, unit or "s")
    _check(data, place, unit or ("s" if has_units(table) else None))
    check_clock_times(table["at"], data.get("period"), place.at("at"), unit or "s")
    written = table if unit is None and has_units(table) else None
    return Schedule(**data).with_origin(Origin(unit=unit, written=written, folding=folding))


def _with_unit(time: float | Quantity, unit: Unit | None) -> float | Quantity:
    return time if isinstance(time, Quantity) else time * NANOSECONDS[unit or "s"] / NANOSECONDS["s"]


def check_clock_times(times: list[Any], period: float | None, place: Place, unit: Unit) -> None:
    by_clock = any(isinstance(time, Quantity) and time.by_clock for time in times)
    if by_clock and period and not days_in(period, unit):
        raise InputError(
            f"{place} has times of day, but the period is neither a day nor a week; "
            'write lengths of time instead, such as "90 min".'
        )


def _check(data: dict[str, Any], place: Place, unit: Unit | None) -> None:
    times, values, period = data["at"], data["values"], data.get("period")
    if len(times) != len(values):
        raise InputError(f"{place} has {len(times):,} times and {len(values):,} values; give one for each.")
    for number in np.flatnonzero(np.diff(times) <= 0).tolist():
        before, after = (moment_words(time, period, unit) for time in times[number : number + 2])
        raise InputError(
            f"The times of {place} are out of order: entry {number + 2} is {after}, after {before}; "
            "list each once, the earliest first."
        )
    if period and times[-1] >= period:
        raise InputError(
            f"Entry {len(times)} of {place.at('at')} is not under the period; list the times at which "
            "the values begin, and not those at which they end."
        )
    if not period and times[0]:
        raise InputError(f"{place} has no period, so nothing holds before its first time; start it at 0.")
    if not any(values):
        raise InputError(f"Every value of {place} is 0; raise one, or remove the schedule.")


def settled_schedules(keys: Keys, unit: Unit) -> Keys:
    """A node's keys, or those of one of its classes, with their schedules in the job's unit."""
    changes: dict[str, Any] = {}
    if rates := keys.arrival_schedule:
        rates = _settled(rates, unit, True)
        law = Exponential(rate=rates.mean).with_origin(Origin(unit=unit))
        changes |= {"arrival_schedule": rates, "arrival": law}
    if isinstance(keys, Node) and keys.server_schedule:
        changes["server_schedule"] = _settled(keys.server_schedule, unit, False)
    if isinstance(keys, Node) and keys.schedules:
        changes["by_class"] = {name: settled_schedules(each, unit) for name, each in keys.by_class.items()}
    return keys.model_copy(update=changes) if changes else keys


def _settled(schedule: Schedule, unit: Unit, of_rates: bool) -> Schedule:
    origin = schedule.origin
    if origin.written:
        data = in_unit(origin.written, unit)
        _check(data, Place("a schedule"), unit)
        schedule = Schedule(**data)
    elif origin.unit not in (None, unit):
        factor = NANOSECONDS[origin.unit or unit] / NANOSECONDS[unit]
        schedule = Schedule(
            at=tuple(time * factor for time in schedule.at),
            values=tuple(value / factor if of_rates else value for value in schedule.values),
            period=schedule.period and schedule.period * factor,
        )
    return schedule.with_origin(replace(origin, unit=unit, written=None))
