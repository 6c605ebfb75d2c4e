"""Cross-entropy for a sum of modes, by damped Gauss-Newton steps. See measures/mode_evidence.py."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.tally import Tally
from distrare.measures.mode_evidence import ModeEvidence, ModeRequest
from distrare.measures.modes import ModeMixture
from distrare.model.problem import Problem
from distrare.records import record

_MOST_PARAMETERS = 500
_PATHS_PER_PARAMETER = 4
_FEWEST_PATHS = 800
_USUAL_STEP, _LONGEST_STEP = 0.7, 2.0
_MOST_MODES = 16
"""Modes are split in two only up to this many."""


@record("mode-learner")
class ModeLearner:
    problem: Problem
    measure: Any
    """A measure with a `mixture` field and a `guess(problem)` constructor."""
    radius: float = _USUAL_STEP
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
        """Frees every coefficient if that is affordable, and otherwise ties the least important curves."""
        mixture = self._mixture
        order = np.argsort([_rank(name) for name in mixture.curve_names], kind="stable")
        own = max((_MOST_PARAMETERS - len(order)) // max(len(mixture.modes) - 1, 1), 8)
        return ModeRequest(order[:own], order[own : own + _MOST_PARAMETERS])

    @property
    def _parameters(self) -> int:
        request = self.request
        return len(request.own) * len(self._mixture.modes) + len(request.shared)

    @property
    def paths(self) -> int:
        return max(_PATHS_PER_PARAMETER * self._parameters, _FEWEST_PATHS)

    def update(self, tally: Tally) -> Self:
        evidence = None if tally.unfinished and self.anchor else tally.evidence
        far_off = self.anchor and evidence and evidence.spread > 1
        coefficients = self._mixture.coefficients
        radius = min(1.5 * self.radius, _LONGEST_STEP if far_off else _USUAL_STEP)
        if self.anchor and (evidence is None or evidence.spread > 1.5 * self.anchor[1].spread):
            moved = np.abs((coefficients - self.anchor[0]) / self._mixture.scales[:, None]).max()
            if moved > 0.05:
                (coefficients, evidence), radius = self.anchor, float(moved) / 3
        if evidence is None:
            return self
        spreads = (*self.spreads[-2:], evidence.spread)
        stepped = replace(self._mixture, coefficients=coefficients + self._step(evidence, radius))
        stalled = len(spreads) == 3 and 0.25 < spreads[-1] > 0.85 * spreads[0]
        if stalled and (finer := self._split(stepped, evidence)):
            return replace(self, measure=replace(self.measure, mixture=finer), anchor=None, spreads=())
        measure = replace(self.measure, mixture=stepped)
        return replace(self, measure=measure, radius=radius, anchor=(coefficients, evidence), spreads=spreads)

    def _split(self, mixture: ModeMixture, evidence: ModeEvidence) -> ModeMixture | None:
        """Halves the modes that paths use most into two that lean opposite ways, for a richer family."""
        count, own = len(mixture.modes), self.request.own
        room = min(count, _MOST_MODES - count, 8)
        if room <= 0:
            return None
        use = np.diag(evidence.products)[: len(own) * count].reshape(-1, count)
        parents = np.argsort(-(use * mixture.scales[own, None] ** 2).sum(axis=0), kind="stable")[:room]
        names = (f"{mixture.modes[p].partition('#')[0]}#{count + i}" for i, p in enumerate(parents))
        finer = mixture.with_copies(tuple(names))
        # Any direction breaks the symmetry; a fixed stream keeps the run repeatable.
        lean = np.random.default_rng(count).normal(0, 1 / math.sqrt(len(own)), (len(mixture.scales), room))
        lean *= (mixture.scales * np.isin(np.arange(len(lean)), own))[:, None]
        halves = mixture.coefficients[:, parents]
        halves[0] -= math.log(2)
        finer.coefficients[:, parents], finer.coefficients[:, count:] = halves + lean, halves - lean
        return finer

    def _step(self, evidence: ModeEvidence, radius: float) -> Floats:
        request, modes, scales = self.request, len(self._mixture.modes), self._mixture.scales
        covariance, weight = _covariance(evidence)
        units = np.concatenate([np.repeat(scales[request.own], modes), scales[request.shared]])
        values, vectors = np.linalg.eigh(covariance[:-1, :-1] * np.outer(units, units))
        pull = vectors.T @ (covariance[:-1, -1] * units)
        # The ridge of a unit prior on the step; more if the step is still too long to trust.
        ridge = max(covariance[-1, -1] / weight, 1e-12 * values[-1], 1e-300)
        while np.abs(step := vectors @ (pull / (values.clip(0) + ridge))).max() > radius:
            ridge *= 1.5
        step *= units
        change = np.zeros_like(self._mixture.coefficients)
        change[request.own] = step[: len(request.own) * modes].reshape(-1, modes)
        change[request.shared] = step[len(request.own) * modes :, None]
        return change

    def moved_to(self, problem: Problem) -> Self:
        return self.begin(problem, type(self.measure), self.measure)

    def describe(self) -> dict[str, Any]:
        return {"smoothing": "modes", "modes": len(self._mixture.modes), "parameters": self._parameters}


def _rank(curve: str) -> float:
    """Curves of a low rank are the first to get a coefficient for each mode."""
    owner, _, shape = curve.partition(": ")
    if not owner.startswith("node") or shape == "slope":
        return 0.0
    return 2.0 if "phase" in shape else 1 + abs(math.log(float(shape.split()[1])))


def _covariance(evidence: ModeEvidence) -> tuple[Floats, float]:
    """Of the scores and the residual, with the paths' total weight."""
    products = evidence.products
    weight, means = float(products[-2, -2]), np.delete(products[-2], -2) / products[-2, -2]
    return np.delete(np.delete(products, -2, axis=0), -2, axis=1) / weight - np.outer(means, means), weight
