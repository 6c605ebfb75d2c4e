"""Where to cut a long run into cycles, for the methods that walk single paths.

The long-run value is reward per cycle over cost per cycle, for cycles that run from one exit from a
quiet set to the next. The empty network is the safest such set, as its cycles are independent.
Where it is seldom seen, the set is widened to the least population that gives short cycles.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from distrare.arrays import Ints
from distrare.methods import tuning
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record

_TOTALS = 2048
_UNBOUNDED = _TOTALS - 1
"""The last bound on the total stands for none."""
_COUNTS = (0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 64, 128, 256, 512, _TOTALS)


def _count_bounds(problem: Problem) -> Ints:
    """The candidates. The event must be impossible inside the quiet set."""
    return np.minimum(_COUNTS, problem.job.question.distance - 1)


@record("quiet-exits")
class Exits:
    """How often plain runs left each candidate for the quiet set."""

    events: int
    times: Ints
    """(bounds on the count, bounds on the total)"""

    @classmethod
    def of(cls, problem: Problem, totals: Ints, counts: Ints) -> Self:
        """From the total population and the count after each of some consecutive events."""
        totals = np.minimum(totals, _UNBOUNDED)
        rising = np.flatnonzero((np.diff(totals) > 0) | (np.diff(counts) > 0))
        total, count, next_total, next_count = (
            totals[rising],
            counts[rising],
            totals[rising + 1],
            counts[rising + 1],
        )
        bounds, rows = np.unique(_count_bounds(problem), return_inverse=True)
        changes = np.zeros((len(bounds), _TOTALS + 1), dtype=np.int64)
        for row, bound in enumerate(bounds):
            # An event leaves the sets whose bound on the total is from its old total up to this end.
            inside, ends = (
                count <= bound,
                np.where(next_count > bound, _TOTALS, np.maximum(next_total, total)),
            )
            changes[row] += np.bincount(total[inside], minlength=_TOTALS + 1)
            changes[row] -= np.bincount(ends[inside], minlength=_TOTALS + 1)
        return cls(len(totals), changes.cumsum(axis=1)[rows, :_TOTALS])

    def merge(self, other: "Exits") -> "Exits":
        return Exits(self.events + other.events, self.times + other.times)


def bounds_total(problem: Problem) -> bool:
    """False if no other node feeds the watched ones, which then make their own cycles."""
    job = problem.job
    others = job.network.routing[~job.watched]
    return problem.renewing or not len(others) or bool(others[:, job.watched].any())


def with_quiet_set(problem: Problem, exits: Exits, busy_period: float) -> Problem | None:
    """None if no candidate is left often enough. Only a renewing problem needs `busy_period`, in events."""
    times, count_bounds, start = exits.times.copy(), _count_bounds(problem), problem.job.start_queues
    if problem.renewing:
        # A restart must land inside the quiet set.
        least = (1, 1) if start is None else (start.sum(), start[problem.job.watched].sum())
        times[:, : least[0]] = times[count_bounds < least[1]] = 0
    if not bounds_total(problem):
        times[:, :_UNBOUNDED] = 0
    if times.max() < tuning.FEWEST_CYCLES:
        return None
    steps = exits.events / np.maximum(times, 1e-9)
    total, row = np.argwhere(max(tuning.SHORT_CYCLE, 4 * steps.min()) >= steps.T)[0].tolist()
    cycle_steps = float(steps[row, total])
    # Effort goes to the denominator by the root of the events that one independent unit of it takes.
    unit_steps = busy_period if problem.renewing else cycle_steps
    return replace(
        problem,
        quiet_total=UNLIMITED if total == _UNBOUNDED else total,
        quiet_count=min(int(count_bounds[row]), total),
        cycle_steps=cycle_steps,
        cycles_per_path=math.ceil(math.sqrt(4000 * unit_steps) / cycle_steps),
        surveyed=True,
    )
