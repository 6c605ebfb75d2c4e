"""Which states a job needs: where long queues are cut, and the memory and time that the rest take."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.methods.exact import tuning
from distrare.model.job import Job
from distrare.model.network import UNLIMITED, Network, Node
from distrare.records import record
from distrare.theory.decomposition import offered_flows, phases_of, tail_slope
from distrare.theory.reduction import reduced


def _configurations(node: Node, longest: int) -> tuple[int, int]:
    """The most configurations that a node's servers have at one queue length, and how many in all."""
    phases, busy = len(phases_of(node.service).fresh), min(node.servers, longest)
    return math.comb(busy + phases - 1, busy), math.comb(busy + phases, busy)


class Tails(NamedTuple):
    """A guess at each queue's law: flat up to its head, and from there falling by its slope in logarithms."""

    heads: Floats
    slopes: Floats
    swamped: Bools
    """Whether it has a capacity, and is offered more than it can serve."""

    @classmethod
    def of(cls, network: Network) -> "Tails":
        flows = offered_flows(network)
        demands = flows / network.service_rates
        # Bursts may be smoothed on their way to a later node. If they are not, its cut is moved out.
        slopes = np.clip([tail_slope(network, flows, node, far=False) for node in range(len(flows))], 1e-5, 7)
        swamped = (network.capacities < UNLIMITED) & (demands >= network.servers)
        return cls(np.minimum(network.servers, np.ceil(2 * demands)), slopes, swamped)

    def lengths(self, rarity: float) -> Floats:
        """Those whose log probability is minus `rarity`."""
        return np.where(self.swamped, UNLIMITED, self.heads + np.ceil(rarity / self.slopes))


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
        """Cuts each queue where it is guessed to be that much less likely than the event."""
        job = reduced(asked)
        network, level, watched, start = job.network, job.event.level or 0, job.watched, job.start_queues
        capacities = network.capacities
        cuts = cls._cuts(job, Tails.of(network), 8 - math.log(tolerance))
        cuts = np.maximum(cuts + (0 if start is None else start.sum()), (level + 1) * watched)
        # A cut not far short of the capacity would save less than a second round costs.
        whole = (capacities < UNLIMITED) & (capacities < 2 * cuts)
        longest = np.where(whole, capacities, np.minimum(cuts, UNLIMITED - 1)).astype(np.int64)
        if not job.question.ends_at_level:
            return cls(asked, longest, int(longest[capacities == UNLIMITED].max(initial=0)))
        longest = np.where(watched, np.minimum(capacities, level - 1), longest)
        return cls(asked, longest, min(level - 1, int(longest[watched].sum())))

    @classmethod
    def _cuts(cls, job: Job, tails: Tails, margin: float) -> Floats:
        depths = (
            job.network.capacities if job.question.counts_losses else job.event.level or 0
        ) - tails.heads
        return tails.lengths(max(float((depths * tails.slopes)[job.watched].min()), 0.0) + margin)

    @functools.cached_property
    def job(self) -> Job:
        return reduced(self.asked)

    @property
    def ends_at_level(self) -> bool:
        return self.job.question.ends_at_level

    @property
    def group(self) -> Bools:
        return self.job.watched if self.ends_at_level else self.job.network.capacities == UNLIMITED

    def widened(self, factors: Floats) -> "Extent":
        """With each node's cut, and last the group's, moved out by these factors."""
        wanted = np.ceil(self.longest * factors[:-1])
        limit = self.limit
        if not self.ends_at_level:
            # The longest queues of the group meet its cut before their own.
            limit = int(min(max(limit * factors[-1], wanted[self.group].max(initial=0)), UNLIMITED - 1))
            wanted[self.group & (self.longest == self.limit)] = limit
        return replace(
            self, longest=np.minimum(wanted, self.job.network.capacities).astype(np.int64), limit=limit
        )

    @property
    def recovery(self) -> float:
        """About how long the network takes to drain from its cuts, and to forget its phases."""
        network = self.job.network
        speeds = network.service_rates * np.minimum(network.servers, np.maximum(self.longest, 1))
        spare = np.maximum(speeds - offered_flows(network), 0.001 * speeds)
        visits = np.diag(np.linalg.inv(np.eye(len(speeds)) - network.routing))
        recovery = float((self.longest * visits / spare).sum())
        for law in (law for node in network.nodes for law in (node.arrival, node.service) if law):
            rates = np.concatenate(phases_of(law)[:2]).sum(axis=1)
            recovery += 1 / rates[rates > 0].min()
        return recovery

    def counts(self) -> Floats:
        """[i, r]: how many queue vectors the first i nodes have with the group's sum at most r."""
        return np.array(list(self._count_rows()))

    def _count_rows(self) -> Iterator[Floats]:
        yield (row := np.ones(self.limit + 1))
        for longest, grouped in zip(self.longest, self.group, strict=True):
            row = np.cumsum(row) if grouped else row * (longest + 1)
            if grouped and longest < self.limit:
                row[longest + 1 :] -= row[: self.limit - longest].copy()
            yield (row := np.minimum(row, 1e100) if row[-1] < 1e100 else np.full(len(row), 1e100))

    @functools.cached_property
    def states(self) -> float:
        """An upper bound: some phases cannot occur with some queue lengths."""
        size = [row[-1] for row in self._count_rows()][-1] if self.limit * len(self.longest) < 3e7 else 1e100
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
        return (
            self.states * (tuning.BYTES_PER_STATE + tuning.BYTES_PER_MOVE * self.moves)
            + 2000 * self.table_rows
        )

    @property
    def seconds(self) -> float:
        """The nominal time to solve it. The product form is a good guess for a Jackson network only."""
        per_entry = 3.5e-7 if self.job.network.is_jackson else 1e-6
        return 0.02 + self.states * (self.moves + 2) * per_entry + self.table_rows * 1e-4

    @property
    def fits(self) -> bool:
        """Whether some machine could hold it. The one that is to solve it checks its own memory."""
        return self.memory <= tuning.MOST_BYTES and self.states < 2**31 - 1
