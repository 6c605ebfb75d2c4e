"""The chains of a network that is not plain, as `chain` and `passage_chain` give them for one that is."""

import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.engine.arrays import WAITING, new_engine
from distrare.dynamics.engine.cycles import cycle_of
from distrare.dynamics.engine.draws import BRANCH, Script
from distrare.dynamics.engine.layout import net_of
from distrare.machine import usable_memory
from distrare.methods.exact import enumeration, tuning
from distrare.methods.exact.enumerated_extent import EnumeratedExtent
from distrare.methods.exact.enumeration import MOVES, OUT_OF_ROOM, STATES, WHOLE, WORK, Bounds, Enumeration
from distrare.methods.exact.multigrid import Equations, Meter, Unlisted
from distrare.methods.exact.passage_chain import Passage, uniformised
from distrare.methods.exact.passage_states import CUT
from distrare.methods.exact.states import CUTS
from distrare.model.problem import Problem

_MOST_CHOICES = 4096


class _Explorer:
    def __init__(self, extent: EnumeratedExtent, meter: Meter) -> None:
        self.extent, self.meter, job = extent, meter, extent.job
        self.net, self.cycle, lanes = (
            net_of(Problem.of(job), all_phases=True),
            cycle_of(job),
            job.network.lanes,
        )
        self.script = Script(np.zeros(1, BRANCH), np.zeros((_MOST_CHOICES, 2), np.int64))
        batch = max(max(node.batch.sizes) if node.batch else 1 for node in lanes.nodes)
        slots = int(extent.longest.sum() + self.cycle.starts[0, :, 3].sum()) + batch + 2
        self.engine = new_engine(self.net, slots, np.uint64(0))._replace(times=self.script)

    def listed(self, room: float, absorbing: bool, known: Enumeration | None = None) -> Enumeration:
        """Raises Unlisted if that takes too long. `known` states get the moves that tag a newcomer."""
        extent, meter, old = self.extent, self.meter, int(known.used[STATES]) if known else 0
        size = min(math.ceil(room), 2**20) + 2 * old + 64
        while True:
            moves = size * math.ceil(extent.moves + 2)
            listing = Enumeration(
                np.array([max(old, 1), 0, 0]),
                np.empty(size * extent.key_length + 6 * len(self.engine.requests), np.int32),
                np.zeros(size + 1, np.int64),
                np.zeros(2 * size + 1, np.int32),
                np.full(size, -1),
                np.empty(size + 1, np.int64),
                np.empty(moves, np.int64),
                np.empty(moves),
                np.zeros((1 if absorbing else size, CUTS + len(extent.longest) + 1)),
            )
            if known and len(listing.keys) > (end := known.offsets[old]):
                listing.offsets[: old + 1], listing.keys[:end] = known.offsets[: old + 1], known.keys[:end]
            most = int(min((meter.seconds - meter.spent) / tuning.ITEM_SECONDS, 2.0**62))
            bounds = Bounds(extent.longest, absorbing, old, extent.final.astype(np.int64), most)
            outcome = OUT_OF_ROOM
            if not known or len(listing.keys) > known.offsets[old]:
                outcome = enumeration.explore(self.net, self.engine, self.cycle, self.script, bounds, listing)
            meter.spent += listing.used[WORK] * tuning.ITEM_SECONDS
            if outcome == WHOLE:
                return listing
            if outcome != OUT_OF_ROOM or size > max(8 * room + 4 * old, 2**20):
                raise Unlisted
            # The forecast can be many times too low, and a system that overcommits would kill the process.
            if extent.memory * size / max(room, 1) > tuning.MEMORY_SHARE * usable_memory():
                raise MemoryError
            size *= 3


def _moves(listing: Enumeration) -> tuple[Ints, Ints, Floats]:
    """Their origins, targets and rates."""
    states, moves = listing.used[STATES], listing.used[MOVES]
    origins = np.repeat(np.arange(states), np.diff(listing.first[: states + 1]))
    return origins, listing.targets[:moves], listing.rates[:moves]


class EnumeratedChain(_Explorer):
    """The states to which the network keeps returning."""

    log_started_at_level = -math.inf

    def __init__(self, extent: EnumeratedExtent, meter: Meter) -> None:
        from scipy import sparse

        super().__init__(extent, meter)
        self.listing = listing = self.listed(extent.states, absorbing=False)
        (origins, targets, rates), states = _moves(listing), listing.used[STATES]
        graph = sparse.csr_array((rates, (origins, targets)), shape=(states, states))
        graph.eliminate_zeros()
        count, parts = sparse.csgraph.connected_components(graph, connection="strong")
        lasting = np.setdiff1d(np.arange(count), parts[origins[parts[origins] != parts[targets]]])
        if len(lasting) > 1:
            raise Unlisted
        self.kept = np.flatnonzero(parts == lasting[0])
        graph = graph[self.kept][:, self.kept]
        self.size, self.speeds = len(self.kept), graph.sum(axis=1) + (len(self.kept) == 1)
        self._jumps = (sparse.diags_array(1 / self.speeds) @ graph).tocsc()

    def equations(self) -> Equations:
        """The scales are those of the likeliest way from the first state, less that of the way back."""
        from scipy.sparse import csgraph

        jumps = self._jumps
        costs = jumps.copy()
        costs.data = 1e-9 - np.log(costs.data.clip(None, 1))
        scales = csgraph.dijkstra(costs.T, indices=0) - csgraph.dijkstra(costs, indices=0)
        return Equations(
            jumps.indptr.astype(np.int64), jumps.indices.astype(np.uint32), jumps.data.copy(), scales
        )

    def rates(
        self, log_scale: Floats, visits: Floats, errors: Floats, speeds: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """As `Chain.rates`."""
        if speeds is not None:
            speeds[:] = self.speeds
        log_rates, relative = np.full((2, self.listing.counted.shape[1]), [[-np.inf], [0.0]])
        for channel, column in enumerate(self.listing.counted.T):
            if len(rows := np.flatnonzero(column[self.kept])):
                logs = log_scale[rows] + np.log(column[self.kept[rows]] / self.speeds[rows])
                units = np.exp(logs - logs.max())
                total = max(float((units * visits[rows]).sum()), 1e-300)
                log_rates[channel], relative[channel] = (
                    logs.max() + math.log(total),
                    (units * errors[rows]).sum() / total,
                )
        return log_rates, relative

    def tagged(self, log_shares: Floats) -> tuple[Passage, Floats]:
        """The chain of a customer who comes to these states, given their shares of time."""
        log_weights = np.full(self.listing.used[STATES], -np.inf)
        log_weights[self.kept] = log_shares
        listing = self.listed(self.extent.passage_states, absorbing=True, known=self.listing)
        return _passage(self, listing, log_weights)


def reaching(extent: EnumeratedExtent, meter: Meter) -> tuple[Passage, Floats]:
    """The network's own chain, until the level."""
    explorer = _Explorer(extent, meter)
    return _passage(explorer, explorer.listed(extent.states, absorbing=True), np.zeros(1))


def _passage(explorer: _Explorer, listing: Enumeration, log_weights: Floats) -> tuple[Passage, Floats]:
    """The first states, which have those weights, only lead into it."""
    job, old, states = explorer.extent.job, len(log_weights), listing.used[STATES]
    (origins, targets, rates), ends = _moves(listing), CUT + len(job.network.nodes) + 1
    entries, split = np.flatnonzero(rates[: listing.first[old]]), listing.first[old]
    targets = np.where(targets < 0, -1 - targets, targets - old + ends)
    log_start = np.full(states - old + ends, -np.inf)
    np.logaddexp.at(log_start, targets[entries], log_weights[origins[entries]] + np.log(rates[entries]))
    first = np.append(np.zeros(ends, np.int64), listing.first[old : states + 1] - split)
    streams = explorer.net.streams[listing.tagged[old:states]]
    nodes = np.where(listing.tagged[old:states] >= 0, streams["node"], -1)
    served = (streams["role"] != WAITING) & (nodes >= 0)
    return uniformised(job, first, targets[split:].astype(np.uint32), rates[split:], nodes, served), log_start
