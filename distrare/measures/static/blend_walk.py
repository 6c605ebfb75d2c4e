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


def scratch_for(layout: BlendArrays) -> Floats:
    return unshared((7, max(layout.rates.shape)))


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


@bare_kernel
def walk(
    chain: Chain,
    layout: BlendArrays,
    gates: Gates,
    states: Ints,
    log_weights: Floats,
    step_limit: int,
    counts: Floats,
    exposures: Floats,
    scratch: Floats,
    key: np.uint64,
) -> tuple[int, int, float]:
    """Runs each state to a hit or to the quiet set, and adds its log likelihood ratio to `log_weights`.

    Unless they are empty, `counts` (moves,) and `exposures` (groups,) receive the weighted sums over
    hits of the moves made and of the server time spent, with holding times at their untilted means.
    Returns the moves made, the unfinished paths, and the logarithm of the unit of those sums.
    """
    first_move, first_group, rates, group_rates, persist = layout
    vectors, groups, collect = len(gates.nodes), len(group_rates), len(counts) > 0
    shares, totals, masses = scratch[0], scratch[1], scratch[2]
    active, exposed, made, allowed = scratch[3], scratch[4], scratch[5], scratch[6]
    shares, allowed = shares[:vectors], allowed[: len(rates)]
    steps, unfinished, log_unit = 0, 0, -math.inf
    for path in range(len(states)):
        state = states[path]
        total, count = populations(chain, state)
        for vector in range(vectors + 1):
            totals[vector] = 0.0
        for group in range(groups):
            active[group], exposed[group] = busy_servers(chain, state, first_move[group]), 0.0
            for vector in range(vectors + 1):
                totals[vector] += active[group] * group_rates[group, vector]
        for move in range(len(counts)):
            made[move] = 0.0
        weight, log_weight, time = 1.0, log_weights[path], 0.0
        hit = count >= chain.level
        while not (hit or is_quiet(chain, total, count)):
            if steps >= step_limit:
                unfinished += 1
                break
            steps += 1
            key += STRIDE

            lowest, tilted_total = _deal(gates, state, chain.level - count, shares), 0.0
            if persist and is_quiet(chain, total - 1, count - 1):
                for group in range(groups):
                    for move in range(first_move[group], first_move[group + 1]):
                        allowed[move] = 0.0
                        if active[group] > 0 and not _gives_up(chain, state, move, total, count):
                            allowed[move] = active[group] * _blended(rates, move, shares, lowest)
                        tilted_total += allowed[move]
                move = pick(allowed, uniform(key) * tilted_total)
            else:
                for vector in range(lowest, vectors):
                    masses[vector] = tilted_total
                    tilted_total += shares[vector] * totals[vector]
                chosen = lowest
                if lowest < vectors - 1:
                    point = uniform(key) * tilted_total
                    key += STRIDE
                    for vector in range(lowest + 1, vectors):
                        chosen += masses[vector] <= point
                point, reached, before, group = uniform(key) * totals[chosen], 0.0, 0.0, 0
                for other in range(groups):
                    inside = (reached <= point) & (active[other] > 0)
                    group, before = (other, reached) if inside else (group, before)
                    reached += active[other] * group_rates[other, chosen]
                move = first_move[group]
                for other in range(move, first_move[group + 1] - 1):
                    before += active[group] * rates[other, chosen]
                    move += before <= point

            weight *= (rates[move, vectors] * tilted_total) / (
                _blended(rates, move, shares, lowest) * totals[vectors]
            )
            if not 1e-100 < weight < 1e100:
                weight, log_weight = 1.0, log_weight + math.log(weight)
            if collect:
                time += 1 / totals[vectors]
                made[move] += 1

            more_total, more_count, lost = apply_move(chain, state, move)
            total += more_total
            count += more_count
            hit = count >= chain.level or (lost and chain.hit_on_loss)
            for side in range(2):
                node = chain.target[move] if side else chain.busy[move]
                if node < 0 and (side or chain.phase[move] < 0):
                    continue
                for group in range(first_group[node + 1], first_group[node + 2]):
                    change = busy_servers(chain, state, first_move[group]) - active[group]
                    active[group] += change
                    exposed[group] -= change * time
                    for vector in range(vectors + 1):
                        totals[vector] += change * group_rates[group, vector]

        log_weights[path] = log_weight + math.log(weight) if hit else -math.inf
        if hit and collect:
            shrink = math.exp(min(log_unit - log_weights[path], 0.0))
            log_unit = max(log_unit, log_weights[path])
            weight = math.exp(log_weights[path] - log_unit)
            for move in range(len(counts)):
                counts[move] = counts[move] * shrink + weight * made[move]
            for group in range(groups):
                exposures[group] = exposures[group] * shrink + weight * (
                    exposed[group] + active[group] * time
                )
    return steps, unfinished, log_unit
