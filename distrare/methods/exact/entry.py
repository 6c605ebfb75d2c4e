"""The numerical solution of a Markovian network, with a bound on its relative error.

The tail of a Jackson network comes from its product form. A question with a time is the passage
through an absorbing Markov chain. Everything else is a ratio of two rates in one recurrent chain, whose
stationary law is found in a scale of its own for each state. Where the chain is infinite its queues are
cut, and each round moves the cuts out until they do not matter.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from distrare.errors import InputError, NotApplicableError
from distrare.estimation.answer import Answer, Status, log10
from distrare.loop import Plan, Progress, Shard, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.certain import certain
from distrare.methods.exact import tuning
from distrare.methods.exact.callers import loops_in_no_time
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.passage import Follow
from distrare.methods.exact.periodic_task import SolveByPieces
from distrare.methods.exact.tagging import is_tagged
from distrare.methods.exact.task import Solve, SolverResult
from distrare.model.calendar import calendar_of, is_scheduled
from distrare.model.job import Job
from distrare.model.limits import MOST_STEPS
from distrare.model.meters import TIME_AT_LEVEL
from distrare.model.methods import EXACT
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory import product_form
from distrare.theory.reduction import reduced


def _tolerance(job: Job) -> float:
    """What the solver and the cuts should each add to the error at most."""
    return min(tuning.AIM, job.run.rel_error / 2)


def _first_extent(job: Job) -> Extent | None:
    """None if the product form gives the answer."""
    network = reduced(job).network
    if job.question.reward == TIME_AT_LEVEL and network.is_jackson and network.loads.max() < 1:
        return None
    extent = Extent.first(job, _tolerance(job))
    cheap = extent.forecast.fits and extent.forecast.seconds < tuning.CHEAP
    return extent if cheap else Extent.first(job, job.run.rel_error / 2)


def _too_large(job: Job, extent: Extent | None) -> str | None:
    if extent is None:
        too_long = product_form.cost(job.network, job.event.level or 0) > tuning.LONGEST_FORMULA
        return "the level is too high for its tables of the product form" if too_long else None
    if loops_in_no_time(job.network.lanes):
        return "a caller without a service can be routed back to its node any number of times at one moment"
    if extent.hides_a_storm:
        return "retries can overload the network, so that no cut of its unbounded queues is safe"
    if extent.forecast.fits:
        return None
    if extent.forecast.states >= 1e100:
        return "its states are far too many to fit in memory"
    return f"{_need(extent)}, which is more than it can use on any machine"


def _need(extent: Extent) -> str:
    return f"about {extent.forecast.states:.2g} states need {extent.forecast.memory / 1e9:.3g} GB of memory"


def _shortage(extent: Extent, allowed: float) -> str:
    if extent.forecast.memory <= allowed:
        return "its states took more memory than was forecast, and than the machine that runs it could give"
    return f"{_need(extent)}, and it may use {allowed / 1e9:.3g} GB on the machine that runs it"


def _schedule_objection(job: Job) -> str | None:
    if not is_scheduled(job):
        return None
    if is_tagged(job) or job.question.inverted:
        return "with schedules it follows no customer's time, and finds no mean time"
    if job.network.lanes.sites and job.features & {"server_schedule", "call.attempts", "window"}:
        return "it takes calls together with a schedule only without retries, shifts or a window"
    if job.question.counts_failures and "window" in job.features:
        return "it does not know when a customer who fails has arrived, which a window needs"
    if (
        job.event.shortened
        or (job.event.time or 0.0) * len(calendar_of(job).starts) > MOST_STEPS * calendar_of(job).end
    ):
        return "the schedules have too many steps before the horizon"
    return None


def objection(job: Job) -> str | None:
    return None if certain(job) else _schedule_objection(job) or _too_large(job, _first_extent(job))


def predicted_seconds(job: Job) -> float:
    """The nominal time on one core."""
    if certain(job):
        return 0.0
    extent, level = _first_extent(job), job.event.level or 0
    return extent.forecast.seconds if extent else product_form.cost(job.network, level)


@record("exact-formula")
class ProductFormTail:
    """The task of a tail that the product form gives."""

    job: Job

    def simulate(self, shard: Shard) -> SolverResult:
        job = reduced(self.job)
        network, watched, level = job.network, job.watched, job.event.level or 0
        demands, servers = (network.flows / network.service_rates)[watched], network.servers[watched]
        log_value = min(product_form.log_tail(demands, servers.tolist(), level), 0.0)
        # A running sum of logarithms rounds at every step, by as much as they are large.
        # One node's own sum is geometric, and forgets its errors.
        loads = demands / servers
        terms = (level if len(loads) > 1 else 1 / (1 - loads)) + np.minimum(servers, 2 * demands + 64)
        rounding = (terms * (level * np.abs(np.log(loads)) + demands + 1)).sum()
        # The loads come from a linear system, and the answer is a high power of them.
        condition = np.linalg.cond(np.eye(len(watched)) - network.routing) * len(watched)
        rounding += condition * (level + (demands / (1 - loads)).sum())
        return SolverResult(log_value, float(8 * 2.0**-53 * rounding), np.zeros(1), 0)


@record("exact")
class Solving:
    job: Job
    extent: Extent | None
    """What the next round solves on; None for a formula."""
    seconds: float
    """Nominal time left."""
    outcome: SolverResult | None = None
    """The best so far."""
    over: bool = False
    obstacle: Literal["time", "memory"] | None = None
    """Why it got no further."""
    overruns: int = 0
    """Rounds that outlasted their allowance."""
    shortage: str | None = None
    """A clause on the memory that the machine lacked. Nothing else in a run depends on the machine."""

    @property
    def _allowance(self) -> float:
        """Nothing can stop a round. So where other methods wait, it stops itself soon after its forecast."""
        if self.extent is None or not self.job.run.chooses:
            return self.seconds
        return min(
            self.seconds, max(self.extent.forecast.seconds, tuning.AT_LEAST) * 4.0 ** (1 + self.overruns)
        )

    def plan(self) -> Plan | None:
        if self.over:
            return None
        if self.extent is None:
            return Plan(ProductFormTail(self.job), 1, 1)
        if is_scheduled(self.job):
            return Plan(SolveByPieces(self.extent, _tolerance(self.job), self._allowance), 1, 1)
        if self.job.event.time is not None:
            return Plan(Follow(self.extent, _tolerance(self.job), self._allowance), 1, 1)
        return Plan(Solve(self.extent, _tolerance(self.job), self._allowance), 1, 1)

    def advance(self, statistics: SolverResult) -> "Solving":
        best = self.outcome.merge(statistics) if self.outcome else statistics
        after = replace(self, outcome=best, seconds=self.seconds - statistics.seconds, over=True)
        if self.extent and (allowed := statistics.memory_allowed) is not None:
            shortage = _shortage(self.extent, allowed)
            if self.outcome is None and self.job.run.method == EXACT.name:
                raise NotApplicableError(f"Method exact does not apply: {shortage}; use auto.")
            return replace(after, obstacle="memory", shortage=shortage)
        if statistics.log_value == math.inf and not statistics.cut_errors.any():
            raise InputError(
                "event.level: the mean time is infinite, so lower the level. "
                "No state that the network can reach is at that level."
            )
        if after.seconds <= 0:
            return replace(after, obstacle="time")
        if statistics.seconds >= self._allowance and statistics.solver_error > self.job.run.rel_error / 2:
            return replace(after, over=False, overruns=self.overruns + 1)
        met, cuts = best.error <= self.job.run.rel_error, statistics.cut_errors
        tolerance = _tolerance(self.job) if met else self.job.run.rel_error / 2
        if self.extent is None or cuts.sum() <= tolerance:
            return after
        extent = self.extent.widened(statistics.widening(tolerance if met else tolerance / 10))
        if extent.limit == self.extent.limit and np.array_equal(extent.longest, self.extent.longest):
            return after
        if not extent.forecast.fits:
            return replace(after, obstacle="memory")
        if met and extent.forecast.seconds > min(after.seconds / 4, tuning.CHEAP):
            return after
        return replace(after, extent=extent, over=False)

    def progress(self) -> Progress:
        answer = self.answer()
        return Progress(
            "exact",
            "solving",
            self.job.event.level,
            log10(answer.log_estimate),
            answer.rel_error,
            remaining_seconds=(self._allowance if self.overruns else self.extent.forecast.seconds)
            if self.extent and not self.over
            else 0.0,
        )

    def answer(self) -> Answer:
        outcome, asked = self.outcome, self.job.run.rel_error
        if outcome is None:
            return Answer("exact", "budget-exhausted", warnings=("The run ended before the solver did.",))
        status: Status = "budget-exhausted"
        warnings: tuple[str, ...] = ()
        if self.over and outcome.error <= asked:
            status = "ok"
        elif self.over:
            status, warnings = status if self.obstacle == "time" else "unreliable", (self._warning(outcome),)
        answer = Answer("exact", status, warnings=warnings, details={"states": outcome.states})
        if self.shortage and status != "ok" and self.job.run.chooses:
            answer = replace(answer, why=f"exact lacked memory ({self.shortage})")
        if outcome.log_value is None or outcome.error >= 1:
            return answer
        log_high = outcome.log_value + math.log1p(outcome.error)
        is_probability = not (self.job.question.inverted or self.job.question.counts_losses)
        return replace(
            answer,
            log_estimate=outcome.log_value,
            rel_error=outcome.error,
            log_ci_low=outcome.log_value + math.log1p(-outcome.error),
            log_ci_high=min(log_high, 0.0) if is_probability else log_high,
            verdict=(self._verdict(outcome),),
            diagnostics=outcome.diagnostics,
            details={"states": outcome.states, "truncation_error": float(outcome.cut_errors.sum())},
        )

    def _verdict(self, outcome: SolverResult) -> str:
        if self.extent is None:
            return "The answer comes from a formula, and its error is rounding alone."
        verdict = (
            f"A chain of {outcome.states:,} states was solved to within {outcome.error:.1e} of the answer."
        )
        if outcome.cut_errors.any():
            verdict += " Long queues were cut off, and the error allows for that."
        return verdict

    def _warning(self, outcome: SolverResult) -> str:
        if self.obstacle == "time":
            return "The solver ran out of time before its bound met the error asked for. Raise max_seconds."
        if self.obstacle == "memory":
            cause = f": {self.shortage}" if self.shortage else ""
            return f"The queues had to be cut too short to fit in memory{cause}."
        if outcome.error < 1e-3:
            return f"Rounding keeps the bound at {outcome.error:.1e} on this job. Ask for a larger rel_error."
        return "The solver could not bound its error, which very different rates can cause."

    def retarget(self, rel_error: float) -> "Solving":
        job = Problem(self.job).aiming_at(rel_error).job
        if self.outcome is None or self.outcome.error <= rel_error:
            return replace(self, job=job)
        # A solution starts over, so one that ran out of time needs more than it had.
        seconds = 2 * (job.run.max_seconds + (self.extent.forecast.seconds if self.extent else 0))
        return replace(self, job=job, seconds=seconds, over=False, obstacle=None, shortage=None)

    def prolonged(self, seconds: float) -> "Solving":
        """For a run that is resumed with that much time, since the solver keeps a clock of its own."""
        again = self.retarget(self.job.run.rel_error) if self.obstacle == "time" else self
        return replace(again, seconds=max(again.seconds, seconds))


def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    job = problem.job
    return certain(job) or Solving(job, _first_extent(job), job.run.max_seconds)
