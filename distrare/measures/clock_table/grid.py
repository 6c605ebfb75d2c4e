"""The cells of a table of clock tilts: boundary layers of each queue, and bands of the count."""

import math
from typing import Self

import numpy as np

from distrare.arrays import Ints
from distrare.measures.clock_table import tuning
from distrare.measures.clock_table.long_services import heavy_nodes
from distrare.model.problem import Problem
from distrare.records import record

AGE_BANDS = 1.5 * 2 ** (np.arange(14) / 2)
"""The cumulative hazard at which each band of a heavy-tailed service's age begins."""


def _doubling(first: int, last: int) -> list[int]:
    return [first << power for power in range(max(last // first, 0).bit_length())]


def _queue_edges(layers: int, servers: int, capacity: int, longest: int, watched: bool) -> list[int]:
    """Layers at empty, where the last server becomes busy, and at full."""
    edges = [*range(layers + 1), *np.linspace(1, servers, layers + 1).astype(int).tolist()]
    edges += range(servers, servers + (layers + 1) // 2)
    if not watched:
        # A backlog here can feed the event, and the count's bands do not see it.
        edges += _doubling(2 * layers, min(longest, 16 * layers))
    if capacity <= longest:
        edges += [
            capacity + 1 - depth for depth in (*range(1, layers // 2 + 2), *_doubling(layers, capacity // 2))
        ]
    return edges


@record("clock-grid")
class ClockGrid:
    """The axes are the queues, then the count.

    With heavy tails each place on those axes has a cell for when no such service is old, followed by
    one for each node and age band of the oldest. A long service has to be told from an ordinary one.
    """

    edges: tuple[Ints, ...]
    """The least value in each layer."""
    tops: tuple[int, ...]
    """The value from which an axis's upper layers are measured; 0 if it has none."""
    heavy: tuple[int, ...] = ()
    """The nodes with age bands."""

    @classmethod
    def single(cls, nodes: int) -> Self:
        return cls((np.zeros(1, dtype=np.int64),) * (nodes + 1), (0,) * (nodes + 1))

    @classmethod
    def layered(cls, problem: Problem, layers: int) -> Self:
        job, level = problem.job, problem.level
        axes, tops = [], []
        heavy = tuple(heavy_nodes(problem))
        for node, watched in zip(job.network.nodes, job.watched, strict=True):
            capacity = node.capacity or tuning.DEEPEST + 1
            longest = min(capacity, level - 1 if watched else tuning.DEEPEST, tuning.DEEPEST)
            edges = _queue_edges(layers, min(node.servers, tuning.DEEPEST), capacity, longest, watched)
            axes.append([edge for edge in edges if edge <= longest])
            tops.append(capacity * (capacity <= longest))
        bands = [0, *(problem.quiet_count + depth for depth in (2, 3, 5) if problem.quiet_count)]
        if level <= tuning.DEEPEST:
            bands += [
                level - distance for distance in _doubling(1, 2 * level // 3)[:: 1 if layers > 3 else 2]
            ]
        axes.append([edge for edge in bands if edge < min(level, tuning.DEEPEST)])
        tops.append(level * (level <= tuning.DEEPEST))
        unique = tuple(np.unique(np.clip(edges, 0, None)).astype(np.int64) for edges in axes)
        return cls(unique, tuple(tops), heavy)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) for edges in self.edges)

    @property
    def ages(self) -> int:
        return 1 + len(self.heavy) * len(AGE_BANDS)

    @property
    def cells(self) -> int:
        return math.prod(self.shape) * self.ages

    def _layers(self, axis: int, values: Ints) -> Ints:
        return np.searchsorted(self.edges[axis], values.clip(0), side="right") - 1

    def cells_of(self, queues: Ints, watched: Ints) -> Ints:
        """With no old service."""
        return self._cells_at([*queues.T, queues @ watched])

    def _cells_at(self, values: list[Ints]) -> Ints:
        return np.asarray(
            sum(self._layers(axis, value) * self._stride(axis) for axis, value in enumerate(values)),
            dtype=np.int64,
        )

    def _stride(self, axis: int) -> int:
        return math.prod(self.shape[axis + 1 :]) * self.ages

    def offsets(self) -> tuple[Ints, Ints]:
        """The `offsets` and `first` of the kernel's table."""
        lists = [
            self._layers(axis, np.arange(edges[-1] + 1)) * self._stride(axis)
            for axis, edges in enumerate(self.edges)
        ]
        return np.concatenate(lists), np.cumsum([0, *map(len, lists)])

    def _middles(self, axis: int) -> Ints:
        edges = self.edges[axis]
        return np.append((edges[:-1] + edges[1:] - 1) // 2, edges[-1])

    def typical_queues(self, problem: Problem) -> Ints:
        """(places, nodes) queues that lie at each place on the axes, if any do."""
        job = problem.job
        digits = np.indices(self.shape).reshape(len(self.shape), -1)
        values = np.stack([self._middles(axis)[digit] for axis, digit in enumerate(digits)], axis=1)
        queues, counts = values[:, :-1], values[:, -1]
        # Watched queues in a last layer without end share what the band's count leaves over.
        endless = np.equal(digits[:-1].T + 1, self.shape[:-1]) & job.watched
        missing = (counts - queues @ job.watched).clip(0) // endless.sum(axis=1).clip(1)
        return np.asarray(np.minimum(queues + endless * missing[:, None], job.network.capacities))

    def cells_in(self, other: "ClockGrid", watched: Ints) -> Ints:
        """For each cell, the one of `other` that lies likewise toward the nearer boundaries."""
        *digits, bands = np.indices(self.shape).reshape(len(self.shape), -1)
        queues = []
        for axis, digit in enumerate(digits):
            values, top, their_top = self._middles(axis), self.tops[axis], other.tops[axis]
            if their_top:
                upper = np.maximum(values + their_top - top, their_top // 2)
                values = np.where(top and 2 * values > top, upper, np.minimum(values, their_top // 2))
            queues.append(values[digit])
        top, their_top = self.tops[-1], other.tops[-1]
        counts = self._middles(len(digits))[bands] + (their_top - top) * bool(top and their_top)
        places = other._cells_at([*queues, np.maximum(counts, watched @ np.array(queues))])
        return (places[:, None] + np.arange(self.ages)).ravel()
