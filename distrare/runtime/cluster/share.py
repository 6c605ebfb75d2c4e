"""How many workers a job can use, and how jobs share a cluster."""

import math
import re
import secrets
from collections import deque
from collections.abc import Mapping

DRIVER_NAME = re.compile(r"distrare-driver-\d+-\w+-(\d+)")

USUAL_CAP = 64
"""Without `--workers`, the most that a job asks an autoscaler for."""

_FIRST_WORKERS = 8
"""Hired before the first round is known, which seldom has fewer shards."""
_REPAYS_A_WORKER, _REPAYS_A_NODE = 1.0, 30.0
"""Seconds of work for each worker that repay its start on a free CPU, and the wait for a new node."""
_MEMORY_SECONDS = 20.0
"""Workers are kept through narrow rounds for this long."""


def driver_name(started: float, limit: int | None) -> str:
    """Sorts by the job's start, and carries its limit on workers."""
    return f"distrare-driver-{int(started * 1000):015d}-{secrets.token_hex(4)}-{limit or 0}"


def limit_of(name: str) -> float:
    return int(name.rpartition("-")[2]) or math.inf


class Demand:
    """Follows the work that is left, and never the size of the cluster, which it would then drive up."""

    def __init__(self, limit: float, now: float) -> None:
        self._limit = limit
        self._peaks = deque([(now, _FIRST_WORKERS)])
        """Falling, and ever more recent."""
        self.lasting = 0
        """The workers that are worth new nodes."""

    @property
    def useful(self) -> int:
        """The workers that are worth CPUs which are there already."""
        return int(min(self._peaks[0][1], self._limit))

    def note(self, now: float, shards: int, seconds_left: float) -> None:
        """Takes in the present round's shards, and the run's work on one core as far as it is known."""
        wanted = max(shards, math.ceil(seconds_left / _REPAYS_A_WORKER) if shards > 1 else 1)
        while self._peaks and self._peaks[-1][1] <= wanted:
            self._peaks.pop()
        self._peaks.append((now, wanted))
        while now - self._peaks[0][0] > _MEMORY_SECONDS:
            self._peaks.popleft()
        cap = USUAL_CAP if self._limit == math.inf else self._limit
        self.lasting = int(min(seconds_left / _REPAYS_A_NODE, shards, cap))


def fair_share(name: str, wants: Mapping[str, float], cpus: int) -> int:
    """The workers that the named driver hires: at least one, for which it may have to wait.

    CPUs are split evenly, what a job cannot use goes to the others, and older jobs get the remainder.
    """
    shares = dict.fromkeys(sorted(wants), 0)
    while cpus and (hungry := [each for each in shares if shares[each] < wants[each]]):
        for each in hungry[:cpus]:
            shares[each] += 1
        cpus -= min(cpus, len(hungry))
    return max(shares[name], 1)
