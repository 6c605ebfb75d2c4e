"""First tables of clock tilts, from a guess h at the probability of a hit.

A move's log factor is log h(after) - log h(before). A stream's gain is the logarithm of the mean
factor of its moves, so that its tilt satisfies MGF(theta) * mean factor = 1.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.moves import Chain
from distrare.dynamics.tables import moved
from distrare.measures.clock_table.grid import AGE_BANDS, ClockGrid
from distrare.measures.clock_table.long_services import heavy_nodes
from distrare.measures.clock_table.measure import ClockTable
from distrare.measures.modes.mixture import ModeMixture
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.rescheduling.plain import clock_dynamics, typical_clocks
from distrare.model.problem import Problem

_NEVER = -1e6
_EARLY_END = -2.0


def table_columns(problem: Problem) -> int:
    net = clock_dynamics(problem).net
    return len(net.streams) + len(net.chain.rate) + 2


def _columns(problem: Problem, log_factors: Floats, old_log_speeds: Floats, log_values: Floats) -> Floats:
    net = clock_dynamics(problem).net
    gains = np.logaddexp.reduceat(log_factors + np.log(net.chain.rate), net.streams["first_move"], axis=1)
    return np.column_stack([gains, log_factors, old_log_speeds, log_values])


def _table(problem: Problem, grid: ClockGrid, guess: Floats) -> ClockTable:
    streams = len(clock_dynamics(problem).streams)
    return ClockTable(grid, guess, np.zeros_like(guess), streams, 60 + 30 * typical_clocks(problem))


def _after_moves(chain: Chain, queues: Ints) -> Iterator[Ints]:
    for move, target in enumerate(chain.target):
        after, lost = moved(chain, queues, move)
        # The loss that is a hit counts as one step past the capacity.
        after[lost, target] += 1
        yield after


def guess_table(problem: Problem, grid: ClockGrid, teacher: ChangeOfMeasure | None) -> ClockTable:
    """From the sum of modes that the model suggests, corrected as `teacher` was if that is one too."""
    mixture, chain = ModeMixture.guess(problem), clock_dynamics(problem).net.chain
    if isinstance(learned := getattr(teacher, "mixture", None), ModeMixture) and not grid.heavy:
        mixture = mixture.taught_by(learned)
    lone = {node: queue for node, queue in heavy_nodes(problem).items() if queue}
    # A lone queue's solution takes the place of the mode in which that node fills.
    replaced = [
        any(np.allclose(slopes, queue.slopes) for queue in lone.values()) for slopes in mixture.slopes.T
    ]
    queues = grid.typical_queues(problem)
    states = np.concatenate([queues, *_after_moves(chain, queues)])
    ways = {node: queue.log_value(states) for node, queue in lone.items()}
    blocks = np.split(states, 1 + len(chain.rate))
    ways[-1] = np.concatenate(
        [mixture.split(np.where(replaced, _NEVER, mixture.log_modes(b)))[0] for b in blocks]
    )

    def log_values(ways: dict[int, Floats]) -> Floats:
        """(places, 1 + moves) log h before and after each move."""
        logs = np.logaddexp.reduce(list(ways.values()))
        return np.asarray(logs.reshape(-1, len(queues)).T)

    fresh = log_values(ways)
    ages = [_columns(problem, fresh[:, 1:] - fresh[:, :1], np.zeros(len(queues)), fresh[:, 0])]
    for node, begin in itertools.product(grid.heavy, AGE_BANDS):
        old = log_values({**ways, node: lone[node].log_value(states, 1.3 * begin)}) if node in lone else fresh
        log_factors = np.where(chain.busy == node, fresh[:, 1:] - fresh[:, :1], old[:, 1:] - old[:, :1])
        log_speeds = ages[0][:, node] + fresh[:, 0] - old[:, 0]
        if node in lone:
            # A service that ends just short of the hit is decided a whole bin ahead, when that seems futile.
            log_speeds = np.logaddexp(log_speeds, _EARLY_END - 2 * np.log1p(-old[:, 0].clip(None, 0)))
        ages.append(_columns(problem, log_factors, log_speeds, fresh[:, 0]))
    return _table(problem, grid, np.stack(ages, axis=1).reshape(grid.cells, -1))


def _static(problem: Problem, log_factors: Floats) -> ClockTable:
    guess = _columns(problem, log_factors[None], np.zeros(1), np.zeros(1))
    return _table(problem, ClockGrid.single(len(problem.job.network.nodes)), guess)


def untilted_static(problem: Problem) -> ClockTable:
    return _static(problem, np.zeros(len(clock_dynamics(problem).net.chain.rate)))


def guess_static(problem: Problem) -> ClockTable:
    """From the one mode that is likeliest to bring the event about."""
    mixture, chain = ModeMixture.guess(problem), clock_dynamics(problem).net.chain
    nodes = len(chain.watched)
    promise = mixture.log_modes(np.zeros((1, nodes), dtype=np.int64))[0]
    tilted = mixture.slopes.any(axis=0)
    slopes = np.append(mixture.slopes[:, np.argmax(np.where(tilted, promise, -np.inf))], 0.0)
    return _static(problem, slopes[chain.target] - slopes[chain.source])
