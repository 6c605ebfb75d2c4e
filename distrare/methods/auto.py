"""The cheapest method that can be trusted on the job, and the next cheapest if that one fails.

The heuristics and `ce-static` are never chosen: where they fail, they fail with narrow error bars.
"""

import math
from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import Measure
from distrare.methods import ce_state, exact, reversal
from distrare.methods.catalogue import launch
from distrare.methods.recovery import better
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.records import record

_AT_ONCE = 0.5
"""Nominal seconds. An exact answer this cheap is taken whatever a simulation would cost."""


def objection(job: Job) -> str | None:
    return None


def _ranking(job: Job) -> list[tuple[str, float]]:
    """The methods to try and their predicted seconds."""
    costs = {
        "exact": exact.predicted_seconds(job),
        "reversal": reversal.predicted_seconds(job),
        "ce-state": ce_state.predicted_seconds(job),
    }
    # Time reversal learns nothing, so its cost is far surer than that of learning.
    bias = {"exact": 0.0 if costs["exact"] <= _AT_ONCE else 0.5, "reversal": 1.0, "ce-state": 3.0}
    return sorted(
        ((n, c) for n, c in costs.items() if math.isfinite(c)), key=lambda item: bias[item[0]] * item[1]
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
        why_not = f"Not exact: {exact.objection(job)}. Not reversal: {reversal.objection(job)}."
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
        if current.plan() or not self.others or (answer := current.answer()).status == "ok":
            return replace(self, current=current)
        return replace(
            self,
            current=launch(self.others[0], self.problem, self.measure),
            why=f"{self.why} But {answer.method} ended as {answer.status}, so {self.others[0]} took over.",
            others=self.others[1:],
            failed=better(self.failed, answer),
        )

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
