"""A search of a job's states: the engine that it runs on, and the arrays that grow with it."""

import math

import numpy as np

from distrare.arrays import Array, Ints
from distrare.dynamics.engine.arrays import SERVING, SOURCE, Net, new_engine
from distrare.dynamics.engine.cycles import cycle_of
from distrare.dynamics.engine.draws import BRANCH, Script
from distrare.dynamics.engine.layout import net_of
from distrare.machine import usable_memory
from distrare.methods.exact import enumeration, tuning
from distrare.methods.exact.enumeration import EVENT, MOST_PENDING, PROGRESS, MoveList, Search
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.index import Index, new_index
from distrare.methods.exact.multigrid import Meter, Unlisted
from distrare.methods.exact.places import ordered_streams, places_of, rows_of
from distrare.methods.exact.states import RUN, Space
from distrare.methods.exact.tagging import KEPT, final_lanes, views_of
from distrare.model.job import Job
from distrare.model.problem import Problem

_MOST_CHOICES = 4096
_FIRST_ROOM = 1024
_GROWTH = 2


def _net(job: Job, tagging: bool) -> Net:
    """Only a search that tags a customer tells the watched ones apart. Every change marks its node."""
    if job.question.follows_customers and not tagging:
        job = job.model_copy(update={"event": job.event.model_copy(update={"kind": "tail"})})
    net = net_of(Problem.of(job), all_phases=True)
    net.streams["varies"] = 1
    return net


def _larger(index: Index, keys: int, entries: int) -> Index:
    """With room for at least so many more."""
    size = int(index.size[0])
    return new_index(_GROWTH * size + keys, _GROWTH * int(index.offsets[size]) + entries, index)


def _longer(array: Array, length: int, used: int) -> Array:
    longer = np.empty(length, array.dtype)
    longer[:used] = array[:used]
    return longer


class Listing:
    """The states that the start leads to, and their moves. Raises Unlisted if the search takes too long.

    Given the `known` states of the network, it lists instead those of a customer who is tagged in them.
    They are numbered after the known ones, whose only moves are those that tag a newcomer.
    """

    def __init__(self, extent: Extent, meter: Meter, known: Space | None = None) -> None:
        job, forecast = extent.job, extent.forecast
        self.extent, self.net, self.cycle = extent, _net(job, known is not None), cycle_of(job)
        self.entering = int(known.states.size[0]) if known else 0
        self._expected = self.entering + (forecast.passage_states if known else forecast.states)
        rows = rows_of(self.net, extent)
        self._spare_row = int(rows.sum())
        batch = max(max(node.batch.sizes) if node.batch else 1 for node in job.network.lanes.nodes)
        self._script = Script(np.zeros(1, BRANCH), np.zeros((_MOST_CHOICES, 2), np.int64))
        newcomers = max(self._spare_row + batch, int(job.start_lanes.sum())) + 2
        engine = new_engine(self.net, self._spare_row + newcomers, np.uint64(0))
        engine.nodes["changed"] = 1
        self._engine = engine._replace(times=self._script)
        self._part_entries = RUN * (len(engine.requests) + len(self.net.slots))
        self.space = self._space(rows, known)
        room = len(self.space.states.offsets)
        entries = math.ceil(room * (forecast.moves + 2))
        self.moves = MoveList(
            np.zeros(1, PROGRESS), np.zeros(room, np.int64), np.empty(entries, np.int32), np.empty(entries)
        )
        self._explore(meter, absorbing=known is not None or job.question.ends_on_time)

    def _space(self, rows: Ints, known: Space | None) -> Space:
        extent, net, nodes = self.extent, self.net, len(rows)
        places, slots, ranks = places_of(net, extent, rows)
        views = views_of(extent.job)[(net.streams["role"] == SERVING).astype(int), net.streams["node"]]
        room = math.ceil(self._expected) + _FIRST_ROOM
        parts = new_index(_FIRST_ROOM, _FIRST_ROOM + 2 * self._part_entries)
        return Space(
            new_index(room, room * nodes, known.states if known else None),
            known.parts if known else parts,
            places,
            slots,
            ordered_streams(net),
            np.zeros(ranks, np.int32),
            np.vstack([views, np.full(nodes, KEPT, np.int8)]),
            extent.limit,
            bool(net.stations["blocks"].any()),
        )

    def _explore(self, meter: Meter, absorbing: bool) -> None:
        job, jumps = self.extent.job, self.net.jumps
        # Only the requests that stand in line change their phases one by one.
        in_line = self.net.streams["role"][jumps["stream"]] < SOURCE
        apart = self._spare_row * np.bincount(jumps["slot"][in_line]).max(initial=0)
        events = np.empty(2 * len(jumps) + apart + len(self.cycle.starts), EVENT)
        most = int(min((meter.seconds - meter.spent) / tuning.REQUEST_SECONDS, 2.0**62))
        keys = np.empty(MOST_PENDING * len(job.network.nodes), np.int32)
        pending = keys, np.empty(MOST_PENDING, np.uint64), np.empty(MOST_PENDING)
        search = Search(
            absorbing,
            self.entering,
            final_lanes(job),
            job.question.cost,
            self._spare_row,
            most,
            events,
            *pending,
        )
        try:
            while outcome := enumeration.explore(
                self.net, self._engine, self.cycle, self._script, self.space, search, self.moves
            ):
                self._grow(outcome)
            assert not self._engine.status["out_of_room"][0]
        finally:
            meter.spent += self.moves.progress["work"][0] * tuning.REQUEST_SECONDS

    def _grow(self, outcome: int) -> None:
        space, moves, nodes = self.space, self.moves, len(self.space.places)
        if outcome == enumeration.OUT_OF_TIME or self.size > min(max(24 * self._expected, 2**21), 2**30):
            raise Unlisted
        if outcome == enumeration.NEEDS_STATES:
            # The forecast can be many times too low, and a system that overcommits would kill the process.
            needed = self.extent.forecast.memory * self.size / self._expected
            if needed > tuning.MEMORY_SHARE * usable_memory():
                raise MemoryError
            self.space = space._replace(states=_larger(space.states, MOST_PENDING, MOST_PENDING * nodes))
            first = _longer(moves.first, len(self.space.states.offsets), len(moves.first))
            self.moves = moves._replace(first=first)
        elif outcome == enumeration.NEEDS_PARTS:
            self.space = space._replace(parts=_larger(space.parts, nodes, self._part_entries))
        else:
            used = len(moves.targets)
            targets, rates = (_longer(each, _GROWTH * used, used) for each in (moves.targets, moves.rates))
            self.moves = moves._replace(targets=targets, rates=rates)

    @property
    def size(self) -> int:
        return int(self.space.states.size[0])

    def rows(self) -> tuple[Ints, Array, Array]:
        """Where each state's moves begin, and their targets and rates."""
        first = self.moves.first[: self.size + 1]
        return first, self.moves.targets[: first[-1]], self.moves.rates[: first[-1]]

    def runs(self) -> tuple[Ints, Array, Array, Array]:
        """Of all parts, each run's part, stream, mark and size."""
        parts = self.space.parts
        offsets = parts.offsets[: parts.size[0] + 1]
        streams, marks, sizes = parts.keys[: offsets[-1]].reshape(-1, RUN).T
        return np.repeat(np.arange(parts.size[0]), np.diff(offsets) // RUN), streams, marks, sizes

    def summed(self, parts: Ints, values: Array, first_state: int = 1) -> Array:
        """For each state from that one on, the sum of the values that are given for its parts."""
        by_part = np.bincount(parts, values, minlength=self.space.parts.size[0])
        nodes = len(self.space.places)
        keys = self.space.states.keys[(first_state - 1) * nodes : (self.size - 1) * nodes].reshape(-1, nodes)
        total = np.zeros(len(keys))
        for column in keys.T:
            total += by_part[column]
        return total
