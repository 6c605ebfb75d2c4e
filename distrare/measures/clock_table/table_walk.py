"""Paths of a network of clocks whose tilts are read from a table."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.clocks import BINNED, Clocks
from distrare.dynamics.moves import Chain, is_quiet, pick
from distrare.measures.rescheduling.race import HELD, Setting, Tilts, conclude, race, score_in_row
from distrare.measures.rescheduling.state import (
    SETTLED,
    Work,
    draw_uniform,
    fire,
    load,
    multiply_weight,
    store,
)

_ROUNDING = 1 + 1e-12


class ClockTableArrays(NamedTuple):
    offsets: Ints
    """For each queue and then the count, what each value adds to the cell's number."""
    first: Ints
    """Where each of those lists starts, and the last ends. A list's last entry serves all higher values."""
    rows: Ints
    """(cells, streams), as are the speeds."""
    speeds: Floats
    routes: Floats
    """(cells, moves) tilted probabilities."""
    heavy: Ints
    """By stream: what the first of its age bands adds to the cell's number; 0 if it has none."""
    band_ages: Floats
    """(streams, bands + 1) the age at which each band begins, then infinity. Entering one is a step."""
    old_speeds: Floats
    """By cell: the factor on the hazard rate of the clock whose age the cell stands for."""
    avoids_misses: bool
    """Whether moves that would end the cycle are left out."""


class RowScores(NamedTuple):
    """Other tilts, at which the left side of equation (2) is evaluated. See evidence.py."""

    rows: Ints
    """(cells, streams, trials)"""
    growth: Floats
    """(trials,) the relative change in a rate."""
    weights: Floats
    """(paths,) known from an earlier run with the same key; empty if no evidence is wanted."""
    sums: Floats
    """(cells, streams + moves + 2, 2 + trials)"""


@helper
def _cell(table: ClockTableArrays, work: Work) -> int:
    cell, nodes = 0, len(work.queues)
    for axis in range(nodes + 1):
        value = work.queues[axis] if axis < nodes else work.path[0].count
        cell += table.offsets[min(table.first[axis] + value, table.first[axis + 1] - 1)]
    return cell


@helper
def _oldest(table: ClockTableArrays, work: Work) -> tuple[int, int, float]:
    """The clock in the highest age band, that band's offset, and the time until some clock enters a band."""
    old, offset, highest, horizon = -1, 0, 0, math.inf
    for index in range(work.path[0].running if table.band_ages.shape[1] > 1 else 0):
        clock, band = work.clocks[index], 0
        if table.heavy[clock.stream] and clock.mark != SETTLED:
            while clock.age * _ROUNDING >= table.band_ages[clock.stream, band]:
                band += 1
            horizon = min(horizon, table.band_ages[clock.stream, band] - clock.age)
            if band > highest:
                old, offset, highest = index, table.heavy[clock.stream] + band - 1, band
    return old, offset, horizon


@helper
def _is_miss(chain: Chain, work: Work, move: int) -> bool:
    path, source, target = work.path[0], chain.source[move], chain.target[move]
    if source < 0 or (target >= 0 and chain.watched[target]):
        return False
    return is_quiet(chain, path.total - (target < 0), path.count - chain.watched[source])


@helper
def _credit_score(trials: RowScores, cell: int, column: int, weight: float, score: float) -> None:
    term = (weight - 1) * score
    trials.sums[cell, column, 0] += term
    trials.sums[cell, column, 1] += term * term


@helper
def _credit_rate(
    trials: RowScores, cell: int, column: int, weight: float, score: float, variance: float
) -> None:
    _credit_score(trials, cell, column, weight, score)
    for trial in range(len(trials.growth)):
        trials.sums[cell, column, 2 + trial] -= weight * variance * trials.growth[trial]


@helper
def _credit_clocks(
    net: Clocks,
    tilts: Tilts,
    work: Work,
    setting: Setting,
    trials: RowScores,
    cell: int,
    old: int,
    weight: float,
) -> None:
    for index in range(work.path[0].running):
        clock = work.clocks[index]
        number, stream = clock.stream, net.streams[clock.stream]
        if setting.speeds[number] == HELD:
            continue
        if index == old:
            column = len(net.streams) + len(net.chain.rate)
            _credit_rate(trials, cell, column, weight, clock.score, clock.information)
        elif stream.kind != BINNED:
            _credit_rate(trials, cell, number, weight, clock.score, clock.information)
        elif clock.last_mark != SETTLED and clock.last_mark != clock.mark:
            _credit_score(trials, cell, number, weight, clock.score)
            here = 0.0
            for trial in range(-1, len(trials.growth) if weight > 0 else -1):
                score = score_in_row(
                    tilts, clock, stream, clock.row if trial < 0 else trials.rows[cell, number, trial]
                )
                if trial < 0:
                    here = score
                else:
                    trials.sums[cell, number, 2 + trial] += weight * (score - here)


@helper
def _tilt_streams(
    net: Clocks, table: ClockTableArrays, work: Work, setting: Setting, cell: int, at_brink: bool
) -> None:
    """As the cell says. At the brink of the quiet set, a stream whose every move would miss is held."""
    for owner in range(len(net.streams)):
        setting.rows[owner], setting.speeds[owner] = table.rows[cell, owner], table.speeds[cell, owner]
        if at_brink:
            stream, doomed = net.streams[owner], True
            for move in range(stream.first_move, stream.first_move + stream.moves):
                doomed &= _is_miss(net.chain, work, move)
            if doomed:
                setting.speeds[owner] = HELD


@helper
def _draw_move(
    net: Clocks,
    table: ClockTableArrays,
    trials: RowScores,
    work: Work,
    cell: int,
    fired: int,
    at_brink: bool,
    weight: float,
) -> int:
    """One of the moves of the stream that has fired. The choice is credited if evidence is wanted."""
    first: int = net.streams[fired].first_move
    choices, total = net.streams[fired].moves, 0.0
    if choices <= 1:
        return first
    for choice in range(choices):
        avoided = at_brink and _is_miss(net.chain, work, first + choice)
        work.rates[choice] = 0.0 if avoided else table.routes[cell, first + choice]
        total += work.rates[choice]
    chosen = pick(work.rates[:choices], draw_uniform(work) * total)
    for choice in range(choices if len(trials.weights) else 0):
        share = work.rates[choice] / total
        _credit_rate(
            trials, cell, len(net.streams) + first + choice, weight, (choice == chosen) - share, share
        )
    multiply_weight(work, net.chain.rate[first + chosen] * total / work.rates[chosen])
    return first + chosen


@bare_kernel
def walk(
    net: Clocks,
    tilts: Tilts,
    table: ClockTableArrays,
    trials: RowScores,
    work: Work,
    setting: Setting,
    states: Floats,
    log_weights: Floats,
    step_limit: int,
) -> tuple[int, int]:
    """Runs each state to its hit or miss. Returns the events and the paths left unfinished."""
    chain, path, streams = net.chain, work.path[0], len(net.streams)
    steps, crediting = 0, len(trials.weights) > 0
    for number in range(len(states)):
        load(net, work, states[number])
        weight = trials.weights[number] if crediting else 0.0
        if crediting:
            _credit_rate(trials, _cell(table, work), streams + len(chain.rate) + 1, weight, 1.0, 1.0)
        hit = path.count >= chain.level
        while not hit:
            if steps == step_limit:
                for late in range(number, len(states)):
                    log_weights[late] = -np.inf
                return steps, len(states) - number
            steps += 1
            old, cell, horizon = _oldest(table, work)
            cell += _cell(table, work)
            at_brink = table.avoids_misses and is_quiet(chain, path.total - 1, path.count - 1)
            _tilt_streams(net, table, work, setting, cell, at_brink)
            index = race(net, tilts, work, setting, old, table.old_speeds[cell], horizon)
            if crediting:
                _credit_clocks(net, tilts, work, setting, trials, cell, old, weight)
            if index < 0:
                continue
            owner = work.clocks[index].stream
            if setting.speeds[owner] == HELD:
                break
            move = _draw_move(net, table, trials, work, cell, owner, at_brink, weight)
            lost = fire(net, work, index, move)
            hit = path.count >= chain.level or (lost and chain.hit_on_loss)
            if is_quiet(chain, path.total, path.count):
                break
        log_weights[number] += conclude(net, tilts, work) if hit else -np.inf
        if hit:
            store(work, states[number])
    return steps, 0
