"""Events that bounded times rule out, by the worst case of network calculus.

A flow is described by its spans: entry k is a lower bound on the time from any of its customers to
the k-th after it. Every customer is taken to follow every route, and nobody to be lost, so the
bounds are safe but not always tight.
"""

import math

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.model import features
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.network import Network
from distrare.theory.overtaking import inner_links
from distrare.theory.product_form import fed_nodes
from distrare.theory.ties import can_be_instant, latest_time, tie_between_events

_RIGHT_FOR = features.EVENTS | features.FIRST_COME | {"delay", "within", "part"}
_SPANS = 4096
_ROUNDING = 1e-13
_VISITS = 4000
"""To nodes, over all passes. Stopping early leaves the bounds safe, and a large network quick."""


def impossible(job: Job) -> str | None:
    """A sentence, if the shortest gaps between arrivals and the longest services rule the event out."""
    if not job.features <= _RIGHT_FOR:
        return None
    if job.question.follows_customers:
        return _never_late(job)
    network, watched = job.network, job.watched
    if not any(node.arrival and node.arrival.support[0] > 0 for node in network.nodes) and not any(
        node.service.support[0] > 0 for node in network.nodes
    ):
        return None
    queues, total = most_customers(network, job.start_queues, tie_between_events(job))
    capacities = np.array([node.capacity or math.inf for node in network.nodes])
    cause = "With these bounded arrival and service times"
    if job.question.counts_losses:
        if np.all(queues[watched] <= capacities[watched]):
            return f"{cause} no customer ever finds a watched node full, so none is lost."
        return None
    if job.question.ends_on_time and (come := _most_by_then(job)) < job.question.distance:
        return f"{cause} the count is at most {int(come)} in that time, which is under the level."
    most = min(np.minimum(queues, capacities)[watched].sum(), total)
    if job.event.level is not None and most < job.event.level:
        return f"{cause} the count never exceeds {int(most)}, so it cannot reach level {job.event.level}."
    return None


def _most_by_then(job: Job) -> float:
    """The customers who start at the watched nodes, and all who can join them within the event's time."""
    nodes, feeds, watched = job.network.nodes, job.network.routing > 0, job.watched
    time = latest_time(job)

    def fitting(span: float, shortest: float) -> float:
        return span // shortest if shortest else math.inf

    own = np.array(
        [
            fitting(time + node.arrival.age_at(0.0), node.arrival.support[0]) if node.arrival else 0.0
            for node in nodes
        ]
    )
    own += 0 if job.start_queues is None else job.start_queues
    served = np.array([node.servers * fitting(time, node.service.support[0]) for node in nodes])
    for _ in range(min(len(nodes), 50)):
        served = np.minimum(served, own + np.where(feeds, served[:, None], 0.0).sum(axis=0))
    return float(min(own.sum(), own[watched].sum() + served[~watched & feeds[:, watched].any(axis=1)].sum()))


def _entries(job: Job) -> Bools:
    """The nodes at which customers join the watched set."""
    network = job.network
    outside = (network.routing > 0)[fed_nodes(network) & ~job.watched].any(axis=0)
    return np.asarray(job.watched & (outside | (network.arrival_rates > 0)))


def _never_late(job: Job) -> str | None:
    nodes, inner = job.network.nodes, inner_links(job)
    longest = np.array([node.service.support[1] for node in nodes])
    waits = longest.copy()
    if np.isfinite(longest).any():
        waits = _worst_case(job.network, None, tie_between_events(job))[2]
    for index, node in enumerate(nodes):
        if node.capacity:
            turns = (node.capacity - 1) // node.servers
            waits[index] = min(waits[index], turns * longest[index]) if turns else 0.0
    stays = waits if job.event.part == "wait" else waits + longest
    journeys = stays
    for _ in range(len(nodes)):
        before, journeys = journeys, stays + np.where(inner, journeys, 0.0).max(axis=1)
        if (journeys == before).all():
            break
    # A journey that still grows goes round a cycle.
    growing = reached(inner.T, journeys > before)
    most = float(np.where(growing, math.inf, journeys)[_entries(job)].max(initial=0.0))
    if most > latest_time(job):
        return None
    if most <= tie_between_events(job):
        return (
            "No customer who is admitted to a watched node ever finds all its servers busy, so nobody waits."
        )
    verb = "waits" if job.event.part == "wait" else "takes"
    return f"With these bounded times no customer {verb} longer than {most:.6g}, so nobody is late."


def always_late(job: Job) -> str | None:
    """A sentence, if the shortest services alone make every customer late."""
    if not job.features <= _RIGHT_FOR - {"part"} or not job.question.follows_customers:
        return None
    network, inner, entries = job.network, inner_links(job), _entries(job)
    shortest = np.array([node.service.support[0] for node in network.nodes])
    tie = tie_between_events(job)
    instant = np.array([can_be_instant(node.service, tie) for node in network.nodes])
    if not job.event.time and not instant[entries].any():
        return "Every service takes some time, so every customer is late."
    leaving = (network.exit_probabilities > 0) | (network.routing[:, ~job.watched] > 0).any(axis=1)
    journeys = np.full(len(shortest), math.inf)
    for _ in shortest:
        before, journeys = (
            journeys,
            shortest + np.where(leaving, 0.0, np.where(inner, journeys, math.inf).min(axis=1)),
        )
        if (journeys == before).all():
            break
    if (least := float(journeys[entries].min())) > latest_time(job):
        return f"Service alone takes at least {least:.6g}, so every customer is late."
    return None


def _within(spans: Floats, time: float, tie: float, ties_leave_first: bool) -> float:
    """The most customers of a flow who can be present together, if each stays for at most `time`."""
    reach = time * (1 - _ROUNDING) if ties_leave_first else time * (1 + _ROUNDING) + tie
    found = int(np.searchsorted(spans, reach))
    return found if found < _SPANS else math.inf


def _merged(flows: list[Floats]) -> Floats:
    return np.sort(np.concatenate([*flows, np.full(_SPANS, math.inf)]))[:_SPANS]


def _longest_wait(spans: Floats, servers: int, longest: float) -> float:
    """At a first-come, first-served node: the worst over the customers of one busy period."""
    if math.isinf(longest):
        return math.inf
    arrivals = spans[::servers]
    work = longest * np.arange(len(arrivals))
    idle = np.flatnonzero(arrivals[1:] >= work[1:] * (1 - _ROUNDING))
    return float((work - arrivals)[: idle[0] + 1].max(initial=0.0)) if len(idle) else math.inf


def most_customers(network: Network, start: Ints | None = None, tie: float = 0.0) -> tuple[Floats, float]:
    """Bounds on each queue if it alone had no capacity, and on their total."""
    return _worst_case(network, start, tie)[:2]


def _worst_case(network: Network, start: Ints | None, tie: float) -> tuple[Floats, float, Floats]:
    """As `most_customers`, and last the longest wait at each node."""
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
    queues, stays, waits = np.full((3, len(nodes)), math.inf)
    # Each pass tightens the bounds by one more node along the routes.
    for _ in range(min(len(nodes), max(_VISITS // len(nodes), 2))):
        before = stays.copy()
        for index, node in enumerate(nodes):
            feeders = np.flatnonzero(feeds[:, index])
            spans = _merged([outside[index], *(outputs[feeder] for feeder in feeders)])
            shortest, longest = node.service.support
            waits[index] = _longest_wait(spans, node.servers, longest)
            stays[index] = stay = waits[index] + longest
            if math.isfinite(stay):
                queues[index] = _within(spans, stay, tie, bool(np.all(feeders <= index)))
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
    return queues, sum(_within(spans, time, tie, True) for spans, time in entries), waits
