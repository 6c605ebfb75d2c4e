"""What paths under a table tell its learner."""

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.measures.table.rows import aligned_zeros, row_width
from distrare.measures.table.table_walk import COUNT_BITS, WEIGHT_UNIT, Trail
from distrare.records import record


@record("table-request")
class VisitRequest:
    """Asks a table's walk for `Visits`."""

    effective_share: float
    """Weights are tempered until the effective sample size is this share of the hits."""

    def temper(self, log_weights: Floats) -> Floats:
        """The weights to a power of at most 1, scaled to mean 1. At least one path must have hit."""
        hit = log_weights > -np.inf
        logs = log_weights[hit] - log_weights.max()

        def is_even(power: float) -> bool:
            weights = np.exp(power * logs)
            return bool(weights.sum() ** 2 >= self.effective_share * len(logs) * (weights * weights).sum())

        low, high = float(is_even(1.0)), 1.0
        while high - low > 0.02 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if is_even(middle) else (low, middle)
        weights = np.zeros(len(log_weights))
        weights[hit] = np.exp(low * logs)
        return np.asarray(weights / weights.mean())


@record("table-counts")
class VisitCounts:
    """Sparse sums over events: for each key that occurred, its paths' weights and its number of times."""

    keys: Array
    """uint32, rising."""
    sums: Array
    """(keys, 2) float32."""

    @classmethod
    def of(cls, keys: Array, weights: Floats) -> "VisitCounts":
        """From one key and weight for each event."""
        distinct, rows, counts = np.unique(keys, return_inverse=True, return_counts=True)
        sums = np.stack([np.bincount(rows, weights), counts], axis=1)
        return cls(distinct.astype(np.uint32), sums.astype(np.float32))

    def merge(self, other: "VisitCounts") -> "VisitCounts":
        keys = np.concatenate([self.keys, other.keys])
        order = np.argsort(keys, kind="stable")
        keys, sums = keys[order], np.concatenate([self.sums, other.sums]).take(order, axis=0)
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        return VisitCounts(keys[firsts], np.add.reduceat(sums, firsts, axis=0))

    def by_cell(self, moves: int) -> tuple[Array, Floats, Floats]:
        """The cells that occurred, and their (cells, moves) weighted and plain counts."""
        cells, rows = np.unique(self.keys // moves, return_inverse=True)
        dense = np.zeros((2, len(cells), moves))
        dense[:, rows, self.keys % moves] = self.sums.T
        return cells.astype(np.int64), dense[0], dense[1]


@record("table-visits")
class Visits:
    """Evidence from the batches of paths that had a hit. Each batch's tempered weights have mean 1."""

    moves: VisitCounts
    """By cell * moves + move."""
    starts: VisitCounts
    """By cell."""
    paths: int
    squares: float
    """The sum of the squared weights."""

    def merge(self, other: "Visits") -> "Visits":
        return Visits(
            self.moves.merge(other.moves),
            self.starts.merge(other.starts),
            self.paths + other.paths,
            self.squares + other.squares,
        )

    @property
    def effective_paths(self) -> float:
        return self.paths**2 / self.squares


class VisitLog:
    """A worker's counters for one shard. Only the pages that paths reach take memory."""

    def __init__(self, cells: int, moves: int, steps: int) -> None:
        self.moves, self.width = moves, row_width(moves)
        entries = cells * self.width if steps else 0
        self.trail = Trail(
            aligned_zeros(steps, np.uint32),
            aligned_zeros(steps, np.uint16),
            aligned_zeros(entries, np.uint64),
            np.zeros((entries, 2)),
        )

    @staticmethod
    def credits(weights: Floats) -> Array:
        """What a step of each path adds to a counter."""
        return np.rint(weights / WEIGHT_UNIT).astype(np.uint64) << np.uint64(COUNT_BITS) | np.uint64(1)

    def visits(self, weights: Floats, start_cells: Ints | None) -> Visits | None:
        """`weights` are NaN for the paths that were not credited."""
        credited = ~np.isnan(weights)
        if not credited.any():
            return None
        entries = np.flatnonzero(self.trail.counters != 0)
        parts = np.divmod(self.trail.counters[entries], np.uint64(1 << COUNT_BITS))
        sums = (np.stack(parts, axis=1) + self.trail.spilled[entries]) * (WEIGHT_UNIT, 1)
        keys = entries - entries // self.width * (self.width - self.moves)
        weights = weights[credited]
        starts = (entries[:0], weights[:0]) if start_cells is None else (start_cells[credited], weights)
        moves = VisitCounts(keys.astype(np.uint32), sums.astype(np.float32))
        return Visits(moves, VisitCounts.of(*starts), len(weights), float((weights * weights).sum()))
