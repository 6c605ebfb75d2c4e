"""The race between the clocks that have no age.

The next jump comes once the total rate has added up to an exponential hazard. The rates are summed in a tree
over the nodes, so an event costs the logarithm of their number. Over a time t with the true total R and the
tilted total R', the log likelihood ratio gains (R' - R) t, and at a jump it loses the log of its speed.
"""

import math
from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Engine, Net
from distrare.dynamics.engine.draws import draw
from distrare.dynamics.engine.tilt import DRAWN, OFF, HazardTilt
from distrare.dynamics.moves import pick

RATE, EXCESS = 0, 1
"""The columns of `Engine.rates`."""
_STEPS_PER_DRAW = 8
"""Twice the steps along a list that cost as much as one random number."""


@helper
def add_up(engine: Engine, branch: int) -> None:
    left, right = np.uint64(2 * branch), np.uint64(2 * branch + 1)
    engine.rates[np.uint64(branch), RATE] = engine.rates[left, RATE] + engine.rates[right, RATE]
    engine.rates[np.uint64(branch), EXCESS] = engine.rates[left, EXCESS] + engine.rates[right, EXCESS]


@helper
def set_rates(tilt: HazardTilt | None, net: Net, engine: Engine, number: int) -> None:
    """Of one node's jumps. After a load, the sums wait until every node has its rates."""
    station, total, excess = net.stations[np.uint64(number)], 0.0, 0.0
    for index in range(station.first_jump, station.end_jump):
        jump = net.jumps[np.uint64(index)]
        rate = jump.rate * engine.members[np.uint64(jump.slot)]
        rate *= engine.nodes[np.uint64(number)].pace if jump.paced else 1.0
        if tilt is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
            if tilt.mode[0] != OFF:
                excess += rate * (tilt.jump_speeds[np.uint64(index)] - 1)
                rate *= tilt.jump_speeds[np.uint64(index)] if tilt.mode[0] == DRAWN else 1.0
        engine.jump_rates[np.uint64(index)] = rate
        total += rate
    branch = (len(engine.rates) >> 1) + number
    leaf = engine.rates[np.uint64(branch)]
    stale = not engine.status[0].loaded and (leaf[RATE] != total or leaf[EXCESS] != excess)
    leaf[RATE], leaf[EXCESS] = total, excess
    while branch > 1 and stale:
        branch >>= 1
        add_up(engine, branch)


@helper
def draw_jump(tilt: HazardTilt | None, net: Net, engine: Engine) -> int:
    """The jump that wins the race."""
    index = 0
    if len(net.jumps) > 1:
        point, branch, leaves = draw(engine) * engine.rates[1, RATE], 1, len(engine.rates) >> 1
        while branch < leaves:
            left = engine.rates[np.uint64(2 * branch), RATE]
            beyond = (point >= left) & (engine.rates[np.uint64(2 * branch + 1), RATE] > 0)
            point, branch = point - left * beyond, 2 * branch + beyond
        station = net.stations[np.uint64(branch - leaves)]
        index = station.first_jump + pick(engine.jump_rates[station.first_jump : station.end_jump], point)
    if tilt is not None:  # noqa: SIM102
        if tilt.mode[0] != OFF:
            engine.status[0].log_ratio -= math.log(tilt.jump_speeds[index])
            engine.status[0].rarity += tilt.jump_rarities[index]
    return index


@helper
def _can_make(entry: Any, jump: Any) -> bool:
    return bool(entry.stream == jump.stream and entry.phase == jump.phase)


@helper
def draw_member(net: Net, engine: Engine, jump: Any) -> int:
    """The request of one of those who can make the jump, or -1 if they are only counted."""
    stream = net.streams[np.uint64(jump.stream)]
    if not stream.listed:
        return -1
    members, rows = engine.members[np.uint64(jump.slot)], engine.status[0].used
    # A walk along the list takes half the members on average, and a random row is one of them this often.
    while not stream.alike and members * members > _STEPS_PER_DRAW * rows:
        row = int(draw(engine) * rows)
        if _can_make(engine.requests[np.uint64(row)], jump):
            return row
    skipped = 0 if stream.alike or members == 1 else int(draw(engine) * members)
    request: int = engine.ends[np.uint64(stream.home), 0]
    while True:
        entry = engine.requests[np.uint64(request)]
        skipped -= _can_make(entry, jump)
        if skipped < 0:
            return request
        request = entry.after
