"""The ways in which `ce-state` can learn on a network of clocks."""

from distrare.learning import clock_modes, clock_table
from distrare.learning.learner import Learner
from distrare.measures.clock_jumps import heavy_nodes
from distrare.measures.protocols import Measure
from distrare.model.problem import Problem

_AMPLE_LAYERS = 5


def learners(problem: Problem, measure: Measure | None) -> tuple[Learner, ...]:
    """Best first. Options that only a table has ask for a table."""
    options = problem.job.run
    if options.smoothing != "modes" and (
        options.smoothing != "auto" or options.layers or options.update == "linear"
    ):
        return (clock_table.first_learner(problem, measure),)
    modes = clock_modes.first_learner(problem, measure)
    if options.smoothing == "modes" or not clock_table.table_fits(problem):
        return (modes,)
    table = clock_table.first_learner(problem, measure)
    # Only the table tells a long service from an ordinary one. With enough layers it is also the
    # better at backlogs that build up outside the watched nodes.
    backlogs = not problem.job.watched.all() and table.describe()["layers"] >= _AMPLE_LAYERS
    return (table, modes) if backlogs or any(heavy_nodes(problem).values()) else (modes, table)
