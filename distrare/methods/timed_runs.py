"""Plain Monte Carlo on the engine, for the jobs that need it."""

import functools
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from distrare.compiled.random import draw_key
from distrare.dynamics.engine.plain_run import PlainRun, engine_job, with_room
from distrare.estimation.batches import Batches
from distrare.estimation.delays import Delays
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures import tuning
from distrare.measures.plain_runs import random_warmup
from distrare.methods.sampling import Sampling
from distrare.model.meters import CYCLES, HITS
from distrare.model.methods import NAIVE
from distrare.model.problem import Problem
from distrare.records import record

_ENDLESS = 2**62


@record("timed-runs")
class TimedRuns:
    """A replication is a cycle if that is the cost, and otherwise a block of events, judged by whole runs."""

    problem: Problem
    block: int
    room: int
    step_cost: ClassVar[float] = 60.0

    def simulate(self, shard: Shard) -> Tally:
        return with_room(self.room, lambda room: self._tally(shard, room))

    def _tally(self, shard: Shard, room: int) -> Tally:
        arrays, generator = engine_job(self.problem), shard.generator()
        if arrays.cost == CYCLES:
            run = PlainRun(arrays, room, draw_key(generator))
            run.go(self.block, _ENDLESS, cycles=shard.size)
            hit = np.arange(shard.size) < run.engine.meters[HITS]
            return Tally(Weights.of(np.where(hit, 0.0, -np.inf)), run.events)
        runs = min(max(shard.size // tuning.FEWEST_BLOCKS, 1), tuning.RUNS_PER_SHARD)
        tallies = (
            self._long_run(PlainRun(arrays, room, draw_key(generator)), len(blocks), generator)
            for blocks in np.array_split(np.arange(shard.size), runs)
        )
        return functools.reduce(Tally.merge, tallies)

    def _long_run(self, run: PlainRun, blocks: int, generator: np.random.Generator) -> Tally:
        _go(run, random_warmup(self.problem, generator))
        run.forget()
        warmup, earned = run.events, np.zeros(blocks + 1)
        for block in range(blocks):
            _go(run, self.block)
            earned[block + 1] = run.engine.meters[run.job.cycle.reward]
        with np.errstate(divide="ignore"):
            weights, batches = (
                Weights.of(np.log(np.diff(earned))),
                Batches.of(np.log(earned[-1:]), np.array([run.cost])),
            )
        delays = Delays.of(run.engine.times.tally, run.cost) if run.engine.times else None
        return Tally(weights, run.events, batches=batches, evidence=delays, preparation=warmup)


def _go(run: PlainRun, events: float) -> None:
    """About that many, though cycles end on the way."""
    end = run.events + 0.75 * events
    while run.events < end:
        run.go(events, 1)


def plain_sampling(problem: Problem, events: float, room: int) -> Sampling:
    """`events` are those of a cycle, or else those of a warm-up."""
    block = math.ceil(events)
    if problem.job.question.cost != CYCLES:
        block = max(block // tuning.BLOCKS_PER_WARMUP, tuning.SHORTEST_BLOCK)
        problem = replace(problem, warmup=math.ceil(2 * events))
    task = TimedRuns(problem, block, room)
    return Sampling(NAIVE.name, problem, block, task=task, step_cost=task.step_cost, bounded=True)
