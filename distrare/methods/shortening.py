"""Schedules whose stretches are too long to simulate, and a start from the long run.

Some time after a change the network has forgotten it, and the rest of the stretch is all alike. So only that
first part is simulated in full. A short piece after it stands for all the rest, and counts for as much more
as the rest is longer. A day at a thousand requests a second then takes a few seconds of the network's time
for each stretch. In the same way `start = "steady"` becomes a first stretch that does not count.

Theory says how long the forgetting takes, and a pilot at the slowest stretch's values checks it.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.dynamics.schedules import forgetting_times, memories, step_events, step_flows
from distrare.dynamics.time_scales import time_scales
from distrare.estimation import profile
from distrare.estimation.answer import Answer, log10
from distrare.loop import Plan, Progress, State
from distrare.methods import tuning
from distrare.methods.catalogue import launch
from distrare.methods.parts import Part
from distrare.methods.pilot import RUNS, PilotRuns, Scout
from distrare.methods.recovery import GivenUp
from distrare.methods.storms import storm_prone
from distrare.model.calendar import (
    Calendar,
    calendar_of,
    frozen,
    is_scheduled,
    merged_calendar,
    with_calendar,
)
from distrare.model.job import Job
from distrare.model.limits import MOST_STEPS
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory.lane_traffic import forgets

_PIECE = 0.5
"""Of the time of forgetting: the piece that stands for the rest."""
_WORTHWHILE = 3
"""A stretch is shortened if it is so many times that time, and a job if that saves half of its events."""
_FEW_HITS = 1e-6
_VERDICT = "Long stretches were simulated only until the network had settled, and weighted by their lengths."


def _calendar(job: Job) -> Calendar:
    """That of a `within` is laid out to its horizon, unless that takes too many steps."""
    calendar, time = calendar_of(job), job.event.time or 0.0
    laid_out = job.question.ends_on_time and len(calendar.starts) * time <= MOST_STEPS * calendar.end
    return merged_calendar(job, time, False) if laid_out or job.event.steady else calendar


def _long_steps(job: Job, calendar: Calendar, slowness: float) -> Bools:
    """None, unless it pays."""
    times, events = forgetting_times(job, calendar, slowness), step_events(job, calendar)
    long = calendar.lengths > _WORTHWHILE * times
    kept = np.divide((1 + _PIECE) * times, calendar.lengths, out=np.ones(len(long)), where=long)
    pays = events.sum() > max(2 * events @ kept, tuning.LONG_HORIZON) and len(long) + long.sum() < MOST_STEPS
    fits = forgets(job.network.lanes) and not (calendar.repeats and job.question.ends_on_time)
    return np.asarray(long & (pays and fits))


def needs_shortening(job: Job) -> bool:
    if job.event.shortened:
        return False
    return job.event.steady or (is_scheduled(job) and bool(_long_steps(job, _calendar(job), 1.0).any()))


def _as_it_stands(job: Job) -> Job:
    return job.model_copy(update={"event": job.event.model_copy(update={"shortened": True})})


def _shortened(job: Job, slowness: float, cutting: bool) -> tuple[Job, Floats]:
    """The job that is simulated, and two rows of times: some of its own, and what they stand for."""
    calendar = _calendar(job)
    long, times = _long_steps(job, calendar, slowness) & cutting, forgetting_times(job, calendar, slowness)
    # Each piece has its step, its length as simulated, and the length that it stands for.
    pieces = [(0, times[0], 0.0)] * job.event.steady
    for step, (length, time) in enumerate(zip(calendar.lengths.tolist(), times.tolist(), strict=True)):
        pieces += (
            [(step, time, time), (step, _PIECE * time, length - time)]
            if long[step]
            else [(step, length, length)]
        )
    steps, own, real = np.array(pieces).T
    edges = np.cumsum([np.append(0.0, own), np.append(0.0, real)], axis=1)
    new = calendar.taking(steps.astype(np.int64), edges[0, :-1])
    new = new._replace(
        end=float(edges[0, -1]),
        weights=new.weights * np.divide(real, own, out=np.ones(len(own)), where=own > 0),
    )
    return _as_it_stands(with_calendar(job, new)), edges


def as_simulated(job: Job) -> Job:
    """With its long stretches cut short, as theory alone has it."""
    return _shortened(job, 1.0, True)[0] if needs_shortening(job) else job


def _slowest_step(job: Job) -> int | None:
    """Among those that will be shortened or lead in, the one whose memory holds the most events."""
    calendar = _calendar(job)
    chosen = _long_steps(job, calendar, 1.0)
    chosen[0] |= job.event.steady
    events = np.where(chosen, memories(job, calendar), 0.0).clip(0, 1e150) * step_flows(job, calendar).sum(
        axis=1
    )
    return int(np.argmax(events)) if events.any() else None


def shortening(method: str, problem: Problem) -> State[Answer]:
    job = problem.job
    if job.event.steady:
        first = frozen(job, _calendar(job), 0)
        if first.network.lanes.flows.any() and (prone := storm_prone(first)):
            return GivenUp.no_steady_state(method, prone[0])
        if not forgetting_times(job, _calendar(job))[0] < math.inf:
            return GivenUp.unsettled(method)
    step = _slowest_step(job)
    return _begun(method, problem, 1.0, True) if step is None else Shortening(method, problem, step)


def _begun(method: str, problem: Problem, slowness: float, cutting: bool) -> State[Answer]:
    job, edges = _shortened(problem.job, slowness, cutting)
    return Shortened(method, problem, launch(method, replace(problem, job=job), None), edges, slowness)


@record("shortening")
class Shortening:
    """Measures the memory of the network at the values of one step."""

    method: str
    problem: Problem
    step: int
    stretch: int = tuning.FIRST_STRETCH

    @property
    def _frozen(self) -> Job:
        return frozen(self.problem.job, _calendar(self.problem.job), self.step)

    def plan(self) -> Plan:
        return Plan(Scout(Problem.of(self._frozen)), RUNS, self.stretch)

    def advance(self, statistics: PilotRuns) -> State[Answer]:
        job, memory = self.problem.job, float(statistics.memories.max())
        if statistics.drifting < 0 and memory <= statistics.batch / 5:
            measured = memory / time_scales(self._frozen).event_rate
            # Batch means give about twice the memory that the theory does.
            slowness = max(measured / 2 / float(memories(job, _calendar(job))[self.step]), 1.0)
            return _begun(self.method, self.problem, slowness, True)
        if statistics.drifting < 0 and self.stretch < tuning.LONGEST_STRETCH:
            return replace(self, stretch=4 * self.stretch)
        if job.event.steady:
            return GivenUp.unsettled(self.method)
        return launch(self.method, replace(self.problem, job=_as_it_stands(job)), None)

    def progress(self) -> Progress:
        return Progress(self.method, "surveying", self.problem.job.event.level)

    def answer(self) -> Answer:
        return Answer.unfinished(self.method)

    def retarget(self, rel_error: float) -> "Shortening":
        return replace(self, problem=self.problem.aiming_at(rel_error))


@record("shortened")
class Shortened:
    """A run on the shorter job, which speaks for the given one."""

    method: str
    given: Problem
    state: State[Answer]
    edges: Floats
    """As `_shortened` gives them."""
    slowness: float

    @property
    def _is_cut(self) -> bool:
        return bool((np.diff(self.edges[1]) > 2 * np.diff(self.edges[0])).any())

    def plan(self) -> Plan | None:
        return self.state.plan()

    def advance(self, statistics: Any) -> State[Answer]:
        after = replace(self, state=self.state.advance(statistics))
        return after._checked() if after.plan() is None else after

    def parts(self) -> list[Part]:
        slope, question, value = 1.0, self.given.job.question, self.state.answer().log_estimate
        if question.ends_at_level and self._is_cut and value is not None:
            hits = max(min(self._hits(value), 30.0), _FEW_HITS)
            slope = math.nan if question.inverted and hits > tuning.COMMON else hits / math.expm1(hits)
        return [Part(self.state, 1.0, slope)]

    def _checked(self) -> State[Answer]:
        """Where the level ends a cycle, a piece stands for a longer time only if few cycles end in it."""
        job, answer = self.given.job, self.state.answer()
        if not (job.question.ends_at_level and self._is_cut) or answer.log_estimate is None:
            return self
        hits, own = self._hits(answer.log_estimate), 1.0
        if entries := answer.diagnostics.get("stretches"):
            spans = np.array([[each["from"], each["to"]] for each in entries])
            weights = np.diff(np.interp(spans, *self.edges)) / np.diff(spans).clip(1e-300)
            own = float([each["share"] for each in entries] @ (1 / weights.clip(1)[:, 0]))
        # A mean time well under a period would hang on the first hours alone, which the run did not aim at.
        if hits * own < tuning.TOLERANCE * job.run.rel_error and (hits < 1 or not job.question.inverted):
            return self
        return _begun(self.method, self.given, self.slowness, False)

    def _hits(self, log_estimate: float) -> float:
        """Those to be expected in one period, or by the horizon, if none ended a cycle."""
        inverted = self.given.job.question.inverted
        return math.exp(min(math.log(self.edges[1, -1]) - log_estimate if inverted else log_estimate, 700.0))

    def progress(self) -> Progress:
        return replace(self.state.progress(), log10_estimate=log10(self.answer().log_estimate))

    def answer(self) -> Answer:
        answer = self.state.answer()
        diagnostics = dict(answer.diagnostics)
        for name in diagnostics.keys() & profile.KEYS:
            moved = (
                each | {key: float(np.interp(each[key], *self.edges)) for key in ("from", "to")}
                for each in diagnostics[name]
            )
            diagnostics[name] = [each for each in moved if each["to"] > each["from"] or each["share"]]
        verdict = (*answer.verdict, *[_VERDICT] * (self._is_cut and bool(answer.verdict)))
        answer = replace(answer, diagnostics=diagnostics, verdict=verdict)
        return (
            self._to_first_hit(answer) if self.given.job.question.ends_at_level and self._is_cut else answer
        )

    def _to_first_hit(self, answer: Answer) -> Answer:
        """The run has found the rate of a Poisson stream of hits, of which only the first counts."""
        entries, job = answer.diagnostics.get("profile"), self.given.job
        if answer.log_estimate is None or not entries or self._hits(answer.log_estimate) < _FEW_HITS:
            return answer
        shares = np.array([each["share"] for each in entries])
        lengths, middles = (
            np.array([each["to"] - each["from"] for each in entries]),
            shares.cumsum() - shares / 2,
        )

        def first(log_estimate: float | None) -> float | None:
            if log_estimate is None:
                return None
            hits = max(self._hits(log_estimate), 1e-300)
            chance, spared = -math.expm1(-hits), float(lengths @ np.exp(-hits * middles))
            return math.log(max(spared, 1e-300) / chance if job.question.inverted else chance)

        hits, diagnostics = self._hits(answer.log_estimate), dict(answer.diagnostics)
        for name in profile.KEYS:
            left = np.exp(-hits * np.cumsum([0.0, *(each["share"] for each in diagnostics[name])]))
            firsts = (np.diff(left) / (left[-1] - 1)).tolist()
            diagnostics[name] = [
                each | {"share": new} for each, new in zip(diagnostics[name], firsts, strict=True)
            ]
        if audit := diagnostics.get("audit"):
            diagnostics["audit"] = audit | {
                "log10_estimate": log10(first(audit["log10_estimate"] * math.log(10)))
            }
        slope = 1.0 if job.question.inverted else hits / math.expm1(min(hits, 30.0))
        return replace(
            answer,
            log_estimate=first(answer.log_estimate),
            rel_error=answer.rel_error and answer.rel_error * min(slope, 1.0),
            log_ci_low=first(answer.log_ci_low),
            log_ci_high=first(answer.log_ci_high),
            diagnostics=diagnostics,
        )

    def retarget(self, rel_error: float) -> "Shortened":
        return replace(self, given=self.given.aiming_at(rel_error), state=self.state.retarget(rel_error))
