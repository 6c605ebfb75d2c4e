"""Which cells a problem's table has."""

import math

import numpy as np

from distrare.dynamics.chain import chain_dynamics
from distrare.dynamics.moves import Chain
from distrare.errors import InputError
from distrare.measures.table import tuning
from distrare.measures.table.grid import DEEPEST, SINGLE, Axis, Grid, band_top, longest_queues
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem

_ENTRIES = (2**18, 2**20, tuning.MOST_ENTRIES)
"""What an automatic table may have at each detail."""
_LAYERS = (24, 64, 160)
"""The same for the layers at one boundary."""
_FEWEST_LAYERS = (3, 4, 5)
"""Fewer than these are of little use, so they go before `_ENTRIES`."""

FINEST = len(_ENTRIES) - 1


def is_multiscale(problem: Problem) -> bool:
    return problem.job.run.smoothing not in ("none", "average", "spline", "kernel")


def _most_entries(problem: Problem) -> int:
    """The published smoothers hold more copies of the table."""
    return tuning.MOST_ENTRIES if is_multiscale(problem) else tuning.MOST_ENTRIES // 2


def grid_for(problem: Problem, detail: int = 0) -> Grid:
    """The job's own `layers`, or as many as the detail allows. It may be too large: see `check_size`."""
    if layers := problem.job.run.layers:
        return _grid(problem, layers, widening=False)
    moves = len(chain_dynamics(problem).chain.rate)
    # The papers' smoothers estimate each cell afresh in every round, so they can afford fewer.
    allowed = _ENTRIES[detail] // (1 if is_multiscale(problem) else 8)
    grid = _grid(problem, 1, widening=True)
    for layers in range(2, _LAYERS[detail] + 1):
        deeper = _grid(problem, layers, widening=True)
        if deeper.cells * moves > (_most_entries(problem) if layers <= _FEWEST_LAYERS[detail] else allowed):
            break
        grid = deeper
    return grid


def useful_cells(problem: Problem) -> int:
    """The size of the first table, or of one with enough layers to be of use if that is larger."""
    fewest = 0 if problem.job.run.layers else _grid(problem, _FEWEST_LAYERS[0], widening=True).cells
    return max(grid_for(problem).cells, fewest)


def check_size(problem: Problem, grid: Grid) -> None:
    run, moves = problem.job.run, len(chain_dynamics(problem).chain.rate)
    cells = max(grid.cells, 2 ** len(grid.queues))
    fix = "Leave layers and smoothing unset" + (
        f", or lower layers from {run.layers}." if (run.layers or 0) > 1 else "."
    )
    if cells * moves > _most_entries(problem):
        raise InputError(
            f"A table for this network would have {cells:,} cells of {moves} moves, but at most "
            f"{_most_entries(problem):,} entries fit in 1 GiB of memory. {fix}"
        )
    if not is_multiscale(problem) and max(grid.shape) > tuning.MOST_SMOOTHED_LAYERS:
        raise InputError(
            f"Smoothing {run.smoothing!r} takes at most {tuning.MOST_SMOOTHED_LAYERS} layers of one queue, "
            f"not {max(grid.shape):,}. {fix}"
        )


def _grid(problem: Problem, layers: int, *, widening: bool) -> Grid:
    dynamics = chain_dynamics(problem)
    chain, reach = dynamics.chain, longest_queues(dynamics.chain)
    # Layers that are to spare reach further; too few are better kept narrow than stretched.
    depth = boundary_depth(problem, chain, min(layers - 4, 6))
    # A lone watched queue has the level for a boundary, which saves the bands.
    alone = chain.watched.sum() == 1 and (widening or is_multiscale(problem))
    queues = []
    for node, top in enumerate(reach.tolist()):
        servers = min(int(chain.servers[node]), top)
        if top < UNLIMITED and (top == chain.capacity[node] or (alone and chain.watched[node])):
            low = max((top + 1) // 2, servers)
            sides = (low, top - low)
        elif chain.watched[node]:
            sides = (min(servers + depth, top), 0)
        else:
            # Customers who wait here can fill the watched nodes later.
            sides = (servers + max(depth, 2 * extent(chain)), 0)
        queues.append(_axis(top, *sides, servers, layers, widening))
    phases = tuple(len(phases.fresh) for *_, phases in dynamics.phased)
    return Grid(_band(problem, chain, layers, depth), tuple(queues), phases)


def extent(chain: Chain) -> int:
    """How many customers the event takes."""
    full = chain.capacity[(chain.watched > 0) & (chain.capacity < UNLIMITED)]
    return int(full.max(initial=1)) if chain.hit_on_loss else chain.level


def boundary_depth(problem: Problem, chain: Chain, margin: float) -> int:
    """How far an empty queue makes itself felt: until load**depth is small beside 1 / level."""
    loads = problem.job.network.loads
    load = float(np.clip(loads[loads < 1].max(initial=0.0), 0.01, 0.99)) if (loads < 1).any() else 0.5
    return math.ceil(max(math.log(extent(chain)) + margin, 2) / -math.log(load))


def _axis(top: int, low: int, high: int, servers: int, layers: int, widening: bool) -> Axis:
    """`layers` at each boundary, besides one for each further server; if `widening`, out to those depths."""
    spare = max(servers - 1, 0)
    if not widening:
        low = min(layers + spare, top - high, DEEPEST)
        return Axis(top, SINGLE, low, min(layers, high))
    coarsest = spare.bit_length()
    for fineness in range(max(layers.bit_length(), coarsest), coarsest - 1, -1):
        if _depth(fineness, layers + spare) >= low or fineness == coarsest:
            break
    low, high = min(low, _depth(fineness, layers + spare)), min(high, _depth(fineness, layers))
    return Axis(top, fineness, low, high)


def _depth(fineness: int, layer: int) -> int:
    """The last value in that layer."""
    octave, rest = divmod(layer + 1, 2**fineness)
    return int(min((2**fineness + rest) * 2**octave - 2**fineness - 1, DEEPEST))


def _band(problem: Problem, chain: Chain, layers: int, depth: int) -> Axis:
    top = band_top(chain)
    # The queues' own layers show how near an empty network is, but not a larger quiet set.
    wide_quiet = any(0 < bound < UNLIMITED for bound in (chain.quiet_total, chain.quiet_count))
    low = min(depth, top // 3 + 1, top) if wide_quiet else 0
    graded = is_multiscale(problem) and not chain.hit_on_loss and chain.watched.sum() > 1
    high = min(2 * (top - low) // 3, DEEPEST) if graded else 0
    return Axis(top, min(layers // 12, 2), low, high)
