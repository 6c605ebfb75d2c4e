"""Records as msgpack. Reading builds plain data and registered records, and never runs stored code."""

import contextlib
import dataclasses
import functools
import importlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from distrare.arrays import Array
from distrare.errors import InputError
from distrare.model.job import Job
from distrare.records import CLASSES, TAGS

_ARRAY, _RECORD, _JOB, _BIG_INTEGER = 1, 2, 3, 4

_DEEPEST, _DEEPEST_JOB = 150, 16
"""Levels of nesting. A record takes three, and a sweep's checkpoint has some twenty within one another."""
_LONGEST_INTEGER = 128
"""Bytes, which hold any whole number that a float can."""

_ATOMS = frozenset({type(None), bool, int, float, str, bytes})
_PLAIN_TYPE = re.compile(r"[<>|][biuf][1248]")

_DECLARATION = re.compile(rb'^@record\("([^"]+)"\)', re.MULTILINE)


class FormatError(InputError):
    """Bytes that this version cannot read."""


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_encode))


def unpack(data: bytes, check: Callable[[Any], None] | None = None) -> Any:
    """The value that was packed. Sequences come back as tuples, and arrays are writable.

    For data from outside, `check` is called on each record, the innermost first.
    """
    with _reading():
        return _built(plain(data) if check else _parsed(data), 0, check)


class Unopened(NamedTuple):
    """A record whose fields are still packed. It needs no class, so any version can look into it."""

    tag: str
    fields: dict[str, Any]


def unopened(value: Any) -> Unopened:
    """The record that is packed in these bytes, or in a field of another unopened record."""
    with _reading():
        value = plain(value) if isinstance(value, bytes) else value
        if not _is_record(value):
            raise damaged("a record is missing")
        tag, fields = plain(value.data)
        return Unopened(tag, dict(fields))


def opened(value: Any, check: Callable[[Any], None]) -> Any:
    """What an unopened record, or one of its fields, holds. `check` is as for `unpack`."""
    with _reading():
        return _built(value, 0, check)


def records_within(record: Unopened) -> Iterator[Unopened]:
    """The record, those in its fields, those in theirs, and so on. The outermost come first."""
    layer = [record]
    for _ in range(_DEEPEST):
        yield from layer
        layer = [unopened(value) for each in layer for value in each.fields.values() if _is_record(value)]


def _is_record(value: Any) -> bool:
    return type(value) is _Extension and value.code == _RECORD


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except FormatError:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise damaged(str(error).partition("\n")[0] or type(error).__name__) from error


def damaged(reason: str) -> FormatError:
    return FormatError(f"the data is damaged ({reason[:200]})")


def plain(data: bytes) -> Any:
    """One layer of data from outside, with its extensions unopened."""
    # msgpack makes room for whatever length a header claims. Skipping makes none, and finds the false claims.
    skipper = msgpack.Unpacker(max_buffer_size=len(data) + 1)
    skipper.feed(data)
    skipper.skip()
    return _parsed(data)


class _Extension(NamedTuple):
    code: int
    data: bytes


def _parsed(data: bytes) -> Any:
    # A hook that unpacked further would nest calls of msgpack, whose frames soon overflow the C stack.
    return msgpack.unpackb(data, ext_hook=_Extension, use_list=False)


def _built(value: Any, depth: int, check: Callable[[Any], None] | None) -> Any:
    if depth > _DEEPEST:
        raise damaged("it is nested too deeply")
    if type(value) is tuple:
        return tuple(each if type(each) in _ATOMS else _built(each, depth + 1, check) for each in value)
    if type(value) is dict:
        return {
            k: each if type(each) in _ATOMS else _built(each, depth + 1, check) for k, each in value.items()
        }
    if type(value) is _Extension:
        return _decode(*value, depth, check)
    if type(value) is Unopened:
        return _checked(_record(value.tag, _built(value.fields, depth + 1, check)), check)
    if type(value) not in _ATOMS:
        raise damaged(f"it holds a {type(value).__name__}")
    return value


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject and value.dtype.names is None:
        # The layout decides the order in which NumPy and BLAS add, so it travels with the values.
        order = "F" if np.isfortran(value) else "C"
        return msgpack.ExtType(_ARRAY, pack((value.dtype.str, value.shape, order, value.tobytes("A"))))
    if isinstance(value, Job):
        return msgpack.ExtType(_JOB, pack(value.model_dump()))
    if isinstance(value, int):
        digits = value.to_bytes(value.bit_length() // 8 + 1, "big", signed=True)
        return msgpack.ExtType(_BIG_INTEGER, digits)
    if type(value) in TAGS:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return msgpack.ExtType(_RECORD, pack((TAGS[type(value)], fields)))
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _decode(code: int, data: bytes, depth: int, check: Callable[[Any], None] | None) -> Any:
    parse = plain if check else _parsed
    if code == _ARRAY:
        return _array(*parse(data))
    if code == _RECORD:
        return _checked(_record(*_built(parse(data), depth + 1, check)), check)
    if code == _JOB:
        if depth > _DEEPEST - _DEEPEST_JOB:  # As is any job within a job.
            raise damaged("it is nested too deeply")
        return _job(data)
    if code != _BIG_INTEGER:
        raise _newer(f"a value of type {code}")
    if len(data) > _LONGEST_INTEGER:
        raise damaged("a number is too long")
    return int.from_bytes(data, "big", signed=True)


def _checked(record: Any, check: Callable[[Any], None] | None) -> Any:
    if check:
        check(record)
    return record


def _array(dtype: str, shape: tuple[int, ...], order: Any, raw: bytes) -> Array:
    if not _PLAIN_TYPE.fullmatch(dtype) or not all(0 <= side < 2**31 for side in shape):
        raise damaged("an array has an impossible type or shape")
    # A read-only array would make Numba compile each kernel a second time.
    return np.array(np.frombuffer(raw, dtype).reshape(shape, order=order), order=order)


@functools.lru_cache(maxsize=8)
def _job(data: bytes) -> Job:
    return Job.model_validate(_built(plain(data), _DEEPEST - _DEEPEST_JOB + 1, _no_record))


def _no_record(record: Any) -> None:
    raise damaged("a job holds a record")


def _record(tag: str, fields: dict[str, Any]) -> Any:
    if tag not in CLASSES and tag in record_modules():
        importlib.import_module(record_modules()[tag])
    if tag not in CLASSES:
        raise _newer(f"a record {tag!r}")
    if unknown := set(fields) - {field.name for field in dataclasses.fields(CLASSES[tag])}:
        raise _newer(f"a field {min(unknown)!r} of the record {tag!r}")
    return CLASSES[tag](**fields)


def _newer(what: str) -> FormatError:
    return FormatError(f"it holds {what} that this version does not know; upgrade distrare")


@functools.cache
def record_modules() -> dict[str, str]:
    """The module that declares each tag. Searching the source spares a reader every other import."""
    package = Path(__file__).parents[1]
    return {
        tag.decode(): ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for path in package.rglob("*.py")
        for tag in _DECLARATION.findall(path.read_bytes())
    }


def modules_of(value: Any) -> set[str]:
    """The modules that declare the records in a value."""
    if type(value) in TAGS:
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return {type(value).__module__} | modules_of(fields)
    if isinstance(value, dict):
        return modules_of(list(value.values()))
    return set().union(*map(modules_of, value)) if isinstance(value, tuple | list) else set()
