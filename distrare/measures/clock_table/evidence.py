"""What a shard tells the learner of a table of clock tilts: A(theta) of de Boer's equation (2), on a grid.

A is a weighted sum of the steps' scores. Under the tilt that was sampled, the unweighted sum has mean
0 and is subtracted, so that the noise in A vanishes as the weights even out.
"""

from distrare.arrays import Floats
from distrare.records import record

PRECISE = (-1.0, -0.4, -0.15, 0.15, 0.4, 1.0)
"""Trial changes of a tilt, in units that make an event's information about 1."""
LINEAR = (0.2,)
"""With the present tilt, the two points of equation (3)."""


@record("clock-request")
class ClockRequest:
    trials: tuple[float, ...]
    effective_share: float
    """The weights are tempered until their effective sample size is this share of the hits."""


@record("clock-evidence")
class ClockEvidence:
    sums: Floats
    """(cells, columns, 2 + trials) A at the present tilt, its variance, then its change at each trial."""

    def merge(self, other: "ClockEvidence") -> "ClockEvidence":
        return ClockEvidence(self.sums + other.sums)
