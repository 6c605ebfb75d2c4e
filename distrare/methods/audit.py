"""A second opinion on an estimate.

A sample cannot show the paths that it never drew, so a poor measure can give a low estimate and
pass every test of its own weights. An estimate by an unrelated method does show it.
"""

import math
from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer, log10
from distrare.estimation.diagnostics import score
from distrare.loop import Plan, Progress, State
from distrare.measures.sizing import nominal_seconds
from distrare.methods.catalogue import BY_PRODUCT_FORM, launch, predicted_seconds
from distrare.model.problem import Problem
from distrare.records import record

_DISAGREEMENT = 3.0
"""In standard errors."""
_SHARPER = 3
"""How many times smaller than the estimate's own the second opinion's error should be."""
_LEAST_SECONDS = 0.5
_OVERRUN = 5
_LONGEST_SOLVE = 10.0
"""Nominal seconds. The solver is one shard, so all other workers wait for it."""
_FINEST_BY_LEARNING = 0.004


@record("audited")
class Audited:
    """Runs `state` to its end, and then another method on the same problem."""

    problem: Problem
    state: State[Answer]
    auditor: State[Answer] | None = None
    spent: float = 0.0
    """Nominal seconds of `state`. The audit may take about as long again."""
    retried: bool = False
    audit_spent: float = 0.0

    def plan(self) -> Plan | None:
        return self.state.plan() or (self.auditor.plan() if self.auditor else None)

    def advance(self, statistics: Any) -> "Audited":
        if plan := self.state.plan():
            spent = self.spent + nominal_seconds(plan, statistics.transitions)
            after = replace(self, state=self.state.advance(statistics), spent=spent)
            if after.state.plan() is None:
                after = replace(after, auditor=after._appoint(), audit_spent=0.0)
        else:
            after = self._audited_by(statistics)
        if after.plan() or after.retried or self.problem.job.run.replications:
            return after
        # Chance alone makes one sound run in 400 disagree. Four times the paths tell chance from bias.
        own = after.state.answer()
        if own.status == "ok" and own.rel_error and abs(after._score(own) or 0) > _DISAGREEMENT:
            return replace(after, state=after.state.retarget(own.rel_error / 2), auditor=None, retried=True)
        return after

    def _audited_by(self, statistics: Any) -> "Audited":
        assert self.auditor is not None
        plan, auditor = self.auditor.plan(), self.auditor.advance(statistics)
        spent = self.audit_spent + (nominal_seconds(plan, statistics.transitions) if plan else 0.0)
        # The cost of an audit can be badly underestimated, and ce-state may stand without one.
        overdue = spent > _OVERRUN * max(self.spent, _LEAST_SECONDS) and auditor.plan() is not None
        given_up = overdue and self.state.answer().method == "ce-state"
        return replace(self, auditor=None if given_up else auditor, audit_spent=spent)

    def _appoint(self) -> State[Answer] | None:
        """The sharpest second opinion that is affordable, if the estimate claims to be right."""
        own = self.state.answer()
        if own.status != "ok" or not own.rel_error:
            return None
        learned = own.method == "ce-state"
        allowed = max(self.spent, _LEAST_SECONDS * (1 if learned else 4))
        problem = self.problem.aiming_at(own.rel_error / _SHARPER).without_tuning()
        cost, method = min((predicted_seconds(name, problem.job), name) for name in BY_PRODUCT_FORM)
        if predicted_seconds("exact", problem.job) <= min(allowed, cost, _LONGEST_SOLVE):
            return launch("exact", Problem.of(problem.job), None)
        if cost < (100 if learned else 10) * allowed:
            error = problem.job.run.rel_error * math.sqrt(max(cost / allowed, 1))
            return launch(method, Problem.of(problem.job).aiming_at(min(error, 0.2)), None)
        if learned:
            return None
        error = max(problem.job.run.rel_error, min(own.rel_error, _FINEST_BY_LEARNING))
        return launch("ce-state", problem.aiming_at(error), None)

    def _score(self, own: Answer) -> float | None:
        other = self.auditor.answer() if self.auditor else None
        if other is None or other.status != "ok" or other.log_estimate is None or own.log_estimate is None:
            return None
        return score(own.log_estimate, own.rel_error or 0.0, other.log_estimate, other.rel_error or 0.0)

    def progress(self) -> Progress:
        progress = self.state.progress()
        return replace(progress, stage="auditing") if self.auditor and self.auditor.plan() else progress

    def answer(self) -> Answer:
        own = self.state.answer()
        if own.status == "ok" and self.auditor:
            own = self._judged(own, self.auditor)
        if own.status != "ok" and own.method != "ce-state":
            advice = f"Method {own.method} may not suit this job: try auto."
            return replace(own, warnings=(*own.warnings, advice))
        return own

    def _judged(self, own: Answer, auditor: State[Answer]) -> Answer:
        other, z = auditor.answer(), self._score(own)
        if z is None or other.log_estimate is None or own.log_estimate is None:
            if auditor.plan():
                warning = "The run ended before a second method had checked the estimate."
                return replace(own, status="budget-exhausted", warnings=(*own.warnings, warning))
            if own.method == "ce-state":
                return own
            warning = f"Method {other.method} reached no answer to check the estimate against."
            return replace(own, status="unreliable", warnings=(*own.warnings, warning))
        audit = {
            "method": other.method,
            "log10_estimate": log10(other.log_estimate),
            "rel_error": other.rel_error,
        }
        ratio = math.exp(min(own.log_estimate - other.log_estimate, 700))
        own = replace(own, diagnostics={**own.diagnostics, "audit": {**audit, "z": z}})
        if abs(z) <= _DISAGREEMENT:
            verdict = f"A second opinion by {other.method} agrees, {abs(z):.1f} standard errors apart."
            return replace(own, verdict=(*own.verdict, verdict))
        warning = (
            f"The estimate is {ratio:.4g} times that of {other.method}, {abs(z):.1f} standard errors apart, "
            "so its error bar does not hold."
        )
        return replace(own, status="unreliable", verdict=(), warnings=(*own.warnings, warning))

    def retarget(self, rel_error: float) -> "Audited":
        state = self.state.retarget(rel_error)
        auditor = None if state.plan() else self.auditor
        return replace(self, problem=self.problem.aiming_at(rel_error), state=state, auditor=auditor)
