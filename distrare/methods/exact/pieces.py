"""The Markov chain of each step of a calendar, and what it does to a vector over that step.

All steps share one list of states. The rates are linear in those of the scheduled sources, so the moves are
listed once without those sources and once with each, for every staffing that occurs. Time passes by
uniformisation, in which nothing is subtracted.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import bare_kernel
from distrare.dynamics.engine.arrays import SOURCE
from distrare.methods.exact import tuning
from distrare.methods.exact.enumeration import CUT
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.listing import Listing
from distrare.methods.exact.multigrid import Meter, Unlisted
from distrare.model.calendar import Calendar
from distrare.model.meters import TIME
from distrare.model.node import UNLIMITED

_LEAST = 1e-290
"""Anything smaller becomes 0, since arithmetic on the smallest doubles is very slow."""


class Rates(NamedTuple):
    moves: sparse.csr_array
    """From row to column."""
    tallies: Floats
    """(states, tallies) as in `enumeration`. In an absorbing chain they are its ends."""


class Piece(NamedTuple):
    """One step's chain, as ticks of a common clock."""

    tick: sparse.csr_array
    rate: float
    tallies: Floats


class Pieces:
    def __init__(self, extent: Extent, calendar: Calendar, meter: Meter) -> None:
        self._listing, self._calendar, self._meter = Listing(extent, meter), calendar, meter
        net = self._listing.net
        self._own_rates = net.jumps["rate"].copy()
        self._sources = net.jumps["stream"] == (SOURCE * len(net.lanes) + calendar.sources)[:, None]
        staffings, self._staffing = np.unique(calendar.servers, axis=0, return_inverse=True)
        size = -1
        while size != self._listing.size:
            size = self._listing.size
            self._listed = [self._list(servers) for servers in staffings]
        self.size = size
        first = self._listed[self._staffing[0]][0]
        self.start = first.moves[[0]].toarray()[0]
        """The law at time 0. State 0 only leads to it, and nothing leads there."""

    def _list(self, servers: Ints) -> list[Rates]:
        """The change to that staffing, the moves of all but the scheduled sources, and those of each."""
        net, pools = self._listing.net, self._calendar.pools
        net.stations["servers"][pools], net.stations["closed"][pools] = servers.clip(1), servers == 0
        net.stations["seats"][pools] = np.where(net.stations["sharing"][pools] * servers, UNLIMITED, servers)
        found = []
        for number, kept in enumerate([0, ~self._sources.any(axis=0), *self._sources]):
            net.jumps["rate"] = self._own_rates * kept
            self._listing.again(self._meter, new_shift=not number)
            found.append(self._rates())
        return found

    def _rates(self) -> Rates:
        (first, targets, rates), size = self._listing.rows(), self._listing.size
        origins, moving = np.repeat(np.arange(size), np.diff(first)), targets >= 0
        tallies = np.zeros((size, CUT + len(self._listing.extent.longest) + 1))
        np.add.at(tallies, (origins[~moving], -1 - targets[~moving]), rates[~moving])
        moves = sparse.csr_array((rates[moving], (origins[moving], targets[moving])), shape=(size, size))
        return Rates(moves, tallies)

    def new_shift(self, step: int) -> sparse.csr_array:
        """Where each state leads as that step begins."""
        moves = self._listed[self._staffing[step]][0].moves
        return sparse.csr_array(moves + sparse.diags_array(1.0 * (moves.sum(axis=1) == 0)))

    def piece(self, step: int) -> Piece:
        _, (moves, tallies), *sources = self._listed[self._staffing[step]]
        question = self._listing.extent.job.question
        for factor, source in zip(self._calendar.factors[step], sources, strict=True):
            moves = moves + factor * source.moves
            # The time at the level is no tally of a source, though every listing has it.
            tallies = tallies + factor * source.tallies * (
                (np.arange(tallies.shape[1]) > 0) | (question.cost != TIME)
            )
        leaving = moves.sum(axis=1) + tallies.sum(axis=1) * question.ends_on_time
        leaving[0] = 0.0
        rate = 1.02 * float(leaving.max()) or 1e-300
        tick = sparse.diags_array(1.0 * (np.arange(self.size) > 0)) @ (
            moves + sparse.diags_array(rate - leaving)
        )
        self._meter.spent += tuning.PIECE_SECONDS
        return Piece(sparse.csr_array(tick / rate), rate, tallies)


@bare_kernel
def _ticks(rows: tuple[Array, Array, Floats], chances: Floats, later: Floats, vectors: Floats) -> None:
    """`vectors` are a start, scratch, and two sums over the ticks: by their `chances`, and by `later`."""
    first, columns, entries = rows
    for tick in range(len(chances)):
        now, after = vectors[tick % 2], vectors[1 - tick % 2]
        for row in range(len(now)):
            vectors[2, row] += chances[tick] * now[row]
            vectors[3, row] += later[tick] * now[row]
            total = 0.0
            for entry in range(first[row], first[row + 1]):
                total += entries[np.uint64(entry)] * now[np.uint64(columns[np.uint64(entry)])]
            after[row] = total if total > _LEAST else 0.0


class Passage:
    """Carries vectors through steps, and adds up the relative error that this makes."""

    def __init__(self, meter: Meter, log_neglected: float, tolerance: float) -> None:
        self._meter, self._log_neglected, self._tolerance = meter, log_neglected, tolerance
        self.error, self.neglected = 0.0, 0.0
        """The second is the probability of the numbers of ticks that were left out."""

    def _chances(self, mean: float) -> tuple[Floats, Floats]:
        """Of each number of ticks, and of more than that."""
        counts = np.arange(int(mean + math.sqrt(-2 * self._log_neglected * mean) - self._log_neglected) + 2)
        logs = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
        chances = np.exp(logs[: np.flatnonzero(logs > self._log_neglected)[-1] + 2])
        chances /= chances.sum()
        return chances * (chances > _LEAST), np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)

    def through(
        self, tick: sparse.csr_array, rate: float, time: float, vector: Floats
    ) -> tuple[Floats, Floats]:
        """The vector after that time, and its integral over it.

        Once a part of the time changes it by no more than some factor, no later part does. So the rest is
        skipped when all those factors together do not matter.
        """
        parts = max(math.ceil(rate * time / tuning.TICKS_IN_A_PART), 1)
        (chances, later), total = self._chances(rate * time / parts), np.zeros(len(vector))
        for left in range(parts - 1, -1, -1) if vector.any() else ():
            vectors = np.zeros((4, len(vector)))
            vectors[0] = vector
            _ticks((tick.indptr, tick.indices, tick.data), chances, later / rate, vectors)
            self._meter.spent += tuning.PART_SECONDS + len(chances) * (tick.nnz + 2 * len(vector)) * 1e-9
            if self._meter.exhausted:
                raise Unlisted
            self.error += 2.0**-50 * len(chances) * (math.log(len(chances)) + np.diff(tick.indptr).max())
            self.neglected += math.exp(self._log_neglected) * len(chances)
            sizes = np.minimum(vectors[2], vector)
            change = float((abs(vectors[2] - vector) / sizes.clip(1e20 * _LEAST)).max())
            vector, total = vectors[2], total + vectors[3]
            if change * left < self._tolerance:
                self.error += change * left
                return vector, total + left * vectors[3]
        return vector, total
