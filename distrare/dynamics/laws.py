"""Laws of time as tables, and the search in them.

A law is cut into bins of time. A clock first draws its bin, by cumulative hazard, and then a time
within the bin by the true law. A tilt changes only the first draw, so the likelihood ratio is a
ratio of two bin probabilities and is exact however coarse the bins are.
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats
from distrare.compiled.jit import helper

GUIDE = 1024
"""A guide has an entry for each 1/32 of an octave, over 32 octaves, and one more for the end."""

KEY_SHIFT = 47
"""The bits of a float before these are its key, so there are 32 keys in each octave."""
_BELOW_UNIT = 640
UNIT_KEY = (1023 << 5) - _BELOW_UNIT
"""The `least_key` of a line of cumulative hazards."""

BIN = np.dtype(
    [
        ("chance", np.float64),  # Of expiring in the bin, once in it.
        ("per_hazard", np.float64),  # One over its width in cumulative hazard; 0 for a weighted atom.
        ("c1", np.float64),  # The time is a cubic in the part of that width that has passed...
        ("c2", np.float64),
        ("c3", np.float64),
        ("first_atom", np.int64),  # ...or, if there are any, one of these atoms.
        ("atoms", np.int64),
    ],
    align=True,
)


class Lines(NamedTuple):
    """Rising sequences laid end to end, each ending in infinity, with a guide to each."""

    values: Floats
    guides: Array
    """(lines, GUIDE + 1) how many of the line's values have a lower key."""


class Laws(NamedTuple):
    """Every law of a network. The first three are indexed alike, by bin."""

    bins: Array
    starts: Lines
    """The earliest time in each bin."""
    hazards: Lines
    """The cumulative hazard before each bin."""
    atoms: Floats
    jumps: Floats
    """For each law with n phases, (n + 2, n + 1): the rates from each phase to each other and of an event,
    then the law of the phase at a random time and just after an event."""


def least_key(unit: float) -> int:
    """The key at which the guide starts, for values of about that size."""
    return (int(np.float64(unit).view(np.int64)) >> KEY_SHIFT) - _BELOW_UNIT


def guide_to(line: Floats, least: int) -> Array:
    keys = ((np.abs(line[:-1]).view(np.int64) >> KEY_SHIFT) - least).clip(0, GUIDE - 1)
    return np.searchsorted(keys, np.arange(GUIDE + 1)).astype(np.uint16)


@helper
def count_up_to(lines: Lines, line: int, first: int, least: int, value: float) -> int:
    """How many finite values of a line, which begins at index `first`, are at or under `value`."""
    key = np.uint64(min(max(int(np.float64(value).view(np.int64) >> KEY_SHIFT) - least, 0), GUIDE - 1))
    low = np.int64(lines.guides[np.uint64(line), key])
    high = np.int64(lines.guides[np.uint64(line), key + np.uint64(1)])
    while high - low > 2:
        middle = (low + high) >> 1
        if lines.values[np.uint64(first + middle)] <= value:
            low = middle + 1
        else:
            high = middle
    low += (low < high) & (lines.values[np.uint64(first + low)] <= value)
    low += (low < high) & (lines.values[np.uint64(first + low)] <= value)
    return int(low)


@helper
def time_in(laws: Laws, index: int, exponential: float) -> float:
    """A time by the true law within a bin, from an exponential variate of mean 1."""
    entry: Any = laws.bins[np.uint64(index)]
    # The remainder of an exponential is that exponential cut off at the divisor.
    part = exponential * entry.per_hazard
    part -= np.floor(part)
    time: float = laws.starts.values[np.uint64(index)]
    if entry.atoms:
        time = laws.atoms[entry.first_atom + int(part * entry.atoms)]
    else:
        time += max(part * (entry.c1 + part * (entry.c2 + part * entry.c3)), 0.0)
    return time
