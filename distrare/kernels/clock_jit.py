"""How the clock kernels' helpers are compiled."""

from typing import cast

import numba

from distrare.kernels.jit import F


def helper(function: F) -> F:
    """Like `inline`, for a `bare_kernel`, but inlined by LLVM: deep nests compile in a third of the time."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy", **options))
