"""Whether a record that was read from a file is one that distrare could have written.

A checksum finds accidents, but not a file that was edited or made elsewhere. Each field must be of its
declared type, and what kernels read must keep the rules of `shapes`, since kernels check no index.
"""

import dataclasses
import functools
import types
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, get_args, get_origin

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints
from distrare.errors import InputError
from distrare.model.problem import Problem
from distrare.records import CLASSES, TAGS
from distrare.runtime.shapes import is_sound, serves
from distrare.runtime.wire import FormatError, damaged

_ARRAYS: dict[Any, str] = {Floats: "f", Ints: "iu", Bools: "b", Array: "biuf"}

_NONSENSE = (ArithmeticError, AssertionError, AttributeError, LookupError, MemoryError, TypeError, ValueError)
"""What code raises on values that it never made."""


def vet(record: Any) -> None:
    tag = TAGS[type(record)]
    for name, hint in _hints(tag).items():
        if not _fits(getattr(record, name), hint):
            raise damaged(f"the {name} of a record {tag!r} is of the wrong type")
    try:
        with np.errstate(all="ignore"):
            sound = is_sound(tag, record)
    except _NONSENSE:
        sound = False
    if not sound:
        raise damaged(f"the parts of a record {tag!r} do not fit together")


def can_run(measure: Any, problem: Problem) -> bool:
    """Whether kernels may be given this measure together with this problem."""
    try:
        return serves(measure, problem)
    except (InputError, *_NONSENSE):
        return False


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns the clause of a FormatError into a sentence on that file."""
    try:
        yield
    except FormatError as error:
        raise FormatError(f"Cannot read {name}: {error}.") from error


@contextmanager
def probing(name: str) -> Iterator[None]:
    """For the first use of what was read from that file."""
    try:
        yield
    except InputError:
        raise
    except _NONSENSE as error:
        raise FormatError(f"Cannot read {name}: {damaged(f'{type(error).__name__}: {error}')}.") from error


@functools.cache
def _hints(tag: str) -> dict[str, Any]:
    cls = CLASSES[tag]
    hints = typing.get_type_hints(cls)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls)}


def _fits(value: Any, hint: Any) -> bool:
    origin, parts = get_origin(hint) or hint, get_args(hint)
    if hint is Any:
        return True
    if hint in _ARRAYS:
        return isinstance(value, np.ndarray) and (value.dtype.kind in _ARRAYS[hint] or not value.size)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str | int) and value in parts
    if origin in (bool, int, float):
        return isinstance(value, int | float)
    if origin is tuple and isinstance(value, tuple) and parts:
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        return len(value) == len(parts) and all(map(_fits, value, parts))
    if origin is dict and isinstance(value, dict) and parts:
        return all(_fits(key, parts[0]) and _fits(each, parts[1]) for key, each in value.items())
    if typing.Protocol in getattr(origin, "__bases__", ()):
        methods = (name for name, member in vars(origin).items() if callable(member) and name[0] != "_")
        return type(value) in TAGS and any(hasattr(type(value), name) for name in methods)
    return not isinstance(origin, type) or isinstance(value, origin)
