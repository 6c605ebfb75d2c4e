"""A long-run quantity from independent plain runs, with no cycles and no change of measure."""

import numpy as np

from distrare.estimation.batches import Batches
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures import tuning
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.tuning import RUNS_PER_SHARD
from distrare.model.problem import Problem
from distrare.records import record


def random_warmup(problem: Problem, generator: np.random.Generator) -> int:
    """Events. A random number of them keeps runs out of step with a nearly periodic network."""
    return problem.warmup + int(generator.integers(problem.warmup + 1))


@record("plain-runs")
class PlainRuns:
    """A replication is a block of events. A run's blocks are dependent, so errors come from whole runs."""

    problem: Problem
    measure: ChangeOfMeasure
    """Only its dynamics are used."""

    @property
    def step_cost(self) -> float:
        return self.measure.step_cost

    @property
    def block(self) -> int:
        return max(self.problem.warmup // tuning.BLOCKS_PER_WARMUP, tuning.SHORTEST_BLOCK)

    def simulate(self, shard: Shard) -> Tally:
        dynamics, generator = self.measure.dynamics(self.problem), shard.generator()
        runs = min(max(shard.size // tuning.FEWEST_BLOCKS, 1), RUNS_PER_SHARD)
        rewards, costs, steps = np.zeros((runs, shard.size // runs + 1)), np.zeros(runs), 0
        unfinished = warmups = 0
        blocks = [shard.size // runs + (run < shard.size % runs) for run in range(runs)]
        for run in range(runs):
            state = dynamics.empty(generator)
            warmups += dynamics.run(state, random_warmup(self.problem, generator), generator).steps
            for block in range(blocks[run]):
                stretch = dynamics.run(state, self.block, generator)
                rewards[run, block] = stretch.reward
                costs[run] += stretch.cost
                steps += stretch.steps
                unfinished += stretch.steps < self.block
        by_block = np.concatenate([row[:size] for row, size in zip(rewards, blocks, strict=True)])
        with np.errstate(divide="ignore"):
            weights, batches = Weights.of(np.log(by_block)), Batches.of(np.log(rewards.sum(axis=1)), costs)
        return Tally(weights, steps + warmups, unfinished, batches, preparation=warmups)
