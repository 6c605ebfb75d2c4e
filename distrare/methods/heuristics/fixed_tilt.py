"""What the heuristics share: where they apply, and sampling under a tilt that is known in advance."""

import numpy as np

from distrare.arrays import Floats
from distrare.measures.static.potentials import bottleneck, carried_loads
from distrare.methods.sampling import Sampling
from distrare.model.job import Job
from distrare.model.problem import Problem


def overload_objection(job: Job) -> str | None:
    target = bottleneck(job)
    name, load = job.network.names[target], carried_loads(job.network)[target]
    if load >= 1:
        return f"it overloads the busiest watched node, and {name!r} is offered a load of {load:.3g} already"
    if load == 0:
        return f"it overloads the busiest watched node, and no arrival reaches {name!r}"
    return None


def guess_steps(problem: Problem) -> float:
    """Events on a path that climbs straight to the level while the bottleneck is overloaded."""
    job, target = problem.job, bottleneck(problem.job)
    network, loads = job.network, carried_loads(job.network)
    most = network.service_rates * network.servers
    event_rate = (network.arrival_rates.sum() + np.minimum(loads, 1) @ most) / loads[target]
    depth = job.event.level or int(network.capacities[target])
    climb = float(depth * event_rate / (most[target] * (1 - loads[target])))
    return climb + problem.cycle_steps * problem.cycles_per_path


def sampling(method: str, problem: Problem, target: int, log_worths: Floats) -> Sampling:
    from distrare.measures.static.blend import Blend

    measure = Blend.of_potentials(problem, log_worths[None])
    details = {"target": problem.job.network.names[target], "tilted": measure.tilted_nodes(problem)}
    return Sampling(method, problem, guess_steps(problem), measure, details=details)
