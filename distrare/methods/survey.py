"""Before a long-run kind is estimated: how fast the network forgets, and where to cut it into cycles.

The long-run value is reward per cycle over cost per cycle, for cycles that run from one exit from a
quiet set to the next. The empty network is the safest such set, as its cycles are independent.
Where it is seldom seen, the set is widened to the least population that gives short cycles.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.protocols import Dynamics
from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, Shard, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods import tuning
from distrare.methods.catalogue import launch
from distrare.methods.exposure import least_memory
from distrare.methods.recovery import GivenUp
from distrare.model.methods import NAIVE
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record

_RUNS, _BATCHES = 8, 8
_FIRST_STEPS, _MOST_STEPS = 2**14, 2**26
_CHUNK = 2**16
_TOTALS = 2048
_COUNTS = (0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 64, 128, 256, 512, _TOTALS)


@record("survey-findings")
class SurveySums:
    transitions: int
    cost: float
    """The long-run ratio's denominator."""
    exits: Ints
    """(count bounds, total bounds) how often the runs left each candidate quiet set."""
    moments: Floats
    """(3, 2) for the total and the count: sums over batches of the mean, its square, and the mean square."""

    def merge(self, other: "SurveySums") -> "SurveySums":
        return SurveySums(
            self.transitions + other.transitions,
            self.cost + other.cost,
            self.exits + other.exits,
            self.moments + other.moments,
        )


def plain_dynamics(problem: Problem) -> Dynamics:
    from distrare.dynamics.chain import chain_dynamics, fits_chain

    if fits_chain(problem.job.network):
        return chain_dynamics(problem)
    from distrare.measures.rescheduling.plain import untilted

    return untilted(problem).dynamics(problem)


def _count_bounds(problem: Problem) -> list[int]:
    """The candidates. The event must be impossible inside the quiet set."""
    return [min(count, problem.job.question.distance - 1) for count in _COUNTS]


@record("survey-task")
class SurveyRun:
    """One plain run: a quarter to warm up, then `_BATCHES` batches of `shard.size` events."""

    problem: Problem
    step_cost: ClassVar[float] = 150.0
    """Most of it goes into counting the exits."""

    def simulate(self, shard: Shard) -> SurveySums:
        dynamics, generator = plain_dynamics(self.problem), shard.generator()
        state = dynamics.empty(generator)
        steps, cost = dynamics.run(state, 2 * shard.size, generator).steps, 0.0
        exits, moments = np.zeros((len(_COUNTS), _TOTALS), dtype=np.int64), np.zeros((3, 2))
        for _ in range(_BATCHES):
            sums = np.zeros((2, 2))
            for _ in range(max(shard.size // _CHUNK, 1)):
                stretch = dynamics.run(state, min(shard.size, _CHUNK), generator, trace=True)
                trace, steps, cost = stretch.trace, steps + stretch.steps, cost + stretch.cost
                sums += [trace.sum(axis=0), (trace.astype(float) ** 2).sum(axis=0)]
                self._count_exits(trace, exits)
            mean, mean_square = sums / shard.size
            moments += [mean, mean**2, mean_square]
        return SurveySums(steps, cost, exits, moments)

    def _count_exits(self, trace: Ints, exits: Ints) -> None:
        rising = (trace[1:] > trace[:-1]).any(axis=1)
        (total, count), (next_total, next_count) = trace[:-1][rising].T, trace[1:][rising].T
        # The last bound on the total stands for none.
        bounded, total = total < _TOTALS - 1, np.minimum(total, _TOTALS - 1)
        for row, bound in enumerate(_count_bounds(self.problem)):
            exits[row] += np.cumsum(
                np.bincount(total[(count <= bound) & (next_count > bound)], minlength=_TOTALS)
            )
            exits[row] += np.bincount(
                total[bounded & (next_count <= bound) & (next_total > total)], minlength=_TOTALS
            )


@record("survey")
class Survey:
    method: str
    problem: Problem
    measure: ChangeOfMeasure | None
    batch: int = _FIRST_STEPS // _BATCHES

    def plan(self) -> Plan:
        return Plan(SurveyRun(self.problem), _RUNS, self.batch)

    def advance(self, statistics: SurveySums) -> State[Answer]:
        mean, mean_squared, mean_square = statistics.moments / (_RUNS * _BATCHES)
        # The number of events over which the populations stay correlated, by batch means.
        memory = self.batch * float(
            ((mean_squared - mean**2) / np.maximum(mean_square - mean**2, 1e-9)).max()
        )
        if not self.problem.renewing:
            memory = max(memory, least_memory(self.problem.job))
        if memory > self.batch / 5:
            if self.batch * _BATCHES >= _MOST_STEPS:
                return GivenUp.unsettled(self.method)
            return replace(self, batch=4 * self.batch)
        problem = replace(self.problem, warmup=math.ceil(8 * memory) + 16, surveyed=True)
        exits, start = statistics.exits.copy(), problem.job.start_queues
        if problem.renewing:
            # A restart must land inside the quiet set.
            least = (1, 1) if start is None else (start.sum(), start[problem.job.watched].sum())
            exits[:, : least[0]] = exits[np.array(_count_bounds(problem)) < least[1]] = 0
        if self._unfed:
            exits[:, :-1] = 0
        if exits.max() < 100:
            # The event is all but always within reach, so it is not rare.
            return launch(NAIVE.name, problem, None)
        steps = _RUNS * _BATCHES * self.batch / np.maximum(exits, 1e-9)
        total, row = np.argwhere(max(tuning.SHORT_CYCLE, 4 * steps.min()) >= steps.T)[0]
        cycle_steps = float(steps[row, total])
        # Effort goes to the denominator by the root of the events that one independent unit of it takes.
        unit_steps = (
            _RUNS * _BATCHES * self.batch / max(statistics.cost, 1) if problem.renewing else cycle_steps
        )
        problem = replace(
            problem,
            quiet_total=UNLIMITED if self._unfed else int(total),
            quiet_count=min(_count_bounds(problem)[row], int(total)),
            cycle_steps=cycle_steps,
            cycles_per_path=math.ceil(math.sqrt(4000 * unit_steps) / cycle_steps),
        )
        return launch(self.method, problem, self.measure)

    @property
    def _unfed(self) -> bool:
        """Whether the other nodes have no bearing on the watched ones, which then make their own cycles."""
        job = self.problem.job
        others = job.network.routing[~job.watched]
        return not self.problem.renewing and len(others) > 0 and not others[:, job.watched].any()

    def progress(self) -> Progress:
        return Progress(self.method, "surveying", self.problem.job.event.level)

    def answer(self) -> Answer:
        return Answer.unfinished(self.method)

    def retarget(self, rel_error: float) -> "Survey":
        return replace(self, problem=self.problem.aiming_at(rel_error))
