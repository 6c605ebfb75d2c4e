"""A run whose time ended before its method had been set up, which can take seconds on a large network."""

from dataclasses import replace
from typing import Self

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, Shard, State
from distrare.measures.protocols import Measure
from distrare.methods.catalogue import first_state
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.records import record


@record("idle")
class Idle:
    """A task with nothing to do, and its statistics."""

    transitions: int = 0

    def simulate(self, shard: Shard) -> Self:
        return self

    def merge(self, other: Self) -> Self:
        return self


@record("starting")
class Starting:
    """Sets the method up when it is resumed."""

    job: Job
    measure: Measure | None

    def plan(self) -> Plan:
        return Plan(Idle(), 1, 1)

    def advance(self, statistics: Idle) -> State[Answer]:
        return first_state(self.job, self.measure)

    def progress(self) -> Progress:
        return Progress(self.job.run.method, "starting")

    def answer(self) -> Answer:
        return Answer.unfinished(self.job.run.method)

    def retarget(self, rel_error: float) -> "Starting":
        return replace(self, job=Problem(self.job).aiming_at(rel_error).job)
