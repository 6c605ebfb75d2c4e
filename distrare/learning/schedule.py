"""When to raise the level, how many paths a round gets, and when learning stops paying."""

import math
from dataclasses import replace
from typing import Self

from distrare.estimation.tally import Tally
from distrare.learning.learner import Learner
from distrare.loop import Plan
from distrare.measures.experiment import Experiment
from distrare.measures.sizing import cut, step_limit
from distrare.model.problem import Problem
from distrare.records import record

_LOWEST_LEVEL = 8
_LEARNING_SHARE = 0.7
"""The most nominal core-seconds of learning for each second that the run may take."""
_TRUSTED_VARIANCE = 0.5
"""Above this, learning goes on while it makes progress, even if sampling would be cheaper."""
_PATIENCE = 5
_MOST_ROUNDS = 80


def ladder(problem: Problem) -> tuple[int, ...]:
    """Levels that double up to the problem's own. A `loss` problem has no level to lower."""
    levels = [problem.level]
    if problem.job.event.kind != "loss":
        start = problem.job.start_queues
        floor = max(problem.quiet_count, 0 if start is None else int(start[problem.job.watched].sum()))
        while (levels[0] - floor) // 2 >= _LOWEST_LEVEL:
            levels.insert(0, floor + (levels[0] - floor + 1) // 2)
    return tuple(levels)


@record("trial")
class Trial:
    """A learner, and the round that was run under its measure, without the evidence."""

    learner: Learner
    tally: Tally

    @property
    def variance(self) -> float:
        return math.inf if self.tally.unfinished else self.tally.weights.rel_variance


@record("schedule")
class Schedule:
    """A learner on its way up a ladder of levels."""

    learner: Learner
    levels: tuple[int, ...]
    """The present level and those still to come."""
    rel_error: float
    steps_per_path: float
    growth: float = 1.0
    """Paths in a round, over the learner's minimum."""
    variances: tuple[float, ...] = ()
    """Relative variance per path in each round at the present level."""
    paths: int = 0
    """Paths at the present level."""
    last: Tally | None = None
    """The last round, without its evidence."""
    best: Trial | None = None
    """At the final level: the latest measure that was tried and was not much worse than the best."""
    spent: float = 0.0
    """Nominal nanoseconds."""
    overruns: int = 0
    """Rounds in a row that left paths unfinished. A measure may be trapped where it never hits."""
    done: bool = False

    @classmethod
    def begin(cls, learner: Learner, levels: tuple[int, ...]) -> Self:
        """`learner` must be at the first of `levels`."""
        job = learner.problem.job
        steps = 4.0 * len(job.network.nodes) * (50 if job.event.kind == "loss" else levels[0])
        return cls(learner, levels, job.run.rel_error, steps)

    def plan(self) -> Plan:
        learner = self.learner
        cost = learner.measure.step_cost
        shards, size = cut(math.ceil(learner.paths * self.growth), self.steps_per_path, cost)
        limit = step_limit(size, self.steps_per_path, cost) // 4
        if self.overruns:
            limit = min(limit, math.ceil(self._budget / (8 * shards * cost)))
        return Plan(Experiment(learner.problem, learner.measure, limit, learner.request), shards, size)

    def advance(self, tally: Tally) -> "Schedule":
        trial = Trial(self.learner, replace(tally, evidence=None))
        finished = max(tally.weights.count - tally.unfinished, 1)
        after = replace(
            self,
            learner=self.learner.update(tally),
            steps_per_path=min(max(tally.transitions / finished, 1.0), 16 * self.steps_per_path),
            variances=(*self.variances, trial.variance),
            paths=self.paths + tally.weights.count,
            last=trial.tally,
            overruns=self.overruns + 1 if tally.unfinished else 0,
            spent=self.spent + tally.transitions * self.learner.measure.step_cost,
        )
        return after._climb() if len(self.levels) > 1 else after._settle(trial)

    @property
    def _budget(self) -> float:
        return _LEARNING_SHARE * 1e9 * self.learner.problem.job.run.max_seconds

    @property
    def _out_of_time(self) -> bool:
        return self.spent > self._budget or len(self.variances) >= _MOST_ROUNDS or self.overruns > 3

    def _stalled(self, patience: int) -> bool:
        """Whether the last rounds were typically no better than as many before them."""
        if len(self.variances) < 2 * patience:
            return False
        recent, earlier = (
            sorted(self.variances[-patience:]),
            sorted(self.variances[-2 * patience : -patience]),
        )
        return not recent[(patience - 1) // 2] < 0.8 * earlier[(patience - 1) // 2]

    def _climb(self) -> "Schedule":
        if not (self.variances[-1] < 1 or self._stalled(2) or self._out_of_time):
            return self
        levels = self.levels[-1:] if self._out_of_time else self.levels[1:]
        return replace(
            self,
            learner=self.learner.moved_to(self.learner.problem.with_level(levels[0])),
            levels=levels,
            steps_per_path=self.steps_per_path * levels[0] / self.levels[0],
            variances=(),
            paths=0,
        )

    def _settle(self, trial: Trial) -> "Schedule":
        # Sample variances err on the low side, so a later measure is preferred unless it is clearly worse.
        keep = self.best is not None and trial.variance > 3 * min(self.variances[-_PATIENCE:])
        best = self.best if keep and self.best else trial
        after = replace(self, best=best)
        paths, variance = trial.tally.weights.count, max(self.variances[-2:])
        needed = self.learner.problem.job.run.replications or variance / self.rel_error**2
        if self._out_of_time or (
            len(self.variances) > 1 and variance < _TRUSTED_VARIANCE and needed < 6 * paths
        ):
            return replace(after, done=True)
        if not self._stalled(_PATIENCE):
            return after
        needed = self.learner.problem.job.run.replications or best.variance / self.rel_error**2
        if needed < 3 * self.paths or self.growth >= 16:
            return replace(after, done=True)
        return replace(after, growth=2 * self.growth, variances=self.variances[-_PATIENCE:])
