"""The loop."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from distrare.loop import Progress, Shard, State
from distrare.records import record


@record("round")
class Round:
    """One line of a run's history. Transitions and seconds count from the start of the run."""

    number: int
    progress: Progress
    transitions: int
    seconds: float


@record("run")
class Run:
    """Everything that is needed to carry on: a checkpoint is this, written down."""

    state: State[Any]
    seed: int
    history: tuple[Round, ...] = ()
    transitions: int = 0
    seconds: float = 0.0
    stopped: Literal["budget-exhausted", "interrupted"] | None = None
    """Why the driver stopped before the state was finished."""


def drive(
    run: Run,
    *,
    max_seconds: float,
    workers: int | None = None,
    on_round: Callable[[Round], None] | None = None,
) -> Run:
    began = time.monotonic() - run.seconds
    with ThreadPoolExecutor(workers or 2) as pool, threadpool_limits(1):
        while plan := run.state.plan():
            if run.seconds > max_seconds:
                return replace(run, stopped="budget-exhausted")
            number = len(run.history)
            shards = [Shard(run.seed, number, index, plan.size) for index in range(plan.shards)]
            merged = functools.reduce(lambda a, b: a.merge(b), pool.map(plan.task.simulate, shards))
            state = run.state.advance(merged)
            line = Round(
                number, state.progress(), run.transitions + merged.transitions, time.monotonic() - began
            )
            run = Run(state, run.seed, (*run.history, line), line.transitions, line.seconds)
            if on_round:
                on_round(line)
    return run
