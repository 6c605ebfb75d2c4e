"""Under pre-emption a class does not see those below it, so a job can do without them."""

import numpy as np

from distrare.arrays import Bools
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED, Node


def without_lower_classes(job: Job) -> Job:
    """With as few of the highest classes as give the same answer. One class alone makes a job without any."""
    classes, lanes = job.network.classes, job.network.lanes
    if not classes:
        return job
    used = lanes.visited | reached(lanes.links, job.start_lanes > 0)
    counted = job.watched_lanes & used
    if job.question.counts_abandonments:
        counted &= lanes.where(lambda node: node.patience)
    if job.question.counts_losses:
        counted &= lanes.losing & (lanes.means > 0)
    if not counted.any():
        return job
    for count in range(lanes.class_of[job.watched_lanes].max() + 1, max(len(classes), 2)):
        kept = lanes.class_of < count
        if not (lanes.visited & kept).any() or not _unseen(job, used & kept, used & ~kept):
            continue
        smaller = _with_classes(job, classes[:count])
        # A start may place customers of any class.
        if np.array_equal(smaller.start_lanes, job.start_lanes[kept]) and (
            job.event.start is None or smaller.start_lanes.sum() >= sum(job.event.start.values())
        ):
            return smaller
    return job


def _unseen(job: Job, higher: Bools, lower: Bools) -> bool:
    """Whether the customers of the lower lanes change nothing for those of the higher."""
    lanes = job.network.lanes
    if not lower.any():
        return True
    if job.question.ends_when_empty and job.event.until == "empty":
        return False
    # One who is blocked keeps its server, and cannot be pre-empted.
    if (lower & lanes.where(lambda node: node.when_full == "block")).any():
        return False
    yielding = lanes.where(lambda node: node.discipline == "preemptive" or node.servers == UNLIMITED)
    apart = yielding & (lanes.capacities == UNLIMITED)
    present = lanes.whole_nodes(lower & (lanes.means > 0))
    compared = lanes.links[higher & lanes.where(lambda node: node.seeks_shortest)].any(axis=0)
    turns = lanes.where(lambda node: node.dispatch == "round-robin") & lanes.whole_nodes(lower)
    return not (higher & (present & (lanes.means > 0) & (~apart | compared) | turns)).any()


def _with_classes(job: Job, classes: tuple[str, ...]) -> Job:
    several = len(classes) > 1
    nodes = [
        node.model_copy(update={"by_class": {c: keys for c, keys in node.by_class.items() if c in classes}})
        if several
        else _alone(node.for_class(classes[0]))
        for node in job.network.nodes
    ]
    network = job.network.model_copy(update={"nodes": tuple(nodes), "classes": classes if several else ()})
    event = job.event if several else job.event.model_copy(update={"classes": None})
    return job.model_copy(update={"network": network, "event": event})


def _alone(node: Node) -> Node:
    """Without the keys that only other classes had a use for."""
    idle = [*["discipline"] * node.ranks_classes, *["batch", "sources"] * (node.arrival is None)]
    idle += ["dispatch", "choices"] * (not node.routing)
    if node.passes:
        idle += ["servers", "capacity", "when_full", "patience", "uptime", "downtime", "discipline"]
    return node.model_copy(update={key: Node.model_fields[key].default for key in idle})
