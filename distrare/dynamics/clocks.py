"""A network of clocks as plain arrays.

A stream is a node's services or its external arrivals. Each source and each busy server has a running clock.
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array
from distrare.dynamics.laws import Laws
from distrare.dynamics.moves import Chain

BINNED, MEMORYLESS, PHASED = 0, 1, 2
AFTER_EVENT = -1
"""In place of a phase that is still to be drawn, as it is just after an event."""
STATIONARY = -2


def fields_of(floats: str, integers: str) -> np.dtype[Any]:
    names = [(name, np.float64) for name in floats.split()] + [(name, np.int64) for name in integers.split()]
    return np.dtype(names, align=True)


STREAM = fields_of("rate", "kind node law first size least_key first_move moves rank")
"""`node` is -1 for a source. `first` and `size` give the bins or the phases. A low `rank` wins a tie."""


class Clocks(NamedTuple):
    """The streams are each node's services in node order, then the sources."""

    chain: Chain
    """The event, and as moves each stream's routes, with their probabilities as rates."""
    streams: Array
    laws: Laws
    tie: float
    """Events this close together are simultaneous."""
