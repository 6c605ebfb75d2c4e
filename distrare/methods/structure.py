"""What `auto` does before it chooses: it lets theorems shrink the job, and formulas answer it if they can."""

import math
from dataclasses import field, replace
from types import ModuleType
from typing import Any, Self

from distrare.estimation.answer import Answer, log10
from distrare.loop import Plan, Progress, Shard, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods import tuning
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.certain import certain
from distrare.methods.parts import Part
from distrare.methods.stages import Begin
from distrare.model.job import Job
from distrare.model.methods import EXACT, METHODS
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory import impatience, independent, insensitive, sojourns, spare_servers, unlimited_servers
from distrare.theory.reduction import Reduction, reduction

_ON_GRIDS = (sojourns, impatience, insensitive, unlimited_servers, spare_servers)
"""The formulas that are only as fine as was asked. Each has `words`, `seconds` and `solution`."""


def _on_grid(job: Job) -> tuple[ModuleType, str] | None:
    """The first of them that answers the job soon, and its words."""
    for formula in _ON_GRIDS:
        if (words := formula.words(job)) and formula.seconds(job) <= tuning.LONGEST_FORMULA:
            return formula, words
    return None


@record("formula-value")
class Value:
    log_value: float
    error: float
    seconds: float
    transitions: int = 0
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def merge(self, other: Self) -> Self:
        return self


@record("formula")
class ByFormula:
    """A run of one round, which is its own task."""

    job: Job
    value: Value | None = None

    def plan(self) -> Plan | None:
        return None if self.value else Plan(self, 1, 1)

    def simulate(self, shard: Shard) -> Value:
        if independent.formulas(self.job):
            return Value(*independent.solution(self.job), independent.seconds(self.job))
        if (chosen := _on_grid(self.job)) is None:
            # A smaller error has been asked since, beside which the formula neglects too much.
            return Value(math.nan, math.inf, 0.0)
        found = chosen[0].solution(self.job, min(tuning.LONGEST_FORMULA, self.job.run.max_seconds / 2))
        return Value(found.log_value, found.error, found.seconds, diagnostics=found.diagnostics)

    def advance(self, statistics: Value) -> "ByFormula":
        return replace(self, value=statistics)

    def progress(self) -> Progress:
        answer = self.answer()
        return Progress(
            EXACT.name, "solving", self.job.event.level, log10(answer.log_estimate), answer.rel_error
        )

    def answer(self) -> Answer:
        if self.value is None:
            return Answer.unfinished(EXACT.name)
        value, error = self.value.log_value, self.value.error
        if not error <= self.job.run.rel_error or not math.isfinite(value):
            return Answer(EXACT.name, "unreliable", warnings=("The formula could not keep enough digits.",))
        verdict = "The answer comes from a formula, and its error is that of quadrature and rounding."
        low, high = value + math.log1p(-error), min(value + math.log1p(error), 0.0)
        answer = Answer(EXACT.name, "ok", value, error, low, high, verdict=(verdict,))
        return replace(answer, diagnostics=self.value.diagnostics)

    def retarget(self, rel_error: float) -> "ByFormula":
        # A grid is only as fine as was asked.
        again = self.value and self.value.error > rel_error and not independent.formulas(self.job)
        return ByFormula(Problem(self.job).aiming_at(rel_error).job, None if again else self.value)


def formula_words(job: Job) -> str | None:
    """A sentence, if formulas answer the job soon."""
    if chosen := _on_grid(job):
        return f"The answer follows from {chosen[1]}."
    found = independent.formulas(job)
    if not found or independent.seconds(job) > tuning.LONGEST_FORMULA:
        return None
    if (dependence := independent.log_dependence(job)) > job.run.rel_error / 2:
        return None
    words = " and ".join(dict.fromkeys(formula.words for formula, _ in found))
    if sum(count for _, count in found) > 1:
        how = "The queues are independent" + " to within the stated error" * (dependence > 0)
        how = "The queues' losses add" if job.question.counts_losses else how
        return f"{how}, and each follows from {words}."
    return f"The answer follows from {words}."


def formula_seconds(job: Job) -> float:
    """Nominal, for a job that formulas answer."""
    return float((chosen[0] if (chosen := _on_grid(job)) else independent).seconds(job))


def is_solved_at_once(job: Job) -> bool:
    """Whether the solver is quick, or a formula answers."""
    return predicted_seconds(EXACT.name, job) <= tuning.EXACT_AT_ONCE or formula_words(job) is not None


@record("reduced")
class Reduced:
    """A run on a simpler job, which speaks for the given one."""

    given: Problem
    state: State[Answer]
    theorems: tuple[str, ...]
    log_neglected: float
    log_scale: float
    same_nodes: bool
    fallback: State[Answer] | None
    """The run without anything neglected, in case the answer proves as rare as what was left out."""

    def plan(self) -> Plan | None:
        return self.state.plan()

    def advance(self, statistics: Any) -> State[Answer]:
        return replace(self, state=self.state.advance(statistics)).checked()

    def parts(self) -> list[Part]:
        """A theorem may have changed the laws, or put a factor of its own on the answer."""
        return [Part(self.state, 1.0, 1.0)] * (not self.theorems or not self.given.job.run.chooses)

    def checked(self) -> State[Answer]:
        if self.fallback is None or self.state.plan() is not None:
            return self
        rough = self._neglected_error(self.state.answer()) > self.given.job.run.rel_error / 100
        return self.fallback if rough else self

    def _neglected_error(self, answer: Answer) -> float:
        if answer.log_estimate is None or self.log_neglected == -math.inf:
            return 0.0
        return math.exp(min(self.log_neglected + tuning.LOG_AFTERMATH - answer.log_estimate, 0.0))

    def progress(self) -> Progress:
        progress = self.state.progress()
        known = progress.log10_estimate
        return replace(progress, log10_estimate=known and known + self.log_scale / math.log(10))

    def answer(self) -> Answer:
        answer = self.state.answer()
        error, diagnostics = self._neglected_error(answer), dict(answer.diagnostics)
        if audit := diagnostics.get("audit"):
            shifted = audit["log10_estimate"] + self.log_scale / math.log(10)
            diagnostics["audit"] = {**audit, "log10_estimate": shifted}
        if (tail := diagnostics.get("tail")) and METHODS[answer.method].certain:
            diagnostics["tail"] = [{**point, "rel_error": point["rel_error"] + error} for point in tail]
        if not self.same_nodes:
            diagnostics.pop("pileup", None)
        if self.theorems:
            diagnostics.pop("ordinary", None)

        def moved(value: float | None, by: float = 0.0) -> float | None:
            return None if value is None else value + self.log_scale + by

        # Only a share is ever widened, and none passes 1.
        widened = min(error, max(-(moved(answer.log_ci_high) or 0.0), 0.0))
        return replace(
            answer,
            log_estimate=moved(answer.log_estimate),
            log_ci_low=moved(answer.log_ci_low, -error),
            log_ci_high=moved(answer.log_ci_high, widened),
            rel_error=answer.rel_error and answer.rel_error + error * METHODS[answer.method].certain,
            why=" ".join([*self.theorems, answer.why or ""]).strip(),
            diagnostics=diagnostics,
            measure=answer.measure if self.same_nodes else None,
        )

    def retarget(self, rel_error: float) -> State[Answer]:
        return replace(
            self,
            given=self.given.aiming_at(rel_error),
            state=self.state.retarget(rel_error),
            fallback=self.fallback and self.fallback.retarget(rel_error),
        ).checked()


def on_reduced(
    problem: Problem, measure: ChangeOfMeasure | None, begin: Begin, may_neglect: bool = True
) -> State[Answer]:
    """The state that `begin` makes of the simplest equivalent job."""
    found = reduction(problem.job, may_neglect)
    fallback = on_reduced(problem, measure, begin, False) if found.log_neglected > -math.inf else None
    return speaking_for(problem, found, measure, begin, fallback)


def speaking_for(
    problem: Problem,
    found: Reduction,
    measure: ChangeOfMeasure | None,
    begin: Begin,
    fallback: State[Answer] | None = None,
) -> State[Answer]:
    """The state that `begin` makes of the job that was `found`, as one of the given problem."""
    if not found.theorems:
        return begin(problem, measure)
    given, network = problem.job.network, found.job.network
    same_nodes = (network.names, network.classes) == (given.names, given.classes)
    state = certain(found.job) or begin(Problem.of(found.job), measure if same_nodes else None)
    return Reduced(
        problem, state, found.theorems, found.log_neglected, found.log_scale, same_nodes, fallback
    ).checked()
