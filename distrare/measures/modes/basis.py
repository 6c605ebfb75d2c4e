"""The curves out of which a mode's dependence on one queue, or on a sum of queues, is built."""

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.model.limits import MOST_LEVEL
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record

_REACHES = (0.2, 1.0, 3.0, 9.0, 27.0, 81.0, 243.0)


@record("mode-factor")
class Factor:
    """A straight line, and boundary layers that fade exponentially away from the floor and the ceiling."""

    top: int
    """The largest value that needs its own table rows."""
    floor: int
    lower: tuple[float, ...]
    """The reach of each layer at the floor."""
    upper: tuple[float, ...] = ()
    """The reach of each layer at `top`."""
    straight: bool = True
    span: int = 0
    """The range that paths are expected to cover, if that is less than `top`."""

    @property
    def names(self) -> tuple[str, ...]:
        layers = [f"floor {reach:g}" for reach in self.lower] + [f"top {reach:g}" for reach in self.upper]
        return ("slope",) * self.straight + tuple(layers)

    def curves(self, values: Ints) -> Floats:
        """(values, curves)"""
        column = values[:, None].astype(float)
        lower = np.exp(-(column - self.floor).clip(0) / np.array(self.lower))
        upper = np.exp(-(self.top - column).clip(0) / np.array(self.upper))
        return np.hstack([column[:, : int(self.straight)], lower, upper])


def _reaches(span: int) -> tuple[float, ...]:
    return tuple(reach for index, reach in enumerate(_REACHES) if index < span - 1 and reach <= span / 2)


def factors_for(problem: Problem) -> tuple[Factor, ...]:
    """One for each node, then the count, then the total."""
    job = problem.job
    capacities, watched = job.network.capacities, job.watched
    losing = job.question.counts_losses
    # A ceiling costs two table rows for each place under it, and no path climbs past the highest level.
    ceilings = capacities[watched & (capacities <= MOST_LEVEL)].tolist()
    depth = max(ceilings, default=MOST_LEVEL) if losing else problem.level
    factors = []
    for capacity, is_watched in zip(capacities.tolist(), watched, strict=True):
        furthest = depth if is_watched and not losing else 4 * depth + 32
        if capacity <= min(furthest - is_watched, MOST_LEVEL):
            reaches = _reaches(capacity + 1)
            factors.append(Factor(capacity + int(losing and is_watched), 0, reaches, reaches))
        else:
            factors.append(
                Factor(min(furthest, int(8 * _REACHES[-1])), 0, _reaches(depth // 2 + 2), span=depth)
            )
    floor, near = problem.quiet_count + 1, _REACHES[:4]
    if losing:
        factors.append(Factor(floor + 72, floor, near, straight=False))
    else:
        reaches = _reaches(depth - floor + 1)
        factors.append(Factor(depth, floor, reaches, reaches, straight=False))
    if problem.quiet_total < UNLIMITED and not watched.all():
        factors.append(Factor(problem.quiet_total + 73, problem.quiet_total + 1, near, straight=False))
    else:
        factors.append(Factor(0, 0, (), straight=False))
    return tuple(factors)
