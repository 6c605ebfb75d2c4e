"""One metrics endpoint for all of a cluster's jobs, which outlives them.

Prometheus scrapes one fixed address on the head. Jobs post their metrics to the actor behind it, as
text, so that jobs of any version can share it.
"""

import time
from collections.abc import Iterable
from typing import Any

import ray
from prometheus_client.core import Metric
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector
from prometheus_client.samples import Sample

from distrare.errors import InputError
from distrare.runtime.metrics import MetricsServer

KEPT_SECONDS = 24 * 3600
KEPT_RUNS = 500
SILENT_SECONDS = 60
"""A running job posts every second. One that has not for this long was killed."""


class Postings(Collector):
    """The last metrics of each run."""

    def __init__(self) -> None:
        self._runs: dict[str, tuple[float, list[Metric]]] = {}

    def post(self, run: str, text: str) -> None:
        # A new dictionary each time, since a scrape may be reading the old one.
        others = [item for item in self._runs.items() if item[0] != run][1 - KEPT_RUNS :]
        self._runs = dict([*others, (run, (time.time(), list(text_string_to_metric_families(text))))])

    def collect(self) -> Iterable[Metric]:
        merged: dict[str, Metric] = {}
        for posted, families in self._runs.values():
            killed = time.time() - posted > SILENT_SECONDS and _is_running(families)
            for family in families if time.time() - posted < KEPT_SECONDS else ():
                empty = Metric(family.name, family.documentation, family.type)
                samples = map(_as_failed, family.samples) if killed else family.samples
                merged.setdefault(family.name, empty).samples.extend(samples)
        return merged.values()


def _is_running(families: list[Metric]) -> bool:
    statuses = (
        sample for family in families if family.name == "distrare_status" for sample in family.samples
    )
    return any(sample.value and sample.labels["status"] == "running" for sample in statuses)


def _as_failed(sample: Sample) -> Sample:
    if sample.name == "distrare_status":
        return sample._replace(value=float(sample.labels["status"] == "failed"))
    return (
        sample._replace(value=0.0)
        if sample.name in ("distrare_workers", "distrare_wanted_workers")
        else sample
    )


class Board:
    def __init__(self, port: int, host: str | None) -> None:
        self._postings, self._port, self._host = Postings(), port, host
        self._server: MetricsServer | None = None

    def post(self, run: str, text: str) -> str:
        """Returns a sentence on where the metrics are, or on why they are not."""
        self._postings.post(run, text)
        try:
            self._server = self._server or MetricsServer(self._postings, self._port, self._host)
        except InputError as error:
            return f"{error} The run goes on without metrics."
        return f"Metrics are at {self._server.url} on the head node."


_RemoteBoard: Any = ray.remote(num_cpus=0, max_restarts=-1, resources={"node:__internal_head__": 0.001})(
    Board
)


def board(port: int, host: str | None) -> Any:
    """The cluster's board for that address, started if there is none."""
    return _RemoteBoard.options(
        name=f"distrare-metrics-{host or 'default'}-{port}",
        namespace="distrare",
        lifetime="detached",
        get_if_exists=True,
    ).remote(port, host)
