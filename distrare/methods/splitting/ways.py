"""The separate ways to the event, and the part that each node plays in one.

Losses add up over the nodes, so each losing node is estimated on its own and none can be overlooked.
Like nodes form one way: a population picks one of them at random, and stands for all.
"""

from collections.abc import Hashable

import numpy as np

from distrare.arrays import Bools, Ints
from distrare.dynamics.streams import streams_of
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.network import UNLIMITED

WHOLE_COUNT = -1
"""In place of a losing node, where the event is the count at its level."""

MOST_ROLES = 20


def hops(links: Bools, origins: Bools) -> Ints:
    """The fewest links, from row to column, that lead from the origins to each node; -1 if none do."""
    hops, fresh, distance = np.full(len(origins), -1), origins, 0
    while fresh.any():
        hops[fresh], distance = distance, distance + 1
        fresh = links[fresh].any(axis=0) & (hops < 0)
    return hops


class Likeness:
    """Which nodes are alike. It only decides who shares coefficients, so a mistake costs time, not truth."""

    def __init__(self, job: Job) -> None:
        network = job.network
        self._job, self._links = job, network.routing > 0
        numbers: dict[Hashable, int] = {}
        self._kinds = [
            numbers.setdefault((n.arrival, n.service, n.servers, n.capacity, f"{flow:.6g}"), len(numbers))
            for n, flow in zip(network.nodes, network.flows, strict=True)
        ]
        self._loads = network.loads
        self._depths = hops(self._links, network.arrival_rates > 0)
        self.capacities, self.servers = network.capacities, network.servers
        self.most_slots = UNLIMITED
        """A run that needs more room than this has drifted off."""
        self.node_of = np.arange(len(network.nodes))
        """By queue length of a state: its node, or -1."""

    def laws(self, index: int) -> tuple[Distribution | None, ...]:
        """Those of the clocks that belong to that queue."""
        node = self._job.network.nodes[index]
        return node.service, node.arrival

    def marked(self, index: int) -> tuple[bool, ...]:
        """For each of those, whether it matters that one runs, even if its age does not."""
        return False, False

    def streams(self) -> list[tuple[int, int]]:
        """Each stream's queue, and its place among the `laws` there."""
        return [(each.node, int(each.is_source)) for each in streams_of(self._job.network)]

    def top(self, target: int) -> int:
        """The count at which the event happens, or beyond which it is not worth looking."""
        return self._job.question.distance if target == WHOLE_COUNT else int(self.capacities[target])

    @property
    def spread_out(self) -> bool:
        """Whether the reward is earned at many counts under the top."""
        return False

    def losing(self, target: int) -> Bools:
        return self.counted(target)

    def ways(self) -> list[tuple[int, ...]]:
        """The targets of each way, the likeliest first by a rough guess."""
        job = self._job
        if not job.question.counts_losses:
            return [(WHOLE_COUNT,)]
        fed = reached(self._links, job.network.arrival_rates > 0)
        groups: dict[Hashable, list[int]] = {}
        for node in np.flatnonzero(job.watched & fed).tolist():
            if job.network.nodes[node].capacity:
                feeders = sorted({self._kinds[other] for other in np.flatnonzero(self._links[:, node])})
                groups.setdefault((self._kinds[node], *feeders), []).append(node)
        log_losses = np.log(self._loads.clip(1e-300)) * (job.network.capacities - job.network.servers + 1)
        return sorted(map(tuple, groups.values()), key=lambda group: -log_losses[group[0]])

    def counted(self, target: int) -> Bools:
        return self._job.watched if target == WHOLE_COUNT else np.arange(len(self._kinds)) == target

    def bearing(self, target: int) -> Bools:
        """The nodes from which a customer can come to those that are counted."""
        return reached(self._links.T, self.counted(target))

    def roles(self, target: int, model: int) -> Ints:
        """Each node's role when `target` is the aim, numbered as they are for `model`; -1 for none."""
        keys = self._role_keys(model)
        nearest = sorted(keys, key=lambda node: (keys[node][0], -self._loads[node], node))
        order = list(dict.fromkeys(keys[node] for node in nearest))
        own = MOST_ROLES // 2 if len(order) > MOST_ROLES else MOST_ROLES
        # Where there are too many, the far and the lightly loaded share with their neighbours in that order.
        numbers = {
            key: rank if rank < own else own + (rank - own) * (MOST_ROLES - own) // (len(order) - own)
            for rank, key in enumerate(order)
        }
        roles = np.full(len(self._kinds), -1)
        for node, key in self._role_keys(target).items():
            roles[node] = numbers.get(key, -1)
        return roles

    def _role_keys(self, target: int) -> dict[int, tuple[int, int, int]]:
        ahead = hops(self._links.T, self.counted(target))
        return {
            node: (int(ahead[node]), self._kinds[node], int(self._depths[node]) * (target == WHOLE_COUNT))
            for node in np.flatnonzero(ahead >= 0).tolist()
        }
