"""First tables of clock tilts, from a guess h at the probability of a hit.

A move's log factor is log h(after) - log h(before). A stream's gain is the logarithm of the mean
factor of its moves, so that its tilt satisfies MGF(theta) * mean factor = 1.
"""

import numpy as np

from distrare.arrays import Floats
from distrare.measures.clock_grid import ClockGrid
from distrare.measures.clock_table import ClockTable
from distrare.measures.clocks import clock_dynamics, typical_clocks
from distrare.measures.modes import ModeMixture, split
from distrare.measures.protocols import Measure
from distrare.model.problem import Problem

_TOWARD_QUIET = -2.0
"""Added to the log factor of a move that ends the cycle from a cell's typical state."""


def table_columns(problem: Problem) -> int:
    net = clock_dynamics(problem).net
    return len(net.streams) + len(net.chain.rate) + 1


def _table(problem: Problem, grid: ClockGrid, log_factors: Floats, log_values: Floats) -> ClockTable:
    net = clock_dynamics(problem).net
    gains = np.logaddexp.reduceat(log_factors + np.log(net.chain.rate), net.streams["first_move"], axis=1)
    guess = np.column_stack([gains, log_factors, log_values])
    return ClockTable(grid, guess, np.zeros_like(guess), len(net.streams), 60 + 30 * typical_clocks(problem))


def guess_table(problem: Problem, grid: ClockGrid, teacher: Measure | None) -> ClockTable:
    """From the sum of modes that the model suggests, corrected as `teacher` was if that is one too."""
    mixture, chain = ModeMixture.guess(problem), clock_dynamics(problem).net.chain
    if isinstance(learned := getattr(teacher, "mixture", None), ModeMixture):
        mixture = mixture.taught_by(learned)
    queues = grid.typical_queues(problem)
    log_values = split(mixture.log_modes(queues))[0]
    log_factors = np.zeros((len(queues), len(chain.rate)))
    for move, (source, target) in enumerate(zip(chain.source, chain.target, strict=True)):
        after = queues.copy()
        if source >= 0:
            after[:, source] = (after[:, source] - 1).clip(0)
        if target >= 0:
            # The loss that is a hit counts as one step past the capacity.
            room = chain.capacity[target] + (chain.hit_on_loss and chain.watched[target])
            after[:, target] = np.minimum(after[:, target] + 1, room)
        quiet = (after.sum(axis=1) <= chain.quiet_total) & (after @ chain.watched <= chain.quiet_count)
        log_factors[:, move] = split(mixture.log_modes(after))[0] - log_values + _TOWARD_QUIET * quiet
    return _table(problem, grid, log_factors, log_values)


def untilted_static(problem: Problem) -> ClockTable:
    chain = clock_dynamics(problem).net.chain
    return _table(problem, ClockGrid.single(len(chain.watched)), np.zeros((1, len(chain.rate))), np.zeros(1))


def guess_static(problem: Problem) -> ClockTable:
    """From the one mode that is likeliest to bring the event about."""
    mixture, chain = ModeMixture.guess(problem), clock_dynamics(problem).net.chain
    nodes = len(chain.watched)
    promise = mixture.log_modes(np.zeros((1, nodes), dtype=np.int64))[0]
    tilted = mixture.slopes.any(axis=0)
    slopes = np.append(mixture.slopes[:, np.argmax(np.where(tilted, promise, -np.inf))], 0.0)
    log_factors = slopes[chain.target] - slopes[chain.source]
    return _table(problem, ClockGrid.single(nodes), log_factors[None], np.zeros(1))
