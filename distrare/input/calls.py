"""From the table of a call, with its units, to the call in the unit of the job."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distrare.input.laws import law_of
from distrare.input.quantities import has_units, in_unit
from distrare.input.text import match
from distrare.input.tidy import Place
from distrare.model.call import TIMES, Call
from distrare.model.distributions import Distribution
from distrare.model.distributions.origin import Origin
from distrare.model.units import NANOSECONDS, Unit


def call_of(table: dict[str, Any] | Call, place: Place, folder: Path, unit: Unit | None) -> Call:
    """Without a unit the call remembers how its times were written, as a law does."""
    if isinstance(table, Call):
        return table
    if (pause := table.pop("backoff", None)) and not isinstance(pause, Distribution):
        law = pause if isinstance(pause, dict) else {"dist": "deterministic", "value": pause}
        pause = law_of(law, place.at("backoff"), folder, unit)
    times = {key: table.pop(key) for key in TIMES if key in table}
    call = Call(**table, **in_unit(times, unit or "s"), backoff=pause or None)
    return call.with_origin(Origin(unit=unit, written=times if unit is None and has_units(times) else None))


def settled_call(call: Call, unit: Unit) -> Call:
    """The call as part of a job with that unit. Its back-off is settled with the node's other laws."""
    origin = call.origin
    if origin.written:
        call = call.model_copy(update=in_unit(origin.written, unit))
    elif origin.unit not in (None, unit):
        factor = NANOSECONDS[origin.unit or unit] / NANOSECONDS[unit]
        call = call.model_copy(update={key: time * factor for key in TIMES if (time := getattr(call, key))})
    return call.with_origin(replace(origin, unit=unit, written=None))


def respelled_call(call: Call, names: Mapping[str, None]) -> Call:
    spelled = []
    for given in call.to:
        if (name := match(given, names)) is None:  # The checks name it. Looking for the rest could take long.
            return call.model_copy(update={"to": (given,)})
        spelled.append(name)
    return call.model_copy(update={"to": tuple(spelled)})
