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
from distrare.methods.exact.enumerated_extent import EnumeratedExtent
from distrare.methods.exact.extent import Extent
from distrare.model import meters
from distrare.records import record

if TYPE_CHECKING:
    from distrare.methods.exact.chain import RankedChain
    from distrare.methods.exact.enumerated_chain import EnumeratedChain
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
    """Minus the log of the share of arrivals that each cut drops."""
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
    nothing = SolverResult(None, math.inf, np.zeros(len(extent.longest) + 1), round(extent.states))
    if extent.memory > (allowed := tuning.MEMORY_SHARE * usable_memory()):
        return replace(nothing, memory_allowed=allowed)
    if extent.seconds > tuning.HOPELESS * seconds:
        return replace(nothing, seconds=seconds)
    from distrare.methods.exact.multigrid import Meter, Unlisted

    meter, outcome = Meter(seconds), None
    try:
        with np.errstate(all="ignore"), contextlib.suppress(Unlisted):
            outcome = solve(meter)
    except MemoryError:
        outcome = replace(nothing, memory_allowed=allowed)
    return replace(outcome or nothing, seconds=meter.spent)


def chain_of(extent: Extent, meter: "Meter") -> "RankedChain | EnumeratedChain":
    if isinstance(extent, EnumeratedExtent):
        from distrare.methods.exact.enumerated_chain import EnumeratedChain

        return EnumeratedChain(extent, meter)
    from distrare.methods.exact.chain import RankedChain

    return RankedChain(extent)


@record("exact-solve")
class Solve:
    extent: Extent
    tolerance: float
    seconds: float
    """The nominal time after which it gives up."""

    @property
    def memory(self) -> float:
        """Bytes, which a cluster sets aside for the shard."""
        return self.extent.memory

    def simulate(self, shard: Shard) -> SolverResult:
        return attempt(self.extent, self.seconds, self._solve)

    def _solve(self, meter: "Meter") -> SolverResult:
        from distrare.methods.exact.balance import Solution, stationary

        chain, job = chain_of(self.extent, meter), self.extent.job
        size = chain.size
        outcomes = [SolverResult(None, math.inf, np.zeros(len(self.extent.longest) + 1), size)]

        def judge(solution: Solution) -> float:
            outcome = self._outcome(*chain.rates(*solution), chain.log_started_at_level, size)
            outcomes.append(outcome)
            return outcome.solver_error

        settled = job.network.is_jackson and job.event.until == "empty" and job.event.start is None
        stationary(chain.equations, judge, self.tolerance, meter, settled=settled)
        return min(outcomes, key=lambda outcome: outcome.solver_error)

    def _outcome(
        self, log_rates: Floats, errors: Floats, log_started_at_level: float, size: int
    ) -> SolverResult:
        from distrare.methods.exact.states import CUTS, ENDS, HITS, LOSSES, OFFERS, TIME, TIME_AT_LEVEL

        question = self.extent.job.question
        rates = {
            meters.TIME: [TIME],
            meters.OFFERED: [OFFERS],
            meters.TIME_AT_LEVEL: [TIME_AT_LEVEL],
            meters.LOSSES: [LOSSES],
            meters.ABANDONED: [LOSSES],
            meters.CYCLES: [HITS, ENDS],
            meters.HITS: [HITS],
        }
        (rare,), usual = rates[question.reward], rates[question.cost]
        log_usual = np.logaddexp.reduce(log_rates[usual])
        usual_error = float(np.exp(log_rates[usual] - log_usual) @ errors[usual])
        worst = max(errors[rare], usual_error)
        log_value = float(log_rates[rare] - log_usual)
        # Sums over the states round too, and so does the logarithm.
        rounding = 2.0**-53 * (2 * size + 16 * abs(log_value) if log_value > -math.inf else 0)
        error = float((errors[rare] + usual_error) / (1 - worst)) + rounding

        # Had it been kept, a dropped customer might have led to a hit, or to the event until all drained.
        stake = self._stake(log_value)
        cuts = np.exp(np.minimum(log_rates[CUTS:] - log_rates[rare], 600)) * (1 + errors[CUTS:]) * stake
        cuts[log_rates[CUTS:] == -np.inf] = 0
        if log_started_at_level > -math.inf:
            log_value = float(
                np.logaddexp(log_started_at_level, math.log(-math.expm1(log_started_at_level)) + log_value)
            )
        if not worst < 0.5:
            return SolverResult(None, math.inf, np.zeros(len(cuts)), size)
        depths = log_rates[TIME] + np.log(self.extent.job.network.arrival_rates.sum()) - log_rates[CUTS:]
        return SolverResult(question.sign * log_value, error, cuts, size, cut_depths=depths)

    def _stake(self, log_value: float) -> float:
        """How much of the rare rate one customer dropped at a cut may stand for."""
        network, question = self.extent.job.network, self.extent.job.question
        if question.ends_when_empty:
            return 1.0
        recovery = self.extent.recovery
        if question.ends_at_level:
            return 1 + tuning.RECOVERIES * recovery * math.exp(log_value)
        return (
            tuning.RECOVERIES
            * recovery
            * (float(network.flows.sum()) if question.cost == meters.OFFERED else 1.0)
        )
