"""The default update of a table: tempered, centred, multiplicative, and from coarse to fine.

With weights w of mean 1, the evidence on a move out of a cell is the sum over paths of
(w - 1)(moves made - moves expected). It is 0 at the cross-entropy optimum, and its noise vanishes as
the weights even out. Large groups of cells explain what they can of it, and ever smaller groups the
rest. Only the change is smoothed, so smoothing adds no bias at the fixed point.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.measures.table import tuning
from distrare.measures.table.grid import Axis, Grid
from distrare.measures.table.measure import Table
from distrare.measures.table.scales import absorb
from distrare.measures.table.visits import Visits

_WHOLE = 99
"""The resolution at which no layers are merged."""


def log_tilt_changes(table: Table, chances: Floats, visits: Visits) -> Array:
    """(cells, moves), given the table's probabilities."""
    cells, weighted, counted = visits.moves.by_cell(chances.shape[1])
    shares = chances[cells]
    weight, count = weighted.sum(axis=1, keepdims=True), counted.sum(axis=1, keepdims=True)
    excess = weighted - counted - shares * (weight - count)
    seen = np.maximum(weight, count)
    free = max(np.count_nonzero(shares) / len(cells) - 1, 1)
    pooled = np.concatenate([np.bincount(_number(p)[cells], count[:, 0]) for p in _partitions(table.grid)])
    allowed = tuning.PARAMETERS_PER_PATH * visits.effective_paths / free
    prior = prior_visits(
        pooled[pooled > 0].astype(np.float64),
        allowed,
        tuning.PRIOR_PATHS * count.sum() / visits.effective_paths,
    )
    changes = _spread(table.grid, cells, excess, seen * shares, shares, count[:, 0], prior)
    return changes.clip(-tuning.LARGEST_STEP, tuning.LARGEST_STEP)


def log_promise_changes(table: Table, visits: Visits) -> Array:
    """(cells,). Starts are drawn in proportion to their promise when all have the same mean weight."""
    cells, weighted, counted = visits.starts.by_cell(1)
    excess, seen = weighted - counted, (weighted + counted) / 2
    prior = tuning.PRIOR_PATHS * visits.paths / visits.effective_paths
    return _spread(table.grid, cells, excess, seen, np.zeros_like(seen), counted[:, 0], prior)[:, 0].clip(
        -2, 2
    )


def prior_visits(seen: Floats, allowed: float, least: float) -> float:
    """The visits at which a group's evidence gets half its weight, so that all weights sum to `allowed`.

    Each probability that is fitted in full adds 1 / (effective paths) of the evidence's variance to the
    next round's. So the variance falls only while there are fewer of them than paths.
    """
    prior = least
    while (seen / (seen + prior)).sum() > allowed:
        prior *= 1.3
    return prior


def _spread(
    grid: Grid, cells: Ints, excess: Floats, expected: Floats, shares: Floats, count: Floats, prior: float
) -> Array:
    changes = np.zeros((grid.cells, excess.shape[1]), dtype=np.float32)
    for partition in _partitions(grid):
        absorb(_number(partition), cells, excess, expected, shares, count, prior, changes)
    return changes


def _number(partition: tuple[Ints, ...]) -> Array:
    """Each cell's group, given each axis's group for each layer."""
    groups, stride = np.zeros(1, dtype=np.uint32), 1
    for merged in partition[::-1]:
        groups = np.add.outer((merged * stride).astype(np.uint32), groups).ravel()
        stride *= int(merged[-1]) + 1
    return groups


@functools.lru_cache(maxsize=1)
def _partitions(grid: Grid) -> list[tuple[Ints, ...]]:
    """Ways to group the cells, those with the fewest groups first."""
    distinct = {}
    for resolutions in _resolutions(grid):
        partition = tuple(_merge(axis, r) for axis, r in zip(grid.axes, resolutions, strict=True))
        distinct[tuple(int(merged[-1]) + 1 for merged in partition)] = partition
    return [distinct[shape] for shape in sorted(distinct, key=math.prod)]


def _resolutions(grid: Grid) -> Iterator[list[int]]:
    """A pyramid over all axes, and beside it each queue and pair of queues in more detail than the rest."""
    nodes, phases = range(len(grid.queues)), len(grid.phases)
    yield [0] * len(grid.shape)
    yield [_WHOLE] + [0] * len(nodes) + [_WHOLE] * phases
    for resolution in [*range(1, max(grid.shape).bit_length() + 1), _WHOLE]:
        for band in (0, resolution + 1):
            yield [band] + [resolution] * len(nodes) + [_WHOLE] * phases
    for node in nodes:
        for band, rest in ((0, 0), (_WHOLE, 0), (3, 1)):
            yield [band] + [_WHOLE if other == node else rest for other in nodes] + [_WHOLE * rest] * phases
    for pair in itertools.combinations(nodes, 2):
        yield [3] + [_WHOLE if other in pair else 0 for other in nodes] + [0] * phases


def _merge(axis: Axis, resolution: int) -> Ints:
    """Each layer's group: one in all at resolution 0; at 1, the boundaries apart; then ever halving."""
    layers = np.arange(axis.size)
    if resolution in (0, _WHOLE):
        return layers * (resolution > 0)
    # Square roots keep the groups narrow near a boundary, where the tilts change fastest.
    high = axis.size - 1 - axis.interior
    rising = np.ceil(np.sqrt(layers.clip(0, axis.interior) / max(axis.interior, 1)) * 2 ** (resolution - 1))
    falling = np.ceil(np.sqrt(layers[::-1].clip(0, high) / max(high, 1)) * 2 ** (resolution - 1))
    return np.asarray(np.unique(rising - falling, return_inverse=True)[1], dtype=np.int64)
