"""The inner loops of a table's learner."""

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import kernel


@kernel
def absorb(
    groups: Array,
    visited: Ints,
    excess: Floats,
    expected: Floats,
    shares: Floats,
    visits: Floats,
    prior: float,
    changes: Array,
) -> None:
    """Gives each group of cells the change of log tilts that explains its excess counts.

    `groups` numbers every cell's group from 0 to that of the last cell, and `changes` (cells, moves)
    receives the result. The `visited` cells have (visited, moves) counts in `excess` of the `expected`
    ones, and probabilities `shares`. `prior` visits that agree with the table are added to each group,
    and one of each move. What the change explains is taken out of `excess`.
    """
    moves = excess.shape[1]
    steps, totals = np.zeros((groups[-1] + 1, moves)), np.zeros((groups[-1] + 1, moves))
    seen = np.zeros(groups[-1] + 1)
    for row in range(len(visited)):
        group = groups[visited[row]]
        seen[group] += visits[row]
        for move in range(moves):
            steps[group, move] += excess[row, move]
            totals[group, move] += expected[row, move]
    for group in range(len(steps)):
        if seen[group] > 0:
            for move in range(moves):
                steps[group, move] /= (totals[group, move] + 1) * (1 + prior / seen[group])
    for row in range(len(visited)):
        group, mean = groups[visited[row]], 0.0
        for move in range(moves):
            mean += shares[row, move] * steps[group, move]
        for move in range(moves):
            excess[row, move] -= expected[row, move] * (steps[group, move] - mean)
    for cell in range(len(groups)):
        group = groups[cell]
        for move in range(moves):
            changes[cell, move] += steps[group, move]


@kernel
def relax(rows: Ints, targets: Array, chances: Floats, values: Floats, sweeps: int) -> None:
    """Gauss-Seidel, down and up again: each of `rows` takes the mean of the values that its moves lead to."""
    for sweep in range(2 * sweeps):
        for step in range(len(rows)):
            row, mean = step if sweep % 2 else len(rows) - 1 - step, 0.0
            for move in range(targets.shape[1]):
                mean += chances[row, move] * values[targets[row, move]]
            values[rows[row]] = mean
