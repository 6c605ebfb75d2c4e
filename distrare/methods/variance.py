"""Where a tilted walk's variance may be infinite, so that no sample can vouch for its error bar.

The tilts follow the queue lengths, and the age of one long service. Where services differ widely, a pool
fills slowly: a few customers stay for very long while the rest come and go. A tilt that is blind to those
ages pushes for a quick rush all that time. So the slow paths, which carry the probability, are drawn
ever more seldom the longer they last, and their weights grow exponentially in a time that has a long tail.
The estimate is then low in nearly every sample, with a narrow error bar. A long service upstream is
missed in the same way.
"""

import numpy as np

from distrare.dynamics.first_arrivals import lacks_a_period
from distrare.model.distributions import Exponential
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.meters import CYCLES
from distrare.model.words import shown


def doubt_of_any_sample(job: Job) -> str | None:
    """Why no simulation of the job has an error bar that holds, as a clause, if that is so."""
    if lacks_a_period(job):
        return "the sources with offsets have no short common period, so only some of their phases were tried"
    network = job.network
    bearing = reached(network.lanes.influences.T, job.watched_lanes) * (job.question.cost != CYCLES)
    for index in np.flatnonzero(bearing).tolist():
        node = network.lanes.nodes[index]
        if any(law.squared_variation == np.inf for key, law in node.laws.items() if key != "patience"):
            return f"node {shown(node.name)} has times of infinite variance"
    return None


def unbounded_variance(job: Job) -> str | None:
    """The cause as a clause, if there is one."""
    network, watched = job.network, job.watched
    links = network.routing > 0
    for index in np.flatnonzero(reached(links.T, watched) & (network.flows > 0)).tolist():
        node, law = network.nodes[index], network.nodes[index].service
        uneven = law.heavy_tailed or (law.squared_variation > 1 and not isinstance(law, Exponential))
        if node.servers > 1 and uneven:
            return f"node {shown(node.name)} has several servers whose times have a long tail"
        fills_alone = (
            node.capacity
            if job.question.counts_losses
            else (node.capacity or np.inf) >= job.question.distance
        )
        if law.heavy_tailed and not (watched[index] and fills_alone):
            return f"node {shown(node.name)} has heavy-tailed times and cannot bring the event about alone"
    return None
