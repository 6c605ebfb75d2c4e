"""A network of exponential phases as a Markov chain."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.compiled.random import draw_key
from distrare.dynamics import chain_steps
from distrare.dynamics.protocols import Stretch
from distrare.dynamics.tables import Move, routes_of, table_of
from distrare.model.distributions import Phases
from distrare.model.network import Network
from distrare.model.problem import Problem

MAX_PHASE_MOVES = 200
MAX_FRESH_STATES = 4096
_RESTARTS = 1024
"""A plain run picks its restarts from a fresh sample of this size."""


def fits_chain(network: Network) -> bool:
    """Whether the chain kernels serve the network. Otherwise its clocks are simulated."""
    if not network.is_markovian:
        return False
    clocks = [clock for clock in _clocks(network) if len(clock[2].fresh) > 1]
    moves = sum(np.count_nonzero(phases.silent) + np.count_nonzero(phases.firing) for *_, phases in clocks)
    return (
        all(is_source or network.nodes[node].servers == 1 for node, is_source, _ in clocks)
        and int(moves) <= MAX_PHASE_MOVES
        and math.prod(int(np.count_nonzero(phases.fresh)) for *_, phases in clocks) <= MAX_FRESH_STATES
    )


def _clocks(network: Network) -> Iterator[tuple[int, bool, Phases]]:
    """Each clock's node, whether it is a source, and its phases."""
    for is_source in (True, False):
        for index, node in enumerate(network.nodes):
            law = node.arrival if is_source else node.service
            if law and (phases := law.markov_phases()):
                yield index, is_source, phases


class ChainDynamics:
    """The `Dynamics` of a network that `fits_chain`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = problem.job.network
        self.nodes = len(self.network.nodes)
        self.phased = [clock for clock in _clocks(self.network) if len(clock[2].fresh) > 1]
        """The clocks behind the state's phase columns: node, whether it is a source, and phases."""
        self.columns = self.nodes + len(self.phased)
        self.chain = table_of(problem, self._moves())

    def _moves(self) -> Iterator[Move]:
        routes, columns = routes_of(self.network), itertools.count(self.nodes)
        sources = iter(routes[self.nodes :])
        for node, is_source, phases in _clocks(self.network):
            column = next(columns) if len(phases.fresh) > 1 else -1
            onward = next(sources) if is_source else routes[node]
            for before, after in np.argwhere(phases.silent > 0):
                yield Move(phases.silent[before, after], onward[0].busy, -1, -1, column, before, after)
            for before, after in np.argwhere(phases.firing > 0):
                for share, busy, source, target, *_ in onward:
                    # Rejoining one's own queue changes at most the phase.
                    if source != target or before != after:
                        rate = phases.firing[before, after] * share
                        yield Move(rate, busy, source, target, column, before, after)

    def _fresh(self, arrived_at: int = -1) -> tuple[Ints, Floats]:
        """Empty states with fresh clocks, and their law just after an arrival at that node."""
        laws = []
        for node, is_source, phases in self.phased:
            law = phases.fresh
            if is_source and node == arrived_at and (after := law @ phases.firing).sum() > 0:
                law = after / after.sum()
            laws.append(law)
        choices = list(itertools.product(*(np.flatnonzero(law) for law in laws)))
        states = np.array([(0,) * self.nodes + choice for choice in choices], dtype=np.int64)
        chances = [math.prod(law[phase] for law, phase in zip(laws, c, strict=True)) for c in choices]
        return states, np.array(chances, dtype=np.float64)

    def starts(self) -> tuple[Ints, Floats]:
        if (queues := self.problem.job.start_queues) is not None:
            states, chances = self._fresh()
            states[:, : self.nodes] = queues
            return states, chances
        rates = self.network.arrival_rates
        parts = []
        for node in np.flatnonzero(rates):
            states, chances = self._fresh(int(node))
            states[:, node] = 1
            parts.append((states, chances * rates[node] / rates.sum()))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    @functools.cached_property
    def _empty_law(self) -> tuple[Ints, Floats]:
        return self._fresh()

    @functools.cached_property
    def _start_law(self) -> tuple[Ints, Floats]:
        return self.starts()

    def empty(self, generator: np.random.Generator) -> Ints:
        state: Ints = unshared(self.columns, np.int64)
        state[:] = _draw(self._empty_law, 1, generator)[0]
        return state

    def run(self, state: Ints, steps: int, generator: np.random.Generator, *, exits: int = 0) -> Stretch:
        question = self.problem.job.question
        renewing = question.ends_when_empty
        if renewing:
            restarts = _draw(self._start_law, _RESTARTS, generator)
        else:
            restarts = _draw(self._empty_law, _RESTARTS if question.ends_at_level else 0, generator)
        states = np.empty((exits, self.columns), dtype=np.int64)
        done, left, *meters = chain_steps.run(
            self.chain,
            unshared(len(self.chain.rate)),
            state,
            restarts,
            renewing,
            steps,
            states,
            draw_key(generator),
        )
        return Stretch(done, meters[question.cost], meters[question.reward], states[:left])

    def finish(
        self, states: Ints, step_limit: int, generator: np.random.Generator
    ) -> tuple[Floats, int, int]:
        rewards = np.full(len(states), float(self.chain.hit_on_loss))
        steps, unfinished = chain_steps.finish(
            self.chain, unshared(len(self.chain.rate)), states, rewards, step_limit, draw_key(generator)
        )
        return rewards, steps, unfinished


def _draw(law: tuple[Ints, Floats], size: int, generator: np.random.Generator) -> Ints:
    states, chances = law
    return states[np.searchsorted(np.cumsum(chances / chances.sum())[:-1], generator.random(size))]


@functools.lru_cache(maxsize=8)
def chain_dynamics(problem: Problem) -> ChainDynamics:
    return ChainDynamics(problem)
