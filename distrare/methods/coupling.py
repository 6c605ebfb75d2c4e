"""The loss rate of an exponential network with finite buffers, as a product form less a correction.

If a customer who found a node full went on as if served, the network would have a product form. The
real one differs only in that this customer is gone. So each such customer is followed through the
real network, as an extra one who yields to all others, and the loss that it causes later is taken off.
That is not rare, and the path ends when the customer leaves, so nothing is learned.
"""

import math

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import Measure
from distrare.methods.certain import certain
from distrare.methods.coupling_paths import ExtraCustomers, Skipping, longest_queues
from distrare.methods.sampling import FEWEST_PATHS, Sampling
from distrare.methods.solver.reduction import reduced
from distrare.model.job import Job
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem

_LONGEST_TABLES = 2e6
_HOPELESS_EXCESS = 1e7


def objection(job: Job) -> str | None:
    if not job.question.counts_losses:
        return "it answers loss only"
    if certain(job):
        return None
    network = reduced(job).network
    if not network.is_exponential:
        return "it needs exponential times"
    if ((network.loads >= 1) & (network.capacities == UNLIMITED)).any():
        return "it needs every node without a capacity to have a load under 1, even if nobody is lost"
    if longest_queues(network).sum() > _LONGEST_TABLES:
        return "the queues are too long for its tables of the product form"
    if Skipping(job).log_excess > math.log(_HOPELESS_EXCESS):
        return "other nodes lose far more customers than the watched ones"
    return None


def predicted_seconds(job: Job) -> float:
    """The nominal time on one core to reach the job's error; infinite if the method does not apply."""
    if objection(job):
        return math.inf
    if certain(job):
        return 0.0
    model = Skipping(job)
    paths = job.run.replications or max(model.paths_for(job.run.rel_error), FEWEST_PATHS)
    return paths * model.steps_per_path * model.step_cost * 1e-9


def begin(problem: Problem, measure: Measure | None) -> State[Answer]:
    model = Skipping(problem.job)
    return Sampling(
        "coupling",
        problem,
        model.steps_per_path,
        task=ExtraCustomers(problem.job),
        step_cost=model.step_cost,
        bounded=True,
    )
