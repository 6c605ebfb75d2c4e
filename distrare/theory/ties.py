"""Times that differ by rounding alone are equal, in the theorems as in the simulators."""

from distrare.model.distributions import Distribution
from distrare.model.job import Job

OF_LONGEST_MEAN, _OF_SHORTEST_MEAN, _OF_TIME = 1e-11, 1e-7, 1e-12
"""As in `dynamics.streams` and the engine's `timing`, which would bring in Numba. A test keeps them alike."""


def tie_between_events(job: Job) -> float:
    """Events that are no further apart are simultaneous. Without a discrete law, none are."""
    laws = [law for node in job.network.nodes for law in node.laws.values()]
    laws += [law for node in job.network.nodes for call in node.calls for law in call.timers.values()]
    longest = max((law.mean_time for law in laws if law.atoms() is not None), default=0.0)
    return min(
        OF_LONGEST_MEAN * longest, _OF_SHORTEST_MEAN * min((law.mean_time for law in laws), default=0.0)
    )


def tie_with_time(job: Job) -> float:
    """A delay or a moment that is over the event's time by no more than this is not over it."""
    return max(tie_between_events(job), _OF_TIME * (job.event.time or 0.0))


def latest_time(job: Job) -> float:
    """The event's time, and all that ties with it."""
    return (job.event.time or 0.0) + tie_with_time(job)


def can_be_instant(law: Distribution, tie: float) -> bool:
    """Whether the law gives a time of 0 with some probability."""
    return law.atoms() is not None and law.support[0] <= tie
