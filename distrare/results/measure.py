"""A change of measure, as users hold it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distrare.arrays import Array, Floats
from distrare.errors import InputError
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded


class Tilt(NamedTuple):
    """Factors on each node's rates: one row for each state, one column for each node."""

    arrival: Floats
    service: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Measure:
    """The change of measure behind an estimate. Another run can start from it."""

    job: Job
    """The job for which it was made."""
    _inner: Any

    def arrays(self) -> dict[str, Array]:
        """Copies of its parameters, by name. The names depend on the method."""
        return {name: np.array(values) for name, values in self._inner.arrays().items()}

    def tilt(self, queues: ArrayLike) -> Tilt:
        """How it changes the rates at the given queue lengths: one state, or one in each row.

        Each replica has a column of its own.
        """
        network = self.job.network.unfolded
        wrong = InputError(
            f"queues must have {len(network.nodes)} whole numbers a row, from 0 to each node's capacity."
        )
        try:
            rows = np.atleast_2d(np.asarray(queues, dtype=np.float64))
        except (TypeError, ValueError):
            raise wrong from None
        if rows.shape[1:] != (len(network.nodes),) or not np.all(
            (rows >= 0) & (rows <= network.capacities) & (rows == np.floor(rows))
        ):
            raise wrong
        return Tilt(
            *self._inner.tilt(Problem.of(unfolded(self.job)), np.ascontiguousarray(rows, dtype=np.int64))
        )

    def start_for(self, job: Job) -> Any:
        """The form in which methods take it, once it is known to fit the job's network."""
        theirs, ours = len(job.network.unfolded.nodes), len(self.job.network.unfolded.nodes)
        if theirs != ours:
            raise InputError(
                f"The measure is for a network of {ours} nodes, and this job has {theirs}; run without it."
            )
        return self._inner

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in self.arrays().items())
        return f"<Measure for: {self.job.question.words}; arrays: {shapes or 'none'}>"
