"""Every random choice that the rules make, and the length of every timed clock.

The `chooser` decides who makes them: chance if it is None, a `HazardTilt`, which keeps the likelihood ratio,
or a `Script`, which takes every branch in turn for the exact solver.

decide(chooser, net, engine, first, size)    one of those options, by its place among them
evenly(chooser, engine, size)                a number under `size`
admits(chooser, engine, lane, chance)        whether one gets into that lane, where that is in doubt
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Ints
from distrare.compiled import ziggurat
from distrare.compiled.by_type import by_type
from distrare.compiled.jit import helper
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine import discrete_tilt
from distrare.dynamics.engine.arrays import ANY_LENGTH, Engine, Net
from distrare.dynamics.engine.tilt import DRAWN, OFF, HazardTilt, tilted_length, tilts_clock
from distrare.dynamics.laws import UNIT_KEY, count_up_to, time_in
from distrare.dynamics.moves import pick

BRANCH = fields_of("chance", "depth length tagging tagged fate")
"""`depth` choices are made, and the first `length` were laid down. The rest belongs to `observers`."""


class Script(NamedTuple):
    """An odometer over the tree of one event's choices."""

    branch: Array
    """A single BRANCH."""
    digits: Ints
    """(choices, 2) the option taken, and how many there are."""


@helper
def draw(engine: Engine) -> float:
    status = engine.status[0]
    status.key += STRIDE
    return uniform(status.key)


@helper
def draw_exponential(engine: Engine) -> float:
    return ziggurat.exponential(engine.status[0])


@helper
def _by_chance(chooser: None, net: Net, engine: Engine, first: int, size: int) -> int:
    return pick(net.chances[first : first + size], draw(engine)) if size > 1 else 0


@helper
def _by_tilt(tilt: HazardTilt, net: Net, engine: Engine, first: int, size: int) -> int:
    if size == 1:
        return 0
    weights = tilt.chances if tilt.mode[0] == DRAWN else net.chances
    chosen = pick(weights[first : first + size], draw(engine))
    if tilt.mode[0] != OFF:
        engine.status[0].log_ratio += math.log(net.chances[first + chosen] / tilt.chances[first + chosen])
        engine.status[0].rarity += tilt.option_rarities[first + chosen]
    return chosen


@helper
def next_digit(script: Script, size: int) -> int:
    branch = script.branch[0]
    if size == 1:
        return 0
    if branch.depth == branch.length:
        if branch.length == len(script.digits):
            branch.chance = math.nan
            return 0
        script.digits[branch.depth, 0], script.digits[branch.depth, 1] = 0, size
        branch.length += 1
    branch.depth += 1
    return int(script.digits[branch.depth - 1, 0])


@helper
def next_branch(script: Script) -> bool:
    """Sets it up. False if there is none."""
    branch, digits = script.branch[0], script.digits
    while branch.length and digits[branch.length - 1, 0] + 1 == digits[branch.length - 1, 1]:
        branch.length -= 1
    if branch.length:
        digits[branch.length - 1, 0] += 1
    return bool(branch.length > 0)


@helper
def _by_script(script: Script, net: Net, engine: Engine, first: int, size: int) -> int:
    chosen = next_digit(script, size)
    script.branch[0].chance *= net.chances[first + chosen]
    return chosen


@helper
def _evenly_by_chance(chooser: Any, engine: Engine, size: int) -> int:
    return int(draw(engine) * size) if size > 1 else 0


@helper
def _evenly_by_script(script: Script, engine: Engine, size: int) -> int:
    script.branch[0].chance /= size
    return next_digit(script, size)


@helper
def _admits_by_chance(chooser: None, engine: Engine, lane: int, chance: float) -> bool:
    return draw(engine) < chance


@helper
def _admits_by_tilt(tilt: HazardTilt, engine: Engine, lane: int, chance: float) -> bool:
    odds = tilt.admission_odds[np.uint64(lane)] if tilt.mode[0] != OFF else 1.0
    total = chance * odds + 1 - chance
    admitted = draw(engine) < (chance * odds / total if tilt.mode[0] == DRAWN else chance)
    if odds != 1:
        engine.status[0].log_ratio += math.log(total / odds if admitted else total)
    return bool(admitted)


@helper
def _admits_by_script(script: Script, engine: Engine, lane: int, chance: float) -> bool:
    admitted = next_digit(script, 2) == 0
    script.branch[0].chance *= chance if admitted else 1 - chance
    return admitted


admits = by_type({None: _admits_by_chance, HazardTilt: _admits_by_tilt, Script: _admits_by_script})
decide = by_type({None: _by_chance, HazardTilt: _by_tilt, Script: _by_script})
evenly = by_type({None: _evenly_by_chance, Script: _evenly_by_script})


@helper
def first_phase(chooser: Any, net: Net, engine: Engine, number: int, when: int) -> int:
    """`when` is 0 for a fresh clock, 1 at a random time, and 2 just after it fired."""
    stream = net.streams[np.uint64(number)]
    if stream.phases == 1:
        return 0
    first, end = net.options[stream.fresh + when], net.options[stream.fresh + when + 1]
    return int(net.options[first + decide(chooser, net, engine, first, end - first)])


@helper
def length_from_bin(net: Net, engine: Engine, stream: Any, first_bin: int, outlasted: float) -> float:
    """A time by the stream's table, given that it lies in that bin or a later one, and over `outlasted`."""
    laws, last = net.laws, stream.first + stream.size - 1
    entry: Any = laws.bins[np.uint64(stream.first + first_bin)]
    time = 0.0
    if entry.atoms and entry.per_hazard:  # Weighted atoms are drawn by their hazards, like other times.
        low, end = entry.first_atom, laws.bins[last].first_atom + laws.bins[last].atoms
        high = min(low + entry.atoms, end - 1)
        while low < high and outlasted >= 0:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if laws.atoms[middle] <= outlasted else (low, middle)
        time = laws.atoms[low + (int(draw(engine) * (end - low)) if end - low > 1 else 0)]
    else:
        hazard, index = laws.hazards.values[np.uint64(stream.first + first_bin)], -1
        # Cumulative hazard has no memory, so a draw that falls short is the start of the next.
        while index < 0 or (time <= outlasted and index < last):
            hazard += draw_exponential(engine)
            index = stream.first + count_up_to(laws.hazards, stream.law, stream.first, UNIT_KEY, hazard) - 1
            entry = laws.bins[np.uint64(index)]
            part = (hazard - laws.hazards.values[np.uint64(index)]) * entry.per_hazard
            rise = part * (entry.c1 + part * (entry.c2 + part * entry.c3))
            time = laws.starts.values[np.uint64(index)] + max(rise, 0.0)
    return time


@helper
def draw_length(tilt: HazardTilt | None, net: Net, engine: Engine, request: Any) -> float:
    """The age at which a request's timed clock expires."""
    stream = net.streams[np.uint64(request.stream)]
    if stream.fixed >= 0:
        return float(stream.fixed)
    if tilt is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if tilts_clock(tilt, request.stream):
            exponential = draw_exponential(engine)
            if discrete_tilt.is_discrete(net, request.stream):
                drawn = discrete_tilt.tilted_length(
                    net, tilt, request.stream, request.age, exponential, draw(engine)
                )
            else:
                drawn = tilted_length(net, tilt, request.stream, request.age, exponential)
            length, so_far, request.log_ratio = drawn
            engine.status[0].log_ratio += request.log_ratio - so_far
            return length
    outlasted, entered = -1.0, 1
    if request.age >= 0 and request.length != ANY_LENGTH:
        outlasted = request.age + net.tie
        entered = count_up_to(net.laws.starts, stream.law, stream.first, stream.least_key, outlasted)
    return length_from_bin(net, engine, stream, max(entered - 1, 0), outlasted)


@helper
def draw_under_way(net: Net, engine: Engine, stream: Any) -> tuple[float, float]:
    """A clock's age and length at a random moment: a gap in proportion to its length, cut at random."""
    laws, spans = net.laws, net.spans[stream.first : stream.first + stream.size]
    while True:
        point, low, high = draw(engine) * spans[-1], 0, len(spans) - 1
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if spans[middle] <= point else (low, middle)
        index = stream.first + low
        entry: Any = laws.bins[index]
        time, part = time_in(laws, index, draw_exponential(engine)), draw(engine)
        longest = laws.starts.values[index] + max(entry.c1 + entry.c2 + entry.c3, 0.0)
        if entry.atoms:
            longest = laws.atoms[entry.first_atom + entry.atoms - 1]
        if draw(engine) * longest <= time:
            return part * time, time
