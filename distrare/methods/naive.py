"""Plain Monte Carlo: the network under its own law. It needs about 1 / probability paths for one hit.

It runs on the engine, but for the `overflow` of a Markov chain of counts. That needs no times, so the walk
of the static measures, with no tilt, is nearly twice as fast.
"""

import math

import numpy as np

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.sampling import Sampling
from distrare.model.job import Job
from distrare.model.methods import NAIVE
from distrare.model.problem import Problem


def _cycle_steps(job: Job) -> float:
    """A guess at the events in a cycle: their rate, over that of arrivals to an empty Jackson network."""
    network = job.network
    loads = (network.loads * network.servers)[job.watched | (job.event.until == "empty")]
    empty = math.exp(-min(float((loads * (1 + np.minimum(loads, 1))).sum()), 12.0))
    return float((1 + network.flows.sum() / network.arrival_rates.sum()) / empty)


def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    from distrare.dynamics.chain import fits_chain

    problem = Problem.of(problem.job)
    if not (problem.long_run or problem.job.needs_engine) and fits_chain(problem.job.network):
        from distrare.measures.static.blend import Blend

        return Sampling(NAIVE.name, problem, _cycle_steps(problem.job), Blend.untilted(problem), bounded=True)
    from distrare.methods.scouting import Scouting
    from distrare.methods.shortening import needs_shortening, shortening

    return shortening(NAIVE.name, problem) if needs_shortening(problem.job) else Scouting(NAIVE.name, problem)
