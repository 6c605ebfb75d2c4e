"""Prometheus metrics, and the server for them."""

import hmac
import itertools
import math
import os
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from distrare.errors import InputError
from distrare.runtime.run_status import RunStatus
from distrare.runtime.telemetry import BUCKETS, Durations

_STATUSES = ("running", "ok", "budget-exhausted", "unreliable", "interrupted", "failed")


class RunCollector(Collector):
    """A figure that is not known yet is left out."""

    def __init__(self, standing: RunStatus) -> None:
        self._standing = standing

    def collect(self) -> Iterator[Metric]:
        standing = self._standing
        run, progress, telemetry = standing.run, standing.progress, standing.telemetry
        running = standing.status == "running"

        info = self._family(GaugeMetricFamily, "run_info", "The run's method and event.", "method", "kind")
        info.add_metric([standing.name, progress.method, standing.job.question.kind], 1)
        stage = self._family(GaugeMetricFamily, "stage", "1 for the stage that the run is in.", "stage")
        stage.add_metric([standing.name, progress.stage], 1)
        status = self._family(GaugeMetricFamily, "status", "1 for the run's status, 0 for others.", "status")
        for each in dict.fromkeys((*_STATUSES, standing.status)):
            status.add_metric([standing.name, each], each == standing.status)
        moved = self._family(CounterMetricFamily, "moved_bytes", "Packed plans and statistics.", "direction")
        moved.add_metric([standing.name, "broadcast"], telemetry.bytes_broadcast)
        moved.add_metric([standing.name, "returned"], telemetry.bytes_returned)
        yield from (info, stage, status, moved)

        gauges = (
            ("level", "The level being simulated.", progress.level),
            ("estimate_log10", "Base 10 logarithm of the estimate.", progress.log10_estimate),
            ("relative_error_ratio", "Standard error over estimate.", progress.rel_error),
            ("target_relative_error_ratio", "The relative error asked for.", standing.job.run.rel_error),
            ("effective_samples", "Effective sample size of the weights.", progress.effective_samples),
            ("replications", "Paths or populations behind the estimate.", progress.replications),
            ("second_opinion_distance", "Standard errors from the estimate.", progress.audit_distance),
            ("second_opinion_relative_error_ratio", "That of the second opinion.", progress.audit_error),
            ("remaining_seconds", "Nominal work left, on one core.", progress.remaining_seconds),
            ("workers", "Workers that are running.", telemetry.workers * running),
            ("wanted_workers", "Workers that the run asks for.", telemetry.workers_wanted * running),
            (
                "last_progress_timestamp_seconds",
                "When a shard or update last ended.",
                telemetry.last_progress,
            ),
        )
        counters = (
            ("rounds", "Rounds finished.", len(run.history)),
            ("transitions", "Events simulated in finished rounds.", run.transitions),
            ("retries", "Blocks of shards sent out again.", telemetry.retries),
            ("lost_workers", "Workers that died or hung.", telemetry.workers_lost),
            ("driver_restarts", "Driver actors that were replaced.", telemetry.driver_restarts),
        )
        for kind, rows in ((GaugeMetricFamily, gauges), (CounterMetricFamily, counters)):
            for name, meaning, value in rows:
                if value is not None and math.isfinite(value):
                    family = self._family(kind, name, meaning)
                    family.add_metric([standing.name], value)
                    yield family
        yield self._histogram("shard", "Time to simulate a shard.", telemetry.shards)
        yield self._histogram("update", "Time to plan a round and learn from it.", telemetry.updates)

    @staticmethod
    def _family(kind: Any, name: str, meaning: str, *labels: str) -> Any:
        return kind(f"distrare_{name}", meaning, labels=["run", *labels])

    def _histogram(self, name: str, meaning: str, durations: Durations) -> Any:
        family = self._family(HistogramMetricFamily, f"{name}_duration_seconds", meaning)
        buckets = zip([*map(str, BUCKETS), "+Inf"], itertools.accumulate(durations.counts), strict=True)
        family.add_metric([self._standing.name], list(buckets), durations.seconds)
        return family


class MetricsServer(socketserver.ThreadingTCPServer):
    """Serves a collector until closed. With DISTRARE_METRICS_TOKEN set, scrapes must bear that token."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, collector: Collector, port: int, host: str | None = None) -> None:
        host = host or os.environ.get("DISTRARE_METRICS_HOST") or "127.0.0.1"
        self.registry = CollectorRegistry(auto_describe=False)
        self.registry.register(collector)
        self.token = os.environ.get("DISTRARE_METRICS_TOKEN", "").strip()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError) as error:
            raise InputError(
                f"Cannot serve metrics on port {port} of {host} ({getattr(error, 'strerror', error)}): "
                "choose another --metrics-port or --metrics-host."
            ) from error
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/metrics"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that hangs up is not the user's concern."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(MetricsHandler):
    server: MetricsServer
    timeout = 30

    def do_GET(self) -> None:
        given = self.headers.get("Authorization", "").encode()
        if self.server.token and not hmac.compare_digest(given, f"Bearer {self.server.token}".encode()):
            self.send_error(401)
            return
        self.registry = self.server.registry
        super().do_GET()
