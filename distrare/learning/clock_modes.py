"""Cross-entropy for general times with a measure of polynomial size."""

from distrare.learning.modes import ModeLearner
from distrare.measures.clock_modes import ClockModes
from distrare.measures.protocols import Measure
from distrare.model.problem import Problem


def first_learner(problem: Problem, measure: Measure | None) -> ModeLearner:
    return ModeLearner.begin(problem, ClockModes, measure)
