"""What the catalogue asks of `split`. It imports no kernel until a run begins."""

import numpy as np

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.splitting import tuning
from distrare.model.job import Job
from distrare.model.lanes import fullest
from distrare.model.methods import SPLIT
from distrare.model.problem import Problem


def predicted_seconds(job: Job) -> float:
    """A rough nominal time on one core: a population of about 2 ln(1/p) copies has a variance of 1."""
    network, depth = job.network, job.question.distance or tuning.USUAL_DEPTH
    if job.question.counts_losses and not network.is_plain:
        depth = int(fullest(network.lanes)[network.lanes.losing & job.watched_lanes].min())
    clocks = np.minimum(network.loads.clip(0, 1) * network.servers, depth).sum() + len(network.nodes)
    path = 4 * depth * (2 * len(network.nodes) * tuning.EVENT_SECONDS + clocks * tuning.CLOCK_SECONDS)
    copies = tuning.AMPLE_SIZE * (job.run.replications or tuning.FEWEST_POPULATIONS)
    return float(path * max(copies, 0 if job.run.replications else 2 * depth / job.run.rel_error**2))


def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    from distrare.methods.long_horizon import in_less_time
    from distrare.methods.scouting import Scouting

    return in_less_time(SPLIT.name, problem) or Scouting(SPLIT.name, Problem.of(problem.job))
