"""The first state of a run."""

from dataclasses import replace
from typing import Self

from distrare.errors import NotApplicableError
from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, Shard, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.auto import choose
from distrare.methods.catalogue import launch, objection
from distrare.methods.certain import certain
from distrare.methods.phase_mix import PhaseMix, mixable
from distrare.methods.structure import speaking_for
from distrare.model.job import Job
from distrare.model.methods import AUTO, CE_STATE, SPLIT
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.records import record
from distrare.theory.reduction import reduction_for_simulation


def require_applicable(job: Job) -> None:
    if clause := objection(job.run.method, job):
        raise NotApplicableError(f"Method {job.run.method} does not apply: {clause}{_instead(job)}.")


def _instead(job: Job) -> str:
    """A method that `auto` reaches only by way of a theorem would refuse the job as it stands."""
    if objection(AUTO.name, job):
        return ""
    name = choose(job)[0]
    return f"; use {AUTO.name if objection(name, job) else name}"


def first_state(job: Job, measure: ChangeOfMeasure | None = None) -> State[Answer]:
    job = unfolded(job)
    if settled := certain(job):
        return settled
    require_applicable(job)
    if job.run.method in (SPLIT.name, CE_STATE.name):
        return speaking_for(Problem.of(job), reduction_for_simulation(job), measure, _simulation)
    return launch(job.run.method, Problem.of(job), measure)


def _simulation(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    method, slow = problem.job.run.method, mixable(problem.job)
    return PhaseMix.begin(method, problem, slow) if slow else launch(method, problem, measure)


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
    """A run whose time ended before its method was set up, which can take seconds on a large network."""

    job: Job
    measure: ChangeOfMeasure | None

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
