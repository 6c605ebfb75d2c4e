"""A sweep: one job at several values of a parameter, as one state of the loop.

Points run in the order given, each from the last measure that gave a trusted answer. A point that has
used its share of the time is set aside until all have had their turn; those left then take turns.
Times run from the longest down, since a run's curve may answer for the shorter ones.
"""

import contextlib
import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from distrare.errors import InputError, NotApplicableError
from distrare.estimation.answer import Status
from distrare.input.checks import check_job
from distrare.input.parameter import Parameter, read_values, split_vary
from distrare.loop import Plan, Progress
from distrare.measures.protocols import Measure
from distrare.methods.catalogue import objection
from distrare.methods.certain import certain
from distrare.model.job import Job
from distrare.records import record
from distrare.results.curve import Curve
from distrare.studies import tuning
from distrare.studies.point import Point, point_warnings, replaced
from distrare.studies.readings import covering_time, read_off


@record("sweep")
class Sweep:
    job: Job
    parameter: Parameter
    points: tuple[Point, ...]
    active: int = 0
    measure: Measure | None = None
    shown: Progress | None = None
    """The progress of the point that ran last."""
    extra: int = 0
    """So many of the last points were not asked for, and run only for their curves."""

    @property
    def _asked(self) -> tuple[Point, ...]:
        return self.points[: len(self.points) - self.extra]

    def plan(self) -> Plan | None:
        return None if all(point.done for point in self._asked) else self.points[self.active].plan()

    def advance(self, statistics: Any) -> "Sweep":
        point = self.points[self.active]
        point = point.advanced(statistics, self._job_for(point), self.parameter)
        if point.done and point.hurried and point.answer.status == "budget-exhausted":
            # Its method gave up for lack of time, but the other points may leave some.
            point = replace(point.released(), done=False, hurried=False, work=max(point.work, self._turn))
        return self._with(self.active, point)._next()

    def progress(self) -> Progress:
        return self.shown or self.points[self.active].progress(self.parameter)

    def answer(self) -> Curve:
        statuses = {point.answer.status for point in self._asked}
        status: Status = "ok" if statuses == {"ok"} else "budget-exhausted"
        if "unreliable" in statuses:
            status = "unreliable"
        readings = tuple(point.reading for point in self._asked)
        return Curve(self.parameter, readings, status, point_warnings(self.parameter, self._asked))

    def retarget(self, rel_error: float) -> "Sweep":
        run = self.job.run.model_copy(update={"rel_error": rel_error, "replications": None})
        points = tuple(point.aimed_at(rel_error) for point in self.points)
        return replace(self, job=self.job.model_copy(update={"run": run}), points=points)._next()

    @property
    def _turn(self) -> float:
        return tuning.FIRST_TURNS * self.job.run.max_seconds / len(self.points)

    def _rank(self, index: int) -> tuple[float, float]:
        """The least goes first. The longest time may answer for all, so it has half of all first turns."""
        point = self.points[index]
        if not self.parameter.is_time:
            return point.work // self._turn, index
        return point.work // (self._turn * self._shares(point)), -point.value

    def _shares(self, point: Point) -> float:
        leads = self.parameter.is_time and point.value == self._longest
        return max(len(self.points) / 2, 1) if leads else 1

    @functools.cached_property
    def _longest(self) -> float:
        return max(point.value for point in self.points)

    def _job_for(self, point: Point) -> Job:
        if not point.hurried:
            return self.job
        seconds = self.job.run.max_seconds
        return self.job.with_options(
            max_seconds=max(
                seconds * self._shares(point) / len(self.points), min(seconds, tuning.FEWEST_SECONDS)
            )
        )

    def _with(self, index: int, point: Point) -> "Sweep":
        measure = point.measure if point.done else None
        points = replaced(self.points, index, point.released() if point.done else point)
        if point.done and self.parameter.is_time:
            points = tuple(other if other.done else self._answered(other, point) for other in points)
        return replace(
            self,
            points=points,
            active=index,
            measure=measure or self.measure,
            shown=point.progress(self.parameter),
        )

    def _answered(self, point: Point, source: Point) -> Point:
        answer = read_off(source.answer, point.value, point.rel_error, self.parameter.label(source.value))
        return replace(point.released(), answer=answer, done=True) if answer else point

    def _next(self) -> "Sweep":
        """Makes active the first unfinished point among those that have had the fewest turns."""
        sweep = self
        while not all(point.done for point in sweep._asked):
            index = min((index for index, p in enumerate(sweep.points) if not p.done), key=sweep._rank)
            point = sweep.points[index]
            if point.state:
                return replace(sweep, active=index, shown=self.shown)
            sweep = sweep._with(index, point.started(self._job_for(point), self.parameter, sweep.measure))
        return sweep


def _read(job: Job, vary: str, values: Iterable[object] | None) -> tuple[Parameter, tuple[float, ...]]:
    parameter, text = split_vary(job, vary)
    if text and values is not None:
        raise InputError(f"The values of {parameter.name} are given twice; keep one list.")
    return parameter, read_values(parameter, text if values is None else values)


def sweep_start(job: Job, vary: str, values: Iterable[object] | None) -> Job:
    """The job as given or, if that cannot be run, at the first value."""
    with contextlib.suppress(InputError):
        return check_job(job)
    parameter, numbers = _read(job, vary, values)
    return parameter.applied(job, numbers[0])


def begin_sweep(job: Job, vary: str, values: Iterable[object] | None = None) -> Sweep:
    """`vary` is NAME=VALUES, or a name if `values` are given. Every value is checked before any is run."""
    parameter, numbers = _read(job, vary, values)
    for value in numbers:
        varied = parameter.applied(job, value)
        if (clause := objection(job.run.method, varied)) and not certain(varied):
            raise NotApplicableError(
                f"At {parameter.label(value)}, method {job.run.method} does not apply: {clause}."
                + " Use --method auto." * (not job.run.chooses)
            )
    extra = {covering_time(numbers)} - set(numbers) if parameter.is_time else set()
    points = tuple(Point.waiting(job, value, job.run.rel_error) for value in (*numbers, *extra))
    return Sweep(job, parameter, points, extra=len(extra))._next()
