"""Time reversal, for Jackson networks of any size.

Read backward, a path from the empty network to the level is a path of the reversed network, which is
a Jackson network too. The product form gives the rate at which the count steps up to the level, and
the law of the state it steps from. What is left to simulate is the chance that the reversed network
empties from there before it returns to the level. That chance is not small, so nothing is learned
(Kelly 1979 has the reversed network).

    P(overflow) = (rate of steps up to the level) * P(reversed path empties first) / (rate of cycles)

The mean time to the level is the stationary share of time spent on the way there from the empty
network, over the rate of such passages. The same reversed paths estimate both.
"""

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.reversal import tuning
from distrare.methods.reversal.paths import ReversedPaths, forecast_paths
from distrare.methods.sampling import Sampling
from distrare.methods.tuning import FEWEST_PATHS
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.theory import product_form


def objection(job: Job) -> str | None:
    network = job.network
    if not (product_form.fed_nodes(network) & job.watched).any():
        return "no customer ever reaches the watched nodes"
    if network.loads.max() >= 1:
        return "it needs every load to be under 1"
    if product_form.cost(network, job.question.distance) > tuning.LONGEST_TABLES:
        return "the level is too high for its tables of the product form"
    if forecast_paths(job).rel_variance > tuning.HOPELESS_VARIANCE:
        return "the network reaches the level far more often than it empties"
    return None


def predicted_seconds(job: Job) -> float:
    """The nominal time on one core to reach the job's error."""
    view = forecast_paths(job)
    paths = job.run.replications or max(view.rel_variance / job.run.rel_error**2, FEWEST_PATHS)
    return paths * view.steps_per_path * view.step_cost * 1e-9 + product_form.cost(
        job.network, job.event.level or 0
    )


def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    view = forecast_paths(problem.job)
    return Sampling(
        "reversal",
        problem,
        view.steps_per_path,
        task=ReversedPaths(problem.job),
        step_cost=view.step_cost,
        bounded=True,
    )
