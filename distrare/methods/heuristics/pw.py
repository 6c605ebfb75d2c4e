"""The Parekh-Walrand heuristic, in the form that Frater, Lennon and Anderson (1991) gave it.

The network fills through its most loaded node, so one fixed tilt overloads that node. In a tandem it
swaps the arrival rate with the slowest service rate. Its variance can be infinite when other nodes
are nearly as loaded.
"""

from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.static.potentials import bottleneck, frater
from distrare.methods.heuristics.fixed_tilt import overload_objection, sampling
from distrare.methods.sampling import Sampling
from distrare.methods.stages import staged
from distrare.model.job import Job
from distrare.model.methods import PW
from distrare.model.problem import Problem


def objection(job: Job) -> str | None:
    return overload_objection(job)


def sampling_state(problem: Problem, measure: ChangeOfMeasure | None) -> Sampling:
    network, target = problem.job.network, bottleneck(problem.job)
    return sampling("pw", problem, target, frater(network, target, network.loads[target]))


begin = staged(PW, sampling_state)
