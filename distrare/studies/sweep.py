"""A sweep: one job at several values of a parameter, or on a grid of several, as one state of the loop.

Points start in the order given, each from the last measure that gave a trusted answer. Once one is done,
they run side by side. Every point gets a short turn, then those without a figure get more, and then the
unfinished ones take turns.
Times run from the longest down, since a run's curve may answer for the shorter ones.
"""

import contextlib
import functools
from dataclasses import replace
from typing import Any

from distrare.errors import InputError, NotApplicableError
from distrare.estimation.answer import Status
from distrare.input.checks import check_job
from distrare.input.grid import Axes, ParameterGrid, read_grid
from distrare.input.parameter import Parameter
from distrare.loop import Plan, Progress
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.catalogue import objection
from distrare.methods.certain import certain
from distrare.model.job import Job
from distrare.model.replicas import unfolded
from distrare.records import record
from distrare.results.curve import Curve
from distrare.studies import joint_rounds, tuning
from distrare.studies.point import Point, point_warnings, replaced
from distrare.studies.readings import covering_time, leaves_curve, read_off


@record("sweep")
class Sweep:
    job: Job
    parameter: Parameter
    points: tuple[Point, ...]
    active: int = 0
    measure: ChangeOfMeasure | None = None
    shown: Progress | None = None
    """The progress of the point that ran last."""
    extra: int = 0
    """So many of the last points were not asked for, and run only for their curves."""
    beside: tuple[int, ...] = ()
    """The points that share the round of the active one."""
    others: tuple[Parameter, ...] = ()
    """In a grid, the parameters that change more slowly than `parameter`."""

    @property
    def _grid(self) -> ParameterGrid:
        return ParameterGrid((*self.others, self.parameter))

    @property
    def _reads_curves(self) -> bool:
        return leaves_curve(self.job, self.parameter)

    @property
    def _asked(self) -> tuple[Point, ...]:
        return self.points[: len(self.points) - self.extra]

    def plan(self) -> Plan | None:
        if all(point.done for point in self._asked):
            return None
        return joint_rounds.joint_plan(self.points[index] for index in (self.active, *self.beside))

    def advance(self, statistics: Any) -> "Sweep":
        sweep, played = self, zip((self.active, *self.beside), joint_rounds.parts_of(statistics), strict=True)
        for index, part in played:
            # The curve of another point of this round may have answered for it.
            sweep = sweep if sweep.points[index].done else sweep._advanced(index, part)
        return sweep._next()

    def _advanced(self, index: int, statistics: Any) -> "Sweep":
        point = self.points[index]
        point = point.advanced(statistics, self._job_for(point), self._grid)
        if point.done and point.hurried and point.answer.status == "budget-exhausted":
            # Its method gave up for lack of time, but the other points may leave some.
            point = replace(point.released(), done=False, hurried=False, work=max(point.work, self._turn))
        return self._with(index, point)

    def progress(self) -> Progress:
        return self.shown or self.points[self.active].progress(self._grid)

    def answer(self) -> Curve:
        statuses = {point.answer.status for point in self._asked}
        status: Status = "ok" if statuses == {"ok"} else "budget-exhausted"
        if "unreliable" in statuses:
            status = "unreliable"
        readings = tuple(point.reading for point in self._asked)
        warnings = point_warnings(self._grid, self._asked)
        return Curve(self.parameter, readings, status, warnings, others=self.others)

    def retarget(self, rel_error: float) -> "Sweep":
        run = self.job.run.model_copy(update={"rel_error": rel_error, "replications": None})
        points = tuple(point.aimed_at(rel_error) for point in self.points)
        return replace(self, job=self.job.model_copy(update={"run": run}), points=points)._next()

    def restarted(self, points: tuple[Point, ...]) -> "Sweep":
        """With these points, which have lost their states, in place of its own."""
        return replace(self, points=points)._next()

    @property
    def _turn(self) -> float:
        return tuning.FIRST_TURNS * self.job.run.max_seconds / len(self.points)

    def _rank(self, index: int) -> tuple[float, float]:
        """The least goes first. The longest time may answer for all, so it has half of all first turns."""
        point = self.points[index]
        turns = point.work / (self._turn * self._shares(point))
        if self._reads_curves:
            return turns // 1, -point.value
        if turns < tuning.GLANCE:
            return -1, index
        if point.has_figure:
            return turns // 1, index
        # Its turns stay short and count for less, and for a while it goes before all that have a figure.
        return turns // tuning.GLANCE * tuning.GLANCE**2 - 0.5, index

    def _shares(self, point: Point) -> float:
        leads = self._reads_curves and point.value == self._longest
        return max(len(self.points) / self._curves / 2, 1) if leads else 1

    @functools.cached_property
    def _curves(self) -> int:
        return len({point.others for point in self.points})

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
        if point.done and self._reads_curves:
            points = tuple(other if other.done else self._answered(other, point) for other in points)
        return replace(
            self,
            points=points,
            active=index,
            measure=measure or self.measure,
            shown=point.progress(self._grid),
        )

    def _answered(self, point: Point, source: Point) -> Point:
        if point.others != source.others:
            return point
        answer = read_off(source.answer, point.value, point.rel_error, self._grid.label(source.values))
        return replace(point.released(), answer=answer, done=True) if answer else point

    def _next(self) -> "Sweep":
        """Chooses the first unfinished points among those that have had the fewest turns."""
        sweep, team = self, list[int]()
        while (index := sweep._candidate(team)) is not None:
            point = sweep.points[index]
            if not point.state:
                point = point.started(self._job_for(point), self._grid, sweep.measure, sweep.points)
                sweep = sweep._with(index, point)
                team = [each for each in team if not sweep.points[each].done]
            elif not team or joint_rounds.may_join(point):
                team.append(index)
            else:
                break
        if not team:
            return replace(sweep, beside=())
        return replace(sweep, active=team[0], beside=tuple(team[1:]), shown=self.shown)

    def _candidate(self, team: list[int]) -> int | None:
        """The next point for the round. Until one is done there is no measure or curve to share."""
        waiting = [index for index, point in enumerate(self.points) if not point.done and index not in team]
        if not waiting or all(point.done for point in self._asked):
            return None
        index = min(waiting, key=self._rank)
        if not team:
            return index
        done = {point.others for point in self.points if point.done}
        leading = {self.points[each].others for each in team} - done if self._reads_curves else set()
        led = bool(done) and self.points[index].others not in leading
        led = led and self._rank(index)[0] == self._rank(team[0])[0]
        return index if led and joint_rounds.has_room(self.points[each] for each in team) else None


def sweep_start(job: Job, axes: Axes) -> Job:
    """The job as given or, if that cannot be run, at the first point."""
    with contextlib.suppress(InputError):
        return check_job(job)
    grid, settings = read_grid(job, axes)
    # The other points start from this job, so it must keep the keys of its retries.
    whole = (each for each in settings if not any(map(Parameter.ends_retries, grid.parameters, each)))
    return grid.applied(job, next(whole, settings[0]))


def begin_sweep(job: Job, axes: Axes | str) -> Sweep:
    """Text is NAME=VALUES. Every point is checked before any is run."""
    grid, settings = read_grid(job, [(axes, None)] if isinstance(axes, str) else axes)
    for values in settings:
        varied = unfolded(grid.applied(job, values))
        if (clause := objection(job.run.method, varied)) and not certain(varied):
            raise NotApplicableError(
                f"At {grid.label(values)}, method {job.run.method} does not apply: {clause}."
                + " Use --method auto." * (not job.run.chooses)
            )
    extra: list[tuple[float, ...]] = []
    last = [values[-1] for values in settings]
    if leaves_curve(job, grid.parameters[-1]) and (time := covering_time(last)) not in last:
        extra = list(dict.fromkeys((*values[:-1], time) for values in settings))
    points = tuple(Point.waiting(job, each[-1], job.run.rel_error, each[:-1]) for each in settings + extra)
    return Sweep(job, grid.parameters[-1], points, extra=len(extra), others=grid.parameters[:-1])._next()
