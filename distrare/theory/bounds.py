"""Events that bounded times rule out, by the worst case of network calculus.

A flow is described by its spans: entry k is a lower bound on the time from any of its customers to
the k-th after it. Every customer is taken to follow every route, and nobody to be lost, so the
bounds are safe but not always tight.
"""

import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.model import features
from distrare.model.job import Job
from distrare.model.network import Network

_RIGHT_FOR = features.EVENTS | features.FIRST_COME
_SPANS = 4096
_ROUNDING = 1e-13
_VISITS = 4000
"""To nodes, over all passes. Stopping early leaves the bounds safe, and a large network quick."""


def impossible(job: Job) -> str | None:
    """A sentence, if the shortest gaps between arrivals and the longest services rule the event out."""
    if not job.features <= _RIGHT_FOR:
        return None
    network, watched = job.network, job.watched
    if not any(node.arrival and node.arrival.support[0] > 0 for node in network.nodes) and not any(
        node.service.support[0] > 0 for node in network.nodes
    ):
        return None
    queues, total = most_customers(network, job.start_queues)
    capacities = np.array([node.capacity or math.inf for node in network.nodes])
    cause = "With these bounded arrival and service times"
    if job.question.counts_losses:
        if np.all(queues[watched] <= capacities[watched]):
            return f"{cause} no customer ever finds a watched node full, so none is lost."
        return None
    most = min(np.minimum(queues, capacities)[watched].sum(), total)
    if job.event.level is not None and most < job.event.level:
        return f"{cause} the count never exceeds {int(most)}, so it cannot reach level {job.event.level}."
    return None


def _within(spans: Floats, time: float, ties_leave_first: bool) -> float:
    """The most customers of a flow who can be present together, if each stays for at most `time`."""
    found = int(np.searchsorted(spans, time * (1 + (-_ROUNDING if ties_leave_first else _ROUNDING))))
    return found if found < _SPANS else math.inf


def _merged(flows: list[Floats]) -> Floats:
    return np.sort(np.concatenate([*flows, np.full(_SPANS, math.inf)]))[:_SPANS]


def _longest_stay(spans: Floats, servers: int, longest: float) -> float:
    """At a first-come, first-served node: the worst over the customers of one busy period."""
    if math.isinf(longest):
        return math.inf
    arrivals = spans[::servers]
    work = longest * np.arange(len(arrivals))
    idle = np.flatnonzero(arrivals[1:] >= work[1:] * (1 - _ROUNDING))
    return float(longest + (work - arrivals)[: idle[0] + 1].max()) if len(idle) else math.inf


def most_customers(network: Network, start: Ints | None = None) -> tuple[Floats, float]:
    """Bounds on each queue if it alone had no capacity, and on their total."""
    nodes, feeds = network.nodes, network.routing > 0
    start = np.zeros(len(nodes), dtype=np.int64) if start is None else start
    steps = np.arange(_SPANS, dtype=np.float64)
    outside = [
        _merged(
            [np.zeros(min(waiting, _SPANS)), node.arrival.support[0] * steps if node.arrival else np.zeros(0)]
        )
        for node, waiting in zip(nodes, start, strict=True)
    ]
    outputs = [node.service.support[0] * (steps // node.servers) for node in nodes]
    queues, stays = np.full(len(nodes), math.inf), np.full(len(nodes), math.inf)
    # Each pass tightens the bounds by one more node along the routes.
    for _ in range(min(len(nodes), max(_VISITS // len(nodes), 2))):
        before = stays.copy()
        for index, node in enumerate(nodes):
            feeders = np.flatnonzero(feeds[:, index])
            spans = _merged([outside[index], *(outputs[feeder] for feeder in feeders)])
            shortest, longest = node.service.support
            stays[index] = stay = _longest_stay(spans, node.servers, longest)
            if math.isfinite(stay):
                queues[index] = _within(spans, stay, bool(np.all(feeders <= index)))
                outputs[index] = np.maximum(outputs[index], spans - (stay - shortest))
        if np.array_equal(stays, before):
            break
    journeys = np.full(len(nodes), math.inf)
    onward = [np.flatnonzero(row) for row in feeds]
    for _ in nodes:
        before = journeys.copy()
        for index in reversed(range(len(nodes))):
            journeys[index] = stays[index] + journeys[onward[index]].max(initial=0.0)
        if np.array_equal(journeys, before):
            break
    entries = [(spans, time) for spans, time in zip(outside, journeys, strict=True) if spans[0] == 0]
    return queues, sum(_within(spans, time, True) for spans, time in entries)
