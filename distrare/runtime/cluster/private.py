"""What makes a Ray private: it stays on loopback, and runs nothing that a job does not need."""

import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distrare.runtime.process import environment

_LOOPBACK_ONLY = {
    # Otherwise Ray finds its address through a public resolver, and binds every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Older releases ask for no token unless told to.
    "RAY_AUTH_MODE": "token",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Otherwise, under `uv run`, each worker builds an environment from the network.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}

_LONGEST_DIRECTORY = 20
"""Of the temporary directory's path. Ray adds a long name, and a socket's path has about 100 bytes."""

_FRUGAL = {
    # Replies up to this size go straight to the driver, not through the object store.
    "max_direct_call_object_size": 2**20,
    # Nobody reads Ray's own statistics, and its one node has no resources to tell others about.
    "enable_metrics_collection": False,
    "event_stats": False,
    "task_events_report_interval_ms": 0,
    "raylet_report_resources_period_milliseconds": 1000,
}

_NEEDLESS = ("start_monitor", "start_log_monitor", "start_api_server")
"""These start the autoscaler, the forwarding of logs and the dashboard. `ray.init` has no switch for them."""


@contextmanager
def loopback_only() -> Iterator[dict[str, str]]:
    """Within the block, a Ray that this process starts has a token of its own and stays on loopback.

    Yields more settings, which must be in force while its processes start: they give them their own home,
    and the priority of this process.
    """
    from ray._private import ray_constants
    from ray._private.node import Node

    from distrare.compiled.cache import cache_root

    parent = tempfile.gettempdir()
    parent = parent if len(parent) <= _LONGEST_DIRECTORY or os.name == "nt" else "/tmp"
    with ExitStack() as stack:
        home = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="dr", dir=parent, ignore_cleanup_errors=True)
        )
        # A head asks the cloud metadata addresses where it is, unless it finds this file in its home.
        Path(home, "ray_bootstrap_config.yaml").write_bytes(b"{}\n")
        stack.enter_context(
            ray_settings(_LOOPBACK_ONLY | {"RAY_TMPDIR": home, "RAY_AUTH_TOKEN": secrets.token_hex(32)})
        )
        # This process read two of those settings when it imported Ray.
        for constant in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            _override(stack, ray_constants, constant, False)
        _override(stack, Node, "_get_unused_port", _unused_port)
        yield {
            "HOME": home,
            "USERPROFILE": home,  # The home on Windows.
            "NUMBA_CACHE_DIR": str(cache_root().absolute()),
            "PYTHONUSERBASE": site.getuserbase(),
            # At Ray's usual niceness of 15, a worker gets 3% of a core that another program wants.
            "RAY_worker_niceness": "0",
        }


@contextmanager
def frugal(cpus: int) -> Iterator[dict[str, Any]]:
    """Yields the options for a `ray.init` within the block.

    A private Ray has no spare core, so whatever it does besides the job is taken from the workers.
    """
    from ray._private.node import Node

    with ExitStack() as stack:
        for method in _NEEDLESS:
            _override(stack, Node, method, lambda *_, **__: None)
        yield {
            "address": "local",
            "num_cpus": cpus,
            "num_gpus": 0,
            "include_dashboard": False,
            "_system_config": dict(_FRUGAL),
        }


def _unused_port(node: object, allocated_ports: Collection[int] | None = None) -> int:
    """Ray's own search, which older releases use for their agents, binds every interface for a moment."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            if (port := int(probe.getsockname()[1])) not in (allocated_ports or ()):
                return port


def _override(stack: ExitStack, owner: object, name: str, value: object) -> None:
    stack.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


@contextmanager
def ray_settings(variables: dict[str, str]) -> Iterator[None]:
    """Sets environment variables for a while, and has a Ray that is imported already take note of them."""
    try:
        with environment(variables):
            _reread_settings()
            yield
    finally:
        _reread_settings()


def _reread_settings() -> None:
    if raylet := sys.modules.get("ray._raylet"):
        # Whether to send a token is read on import, and older releases then take it that none is wanted.
        raylet.Config.initialize("")
        raylet.AuthenticationTokenLoader.instance().reset_cache()
