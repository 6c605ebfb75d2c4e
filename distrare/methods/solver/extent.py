"""Which states a job needs: the nodes that matter, where unbounded queues are cut, and how many that is."""

import contextlib
import functools
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.methods import product_form
from distrare.model.distributions import Distribution, Exponential, Phases
from distrare.model.job import Job
from distrare.model.network import UNLIMITED, Network, Node
from distrare.records import record

_BYTES_PER_STATE = 230
_BYTES_PER_MOVE = 24


def phases_of(law: Distribution) -> Phases:
    phases = law.markov_phases()
    assert phases is not None
    return phases


def reduced(job: Job) -> Job:
    """An equivalent job on the nodes that matter, in the order of the traffic.

    Its event may name nodes that are gone, so it cannot be stored. Some watched node must get customers.
    """
    network, event, watched = job.network, job.event, job.watched
    links, flows = network.routing > 0, network.flows
    start = job.start_queues
    sources = (network.arrival_rates > 0) | (start is not None and start > 0)
    kept = product_form.reachable(links, sources)
    if event.kind != "overflow" or event.until != "empty":
        kept = kept & product_form.reachable(links.T, watched & kept)
    feeders = _poisson_feeders(network, kept, watched) & (event.kind in ("tail", "loss"))
    inflows = (flows * feeders) @ network.routing
    kept = kept & ~feeders

    names = {network.names[index] for index in np.flatnonzero(kept)}
    nodes = []
    for index in _traffic_order(links, kept, sources | (inflows > 0)):
        node = network.nodes[index]
        changes: dict[str, object] = {"routing": {to: p for to, p in node.routing.items() if to in names}}
        if inflows[index] > 0:
            changes["arrival"] = Exponential(rate=float(inflows[index] + network.arrival_rates[index]))
        nodes.append(node.model_copy(update=changes))
    return job.model_copy(update={"network": Network.model_construct(nodes=tuple(nodes))})


def _poisson_feeders(network: Network, kept: Bools, watched: Bools) -> Bools:
    """An unwatched Jackson network upstream of the rest. In the long run its outputs are Poisson streams."""
    links = (network.routing > 0) & kept & kept[:, None]
    poisson = np.array([isinstance(node.arrival, Exponential | None) for node in network.nodes])
    plain = np.array([isinstance(node.service, Exponential) and not node.capacity for node in network.nodes])
    feeders = kept & ~watched & poisson & plain & (network.loads < 1) & ~links[:, ~poisson].any(axis=1)
    return np.asarray(feeders & ~product_form.reachable(links, kept & ~feeders))


def _traffic_order(links: Bools, kept: Bools, sources: Bools) -> list[int]:
    """Each node after those that feed it, as far as feedback allows. Sweeps then follow the customers."""
    order: list[int] = []
    left, near = kept.copy(), sources.copy()
    while left.any():
        waiting = links[left].sum(axis=0) - np.diag(links)
        order.append(node := int(np.argmin(np.where(left & near, waiting, np.inf))))
        left[node] = False
        near |= links[node]
    return order


def offered_flows(network: Network) -> Floats:
    """The rate offered to each node, if each finite one lost what an M/M/c/K queue would."""
    flows, routing, arrivals = network.flows, network.routing, network.arrival_rates
    rates, passed = network.service_rates, np.ones(len(flows))
    finite = [(index, node) for index, node in enumerate(network.nodes) if node.capacity and flows[index] > 0]
    for _ in range(20 if finite else 0):
        for index, node in finite:
            top = min(node.capacity or 0, node.servers + 1000, 100_000)
            weights = product_form.log_weights(flows[index] / rates[index], node.servers, top)
            weights = np.exp(weights - weights.max())
            passed[index] = math.sqrt(passed[index] * weights[:-1].sum() / weights.sum())
        flows = np.maximum(np.linalg.solve(np.eye(len(flows)) - routing.T * passed, arrivals), 1e-30 * flows)
    return flows


def memory_limit() -> float:
    """The bytes that a solution may take: half of the machine's memory, or of the container's."""
    limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return limit / 2


def _configurations(node: Node, longest: int) -> tuple[int, int]:
    """The most configurations that a node's servers have at one queue length, and how many in all."""
    phases, busy = len(phases_of(node.service).fresh), min(node.servers, longest)
    return math.comb(busy + phases - 1, busy), math.comb(busy + phases, busy)


@record("exact-extent")
class Extent:
    """The queue lengths that are kept: each at most `longest`, and the group's sum at most `limit`.

    Where a path ends at the level, the group is the watched nodes. Otherwise it is the unbounded ones.
    """

    asked: Job
    longest: Ints
    """By node of the reduced job."""
    limit: int

    @classmethod
    def first(cls, asked: Job, tolerance: float) -> "Extent":
        """Cuts each queue where an M/M/c queue is that much less likely than a guess at the answer."""
        job = reduced(asked)
        network, level, watched, start = job.network, job.event.level or 0, job.watched, job.start_queues
        demands, capacities = offered_flows(network) / network.service_rates, network.capacities
        slopes = -np.log(np.clip(demands / network.servers, 1e-3, 0.995))
        heads = np.minimum(network.servers, np.ceil(2 * demands))
        depths = (capacities if job.event.kind == "loss" else level) - heads
        rarity = max(float((depths * slopes)[watched].min()), 0.0)
        cuts = heads + np.ceil((rarity + 8 - math.log(tolerance)) / slopes)
        cuts = np.maximum(cuts + (0 if start is None else start.sum()), (level + 1) * watched)
        # A cut not far short of the capacity would save less than a second round costs.
        whole = (capacities < UNLIMITED) & ((capacities < 2 * cuts) | (demands >= network.servers))
        longest = np.where(whole, capacities, np.minimum(cuts, UNLIMITED - 1)).astype(np.int64)
        if job.event.kind in ("tail", "loss"):
            return cls(asked, longest, int(longest[capacities == UNLIMITED].max(initial=0)))
        longest = np.where(watched, np.minimum(capacities, level - 1), longest)
        return cls(asked, longest, int(min(level - 1, longest[watched].sum())))

    @functools.cached_property
    def job(self) -> Job:
        return reduced(self.asked)

    @property
    def ends_at_level(self) -> bool:
        return self.job.event.kind in ("overflow", "mean-time")

    @property
    def group(self) -> Bools:
        return self.job.watched if self.ends_at_level else self.job.network.capacities == UNLIMITED

    def widened(self, factors: Floats) -> "Extent":
        """With each node's cut, and last the group's, moved out by these factors."""
        longest = np.minimum(np.ceil(self.longest * factors[:-1]), self.job.network.capacities)
        longest = longest.astype(np.int64)
        if self.ends_at_level:
            return replace(self, longest=longest)
        limit = max(math.ceil(self.limit * factors[-1]), int(longest[self.group].max(initial=0)))
        return replace(self, longest=longest, limit=limit)

    def counts(self) -> Floats:
        """[i, r]: how many queue vectors the first i nodes have with the group's sum at most r."""
        rows = [np.ones(self.limit + 1)]
        for longest, grouped in zip(self.longest, self.group, strict=True):
            row = np.cumsum(rows[-1]) if grouped else rows[-1] * (longest + 1)
            if grouped and longest < self.limit:
                row[longest + 1 :] -= row[: self.limit - longest].copy()
            rows.append(np.minimum(row, 1e100) if row[-1] < 1e100 else np.full(len(row), 1e100))
        return np.array(rows)

    @functools.cached_property
    def states(self) -> float:
        """An upper bound: some phases cannot occur with some queue lengths."""
        size = self.counts()[-1, -1] if self.limit * len(self.longest) < 1e8 else 1e100
        for node, longest in zip(self.job.network.nodes, self.longest.tolist(), strict=True):
            widest = _configurations(node, longest)[0] * (
                len(phases_of(node.arrival).fresh) if node.arrival else 1
            )
            size = min(size * min(widest, 10**100), 1e100)
        return float(size)

    @functools.cached_property
    def moves(self) -> float:
        """About how many there are out of a state."""
        total = 0.0
        for node, longest in zip(self.job.network.nodes, self.longest.tolist(), strict=True):
            for law, busy, routes in (
                (
                    node.service,
                    min(node.servers, longest),
                    len(node.routing) + (sum(node.routing.values()) < 1),
                ),
                (node.arrival, 1, 1),
            ):
                if law:
                    silent, firing, fresh = phases_of(law)
                    each = (np.count_nonzero(silent) + np.count_nonzero(firing) * routes) / len(fresh)
                    total += each * min(busy, len(fresh))
        return total

    @property
    def table_rows(self) -> float:
        """The configurations of all nodes, which are listed one by one."""
        pairs = zip(self.job.network.nodes, self.longest.tolist(), strict=True)
        return float(sum(min(_configurations(*pair)[1], 10**100) for pair in pairs))

    @property
    def memory(self) -> float:
        """Bytes at the peak."""
        return self.states * (_BYTES_PER_STATE + _BYTES_PER_MOVE * self.moves) + 2000 * self.table_rows

    @property
    def seconds(self) -> float:
        """The nominal time to solve it. The product form is a good guess for a Jackson network only."""
        per_entry = 3.5e-7 if self.job.network.is_jackson else 1e-6
        return 0.02 + self.states * (self.moves + 2) * per_entry + self.table_rows * 1e-4

    @property
    def fits(self) -> bool:
        return self.memory <= memory_limit() and self.states < 2**31 - 1
