"""Where a run happens, and where it is kept. None of it changes the answer."""

from pathlib import Path
from typing import TypedDict


class Placement(TypedDict, total=False):
    workers: int | None
    ray: str | None
    metrics_port: int | None
    metrics_host: str | None
    out: str | Path | None
