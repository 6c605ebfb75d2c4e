"""Brings what a user wrote into the shape of the schema, or says what is wrong with it and where."""

import math
import numbers
import operator
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from distrare.errors import InputError
from distrare.input.numerals import AmbiguousNumberError, read_number
from distrare.input.schema import Schema, job_schema
from distrare.input.text import match, squashed, suggestion
from distrare.model.words import listed, shown

_BOUNDS = (
    ("minimum", operator.ge, "at least"),
    ("exclusiveMinimum", operator.gt, "above"),
    ("maximum", operator.le, "at most"),
    ("exclusiveMaximum", operator.lt, "below"),
)
_OTHER_SPELLINGS = {"nodes": "node", "node": "nodes", "distribution": "dist", "probabilities": "probs"}
_TABLES = {"Node": "[[node]]", "Event": "[event]", "Options": "[run]"}


class Place(NamedTuple):
    """Where a value stands, such as: service.rate of node "q1"."""

    path: str = ""
    owner: str = ""

    def at(self, key: str) -> "Place":
        key = key if key.isidentifier() else shown(key)
        return self._replace(path=f"{self.path}.{key}" if self.path else key)

    def __str__(self) -> str:
        return " of ".join(filter(None, self)) or "the job"


def part_schema(name: str) -> Schema:
    return dict(job_schema()["$defs"][name])


def tidy(value: Any, schema: Schema, place: Place) -> Any:
    """The value with the schema's own keys, words and types."""
    if "$ref" in schema:
        schema = part_schema(schema["$ref"].rpartition("/")[2])
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if "discriminator" in schema:
        return _law(value, schema["discriminator"]["mapping"], place)
    if "enum" in schema or "const" in schema:
        return _word(value, schema.get("enum") or [schema["const"]], place)
    kind = schema["type"]
    if kind == "object":
        return _table(value, schema, place)
    if kind == "array":
        return _array(value, schema, place)
    if kind in ("number", "integer") or ("integer" in kind and not isinstance(value, str)):
        return _number(value, schema, place)
    return _text(value, schema, place)


def _word(value: Any, choices: list[str], place: Place) -> str:
    word = value if isinstance(value, str) else ""
    if (found := match(word, choices)) is None:
        raise InputError(f"{place} cannot be {shown(value)}; {suggestion(word, choices)}")
    return found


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


def _number(value: Any, schema: Schema, place: Place) -> float | int:
    whole = "integer" in schema["type"]
    number: Any = value
    if isinstance(value, str):
        try:
            number = read_number(value, whole=whole)
        except AmbiguousNumberError as error:
            raise InputError(f"In {place}, {error}.") from None
    if not _is_real(number):
        raise InputError(f"{place} must be a {'whole ' * whole}number, not {shown(value)}.")
    if not abs(number) < 1e308:
        leave_out = "; leave it out for no limit" if place.path == "capacity" else ""
        raise InputError(f"{place} must be a finite number, not {shown(value)}{leave_out}.")
    if whole and number != math.floor(number):
        raise InputError(f"{place} must be a whole number, not {shown(value)}.")
    for key, holds, words in _BOUNDS:
        if key in schema and not holds(number, bound := schema[key]):
            limit = f"{bound:,}" if isinstance(bound, int) else f"{bound:g}"
            raise InputError(f"{place} must be {words} {limit}, not {shown(value)}.")
    return int(number) if whole else float(number)


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _array(value: Any, schema: Schema, place: Place) -> list[Any]:
    if isinstance(value, str | Mapping | numbers.Real):
        value = [value]
    try:
        items = list(value)
    except TypeError:
        raise InputError(f"{place} must be a list, not {shown(value)}.") from None
    if len(items) < schema.get("minItems", 0):
        raise InputError(f"{place} has {len(items)} entries; give at least {schema['minItems']}.")
    if len(items) > schema.get("maxItems", math.inf):
        raise InputError(f"{place} has {len(items):,} entries, over the limit of {schema['maxItems']:,}.")
    inner = schema["items"]
    if inner.get("$ref", "").endswith("/Node"):
        return [tidy(item, inner, node_place(item, number)) for number, item in enumerate(items, 1)]
    if inner.get("type") == "number" and items and all(type(item) is float for item in items):
        # A million measured times are checked by their extremes. A NaN counts as both.
        for index in (int(np.argmin(items)), int(np.argmax(items))):
            _number(items[index], inner, Place(f"entry {index + 1}", str(place)))
        return items
    return [tidy(item, inner, Place(f"entry {number}", str(place))) for number, item in enumerate(items, 1)]


def node_place(node: Any, number: int | None = None) -> Place:
    pairs = node.items() if isinstance(node, Mapping) else ()
    names = [name for key, name in pairs if squashed(str(key)) == "name" and name and isinstance(name, str)]
    return Place(owner=f"node {shown(names[0])}" if names else f"node {number}" if number else "a node")


def _law(value: Any, laws: dict[str, str], place: Place) -> Any:
    if isinstance(value, Mapping):
        for key, name in value.items():
            if squashed(str(key)) in ("dist", "distribution"):
                return tidy(value, {"$ref": laws[_word(name, list(laws), place.at("dist"))]}, place)
        raise InputError(f"{place} has no dist; add one of {listed(laws, 'or')}.")
    raise InputError(
        f'{place} must be a table such as {{ dist = "erlang", phases = 2, mean = 1 }}, '
        f"not {shown(value)}; for an exponential law, use {place.path}_rate."
    )


def _table(value: Any, schema: Schema, place: Place) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        example = "" if "properties" in schema else " such as { q2 = 1 }"
        raise InputError(f"{place} must be a table{example}, not {shown(value)}.")
    keys = schema.get("properties")
    table: dict[str, Any] = {}
    for given, item in value.items():
        key = str(given).strip() if keys is None else _key(str(given), keys, place)
        if key in table:
            raise InputError(f"{place} gives {shown(key)} twice; keep one.")
        if item is not None:
            table[key] = tidy(
                item, schema["additionalProperties"] if keys is None else keys[key], place.at(key)
            )
    for key in schema.get("required", ()):
        if key not in table:
            raise InputError(f"{place} has no {key}; add {'a [[node]] table' if key == 'node' else 'it'}.")
    either = [option["required"][0] for option in schema.get("oneOf", ())]
    if either and not any(key in table for key in either):
        raise InputError(f"{place} has no {listed(either, 'or')}; add one.")
    for pair in (either, schema.get("not", {}).get("required")):
        if pair and all(key in table for key in pair):
            raise InputError(f"{place} has both {listed(pair)}; keep one.")
    return table


def _key(given: str, keys: Schema, place: Place) -> str:
    if key := match(given, keys) or match(_OTHER_SPELLINGS.get(squashed(given), given), keys):
        return key
    fix = suggestion(given, [key for key in keys if not key.startswith("$")])
    for part, title in _TABLES.items():
        if "dist" not in keys and match(given, part_schema(part)["properties"]):
            fix = f"it belongs under {title}."
    raise InputError(f"{place} has the unknown key {shown(given)}; {fix}")
