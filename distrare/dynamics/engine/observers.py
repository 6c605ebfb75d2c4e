"""Who is told of the customers at the watched lanes: nobody, the timekeeping, or a script that tags one.

observe(engine.times, engine, request, node, news)
swap_rows(engine.times, one, other)                 two customers have exchanged their requests' rows
"""

from typing import Any

from distrare.compiled.by_type import by_type
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Engine
from distrare.dynamics.engine.draws import Script, next_digit
from distrare.dynamics.engine.journal import note_delay
from distrare.dynamics.engine.links import Calls
from distrare.dynamics.engine.shifts import add_to_meter, weight_at
from distrare.dynamics.engine.timekeeping import (
    Timekeeping,
    begin_stay,
    close_stage,
    swap_stays,
    tally_delay,
    time_stayed,
)
from distrare.dynamics.engine.timelines import note_late
from distrare.model.meters import FAILED, LATE, LEFT_OUT, SERVED

ENTERS, STARTS, MOVES_ON, LEAVES, DROPS_OUT, PASSES, IS_REFUSED = range(1, 8)
"""The news of a customer at the watched lanes. One who PASSES or IS_REFUSED never stays there."""


@helper
def _nobody(times: None, engine: Engine, request: int, node: int, news: int) -> None:
    pass


@helper
def _count_delay(times: Timekeeping, engine: Engine, request: int) -> None:
    """A customer counts at the moment of its arrival."""
    age = time_stayed(times, request, engine.status[0].now)
    add_to_meter(engine.shifts, engine, SERVED, 1.0, age)
    weight = weight_at(engine.shifts, engine, age)
    note_delay(engine.journal, age, weight)
    if tally_delay(times, request, weight):
        if times.limits[0].late_counts:
            note_late(engine.journal, request, age)
        add_to_meter(engine.shifts, engine, LATE, 1.0, age)
        add_to_meter(engine.shifts, engine, FAILED, times.limits[0].late_fails, age)


@helper
def _timekeeping(times: Timekeeping, engine: Engine, request: int, node: int, news: int) -> None:
    if not times.limits[0].follows:
        return
    if news == ENTERS:
        begin_stay(times, request, engine.status[0].now)
    elif news <= LEAVES:
        close_stage(times, request, node, int(news != STARTS), engine.status[0].now)
        if news == LEAVES:
            _count_delay(times, engine, request)
    elif news == PASSES:
        add_to_meter(engine.shifts, engine, SERVED, 1.0, 0.0)
        note_delay(engine.journal, 0.0, weight_at(engine.shifts, engine, 0.0))
    else:
        times.pending[LEFT_OUT] += weight_at(
            engine.shifts, engine, time_stayed(times, request, engine.status[0].now)
        )
        times.limits[0].unsettled = 1


@helper
def _script(script: Script, engine: Engine, request: int, node: int, news: int) -> None:
    """While `tagging`, one branch tags each newcomer. `fate` is the news with which the tagged one ended."""
    branch = script.branch[0]
    if branch.tagging and (news == ENTERS or news >= PASSES) and next_digit(script, 2):
        branch.tagging, branch.fate = 0, news * (news != ENTERS)
        branch.tagged = request if news == ENTERS else -1
    elif request == branch.tagged >= 0 and news in (LEAVES, DROPS_OUT):
        branch.tagged, branch.fate = -1, news


@helper
def _nothing_to_swap(times: Any, one: int, other: int) -> None:
    pass


@helper
def _no_time(times: Any, request: int, now: float) -> float:
    return 0.0


_age_of = by_type({None: _no_time, Timekeeping: time_stayed})


@helper
def count_failure(calls: Calls | None, engine: Engine, request: int, cause: int) -> None:
    """`request` is that of a watched customer, or -1 for one who never got in."""
    if calls is not None:
        age = _age_of(engine.times, request, engine.status[0].now)
        add_to_meter(engine.shifts, engine, FAILED, calls.rewarded[cause], age)
        if calls.rewarded[cause]:
            note_late(engine.journal, request, age)


swap_rows = by_type({None: _nothing_to_swap, Timekeeping: swap_stays})
observe = by_type({None: _nobody, Timekeeping: _timekeeping, Script: _script})
