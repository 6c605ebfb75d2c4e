"""A race between methods, and between the ways of one method. The likeliest to finish first runs.

An entrant is judged by its forecast until it has run, and then by what it says it still needs. One that
cannot say, as while it learns, is taken to need twice what it has spent. So a stalled learner or a wrong
forecast costs a few times the work of the best entrant, and the others lose nothing by waiting.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import field, replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.shards import nominal_seconds
from distrare.methods import catalogue, tuning
from distrare.methods.audit import Audited, untilted_part
from distrare.methods.parts import Part
from distrare.methods.recovery import better
from distrare.model.methods import METHODS
from distrare.model.problem import Problem
from distrare.records import record


@record("entrant")
class Entrant:
    """A method, or one way of a method."""

    method: str
    problem: Problem
    forecast: float | None = None
    """Nominal seconds, before it has run. None leaves it to the method's own prediction."""
    way: int | None = None
    """As the method numbers them. None for the method as a whole."""
    reserve: bool = False
    """Whether it stays out of the race until the way before it fails or proves slow."""
    state: State[Answer] | None = None
    """None until it first runs, since setting a method up can take seconds."""
    spent: float = 0.0
    """Nominal seconds."""

    @functools.cached_property
    def _remaining(self) -> float | None:
        if self.state is not None:
            return self.state.progress().remaining_seconds
        forecast = self.forecast or catalogue.predicted_seconds(self.method, self.problem.job)
        return forecast * (tuning.UNTRIED if self.way is None else 1)

    def need(self, spent: float) -> float:
        """Nominal seconds still to go, after that many. A forecast that keeps receding is believed less."""
        remaining = self._remaining
        return 2 * spent if remaining is None else max(remaining, min(spent / 4, 10 * remaining))

    def begun(self, measure: ChangeOfMeasure | None) -> "Entrant":
        if self.state is not None:
            return self
        return replace(self, state=catalogue.launch(self.method, self.problem, measure, self.way))

    def is_way_beside(self, other: "Entrant") -> bool:
        """Whether both are ways of one method."""
        return self.method == other.method and None not in (self.way, other.way)

    def aimed_at(self, rel_error: float) -> "Entrant":
        return replace(
            self,
            problem=self.problem.aiming_at(rel_error),
            forecast=None if self.way is None else self.forecast,
            state=self.state and self.state.retarget(rel_error),
        )


@record("race")
class Race:
    current: Entrant
    waiting: tuple[Entrant, ...]
    measure: ChangeOfMeasure | None
    """One that the entrants may start from."""
    first: str
    """The method that ran first."""
    why: str | None = None
    """Why `auto` chose that method. None if the user chose it."""
    spent: dict[str, float] = field(default_factory=dict)
    """Nominal seconds of each method, over all its ways."""
    failed: Answer | None = None
    """The best of the answers that could not be trusted."""
    setbacks: tuple[str, ...] = ()
    """Clauses on the methods that ended without a trustworthy answer."""

    @classmethod
    def between(
        cls, entrants: Iterable[Entrant], measure: ChangeOfMeasure | None, why: str | None = None
    ) -> "Race":
        first, *waiting = entrants
        return cls(first.begun(measure), tuple(waiting), measure, first.method, why)._flattened()._scheduled()

    @property
    def _state(self) -> State[Answer]:
        assert self.current.state is not None
        return self.current.state

    @property
    def _rivals(self) -> list[Entrant]:
        return [each for each in self.waiting if not each.reserve]

    @property
    def _other_ways(self) -> list[Entrant]:
        return [each for each in self._rivals if each.is_way_beside(self.current)]

    @property
    def _reserve(self) -> Entrant | None:
        """The way that stands behind the one at work."""
        ways = (each for each in self.waiting if each.reserve and each.is_way_beside(self.current))
        return next((each for each in ways if each.way == (self.current.way or 0) + 1), None)

    @property
    def _splitting(self) -> Entrant | None:
        return next((each for each in self.waiting if METHODS[each.method].safety_net), None)

    def plan(self) -> Plan | None:
        return self._state.plan()

    def parts(self) -> list[Part]:
        return [Part(self._state, 1.0, 1.0)]

    def advance(self, statistics: Any) -> "Race":
        plan = self.plan()
        assert plan is not None
        cost = nominal_seconds(plan, statistics) + tuning.ROUND_SECONDS
        state = self._with_second_opinion(self._state.advance(statistics))
        current = replace(self.current, state=state, spent=self.current.spent + cost)
        spent = {**self.spent, current.method: self.spent.get(current.method, 0.0) + cost}
        after = replace(self, current=current, spent=spent)._flattened()
        if after.plan() is not None:
            return after._scheduled()
        answer = after._state.answer()
        return after._won() if answer.status == "ok" else after._after_failure(answer)

    def _with_second_opinion(self, state: State[Answer]) -> State[Answer]:
        """Lets splitting that has run already serve as the second opinion."""
        splitting = self._splitting
        if splitting and splitting.state and isinstance(state, Audited):
            return state.consulting(splitting.state, splitting.spent)
        return state

    def _flattened(self) -> "Race":
        """A method that has begun a race between its ways enters those ways in this one."""
        inner = self._state
        if not isinstance(inner, Race):
            return self
        return replace(self, current=inner.current, waiting=(*inner.waiting, *self.waiting))

    def _scheduled(self) -> "Race":
        """With the entrant at work that gets the next round."""
        progress = self._state.progress()
        if progress.stage == "auditing":
            return self
        slow = tuning.SLOW_SAMPLING * self.current.problem.job.run.max_seconds
        if (reserve := self._reserve) and (progress.remaining_seconds or 0) > slow:
            return self._calling_up(reserve)
        if way := self._quicker(self._other_ways, lambda each: each.need(each.spent)):
            return self._handed_to(way)._scheduled()
        if self._has_head_start(progress) or self._is_forming_a_forecast(progress):
            return self
        splitting = self._splitting
        needs_splitting = progress.log10_estimate is None or METHODS[progress.method].has_measure
        if splitting and splitting.state is None and needs_splitting:
            # It has a first number soon, and its learning is needed for the second opinion in any case.
            return self._handed_to(splitting)
        rival = self._quicker((each for each in self._rivals if each not in self._other_ways), self._need)
        return self._handed_to(rival) if rival else self

    def _need(self, entrant: Entrant) -> float:
        """Beside other methods, a way answers for all that its method has spent, so more ways win no time."""
        return entrant.need(self.spent.get(entrant.method, 0.0))

    def _quicker(self, rivals: Iterable[Entrant], need: Callable[[Entrant], float]) -> Entrant | None:
        """The quickest of these, if it is clearly quicker than the entrant at work."""
        rival = min(rivals, key=need, default=None)
        return rival if rival and tuning.LOYALTY * need(rival) < need(self.current) else None

    def _has_head_start(self, progress: Progress) -> bool:
        """Whether no other method has begun, and this one may still finish soon."""
        if any(each.state and each.method != self.current.method for each in self.waiting):
            return False
        spent, remaining = self.spent.get(self.current.method, 0.0), progress.remaining_seconds or 0
        return spent + remaining < tuning.HEAD_START or 0 < remaining < tuning.HEAD_START / 2

    def _is_forming_a_forecast(self, progress: Progress) -> bool:
        """Splitting is left in peace for a while, until it can say what it needs."""
        undecided = METHODS[progress.method].safety_net and progress.remaining_seconds is None
        return undecided and self.current.spent < 2 * tuning.HEAD_START

    def _won(self) -> "Race":
        """If a smaller error is asked later, the way that won carries on, with only its reserves."""
        return replace(self, waiting=tuple(each for each in self.waiting if each not in self._other_ways))

    def _after_failure(self, answer: Answer) -> "Race":
        race, reserve = replace(self, failed=better(self.failed, answer)), self._reserve
        if reserve and not (isinstance(self._state, Audited) and self._state.is_beyond_other_ways):
            return race._calling_up(reserve)
        if not self._rivals:
            return self
        if not self._other_ways:
            setback = answer.why or f"{answer.method} ended as {answer.status}"
            race = replace(race, setbacks=(*self.setbacks, setback))
        return race._handed_to(min(self._other_ways or self._rivals, key=self._need))

    def _calling_up(self, reserve: Entrant) -> "Race":
        """It takes over the cost so far of the way at work, and any splitting that has checked that way."""
        state = reserve.begun(self.measure).state
        if isinstance(state, Audited) and isinstance(self._state, Audited):
            state = replace(state, standby=self._state.splitting)
        entrant = replace(reserve, reserve=False, state=state, spent=self.current.spent)
        others = tuple(each for each in self.waiting if each is not reserve)
        return replace(self, waiting=others)._handed_to(entrant)._scheduled()

    def _handed_to(self, entrant: Entrant) -> "Race":
        """The entrant at work waits, unless it has ended."""
        waiting = [each for each in self.waiting if each is not entrant]
        if entrant.state is None and METHODS[entrant.method].safety_net:
            entrant = replace(entrant, state=untilted_part(self._state))
        if self.plan() is not None:
            waiting.append(self.current)
        return replace(self, current=entrant.begun(self.measure), waiting=tuple(waiting))._flattened()

    def progress(self) -> Progress:
        progress = self._state.progress()
        if progress.log10_estimate is None and self.plan() is not None:
            for other in (each.state.progress() for each in self.waiting if each.state):
                if other.log10_estimate is not None:
                    return replace(progress, log10_estimate=other.log10_estimate, rel_error=other.rel_error)
        return progress

    def answer(self) -> Answer:
        answer = self._state.answer()
        if answer.status != "ok":
            best = better(self.failed, answer)
            for other in (each.state.answer() for each in self.waiting if each.state):
                best = better(other, best)
            answer = replace(best, status=answer.status)
        return answer if self.why is None else replace(answer, why=self.why + self._since(answer))

    def _since(self, answer: Answer) -> str:
        """Sentences on what has happened since the first choice, each after a space."""
        running = self._state.progress().method
        overtaken = self.current.method != self.first and any(
            each.state and each.method == self.first for each in self.waiting
        )
        clauses = [f"{self.first} would take too long"] * overtaken + list(self.setbacks)
        words = f" But {' and '.join(clauses)}, so {running} took over." if clauses else ""
        if answer.method != running and answer.log_estimate is not None:
            words += f" The best figure so far is that of {answer.method}."
        return words

    def retarget(self, rel_error: float) -> "Race":
        waiting = (each.aimed_at(rel_error) for each in self.waiting)
        unfinished = tuple(each for each in waiting if each.state is None or each.state.plan() is not None)
        return replace(self, current=self.current.aimed_at(rel_error), waiting=unfinished)
