"""What the importance function can see of a state, and which of those things are alike.

It sees the engine's *queues*, which are the lanes and then the gauges, and the clocks that belong to each
lane. Queues of one kind that lie equally far from the event have the same *role*, and share coefficients.
So a mistake here costs time, and never truth.
"""

import functools
from collections.abc import Hashable

import numpy as np

from distrare.arrays import Bools, Ints
from distrare.dynamics.engine.arrays import HELD, ROLES, SERVING, TOKENS
from distrare.dynamics.engine.call_layout import call_streams
from distrare.dynamics.engine.layout import Gauge, gauges_of, stream_laws
from distrare.dynamics.schedules import step_events, step_loads
from distrare.methods.splitting import tuning
from distrare.model.calendar import calendar_of, is_scheduled
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED, Node

MOST_ROLES = 20


def _hops(links: Bools, origins: Bools) -> Ints:
    """The fewest links, from row to column, that lead from the origins to each queue; -1 if none do."""
    hops, fresh, distance = np.full(len(origins), -1), origins, 0
    while fresh.any():
        hops[fresh], distance = distance, distance + 1
        fresh = links[fresh].any(axis=0) & (hops < 0)
    return hops


def _kind(node: Node) -> Hashable:
    """All but its name, and where its customers go."""
    rules = {key: value for key, value in node if key not in ("name", "routing", "when_full", *node.own_laws)}
    return tuple(node.own_laws.items()), repr(rules)


class Coordinates:
    """Arrays are by queue."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._lanes = lanes = job.network.lanes
        self.laws, gauges = stream_laws(lanes), gauges_of(lanes)
        """By stream."""
        gauges += [Gauge(-1, -1, 0, 0)] * is_scheduled(job)  # The step, for which h has tables of its own.
        homes = np.array([*range(len(lanes)), *(gauge.lane for gauge in gauges)])
        self.links = np.zeros((len(homes), len(homes)), dtype=np.bool_)
        """From row to column: which queue can change which."""
        self.links[: len(lanes), : len(lanes)] = lanes.influences
        self.links[len(lanes) :, : len(lanes)] = lanes.node_of[homes[len(lanes) :], None] == lanes.node_of
        self.links[-1] &= not is_scheduled(job)
        described = zip(lanes.nodes, lanes.class_of, lanes.flows, strict=True)
        kinds: list[Hashable] = [(_kind(node), rank, f"{flow:.6g}") for node, rank, flow in described]
        kinds += [(gauge.role, gauge.top, kinds[gauge.lane]) for gauge in gauges]
        numbers: dict[Hashable, int] = {}
        self.kinds = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])
        self.loads = lanes.loads(lanes.flows)[lanes.node_of[homes]]
        self._depths = _hops(lanes.links, (lanes.arrival_rates > 0) | (lanes.populations > 0))[homes]
        self.node_of = np.append(lanes.node_of, [-1] * len(gauges)).astype(np.int64)
        """A gauge has -1."""
        room = np.where(lanes.closed, np.minimum(lanes.capacities, lanes.populations.sum()), lanes.capacities)
        self.capacities = np.append(room * (lanes.means > 0), [gauge.top for gauge in gauges]).astype(
            np.int64
        )
        self.servers = np.append(lanes.servers, [0] * len(gauges))

    @property
    def most_present(self) -> int:
        """A run that holds more customers than this has drifted off."""
        job, lanes = self._job, self._lanes
        if job.question.ends_on_time:
            return UNLIMITED
        held = self.capacities[self.capacities < UNLIMITED].sum() + (job.event.level or 0)
        stays = lanes.stays + [node.patience.mean_time if node.patience else 0 for node in lanes.nodes]
        others = job.start_lanes.sum() + sum(node.sources for node in lanes.nodes)
        if is_scheduled(job):
            calendar = calendar_of(job)
            others += step_events(job, calendar) @ (step_loads(job, calendar).max(axis=1) >= 1)
        return int(tuning.DRIFTED + 2 * (held + lanes.likely_flows @ stays + others))

    @functools.cached_property
    def streams(self) -> Ints:
        """(lanes, kinds of clock) a lane's stream in each role, and then those of its calls, or -1."""
        lanes = self._lanes
        rows = np.arange(ROLES * len(lanes)).reshape(ROLES, -1).T.tolist()
        for number, stream in enumerate(call_streams(lanes), ROLES * len(lanes)):
            rows[stream.lane] += [number] * (stream.role < TOKENS)
        width = max(map(len, rows))
        return np.array([row + [-1] * (width - len(row)) for row in rows], dtype=np.int64)

    def clocks(self, queue: int) -> list[tuple[int, bool]]:
        """That queue's streams, each with whether it matters how many members it has, at any age."""
        lanes = self._lanes
        if queue >= len(lanes):
            return []
        served = bool(lanes.means[queue] > 0)
        blocked = served and bool((reached(lanes.links, lanes.links[queue]) & self._blocking).any())
        marked = {HELD: blocked, SERVING: served and lanes.classes > 1}
        numbers = self.streams[queue].tolist()
        return [(n, marked.get(role, role >= ROLES)) for role, n in enumerate(numbers) if n >= 0]

    @functools.cached_property
    def _blocking(self) -> Bools:
        return self._lanes.where(lambda node: node.when_full == "block")

    def roles(self, counted: Bools, model: Bools, by_depth: bool) -> Ints:
        """Each queue's role when those are `counted`, numbered as for the count `model`; -1 for none."""
        keys = self._role_keys(model, by_depth)
        nearest = sorted(keys, key=lambda queue: (keys[queue][0], -self.loads[queue], queue))
        order = list(dict.fromkeys(keys[queue] for queue in nearest))
        own = MOST_ROLES // 2 if len(order) > MOST_ROLES else MOST_ROLES
        # Where there are too many, the far and the lightly loaded share with their neighbours in that order.
        numbers = {
            key: rank if rank < own else own + (rank - own) * (MOST_ROLES - own) // (len(order) - own)
            for rank, key in enumerate(order)
        }
        roles = np.full(len(self.kinds), -1)
        for queue, key in self._role_keys(counted, by_depth).items():
            roles[queue] = numbers.get(key, -1)
        return roles

    def _role_keys(self, counted: Bools, by_depth: bool) -> dict[int, tuple[int, int, int]]:
        ahead = _hops(self.links.T, counted)
        return {
            queue: (int(ahead[queue]), int(self.kinds[queue]), int(self._depths[queue]) * by_depth)
            for queue in np.flatnonzero(ahead >= 0).tolist()
        }
