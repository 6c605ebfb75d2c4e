"""The cheapest method that can be trusted on the job, and the next cheapest if that one fails.

The heuristics and `ce-static` are never chosen: where they fail, they fail with narrow error bars.
"""

import math
from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import Measure
from distrare.methods.catalogue import BY_PRODUCT_FORM, launch, method_named, predicted_seconds
from distrare.methods.recovery import better
from distrare.methods.sampling import Sampling
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.records import record

_AT_ONCE = 0.5
"""Nominal seconds. An exact answer this cheap is taken whatever a simulation would cost."""

_TRIAL_SHARE = 0.01
"""Of the time limit: what a method may spend before its own forecast counts."""

_MISJUDGED = 10
"""A cost of this many times the prediction no longer justifies the choice."""


def objection(job: Job) -> str | None:
    return None


def _ranking(job: Job) -> list[tuple[str, float]]:
    """The methods to try and their predicted seconds."""
    costs = {name: predicted_seconds(name, job) for name in ("exact", *BY_PRODUCT_FORM, "ce-state")}
    # The cost of learning is far less sure than the others.
    bias = {"exact": 0.0 if costs["exact"] <= _AT_ONCE else 0.5, "ce-state": 3.0}
    return sorted(
        ((n, c) for n, c in costs.items() if math.isfinite(c)),
        key=lambda item: bias.get(item[0], 1) * item[1],
    )


def _asks_to_learn(job: Job) -> bool:
    return job.run.smoothing != "auto" or job.run.layers is not None or job.run.update != "precise"


def _rounded(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):,g}"


def choose(job: Job) -> tuple[str, str]:
    """The method's name, and a sentence on why."""
    if _asks_to_learn(job):
        return "ce-state", "The job sets options that only ce-state has."
    (name, seconds), *others = _ranking(job)
    if not others:
        rejected = ("exact", "coupling" if job.event.kind == "loss" else "reversal")
        why_not = " ".join(f"Not {other}: {method_named(other).objection(job)}." for other in rejected)
        return name, f"Only ce-state can be trusted here. {why_not}"
    if name == "exact" and seconds <= _AT_ONCE:
        return name, "The job is small enough to solve exactly at once."
    rivals = " and ".join(f"{_rounded(cost)} for {other}" for other, cost in others)
    forecast = f"{name} should take about {_rounded(seconds)} s, against {rivals}"
    return name, f"Of the methods that can be trusted here, {forecast}."


@record("auto")
class Choosing:
    problem: Problem
    measure: Measure | None
    current: State[Answer]
    why: str
    others: tuple[str, ...]
    failed: Answer | None = None

    def plan(self) -> Plan | None:
        return self.current.plan()

    def advance(self, statistics: Any) -> "Choosing":
        current = self.current.advance(statistics)
        if not self.others:
            return replace(self, current=current)
        others = self.others[1:]
        if current.plan() is None:
            if (answer := current.answer()).status == "ok":
                return replace(self, current=current)
            trouble = f"ended as {answer.status}"
        elif self._overruns(current):
            answer, trouble = current.answer(), "would take too long"
            others += (answer.method,)
        else:
            return replace(self, current=current)
        return replace(
            self,
            current=launch(self.others[0], self.problem, self.measure),
            why=f"{self.why} But {answer.method} {trouble}, so {self.others[0]} took over.",
            others=others,
            failed=better(self.failed, answer),
        )

    def _overruns(self, current: State[Answer]) -> bool:
        """Whether a method that learns nothing has sampled enough to show its forecast far too low."""
        job = self.problem.job
        if not isinstance(current, Sampling) or current.spent_cost < _TRIAL_SHARE * job.run.max_seconds * 1e9:
            return False
        seconds = current.remaining_cost * 1e-9
        return seconds > job.run.max_seconds and seconds > _MISJUDGED * predicted_seconds(current.method, job)

    def progress(self) -> Progress:
        return self.current.progress()

    def answer(self) -> Answer:
        answer = self.current.answer()
        if answer.status != "ok":
            answer = replace(better(self.failed, answer), status=answer.status)
        return replace(answer, why=self.why)

    def retarget(self, rel_error: float) -> "Choosing":
        return replace(
            self, problem=self.problem.aiming_at(rel_error), current=self.current.retarget(rel_error)
        )


def begin(problem: Problem, measure: Measure | None) -> State[Answer]:
    job = problem.job
    name, why = choose(job)
    others = tuple(other for other, cost in _ranking(job) if other != name and cost < job.run.max_seconds)
    return Choosing(problem, measure, launch(name, problem, measure), why, others)
