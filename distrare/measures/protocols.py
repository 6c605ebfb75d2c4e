"""What an experiment needs from a change of measure.

A state is one row of an array. Its first columns are the queue lengths; the rest belong to the
dynamics (phases, or the ages of clocks).
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.dynamics.protocols import Dynamics
from distrare.model.problem import Problem


class Walk(NamedTuple):
    """Paths run under a change of measure, each until it hits or the network is quiet."""

    log_weights: Floats
    """Log likelihood ratios, with the starting weights included; -inf for a miss."""
    steps: int
    unfinished: int = 0
    evidence: Any = None


class ChangeOfMeasure(Protocol):
    """A change of measure: a record that gives every move which can lead to the event some probability."""

    @property
    def step_cost(self) -> float:
        """Nominal nanoseconds per event. It sizes shards and budgets without a look at the clock."""

    def dynamics(self, problem: Problem) -> Dynamics: ...

    def log_values(self, problem: Problem, states: Array) -> Floats:
        """A guess at each start's log probability of a hit, up to a constant. Starts are drawn by it."""

    def walk(
        self,
        problem: Problem,
        states: Array,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: Any,
    ) -> Walk:
        """Runs a path from each of `states`, leaving its last state there.

        A start that is at the level already is a hit. At most about `step_limit` events are simulated
        in all. `collect` is None, or the learner's request for evidence.
        """

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        """The factors on each node's arrival rate and service rate, (n, nodes) each, at those queues."""

    def arrays(self) -> dict[str, Array]:
        """The measure's parameters by name, for users to inspect."""
