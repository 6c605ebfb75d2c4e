"""Cross-entropy for one fixed rate for each move of a Markovian network.

    new rate = sum of w * (times the move was made) / sum of w * (server time in which it could be made)

over the paths that hit, with w their likelihood ratios (de Boer, Kroese and Rubinstein 2004).
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from distrare.dynamics.chain import chain_dynamics
from distrare.estimation.tally import Tally
from distrare.measures.static import tuning
from distrare.measures.static.blend import Blend, MoveCounts
from distrare.model.problem import Problem
from distrare.records import record


@record("static-rates")
class StaticRates:
    """The new rate of a move is its weighted count over the weighted server time spent working towards it.

    A node's routes are separate moves, so this tilts its service rate and its routing at once.
    """

    problem: Problem
    measure: Blend
    paths: int = tuning.FEWEST_PATHS

    @classmethod
    def begin(cls, problem: Problem) -> Self:
        return cls(problem, Blend.untilted(problem))

    @property
    def request(self) -> bool:
        return True

    def update(self, tally: Tally) -> "StaticRates":
        chain, weights, old = chain_dynamics(self.problem).chain, tally.weights, self.measure.factors[0]
        if not weights.hits:
            factors = (
                np.where((chain.busy >= 0) & (chain.watched[chain.busy] == 1), tuning.BLIND_STEP, 1.0) * old
            )
            return replace(self, measure=replace(self.measure, factors=factors[None], persist=False))
        evidence: MoveCounts = tally.evidence
        samples = weights.effective_samples
        unit = samples * math.exp(evidence.log_unit - weights.log_sum)
        # One imagined move at the old rate keeps a route that no hit took from being frozen at 0.
        fitted = (unit * evidence.counts + 1) / (unit * evidence.exposures * chain.rate + 1 / old)
        factors = old * (fitted / old) ** (samples / (samples + tuning.HALF_STEP_SAMPLES))
        log_worths = np.zeros_like(self.measure.log_worths)
        if not self.problem.long_run:
            arrivals = (chain.busy < 0) & (chain.target >= 0)
            log_worths[0, chain.target[arrivals]] = np.log(factors[arrivals])
        # Under a tilt that does not fill the network, paths that may not give up would never end.
        persist = weights.hits > 0.1 * weights.count and not tally.unfinished
        paths = min(
            max(tuning.EFFECTIVE_SAMPLES * weights.count / samples, tuning.FEWEST_PATHS), tuning.MOST_PATHS
        )
        return StaticRates(self.problem, Blend(factors[None], log_worths, persist=persist), round(paths))

    def moved_to(self, problem: Problem) -> "StaticRates":
        if problem.level == self.problem.level:
            return replace(self, problem=problem)
        return StaticRates(problem, replace(self.measure, persist=False))

    def describe(self) -> dict[str, Any]:
        return {"tilted": self.measure.tilted_nodes(self.problem)}
