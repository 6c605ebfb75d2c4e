"""A run whose methods were those of an earlier learner version: what is kept of it, and how it goes on.

Its inner state cannot be read, but its answer, its measure and the points of a study can. Resuming keeps
what was finished, and starts the rest again from the measure.
"""

import logging
import math
from dataclasses import replace
from typing import Any, Self, TypeVar

from distrare.estimation.answer import Answer, log10
from distrare.loop import Plan, Progress, State
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.records import record
from distrare.results.advice import EARLIER_VERSION
from distrare.results.curve import Curve
from distrare.studies.counting import counting
from distrare.studies.point import Point
from distrare.studies.size import Sizing
from distrare.studies.staffing import staffing
from distrare.studies.sweep import Sweep

_log = logging.getLogger(__name__)

A = TypeVar("A", bound=Answer | Curve)

_UNREADABLE = "An earlier version of distrare kept this run, and this one cannot carry on from its state"


def _noted(answer: A) -> A:
    return replace(answer, warnings=tuple(dict.fromkeys((*answer.warnings, EARLIER_VERSION))))


@record("outdated")
class Outdated:
    """It plays no round. `resumed` gives the state that does."""

    kept: Answer | Curve
    finished: bool
    problem: Problem | None
    """How the run was cut into cycles, for the report."""
    study: Sweep | Sizing | None
    """With no state in any point."""

    def plan(self) -> None:
        return None

    def advance(self, statistics: object) -> Self:
        return self

    def progress(self) -> Progress:
        if isinstance(self.kept, Curve):
            assert self.study is not None
            return self.study.progress()
        kept = self.kept
        estimate = log10(kept.log_estimate)
        return Progress(kept.method, "estimating", None, estimate, kept.rel_error, None, kept.replications)

    def answer(self) -> Answer | Curve:
        return _noted(self.kept)

    def retarget(self, rel_error: float) -> Self:
        return self

    def resumed(self, job: Job, rel_error: float | None) -> State[Any]:
        """`rel_error` is the job's error if that is newly asked, and otherwise None."""
        if isinstance(self.kept, Curve):
            return self._resumed_study(rel_error)
        kept = self.kept
        if plan := kept.details.get("staffing"):
            if self.finished:
                return self
            _log.warning("%s, so it starts again from the beginning.", _UNREADABLE)
            return staffing(job, plan["node"], plan["target"], plan["low"], plan["high"])
        sharp = rel_error is None or (kept.rel_error or 0.0) <= rel_error
        if self.finished and kept.status == "ok" and sharp:
            return self
        # The measure of an unreliable run may be to blame.
        measure = None if kept.status == "unreliable" else kept.measure
        state = counting(job, first_state(job, measure))
        start = "the beginning" if measure is None else "the saved measure"
        _log.warning("%s, so it starts again from %s.", _UNREADABLE, start)
        return state if kept.status == "unreliable" else Relearning(state, kept).settled()

    def _resumed_study(self, rel_error: float | None) -> State[Any]:
        assert self.study is not None
        if self.finished and rel_error is None:
            return self
        study = self.study.restarted(tuple(map(_kept_point, self.study.points)))
        study = study if rel_error is None else study.retarget(rel_error)
        if study.plan():
            _log.warning("%s, so the finished points are kept and the others start again.", _UNREADABLE)
        return study


def _kept_point(point: Point) -> Point:
    """An unfinished point has lost its work, so that work does not count against its share of the time."""
    answer = point.answer if point.answer.log_estimate is None else _noted(point.answer)
    return replace(point, answer=answer, work=point.work if point.done else 0.0)


@record("relearning")
class Relearning:
    """A run that has started again. If it is stopped early, it still shows the figures that it had."""

    state: State[Answer]
    earlier: Answer

    def plan(self) -> Plan | None:
        return self.state.plan()

    def advance(self, statistics: Any) -> State[Answer]:
        return replace(self, state=self.state.advance(statistics)).settled()

    def settled(self) -> State[Answer]:
        """The new run alone, once it is over or its figures are as sharp as the earlier ones."""
        answer = self.state.answer()
        behind = answer.status != "ok" and _error(answer) > _error(self.earlier)
        return self if behind and self.state.plan() else self.state

    def progress(self) -> Progress:
        return self.state.progress()

    def answer(self) -> Answer:
        return _noted(replace(self.earlier, status="budget-exhausted", verdict=(), warnings=()))

    def retarget(self, rel_error: float) -> State[Answer]:
        return replace(self, state=self.state.retarget(rel_error)).settled()


def _error(answer: Answer) -> float:
    return math.inf if answer.log_estimate is None or answer.rel_error is None else answer.rel_error
