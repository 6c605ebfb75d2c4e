"""One round of the loop, and the interface of the backends that play it."""

import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from distrare.loop import Plan, Progress, State, Statistics
from distrare.measures.shards import nominal_seconds
from distrare.records import record
from distrare.runtime.telemetry import Telemetry


class Abandoned(Exception):
    """The run has stopped, and nobody is waiting for this round any more."""


@record("played")
class Played:
    """The outcome of a round."""

    state: State[Any]
    progress: Progress
    transitions: int
    work: float
    """Nominal seconds."""


class Backend(Protocol):
    @property
    def telemetry(self) -> Telemetry: ...

    def play(self, state: State[Any], seed: int, number: int, abandon: threading.Event) -> Played | None:
        """Plays round `number`; None if the state is finished. Raises Abandoned soon after `abandon`."""


def play_round(
    state: State[Any], simulate: Callable[[Plan], Statistics], telemetry: Telemetry
) -> Played | None:
    """Plans, simulates and advances. Backends differ only in `simulate`."""
    began = time.perf_counter()
    plan = state.plan()
    if plan is None:
        return None
    planning = time.perf_counter() - began
    if plan.shards < 1:
        raise ValueError("a round needs at least one shard")
    statistics = simulate(plan)
    began = time.perf_counter()
    state = state.advance(statistics)
    played = Played(state, state.progress(), int(statistics.transitions), nominal_seconds(plan, statistics))
    telemetry.update_done(planning + time.perf_counter() - began)
    return played
