"""The state-dependent heuristic of Nicola and Zaburnenko (2005).

Each node has a tilt that overloads it. The tilts are nested, and the longer a node's queue is, the
more its tilt displaces those inside it, until the queue reaches the dependence range. With a given
range this is the paper's formula. Otherwise pilot rounds choose the ranges, and choose between that
formula and a refined one.
"""

import math
from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.estimation.tally import Tally
from distrare.loop import Plan, Progress, State
from distrare.measures.experiment import Experiment
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.shards import cut
from distrare.measures.static.nesting import Nesting, first_nestings
from distrare.methods.heuristics import tuning
from distrare.methods.heuristics.fixed_tilt import guess_steps, overload_objection
from distrare.methods.heuristics.trials import Tallies, Trials, cautious_variances
from distrare.methods.sampling import Sampling
from distrare.methods.stages import staged
from distrare.model.job import Job
from distrare.model.methods import SDH
from distrare.model.problem import Problem
from distrare.records import record


def objection(job: Job) -> str | None:
    return overload_objection(job)


def sampling_state(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    steps = guess_steps(problem)
    if given := problem.job.run.dependence_range:
        return _sampling(problem, Nesting.published(problem.job.network, given), steps)
    nestings = first_nestings(problem.job.network)
    pilot = RangeSearch(problem, nestings, (None,) * len(nestings), tuning.FIRST_PATHS, steps)
    affordable = min(pilot.budget / 2, tuning.FIRST_NANOSECONDS) / pilot.round_cost
    return replace(pilot, paths=max(int(tuning.FIRST_PATHS * min(affordable, 1)), 128))


def _sampling(problem: Problem, nesting: Nesting, steps: float, pilot: Tally | None = None) -> Sampling:
    details: dict[str, Any] = nesting.describe(problem.job.network)
    return Sampling("sdh", problem, steps, nesting.measure(problem), details=details, pilot=pilot)


@record("sdh-pilot")
class RangeSearch:
    """Tries common ranges, then the best few on more paths, then node by node while that pays."""

    problem: Problem
    nestings: tuple[Nesting, ...]
    """Those of the next round. After the first round, the best so far comes first."""
    tallies: tuple[Tally | None, ...]
    """What earlier rounds found for each."""
    paths: int
    """For each, in the next round."""
    steps_per_path: float
    rounds: int = 0
    spent: float = 0.0
    """Nominal nanoseconds."""

    @property
    def _step_cost(self) -> float:
        return self.nestings[0].measure(self.problem).step_cost

    @property
    def round_cost(self) -> float:
        return len(self.nestings) * self.paths * self.steps_per_path * self._step_cost

    @property
    def budget(self) -> float:
        return tuning.PILOT_SHARE * 1e9 * self.problem.job.run.max_seconds - self.spent

    def plan(self) -> Plan:
        problem, cost = self.problem, self._step_cost
        shards, size = cut(
            self.paths, self.steps_per_path * len(self.nestings), cost, 1, problem.job.run.max_seconds
        )
        # Measures whose paths run far longer than they should are cut short, and lose.
        limit = math.ceil(5 * (size + 8) * self.steps_per_path)
        # Asking for evidence spares a long-run kind its denominator and its rewards.
        collect = True if problem.long_run else None
        experiments = (Experiment(problem, n.measure(problem), limit, collect) for n in self.nestings)
        return Plan(Trials(tuple(experiments)), shards, size)

    def advance(self, statistics: Tallies) -> State[Answer]:
        fresh = [replace(tally, evidence=None) for tally in statistics.tallies]
        tallies = [old.merge(new) if old else new for old, new in zip(self.tallies, fresh, strict=True)]
        variances = cautious_variances(tallies)
        costs = [variance * tally.steps_per_path for variance, tally in zip(variances, tallies, strict=True)]
        if self.rounds > 1:
            costs[0] *= tuning.CLEAR_GAIN
        ranking = sorted(range(len(costs)), key=costs.__getitem__)
        best = ranking[0]
        after = replace(
            self,
            steps_per_path=tallies[best].steps_per_path,
            rounds=self.rounds + 1,
            spent=self.spent + statistics.transitions * self._step_cost,
        )
        if self.rounds == 0:
            nestings = tuple(self.nestings[index] for index in ranking[: tuning.FINALISTS])
            kept: tuple[Tally | None, ...] = tuple(tallies[index] for index in ranking[: tuning.FINALISTS])
            after = replace(after, nestings=nestings, tallies=kept, paths=4 * self.paths)
        else:
            others = self.nestings[best].neighbours(tuning.STEP)
            nestings, kept = (self.nestings[best], *others), (tallies[best], *(None,) * len(others))
            after = replace(after, nestings=nestings, tallies=kept)
        options = self.problem.job.run
        needed = max(options.replications or 0, variances[best] / options.rel_error**2)
        pays = (
            after.round_cost < after.budget
            and math.isfinite(needed)
            and len(nestings) * after.paths < 2 * needed
        )
        # Among measures that are all poor, a sweep would only choose the luckiest.
        can_tell = self.rounds == 0 or variances[best] < self.paths / 100
        moving = self.rounds <= 1 or (best != 0 and self.rounds <= tuning.MOST_SWEEPS)
        if pays and can_tell and moving and len(nestings) > 1:
            return after
        pilot = None if self.problem.long_run else tallies[best]
        return _sampling(self.problem, self.nestings[best], after.steps_per_path, pilot)

    def progress(self) -> Progress:
        return Progress("sdh", "pilot", self.problem.level)

    def answer(self) -> Answer:
        return Answer("sdh", "budget-exhausted", warnings=("The run ended during its pilot stage.",))

    def retarget(self, rel_error: float) -> "RangeSearch":
        return replace(self, problem=self.problem.aiming_at(rel_error))


begin = staged(SDH, sampling_state)
