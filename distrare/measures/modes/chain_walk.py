"""Paths of a Markovian network under q(x, k) proportional to p(x, k) h(x after k), with h a sum of modes."""

import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, inline
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.moves import Chain, apply_move, effect, is_quiet, move_rate, pick, populations
from distrare.measures.modes.shares import Modes, Scratch, credit, factor_row, follow, settle, weigh


@inline
def look_up(chain: Chain, modes: Modes, rows: Ints, state: Ints, total: int, count: int, move: int) -> bool:
    """Fills in a move's rows. False if it ends the cycle, so that it should never be drawn."""
    source, target, nodes = chain.source[move], chain.target[move], len(chain.watched)
    joins, more_total, more_count, lost = effect(chain, state, move)
    # The loss that is a hit counts as one step past the capacity.
    hit = lost and chain.hit_on_loss
    more_total, more_count = more_total + hit, more_count + hit
    rows[move, 0] = factor_row(modes, source, state[source], -1) if source >= 0 else 0
    rows[move, 1] = factor_row(modes, target, state[target], 1) if joins or hit else 0
    rows[move, 2] = factor_row(modes, nodes, count, more_count)
    rows[move, 3] = factor_row(modes, nodes + 1, total, more_total) * (modes.top[nodes + 1] > 0)
    return hit or not is_quiet(chain, total + more_total, count + more_count)


@bare_kernel
def walk(
    chain: Chain,
    modes: Modes,
    work: Scratch,
    tilted: Floats,
    states: Ints,
    shares: Floats,
    log_weights: Floats,
    scores: Floats,
    step_limit: int,
    key: np.uint64,
) -> tuple[int, int]:
    """Runs each state to its hit. Returns the moves made and the paths left unfinished.

    `work.rows[:, 4]` holds each move's phase row, and `tilted` (2, moves) is scratch. `shares` are
    the modes' shares at each start. `scores` (paths, features, width) may have no rows.
    """
    rates, ratios = tilted[0], tilted[1]
    steps, scoring = 0, len(scores) > 0
    for path in range(len(states)):
        state = states[path]
        total, count = populations(chain, state)
        for mode in range(len(work.shares)):
            work.shares[mode] = shares[path, mode]
        weight, lost = 1.0, False
        while count < chain.level and not (lost and chain.hit_on_loss):
            if steps == step_limit:
                for late in range(path, len(states)):
                    log_weights[late] = -np.inf
                return steps, len(states) - path
            plain_rate, tilted_rate = 0.0, 0.0
            for move in range(len(rates)):
                rate = move_rate(chain, state, move)
                plain_rate += rate
                rates[move] = 0.0
                if rate > 0 and look_up(chain, modes, work.rows, state, total, count, move):
                    ratios[move] = weigh(modes, work, move)
                    rates[move] = rate * ratios[move]
                    tilted_rate += rates[move]
            if tilted_rate == 0:
                weight = 0.0
                break
            key += STRIDE
            chosen = pick(rates, uniform(key) * tilted_rate)
            weight *= tilted_rate / (plain_rate * ratios[chosen])
            if not 1e-100 < weight < 1e100:
                log_weights[path] += math.log(weight)
                weight = 1.0
            if scoring:
                for move in range(len(rates)):
                    if rates[move] > 0:
                        credit(work, move, ((move == chosen) - rates[move] / tilted_rate) / ratios[move])
            follow(work, chosen, ratios[chosen], scoring)
            more_total, more_count, lost = apply_move(chain, state, chosen)
            total += more_total
            count += more_count
            steps += 1
            if lost and chain.hit_on_loss:
                state[chain.target[chosen]] += 1
        log_weights[path] += math.log(weight) if weight > 0 else -np.inf
        if scoring:
            settle(modes, work, scores[path])
    return steps, 0
