"""A shard's work: draw starts, walk under a measure, and reduce the paths to a tally."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.dynamics.protocols import Dynamics
from distrare.estimation.batches import Batches
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures import tuning
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.tuning import COLLECTING
from distrare.model.problem import Problem
from distrare.records import record


def random_warmup(problem: Problem, generator: np.random.Generator) -> int:
    """Events. A random number of them keeps runs out of step with a nearly periodic network."""
    return problem.warmup + int(generator.integers(problem.warmup + 1))


class _Starts(NamedTuple):
    states: Array
    log_weights: Floats
    runs: Ints
    """Which plain run each start came from."""
    costs: Floats
    """Each plain run's denominator, over as many cycles as it has starts."""
    steps: int = 0
    unfinished: int = 0


@record("experiment")
class Experiment:
    """The task of every importance sampling method."""

    problem: Problem
    measure: ChangeOfMeasure
    step_limit: int
    """Events in one shard. Paths still going then are reported, never dropped in silence."""
    collect: Any = None
    """A learner's request for evidence. With one, paths stop at the hit and earn no reward."""

    @property
    def step_cost(self) -> float:
        return self.measure.step_cost * (1 if self.collect is None else COLLECTING)

    def simulate(self, shard: Shard) -> Tally:
        problem, generator = self.problem, shard.generator()
        dynamics = self.measure.dynamics(problem)
        draw = self._stationary_starts if problem.long_run else self._first_arrivals
        starts = draw(dynamics, shard.size, generator)
        states = starts.states
        walk = self.measure.walk(
            problem, states, starts.log_weights, self.step_limit, generator, self.collect
        )
        log_weights = walk.log_weights
        steps, unfinished = starts.steps + walk.steps, starts.unfinished + walk.unfinished
        hit = log_weights > -np.inf
        queues = states[hit, : len(problem.job.network.nodes)]
        batches = None
        if problem.long_run and self.collect is None:
            if not problem.job.question.ends_at_level:
                rewards, more_steps, more_unfinished = dynamics.finish(
                    states[hit], self.step_limit, generator
                )
                steps, unfinished = steps + more_steps, unfinished + more_unfinished
                with np.errstate(divide="ignore"):
                    log_weights[hit] += np.log(rewards)
            log_rewards = np.full(len(starts.costs), -np.inf)
            np.logaddexp.at(log_rewards, starts.runs, log_weights)
            batches = Batches.of(log_rewards, starts.costs)
        weights = Weights.of(log_weights)
        pileup = None
        if weights.hits:
            pileup = (np.exp(log_weights[hit] - weights.log_sum)[:, None] * queues).sum(axis=0)
        tally = Tally(weights, steps, unfinished, batches, pileup, walk.evidence, preparation=starts.steps)
        if problem.long_run and self.collect is not None and weights.hits:
            return self._with_provisional(
                tally, dynamics, states[hit], log_weights[hit], starts.costs, generator
            )
        return tally

    def _with_provisional(
        self,
        tally: Tally,
        dynamics: Dynamics,
        hits: Array,
        log_weights: Floats,
        costs: Floats,
        generator: np.random.Generator,
    ) -> Tally:
        """Paths of learning stop at the hit. A few, drawn by weight, go on to show what a hit is worth."""
        log_reward = tally.weights.log_sum
        if not self.problem.job.question.ends_at_level:
            chances = np.exp(log_weights - log_reward)
            chosen = generator.choice(len(hits), tuning.PROVISIONAL_PATHS, p=chances / chances.sum())
            rewards = dynamics.finish(hits[chosen], self.step_limit, generator)[0]
            log_reward += math.log(max(rewards.mean(), 1e-300))
        return replace(tally, provisional=Batches.of(np.array([log_reward]), costs))

    def _choose(
        self, states: Array, chances: Floats, size: int, generator: np.random.Generator
    ) -> tuple[Array, Floats]:
        """Draws starts in proportion to their chance times their promise. Returns them with log weights."""
        if len(states) == 1:
            return np.repeat(states, size, axis=0), np.zeros(size)
        values = self.measure.log_values(self.problem, states)
        tilted = chances * np.exp(values - values.max())
        tilted = (1 - tuning.DEFENSIVE_SHARE) * tilted / tilted.sum() + tuning.DEFENSIVE_SHARE * chances
        chosen = generator.choice(len(states), size, p=tilted / tilted.sum())
        return states[chosen], np.log(chances[chosen] / tilted[chosen])

    def _first_arrivals(self, dynamics: Dynamics, size: int, generator: np.random.Generator) -> _Starts:
        states, log_weights = self._choose(*dynamics.starts(), size, generator)
        return _Starts(states, log_weights, np.zeros(0, dtype=np.int64), np.zeros(0))

    def _stationary_starts(self, dynamics: Dynamics, size: int, generator: np.random.Generator) -> _Starts:
        problem = self.problem
        runs = (
            min(max(size // problem.paths_per_run, 1), tuning.RUNS_PER_SHARD) if self.collect is None else 1
        )
        parts, owners, costs = [], [], np.zeros(runs)
        steps = unfinished = 0
        settling = math.ceil(problem.warmup / problem.cycle_steps / 2) + 2
        for run in range(runs):
            paths = size // runs + (run < size % runs)
            cycles = paths * (
                problem.cycles_per_path if self.collect is None else min(problem.cycles_per_path, 4)
            )
            limit = self.step_limit + math.ceil(100 * (cycles + settling) * problem.cycle_steps)
            state = dynamics.empty(generator)
            steps += dynamics.run(state, random_warmup(problem, generator), generator).steps
            # The first exits after a fixed time end cycles that are longer than usual.
            steps += dynamics.run(state, limit, generator, exits=settling).steps
            stretch = dynamics.run(state, limit, generator, exits=cycles)
            steps += stretch.steps
            found = len(stretch.exits)
            unfinished += paths * (found < cycles)
            if found:
                parts.append(self._choose(stretch.exits, np.full(found, 1 / found), paths, generator))
                owners.append(np.full(paths, run))
                costs[run] = stretch.cost * paths / found
        if not parts:
            parts, owners = [(stretch.exits, np.zeros(0))], [np.zeros(0, dtype=np.int64)]
        states, log_weights = (np.concatenate(column) for column in zip(*parts, strict=True))
        return _Starts(states, log_weights, np.concatenate(owners), costs, steps, unfinished)
