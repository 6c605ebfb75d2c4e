"""The loop: rounds one after another, until the state is finished or the run is stopped."""

import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import replace
from typing import Any, Literal

from distrare.loop import Progress, State
from distrare.model.job import Job
from distrare.records import record
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.rounds import Backend
from distrare.runtime.threads import Threads, in_background

Stop = Literal["budget-exhausted", "interrupted"]

_GLANCE_SECONDS = 0.1


@record("round")
class Round:
    """One line of a run's history. Transitions and seconds count from the start of the run."""

    number: int
    progress: Progress
    transitions: int
    seconds: float
    work: float = 0.0
    """The nominal seconds of this round alone."""


@record("run")
class Run:
    """Everything that is needed to carry on, which a checkpoint writes down."""

    state: State[Any]
    seed: int
    history: tuple[Round, ...] = ()
    transitions: int = 0
    seconds: float = 0.0
    stopped: Stop | None = None
    """Why the driver stopped before the state was finished."""


def drive(
    run: Run,
    *,
    max_seconds: float,
    workers: int | None = None,
    on_round: Callable[[Round], None] | None = None,
    backend: Backend | None = None,
    on_run: Callable[[Run], None] | None = None,
    interrupt: threading.Event | None = None,
) -> Run:
    """Carries the run on for at most `max_seconds` more, on `backend` or else on `workers` threads.

    Rounds are played in the background. So the clock, Ctrl-C or `interrupt` ends the run at once,
    whatever a kernel is doing, and the unfinished round is dropped. The callbacks are called on the
    caller's thread after each round, `on_run` with the whole run.
    """
    backend = backend or Threads(workers)
    now = time.monotonic()
    origin, deadline = now - run.seconds, now + max_seconds
    abandon = threading.Event()

    def reason_to_stop() -> Stop | None:
        if interrupt and interrupt.is_set():
            return "interrupted"
        return "budget-exhausted" if time.monotonic() >= deadline else None

    with one_blas_thread():
        try:
            while not (stopped := reason_to_stop()):
                number = len(run.history)
                playing = in_background(backend.play, run.state, run.seed, number, abandon)
                while not playing.done() and not reason_to_stop():
                    wait([playing], _GLANCE_SECONDS)
                if not playing.done():
                    continue
                if (played := playing.result()) is None:
                    break
                transitions = run.transitions + played.transitions
                line = Round(number, played.progress, transitions, time.monotonic() - origin, played.work)
                run = Run(played.state, run.seed, (*run.history, line), transitions, line.seconds)
                if on_run:
                    on_run(run)
                if on_round:
                    on_round(line)
        except KeyboardInterrupt:
            stopped = "interrupted"
        finally:
            abandon.set()
        if stopped and run.state.plan() is None:
            stopped = None
    return replace(run, seconds=time.monotonic() - origin, stopped=stopped)


def first_run(job: Job, state: State[Any], seed: int | None = None) -> Run:
    """A run before its first round. The seed is the one given, or the job's, or a fresh one."""
    seed = job.run.seed if seed is None else seed
    return Run(state, secrets.randbits(32) if seed is None else seed)
