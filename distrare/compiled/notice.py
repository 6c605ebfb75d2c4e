"""Says that kernels are being compiled, since a first run would otherwise seem to hang."""

import logging
from typing import Any

from numba.core import event

_log = logging.getLogger(__name__)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Numba sends the event only when its cache has nothing."""

    announced = False

    def on_start(self, compiling: Any) -> None:
        if not self.announced and compiling.data["dispatcher"].py_func.__module__.startswith("distrare."):
            self.announced = True
            _log.warning(
                "Compiling the kernels that this job needs; later runs reuse them. "
                "Compiling counts against the time limit."
            )

    def on_end(self, compiling: Any) -> None:
        pass


def announce_compiling() -> None:
    event.register("numba:compile", _Announcer())
