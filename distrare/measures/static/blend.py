"""A change of measure without a table: one vector of rates, or a blend of several."""

import math
from dataclasses import field
from typing import Any, Self

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.dynamics.chain import ChainDynamics, chain_dynamics
from distrare.measures.protocols import Walk
from distrare.measures.static import blend_walk
from distrare.model.problem import Problem
from distrare.records import record


@record("move-counts")
class MoveCounts:
    """Weighted sums over the paths that hit, by move of the chain."""

    log_unit: float
    counts: Floats
    exposures: Floats
    """Server time spent working towards the move."""

    def merge(self, other: "MoveCounts") -> "MoveCounts":
        small, large = sorted((self, other), key=lambda part: part.log_unit)
        if small.log_unit == -math.inf:
            return large
        factor = math.exp(small.log_unit - large.log_unit)
        return MoveCounts(
            large.log_unit, large.counts + factor * small.counts, large.exposures + factor * small.exposures
        )


@record("blend")
class Blend:
    """Vectors of rates, mixed in shares that depend on the state. A single vector needs no gates."""

    factors: Floats
    """(vectors, moves) positive factors on the rates of the chain's moves."""
    log_worths: Floats
    """(vectors, nodes) log potentials: what one more customer adds to the log probability of a hit."""
    gates: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    """With the next three, the fields of the kernel's `Gates`."""
    takes: Floats = field(default_factory=lambda: np.ones((1, 1)))
    keeps: Floats = field(default_factory=lambda: np.ones((1, 1)))
    odds: Floats = field(default_factory=lambda: np.ones((1, 1)))
    persist: bool = False
    """Whether to leave out moves that end the path without a hit. That lowers the weight of every hit."""

    @classmethod
    def of_potentials(cls, problem: Problem, log_worths: Floats, **options: Any) -> Self:
        """Multiplies each move's rate by the customer's potential after it over that before it."""
        chain = chain_dynamics(problem).chain
        # Index -1, no node, falls on the padding: a customer outside has the potential 1.
        padded = np.pad(log_worths, ((0, 0), (0, 1)))
        return cls(np.exp(padded[:, chain.target] - padded[:, chain.source]), log_worths, **options)

    @classmethod
    def untilted(cls, problem: Problem) -> Self:
        return cls.of_potentials(problem, np.zeros((1, len(problem.job.network.nodes))))

    @property
    def step_cost(self) -> float:
        return float(25 + 2 * self.log_worths.shape[1] + 5 * len(self.gates))

    def dynamics(self, problem: Problem) -> ChainDynamics:
        return chain_dynamics(problem)

    def log_values(self, problem: Problem, states: Array) -> Floats:
        terms = (states[:, None, : self.log_worths.shape[1]] * self.log_worths).sum(axis=2)
        return np.asarray(np.logaddexp.reduce(terms, axis=1))

    def walk(
        self,
        problem: Problem,
        states: Array,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: Any,
    ) -> Walk:
        chain = chain_dynamics(problem).chain
        keys = np.stack([chain.busy, chain.phase, chain.phase_from], axis=1)
        owners, group = np.unique(keys, axis=0, return_inverse=True)
        group = group.ravel()
        order = np.argsort(group, kind="stable")
        by_move = ("rate", "busy", "source", "target", "phase", "phase_from", "phase_to", "offered")
        chain = chain._replace(**{name: getattr(chain, name)[order] for name in by_move})
        first_move = np.searchsorted(group[order], np.arange(len(owners) + 1))
        rates = np.ascontiguousarray(np.vstack([self.factors[:, order] * chain.rate, chain.rate]).T)
        layout = blend_walk.BlendArrays(
            first_move,
            np.searchsorted(owners[:, 0], np.arange(-1, len(chain.watched) + 1)),
            rates,
            np.add.reduceat(rates, first_move[:-1]),
            self.persist,
        )
        log_weights = log_weights.copy()
        counts, exposures = np.zeros(0 if collect is None else len(order)), np.zeros(len(owners))
        gates = blend_walk.Gates(self.gates, self.takes, self.keeps, self.odds)
        scratch, key = blend_walk.scratch_for(layout), draw_key(generator)
        steps, unfinished, log_unit = blend_walk.walk(
            chain, layout, gates, states, log_weights, step_limit, counts, exposures, scratch, key
        )
        if collect is None:
            return Walk(log_weights, steps, unfinished)
        evidence = MoveCounts(log_unit, counts[np.argsort(order)], exposures[group])
        return Walk(log_weights, steps, unfinished, evidence)

    def shares(self, problem: Problem, queues: Ints) -> Floats:
        """(n, vectors) at (n, nodes) queue lengths."""
        distance = np.clip(
            problem.level - queues[:, problem.job.watched].sum(axis=1), 0, self.odds.shape[1] - 1
        )
        shares, rest = np.empty((len(queues), len(self.gates))), np.ones(len(queues))
        for vector in range(len(self.gates) - 1, 0, -1):
            queue = np.minimum(queues[:, self.gates[vector]], self.takes.shape[1] - 1)
            shares[:, vector] = rest * self.takes[vector, queue]
            rest = np.minimum(
                rest * self.keeps[vector, queue] * self.odds[vector, distance], blend_walk.LARGEST_REST
            )
        shares[:, 0] = rest
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        chain = chain_dynamics(problem).chain
        factors, nodes = self.shares(problem, queues) @ self.factors, np.arange(len(chain.watched))

        def mean_factor(node_of_move: Ints) -> Floats:
            rates = chain.rate[:, None] * (node_of_move[:, None] == nodes)
            own = rates.sum(axis=0)
            return np.asarray(np.divide(factors @ rates, own, out=np.ones(queues.shape), where=own > 0))

        return mean_factor(np.where(chain.busy < 0, chain.target, -1)), mean_factor(chain.busy)

    def arrays(self) -> dict[str, Array]:
        names = ("factors", "log_worths", "gates", "takes", "keeps", "odds")
        return {name: getattr(self, name) for name in names}

    def tilted_nodes(self, problem: Problem) -> dict[str, dict[str, Any]]:
        """The first vector as rates and routing by node name. A clock with phases gives its mean rate."""
        dynamics, network = chain_dynamics(problem), problem.job.network
        chain = dynamics.chain
        flows = chain.rate * self.factors[0]
        for column in range(dynamics.nodes, dynamics.columns):
            own = chain.phase == column
            before = chain.phase_from[own]
            flows[own] *= _stationary(before, chain.phase_to[own], flows[own])[before]
        nodes: dict[str, dict[str, Any]] = {}
        for index, name in enumerate(network.names):
            leaving = chain.source == index
            routes = np.bincount(chain.target[leaving] + 1, flows[leaving], dynamics.nodes + 1)
            # The chain has no move for rejoining one's own queue, so that rate is never tilted.
            routes[index + 1] = network.service_rates[index] * network.routing[index, index]
            shares = zip(network.names, (routes[1:] / routes.sum()).tolist(), strict=True)
            nodes[name] = {
                "arrival_rate": float(flows[(chain.busy < 0) & (chain.target == index)].sum()),
                "service_rate": float(routes.sum()),
                "routing": {other: share for other, share in shares if share > 0},
            }
        return nodes


def _stationary(before: Ints, after: Ints, rates: Floats) -> Floats:
    """The long-run law of a clock's phase, from its moves."""
    size = int(max(before.max(), after.max())) + 1
    balance = np.zeros((size + 1, size))
    np.add.at(balance, (after, before), rates / rates.max())
    np.add.at(balance, (before, before), -rates / rates.max())
    balance[size, before] = 1
    return np.asarray(np.maximum(np.linalg.lstsq(balance, np.eye(size + 1)[size])[0], 0))
