"""The paths of a population, as far as an explanation needs them.

Every few generations each state's page of the journal is kept as a *snapshot*, which holds the number of the
snapshot before it. A few of the moments at which the reward is earned are drawn in proportion to it, by
reservoir sampling. Following the snapshots back from one of those gives a path that is typical of the event.
"""

from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Engine
from distrare.dynamics.engine.draws import draw
from distrare.dynamics.engine.journal import SNAPSHOT
from distrare.dynamics.engine.pages import credit_scores

LATE, LATE_SINCE, LATE_UNTIL = range(3)


class Trail(NamedTuple):
    """With no room for anything, nothing is kept."""

    snapshots: Floats
    used: Ints
    """How many there are, as a single number."""
    every: int
    """The generations from one to the next."""
    endings: Floats
    """The pages of the moments that were drawn..."""
    customers: Floats
    """...and the timeline of the customer who earned the reward, as the journal's head has it."""


@helper
def take_snapshot(trail: Trail, engine: Engine, row: Floats, generation: int) -> None:
    used = trail.used[0]
    if used < len(trail.snapshots) and generation % trail.every == 0:
        column = engine.journal.head[0].column
        for index in range(trail.snapshots.shape[1]):
            trail.snapshots[used, index] = row[column + index]
        row[column + SNAPSHOT], trail.used[0] = used, used + 1


@helper
def note_reward(trail: Trail, engine: Engine, share: float) -> None:
    """The engine's state has earned that share of the population's reward so far."""
    credit_scores(engine.journal, share)
    head = engine.journal.head[0]
    for ending in range(len(trail.endings)):
        if draw(engine) < share:
            for index in range(trail.endings.shape[1]):
                trail.endings[ending, index] = engine.journal.page[index]
            late = trail.customers[ending]
            late[LATE], late[LATE_SINCE], late[LATE_UNTIL] = head.late, head.late_since, head.late_until
