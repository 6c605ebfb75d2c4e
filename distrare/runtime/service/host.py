"""A submitted job, as it runs on the head node."""

import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ray
from prometheus_client import generate_latest
from ray.exceptions import RayError

from distrare.errors import DistrareError
from distrare.results.of_run import result_of
from distrare.results.outcome import Outcome, strict
from distrare.runtime import files
from distrare.runtime.cluster.connection import connected
from distrare.runtime.directory import Directory, holding
from distrare.runtime.driver import Round
from distrare.runtime.metrics import RunCollector
from distrare.runtime.run_status import RunStatus
from distrare.runtime.service.board import board
from distrare.runtime.service.layout import LAUNCH, STATUS, home_of
from distrare.runtime.session import carry_on, status_of

_log = logging.getLogger(__name__)

_METRICS_PORT = 9464
_BEAT_SECONDS = 1.0
_LAST_POST_SECONDS = 20.0


def host_job(on_round: Callable[[Round], None]) -> Outcome:
    """Runs the job that was shipped in the working directory."""
    launch = files.parse_json(files.read_bytes(Path(LAUNCH)), LAUNCH)
    job, run = Directory(Path()).read()
    standing = status_of(job, run, launch["id"])
    port = launch["metrics_port"]
    port = int(os.environ.get("DISTRARE_METRICS_PORT", _METRICS_PORT)) if port is None else port
    with connected("auto"):
        node: Any = ray._private.worker.global_worker.node
        with holding(Path(node.get_logs_dir_path(), home_of(standing.name))) as directory:
            directory.begin(job, run)
            publisher = _StatusPublisher(standing, directory, board(port, launch["metrics_host"]))
            try:
                run = carry_on(standing, directory, workers=launch["workers"], ray="auto", on_round=on_round)
            finally:
                publisher.close()
    return result_of(run, job)


class _StatusPublisher:
    """Keeps the status file and the cluster's metrics up to date. Its troubles never end the run."""

    def __init__(self, standing: RunStatus, directory: Directory, board: Any) -> None:
        self._standing, self._directory, self._board = standing, directory, board
        self._posting: Any = None
        self._said: set[str] = set()
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def _beat(self) -> None:
        while True:
            self._write_status()
            if self._posting is None or self._settled(0):
                self._post()
            if self._over.wait(_BEAT_SECONDS):
                return

    def close(self) -> None:
        self._over.set()
        self._thread.join()
        self._write_status()
        self._post()
        self._settled(_LAST_POST_SECONDS)

    def _post(self) -> None:
        text = generate_latest(RunCollector(self._standing)).decode()
        self._posting = self._board.post.remote(self._standing.name, text)

    def _settled(self, timeout: float) -> bool:
        if not ray.wait([self._posting], timeout=timeout)[0]:
            return False
        try:
            self._say_once(ray.get(self._posting))
        except RayError:
            self._say_once("The cluster's metrics endpoint was lost for a while; the run goes on.")
        return True

    def _write_status(self) -> None:
        standing = self._standing
        run, progress, telemetry = standing.run, standing.progress, standing.telemetry
        status = {
            "status": standing.status,
            "waiting_for_cpus": telemetry.waiting,
            "workers": telemetry.workers,
            "method": progress.method,
            "stage": progress.stage,
            "round": len(run.history),
            "level": progress.level,
            "log10_estimate": progress.log10_estimate,
            "rel_error": progress.rel_error,
            "transitions": run.transitions,
        }
        try:
            files.write_json(self._directory.path / STATUS, strict(status))
        except DistrareError as error:
            self._say_once(str(error))

    def _say_once(self, sentence: str) -> None:
        if sentence not in self._said:
            self._said.add(sentence)
            _log.info(sentence)
