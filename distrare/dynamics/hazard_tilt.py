"""A tilt of the engine's clocks that holds for one stretch of events.

A clock of age a and hazard rate r(a) runs at the rate speed * phi(a) * r(a), where phi is constant in each
bin of the law. With H and G the true and the tilted cumulative hazard, a clock that has lasted to age a has
the log likelihood ratio G(a) - H(a). If it expires there, log(speed * phi(a)) is taken off.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import MEMORYLESS, PHASED, Clocks
from distrare.dynamics.laws import UNIT_KEY, Lines, count_up_to

OFF, DRAWN, WEIGHED = range(3)
"""WEIGHED runs the network under its own law, and keeps the likelihood ratio that the tilt would have had."""


class HazardTilt(NamedTuple):
    mode: Ints
    """One of OFF, DRAWN and WEIGHED."""
    top: int
    """The count at which the tilt ends. Pushing on beyond the event would only add variance."""
    speeds: Floats
    """By stream."""
    line: Ints
    """By stream: its line of `hazards`, or -1 for a discrete law, which is left as it is."""
    hazards: Lines
    """The sum of phi times the true hazard, before each bin."""
    firsts: Ints
    """Where each line starts."""
    routes: Floats
    """By move: its tilted probability, once its clock has expired."""
    jumps: Floats
    """As in `Laws`."""


@helper
def _rate_of_leaving(jumps: Floats, stream: Any, phase: int) -> float:
    first, total = stream.first + phase * (stream.size + 1), 0.0
    for jump in range(stream.size + 1):
        total += jumps[first + jump]
    return total


@helper
def _rates(net: Clocks, tilt: HazardTilt, number: int, phase: int) -> tuple[float, float]:
    """The true and the tilted rate of a clock without memory."""
    stream = net.streams[np.uint64(number)]
    if stream.kind == MEMORYLESS:
        return stream.rate, stream.rate * tilt.speeds[number]
    return _rate_of_leaving(net.laws.jumps, stream, phase), _rate_of_leaving(tilt.jumps, stream, phase)


@helper
def _hazards_at(net: Clocks, tilt: HazardTilt, number: int, age: float) -> tuple[float, float]:
    """H, and G at a speed of 1. Newton's method inverts the bin's cubic."""
    laws, stream = net.laws, net.streams[np.uint64(number)]
    index = count_up_to(laws.starts, stream.law, stream.first, stream.least_key, age) - 1 if age > 0 else -1
    if index < 0:
        return 0.0, 0.0
    own, tilted = np.uint64(stream.first + index), np.uint64(tilt.firsts[tilt.line[number]] + index)
    entry: Any = laws.bins[own]
    plain, sped = laws.hazards.values[own], tilt.hazards.values[tilted]
    if entry.c1 + entry.c2 + entry.c3 > 0:
        rise = age - laws.starts.values[own]
        part = min(rise / (entry.c1 + entry.c2 + entry.c3), 1.0)
        for _ in range(2):
            excess = part * (entry.c1 + part * (entry.c2 + part * entry.c3)) - rise
            slope = entry.c1 + part * (2 * entry.c2 + 3 * part * entry.c3)
            part = min(max(part - excess / max(slope, 1e-300), 0.0), 1.0)
        plain += part / entry.per_hazard
        sped += part * (tilt.hazards.values[tilted + np.uint64(1)] - sped)
    return plain, sped


@helper
def is_tilted(net: Clocks, tilt: HazardTilt, number: int) -> bool:
    kind = net.streams[np.uint64(number)].kind
    return tilt.mode[0] != OFF and (kind in (MEMORYLESS, PHASED) or tilt.line[number] >= 0)


@helper
def log_survival_ratio(net: Clocks, tilt: HazardTilt, number: int, phase: int, age: float) -> float:
    if tilt.line[number] < 0:
        plain, tilted = _rates(net, tilt, number, phase)
        return (tilted - plain) * age
    plain, sped = _hazards_at(net, tilt, number, age)
    ratio: float = tilt.speeds[number] * sped - plain
    return ratio


@helper
def tilted_time(
    net: Clocks, tilt: HazardTilt, number: int, phase: int, age: float, exponential: float
) -> tuple[float, float, float]:
    """The time left, and the clock's log likelihood ratio now and at its expiry.

    With phases, the factor for the expiry itself waits until the jump is known.
    """
    laws, stream, speed = net.laws, net.streams[np.uint64(number)], tilt.speeds[number]
    drawn = tilt.mode[0] == DRAWN
    if tilt.line[number] < 0:
        plain, tilted = _rates(net, tilt, number, phase)
        left = exponential / (tilted if drawn else plain)
        log_speed = math.log(speed) if stream.kind == MEMORYLESS else 0.0
        return left, (tilted - plain) * age, (tilted - plain) * (age + left) - log_speed
    plain, sped = _hazards_at(net, tilt, number, age)
    first = tilt.firsts[tilt.line[number]]
    if drawn:
        reached = sped + exponential / speed
        index = count_up_to(tilt.hazards, tilt.line[number], first, UNIT_KEY, reached) - 1
    else:
        reached = plain + exponential
        index = count_up_to(laws.hazards, stream.law, stream.first, UNIT_KEY, reached) - 1
    own, entered = np.uint64(stream.first + index), tilt.hazards.values[np.uint64(first + index)]
    time, hazard = laws.starts.values[own], laws.hazards.values[own]
    at_expiry = speed * entered - hazard
    if index < stream.size - 1:
        entry: Any = laws.bins[own]
        width = laws.hazards.values[own + np.uint64(1)] - hazard
        sped_width = tilt.hazards.values[np.uint64(first + index + 1)] - entered
        part = (reached - entered) / sped_width if drawn else (reached - hazard) / width
        time += max(part * (entry.c1 + part * (entry.c2 + part * entry.c3)), 0.0)
        at_expiry += part * (speed * sped_width - width) - math.log(speed * sped_width / width)
    return max(time - age, 0.0), speed * sped - plain, at_expiry
