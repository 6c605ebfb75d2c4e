"""A sweep: one job at several values of a parameter, as one state of the loop.

Points run in the order given, each from the last measure that gave a trusted answer. A point that has
used its share of the time is set aside until all have had their turn; those left then take turns.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from distrare.errors import InputError, NotApplicableError
from distrare.estimation.answer import Status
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


@record("sweep")
class Sweep:
    job: Job
    parameter: Parameter
    points: tuple[Point, ...]
    active: int = 0
    measure: Measure | None = None
    shown: Progress | None = None
    """The progress of the point that ran last."""

    def plan(self) -> Plan | None:
        return self.points[self.active].plan()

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
        statuses = {point.answer.status for point in self.points}
        status: Status = "ok" if statuses == {"ok"} else "budget-exhausted"
        if "unreliable" in statuses:
            status = "unreliable"
        readings = tuple(point.reading for point in self.points)
        return Curve(self.parameter, readings, status, point_warnings(self.parameter, self.points))

    def retarget(self, rel_error: float) -> "Sweep":
        run = self.job.run.model_copy(update={"rel_error": rel_error, "replications": None})
        points = tuple(point.aimed_at(rel_error) for point in self.points)
        return replace(self, job=self.job.model_copy(update={"run": run}), points=points)._next()

    @property
    def _turn(self) -> float:
        return tuning.FIRST_TURNS * self.job.run.max_seconds / len(self.points)

    def _job_for(self, point: Point) -> Job:
        if not point.hurried:
            return self.job
        seconds = self.job.run.max_seconds
        return self.job.with_options(
            max_seconds=max(seconds / len(self.points), min(seconds, tuning.FEWEST_SECONDS))
        )

    def _with(self, index: int, point: Point) -> "Sweep":
        measure = point.measure if point.done else None
        return replace(
            self,
            points=replaced(self.points, index, point.released() if point.done else point),
            active=index,
            measure=measure or self.measure,
            shown=point.progress(self.parameter),
        )

    def _next(self) -> "Sweep":
        """Makes active the first unfinished point among those that have had the fewest turns."""
        sweep, turn = self, self._turn
        while left := [(p.work // turn, index) for index, p in enumerate(sweep.points) if not p.done]:
            _, index = min(left)
            point = sweep.points[index]
            if point.state:
                return replace(sweep, active=index, shown=self.shown)
            sweep = sweep._with(index, point.started(self._job_for(point), self.parameter, sweep.measure))
        return sweep


def begin_sweep(job: Job, vary: str, values: Iterable[object] | None = None) -> Sweep:
    """`vary` is NAME=VALUES, or a name if `values` are given. Every value is checked before any is run."""
    parameter, text = split_vary(job, vary)
    if text and values is not None:
        raise InputError(f"The values of {parameter.name} are given twice; keep one list.")
    numbers = read_values(parameter, text if values is None else values)
    for value in numbers:
        varied = parameter.applied(job, value)
        if (clause := objection(job.run.method, varied)) and not certain(varied):
            raise NotApplicableError(
                f"At {parameter.label(value)}, method {job.run.method} does not apply: {clause}."
                + " Use --method auto." * (not job.run.chooses)
            )
    points = tuple(Point.waiting(job, value, job.run.rel_error) for value in numbers)
    return Sweep(job, parameter, points)._next()
