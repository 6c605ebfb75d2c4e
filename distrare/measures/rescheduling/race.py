"""One step of a network of tilted clocks, with rescheduling (de Boer 2004, Algorithm 1).

A tilt is named by its gain: minus the logarithm of the moment generating function at theta. So it is
the log factor by which the tilt favours the clock's expiry. Tilted laws are tabulated in rows on a
grid of gains, and a factor on the hazard, the speed, reaches the gains in between.

A clock keeps its unused budget of cumulative hazard when its tilt changes. That is a fresh draw
given its age, without a new random number.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import BINNED, MEMORYLESS, PHASED, Clocks
from distrare.dynamics.laws import UNIT_KEY, Lines, count_up_to, time_in
from distrare.dynamics.moves import pick
from distrare.measures.rescheduling.state import (
    SETTLED,
    Work,
    draw_uniform,
    elapse,
    multiply_weight,
    phase_rates,
    spare,
    wind,
)
from distrare.theory.exponential_tilts import GAINS

_INVERSE_RATIOS = np.exp(-GAINS)
PLAIN = len(GAINS)
"""One more row: the true law, whose score is by the log speed. It serves to tilt the hazard rate."""
HELD = 0.0
"""The speed of a stream whose every move would end the cycle without a hit."""
_STOPPED = 1e-200
_SLOWED = 0.25


class Tilts(NamedTuple):
    """Each stream has one line of `hazards` for each row; one with phases has their potentials instead."""

    hazards: Lines
    slopes: Floats
    """The derivatives of `hazards.values` by the gain."""
    first: Ints
    """By stream: where its row 0 starts in the values."""
    line: Ints
    """By stream: the number of that line."""
    response: Floats
    """(streams, rows) the log speed that best stands in for a unit of gain."""
    borders: Lines
    """One line: the ratios, exp(gain), at which each row gives way to the next."""


class Setting(NamedTuple):
    """The tilt of each stream in the present state."""

    rows: Ints
    speeds: Floats


@helper
def set_ratio(net: Clocks, tilts: Tilts, setting: Setting, number: int, ratio: float) -> None:
    """Gives a stream the gain log(ratio)."""
    kind, speed = net.streams[number].kind, ratio
    if kind != MEMORYLESS:
        setting.rows[number] = row = count_up_to(tilts.borders, 0, 0, UNIT_KEY, ratio)
        if kind == BINNED:
            # Nearly rest ** response, without a logarithm or an exponential.
            rest, response = min(max(ratio * _INVERSE_RATIOS[row], 0.5), 2.0), tilts.response[number, row]
            speed = (rest + 1 + response * (rest - 1)) / (rest + 1 - response * (rest - 1))
    setting.speeds[number] = speed


@helper
def _row_start(tilts: Tilts, stream: Any, number: int, row: int) -> int:
    start: int = tilts.first[number] + row * (stream.size + 1)
    return start


@helper
def _tilt_phase(net: Clocks, tilts: Tilts, work: Work, clock: Any, stream: Any) -> tuple[float, float]:
    """Puts the tilted rates out of the clock's phase in `work.rates`. Returns the true and tilted sums."""
    plain, tilted = phase_rates(net, work, stream, clock.mark), 0.0
    potentials, start = tilts.hazards.values, _row_start(tilts, stream, clock.stream, clock.row)
    for jump in range(stream.size + 1):
        work.rates[jump] *= (
            potentials[start + jump] / potentials[start + clock.mark] if jump < stream.size else clock.speed
        )
        tilted += work.rates[jump]
    return plain, tilted


@helper
def _spare_until(net: Clocks, work: Work, clock: Any, stream: Any, time: float) -> float:
    """Takes a held clock through the bins that lie wholly within the time, at the cost of their chance.

    Returns a speed for the next bin, where an expiry may come late enough to be harmless. Bins are wide
    far in the tail, so there it is low.
    """
    laws, age = net.laws, clock.age + time - 2 * net.tie
    last = count_up_to(laws.starts, stream.law, stream.first, stream.least_key, max(age, 0.0)) - 1
    if 0 <= last < stream.size - 1:
        entry = laws.bins[stream.first + last]
        last += entry.atoms > 0 and laws.atoms[entry.first_atom + entry.atoms - 1] < age
    hazards = laws.hazards.values
    if last > clock.mark:
        work.path[0].log_weight -= hazards[stream.first + last] - hazards[stream.first + clock.mark]
        clock.mark, clock.speed = last, 0.0
    speed: float = 1 / (1 + 0.1 * hazards[stream.first + clock.mark])
    return speed


@helper
def _schedule(net: Clocks, tilts: Tilts, work: Work, index: int, row: int, speed: float) -> None:
    clock = work.clocks[index]
    stream = net.streams[clock.stream]
    if clock.row != row or clock.speed != speed:
        clock.row, clock.speed = row, speed
        if stream.kind == MEMORYLESS:
            clock.left = clock.budget / (stream.rate * speed)
        elif stream.kind == PHASED:
            clock.left = clock.budget / _tilt_phase(net, tilts, work, clock, stream)[1]
        elif clock.mark != SETTLED:
            start = _row_start(tilts, stream, clock.stream, row)
            reached = tilts.hazards.values[np.uint64(start + clock.mark)] + clock.budget / speed
            clock.bin = (
                count_up_to(tilts.hazards, tilts.line[clock.stream] + row, start, UNIT_KEY, reached) - 1
            )
            clock.left = max(time_in(net.laws, stream.first + clock.bin, spare(work, index)) - clock.age, 0.0)


@helper
def _settle_bins(net: Clocks, tilts: Tilts, work: Work, clock: Any, stream: Any) -> float:
    """Accounts for the bins that the clock entered in this step. Returns the log ratio for those survived."""
    laws, end = net.laws, clock.bin + 1
    if clock.left > 0:
        end = count_up_to(laws.starts, stream.law, stream.first, stream.least_key, clock.age + net.tie)
    expires = clock.bin < end
    end = clock.bin if expires else max(end, clock.mark)
    start = _row_start(tilts, stream, clock.stream, clock.row)
    if expires or end > clock.mark:
        clock.entry_row, clock.entry_speed = clock.row, clock.speed
    before, after = np.uint64(start + clock.mark), np.uint64(start + end)
    tilted, plain = tilts.hazards.values, laws.hazards.values
    used = clock.speed * (tilted[after] - tilted[before])
    log_ratio: float = used - (
        plain[np.uint64(stream.first + end)] - plain[np.uint64(stream.first + clock.mark)]
    )
    clock.score = clock.speed * (tilts.slopes[before] - tilts.slopes[after])
    clock.budget, clock.mark, clock.information = max(clock.budget - used, 0.0), end, used
    if expires:
        beyond = after + np.uint64(1)
        odds = 1 / math.expm1(clock.speed * (tilted[beyond] - tilted[after]))
        multiply_weight(work, laws.bins[np.uint64(stream.first + end)].chance * (1 + odds))
        clock.score += clock.speed * (tilts.slopes[beyond] - tilts.slopes[after]) * odds
        clock.mark = SETTLED
    return log_ratio


@helper
def _settle_phase(
    net: Clocks, tilts: Tilts, work: Work, clock: Any, stream: Any, time: float, expired: bool
) -> tuple[float, int]:
    """Returns the step's log likelihood ratio for a clock with phases, and its jump if it expired."""
    plain, tilted = _tilt_phase(net, tilts, work, clock, stream)
    log_ratio, start = (tilted - plain) * time, _row_start(tilts, stream, clock.stream, clock.row)
    chosen = pick(work.rates[: stream.size + 1], draw_uniform(work) * tilted) if expired else -1
    clock.budget = max(clock.budget - tilted * time, 0.0)
    for jump in range(stream.size + 1):
        slope = tilts.slopes[start + jump] - tilts.slopes[start + clock.mark] if jump < stream.size else 1.0
        clock.score += ((jump == chosen) - work.rates[jump] * time) * slope
        clock.information += work.rates[jump] * time * slope * slope
    if expired:
        true_rate = net.laws.jumps[stream.first + clock.mark * (stream.size + 1) + chosen]
        log_ratio += math.log(true_rate / work.rates[chosen])
    return log_ratio, chosen


@helper
def race(
    net: Clocks, tilts: Tilts, work: Work, setting: Setting, old: int, old_speed: float, horizon: float
) -> int:
    """Runs the clocks until one expires, and returns it; -1 at a change of phase, or after `horizon`.

    Adds to the path's log weight, and leaves in each clock the step's `score`: the derivative of its
    log likelihood by the gain. Its `information` is the score's variance, if its tilt is a plain factor on
    the hazard rate. That is so for the clock numbered `old`, if any, which runs at `old_speed`.
    """
    path, soonest, any_held = work.path[0], horizon, False
    # Held clocks go second: they need only be kept from expiring before the others do.
    for held_turn in range(2):
        for index in range(path.running):
            clock = work.clocks[index]
            row, speed = setting.rows[clock.stream], setting.speeds[clock.stream]
            any_held |= speed == HELD
            if (speed == HELD) == held_turn:
                if held_turn:
                    stream = net.streams[clock.stream]
                    row, speed = PLAIN, _STOPPED
                    if stream.kind == BINNED and clock.mark != SETTLED:
                        speed = _spare_until(net, work, clock, stream, soonest)
                elif index == old:
                    row, speed = PLAIN, old_speed
                _schedule(net, tilts, work, index, row, speed)
                soonest = min(soonest, clock.left)
        if not any_held:
            break
    first, time = elapse(net, work, horizon)
    log_ratio, expired = 0.0, first
    for index in range(path.running):
        clock = work.clocks[index]
        stream = net.streams[clock.stream]
        clock.score, clock.information, clock.last_mark = 0.0, 0.0, clock.mark
        if stream.kind == MEMORYLESS:
            clock.information = stream.rate * clock.speed * time
            clock.score = (index == first) - clock.information
            clock.budget = max(clock.budget - clock.information, 0.0)
            log_ratio += clock.information - stream.rate * time
            if index == first:
                multiply_weight(work, 1 / clock.speed)
        elif stream.kind == PHASED:
            more, jump = _settle_phase(net, tilts, work, clock, stream, time, index == first)
            log_ratio += more
            if 0 <= jump < stream.size:
                clock.mark, expired = jump, -1
                wind(work, index)
        elif clock.mark != SETTLED:
            log_ratio += _settle_bins(net, tilts, work, clock, stream)
    path.log_weight += log_ratio
    return expired


@helper
def score_in_row(tilts: Tilts, clock: Any, stream: Any, row: int) -> float:
    """The score that a binned clock's last step would have had under another row: a term of equation (2)."""
    start = _row_start(tilts, stream, clock.stream, row)
    end = np.uint64(start + (clock.bin if clock.mark == SETTLED else clock.mark))
    score: float = tilts.slopes[np.uint64(start + clock.last_mark)] - tilts.slopes[end]
    if clock.mark == SETTLED:
        beyond, tilted = end + np.uint64(1), tilts.hazards.values
        score += (tilts.slopes[beyond] - tilts.slopes[end]) / math.expm1(
            max(tilted[beyond] - tilted[end], 1e-300)
        )
    return score


@helper
def conclude(net: Clocks, tilts: Tilts, work: Work) -> float:
    """The log likelihood ratio of a path that has just hit.

    A clock may be due to expire in its present bin, just too late to matter. If it was slowed, such
    paths are rarely drawn and weigh a great deal, the more so as bins are wide in the tail. So they are
    dropped, and the paths on which the clock survives that bin stand for them too.
    """
    laws, path = net.laws, work.path[0]
    for index in range(path.running):
        clock = work.clocks[index]
        if clock.entry_speed > 0:
            stream = net.streams[clock.stream]
            last = clock.bin if clock.mark == SETTLED else clock.mark - 1
            place, tilted = (
                _row_start(tilts, stream, clock.stream, clock.entry_row) + last,
                tilts.hazards.values,
            )
            chance, width = laws.bins[stream.first + last].chance, tilted[place + 1] - tilted[place]
            if not laws.bins[stream.first + last].atoms and clock.entry_speed * width < _SLOWED * chance:
                if clock.mark == SETTLED:
                    return -math.inf
                left = time_in(laws, stream.first + last, -math.log(draw_uniform(work))) - clock.age
                if left > 0:
                    path.weight /= 1 - chance
                    if draw_uniform(work) < chance:
                        clock.mark, clock.left = SETTLED, left
    log_ratio: float = path.log_weight + math.log(path.weight)
    return log_ratio
