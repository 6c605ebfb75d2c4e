"""What a population's family tree teaches about h.

Every few generations each state becomes an anchor. If h were right, the weights times h of its
descendants, plus the reward that they earned on the way, would on average equal its own weight times h.
Call the ratio of the two rho. Looking a geometric number of anchors ahead gives the return of TD(lambda)
(Sutton 1988), which is quiet enough to fit all the tables by a Newton step on the gamma deviance:

    sum psi psi' (1 + rho) / 2 . step = sum psi (rho - 1),   with psi the anchor's features.

An error in the level of h would take many such steps to pass down the count. So the level at each count is
set by looking to the very end, which is noisy for one anchor but not for all at a count together.
"""

import numpy as np

from distrare.arrays import Floats
from distrare.methods.splitting import tuning
from distrare.methods.splitting.basis import Basis
from distrare.methods.splitting.family import FamilyTree, look_back
from distrare.methods.splitting.importance import Importance
from distrare.records import record


@record("split-evidence")
class Regression:
    """Sums over populations."""

    populations: int
    matrix: Floats
    vector: Floats
    log_levels: Floats
    """(3, fine knots) the reward to come from the states near each knot: by h, by TD, and as it came."""
    variance: float
    """The relative variance of a population's estimate, as far as h can see it."""

    @classmethod
    def of(cls, family: FamilyTree, h: Importance) -> "Regression":
        anchors, samples = family.used
        returns = np.zeros((3, anchors))
        look_back(family, tuning.LOOKAHEAD, returns)
        near, far, next_only = returns
        counts, local, size = family.counts[:anchors], int(h.fine[0]), len(h.coefficients)
        fine = _hats(h.fine - local, size - local)
        log_masses = family.log_masses[:anchors]
        top = log_masses.max(initial=-np.inf)
        masses = np.exp(log_masses - top)
        with np.errstate(divide="ignore"):
            sums = [np.bincount(counts, masses * each, len(fine)) @ fine for each in (1, near, far)]
            levels = np.log(sums) + top
        variance = float(
            ((family.shares[:anchors] * (next_only.clip(0, tuning.LARGEST_RETURN) - 1)) ** 2).sum()
        )

        matrix, vector = np.zeros((size, size)), np.zeros(size)
        chosen = family.sampled[:samples]
        places, ratios = h.coarse[counts[chosen]], near[chosen].clip(0, tuning.LARGEST_RETURN)
        blocks = np.minimum(places.astype(np.int64), max(int(h.coarse[-1]) - 1, 0))
        for block in np.unique(blocks).tolist():
            rows = np.flatnonzero(blocks == block)
            mix, features = (places[rows] - block)[:, None], family.features[rows]
            sides = [features * (1 - mix), features * mix][: 1 + bool(h.coarse[-1])]
            psi = np.hstack([*sides, fine[counts[chosen[rows]]]])
            columns = np.append(block * h.block + np.arange(len(sides) * h.block), np.arange(local, size))
            copies = family.copies[chosen[rows]]
            vector[columns] += (copies * (ratios[rows] - 1)) @ psi
            psi *= np.sqrt(copies * (1 + ratios[rows]) / 2)[:, None]
            matrix[np.ix_(columns, columns)] += psi.T @ psi
        return cls(1, matrix, vector, levels, variance)

    def underrating(self, basis: Basis) -> float:
        """How far h is too low at the worst knot of a table, beyond the error in its level.

        It is the mean of rho - 1 over that of (1 + rho) / 2, so 0 where h is right and 2 at most.
        """
        local = len(basis.coarse) * basis.block
        # An anchor's features along the count sum to 1.
        weights = self.matrix[:, local:].sum(axis=1)
        level = self.vector[local:].sum() / max(weights[local:].sum(), 1.0)
        excess, weight = (
            each[:local].reshape(len(basis.coarse), basis.block).sum(axis=0)
            for each in (self.vector - level * weights, weights)
        )
        return float((excess / (weight + tuning.FEWEST_ANCHORS)).max(initial=0.0))

    def merge(self, other: "Regression") -> "Regression":
        return Regression(
            self.populations + other.populations,
            self.matrix + other.matrix,
            self.vector + other.vector,
            np.logaddexp(self.log_levels, other.log_levels),
            self.variance + other.variance,
        )


def _hats(places: Floats, knots: int) -> Floats:
    """(counts, knots) each knot's part in the value at each count."""
    return np.asarray((1 - np.abs(places[:, None] - np.arange(knots))).clip(0))
