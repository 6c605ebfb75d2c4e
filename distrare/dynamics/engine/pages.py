"""A journal's figures as one row, which a stored state carries; and the mean scores of a plain run.

The elasticity of a long-run ratio is the mean score of the past where the reward is earned, less that where
the cost is. The far past has no bearing on either, and would only add noise. So a plain run keeps the scores
of two windows of time, the present one and that before it, and each state that it stores starts from those.
That is how the scores know that the states from which copies start depend on the parameters too.

A clock that is running adds to the scores by its age. `Journal.scores` leaves that part out, and a page has
it.
"""

from distrare.arrays import Floats
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import SERVING, Engine, Net
from distrare.dynamics.engine.event_list import age_of, is_running
from distrare.dynamics.engine.journal import (
    AGES,
    CLOCK,
    FIRST_SCORE,
    HERE,
    LEVELS,
    LONGEST,
    OUTLASTS,
    SERVED_NOW,
    SNAPSHOT,
    TALLIES,
    Journal,
    integrate,
    slope_at,
)
from distrare.dynamics.engine.timelines import load_marks

AT_REWARD, BY_COST = range(2)
"""The rows of `Journal.means`."""


@helper
def write_page(journal: Journal | None, net: Net, engine: Engine) -> None:
    """Brings `Journal.page` up to date, if the journal keeps scores."""
    if journal is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if len(journal.scores):
            page, first = journal.page, FIRST_SCORE + len(journal.scores)
            page[CLOCK], page[SNAPSHOT] = journal.head[0].clock, journal.head[0].snapshot
            for node in range(len(engine.nodes)):
                integrate(journal, net, node)
                for tally in range(HERE):
                    page[first + TALLIES * node + tally] = journal.tallies[node, tally]
                page[first + TALLIES * node + HERE] = engine.nodes[node].present
                page[first + TALLIES * node + SERVED_NOW] = page[first + TALLIES * node + AGES] = 0.0
            for parameter in range(len(journal.scores)):
                page[FIRST_SCORE + parameter] = journal.older[parameter] + journal.scores[parameter]
            for request in range(engine.status[0].used):
                entry = engine.requests[request]
                if is_running(entry):
                    stream, parameter = net.streams[entry.stream], journal.of_stream[entry.stream]
                    age, own = age_of(net, engine, entry), first + TALLIES * stream.node
                    if parameter >= 0:
                        slope = slope_at(journal, net, stream, age, OUTLASTS)
                        page[FIRST_SCORE + parameter] += journal.signs[parameter] * slope
                    if stream.role == SERVING:
                        page[own + LONGEST] = max(page[own + LONGEST], age)
                        page[own + SERVED_NOW] += 1
                        page[own + AGES] += age


@helper
def store_page(journal: Journal | None, row: Floats) -> None:
    """After `write_page`."""
    if journal is not None:
        for index in range(len(journal.page)):
            row[journal.head[0].column + index] = journal.page[index]


@helper
def load_page(journal: Journal | None, engine: Engine, row: Floats) -> None:
    if journal is not None:  # noqa: SIM102
        if len(journal.scores):
            head = journal.head[0]
            head.clock = head.weighted = row[head.column + CLOCK]
            head.snapshot, first = row[head.column + SNAPSHOT], head.column + FIRST_SCORE
            for parameter in range(len(journal.scores)):
                journal.scores[parameter], journal.older[parameter] = row[first + parameter], 0.0
            for node in range(len(engine.nodes)):
                journal.levels[node, LEVELS] = journal.levels[node, LEVELS + 1] = head.clock
                for tally in range(HERE):
                    journal.tallies[node, tally] = row[first + len(journal.scores) + TALLIES * node + tally]
            load_marks(journal, row, engine.status[0].used)


@helper
def forget_scores(journal: Journal | None) -> None:
    """At the start of a cycle, which does not depend on the past."""
    if journal is not None:
        for parameter in range(len(journal.scores)):
            journal.scores[parameter] = journal.older[parameter] = 0.0


@helper
def credit_scores(journal: Journal, share: float) -> None:
    """After `write_page`: the present state has earned that share of all the reward so far."""
    for parameter in range(len(journal.scores)):
        mean = journal.means[AT_REWARD, parameter]
        journal.means[AT_REWARD, parameter] = mean + share * (journal.page[FIRST_SCORE + parameter] - mean)


@helper
def weigh_scores(journal: Journal | None, engine: Engine, reward: float) -> None:
    """After `write_page`, at the end of a plain run's stretch. `reward` is what no copy will account for."""
    if journal is not None:  # noqa: SIM102
        if len(journal.scores):
            head = journal.head[0]
            cost, head.cost = engine.meters[head.cost_meter] - head.cost, engine.meters[head.cost_meter]
            head.reward += reward
            credit_scores(journal, reward / head.reward if reward > 0 else 0.0)
            turns = head.clock - head.turned >= head.window
            head.turned = head.clock if turns else head.turned
            for parameter in range(len(journal.scores)):
                score = journal.page[FIRST_SCORE + parameter]
                journal.means[BY_COST, parameter] += cost * score
                if turns:
                    journal.older[parameter] = score - journal.older[parameter]
                    journal.scores[parameter] -= journal.older[parameter]
