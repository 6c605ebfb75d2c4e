"""`within` over a time far too long to simulate, such as a year of a busy link.

Once the network has forgotten its start, hits come at the constant rate 1 / m, where m is the mean time to
the level (Keilson 1979). So with p the probability of a hit by an early time H,

    P(a hit by T) = p + (1 - p) (1 - exp(-(T - H) / m)).

With schedules T - H is a whole number of periods. Otherwise a look at the plain network says when it has
forgotten. If that is not well before T, the job runs as it is.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.dynamics.schedules import forgetting_times
from distrare.dynamics.time_scales import time_scales
from distrare.estimation.answer import Answer, log10
from distrare.estimation.interval import log_interval
from distrare.loop import Plan, Progress, State
from distrare.methods import tuning
from distrare.methods.catalogue import launch
from distrare.methods.parts import Part
from distrare.methods.pilot import RUNS, PilotRuns, Scout
from distrare.methods.shortening import needs_shortening, shortening
from distrare.model.calendar import calendar_of, is_scheduled, period_of
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.model.questions import MeanTime
from distrare.records import record
from distrare.theory.lane_traffic import forgets, overloads

_OF_THE_PASSAGE = {"pileup", "profile", "stretches", "ordinary"}
"""The diagnostics of the mean time that hold for the whole."""


def _event_rate(job: Job) -> float:
    network = job.network
    served = np.minimum(network.flows, network.service_rates * network.servers)
    return float(network.arrival_rates.sum() + served.sum())


def _is_long(problem: Problem) -> bool:
    job = problem.job
    fixed = problem.surveyed or job.event.shortened or job.run.replications or not job.question.ends_on_time
    return (
        not fixed
        and forgets(job.network.lanes)
        and (job.event.time or 0.0) * _event_rate(job) > tuning.LONG_HORIZON
    )


def in_less_time(method: str, problem: Problem) -> State[Answer] | None:
    """The first state of a run that need not simulate all of the job's time, if that may be so."""
    job = problem.job
    if _is_long(problem) and not is_scheduled(job):
        return Forgetting(method, problem)
    if _is_long(problem) and (early := _early_periods(job)):
        passage = launch(method, _passage(job).aiming_at(_errors(job, early)[1]), None)
        return LongHorizon(method, replace(problem, surveyed=True), early, passage)
    return shortening(method, problem) if needs_shortening(job) else None


def _early_periods(job: Job) -> float | None:
    """With schedules: an early time from which whole periods lead to the horizon, if there are many."""
    period, time, lanes = period_of(job), job.event.time or 0.0, job.network.lanes
    if period is None or time < 8 * period or overloads(lanes):
        return None
    calendar = calendar_of(job)
    mean = calendar.taking(np.zeros(1, dtype=np.int64), np.zeros(1))
    servers = np.average(calendar.servers, axis=0, weights=calendar.lengths)[None].astype(np.int64)
    forgetting = float(
        forgetting_times(job, mean._replace(factors=np.ones(mean.factors.shape), servers=servers))[0]
    )
    early = time % period + period * math.ceil(1 + min(forgetting, time) / period)
    return early if 4 * early <= time else None


def _passage(job: Job) -> Problem:
    event = job.event.model_copy(update={"kind": MeanTime.kind, "time": None, "start": None, "steady": False})
    return Problem.of(job.model_copy(update={"event": event}))


@record("horizon-survey")
class Forgetting:
    method: str
    problem: Problem
    stretch: int = tuning.FIRST_STRETCH

    def plan(self) -> Plan:
        return Plan(Scout(_passage(self.problem.job)), RUNS, self.stretch)

    def advance(self, statistics: PilotRuns) -> State[Answer]:
        job, problem = self.problem.job, replace(self.problem, surveyed=True)
        memory, start = float(statistics.memories.max()), int(job.start_lanes.sum())
        # A backlog drains, and the level is climbed, at about one customer for each root of the memory.
        events = tuning.MEMORIES_TO_FORGET * (
            memory + (job.question.distance + start) * math.sqrt(memory + 1)
        )
        slowest = max(moves.memories.max(initial=0.0) for moves in time_scales(_passage(job).job).moves)
        early = max(events / _event_rate(job), tuning.MEMORIES_TO_FORGET * float(slowest))
        time = job.event.time or 0.0
        if 4 * early > time or statistics.drifting >= 0:
            return launch(self.method, problem, None)
        if memory > statistics.batch / 5:
            return replace(self, stretch=4 * self.stretch)
        passage = launch(self.method, _passage(job).aiming_at(_errors(job, early)[1]), None)
        return LongHorizon(self.method, problem, early, passage)

    def progress(self) -> Progress:
        return Progress(self.method, "surveying", self.problem.job.event.level)

    def answer(self) -> Answer:
        return Answer.unfinished(self.method)

    def retarget(self, rel_error: float) -> "Forgetting":
        return replace(self, problem=self.problem.aiming_at(rel_error))


def _errors(job: Job, early: float) -> tuple[float, float]:
    """What to ask of p and of m. From an empty start p is no more than its share of the time."""
    error, started = job.run.rel_error, job.event.start or job.event.steady
    share = 1.0 if started else early / (job.event.time or early)
    return min(error / share / (1 if started else 3), max(error, tuning.ROUGHEST)), 0.9 * error


@record("long-horizon")
class LongHorizon:
    """Finds m, and then p."""

    method: str
    problem: Problem
    early: float
    passage: State[Answer]
    opening: State[Answer] | None = None

    def plan(self) -> Plan | None:
        return self.passage.plan() or (self.opening.plan() if self.opening else None)

    def advance(self, statistics: Any) -> "LongHorizon":
        if self.opening and not self.passage.plan():
            return replace(self, opening=self.opening.advance(statistics))
        after = replace(self, passage=self.passage.advance(statistics))
        if after.plan() or after.opening or after.passage.answer().status != "ok":
            return after
        problem = replace(self.problem, job=self.problem.job.with_time(self.early))
        error = _errors(self.problem.job, self.early)[0]
        return replace(after, opening=launch(self.method, problem.aiming_at(error), None))

    def parts(self) -> list[Part]:
        total, mean = self.answer().log_estimate, self.passage.answer().log_estimate
        if total is None or mean is None:
            return []
        first = self.opening.answer().log_estimate if self.opening else None
        log_hits = min(math.log((self.problem.job.event.time or 0.0) - self.early) - mean, 6.0)
        early, spared = (
            0.0 if first is None else math.exp(min(first - total, 0.0)),
            math.exp(-math.exp(log_hits)),
        )
        later = (1 - early * math.exp(total)) * math.exp(min(log_hits - total, 6.0))
        opening = [Part(self.opening, early, early * spared)] * bool(early)
        return [Part(self.passage, 1 - early, -later * spared), *opening]

    def _combined(
        self, log_early: float, early_error: float, log_mean: float, error: float
    ) -> tuple[float, float]:
        """The answer's logarithm and its relative error."""
        log_hits = math.log((self.problem.job.event.time or 0.0) - self.early) - log_mean
        hits, log_spared = math.exp(min(log_hits, 6.0)), math.log1p(-min(math.exp(log_early), 1 - 1e-16))
        log_later = math.log(-math.expm1(-hits)) if log_hits > -30 else log_hits
        log_total = min(float(np.logaddexp(log_early, log_spared + log_later)), 0.0)
        # The mean time includes the first climb from the empty network, which the rate should not.
        climb = max(self.early / tuning.MEMORIES_TO_FORGET, period_of(self.problem.job) or 0.0)
        error += math.exp(min(math.log(climb) - log_mean, 0.0))
        parts = math.exp(log_early - log_total), math.exp(log_spared + min(log_hits, 6.0) - log_total)
        return log_total, max(math.exp(-hits) * math.hypot(parts[0] * early_error, parts[1] * error), 1e-15)

    def progress(self) -> Progress:
        state = self.opening if self.opening and not self.passage.plan() else self.passage
        answer = self.answer()
        return replace(
            state.progress(), log10_estimate=log10(answer.log_estimate), rel_error=answer.rel_error
        )

    def answer(self) -> Answer:
        late = self.passage.answer()
        first = self.opening.answer() if self.opening else Answer(self.method, "budget-exhausted")
        status = first.status if late.status == "ok" else late.status
        warnings = (*late.warnings, *first.warnings)
        if late.log_estimate is None or (first.log_estimate is None and self.problem.job.event.start):
            return Answer(self.method, status, warnings=warnings)
        log_early = -math.inf if first.log_estimate is None else first.log_estimate
        value, error = self._combined(
            log_early, first.rel_error or 0.0, late.log_estimate, late.rel_error or 0.0
        )
        low, high = log_interval(value, error, 0.0, None, 0.95)
        diagnostics = {key: late.diagnostics[key] for key in late.diagnostics.keys() & _OF_THE_PASSAGE}
        if (one := first.diagnostics.get("audit")) and (two := late.diagnostics.get("audit")):
            pairs = ((each["log10_estimate"] * math.log(10), each["rel_error"] or 0.0) for each in (one, two))
            other, other_error = self._combined(*next(pairs), *next(pairs))
            z = (value - other) / math.hypot(error, other_error)
            diagnostics["audit"] = {**two, "log10_estimate": log10(other), "rel_error": other_error, "z": z}
        verdict = (
            f"The network forgets its start by time {self.early:.3g}. "
            "After that the risk follows from the mean time to the level."
        )
        return Answer(
            self.method,
            status,
            value,
            error,
            low,
            min(high, 0.0),
            late.replications + first.replications,
            verdict=(verdict, *late.verdict) if status == "ok" else (),
            warnings=warnings,
            diagnostics=diagnostics,
            details=late.details,
        )

    def retarget(self, rel_error: float) -> "LongHorizon":
        problem = self.problem.aiming_at(rel_error)
        first, second = _errors(problem.job, self.early)
        opening = self.opening and self.opening.retarget(first)
        return replace(self, problem=problem, passage=self.passage.retarget(second), opening=opening)
