"""The engine as Python sees it: a job's arrays, its first states, and a run in progress."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from distrare.arrays import Bools, Floats, Ints, unshared
from distrare.dynamics import stretches
from distrare.dynamics.clocks import AFTER_EVENT, PHASED, STATIONARY, Clocks
from distrare.dynamics.crowd import timing as crowd_timing
from distrare.dynamics.crowd.arrays import Layout, new_crowd
from distrare.dynamics.crowd.layout import gauged, layout_of, starts_of
from distrare.dynamics.engine import STATUS, Cycle, Engine
from distrare.dynamics.streams import clocks_of, streams_of
from distrare.dynamics.stretches import AT_START, QuietSet
from distrare.dynamics.timing import Timing, timing_of
from distrare.model.job import Job
from distrare.model.meters import METERS
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem

T = TypeVar("T")

FreshState = tuple[Ints, list[tuple[int, float]]]
"""Queue lengths, and each clock's stream with its age or phase."""


class Cramped(Exception):
    """More clocks ran, or more customers were followed, than the engine had room for. It holds the queues."""


def new_engine(nodes: int, slots: int, key: np.uint64) -> Engine:
    status = unshared(1, STATUS)
    status["key"] = key
    due, born, tags = unshared(slots + 1), unshared(slots + 1), unshared(slots + 1, np.int64)
    return Engine(status, unshared(METERS), unshared(nodes, np.int64), due, born, tags, unshared(slots + 1))


def with_room(slots: int, simulate: Callable[[int], T], most: int = UNLIMITED) -> T:
    """Calls `simulate` with room for ever more clocks. It must replay the same random numbers each time."""
    while True:
        try:
            return simulate(slots)
        except Cramped:
            if slots >= most:
                raise
            slots *= 2


def fresh_state(job: Job, queues: Ints, arrived_at: int = -1) -> FreshState:
    """Those queues with every clock just started, perhaps by an arrival from outside at that node."""
    network = job.network
    arrival = network.nodes[arrived_at].arrival if arrived_at >= 0 else None
    now = arrival.age_at(0.0) if arrival else 0.0
    clocks: list[tuple[int, float]] = []
    for index, stream in enumerate(streams_of(network)):
        if not stream.is_source:
            clocks += [(index, 0.0)] * min(int(queues[index]), network.nodes[index].servers)
        elif stream.kind == PHASED:
            clocks.append((index, AFTER_EVENT if stream.node == arrived_at else STATIONARY))
        else:
            clocks.append((index, stream.law.age_at(-now)))
    return queues, clocks


def cycle_starts(job: Job) -> tuple[list[FreshState], Floats]:
    """The states in which a cycle may start, and their probabilities."""
    nodes = len(job.network.nodes)
    if not job.question.ends_when_empty or job.start_queues is not None:
        queues = np.zeros(nodes, dtype=np.int64) if job.start_queues is None else job.start_queues
        return [fresh_state(job, queues)], np.ones(1)
    rates = job.network.arrival_rates
    sources, unit = np.flatnonzero(rates), np.eye(nodes, dtype=np.int64)
    return [fresh_state(job, unit[node], int(node)) for node in sources], rates[sources] / rates.sum()


class Plant(NamedTuple):
    """A job as the engine reads it."""

    net: Any
    """`Clocks` for a plain network, and otherwise a `Layout`."""
    cycle: Cycle
    cost: int
    """The meter that is the question's denominator."""
    timing: Timing | None
    nodes: int
    """The queue lengths in a state. A crowd has its lanes and gauges for them."""

    @property
    def fewest_slots(self) -> int:
        return int(self.cycle.starts[:, 0].max()) + 1

    def columns(self, slots: int) -> int:
        """Of a stored state."""
        return 1 + self.nodes + 2 * slots + (self.timing.columns(slots) if self.timing else 0)

    def watching(self, counted: Bools, losing: Bools) -> "Plant":
        """With the count of some queues, and the losses of some, alone. Customers offered count as before."""
        if isinstance(self.net, Clocks):
            chain = self.net.chain._replace(watched=counted.astype(np.int64))
            return self._replace(net=self.net._replace(chain=chain))
        lanes = self.net.lanes.copy()
        lanes["counted"], lanes["losing"] = counted[: len(lanes)], losing[: len(lanes)]
        return self._replace(net=self.net._replace(lanes=lanes))

    def working_memory(self, slots: int, key: np.uint64) -> Any:
        crowded = isinstance(self.net, Layout)
        engine = (
            new_crowd(self.net, self.nodes, slots, key) if crowded else new_engine(self.nodes, slots, key)
        )
        if not self.timing:
            return engine
        ledger, outlook = self.timing.working_memory(
            slots, len(self.net.stations) if crowded else self.nodes, key
        )
        return engine._replace(ledger=ledger, outlook=outlook)


@functools.lru_cache(maxsize=8)
def plant_of(problem: Problem) -> Plant:
    job, question = problem.job, problem.job.question
    starts, chances = _plain_starts(job) if job.network.is_plain else starts_of(job)
    cycle = Cycle(question.ends_at_level, question.ends_when_empty, starts, chances, question.reward)
    if job.network.is_plain:
        net = clocks_of(Problem.of(job))
        return Plant(net, cycle, question.cost, timing_of(job, net.tie), len(job.network.nodes))
    layout, width = layout_of(Problem.of(job)), len(job.network.lanes) + len(gauged(job.network.lanes))
    return Plant(layout, cycle, question.cost, crowd_timing.timing_of(job, layout.tie, width), width)


def _plain_starts(job: Job) -> tuple[Floats, Floats]:
    states, chances = cycle_starts(job)
    starts = np.zeros((len(states), 1 + len(job.network.nodes) + 2 * max(len(s[1]) for s in states)))
    for row, (queues, clocks) in zip(starts, states, strict=True):
        values = np.concatenate([[len(clocks)], queues, np.ravel(clocks)])
        row[: len(values)] = values
    return starts, chances


class PlainRun:
    """A run from the start of a cycle, which starts the next one whenever a cycle ends."""

    def __init__(self, plant: Plant, slots: int, key: np.uint64, quiet: QuietSet | None = None) -> None:
        self.plant, self.slots = plant, slots
        self.engine = plant.working_memory(slots, key)
        self.quiet = quiet or QuietSet(np.full(plant.nodes, UNLIMITED), UNLIMITED)
        self.events = self.stretches = self.visits = self.exits = 0
        self.quiet_reward = 0.0
        """Earned in the stretches that began quiet, of which `visits` is the number."""
        self._standing = AT_START

    @property
    def cost(self) -> float:
        return float(self.engine.meters[self.plant.cost])

    def forget(self) -> None:
        """Ends a warm-up. Only the events still count."""
        self.engine.meters[:] = self.stretches = self.visits = self.quiet_reward = 0
        if self.engine.ledger:
            self.engine.ledger.tally[:] = 0

    def limit_span(self, span: float) -> None:
        """From now on, a stretch also ends once watched customers have aged by that much."""
        if self.engine.ledger:
            self.engine.ledger.books["span"] = span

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
            self.plant.net,
            self.engine,
            self.plant.cycle,
            self.quiet,
            self._standing,
            float(stretch),
            count,
            float(cycles),
            none if exits is None else exits,
            none if seen is None else seen,
        )
        if self.engine.status["cramped"][0]:
            raise Cramped(self.engine.queues)
        self.stretches += done
        self.events += events
        self.visits += visits
        self.exits += found
        self.quiet_reward += reward
        return found
