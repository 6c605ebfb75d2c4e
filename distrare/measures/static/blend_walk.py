"""Paths under a blend of fixed rate vectors. It keeps no table, so any number of nodes will do.

Moves that are possible in the same states form a group, such as the routes out of one node. A step
draws a vector, then a group, then a move, and afterwards corrects each vector's total rate for the few
groups that it touched. So it costs time in proportion to vectors plus groups, not to their product.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.compiled.jit import bare_kernel, helper
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.moves import Chain, apply_move, busy_servers, effect, is_quiet, pick, populations

SMALLEST_REST, LARGEST_REST = 1e-30, 1e100


class Gates(NamedTuple):
    """The vectors' shares, dealt from the last to the first.

    Vector k gets takes[k, x] of what is left, where x is the queue at nodes[k]. What is left for those
    before it is then multiplied by keeps[k, x] and by odds[k, customers still needed for the level].
    An index past the end of a table reads its last entry.
    """

    nodes: Ints
    takes: Floats
    keeps: Floats
    odds: Floats


class BlendArrays(NamedTuple):
    """The chain's moves must be sorted by group, and the groups by node with the sources first."""

    first_move: Ints
    """(groups + 1,)"""
    first_group: Ints
    """(nodes + 2,) indexed by node + 1."""
    rates: Floats
    """(moves, vectors + 1) per busy server. The last column holds the network's own."""
    group_rates: Floats
    """(groups, vectors + 1) their sums."""
    persist: bool
    """Whether moves that would end the path without a hit are left out."""


class BlendScratch(NamedTuple):
    """One path's working memory."""

    shares: Floats
    """By vector."""
    masses: Floats
    """By vector: the tilted rate of all vectors before it."""
    totals: Floats
    """By vector, and then for the network itself: the sum of the rates in this state."""
    active: Floats
    """By group: its busy servers."""
    exposed: Floats
    """By group: the server time so far, less the busy servers times the path's time."""
    made: Floats
    """By move: how often the path has made it."""
    allowed: Floats
    """By move: its tilted rate, or 0 if it is left out."""


def scratch_for(blend: BlendArrays) -> BlendScratch:
    (moves, columns), groups = blend.rates.shape, len(blend.group_rates)
    sizes = columns - 1, columns - 1, columns, groups, groups, moves, moves
    return BlendScratch(*np.split(unshared(sum(sizes)), np.cumsum(sizes)[:-1]))


@helper
def _deal(gates: Gates, state: Ints, distance: int, shares: Floats) -> int:
    """Writes the shares, up to a common factor, from the returned vector on. Those before it have none."""
    vector, rest = len(gates.nodes) - 1, 1.0
    distance = min(distance, gates.odds.shape[1] - 1)
    while vector > 0:
        queue = min(state[gates.nodes[vector]], gates.takes.shape[1] - 1)
        shares[vector] = rest * gates.takes[vector, queue]
        rest = min(rest * gates.keeps[vector, queue] * gates.odds[vector, distance], LARGEST_REST)
        if rest < SMALLEST_REST:
            return vector
        vector -= 1
    shares[0] = rest
    return 0


@helper
def _gives_up(chain: Chain, state: Ints, move: int, total: int, count: int) -> bool:
    _, more_total, more_count, lost = effect(chain, state, move)
    hit = lost and chain.hit_on_loss
    return chain.source[move] >= 0 and not hit and is_quiet(chain, total + more_total, count + more_count)


@helper
def _blended(rates: Floats, move: int, shares: Floats, lowest: int) -> float:
    rate = 0.0
    for vector in range(lowest, len(shares)):
        rate += shares[vector] * rates[move, vector]
    return rate


@helper
def _begin(chain: Chain, blend: BlendArrays, work: BlendScratch, state: Ints, collect: bool) -> None:
    for vector in range(len(work.totals)):
        work.totals[vector] = 0.0
    for group in range(len(work.active)):
        work.active[group], work.exposed[group] = busy_servers(chain, state, blend.first_move[group]), 0.0
        for vector in range(len(work.totals)):
            work.totals[vector] += work.active[group] * blend.group_rates[group, vector]
    for move in range(len(work.made) if collect else 0):
        work.made[move] = 0.0


@helper
def _allow(
    chain: Chain, blend: BlendArrays, work: BlendScratch, state: Ints, total: int, count: int, lowest: int
) -> float:
    """Fills in `allowed`, leaving out the moves that would end the path without a hit. Returns its sum."""
    tilted_total = 0.0
    for group in range(len(work.active)):
        for move in range(blend.first_move[group], blend.first_move[group + 1]):
            work.allowed[move] = 0.0
            if work.active[group] > 0 and not _gives_up(chain, state, move, total, count):
                work.allowed[move] = work.active[group] * _blended(blend.rates, move, work.shares, lowest)
            tilted_total += work.allowed[move]
    return tilted_total


@helper
def _draw_vector(work: BlendScratch, lowest: int, key: np.uint64) -> tuple[int, float, np.uint64]:
    """Returns a vector, the tilted total rate, and a key that has not been used."""
    vectors, chosen, tilted_total = len(work.shares), lowest, 0.0
    for vector in range(lowest, vectors):
        work.masses[vector] = tilted_total
        tilted_total += work.shares[vector] * work.totals[vector]
    if lowest < vectors - 1:
        point = uniform(key) * tilted_total
        key += STRIDE
        for vector in range(lowest + 1, vectors):
            chosen += work.masses[vector] <= point
    return chosen, tilted_total, key


@helper
def _draw_move(blend: BlendArrays, work: BlendScratch, vector: int, key: np.uint64) -> int:
    """Under the rates of one vector: a group, and then one of its moves."""
    point, reached, before, group = uniform(key) * work.totals[vector], 0.0, 0.0, 0
    for other in range(len(work.active)):
        inside = (reached <= point) & (work.active[other] > 0)
        group, before = (other, reached) if inside else (group, before)
        reached += work.active[other] * blend.group_rates[other, vector]
    move: int = blend.first_move[group]
    for other in range(move, blend.first_move[group + 1] - 1):
        before += work.active[group] * blend.rates[other, vector]
        move += before <= point
    return move


@helper
def _correct_totals(
    chain: Chain, blend: BlendArrays, work: BlendScratch, state: Ints, move: int, time: float
) -> None:
    """After a move, for the groups at the two nodes that it touched."""
    for side in range(2):
        node = chain.target[move] if side else chain.busy[move]
        if node < 0 and (side or chain.phase[move] < 0):
            continue
        for group in range(blend.first_group[node + 1], blend.first_group[node + 2]):
            change = busy_servers(chain, state, blend.first_move[group]) - work.active[group]
            work.active[group] += change
            work.exposed[group] -= change * time
            for vector in range(len(work.totals)):
                work.totals[vector] += change * blend.group_rates[group, vector]


@helper
def _add_hit(
    work: BlendScratch, time: float, log_weight: float, counts: Floats, exposures: Floats, log_unit: float
) -> float:
    """Adds a path to the sums. Returns the logarithm of their new unit, which is the largest weight."""
    shrink = math.exp(min(log_unit - log_weight, 0.0))
    log_unit = max(log_unit, log_weight)
    weight = math.exp(log_weight - log_unit)
    for move in range(len(counts)):
        counts[move] = counts[move] * shrink + weight * work.made[move]
    for group in range(len(work.active)):
        exposure = work.exposed[group] + work.active[group] * time
        exposures[group] = exposures[group] * shrink + weight * exposure
    return log_unit


@bare_kernel
def walk(
    chain: Chain,
    blend: BlendArrays,
    gates: Gates,
    states: Ints,
    log_weights: Floats,
    step_limit: int,
    counts: Floats,
    exposures: Floats,
    work: BlendScratch,
    key: np.uint64,
) -> tuple[int, int, float]:
    """Runs each state to a hit or to the quiet set, and adds its log likelihood ratio to `log_weights`.

    Unless they are empty, `counts` (moves,) and `exposures` (groups,) receive the weighted sums over
    hits of the moves made and of the server time spent, with holding times at their untilted means.
    Returns the moves made, the unfinished paths, and the logarithm of the unit of those sums.
    """
    untilted, collect = len(work.shares), len(counts) > 0
    steps, unfinished, log_unit = 0, 0, -math.inf
    for path in range(len(states)):
        state = states[path]
        total, count = populations(chain, state)
        _begin(chain, blend, work, state, collect)
        weight, log_weight, time = 1.0, log_weights[path], 0.0
        hit = count >= chain.level
        while not (hit or is_quiet(chain, total, count)):
            if steps >= step_limit:
                unfinished += 1
                break
            steps += 1
            key += STRIDE

            lowest = _deal(gates, state, chain.level - count, work.shares)
            if blend.persist and is_quiet(chain, total - 1, count - 1):
                tilted_total = _allow(chain, blend, work, state, total, count, lowest)
                move = pick(work.allowed, uniform(key) * tilted_total)
            else:
                vector, tilted_total, key = _draw_vector(work, lowest, key)
                move = _draw_move(blend, work, vector, key)

            tilted = _blended(blend.rates, move, work.shares, lowest)
            weight *= (blend.rates[move, untilted] * tilted_total) / (tilted * work.totals[untilted])
            if not 1e-100 < weight < 1e100:
                weight, log_weight = 1.0, log_weight + math.log(weight)
            if collect:
                time += 1 / work.totals[untilted]
                work.made[move] += 1

            more_total, more_count, lost = apply_move(chain, state, move)
            total, count = total + more_total, count + more_count
            hit = count >= chain.level or (lost and chain.hit_on_loss)
            _correct_totals(chain, blend, work, state, move, time)

        log_weights[path] = log_weight + math.log(weight) if hit else -math.inf
        if hit and collect:
            log_unit = _add_hit(work, time, log_weights[path], counts, exposures, log_unit)
    return steps, unfinished, log_unit
