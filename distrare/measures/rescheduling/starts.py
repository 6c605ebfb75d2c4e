"""The fresh states in which the paths of a plain network start."""

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.clocks import AFTER_EVENT, PHASED, STATIONARY
from distrare.dynamics.first_arrivals import Start, starts_of
from distrare.dynamics.streams import streams_of
from distrare.model.job import Job

FreshState = tuple[Ints, list[tuple[int, float]]]
"""Queue lengths, and each clock's stream with its age or phase."""


def fresh_state(job: Job, queues: Ints, start: Start) -> FreshState:
    """Those queues, with every service just begun."""
    network = job.network
    clocks: list[tuple[int, float]] = []
    for index, stream in enumerate(streams_of(network)):
        if not stream.is_source:
            clocks += [(index, 0.0)] * min(int(queues[index]), network.nodes[index].servers)
        elif stream.kind == PHASED:
            clocks.append((index, AFTER_EVENT if stream.node == start.lane else STATIONARY))
        else:
            clocks.append((index, float(start.ages[stream.node])))
    return queues, clocks


def cycle_starts(job: Job) -> tuple[list[FreshState], Floats]:
    """The states in which a cycle may start, and their probabilities."""
    starts, nodes = starts_of(job), np.arange(len(job.network.nodes))
    states = [fresh_state(job, job.start_lanes + (nodes == start.lane), start) for start in starts]
    return states, np.array([start.chance for start in starts])
