"""Nodes whose counts depend on the mean times alone, also where their speed or their admission follows them.

With Poisson arrivals, such a node's count has the law of a birth and death chain. It must be *symmetric*,
which means that nobody waits there or that all share its servers, or else have the same exponential times
for all classes. In a network of such nodes that refuse nobody, the counts are independent, and each
customer's class is drawn in proportion to the work that the classes bring (Baskett, Chandy, Muntz and
Palacios 1975; Kelly 1979). A node that refuses some must have no routes to or from it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model import features
from distrare.model.distributions import Exponential
from distrare.model.job import Job
from distrare.model.node import UNLIMITED, Node, interpolated
from distrare.theory.independent import added
from distrare.theory.sojourns import Solution

_RIGHT_FOR = (features.FIRST_COME - {"bursts", "offset"}).union(
    {"tail", "loss", "nodes", "unlimited", "sharing", "lifo", "passing", "classes", "by_class"},
    {"speed", "admit", "becomes"},
)
_NEGLECTED = 1e-12
"""Of the answer: what may lie beyond the counts that are summed."""
_ROUNDING = 1e-14


class _Queue(NamedTuple):
    node: Node
    demand: float
    """The servers that its customers would keep busy at a speed of 1, if it refused nobody."""
    watched: float
    """The share of that which the watched classes bring."""
    offered: float
    """The rate at which they come."""

    @property
    def _last_load(self) -> float:
        node = self.node
        admitted = node.admit[-1][1] if node.admit else 1.0
        return self.demand * admitted / node.servers / float(interpolated(node.speed, node.servers))

    @property
    def is_stable(self) -> bool:
        return self.node.room < UNLIMITED or self._last_load < 1

    def length(self, level: int) -> int:
        """A count beyond which the law falls at least geometrically, and which is well past the level."""
        node = self.node
        busy = min(node.servers, 2 * self._last_load * node.servers)
        return min(node.room, math.ceil(min(node.last_table_count + busy + level + 64, 1e18)))

    def law(self, length: int) -> tuple[Floats, float]:
        """The log of the share of time at each count up to that one, and a bound on that of all beyond."""
        node, counts = self.node, np.arange(min(length, self.node.room) + 1)
        busy = np.minimum(counts + 1, node.servers)
        ratios = self.demand * interpolated(node.admit, counts) / (busy * interpolated(node.speed, busy))
        logs, last = np.append(0.0, np.cumsum(np.log(ratios[:-1]))), ratios[-1] * (length < node.room)
        logs -= np.logaddexp.reduce(logs)
        beyond = -math.inf if not last else logs[-1] + math.log(last / (1 - last)) if last < 1 else 0.0
        return logs, float(beyond)


def _is_insensitive(views: list[Node]) -> bool:
    """`views` are the node as each class that stays there finds it."""
    node = views[0]
    if node.discipline == "sharing" or node.servers >= node.room:
        return True
    return all(isinstance(view.service, Exponential) and view.service == node.service for view in views)


def _queues(job: Job) -> list[_Queue] | None:
    """The watched ones, or None unless all the conditions hold. Plain networks have formulas of their own."""
    if job.network.is_plain or not job.features <= _RIGHT_FOR:
        return None
    lanes, found = job.network.lanes, []
    if not all(isinstance(node.arrival, Exponential | None) for node in lanes.nodes):
        return None
    routed = lanes.by_node((lanes.moves | lanes.moves.T).sum(axis=0)) > 0
    if job.question.counts_losses and (routed & job.watched).any():
        return None
    for number, node in enumerate(job.network.nodes):
        own = (lanes.node_of == number) & (lanes.flows > 0) & (lanes.means > 0)
        if not own.any():
            continue
        works, watched = (lanes.flows * lanes.means)[own], job.watched_lanes[own]
        queue = _Queue(node, works.sum(), works[watched].sum() / works.sum(), lanes.flows[own][watched].sum())
        views = [lanes.nodes[lane] for lane in np.flatnonzero(own)]
        if not (_is_insensitive(views) and queue.is_stable) or (node.refuses and routed[number]):
            return None
        found += [queue] * bool(watched.any())
    return found or None


def words(job: Job) -> str | None:
    """The theorem that gives the answer, or None unless all its conditions hold."""
    if _queues(job) is None:
        return None
    law = "the product form of the network" if job.network.lanes.moves.any() else "a birth and death law"
    return f"{law}, in which only the mean service times matter"


def _seconds(queues: list[_Queue], level: int, growth: int) -> float:
    lengths = [min(growth * each.length(level), each.node.room) for each in queues]
    costs = [1e-7 if each.watched == 1 else 1e-5 + 1e-7 * level for each in queues]
    return float(np.dot(lengths, costs)) + 1e-8 * (len(queues) - 1) * level**2


def seconds(job: Job) -> float:
    """Nominal."""
    return _seconds(_queues(job) or [], job.event.level or 0, 4)


def _watched_law(logs: Floats, share: float, level: int) -> Floats:
    """Of the watched customers, with those at the level or over in its last entry."""
    if share == 1:
        padded = np.append(logs, np.full(level + 1, -np.inf))
        return np.append(padded[:level], np.logaddexp.reduce(padded[level:]))
    law, among = np.full((2, level + 1), -np.inf)
    among[0] = 0.0
    for log_chance in logs:
        law = np.logaddexp(law, among + log_chance)
        stay = np.append(among[:-1] + math.log1p(-share), among[-1])
        among = np.logaddexp(stay, np.append(-np.inf, among[:-1] + math.log(share)))
    return np.asarray(law)


def _log_answer(queues: list[_Queue], laws: list[Floats], level: int) -> float:
    """A level of 0 asks for the loss."""
    if level:
        each = (_watched_law(logs, queue.watched, level) for queue, logs in zip(queues, laws, strict=True))
        return float(functools.reduce(added, each)[-1])
    losses = []
    for queue, logs in zip(queues, laws, strict=True):
        counts = np.arange(len(logs))
        refused = 1 - interpolated(queue.node.admit, counts) * (counts < queue.node.room)
        losses.append(np.logaddexp.reduce(logs + np.log(refused)) + math.log(queue.offered))
    return float(np.logaddexp.reduce(losses)) - math.log(sum(queue.offered for queue in queues))


def solution(job: Job, most_seconds: float) -> Solution:
    """Ever more counts are summed, until those beyond them do not matter."""
    queues, level, growth = _queues(job) or [], job.event.level or 0, 1
    with np.errstate(divide="ignore", over="ignore"):
        while True:
            laws, beyond = zip(*(queue.law(growth * queue.length(level)) for queue in queues), strict=True)
            value = _log_answer(queues, list(laws), level)
            error = 2 * float(np.exp(np.logaddexp.reduce(beyond) - max(value, -1e300)))
            if error < _NEGLECTED or _seconds(queues, level, 4 * growth) > most_seconds:
                break
            growth *= 2
    lanes, counts = job.network.lanes, sum(map(len, laws))
    # The flows come from a linear system, and the answer is a high power of them.
    condition = float(np.linalg.cond(np.eye(len(lanes)) - lanes.routing * lanes.visited[:, None]))
    rounding = _ROUNDING * counts * (condition + max(float(-logs.min()) for logs in laws))
    return Solution(min(value, 0.0), error + rounding, _seconds(queues, level, 2 * growth), {})
