"""A job's Markov chain: the tables that the kernels enumerate it from, and its balance equations."""

import itertools
import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.tables import routes_of, table_of
from distrare.methods.exact import states
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.multigrid import Equations
from distrare.model.distributions import Phases
from distrare.model.problem import Problem
from distrare.theory import decomposition
from distrare.theory.decomposition import phases_of

Outcomes = dict[int, float]


class _Clock(NamedTuple):
    """A source, or a node's servers. The lists run over all its configurations; see `states.Space`."""

    width: int
    blocks: list[int]
    moves: list[Outcomes]
    entries: list[Outcomes]
    log_guess: list[float]


def _nonzero(row: Floats) -> list[tuple[int, float]]:
    return [(int(index), float(row[index])) for index in np.flatnonzero(row > 0)]


def _source(phases: Phases) -> _Clock:
    moves: list[Outcomes] = []
    for silent, firing in zip(phases.silent, phases.firing, strict=True):
        listed = {2 * to: rate for to, rate in _nonzero(silent)}
        moves += [listed | {2 * to + 1: rate for to, rate in _nonzero(firing)}, {}]
    size = len(phases.fresh)
    return _Clock(size, [0], moves, [{}] * size, np.log(phases.time_shares).tolist())


def _servers(phases: Phases, most: int, loop: float) -> _Clock:
    """Up to `most` busy servers, whose customers rejoin the queue with probability `loop`."""
    size, fresh = len(phases.fresh), _nonzero(phases.fresh)
    silent, finishing = [_nonzero(row) for row in phases.silent], phases.firing.sum(axis=1)
    log_shares = np.log(phases.time_shares)

    # A configuration is its pairs of a phase and the servers in it.
    def changed(
        configuration: frozenset[tuple[int, int]], less: int, more: int
    ) -> frozenset[tuple[int, int]]:
        counts = Counter(dict(configuration))
        counts[less] -= 1
        counts[more] += 1
        return frozenset((phase, count) for phase, count in counts.items() if phase >= 0 and count)

    numbers: list[dict[frozenset[tuple[int, int]], int]] = [{frozenset(): 0}]
    for _ in range(most):
        larger = dict.fromkeys(changed(each, -1, phase) for each in numbers[-1] for phase in range(size))
        numbers.append({each: number for number, each in enumerate(larger)})

    clock = _Clock(len(numbers[-1]), [], [], [], [])
    for busy, block in enumerate(numbers):
        clock.blocks.append(len(clock.entries))
        for each, number in block.items():
            for waiting in (False, True):
                moves: Outcomes = defaultdict(float)
                for phase, count in sorted(each):
                    for to, rate in silent[phase]:
                        moves[2 * block[changed(each, phase, to)]] += count * rate
                    if rate := count * float(finishing[phase]):
                        for to, chance in fresh:
                            moves[2 * block[changed(each, phase, to)]] += rate * chance * loop
                            moves[2 * block[changed(each, phase, to)] + 1] += rate * chance * waiting
                        moves[2 * numbers[busy - 1][changed(each, phase, -1)] + 1] += rate * (not waiting)
                clock.moves.append({to: rate for to, rate in moves.items() if rate and to != 2 * number})
            starts = fresh if busy < most else []
            clock.entries.append({numbers[busy + 1][changed(each, -1, to)]: chance for to, chance in starts})
            terms = (count * log_shares[phase] - math.lgamma(count + 1) for phase, count in sorted(each))
            clock.log_guess.append(math.lgamma(busy + 1) + sum(terms))
    return clock


def _fresh_servers(clock: _Clock, busy: int) -> Outcomes:
    """The law of the configuration when that many services start."""
    law = {0: 1.0}
    for block in clock.blocks[:busy]:
        law, before = defaultdict(float), law
        for number, chance in before.items():
            for to, share in clock.entries[block + number].items():
                law[to] += chance * share
    return law


class Tables:
    """What the kernels list a state's moves from.

    Rejoining one's own queue is one of a clock's own moves, or a route if the `order` of customers matters.
    The slots are the same either way.
    """

    def __init__(self, extent: Extent, *, order: bool = False) -> None:
        self.extent, self.network = extent, extent.job.network
        network, loops = self.network, np.diag(self.network.routing) * (not order)
        self.sources = {
            index: phases_of(node.arrival) for index, node in enumerate(network.nodes) if node.arrival
        }
        self.clocks = [
            _servers(phases_of(node.service), min(node.servers, int(longest)), float(loop))
            for node, longest, loop in zip(network.nodes, extent.longest, loops, strict=True)
        ] + [_source(phases) for phases in self.sources.values()]
        self.routes = [
            [
                move if move.source != move.target else move._replace(source=move.busy, target=move.busy)
                for move in moves
                if order or move.source != move.target
            ]
            for moves in routes_of(network)
        ]
        self.strides = np.cumprod([1] + [clock.width for clock in self.clocks], dtype=np.int64)
        counts = extent.counts().astype(np.int64)
        self.below = np.concatenate([np.zeros((len(counts), 1), np.int64), np.cumsum(counts, axis=1)], axis=1)
        self.restart = int(counts[-1, -1] * self.strides[-1])
        self.log_started_at_level = -math.inf
        self.space = self._space()

    @property
    def most_moves(self) -> int:
        """Out of one state."""
        ways = max(len(entry) for clock in self.clocks for entry in clock.entries) or 1
        pairs = zip(self.clocks, self.routes, strict=True)
        return sum(max(map(len, clock.moves)) * max(len(routes), 1) * ways for clock, routes in pairs)

    def _slots(self, queues: Ints, arrived_at: int = -1) -> Outcomes:
        """The law of the slot with those queues and fresh clocks, just after an arrival at that node."""
        rank, room = 0, self.extent.limit
        for node in reversed(range(len(queues))):
            row, length = self.below[node], int(queues[node])
            if self.extent.group[node]:
                rank, room = rank + row[room + 1] - row[room + 1 - length], room - length
            else:
                rank += length * (row[room + 1] - row[room])
        busy = np.minimum(queues, self.network.servers)
        laws = [_fresh_servers(clock, count) for clock, count in zip(self.clocks, busy, strict=False)]
        for node, phases in self.sources.items():
            after = phases.fresh @ phases.firing
            laws.append(
                dict(_nonzero(after / after.sum() if node == arrived_at and after.any() else phases.fresh))
            )
        slots = {int(rank * self.strides[-1]): 1.0}
        for law, stride in zip(laws, self.strides.tolist(), strict=False):
            slots = {slot + to * stride: p * q for slot, p in slots.items() for to, q in law.items() if p * q}
        return slots

    def _starts(self) -> Outcomes:
        job, nodes = self.extent.job, len(self.network.nodes)
        if job.start_queues is not None:
            return self._slots(job.start_queues)
        if not job.question.ends_when_empty:
            return self._slots(np.zeros(nodes, np.int64))
        rates, starts = self.network.arrival_rates, {}
        # At level 1 a first arrival at a watched node is a hit already.
        at_level = job.watched & (job.event.level == 1)
        if (share := rates[at_level].sum() / rates.sum()) > 0:
            self.log_started_at_level = math.log(share)
        for node in np.flatnonzero((rates > 0) & ~at_level):
            for slot, chance in self._slots(np.eye(nodes, dtype=np.int64)[node], int(node)).items():
                starts[slot] = chance * rates[node] / rates[~at_level].sum()
        return starts

    def _space(self) -> states.Space:
        extent, network, clocks = self.extent, self.network, self.clocks
        job = extent.job
        problem = Problem.of(job) if job.question.ends_when_empty else Problem(job, quiet_total=-1)
        lists = [
            [moves for clock in clocks for moves in clock.moves],
            [entries for clock in clocks for entries in clock.entries],
        ]
        flat = list(itertools.chain(*lists))
        first = np.cumsum([0] + [len(outcomes) for outcomes in flat], dtype=np.int64)
        moves = len(lists[0])
        numbers = np.cumsum([0] + [len(clock.entries) for clock in clocks])
        blocks = [number + np.array(clock.blocks) for number, clock in zip(numbers, clocks, strict=False)]
        log_queues = decomposition.log_queues(network, extent.longest)
        starts = self._starts()
        by_node = [extent.longest, extent.group]
        by_clock = [[clock.width for clock in clocks], self.strides[:-1]]
        return states.Space(
            table_of(problem, itertools.chain(*self.routes)),
            np.array([*by_node, np.cumsum([0, *map(len, log_queues)])[:-1]], dtype=np.int64),
            self.below,
            np.array([*by_clock, np.cumsum([0, *map(len, blocks)])[:-1]], dtype=np.int64),
            np.concatenate(blocks).astype(np.int64),
            first[: moves + 1],
            first[moves:],
            np.cumsum([0, *map(len, self.routes)], dtype=np.int64),
            np.array([to for outcomes in flat for to in outcomes], dtype=np.int64),
            np.array([weight for outcomes in flat for weight in outcomes.values()], dtype=np.float64),
            np.concatenate(log_queues),
            np.array([each for clock in clocks for each in clock.log_guess], dtype=np.float64),
            np.array(list(starts), dtype=np.int64),
            np.array(list(starts.values()), dtype=np.float64),
            self.restart,
            extent.ends_at_level,
        )


class RankedChain(Tables):
    """The states that the start leads to."""

    def __init__(self, extent: Extent) -> None:
        super().__init__(extent)
        network = self.network
        most = max(self.most_moves, len(self.space.start_slots))
        self.scratch = states.Scratch(
            np.zeros(len(network.nodes), np.int64),
            np.zeros(len(self.clocks), np.int64),
            np.zeros(most, np.int64),
            np.zeros(most),
            np.zeros(states.CUTS + len(network.nodes) + 1),
            np.array([-2, 0]),
        )
        entries = np.zeros(self.restart + 1, np.int32)
        states.explore(self.space, self.scratch, entries, np.empty(self.restart + 1, np.int64))
        used = entries > 0
        self.index = np.where(used, np.cumsum(used, dtype=np.int32) - 1, np.int32(-1))
        self.first = np.concatenate([[0], np.cumsum(entries[used], dtype=np.int64)])
        self.size = len(self.first) - 1

    def equations(self) -> Equations:
        """The jumps with their probabilities, and the scales that a product form suggests."""
        size, count = self.size, self.first[-1]
        sources, chances, scales = np.empty(count, np.uint32), np.empty(count), np.empty(size)
        states.fill(self.space, self.scratch, self.index, self.first.copy(), sources, chances, scales)
        if self.index[self.restart] >= 0:
            ends = slice(self.first[-2], None)
            scales[-1] = np.logaddexp.reduce(scales[sources[ends]] + np.log(chances[ends]))
        return Equations(self.first, sources, chances, scales)

    def rates(
        self, log_scale: Floats, visits: Floats, errors: Floats, speeds: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The log rate of each thing that `states` counts, up to one factor, and its relative error.

        `speeds` receives the rate at which each state is left.
        """
        speeds = np.empty(0) if speeds is None else speeds
        sums = np.zeros((len(self.scratch.counted), 3))
        sums[:, 0] = -np.inf
        states.account(self.space, self.scratch, self.index, log_scale, visits, errors, sums, speeds)
        totals = np.maximum(sums[:, 1], 1e-300)
        return sums[:, 0] + np.log(totals), sums[:, 2] / totals
