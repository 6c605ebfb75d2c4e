"""The engine, run on the states of the tilted walks, which know in which bin each clock stands."""

from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.clocks import BINNED, PHASED, Clocks
from distrare.dynamics.engine import (
    FRESH,
    Engine,
    add_clock,
    draw,
    drawn_phase,
    phase_of,
    set_queues,
    step,
    stream_of,
    time_from_bin,
    time_left,
)
from distrare.dynamics.laws import count_up_to
from distrare.dynamics.moves import is_quiet, pick
from distrare.measures.rescheduling.state import FIELDS, SETTLED
from distrare.model.meters import CYCLES, HITS

UNTIL_HIT, UNTIL_QUIET, FOR_STEPS = 0, 1, 2


class Restarts(NamedTuple):
    """The states, if any, to which a run jumps when it reaches the level."""

    states: Floats
    chances: Floats
    on_empty: bool
    """Whether it also jumps when the network empties."""


@helper
def _load(net: Clocks, engine: Engine, state: Floats) -> None:
    nodes = len(engine.queues)
    set_queues(net, engine, state)
    for index in range(int(state[nodes])):
        column = nodes + 1 + FIELDS * index
        number, age, left, mark = (
            int(state[column]),
            state[column + 1],
            state[column + 2],
            int(state[column + 3]),
        )
        stream, phase = net.streams[number], 0
        if stream.kind != BINNED:
            phase = drawn_phase(net, engine, stream, mark) if stream.kind == PHASED else 0
            left = time_left(net, engine, stream, phase, age, FRESH)
        elif mark != SETTLED:
            left = max(time_from_bin(net, engine, stream, mark, FRESH) - age, 0.0)
        add_clock(engine, number, phase, age, left, 0.0)


@helper
def _store(net: Clocks, engine: Engine, state: Floats) -> None:
    status, nodes = engine.status[0], len(engine.queues)
    for node in range(nodes):
        state[node] = engine.queues[node]
    state[nodes] = status.running
    for index in range(status.running):
        number, age, mark = stream_of(engine, index), status.now - engine.born[index], phase_of(engine, index)
        stream, left, column = (
            net.streams[number],
            max(engine.due[index] - status.now, 0.0),
            nodes + 1 + FIELDS * index,
        )
        if stream.kind == BINNED:
            mark = count_up_to(net.laws.starts, stream.law, stream.first, stream.least_key, age + net.tie)
            mark = SETTLED if age + left + net.tie < net.laws.starts.values[stream.first + mark] else mark
        state[column], state[column + 1], state[column + 2], state[column + 3] = number, age, left, mark


@bare_kernel
def run(
    net: Clocks,
    engine: Engine,
    states: Floats,
    until: int,
    restarts: Restarts,
    steps: int,
    outcomes: Floats,
    exits: Floats,
    trace: Ints,
) -> tuple[int, int, int]:
    """Advances each state in turn, by at most `steps` events in all, and puts its meters in `outcomes`.

    `exits` receives the states just after leaving the quiet set, and a path stops when it is full.
    `trace` receives the total and the count after every event. Either may be empty.
    Returns the events, the exits and the unfinished paths.
    """
    chain, status, meters = net.chain, engine.status[0], engine.meters
    done, left = 0, 0
    for number in range(len(states)):
        lost = quiet = False
        _load(net, engine, states[number])
        while not status.cramped:
            quiet = is_quiet(chain, status.total, status.count)
            if until == UNTIL_HIT and (status.count >= chain.level or (lost and chain.hit_on_loss)):
                meters[HITS] = 1
                break
            if (quiet and until != FOR_STEPS) or done == steps or 0 < len(exits) == left:
                break
            lost = step(net, engine, None)
            if (
                quiet
                and left < len(exits)
                and not (status.cramped or is_quiet(chain, status.total, status.count))
            ):
                _store(net, engine, exits[left])
                left += 1
            if len(restarts.chances) and (
                status.count >= chain.level or (restarts.on_empty and not status.total)
            ):
                meters[CYCLES] += 1
                meters[HITS] += status.count >= chain.level
                _load(net, engine, restarts.states[pick(restarts.chances, draw(engine))])
            if done < len(trace):
                trace[done, 0], trace[done, 1] = status.total, status.count
            done += 1
        for meter in range(len(meters)):
            outcomes[number, meter], meters[meter] = meters[meter], 0.0
        if status.cramped or not (quiet or until == FOR_STEPS or outcomes[number, HITS]):
            return done, left, len(states) - number
        if until == FOR_STEPS or outcomes[number, HITS]:
            _store(net, engine, states[number])
    return done, left, 0
