"""Starting a private Ray, or joining a cluster."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from distrare.errors import DistrareError, InputError
from distrare.runtime.process import environment
from distrare.runtime.threads import usable_cores

PACKAGE = Path(__file__).parents[2]

TOKEN_FIX = (
    "put the cluster's token in RAY_AUTH_TOKEN, or in the file RAY_AUTH_TOKEN_PATH or ~/.ray/auth_token "
    "(for a cluster without tokens, set RAY_AUTH_MODE=disabled)"
)

_LOOPBACK_ONLY = {
    # Otherwise Ray finds its address through a public resolver, and binds every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Otherwise, under `uv run`, each worker builds an environment from the network.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}

_FRUGAL = {
    # Replies up to this size go straight to the driver, not through the object store.
    "max_direct_call_object_size": 2**20,
    # Nobody reads Ray's own statistics, and its one node has no resources to tell others about.
    "enable_metrics_collection": False,
    "event_stats": False,
    "task_events_report_interval_ms": 0,
    "raylet_report_resources_period_milliseconds": 1000,
}
"""A private Ray has no spare core, so whatever it does besides is taken from the workers."""

_LONGEST_DIRECTORY = 20
"""Of the temporary directory's path. Ray adds a long name, and a socket's path has about 100 bytes."""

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
def loopback_only() -> Iterator[dict[str, str]]:
    """Within the block, a Ray that this process starts has a token of its own and stays on loopback.

    Yields more settings, which must be in force while its processes start: they give them their own home.
    """
    from ray._private import ray_constants

    from distrare.kernels.jit import cache_root

    parent = tempfile.gettempdir()
    parent = parent if len(parent) <= _LONGEST_DIRECTORY else "/tmp"
    with ExitStack() as stack:
        home = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="dr", dir=parent, ignore_cleanup_errors=True)
        )
        # A head asks the cloud metadata addresses where it is, unless it finds this file in its home.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        stack.callback(_forget_token)
        stack.enter_context(
            environment(_LOOPBACK_ONLY | {"RAY_TMPDIR": home, "RAY_AUTH_TOKEN": secrets.token_hex(32)})
        )
        _forget_token()
        # This process read two of those settings when it imported Ray.
        for constant in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            stack.callback(setattr, ray_constants, constant, getattr(ray_constants, constant))
            setattr(ray_constants, constant, False)
        yield {
            "HOME": home,
            "NUMBA_CACHE_DIR": str(cache_root().absolute()),
            "PYTHONUSERBASE": site.getuserbase(),
        }


@contextmanager
def _private(cpus: int) -> Iterator[None]:
    _log.info("Starting a private Ray on loopback.")
    with loopback_only() as own_home, ExitStack() as stack:
        with environment(own_home):
            _init(
                stack,
                address="local",
                num_cpus=cpus,
                num_gpus=0,
                include_dashboard=False,
                _system_config=dict(_FRUGAL),
            )
        yield


def _forget_token() -> None:
    if raylet := sys.modules.get("ray._raylet"):
        raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _joined(address: str) -> Iterator[None]:
    if address != "auto":
        _knock(address)
    from ray.exceptions import AuthenticationError

    # A submitted job has been shipped already, and Ray refuses a second copy.
    shipped = "py_modules" in os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "")
    runtime_env = None if shipped else {"py_modules": [str(PACKAGE)], "excludes": ["__pycache__"]}
    with ExitStack() as stack:
        try:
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
        return f"Ray and Python must have the same versions here as on the cluster at {address}. {text}"
    if address == "auto":
        return "No Ray cluster is running on this machine: start one, or use --ray local."
    return (
        f"Cannot join the Ray cluster at {address} ({text.rstrip('.')}): "
        "run this on one of its nodes, or use `distrare submit`."
    )


def _init(stack: ExitStack, **options: Any) -> None:
    import ray

    on_sigterm = signal.getsignal(signal.SIGTERM)
    stack.callback(ray.shutdown, wait_for_processes=True)
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    finally:
        # Ray's own handler exits at once, which would lose the answer so far.
        if on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)
