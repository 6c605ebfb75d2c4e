"""A run that goes on to count the customers who are lost or give up, where its answer leaves them out.

A run that was steered toward late customers may never meet a lost one, and a theorem meets nobody. So
unless the run has found the share by the way, short runs of `loss` and `abandonment`, or of `failure`, follow
it. They have a small budget, and never change the answer or its status.
"""

import functools
import math
from dataclasses import field, replace
from typing import Any

from distrare.errors import InputError
from distrare.estimation.answer import Answer, Unserved
from distrare.input.checks import check_job
from distrare.loop import Plan, Progress, State
from distrare.measures.shards import nominal_seconds
from distrare.measures.tuning import SHARD_NANOSECONDS
from distrare.methods.parts import Part
from distrare.methods.starting import first_state
from distrare.model.calendar import is_scheduled, period_of
from distrare.model.event import Event
from distrare.model.job import Job, Options
from distrare.records import record
from distrare.results.shares import capped
from distrare.results.unserved import (
    ROUGHEST,
    by_the_way,
    is_about_customers,
    is_negligible,
    summed,
    ways_out,
)
from distrare.studies import tuning
from distrare.theory.call_traffic import overloaded_by_retries


def work_of(plan: Plan, statistics: Any) -> float:
    """Nominal seconds. A round with no events at all counts its shards as full ones."""
    return nominal_seconds(plan, statistics) or plan.shards * SHARD_NANOSECONDS / 1e9


@record("counting")
class Counting:
    job: Job
    state: State[Answer]
    varied: tuple[str, ...] = ()
    """Unwatched nodes that a study changes. Shedding customers there would flatter the answer too."""
    known: Unserved | None = None
    """The share, if another run on the same network has found it."""
    found: dict[str, Answer] = field(default_factory=dict)
    """By the names that `_questions` gives."""
    aside: State[Answer] | None = None
    """The run of the question named `asking`."""
    asking: str = ""
    work: float = 0.0
    aside_work: float = 0.0

    def plan(self) -> Plan | None:
        return self.state.plan() or (self.aside.plan() if self.aside else None)

    def parts(self) -> list[Part]:
        return [Part(self.state, 1.0, 1.0)]

    def advance(self, statistics: Any) -> "Counting":
        if plan := self.state.plan():
            work = self.work + work_of(plan, statistics)
            return replace(self, state=self.state.advance(statistics), work=work).settled()
        plan = self.plan()
        assert self.aside is not None and plan is not None
        try:
            aside = self.aside.advance(statistics)
        except InputError:
            return self._noting(self.aside.answer()).settled()
        return replace(self, aside=aside, aside_work=self.aside_work + work_of(plan, statistics)).settled()

    def progress(self) -> Progress:
        progress = self.state.progress()
        if self.aside is None or self.state.plan():
            return progress
        return replace(progress, stage="counting the unserved", remaining_seconds=None)

    def answer(self) -> Answer:
        answer = capped(self.job, self.state.answer())
        if answer.status == "ok" and self.state.plan():
            answer = replace(answer, status="budget-exhausted")
        return replace(answer, unserved=self.known or self._unserved(answer))

    def retarget(self, rel_error: float) -> "Counting":
        return replace(self, state=self.state.retarget(rel_error)).settled()

    @property
    def is_nearly_done(self) -> bool:
        """Whether all that is left is a count that may yet prove cheap."""
        return self.aside is not None and self.aside_work < tuning.CHEAP_COUNT and not self.state.plan()

    def settled(self) -> "Counting":
        """With the next question under way, if one is needed."""
        if self.known or not self._questions or self.state.plan():
            return self
        if self.aside:
            going = (
                self.aside.plan()
                and self.aside_work < self._allowed
                and not self._is_moot(self.aside.answer())
            )
            return self if going else self._noting(self.aside.answer()).settled()
        answer = self.state.answer()
        told = by_the_way(self.job, answer).rel_error is not None
        for name, (node, job) in self._questions.items() if answer.status == "ok" else ():
            if name not in self.found and (node or not told):
                asking = replace(self, asking=name, aside_work=0.0)
                try:
                    aside = first_state(
                        check_job(job.with_options(rel_error=ROUGHEST, max_seconds=self._allowed))
                    )
                except InputError:
                    return asking._noting(Answer.unfinished(job.run.method)).settled()
                return replace(asking, aside=aside).settled()
        return self

    def _is_moot(self, count: Answer) -> bool:
        """Whether its provisional figure is enough."""
        if count.log_estimate is None or count.rel_error is None or count.rel_error > 2 * ROUGHEST:
            return False
        return is_negligible(self.job, math.exp(min(count.log_estimate, 0.0)), self.state.answer())

    def _noting(self, answer: Answer) -> "Counting":
        brief = Answer(answer.method, answer.status, answer.log_estimate, answer.rel_error)
        return replace(self, aside=None, found={**self.found, self.asking: brief})

    @property
    def _allowed(self) -> float:
        return min(max(self.work, tuning.COUNT_SECONDS), tuning.COUNT_SHARE * self.job.run.max_seconds)

    @functools.cached_property
    def _questions(self) -> dict[str, tuple[str, Job]]:
        """Each with its varied node, or with "" if it is about the watched ones."""
        questions, given, run = {}, self.job.event, Options()
        for node in (*[""] * (not self.job.question.counts_failures), *self.varied):
            event = Event(nodes=(node,) if node else given.nodes, classes=given.classes, window=given.window)
            job = self.job.model_copy(update={"event": event, "run": run})
            for kind in ways_out(job):
                if node or kind != self.job.question.kind:
                    asked = job.model_copy(update={"event": event.model_copy(update={"kind": kind})})
                    questions[f"{kind} {node}"] = node, asked
        return questions

    def _unserved(self, answer: Answer) -> Unserved:
        """That of the place which serves the smallest share."""
        parts: dict[str, list[Answer]] = {}
        for name, (node, job) in self._questions.items():
            parts.setdefault(node, []).append(self.found.get(name, Answer.unfinished(job.run.method)))
        own = by_the_way(self.job, answer)
        if (asked := parts.pop("", None)) and own.rel_error is None:
            counted = summed(asked + [answer] * (self.job.question.kind in ways_out(self.job)))
            own = own if counted.rel_error is None and own.share else counted
        places = [own, *(replace(summed(answers), nodes=(node,)) for node, answers in parts.items())]
        if self.job.question.counts_failures:
            if not parts:
                return own
            del places[0]  # The answer has counted those at the watched nodes.
        worst = max(places, key=lambda place: place.share or 0.0)
        if any(place.rel_error is None for place in places):
            worst = replace(worst, share=worst.share or None, rel_error=None)
        return replace(worst, left_out=any(place.left_out for place in places))


def counting(job: Job, state: State[Answer]) -> State[Answer]:
    """The state of a single run. Only an answer that is a share of the customers can leave some out."""
    needed = is_about_customers(job) and set(ways_out(job)) - {job.question.kind}
    return Counting(job, state).settled() if needed and not job.question.counts_failures else state


def has_no_share(job: Job) -> bool:
    """Whether there is no long run to count in: a schedule has no period, or nothing ends a retry storm."""
    if is_scheduled(job) and period_of(job) is None:
        return True
    if is_about_customers(job) or job.network.features & {"call.cancel", "call.throttle", "call.budget"}:
        return False
    return "call.attempts" in job.network.features and bool(
        overloaded_by_retries(job.network.unfolded.lanes).any()
    )
