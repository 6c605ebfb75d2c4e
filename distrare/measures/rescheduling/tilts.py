"""The tilted versions of each law, one for each gain of measures/rescheduling/race.py.

A light tail is tilted exponentially: a bin's probability is multiplied by exp(theta time). A heavy
tail has no such tilt toward longer times. There the tilt is exponential only for as long as theta
stays under the hazard rate, and beyond that age it scales the hazard rate down. A heavy-tailed
service is also mixed with a little of a law that runs long, so that one very long service is always
among the paths drawn, whether or not learning has met one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.bins import bins_of
from distrare.dynamics.clocks import BINNED, MEMORYLESS
from distrare.dynamics.laws import GUIDE, UNIT_KEY, Lines, guide_to
from distrare.dynamics.streams import Stream, lines_of, streams_of
from distrare.measures.rescheduling.race import PLAIN, Setting, Tilts
from distrare.model.distributions import Distribution
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.theory.exponential_tilts import GAINS, LawTail, log_factors, thetas_of
from distrare.theory.hamiltonian import phase_values

_BORDERS = (GAINS[:-1] + GAINS[1:]) / 2
_WIDEST_BIN = 40.0
"""In tilted cumulative hazard, so that no bin is ever certain."""
_LONG_SERVICES = 0.05
"""The chance of the long-running law, times the number of customers that the event needs."""


class TiltedLaws(NamedTuple):
    """A law under every row's tilt."""

    thetas: Floats
    means: Floats
    values: Floats
    """(rows, size + 1) cumulative hazards before each bin, or the potentials of phases."""
    slopes: Floats
    response: Floats


def _normalised(logs: Floats) -> Floats:
    logs = logs - logs.max(axis=-1, keepdims=True)
    return np.asarray(logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True)))


@functools.lru_cache(maxsize=64)
def binned_family(law: Distribution, tail: LawTail) -> TiltedLaws:
    bins = bins_of(law)
    thetas = thetas_of(law, tail)
    logs = _normalised(bins.log_chances + log_factors(law, bins, thetas, tail))
    if tail.long_share:
        slowed = tail.least_speed * bins.hazards
        long = np.append(np.log(-np.expm1(-np.diff(slowed))), 0.0) - slowed
        logs = np.logaddexp(math.log1p(-tail.long_share) + logs, math.log(tail.long_share) + long)
    later = np.logaddexp.accumulate(logs[:, :0:-1], axis=1)[:, ::-1]
    widths = np.logaddexp(0, logs[:, :-1] - later).clip(1e-200, _WIDEST_BIN)
    by_gain = np.gradient(widths, GAINS, axis=0)
    chances = np.exp(logs)
    response = (chances[:, :-1] * np.gradient(np.log(widths), GAINS, axis=0)).sum(axis=1).clip(0, 1.5)
    widths, by_gain = (np.vstack([rows, np.diff(bins.hazards)]) for rows in (widths, by_gain))
    values = np.pad(np.cumsum(widths, axis=1), ((0, 0), (1, 1)))
    values[:, -1] = np.inf
    slopes = np.cumsum(np.pad(by_gain, ((0, 0), (1, 1))), axis=1)
    return TiltedLaws(thetas, (chances * bins.means).sum(axis=1), values, slopes, response)


@functools.lru_cache(maxsize=16)
def _phased_family(law: Distribution) -> TiltedLaws:
    phases = law.markov_phases()
    assert phases is not None
    logs = np.array([phase_values(phases, math.exp(gain)) for gain in GAINS])
    potentials, slopes = np.exp(logs), np.gradient(logs, GAINS, axis=0)
    leaving = (phases.silent + phases.firing).sum(axis=1)
    best = np.argmax(potentials, axis=1)
    tilted = (phases.silent[best] * potentials).sum(axis=1) / potentials.max(axis=1)
    growth = tilted + np.exp(GAINS) * np.diag(phases.firing)[best] - leaving[best]
    means = 1 / np.gradient(growth, GAINS).clip(1e-300)
    column = ((0, 0), (0, 1))
    return TiltedLaws(-growth, means, np.pad(potentials, column), np.pad(slopes, column), np.ones(len(GAINS)))


def _memoryless_family(law: Distribution) -> TiltedLaws:
    nothing, mean = np.zeros((len(GAINS), 0)), law.mean_time
    return TiltedLaws(-np.expm1(GAINS) / mean, mean * np.exp(-GAINS), nothing, nothing, np.ones(len(GAINS)))


def _tail(problem: Problem, stream: Stream) -> LawTail:
    """Lets a long service last about as long as the arrivals take to bring the event about."""
    if stream.is_source or not stream.law.heavy_tailed:
        return LawTail()
    network, customers = problem.job.network, problem.level
    if customers == UNLIMITED:
        capacities = network.capacities[problem.job.watched]
        customers = int(capacities[capacities < UNLIMITED].max(initial=1))
    bins = bins_of(stream.law)
    flow = max(float(network.flows[stream.node]), 1e-100)
    hazard = float(np.interp(customers / flow, bins.starts, bins.hazards))
    return LawTail(1 / min(max(hazard, 8.0), 128.0), _LONG_SERVICES / max(customers, 4))


def _family(stream: Stream, tail: LawTail) -> TiltedLaws:
    if stream.kind == BINNED:
        return binned_family(stream.law, tail)
    return _memoryless_family(stream.law) if stream.kind == MEMORYLESS else _phased_family(stream.law)


class ClockTilts:
    """The tilted laws of a network's streams."""

    def __init__(self, streams: tuple[Stream, ...], tails: tuple[LawTail, ...]) -> None:
        self.streams = streams
        self.families = [_family(stream, tail) for stream, tail in zip(streams, tails, strict=True)]
        distinct = {
            id(family): (family, stream) for family, stream in zip(self.families, streams, strict=True)
        }
        order = [list(distinct).index(id(family)) for family in self.families]
        guides = np.zeros((len(distinct), PLAIN + 1, GUIDE + 1), dtype=np.uint16)
        for guide, (family, stream) in zip(guides, distinct.values(), strict=True):
            if stream.kind == BINNED:
                guide[:] = [guide_to(line, UNIT_KEY) for line in family.values]
        kept = [family for family, _ in distinct.values()]
        self.arrays = Tilts(
            Lines(np.concatenate([family.values.ravel() for family in kept]), guides.reshape(-1, GUIDE + 1)),
            np.concatenate([family.slopes.ravel() for family in kept]),
            np.cumsum([0, *(family.values.size for family in kept)])[order],
            np.array(order) * (PLAIN + 1),
            np.array([family.response for family in self.families]),
            lines_of([np.exp(_BORDERS)], [UNIT_KEY]),
        )

    def blank_setting(self) -> Setting:
        return Setting(np.zeros(len(self.streams), np.int64), np.zeros(len(self.streams)))

    def setting(self, gains: Floats) -> tuple[Ints, Floats]:
        """The rows and speeds for gains whose last axis is the stream."""
        gains = np.ascontiguousarray(gains.clip(GAINS[0], GAINS[-1]))
        rows = np.searchsorted(_BORDERS, gains)
        binned = np.array([stream.kind == BINNED for stream in self.streams])
        response = self.arrays.response[np.arange(len(binned)), rows]
        return rows, np.ascontiguousarray(np.exp(response * (gains - GAINS[rows] * binned)))

    def thetas(self, gains: Floats) -> Floats:
        """The exponential tilts for gains whose last axis is the stream."""
        columns = zip(np.moveaxis(gains, -1, 0), self.families, strict=True)
        return np.stack([np.interp(column, GAINS, family.thetas) for column, family in columns], axis=-1)

    def rate_factors(self, gains: Floats) -> Floats:
        """Each stream's true mean time over its tilted one."""
        columns = zip(np.moveaxis(gains, -1, 0), self.families, strict=True)
        logs = [np.interp(column, GAINS, np.log(family.means.clip(1e-300))) for column, family in columns]
        return np.asarray([stream.law.mean_time for stream in self.streams] / np.exp(np.stack(logs, axis=-1)))

    def by_node(self, gains: Floats) -> tuple[Floats, Floats]:
        """The `rate_factors` of each node's arrivals and services, from (states, streams) gains."""
        factors = self.rate_factors(gains)
        sources = [stream.node for stream in self.streams if stream.is_source]
        services = factors[:, : -len(sources)]
        arrivals = np.ones(services.shape)
        arrivals[:, sources] = factors[:, -len(sources) :]
        return arrivals, services


_shared_tilts = functools.lru_cache(maxsize=4)(ClockTilts)


@functools.lru_cache(maxsize=4)
def clock_tilts(problem: Problem) -> ClockTilts:
    streams = streams_of(problem.job.network)
    return _shared_tilts(streams, tuple(_tail(problem, stream) for stream in streams))
