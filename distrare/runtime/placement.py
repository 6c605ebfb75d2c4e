"""Where a run happens, and where it is kept. None of it changes the answer."""

from numbers import Integral
from pathlib import Path
from typing import TypedDict

from distrare.errors import InputError

_MOST_WORKERS = 100_000


class Placement(TypedDict, total=False):
    workers: int | None
    ray: str | None
    metrics_port: int | None
    metrics_host: str | None
    out: str | Path | None


def check_placement(workers: object, metrics_port: object, metrics_host: object) -> None:
    for name, value, low, high in (
        ("workers", workers, 1, _MOST_WORKERS),
        ("metrics-port", metrics_port, 0, 65535),
    ):
        if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
            raise InputError(f"--{name} must be a whole number from {low} to {high}, not {value!r}.")
    if metrics_host is not None and metrics_port is None:
        raise InputError("--metrics-host needs --metrics-port as well.")
