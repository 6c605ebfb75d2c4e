"""A sizing: the leanest value of a parameter that meets a target, as one state of the loop.

A value is left as soon as a provisional figure shows its side of the target. Only the values that the
conclusion rests on are run to their end and checked, and only those too near to call get more samples.
"""

import contextlib
import logging
import math
from dataclasses import replace
from typing import Any

from distrare.errors import InputError
from distrare.input.checks import check_job
from distrare.input.grid import ParameterGrid
from distrare.input.parameter import split_vary
from distrare.input.target import Target, question_on, read_target
from distrare.loop import Plan, Progress
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.records import record
from distrare.results.advice import EARLIER_VERSION
from distrare.results.curve import Curve
from distrare.studies import joint_rounds, tuning
from distrare.studies.point import Point, replaced
from distrare.studies.readings import leaves_curve
from distrare.studies.size_axis import SizingAxis
from distrare.studies.size_search import Bracket, TriedValue
from distrare.studies.size_time import TimeBracket
from distrare.studies.size_verdict import Findings
from distrare.studies.size_window import Window
from distrare.studies.staffing import Staffing, begin_staffing, is_staffing, staffing_start

_log = logging.getLogger(__name__)


@record("sizing")
class Sizing:
    job: Job
    axis: SizingAxis
    target: float
    points: tuple[Point, ...] = ()
    """In the order tried. One may have an infinite value: the node without a capacity."""
    active: int | None = None
    measure: ChangeOfMeasure | None = None
    shown: Progress | None = None
    beside: tuple[int, ...] = ()
    """The points that share the round of the active one."""
    confirmed: bool = False
    """Whether the target was written with "at most"."""

    def plan(self) -> Plan | None:
        if self.active is None:
            return None
        return joint_rounds.joint_plan(self.points[number] for number in (self.active, *self.beside))

    def advance(self, statistics: Any) -> "Sizing":
        assert self.active is not None
        after = self
        for number, part in zip((self.active, *self.beside), joint_rounds.parts_of(statistics), strict=True):
            after = after._with(number, self.points[number].advanced(part, self._point_job, self._grid))
        return replace(after._next(), shown=after.shown)

    def progress(self) -> Progress:
        return self.shown or Progress(self.job.run.method, "starting")

    def answer(self) -> Curve:
        findings = self._findings()
        findings = self._findings(glancing=False) if findings.unproven else findings
        curve = findings.curve(finished=self.active is None)
        question = question_on(self.job, Target(self.target, self.confirmed))
        # Every point has guided the search, even one whose own warnings are not shown.
        earlier = any(EARLIER_VERSION in point.answer.warnings for point in self.points)
        unsaid = earlier and not any(EARLIER_VERSION in warning for warning in curve.warnings)
        warnings = (*([question] if question else []), *curve.warnings, *[EARLIER_VERSION] * unsaid)
        return replace(curve, warnings=warnings)

    def retarget(self, rel_error: float) -> "Sizing":
        return replace(self, job=self.job.with_options(rel_error=rel_error))._next()

    def restarted(self, points: tuple[Point, ...]) -> "Sizing":
        """With these points, which have lost their states, in place of its own."""
        return replace(self, points=points)._next()

    @property
    def _grid(self) -> ParameterGrid:
        return ParameterGrid((self.axis.parameter,))

    @property
    def _point_job(self) -> Job:
        return self.job.with_options(max_seconds=self.job.run.max_seconds / 4)

    def _findings(self, glancing: bool = True) -> Findings:
        trials, unlimited = [], None
        for number, point in enumerate(self.points):
            position = self.axis.highest + 1 if point.value == math.inf else self.axis.position(point.value)
            trial = TriedValue.of(number, position, point, self.target, self.job.question.sign)
            trial = trial.glanced() if glancing and self._may_guide(point) else trial
            if point.value == math.inf:
                unlimited = trial
            else:
                trials.append(trial)
        if self.axis.turning:
            return Window.of(self.job, self.target, self.points, self.axis, trials)
        bracket = Bracket(self.axis, trials)
        if self.axis.parameter.is_time:
            bracket = TimeBracket(self.axis, trials, self.points, self.target, self.job.run.rel_error)
        return Findings(self.job, self.target, self.points, bracket, unlimited)

    def _may_guide(self, point: Point) -> bool:
        """Whether its provisional figure may yet be proven. The search for a time also needs its curve."""
        hopeful = not point.done and point.work < tuning.PROOF * self.job.run.max_seconds
        return hopeful and (
            not leaves_curve(self.job, self.axis.parameter) or "tail" in point.answer.diagnostics
        )

    def _with(self, number: int, point: Point) -> "Sizing":
        return replace(
            self,
            points=replaced(self.points, number, point),
            measure=(point.done and point.measure) or self.measure,
            shown=point.progress(self._grid),
        )

    def _next(self) -> "Sizing":
        sizing = self
        while wanted := sizing._wanted(findings := sizing._findings()):
            number, point = wanted
            if point.state is None and not point.done:
                point = point.started(self._point_job, self._grid, sizing.measure, sizing.points)
            sizing = sizing._with(number, point)
            if not point.done:
                break
        kept = {trial.number for trial in findings.kept}
        active = wanted[0] if wanted else None
        points = (p if n in kept or n == active else p.released() for n, p in enumerate(sizing.points))
        return replace(sizing, points=tuple(points), active=active)._joined(findings)

    def _joined(self, findings: Findings) -> "Sizing":
        """With the other points at work that are being sharpened, and would only take turns with it."""
        team = [] if self.active is None else [self.active]
        unclear = [] if findings.bracket.closed else findings.bracket.unclear
        groups = ([trial.number for trial in each] for each in (unclear, findings.evidence))
        for number in next((group for group in groups if self.active in group), []):
            point = self.points[number]
            fits = joint_rounds.may_join(point) and joint_rounds.has_room(self.points[each] for each in team)
            if number not in team and fits and point.work < tuning.TURN * self.job.run.max_seconds:
                team.append(number)
        return replace(self, beside=tuple(team[1:]))

    def _wanted(self, findings: Findings) -> tuple[int, Point] | None:
        """The point to work on and its place, by falling urgency; None when the search is over."""
        for number, point in enumerate(self.points):
            if point.is_nearly_done:
                return number, point
        bracket, unlimited, asked = findings.bracket, findings.unlimited, self.job.run.rel_error
        turn = tuning.TURN * self.job.run.max_seconds
        unclear = [] if bracket.closed else bracket.unclear
        if isinstance(findings, Window) and (wanted := self._scanned(findings)):
            return wanted
        if findings.floor or findings.ample:
            return self._sharpened(findings.unproven, asked, math.inf) or self._polished(findings.evidence)
        needed = not (bracket.misses if self.axis.falling else bracket.meets)
        open_limit = [unlimited] if unlimited and unlimited.meets is None and needed else []
        return (
            self._sharpened(unclear + open_limit, asked, turn)
            or self._new_point(findings, unclear)
            # A safe value comes first. The miss beside a close call may never be needed.
            or self._sharpened([t for t in findings.unproven if t.meets or not unclear], asked, math.inf)
            or self._sharpened(unclear, asked, 4 * turn)
            or self._sharpened(findings.unproven, asked, math.inf)
            or self._sharpened(unclear, tuning.FINEST * asked, math.inf)
            or self._polished(findings.evidence)
            or self._sketched(findings)
        )

    def _scanned(self, window: Window) -> tuple[int, Point] | None:
        """A point that has yet to have its first turn, or else the next of the ladder."""
        fresh = [trial for trial in window.trials if trial.meets is None]
        turn = tuning.TURN * self.job.run.max_seconds / 2
        return self._sharpened(fresh, math.inf, turn) or self._point_at(window.rung())

    def _sketched(self, findings: Findings) -> tuple[int, Point] | None:
        spare = sum(point.work for point in self.points) < tuning.SKETCHING * self.job.run.max_seconds
        return self._point_at(findings.sketch()) if spare and isinstance(findings, Window) else None

    def _new_point(self, findings: Findings, unclear: list[TriedValue]) -> tuple[int, Point] | None:
        if sum(t.troubled for t in unclear) >= tuning.MOST_TROUBLED:
            return None
        position = findings.bracket.untried()
        value = None if position is None else findings.bracket.axis.value(position)
        return self._point_at(findings.probe() or value)

    def _point_at(self, value: float | None) -> tuple[int, Point] | None:
        if value is None or len(self.points) >= tuning.MOST_POINTS:
            return None
        return len(self.points), Point.waiting(self.job, value, max(tuning.ROUGH, self.job.run.rel_error))

    def _by_work(self, trials: list[TriedValue]) -> list[tuple[TriedValue, Point]]:
        return sorted(((trial, self.points[trial.number]) for trial in trials), key=lambda each: each[1].work)

    def _sharpened(
        self, trials: list[TriedValue], finest: float, most_work: float
    ) -> tuple[int, Point] | None:
        """Of these points, the least worked one that is unfinished or can aim at a smaller error."""
        for trial, point in self._by_work(trials):
            if point.work >= most_work:
                break
            if not point.done:
                return trial.number, point
            if not trial.troubled and (error := min(point.rel_error, trial.error)) > finest:
                return trial.number, point.aimed_at(max(error / 2, finest))
        return None

    def _polished(self, evidence: list[TriedValue]) -> tuple[int, Point] | None:
        """A point to bring to the asked error. The value is known by now, so this must not risk the time."""
        run = self.job.run
        left = tuning.POLISHING * run.max_seconds - sum(point.work for point in self.points)
        for trial, point in self._by_work(evidence):
            own = 2 * tuning.TURN * run.max_seconds - point.work
            if not point.done and own > 0:
                return trial.number, point
            if point.done and not trial.troubled and min(point.rel_error, trial.error) > run.rel_error:
                sharper = point.aimed_at(run.rel_error)
                if (sharper.progress(self._grid).remaining_seconds or point.work) < min(own, left):
                    return trial.number, sharper
        return None


def size_start(job: Job, vary: str) -> Job:
    """The job as given or, if that cannot be run, at a value that can: enough servers to be stable."""
    with contextlib.suppress(InputError):
        return check_job(job)
    if is_staffing(job, vary):
        return staffing_start(job, vary)
    parameter, bounds = split_vary(job, vary)
    axis = SizingAxis.of(job, parameter, bounds)
    return parameter.applied(job, axis.value(axis.start))


def begin_size(job: Job, vary: str, target: object) -> Sizing | Staffing:
    """`vary` is a name, or NAME=LOW:HIGH. The target is a floor for a mean time, else a ceiling."""
    if is_staffing(job, vary):
        return begin_staffing(job, vary, target)
    parameter, bounds = split_vary(job, vary)
    aim = read_target(job, target)
    if parameter.key == "capacity" and job.event.time is None:
        if not (job.question.counts_losses or job.question.counts_failures):
            raise InputError(
                f"The event {job.question.kind} does not count lost customers, so the smallest buffer would "
                'always look best. Set kind = "loss" in the event, or vary the level.'
            )
        called = job.question.counts_failures and "calls" in job.network.features
        if parameter.node not in (job.event.nodes or job.network.names) and not called:
            raise InputError(
                f"The event does not count the losses at {parameter.node}, so its smallest buffer would "
                "always look best. Add it to the event's nodes, or sweep its capacity."
            )
    job = job.model_copy(update={"run": job.run.model_copy(update={"replications": None})})
    axis = SizingAxis.of(job, parameter, bounds)
    first_state(parameter.applied(job, axis.value(axis.start)))  # A method that does not apply says so now.
    if question := question_on(job, aim):
        _log.warning("%s", question)
    return Sizing(job, axis, aim.value, confirmed=aim.confirmed)._next()
