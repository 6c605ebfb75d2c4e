"""Exponential random numbers without a logarithm, by the ziggurat of Marsaglia and Tsang (2000).

The density is covered by layers of equal area. A point in a random layer nearly always lies under the next
layer too, and is then taken as it is. The lowest layer stands for the tail as well.
"""

import math
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.compiled.jit import helper
from distrare.compiled.random import STRIDE, scramble, uniform

_LAYERS = 256
_TAIL = 7.69711747013104972
"""Where the tail begins. With this value the layers end exactly at the top of the density."""


def _widths() -> Floats:
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _widths()
_HEIGHTS = np.exp(-_WIDTHS)


@helper
def exponential(status: Any) -> float:
    """Of mean 1. `status.key` is the state of the random numbers."""
    passed = 0.0
    while True:
        status.key += STRIDE
        # `uniform` leaves the lowest bits unused.
        layer = scramble(status.key) & np.uint64(_LAYERS - 1)
        above, point = layer + np.uint64(1), uniform(status.key) * _WIDTHS[layer]
        if point < _WIDTHS[above]:
            return float(passed + point)
        if layer == 0:
            # The tail has no memory, so it is a new draw from there on.
            passed += _TAIL
            continue
        status.key += STRIDE
        if _HEIGHTS[layer] + uniform(status.key) * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-point):
            return float(passed + point)
