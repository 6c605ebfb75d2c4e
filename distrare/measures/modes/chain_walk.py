"""Paths of a Markovian network under q(x, k) proportional to p(x, k) h(x after k), with h a sum of modes.

A move's ratio in each mode is a part for its own nodes and phase, times a part for the count and the total.
The first is kept from step to step, and renewed only for the moves that the last one touched. The second
is the same for all moves of one *effect* on those two sums. A move then costs one dot product.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.compiled.jit import bare_kernel, helper
from distrare.compiled.lanes import WIDTH, add_up, load, multiply_up, splat, store
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.moves import Chain, apply_move, effect, is_quiet, move_rate, populations
from distrare.measures.modes.shares import ALMOST_ONE, SMALLEST_SHARE, Modes, ShareScratch, factor_row, settle
from distrare.model.network import UNLIMITED

_EFFECTS = 9
"""Three times the change in the count plus that in the total, from 0."""

_MOVE = np.dtype(
    [(name, np.float64) for name in ("rate", "sum", "reached")]
    + [(name, np.int64) for name in ("left", "joined", "phase", "effect", "hit")],
    align=True,
)
"""`left`, `joined` and `phase` are rows. `sum` is over the modes, and `reached` sums the tilted rates."""
_EFFECT = np.dtype([(name, np.int64) for name in ("count", "total", "ends")], align=True)


class Neighbours(NamedTuple):
    first: Ints
    """By move, where its list starts. One more list, the last, has all moves."""
    moves: Ints
    """Those whose rate or own part it may change."""
    effects: Ints
    """All that any move can have."""


class Kept(NamedTuple):
    """One path's working memory, besides `ShareScratch`."""

    moves: Array
    own: Floats
    """(moves, width)"""
    owed: Floats
    """(moves, width) the score by the move's own rows, since they were last renewed."""
    effects: Array
    scaled: Floats
    """(effects, width) the shares times the part of that effect."""
    pooled: Floats
    """(effects, width) this step's score."""


def neighbours(chain: Chain) -> Neighbours:
    reads = np.stack([chain.busy, chain.source, chain.target, chain.phase], axis=1)
    readers = {
        column: np.flatnonzero((reads == column).any(axis=1)) for column in np.unique(reads[reads >= 0])
    }
    lists = [np.unique(np.concatenate([[], *(readers[c] for c in row[1:] if c >= 0)])) for row in reads]
    lists.append(np.arange(len(reads)))
    watched, leaves = np.append(chain.watched, 0), (chain.source >= 0).astype(np.int64)
    leaving = 4 - 3 * watched[chain.source] - leaves
    joining = leaving + 3 * watched[chain.target] + (chain.target >= 0)
    may_lose = (chain.target >= 0) & (chain.capacity[chain.target] < UNLIMITED)
    effects = np.unique(np.concatenate([joining, leaving[may_lose]]))
    return Neighbours(np.cumsum([0, *map(len, lists)]), np.concatenate(lists).astype(np.int64), effects)


def kept(phase_rows: Ints, width: int) -> Kept:
    moves = unshared(len(phase_rows), _MOVE)
    moves["phase"] = phase_rows
    own, owed = (unshared((len(moves), width)) for _ in range(2))
    scaled, pooled = (unshared((_EFFECTS, width)) for _ in range(2))
    return Kept(moves, own, owed, unshared(_EFFECTS, _EFFECT), scaled, pooled)


@helper
def _add(sums: Floats, place: int, amount: Any) -> None:
    store(sums, place, load(sums, place) + amount)


@helper
def _credit(work: ShareScratch, row: int, lane: int, amount: Any) -> None:
    """Row 0 stands for no factor. Most moves have it, and each addition there would wait for the last."""
    if row:
        _add(work.by_row, row * len(work.shares) + lane, amount)


@helper
def _renew(
    chain: Chain,
    modes: Modes,
    near: Neighbours,
    work: ShareScratch,
    keep: Kept,
    state: Ints,
    moved: int,
    scoring: bool,
) -> None:
    width, table = len(work.shares), modes.table
    for index in range(near.first[moved], near.first[moved + 1]):
        number = near.moves[np.uint64(index)]
        move, source, target = keep.moves[np.uint64(number)], chain.source[number], chain.target[number]
        was_open, left, joined = move.rate > 0, 0, 0
        move.rate = move_rate(chain, state, number)
        if move.rate > 0:
            joins, more_total, more_count, lost = effect(chain, state, number)
            # The loss that is a hit counts as one step past the capacity.
            move.hit = hit = lost and chain.hit_on_loss
            move.effect = 3 * (more_count + hit) + more_total + hit + 4
            left = factor_row(modes, source, state[source], -1) if source >= 0 else 0
            joined = factor_row(modes, target, state[target], 1) if joins or hit else 0
            if was_open and left == move.left and joined == move.joined and moved < len(keep.moves):
                continue
        for lane in range(0, width * (scoring and was_open), WIDTH):
            amount = load(keep.owed, number * width + lane)
            store(keep.owed, number * width + lane, splat(0.0))
            _credit(work, move.left, lane, amount)
            _credit(work, move.joined, lane, amount)
            _credit(work, move.phase, lane, amount)
        move.left, move.joined, phase = left, joined, move.phase
        for lane in range(0, width * (move.rate > 0), WIDTH):
            part = load(table, left * width + lane) * load(table, joined * width + lane)
            store(keep.own, number * width + lane, part * load(table, phase * width + lane))


@helper
def _scale(
    chain: Chain, modes: Modes, near: Neighbours, work: ShareScratch, keep: Kept, total: int, count: int
) -> None:
    width, nodes = len(work.shares), len(chain.watched)
    for number in near.effects:
        entry, more_count = keep.effects[np.uint64(number)], (number >= 3) + (number >= 6) - 1
        more_total = number - 4 - 3 * more_count
        entry.count = by_count = factor_row(modes, nodes, count, more_count)
        entry.total = by_total = factor_row(modes, nodes + 1, total, more_total) * (modes.top[nodes + 1] > 0)
        entry.ends = is_quiet(chain, total + more_total, count + more_count)
        for lane in range(0, width, WIDTH):
            part = load(modes.table, by_count * width + lane) * load(modes.table, by_total * width + lane)
            store(keep.scaled, number * width + lane, part * load(work.shares, lane))


@helper
def _weigh(modes: Modes, work: ShareScratch, keep: Kept) -> tuple[float, float]:
    """Returns the sums of the true and the tilted rates. A move that would end the cycle gets none."""
    width, gates, plain, tilted = len(work.shares), modes.gates, 0.0, 0.0
    for number in range(len(keep.moves)):
        move = keep.moves[number]
        if move.rate > 0:
            own, scaled = number * width, move.effect * width
            terms = load(keep.own, own + gates) * load(keep.scaled, scaled + gates)
            for lane in range(gates + WIDTH, width, WIDTH):
                terms = terms + load(keep.own, own + lane) * load(keep.scaled, scaled + lane)
            move.sum = add_up(terms)
            rate = move.rate * move.sum
            if gates:
                closing = splat(1.0)
                for lane in range(0, gates, WIDTH):
                    product = load(keep.own, own + lane) * load(keep.scaled, scaled + lane)
                    closing = closing * (splat(ALMOST_ONE) + load(work.shares, lane) - product)
                rate /= multiply_up(closing)
            plain += move.rate
            tilted += 0.0 if keep.effects[np.uint64(move.effect)].ends > move.hit else rate
        move.reached = tilted
    return plain, tilted


@helper
def _shares_after(
    modes: Modes, work: ShareScratch, keep: Kept, number: int, lane: int, per_sum: float
) -> Any:
    width = len(work.shares)
    product = load(keep.own, number * width + lane) * load(
        keep.scaled, keep.moves[number].effect * width + lane
    )
    if lane < modes.gates:
        return product / (splat(ALMOST_ONE) + load(work.shares, lane) - product)
    return product * splat(per_sum)


@helper
def _score(
    modes: Modes, near: Neighbours, work: ShareScratch, keep: Kept, chosen: int, tilted: float
) -> None:
    """Adds the derivative of log q(x, chosen): the shares after that move, less their mean over all moves."""
    width, before, per_tilted = len(work.shares), 0.0, 1 / tilted
    for number in range(len(keep.moves)):
        move = keep.moves[number]
        if move.reached > before:
            surprise = splat((number == chosen) - (move.reached - before) * per_tilted)
            own, scaled, per_sum = number * width, move.effect * width, 1 / move.sum
            for lane in range(0, width, WIDTH):
                amount = surprise * _shares_after(modes, work, keep, number, lane, per_sum)
                _add(keep.owed, own + lane, amount)
                _add(keep.pooled, scaled + lane, amount)
        before = move.reached
    for lane in range(0, width, WIDTH):
        running = load(work.running, lane)
        for number in near.effects:
            running = running + load(keep.pooled, number * width + lane)
        store(work.running, lane, running)
        # The move's rows bear on all later steps. That is the whole path, which the caller adds
        # by way of the last state, less the steps so far.
        _add(keep.owed, chosen * width + lane, splat(0.0) - running)
        _add(keep.pooled, keep.moves[chosen].effect * width + lane, splat(0.0) - running)
    for number in near.effects:
        entry = keep.effects[np.uint64(number)]
        for lane in range(0, width, WIDTH):
            amount = load(keep.pooled, number * width + lane)
            store(keep.pooled, number * width + lane, splat(0.0))
            _credit(work, entry.count, lane, amount)
            _credit(work, entry.total, lane, amount)


@helper
def _walk(
    chain: Chain,
    modes: Modes,
    near: Neighbours,
    work: ShareScratch,
    keep: Kept,
    states: Ints,
    shares: Floats,
    log_weights: Floats,
    scores: Floats,
    step_limit: int,
    key: np.uint64,
) -> tuple[int, int]:
    steps, scoring, everything = 0, len(scores) > 0, len(keep.moves)
    for path in range(len(states)):
        state = states[path]
        total, count = populations(chain, state)
        for mode in range(len(work.shares)):
            work.shares[mode] = shares[path, mode]
        weight, chosen, over = 1.0, everything, count >= chain.level
        while True:
            _renew(chain, modes, near, work, keep, state, everything if over else chosen, scoring)
            if over:
                break
            if steps == step_limit:
                for late in range(path, len(states)):
                    log_weights[late] = -np.inf
                return steps, len(states) - path
            _scale(chain, modes, near, work, keep, total, count)
            plain, tilted = _weigh(modes, work, keep)
            if not tilted > 0:
                weight, over = 0.0, True
                continue
            key += STRIDE
            point, chosen = min(uniform(key), 1 - 1e-15) * tilted, 0
            for number in range(everything):
                chosen += keep.moves[number].reached <= point
            move = keep.moves[np.uint64(chosen)]
            weight *= (
                move.rate
                * tilted
                / (plain * (move.reached - (keep.moves[chosen - 1].reached if chosen else 0.0)))
            )
            if not 1e-100 < weight < 1e100:
                log_weights[path] += math.log(weight)
                weight = 1.0
            if scoring:
                _score(modes, near, work, keep, chosen, tilted)
            per_sum = 1 / move.sum
            for lane in range(0, len(work.shares), WIDTH):
                after = _shares_after(modes, work, keep, chosen, lane, per_sum)
                store(work.shares, lane, after + splat(SMALLEST_SHARE))
            more_total, more_count, _ = apply_move(chain, state, chosen)
            total, count, steps = total + more_total, count + more_count, steps + 1
            over = count >= chain.level or move.hit > 0
            if move.hit:
                state[chain.target[chosen]] += 1
        log_weights[path] += math.log(weight) if weight > 0 else -np.inf
        if scoring:
            settle(modes, work, scores[path])
    return steps, 0


@bare_kernel
def walk(
    chain: Chain,
    modes: Modes,
    near: Neighbours,
    work: ShareScratch,
    keep: Kept,
    states: Ints,
    shares: Floats,
    log_weights: Floats,
    scores: Floats,
    step_limit: int,
    key: np.uint64,
) -> tuple[int, int]:
    """Runs each state to its hit. Returns the moves made and the paths left unfinished.

    `shares` are the modes' shares at each start. `scores` (paths, features, width) may have no rows.
    """
    if len(work.shares) == WIDTH and modes.gates == 0:
        # The compiler knows both in this copy, and so drops every loop over lanes.
        return _walk(chain, modes, near, work, keep, states, shares, log_weights, scores, step_limit, key)
    return _walk(chain, modes, near, work, keep, states, shares, log_weights, scores, step_limit, key)
