"""What a driver learns from the cluster, and what it tells the other drivers and the autoscaler."""

import math
from typing import Any

import ray
from ray.experimental import internal_kv

from distrare.runtime.cluster.share import DRIVER_NAME, fair_share, limit_of

WORKER_BYTES = 400 * 2**20
"""What a worker declares: Python, Ray and the kernels, and an ordinary shard."""

_CLAIMS: dict[str, Any] = {"namespace": b"distrare-claims"}

_OPTIONS: dict[str, Any] = {"num_cpus": 1, "max_retries": 0, "enable_task_events": False}
_beacon: Any = ray.remote(**_OPTIONS)(lambda: None)


class Census:
    def __init__(self, name: str) -> None:
        self._name = name
        self._beacons: list[Any] = []
        self.worker_bytes = 0
        """As much of `WORKER_BYTES` as the cluster has for each CPU."""

    def share(self, useful: int, hired: int) -> int:
        """Posts this job's claim, and works out its part of the CPUs that other programs leave."""
        internal_kv._internal_kv_put(self._name, f"{useful} {hired}", **_CLAIMS)
        # Listed before the drivers, so that a claim with no driver is surely that of one which has ended.
        posted = {key.decode() for key in internal_kv._internal_kv_list("", **_CLAIMS)}
        named = (actor["name"] for actor in ray.util.list_named_actors(all_namespaces=True))
        others = set(filter(DRIVER_NAME.fullmatch, named)) - {self._name}
        for ended in posted - others - {self._name}:
            internal_kv._internal_kv_del(ended, **_CLAIMS)
        total = ray.cluster_resources()
        cpus = total.get("CPU", 0)
        # A node that does not exist yet may declare no memory, and an autoscaler would then never start it.
        self.worker_bytes = int(min(WORKER_BYTES, total.get("memory", 0) / cpus)) if cpus else 0
        wants, ours = {self._name: float(useful)}, hired + ray.available_resources().get("CPU", 0)
        for other in others:
            claim = internal_kv._internal_kv_get(other, **_CLAIMS)
            # A driver of the first release posts none, and splits the whole cluster.
            wants[other], theirs = map(float, claim.split()) if claim else (limit_of(other), cpus)
            ours += theirs
        return fair_share(self._name, wants, math.floor(min(ours, cpus)))

    def ask_for(self, cpus: int) -> None:
        """Keeps that many empty tasks waiting for a CPU, which an autoscaler takes for demand.

        Unlike `request_resources`, they add to the demand of others and end with this job. Unlike
        waiting workers, they keep no CPU that falls to another job.
        """
        if self._beacons:
            self._beacons = ray.wait(self._beacons, num_returns=len(self._beacons), timeout=0)[1]
        while len(self._beacons) > max(cpus, 0):
            ray.cancel(self._beacons.pop())
        self._beacons += [_beacon.remote() for _ in range(cpus - len(self._beacons))]


def largest_node() -> float:
    """The most memory that any node with a CPU offers."""
    nodes = (node["Resources"] for node in ray.nodes() if node["Alive"])  # type: ignore[no-untyped-call]
    return max((float(each.get("memory", 0)) for each in nodes if each.get("CPU", 0) >= 1), default=0.0)
