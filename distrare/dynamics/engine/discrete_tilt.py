"""The tilt of a clock whose law is discrete, as that of measured times is.

A clock that enters a bin of the law expires in it with a chance q, and the tilt gives it another chance q'.
Within the bin its times stay equally likely. Where q is small, q' is about speed * phi * q, as for any other
clock. Where most times are equal, q is near 1, and scaling the whole hazard -log(1 - q) would make the longer
times vanish. So only the part q of that hazard is scaled, and the rest is left as it is.
"""

import math
from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Net
from distrare.dynamics.engine.tilt import DRAWN, HazardTilt
from distrare.dynamics.laws import count_up_to


@helper
def is_discrete(net: Net, number: int) -> bool:
    return bool(net.laws.bins[np.uint64(net.streams[np.uint64(number)].first)].atoms > 0)


@helper
def _hazard(net: Net, tilt: HazardTilt, number: int, index: int, tilted: bool) -> float:
    """The cumulative hazard before that bin. It is infinite after the last."""
    if not tilted:
        return float(net.laws.hazards.values[np.uint64(net.streams[number].first + index)])
    at = np.uint64(tilt.firsts[tilt.line[number]] + index)
    return float(tilt.clock_speeds[number] * tilt.hazards.values[at] + tilt.unscaled[at])


@helper
def _hazard_within(net: Net, tilt: HazardTilt, number: int, index: int, part: float, tilted: bool) -> float:
    """The cumulative hazard once that part of a bin's times has passed."""
    before = _hazard(net, tilt, number, index, tilted)
    if part == 0:
        return before
    return before - math.log1p(part * math.expm1(before - _hazard(net, tilt, number, index + 1, tilted)))


@helper
def _log_chance(net: Net, tilt: HazardTilt, number: int, index: int, tilted: bool) -> float:
    """That a fresh clock expires in that bin."""
    before = _hazard(net, tilt, number, index, tilted)
    return math.log(-math.expm1(before - _hazard(net, tilt, number, index + 1, tilted))) - before


@helper
def _outlasted(net: Net, number: int, age: float) -> tuple[int, int, float]:
    """The first bin with a time beyond that age, and the number and the part of its times that are not."""
    laws, stream, limit = net.laws, net.streams[np.uint64(number)], age + net.tie
    index = (
        count_up_to(laws.starts, stream.law, stream.first, stream.least_key, limit) - 1 if age >= 0 else -1
    )
    if index < 0:
        return 0, 0, 0.0
    entry: Any = laws.bins[np.uint64(stream.first + index)]
    low, high = 1, entry.atoms
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if laws.atoms[entry.first_atom + middle] <= limit else (low, middle)
    if low == entry.atoms and index < stream.size - 1:
        return index + 1, 0, 0.0
    passed = min(low, entry.atoms - 1)
    return index, passed, passed / entry.atoms


@helper
def log_survival_ratio(net: Net, tilt: HazardTilt, number: int, age: float) -> float:
    index, _, part = _outlasted(net, number, age)
    sped = _hazard_within(net, tilt, number, index, part, True)
    return sped - _hazard_within(net, tilt, number, index, part, False)


@helper
def tilted_length(
    net: Net, tilt: HazardTilt, number: int, age: float, exponential: float, uniform: float
) -> tuple[float, float, float]:
    """The age at which a clock expires, and its log likelihood ratio now and then."""
    stream, drawn = net.streams[np.uint64(number)], tilt.mode[0] == DRAWN
    index, passed, part = _outlasted(net, number, age)
    plain = _hazard_within(net, tilt, number, index, part, False)
    sped = _hazard_within(net, tilt, number, index, part, True)
    reached, low, high = (sped if drawn else plain) + exponential, index, stream.size - 1
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (
            (middle, high) if _hazard(net, tilt, number, middle, drawn) <= reached else (low, middle - 1)
        )
    entry: Any = net.laws.bins[np.uint64(stream.first + low)]
    passed *= low == index
    time = net.laws.atoms[entry.first_atom + passed + int(uniform * (entry.atoms - passed))]
    at_expiry = _log_chance(net, tilt, number, low, False) - _log_chance(net, tilt, number, low, True)
    return time, sped - plain, at_expiry
