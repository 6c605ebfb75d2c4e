"""What the learning schedule needs from a way of learning."""

from typing import Any, Protocol

from distrare.estimation.tally import Tally
from distrare.measures.protocols import ChangeOfMeasure
from distrare.model.problem import Problem


class Learner(Protocol):
    """A record that holds a measure for one problem, and knows how to improve it."""

    @property
    def problem(self) -> Problem: ...

    @property
    def measure(self) -> ChangeOfMeasure: ...

    @property
    def request(self) -> Any:
        """The `collect` argument of the measure's `walk` in the next round: a record."""

    @property
    def paths(self) -> int:
        """The fewest paths that make a round worth having. The schedule may run more."""

    def update(self, tally: Tally) -> "Learner":
        """The learner after a round under its measure. The round may have had no hits."""

    def moved_to(self, problem: Problem) -> "Learner":
        """What it has learned, carried over to another level of the same network."""

    def describe(self) -> dict[str, Any]:
        """JSON values for the result's details."""
