"""Which dashboards may be sent the user's token: those that the user named, and never one that a file names.

A run's directory may come from anyone. So each submission leaves a receipt outside it, in the user's
own state directory, and only with that receipt is the address in the directory believed.
"""

import contextlib
import hashlib
import os
from pathlib import Path

USUAL_URL = "http://127.0.0.1:8265"


def is_url(address: str) -> bool:
    return address.startswith(("http://", "https://"))


def default_url() -> str:
    given = (os.environ.get(name, "") for name in ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"))
    return next(filter(is_url, given), USUAL_URL)


def _receipt(url: str, job_id: str) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "distrare", "submitted", hashlib.sha256(ascii((url, job_id)).encode()).hexdigest())


def remember(url: str, job_id: str) -> None:
    """Without a home to write in, the user is asked for the address again."""
    with contextlib.suppress(OSError):
        _receipt(url, job_id).parent.mkdir(parents=True, exist_ok=True)
        _receipt(url, job_id).touch()


def forget(url: str, job_id: str) -> None:
    with contextlib.suppress(OSError):
        _receipt(url, job_id).unlink()


def was_given(url: str, job_id: str) -> bool:
    return url == default_url().rstrip("/") or os.path.exists(_receipt(url, job_id))
