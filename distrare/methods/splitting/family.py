"""A population's family tree, recorded at every few generations, and the returns along it."""

import math
from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel

ANCHORS, SAMPLES = range(2)


class FamilyTree(NamedTuple):
    """The anchors in the order of their birth. With no room for any, nothing is recorded.

    When the room is used up, h stands in for whatever comes after the last of them.
    """

    parents: Ints
    """The anchor before, or -1."""
    counts: Ints
    copies: Ints
    log_arrivals: Floats
    """Of the state's weight times h, before it was resampled."""
    log_masses: Floats
    """The same for all its copies together, after."""
    shares: Floats
    """That mass over the population's."""
    returns: Floats
    """The reward up to the next anchors, and h of descendants that are not anchors, over the mass."""
    sampled: Ints
    """The anchors whose features are kept."""
    features: Floats
    every: int
    """One anchor in so many is sampled."""
    used: Ints
    """How many anchors there are so far, and how many of them are sampled."""


@bare_kernel
def look_back(family: FamilyTree, lookahead: float, returns: Floats) -> None:
    """Fills (3, anchors) zeros with each anchor's TD(`lookahead`), TD(1) and TD(0) return, over its mass."""
    for anchor in range(returns.shape[1] - 1, -1, -1):
        for row in range(3):
            returns[row, anchor] += family.returns[anchor]
        parent = family.parents[anchor]
        if parent >= 0:
            before = math.exp(min(family.log_arrivals[anchor] - family.log_masses[parent], 50.0))
            after = math.exp(min(family.log_masses[anchor] - family.log_masses[parent], 50.0))
            returns[0, parent] += (1 - lookahead) * before + lookahead * after * returns[0, anchor]
            returns[1, parent] += after * returns[1, anchor]
            returns[2, parent] += before
