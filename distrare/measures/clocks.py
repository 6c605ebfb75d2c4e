"""A network with general times, simulated clock by clock under its own law."""

import functools
from typing import Any

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.kernels import clock_plain
from distrare.kernels.clock_plain import (
    FOR_STEPS,
    HITS,
    LOSSES,
    OFFERED,
    RESTARTS,
    TIME,
    TIME_ABOVE,
    UNTIL_HIT,
    UNTIL_QUIET,
    Restarts,
)
from distrare.kernels.clocks import AFTER_EVENT, CLOCK, FIELDS, PATH, PHASED, STATIONARY, Work
from distrare.kernels.random import draw_key
from distrare.measures.clock_bounds import impossible
from distrare.measures.clock_network import clock_count, clocks_of, streams_of
from distrare.measures.protocols import Stretch, Walk
from distrare.model.problem import Problem
from distrare.records import record

__all__ = ["ClockDynamics", "clock_dynamics", "impossible", "typical_clocks", "untilted"]

_COST_AND_REWARD = {
    "overflow": (RESTARTS, HITS),
    "tail": (TIME, TIME_ABOVE),
    "loss": (OFFERED, LOSSES),
    "mean-time": (TIME, HITS),
}
_NO_RESTARTS = Restarts(np.zeros((0, 0)), np.zeros(0), False)


class ClockDynamics:
    """The `Dynamics` of any network. The rows of its states are described in kernels/clocks.py."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = problem.job.network
        self.nodes = len(self.network.nodes)
        self.streams = streams_of(self.network)
        self.slots = clock_count(problem)
        self.columns = self.nodes + 1 + FIELDS * self.slots
        self.net = clocks_of(problem)
        phases = self.net.streams["size"] * (self.net.streams["kind"] == PHASED)
        self._most_rates = max(int(phases.max()), self.nodes) + 1

    def work(self, key: np.uint64) -> Work:
        path = unshared(1, PATH)
        path["key"] = key
        return Work(
            path, unshared(self.slots, CLOCK), unshared(self.nodes, np.int64), unshared(self._most_rates)
        )

    def queues(self, states: Floats) -> Ints:
        return states[:, : self.nodes].astype(np.int64)

    def _fresh(self, queues: Ints, arrived_at: int = -1) -> Floats:
        """The state with those queues and every clock just started."""
        clocks = [
            (
                index,
                0,
                0,
                (AFTER_EVENT if stream.node == arrived_at else STATIONARY) * (stream.kind == PHASED),
            )
            for index, stream in enumerate(self.streams)
            if stream.is_source
        ]
        for node, busy in enumerate(np.minimum(queues, self.net.chain.servers)):
            clocks += [(node, 0, 0, 0)] * busy
        state = np.concatenate([queues, [len(clocks)], np.ravel(clocks)]).astype(np.float64)
        return np.pad(state, (0, self.columns - len(state)))

    def starts(self) -> tuple[Floats, Floats]:
        if (queues := self.problem.job.start_queues) is not None:
            return np.stack([self._fresh(queues)]), np.ones(1)
        rates = self.network.arrival_rates
        sources, unit = np.flatnonzero(rates), np.eye(self.nodes, dtype=np.int64)
        return np.stack([self._fresh(unit[node], int(node)) for node in sources]), rates[
            sources
        ] / rates.sum()

    @functools.cached_property
    def _empty(self) -> Floats:
        return self._fresh(np.zeros(self.nodes, dtype=np.int64))

    @functools.cached_property
    def _restarts(self) -> Restarts:
        kind = self.problem.job.event.kind
        if kind == "overflow":
            return Restarts(*self.starts(), True)
        return Restarts(np.stack([self._empty]), np.ones(1), False) if kind == "mean-time" else _NO_RESTARTS

    def empty(self, generator: np.random.Generator) -> Floats:
        return self._empty.copy()

    def run(
        self,
        state: Floats,
        steps: int,
        generator: np.random.Generator,
        *,
        exits: int = 0,
        trace: bool = False,
    ) -> Stretch:
        outcomes, states = np.zeros((1, HITS + 1)), np.zeros((exits, self.columns))
        rows = np.empty((steps if trace else 0, 2), dtype=np.int64)
        work = self.work(draw_key(generator))
        done, left, _ = clock_plain.run(
            self.net, work, state.reshape(1, -1), FOR_STEPS, self._restarts, steps, outcomes, states, rows
        )
        cost, reward = outcomes[0, _COST_AND_REWARD[self.problem.job.event.kind]].tolist()
        return Stretch(done, cost, reward, states[:left], rows[:done])

    def paths(
        self, states: Floats, until: int, step_limit: int, generator: np.random.Generator
    ) -> tuple[Floats, int, int]:
        """Runs each state to its hit or its cycle's end. Returns outcomes, events and unfinished paths."""
        outcomes, work = np.zeros((len(states), HITS + 1)), self.work(draw_key(generator))
        no_trace = np.zeros((0, 2), dtype=np.int64)
        steps, _, unfinished = clock_plain.run(
            self.net, work, states, until, _NO_RESTARTS, step_limit, outcomes, states[:0], no_trace
        )
        return outcomes, steps, unfinished

    def finish(
        self, states: Floats, step_limit: int, generator: np.random.Generator
    ) -> tuple[Floats, int, int]:
        outcomes, steps, unfinished = self.paths(states, UNTIL_QUIET, step_limit, generator)
        rewards = 1 + outcomes[:, LOSSES] if self.net.chain.hit_on_loss else outcomes[:, TIME_ABOVE]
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
    return PlainClocks(50 + 3 * min(typical_clocks(problem), clock_count(problem)))
