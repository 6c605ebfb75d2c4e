"""The stage in which a cross-entropy method learns its measure."""

import math
from dataclasses import replace

from distrare.estimation.answer import Answer, log10
from distrare.estimation.tally import Tally
from distrare.learning.schedule import Schedule
from distrare.loop import Plan, Progress, State
from distrare.methods.sampling import Sampling
from distrare.records import record


@record("learning")
class Learning:
    """Follows a schedule to its end, then freezes the measure and samples afresh."""

    method: str
    schedule: Schedule

    def plan(self) -> Plan:
        return self.schedule.plan()

    def advance(self, statistics: Tally) -> State[Answer]:
        schedule = self.schedule.advance(statistics)
        if not schedule.done:
            return replace(self, schedule=schedule)
        learner = schedule.learner
        return Sampling(
            self.method, learner.problem, schedule.steps_per_path, learner.measure, details=learner.describe()
        )

    def progress(self) -> Progress:
        level, last = self.schedule.learner.problem.job.event.level, self.schedule.last
        if last is None or not math.isfinite(last.rel_error):
            return Progress(self.method, "learning", level)
        weights = last.weights
        return Progress(
            self.method, "learning", level, log10(last.log_mean), last.rel_error, weights.effective_samples
        )

    def answer(self) -> Answer:
        return Answer(self.method, "budget-exhausted", measure=self.schedule.learner.measure)

    def retarget(self, rel_error: float) -> "Learning":
        learner = self.schedule.learner
        learner = learner.moved_to(learner.problem.aiming_at(rel_error))
        return replace(self, schedule=replace(self.schedule, learner=learner, rel_error=rel_error))
