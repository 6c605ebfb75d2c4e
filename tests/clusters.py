"""Real Ray clusters and real commands, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

from distrare.runtime.cluster.private import loopback_only
from distrare.runtime.process import environment

ROOT = Path(__file__).parents[1]
DISTRARE = [sys.executable, "-m", "distrare"]


@contextlib.contextmanager
def closed_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def free_port():
    with closed_port() as port:
        return port


_QUIET = {
    "enable_metrics_collection": False,
    "event_stats": False,
    "task_events_report_interval_ms": 0,
    "enable_worker_prestart": False,
    "prestart_worker_first_driver": False,
}
"""Starting and feeding Python processes is most of what these tests cost, so Ray gets no idle ones."""


def add_node(cluster, **options):
    # Ray starts the dashboard's process even when it is told to leave the dashboard out.
    needless = mock.patch("ray._private.node.Node.start_api_server")
    with contextlib.nullcontext() if options.get("include_dashboard") else needless:
        return cluster.add_node(
            node_ip_address="127.0.0.1",
            dashboard_agent_listen_port=free_port(),
            include_log_monitor=False,
            no_monitor=True,
            **options,
        )


@contextlib.contextmanager
def two_nodes(settings, system_config=(), **head):
    """A head and one more node, with one CPU each. Child processes get its token from the environment."""
    # Without bytecode, each process would compile the copy of the package that was shipped to it.
    usual = {"NO_PROXY": "127.0.0.1", "XDG_STATE_HOME": None, "PYTHONDONTWRITEBYTECODE": None}
    with loopback_only() as own_home, environment(own_home | settings | usual):
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            add_node(cluster, _system_config=_QUIET | dict(system_config), **head)
            add_node(cluster)
            yield cluster
        finally:
            cluster.shutdown()


def distrare(*arguments, **options):
    return subprocess.run(
        [*DISTRARE, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def _processes(matches):
    """The living processes whose directory in /proc passes the test."""
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            if matches(Path("/proc", pid)) and alive(pid):
                found.append(int(pid))
    return found


def processes_with(text):
    """Those that have the text in their environment."""
    return _processes(lambda process: text.encode() in (process / "environ").read_bytes())


def busy_workers(cluster):
    """The processes of the cluster's nodes that are simulating."""
    raylets = {node.all_processes["raylet"][0].process.pid for node in cluster.list_all_nodes()}
    return _processes(
        lambda process: (
            (process / "cmdline").read_bytes().startswith(b"ray::Worker.simulate")
            and int((process / "stat").read_text().rpartition(") ")[2].split()[1]) in raylets
        )
    )
