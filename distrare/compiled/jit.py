"""How kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from distrare.compiled.helpers import compile_bare_kernel, compile_helper
from distrare.compiled.notice import announce_compiling

announce_compiling()

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, compiler: Callable[..., Any], **options: bool) -> F:
    dispatcher = compiler(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    # If the cache cannot be written, or Numba's has changed, every process compiles for itself.
    with contextlib.suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from distrare.compiled import store

        store.attach(dispatcher, function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compiles on first call, releases the GIL, and caches the machine code."""
    return _compile(function, numba.njit)


def bare_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so can do without reference counts.

    Otherwise each inlined call that is handed a tuple of arrays makes atomic updates to all of them.
    """
    return _compile(function, compile_bare_kernel, _nrt=False)


def inline(function: F) -> F:
    """Marks a helper that is compiled into the kernels which call it."""
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))


def helper(function: F) -> F:
    """Like `inline`, for a `bare_kernel`, but inlined by LLVM: deep nests compile in a third of the time."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, compile_helper(function, forceinline=True, error_model="numpy", **options))
