"""The ways in which `ce-state` can learn on a network of clocks."""

from collections.abc import Callable

from distrare.measures.clock_table import table_learner
from distrare.measures.clock_table.long_services import heavy_nodes
from distrare.measures.learner import Learner
from distrare.measures.modes import clock_learner
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.cross_entropy import tuning
from distrare.model.problem import Problem


def learners(problem: Problem) -> tuple[Callable[[Problem, ChangeOfMeasure | None], Learner], ...]:
    """What makes each first learner, the best first. Options that only a table has ask for a table."""
    options, table, modes = problem.job.run, table_learner.first_learner, clock_learner.first_learner
    if options.smoothing != "modes" and (
        options.smoothing != "auto" or options.layers or options.update == "linear"
    ):
        return (table,)
    if options.smoothing == "modes" or not table_learner.table_fits(problem):
        return (modes,)
    # Only the table tells a long service from an ordinary one. With enough layers it is also the
    # better at backlogs that build up outside the watched nodes.
    backlogs = not problem.job.watched.all() and table_learner.layers_for(problem) >= tuning.AMPLE_LAYERS
    return (table, modes) if backlogs or any(heavy_nodes(problem).values()) else (modes, table)
