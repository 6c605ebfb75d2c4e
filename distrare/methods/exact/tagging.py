"""The tagged customer of a delay: what a state may forget, given where that customer is.

Forgetting whatever can no longer bear on the delay keeps a tandem's states as few as those of its network.
"""

import numpy as np

from distrare.arrays import Array, Bools
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED, Node
from distrare.theory.overtaking import influence

FORGOTTEN, AHEAD, KEPT = range(3)
"""The views of a node. Of the tagged customer's own, it may do to keep those who are AHEAD of it."""


def is_tagged(job: Job) -> bool:
    """Whether a customer is followed. Failures without a time are only counted."""
    return job.question.follows_customers and job.event.time is not None


def _places_at_once(node: Node) -> bool:
    """Whether all that a customer will wait for here has its place in a line as soon as it comes."""
    if node.passes or node.speed or node.pushes_out:
        return node.passes
    if not node.calls:
        return node.discipline == "fifo" and not node.routing
    at_once = not (node.own_time or node.uptime) and node.servers == UNLIMITED
    return at_once and not node.routing and [call.attempts for call in node.calls] == [1]


def is_undisturbed(job: Job) -> bool:
    """Whether, in a network with calls, nobody who arrives later can bear on the tagged customer.

    That is so where every attempt joins its one line at the moment of an arrival, and is served in turn.
    """
    lanes = job.network.lanes
    return bool(lanes.sites) and all(map(_places_at_once, lanes.nodes))


def views_of(job: Job) -> Array:
    """[whether the tagged customer is in service, its node, another node]: the view of that other node."""
    nodes = len(job.network.nodes)
    views = np.full((2, nodes, nodes), KEPT, np.int8)
    if is_tagged(job) and job.network.is_plain:
        matters, sheltered, last = influence(job)
        views[:] = np.where(np.diag(sheltered), AHEAD, np.where(matters, KEPT, FORGOTTEN))
        views[1, last] = np.where(np.diag(last), AHEAD, FORGOTTEN)[last]
    return views


def final_lanes(job: Job) -> Bools:
    """Those at which a wait is over for good once service starts, so that the customer is let go.

    Where `views_of` leaves it alone in its last service, following it is cheap, and tells its time there.
    """
    lanes = job.network.lanes
    nothing_ahead = ~reached(lanes.links.T, lanes.links @ job.watched_lanes)
    nothing_ahead &= ~lanes.where(lambda node: node.pushes_out)
    for site in lanes.sites:
        # One who calls, or can be cancelled, may yet go unserved.
        nothing_ahead[site.lane] = False
        nothing_ahead &= ~(lanes.under(site) & site.call.cancel)
    return np.asarray(nothing_ahead & (job.event.part == "wait" and not job.network.is_plain))


def columns_of(job: Job) -> int:
    """What a passage carries: its probability, and the time waiting and in service at each watched node."""
    explained = is_tagged(job) and not (final_lanes(job) & job.watched_lanes).any()
    return 1 + 2 * int(job.watched.sum()) * explained
