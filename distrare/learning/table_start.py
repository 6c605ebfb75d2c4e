"""Where a table's first values come from: a guess at the probability of a hit, or another table."""

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.measures.chain import ChainDynamics, chain_dynamics
from distrare.measures.modes_chain import ChainModes
from distrare.measures.protocols import Measure
from distrare.measures.table import Table, bounded
from distrare.measures.table_grid import Grid
from distrare.model.problem import Problem

_CHUNK = 4096


def first_table(problem: Problem, grid: Grid, measure: Measure | None = None) -> Table:
    """From `measure` if it has something to say about this problem, and otherwise from the model."""
    if isinstance(measure, Table):
        if _has_the_shape(measure, problem, grid):
            return regrid(measure, problem, grid)
    elif measure is not None and isinstance(measure.dynamics(problem), ChainDynamics):
        probe = grid.states("typical")[:: max(grid.cells // _CHUNK, 1)]
        values = measure.log_values(problem, probe)
        if np.isfinite(values).all() and np.ptp(values) > 0:
            return _from_values(problem, grid, measure)
    return _from_values(problem, grid, ChainModes.guess(problem))


def regrid(table: Table, problem: Problem, grid: Grid) -> Table:
    """Each new cell takes the values of the old one that lies as far from the boundaries."""
    layers = [new.layers_in(old) for new, old in zip(grid.axes, table.grid.axes, strict=True)]
    cells = np.arange(table.grid.cells).reshape(table.grid.shape)[np.ix_(*layers)].ravel()
    promise = table.log_promise[cells] if len(table.log_promise) else np.zeros(grid.cells, dtype=np.float32)
    return Table(
        grid, table.log_tilts.take(cells, axis=0), promise[: None if _chooses_starts(problem) else 0]
    )


def _has_the_shape(table: Table, problem: Problem, grid: Grid) -> bool:
    return (
        len(table.grid.queues) == len(grid.queues)
        and table.grid.phases == grid.phases
        and table.log_tilts.shape[1] == len(chain_dynamics(problem).chain.rate)
    )


def _chooses_starts(problem: Problem) -> bool:
    return problem.long_run or len(chain_dynamics(problem).starts()[0]) > 1


def _from_values(problem: Problem, grid: Grid, measure: Measure) -> Table:
    """Tilts each move by h(after) / h(before), at a typical state of the cell, alike in all bands."""
    states = grid.states("typical")
    parts = [_log_ratios(problem, measure, states[at : at + _CHUNK]) for at in range(0, len(states), _CHUNK)]
    log_tilts, log_values = (np.concatenate(column) for column in zip(*parts, strict=True))
    promise: Array = np.tile(log_values, grid.band.size if _chooses_starts(problem) else 0)
    return Table(grid, np.tile(bounded(log_tilts), (grid.band.size, 1)), promise.astype(np.float32))


def _log_ratios(problem: Problem, measure: Measure, states: Ints) -> tuple[Floats, Floats]:
    chain = chain_dynamics(problem).chain
    before = measure.log_values(problem, states)
    log_ratios = np.zeros((len(states), len(chain.rate)))
    for move, (source, target, column) in enumerate(
        zip(chain.source, chain.target, chain.phase, strict=True)
    ):
        after = states.copy()
        if source >= 0:
            after[:, source] = np.maximum(after[:, source] - 1, 0)
        if target >= 0:
            # A loss that is the event counts as one customer more.
            room = chain.capacity[target] + (chain.hit_on_loss and chain.watched[target])
            after[:, target] = np.minimum(after[:, target] + 1, room)
        if column >= 0:
            after[:, column] = chain.phase_to[move]
        log_ratios[:, move] = measure.log_values(problem, after) - before
    return log_ratios, before
