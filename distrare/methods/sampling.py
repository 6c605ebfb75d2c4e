"""The last stage of every simulation method: fresh paths under a frozen measure."""

import math
from dataclasses import field, replace
from typing import Any

from distrare.estimation.answer import Answer, log10
from distrare.estimation.tally import Tally
from distrare.loop import Plan, Progress, Task
from distrare.measures.experiment import Experiment
from distrare.measures.protocols import Measure
from distrare.measures.sizing import cut, step_limit
from distrare.model.problem import Problem
from distrare.records import record


@record("sampling")
class Sampling:
    """Give either a `measure`, or a `task` of another kind whose shards return a `Tally`."""

    method: str
    problem: Problem
    steps_per_path: float
    """A first guess."""
    measure: Measure | None = None
    task: Task | None = None
    step_cost: float = 30.0
    """Nominal nanoseconds per event of the `task`."""
    bounded: bool = False
    """Whether weights are known to be bounded by a modest multiple of their mean, or to be 0 or 1."""
    details: dict[str, Any] = field(default_factory=dict)
    tally: Tally | None = None

    def plan(self) -> Plan | None:
        options, tally = self.problem.job.run, self.tally
        done = tally.weights.count if tally else 0
        if options.replications:
            paths = options.replications - done
        elif tally is None:
            paths = 4000
        else:
            paths = math.ceil(done * min((tally.rel_error / options.rel_error) ** 2 * 1.1 - 1, 3))
            paths *= tally.rel_error > options.rel_error
        if paths <= 0:
            return None
        steps = tally.steps_per_path if tally else self.steps_per_path
        cost = self.measure.step_cost if self.measure else self.step_cost
        shards, size = cut(paths, steps, cost)
        task = (
            Experiment(self.problem, self.measure, step_limit(size, steps, cost))
            if self.measure
            else self.task
        )
        assert task is not None
        return Plan(task, min(shards, 64), size)

    def advance(self, statistics: Tally) -> "Sampling":
        return replace(self, tally=self.tally.merge(statistics) if self.tally else statistics)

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
        )

    def answer(self) -> Answer:
        tally = self.tally
        if tally is None or not math.isfinite(tally.rel_error):
            return Answer(self.method, "budget-exhausted")
        log_estimate = tally.log_mean * (-1 if self.problem.job.event.kind == "mean-time" else 1)
        return Answer(
            self.method,
            "budget-exhausted" if self.plan() else "ok",
            log_estimate,
            tally.rel_error,
            log_estimate - 1.96 * tally.rel_error,
            log_estimate + 1.96 * tally.rel_error,
            tally.weights.count,
            details=self.details,
            measure=self.measure,
        )

    def retarget(self, rel_error: float) -> "Sampling":
        return replace(self, problem=self.problem.aiming_at(rel_error))
