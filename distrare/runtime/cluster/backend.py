"""The driver actor, and the backend that starts it and outlives it.

The caller's process keeps the state of the last finished round. So if the driver actor dies, a new
one plays the lost round again, and the answer is the same.
"""

import copy
import logging
import os
import threading
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distrare.errors import DistrareError, InputError
from distrare.loop import State
from distrare.runtime.cluster.ledger import ATTEMPTS
from distrare.runtime.cluster.pool import Pool, cause_of
from distrare.runtime.cluster.share import driver_name
from distrare.runtime.cluster.worker import prepare_process
from distrare.runtime.rounds import Abandoned, Played, play_round
from distrare.runtime.telemetry import Telemetry
from distrare.runtime.wire import modules_of, pack, unpack

_log = logging.getLogger(__name__)

_REPORT_SECONDS = 0.5

Report = tuple[Telemetry, list[str]]


class Driver:
    """Plans each round, broadcasts it, merges the replies and advances. A second thread gives reports."""

    def __init__(self, name: str, modules: Sequence[str], patience: float, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._state: Any = None
        self._pool = Pool(name, modules, patience, telemetry)
        prepare_process(modules)

    def play(self, state: bytes | None, seed: int, number: int) -> tuple[bytes, Report]:
        """Without a `state`, it carries on from its own last round."""
        if state is not None:
            self._state = unpack(state)
        played = play_round(
            self._state, lambda plan: self._pool.simulate(plan, seed, number), self._telemetry
        )
        if played:
            self._state = played.state
        return pack(played), self.report()

    def report(self) -> Report:
        notices = []
        while self._pool.notices:
            notices.append(self._pool.notices.popleft())
        return copy.deepcopy(self._telemetry), notices


_RemoteDriver: Any = ray.remote(num_cpus=0)(Driver)


class RayBackend:
    """Needs a Ray session. `workers` is a limit; without one the job takes its share of the cluster."""

    def __init__(self, workers: int | None = None) -> None:
        self.telemetry = Telemetry()
        self._workers, self._started, self._patience = workers, time.time(), _patience()
        self._driver: Any = None
        self._held: State[Any] | None = None
        """The state that the driver actor is known to hold."""
        self._playing = threading.Lock()

    def play(self, state: State[Any], seed: int, number: int, abandon: threading.Event) -> Played | None:
        with self._playing:
            for _ in range(ATTEMPTS):
                if abandon.is_set():
                    raise Abandoned
                self._driver = self._driver or self._start(sorted(modules_of(state)))
                packed, self._held = None if state is self._held else pack(state), None
                try:
                    played: Played | None = unpack(self._await(packed, seed, number, abandon))
                    self._held = played.state if played else None
                    return played
                except RayTaskError as error:
                    if isinstance(error.cause, DistrareError):
                        raise error.cause from None
                    raise
                except RayError as error:
                    cause = cause_of(error)
                self._end_driver()
                if cause.startswith(("ModuleNotFoundError", "ImportError")):
                    raise DistrareError(
                        f"The cluster cannot run this job ({cause}): install that on every node."
                    )
                self.telemetry.driver_restarts += 1
                _log.warning(f"The driver actor was lost ({cause}); round {number} will run again.")
            raise DistrareError(f"The driver actor was lost {ATTEMPTS} times in round {number} ({cause}).")

    def _start(self, modules: list[str]) -> Any:
        name = driver_name(self._started, self._workers)
        # On the caller's node, whose loss would end the run in any case.
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
        return _RemoteDriver.options(
            name=name, max_concurrency=2, scheduling_strategy=here, enable_task_events=False
        ).remote(name, modules, self._patience, self.telemetry)

    def _await(self, state: bytes | None, seed: int, number: int, abandon: threading.Event) -> bytes:
        round_over, reporting = self._driver.play.remote(state, seed, number), None
        while not ray.wait([round_over], timeout=_REPORT_SECONDS)[0]:
            if abandon.is_set():
                raise Abandoned
            reporting = reporting or self._driver.report.remote()
            if ray.wait([reporting], timeout=0.01)[0]:
                self._take(ray.get(reporting))
                reporting = None
        played, report = ray.get(round_over)
        if reporting:
            _, notices = ray.get(reporting)
            report[1][:0] = notices
        self._take(report)
        return bytes(played)

    def _take(self, report: Report) -> None:
        self.telemetry, notices = report
        for notice in notices:
            _log.warning(notice)

    def _end_driver(self) -> None:
        if self._driver:
            ray.kill(self._driver)  # Its workers die with their owner.
        self._driver = self._held = None
        self.telemetry.workers, self.telemetry.waiting = 0, False

    def close(self) -> None:
        """Waits for an abandoned `play` to leave, since Ray must not be shut down under it."""
        with self._playing:
            self._end_driver()


def _patience() -> float:
    text = os.environ.get("DISTRARE_HUNG_SECONDS", "60")
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"DISTRARE_HUNG_SECONDS must be a positive number, not {text!r}.")
