"""A node with replicas, unfolded into that many nodes.

Methods, theorems and checks of the load see only the unfolded job. There the replicas of `pod` are the nodes
`pod[1]`, `pod[2]` and so on, side by side. A call still names `pod`, and `Lanes.replicas_of` finds them.
"""

from typing import Any

from distrare.model.event import Event
from distrare.model.job import Job
from distrare.model.memo import once_per_question
from distrare.model.network import Network
from distrare.model.unfolding import dealt, names_of


def replica_names(network: Network) -> dict[str, tuple[str, ...]]:
    """By node: the nodes that stand for it in the unfolded network."""
    return {node.name: names_of(node) for node in network.nodes}


@once_per_question
def _unfolded_event(job: Job) -> Event:
    event, names = job.event, replica_names(job.network)
    changes: dict[str, Any] = {}
    if event.nodes:
        whole = set(event.nodes) == set(names)
        changes["nodes"] = None if whole else tuple(each for name in event.nodes for each in names[name])
    if event.start:
        changes["start"] = {
            each: dealt(customers, index, len(names[name]))
            for name, customers in event.start.items()
            for index, each in enumerate(names[name])
        }
    return event.model_copy(update=changes)


def unfolded(job: Job) -> Job:
    """The job itself, if it has no replicas. Every name in it must be known."""
    if "replicas" not in job.network.features:
        return job
    return job.model_copy(update={"network": job.network.unfolded, "event": _unfolded_event(job)})
