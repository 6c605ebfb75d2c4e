"""Paths of a network of clocks that are tilted by a sum of modes h.

With R the ratios h(after) / h(before), a stream's gain is the logarithm of the mean R of its moves,
and a move is chosen in proportion to its probability times its R. For exponential times that is the
measure of chain_walk.py.
"""

import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.clocks import Clocks
from distrare.dynamics.moves import Chain, effect, is_quiet, pick
from distrare.measures.modes.shares import Modes, ShareScratch, credit, factor_row, follow, settle, weigh
from distrare.measures.rescheduling.race import HELD, Setting, Tilts, conclude, race, set_ratio
from distrare.measures.rescheduling.state import Work, draw_uniform, fire, load, multiply_weight, store

_SLACK = 0.01
"""A stream's tilt stays while its ratio moves by less than this, which saves most reschedulings."""


@helper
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
    net: Clocks,
    tilts: Tilts,
    modes: Modes,
    work: Work,
    setting: Setting,
    mixing: ShareScratch,
    by_move: Floats,
    by_stream: Floats,
    states: Floats,
    shares: Floats,
    log_weights: Floats,
    scores: Floats,
    step_limit: int,
) -> tuple[int, int]:
    """Runs each state to its hit or miss. Returns the events and the paths left unfinished.

    `by_move` (2, moves) and `by_stream` (3, streams) are zeroed scratch. `shares` are the modes' shares at
    each start. `scores` (paths, features, width) may have no rows.
    """
    chain, path = net.chain, work.path[0]
    ratios, parts = by_move[0], by_move[1]
    means, pulls, in_force = by_stream[0], by_stream[1], by_stream[2]
    steps, scoring = 0, len(scores) > 0
    for number in range(len(states)):
        load(net, work, states[number])
        for mode in range(len(mixing.shares)):
            mixing.shares[mode] = shares[number, mode]
        hit, lost_at = path.count >= chain.level, -1
        while not hit:
            if steps == step_limit:
                for late in range(number, len(states)):
                    log_weights[late] = -np.inf
                return steps, len(states) - number
            steps += 1
            for owner in range(len(net.streams)):
                stream, mean = net.streams[owner], 0.0
                running = stream.node < 0 or work.queues[stream.node] > 0
                for move in range(stream.first_move, stream.first_move + stream.moves):
                    parts[move] = 0.0
                    if running and look_up(
                        chain, modes, mixing.rows, work.queues, path.total, path.count, move
                    ):
                        ratios[move] = weigh(modes, mixing, move)
                        parts[move] = chain.rate[move] * ratios[move]
                        mean += parts[move]
                means[owner], pulls[owner] = mean, 0.0
                if running and abs(mean - in_force[owner]) >= _SLACK * mean:
                    in_force[owner], setting.speeds[owner] = mean, HELD
                    if mean > 0:
                        set_ratio(net, tilts, setting, owner, mean)
            index = race(net, tilts, work, setting, -1, 1.0, math.inf)
            fired, chosen = work.clocks[index].stream if index >= 0 else -1, -1
            if fired >= 0 and means[fired] > 0:
                chosen, choices = net.streams[fired].first_move, net.streams[fired].moves
                if choices > 1:
                    chosen += pick(parts[chosen : chosen + choices], draw_uniform(work) * means[fired])
                    multiply_weight(work, means[fired] / ratios[chosen])
            if scoring:
                for clock in range(path.running):
                    pulls[work.clocks[clock].stream] += work.clocks[clock].score
                for owner in range(len(net.streams)):
                    stream = net.streams[owner]
                    pull = pulls[owner] - (owner == fired)
                    for move in range(stream.first_move, stream.first_move + stream.moves):
                        if parts[move] > 0:
                            derivative = (move == chosen) + pull * parts[move] / means[owner]
                            credit(mixing, move, derivative / ratios[move])
                    # Each ratio also has h(before) under it.
                    for mode in range(len(mixing.shares) if means[owner] > 0 else 0):
                        mixing.running[mode] -= pulls[owner] * mixing.shares[mode]
            if fired < 0:
                continue
            if chosen < 0:
                break
            follow(mixing, chosen, ratios[chosen], scoring)
            if fire(net, work, index, chosen) and chain.hit_on_loss:
                hit, lost_at = True, chain.target[chosen]
            hit |= path.count >= chain.level
            if is_quiet(chain, path.total, path.count):
                break
        log_weights[number] += conclude(net, tilts, work) if hit else -np.inf
        store(work, states[number])
        if lost_at >= 0:
            # The loss that is a hit counts as one step past the capacity.
            states[number, lost_at] += 1
        if scoring:
            settle(modes, mixing, scores[number])
    return steps, 0
