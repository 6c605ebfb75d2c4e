"""The cells of a table: which states share their move probabilities."""

import functools
import math

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints
from distrare.dynamics.moves import Chain
from distrare.dynamics.tables import move_rates
from distrare.model.network import UNLIMITED
from distrare.records import record

SINGLE = 22
"""The fineness at which every layer holds one value."""

DEEPEST = 2**21
"""Layers are found in single precision, which is exact this far from a boundary."""


@record("table-axis")
class Axis:
    """Values from 0 up, in layers that widen away from each boundary, with one layer for the interior."""

    top: int = UNLIMITED
    """The high boundary."""
    fineness: int = SINGLE
    """The first 2**fineness layers hold one value each; the width doubles after every so many more."""
    low: int = 0
    """The depth at which the layers at 0 end."""
    high: int = 0
    """The same from the top; `low + high` is at most `top`."""

    def _octave(self, distance: Array | int, depth: int) -> Ints:
        shifted = np.asarray(np.clip(distance, 0, depth) + 2**self.fineness, dtype=np.float32)
        leading_bits = shifted.view(np.int32).astype(np.int64) >> (23 - self.fineness)
        return leading_bits - ((127 + self.fineness) << self.fineness)

    def layer(self, values: Ints, below_top: Ints | None = None) -> Ints:
        below_top = self.top - values if below_top is None else below_top
        return (
            self._octave(values, self.low)
            + (self.size - 1 - self.interior)
            - self._octave(below_top, self.high)
        )

    @functools.cached_property
    def interior(self) -> int:
        """The layer that is beyond the depth of both boundaries."""
        return int(self._octave(self.low, self.low))

    @functools.cached_property
    def size(self) -> int:
        return self.interior + 1 + int(self._octave(self.high, self.high))

    @functools.cached_property
    def least(self) -> Ints:
        """The smallest value in each layer."""

        def value_at(places: Ints) -> Ints:
            """Of the values near either boundary, in order. There may be millions, so they are bisected."""
            return np.where(places <= self.low, places, places - self.low + self.top - self.high)

        last, places = self.low + self.high, np.zeros(self.size, dtype=np.int64)
        for bit in reversed(range(last.bit_length())):
            further = np.minimum(places + 2**bit, last)
            places = np.where(self.layer(value_at(further - 1)) < np.arange(self.size), further, places)
        return value_at(places)

    @property
    def most(self) -> Ints:
        return np.append(self.least[1:] - 1, UNLIMITED)

    @property
    def typical(self) -> Ints:
        """A value from the middle of each layer, or from the start of one without end."""
        return np.append((self.least[:-1] + self.most[:-1]) // 2, self.least[-1])

    def layers_in(self, other: "Axis") -> Ints:
        """For each layer, the one of `other` that is as far from the nearer boundary."""
        values = self.typical
        if not (self.high and other.high):
            return np.minimum(other.layer(values), other.size - 1 if self.high else other.interior)
        middle = (other.low + other.top - other.high) // 2
        upper = np.arange(self.size) > self.interior
        moved = np.where(upper, np.maximum(other.top - self.top + values, middle), np.minimum(values, middle))
        return other.layer(moved)


@record("table-grid")
class Grid:
    """A cell is a band, a layer of each queue, and the phases, in that order from the slowest digit."""

    band: Axis
    """Its low boundary is just outside the quiet set, and its high one just under the level."""
    queues: tuple[Axis, ...]
    phases: tuple[int, ...] = ()
    """How many each of the state's phase columns has."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        """In the order of the digits. The state's first phase column is the last digit."""
        return self.band, *self.queues, *(Axis(low=size - 1) for size in self.phases[::-1])

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def cells_of(self, chain: Chain, states: Ints) -> Ints:
        queues, phases = states[:, : len(self.queues)], states[:, len(self.queues) :]
        total, count = queues.sum(axis=1), queues @ chain.watched
        above = np.maximum(np.maximum(total - chain.quiet_total, count - chain.quiet_count) - 1, 0)
        layers = [axis.layer(column) for axis, column in zip(self.queues, queues.T, strict=True)]
        band = self.band.layer(above, chain.level - 1 - count)
        return np.asarray(np.ravel_multi_index((band, *layers, *phases.T[::-1]), self.shape), dtype=np.int64)

    def states(self, values: str) -> Ints:
        """(cells in one band, columns) states made of each layer's `least`, `most` or `typical` value."""
        nodes = len(self.queues)
        columns = [getattr(axis, values) for axis in self.queues] + [np.arange(n) for n in self.phases[::-1]]
        digits = np.meshgrid(*columns, indexing="ij", copy=False)
        return np.stack([*digits[:nodes], *digits[: nodes - 1 : -1]], axis=-1).reshape(-1, len(columns))

    def kernel_axes(self) -> tuple[Array, Ints]:
        """The `axes` and `phase_strides` of `Rows`."""
        rows = [
            (axis.top, axis.fineness, axis.low, axis.high, math.prod(self.shape[digit + 1 :]))
            for digit, axis in enumerate((self.band, *self.queues))
        ]
        return np.array(rows[1:] + rows[:1], dtype=np.int32), np.cumprod([1, *self.phases], dtype=np.int64)

    def plain(self, chain: Chain) -> Floats:
        """(cells in one band, moves) probabilities under the network's own law."""
        for axis, servers in zip(self.queues, np.minimum(chain.servers, longest_queues(chain)), strict=True):
            if np.count_nonzero(axis.least <= servers) <= servers:
                raise ValueError("the table has too few layers to tell how many servers are busy")
        rates = move_rates(chain, self.states("least"))
        return np.asarray(rates / rates.sum(axis=1, keepdims=True))

    def futile(self, chain: Chain) -> Bools:
        """(bands, cells in one band, moves) whether the move is a miss from every state of the cell."""
        most = self.states("most")[:, : len(self.queues)]
        above = np.full(self.band.size, 2 * UNLIMITED)
        if self.band.low + self.band.high <= band_top(chain):
            above[: self.band.interior] = self.band.most[: self.band.interior] + 1
        total = np.minimum(most.sum(axis=1), chain.quiet_total + above[:, None])[..., None]
        count = np.minimum(most @ chain.watched, chain.quiet_count + above[:, None])[..., None]
        joins, leaves = (chain.target >= 0).astype(np.int64), (chain.source >= 0).astype(np.int64)
        more_count = joins * chain.watched[chain.target] - leaves * chain.watched[chain.source]
        quiet = (chain.quiet_total == UNLIMITED) | (total <= chain.quiet_total - joins + leaves)
        count = np.minimum(count, total)
        quiet = quiet & (count <= min(chain.quiet_count, chain.level - 1) - more_count)
        may_lose = (joins * chain.watched[chain.target] > 0) & (most >= chain.capacity)[:, chain.target]
        # Arrivals stay possible, so that even a cell inside the quiet set has a move.
        return np.asarray(quiet & ~(may_lose & chain.hit_on_loss) & (leaves > 0))


def longest_queues(chain: Chain) -> Ints:
    """The most that each node can hold on a path that has not ended."""
    return np.minimum(chain.capacity, np.where(chain.watched > 0, chain.level - 1, UNLIMITED))


def band_top(chain: Chain) -> int:
    """The steps from just outside the quiet set to just under the level."""
    return max(chain.level - min(chain.quiet_total, chain.quiet_count) - 2, 0)
