"""The engine, run on the states of the tilted walks, which know in which bin each clock stands."""

from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.clocks import AFTER_EVENT, BINNED, PHASED, Clocks
from distrare.dynamics.engine.arrays import WAITING, Engine, Net
from distrare.dynamics.engine.draws import draw, first_phase, length_from_bin
from distrare.dynamics.engine.requests import clear, count_in, put
from distrare.dynamics.engine.rules import happen
from distrare.dynamics.engine.steps import next_to_fire, pass_time, schedule, time_to_next
from distrare.dynamics.laws import count_up_to
from distrare.dynamics.moves import is_quiet, pick
from distrare.measures.rescheduling.state import FIELDS, SETTLED
from distrare.model.meters import CYCLES, HITS, LOSSES

UNTIL_HIT, UNTIL_QUIET, FOR_STEPS = 0, 1, 2


class Restarts(NamedTuple):
    """The states, if any, to which a run jumps when it reaches the level."""

    states: Floats
    chances: Floats
    on_empty: bool
    """Whether it also jumps when the network empties."""


class Bridge(NamedTuple):
    """A plain network, as the walks have it and as the engine does."""

    clocks: Clocks
    net: Net
    numbers: Ints
    """For each stream of the walks, that of the engine."""


@helper
def _load(bridge: Bridge, engine: Engine, state: Floats) -> None:
    net, nodes = bridge.net, len(bridge.net.lanes)
    clear(net, engine)
    for index in range(int(state[nodes])):
        column = nodes + 1 + FIELDS * index
        number, age, mark = bridge.numbers[int(state[column])], state[column + 1], int(state[column + 3])
        stream, phase = net.streams[number], 0
        if bridge.clocks.streams[int(state[column])].kind == PHASED:
            phase = mark if mark >= 0 else first_phase(None, net, engine, number, 1 + (mark == AFTER_EVENT))
        request = put(net, engine, -1, number, phase, age, False)
        if request >= 0:
            length = (
                age + state[column + 2]
                if mark == SETTLED
                else length_from_bin(net, engine, stream, mark, -1.0)
            )
            engine.requests[request].length = length
    for node in range(nodes):
        count_in(net, engine, net.streams[WAITING * nodes + node], 0, int(state[node]) - engine.queues[node])


@helper
def _store(bridge: Bridge, engine: Engine, state: Floats) -> None:
    """The walks have a clock for every source and every busy server, whatever its law."""
    net, nodes, now, clocks = bridge.net, len(bridge.net.lanes), engine.status[0].now, 0
    for node in range(nodes):
        state[node] = engine.queues[node]
    for own in range(len(bridge.numbers)):
        stream, request = net.streams[bridge.numbers[own]], engine.ends[bridge.numbers[own], 0]
        for phase in range(stream.phases):
            for _ in range(engine.members[stream.slot + phase]):
                age, left, mark, column = 0.0, 0.0, phase, nodes + 1 + FIELDS * clocks
                if bridge.clocks.streams[own].kind == BINNED:
                    entry = engine.requests[request]
                    age, left, request = (
                        now - entry.born,
                        max(engine.due[entry.place] - now, 0.0),
                        entry.after,
                    )
                    mark = count_up_to(
                        net.laws.starts, stream.law, stream.first, stream.least_key, age + net.tie
                    )
                    mark = (
                        SETTLED
                        if age + left + net.tie < net.laws.starts.values[stream.first + mark]
                        else mark
                    )
                if column + FIELDS <= len(state):
                    state[column], state[column + 1], state[column + 2], state[column + 3] = (
                        own,
                        age,
                        left,
                        mark,
                    )
                    clocks += 1
                else:
                    engine.status[0].out_of_room = 1
    state[nodes] = clocks


@helper
def _step(net: Net, engine: Engine) -> bool:
    """One event, even if others tie with it. Returns whether a watched node lost a customer."""
    losses = engine.meters[LOSSES]
    elapsed, is_jump = time_to_next(net, engine)
    pass_time(net, engine, elapsed)
    number, request = next_to_fire(None, net, engine, is_jump)
    if number >= 0:
        happen(None, net, engine, number, request, True)
    return bool(engine.meters[LOSSES] > losses)


@bare_kernel
def run(
    bridge: Bridge,
    engine: Engine,
    states: Floats,
    until: int,
    restarts: Restarts,
    steps: int,
    outcomes: Floats,
    exits: Floats,
) -> tuple[int, int, int]:
    """Advances each state in turn, by at most `steps` events in all, and puts its meters in `outcomes`.

    `exits` receives the states just after leaving the quiet set, and a path stops when it is full.
    It may have no rows. Returns the events, the exits and the unfinished paths.
    """
    net, chain, status, meters = bridge.net, bridge.clocks.chain, engine.status[0], engine.meters
    done, left = 0, 0
    for number in range(len(states)):
        lost = quiet = stepped = False
        start, loading = states[number], True
        while not status.out_of_room:
            if loading:
                _load(bridge, engine, start)
            schedule(None, net, engine)
            was_quiet, quiet, loading = quiet, is_quiet(chain, status.total, status.count), False
            if stepped and was_quiet and not quiet and left < len(exits):
                _store(bridge, engine, exits[left])
                left += not status.out_of_room
            hit = status.count >= chain.level
            if stepped and len(restarts.chances) and (hit or (restarts.on_empty and not status.total)):
                meters[CYCLES] += 1
                meters[HITS] += hit
                start, loading, stepped = restarts.states[pick(restarts.chances, draw(engine))], True, False
                continue
            if until == UNTIL_HIT and (hit or (lost and chain.hit_on_loss)):
                meters[HITS] = 1
                break
            if (quiet and until != FOR_STEPS) or done == steps or 0 < len(exits) == left:
                break
            lost, stepped, done = _step(net, engine), True, done + 1
        for meter in range(len(meters)):
            outcomes[number, meter], meters[meter] = meters[meter], 0.0
        if not status.out_of_room and (until == FOR_STEPS or outcomes[number, HITS]):
            _store(bridge, engine, states[number])
        if status.out_of_room or not (quiet or until == FOR_STEPS or outcomes[number, HITS]):
            return done, left, len(states) - number
    return done, left, 0
