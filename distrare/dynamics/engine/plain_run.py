"""The engine as Python sees it: a job's arrays, and a run in progress."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from distrare.arrays import Bools, Floats, unshared
from distrare.dynamics.engine import links, stretches
from distrare.dynamics.engine.arrays import CALLING, Cycle, Engine, Net, new_engine
from distrare.dynamics.engine.call_layout import calls_of, with_memory
from distrare.dynamics.engine.cycles import cycle_of
from distrare.dynamics.engine.foresight_layout import cause_masks
from distrare.dynamics.engine.journal_layout import JournalPlan, forget_warmup, new_journal
from distrare.dynamics.engine.layout import Recast, net_of
from distrare.dynamics.engine.links import Calls
from distrare.dynamics.engine.shift_layout import own_net, shifts_of, with_tallies
from distrare.dynamics.engine.shifts import Shifts
from distrare.dynamics.engine.stretches import AT_START, QuietSet
from distrare.dynamics.engine.timing import Timing, timing_of
from distrare.dynamics.failures import refusals_of
from distrare.model.calendar import is_scheduled
from distrare.model.job import Job
from distrare.model.memo import once_per_question
from distrare.model.meters import CYCLES
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem

T = TypeVar("T")
_STARTS_TRIED = 100
_SMALL_ROOM = 32


class OutOfRoom(Exception):
    """A run had more requests than the engine had room for. The exception holds the queues."""


def with_room(room: int, simulate: Callable[[int], T], most: int = UNLIMITED) -> T:
    """Calls `simulate` with room for ever more requests. It must replay the same random numbers each time."""
    while True:
        try:
            return simulate(room)
        except OutOfRoom:
            if room >= most:
                raise
            room *= 2


class EngineJob(NamedTuple):
    """A job as the engine reads it."""

    net: Net
    cycle: Cycle
    cost: int
    """The meter that is the question's denominator."""
    timing: Timing | None
    queues: int
    """The length of `Engine.queues`."""
    calls: Calls | None = None
    shifts: Shifts | None = None
    journal: JournalPlan | None = None

    @property
    def least_room(self) -> int:
        """The requests of a fresh state, before any service has begun."""
        start = self.cycle.starts[0]
        return int(start[:, 3] @ self.net.streams["listed"][start[:, 0].astype(np.int64)]) + 1

    def columns(self, room: int) -> int:
        """Of a stored state."""
        of_journal = self.journal.columns(len(self.net.stations), room) if self.journal else 0
        return self._end_of_links(room) + of_journal + (self.timing.columns(room) if self.timing else 0)

    def _end_of_links(self, room: int) -> int:
        return self._end_of_entries(room) + (links.COLUMNS * room if self.calls else 0)

    def _end_of_entries(self, room: int) -> int:
        """And of the calendar's column after them."""
        entries = room + int(np.count_nonzero(self.net.slots["listed"] == 0))
        return 1 + self.queues + 2 * entries + (self.shifts is not None)

    def used_columns(self, rows: Floats, room: int) -> list[slice]:
        """Those that hold anything in these stored states. With much room, most of a row is empty."""
        width, first, most = rows.shape[1], 1 + self.queues, int(rows[:, 0].max())
        if room <= _SMALL_ROOM:
            return [slice(width)]
        entries = rows[:, first : first + 2 * most].reshape(len(rows), most, 2)
        filled = np.arange(most) < rows[:, :1]
        slots, values = self.net.slots[np.where(filled, entries[..., 0], 0).astype(np.int64)], entries[..., 1]
        sizes = np.where(filled & (slots["listed"] > 0), np.where(slots["singly"], 1, values), 0)
        requests, stations = int(sizes.sum(axis=1).max()), len(self.net.stations)
        links_at, journal_at = self._end_of_entries(room), self._end_of_links(room)
        return [
            slice(first + 2 * most),
            slice(links_at - 1, links_at + (links.COLUMNS * requests if self.calls else 0)),
            slice(journal_at, journal_at + (self.journal.columns(stations, requests) if self.journal else 0)),
            slice(width - (self.timing.columns(requests) if self.timing else 0), width),
        ]

    def for_one_run(self, net: Net) -> Net:
        """A calendar writes into it."""
        return own_net(net) if self.shifts else net

    def keeping(self, journal: JournalPlan) -> "EngineJob":
        return self._replace(net=journal.fitted(self.net), journal=journal)

    def watching(self, counted: Bools, losing: Bools) -> "EngineJob":
        """With the count of some queues, and the losses of some, alone. Customers offered count as before."""
        lanes = self.net.lanes.copy()
        lanes["counted"], lanes["losing"] = counted[: len(lanes)], losing[: len(lanes)]
        return self._replace(net=self.net._replace(lanes=lanes))

    def failing_by(self, job: Job, group: int) -> "EngineJob":
        """With the failures of one of the job's `failure_groups` alone."""
        assert self.calls is not None
        assert self.timing is not None
        calls = self.calls._replace(rewarded=cause_masks(job)[group].ravel().astype(np.float64))
        return self._replace(calls=calls, timing=self.timing.failing_by(job, group))

    def working_memory(self, room: int, key: np.uint64) -> Engine:
        journal = new_journal(self.journal, self.net, room, self._end_of_links(room), self.cost)
        engine = new_engine(self.net, room, key)._replace(journal=journal)
        if self.calls:
            engine = engine._replace(calls=with_memory(self.calls, room, self._end_of_entries(room)))
        if self.shifts:
            engine = engine._replace(shifts=with_tallies(self.shifts, self._end_of_entries(room) - 1))
        if not self.timing:
            return engine
        times, nearness = self.timing.working_memory(room, len(self.net.stations), key)
        return engine._replace(times=times, nearness=nearness)


@once_per_question
def engine_job(job: Job, recast: Recast | None = None) -> EngineJob:
    net = net_of(Problem.of(job), recast=recast)
    queues, cycle = net.queues, cycle_of(job, recast.dormant if recast else ())
    lanes, choices = job.network.lanes, net.streams["fresh"][net.streams["role"] == CALLING].tolist()
    calls = (
        calls_of(lanes, choices, refusals_of(job)) if lanes.sites or job.question.counts_failures else None
    )
    shifts = shifts_of(job, net) if is_scheduled(job) else None
    return EngineJob(net, cycle, job.question.cost, timing_of(job, net.tie, queues), queues, calls, shifts)


class PlainRun:
    """A run from the start of a cycle, which starts the next one whenever a cycle ends."""

    def __init__(self, job: EngineJob, room: int, key: np.uint64, quiet: QuietSet | None = None) -> None:
        self.job, self.room = job._replace(net=job.for_one_run(job.net)), room
        self.engine = job.working_memory(room, key)
        self.quiet = quiet or QuietSet(np.full(job.queues, UNLIMITED), UNLIMITED)
        self.events = self.stretches = self.visits = self.exits = 0
        self.quiet_reward = 0.0
        """Earned in the stretches that began quiet, unless those are copied. `visits` is their number."""
        self.queues_at_hits = unshared(job.queues)
        """Summed over the cycles that ended at the level."""
        self._standing, self._stations = AT_START, job.net.stations

    @property
    def cost(self) -> float:
        return float(self.engine.meters[self.job.cost])

    def forget(self) -> None:
        """Ends a warm-up. Only the events still count."""
        self.engine.meters[:] = self.stretches = self.visits = self.quiet_reward = 0
        forget_warmup(self.engine.journal)
        if self.engine.times:
            self.engine.times.tally[:] = 0
        if self.engine.shifts:
            self.engine.shifts.rewards[:] = self.engine.shifts.costs[:] = 0

    def go_round(self, stretch: float, laps: int) -> None:
        """Runs to the end of that many more periods. The end of a cycle ends its period."""
        self.go(stretch, UNLIMITED, cycles=self.engine.meters[CYCLES] + laps)

    def prepare_copies(self, span: float, tilted: bool) -> None:
        """From now on a stretch also ends once watched customers have aged by `span`.

        If the copies will be `tilted`, stored states hold what the tilt needs to know of them.
        """
        if self.engine.times:
            self.engine.times.limits["span"], self.engine.times.limits["slopes"] = span, tilted

    def sample_start(self, row: Floats) -> bool:
        """Stores a state in which a cycle may begin, and from now on leaves every start to the copies.

        It must come before any other stretch. False, and no change, if cycles end as soon as they begin.
        """
        found = self.go(1.0, _STARTS_TRIED, exits=row[None])
        self.forget()
        self._standing, self.quiet = AT_START, self.quiet._replace(starts_copied=bool(found))
        return bool(found)

    def stall(self, nodes: Bools) -> None:
        """From now on those nodes start no service, and all others do."""
        stations = self._stations.copy()
        stations["seats"][nodes] = 0
        self.job = self.job._replace(net=self.job.net._replace(stations=stations))
        stretches.serve_all(self.job.net, self.engine)

    def go(
        self,
        stretch: float,
        count: int,
        *,
        cycles: float = math.inf,
        exits: Floats | None = None,
        seen: Floats | None = None,
    ) -> int:
        """Runs `count` stretches at most, as `stretches.run` does. Returns the number of exits."""
        none = np.zeros((0, 0))
        self._standing, done, events, found, visits, reward = stretches.run(
            self.job.net,
            self.engine,
            self.job.cycle,
            self.quiet,
            self._standing,
            float(stretch),
            count,
            float(cycles),
            none if exits is None else exits,
            none if seen is None else seen,
            self.queues_at_hits,
        )
        if self.engine.status["out_of_room"][0]:
            raise OutOfRoom(self.engine.queues)
        self.stretches += done
        self.events += events
        self.visits += visits
        self.exits += found
        self.quiet_reward += reward
        return found
