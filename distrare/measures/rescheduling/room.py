"""How many clocks the tilted walks make room for. Their states are rows of one width."""

import numpy as np

from distrare.model.distributions import MMPP
from distrare.model.job import Job
from distrare.model.network import UNLIMITED

MOST_CLOCKS = 2000
"""A tilted step visits every running clock."""


def clock_count(job: Job) -> int:
    """The most that can run at once; at a pool with servers to spare, far more than will.

    A path that does find no room is reported as unfinished.
    """
    network, question = job.network, job.question
    busy = np.minimum(network.servers, network.capacities)
    start = np.zeros_like(busy) if job.start_queues is None else job.start_queues
    if question.ends_at_level:
        busy = np.where(job.watched, np.minimum(busy, np.maximum(question.distance, start)), busy)
    arrivals = [node.arrival for node in network.nodes if node.arrival]
    peak = max(
        max(law.rates) * law.mean_time if isinstance(law, MMPP) else law.squared_variation for law in arrivals
    )
    capacities = network.capacities[job.watched]
    depth = capacities[capacities < UNLIMITED].max() if question.counts_losses else question.distance
    # Past MOST_CLOCKS nothing but the linear update tilts the clocks, and an untilted walk does not climb.
    climb = 2 * depth if job.run.update == "linear" else min(2 * depth, MOST_CLOCKS)
    ample = 3 * min(max(peak, 1), 1e9) * network.flows / network.service_rates + climb + start.sum() + 40
    return int(np.minimum(busy, ample).sum()) + len(arrivals)


def room_objection(job: Job) -> str | None:
    if clock_count(job) <= MOST_CLOCKS:
        return None
    from distrare.dynamics.chain import fits_chain

    if fits_chain(job.network):
        return None
    return f"it tilts a clock for each busy server, and more than its {MOST_CLOCKS:,} may be busy at once"
