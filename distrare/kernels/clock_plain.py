"""A network of clocks under its own law."""

import math
from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.kernels.chain import is_quiet, pick
from distrare.kernels.clock_laws import UNIT_KEY, count_up_to, time_in
from distrare.kernels.clocks import (
    BINNED,
    MEMORYLESS,
    PHASED,
    SETTLED,
    Clocks,
    Work,
    draw_uniform,
    elapse,
    fire,
    load,
    phase_rates,
    spare,
    store,
    wind,
)
from distrare.kernels.jit import bare_kernel, helper

UNTIL_HIT, UNTIL_QUIET, FOR_STEPS = 0, 1, 2
TIME, OFFERED, TIME_ABOVE, LOSSES, RESTARTS, HITS = range(6)
"""The columns of a path's outcome."""


class Restarts(NamedTuple):
    """The states, if any, to which a run jumps when it reaches the level."""

    states: Floats
    chances: Floats
    on_empty: bool
    """Whether it also jumps when the network empties."""


@helper
def _schedule(net: Clocks, work: Work, index: int) -> None:
    clock = work.clocks[index]
    stream, hazards = net.streams[clock.stream], net.laws.hazards
    clock.speed = 1.0
    if stream.kind == MEMORYLESS:
        clock.left = clock.budget / stream.rate
    elif stream.kind == PHASED:
        clock.left = clock.budget / phase_rates(net, work, stream, clock.mark)
    elif clock.mark != SETTLED:
        reached = hazards.values[stream.first + clock.mark] + clock.budget
        clock.bin = count_up_to(hazards, stream.law, stream.first, UNIT_KEY, reached) - 1
        time = time_in(net.laws, stream.first + clock.bin, spare(work, index))
        clock.left = max(time - clock.age, 0.0)


@helper
def _mark(net: Clocks, work: Work) -> None:
    """Brings the marks up to date, which only a stored state needs."""
    for index in range(work.path[0].running):
        clock = work.clocks[index]
        stream = net.streams[clock.stream]
        if stream.kind == BINNED and clock.mark != SETTLED and clock.speed > 0:
            age = clock.age + net.tie
            entered = count_up_to(net.laws.starts, stream.law, stream.first, stream.least_key, age)
            clock.mark = SETTLED if clock.bin < entered else max(entered, clock.mark)


@bare_kernel
def run(
    net: Clocks,
    work: Work,
    states: Floats,
    until: int,
    restarts: Restarts,
    steps: int,
    outcomes: Floats,
    exits: Floats,
    trace: Ints,
) -> tuple[int, int, int]:
    """Advances each state in turn, by at most `steps` events in all, and adds to its row of `outcomes`.

    `exits` receives the states just after leaving the quiet set, and a path stops when it is full.
    `trace` receives the total and the count after every event. Either may be empty.
    Returns the events, the exits and the unfinished paths.
    """
    chain, path = net.chain, work.path[0]
    done, left = 0, 0
    for number in range(len(states)):
        outcome, lost = outcomes[number], False
        load(net, work, states[number])
        while True:
            quiet = is_quiet(chain, path.total, path.count)
            if until == UNTIL_HIT and (path.count >= chain.level or (lost and chain.hit_on_loss)):
                outcome[HITS] = 1
                break
            if (quiet and until != FOR_STEPS) or done == steps or 0 < len(exits) == left:
                break
            for index in range(path.running):
                if work.clocks[index].speed == 0:
                    _schedule(net, work, index)
            first, time = elapse(net, work, math.inf)
            outcome[TIME] += time
            outcome[TIME_ABOVE] += time * (path.count >= chain.level)
            clock = work.clocks[first]
            stream = net.streams[clock.stream]
            move, jump = stream.first_move, stream.size
            if stream.kind == PHASED:
                total = phase_rates(net, work, stream, clock.mark)
                jump = pick(work.rates[: stream.size + 1], draw_uniform(work) * total)
            if jump < stream.size:
                clock.mark = jump
                wind(work, first)
            else:
                if stream.moves > 1:
                    move += pick(chain.rate[move : move + stream.moves], draw_uniform(work))
                lost = fire(net, work, first, move)
                outcome[OFFERED] += chain.offered[move]
                outcome[LOSSES] += lost
            if quiet and left < len(exits) and not is_quiet(chain, path.total, path.count):
                _mark(net, work)
                store(work, exits[left])
                left += 1
            if len(restarts.chances) and (
                path.count >= chain.level or (restarts.on_empty and not path.total)
            ):
                outcome[RESTARTS] += 1
                outcome[HITS] += path.count >= chain.level
                load(net, work, restarts.states[pick(restarts.chances, draw_uniform(work))])
            if done < len(trace):
                trace[done, 0], trace[done, 1] = path.total, path.count
            done += 1
        if until == FOR_STEPS or outcome[HITS]:
            _mark(net, work)
            store(work, states[number])
        elif not quiet:
            return done, left, len(states) - number
    return done, left, 0
