"""The contract between methods and the driver.

    plan:     state               -> a task and a list of shards
    simulate: (task, shard)       -> statistics                    (on a worker, pure)
    merge:    statistics          -> statistics                    (in shard order)
    advance:  (state, statistics) -> the next state

States, tasks and statistics are records. Nothing on the method's side reads a clock or knows the
number of workers, so one seed gives one answer on any backend, after any retry or resume.
"""

from typing import Any, Protocol, Self, TypeVar

import numpy as np

from distrare.records import record

A_co = TypeVar("A_co", covariant=True)


@record("shard")
class Shard:
    """One piece of a round's work: `size` paths, on a random stream of its own."""

    seed: int
    round: int
    index: int
    size: int

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.round, self.index)))


class Statistics(Protocol):
    """What a worker returns. Its size does not grow with the number of paths."""

    @property
    def transitions(self) -> int: ...

    def merge(self, other: Self) -> Self: ...


class Task(Protocol):
    """What the driver broadcasts once a round: the model and the change of measure."""

    def simulate(self, shard: Shard) -> Statistics: ...


@record("plan")
class Plan:
    """A round: `shards` runs of the task, each of `size` paths."""

    task: Task
    shards: int
    size: int


@record("progress")
class Progress:
    """Where a run stands. The figures are those of the last round, or of the estimate so far."""

    method: str
    stage: str
    level: int | None = None
    log10_estimate: float | None = None
    rel_error: float | None = None
    effective_samples: float | None = None
    replications: int = 0
    point: str | None = None
    """Which point of a sweep or a sizing, such as "q2.capacity=20"."""
    remaining_seconds: float | None = None
    """The nominal work still to do, on one core, if it can be foreseen."""
    audit_distance: float | None = None
    """Standard errors between the estimate and its second opinion, once that is good enough to judge by."""
    audit_error: float | None = None
    """The relative error of the second opinion so far."""


class State(Protocol[A_co]):
    """A run between two rounds."""

    def plan(self) -> Plan | None:
        """The next round, or None when the run is over."""

    def advance(self, statistics: Any) -> "State[A_co]":
        """The state after the planned round, given its merged statistics."""

    def progress(self) -> Progress: ...

    def answer(self) -> A_co:
        """The best answer so far. Its status is `ok` only once the run is over."""

    def retarget(self, rel_error: float) -> "State[A_co]":
        """The same run aiming at another error. A finished run carries on if it has to."""
