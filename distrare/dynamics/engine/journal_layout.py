"""What a journal is to keep, and its working memory."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.dynamics.engine import timelines
from distrare.dynamics.engine.arrays import Net
from distrare.dynamics.engine.journal import FIRST_SCORE, HEAD, LEVELS, TALLIES, Journal
from distrare.dynamics.laws import GUIDE, least_key
from distrare.model.job import Job

_MOST_SPANS = 2**20
"""They take 32 MB, of which only what is written is touched."""


class JournalPlan(NamedTuple):
    """With no parameters it keeps tallies and delays alone, weighted as the calendar says."""

    least_key: int
    of_stream: Ints = np.zeros(0, dtype=np.int64)
    of_jump: Ints = np.zeros(0, dtype=np.int64)
    signs: Floats = np.zeros(0)
    slopes: Floats = np.zeros((0, 2))
    window: float = math.inf
    """The least time over which a plain run keeps its scores."""
    shortest: float = math.inf
    """Of the spans in a timeline. If it is infinite there are none."""

    def page(self, nodes: int) -> int:
        return FIRST_SCORE + len(self.signs) + TALLIES * nodes if len(self.signs) else 0

    def marks(self, room: int) -> int:
        return room if self.shortest < math.inf else 0

    def columns(self, nodes: int, room: int) -> int:
        """Of a stored state."""
        return self.page(nodes) + timelines.MARKS * self.marks(room)

    def fitted(self, net: Net) -> Net:
        """The same network, which reports every change of a node, and in which a customer keeps its row."""
        streams = net.streams.copy()
        streams["varies"] = 1
        streams["hands_over"] *= self.shortest == math.inf
        return net._replace(streams=streams)


def for_ordinary_life(job: Job) -> JournalPlan:
    """The bins of the delays reach from 1/4,000 of a usual stay at a node to a million times it."""
    lanes = job.network.lanes
    weights = lanes.likely_flows * job.watched_lanes
    stay = float(weights @ lanes.stays / weights.sum()) if weights.any() else 0.0
    return JournalPlan(least_key(256 * (stay or job.longest_time or 1.0)))


def new_journal(plan: JournalPlan | None, net: Net, room: int, column: int, cost: int) -> Journal:
    """Without a plan it is not `on`."""
    own, head = plan or JournalPlan(0), unshared(1, HEAD)
    nodes, parameters = len(net.stations) * bool(plan), len(own.signs)
    head["on"], head["weighs"], head["weight"], head["column"] = bool(plan), not parameters, 1.0, column
    head["least_key"], head["window"], head["shortest"] = own.least_key, own.window, own.shortest
    head["cost_meter"], head["snapshot"], head["late"] = cost, -1, timelines.NO_SPAN
    return Journal(
        own.of_stream,
        own.of_jump,
        own.signs,
        own.slopes,
        head,
        unshared((nodes, TALLIES)),
        unshared((nodes, LEVELS + 2)),
        unshared(len(own.of_jump)),
        unshared(parameters),
        unshared(parameters),
        unshared(own.page(nodes)),
        unshared((2, parameters)),
        unshared((GUIDE + 1) * bool(plan)),
        unshared((own.marks(room), timelines.MARKS)),
        np.empty((_MOST_SPANS * bool(own.marks(room)), timelines.SPAN)),
    )


def tallies_now(journal: Journal) -> Floats:
    tallies = journal.tallies.copy()
    elapsed = journal.head["weighted"] - journal.levels[:, LEVELS]
    tallies[:, :LEVELS] += journal.levels[:, :LEVELS] * elapsed[:, None]
    return tallies


def forget_warmup(journal: Journal) -> None:
    """The scores stay, since what follows depends on them."""
    journal.tallies[:] -= tallies_now(journal)
    journal.means[:] = journal.delays[:] = journal.head["cost"] = journal.head["reward"] = 0
    journal.head["warmed"] = journal.head["weighted"]
