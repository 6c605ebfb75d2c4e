"""From a method's record to its code.

A method's module has:

    begin(problem, measure) -> State    its first state; `measure` is one to start from, or None
    objection(job) -> str | None        if there is more to it than features: why it cannot answer the job
    predicted_seconds(job) -> float     if `auto` may choose it: nominal, on one core
    begin_way(problem, measure, way)    if its state is a race between ways: the first state of that one
"""

import importlib
import math
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.model import features
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.problem import Problem
from distrare.theory.reduction import reduced


def _code(name: str) -> Any:
    return importlib.import_module(f"distrare.methods.{METHODS[name].module}")


def objection(name: str, job: Job) -> str | None:
    """Why the method cannot answer the job, as a clause."""
    method = METHODS[name]
    if method.chooses:
        usable = any(each.caution and not objection(each.name, job) for each in METHODS.values())
        return None if usable else "no method can answer this job"
    if foreign := (reduced(job) if method.reduces else job).features - method.features:
        return f"it is not made for {features.in_words(foreign)}"
    clause: str | None = getattr(_code(name), "objection", lambda job: None)(job)
    return clause


def predicted_seconds(name: str, job: Job) -> float:
    """Infinite where the method does not apply."""
    return math.inf if objection(name, job) else float(_code(name).predicted_seconds(job))


def launch(
    name: str, problem: Problem, measure: ChangeOfMeasure | None, way: int | None = None
) -> State[Answer]:
    """The first state of a method or of one of its ways, with the scouting and the audit that it needs."""
    code = _code(name)
    state: State[Answer] = (
        code.begin(problem, measure) if way is None else code.begin_way(problem, measure, way)
    )
    return state


def unaudited(name: str, problem: Problem) -> State[Answer]:
    """The first state of a method that guesses, to serve as a second opinion itself."""
    state: State[Answer] = _code(name).sampling_state(problem, None)
    return state
