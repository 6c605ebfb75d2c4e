"""Records as msgpack. Reading builds plain data and registered records, and never runs stored code."""

import dataclasses
import functools
import importlib
import re
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from distrare.arrays import Array
from distrare.errors import InputError
from distrare.model.job import Job
from distrare.records import CLASSES, TAGS

_ARRAY, _RECORD, _JOB, _BIG_INTEGER = 1, 2, 3, 4

_DECLARATION = re.compile(rb'^@record\("([^"]+)"\)', re.MULTILINE)


class FormatError(InputError):
    """Bytes that this version cannot read."""


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_encode))


def unpack(data: bytes) -> Any:
    """The value that was packed. Sequences come back as tuples, and arrays are writable."""
    try:
        return _unpack(data)
    except FormatError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException) as error:
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise FormatError(f"the data is damaged ({reason})") from error


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_decode, use_list=False)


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


def _decode(code: int, data: bytes) -> Any:
    if code == _ARRAY:
        return _array(*_unpack(data))
    if code == _RECORD:
        return _record(*_unpack(data))
    if code == _JOB:
        return _job(data)
    if code == _BIG_INTEGER:
        return int.from_bytes(data, "big", signed=True)
    raise _newer(f"a value of type {code}")


def _array(dtype: str, shape: tuple[int, ...], order: Any, raw: bytes) -> Array:
    # A read-only array would make Numba compile each kernel a second time.
    return np.array(np.frombuffer(raw, dtype).reshape(shape, order=order), order=order)


@functools.lru_cache(maxsize=8)
def _job(data: bytes) -> Job:
    return Job.model_validate(_unpack(data))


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
