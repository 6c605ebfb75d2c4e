"""Plain Monte Carlo on the engine: whole cycles, or independent long runs."""

import functools
import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from distrare.compiled.random import draw_key
from distrare.dynamics.engine.plain_run import PlainRun, engine_job, with_room
from distrare.dynamics.profile_bins import lap_events, profile_bins
from distrare.estimation.batches import Batches
from distrare.estimation.delays import Delays
from distrare.estimation.profile import Profile
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures import tuning
from distrare.measures.experiment import random_warmup
from distrare.measures.rescheduling.plain import untilted
from distrare.measures.shards import step_limit
from distrare.methods.pilot import PilotRuns
from distrare.methods.sampling import Sampling
from distrare.model.calendar import is_scheduled
from distrare.model.meters import CYCLES, HITS, LATE
from distrare.model.methods import NAIVE
from distrare.model.problem import Problem
from distrare.records import record


@record("plain-runs")
class PlainRuns:
    """A replication is a cycle if that is the cost, and otherwise a block of events, judged by whole runs."""

    problem: Problem
    block: int
    room: int
    step_cost: ClassVar[float] = 60.0

    def simulate(self, shard: Shard) -> Tally:
        tally = self._cycles if self.problem.job.question.cost == CYCLES else self._long_runs
        return with_room(self.room, lambda room: tally(shard, room))

    def _cycles(self, shard: Shard, room: int) -> Tally:
        run = PlainRun(engine_job(self.problem.job), room, draw_key(shard.generator()))
        # A stretch stops short at the end of a cycle, so each cycle is allowed one more.
        stretch = max(self.block, tuning.SHORTEST_BLOCK)
        stretches = shard.size + step_limit(shard.size, self.block, self.step_cost) // stretch
        if run.job.shifts:
            return self._weighted_cycles(run, shard.size)
        run.go(stretch, stretches, cycles=shard.size)
        hits, cycles = int(run.engine.meters[HITS]), int(run.engine.meters[CYCLES])
        lanes = self.problem.job.network.lanes
        pileup = lanes.by_node(run.queues_at_hits[: len(lanes)]) / hits if hits else None
        weights = replace(Weights.of(np.zeros(hits)), count=shard.size)
        return Tally(weights, run.events, shard.size - cycles, pileup=pileup)

    def _weighted_cycles(self, run: PlainRun, cycles: int) -> Tally:
        """A hit has the weight of its step. The horizon ends every cycle."""
        hits = np.zeros(cycles + 1)
        for cycle in range(cycles):
            run.go_round(tuning.SHORTEST_BLOCK, 1)
            hits[cycle + 1] = run.engine.meters[HITS]
        with np.errstate(divide="ignore"):
            weights = Weights.of(np.log(np.diff(hits)))
        return Tally(weights, run.events, profile=self._profile(run))

    def _long_runs(self, shard: Shard, room: int) -> Tally:
        arrays, generator = engine_job(self.problem.job), shard.generator()
        runs = min(max(shard.size // tuning.FEWEST_BLOCKS, 1), tuning.RUNS_PER_SHARD)
        tallies = (
            self._long_run(PlainRun(arrays, room, draw_key(generator)), len(blocks), generator)
            for blocks in np.array_split(np.arange(shard.size), runs)
        )
        return functools.reduce(Tally.merge, tallies)

    def _long_run(self, run: PlainRun, blocks: int, generator: np.random.Generator) -> Tally:
        self._go(run, random_warmup(self.problem, generator))
        run.forget()
        warmup, earned = run.events, np.zeros(blocks + 1)
        for block in range(blocks):
            self._go(run, self.block)
            earned[block + 1] = run.engine.meters[run.job.cycle.reward]
        with np.errstate(divide="ignore"):
            weights, batches = (
                Weights.of(np.log(np.diff(earned))),
                Batches.of(np.log(earned[-1:]), np.array([run.cost])),
            )
        delays = Delays.of(run.engine.times.tally, run.cost) if run.job.cycle.reward == LATE else None
        profile = self._profile(run)
        return Tally(
            weights, run.events, batches=batches, evidence=delays, preparation=warmup, profile=profile
        )

    def _profile(self, run: PlainRun) -> Profile | None:
        shifts = run.engine.shifts
        return Profile.of(profile_bins(self.problem.job), shifts.rewards, shifts.costs) if shifts else None

    def _go(self, run: PlainRun, events: float) -> None:
        """About that many, though cycles end on the way. With schedules they are whole periods."""
        if run.job.shifts:
            return run.go_round(events, max(round(events / lap_events(self.problem.job)), 1))
        end, stretches = run.events + 0.75 * events, 1
        while (before := run.events) < end:
            run.go(events, stretches)
            stretches = max(int(stretches * min((end - run.events) / (run.events - before), 2)), 1)


def plain_sampling(problem: Problem, pilot: PilotRuns) -> Sampling:
    if problem.job.question.cost == CYCLES:
        block = math.ceil(pilot.cycle_events)
    else:
        block = max(math.ceil(pilot.warmup) // tuning.BLOCKS_PER_WARMUP, tuning.SHORTEST_BLOCK)
        block = max(block, math.ceil(lap_events(problem.job))) if is_scheduled(problem.job) else block
        problem = replace(problem, warmup=math.ceil(2 * pilot.warmup))
    task = PlainRuns(problem, block, pilot.room)
    # Where the paths could be walked too, the result offers the measure that changes nothing.
    measure = None if problem.long_run or problem.job.needs_engine else untilted(problem)
    return Sampling(NAIVE.name, problem, block, measure, task, task.step_cost, bounded=True)
