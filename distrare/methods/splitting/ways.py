"""The separate ways to the event.

Losses add up over the nodes, so each losing node is estimated on its own and none can be overlooked. So is
each node at which customers give up. Such a way counts the whole of a group: the nodes behind one dispatcher,
and those that overflow to them. Like groups form one way: a population picks one at random, and
stands for all. Failures add up over their causes, so each group of `dynamics/failures.py` is a way.
"""

import functools
from collections.abc import Hashable

import numpy as np

from distrare.arrays import Bools, Ints
from distrare.dynamics.failures import LONGEST_LINE, failure_groups, longest_line
from distrare.methods.splitting.coordinates import Coordinates
from distrare.model.job import Job
from distrare.model.lanes import fullest, reached
from distrare.model.memo import once_per_question

WHOLE_COUNT = -1
"""In place of a losing lane, where the event is the count at its level. Failures have one such target for
each group of causes, from this one down."""


class Ways:
    """A *target* is a lane that stands for its group, or `WHOLE_COUNT`. Arrays are by queue."""

    def __init__(self, job: Job) -> None:
        self._job, self._lanes = job, job.network.lanes
        self.coordinates = Coordinates(job)

    @property
    def by_node(self) -> bool:
        """Whether the event is a sum over nodes. Its reward is then earned at many counts under the top."""
        return self._job.question.counts_losses or self._job.question.counts_abandonments

    @property
    def whole_counts(self) -> int:
        return len(failure_groups(self._job)) if self._job.question.counts_failures else 1

    def targets(self) -> list[tuple[int, ...]]:
        """Those of each way, the likeliest first by a rough guess."""
        if not self.by_node:
            return [(WHOLE_COUNT - index,) for index in range(self.whole_counts)]
        lanes, kinds = self._lanes, self.coordinates.kinds
        left, groups = self._rewarding & lanes.visited, dict[Hashable, list[int]]()
        while left.any():
            target = int(np.argmax(left))
            left &= ~self._group(target)
            near = self.coordinates.links[:, self.counted(target)].any(axis=1)
            key = tuple(tuple(np.sort(kinds[each]).tolist()) for each in (self.losing(target), near))
            groups.setdefault(key, []).append(target)
        places = (np.minimum(lanes.capacities, LONGEST_LINE) - lanes.servers).clip(0) + 1
        loads = self.coordinates.loads[: len(lanes)].clip(1e-300)
        # All the servers must be busy, which is a large deviation of a Poisson count, and then the line full.
        busy = np.minimum(loads, 1.0)
        log_losses = (
            np.minimum(lanes.servers, lanes.capacities) * (np.log(busy) + 1 - busy) + np.log(loads) * places
        )
        return sorted(map(tuple, groups.values()), key=lambda group: -log_losses[group[0]])

    def needs_top(self, target: int) -> bool:
        """Whether its reward comes only near the top. A customer can give up, be cancelled or not be
        admitted at any count."""
        if "admit" in self._job.features:
            return False
        if self._job.question.counts_failures:
            group = failure_groups(self._job)[WHOLE_COUNT - target]
            return not (group.unwanted or group.gave_up.any())
        return not self._job.question.counts_abandonments

    def losing(self, target: int) -> Bools:
        """Where the reward is earned."""
        return self._padded(self._group(target) & self._rewarding)

    def counted(self, target: int) -> Bools:
        """The queues whose sum is the count."""
        lanes, job = self._lanes, self._job
        if target <= WHOLE_COUNT:
            return self._padded(job.watched_lanes)
        if job.question.counts_abandonments:
            return self._padded(self._group(target))
        filled = reached(self._siblings | (lanes.spills.T > 0), self._group(target))
        # Later classes make way for those who count, which must then fill the waiting room by themselves.
        last = lanes.class_of[self._group(target) & self._rewarding].max()
        yields = lanes.where(lambda node: node.pushes_out) & (2 * lanes.servers <= lanes.capacities)
        return self._padded(filled & lanes.where(lambda n: n.refuses) & ~(yields & (lanes.class_of > last)))

    def bearing(self, target: int) -> Bools:
        """The queues that can change those that are counted."""
        counted, coordinates = self.counted(target), self.coordinates
        return reached(coordinates.links.T, counted) & (coordinates.capacities > 0) | counted

    def top(self, target: int) -> int:
        """The count at which the event happens, or beyond which it is not worth looking."""
        lanes = self._lanes
        if target <= WHOLE_COUNT:
            return self._job.question.distance
        nodes = np.flatnonzero(self.counted(target)[: len(lanes)] & (lanes.class_of == 0)).tolist()
        impatient = self._job.question.counts_abandonments
        return int(
            sum(longest_line(lanes, lane) for lane in nodes) if impatient else fullest(lanes)[nodes].sum()
        )

    def roles(self, target: int, model: int) -> Ints:
        """Each queue's role when `target` is the aim, numbered as they are for `model`; -1 for none."""
        return self.coordinates.roles(self.counted(target), self.counted(model), target <= WHOLE_COUNT)

    def _padded(self, chosen: Bools) -> Bools:
        return np.concatenate([chosen, np.zeros(len(self.coordinates.kinds) - len(chosen), chosen.dtype)])

    @functools.cached_property
    def _siblings(self) -> Bools:
        """Lanes of one node, or behind one dispatcher."""
        lanes = self._lanes
        dealt = (lanes.routing > 0)[lanes.where(lambda node: node.seeks_shortest)]
        return np.asarray((lanes.node_of[:, None] == lanes.node_of) | (dealt.T @ dealt))

    def _group(self, target: int) -> Bools:
        return reached(self._siblings, np.arange(len(self._lanes)) == target)

    @functools.cached_property
    def _rewarding(self) -> Bools:
        """The lanes at which a customer may be lost, or give up, as the question has it."""
        lanes = self._lanes
        found = lanes.losing if self._job.question.counts_losses else lanes.where(lambda node: node.patience)
        return found & self._job.watched_lanes


@once_per_question
def ways_of(job: Job) -> Ways:
    return Ways(job)
