"""Whether a network recovers from an overload, which a long-run answer takes for granted.

Retries can keep a node overloaded after whatever overloaded it has passed, and so can servers that slow
under load. Such a storm may start once in a year, so that no run would meet it, and yet decide the long run
by never ending. So a storm is started on purpose: a node that could be overloaded in this way serves nobody
for a while, and is then watched.
"""

import math

import numpy as np

from distrare.arrays import Bools
from distrare.compiled.random import draw_key
from distrare.dynamics.engine.call_layout import attempt_lanes
from distrare.dynamics.engine.plain_run import OutOfRoom, PlainRun, engine_job, with_room
from distrare.dynamics.schedules import step_loads
from distrare.loop import Shard
from distrare.methods import tuning
from distrare.methods.splitting.tuning import EVENT_SECONDS
from distrare.model.calendar import calendar_of, frozen, is_scheduled
from distrare.model.job import Job
from distrare.model.lanes import log_queue_law
from distrare.model.memo import once_per_question
from distrare.model.meters import CYCLES, TIME
from distrare.model.node import UNLIMITED, node_of_replica
from distrare.records import record
from distrare.theory.call_traffic import loads_with_every_retry

_LOOKS = 32
"""Between two decisions on whether to go on."""


@once_per_question
def busiest(job: Job) -> Job:
    """The job itself, or with schedules the long run of the step in which a storm is likeliest to last."""
    if not is_scheduled(job) or job.question.ends_at_level:
        return job
    lanes, calendar = job.network.lanes, calendar_of(job)
    exposed = lanes.by_node(attempt_lanes(lanes) | lanes.where(lambda node: node.speed or node.admit)) > 0
    retried = loads_with_every_retry(lanes) / lanes.loads(lanes.flows).clip(1e-300)
    loads = np.nan_to_num(step_loads(job, calendar), posinf=0.0) * retried * exposed
    return frozen(job, calendar, int(np.argmax(loads.max(axis=1)))) if loads.any() else job


@once_per_question
def storm_prone(job: Job) -> tuple[str, ...]:
    """The nodes that retries, hedges or their own tables could keep busy. Replicas go by one name."""
    return () if job.question.ends_at_level else tuple(dict.fromkeys((*_by_retries(job), *collapsing(job))))


def collapsing(job: Job) -> tuple[str, ...]:
    """The nodes that drain at some count, and at a higher one no longer do, or hardly."""
    lanes, found = job.network.lanes, []
    for node, load in zip(job.network.nodes, lanes.loads(lanes.flows).tolist(), strict=True):
        if (node.speed or node.admit) and load:
            rises = np.diff(log_queue_law(load, node)[0])
            if (rises > np.maximum(np.minimum.accumulate(rises) + 1e-9, math.log(tuning.STORM_LOAD))).any():
                found.append(node_of_replica(node.name))
    return tuple(dict.fromkeys(found))


def _by_retries(job: Job) -> tuple[str, ...]:
    """The likeliest first."""
    lanes = job.network.lanes
    if not any(site.call.attempts > 1 for site in lanes.sites):
        return ()
    loads = loads_with_every_retry(lanes)
    prone = (
        (loads >= tuning.STORM_LOAD) & (loads > lanes.loads(lanes.flows)) & (job.network.servers < UNLIMITED)
    )
    prone &= lanes.by_node(attempt_lanes(lanes)) > 0
    names = (
        node_of_replica(job.network.names[node]) for node in np.argsort(-loads, kind="stable") if prone[node]
    )
    return tuple(dict.fromkeys(names))


def _stalled(job: Job, name: str) -> Bools:
    return np.array([node_of_replica(each) == name for each in job.network.names])


def outage_time(job: Job, name: str) -> float:
    """Long enough for every caller above that node to use up its attempts, and for its queue to fill."""
    lanes = job.network.lanes
    own, longest = _stalled(job, name)[lanes.node_of], 0.0
    for call in (site.call for site in lanes.sites if (lanes.under(site) & own).any()):
        pauses = sum(map(call.pause_after, range(1, call.attempts)))
        longest = max(longest, call.attempts * (call.timeout or call.hedge or 0.0) + pauses)
    for lane in np.flatnonzero(own & (lanes.flows > 0)):
        node, flow = lanes.nodes[lane], lanes.by_node(lanes.flows)[lanes.node_of[lane]]
        admitted = min((chance for _, chance in node.admit if chance), default=1.0)
        filling = (
            min(max(node.capacity or 0, node.last_table_count) / admitted, tuning.LONGEST_STORM_QUEUE) / flow
        )
        longest = max(longest, filling, node.patience.mean_time if node.patience else 0.0, lanes.means[lane])
    return tuning.OUTAGE_IN_DEADLINES * float(longest)


@record("recoveries")
class Recoveries:
    stuck: tuple[str, ...]
    """The nodes after whose outage some run did not recover."""
    transitions: int
    seconds: float

    def merge(self, other: "Recoveries") -> "Recoveries":
        stuck = tuple(dict.fromkeys(self.stuck + other.stuck))
        return Recoveries(stuck, self.transitions + other.transitions, self.seconds + other.seconds)


@record("outage")
class Outage:
    """One run for each shard. The shards take the nodes of `storm_prone` in turn."""

    job: Job
    usual: float
    """A run has recovered once it holds no more customers than this."""
    warmup: float
    room: int

    def simulate(self, shard: Shard) -> Recoveries:
        names = storm_prone(self.job)
        name = names[shard.index % len(names)]
        try:
            recovered, events = with_room(
                self.room, lambda room: self._run(name, shard, room), tuning.MOST_STORM_REQUESTS
            )
        except OutOfRoom:
            recovered, events = False, tuning.MOST_STORM_REQUESTS
        return Recoveries(() if recovered else (name,), events, 2 * events * EVENT_SECONDS)

    def _run(self, name: str, shard: Shard, room: int) -> tuple[bool, int]:
        arrays, stalled = engine_job(self.job), _stalled(self.job, name)
        run = PlainRun(arrays, room, draw_key(shard.generator()))
        run.go(self.warmup, 1)
        until, before = run.engine.meters[TIME] + outage_time(self.job, name), run.events
        run.stall(stalled)
        # A closed network may come to a standstill, which ends its cycle and its outage.
        while run.engine.meters[TIME] < until and not run.engine.meters[CYCLES]:
            run.go(1 + (run.events - before) / 4, 1)
        run.stall(np.zeros_like(stalled))
        load = min(float(self.job.network.loads[stalled].max()), 0.99)
        draining = tuning.DRAINS_TO_RECOVER * (run.events - before) / (1 - load)
        end = run.events + max(draining, tuning.DRAINS_TO_RECOVER * self.warmup, tuning.FEWEST_TO_RECOVER)
        most = (
            tuning.STORM_GROWTH * (int(run.engine.status["total"][0]) + self.usual)
            + tuning.LONGEST_STORM_QUEUE
        )
        seen, lanes = np.zeros((_LOOKS, arrays.queues + 1)), len(arrays.net.lanes)
        while run.events < end and run.engine.status["total"][0] < most:
            run.go(1 + run.engine.status["requests"][0], _LOOKS, seen=seen)
            if seen[:, :lanes].sum(axis=1).min() <= self.usual:
                return True, run.events
        return False, run.events
