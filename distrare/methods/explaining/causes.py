"""What brought the event about, on one path from an ordinary state to it.

The path is followed from where customers piled up to the *bottleneck*: among the nodes that can hold those
customers, by blocking them or by being called, the one whose servers were at work for most of the time. The
cause is then whichever gave the bottleneck most of its extra work: an outage, one long service, several, a
batch, retries, or a spell of quick arrivals and slow services.
"""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.dynamics.engine import journal as tally
from distrare.dynamics.engine.arrays import HELD, PAUSED, SERVING, WAITING, Net
from distrare.model.job import Job
from distrare.model.lanes import reached

OUTAGE, LONG_SERVICE, LONG_SERVICES, BATCH, STORM, BUSY_SPELL, OWN_SERVICES, STEPS, SUDDEN = KINDS = (
    "outage",
    "long service",
    "long services",
    "batch",
    "retry storm",
    "busy spell",
    "slow request",
    "many steps",
    "sudden",
)

_STOPPED = 0.25
"""Of the path's time: a node that was down for so much more than usual has had an outage."""
_LONG = 4.0
"""Times the mean: a service that is long by itself."""
_DECISIVE, _MAJOR = 0.5, 1 / 3
"""Of the extra work, or of the time."""
_FEWEST_RETRIES = 5


class Path(NamedTuple):
    times: Floats
    """Of its snapshots, and last of the event."""
    tallies: Floats
    """(times, nodes, tallies)"""
    spans: Floats
    """Of the late or failed customer, if any: the stream, the start and the end, from its arrival."""
    life: float
    """That customer's time in all."""


class Cause(NamedTuple):
    kind: str
    node: int
    felt_at: int
    """The node where customers piled up."""
    size: float = 1.0
    """The outage's length, a service over the mean, the batch, or the attempts for each first one."""
    number: float = 1.0
    """Of the services or steps."""


class CauseFinder:
    """Knows what is usual in an unfolded job's network."""

    def __init__(self, job: Job, net: Net, suspects: Bools, bearing: Bools) -> None:
        """`suspects` are the lanes at which the event can happen, and `bearing` those that influence them."""
        self._job, self._net, self._lanes = job, net, job.network.lanes
        lanes, nodes = self._lanes, job.network.nodes
        self._suspects, self._bearing = lanes.by_node(suspects) > 0, lanes.by_node(bearing) > 0
        self.flows = lanes.by_node(lanes.likely_flows)
        weights = lanes.likely_flows + 1e-200
        self.means = lanes.by_node(weights * lanes.own_times) / lanes.by_node(weights)
        self._servers = job.network.servers
        self._shared = np.array([node.discipline == "sharing" or bool(node.speed) for node in nodes])
        self._usually_stopped = np.array(
            [
                node.downtime.mean_time / (node.downtime.mean_time + node.uptime.mean_time)
                if node.uptime and node.downtime
                else 0.0
                for node in nodes
            ]
        )
        blocks = lanes.where(lambda node: node.when_full == "block" or node.passes)
        self._holding = lanes.moves & blocks
        for site in lanes.sites:
            self._holding[site.lane] |= lanes.under(site)

    def cause_of(self, path: Path) -> Cause:
        time, last = float(path.times[-1] - path.times[0]), path.tallies[-1]
        gained = last - path.tallies[0]
        felt_at = self._pile(path, gained)
        stopped = (gained[:, tally.STOPPED] - self._usually_stopped * time) * self._bearing
        if stopped.max() > _STOPPED * time:
            node = int(np.argmax(stopped))
            return Cause(OUTAGE, node, felt_at, float(gained[node, tally.STOPPED]))
        if own := self._own_doing(path):
            return own
        longest = last[:, tally.LONGEST] * (self._bearing & (self._servers <= 2) & ~self._shared)
        longest *= longest > _LONG * self.means
        if longest.max() > _MAJOR * time:
            node = int(np.argmax(longest))
            return Cause(LONG_SERVICE, node, felt_at, float(longest[node] / self.means[node]))
        return self._congestion(path, gained, time, self._bottleneck(felt_at, gained), felt_at)

    def _by_node(self, path: Path, chosen: Bools) -> Floats:
        """The time of those spans."""
        nodes = self._net.streams["node"][path.spans[:, 0].astype(np.int64)]
        times = chosen * (path.spans[:, 2] - path.spans[:, 1])
        return np.asarray(np.bincount(nodes, times, len(self.means)), dtype=np.float64)

    def _waits(self, path: Path) -> Bools:
        """Which spans the customer spent behind others. Where servers are shared, it waits while served."""
        streams = self._net.streams[path.spans[:, 0].astype(np.int64)]
        slowed = (streams["role"] == SERVING) & self._shared[streams["node"]]
        return np.asarray(np.isin(streams["role"], (WAITING, PAUSED, HELD)) | slowed)

    def _pile(self, path: Path, gained: Floats) -> int:
        if (waits := self._by_node(path, self._waits(path))).any():
            return int(np.argmax(waits))
        by_time = gained[:, tally.QUEUED] + 1e-6 * gained[:, tally.PRESENT]
        extra = by_time if self._job.question.follows_customers else gained[:, tally.HERE]
        return int(np.argmax(np.where(self._suspects, extra, -np.inf)))

    def _own_doing(self, path: Path) -> Cause | None:
        """For a late customer who hardly waited."""
        if not len(path.spans) or _covered(path.spans[self._waits(path)]) > _MAJOR * path.life:
            return None
        streams = self._net.streams[path.spans[:, 0].astype(np.int64)]
        served = (streams["role"] == SERVING) & ~self._waits(path)
        if not served.any() or self._job.event.part == "wait":
            return None
        sizes = (path.spans[:, 2] - path.spans[:, 1]) / self._lanes.own_times[streams["lane"]].clip(1e-300)
        long = served & (sizes > _LONG)
        chosen = long if _covered(path.spans[long]) > _DECISIVE * path.life else served
        node = int(np.argmax(self._by_node(path, chosen)))
        there = chosen & (streams["node"] == node)
        return Cause(OWN_SERVICES if chosen is long else STEPS, node, node, sizes[there].mean(), there.sum())

    def _bottleneck(self, felt_at: int, gained: Floats) -> int:
        held_by = self._lanes.by_node(reached(self._holding, self._lanes.node_of == felt_at)) > 0
        working = gained[:, tally.WORKING] / gained[:, tally.SERVERS].clip(1e-300)
        # A node with unlimited servers holds customers by its times alone.
        merit = np.where(
            working > _MAJOR, 1 + working, gained[:, tally.WORK] / (1 + gained[:, tally.WORK].sum())
        )
        return int(np.argmax(np.where(held_by, merit, -np.inf)))

    def _congestion(self, path: Path, gained: Floats, time: float, node: int, felt_at: int) -> Cause:
        """The extra work is counted in customers."""
        mean, own = max(self.means[node], 1e-300), gained[node]
        retries = max(own[tally.RETRIED], gained[felt_at, tally.RETRIED])
        first = gained[felt_at, tally.OFFERED] - gained[felt_at, tally.RETRIED]
        surge = max(first - self.flows[felt_at] * time, 0.0)
        slowness = max(own[tally.WORK] / mean - own[tally.FINISHED], 0.0)
        extra, batch = surge + slowness + retries, (path.tallies[-1, :, tally.BATCH] * self._bearing).max()
        if retries >= max(_MAJOR * extra, _FEWEST_RETRIES):
            offered = own[tally.OFFERED]
            return Cause(STORM, node, felt_at, offered / max(offered - own[tally.RETRIED], 1.0))
        if batch > max(_DECISIVE * extra, _LONG):
            return Cause(BATCH, node, felt_at, batch)
        peak = path.tallies[np.argmax(path.tallies[:, node, tally.HERE]), node]
        age = peak[tally.AGES] / max(peak[tally.SERVED_NOW], 1.0) / mean
        if slowness > surge / 2 and age > _LONG / 2 and peak[tally.SERVED_NOW] > 2:
            return Cause(LONG_SERVICES, node, felt_at, age, peak[tally.SERVED_NOW])
        return Cause(BUSY_SPELL, node, felt_at)


def _covered(spans: Floats) -> float:
    """The time that lies in any of them."""
    starts, ends = spans[np.argsort(spans[:, 1]), 1:].T
    reached_before = np.maximum.accumulate(np.append(-np.inf, ends))[:-1]
    return float((ends - np.maximum(starts, reached_before)).clip(0).sum())
