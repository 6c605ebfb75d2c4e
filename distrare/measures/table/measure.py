"""A change of measure that looks up its move probabilities in a table over boundary layers.

After de Boer, Nicola and Rubinstein's state-dependent cross-entropy method.
"""

import functools
import math
import threading

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.dynamics.chain import ChainDynamics, chain_dynamics
from distrare.measures.protocols import Walk
from distrare.measures.table import rows as table_rows
from distrare.measures.table import table_walk
from distrare.measures.table.grid import Grid
from distrare.measures.table.table_walk import BATCH_PATHS, Rows
from distrare.measures.table.visits import VisitLog, VisitRequest
from distrare.model.problem import Problem
from distrare.records import record

TRAIL_STEPS = 2**23
"""Steps that a worker remembers at once, at 6 bytes each."""

_NO_CREDITS = np.zeros(0, dtype=np.uint64)
_PREPARING = threading.Lock()


@record("table")
class Table:
    """In each cell, a move's probability is in proportion to its own times exp(log_tilt)."""

    grid: Grid
    log_tilts: Array
    """(cells, moves) float32, finite. Only moves that are sure to end the path in a miss are ruled out."""
    log_promise: Array
    """(cells,) float32, for `log_values`. Empty if the problem has one start."""

    @property
    def step_cost(self) -> float:
        """Beyond the second-level cache, a step waits longer for its row."""
        return 3.0 + 0.25 * len(self.grid.queues) + 2 * math.log2(1 + self.log_tilts.size / 2**17)

    def dynamics(self, problem: Problem) -> ChainDynamics:
        return chain_dynamics(problem)

    def probabilities(self, problem: Problem) -> Floats:
        """(cells, moves)."""
        allowed = allowed_chances(self.grid, problem)
        chances = allowed * np.exp(self.log_tilts, dtype=np.float64)
        chances /= np.einsum("ij->i", chances)[:, None]
        return chances

    def log_values(self, problem: Problem, states: Array) -> Floats:
        if not len(self.log_promise):
            return np.zeros(len(states))
        return self.log_promise[self.grid.cells_of(chain_dynamics(problem).chain, states)].astype(np.float64)

    def walk(
        self,
        problem: Problem,
        states: Array,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: VisitRequest | None,
    ) -> Walk:
        chain, log_weights = chain_dynamics(problem).chain, log_weights.copy()
        with _PREPARING:
            rows = _rows(self, problem)
        ledger = VisitLog(self.grid.cells, len(chain.rate), TRAIL_STEPS if collect else 0)
        start_cells = self.grid.cells_of(chain, states) if collect and len(self.log_promise) else None
        weights = np.full(len(states) if collect else 0, np.nan)
        space = table_walk.lane_space(len(chain.watched))
        done, unfinished, steps = 0, 0, 0
        while done < len(states) and not unfinished:
            batch = slice(done, done + BATCH_PATHS if collect else None)
            starts, logs = states[batch].copy() if collect else states, log_weights[batch]
            arguments = step_limit - steps, draw_key(generator), space, ledger.trail
            paths, unfinished, taken, recorded = table_walk.walk(
                chain, rows, states[batch], logs, *arguments, _NO_CREDITS
            )
            if collect and logs[:paths].max() > -np.inf:
                weights[done : done + paths] = collect.temper(logs[:paths])
                credits = ledger.credits(weights[done : done + paths])
                if recorded < taken:
                    table_walk.walk(chain, rows, starts, np.zeros(len(starts)), *arguments, credits)
                table_walk.credit(ledger.trail, recorded, credits)
            done, steps = done + paths, steps + taken
        log_weights[done:] = -np.inf
        return Walk(log_weights, steps, unfinished + len(states) - done, ledger.visits(weights, start_cells))

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        """Averaged over the phases."""
        chain, grid = chain_dynamics(problem).chain, self.grid
        states = np.pad(queues, ((0, 0), (0, len(grid.phases))))
        cells = grid.cells_of(chain, states)[:, None] + np.arange(np.prod(grid.phases, dtype=np.int64))
        plain = grid.plain(chain)
        own, tilted = plain[cells % len(plain)].sum(axis=1), self.probabilities(problem)[cells].sum(axis=1)
        nodes = np.arange(len(grid.queues))

        def factors(moves: Array) -> Floats:
            before, after = own @ moves, tilted @ moves
            return np.asarray(np.divide(after, before, out=np.ones_like(after), where=before > 0))

        arrivals = (chain.busy[:, None] < 0) & (chain.target[:, None] == nodes)
        return factors(arrivals), factors(chain.busy[:, None] == nodes)

    def arrays(self) -> dict[str, Array]:
        layers = {f"layer_starts_{node}": axis.least for node, axis in enumerate(self.grid.queues)}
        log_tilts = self.log_tilts.reshape(*self.grid.shape, -1)
        return {"log_tilts": log_tilts, "band_starts": self.grid.band.least, **layers}


def bounded(log_tilts: Array) -> Array:
    """Log tilts as a table stores them. The bounds keep every move within reach of a large sample."""
    return np.asarray(log_tilts.clip(-12, 24), dtype=np.float32)


@functools.lru_cache(maxsize=1)
def allowed_chances(grid: Grid, problem: Problem) -> Floats:
    """(cells, moves) the network's own probabilities, with 0 for the moves that are sure to miss."""
    chain = chain_dynamics(problem).chain
    return np.where(grid.futile(chain), 0.0, grid.plain(chain)).reshape(grid.cells, -1)


@functools.lru_cache(maxsize=1)
def _rows(table: Table, problem: Problem) -> Rows:
    chain, moves = chain_dynamics(problem).chain, table.log_tilts.shape[1]
    rows = table_rows.rows_of(chain, allowed_chances(table.grid, problem), table.probabilities(problem))
    axes, phase_strides = table.grid.kernel_axes()
    turns, phased = np.zeros(moves, np.int32), chain.phase >= 0
    strides = phase_strides[chain.phase[phased] - len(chain.watched)]
    turns[phased] = (chain.phase_to - chain.phase_from)[phased] * strides
    return Rows(axes, phase_strides, turns, table_rows.move_bits(moves), table_rows.row_width(moves), rows)
