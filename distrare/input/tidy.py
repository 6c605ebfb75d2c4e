"""Brings what a user wrote into the shape of the schema, or says what is wrong with it and where."""

import math
import numbers
import operator
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from distrare.errors import InputError
from distrare.input import foreign
from distrare.input.headings import unit_of_heading
from distrare.input.measured import Measured
from distrare.input.mistakes import Mistakes, for_each
from distrare.input.numerals import AmbiguousNumberError, read_number
from distrare.input.quantities import Quantity, UnitError, moment_of, quantity_of, unit_named
from distrare.input.schema import Schema, part_schema
from distrare.input.text import match, squashed, suggestion
from distrare.model.call import Call
from distrare.model.distributions import Distribution
from distrare.model.limits import MOST_SAMPLES
from distrare.model.node import RATED
from distrare.model.units import NANOSECONDS
from distrare.model.words import MOST_CHOICES, listed, shown

_BOUNDS = (
    ("minimum", operator.ge, "at least"),
    ("exclusiveMinimum", operator.gt, "above"),
    ("maximum", operator.le, "at most"),
    ("exclusiveMaximum", operator.lt, "below"),
)
_OTHER_SPELLINGS = {"nodes": "node", "node": "nodes", "distribution": "dist", "probabilities": "probs"}
_EXAMPLES = {"time": '"250 ms"', "rate": '"4/s"'}
_NO_LIMIT = {"capacity": "; leave it out for no limit", "servers": '; write "unlimited" for no limit'}
_SAMPLE_TABLES = {
    "speed": "{ 1 = 1, 16 = 0.8 }",
    "admit": "{ 25 = 1, 45 = 0.2 }",
    "becomes": "{ bulk = 1 }",
    "where": '{ label = "search" }',
}
_TABLES = {"Node": "[[node]]", "Event": "[event]", "Options": "[run]"}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Place(NamedTuple):
    """Where a value stands, such as: service.rate of node "q1"."""

    path: str = ""
    owner: str = ""

    def at(self, key: str) -> "Place":
        key = key if key.isidentifier() else shown(key)
        return self._replace(path=f"{self.path}.{key}" if self.path else key)

    def __str__(self) -> str:
        return " of ".join(filter(None, self)) or "the job"


def tidy(value: Any, schema: Schema, place: Place) -> Any:
    """The value with the schema's own keys, words and types. Units give a `Quantity`, or `Measured`."""
    if "$ref" in schema:
        schema = part_schema(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return tidy(value, _likeliest(value, schema["anyOf"]), place)
    if "discriminator" in schema:
        return _law(value, schema["discriminator"]["mapping"], place)
    if isinstance(value, np.ma.MaskedArray) and schema.get("maxItems") == MOST_SAMPLES:
        value = value.compressed() if value.shape[1:] in ((), (1,)) else value.data
    if schema.get("maxItems") == MOST_SAMPLES and (foreign.is_pandas(value) or isinstance(value, np.ndarray)):
        return _measured(foreign.one_column(value, place), schema, place)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":
        value = value.tolist()
    if "cell" in schema:
        return _cell(value, place)
    if "dimension" in schema:
        return _time_or_rate(value, schema, place)
    if "enum" in schema or "const" in schema:
        return _word(value, schema.get("enum") or [schema["const"]], place)
    kind = schema["type"]
    if kind == "object":
        return _table(value, schema, place)
    if kind == "array":
        return _array(value, schema, place)
    if kind == "boolean":
        return _truth(value, place)
    if kind in ("number", "integer") or ("integer" in kind and not isinstance(value, str)):
        return _number(value, schema, place)
    return _text(value, schema, place)


def _likeliest(value: Any, options: list[Schema]) -> Schema:
    """The form that was meant, or the first."""
    kind = "object" if isinstance(value, Mapping) else "array" if isinstance(value, list | tuple) else None
    for option in options:
        if "const" in option and isinstance(value, str) and value.strip()[:1].isalpha():
            return option
        if kind and option.get("type") == kind:
            return option
        if "discriminator" in option and (isinstance(value, Mapping | Distribution) or foreign.is_law(value)):
            return option
    return options[0]


def _word(value: Any, choices: list[str], place: Place) -> str:
    word = value if isinstance(value, str) else ""
    if choices == list(NANOSECONDS):
        word = unit_named(word.strip()) or word
    if (found := match(word, choices)) is None:
        raise InputError(f"{place} cannot be {shown(value)}; {suggestion(word, choices)}")
    return found


def _truth(value: Any, place: Place) -> bool:
    truth = _TRUTHS.get(squashed(value)) if isinstance(value, str) else value
    if not isinstance(truth, bool):
        raise InputError(f"{place} must be true or false, not {shown(value)}.")
    return truth


def _text(value: Any, schema: Schema, place: Place) -> str:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 10**30:
        value = str(value)
    if not isinstance(value, str):
        raise InputError(f"{place} must be text in quotes, not {shown(value)}.")
    value = value.strip()
    if not value:
        raise InputError(f"{place} is empty; fill it in.")
    if len(value) > schema.get("maxLength", 4096):
        raise InputError(f"{place} is longer than {schema.get('maxLength', 4096)} characters; shorten it.")
    if any(ord(each) < 32 or 127 <= ord(each) < 160 or 0xD800 <= ord(each) < 0xE000 for each in value):
        raise InputError(f"{place} holds a control character, in {shown(value)}; remove it.")
    return str(value)


def _cell(value: Any, place: Place) -> str:
    """What a cell of a file must hold, as its text."""
    if isinstance(value, bool | float):
        return str(value).lower()
    return "" if isinstance(value, str) and not value.strip() else _text(value, {}, place)


def _time_or_rate(value: Any, schema: Schema, place: Place) -> float | Quantity:
    try:
        quantity = moment_of(value) if schema.get("clock") else quantity_of(value)
    except (UnitError, AmbiguousNumberError) as error:
        raise InputError(f"In {place}, {error}.") from None
    if quantity is None:
        return _number(value, schema, place)
    wanted = "rate" if schema["dimension"] == "rate" else "time"
    if schema["dimension"] == "log-time":
        raise InputError(
            f"{place} is a logarithm, and takes no unit; give the mean and sd of the times instead."
        )
    if quantity.dimension != wanted:
        fix = f"write a {wanted} such as {_EXAMPLES[wanted]}"
        if place.path in [f"{key}_rate" for key in RATED]:
            law = f'{{ dist = "exponential", mean = {shown(str(value))} }}'
            fix += f", or {place.path.removesuffix('_rate')} = {law}"
        raise InputError(f"{place} is a {wanted}, but {shown(value)} is a {quantity.dimension}; {fix}.")
    if quantity and not 1e-250 < abs(quantity.amount) < 1e250:
        raise InputError(f"{place} is out of all range, at {shown(value)}; check it.")
    _check_bounds(quantity.in_unit("s"), value, schema, place)
    return quantity.in_unit("s") if schema["dimension"] == "seconds" else quantity


def _measured(column: Any, schema: Schema, place: Place) -> Measured | list[Any]:
    """The times in a Series or an array. The name of a Series counts as a heading does in a file."""
    values = np.asarray(column)
    values = values[:, 0] if values.shape[1:] == (1,) else np.atleast_1d(values)
    if values.dtype.kind == "M":
        raise InputError(f"{place} holds timestamps; give lengths of time, such as their differences.")
    if values.dtype.kind == "m":
        if np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(f"{place} holds no definite lengths of time; give them in days or less.")
        seconds = _array((values / np.timedelta64(1, "s")).tolist(), schema, place)
        return Measured(np.array(seconds), "s", as_written=False)
    times = _array((values.astype(float) if values.dtype.kind in "iuf" else values).tolist(), schema, place)
    if not isinstance(name := getattr(column, "name", None), str):
        return times
    unit, doubt = unit_of_heading(name)
    if any(isinstance(time, Quantity) for time in times):
        if unit is None:
            return times
        mixed = [time.in_unit(unit) if isinstance(time, Quantity) else time for time in times]
        return Measured(np.array(mixed), unit, as_written=False)
    return Measured(np.array(times), unit, doubt=doubt)


def _number(value: Any, schema: Schema, place: Place) -> float | int:
    whole = "integer" in schema["type"]
    number: Any = value
    if isinstance(value, str):
        try:
            number = read_number(value, whole=whole)
        except AmbiguousNumberError as error:
            raise InputError(f"In {place}, {error}.") from None
    if not _is_real(number):
        or_unit = (
            f", or a {kind} such as {_EXAMPLES[kind]}"
            if (kind := schema.get("dimension")) in _EXAMPLES
            else ""
        )
        raise InputError(f"{place} must be a {'whole ' * whole}number{or_unit}, not {shown(value)}.")
    if not abs(number) < 1e308:
        leave_out = _NO_LIMIT.get(place.path, "")
        raise InputError(f"{place} must be a finite number, not {shown(value)}{leave_out}.")
    if whole and number != math.floor(number):
        raise InputError(f"{place} must be a whole number, not {shown(value)}.")
    _check_bounds(number, value, schema, place)
    return int(number) if whole else float(number)


def _check_bounds(number: float, value: Any, schema: Schema, place: Place) -> None:
    for key, holds, words in _BOUNDS:
        if key in schema and not holds(number, bound := schema[key]):
            limit = f"{bound:,}" if isinstance(bound, int) else f"{bound:g}"
            raise InputError(f"{place} must be {words} {limit}, not {shown(value)}.")


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def _array(value: Any, schema: Schema, place: Place) -> list[Any]:
    if isinstance(value, str | Mapping | numbers.Real | Call):
        value = [value]
    try:
        items = list(foreign.one_column(value, place))
    except TypeError:
        raise InputError(f"{place} must be a list, not {shown(value)}.") from None
    if len(items) < schema.get("minItems", 0):
        raise InputError(f"{place} has {len(items)} entries; give at least {schema['minItems']}.")
    if len(items) > schema.get("maxItems", math.inf):
        raise InputError(f"{place} has {len(items):,} entries, over the limit of {schema['maxItems']:,}.")
    inner = schema["items"]
    if inner.get("$ref", "").endswith("/Node"):
        return for_each(lambda each: tidy(each[1], inner, node_place(each[1], each[0])), enumerate(items, 1))
    if "anyOf" in inner:
        return for_each(lambda each: _call(each[1], call_place(each[0], place)), enumerate(items, 1))
    if "number" in inner.get("type", ()) and items and all(type(item) is float for item in items):
        # A million measured times are checked by their extremes. A NaN counts as both.
        for index in (int(np.argmin(items)), int(np.argmax(items))):
            _number(items[index], inner, Place(f"entry {index + 1}", str(place)))
        return items
    return for_each(
        lambda each: tidy(each[1], inner, Place(f"entry {each[0]}", str(place))), enumerate(items, 1)
    )


def node_place(node: Any, number: int | None = None) -> Place:
    pairs = node.items() if isinstance(node, Mapping) else ()
    names = [name for key, name in pairs if squashed(str(key)) == "name" and name and isinstance(name, str)]
    return Place(owner=f"node {shown(names[0])}" if names else f"node {number}" if number else "a node")


def call_place(number: int, node: Place) -> Place:
    return Place(owner=f"call {number} of {node.owner}")


def _call(value: Any, place: Place) -> dict[str, Any] | Call:
    if isinstance(value, Call):
        return value
    if isinstance(value, list | tuple):
        raise InputError(
            f'{place} is a list; to call several nodes side by side, write {{ to = ["a", "b"] }}.'
        )
    return _table(value if isinstance(value, Mapping) else {"to": value}, part_schema("Call"), place)


def _law(value: Any, laws: dict[str, str], place: Place) -> Any:
    if isinstance(value, Distribution):
        return value
    if foreign.is_law(value):
        value = foreign.law_table(value, place)
    if isinstance(value, Mapping):
        for key, name in value.items():
            if squashed(str(key)) in ("dist", "distribution"):
                return tidy(value, {"$ref": laws[_word(name, list(laws), place.at("dist"))]}, place)
        raise InputError(f"{place} has no dist; add one of {listed(laws, 'or', MOST_CHOICES)}.")
    raise InputError(
        f'{place} must be a table such as {{ dist = "erlang", phases = 2, mean = 1 }}, '
        f"not {shown(value)}{f'; for an exponential law, use {place.path}_rate' * ('bursts' in laws)}."
    )


def _table(value: Any, schema: Schema, place: Place) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        sample = _SAMPLE_TABLES.get(place.path.rpartition(".")[2], "{ q2 = 1 }")
        example = "" if "properties" in schema else f" such as {sample}"
        raise InputError(f"{place} must be a table{example}, not {shown(value)}.")
    keys = schema.get("properties")
    table: dict[str, Any] = {}
    mistakes, unknown = Mistakes(), len(value)
    for given, item in value.items():
        with mistakes.noted():
            key = str(given).strip() if keys is None else _key(str(given), keys, place)
            unknown -= 1
            if key in table:
                raise InputError(f"{place} gives {shown(key)} twice; keep one.")
            if item is not None:
                table[key] = None  # It is given, even if it is wrong.
                inner = schema["additionalProperties"] if keys is None else keys[key]
                table[key] = tidy(item, inner, place.at(key))
    if not unknown:  # Otherwise a key that seems to be missing may only be misspelt.
        with mistakes.noted():
            _check_keys(table, schema, place)
    mistakes.refuse()
    return table


def _check_keys(table: dict[str, Any], schema: Schema, place: Place) -> None:
    for key in schema.get("required", ()):
        if key not in table:
            raise InputError(f"{place} has no {key}; add {'a [[node]] table' if key == 'node' else 'it'}.")
    _check_forms(table, [option["required"] for option in schema.get("oneOf", ())], place)
    for pair in (option["required"] for option in schema.get("not", {}).get("anyOf", ())):
        if all(key in table for key in pair):
            raise InputError(f"{place} has both {listed(pair)}; keep one.")


def _check_forms(table: dict[str, Any], forms: list[list[str]], place: Place) -> None:
    """Of the keys of these forms, the table must have those of one and no other."""
    given = list(dict.fromkeys(key for form in forms for key in form if key in table))
    if not forms or set(given) in map(set, forms):
        return
    if any(len(form) > 1 for form in forms):
        choices = ", or ".join(map(listed, forms))
        raise InputError(f"{place} has {listed(given) if given else 'no parameters'}; give {choices}.")
    if given:
        raise InputError(f"{place} has both {listed(given)}; keep one.")
    raise InputError(f"{place} has no {listed((form[0] for form in forms), 'or')}; add one.")


def _key(given: str, keys: Schema, place: Place) -> str:
    if key := match(given, keys) or match(_OTHER_SPELLINGS.get(squashed(given), given), keys):
        return key
    fix = suggestion(given, [key for key in keys if not key.startswith("$")])
    for part, title in _TABLES.items():
        if "dist" not in keys and match(given, part_schema(part)["properties"]):
            fix = f"it belongs under {title}."
    if "calls" in keys and match(given, part_schema("Call")["properties"]):
        fix = 'it belongs to a call, as in calls = [{ to = "db", timeout = 2 }].'
    if "fan_out" in keys and squashed(given) in ("retries", "retry", "maxretries", "maxattempts"):
        fix = "give attempts, which counts the first one too."
    if "by_class" in place.path and match(given, part_schema("Node")["properties"]):
        fix = "it holds for every class, so give it to the node itself."
    if "calls" in keys and squashed(given) == "becomes":
        fix = "it belongs to a class, as in by_class = { first = { becomes = { second = 1 } } }."
    if squashed(given) in ("timeunit", "classes"):
        fix = "it belongs at the very top of the file, above every table."
    raise InputError(f"{place} has the unknown key {shown(given)}; {fix}")
