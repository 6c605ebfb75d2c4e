"""The calendar of a job with schedules: which step it is in, and what each step adds to the meters.

A change of step writes the new rates and servers into the `Net` itself, so all rules follow it without
knowing of it. Each run therefore has a `Net` of its own. The step is the last of `Engine.queues`, and a
stored state keeps the time that is left of it after its entries.

Functions whose `shifts` may be None compile to nothing for the other jobs.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import Engine, Net
from distrare.model.meters import CYCLES

PLACE = fields_of("ends", "step turned low high reward cost column repeats")
"""The step `ends` at that time, and has just `turned` if no event has come since. The bins from `low` to
`high` may be pending. `reward` and `cost` are the question's meters, and `column` is that of a stored
state."""


class Shifts(NamedTuple):
    """The first five are by step."""

    lengths: Floats
    weights: Floats
    bins: Ints
    """Its part of the profile, which is the answer through the period."""
    rates: Floats
    servers: Ints
    jumps: Ints
    """Whose `rates` those are."""
    pools: Ints
    """The nodes whose `servers` those are."""
    place: Array
    """A single PLACE. This and all after it are working memory."""
    pending: Floats
    rewards: Floats
    costs: Floats
    """These three are by bin. The first is the reward since it was last settled."""


@helper
def _touch(engine: Engine, index: int) -> None:
    node, status = engine.nodes[np.uint64(index)], engine.status[0]
    if not node.changed:
        node.changed, engine.changed[np.uint64(status.changed)] = 1, index
        status.changed += 1


@helper
def _enter(shifts: Shifts, net: Net, engine: Engine, step: int, left: float) -> None:
    place = shifts.place[0]
    place.step, place.ends, engine.queues[len(engine.queues) - 1] = step, engine.status[0].now + left, step
    for index in range(len(shifts.jumps)):
        jump = net.jumps[np.uint64(shifts.jumps[index])]
        jump.rate = shifts.rates[step, index]
        _touch(engine, net.streams[np.uint64(jump.stream)].node)
    for index in range(len(shifts.pools)):
        station, servers = net.stations[np.uint64(shifts.pools[index])], shifts.servers[step, index]
        station.servers, station.closed = max(servers, 1), servers == 0
        station.seats = 2**31 - 1 if station.sharing and servers else servers
        _touch(engine, shifts.pools[index])


@helper
def begin_calendar(shifts: Shifts | None, net: Net, engine: Engine) -> None:
    if shifts is not None:
        _enter(shifts, net, engine, 0, shifts.lengths[0])


@helper
def load_calendar(shifts: Shifts | None, net: Net, engine: Engine, row: Floats) -> None:
    if shifts is not None:
        _enter(shifts, net, engine, int(row[len(engine.queues)]), row[shifts.place[0].column])


@helper
def store_calendar(shifts: Shifts | None, engine: Engine, row: Floats) -> None:
    if shifts is not None:
        row[shifts.place[0].column] = shifts.place[0].ends - engine.status[0].now


@helper
def set_back_calendar(shifts: Shifts | None, now: float) -> None:
    if shifts is not None:
        shifts.place[0].ends -= now


@helper
def time_to_turn(shifts: Shifts | None, engine: Engine) -> float:
    if shifts is not None:
        return float(max(shifts.place[0].ends - engine.status[0].now, 0.0))
    return math.inf


@helper
def turn(shifts: Shifts | None, net: Net, engine: Engine) -> None:
    """To the next step. Unless cycles are the question's cost, their meter counts the periods too."""
    if shifts is not None:
        place = shifts.place[0]
        step, place.turned = (place.step + 1) % len(shifts.lengths), 1
        engine.meters[CYCLES] += step == 0 and place.cost != CYCLES
        _enter(shifts, net, engine, step, shifts.lengths[step])


@helper
def has_turned(shifts: Shifts | None) -> bool:
    """Since this was last asked."""
    if shifts is not None:
        turned, shifts.place[0].turned = shifts.place[0].turned, 0
        return bool(turned)
    return False


@helper
def _step_before(shifts: Shifts, engine: Engine, age: float) -> int:
    place, step = shifts.place[0], shifts.place[0].step
    if age > 0:
        # The margin keeps one who came at the very start of a step within it.
        age = age * (1 - 1e-10) - (shifts.lengths[step] - (place.ends - engine.status[0].now))
        while age > 0 and place.repeats:
            step = (step or len(shifts.lengths)) - 1
            age -= shifts.lengths[step]
    return int(step)


@helper
def weight_at(shifts: Shifts | None, engine: Engine, age: float) -> float:
    """That of the moment which lies so long back."""
    if shifts is not None:
        return float(shifts.weights[_step_before(shifts, engine, age)])
    return 1.0


@helper
def add_to_meter(shifts: Shifts | None, engine: Engine, meter: int, amount: float, age: float) -> None:
    """The amount belongs to the moment which lies `age` back, and has its weight."""
    if shifts is not None:
        place, step = shifts.place[0], _step_before(shifts, engine, age)
        weighted, part = amount * shifts.weights[step], shifts.bins[step]
        engine.meters[meter] += weighted
        shifts.costs[part] += weighted * (meter == place.cost)
        if meter == place.reward and weighted > 0:
            shifts.pending[part] += weighted
            place.low, place.high = min(place.low, part), max(place.high, part + 1)
    else:
        engine.meters[meter] += amount


@helper
def settle_profile(shifts: Shifts | None, log_weight: float) -> None:
    """Moves what is pending to the rewards, with that weight."""
    if shifts is not None:
        place = shifts.place[0]
        for part in range(place.low, place.high):
            shifts.rewards[part] += math.exp(log_weight) * shifts.pending[part]
            shifts.pending[part] = 0.0
        place.low, place.high = len(shifts.pending), 0
