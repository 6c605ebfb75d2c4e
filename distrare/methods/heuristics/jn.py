"""The Juneja-Nicola heuristic (2005): the fixed tilt that overloads one target node.

Every other node stays stable, or is sped up until it is just critical. That is asymptotically
efficient for the overflow of the target during one of its own busy periods. When several nodes are
watched, the target is the most loaded of them, and there is no such guarantee.
"""

from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.static.potentials import bottleneck, juneja_nicola
from distrare.methods.heuristics.fixed_tilt import overload_objection, sampling
from distrare.methods.sampling import Sampling
from distrare.methods.stages import staged
from distrare.model.job import Job
from distrare.model.methods import JN
from distrare.model.problem import Problem


def objection(job: Job) -> str | None:
    return overload_objection(job)


def sampling_state(problem: Problem, measure: ChangeOfMeasure | None) -> Sampling:
    target = bottleneck(problem.job)
    return sampling("jn", problem, target, juneja_nicola(problem.job.network, target))


begin = staged(JN, sampling_state)
