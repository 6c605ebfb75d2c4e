"""Where a table's first values come from: a guess at the probability of a hit, or another table."""

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.chain import ChainDynamics, chain_dynamics
from distrare.dynamics.moves import Chain
from distrare.dynamics.tables import moved
from distrare.measures.modes.chain import ChainModes
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.table.grid import Grid
from distrare.measures.table.measure import Table, bounded
from distrare.measures.table.rough_solution import rough_solution
from distrare.model.problem import Problem

_CHUNK = 4096


def sources(problem: Problem) -> tuple[str, ...]:
    """The starts that the model itself offers, the more promising first."""
    job = problem.job
    # The guess has every way to the event if all queues count and none is ever full.
    guess_is_whole = job.watched.all() and all(node.capacity is None for node in job.network.nodes)
    return ("guess", "sketch") if guess_is_whole else ("sketch", "guess")


def table_from_model(source: str, problem: Problem, grid: Grid) -> Table | None:
    if source == "guess":
        return _from_values(problem, grid, ChainModes.guess(problem))
    found = rough_solution(problem, grid)
    return _table(problem, grid, *found) if found else None


def table_from_measure(measure: ChangeOfMeasure, problem: Problem, grid: Grid) -> Table | None:
    """None if the measure has nothing to say about this problem."""
    if isinstance(measure, Table):
        return regrid(measure, problem, grid) if _has_the_shape(measure, problem, grid) else None
    if not isinstance(measure.dynamics(problem), ChainDynamics):
        return None
    states = grid.states("typical")
    values = measure.log_values(problem, states[:: len(states) // _CHUNK + 1])
    return _from_values(problem, grid, measure) if np.isfinite(values).all() and np.ptp(values) else None


def regrid(table: Table, problem: Problem, grid: Grid) -> Table:
    """Each new cell takes the values of the old one that lies as far from the boundaries."""
    chain, old = chain_dynamics(problem).chain, table.grid
    layers = [new.layers_in(axis) for new, axis in zip(grid.axes, old.axes, strict=True)]
    cells = np.arange(old.cells).reshape(old.shape)[np.ix_(*layers)].ravel()
    if old.band.top < grid.band.top and chain.watched.sum() > 1:
        cells = _reachable(chain, old, grid, cells)
    promise = table.log_promise[cells] if len(table.log_promise) else np.zeros(grid.cells)
    return _table(problem, grid, table.log_tilts.take(cells, axis=0), promise)


def _reachable(chain: Chain, old: Grid, new: Grid, cells: Ints) -> Ints:
    """Replaces those of the old `cells` that lay beyond the old, lower level, where nothing was learned.

    A state that is far from both ends of the new range of counts is like one halfway up the old range:
    its longest queues are cut down to that.
    """
    digits = np.array(np.unravel_index(cells, old.shape))
    watched = np.flatnonzero(chain.watched)
    queues = np.stack([old.queues[node].typical[digits[1 + node]] for node in watched], axis=1)
    old_level = chain.level - (new.band.top - old.band.top)
    bands = np.repeat(np.arange(new.band.size), new.cells // new.band.size)
    left = np.where(bands > new.band.interior, new.band.top + 1 - new.band.typical[bands], old_level)
    left = np.minimum(left, np.maximum(old_level - queues.sum(axis=1), (old.band.top + 2) // 2))
    shorter = np.sort(queues, axis=1)
    shorter = np.cumsum(shorter, axis=1) - shorter
    longest = (((old_level - left)[:, None] - shorter) // np.arange(len(watched), 0, -1)).max(axis=1)
    for column, node in enumerate(watched):
        cut = np.minimum(queues[:, column], np.maximum(longest, chain.servers[node]))
        digits[1 + node] = old.queues[node].layer(cut)
    by_distance = old.band.layer(np.full(len(left), old.band.low), left - 1)
    digits[0] = np.where(bands < new.band.interior, digits[0], by_distance)
    return np.asarray(np.ravel_multi_index(tuple(digits), old.shape), dtype=np.int64)


def _has_the_shape(table: Table, problem: Problem, grid: Grid) -> bool:
    return (
        len(table.grid.queues) == len(grid.queues)
        and table.grid.phases == grid.phases
        and table.log_tilts.shape[1] == len(chain_dynamics(problem).chain.rate)
    )


def _chooses_starts(problem: Problem) -> bool:
    return problem.long_run or len(chain_dynamics(problem).starts()[0]) > 1


def _from_values(problem: Problem, grid: Grid, measure: ChangeOfMeasure) -> Table:
    """Tilts each move by h(after) / h(before), at a typical state of the cell, alike in all bands."""
    states = grid.states("typical")
    parts = [_log_ratios(problem, measure, states[at : at + _CHUNK]) for at in range(0, len(states), _CHUNK)]
    log_tilts, log_values = (np.concatenate(column) for column in zip(*parts, strict=True))
    return _table(problem, grid, np.tile(log_tilts, (grid.band.size, 1)), np.tile(log_values, grid.band.size))


def _table(problem: Problem, grid: Grid, log_tilts: Floats, log_values: Floats) -> Table:
    return Table(
        grid, bounded(log_tilts), log_values[: None if _chooses_starts(problem) else 0].astype(np.float32)
    )


def _log_ratios(problem: Problem, measure: ChangeOfMeasure, states: Ints) -> tuple[Floats, Floats]:
    chain = chain_dynamics(problem).chain
    before = measure.log_values(problem, states)
    log_ratios = np.zeros((len(states), len(chain.rate)))
    for move, target in enumerate(chain.target):
        after, lost = moved(chain, states, move)
        after[lost, target] += 1  # A loss that is the event counts as one customer more.
        log_ratios[:, move] = measure.log_values(problem, after) - before
    return log_ratios, before
