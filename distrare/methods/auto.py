"""A race between the methods that can be trusted on the job, in which the likeliest to finish first runs.

A method is judged by its forecast until it has run, and then by what it says it still needs. One that
cannot say, as while it learns, is taken to need twice what it has spent. So a stalled learner or a wrong
forecast costs a few times the work of the best method, and the others lose nothing by waiting.

The heuristics and `ce-static` never run: where they fail, they fail with narrow error bars.
"""

import math
from dataclasses import field, replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import Measure
from distrare.measures.shards import nominal_seconds
from distrare.methods import catalogue, tuning
from distrare.methods.entrant import Entrant
from distrare.methods.recovery import better
from distrare.methods.structure import ByFormula, formula_words, on_simplified
from distrare.model.job import Job
from distrare.model.methods import CE_STATE, EXACT, METHODS, SPLIT
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory.simplification import simplified


def _ranking(job: Job) -> dict[str, float]:
    """The methods to try and their predicted seconds, the most promising first."""
    costs = {
        name: catalogue.predicted_seconds(name, job) for name, method in METHODS.items() if method.caution
    }
    names = sorted((name for name in costs if math.isfinite(costs[name])), key=lambda n: _wary(n, costs[n]))
    return {name: costs[name] for name in names}


def _wary(name: str, seconds: float) -> float:
    method = METHODS[name]
    return 0.0 if method.certain and seconds <= tuning.EXACT_AT_ONCE else seconds * (method.caution or 1)


def _rounded(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):,g}"


def choose(job: Job) -> tuple[str, str]:
    """The name of the method that runs first, and why."""
    if _wants_ce_state(job):
        return _first_choice(job, {})
    found = simplified(job)
    name, why = _first_choice(found.job, _ranking(found.job))
    return name, " ".join([*found.theorems, why])


def _wants_ce_state(job: Job) -> bool:
    return job.run.shapes_measure and not catalogue.objection(CE_STATE.name, job)


def _formula(job: Job, ranking: dict[str, float]) -> str | None:
    """The solver goes first where it is quick, since its bound is proven."""
    return None if ranking.get(EXACT.name, math.inf) <= tuning.EXACT_AT_ONCE else formula_words(job)


def _first_choice(job: Job, ranking: dict[str, float]) -> tuple[str, str]:
    if _wants_ce_state(job):
        return CE_STATE.name, "The job sets options that only ce-state has."
    if words := _formula(job, ranking):
        return EXACT.name, words
    (name, seconds), *others = ranking.items()
    if not others:
        return name, f"Only {name} can be trusted here."
    if METHODS[name].certain and seconds <= tuning.EXACT_AT_ONCE:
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
    """The methods that have not run yet."""
    failed: Answer | None = None
    spent: float = 0.0
    """Nominal seconds of `current`."""
    parked: tuple[Entrant, ...] = ()
    forecasts: dict[str, float] = field(default_factory=dict)
    first: str | None = None
    """The method that `why` names."""
    setbacks: tuple[str, ...] = ()
    """Clauses on the methods that ended without a trustworthy answer."""

    def plan(self) -> Plan | None:
        return self.current.plan()

    def advance(self, statistics: Any) -> "Choosing":
        plan, current = self.current.plan(), self.current.advance(statistics)
        assert plan is not None
        spent = self.spent + nominal_seconds(plan, statistics) + tuning.ROUND_SECONDS
        first = self.first or self.current.progress().method
        after = replace(self, current=self._briefed(current), spent=spent, first=first)
        if after.current.plan() is not None:
            return after._scheduled()
        answer = after.current.answer()
        if answer.status == "ok" or not (needs := after._needs()):
            return after
        setbacks = (*self.setbacks, answer.why or f"{answer.method} ended as {answer.status}")
        after = replace(after, failed=better(self.failed, answer), setbacks=setbacks)
        return after._handing_to(min(needs, key=needs.__getitem__), keep=False)

    def _briefed(self, state: Any) -> State[Answer]:
        """Lets splitting that has run already serve as the second opinion."""
        splitting = [(each.state, each.spent) for each in self.parked if METHODS[each.name].safety_net]
        wanted = splitting and hasattr(state, "consulting") and state.progress().stage == "auditing"
        briefed: State[Answer] = state.consulting(*splitting[0]) if wanted else state
        return briefed

    def _needs(self) -> dict[str, float]:
        """Of the methods that wait."""
        job = self.problem.job
        unrun = {
            name: tuning.UNTRIED * (self.forecasts.get(name) or catalogue.predicted_seconds(name, job))
            for name in self.others
        }
        return unrun | {each.name: each.need for each in self.parked}

    def _scheduled(self) -> "Choosing":
        progress = self.current.progress()
        name, need = progress.method, Entrant(progress.method, self.current, self.spent).need
        expected = self.spent + (progress.remaining_seconds or 0)
        if not self.parked and (
            expected < tuning.HEAD_START or (progress.remaining_seconds or math.inf) < tuning.HEAD_START / 2
        ):
            return self
        needs = self._needs()
        if SPLIT.name in self.others and progress.stage != "auditing":
            if progress.log10_estimate is None or METHODS[name].has_measure:
                # It has a first number soon, and its learning is needed for the second opinion in any case.
                return self._handing_to(SPLIT.name, keep=True)
        elif progress.stage == "auditing" or (
            METHODS[name].safety_net and need < 4 * tuning.HEAD_START and progress.remaining_seconds is None
        ):
            return self
        rival = min(needs, key=needs.__getitem__, default=None)
        if rival is None or tuning.LOYALTY * needs[rival] >= need:
            return self
        return self._handing_to(rival, keep=True)

    def _handing_to(self, name: str, keep: bool) -> "Choosing":
        """With that method at work. The present one waits if `keep`, and is otherwise dropped."""
        waiting = {each.name: each for each in self.parked}
        entrant = waiting.pop(name, None) or Entrant(
            name, catalogue.launch(name, self.problem, self.measure), 0.0
        )
        parked = (
            *waiting.values(),
            *[Entrant(self.current.progress().method, self.current, self.spent)] * keep,
        )
        others = tuple(other for other in self.others if other != name)
        return replace(self, current=entrant.state, spent=entrant.spent, parked=parked, others=others)

    def progress(self) -> Progress:
        progress = self.current.progress()
        if progress.log10_estimate is None and self.current.plan() is not None:
            known = [each.state.progress() for each in self.parked]
            for other in known:
                if other.log10_estimate is not None:
                    return replace(progress, log10_estimate=other.log10_estimate, rel_error=other.rel_error)
        return progress

    def answer(self) -> Answer:
        answer = self.current.answer()
        if answer.status != "ok":
            best = better(self.failed, answer)
            for each in self.parked:
                best = better(each.state.answer(), best)
            answer = replace(best, status=answer.status)
        slow = [f"{each.name} would take too long" for each in self.parked if each.name == self.first]
        why, running = self.why, self.current.progress().method
        if clauses := [*slow, *self.setbacks]:
            why = f"{why} But {' and '.join(clauses)}, so {running} took over."
        if answer.method != running and answer.log_estimate is not None:
            why = f"{why} The best figure so far is that of {answer.method}."
        return replace(answer, why=why)

    def retarget(self, rel_error: float) -> "Choosing":
        parked = tuple(replace(each, state=each.state.retarget(rel_error)) for each in self.parked)
        return replace(
            self,
            problem=self.problem.aiming_at(rel_error),
            current=self.current.retarget(rel_error),
            parked=tuple(each for each in parked if each.state.plan() is not None),
            forecasts={},
        )


def _race(problem: Problem, measure: Measure | None) -> State[Answer]:
    job = problem.job
    ranking = _ranking(job)
    name, why = _first_choice(job, ranking)
    if job.run.shapes_measure:
        return Choosing(problem, measure, catalogue.launch(name, problem, measure), why, ())
    by_formula = _formula(job, ranking) is not None
    others = tuple(
        other
        for other in ranking
        if (by_formula or other != name)
        and (ranking[other] < job.run.max_seconds or not METHODS[other].certain)
    )
    state = ByFormula(job) if by_formula else catalogue.launch(name, problem, measure)
    return Choosing(problem, measure, state, why, others, forecasts=ranking, first=name)._scheduled()


def begin(problem: Problem, measure: Measure | None) -> State[Answer]:
    return _race(problem, measure) if _wants_ce_state(problem.job) else on_simplified(problem, measure, _race)
