"""From the table of a law, with its units and its file, to the law in the unit of the job."""

import functools
import math
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from distrare.errors import InputError
from distrare.input.measured import Measured
from distrare.input.quantities import Quantity, has_units, in_unit
from distrare.input.schema import part_schema
from distrare.input.tidy import Place
from distrare.model.distributions import AnyDistribution, Bursts, Distribution, Mixture
from distrare.model.distributions.origin import Origin
from distrare.model.units import NANOSECONDS, Unit
from distrare.model.words import printable

FILE_KEYS = ("column", "where", "start", "end")
"""Those that say how a file is read, besides `unit`."""


def law_of(table: dict[str, Any], place: Place, folder: Path, unit: Unit | None) -> Distribution:
    """Without a unit the law remembers how it was written, so that `settled` can give it one later."""
    own, keys = table.pop("unit", None), {key: table.pop(key) for key in FILE_KEYS if key in table}
    if "file" in table:
        from distrare.input.reading import read_samples

        path, arrivals = found_file(table.pop("file"), place, folder), place.path.endswith("arrival")
        try:
            table["samples"] = read_samples(path, unit=own, dist=table["dist"], arrivals=arrivals, **keys)
        except InputError as error:
            raise InputError(
                f"In {printable(str(path))}{f' ({place})' * bool(place.path)}, {error}"
            ) from None
    elif keys:
        raise InputError(f"{place} has a {next(iter(keys))} but no file; remove the {next(iter(keys))}.")
    elif own and "bounds" in table:
        bounds = _given_in(table.pop("bounds"), own)
        mean = in_unit(table.pop("mean", None), own)
        table["samples"] = replace(bounds, keys={"dist": "histogram"}, mean=mean)
    elif own:
        table["samples"] = _given_in(table["samples"], own)
    return _built(table, place, unit)


def names_unit(law: Distribution) -> bool:
    """Whether the law puts a job that gives no `time_unit` in seconds."""
    return _names_unit(law.origin.written or {})


def settled(law: Distribution, place: Place, unit: Unit) -> Distribution:
    """The law as part of a job with that unit."""
    origin = law.origin
    if origin.unit == unit:
        return law
    if origin.written:
        return _built(origin.written, place, unit)
    if origin.unit:
        law = validated(sped_up(law, NANOSECONDS[unit] / NANOSECONDS[origin.unit]), place)
    return law.with_origin(replace(origin, unit=unit))


def sped_up(law: Distribution, speed: float, besides: Collection[str] = ()) -> dict[str, Any]:
    """The table of the law with every rate multiplied by `speed`, and every time divided by it."""
    data = law.model_dump(mode="json", exclude_none=True)
    if isinstance(law, Mixture):
        return data | {"parts": [sped_up(part, speed) for part in law.parts]}
    for key in data.keys() - besides:
        schema = part_schema(type(law).__name__)["properties"][key]
        while "items" in schema:
            schema = schema["items"]
        if schema.get("dimension") == "log-time":
            data[key] -= math.log(speed)
        elif "dimension" in schema:
            data[key] = (
                np.array(data[key]) * (speed if schema["dimension"] == "rate" else 1 / speed)
            ).tolist()
    return data


def _names_unit(table: dict[str, Any]) -> bool:
    samples = table.get("samples")
    return (isinstance(samples, Measured) and not samples.as_written) or has_units(table)


def _given_in(samples: Measured | list[float | Quantity], unit: Unit) -> Measured:
    if isinstance(samples, Measured):
        return Measured(samples.values, unit if samples.as_written else samples.unit, as_written=False)
    return Measured(np.array(in_unit(samples, unit)), unit, as_written=False)


def _built(table: dict[str, Any], place: Place, unit: Unit | None) -> Distribution:
    data, source = in_unit(table, unit or "s"), None
    if isinstance(measured := table.get("samples"), Measured):
        source = measured.source
        try:
            del data["samples"]
            read = measured.table(unit or ("s" if _names_unit(table) else None))
            data = read | data | {"dist": read.get("dist", data["dist"])}
        except InputError as error:
            where = f"{printable(source.file)} ({place})" if source else place
            raise InputError(f"In {where}, {error}") from None
    waits = unit is None and (isinstance(measured, Measured) or has_units(table))
    return validated(data, place).with_origin(
        Origin(unit=unit, written=table if waits else None, source=source)
    )


@functools.cache
def _laws() -> TypeAdapter[Distribution]:
    return TypeAdapter(AnyDistribution)


def validated(data: dict[str, Any], place: Place) -> Distribution:
    if "tail" in data and data["dist"] == "empirical":
        data = data | {"dist": "spliced"}
    if "tail" in data and data["dist"] == "weighted":
        raise InputError(f"{place} has a tail, which weighted times cannot have; remove it.")
    try:
        law = Bursts(**data).as_mmpp() if data["dist"] == "bursts" else _laws().validate_python(data)
        return law.simplest() if isinstance(law, Mixture) else law
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        if problem["type"] == "value_error":
            clause = str(problem["ctx"]["error"])
        else:
            key = next((each for each in problem["loc"] if each != data["dist"]), "the law")
            clause = f"{key} is out of range ({problem['msg'].lower()})"
    except ArithmeticError:
        clause = "the parameters are beyond the range of a double; choose another unit of time"
    raise InputError(f"In {place}, {clause.rstrip('.')}.")


def found_file(name: str, place: Place, folder: Path) -> Path:
    spellings = [folder / os.path.expanduser(each) for each in (name, name.replace("\\", "/"))]
    path = next((each for each in spellings if os.path.isfile(each)), None)
    if path is None:
        raise InputError(
            f"{place} needs the file {printable(str(spellings[0]))}, which is not there; "
            "a relative path starts from the job file's directory."
        )
    return path
