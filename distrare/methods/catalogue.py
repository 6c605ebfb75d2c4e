"""The methods by name. Each is a module with two functions:

objection(job) -> str | None        why it cannot answer the job, as a clause
begin(problem, measure) -> State    its first state; `measure` is one to start from, or None

Those that `auto` may choose also have predicted_seconds(job), infinite where they do not apply.
"""

import importlib
from typing import Any, Protocol, cast

from distrare.errors import NotApplicableError
from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import Measure
from distrare.model.job import Job
from distrare.model.problem import Problem

BY_PRODUCT_FORM = ("reversal", "coupling")
"""Methods that simulate only a correction to a product form. They learn nothing, and predict their cost."""
WITHOUT_MEASURE = ("exact", *BY_PRODUCT_FORM, "naive")
_WITHOUT_CYCLES = ("auto", "exact", *BY_PRODUCT_FORM)
_SELF_CHECKED = ("auto", *WITHOUT_MEASURE, "ce-state")
"""Methods that need no audit around them, or arrange their own."""


class Method(Protocol):
    def objection(self, job: Job) -> str | None: ...

    def begin(self, problem: Problem, measure: Measure | None) -> State[Answer]: ...


def method_named(name: str) -> Method:
    return cast(Method, importlib.import_module(f"distrare.methods.{name.replace('-', '_')}"))


def predicted_seconds(name: str, job: Job) -> float:
    return float(cast(Any, method_named(name)).predicted_seconds(job))


def first_state(job: Job, measure: Measure | None = None) -> State[Answer]:
    """The state in which a run of the job starts."""
    from distrare.methods.auto import choose
    from distrare.methods.certain import certain

    if objection := method_named(job.run.method).objection(job):
        raise NotApplicableError(
            f"Method {job.run.method} does not apply: {objection}; use {choose(job)[0]}."
        )
    return certain(job) or launch(job.run.method, Problem.of(job), measure)


def launch(name: str, problem: Problem, measure: Measure | None) -> State[Answer]:
    """A method's first state, with the survey that it needs before and the audit that it needs after."""
    from distrare.methods.audit import Audited
    from distrare.methods.survey import Survey

    if problem.long_run and not problem.surveyed and name not in _WITHOUT_CYCLES:
        return Survey(name, problem, measure)
    state = method_named(name).begin(problem, measure)
    return state if name in _SELF_CHECKED else Audited(problem, state)
