"""What a shard of paths returns."""

import math
from typing import Any, Protocol, Self

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.batches import Batches
from distrare.estimation.profile import Profile
from distrare.estimation.weights import Weights
from distrare.records import record


class Evidence(Protocol):
    """A learner's own sufficient statistics: a record of fixed size."""

    def merge(self, other: Self) -> Self: ...


@record("tally")
class Tally:
    weights: Weights
    transitions: int
    unfinished: int = 0
    """Paths stopped by the shard's step limit. Any at all make the estimate untrustworthy."""
    batches: Batches | None = None
    """For the long-run kinds."""
    pileup: Floats | None = None
    """Weighted mean queue lengths at the moment of the hit."""
    evidence: Any = None
    log_reach: float | None = None
    """How far a weight that has not been drawn yet could lie from the others, where that is known."""
    provisional: Batches | None = None
    """In a round of learning for a long-run kind: a rough view of the ratio, to show while it lasts."""
    preparation: int = 0
    """Those of the `transitions` that only led to the starts of the paths, or warmed a plain run up."""
    profile: Profile | None = None

    def merge(self, other: "Tally") -> "Tally":
        weights = self.weights.merge(other.weights)
        shares = [
            part.pileup * math.exp(part.weights.log_sum - weights.log_sum)
            for part in (self, other)
            if part.pileup is not None
        ]
        return Tally(
            weights,
            self.transitions + other.transitions,
            self.unfinished + other.unfinished,
            merged(self.batches, other.batches),
            np.sum(shares, axis=0) if shares else None,
            merged(self.evidence, other.evidence),
            self.log_reach,
            merged(self.provisional, other.provisional),
            self.preparation + other.preparation,
            merged(self.profile, other.profile),
        )

    @property
    def log_mean(self) -> float:
        """Logarithm of the mean weight, or of the long-run ratio."""
        return self.batches.log_ratio if self.batches else self.weights.log_mean

    @property
    def rel_error(self) -> float:
        if self.batches:
            return self.batches.rel_error
        return math.sqrt(self.weights.rel_variance / max(self.weights.count, 1))

    @property
    def steps_per_path(self) -> float:
        return max(self.transitions / max(self.weights.count, 1), 1.0)


def merged(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return first.merge(second)
