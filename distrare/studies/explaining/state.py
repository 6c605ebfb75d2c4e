"""An explanation, as one state of the loop. Its parts run in turn, each within a share of the time.

1. The job itself, unless it is kept from an earlier run.
2. Plain runs, for ordinary life.
3. Splitting that learns the way to the event, unless the job's own run has done so.
4. More populations, whose paths give the ways to the event and most of the elasticities.
5. Trials for the other elasticities, for what the data allow, and for the changes that promise most.

Where a solver is quick, the trials give all the elasticities, and come third.
"""

import functools
import math
from dataclasses import replace
from typing import Any, Self

from distrare.errors import InputError
from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, State
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.explaining import tuning
from distrare.methods.explaining.knobs import knobs_of
from distrare.methods.explaining.observing import Observing
from distrare.methods.explaining.tracing import Tracing
from distrare.methods.phase_mix import likelier
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.model.methods import METHODS, SPLIT
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.model.words import listed
from distrare.records import record
from distrare.studies.counting import work_of
from distrare.studies.explaining import levers, sample_error
from distrare.studies.explaining.trials import Trial

ANSWERING, OBSERVING, LEARNING, TRACING, MEASURING, CHANGING, FINISHING = STAGES = (
    "",
    "watching ordinary life",
    "learning the way to the event",
    "tracing paths",
    "trying small changes",
    "trying larger changes",
    "finishing the answer",
)
_REACHES = (1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
"""How far toward the job's event the one lies whose paths are traced."""


@record("explaining")
class Explaining:
    job: Job
    state: State[Answer]
    stage: str = ANSWERING
    work: float = 0.0
    """The nominal seconds of the job's own run."""
    observing: Observing | None = None
    learner: State[Answer] | None = None
    learning_work: float = 0.0
    reach: float = 1.0
    solved: bool = False
    """Whether a solver answers the trials, which then come before the paths."""
    tracing: Tracing | None = None
    trials: tuple[Trial, ...] = ()
    spent: float = 0.0
    """The nominal seconds of all its parts."""

    @classmethod
    def begin(cls, job: Job, state: State[Answer], work: float = 0.0) -> Self:
        return cls(job, state, work=work)._settled()

    # What runs.

    def _allowed(self, share: float) -> float:
        return share * self.job.run.max_seconds

    @functools.cached_property
    def _own(self) -> Answer:
        return self.state.answer()

    @property
    def _has_answer(self) -> bool:
        """One that is good enough to explain."""
        own = self._own
        known = (
            own.log_estimate is not None and math.isfinite(own.log_estimate) and own.status != "unreliable"
        )
        return known and (own.rel_error or 0.0) < 2 * tuning.ROUGH_ERROR

    @property
    def _trial(self) -> int | None:
        waiting = (index for index, trial in enumerate(self.trials) if not trial.over)
        return next(waiting, None)

    def plan(self) -> Plan | None:
        if self.stage == ANSWERING:
            put_off = self.work > self._allowed(tuning.FOR_THE_ANSWER) and self._has_answer
            return None if put_off else self.state.plan()
        if self.stage == LEARNING:
            going = self.learner and self.learning_work < self._allowed(tuning.FOR_LEARNING)
            return self.learner.plan() if self.learner and going else None
        if self.stage in (MEASURING, CHANGING):
            return None if self._trial is None else self.trials[self._trial].plan()
        part = {OBSERVING: self.observing, TRACING: self.tracing}.get(self.stage, self.state)
        return part.plan() if part else None

    def advance(self, statistics: Any) -> Self:
        plan = self.plan()
        assert plan is not None
        work, changes = work_of(plan, statistics), dict[str, Any]()
        if self.stage in (ANSWERING, FINISHING):
            changes = {"state": self.state.advance(statistics), "work": self.work + work}
        elif self.stage == OBSERVING and self.observing:
            changes = {"observing": self.observing.advance(statistics)}
        elif self.stage == LEARNING and self.learner:
            changes = {
                "learner": self.learner.advance(statistics),
                "learning_work": self.learning_work + work,
            }
        elif self.stage == TRACING and self.tracing:
            changes = {"tracing": self.tracing.advance(statistics)}
        elif (index := self._trial) is not None:
            usual = self.work if self.solved else max(self.work, self.learning_work)
            trial = self.trials[index].advance(
                statistics, max(tuning.COST_OF_A_TRIAL * usual, tuning.LEAST_FOR_A_TRIAL)
            )
            changes = {"trials": self._with(index, trial)}
        return replace(self, spent=self.spent + work, **changes)._settled()

    def _with(self, index: int, trial: Trial) -> tuple[Trial, ...]:
        return (*self.trials[:index], trial, *self.trials[index + 1 :])

    def _settled(self) -> Self:
        """At the next thing that has a round to play."""
        state = self
        while state.plan() is None and state.stage != FINISHING:
            state = state._next()
        return state

    def _next(self) -> Self:
        if self.stage == ANSWERING:
            return replace(self, stage=OBSERVING, observing=Observing.begin(self.job))
        if self.stage == OBSERVING:
            if not self._has_answer:
                return replace(self, stage=FINISHING)
            solved = self._is_solved_quickly()
            return replace(self, solved=True)._to_measuring() if solved else self._to_learning()
        if self.stage == LEARNING:
            tracing = Tracing.of(self.job, self.learner, self._allowed(tuning.FOR_TRACING), self.reach == 1)
            if tracing is None and self.reach > _REACHES[-1] and self.learner and self.learner.plan():
                return self._to_learning(self.reach / 4)
            return replace(self, stage=TRACING, tracing=tracing, learner=None)
        if self.stage == TRACING:
            return replace(self, stage=FINISHING) if self.solved else self._to_measuring()
        return self._next_trial()

    def _to_measuring(self) -> Self:
        pairs = levers.pairs(self.job, self._own, self._scored, self.solved)
        return replace(self, stage=MEASURING, trials=(*pairs, *self._resamples[: tuning.FIRST_RESAMPLES]))

    def _next_trial(self) -> Self:
        affordable = self.spent < self._allowed(tuning.FOR_ALL)
        if (index := self._trial) is not None:
            trial, needed = self.trials[index], affordable or self.stage == MEASURING
            trial = trial.begun(self.job) if needed else replace(trial, over=True)
            return replace(self, trials=self._with(index, trial))
        if self.stage == MEASURING:
            changes = levers.changes(self.job, self._elasticities, self.solved)
            later = self._resamples[tuning.FIRST_RESAMPLES :]
            return replace(self, stage=CHANGING, trials=(*self.trials, *changes, *later))
        if affordable and (trials := levers.sharpened(self._elasticities, self.trials)):
            return replace(self, trials=trials)
        done = replace(self, trials=tuple(replace(trial, state=None) for trial in self.trials))
        return done._to_learning() if self.solved else replace(done, stage=FINISHING)

    def _to_learning(self, furthest: float = 1.0) -> Self:
        """Splitting takes long on a very rare event. A likelier one then shows the way to it."""
        if tracing := Tracing.of(self.job, self.state, self._allowed(tuning.FOR_TRACING)):
            return replace(self, stage=TRACING, tracing=tracing)
        job = Problem(unfolded(self.job)).without_tuning().job
        job = job.with_options(method=SPLIT.name, rel_error=tuning.ROUGH_ERROR)
        nearer = [(reach, each) for reach in _REACHES if reach <= furthest and (each := likelier(job, reach))]
        quick = (each for each in nearer if predicted_seconds(SPLIT.name, each[1]) < tuning.QUICK_TO_LEARN)
        try:
            reach, job = next(quick, None) or nearer[-1]
            return replace(self, stage=LEARNING, learner=first_state(job), reach=reach, learning_work=0.0)
        except (InputError, IndexError):
            return replace(self, stage=TRACING, learner=None)

    def _is_solved_quickly(self) -> bool:
        """Whether a solver or a formula found the answer, and is quick enough to find it for every pair."""
        work = 2 * len(knobs_of(self.job)) * self.work
        return METHODS[self._own.method].certain and work < self._allowed(tuning.FOR_ALL) / 2

    @property
    def _resamples(self) -> list[Trial]:
        return list(sample_error.resamples(self.job, self.solved))

    def retarget(self, rel_error: float) -> Self:
        return replace(self, state=self.state.retarget(rel_error))._settled()

    def prolonged(self, max_seconds: float) -> Self:
        return replace(
            self, job=self.job.with_options(max_seconds=max(max_seconds, self.job.run.max_seconds))
        )

    # What it has found.

    def progress(self) -> Progress:
        progress = self.state.progress()
        if self.stage in (ANSWERING, FINISHING):
            return progress
        return replace(progress, stage=self.stage, remaining_seconds=None)

    @property
    def _scored(self) -> levers.Scored:
        return self.tracing.elasticities if self.tracing else {}

    @functools.cached_property
    def _elasticities(self) -> list[levers.Elasticity]:
        return levers.elasticities(self.job, self._own, self._scored, self.trials) if self._has_answer else []

    def answer(self) -> Answer:
        return self._answer

    @functools.cached_property
    def _answer(self) -> Answer:
        own, ways = self._own, self.tracing.told() if self.tracing else []
        data = sample_error.data_interval(self.job, own, self.trials)
        explanation = {
            "ordinary": self.observing and self.observing.figures,
            "ways": ways,
            "elasticities": [
                {"parameter": knob.name, "value": value, "standard_error": error, "source": source}
                for knob, value, error, source in self._elasticities
            ],
            "changes": levers.gains(self.job, own, self.trials),
            "data": data,
            "gaps": self._gaps(bool(ways), data is not None),
        }
        status = "budget-exhausted" if own.status == "ok" and self.plan() else own.status
        return replace(own, status=status, details=own.details | {"explanation": explanation})

    def _gaps(self, has_ways: bool, has_data: bool) -> list[str]:
        """Sentences on what is missing."""
        if not self._has_answer:
            return ["Only ordinary life is shown, since there is no chance above 0 that could be explained."]
        found = {each.knob for each in self._elasticities}
        knobs = [knob.name for knob in knobs_of(self.job) if knob not in found]
        tried = [
            trial.knob.name
            for trial in self.trials
            if trial.purpose in ("change", "count") and not trial.answer
        ]
        gaps = {
            "No paths to the event were traced in the time allowed.": not has_ways,
            "The event is too rare to trace in the time allowed, so the paths are those to a likelier one of "
            "the same kind. Their times and queues are shorter than the event's own.": has_ways
            and self.reach < 1,
            f"No elasticity was found for {listed(knobs)}.": knobs,
            f"No answer that can be trusted was found in time for a change of {listed(tried)}.": tried,
            "Too few resamples of the measurements were run to say what the data allow.": not has_data
            and sample_error.measured_laws(self.job),
        }
        return [sentence for sentence, holds in gaps.items() if holds]
