"""From a method's record to its code, and to the first state of a run.

A method's module has:

    objection(job) -> str | None        why it cannot answer the job, as a clause
    begin(problem, measure) -> State    its first state; `measure` is one to start from, or None
    predicted_seconds(job) -> float     if `auto` may choose it: nominal, and infinite where it does not apply
"""

import importlib
from typing import Any

from distrare.errors import NotApplicableError
from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import Measure
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.problem import Problem


def _code(name: str) -> Any:
    return importlib.import_module(f"distrare.methods.{METHODS[name].module}")


def objection(name: str, job: Job) -> str | None:
    clause: str | None = _code(name).objection(job)
    return clause


def predicted_seconds(name: str, job: Job) -> float:
    return float(_code(name).predicted_seconds(job))


def require_applicable(job: Job) -> None:
    from distrare.methods.auto import choose

    if clause := objection(job.run.method, job):
        raise NotApplicableError(f"Method {job.run.method} does not apply: {clause}; use {choose(job)[0]}.")


def first_state(job: Job, measure: Measure | None = None) -> State[Answer]:
    """The state in which a run of the job starts."""
    from distrare.methods.certain import certain

    require_applicable(job)
    return certain(job) or launch(job.run.method, Problem.of(job), measure)


def unaudited(name: str, problem: Problem, measure: Measure | None = None) -> State[Answer]:
    state: State[Answer] = _code(name).begin(problem, measure)
    return state


def launch(name: str, problem: Problem, measure: Measure | None) -> State[Answer]:
    """A method's first state, with the survey that it needs before and the audit that it needs after."""
    from distrare.methods.audit import Audited
    from distrare.methods.survey import Survey

    if problem.long_run and not problem.surveyed and METHODS[name].surveyed:
        return Survey(name, problem, measure)
    state = unaudited(name, problem, measure)
    # A learner that has several ways to try audits each of them itself.
    return Audited(problem, state) if METHODS[name].guesses else state
