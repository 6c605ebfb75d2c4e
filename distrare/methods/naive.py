"""Plain Monte Carlo: the network under its own law. It needs about 1 / probability paths for one hit."""

from distrare.measures.plain_runs import PlainRuns
from distrare.measures.protocols import Measure
from distrare.methods.sampling import Sampling
from distrare.model.job import Job
from distrare.model.problem import Problem


def objection(job: Job) -> str | None:
    return None


def begin(problem: Problem, measure: Measure | None) -> Sampling:
    plain = _untilted(problem)
    if problem.long_run:
        task = PlainRuns(problem, plain)
        return Sampling("naive", problem, task.block, task=task, step_cost=plain.step_cost, bounded=True)
    return Sampling("naive", problem, 10.0 * len(problem.job.network.nodes), plain, bounded=True)


def _untilted(problem: Problem) -> Measure:
    from distrare.measures.chain import fits_chain

    if fits_chain(problem.job.network):
        from distrare.measures.blend import Blend

        return Blend.untilted(problem)
    from distrare.measures.clocks import untilted

    return untilted(problem)
