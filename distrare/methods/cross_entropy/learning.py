"""The stage in which a cross-entropy method learns its measure."""

import math
from dataclasses import replace

from distrare.estimation.answer import Answer, log10
from distrare.estimation.tally import Tally
from distrare.loop import Plan, Progress, State
from distrare.measures.schedule import Schedule, Trial
from distrare.methods.sampling import Sampling
from distrare.model.problem import Problem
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
        if not (schedule.done and schedule.best):
            return replace(self, schedule=schedule)
        sampling, last = self._sampling(schedule.best, schedule.learner.problem), schedule.best.tally
        # A measure under which no path ever ends has nothing more to show.
        return replace(sampling, tally=last) if last.unfinished and not last.weights.hits else sampling

    def _sampling(self, trial: Trial, problem: Problem) -> Sampling:
        learner, tally = trial.learner, trial.tally
        pilot = tally if math.isfinite(trial.variance) else None
        steps = tally.steps_per_path if pilot else self.schedule.steps_per_path
        return Sampling(self.method, problem, steps, learner.measure, details=learner.describe(), pilot=pilot)

    def _provisional(self) -> tuple[float | None, float | None]:
        """The last round's estimate and its error, if that round was at the job's own level."""
        problem, last = self.schedule.learner.problem, self.schedule.last
        sample = last and (last.provisional if problem.long_run else last)
        if (
            not sample
            or not math.isfinite(sample.rel_error)
            or self.schedule.levels[1:]
            or not self.schedule.variances
        ):
            return None, None
        log_value = sample.log_mean if isinstance(sample, Tally) else sample.log_ratio
        return problem.job.question.sign * log_value, sample.rel_error

    def progress(self) -> Progress:
        level, last = self.schedule.learner.problem.job.event.level, self.schedule.last
        if last is None or not math.isfinite(last.rel_error):
            return Progress(self.method, "learning", level)
        log_value, error = self._provisional()
        return Progress(
            self.method,
            "learning",
            level,
            log10(log_value),
            error or last.rel_error,
            last.weights.effective_samples,
        )

    def answer(self) -> Answer:
        best, learner = self.schedule.best, self.schedule.learner
        warning = "The run ended while it was still learning its measure."
        if best is None or learner.problem.long_run:
            return Answer(
                self.method,
                "budget-exhausted",
                *self._provisional(),
                warnings=(warning,),
                measure=learner.measure,
            )
        answer = replace(self._sampling(best, learner.problem), tally=best.tally, pilot=None).answer()
        return replace(answer, status="budget-exhausted", verdict=(), warnings=(warning, *answer.warnings))

    def retarget(self, rel_error: float) -> "Learning":
        learner = self.schedule.learner
        learner = learner.moved_to(learner.problem.aiming_at(rel_error))
        return replace(self, schedule=replace(self.schedule, learner=learner, rel_error=rel_error))
