"""One solution on one extent: the answer as a ratio of rates, its error, and what the cuts may hide."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distrare.arrays import Floats
from distrare.loop import Shard
from distrare.machine import usable_memory
from distrare.methods.exact import tuning
from distrare.methods.exact.extent import Extent
from distrare.model import meters
from distrare.records import record

if TYPE_CHECKING:
    from distrare.methods.exact.balance import Solution
    from distrare.methods.exact.chain import RecurrentChain
    from distrare.methods.exact.multigrid import Meter


@record("exact-outcome")
class SolverResult:
    log_value: float | None
    """None if no bound was found."""
    solver_error: float
    cut_errors: Floats
    """What each node's cut, and last the group's, may change. All errors are relative."""
    states: int
    seconds: float = 0.0
    """Nominal."""
    cut_depths: Floats | None = None
    """Minus the log of the share of arrivals that meet each cut."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    memory_allowed: float | None = None
    """The bytes that the worker could spare, if they were too few."""

    @property
    def transitions(self) -> int:
        return 0

    @property
    def error(self) -> float:
        return self.solver_error + float(self.cut_errors.sum())

    def widening(self, tolerance: float) -> Floats:
        """The factor on each cut that should bring them all within `tolerance`, if tails are geometric."""
        assert self.cut_depths is not None
        excess = np.log(np.maximum(self.cut_errors * len(self.cut_errors) / tolerance, 1))
        return np.where(excess > 0, np.clip(1.1 + 1.1 * excess / np.fmax(self.cut_depths, 1), 1.2, 3), 1.0)

    def merge(self, other: "SolverResult") -> "SolverResult":
        return other if other.error < self.error else self


def attempt(extent: Extent, seconds: float, solve: Callable[["Meter"], SolverResult | None]) -> SolverResult:
    """The outcome of `solve`, unless this machine's memory, or the time, proves too little."""
    nothing = SolverResult(None, math.inf, np.zeros(len(extent.longest) + 1), round(extent.forecast.states))
    if extent.forecast.memory > (allowed := tuning.MEMORY_SHARE * usable_memory()):
        return replace(nothing, memory_allowed=allowed)
    if extent.forecast.seconds > tuning.HOPELESS * seconds:
        return replace(nothing, seconds=seconds)
    from distrare.methods.exact.multigrid import Meter, Unlisted

    meter, outcome = Meter(seconds), None
    try:
        with np.errstate(all="ignore"), contextlib.suppress(Unlisted):
            outcome = solve(meter)
    except MemoryError:
        outcome = replace(nothing, memory_allowed=allowed)
    return replace(outcome or nothing, seconds=meter.spent)


def traffic(extent: Extent) -> float:
    """The rate of arrivals. Without any, only the attempts of a population can meet a cut."""
    network = extent.job.network
    return float(network.arrival_rates.sum() or network.flows.sum())


@record("exact-solve")
class Solve:
    extent: Extent
    tolerance: float
    seconds: float
    """The nominal time after which it gives up."""

    @property
    def memory(self) -> float:
        """Bytes, which a cluster sets aside for the shard."""
        return self.extent.forecast.memory

    def simulate(self, shard: Shard) -> SolverResult:
        return attempt(self.extent, self.seconds, self._solve)

    def _solve(self, meter: "Meter") -> SolverResult:
        from distrare.methods.exact.balance import stationary
        from distrare.methods.exact.chain import RecurrentChain

        chain, job = RecurrentChain(self.extent, meter), self.extent.job
        outcomes = [SolverResult(None, math.inf, np.zeros(len(self.extent.longest) + 1), chain.size)]

        def judge(solution: "Solution") -> float:
            outcome = self._outcome(chain, solution)
            outcomes.append(outcome)
            return outcome.solver_error

        settled = job.network.is_jackson and job.event.until == "empty" and job.event.start is None
        stationary(chain.equations, judge, self.tolerance, meter, settled=settled)
        return min(outcomes, key=lambda outcome: outcome.solver_error)

    def _outcome(self, chain: "RecurrentChain", solution: "Solution") -> SolverResult:
        from distrare.methods.exact.enumeration import COST, CUT, REWARD

        question, size = self.extent.job.question, chain.size
        (log_rates, errors), (log_time, time_error) = chain.rates(solution), chain.time(solution)
        if question.cost == meters.TIME:
            log_rates[COST], errors[COST] = log_time, time_error
        worst = max(errors[REWARD], errors[COST])
        log_value = float(log_rates[REWARD] - log_rates[COST])
        # Sums over the states round too, and so does the logarithm.
        rounding = 2.0**-53 * (2 * size + 16 * abs(log_value) if log_value > -math.inf else 0)
        error = float((errors[REWARD] + errors[COST]) / (1 - worst)) + rounding

        # Had it been made, a move past a cut might have led to a hit, or to the event until all drained.
        depths = log_time + np.log(traffic(self.extent)) - log_rates[CUT:]
        worth = stake(self.extent, log_value, depths)
        cuts = np.exp(np.minimum(log_rates[CUT:] - log_rates[REWARD], 600)) * (1 + errors[CUT:]) * worth
        cuts[log_rates[CUT:] == -np.inf] = 0
        if not worst < 0.5:
            return SolverResult(None, math.inf, np.zeros(len(cuts)), size)
        return SolverResult(question.sign * log_value, error, cuts, size, cut_depths=depths)


def stake(extent: Extent, log_value: float, depths: Floats) -> float:
    """How much of the rare rate one move past a cut may stand for."""
    network, question = extent.job.network, extent.job.question
    if question.ends_when_empty:
        return 1.0
    recovery = extent.forecast.recovery_given(depths)
    if question.ends_at_level:
        return 1 + tuning.RECOVERIES * recovery * math.exp(log_value)
    return (
        tuning.RECOVERIES
        * recovery
        * (float(network.flows.sum()) if question.cost == meters.OFFERED else 1.0)
    )
