"""Cross-entropy for a sum of modes, by damped Gauss-Newton steps. evidence.py has the formula.

Only the coefficients that paths are most sensitive to are free in a round. When progress stalls, the
family is made richer and more coefficients are freed.
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.tally import Tally
from distrare.measures.modes import tuning
from distrare.measures.modes.evidence import ModeEvidence, ModeRequest
from distrare.measures.modes.growth import enriched
from distrare.measures.modes.mixture import ModeMixture
from distrare.model.problem import Problem
from distrare.records import record


@record("mode-learner")
class ModeLearner:
    problem: Problem
    measure: Any
    """A measure with a `mixture` field and a `guess(problem)` constructor."""
    parameters: int = tuning.FIRST_PARAMETERS
    """How many coefficients may be free."""
    sensitivity: Floats | None = None
    """(curves, modes) how much each coefficient moved the last round's paths."""
    radius: float = tuning.USUAL_STEP
    """The furthest that a step may move a mode's logarithm."""
    anchor: tuple[Floats, ModeEvidence] | None = None
    """The coefficients before the last step and their evidence, in case the step proves bad."""
    spreads: tuple[float, ...] = ()
    """The residual's variance in the last few rounds."""

    @classmethod
    def begin(cls, problem: Problem, kind: Any, teacher: Any = None) -> Self:
        """Starts from `kind.guess`, corrected as `teacher` was if that is a sum of modes too."""
        measure = kind.guess(problem)
        if isinstance(learned := getattr(teacher, "mixture", None), ModeMixture):
            measure = replace(measure, mixture=measure.mixture.taught_by(learned))
        return cls(problem, measure)

    @property
    def _mixture(self) -> ModeMixture:
        mixture: ModeMixture = self.measure.mixture
        return mixture

    @property
    def request(self) -> ModeRequest:
        mixture = self._mixture
        # These shape a mode along the whole path, and so matter more than their sensitivity shows.
        broad = [not name.startswith("node") or name.endswith("slope") for name in mixture.curve_names]
        sensitivity = np.ones(mixture.coefficients.shape) if self.sensitivity is None else self.sensitivity
        priority = sensitivity * np.where(broad, 30.0, 1.0)[:, None]
        free, job = np.argsort(-priority.ravel(), kind="stable")[: self.parameters], self.problem.job
        handicaps = job.network.capacities * float(job.question.counts_losses)
        return ModeRequest(np.sort(free), np.where(job.watched, handicaps, np.inf))

    @property
    def paths(self) -> int:
        return max(
            tuning.PATHS_PER_PARAMETER * min(self.parameters, self._mixture.coefficients.size),
            tuning.FEWEST_PATHS,
        )

    def update(self, tally: Tally) -> Self:
        evidence = None if tally.unfinished and self.anchor else tally.evidence
        coefficients, scales = self._mixture.coefficients, self._mixture.scales[:, None]
        far_off = self.anchor and evidence and evidence.spread > 1
        radius = min(1.5 * self.radius, tuning.LONGEST_STEP if far_off else tuning.USUAL_STEP)
        if self.anchor and (evidence is None or evidence.spread > 1.5 * self.anchor[1].spread):
            moved = _length((coefficients - self.anchor[0]) / scales)
            if moved > 0.05:
                (coefficients, evidence), radius = self.anchor, float(moved) / 3
        if evidence is None:
            return self
        stepped = replace(self._mixture, coefficients=coefficients + self._step(evidence, radius))
        after = replace(
            self,
            measure=replace(self.measure, mixture=stepped),
            sensitivity=evidence.squares * scales**2,
            radius=radius,
            anchor=(coefficients, evidence),
            spreads=(*self.spreads[-2:], evidence.spread),
        )
        if len(after.spreads) < 3 or evidence.spread < tuning.GOOD_SPREAD:
            return after
        # Far from the goal, even fair progress is too slow.
        stalled = evidence.spread > (0.6 if evidence.spread > 1 else 0.8) * after.spreads[0]
        return after._enriched(evidence.squares * scales**2) if stalled else after

    def _step(self, evidence: ModeEvidence, radius: float) -> Floats:
        covariance, weight = _covariance(evidence)
        units = self._mixture.scales[evidence.free // len(self._mixture.modes)]
        values, vectors = np.linalg.eigh(covariance[:-1, :-1] * np.outer(units, units))
        pull = vectors.T @ (covariance[:-1, -1] * units)
        # The ridge of a prior on the step; more if the step is still too long to trust.
        ridge = max(tuning.PRIOR_PRECISION * covariance[-1, -1] / weight, 1e-12 * values[-1], 1e-300)
        change = np.zeros(self._mixture.coefficients.shape)
        while True:
            change.flat[evidence.free] = vectors @ (pull / (values.clip(0) + ridge))
            if _length(change) <= radius:
                return change * self._mixture.scales[:, None]
            ridge *= 1.5

    def _enriched(self, sensitivity: Floats) -> Self:
        mixture, sensitivity = enriched(self._mixture, sensitivity)
        parameters = min(math.ceil(1.3 * self.parameters), sensitivity.size, tuning.MOST_PARAMETERS)
        return replace(
            self,
            measure=replace(self.measure, mixture=mixture),
            parameters=max(parameters, self.parameters),
            sensitivity=sensitivity,
            anchor=self.anchor if mixture is self._mixture else None,
            spreads=(),
        )

    def moved_to(self, problem: Problem) -> Self:
        if problem.level == self.problem.level and problem.job.network == self.problem.job.network:
            return replace(self, problem=problem)
        return replace(self.begin(problem, type(self.measure), self.measure), parameters=self.parameters)

    def describe(self) -> dict[str, Any]:
        mixture = self._mixture
        sizes = {"modes": len(mixture.modes) - mixture.gates, "gates": mixture.gates}
        return {"smoothing": "modes", **sizes, "parameters": mixture.coefficients.size}


def _length(step: Floats) -> float:
    """How far a step moves the mode that it moves most."""
    return float(np.linalg.norm(step, axis=0).max())


def _covariance(evidence: ModeEvidence) -> tuple[Floats, float]:
    """Of the scores and the residual, with the paths' total weight."""
    products = evidence.products
    weight, means = float(products[-2, -2]), np.delete(products[-2], -2) / products[-2, -2]
    return np.delete(np.delete(products, -2, axis=0), -2, axis=1) / weight - np.outer(means, means), weight
