"""Trials: runs of the job with one thing changed."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from distrare.errors import InputError
from distrare.estimation.answer import Answer
from distrare.input.checks import check_job
from distrare.loop import Plan, State
from distrare.methods.explaining.knobs import Knob, one_more, scaled
from distrare.methods.starting import first_state
from distrare.model.distributions import Distribution, Empirical, Spliced
from distrare.model.job import Job
from distrare.records import record
from distrare.studies.counting import work_of

Purpose = Literal["pair", "change", "count", "resample", "tail"]
"""One of a `pair` has a knob a step up or down, for its elasticity. A `change` is a larger step toward a
rarer event. A `count` has one more server, replica or place. A `resample` has other measurements like the
job's, and a `tail` has a tail fitted beyond them."""


def with_fitted_tail(law: Distribution) -> Distribution:
    """The law itself, unless it is enough measured times for that. A lognormal tail is the prudent choice."""
    with contextlib.suppress(ValueError):
        return Spliced(samples=law.samples, tail="lognormal") if isinstance(law, Empirical) else law
    return law


@record("explaining-trial")
class Trial:
    purpose: Purpose
    node: str
    key: str
    amount: float
    """The logarithm of the factor on the knob, or the number of the resample."""
    rel_error: float
    state: State[Answer] | None = None
    """None before the start, and once it has no more use."""
    answer: Answer | None = None
    """Only one that can be trusted."""
    over: bool = False
    refused: bool = False
    """Whether the changed job cannot be run, as when it is overloaded."""
    work: float = 0.0

    @property
    def knob(self) -> Knob:
        return Knob(self.node, self.key)

    def job_of(self, job: Job) -> Job:
        if self.purpose == "count":
            return one_more(job, self.knob)
        if self.purpose in ("pair", "change"):
            return scaled(job, self.knob, math.exp(self.amount))
        generator, nodes = np.random.default_rng(int(self.amount)), []
        # Two nodes whose times come from the same measurements have the same resample.
        changed = {
            law: with_fitted_tail(law) if self.purpose == "tail" else law.resampled(generator)
            for law in dict.fromkeys(law for node in job.network.nodes for law in node.laws.values())
        }
        for node in job.network.nodes:
            nodes.append(node.with_laws({key: changed[law] for key, law in node.laws.items()}))
        return check_job(
            job.model_copy(update={"network": job.network.model_copy(update={"nodes": tuple(nodes)})})
        )

    def begun(self, job: Job) -> "Trial":
        try:
            options = job.run.model_copy(update={"rel_error": self.rel_error, "replications": None})
            return self._holding(first_state(self.job_of(job).model_copy(update={"run": options})))
        except InputError:
            return replace(self, over=True, refused=True)

    def plan(self) -> Plan | None:
        return None if self.over or self.state is None else self.state.plan()

    def advance(self, statistics: Any, allowed: float) -> "Trial":
        plan = self.plan()
        assert plan is not None and self.state is not None
        trial = replace(self, work=self.work + work_of(plan, statistics))
        try:
            trial = trial._holding(self.state.advance(statistics))
        except InputError:
            return replace(trial, state=None, over=True)
        return trial if trial.over or trial.work < allowed else replace(trial, state=None, over=True)

    def sharpened(self, rel_error: float) -> "Trial":
        assert self.state is not None
        return replace(self, rel_error=rel_error, work=0.0)._holding(self.state.retarget(rel_error))

    def _holding(self, state: State[Answer]) -> "Trial":
        if state.plan():
            return replace(self, state=state, over=False)
        found = state.answer()
        brief = Answer(found.method, found.status, found.log_estimate, found.rel_error)
        trusted = found.status == "ok" and found.log_estimate is not None
        kept = state if trusted and self.purpose == "pair" and found.replications else None
        return replace(self, state=kept, answer=brief if trusted else self.answer, over=True)


def can_be_run(job: Job, trials: Iterable[Trial]) -> bool:
    try:
        for trial in trials:
            trial.job_of(job)
    except InputError:
        return False
    return True
