"""The stages around a method that samples paths: scouting before it, and a second opinion after."""

from collections.abc import Callable

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.audit import Audited
from distrare.model.methods import Method
from distrare.model.problem import Problem

Begin = Callable[[Problem, ChangeOfMeasure | None], State[Answer]]


def staged(method: Method, sampling_state: Begin) -> Begin:
    def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
        if problem.long_run and not (problem.surveyed or problem.job.needs_engine):
            from distrare.methods.scouting import Scouting

            return Scouting.before_walks(method.name, problem, measure)
        state = sampling_state(problem, measure)
        # A learner that has several ways to try audits each of them itself.
        return Audited(problem, state) if method.guesses else state

    return begin
