"""Calls as users write them: with units, with names in any spelling, and as what a study varies."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distrare.errors import InputError
from distrare.input.laws import law_of
from distrare.input.quantities import has_units, in_unit
from distrare.input.text import match, suggestion
from distrare.input.tidy import Place
from distrare.model.call import TIMES, Call
from distrare.model.distributions import Distribution
from distrare.model.distributions.origin import Origin
from distrare.model.network import Network
from distrare.model.units import NANOSECONDS, Unit
from distrare.model.words import shown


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


def call_named(network: Network, written: str, key: str) -> tuple[str, int, str | None]:
    """The caller, the call's place among its own, and what `written` says between the caller and the key.

    That is `calls.1`, or the called node. The caller alone will do if it has one call.
    """
    callers = {node.name: node.calls for node in network.nodes if node.calls}
    if not callers:
        raise InputError(f"No node has calls, so there is no {key} to vary; add a call first.")
    dots = [at for at, letter in enumerate(written[:1000]) if letter == "."]
    splits = [(written, ""), *((written[:at], written[at + 1 :]) for at in reversed(dots))]
    known = ((name, rest) for head, rest in splits if (name := match(head, network.names)))
    caller, rest = next(known, (None, "")) if written else (next(iter(callers)), "")
    if caller is None:
        raise InputError(
            f"Cannot vary the unknown node {shown(splits[-1][0])}; {suggestion(splits[-1][0], callers)}"
        )
    if caller not in callers or not (written or len(callers) == 1):
        raise InputError(f"Say whose call has the {key} to vary, as in {next(iter(callers))}.calls.1.{key}.")
    calls = callers[caller]
    numbered = [f"calls.{number}" for number in range(1, len(calls) + 1)]
    if name := match(rest, numbered):
        return caller, numbered.index(name), name
    called = match(rest, {name for call in calls for name in call.to})
    places = [place for place, call in enumerate(calls) if not rest or called in call.to]
    if len(places) == 1:
        return caller, places[0], called
    to = f" to {shown(rest)}" if rest and not rest.startswith("calls.") else ""
    count = len(places) if to else len(calls)
    raise InputError(
        f"Node {shown(caller)} has {count or 'no'} call{'s' * (count != 1)}{to}; "
        f"give a call's number, as in {caller}.{numbered[places[0] if places else 0]}.{key}."
    )
