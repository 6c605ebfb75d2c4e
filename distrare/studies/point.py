"""One run inside a sweep or a sizing."""

import contextlib
import math
from dataclasses import replace
from typing import Any, Self

from distrare.errors import InputError
from distrare.estimation.answer import Answer
from distrare.input.parameter import Parameter
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import Measure
from distrare.measures.shards import nominal_seconds
from distrare.measures.tuning import SHARD_NANOSECONDS
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.records import record
from distrare.results.curve import Reading


@record("point")
class Point:
    """A refusal by the method ends the point, and the study goes on."""

    value: float
    answer: Answer
    """The answer so far, without its measure. While an `ok` answer is being sharpened, it stays."""
    rel_error: float
    """The error it aims at."""
    state: State[Answer] | None = None
    """None before the start, after a refusal, and once released."""
    done: bool = False
    warm: bool = False
    """Whether it started from another point's measure."""
    hurried: bool = True
    """Whether its method plans for a share of the time only."""
    work: float = 0.0
    """Nominal seconds of one core. States read no clock, so this is what shares out the time."""
    transitions: int = 0

    @classmethod
    def waiting(cls, job: Job, value: float, rel_error: float) -> Self:
        return cls(value, Answer(job.run.method, "budget-exhausted"), rel_error)

    def started(self, job: Job, parameter: Parameter, measure: Measure | None) -> "Point":
        fresh = replace(self, warm=False)
        try:
            job = parameter.applied(job, self.value).with_options(rel_error=self.rel_error)
            if measure is not None:
                with contextlib.suppress(InputError):
                    return replace(fresh, warm=True)._holding(first_state(job, measure))
            return fresh._holding(first_state(job))
        except InputError as error:
            return fresh._refused(error)

    def plan(self) -> Plan | None:
        return self.state.plan() if self.state else None

    def advanced(self, statistics: Any, job: Job, parameter: Parameter) -> "Point":
        plan = self.plan()
        assert self.state is not None and plan is not None
        # A round with no events at all counts its shards as full ones.
        work = nominal_seconds(plan, statistics) or plan.shards * SHARD_NANOSECONDS / 1e9
        point = replace(self, work=self.work + work, transitions=self.transitions + statistics.transitions)
        try:
            point = point._holding(self.state.advance(statistics))
        except InputError as error:
            return point._refused(error)
        learns = METHODS[point.answer.method].learns_measure
        if point.done and point.warm and learns and point.answer.status == "unreliable":
            # The borrowed measure may be to blame.
            return point.started(job, parameter, None)
        return point

    def aimed_at(self, rel_error: float) -> "Point":
        """Without a state, a point that falls short of the new error waits to start again."""
        point = replace(self, rel_error=rel_error)
        if self.state:
            return point._holding(self.state.retarget(rel_error))
        if self.answer.status == "ok" and (self.answer.rel_error or 0) > rel_error:
            return replace(point, done=False, answer=replace(self.answer, status="budget-exhausted"))
        return point

    def released(self) -> "Point":
        """The point without its state, so that checkpoints stay small."""
        return replace(self, state=None)

    @property
    def measure(self) -> Measure | None:
        """The measure, if it is worth starting another point from."""
        return self.state.answer().measure if self.state and self.answer.status == "ok" else None

    @property
    def reading(self) -> Reading:
        return Reading(self.value, self.answer, self.transitions)

    def progress(self, parameter: Parameter) -> Progress:
        progress = self.state.progress() if self.state else Progress(self.answer.method, "starting")
        return replace(progress, point=parameter.label(self.value))

    def _holding(self, state: State[Answer]) -> "Point":
        old, new, done = self.answer, replace(state.answer(), measure=None), state.plan() is None
        # An answer that passed its checks is not given up for a vaguer one that is still on its way.
        sharper = old.verdict and (old.rel_error or 0) < (new.rel_error or math.inf)
        kept = not done and (old.status == "ok" or sharper)
        return replace(self, state=state, answer=old if kept else new, done=done)

    def _refused(self, error: InputError) -> "Point":
        answer = Answer(self.answer.method, "unreliable", warnings=(str(error),))
        return replace(self, state=None, answer=answer, done=True)


def point_warnings(parameter: Parameter, points: tuple[Point, ...]) -> tuple[str, ...]:
    """The warnings of the points, each given once with the values that it concerns."""
    concerned: dict[str, list[str]] = {}
    for point in points:
        for warning in point.answer.warnings:
            concerned.setdefault(warning, []).append(parameter.text(point.value))
    return tuple(f"At {parameter.name}={', '.join(values)}: {text}" for text, values in concerned.items())


def replaced(points: tuple[Point, ...], index: int, point: Point) -> tuple[Point, ...]:
    return (*points[:index], point, *points[index + 1 :])
