"""The two kinds of way in `ce-state`, and the race between them.

Independent paths under a tilt of the queues are the quicker where they work. Populations under a tilt that
also follows every clock's age work nearly everywhere, since resampling repairs what the tilt gets wrong.
"""

from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, State
from distrare.measures.shards import nominal_seconds
from distrare.methods import tuning
from distrare.methods.entrant import Entrant
from distrare.methods.recovery import better
from distrare.records import record


@record("ce-state-rivals")
class Rivals:
    current: Entrant
    waiting: Entrant | None
    failed: Answer | None = None

    def plan(self) -> Plan | None:
        return self.current.state.plan()

    def advance(self, statistics: Any) -> "Rivals":
        plan, waiting = self.plan(), self.waiting
        assert plan is not None
        spent = self.current.spent + nominal_seconds(plan, statistics) + tuning.ROUND_SECONDS
        current = replace(self.current, state=self.current.state.advance(statistics), spent=spent)
        if waiting is None:
            return replace(self, current=current)
        if current.state.plan() is None:
            answer = current.state.answer()
            return Rivals(current, None) if answer.status == "ok" else Rivals(waiting, None, answer)
        need = waiting.need if waiting.spent else waiting.forecast
        stays = current.state.progress().stage == "auditing" or current.need <= tuning.LOYALTY * need
        return Rivals(current, waiting) if stays else Rivals(waiting, current)

    def consulting(self, splitting: State[Answer], spent: float) -> "Rivals":
        state: Any = self.current.state
        return replace(self, current=replace(self.current, state=state.consulting(splitting, spent)))

    def progress(self) -> Progress:
        progress = self.current.state.progress()
        if progress.log10_estimate is None and self.waiting:
            other = self.waiting.state.progress()
            return replace(progress, log10_estimate=other.log10_estimate, rel_error=other.rel_error)
        return progress

    def answer(self) -> Answer:
        answer = self.current.state.answer()
        if answer.status == "ok":
            return answer
        best = better(self.failed, better(self.waiting.state.answer() if self.waiting else None, answer))
        return replace(best, status=answer.status)

    def retarget(self, rel_error: float) -> "Rivals":
        def aimed(entrant: Entrant) -> Entrant:
            return replace(entrant, state=entrant.state.retarget(rel_error))

        waiting = self.waiting and aimed(self.waiting)
        usable = waiting if waiting and waiting.state.plan() else None
        return replace(self, current=aimed(self.current), waiting=usable)
