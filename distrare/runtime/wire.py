"""Records as msgpack."""

import dataclasses
import importlib
import pkgutil
from typing import Any

import msgpack
import numpy as np

from distrare.model.job import Job
from distrare.records import CLASSES, TAGS

_ARRAY, _RECORD, _JOB = 1, 2, 3


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_encode))


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_decode, use_list=False)


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return msgpack.ExtType(_ARRAY, pack((value.dtype.str, value.shape, value.tobytes())))
    if isinstance(value, Job):
        return msgpack.ExtType(_JOB, pack(value.model_dump()))
    if type(value) in TAGS:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return msgpack.ExtType(_RECORD, pack((TAGS[type(value)], fields)))
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _decode(code: int, data: bytes) -> Any:
    if code == _ARRAY:
        dtype, shape, raw = unpack(data)
        # A read-only array would make Numba compile each kernel a second time.
        return np.frombuffer(raw, dtype).reshape(shape).copy()
    if code == _JOB:
        return Job.model_validate(unpack(data))
    tag, fields = unpack(data)
    if tag not in CLASSES:
        for layer in ("estimation", "measures", "learning", "methods"):
            package = importlib.import_module(f"distrare.{layer}")
            for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
                importlib.import_module(module.name)
    return CLASSES[tag](**fields)
