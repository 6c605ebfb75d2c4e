"""The cuts, memory and time of a network that is not plain. Its states can only be counted roughly ahead."""

import functools
import math
from dataclasses import replace

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.methods.exact import tuning
from distrare.methods.exact.timed_extent import TimedExtent, move_seconds, paces
from distrare.model.distributions import Distribution, Exponential
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED, Node
from distrare.records import record
from distrare.theory.decomposition import phases_of

_LONGEST = 10**5
_MANY = 1e100


def _phases(law: Distribution | None) -> int:
    return len(phases_of(law).fresh) if law else 1


def _spreads(items: Floats, kinds: int) -> Floats:
    """The ways to spread that many like items over the kinds."""
    ways = np.ones(np.shape(items))
    for kind in range(1, kinds):
        ways = np.minimum(ways * (items + kind) / kind, _MANY)
    return ways


def _present(job: Job, number: int) -> list[Node]:
    """The node, as each class that stays there finds it."""
    lanes = job.network.lanes
    there = reached(lanes.links, lanes.visited | (job.start_lanes > 0)) & (lanes.means > 0)
    return [lanes.nodes[lane] for lane in np.flatnonzero(there & (lanes.node_of == number))]


def _profile(job: Job, number: int) -> Floats:
    """A guess at minus the log probability of each queue length, as of a birth and death chain."""
    lanes, views = job.network.lanes, _present(job, number)
    if not views:
        return np.zeros(1)
    own, lengths = lanes.node_of == number, np.arange(1, min(views[0].capacity or _LONGEST, _LONGEST) + 1)
    mean, servers = max(view.service.mean_time for view in views), views[0].servers
    demand = max(float(lanes.loads(lanes.likely_flows)[number]) * servers, 0.05)
    giving_up = min(mean / view.patience.mean_time if view.patience else 0.0 for view in views)
    demand = demand if giving_up or views[0].capacity else min(demand, 0.97 * servers)
    logs = np.cumsum(
        np.log((np.minimum(lengths, servers) + giving_up * (lengths - servers).clip(0)) / demand)
    )
    sizes = [
        (size, share)
        for n, o in zip(lanes.nodes, own, strict=True)
        if o and n.batch
        for size, share in n.batch.chances.items()
    ]
    lumps = (
        sum(size**2 * share for size, share in sizes) / sum(size * share for size, share in sizes)
        if sizes
        else 1
    )
    logs = np.append(0.0, logs)
    return np.asarray((logs - logs.min()) * (np.arange(len(logs)) > logs.argmin()) * 2 / (1 + lumps))


def _rarity(job: Job) -> float:
    """A guess at minus the log of the answer."""
    question, network, found = job.question, job.network, []
    for number in np.flatnonzero(job.watched).tolist():
        if len(profile := _profile(job, number)) > 1:
            servers = min(int(network.servers[number]), len(profile))
            depth = job.event.level or (len(profile) if question.counts_losses else servers)
            if question.follows_customers:
                speed = servers * network.service_rates[number]
                depth += int(min((job.event.time or 0.0) * speed * min(network.loads[number], 1), _LONGEST))
            found.append(float(profile[min(depth, len(profile) - 1)]))
    return min(*found, 700.0) if found else 0.0


@record("exact-enumerated-extent")
class EnumeratedExtent(TimedExtent):
    """Each node holds at most `longest`. There is no group."""

    @classmethod
    def first(cls, asked: Job, tolerance: float) -> "EnumeratedExtent":
        lanes, depth = asked.network.lanes, _rarity(asked) + 8 - math.log(tolerance)
        cuts = np.array(
            [np.count_nonzero(_profile(asked, n) <= depth) for n in range(len(asked.network.nodes))]
        )
        batch = max(max(node.batch.sizes) if node.batch else 1 for node in lanes.nodes)
        cuts = np.maximum(cuts + asked.start_lanes.sum(), (asked.event.level or 0) * asked.watched) + batch
        most = cls(asked, cuts, 0)._most
        return cls(asked, np.where(most < 2 * cuts, most, cuts).astype(np.int64), 0)

    @functools.cached_property
    def _most(self) -> Floats:
        """What each node can hold at all."""
        job, lanes = self.job, self.job.network.lanes
        stays = np.array([bool(_present(job, number)) for number in range(len(job.network.nodes))])
        fed = lanes.by_node(reached(lanes.links, lanes.arrival_rates > 0)) > 0
        most = np.minimum(job.network.capacities, np.where(fed, UNLIMITED, job.start_lanes.sum())) * stays
        return np.asarray(
            np.where(self._under_level, np.minimum(most, job.question.distance - 1), most)
            if self.ends_at_level
            else most
        )

    @property
    def _under_level(self) -> Bools:
        lanes = self.job.network.lanes
        return np.asarray(self.ends_at_level & (lanes.by_node(self.job.watched_lanes) == lanes.classes))

    def widened(self, factors: Floats) -> "EnumeratedExtent":
        return replace(
            self, longest=np.minimum(np.ceil(self.longest * factors[:-1]), self._most).astype(np.int64)
        )

    @property
    def recovery(self) -> float:
        network, lanes = self.job.network, self.job.network.lanes
        speeds = network.service_rates * np.minimum(network.servers, np.maximum(self.longest, 1))
        spare = (
            (1 - lanes.loads(lanes.likely_flows)).clip(0.001) * speeds * lanes.availability[:: lanes.classes]
        )
        laws = [
            law for node in lanes.nodes for key, law in node.laws.items() if key not in ("uptime", "patience")
        ]
        rates = [np.concatenate(phases_of(law)[:2]).sum(axis=1) for law in laws]
        return float((self.longest / spare).sum() + sum(1 / each[each > 0].min() for each in rates))

    def _by_length(self, number: int) -> Floats:
        """The configurations of a node's customers, by how many it holds."""
        views, lengths = _present(self.job, number), np.arange(self.longest[number] + 1.0)
        if not views:
            return np.ones(1)
        node, lanes = views[0], self.job.network.lanes
        busy = lengths if node.discipline == "sharing" else np.minimum(lengths, node.servers)
        phases, kinds = (
            sum(_phases(view.service) for view in views),
            sum(_phases(view.patience) for view in views),
        )
        with np.errstate(over="ignore"):
            in_line = float(kinds) ** (lengths - busy)
            if node.discipline != "fifo":
                in_line = _spreads(lengths - busy, len(views)) * (kinds / len(views)) ** (lengths - busy)
            serving = _spreads(busy, phases)
            if node.discipline == "preemptive":
                serving = (phases / len(views)) ** (len(views) * busy) * np.minimum(busy + 1, len(views))
        blocks = lanes.where(lambda other: other.when_full == "block" or other.passes)
        held = lanes.links[lanes.node_of == number][:, blocks].any() and "block" in self.job.features
        return np.asarray(np.minimum(in_line, _MANY) * np.minimum(serving, _MANY) * (1 + busy * held / 2))

    @functools.cached_property
    def states(self) -> float:
        job, lanes = self.job, self.job.network.lanes
        if self.longest.max() >= _LONGEST:
            return _MANY
        fed = lanes.by_node(reached(lanes.links, lanes.arrival_rates > 0)) > 0
        closed = ~fed & (lanes.by_node(lanes.closed) > 0)
        grouped, top = (
            (closed, int(job.start_lanes.sum()))
            if closed.any()
            else (self._under_level, job.event.level or 1)
        )
        size, sums = 1.0, np.ones(1)
        for number in range(len(self.longest)):
            if grouped[number] and top <= _LONGEST / 10:
                sums = np.minimum(np.convolve(sums, self._by_length(number))[: top + 1], _MANY)
            else:
                size = min(size * float(self._by_length(number).sum()), _MANY)
        size *= float(sums.max() if closed.any() else sums.sum())
        for rank, node in zip(lanes.class_of, lanes.nodes, strict=True):
            if node.arrival and not isinstance(node.arrival, Exponential):
                size *= float(_spreads(np.array(node.sources), _phases(node.arrival)))
                # Each way in which the sources can start is a branch of its own.
                size *= (
                    _MANY
                    if self.ends_at_level and node.sources * math.log2(_phases(node.arrival)) > 18
                    else 1
                )
            size = min(
                size * (_phases(node.uptime) + _phases(node.downtime) if node.uptime and not rank else 1),
                _MANY,
            )
        return size

    @functools.cached_property
    def moves(self) -> float:
        total = 0.0
        for node in self.job.network.lanes.nodes:
            ways = (1 + len(node.routing) + len(node.spills)) * (len(node.batch.sizes) if node.batch else 1)
            total += sum(
                min(_phases(law), 4) * (ways if key in ("arrival", "service") else 1)
                for key, law in node.laws.items()
            )
        return total

    @property
    def key_length(self) -> int:
        return 3 * math.ceil(
            min(self.moves + 2 * math.log2(self.states + 1), self.longest.sum() + self.moves)
        )

    @functools.cached_property
    def final(self) -> Bools:
        """The lanes at which a wait is over for good, with nothing left that could lose the customer."""
        job, lanes = self.job, self.job.network.lanes
        return np.asarray(
            (job.event.part == "wait") & ~reached(lanes.links.T, lanes.links @ job.watched_lanes)
        )

    @property
    def rarity(self) -> float:
        return _rarity(self.job)

    @property
    def columns(self) -> int:
        return 1 if (self.final & self.job.watched_lanes).any() else super().columns

    @property
    def passage_states(self) -> float:
        if not self.job.question.follows_customers:
            return self.states
        nodes = zip(self.job.network.nodes, self.longest, self.job.watched, strict=True)
        places = [
            1 + (n.discipline != "sharing") * max(longest - n.servers, 0) / 3
            for n, longest, watched in nodes
            if watched
        ]
        return float(self.states * sum(places))

    @functools.cached_property
    def ticks(self) -> float:
        lanes, rate = self.job.network.lanes, 0.0
        for node, longest in zip(lanes.nodes, self.longest[lanes.node_of].tolist(), strict=True):
            clocks = {"arrival": node.sources, "service": min(node.servers, longest), "patience": longest}
            rate += sum(clocks.get(key, 1) * float(paces(law).max()) for key, law in node.laws.items())
        return (
            rate * ((self.job.event.time or 0.0) + self.recovery * self.job.question.follows_customers) + 50
        )

    @property
    def memory(self) -> float:
        listed = 60 + 8 * (8 + len(self.longest)) + 4 * self.key_length + 70 * self.moves
        passing = self.passage_states * (listed + 130 + 16 * self.columns) * self.job.question.timed
        return self.states * (listed + tuning.BYTES_PER_STATE + tuning.BYTES_PER_MOVE * self.moves) + passing

    @property
    def seconds(self) -> float:
        sources = sum(
            node.sources
            for node in self.job.network.nodes
            if not isinstance(node.arrival, Exponential | None)
        )
        items = 20 + sources + max(self.longest.sum() / 2, self.job.start_lanes.sum())
        seconds = 0.05 + self.states * self.moves * (items * tuning.ITEM_SECONDS + 1e-6)
        if self.job.question.timed:
            seconds += (
                self.passage_states
                * self.moves
                * (items * tuning.ITEM_SECONDS + self.ticks * move_seconds(self.columns) / 2)
            )
        return float(seconds)
