"""Cross-entropy for general times with a measure of polynomial size."""

from dataclasses import replace
from typing import Self

from distrare.arrays import Floats
from distrare.measures.modes.clocks import ClockModes
from distrare.measures.modes.learner import ModeLearner
from distrare.measures.protocols import ChangeOfMeasure
from distrare.model.problem import Problem
from distrare.records import record


@record("clock-mode-learner")
class ClockModeLearner(ModeLearner):
    def _enriched(self, sensitivity: Floats) -> Self:
        """The family stays as it is.

        The clocks' ages leave a variance that no function of the queues removes. Gates that are added to
        chase it fit noise, and close off ways to the event that were rare in the sample.
        """
        return replace(self, spreads=())


def first_learner(problem: Problem, measure: ChangeOfMeasure | None) -> ClockModeLearner:
    return ClockModeLearner.begin(problem, ClockModes, measure)
