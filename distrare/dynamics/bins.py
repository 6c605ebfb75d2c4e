"""A law of times cut into bins. See dynamics/laws.py for how they are used."""

import functools
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats
from distrare.dynamics.laws import BIN
from distrare.model.distributions import Distribution

_EDGES = 2.0 ** np.concatenate(
    [np.arange(-64, -24, 1 / 2), np.arange(-24, -8, 1 / 8), np.arange(-256, 289) / 32]
)
"""In cumulative hazard, up to 512. They are closest where tilted clocks spend their time."""

_TOLERANCE = 1e-8
"""On a bin's cubic, relative to the larger of the time and the mean."""
_MOST_HALVINGS = 24
_MOST_BINS = 4000
_FLAT = 1e-13
_LEAP = 1e-11
"""A bin this narrow, over its hazard, lies across a corner of the law. Its times rise in a straight line."""
_NODES = np.array([0.25, 0.75, 1.0])
_CUBIC = np.linalg.inv(_NODES[:, None] ** np.arange(1, 4))
_UNIFORM = 2.0**24
"""The remainder of an exponential by a divisor this small is uniform to within 1e-7."""


class Bins(NamedTuple):
    entries: Array
    """Of type BIN."""
    starts: Floats
    hazards: Floats
    """The cumulative hazard before each bin. The last bin takes all that is left."""
    means: Floats
    atoms: Floats

    @property
    def log_chances(self) -> Floats:
        return np.asarray(np.log(self.entries["chance"]) - self.hazards)


@functools.lru_cache(maxsize=128)
def bins_of(law: Distribution) -> Bins:
    if (atoms := law.atoms()) is None:
        return _continuous(law)
    return _weighted(*law.masses()) if law.atom_weights() else _discrete(np.sort(np.abs(atoms)))


def _entries(hazards: Floats) -> Array:
    entries = np.zeros(len(hazards), BIN)
    entries["chance"] = np.append(-np.expm1(-np.diff(hazards)), 1.0)
    return entries


def _continuous(law: Distribution) -> Bins:
    edges = law.with_corners(_EDGES)
    times, most = law.time_at(edges), _MOST_BINS + 4 * (len(edges) - len(_EDGES))
    # A bounded law's quantiles run together at its ends, where one bin of a fixed time will do.
    rising = np.flatnonzero(np.diff(times) > _FLAT * times[1:])
    edges = edges[rising[0] : rising[-1] + 2] if len(rising) else edges[:1]
    for _ in range(_MOST_HALVINGS):
        cubics, starts = _fit(law, edges)
        middles = (edges[:-1] + edges[1:]) / 2
        errors = np.abs(starts[:-1] + (cubics * 0.5 ** np.arange(1, 4)).sum(axis=1) - law.time_at(middles))
        rough = errors > _TOLERANCE * np.maximum(starts[1:], law.mean_time)
        rough &= np.diff(edges) > _LEAP * edges[1:]
        if not rough.any() or len(edges) + rough.sum() > most:
            break
        edges = np.sort(np.concatenate([edges, middles[rough]]))
    cubics, starts = _fit(law, edges)
    hazards, widths = np.append(0.0, edges), np.diff(edges)
    entries = _entries(hazards)
    entries["per_hazard"][1:-1] = 1 / widths
    for power in range(3):
        entries[f"c{power + 1}"][1:-1] = cubics[:, power]
    mean_parts = np.where(widths > 1e-4, 1 / widths - 1 / np.expm1(widths), 0.5)
    means = np.concatenate([starts[:1], starts[:-1] + mean_parts * np.diff(starts), starts[-1:]])
    return Bins(entries, np.append(starts[0], starts), hazards, means, np.zeros(0))


def _fit(law: Distribution, edges: Floats) -> tuple[Floats, Floats]:
    """The cubic of each bin between the edges, and the time at each edge."""
    starts = np.maximum.accumulate(law.time_at(edges))
    rises = law.time_at(edges[:-1, None] + np.diff(edges)[:, None] * _NODES) - starts[:-1, None]
    cubics, leaps = (rises[:, None] * _CUBIC).sum(axis=2), np.diff(edges) <= _LEAP * edges[1:]
    cubics[leaps] = np.outer(np.diff(starts)[leaps], [1, 0, 0])
    return cubics, starts


def _weighted(times: Floats, chances: Floats) -> Bins:
    """Each time has a bin of its own, whose width in hazard gives its probability."""
    left = np.cumsum(chances[::-1])[::-1]
    hazards = np.append(0.0, np.cumsum(np.log1p(chances[:-1] / left[1:])))
    entries = np.zeros(len(times), BIN)
    entries["chance"], entries["first_atom"], entries["atoms"] = chances / left, np.arange(len(times)), 1
    return Bins(entries, times, hazards, times, times)


def _discrete(atoms: Floats) -> Bins:
    """Equal times share a bin. So do close ones, if there are too many for a bin each."""
    hazards = -np.log1p(-np.arange(len(atoms)) / len(atoms))
    firsts = np.flatnonzero(np.diff(atoms, prepend=-1.0))
    if len(firsts) > len(_EDGES):
        by_hazard = np.diff(np.searchsorted(_EDGES, hazards[firsts]), prepend=-1)
        by_time = np.diff(np.floor(256 * (atoms[firsts] - atoms[0]) / (atoms[-1] - atoms[0])), prepend=-1)
        firsts = firsts[(by_hazard > 0) | (by_time > 0)]
    entries = _entries(hazards[firsts])
    entries["first_atom"], entries["atoms"] = firsts, np.diff(firsts, append=len(atoms))
    entries["per_hazard"] = _UNIFORM
    means = np.add.reduceat(atoms, firsts) / entries["atoms"]
    return Bins(entries, atoms[firsts], hazards[firsts], means, atoms)
