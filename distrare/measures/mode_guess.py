"""The first guess at the modes: the ways in which the event can come about, and their weights.

For a count, each mode is a set of nodes that are long at once. Run backwards, an overflow starts
with the heaviest nodes long and drains them one by one, which tells the sets that matter. A mode's
weight is the number of ways to share the remaining distance among the nodes outside it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.measures.hamiltonian import Hamiltonian
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem

_MOST_SETS = 23


class Mode(NamedTuple):
    name: str
    slopes: Floats
    log_scale: float
    by_count: Floats | None = None
    """A further log factor for each count from 0 to the level."""


def guess_modes(problem: Problem) -> list[Mode]:
    guess = _Guess(problem)
    modes = list(guess.loss_modes() if problem.job.event.kind == "loss" else guess.count_modes())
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
        for node in np.flatnonzero(
            self.job.watched & self.hamiltonian.reached & (self.capacities < UNLIMITED)
        ):
            if self.open[node]:
                depth = int(self.capacities[node]) + 1
                yield from self._filling(self.single[node], self.open & ~self.single[node], depth, None)

    def count_modes(self) -> Iterator[Mode]:
        watched = self.job.watched
        depth = max(self.problem.level - int(self.capacities[watched & self.hamiltonian.saturated].sum()), 1)
        for nodes, last in self._long_sets(watched & self.open):
            yield from self._filling(nodes, self.open & ~watched, depth, last)

    def _filling(self, nodes: Bools, feeders: Bools, depth: int, last: int | None) -> Iterator[Mode]:
        """The mode in which `nodes` gain `depth` customers, and any that lay in a backlog for it."""
        hamiltonian, name = self.hamiltonian, " ".join(map(str, np.flatnonzero(nodes)))
        slope, slopes = hamiltonian.filling(nodes)
        backlogs = np.zeros(self.size, dtype=bool)
        if (hamiltonian.overrun(slopes) & feeders).any() or (hamiltonian.saturated.any() and feeders.any()):
            if self.job.event.until == "nodes-empty":
                free, stocks = np.zeros(self.size), np.asarray(self.job.start_queues) / depth
            else:
                free, stocks = self.decays, np.minimum(self.capacities / depth, 10.0)
            slopes = hamiltonian.feeding(nodes, feeders, free, stocks)
            slope = float(slopes[nodes][0])
            backlogs = feeders & (free > 0) & (slopes > free - 1e-3)
        log_scale = -slope * depth
        yield Mode(
            f"fill {name}", slopes, log_scale, None if last is None else self._ways(nodes, slopes, last)
        )
        log_scale += float(
            ((slopes - self.decays).clip(0) * self.capacities.clip(0, 10 * depth))[backlogs].sum()
        )
        for stocked, _ in self._long_sets(backlogs, all_long=True)[:4]:
            label = f"backlog {' '.join(map(str, np.flatnonzero(stocked)))} for {name}"
            yield Mode(label, hamiltonian.spread(stocked, self.decays), log_scale)

    def _long_sets(self, candidates: Bools, all_long: bool = False) -> list[tuple[Bools, int]]:
        """The likeliest sets of long queues, each with the node that joins it next (or -1)."""
        order = [int(node) for node in np.argsort(self.decays, kind="stable") if candidates[node]]
        if not order:
            return []
        # A queue is long when the others leave it the overflow, or cannot hold it all themselves.
        lag = (self.decays[order] - self.decays[order[0]]) * (not all_long)
        needed = np.cumsum(self.capacities[order]) < self.problem.level
        lag = (lag - lag[min(int(needed.sum()), len(order) - 1)]).clip(0) * (not all_long)
        chance_long = np.append(np.exp(-2 * lag), 0.0)
        found: dict[bytes, tuple[float, Bools, int]] = {}
        sets: dict[frozenset[int], tuple[float, int, float]] = {}
        for count in range(len(order), 0, -1):
            heaviest, fresh = frozenset(order[:count]), float(chance_long[count - 1] - chance_long[count])
            chance, last, best = sets.get(heaviest, (0.0, -1, 0.0))
            sets[heaviest] = (chance + fresh, last, best)
            smaller: dict[frozenset[int], tuple[float, int, float]] = {}
            for members, (chance, last, _) in sorted(sets.items(), key=lambda item: -item[1][0])[:48]:
                nodes = self.single[list(members)].any(axis=0)
                returning = self.hamiltonian.first_visits(nodes).sum(axis=1)
                key = returning.round(9).tobytes()
                known = found.get(key, (0.0, nodes, last))
                found[key] = (known[0] + chance + (count == 1), *known[1:])
                draining = (1 - self.hamiltonian.routing @ returning) * self.hamiltonian.flows * nodes
                for node in np.flatnonzero(draining > 1e-9 * draining.max()).tolist():
                    share = chance * draining[node] / draining.sum()
                    total, last, best = smaller.get(members - {node}, (0.0, -1, -1.0))
                    smaller[members - {node}] = (total + share, *max((share, node), (best, last))[::-1])
            sets = smaller
        ranked = sorted(found.values(), key=lambda entry: -entry[0])
        return [(nodes, last) for chance, nodes, last in ranked[:_MOST_SETS] if chance > 0.02]

    def _ways(self, nodes: Bools, slopes: Floats, last: int) -> Floats:
        """The log weight of leaving some of the distance to nodes outside the set, for each count."""
        level, slope = self.problem.level, float(slopes[nodes][0])
        outside = self.job.watched & self.open & (slopes < slope * (1 - 1e-6))
        ways = np.zeros(level + 1)
        for node in np.flatnonzero(outside):
            # Convolution with a geometric sequence, as a running sum in logarithms.
            drift = (slope - self.decays[node]) * np.arange(level + 1)
            running = np.logaddexp.accumulate(ways - drift)
            if (capacity := int(self.capacities[node])) < level:
                running = _window_sums(ways - drift, capacity)
            apart = math.log(-math.expm1(-max(self.decays[node], 1e-3)) * -math.expm1(slopes[node] - slope))
            apart -= math.log(-math.expm1(-slope))
            shared = np.append(-np.inf, (running + drift)[:-1]) + apart
            ways = np.logaddexp(ways - 3 * (node == last), shared)
        return ways[::-1].copy()


def _window_sums(log_terms: Floats, length: int) -> Floats:
    """Logarithms of the sums of the last `length` terms at each place. No subtraction, so no cancelling."""
    blocks = np.pad(log_terms, (length, -len(log_terms) % length), constant_values=-np.inf).reshape(
        -1, length
    )
    heads = np.logaddexp.accumulate(blocks, axis=1)[1:]
    tails = np.logaddexp.accumulate(blocks[:-1, :0:-1], axis=1)[:, ::-1]
    sums = np.logaddexp(heads, np.pad(tails, ((0, 0), (0, 1)), constant_values=-np.inf))
    return np.asarray(sums.ravel()[: len(log_terms)])
