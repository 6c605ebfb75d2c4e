"""A Markovian network under its own law. Holding times are replaced by their means.

`rates` is scratch, with an entry for each move.
"""

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.moves import Chain, apply_move, is_quiet, move_rate, pick, populations


@helper
def draw_move(chain: Chain, state: Ints, rates: Floats, key: np.uint64) -> tuple[int, float]:
    """The next move, and the mean time until it."""
    total = 0.0
    for move in range(len(rates)):
        rates[move] = move_rate(chain, state, move)
        total += rates[move]
    return pick(rates, uniform(key) * total), 1 / total


@bare_kernel
def run(
    chain: Chain,
    rates: Floats,
    state: Ints,
    restarts: Ints,
    renewing: bool,
    steps: int,
    exits: Ints,
    key: np.uint64,
) -> tuple[int, int, float, int, float, int, int, int]:
    """Advances `state` by `steps` moves, or until it has left the quiet set `len(exits)` times.

    `exits` receives the state after each such move, and may have no rows. If `restarts` has rows, reaching
    the level jumps to a random one, and if `renewing` so does emptying. Returns moves, exits, and the
    meters in their order.
    """
    total, count = populations(chain, state)
    done, left, offered, losses, restarted, hits = 0, 0, 0, 0, 0, 0
    time, time_above = 0.0, 0.0
    while done < steps:
        key += STRIDE
        move, holding = draw_move(chain, state, rates, key)
        time += holding
        time_above += holding * (count >= chain.level)
        was_quiet = is_quiet(chain, total, count)
        more_total, more_count, lost = apply_move(chain, state, move)
        total += more_total
        count += more_count
        offered += chain.offered[move]
        losses += lost
        if left < len(exits) and was_quiet and not is_quiet(chain, total, count):
            for column in range(len(state)):
                exits[left, column] = state[column]
            left += 1
        if len(restarts) and (count >= chain.level or (renewing and total == 0)):
            hits += count >= chain.level
            key += STRIDE
            row = int(uniform(key) * len(restarts))
            for column in range(len(state)):
                state[column] = restarts[row, column]
            total, count = populations(chain, state)
            restarted += 1
        done += 1
        if len(exits) and left == len(exits):
            break
    return done, left, time, offered, time_above, losses, restarted, hits


@bare_kernel
def finish(
    chain: Chain, rates: Floats, states: Ints, rewards: Floats, step_limit: int, key: np.uint64
) -> tuple[int, int]:
    """Runs each state to the end of its cycle, adding its losses or its time at the level to `rewards`.

    Returns the moves made, and the number of paths that `step_limit` left unfinished.
    """
    steps = 0
    for path in range(len(states)):
        state = states[path]
        total, count = populations(chain, state)
        while not is_quiet(chain, total, count):
            if steps == step_limit:
                return steps, len(states) - path
            key += STRIDE
            move, holding = draw_move(chain, state, rates, key)
            rewards[path] += holding * (count >= chain.level)
            more_total, more_count, lost = apply_move(chain, state, move)
            rewards[path] += lost and chain.hit_on_loss
            total += more_total
            count += more_count
            steps += 1
    return steps, 0
