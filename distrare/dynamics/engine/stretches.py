"""A plain run, looked at after every stretch of a few events."""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.by_type import by_type
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.engine.arrays import Cycle, Engine, Net
from distrare.dynamics.engine.draws import draw
from distrare.dynamics.engine.foresight import look_ahead
from distrare.dynamics.engine.foresight_arrays import Foresight
from distrare.dynamics.engine.nearness import NEARNESS, look_at_lanes
from distrare.dynamics.engine.pages import weigh_scores, write_page
from distrare.dynamics.engine.rules import start_services
from distrare.dynamics.engine.shifts import settle_profile
from distrare.dynamics.engine.states import load_fresh, store
from distrare.dynamics.engine.steps import advance
from distrare.dynamics.engine.timekeeping import Timekeeping, settle
from distrare.model.meters import CYCLES

AT_START, QUIET, OUTSIDE = range(3)
"""Where a run stands between two stretches. The start of a cycle counts as quiet."""
_NONE = np.zeros(0, dtype=np.int64)


class QuietSet(NamedTuple):
    """The states with every queue and the count at or under these bounds."""

    queues: Ints
    bound: int
    copied: bool = False
    """Whether copies start from these states themselves, and not from the exits. They then run every
    stretch that earns a reward, as they must if they are to make a rare move in it."""
    empty_slots: Ints = _NONE
    """Those that only a rare move fills. No state that still shows one is quiet."""
    by_step: Ints = np.zeros((0, 0), dtype=np.int64)
    """With schedules, in place of the first two: for each step, the bounds on the queues and on the count."""
    starts_copied: bool = False
    """Whether copies also make the start of each cycle, whose choices may be rare moves too."""


_take_readings = by_type({None: look_at_lanes, Foresight: look_ahead})


@helper
def look(net: Net, engine: Engine, times: Timekeeping | None, nearness: Any) -> int:
    """The count, which for a question about time is the nearness."""
    if times is not None:
        _take_readings(nearness, net, engine, times)
        return int(times.readings[NEARNESS])
    return int(engine.status[0].count)


@helper
def in_quiet_set(engine: Engine, quiet: QuietSet, count: int) -> bool:
    bounds, bound = quiet.queues, quiet.bound
    if len(quiet.by_step):
        bounds = quiet.by_step[engine.queues[len(engine.queues) - 1]]
        bound = bounds[len(engine.queues)]
    inside = count <= bound
    for node in range(len(engine.queues)):
        inside &= engine.queues[node] <= bounds[node]
    for index in range(len(quiet.empty_slots)):
        inside &= engine.members[quiet.empty_slots[index]] == 0
    return inside


@helper
def stretch_length(engine: Engine, stretch: float) -> int:
    """About that many events. A fixed number could stay in step with the network, as parity does."""
    return max(int(0.75 * stretch + draw(engine) * (0.5 * stretch + 1)), 1) if stretch > 1 else 1


@bare_kernel
def serve_all(net: Net, engine: Engine) -> None:
    """Gives every free server to those who wait, after the seats were changed."""
    for node in range(len(net.stations)):
        start_services(None, net, engine, node)


@bare_kernel
def run(
    net: Net,
    engine: Engine,
    cycle: Cycle,
    quiet: QuietSet,
    standing: int,
    stretch: float,
    stretches: int,
    cycles: float,
    exits: Floats,
    seen: Floats,
    queues_at_hits: Floats,
) -> tuple[int, int, int, int, int, float]:
    """Runs for that many stretches, or until the meter of cycles reads `cycles`, or `exits` is full.

    `exits` receives the states from which copies start, and `seen` the queue
    lengths and the count after every stretch. Either may have no rows. The queues at every end of a cycle
    at the level are added to `queues_at_hits`. Returns where the run stands, its stretches, events and
    exits, and the number and the reward of the stretches that began quiet.
    """
    done, events, found, visits, reward = 0, 0, 0, 0, 0.0
    while done < stretches and engine.meters[CYCLES] < cycles and not 0 < len(exits) == found:
        if standing == AT_START:
            load_fresh(None, net, engine, cycle)
        before, visits = engine.meters[cycle.reward], visits + (standing != OUTSIDE)
        # A fresh state cannot be stored until its first arrival is in.
        length = 0 if standing == AT_START and quiet.copied else stretch_length(engine, stretch)
        was_quiet = standing != OUTSIDE and not (quiet.copied if standing == QUIET else quiet.starts_copied)
        steps, ended = advance(None, net, engine, cycle, length)
        if engine.status[0].out_of_room:
            break
        if ended and engine.status[0].count >= net.level:
            for node in range(len(engine.queues)):
                queues_at_hits[node] += engine.queues[node]
        count = look(net, engine, engine.times, engine.nearness)
        standing = AT_START if ended else QUIET if in_quiet_set(engine, quiet, count) else OUTSIDE
        settle(engine.times, 0.0 if was_quiet else -math.inf)
        settle_profile(engine.shifts, 0.0 if was_quiet else -math.inf)
        if was_quiet:
            reward += engine.meters[cycle.reward] - before
        write_page(engine.journal, net, engine)
        weigh_scores(engine.journal, engine, was_quiet * (engine.meters[cycle.reward] - before))
        if (quiet.copied if standing == QUIET else was_quiet and standing == OUTSIDE) and found < len(exits):
            store(net, engine, exits[found])
            found += 1
        if done < len(seen):
            for node in range(len(engine.queues)):
                seen[done, node] = engine.queues[node]
            seen[done, -1] = count
        done += 1
        events += steps
    return standing, done, events, found, visits, reward
