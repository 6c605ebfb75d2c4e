"""The numerical solution of a Markovian network, with a bound on its relative error.

The tail of a Jackson network comes from its product form. Everything else is a ratio of two rates in
one recurrent Markov chain, whose stationary law is found in a scale of its own for each state. Where
the chain is infinite its queues are cut, and each round moves the cuts out until they do not matter.
"""

import math
from dataclasses import replace

import numpy as np

from distrare.estimation.answer import Answer, log10
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import Measure
from distrare.methods import product_form
from distrare.methods.solver.extent import Extent, memory_limit, reduced
from distrare.methods.solver.task import Outcome, Solve
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.records import record

_AIM = 5e-8
"""The bound to aim at when the job asks for less, since the last digits are cheap."""

_LARGEST_TABLE = 2e7


def _tolerance(job: Job) -> float:
    """What the solver and the cuts may each add to the error."""
    return min(_AIM, job.run.rel_error / 2)


def _certain(job: Job, small: Job | None) -> float | None:
    """The log of an answer that needs no solving."""
    event = job.event
    if small is None:
        return math.inf if event.kind == "mean-time" else -math.inf
    capacities = [
        node.capacity for node, seen in zip(small.network.nodes, small.watched, strict=True) if seen
    ]
    if event.level is None or event.kind == "loss":
        return None if any(capacities) else -math.inf
    if all(capacities) and sum(filter(None, capacities)) < event.level:
        return math.inf if event.kind == "mean-time" else -math.inf
    if event.kind != "overflow":
        return None
    if (start := job.start_queues) is not None:
        return 0.0 if start[job.watched].sum() >= event.level else None
    return 0.0 if event.level == 1 and not job.network.arrival_rates[~job.watched].any() else None


def _by_product_form(job: Job) -> bool:
    return job.event.kind == "tail" and job.network.is_jackson and job.network.loads.max() < 1


def _first_extent(job: Job) -> Extent:
    return Extent.first(job, math.log(_tolerance(job)))


def objection(job: Job) -> str | None:
    if not job.network.is_markovian:
        return "it needs exponential, Erlang, hyperexponential or MMPP times"
    small = reduced(job)
    certain = _certain(job, small)
    if certain == math.inf:
        return "the count can never reach the level, so the mean time is infinite"
    if small is None or certain is not None:
        return None
    if _by_product_form(small):
        return "the level is too high for its tables" if (job.event.level or 0) > _LARGEST_TABLE else None
    extent = _first_extent(small)
    if extent.fits:
        return None
    size = f"about {extent.states:.2g}" if extent.states < 1e100 else "too many"
    need = f"need {extent.memory / 1e9:.3g} GB" if extent.states < 1e100 else "cannot be stored"
    return f"{size} states {need}, and it may use {memory_limit() / 1e9:.3g} GB"


def _nominal_seconds(extent: Extent) -> float:
    per_entry = 3e-7 if extent.job.network.is_jackson else 6e-7
    return 0.02 + extent.states * (extent.moves + 2) * per_entry + extent.table_rows * 1e-4


def predicted_seconds(job: Job) -> float:
    """The nominal time on one core; infinite if the method does not apply."""
    if objection(job):
        return math.inf
    small = reduced(job)
    if small is None or _certain(job, small) is not None:
        return 0.0
    if _by_product_form(small):
        level = job.event.level or 0
        return float(np.minimum(small.network.servers, level).sum() + 2) * (level * 3e-8 + 2e-5)
    return _nominal_seconds(_first_extent(small))


@record("exact-formula")
class Formula:
    """The task of a job that needs no chain."""

    job: Job

    def simulate(self, shard: object) -> Outcome:
        small = reduced(self.job)
        certain = _certain(self.job, small)
        if small is None or certain is not None:
            return Outcome(certain, 0.0, np.zeros(1), 0)
        network, watched, level = small.network, small.watched, small.event.level or 0
        demands, servers = (network.flows / network.service_rates)[watched], network.servers[watched]
        log_value = min(product_form.log_tail(demands, servers.tolist(), level), 0.0)
        # A running sum of logarithms rounds at every step, and the loads come from a linear system.
        sizes = (
            level * np.abs(np.log(demands / servers)) + demands + np.log(servers) * np.minimum(servers, level)
        )
        loads = np.linalg.cond(np.eye(len(watched)) - network.routing) * len(watched)
        rounding = ((level + np.minimum(servers, demands)) * (sizes + 1)).sum()
        rounding += loads * (level + (demands / (1 - demands / servers)).sum())
        return Outcome(log_value, float(8 * 2.0**-53 * rounding), np.zeros(1), 0)


@record("exact")
class Solving:
    job: Job
    extent: Extent | None
    """What the next round solves on; None for a formula."""
    outcome: Outcome | None = None
    """The best so far."""
    seconds: float = 0.0
    """Nominal time spent."""
    over: bool = False
    obstacle: str | None = None
    """Why it got no further."""

    def plan(self) -> Plan | None:
        if self.over:
            return None
        if self.extent is None:
            return Plan(Formula(self.job), 1, 1)
        return Plan(Solve(self.extent, _tolerance(self.job), self.job.run.max_seconds - self.seconds), 1, 1)

    def advance(self, statistics: Outcome) -> "Solving":
        best = self.outcome.merge(statistics) if self.outcome else statistics
        after = replace(self, outcome=best, seconds=self.seconds + statistics.seconds, over=True)
        left = self.job.run.max_seconds - after.seconds
        if left <= 0:
            return replace(after, obstacle="time")
        tolerance, cuts = _tolerance(self.job), statistics.cut_errors
        if self.extent is None or cuts.sum() <= tolerance:
            return after
        extent = self.extent.widened(np.where(cuts > tolerance / len(cuts), 1.5, 1.0))
        if not extent.fits:
            return replace(after, obstacle="memory")
        if _nominal_seconds(extent) > (left if best.error > self.job.run.rel_error else min(left, 30)):
            return replace(after, obstacle="time")
        return replace(after, extent=extent, over=False)

    def progress(self) -> Progress:
        answer = self.answer()
        return Progress(
            "exact", "solving", self.job.event.level, log10(answer.log_estimate), answer.rel_error
        )

    def answer(self) -> Answer:
        outcome, asked = self.outcome, self.job.run.rel_error
        if outcome is None:
            return Answer("exact", "budget-exhausted")
        met = outcome.error <= asked
        answer = Answer(
            "exact",
            "ok"
            if met and self.over
            else "budget-exhausted"
            if self.obstacle == "time" or not self.over
            else "unreliable",
            warnings=() if met or not self.over else (self._warning(outcome),),
            details={"states": outcome.states},
        )
        if outcome.log_value is None or outcome.error >= 1:
            return answer
        log_high = outcome.log_value + math.log1p(outcome.error)
        is_probability = self.job.event.kind in ("overflow", "tail")
        return replace(
            answer,
            log_estimate=outcome.log_value,
            rel_error=outcome.error,
            log_ci_low=outcome.log_value + math.log1p(-outcome.error),
            log_ci_high=min(log_high, 0.0) if is_probability else log_high,
            verdict=(self._verdict(outcome),),
            details={"states": outcome.states, "truncation_error": float(outcome.cut_errors.sum())},
        )

    def _verdict(self, outcome: Outcome) -> str:
        if self.extent is None:
            return "The answer comes from a formula, and its error is rounding alone."
        cut = " Long queues were cut off, and the error allows for that." if outcome.cut_errors.any() else ""
        return f"A chain of {outcome.states:,} states was solved to within {outcome.error:.1e} of the answer.{cut}"

    def _warning(self, outcome: Outcome) -> str:
        if self.obstacle == "time":
            return "The solver ran out of time before its bound met the error asked for. Raise max_seconds."
        if self.obstacle == "memory":
            return "The queues had to be cut too short to fit in memory. Use ce-state."
        if outcome.error < 1e-3:
            return f"Rounding keeps the bound at {outcome.error:.1e} on this job. Ask for a larger rel_error."
        return "The solver could not bound its error, which very different rates can cause. Use ce-state."

    def retarget(self, rel_error: float) -> "Solving":
        job = Problem(self.job).aiming_at(rel_error).job
        if self.outcome is None or self.outcome.error <= rel_error:
            return replace(self, job=job)
        return replace(self, job=job, seconds=0.0, over=False, obstacle=None)


def begin(problem: Problem, measure: Measure | None) -> State[Answer]:
    job = problem.job
    small = reduced(job)
    if small is None or _certain(job, small) is not None or _by_product_form(small):
        return Solving(job, None)
    return Solving(job, _first_extent(small))
