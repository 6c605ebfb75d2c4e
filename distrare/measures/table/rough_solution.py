"""A first table from a rough solution of the chain's own equations, on a scale model if need be.

Guesses from large deviations can miss the ways in which finite buffers and unwatched queues lead to
the event. Gauss-Seidel from 0 misses none. It may stop early: its values then count only the quicker
paths, so their table hurries, but it never traps a path.
"""

import math

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.dynamics.chain import chain_dynamics
from distrare.dynamics.moves import Chain
from distrare.dynamics.tables import move_rates, moved
from distrare.measures.table import tuning
from distrare.measures.table.grid import Grid, longest_queues
from distrare.measures.table.layout import boundary_depth, extent
from distrare.measures.table.scales import relax
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem

_SWEEPS = 10
_TINY = 1e-280
_CHUNK = 2**15


def rough_solution(problem: Problem, grid: Grid) -> tuple[Floats, Floats] | None:
    """Each cell's log tilts and log probability of a hit. None if no scale model is small enough."""
    chain, scale = chain_dynamics(problem).chain, 1.0
    while scale == 1 or scale < extent(chain) / 3:
        small = _scale_model(problem, chain, scale)
        shape = (*(longest_queues(small) + 1).tolist(), *grid.phases)
        if math.prod(shape) * len(chain.rate) > tuning.ROUGH_ENTRIES:
            scale *= 1.15
        elif solved := _solve(small, shape):
            states = _representatives(chain, grid)
            parts = np.array_split(states, len(states) // _CHUNK + 1)
            rows = np.concatenate([_number(_shrink(chain, small, part, scale), shape) for part in parts])
            return solved[0][rows], solved[1][rows]
        else:
            scale *= 2
    return None


def _scale_model(problem: Problem, chain: Chain, scale: float) -> Chain:
    """The level and the buffers divided by `scale`, and a buffer for every queue that has none."""
    routes = problem.job.network.routing > 0
    feeds = chain.watched > 0
    for _ in feeds:
        feeds = feeds | routes @ feeds
    depth = boundary_depth(problem, chain, 0)
    room = np.where(feeds, max(2 * extent(chain), depth), min(depth, 8 * scale)) + chain.servers
    capacity = np.where((chain.capacity == UNLIMITED) & (chain.watched == 0), room, chain.capacity)
    scaled = np.maximum(np.ceil(capacity / scale), np.minimum(capacity, chain.servers + 3)).astype(np.int64)

    def lowered(bound: int) -> int:
        return bound if bound == UNLIMITED else math.floor(bound / scale)

    quiet_total, quiet_count = lowered(chain.quiet_total), lowered(chain.quiet_count)
    level = max(lowered(chain.level), min(quiet_total, quiet_count) + 1)
    return chain._replace(capacity=scaled, level=level, quiet_total=quiet_total, quiet_count=quiet_count)


def _number(states: Ints, shape: tuple[int, ...]) -> Ints:
    return np.asarray(np.ravel_multi_index(tuple(states.T), shape, mode="clip"), dtype=np.int64)


def _ends(chain: Chain, states: Ints) -> tuple[Bools, Bools]:
    """Which states are at the level, and which are quiet."""
    queues = states[:, : len(chain.watched)]
    count = queues @ chain.watched
    return count >= chain.level, (queues.sum(axis=1) <= chain.quiet_total) & (count <= chain.quiet_count)


def _solve(chain: Chain, shape: tuple[int, ...]) -> tuple[Floats, Floats] | None:
    """Log tilts and log values for the states in the box, or None if the values underflow."""
    box = np.indices(shape).reshape(len(shape), -1).T
    live = np.flatnonzero(~_ends(chain, box)[0])
    states, hit, miss = box[live], len(box), len(box) + 1
    chances = move_rates(chain, states)
    chances /= chances.sum(axis=1, keepdims=True)
    targets = np.empty(chances.shape, dtype=np.uint32)
    for move in range(len(chain.rate)):
        after, lost = moved(chain, states, move)
        at_level, quiet = _ends(chain, after)
        targets[:, move] = np.select([at_level | lost, quiet], [hit, miss], _number(after, shape))
    values = np.zeros(len(box) + 2)
    values[hit] = 1
    for _ in range(math.ceil(tuning.ROUGH_WORK / targets.size / _SWEEPS / 2)):
        before = values[live]
        relax(live, targets, chances, values, _SWEEPS)
        if np.median(values[live]) < _TINY or np.any((values > 0) & (values < _TINY)):
            return None
        if np.all(values[live] <= 1.002 * before):
            break
    log_values, log_tilts = np.log(values.clip(_TINY)), np.zeros((len(box), len(chain.rate)))
    # A cell may also hold states from which the same move is no miss.
    log_tilts[live] = np.where(targets == miss, -1.0, log_values[targets] - log_values[live, None])
    return log_tilts, log_values[: len(box)]


def _representatives(chain: Chain, grid: Grid) -> Ints:
    """A state for each cell. Watched queues in a layer without end share what their band's count needs."""
    states, nodes, band = grid.states("typical"), len(chain.watched), grid.band
    endless = (grid.states("most")[:, :nodes] == UNLIMITED) & (chain.watched > 0)
    endless &= [axis.high == 0 for axis in grid.queues]
    counts = (band.least + np.minimum(band.most, band.top)) // 2 + chain.level - 1 - band.top
    missing = (counts[:, None] - states[:, :nodes] @ chain.watched).clip(0) * (band.high > 0)
    states = np.tile(states, (band.size, 1, 1))
    states[..., :nodes] += endless * (missing // endless.sum(axis=1).clip(1))[..., None]
    return states.reshape(grid.cells, -1)


def _shrink(chain: Chain, small: Chain, states: Ints, scale: float) -> Ints:
    """The like states of the scale model. Short queues keep their length, and all stay under the level."""
    states, nodes = states.copy(), len(chain.watched)
    real = states[:, :nodes]
    queues = np.maximum(np.rint(real / scale).astype(np.int64), np.minimum(real, chain.servers + 2))
    queues = np.minimum(queues, (small.capacity - (chain.capacity - real).clip(0, 2)).clip(0))
    excess = queues @ chain.watched - (small.level - 1)
    while len(over := np.flatnonzero(excess > 0)):
        cut = (excess[over] + nodes - 1) // nodes
        queues[over, (queues[over] * chain.watched).argmax(axis=1)] -= cut
        excess[over] -= cut
    states[:, :nodes] = queues
    return states
