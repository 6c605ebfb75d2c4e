"""Real Ray clusters and real commands, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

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


def add_node(cluster, **options):
    return cluster.add_node(node_ip_address="127.0.0.1", dashboard_agent_listen_port=free_port(), **options)


@contextlib.contextmanager
def two_nodes(settings, **head):
    """A head and one more node, with one CPU each. Child processes get its token from the environment."""
    with (
        loopback_only() as own_home,
        environment(own_home | settings | {"NO_PROXY": "127.0.0.1", "XDG_STATE_HOME": None}),
    ):
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            add_node(cluster, **head)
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


def processes_with(text):
    """The living processes that have the text in their environment."""
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            if text.encode() in Path(f"/proc/{pid}/environ").read_bytes() and alive(pid):
                found.append(int(pid))
    return found
