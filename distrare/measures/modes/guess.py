"""The first guess at the modes: the ways in which the event can come about, and their weights.

For a count, each mode is a set of nodes that are long at once. Its weight is the number of ways to
share the remaining distance among the nodes outside it. The mode "waiting" tilts nothing: it stands
for the time that a cycle spends before the climb begins.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.measures.modes import tuning
from distrare.measures.modes.long_sets import long_sets
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.theory.hamiltonian import Hamiltonian


class Mode(NamedTuple):
    name: str
    slopes: Floats
    log_scale: float
    by_count: Floats | None = None
    """A further log factor for each count from 0 to the level."""


def guess_modes(problem: Problem) -> list[Mode]:
    guess = _Guess(problem)
    modes = list(guess.loss_modes() if problem.job.question.counts_losses else guess.count_modes())
    at_empty = [mode.log_scale + (0 if mode.by_count is None else mode.by_count[0]) for mode in modes]
    waiting = float(np.logaddexp.reduce(at_empty or [0.0])) + guess.log_attempts()
    return [*modes, Mode("waiting", np.zeros(guess.size), waiting)]


class _Guess:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.job = problem, problem.job
        self.hamiltonian = Hamiltonian(self.job.network)
        self.capacities = self.job.network.capacities
        self.size = len(self.capacities)
        self.single = np.eye(self.size, dtype=bool)
        self.open = self.hamiltonian.reached & ~self.hamiltonian.saturated
        self.decays = np.array(
            [self.hamiltonian.filling(one)[0] if (one & self.open).any() else 0.0 for one in self.single]
        )
        """The log of the factor by which each node's next customer is rarer than the last."""

    def log_attempts(self) -> float:
        """How much more a quiet spell is worth than one attempt: a long cycle has time for many."""
        targets = self.job.watched & self.open
        if not targets.any():
            return 0.0
        decay = max(float(self.decays[targets].min()), 1e-3)
        if self.problem.long_run:
            attempts = self.problem.cycle_steps * sum(c.rate for c in self.hamiltonian.sources.values())
            attempts /= 2 * self.hamiltonian.flows.sum()
        else:
            waited_for = targets if self.job.event.until == "nodes-empty" else self.open
            attempts = 1 / np.prod(-np.expm1(-self.decays[waited_for].clip(0.01)))
        return math.log(math.expm1(decay) * max(attempts * -math.expm1(-decay) - 1, 0.02))

    def loss_modes(self) -> Iterator[Mode]:
        targets = np.flatnonzero(self.job.watched & self.open & (self.capacities < UNLIMITED))
        rates = np.log(self.hamiltonian.flows[targets]) - (self.decays * self.capacities)[targets]
        for node in targets[rates > rates.max(initial=-np.inf) - tuning.NEGLIGIBLE]:
            nodes = self.single[node]
            yield from self._filling(nodes, self.open & ~nodes, int(self.capacities[node]) + 1)

    def count_modes(self) -> Iterator[Mode]:
        watched = self.job.watched
        depth = max(self.problem.level - int(self.capacities[watched & self.hamiltonian.saturated].sum()), 1)
        # The likeliest overflow fills the heaviest nodes first. Those lighter than the last are seldom long.
        order = self._heaviest_first(watched & self.open)
        if not order:
            return
        room, holdings = self.capacities[order], np.zeros(self.size, dtype=np.int64)
        holdings[order] = np.minimum(depth - (np.cumsum(room) - room), room).clip(0)
        lag = (self.decays[order] - self.decays[holdings > 0].max()).clip(0)
        for nodes, last in long_sets(self.hamiltonian, order, np.exp(-2 * lag)):
            mode, *backlogs = self._filling(nodes, self.open & ~watched, depth)
            yield self._sharing(mode, nodes, last, holdings)
            yield from backlogs

    def _filling(self, nodes: Bools, feeders: Bools, depth: int) -> Iterator[Mode]:
        """The mode in which `nodes` gain `depth` customers, then any that lay in a backlog for it."""
        hamiltonian, name = self.hamiltonian, _label(nodes)
        slope, slopes = hamiltonian.filling(nodes)
        if not feeders.any() or not ((hamiltonian.overrun(slopes) & feeders) | hamiltonian.saturated).any():
            yield Mode(f"fill {name}", slopes, -slope * depth)
            return
        if self.job.event.until == "nodes-empty":
            free, stocks = np.zeros(self.size), np.asarray(self.job.start_queues) / depth
        else:
            free, stocks = self.decays, np.minimum(self.capacities / depth, 10.0)
        slopes = hamiltonian.feeding(nodes, feeders, free, stocks)
        backlogs = feeders & (free > 0) & (slopes > free - 1e-3)
        log_scale = float(((slopes - free).clip(0) * stocks)[backlogs].sum() - slopes[nodes][0]) * depth
        if backlogs.any():
            slopes = hamiltonian.feeding(nodes, feeders, free + _handover(depth) * backlogs, stocks)
        yield Mode(f"fill {name}", slopes, -float(slopes[nodes][0]) * depth)
        order = self._heaviest_first(backlogs)
        for stocked, _ in long_sets(hamiltonian, order, np.ones(len(order)))[:4]:
            yield Mode(f"backlog {_label(stocked)} for {name}", hamiltonian.spread(stocked, free), log_scale)

    def _heaviest_first(self, nodes: Bools) -> list[int]:
        return [node for node in np.argsort(self.decays, kind="stable").tolist() if nodes[node]]

    def _sharing(self, mode: Mode, nodes: Bools, last: int, holdings: Ints) -> Mode:
        """Adds the weight of leaving some of the distance to other nodes."""
        level, slope = self.problem.level, float(mode.slopes[nodes][0])
        counted = self.job.watched & self.open
        inside = counted & (mode.slopes >= slope * (1 - 1e-6))
        # A lighter node upstream holds its part of the overflow before this mode takes over.
        lighter = inside & (self.decays > slope + _handover(level))
        room = np.where(lighter, holdings, self.capacities)
        lighter &= holdings > 0
        steeper = self.decays + _handover(int(holdings[lighter].sum()) + 1)
        ways = np.append(0.0, np.full(level, -np.inf))
        haste = 0.0
        for node in np.flatnonzero(counted & ~inside):
            # Convolution with a geometric sequence, as a running sum in logarithms.
            decay = max(float(self.decays[node]), 1e-3)
            drift = (slope - decay) * np.arange(level + 1)
            running = _window_sums(ways - drift, min(int(self.capacities[node]), level + 1))
            apart = math.expm1(-decay) * math.expm1(mode.slopes[node] - slope) / -math.expm1(-slope)
            shared = np.append(-np.inf, (running + drift)[:-1]) + math.log(apart)
            ways = np.logaddexp(ways - 3 * (node == last), shared)
            # A fast node has many tries at its part while the slow ones hold theirs.
            speed = self.hamiltonian.leaving(self.single[node]).sum() / self.hamiltonian.leaving(nodes).sum()
            haste = max(haste, math.log(speed) * min(slope / decay, 1))
        forced = max(level - int(room[inside | (self.job.watched & self.hamiltonian.saturated)].sum()), 0)
        ways[forced:] = np.logaddexp.accumulate(ways[forced:])
        ways = np.maximum(ways, -self.decays[counted].max() * (1 + np.arange(level + 1)) - 20 * self.size)
        ways += np.minimum(haste, slope * np.arange(level + 1))
        # With many like nodes the ways can grow faster than the mode falls. Paths would stick at its peak.
        distances = slope * np.arange(level + 1)
        if (ways - distances).max() > ways[0] + tuning.HIGHEST_PEAK:
            ways = ways[0] + np.minimum(ways - ways[0], tuning.WAYS_SHARE * distances)
        return mode._replace(
            slopes=np.maximum(mode.slopes, self.hamiltonian.spread(lighter, steeper)),
            log_scale=mode.log_scale - float(((steeper - slope) * holdings)[lighter].sum()),
            by_count=ways[::-1],
        )


def _label(nodes: Bools) -> str:
    return " ".join(map(str, np.flatnonzero(nodes)))


def _handover(depth: int) -> float:
    """The extra slope with which a mode overtakes the one before it, to within a random walk's spread."""
    return 1 / math.sqrt(depth)


def _window_sums(log_terms: Floats, length: int) -> Floats:
    """Logarithms of the sums of the last `length` terms at each place. No subtraction, so no cancelling."""
    blocks = np.pad(log_terms, (length, -len(log_terms) % length), constant_values=-np.inf).reshape(
        -1, length
    )
    heads = np.logaddexp.accumulate(blocks, axis=1)[1:]
    tails = np.logaddexp.accumulate(blocks[:-1, :0:-1], axis=1)[:, ::-1]
    sums = np.logaddexp(heads, np.pad(tails, ((0, 0), (0, 1)), constant_values=-np.inf))
    return np.asarray(sums.ravel()[: len(log_terms)])
