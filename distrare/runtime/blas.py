"""One BLAS thread. A threaded BLAS adds in an order that depends on the number of cores."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

from distrare.runtime.process import environment

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
"""Reaches the libraries that load later, such as SciPy's own OpenBLAS."""

_lock = threading.Lock()
_users = 0
_undo = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Holds until the last of any overlapping runs ends, then restores the caller's settings."""
    global _users
    with _lock:
        if _users == 0:
            _undo.enter_context(_limited())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _undo.close()


def hold_one_blas_thread() -> None:
    """For the rest of a process that runs nothing else."""
    os.environ.update(_ONE_THREAD)
    ThreadpoolController().limit(limits=1, user_api="blas")


@contextmanager
def _limited() -> Iterator[None]:
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    theirs = {library.filepath: library.num_threads for library in libraries}
    for library in libraries:
        library.set_num_threads(1)
    try:
        with environment(_ONE_THREAD):
            yield
    finally:
        for library in ThreadpoolController().select(user_api="blas").lib_controllers:
            library.set_num_threads(theirs.get(library.filepath, max(theirs.values(), default=1)))
