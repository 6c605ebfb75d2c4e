"""The published updates of a table: weighted counts, local averages, cubic splines and local regression.

The last is from Woudt, de Boer and van Ommeren, "Improving adaptive importance sampling simulation of
Markovian queueing models using non-parametric smoothing" (2007). All work on tilts, the ratios of
the table's probabilities to the network's, and one axis at a time.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from distrare.arrays import Floats
from distrare.measures.table import tuning
from distrare.measures.table.grid import Axis, Grid
from distrare.measures.table.multiscale import prior_visits
from distrare.measures.table.visits import Visits

Smoothed = tuple[Floats, Floats]
"""Tilts in the grid's shape, and the share that each cell's own value has in them."""


def smoothed_tilts(smoothing: str, grid: Grid, plain: Floats, chances: Floats, visits: Visits) -> Floats:
    """The next (cells, moves) tilts, given the network's probabilities and the table's."""
    cells, weighted, _ = visits.moves.by_cell(plain.shape[1])
    counts = np.zeros(plain.shape)
    counts[cells] = weighted
    seen = counts.sum(axis=1, keepdims=True)
    old = np.divide(chances, plain, out=np.ones(plain.shape), where=plain > 0)
    free = np.count_nonzero(chances[cells], axis=1) - 1
    allowed = tuning.SMOOTHED_PARAMETERS_PER_PATH * visits.effective_paths / free.mean().clip(1)
    enough = prior_visits(seen[cells, 0], allowed, 4 * visits.paths / visits.effective_paths)
    if smoothing == "none":
        tilts = (counts + enough * chances + 1) / ((seen + enough) * plain + 1 / old)
    else:
        averages, own = _local_averages(grid, counts, seen * plain, old, enough)

        def risk(candidate: Smoothed) -> float:
            """Mallows' estimate of the error against the true probabilities, in chi-squared distance."""
            tilts, leverage = candidate[0].reshape(plain.shape)[cells], (candidate[1] * own).ravel()[cells]
            fitted, shares = tilts * plain[cells], chances[cells]
            misfit = (seen[cells] * fitted - 2 * weighted) * fitted / np.where(shares > 0, shares, np.inf)
            return float(misfit.sum() + 2 * visits.paths / visits.effective_paths * (leverage * free).sum())

        smoothers = {"spline": _splines, "kernel": _local_lines}
        candidates = smoothers[smoothing](grid, averages) if smoothing in smoothers else iter(())
        tilts = min(itertools.chain([(averages, np.ones(grid.shape))], candidates), key=risk)[0]
    return np.asarray(
        tilts.reshape(plain.shape).clip(old / tuning.LARGEST_FACTOR, old * tuning.LARGEST_FACTOR)
    )


def _local_averages(grid: Grid, counts: Floats, expected: Floats, old: Floats, enough: float) -> Smoothed:
    """Pools each cell with ever more neighbours until it has enough visits. Failing that, `old` fills up."""
    shape = (*grid.shape, -1)
    counts, expected, old = counts.reshape(shape), expected.reshape(shape), old.reshape(shape)
    tilts, own, open_cells = old.copy(), np.zeros(grid.shape), np.ones(grid.shape, dtype=bool)
    seen, radius = counts.sum(axis=-1), 0
    while open_cells.any():
        boxes = _matrices(grid, lambda n, r=radius: 1.0 * (np.abs(_offsets(n)) <= r), interior_apart=False)
        pooled, pooled_expected = _apply(boxes, counts), _apply(boxes, expected)
        pooled_seen = pooled.sum(axis=-1)
        last = radius >= max(grid.shape)
        ready = open_cells & (last | (pooled_seen >= enough))
        trust = np.minimum(pooled_seen[ready] / enough, 1)
        # One move of each kind at the old tilt keeps a rare move from dying out.
        fresh = (pooled[ready] + 1) / (pooled_expected[ready] + 1 / old[ready])
        tilts[ready] += trust[:, None] * (fresh - old[ready])
        own[ready] = trust * seen[ready] / np.maximum(pooled_seen[ready], 1)
        open_cells &= ~ready
        radius += 1 + radius // 2
    return tilts, own


def _splines(grid: Grid, tilts: Floats) -> Iterator[Smoothed]:
    """Least-squares fits by products of cubic splines, for pieces of several lengths."""

    def projection(layers: int, piece: int) -> Floats:
        pieces, points = max((layers - 1) // piece, 1), np.linspace(0, 1, layers)[:, None]
        distances = np.abs(points * pieces - np.arange(-1, pieces + 2))
        basis = (2 - distances).clip(0) ** 3 - 4 * (1 - distances).clip(0) ** 3
        return np.asarray(basis @ np.linalg.pinv(basis))

    for piece in tuning.LAYERS_PER_PIECE:
        matrices = _matrices(grid, lambda n, piece=piece: projection(n, piece))
        yield _apply(matrices, tilts), _diagonal(matrices)


def _local_lines(grid: Grid, tilts: Floats) -> Iterator[Smoothed]:
    """Local linear regression with a Gaussian kernel, not weighted by visits, for several bandwidths.

    On a box of cells the kernel's weights make the coordinates independent. So the fit is the kernel's
    mean, plus one correction for the slope along each axis. Probabilities keep their sum of 1.
    """

    def mean(layers: int, bandwidth: float) -> Floats:
        weights = np.exp(-((_offsets(layers) / bandwidth) ** 2))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def correction(layers: int, bandwidth: float) -> Floats:
        weights = mean(layers, bandwidth)
        centre = (weights * _offsets(layers)).sum(axis=1, keepdims=True)
        spread = _offsets(layers) - centre
        return np.asarray(
            -centre * weights * spread / ((weights * spread**2).sum(axis=1, keepdims=True) + 1e-99)
        )

    for bandwidth in tuning.BANDWIDTHS:
        means = _matrices(grid, lambda n, h=bandwidth: mean(n, h))
        corrections = _matrices(grid, lambda n, h=bandwidth: correction(n, h))
        level, fitted, leverage = tilts, tilts, _diagonal(means)
        for axis, (smooth, correct) in enumerate(zip(means, corrections, strict=True)):
            fitted = _along(axis, smooth, fitted) + _along(axis, correct, level)
            level = _along(axis, smooth, level)
            leverage = leverage + _diagonal([*means[:axis], correct, *means[axis + 1 :]])
        yield fitted, leverage


def _offsets(layers: int) -> Floats:
    return np.arange(layers, dtype=np.float64) - np.arange(layers)[:, None]


def _matrices(grid: Grid, block: Callable[..., Floats], *, interior_apart: bool = True) -> list[Floats]:
    """For each axis, a matrix with `block(n)` for each run of n layers that may be smoothed together."""
    matrices = []
    for index, axis in enumerate(grid.axes):
        cuts = _cuts(axis, interior_apart) if index <= len(grid.queues) else range(axis.size + 1)
        matrix = np.zeros((axis.size, axis.size))
        for first, end in itertools.pairwise(cuts):
            matrix[first:end, first:end] = block(end - first)
        matrices.append(matrix)
    return matrices


def _cuts(axis: Axis, interior_apart: bool) -> list[int]:
    """A boundary has moves of its own, and the interior has no one place to be fitted at."""
    cuts = {0, 1, axis.size - (axis.high > 0), axis.size}
    if interior_apart and axis.most[axis.interior] > axis.least[axis.interior]:
        cuts |= {axis.interior, axis.interior + 1}
    return sorted(cuts)


def _along(axis: int, matrix: Floats, values: Floats) -> Floats:
    stacked = values.reshape(int(np.prod(values.shape[:axis])), len(matrix), -1)
    return (matrix @ stacked).reshape(values.shape)


def _apply(matrices: list[Floats], values: Floats) -> Floats:
    for axis, matrix in enumerate(matrices):
        values = _along(axis, matrix, values)
    return values


def _diagonal(matrices: list[Floats]) -> Floats:
    product = np.ones(())
    for matrix in matrices:
        product = np.multiply.outer(product, matrix.diagonal())
    return product
