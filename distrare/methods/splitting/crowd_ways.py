"""The ways to the event in a network that is not plain. Its queues are the lanes and gauges of a crowd.

A way to a loss or a giving up counts the whole of a group: the nodes behind one dispatcher, and those
that overflow to them.
"""

import functools
from collections.abc import Hashable

import numpy as np

from distrare.arrays import Bools
from distrare.dynamics.bins import bins_of
from distrare.dynamics.crowd.arrays import HELD, ROLES, SERVING
from distrare.dynamics.crowd.layout import copies, gauge_weights, gauged, stream_laws
from distrare.methods.splitting import tuning
from distrare.methods.splitting.ways import WHOLE_COUNT, Likeness, hops
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED

_LONGEST_LINE = 10**5


class CrowdLikeness(Likeness):
    def __init__(self, job: Job) -> None:
        self._job = job
        self._lanes = lanes = job.network.lanes
        self._laws, gauges = stream_laws(lanes), gauged(lanes)
        homes = np.array([*range(len(lanes)), *(number % len(lanes) for number in gauges)])
        self._links = np.zeros((len(homes), len(homes)), dtype=np.bool_)
        self._links[:, : len(lanes)] = lanes.influences[homes] & (np.arange(len(homes)) < len(lanes))[:, None]
        self._links[len(lanes) :, : len(lanes)] = lanes.node_of[homes[len(lanes) :], None] == lanes.node_of
        kinds: list[Hashable] = [
            (
                repr(node.model_copy(update={"name": "", "routing": {}, "when_full": "lose"})),
                rank,
                f"{flow:.6g}",
            )
            for node, rank, flow in zip(lanes.nodes, lanes.class_of, lanes.flows, strict=True)
        ]
        kinds += [(number // len(lanes), kinds[number % len(lanes)]) for number in gauges]
        self._kinds = [kinds.index(kind) for kind in kinds]
        self._loads = lanes.loads(lanes.likely_flows)[lanes.node_of[homes]]
        self._depths = hops(lanes.links, (lanes.arrival_rates > 0) | (lanes.populations > 0))[homes]
        self.node_of = np.append(lanes.node_of, [-1] * len(gauges)).astype(np.int64)
        tops = [gauge_weights(self._laws[n]).max() * max(copies(lanes, n % len(lanes)), 1) for n in gauges]
        room = np.where(lanes.closed, np.minimum(lanes.capacities, lanes.populations.sum()), lanes.capacities)
        self.capacities = np.append(room * (lanes.means > 0), tops).astype(np.int64)
        self.servers = np.append(lanes.servers, [0] * len(gauges))
        held = self.capacities[self.capacities < UNLIMITED].sum() + (job.event.level or 0)
        settled = (
            lanes.likely_flows
            * (lanes.means + [n.patience.mean_time if n.patience else 0 for n in lanes.nodes])
        ).sum()
        self.most_slots = int(
            tuning.DRIFTED
            + 2 * (held + settled + job.start_lanes.sum() + sum(n.sources for n in lanes.nodes))
        )
        if job.question.ends_on_time:
            self.most_slots = UNLIMITED

    def _padded(self, chosen: Bools) -> Bools:
        return np.append(chosen, np.zeros(len(self._kinds) - len(chosen), dtype=np.bool_))

    def laws(self, index: int) -> tuple[Distribution | None, ...]:
        return tuple(self._laws[index :: len(self._lanes)]) if index < len(self._lanes) else (None,) * ROLES

    def marked(self, index: int) -> tuple[bool, ...]:
        lanes = self._lanes
        served = index < len(lanes) and lanes.means[index] > 0
        blocked = served and bool((reached(lanes.links, lanes.links[index]) & self._blocking).any())
        return tuple(
            (role == HELD and blocked) or (role == SERVING and served and lanes.classes > 1)
            for role in range(ROLES)
        )

    @functools.cached_property
    def _blocking(self) -> Bools:
        return self._lanes.where(lambda node: node.when_full == "block")

    def streams(self) -> list[tuple[int, int]]:
        return [(lane, role) for role in range(ROLES) for lane in range(len(self._lanes))]

    @functools.cached_property
    def _siblings(self) -> Bools:
        """Lanes of one node, or behind one dispatcher."""
        lanes = self._lanes
        dealt = (lanes.routing > 0)[lanes.where(lambda node: node.dispatch)]
        return np.asarray((lanes.node_of[:, None] == lanes.node_of) | (dealt.T @ dealt))

    def _group(self, target: int) -> Bools:
        return reached(self._siblings, np.arange(len(self._lanes)) == target)

    def losing(self, target: int) -> Bools:
        return self._padded(self._group(target) & self._rewarding)

    def counted(self, target: int) -> Bools:
        lanes, job = self._lanes, self._job
        if target != WHOLE_COUNT and job.question.counts_abandonments:
            return self._padded(self._group(target))
        if target != WHOLE_COUNT:
            filled = reached(self._siblings | (lanes.spills.T > 0), self._group(target))
            return self._padded(filled & (lanes.capacities < UNLIMITED))
        return self._padded(job.watched_lanes)

    def bearing(self, target: int) -> Bools:
        return super().bearing(target) & (self.capacities > 0) | self.counted(target)

    def ways(self) -> list[tuple[int, ...]]:
        job, lanes = self._job, self._lanes
        if not job.question.counts_losses and not job.question.counts_abandonments:
            return [(WHOLE_COUNT,)]
        left, groups = self._rewarding & lanes.visited, dict[Hashable, list[int]]()
        while left.any():
            target = int(np.argmax(left))
            left &= ~self._group(target)
            near = self._links[:, self.counted(target)].any(axis=1)
            key = (
                *(
                    sorted(self._kinds[i] for i in np.flatnonzero(each))
                    for each in (self.losing(target), near)
                ),
            )
            groups.setdefault(repr(key), []).append(target)
        return sorted(map(tuple, groups.values()), key=lambda group: -self._loads[group[0]])

    @functools.cached_property
    def _rewarding(self) -> Bools:
        """The lanes at which a customer may be lost, or give up, as the question has it."""
        lanes = self._lanes
        found = lanes.losing if self._job.question.counts_losses else lanes.where(lambda node: node.patience)
        return found & self._job.watched_lanes

    @property
    def spread_out(self) -> bool:
        return self._job.question.counts_losses or self._job.question.counts_abandonments

    def top(self, target: int) -> int:
        lanes = self._lanes
        if target == WHOLE_COUNT:
            return self._job.question.distance
        nodes = np.flatnonzero(self.counted(target)[: len(lanes)] & (lanes.class_of == 0)).tolist()
        return sum(int(min(lanes.capacities[lane], self._longest_line(lane))) for lane in nodes)

    def _longest_line(self, first: int) -> float:
        """Where nearly all who give up at a node have done so, if the k-th in line has waited k services."""
        lanes, own = self._lanes, slice(first, first + self._lanes.classes)
        if not self._job.question.counts_abandonments:
            return UNLIMITED
        flow, servers = float(lanes.likely_flows[own].sum()), int(lanes.servers[first])
        mean = (
            float(lanes.likely_flows[own] @ lanes.means[own]) / flow
            if flow
            else float(lanes.means[own].max())
        )
        servers = (
            min(servers, int(4 * flow * mean) + _LONGEST_LINE // 1000) if servers == UNLIMITED else servers
        )
        speed, longest = servers / mean, 0
        for law in (node.patience for node in lanes.nodes[own] if node.patience):
            bins, waits = bins_of(law), np.arange(1, _LONGEST_LINE) / speed
            hazards = np.where(waits < law.support[1], np.interp(waits, bins.starts, bins.hazards), 50.0)
            with np.errstate(divide="ignore"):
                flux = np.cumsum(np.log(max(flow, speed / 2) / speed / (1 + hazards))) + np.log(hazards)
            sums = np.logaddexp.accumulate(flux)
            longest = max(longest, int(np.argmax(sums > sums[-1] - 0.01)) + 1)
        return servers + longest
