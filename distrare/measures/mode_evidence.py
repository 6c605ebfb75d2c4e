"""What a shard tells the learner of a sum of modes: the normal equations of one regression.

A path's residual is its log likelihood ratio less log h at its start. It is the same for all paths
exactly when the measure has no variance. Its derivative by the coefficients is minus the path's
score, so a regression of residuals on scores gives the Gauss-Newton step. With (w - 1) / log w as
the regression's weights, w being the path's weight over the mean, the fixed point is that of
cross-entropy, sum of (w - 1) score = 0, while the noise vanishes as the weights even out.
"""

import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.records import record


@record("mode-evidence")
class ModeEvidence:
    upper: Floats
    """The upper triangle of the weighted sums of products of (scores, 1, residual)."""

    def merge(self, other: "ModeEvidence") -> "ModeEvidence":
        return ModeEvidence(self.upper + other.upper)

    @property
    def spread(self) -> float:
        """The variance of the residual."""
        weight, first, second = self.upper[-3:]
        return float(second / weight - (first / weight) ** 2)

    @property
    def products(self) -> Floats:
        size = math.isqrt(2 * len(self.upper))
        matrix = np.zeros((size, size))
        matrix[np.triu_indices(size)] = self.upper
        return np.asarray(matrix + np.triu(matrix, 1).T)


@record("mode-request")
class ModeRequest:
    """Which coefficients are free."""

    own: Ints
    """The curves with a coefficient for each mode."""
    shared: Ints
    """The curves whose coefficients move together."""

    def reduce(
        self, scores: Floats, residuals: Floats, first: Floats, shares: Floats, last: Floats
    ) -> ModeEvidence | None:
        """From the kernel's scores, the curves at the first and last states, and the shares at the first."""
        hit = np.flatnonzero(np.isfinite(residuals))
        if len(hit) < 2:
            return None
        residuals, scores = residuals[hit], scores[hit, :, : shares.shape[1]]
        by_mode = scores[:, :1].copy()
        scores[:, 0] = 0
        scores += last[hit, :, None] * by_mode + first[hit, :, None] * shares[hit, None]
        centred = residuals - (np.logaddexp.reduce(residuals) - math.log(len(hit)))
        centred[np.abs(centred) < 1e-9] = 1e-9
        roots = np.sqrt(np.expm1(centred) / centred)
        own, shared = scores[:, self.own].reshape(len(hit), -1), scores[:, self.shared].sum(axis=2)
        rows = np.column_stack([own, shared, np.ones(len(hit)), residuals]) * roots[:, None]
        return ModeEvidence((rows.T @ rows)[np.triu_indices(rows.shape[1])])
