"""Where compiled kernels are kept, and how processes share them.

Numba's own cache notices edits to a kernel's file only, and is tied to the path of that file. Here each
kernel gets a directory named after the text of its file and of the files which that imports. So an edit to a
callee is noticed, and every copy of one release, such as one that Ray ships to a worker, finds the same code.
"""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache, UserProvidedCacheLocator

_OWN_IMPORT = re.compile(r"^from (distrare[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LONGEST_WAIT = 300
"""Seconds. A process that holds a kernel's lock for longer may have been suspended."""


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
    parts = [numba.__version__, source, *map(_fingerprint, _imported(source))]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


class ByFingerprint(UserProvidedCacheLocator):  # type: ignore[misc]
    """Numba finds this class by its name."""

    @classmethod
    def get_suitable_cache_subpath(cls, source: str) -> str:
        return _fingerprint(Path(source))


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """While one process compiles a kernel, the others wait for its code."""

    @functools.cached_property
    def _lock(self) -> Any:
        return FileLock(Path(self.cache_path) / f"{self._py_func.__name__}.lock", thread_local=False)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._intact(signature, context)) is not None:
            return found
        with contextlib.suppress(OSError, NotImplementedError):
            self._lock.acquire(_LONGEST_WAIT)
        if (found := self._intact(signature, context)) is not None:
            self._lock.release()
        return found

    def _intact(self, signature: Any, context: Any) -> Any:
        """The stored code, or None. Unpickling a damaged file can raise anything."""
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
        self._lock.release()


def keep_code_of(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Where the directory cannot be written, nothing is kept, and every process compiles for itself."""
    theirs = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_DIR = str(cache_root())
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{ByFingerprint.__name__}"
    try:
        with contextlib.suppress(RuntimeError):
            dispatcher._cache = _SharedCache(function)
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = theirs
