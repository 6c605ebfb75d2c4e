"""One run inside a sweep or a sizing."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

from distrare.errors import InputError
from distrare.estimation.answer import Answer, Unserved
from distrare.input.grid import ParameterGrid
from distrare.input.lane_checks import idle_rules
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.replicas import unfolded
from distrare.records import record
from distrare.results.curve import Reading
from distrare.studies.counting import Counting, has_no_share, work_of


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
    others: tuple[float, ...] = ()
    """In a grid, the values of the parameters before the last."""
    doubts: tuple[str, ...] = ()
    """Sentences on rules of the job that these values put out of play."""
    partial: bool = False
    """Whether its provisional figure leaves out a node, whose losses the run has not come to yet."""

    @classmethod
    def waiting(cls, job: Job, value: float, rel_error: float, others: tuple[float, ...] = ()) -> Self:
        return cls(value, Answer(job.run.method, "budget-exhausted"), rel_error, others=others)

    @property
    def values(self) -> tuple[float, ...]:
        return *self.others, self.value

    def started(
        self, job: Job, grid: ParameterGrid, measure: ChangeOfMeasure | None, points: Iterable["Point"]
    ) -> "Point":
        """`points` are those of the study, which may know the unserved share already."""
        fresh, said = replace(self, warm=False), set(idle_rules(job.network))
        try:
            job = grid.applied(job, self.values).with_options(rel_error=self.rel_error)
            fresh = replace(fresh, doubts=tuple(each for each in idle_rules(job.network) if each not in said))
            state = None
            # A measure is for one number of nodes.
            if measure is not None and all(each.key != "replicas" for each in grid.parameters):
                with contextlib.suppress(InputError):
                    state, fresh = first_state(job, measure), replace(fresh, warm=True)
            if has_no_share(job):
                return fresh._holding(state or first_state(job))
            watched = job.event.nodes or job.network.names
            varied = {each.node: None for each in grid.parameters if each.node and each.node not in watched}
            known = self._known(job, grid, points)
            return fresh._holding(Counting(job, state or first_state(job), tuple(varied), known).settled())
        except InputError as error:
            return fresh._refused(error)

    def _known(self, job: Job, grid: ParameterGrid, points: Iterable["Point"]) -> Unserved | None:
        """A level or a time leaves the network as it is."""
        places = [place for place, parameter in enumerate(grid.parameters) if parameter.node]
        for point in points:
            found, alike = point.answer.unserved, all(point.values[n] == self.values[n] for n in places)
            if not (alike and found and found.left_out):
                continue
            # In a service, a second count would cost much and get no further than the first.
            if found.rel_error is not None or (
                point.done and found.share and "calls" in job.network.features
            ):
                return found
        return None

    @property
    def is_nearly_done(self) -> bool:
        return isinstance(self.state, Counting) and self.state.is_nearly_done

    @property
    def has_figure(self) -> bool:
        """Whether it has an estimate that is good to a factor of two or so, checked or not."""
        return not self.partial and self.answer.rel_error is not None and self.answer.rel_error < 0.5

    def plan(self) -> Plan | None:
        return self.state.plan() if self.state else None

    def advanced(self, statistics: Any, job: Job, grid: ParameterGrid) -> "Point":
        plan = self.plan()
        assert self.state is not None and plan is not None
        work = self.work + work_of(plan, statistics)
        point = replace(self, work=work, transitions=self.transitions + statistics.transitions)
        try:
            point = point._holding(self.state.advance(statistics))
        except InputError as error:
            return point._refused(error)
        learns = METHODS[point.answer.method].learns_measure
        if point.done and point.warm and learns and point.answer.status == "unreliable":
            # The borrowed measure may be to blame.
            return point.started(job, grid, None, ())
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
    def measure(self) -> ChangeOfMeasure | None:
        """The measure, if it is worth starting another point from."""
        return self.state.answer().measure if self.state and self.answer.status == "ok" else None

    @property
    def reading(self) -> Reading:
        return Reading(self.value, self.answer, self.transitions, self.others)

    def progress(self, grid: ParameterGrid) -> Progress:
        progress = self.state.progress() if self.state else Progress(self.answer.method, "starting")
        return replace(progress, point=grid.label(self.values))

    def _holding(self, state: State[Answer]) -> "Point":
        old, new, done = self.answer, replace(state.answer(), measure=None), state.plan() is None
        # An answer that passed its checks is not given up for a vaguer one that is still on its way.
        sharper = old.verdict and (old.rel_error or 0) < (new.rel_error or math.inf)
        kept = not done and (old.status == "ok" or sharper)
        answer = old if kept else new
        partial = isinstance(state, Counting) and _is_partial(state.job, answer)
        return replace(self, state=state, answer=answer, done=done, partial=partial)

    def _refused(self, error: InputError) -> "Point":
        answer = Answer(self.answer.method, "unreliable", warnings=(str(error),))
        return replace(self, state=None, answer=answer, done=True)


def _is_partial(job: Job, answer: Answer) -> bool:
    """Populations take the nodes at which customers leave one after another."""
    ways = answer.details.get("ways", []) if answer.status == "budget-exhausted" else []
    counted = {name for way in ways if way["share"] for name in way["losing_nodes"]}
    if not counted or job.question.counts_failures:
        return False
    job = unfolded(job)
    lanes = job.network.lanes
    leaving = lanes.losing if job.question.counts_losses else lanes.where(lambda node: node.patience)
    nodes = lanes.node_of[leaving & job.watched_lanes & lanes.visited]
    return any(job.network.names[node] not in counted for node in nodes)


def point_warnings(grid: ParameterGrid, points: tuple[Point, ...]) -> tuple[str, ...]:
    """The warnings of the points, each given once with the values that it concerns."""
    concerned: dict[str, list[tuple[float, ...]]] = {}
    for point in points:
        for warning in (*point.answer.warnings, *point.doubts):
            concerned.setdefault(warning, []).append(point.values)
    return tuple(f"At {grid.labels(values)}: {text}" for text, values in concerned.items())


def replaced(points: tuple[Point, ...], index: int, point: Point) -> tuple[Point, ...]:
    return (*points[:index], point, *points[index + 1 :])
