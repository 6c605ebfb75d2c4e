"""State-independent cross-entropy in three stages (de Boer, Kroese and Rubinstein 2004).

A pilot under the network's own law finds the tilt for a level that plain paths still reach. That tilt
makes the network unstable, so learning can go on from it at higher levels. Fresh paths under the last
tilt give the estimate. No fixed tilt suits a network with several nearly equal loads.
"""

import math
from dataclasses import replace

from distrare.estimation.answer import Answer
from distrare.estimation.tally import Tally
from distrare.loop import Plan, Progress, State
from distrare.measures.experiment import Experiment
from distrare.measures.learner import Learner
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.rescheduling.room import room_objection
from distrare.measures.schedule import Schedule, ladder
from distrare.measures.shards import cut, step_limit
from distrare.methods.cross_entropy import tuning
from distrare.methods.cross_entropy.learning import Learning
from distrare.methods.stages import staged
from distrare.model.job import Job
from distrare.model.methods import CE_STATIC
from distrare.model.problem import Problem
from distrare.records import record

METHOD = "ce-static"


def objection(job: Job) -> str | None:
    return room_objection(job)


def sampling_state(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    from distrare.dynamics.chain import fits_chain

    low = _at_level(problem, _floor(problem) + 2)
    steps = 10.0 * len(problem.job.network.nodes) + problem.cycle_steps * problem.cycles_per_path
    if not fits_chain(problem.job.network):
        from distrare.measures.clock_table.static_learner import first_learner

        return Pilot(problem, first_learner(low), steps)
    from distrare.measures.static.blend import Blend
    from distrare.measures.static.learner import StaticRates

    learner = StaticRates.begin(low)
    if isinstance(measure, Blend) and measure.factors.shape == learner.measure.factors.shape:
        resumed = StaticRates(problem, replace(learner.measure, factors=measure.factors))
        return Learning(METHOD, Schedule.begin(resumed, (problem.level,)))
    return Pilot(problem, learner, steps)


def _floor(problem: Problem) -> int:
    """The count at which paths start."""
    start = problem.job.start_queues
    return problem.quiet_count + 1 if start is None else int(start[problem.job.watched].sum())


def _top(problem: Problem) -> int:
    job = problem.job
    return min(problem.level, int(job.network.capacities[job.watched].sum()))


def _at_level(problem: Problem, level: int) -> Problem:
    """The pilot's problem. A loss has no level to lower, so there the pilot asks for a count instead."""
    return replace(problem, job=problem.job.at_count(min(level, _top(problem))))


@record("ce-static-pilot")
class Pilot:
    """Raises the level under the untilted law for as long as enough paths reach it."""

    goal: Problem
    learner: Learner
    """At the level to try next."""
    steps_per_path: float
    fitted: Learner | None = None
    """Fitted to the highest level so far that had enough hits."""
    share: float = 1.0
    """Of the paths, those that reached that level."""
    rounds: int = 0

    def plan(self) -> Plan:
        learner, steps = self.learner, self.steps_per_path
        cost = learner.measure.step_cost
        paths = max(
            min(tuning.PILOT_PATHS, round(tuning.PILOT_NANOSECONDS / (steps * cost))), 2 * tuning.ENOUGH_HITS
        )
        shards, size = cut(paths, steps, cost, 1, learner.problem.job.run.max_seconds)
        limit = step_limit(size, steps, cost) // 3
        return Plan(Experiment(learner.problem, learner.measure, limit, learner.request), shards, size)

    def advance(self, statistics: Tally) -> State[Answer]:
        weights, level = statistics.weights, self.learner.problem.level
        after = replace(self, steps_per_path=statistics.steps_per_path, rounds=self.rounds + 1)
        out_of_rounds = after.rounds >= tuning.PILOT_ROUNDS
        if weights.hits < tuning.ENOUGH_HITS / 2 or statistics.unfinished:
            if self.fitted is not None:
                return self._learn(self.fitted)
            # Even the lowest level is rare, so the pilot has to tilt its way there.
            learner = self.learner.update(statistics)
            return self._learn(learner) if out_of_rounds else replace(after, learner=learner)
        fitted, share = self.learner.update(statistics), weights.hits / weights.count
        floor = _floor(self.goal)
        climbed = level - (floor if self.fitted is None else self.fitted.problem.level)
        decay = max(math.log(self.share / share), 1e-3) / max(climbed, 1)
        rise = int(min(math.log(weights.hits / tuning.ENOUGH_HITS) / decay, level - floor))
        if rise < 1 or level >= _top(self.goal) or out_of_rounds:
            return self._learn(fitted)
        learner = self.learner.moved_to(_at_level(self.goal, level + rise))
        return replace(after, learner=learner, fitted=fitted, share=share)

    def _learn(self, fitted: Learner) -> Learning:
        *lower, top = ladder(self.goal)
        levels = (*(level for level in lower if level > fitted.problem.level), top)
        first = self.goal.with_level(levels[0]) if len(levels) > 1 else self.goal
        return Learning(METHOD, Schedule.begin(fitted.moved_to(first), levels))

    def progress(self) -> Progress:
        return Progress(METHOD, "pilot", self.learner.problem.level)

    def answer(self) -> Answer:
        return Answer(METHOD, "budget-exhausted", warnings=("The run ended during its pilot stage.",))

    def retarget(self, rel_error: float) -> "Pilot":
        return replace(self, goal=self.goal.aiming_at(rel_error))


begin = staged(CE_STATIC, sampling_state)
