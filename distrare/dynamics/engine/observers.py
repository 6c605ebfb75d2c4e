"""Who is told of the customers at the watched lanes: nobody, the timekeeping, or a script that tags one.

observe(engine.times, engine, request, node, news)
swap_rows(engine.times, one, other)                 two customers have exchanged their requests' rows
"""

from typing import Any

from distrare.compiled.by_type import by_type
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Engine
from distrare.dynamics.engine.draws import Script, next_digit
from distrare.dynamics.engine.timekeeping import Timekeeping, begin_stay, close_stage, count_delay, swap_stays
from distrare.model.meters import LEFT_OUT, SERVED

ENTERS, STARTS, MOVES_ON, LEAVES, DROPS_OUT, PASSES, IS_REFUSED = range(1, 8)
"""The news of a customer at the watched lanes. One who PASSES or IS_REFUSED never stays there."""


@helper
def _nobody(times: None, engine: Engine, request: int, node: int, news: int) -> None:
    pass


@helper
def _timekeeping(times: Timekeeping, engine: Engine, request: int, node: int, news: int) -> None:
    if not times.limits[0].follows:
        return
    if news == ENTERS:
        begin_stay(times, request, engine.status[0].now)
    elif news <= LEAVES:
        close_stage(times, request, node, int(news != STARTS), engine.status[0].now)
        if news == LEAVES:
            count_delay(times, engine.meters, request)
    elif news == PASSES:
        engine.meters[SERVED] += 1
    else:
        times.pending[LEFT_OUT] += 1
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


swap_rows = by_type({None: _nothing_to_swap, Timekeeping: swap_stays})
observe = by_type({None: _nobody, Timekeeping: _timekeeping, Script: _script})
