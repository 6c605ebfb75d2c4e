"""The loss rate of an exponential network with finite buffers, as a product form less a correction.

If a customer who found a node full went on as if served, the network would have a product form. The
real one differs only in that this customer is gone. So each such customer is followed through the
real network, as an extra one who yields to all others, and the loss that it causes later is taken off.
That is not rare, and the path ends when the customer leaves, so nothing is learned.

    loss = the product form's rate of finding a node full - E[losses that those customers cause later]
"""

import math

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.certain import certain
from distrare.methods.coupling import tuning
from distrare.methods.coupling.paths import ExtraCustomers, Skipping, longest_queues
from distrare.methods.sampling import Sampling
from distrare.methods.tuning import FEWEST_PATHS
from distrare.model.job import Job
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.theory.reduction import reduced


def objection(job: Job) -> str | None:
    if certain(job):
        return None
    network = reduced(job).network
    if ((network.loads >= 1) & (network.capacities == UNLIMITED)).any():
        return "it needs every node without a capacity to have a load under 1, even if nobody is lost"
    if longest_queues(network).sum() > tuning.LONGEST_TABLES:
        return "the queues are too long for its tables of the product form"
    if Skipping(job).log_excess > math.log(tuning.HOPELESS_EXCESS):
        return "other nodes lose far more customers than the watched ones"
    return None


def predicted_seconds(job: Job) -> float:
    """The nominal time on one core to reach the job's error."""
    if certain(job):
        return 0.0
    model = Skipping(job)
    paths = job.run.replications or max(model.paths_for(job.run.rel_error), FEWEST_PATHS)
    return paths * model.steps_per_path * model.step_cost * 1e-9


def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    model = Skipping(problem.job)
    return Sampling(
        "coupling",
        problem,
        model.steps_per_path,
        task=ExtraCustomers(problem.job),
        step_cost=model.step_cost,
        bounded=True,
    )
