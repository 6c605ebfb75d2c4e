"""Networks and sources that keep to a timetable, and so never forget how they started."""

import math
from fractions import Fraction

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model import features
from distrare.model.distributions import Deterministic, Distribution
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.network import Network
from distrare.theory.ties import OF_LONGEST_MEAN

_FINEST_GRID = 20
"""Times on a grid of more steps than this to their mean are as good as continuous."""
_MOST_STEPS = 10**6
_MOST_COMPARED = 64


def _gaps(law: Distribution) -> Floats:
    """The times of a discrete law in order, but for those that are 0 up to rounding."""
    times = np.unique(law.atoms() or ())
    return np.asarray(times[times > OF_LONGEST_MEAN * law.mean_time])


def grid_step(law: Distribution) -> float:
    """An upper bound on the longest step of which all times of a discrete law are multiples."""
    shortest, *others = _gaps(law)[:_MOST_COMPARED].tolist()
    steps = math.lcm(
        *(Fraction(time / shortest).limit_denominator(_MOST_STEPS).denominator for time in others)
    )
    return float(shortest / min(steps, _MOST_STEPS))


def on_a_grid(law: Distribution | None) -> bool:
    """Whether all its times are multiples of one step, which is not far under their mean."""
    if law is None or law.atoms() is None:
        return False
    times = _gaps(law)
    steps = times[0] / np.arange(1, int(_FINEST_GRID * times[0] / law.mean_time + 1e-9) + 1)
    return any(
        np.allclose(times / step, np.round(times / step), rtol=0, atol=1e-6) for step in steps[:_FINEST_GRID]
    )


def sources_in_step(job: Job) -> Bools:
    """The sources whose phases, against each other, bear on the answer and are not all set by an offset."""
    network = job.network
    gridded = np.array([on_a_grid(node.arrival) for node in network.nodes])
    if gridded.sum() > 1:
        links = network.routing > 0
        # Whether the network empties depends on every source.
        gridded &= reached(links.T, job.watched) | (
            job.question.ends_when_empty and job.event.until == "empty"
        )
    laws = [network.nodes[index].arrival for index in np.flatnonzero(gridded)]
    unset = sum(not isinstance(law, Deterministic) or law.offset is None for law in laws)
    # One source without an offset is the origin of the others' time.
    return np.asarray(gridded & (unset > 1))


def is_clockwork(network: Network) -> bool:
    """Whether nothing in it is random."""
    laws = [law for node in network.nodes for law in (node.arrival, node.service) if law]
    routes = [chance for node in network.nodes for chance in node.routing.values()]
    fixed = all(law.support[0] == law.support[1] for law in laws)
    return network.features <= features.FIRST_COME and fixed and all(chance in (0, 1) for chance in routes)
