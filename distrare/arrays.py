"""Names for the array types, and arrays for a kernel to work in."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

_LINE_BYTES = 128
"""A cache line, or the pair of them that a processor fetches together."""


def unshared(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Zeros on cache lines of their own.

    NumPy hands neighbouring small buffers to different threads, and writes to them then slow both.
    """
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * _LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)
