"""A search of a job's states: the engine that it runs on, and the arrays that grow with it."""

import math

import numpy as np

from distrare.arrays import Array, Ints
from distrare.dynamics.engine.arrays import CALLING, SERVING, SOURCE, Engine, Net, new_engine
from distrare.dynamics.engine.call_layout import calls_of, with_memory
from distrare.dynamics.engine.cycles import cycle_of
from distrare.dynamics.engine.draws import BRANCH, Script
from distrare.dynamics.engine.layout import net_of
from distrare.machine import usable_memory
from distrare.methods.exact import enumeration, tuning
from distrare.methods.exact.enumeration import EVENT, MOST_PENDING, PROGRESS, MoveList, Search
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.forest import LINK_RUN, TREE, Forest
from distrare.methods.exact.index import Index, new_index
from distrare.methods.exact.multigrid import Meter, Unlisted
from distrare.methods.exact.places import (
    awaited_streams,
    minding_counts,
    minding_inner,
    ordered_streams,
    places_of,
    rows_of,
)
from distrare.methods.exact.states import RUN, Space
from distrare.methods.exact.tagging import KEPT, final_lanes, is_undisturbed, views_of
from distrare.model import meters
from distrare.model.job import Job
from distrare.model.problem import Problem

_MOST_CHOICES = 4096
_FIRST_ROOM = 1024
_GROWTH = 2


def _net(job: Job, tagging: bool) -> Net:
    """Every change marks its node. Without calls, only a search that tags one tells the watched apart."""
    if job.question.follows_customers and not (tagging or job.network.lanes.sites):
        job = job.model_copy(update={"event": job.event.model_copy(update={"kind": "tail"})})
    net = net_of(Problem.of(job), all_phases=True)
    net.streams["varies"] = 1
    return net


def _meters(job: Job) -> tuple[int, int, int]:
    """As `Search.meters`. The script finds nobody late, so that meter stands for none."""
    question = job.question
    if question.counts_failures and not job.network.lanes.sites:
        return meters.LOSSES, meters.ABANDONED, question.cost
    return question.reward, meters.LATE, question.cost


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
        self._calls = bool(job.network.lanes.sites)
        self._spare_row = 0 if self._calls else int(rows.sum())
        batch = max(max(node.batch.sizes) if node.batch else 1 for node in job.network.lanes.nodes)
        self._script = Script(np.zeros(1, BRANCH), np.zeros((_MOST_CHOICES, 2), np.int64))
        newcomers = max(int(rows.sum()) + batch, int(job.start_lanes.sum())) + 2
        self._engine = self._new_engine(int(rows.sum()) + newcomers)
        self.space = self._space(rows, known)
        room = len(self.space.states.offsets)
        entries = math.ceil(room * (forecast.moves + 2))
        self.moves = MoveList(
            np.zeros(1, PROGRESS), np.zeros(room, np.int64), np.empty(entries, np.int32), np.empty(entries)
        )
        self._explore(meter, absorbing=known is not None or job.question.ends_on_time)

    def _new_engine(self, room: int) -> Engine:
        engine, streams = new_engine(self.net, room, np.uint64(0)), self.net.streams
        engine.nodes["changed"] = 1
        if self._calls:
            choices = streams["fresh"][streams["role"] == CALLING].tolist()
            calls = calls_of(self.extent.job.network.lanes, choices)
            engine = engine._replace(calls=with_memory(calls, room, 0))
        return engine._replace(times=self._script)

    @property
    def _part_entries(self) -> int:
        return RUN * (len(self._engine.requests) + len(self.net.slots))

    def _forest(self, known: Forest | None) -> Forest:
        """With the keys of the `known` one, and the working memory that the engine's rows need."""
        room = len(self._engine.requests)
        return Forest(
            known.numbers if known else new_index(_FIRST_ROOM, _FIRST_ROOM + 2 * LINK_RUN * room),
            minding_counts(self.net, self.extent.job),
            minding_inner(self.net, self.extent.job),
            np.zeros(room, TREE),
            *(np.zeros(size, np.int64) for size in (room, room, len(self.net.slots))),
        )

    def _space(self, rows: Ints, known: Space | None) -> Space:
        extent, net, nodes = self.extent, self.net, len(rows)
        places, slots, ranks = places_of(net, extent, rows)
        views = views_of(extent.job)[(net.streams["role"] == SERVING).astype(int), net.streams["node"]]
        room, width = math.ceil(self._expected) + _FIRST_ROOM, nodes + self._calls
        parts = new_index(_FIRST_ROOM, _FIRST_ROOM + 2 * self._part_entries)
        return Space(
            new_index(room, room * width, known.states if known else None),
            known.parts if known else parts,
            places,
            slots,
            ordered_streams(net),
            np.zeros(ranks, np.int32),
            np.vstack([views, np.full(nodes, KEPT, np.int8)]),
            extent.limit,
            self._calls or bool(net.stations["blocks"].any()),
            awaited_streams(net, extent.job),
            width,
            self._forest(known.forest if known else None) if self._calls else None,
        )

    def _search(self, most_work: int, absorbing: bool) -> Search:
        job, jumps = self.extent.job, self.net.jumps
        # Only attempts, and the requests that stand in line, make their jumps one by one.
        in_line = self.net.streams["role"][jumps["stream"]] < SOURCE
        apart = len(self._engine.requests) * np.bincount(jumps["slot"][in_line]).max(initial=0)
        keys = np.empty(MOST_PENDING * self.space.width, np.int32)
        # The calls of those who are there at the start may settle for good who keeps in step with whom.
        every_start = job.question.ends_at_level or (self._calls and bool(job.start_lanes.any()))
        return Search(
            absorbing,
            self.entering,
            self.entering > 0 and is_undisturbed(job),
            every_start,
            final_lanes(job),
            _meters(job),
            self._spare_row,
            tuning.LINK_WORK if self._calls else 1,
            most_work,
            self._engine._replace(times=None) if self._calls else None,
            np.empty(2 * len(jumps) + apart + len(self.cycle.starts), EVENT),
            keys,
            np.empty(MOST_PENDING, np.uint64),
            np.empty(MOST_PENDING),
        )

    def again(self, meter: Meter, new_shift: bool) -> None:
        """Lists all moves anew, after a change to the rates or servers of `net`. States keep their
        numbers."""
        self.moves.progress[:] = 0
        self._explore(meter, self.extent.job.question.ends_on_time, new_shift)

    def _explore(self, meter: Meter, absorbing: bool, new_shift: bool = False) -> None:
        most = int(min((meter.seconds - meter.spent) / tuning.REQUEST_SECONDS, 2.0**62))
        search = self._search(most, absorbing)._replace(new_shift=new_shift)
        try:
            while outcome := enumeration.explore(
                self.net, self._engine, self.cycle, self._script, self.space, search, self.moves
            ):
                self._grow(outcome)
                if outcome == enumeration.NEEDS_ROWS:
                    search = self._search(most, absorbing)._replace(new_shift=new_shift)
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
            self.space = space._replace(
                states=_larger(space.states, MOST_PENDING, MOST_PENDING * space.width)
            )
            first = _longer(moves.first, len(self.space.states.offsets), len(moves.first))
            self.moves = moves._replace(first=first)
        elif outcome == enumeration.NEEDS_PARTS:
            self.space = space._replace(parts=_larger(space.parts, nodes, self._part_entries))
        elif outcome == enumeration.NEEDS_LINKS:
            # Neither the number of these keys nor their length is forecast.
            if (2 * _GROWTH + 1) * space.forest.numbers.keys.nbytes > tuning.MEMORY_SHARE * usable_memory():
                raise MemoryError
            index = _larger(space.forest.numbers, _FIRST_ROOM, 2 * LINK_RUN * len(self._engine.requests))
            self.space = space._replace(forest=space.forest._replace(numbers=index))
        elif outcome == enumeration.NEEDS_ROWS:
            assert self._calls
            self._engine = self._new_engine(_GROWTH * len(self._engine.requests))
            self.space = space._replace(forest=self._forest(space.forest))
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
        width = self.space.width
        keys = self.space.states.keys[(first_state - 1) * width : (self.size - 1) * width].reshape(-1, width)
        total = np.zeros(len(keys))
        for column in keys.T[: len(self.space.places)]:
            total += by_part[column]
        return total
