"""Making a sum of modes richer while hardly changing it.

New parts come in pairs that lean opposite ways, so that their first-order effects cancel. Any
direction breaks the symmetry; a fixed stream of numbers keeps the run repeatable.
"""

import math

import numpy as np

from distrare.arrays import Floats
from distrare.compiled.lanes import WIDTH
from distrare.measures.modes import tuning
from distrare.measures.modes.mixture import ModeMixture


def enriched(mixture: ModeMixture, sensitivity: Floats) -> tuple[ModeMixture, Floats]:
    """With more gates or more modes by turns, while there is room, and a sensitivity for the new parts."""
    copies = any("#" in name for name in mixture.modes)
    room = min(tuning.MOST_MODES - (len(mixture.modes) - mixture.gates), 6)
    generator = np.random.default_rng(len(mixture.modes))
    several_nodes = len(mixture.watched) > 1
    if several_nodes and mixture.gates < (tuning.MOST_GATES if copies or room <= 0 else WIDTH):
        return _gated(mixture, sensitivity, generator)
    return _halved(mixture, sensitivity, room, generator) if room > 0 else (mixture, sensitivity)


def _gated(
    mixture: ModeMixture, sensitivity: Floats, generator: np.random.Generator
) -> tuple[ModeMixture, Floats]:
    straight = np.array([name.endswith("slope") for name in mixture.curve_names])
    lean = generator.normal(0, 0.6, (len(straight), WIDTH // 2)) * (mixture.scales * straight)[:, None]
    gates = np.hstack([lean, -lean])
    gates[0] = -1
    expected = np.repeat(0.1 * sensitivity.max(axis=1, keepdims=True), WIDTH, axis=1)
    return mixture.with_gates(gates), np.hstack([expected, sensitivity])


def _halved(
    mixture: ModeMixture, sensitivity: Floats, room: int, generator: np.random.Generator
) -> tuple[ModeMixture, Floats]:
    """Splits the modes that paths use most."""
    count, use = len(mixture.modes), sensitivity.sum(axis=0)
    use[: mixture.gates] = -1
    parents = np.argsort(-use, kind="stable")[: min(room, int((use >= 0.05 * use.max()).sum()))]
    finer = mixture.with_copies(
        tuple(f"{mixture.modes[p].partition('#')[0]}#{count + i}" for i, p in enumerate(parents))
    )
    lean = (
        generator.normal(0, len(sensitivity) ** -0.5, (len(sensitivity), len(parents)))
        * mixture.scales[:, None]
    )
    halves = mixture.coefficients[:, parents]
    halves[0] -= math.log(2)
    finer.coefficients[:, parents], finer.coefficients[:, count:] = halves + lean, halves - lean
    return finer, np.hstack([sensitivity, sensitivity[:, parents]])
