import numpy as np
import pytest

from distrare.arrays import unshared


@pytest.mark.parametrize("shape", [0, 1, 16, (3, 5)])
@pytest.mark.parametrize("dtype", [np.float64, np.int32, [("time", float), ("node", np.int64)]])
def test_unshared_arrays_are_plain_zeros_on_cache_lines_of_their_own(shape, dtype):
    arrays, plain = [unshared(shape, dtype) for _ in range(20)], np.zeros(shape, dtype)
    for array in arrays:
        assert (array.shape, array.dtype, array.tobytes()) == (plain.shape, plain.dtype, plain.tobytes())
        assert array.flags.carray
    lines = [line for a in arrays for line in {(a.ctypes.data + byte) // 128 for byte in range(a.nbytes)}]
    assert len(lines) == len(set(lines))
