"""A change of measure for the engine, which holds for one stretch of events.

It multiplies the rate of each jump by a speed, and gives each discrete choice other probabilities. A timed
clock of age a and hazard rate r(a) runs at the rate speed * phi(a) * r(a), where phi is constant in each bin
of the law. With H and G the true and the tilted cumulative hazard, a clock that has lasted to age a has the
log likelihood ratio G(a) - H(a). If it expires there, log(speed * phi(a)) is taken off.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Net
from distrare.dynamics.laws import UNIT_KEY, Lines, count_up_to

OFF, DRAWN, WEIGHED = range(3)
"""WEIGHED runs the network under its own law, and keeps the likelihood ratio that the tilt would have had."""


class HazardTilt(NamedTuple):
    mode: Ints
    """One of OFF, DRAWN and WEIGHED."""
    top: int
    """The count at which the tilt ends. Pushing on beyond the event would only add variance."""
    chances: Floats
    """By option."""
    admission_odds: Floats
    """By lane: the factor on the odds of getting in."""
    jump_speeds: Floats
    clock_speeds: Floats
    """By stream, as is the next."""
    line: Ints
    """Its line of `hazards`, or -1 for a clock that is left as it is."""
    hazards: Lines
    """The sum of phi times the true hazard, before each bin."""
    unscaled: Floats
    """Beside them, for a discrete law: the part of the hazard that `discrete_tilt` does not scale."""
    firsts: Ints
    """Where each line starts."""
    jump_rarities: Ints
    option_rarities: Ints
    """What each jump and each option adds to the status's `rarity`."""


@helper
def tilts_clock(tilt: HazardTilt, number: int) -> bool:
    return bool(tilt.mode[0] != OFF and tilt.line[np.uint64(number)] >= 0)


@helper
def _hazards_at(net: Net, tilt: HazardTilt, number: int, age: float) -> tuple[float, float]:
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
def log_survival_ratio(net: Net, tilt: HazardTilt, number: int, age: float) -> float:
    plain, sped = _hazards_at(net, tilt, number, age)
    return float(tilt.clock_speeds[number] * sped - plain)


@helper
def tilted_length(
    net: Net, tilt: HazardTilt, number: int, age: float, exponential: float
) -> tuple[float, float, float]:
    """The age at which a clock expires, and its log likelihood ratio now and then."""
    laws, stream, speed = net.laws, net.streams[np.uint64(number)], tilt.clock_speeds[number]
    plain, sped = _hazards_at(net, tilt, number, age)
    first, drawn = tilt.firsts[tilt.line[number]], tilt.mode[0] == DRAWN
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
    return time, speed * sped - plain, at_expiry
