"""The methods by name. Each is a module with two functions:

objection(job) -> str | None            why it cannot answer the job, as a clause
begin(problem, measure) -> State        its first state; `measure` is one to start from, or None
"""

import importlib
from typing import Protocol, cast

from distrare.errors import NotApplicableError
from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import Measure
from distrare.model.job import Job
from distrare.model.problem import Problem


class Method(Protocol):
    def objection(self, job: Job) -> str | None: ...

    def begin(self, problem: Problem, measure: Measure | None) -> State[Answer]: ...


def method_named(name: str) -> Method:
    return cast(Method, importlib.import_module(f"distrare.methods.{name.replace('-', '_')}"))


def first_state(job: Job, measure: Measure | None = None) -> State[Answer]:
    """The state in which a run of the job starts."""
    method = method_named(job.run.method)
    if objection := method.objection(job):
        raise NotApplicableError(f"Method {job.run.method} does not apply: {objection}; use ce-state.")
    return method.begin(Problem.of(job), measure)
