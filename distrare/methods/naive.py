"""Plain Monte Carlo: the network under its own law. It needs about 1 / probability paths for one hit."""

import math

import numpy as np

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.plain_runs import PlainRuns
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.sampling import Sampling
from distrare.methods.stages import staged
from distrare.model.job import Job
from distrare.model.methods import NAIVE
from distrare.model.problem import Problem


def sampling_state(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    if problem.job.needs_engine:
        from distrare.methods.splitting.stages import Scouting

        return Scouting(problem, method=NAIVE.name)
    plain = _untilted(problem)
    if problem.long_run:
        task = PlainRuns(problem, plain)
        return Sampling("naive", problem, task.block, task=task, step_cost=plain.step_cost, bounded=True)
    return Sampling("naive", problem, _cycle_steps(problem.job), plain, bounded=True)


def _cycle_steps(job: Job) -> float:
    """A guess at the events in a cycle: their rate, over that of arrivals to an empty Jackson network."""
    network = job.network
    loads = (network.loads * network.servers)[job.watched | (job.event.until == "empty")]
    empty = math.exp(-min(float((loads * (1 + np.minimum(loads, 1))).sum()), 12.0))
    return float((1 + network.flows.sum() / network.arrival_rates.sum()) / empty)


def _untilted(problem: Problem) -> ChangeOfMeasure:
    from distrare.dynamics.chain import fits_chain

    if fits_chain(problem.job.network):
        from distrare.measures.static.blend import Blend

        return Blend.untilted(problem)
    from distrare.measures.rescheduling.plain import untilted

    return untilted(problem)


begin = staged(NAIVE, sampling_state)
