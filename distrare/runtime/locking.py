"""A lock on a directory, which goes with the process however that ends."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any


def locked(directory: Path) -> AbstractContextManager[None]:
    """Entering raises BlockingIOError if another holds it."""
    try:
        import fcntl
    except ImportError:
        return _by_file(directory)
    return _by_handle(directory, fcntl)


@contextmanager
def _by_handle(directory: Path, fcntl: Any) -> Iterator[None]:
    """Locks the directory itself, so that a refused run leaves nothing in it."""
    handle = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass  # Some network file systems cannot lock a directory.
        yield
    finally:
        os.close(handle)


@contextmanager
def _by_file(directory: Path) -> Iterator[None]:
    """Windows cannot open a directory."""
    from filelock import FileLock, Timeout

    lock = FileLock(directory / ".lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise BlockingIOError from None
    try:
        yield
    finally:
        lock.release()
