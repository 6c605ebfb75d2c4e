"""Running out of memory, in whatever form Python reports it, as one sentence."""

import errno
import math
import re

from distrare.errors import DistrareError
from distrare.machine import memory_cap

_UNDER_A_CAP = re.compile(
    r"failed to map segment|cannot map zero-fill|cannot allocate memory|can't start new thread|bad_alloc",
    re.IGNORECASE,
)
"""What the loader, a new thread and C++ say when the address space is full. Each has other causes too."""


class OutOfMemoryError(DistrareError, MemoryError):
    """The process could not get the memory that a run needs."""


def out_of_memory(error: BaseException) -> OutOfMemoryError | None:
    """The error to raise in its place, if it comes from a lack of memory."""
    if isinstance(error, DistrareError) or not _is_shortage(error):
        return None
    if math.isfinite(cap := memory_cap()):
        found = OutOfMemoryError(
            f"The memory ran out under this process's limit of {cap / 1e9:.3g} GB; "
            "raise the limit (ulimit), or try fewer --workers or another --method."
        )
    else:
        found = OutOfMemoryError("The memory ran out; try fewer --workers or --layers, or another --method.")
    found.__cause__ = error
    return found


def _is_shortage(error: BaseException | None) -> bool:
    """Libraries wrap such an error in their own, so its causes count too."""
    capped = math.isfinite(memory_cap())
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        if capped and _UNDER_A_CAP.search(str(error)):
            return True
        error = error.__cause__ or error.__context__
    return False
