"""A network with general times, simulated by the engine under its own law."""

import functools
import math
from typing import Any

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.compiled.random import draw_key
from distrare.dynamics.clocks import PHASED
from distrare.dynamics.engine.arrays import SOURCE, Engine, new_engine
from distrare.dynamics.engine.layout import net_of
from distrare.dynamics.first_arrivals import at_time_0
from distrare.dynamics.protocols import Stretch
from distrare.dynamics.streams import clocks_of, streams_of
from distrare.measures.protocols import Walk
from distrare.measures.rescheduling import plain_walk
from distrare.measures.rescheduling.plain_walk import FOR_STEPS, UNTIL_HIT, UNTIL_QUIET, Bridge, Restarts
from distrare.measures.rescheduling.room import clock_count
from distrare.measures.rescheduling.starts import FreshState, cycle_starts, fresh_state
from distrare.measures.rescheduling.state import CLOCK, FIELDS, PATH, Work
from distrare.model.meters import HITS, LOSSES, METERS, TIME_AT_LEVEL
from distrare.model.problem import Problem
from distrare.records import record

_NO_RESTARTS = Restarts(np.zeros((0, 0)), np.zeros(0), False)


class ClockDynamics:
    """The `Dynamics` of any network. The rows of its states are described in state.py."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = problem.job.network
        self.nodes = len(self.network.nodes)
        self.streams = streams_of(self.network)
        self.slots = clock_count(problem.job)
        self.columns = self.nodes + 1 + FIELDS * self.slots
        self.net = clocks_of(problem)
        numbers = np.array([SOURCE * self.nodes * each.is_source + each.node for each in self.streams])
        self._bridge = Bridge(self.net, net_of(problem), numbers)
        phases = self.net.streams["size"] * (self.net.streams["kind"] == PHASED)
        self._most_rates = max(int(phases.max()), self.nodes) + 1

    def work(self, key: np.uint64) -> Work:
        path = unshared(1, PATH)
        path["key"] = key
        return Work(
            path, unshared(self.slots, CLOCK), unshared(self.nodes, np.int64), unshared(self._most_rates)
        )

    def _engine(self, generator: np.random.Generator) -> Engine:
        # A customer on its way to the next node still has its row when its server starts on another.
        return new_engine(self._bridge.net, self.slots + 1, draw_key(generator))

    def queues(self, states: Floats) -> Ints:
        return states[:, : self.nodes].astype(np.int64)

    def out_of_room(self, states: Floats) -> int:
        """How many of the states lack a clock, for which their path found no room. Such a path is void."""
        busy = np.minimum(states[:, : self.nodes], self.net.chain.servers).sum(axis=1)
        return int(np.count_nonzero(states[:, self.nodes] < busy + len(self.streams) - self.nodes))

    def _row(self, fresh: FreshState) -> Floats:
        queues, clocks = fresh
        fields = [
            (number, 0, 0, value) if self.streams[number].kind == PHASED else (number, value, 0, 0)
            for number, value in clocks
        ]
        state = np.concatenate([queues, [len(clocks)], np.ravel(fields)]).astype(np.float64)
        return np.pad(state, (0, self.columns - len(state)))

    def starts(self) -> tuple[Floats, Floats]:
        states, chances = cycle_starts(self.problem.job)
        return np.stack([self._row(state) for state in states]), chances

    @functools.cached_property
    def _empty(self) -> Floats:
        job = self.problem.job
        return self._row(fresh_state(job, np.zeros(self.nodes, dtype=np.int64), at_time_0(job)))

    @functools.cached_property
    def _restarts(self) -> Restarts:
        question = self.problem.job.question
        return Restarts(*self.starts(), question.ends_when_empty) if question.ends_at_level else _NO_RESTARTS

    def empty(self, generator: np.random.Generator) -> Floats:
        return self._empty.copy()

    def run(self, state: Floats, steps: int, generator: np.random.Generator, *, exits: int = 0) -> Stretch:
        outcomes, states = np.zeros((1, METERS)), np.zeros((exits, self.columns))
        engine, question = self._engine(generator), self.problem.job.question
        done, left, _ = plain_walk.run(
            self._bridge, engine, state.reshape(1, -1), FOR_STEPS, self._restarts, steps, outcomes, states
        )
        cost, reward = outcomes[0, [question.cost, question.reward]].tolist()
        return Stretch(done, cost, reward, states[:left])

    def paths(
        self, states: Floats, until: int, step_limit: int, generator: np.random.Generator
    ) -> tuple[Floats, int, int]:
        """Runs each state to its hit or its cycle's end. Returns meters, events and unfinished paths."""
        outcomes, engine = np.zeros((len(states), METERS)), self._engine(generator)
        steps, _, unfinished = plain_walk.run(
            self._bridge, engine, states, until, _NO_RESTARTS, step_limit, outcomes, states[:0]
        )
        return outcomes, steps, unfinished

    def finish(
        self, states: Floats, step_limit: int, generator: np.random.Generator
    ) -> tuple[Floats, int, int]:
        outcomes, steps, unfinished = self.paths(states, UNTIL_QUIET, step_limit, generator)
        rewards = 1 + outcomes[:, LOSSES] if self.net.chain.hit_on_loss else outcomes[:, TIME_AT_LEVEL]
        return rewards, steps, unfinished


@functools.lru_cache(maxsize=8)
def clock_dynamics(problem: Problem) -> ClockDynamics:
    return ClockDynamics(problem)


def typical_clocks(problem: Problem) -> float:
    """About how many clocks run at once, which sets the cost of an event."""
    network = problem.job.network
    offered = network.flows / network.service_rates
    busy = np.minimum(np.minimum(network.servers, network.capacities), 1 + 2 * offered)
    return float(busy.sum() + np.count_nonzero(network.arrival_rates))


@record("plain-clocks")
class PlainClocks:
    """No change of measure."""

    step_cost: float

    def dynamics(self, problem: Problem) -> ClockDynamics:
        return clock_dynamics(problem)

    def log_values(self, problem: Problem, states: Floats) -> Floats:
        return np.zeros(len(states))

    def walk(
        self,
        problem: Problem,
        states: Floats,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: Any,
    ) -> Walk:
        outcomes, steps, unfinished = clock_dynamics(problem).paths(states, UNTIL_HIT, step_limit, generator)
        return Walk(np.where(outcomes[:, HITS] > 0, log_weights, -np.inf), steps, unfinished)

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        return np.ones(queues.shape), np.ones(queues.shape)

    def arrays(self) -> dict[str, Array]:
        return {}


def untilted(problem: Problem) -> PlainClocks:
    return PlainClocks(40 + 3 * math.log2(typical_clocks(problem)))
