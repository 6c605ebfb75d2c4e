"""Starting a private Ray, or joining a cluster."""

import inspect
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from distrare.errors import DistrareError, InputError
from distrare.machine import usable_cores
from distrare.runtime.cluster.private import frugal, loopback_only, ray_settings
from distrare.runtime.cluster.releases import mismatch_fix, require_supported
from distrare.runtime.cluster.tokens import TOKEN_FIX, users_token
from distrare.runtime.process import environment

PACKAGE = Path(__file__).parents[2]

_log = logging.getLogger(__name__)


@contextmanager
def connected(address: str, workers: int | None = None) -> Iterator[None]:
    """A Ray session for the block. One that the caller already has is used, and left running."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
    elif address == "local":
        with _private(workers or usable_cores()):
            yield
    else:
        with _joined(address):
            yield


@contextmanager
def _private(cpus: int) -> Iterator[None]:
    require_supported(metadata.version("ray"), "This Python", "or leave out --ray")
    _log.info("Starting a private Ray on loopback.")
    with loopback_only() as own_home, ExitStack() as stack:
        with environment(own_home), frugal(cpus) as options:
            _init(stack, **options)
        yield


@contextmanager
def _joined(address: str) -> Iterator[None]:
    # Ray takes RAY_ADDRESS in place of `auto`, even a dashboard's URL, or `local` with no guard.
    preset = os.environ.get("RAY_ADDRESS", "")
    if address == "auto" and ":" in preset and "://" not in preset:
        address = preset
    if address != "auto":
        _knock(address)
    from ray.exceptions import AuthenticationError

    # A submitted job has been shipped already, and Ray refuses a second copy.
    shipped = "py_modules" in os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "")
    runtime_env = None if shipped else {"py_modules": [str(PACKAGE)], "excludes": ["__pycache__"]}
    with ExitStack() as stack:
        if "RAY_AUTH_MODE" not in os.environ and users_token():
            stack.enter_context(ray_settings({"RAY_AUTH_MODE": "token"}))
        try:
            with environment({"RAY_ADDRESS": None}):
                _init(stack, address=address, runtime_env=runtime_env)
        except AuthenticationError as error:
            raise DistrareError(f"The Ray cluster at {address} needs its token: {TOKEN_FIX}.") from error
        except (ConnectionError, RuntimeError, ValueError) as error:
            raise DistrareError(_why_not_joined(address, error)) from error
        yield


def _knock(address: str) -> None:
    """Ray retries a dead address for minutes."""
    if "://" in address:
        raise InputError(
            f"--ray {address} is a URL: send the job there with `distrare submit`, "
            "or on one of the cluster's nodes give --ray HOST:PORT of its head."
        )
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"--ray must be local, auto or HOST:PORT of a cluster's head, not {address!r}.")
    try:
        socket.create_connection((host, port), timeout=5).close()
    except (OSError, UnicodeError) as error:
        raise DistrareError(
            f"No Ray cluster answers at {address} ({getattr(error, 'strerror', None) or error}): "
            "check the address, or use --ray local."
        ) from error


def _why_not_joined(address: str, error: BaseException) -> str:
    text = " ".join(f"{error} {error.__cause__ or ''}".split())
    if "version mismatch" in text.lower():
        return f"The cluster at {address} has other versions. {mismatch_fix(text)}"
    if address == "auto":
        return "No Ray cluster is running on this machine: start one, or use --ray local."
    if not text:
        # All that older releases say of a wrong token.
        return f"The Ray cluster at {address} turned this process away. It may need its token: {TOKEN_FIX}."
    return (
        f"Cannot join the Ray cluster at {address} ({text.rstrip('.')}): "
        "run this on one of its nodes, or use `distrare submit`."
    )


def _init(stack: ExitStack, **options: Any) -> None:
    import ray

    on_sigterm = signal.getsignal(signal.SIGTERM)
    # Older releases cannot be told to wait for their processes.
    waits = inspect.signature(ray.shutdown).parameters.keys() & {"wait_for_processes"}
    stack.callback(ray.shutdown, **dict.fromkeys(waits, True))
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    finally:
        # Ray's own handler exits at once, which would lose the answer so far.
        if on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)
