"""What the tilted methods need from a network under its own law."""

from typing import NamedTuple, Protocol

import numpy as np

from distrare.arrays import Array, Floats


class Stretch(NamedTuple):
    """A piece of a plain run."""

    steps: int
    cost: float
    """The long-run ratio's denominator: customers offered for `loss`, cycles for `overflow`, else time."""
    reward: float
    """Its numerator: time at the level, losses, or the times that the level was reached."""
    exits: Array
    """The states just after the moves that left the quiet set."""


class Dynamics(Protocol):
    """The network under its own law."""

    def starts(self) -> tuple[Array, Floats]:
        """The states in which an `overflow` cycle may start, and their probabilities."""

    def empty(self, generator: np.random.Generator) -> Array:
        """The empty network with fresh clocks."""

    def run(self, state: Array, steps: int, generator: np.random.Generator, *, exits: int = 0) -> Stretch:
        """Advances `state` in place by `steps` events, or until it has left the quiet set `exits` times.

        For `mean-time`, reaching the level restarts the run from the empty network. For `overflow`,
        reaching the level or emptying restarts it from one of the `starts`.
        """

    def finish(
        self, states: Array, step_limit: int, generator: np.random.Generator
    ) -> tuple[Floats, int, int]:
        """Runs paths from their hit to the end of the cycle.

        Returns each one's reward (the loss that was the hit included), events, and unfinished paths.
        """
