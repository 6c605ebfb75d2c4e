"""A law of times as finitely many times with their probabilities, for integrals over it.

The integrals run over the cumulative hazard by Gauss and Legendre's rule, with weights in logarithms, so that
both tails of a law keep their digits.
"""

import math

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution, PhaseType

LAST_HAZARD = 512.0
_PROBES = 9
_SMOOTH = 1e-7
"""How closely a polynomial through the probes of a panel must foretell the times at its ends."""
_PARTS = 4
_NARROWEST = 1e-11
"""Of a panel, over its hazard. Within less, the laws' quantiles are noise."""
_MOST_ROUGH = 2000
"""If so many panels are rough at once, that is noise too."""


def divided(edges: Floats, parts: int) -> Floats:
    return np.append(np.linspace(edges[:-1], edges[1:], parts, endpoint=False, axis=1), edges[-1])


def smoothed(law: Distribution, edges: Floats, floor: float) -> Floats:
    """The edges, and more wherever the time is not a smooth function of the hazard.

    That is so where a rare slow phase takes over from the others. The time never falls, so a leap anywhere
    in a panel shows at its ends. Times under `floor` are too short for their shape to matter.
    """
    legendre = np.polynomial.legendre
    probes = legendre.leggauss(_PROBES)[0]
    to_ends = legendre.legvander([-1, 1], _PROBES - 1) @ np.linalg.inv(
        legendre.legvander(probes, _PROBES - 1)
    )
    places, tolerance = np.append(1 + probes, [0, 2]) / 2, max(_SMOOTH, 100 * _noise(law))
    edges = law.with_corners(edges)
    found, lows, highs = [edges], edges[:-1], edges[1:]
    while len(lows):
        hazards = lows[:, None] + (highs - lows)[:, None] * places
        times = law.time_at(hazards.ravel()).reshape(hazards.shape)
        misses = np.abs(times[:, :_PROBES] @ to_ends.T - times[:, _PROBES:]).max(axis=1)
        rough = (misses > tolerance * np.maximum(times[:, -1], floor)) & (highs - lows > _NARROWEST * highs)
        if rough.sum() > _MOST_ROUGH:
            break
        cuts = np.linspace(lows[rough], highs[rough], _PARTS + 1, axis=1)
        lows, highs = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        found.append(lows)
    return np.unique(np.concatenate(found))


def points_between(law: Distribution, edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Times and their log probabilities, with `order` of them in each panel."""
    points, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    hazards = edges[:-1, None] + halves * (1 + points)
    return law.time_at(hazards.ravel()), (np.log(halves) + np.log(weights) - hazards).ravel()


def far_tail(law: Distribution) -> tuple[float, float]:
    """The time at the last hazard, and the shape of a Pareto tail from there that is no lighter.

    Far out, the logarithm of every law's time is concave in the hazard, and so lies under its last chord.
    """
    before, last = law.time_at(np.array([LAST_HAZARD - 1, LAST_HAZARD])).tolist()
    chord = 1 / min(max(math.log(last / before), 1e-15), 1 - 1e-15)
    # In a mixture, another part may still outweigh Pareto's there.
    return last, law.tail_power if law.tail_power and law.tail_power < chord * (1 + 1e-6) else chord


def far_mean(law: Distribution) -> float:
    """The mean of the times beyond the last hazard: exact for Pareto's law, and for others a lower bound.

    With a shape near 1, these times make up much of the whole mean.
    """
    last, shape = far_tail(law)
    return last * shape / (shape - 1) if shape == law.tail_power else last


def _noise(law: Distribution) -> float:
    """The relative error of the law's quantiles. Those of a phase-type law take steps at its fastest rate."""
    if not isinstance(law, PhaseType):
        return 0.0
    return 2.0**-50 * -float(np.diag(law.generator).min()) * far_tail(law)[0] / LAST_HAZARD


def blur(law: Distribution, mean: float) -> float:
    """By what share of itself each time may be wrong, given the mean that the quadrature found."""
    return abs(mean / law.mean_time - 1) + _noise(law)
