"""Numba's files of machine code, made safe to share between processes. The classes are private to Numba."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache, IndexDataCacheFile, UserProvidedCacheLocator

from distrare.compiled.cache import cache_root, directory_of

_LONGEST_WAIT = 300
"""Seconds. A process that holds a kernel's lock for longer may have been suspended."""


class ByFingerprint(UserProvidedCacheLocator):  # type: ignore[misc]
    """Numba finds this class by its name."""

    @classmethod
    def get_suitable_cache_subpath(cls, source: str) -> str:
        return directory_of(Path(source))


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of code says which types it is for, and has a checksum.

    Numba numbers a kernel's files, and writes their index first. So after a failed write, or two at once,
    the index can point to the code for other types, which would run without complaint.
    """

    def save(self, key: Any, code: Any) -> None:
        labelled = self._dump((key, code))
        super().save(key, (hashlib.sha256(labelled).digest(), labelled))

    def load(self, key: Any) -> Any:
        checksum, labelled = super().load(key) or (None, b"")
        if hashlib.sha256(labelled).digest() != checksum:
            return None
        label, code = pickle.loads(labelled)
        return code if label == key else None


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """While one process compiles a kernel, the others wait for its code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, stamp)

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
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """It reads the index first, which may be damaged and beyond repair."""
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
        self._lock.release()


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Raises `RuntimeError` if the directory cannot be written."""
    theirs = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_DIR = str(cache_root())
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{ByFingerprint.__name__}"
    try:
        dispatcher._cache = _SharedCache(function)
    finally:
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = theirs
