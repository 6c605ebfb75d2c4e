"""How kernels are compiled and cached."""

import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from distrare.compiled.helpers import compile_helper
from distrare.compiled.notice import announce_compiling

announce_compiling()

F = TypeVar("F", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(r"^from (distrare[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def cache_root() -> Path:
    """Where compiled kernels go. Never the package's own directory, which may be read-only."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "distrare"


def _imported(source: str) -> Iterator[Path]:
    """The package's files that a module imports at its top level."""
    for module, names in _OWN_IMPORT.findall(source):
        base = Path(__file__).parents[2].joinpath(*module.split("."))
        files = [base / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        yield from (path for path in (base.with_suffix(".py"), *files) if path.is_file())


@functools.cache
def _fingerprint(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    parts = [source, *map(_fingerprint, _imported(source))]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


def _compile(function: F, **options: bool) -> F:
    # Numba's cache notices edits to the kernel's own file only. So each kernel gets a directory
    # named after its file and the files which that imports.
    theirs = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    # Where that directory cannot be written, Numba's next choice would be the package's own.
    numba.config.CACHE_LOCATOR_CLASSES = "UserProvidedCacheLocator"
    numba.config.CACHE_DIR = str(cache_root() / _fingerprint(Path(function.__code__.co_filename)))
    try:
        return cast(F, numba.njit(function, nogil=True, cache=True, error_model="numpy", **options))
    except RuntimeError:  # The directory cannot be written, so every process compiles for itself.
        return cast(F, numba.njit(function, nogil=True, error_model="numpy", **options))
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = theirs


def kernel(function: F) -> F:
    """Compiles on first call, releases the GIL, and caches the machine code."""
    return _compile(function)


def bare_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so can do without reference counts.

    Otherwise each inlined call that is handed a tuple of arrays makes atomic updates to all of them.
    """
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """Marks a helper that is compiled into the kernels which call it."""
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))


def helper(function: F) -> F:
    """Like `inline`, for a `bare_kernel`, but inlined by LLVM: deep nests compile in a third of the time."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, compile_helper(function, forceinline=True, error_model="numpy", **options))
