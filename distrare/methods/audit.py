"""A second opinion on an estimate.

A sample cannot show the paths that it never drew, so a poor measure can give a low estimate and
pass every test of its own weights. An estimate by an unrelated method does show it.
"""

import math
from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer, log10
from distrare.loop import Plan, Progress, State
from distrare.measures.shards import nominal_seconds
from distrare.methods import tuning
from distrare.methods.catalogue import launch, objection, predicted_seconds, unaudited
from distrare.methods.parts import Part
from distrare.methods.variance import unbounded_variance
from distrare.model.methods import CE_STATE, CE_STATIC, COUPLING, EXACT, METHODS, REVERSAL, SPLIT
from distrare.model.problem import Problem
from distrare.records import record


def untilted_part(state: State[Answer]) -> State[Answer] | None:
    """A run of `split` that carries on from what tilted populations did before their tilt began."""
    inner = state.state if isinstance(state, Audited) else state
    found: State[Answer] | None = getattr(inner, "without_tilt", lambda: None)()
    return found


@record("audited")
class Audited:
    """Runs `state` to its end, and then another method on the same problem."""

    problem: Problem
    state: State[Answer]
    auditor: State[Answer] | None = None
    spent: float = 0.0
    """Nominal seconds of `state`. A product form may take as long again, and splitting half as long."""
    retried: bool = False
    audit_spent: float = 0.0
    standby: State[Answer] | None = None
    """Splitting that has begun on this problem already, and can serve as the auditor."""
    last_resort: bool = False
    """Whether splitting has failed too, as where a single step to the event is itself rare."""

    def plan(self) -> Plan | None:
        return self.state.plan() or (self.auditor.plan() if self.auditor and not self._suffices else None)

    def parts(self) -> list[Part]:
        return [Part(self.state, 1.0, 1.0)]

    @property
    def _guessed(self) -> bool:
        return METHODS[self.state.answer().method].guesses

    @property
    def _splitting(self) -> bool:
        return self.auditor is not None and METHODS[self.auditor.progress().method].safety_net

    @property
    def _aim(self) -> float:
        """The error at which splitting is as sharp as the job asked the estimate to be."""
        run = self.problem.job.run
        return min(
            (self.state.answer().rel_error if run.replications else None) or run.rel_error, tuning.ROUGHEST
        )

    @property
    def _allowance(self) -> float:
        least = min(tuning.SPLITTING_PER_PRECISION / self._aim**2, tuning.AMPLE_SPLITTING)
        return max(self.spent / 2, least)

    @property
    def _suffices(self) -> bool:
        """Whether splitting, which has an estimate at every stage, has done all that is worth doing."""
        if self.auditor is None or not self._splitting or self._guessed:
            return False
        other, effort = self.auditor.answer(), 4 if self.retried else 1
        if other.replications < effort * tuning.FEWEST_IN_AUDIT or other.rel_error is None:
            return False
        sharp = other.rel_error * math.sqrt(effort) <= self._aim
        spent = self.audit_spent >= effort * self._allowance
        return other.rel_error <= tuning.ROUGHEST / math.sqrt(effort) and (sharp or spent)

    def advance(self, statistics: Any) -> "Audited":
        if plan := self.state.plan():
            after = replace(
                self,
                state=self.state.advance(statistics),
                spent=self.spent + nominal_seconds(plan, statistics),
            )
            after = after._appointing()
        else:
            after = self._audited_by(statistics)
        if after.plan() or after.retried or self.problem.job.run.replications:
            return after
        # Chance alone makes one sound run in 400 disagree. Four times the paths tell chance from bias.
        own = after.state.answer()
        if own.status != "ok" or not own.rel_error or abs(after._score(own) or 0) <= tuning.DISAGREEMENT:
            return after
        after = replace(after, retried=True, standby=after.splitting)
        if after.auditor and (after.auditor.answer().rel_error or 0) > 2 * own.rel_error and after.plan():
            return after
        return replace(after, state=after.state.retarget(own.rel_error / 2), auditor=None)

    def _appointing(self) -> "Audited":
        if self.state.plan() is not None:
            return self
        return replace(self, auditor=self._appoint(), audit_spent=0.0, standby=None, last_resort=False)

    def _audited_by(self, statistics: Any) -> "Audited":
        assert self.auditor is not None
        plan, auditor = self.auditor.plan(), self.auditor.advance(statistics)
        spent = self.audit_spent + (nominal_seconds(plan, statistics) if plan else 0.0)
        # The cost of an audit can be badly underestimated, and it can fail. Splitting then takes it over.
        overdue = (
            spent > tuning.AUDIT_OVERRUN * max(self.spent, tuning.LEAST_AUDIT_SECONDS) and not self._guessed
        )
        failed = auditor.answer().status != "ok" if auditor.plan() is None else overdue
        after = replace(self, auditor=auditor, audit_spent=spent)
        if not failed or self.last_resort:
            return after
        if not self._splitting:
            return replace(self, auditor=self._by_splitting(), audit_spent=0.0)
        ended = auditor.plan() is None and not after._suffices
        if ended and not self._guessed and not objection(CE_STATIC.name, self.problem.job):
            problem = self.problem.aiming_at(self._aim).without_tuning()
            return replace(self, auditor=unaudited(CE_STATIC.name, problem), last_resort=True)
        return after

    def _by_splitting(self) -> State[Answer]:
        error = self._aim / 2
        if begun := self.standby or untilted_part(self.state):
            return begun.retarget(error)
        return launch(SPLIT.name, self.problem.aiming_at(error).without_tuning(), None)

    def _appoint(self) -> State[Answer] | None:
        """The sharpest second opinion that is affordable, if the estimate claims to be right."""
        own = self.state.answer()
        if own.status != "ok" or not own.rel_error:
            return None
        guessed = self._guessed
        allowed = max(self.spent, tuning.LEAST_AUDIT_SECONDS * (4 if guessed else 1))
        problem = self.problem.aiming_at(own.rel_error / tuning.SHARPER).without_tuning()
        job = problem.job
        cost, method = min((predicted_seconds(each.name, job), each.name) for each in (REVERSAL, COUPLING))
        if predicted_seconds(EXACT.name, job) <= min(allowed, cost, tuning.LONGEST_SOLVE):
            return launch(EXACT.name, Problem.of(job), None)
        if cost < (10 if guessed else 100) * allowed:
            error = job.run.rel_error * math.sqrt(max(cost / allowed, 1))
            return launch(method, Problem.of(job).aiming_at(min(error, tuning.ROUGHEST)), None)
        if not guessed or objection(CE_STATE.name, job):
            return self._by_splitting()
        error = max(job.run.rel_error, min(own.rel_error, tuning.FINEST_BY_LEARNING))
        return launch(CE_STATE.name, problem.aiming_at(error), None)

    @property
    def splitting(self) -> State[Answer] | None:
        """What a later audit of the same problem can carry on from."""
        return self.auditor if self._splitting else self.standby

    @property
    def is_beyond_other_ways(self) -> bool:
        """No other way to learn mends an unbounded variance, or the lack of a second opinion."""
        unanswered = self.auditor is not None and self._score(self.state.answer()) is None
        return unanswered or bool(unbounded_variance(self.problem.job))

    def consulting(self, splitting: State[Answer], spent: float) -> "Audited":
        """With that run of `split`, and what it has spent, in place of one that has not begun."""
        if self._splitting and not self.audit_spent and not self.retried and self.plan():
            return replace(self, auditor=replace(self, standby=splitting)._by_splitting(), audit_spent=spent)
        return self

    def _score(self, own: Answer) -> float | None:
        """By logarithms, so that a rough opinion tells a low estimate as surely as a high one."""
        other = self.auditor.answer() if self.auditor else None
        if other is None or other.log_estimate is None or own.log_estimate is None:
            return None
        if other.status != "ok" and not self._suffices:
            return None
        errors = math.hypot(own.rel_error or 0.0, other.rel_error or 0.0, 1e-300)
        return min(max((own.log_estimate - other.log_estimate) / errors, -1e9), 1e9)

    def progress(self) -> Progress:
        progress = self.state.progress()
        if self.state.plan() or not self.auditor:
            return progress
        other, z = self.auditor.progress(), self._score(self.state.answer())
        progress = replace(progress, audit_distance=z and abs(z), audit_error=other.rel_error)
        if not self.plan():
            return progress
        remaining = other.remaining_seconds
        if remaining is not None and self._splitting and not self._guessed:
            rough = self.audit_spent * (((other.rel_error or 1) / tuning.ROUGHEST) ** 2 - 1)
            remaining = min(remaining, max(self._allowance - self.audit_spent, rough, 0.0))
        return replace(progress, stage="auditing", remaining_seconds=remaining)

    def answer(self) -> Answer:
        own = self.state.answer()
        if own.status == "ok" and self.auditor:
            own = self._judged(own, self.auditor.answer())
        return own

    def _judged(self, own: Answer, other: Answer) -> Answer:
        z = self._score(own)
        if z is None or other.log_estimate is None or own.log_estimate is None:
            if self.plan():
                warning = "The run ended before a second method had checked the estimate."
                return replace(own, status="budget-exhausted", warnings=(*own.warnings, warning))
            warning = f"Method {other.method} reached no answer to check the estimate against."
            return replace(own, status="unreliable", warnings=(*own.warnings, warning))
        audit = {
            "method": other.method,
            "log10_estimate": log10(other.log_estimate),
            "rel_error": other.rel_error,
        }
        ratio = math.exp(min(own.log_estimate - other.log_estimate, 700))
        own = replace(own, diagnostics={**own.diagnostics, "audit": {**audit, "z": z}})
        if abs(z) > tuning.DISAGREEMENT:
            warning = (
                f"The estimate is {ratio:.4g} times that of {other.method}, "
                f"{abs(z):.1f} standard errors apart, so its error bar does not hold."
            )
        elif not (own.resampled or METHODS[other.method].certain) and (
            cause := unbounded_variance(self.problem.job)
        ):
            warning = f"The estimate may be too low, by more than its error bar: {cause}."
        else:
            verdict = f"A second opinion by {other.method} agrees, {abs(z):.1f} standard errors apart."
            return replace(own, verdict=(*own.verdict, verdict))
        return replace(own, status="unreliable", verdict=(), warnings=(*own.warnings, warning))

    def retarget(self, rel_error: float) -> "Audited":
        state = self.state.retarget(rel_error)
        after = replace(self, problem=self.problem.aiming_at(rel_error), state=state)
        return replace(after, auditor=None, standby=self.splitting) if state.plan() else after
