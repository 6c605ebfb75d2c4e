"""The state of a path whose clocks can be drawn again.

A state is one row of floats: the queue lengths, the number of running clocks, then
for each its stream, its age, the time it has left, and its mark.

A clock's expiry is decided one bin at a time, as its age enters the bin, so that it can be drawn
again under another tilt. The mark is the first bin not yet decided, or SETTLED once the clock is to
expire in a bin that it has entered; only then does the time left count. With phases it is the phase.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import helper
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.clocks import PHASED, Clocks, fields_of
from distrare.dynamics.moves import apply_move, clock_changes, pick, populations

SETTLED = -1
FIELDS = 4
"""Columns of a state for each clock."""


CLOCK = fields_of(
    "age left budget spare speed entry_speed score information", "stream mark bin row entry_row last_mark"
)
"""`budget` is the tilted cumulative hazard still to be run through, and `spare` places the time in its bin.
`row` and `speed` are the tilt under which `bin` and `left` were drawn; a speed of 0 means not yet drawn.
`entry_row` and `entry_speed` are the tilt under which it entered its present bin."""

PATH = np.dtype(
    [("key", np.uint64), *fields_of("log_weight weight", "running total count").descr], align=True
)


class Work(NamedTuple):
    """One path's working memory."""

    path: Array
    """A single PATH."""
    clocks: Array
    queues: Ints
    rates: Floats
    """Room for one phase's rates, or one stream's routes."""


@helper
def draw_uniform(work: Work) -> float:
    path = work.path[0]
    path.key += STRIDE
    return uniform(path.key)


@helper
def multiply_weight(work: Work, factor: float) -> None:
    """A path's likelihood ratio is `weight` times exp(`log_weight`), which saves a logarithm a step."""
    path = work.path[0]
    path.weight *= factor
    if not 1e-50 < path.weight < 1e50:
        path.log_weight, path.weight = path.log_weight + math.log(path.weight), 1.0


@helper
def wind(work: Work, index: int) -> None:
    """Gives a clock new random numbers, and leaves its expiry to be drawn."""
    clock = work.clocks[index]
    clock.budget = -math.log(draw_uniform(work))
    clock.spare, clock.speed, clock.entry_speed = -1.0, 0.0, 0.0


@helper
def spare(work: Work, index: int) -> float:
    """The clock's second exponential variate, drawn when it is first needed."""
    clock = work.clocks[index]
    if clock.spare < 0:
        clock.spare = -math.log(draw_uniform(work))
    value: float = clock.spare
    return value


@helper
def phase_rates(net: Clocks, work: Work, stream: Any, phase: int) -> float:
    """Puts a row of the stream's jumps in `work.rates`, and returns its sum."""
    total = 0.0
    for target in range(stream.size + 1):
        work.rates[target] = net.laws.jumps[stream.first + phase * (stream.size + 1) + target]
        total += work.rates[target]
    return total


@helper
def load(net: Clocks, work: Work, state: Floats) -> None:
    path, nodes = work.path[0], len(work.queues)
    for node in range(nodes):
        work.queues[node] = int(state[node])
    path.total, path.count = populations(net.chain, work.queues)
    path.running, path.log_weight, path.weight = int(state[nodes]), 0.0, 1.0
    for index in range(path.running):
        clock, column = work.clocks[index], nodes + 1 + FIELDS * index
        clock.stream, clock.mark = int(state[column]), int(state[column + 3])
        clock.age, clock.left = state[column + 1], state[column + 2]
        wind(work, index)
        stream = net.streams[clock.stream]
        if stream.kind == PHASED and clock.mark < 0:
            total = phase_rates(net, work, stream, stream.size + 2 + clock.mark)
            clock.mark = pick(work.rates[: stream.size], draw_uniform(work) * total)


@helper
def store(work: Work, state: Floats) -> None:
    running, nodes = work.path[0].running, len(work.queues)
    for node in range(nodes):
        state[node] = work.queues[node]
    state[nodes] = running
    for index in range(running):
        clock, column = work.clocks[index], nodes + 1 + FIELDS * index
        state[column], state[column + 1] = clock.stream, clock.age
        state[column + 2], state[column + 3] = clock.left, clock.mark


@helper
def elapse(net: Clocks, work: Work, horizon: float) -> tuple[int, float]:
    """Lets time pass until a clock expires, or to the horizon. Returns that clock or -1, and the time."""
    running, first, time = work.path[0].running, -1, horizon
    for index in range(running):
        left = work.clocks[index].left
        first = index if left <= time else first
        time = min(left, time)
    for index in range(running):
        clock = work.clocks[index]
        clock.age += time
        clock.left -= time
    if net.tie > 0:
        for index in range(running):
            clock = work.clocks[index]
            if clock.left <= net.tie:
                clock.left = 0.0
                rank = net.streams[clock.stream].rank
                if first < 0 or rank < net.streams[work.clocks[first].stream].rank:
                    first = index
    return first, time


@helper
def fire(net: Clocks, work: Work, index: int, move: int) -> bool:
    """Makes an expired clock's move, and starts and stops clocks. Returns whether a watched node lost one."""
    chain, path, clock = net.chain, work.path[0], work.clocks[index]
    more_total, more_count, lost = apply_move(chain, work.queues, move)
    path.total += more_total
    path.count += more_count
    stops, starts_at = clock_changes(chain, work.queues, move, more_total)
    if stops:
        path.running -= 1
        work.clocks[index] = work.clocks[path.running]
    else:
        clock.age = 0.0
        clock.mark *= net.streams[clock.stream].kind == PHASED
        wind(work, index)
    if starts_at >= 0 and path.running < len(work.clocks):
        clock = work.clocks[path.running]
        clock.stream, clock.age, clock.mark = starts_at, 0.0, 0
        wind(work, path.running)
        path.running += 1
    return lost
