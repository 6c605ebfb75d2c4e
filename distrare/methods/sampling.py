"""The last stage of every simulation method: fresh paths under a frozen measure.

Stopping as soon as the error looks small enough would favour samples that have missed their large
weights. So the run stops only at a size that was already enough by the variance known before its
last round, and only when the sample raises no doubts.
"""

import functools
import math
from dataclasses import field, replace
from typing import Any

from distrare.dynamics.profile_bins import profile_bins
from distrare.dynamics.time_scales import time_scales
from distrare.estimation import diagnostics, interval
from distrare.estimation.answer import Answer, Status, log10
from distrare.estimation.delays import Delays
from distrare.estimation.profile import sampled_profile
from distrare.estimation.tally import Tally
from distrare.loop import Plan, Progress, Task
from distrare.measures.experiment import Experiment
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.shards import cut, longest_round, step_limit, widening
from distrare.measures.tuning import FEWEST_BLOCKS
from distrare.methods import exposure, tuning
from distrare.methods.exposure import Exposure
from distrare.methods.variance import doubt_of_any_sample
from distrare.model.meters import CYCLES
from distrare.model.methods import METHODS
from distrare.model.problem import Problem
from distrare.records import record


@record("sampling")
class Sampling:
    """Paths are walked under the `measure`, unless there is a `task` whose shards return a `Tally`."""

    method: str
    problem: Problem
    steps_per_path: float
    """A first guess."""
    measure: ChangeOfMeasure | None = None
    task: Task | None = None
    step_cost: float = 30.0
    """Nominal nanoseconds per event of the `task`."""
    bounded: bool = False
    """Whether weights are known to be bounded by a modest multiple of their mean, or to be 0 or 1."""
    details: dict[str, Any] = field(default_factory=dict)
    pilot: Tally | None = None
    """An independent sample of the same weights, such as the last round of learning."""
    tally: Tally | None = None
    promised: float = 0.0
    """The relative variance per path that was known before the last round."""
    met_at: int | None = None
    """The paths at which the error was first met."""

    @property
    def _cost(self) -> float:
        return self.measure.step_cost if self.measure and not self.task else self.step_cost

    @property
    def _heaviest_tail(self) -> float:
        if self.bounded:
            return math.inf
        return tuning.AUDITED_TAIL if METHODS[self.method].guesses else diagnostics.INFINITE_VARIANCE

    @property
    def _done(self) -> int:
        return self.tally.weights.count if self.tally else 0

    @property
    def _steps(self) -> float:
        return self.tally.steps_per_path if self.tally else self.steps_per_path

    @property
    def _variance(self) -> float:
        sample = self.tally or self.pilot
        return interval.rel_error(sample) ** 2 * sample.weights.count if sample else 0.0

    @property
    def _meets_error(self) -> bool:
        return 0 < max(self._variance, self.promised) <= self._done * self.problem.job.run.rel_error**2

    def _hopeless(self, tally: Tally) -> bool:
        """Whether a large sample still has a tail far too heavy, which more paths will not mend."""
        large = self._done >= tuning.LARGE_SAMPLE and tally.transitions * self._cost > 1e9
        return large and (diagnostics.tail_index(tally.weights) or 0) > self._heaviest_tail + 0.1

    def _exposure(self, tally: Tally) -> Exposure | None:
        """None where each replication is an independent draw of a bounded weight: a plain cycle, or a path
        from a product form. All the moves that such a sample has not met weigh no more than a few paths.
        """
        if self.bounded and not (METHODS[self.method].plain and tally.batches):
            return None
        time = (tally.transitions - tally.preparation) / time_scales(self.problem.job).event_rate
        time *= 1 if self.task else tuning.TELLING_SHARE
        return Exposure(time, time)

    @property
    def _warmup(self) -> float:
        """Events. Whole cycles need none."""
        return math.inf if self.problem.job.question.cost == CYCLES else self.problem.warmup

    def _to_meet_rare_moves(self, tally: Tally) -> float:
        """The factor by which the sample must grow for that, or 0."""
        if (met := self._exposure(tally)) is None:
            return 0.0
        seconds = tally.transitions * self._cost * 1e-9
        return exposure.growth(self.problem.job, met, self._warmup, tally.log_mean, seconds)

    def _unmet(self, tally: Tally) -> tuple[str, ...]:
        met = self._exposure(tally)
        return exposure.warnings(self.problem.job, met, self._warmup, tally.log_mean) if met else ()

    @functools.cached_property
    def _wanted(self) -> float:
        """The paths at which the run expects to stop."""
        options, tally = self.problem.job.run, self.tally
        if tally and tally.unfinished:
            return 0
        if options.replications:
            return options.replications
        if tally and self._hopeless(tally):
            return 0
        if not self._meets_error:
            return max(
                tuning.MARGIN * max(self._variance, self.promised) / options.rel_error**2, tuning.FEWEST_PATHS
            )
        assert tally is not None
        if growth := self._to_meet_rare_moves(tally):
            return tuning.MARGIN * growth * self._done
        if diagnostics.doubts(tally, self._heaviest_tail) and self._done < tuning.PATIENCE * (
            self.met_at or self._done
        ):
            return 2 * self._done
        return 0

    @property
    def _remaining_cost(self) -> float:
        """Nominal nanoseconds."""
        return max(self._wanted - self._done, 0) * self._steps * self._cost

    @property
    def _fewest_in_shard(self) -> int:
        """The replications that repay a warm-up. Those of plain runs are blocks, which grow with it."""
        return FEWEST_BLOCKS if self.task and self.problem.warmup else self.problem.paths_per_run

    def plan(self) -> Plan | None:
        wanted, done, steps, cost = self._wanted, self._done, self._steps, self._cost
        if wanted <= done:
            return None
        known = done or (self.pilot.weights.count if self.pilot else tuning.FEWEST_PATHS // 8)
        options = self.problem.job.run
        most = min(
            widening(options.max_seconds) * known, longest_round(steps, cost, done, options.max_seconds)
        )
        paths = math.ceil(min(wanted - done, max(most, 128)))
        if options.replications:
            shards, size = cut(paths, steps, cost, 1, options.max_seconds)
            shards, size = (1, paths) if paths < 2 * size else (paths // size, size)
        else:
            shards, size = cut(
                max(paths, done // 10), steps, cost, self._fewest_in_shard, options.max_seconds
            )
        if self.task:
            return Plan(self.task, shards, size)
        assert self.measure is not None
        return Plan(Experiment(self.problem, self.measure, step_limit(size, steps, cost)), shards, size)

    def advance(self, statistics: Tally) -> "Sampling":
        if statistics.unfinished and not self.task and self.tally is None and statistics.weights.hits:
            # The guess at the length of a path was far too low: start again with more room.
            steps = 8 * max(self.steps_per_path, statistics.steps_per_path)
            if step_limit(16, steps, self._cost) * self._cost < tuning.LONGEST_SHARD:
                return replace(self, steps_per_path=steps)
        tally = self.tally.merge(statistics) if self.tally else statistics
        promised = self._variance if math.isfinite(self._variance) else 0.0
        after = replace(self, tally=tally, promised=promised)
        return replace(after, met_at=self.met_at or (after._done if after._meets_error else None))

    def progress(self) -> Progress:
        answer = self.answer()
        return Progress(
            self.method,
            "estimating",
            self.problem.job.event.level,
            log10(answer.log_estimate),
            answer.rel_error,
            self.tally.weights.effective_samples if self.tally else None,
            answer.replications,
            remaining_seconds=self._remaining_cost * 1e-9 if self.tally or self.pilot else None,
        )

    def answer(self) -> Answer:
        return self._answer

    @functools.cached_property
    def _answer(self) -> Answer:
        tally, finished = self.tally, self._wanted <= self._done
        blank = Answer(self.method, "budget-exhausted", details=self.details, measure=self.measure)
        if tally is None:
            return replace(blank, warnings=("The run ended before its first estimate.",))
        figures = diagnostics.describe(tally, self.problem.job.network.names)
        if isinstance(tally.evidence, Delays):
            figures |= tally.evidence.figures(self.problem.job)
        if tally.profile:
            job = self.problem.job
            bins, has_costs = profile_bins(job), not job.question.ends_at_level
            figures |= sampled_profile(bins, [(1.0, tally.profile)], tally.log_mean, has_costs)
        blank = replace(blank, replications=self._done, diagnostics=figures)
        error = interval.rel_error(tally)
        if not math.isfinite(tally.log_mean):
            return self._unseen(replace(blank, status="unreliable") if finished else blank, tally)
        error = min(error, 1.0)
        sign = self.problem.job.question.sign
        figures["skewness"] = skew = sign * interval.skewness(tally)
        low, high = interval.log_interval(sign * tally.log_mean, error, skew, figures.get("batches"), 0.95)
        doubts = (f"The error bar may be too narrow: {doubt}." for doubt in self._doubts(tally))
        warnings = (*self._unmet(tally), *doubts)
        status: Status = "budget-exhausted" if not finished else "unreliable" if warnings else "ok"
        return replace(
            blank,
            status=status,
            log_estimate=sign * tally.log_mean,
            rel_error=error,
            log_ci_low=low,
            log_ci_high=min(high, 0.0)
            if sign * tally.log_mean <= 0 < sign and not self.problem.job.event.shortened
            else high,
            verdict=() if warnings else (diagnostics.reassurance(tally),),
            warnings=warnings,
        )

    def _doubts(self, tally: Tally) -> list[str]:
        doubts = diagnostics.doubts(tally, self._heaviest_tail)
        if tally.unfinished:
            doubts.insert(0, f"{tally.unfinished:,} paths were too long to finish, and count as misses")
        if doubt := doubt_of_any_sample(self.problem.job):
            doubts.append(doubt)
        pilot = self.pilot
        if pilot and not tally.batches and math.isfinite(pilot.rel_error):
            # An earlier round that saw more than chance allows has drawn paths which this sample lacks.
            errors = interval.rel_error(pilot), interval.rel_error(tally)
            if diagnostics.score(pilot.log_mean, errors[0], tally.log_mean, errors[1]) > 5:
                doubts.append("the last round of learning gave a clearly higher estimate")
        return doubts

    def _unseen(self, blank: Answer, tally: Tally) -> Answer:
        warning = f"The event was never seen in {self._done:,} paths of {tally.transitions:,} events in all."
        if tally.log_reach is not None:
            warning = f"After {self._done:,} paths the estimate was still lost in its noise."
        if tally.unfinished:
            return replace(blank, warnings=(f"{warning} {tally.unfinished:,} were too long to finish.",))
        # Runs that miss a slow clock put no bound on the answer.
        if (unmet := self._unmet(tally)) or not METHODS[self.method].plain:
            return replace(blank, warnings=(warning, *unmet))
        if tally.batches and self.problem.job.question.inverted:
            # Passages to a rare level are all but Poisson, and a mean of 3 gives none one time in 20.
            least = tally.batches.cost / 3
            warning += f" With 95% confidence the mean time is over {least:.2g}."
            return replace(blank, log_ci_low=math.log(least), warnings=(warning,))
        # Only whole runs are independent, and each one's share of losses or of time is at most 1.
        bound = interval.log_upper_bound(tally.batches.count if tally.batches else self._done, 0.95)
        warning += f" With 95% confidence the answer is under {math.exp(bound):.2g}."
        return replace(blank, log_ci_low=-math.inf, log_ci_high=bound, warnings=(warning,))

    def retarget(self, rel_error: float) -> "Sampling":
        return replace(self, problem=self.problem.aiming_at(rel_error), met_at=None)
