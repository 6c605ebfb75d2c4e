"""What a shard tells the learner of a sum of modes: the normal equations of one regression.

A path's residual is its log likelihood ratio less log h at its start. It is the same for all paths
exactly when the measure has no variance. Its derivative by the coefficients is minus the path's
score, so a regression of residuals on scores gives the Gauss-Newton step. With (w - 1) / log w as
the regression's weights, w being the path's weight over the mean, the fixed point is that of
cross-entropy, sum of (w - 1) score = 0, while the noise vanishes as the weights even out.
"""

import math

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.measures.modes import tuning
from distrare.records import record


@record("mode-evidence")
class ModeEvidence:
    free: Ints
    """Which coefficients the regression is on, as indices into the flattened (curves, modes)."""
    upper: Floats
    """The upper triangle of the weighted sums of products of (their scores, 1, residual)."""
    squares: Floats
    """(curves, modes) the weighted sums of squared scores of all coefficients."""

    def merge(self, other: "ModeEvidence") -> "ModeEvidence":
        return ModeEvidence(self.free, self.upper + other.upper, self.squares + other.squares)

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
    free: Ints
    """As in `ModeEvidence`."""
    handicaps: Floats
    """By node. A path's way to the event is the node whose last queue, less this, is the longest."""

    def reduce(
        self, scores: Floats, residuals: Floats, first: Floats, shares: Floats, last: Floats, queues: Array
    ) -> ModeEvidence | None:
        """From the kernel's scores, the first state's curves and shares, and the last's curves and queues."""
        hit = np.flatnonzero(np.isfinite(residuals))
        if len(hit) < 2:
            return None
        scores = scores[hit, :, : shares.shape[1]]
        by_mode = scores[:, :1].copy()
        scores[:, 0] = 0
        scores += last[hit, :, None] * by_mode + first[hit, :, None] * shares[hit, None]
        residuals, weights = _by_way(residuals[hit], np.argmax(queues[hit] - self.handicaps, axis=1))
        roots = np.sqrt(weights)
        scores *= roots[:, None, None]
        rows = np.column_stack([scores.reshape(len(hit), -1)[:, self.free], roots, roots * residuals])
        upper = (rows.T @ rows)[np.tri(rows.shape[1], dtype=bool).T]
        return ModeEvidence(self.free, upper, (scores * scores).sum(axis=0))


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))


def _by_way(residuals: Floats, ways: Ints) -> tuple[Floats, Floats]:
    """The residuals to regress, and their weights.

    A way to the event that is badly sampled looks worthless, and would be dropped before it was
    learned, with nothing in later samples to show the loss. So paths are compared within their way,
    and a way that few paths take is never made rarer.
    """
    overall, taken = _log_mean(residuals), np.unique(ways)
    residuals, weights = residuals.copy(), np.empty(len(ways))
    for way in taken:
        own = ways == way
        tempered = residuals[own] / max(float(residuals[own].std()) / tuning.WIDEST_SPREAD, 1.0)
        centred = tempered - _log_mean(tempered)
        centred[np.abs(centred) < 1e-9] = 1e-9
        weights[own] = np.expm1(centred) / centred
        least = 0.0 if own.mean() < tuning.KEPT_SHARE / len(taken) else -1.0
        standing = overall + max(_log_mean(residuals[own]) - overall, least)
        residuals[own] += standing - np.average(residuals[own], weights=weights[own])
    return residuals, weights
