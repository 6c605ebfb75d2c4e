"""Paths of a network of clocks that are tilted by a sum of modes h.

With R the ratios h(after) / h(before), a stream's gain is the logarithm of the mean R of its moves,
and a move is chosen in proportion to its probability times its R. For exponential times that is the
measure of chain_walk.py.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.clocks import Clocks
from distrare.dynamics.moves import Chain, effect, is_quiet, pick
from distrare.measures.modes.shares import Modes, ShareScratch, credit, factor_row, follow, settle, weigh
from distrare.measures.rescheduling.race import HELD, Setting, Tilts, conclude, race, set_ratio
from distrare.measures.rescheduling.state import Work, draw_uniform, fire, load, multiply_weight, store

_SLACK = 0.01
"""A stream's tilt stays while its ratio moves by less than this, which saves most reschedulings."""


class MoveRatios(NamedTuple):
    """The ratios R in the present state, and what follows from them."""

    by_move: Floats
    parts: Floats
    """By move: its probability times its R, or 0 if it is never drawn."""
    means: Floats
    """By stream, as are the next two: the sum of its parts."""
    in_force: Floats
    """The mean for which its tilt was last set."""
    pulls: Floats
    """The sum of its clocks' scores in this step."""


def blank_ratios(moves: int, streams: int) -> MoveRatios:
    return MoveRatios(*unshared((2, moves)), *unshared((3, streams)))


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


@helper
def _tilt_streams(
    net: Clocks,
    tilts: Tilts,
    modes: Modes,
    work: Work,
    setting: Setting,
    mixing: ShareScratch,
    ratios: MoveRatios,
) -> None:
    """Finds the ratios, and tilts anew each stream whose mean has moved."""
    chain, path = net.chain, work.path[0]
    for owner in range(len(net.streams)):
        stream, mean = net.streams[owner], 0.0
        running = stream.node < 0 or work.queues[stream.node] > 0
        for move in range(stream.first_move, stream.first_move + stream.moves):
            ratios.parts[move] = 0.0
            if running and look_up(chain, modes, mixing.rows, work.queues, path.total, path.count, move):
                ratios.by_move[move] = weigh(modes, mixing, move)
                ratios.parts[move] = chain.rate[move] * ratios.by_move[move]
                mean += ratios.parts[move]
        ratios.means[owner], ratios.pulls[owner] = mean, 0.0
        if running and abs(mean - ratios.in_force[owner]) >= _SLACK * mean:
            ratios.in_force[owner], setting.speeds[owner] = mean, HELD
            if mean > 0:
                set_ratio(net, tilts, setting, owner, mean)


@helper
def _draw_move(net: Clocks, work: Work, ratios: MoveRatios, fired: int) -> int:
    """One of the moves of the stream that has fired, or -1 if all of them would end the cycle."""
    if not ratios.means[fired] > 0:
        return -1
    move: int = net.streams[fired].first_move
    choices = net.streams[fired].moves
    if choices > 1:
        move += pick(ratios.parts[move : move + choices], draw_uniform(work) * ratios.means[fired])
        multiply_weight(work, ratios.means[fired] / ratios.by_move[move])
    return move


@helper
def _score(
    net: Clocks, work: Work, mixing: ShareScratch, ratios: MoveRatios, fired: int, chosen: int
) -> None:
    """Credits each move with the derivative of this step's log likelihood by its ratio."""
    for clock in range(work.path[0].running):
        ratios.pulls[work.clocks[clock].stream] += work.clocks[clock].score
    for owner in range(len(net.streams)):
        stream = net.streams[owner]
        pull = ratios.pulls[owner] - (owner == fired)
        for move in range(stream.first_move, stream.first_move + stream.moves):
            if ratios.parts[move] > 0:
                derivative = (move == chosen) + pull * ratios.parts[move] / ratios.means[owner]
                credit(mixing, move, derivative / ratios.by_move[move])
        # Each ratio also has h(before) under it.
        for mode in range(len(mixing.shares) if ratios.means[owner] > 0 else 0):
            mixing.running[mode] -= ratios.pulls[owner] * mixing.shares[mode]


@bare_kernel
def walk(
    net: Clocks,
    tilts: Tilts,
    modes: Modes,
    work: Work,
    setting: Setting,
    mixing: ShareScratch,
    ratios: MoveRatios,
    states: Floats,
    shares: Floats,
    log_weights: Floats,
    scores: Floats,
    step_limit: int,
) -> tuple[int, int]:
    """Runs each state to its hit or miss. Returns the events and the paths left unfinished.

    `shares` are the modes' shares at each start. `scores` (paths, features, width) may have no rows.
    """
    chain, path = net.chain, work.path[0]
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
            _tilt_streams(net, tilts, modes, work, setting, mixing, ratios)
            index = race(net, tilts, work, setting, -1, 1.0, math.inf)
            fired = work.clocks[index].stream if index >= 0 else -1
            chosen = _draw_move(net, work, ratios, fired) if fired >= 0 else -1
            if scoring:
                _score(net, work, mixing, ratios, fired, chosen)
            if fired < 0:
                continue
            if chosen < 0:
                break
            follow(mixing, chosen, ratios.by_move[chosen], scoring)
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
