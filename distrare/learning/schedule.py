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
_LEARNING_SHARE = 0.6
"""Of the time allowed, in nominal cost on two cores."""


def ladder(problem: Problem) -> tuple[int, ...]:
    """Levels that double up to the problem's own. A `loss` problem has no level to lower."""
    levels = [problem.level]
    if problem.job.event.kind != "loss":
        start = problem.job.start_queues
        floor = max(problem.quiet_count, 0 if start is None else int(start[problem.job.watched].sum()))
        while (levels[0] - floor) // 2 >= _LOWEST_LEVEL:
            levels.insert(0, floor + (levels[0] - floor + 1) // 2)
    return tuple(levels)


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
    last: Tally | None = None
    """The last round, without its evidence."""
    spent: float = 0.0
    """Nominal nanoseconds."""
    done: bool = False

    @classmethod
    def begin(cls, learner: Learner, levels: tuple[int, ...]) -> Self:
        """`learner` must be at the first of `levels`."""
        job = learner.problem.job
        return cls(learner, levels, job.run.rel_error, 20.0 * len(job.network.nodes) * min(levels[0], 100))

    def plan(self) -> Plan:
        learner = self.learner
        cost = learner.measure.step_cost
        shards, size = cut(math.ceil(learner.paths * self.growth), self.steps_per_path, cost)
        limit = step_limit(size, self.steps_per_path, cost) // 10
        return Plan(Experiment(learner.problem, learner.measure, limit, learner.request), shards, size)

    def advance(self, tally: Tally) -> "Schedule":
        variance = math.inf if tally.unfinished else tally.weights.rel_variance
        after = replace(
            self,
            learner=self.learner.update(tally),
            steps_per_path=tally.steps_per_path,
            variances=(*self.variances, variance),
            last=replace(tally, evidence=None),
            spent=self.spent + tally.transitions * self.learner.measure.step_cost,
        )
        return after._climb() if len(self.levels) > 1 else after._settle(tally.weights.count)

    @property
    def _out_of_time(self) -> bool:
        return self.spent > _LEARNING_SHARE * 1e9 * self.learner.problem.job.run.max_seconds

    @property
    def _stalled(self) -> bool:
        recent, earlier = self.variances[-3:], self.variances[:-3]
        return bool(earlier) and not min(recent) < 0.8 * min(earlier)

    def _climb(self) -> "Schedule":
        if not (self.variances[-1] < 1 or self._stalled or self._out_of_time):
            return self
        levels = self.levels[-1:] if self._out_of_time else self.levels[1:]
        return replace(
            self,
            learner=self.learner.moved_to(self.learner.problem.with_level(levels[0])),
            levels=levels,
            steps_per_path=self.steps_per_path * levels[0] / self.levels[0],
            variances=(),
        )

    def _settle(self, paths: int) -> "Schedule":
        needed = max(self.variances[-2:]) / self.rel_error**2
        if self._out_of_time or (len(self.variances) > 1 and needed < 6 * paths):
            return replace(self, done=True)
        if not self._stalled:
            return self
        if needed < 30 * paths or self.growth >= 64:
            return replace(self, done=True)
        return replace(self, growth=2 * self.growth, variances=self.variances[-2:])
