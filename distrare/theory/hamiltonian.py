"""Product-form functions of the queues, prod c_i^x_i, that the network leaves unchanged on average.

Tilting by such a function costs no variance for as long as the same nodes stay busy. A vector of
log c_i is called the slopes. Each clock adds the growth rate of E[ratio^(its events)] to the
Hamiltonian, and the slopes that serve are those at which the sum is 0. With exponential times that is

    sum over moves of rate * (c_target / c_source - 1) = 0,    with c = 1 outside.
"""

import math
from collections.abc import Callable

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model.distributions import Distribution, Erlang, Exponential, Phases
from distrare.model.network import Network
from distrare.theory.exponential_tilts import growth_of

_STEEPEST = 40.0


def _tilted_generator(phases: Phases, ratio: float) -> Floats:
    leaving = (phases.silent + phases.firing).sum(axis=1)
    return np.asarray(phases.silent + ratio * phases.firing - np.diag(leaving))


def phase_values(phases: Phases, ratio: float) -> Floats:
    """The log potential of each phase of a clock whose events multiply the function by `ratio`."""
    values, vectors = np.linalg.eig(_tilted_generator(phases, ratio))
    vector = np.abs(vectors[:, np.argmax(values.real)].real)
    return np.asarray(np.log(np.maximum(vector / (vector @ phases.fresh), 1e-12)))


class _ClockRate:
    def __init__(self, law: Distribution, copies: int) -> None:
        self.rate, self.copies, self._growth = 1 / law.mean_time, copies, _growth_of(law)

    def growth(self, ratio: float) -> float:
        return self.copies * self._growth(ratio)


def _growth_of(law: Distribution) -> Callable[[float], float]:
    if isinstance(law, Exponential | Erlang):
        stages = law.phases if isinstance(law, Erlang) else 1
        return lambda ratio: law.rate * math.expm1(math.log(ratio) / stages)
    if phases := law.markov_phases():
        return lambda ratio: float(np.linalg.eigvals(_tilted_generator(phases, ratio)).real.max())
    return growth_of(law)


class Hamiltonian:
    def __init__(self, network: Network) -> None:
        self.routing, self.exits = network.routing, network.exit_probabilities
        self.sources = {
            i: _ClockRate(node.arrival, 1) for i, node in enumerate(network.nodes) if node.arrival
        }
        self.servers = [_ClockRate(node.service, node.servers) for node in network.nodes]
        self.speeds = network.service_rates * network.servers
        identity, arrivals = np.eye(len(self.speeds)), network.arrival_rates
        self.flows, self.saturated = network.flows, network.flows >= self.speeds
        for _ in self.speeds:
            passing, full = self.routing * ~self.saturated[:, None], self.speeds * self.saturated
            self.flows = np.linalg.solve(identity - passing.T, arrivals + full @ self.routing).astype(float)
            self.saturated = self.saturated & (self.flows >= self.speeds)
        self.reached: Bools = self.flows > 1e-12 * self.flows.max()
        """Saturated nodes are offered more than they can serve: always busy, and deaf to more arrivals."""

    def ratios(self, slopes: Floats) -> Floats:
        """By what factor a departure from each node changes the function, on average."""
        potential = np.exp(slopes)
        return np.asarray((self.routing @ potential + self.exits) / potential)

    def arrival_growth(self, slopes: Floats) -> float:
        return sum(clock.growth(math.exp(slopes[node])) for node, clock in self.sources.items())

    def service_growth(self, slopes: Floats) -> Floats:
        """Each node's term while it is busy."""
        return np.array([c.growth(r) for c, r in zip(self.servers, self.ratios(slopes), strict=True)])

    def first_visits(self, nodes: Bools) -> Floats:
        """(nodes, nodes) the chance that a customer at the row is next among `nodes` at the column."""
        passing = self.routing * ~(nodes | self.saturated)[:, None]
        return np.asarray(np.linalg.solve(np.eye(len(nodes)) - passing, np.diag(nodes.astype(float)))).clip(0)

    def leaving(self, nodes: Bools) -> Floats:
        """The rate at which customers leave each of `nodes`, never to come back to any of them."""
        returning = self.routing @ self.first_visits(nodes).sum(axis=1)
        return np.asarray((1 - returning) * self.flows * nodes)

    def spread(self, nodes: Bools, own_slopes: Floats) -> Floats:
        """Slopes as given on `nodes`, and elsewhere such that service changes nothing."""
        return np.asarray(np.log1p(self.first_visits(nodes) @ np.expm1(own_slopes)))

    def filling(self, nodes: Bools) -> tuple[float, Floats]:
        """How `nodes` fill together while the others keep up: the common slope, and all the slopes."""
        chances = self.first_visits(nodes).sum(axis=1)
        low, high = 0.0, _STEEPEST
        for _ in range(40):
            middle = (low + high) / 2
            slopes = np.log1p(chances * math.expm1(middle))
            growth = self.arrival_growth(slopes) + self.service_growth(slopes)[nodes | self.saturated].sum()
            low, high = (middle, high) if growth < 0 else (low, middle)
        return low, np.log1p(chances * math.expm1(low))

    def overrun(self, slopes: Floats) -> Bools:
        """The nodes that could not keep up under slopes from `filling`."""
        return np.asarray((self.flows * np.exp(slopes) > self.speeds * (1 + 1e-6)) & ~self.saturated)

    def feeding(self, nodes: Bools, feeders: Bools, free_slopes: Floats, stocks: Floats) -> Floats:
        """The slopes by which `nodes` fill when `feeders` may have to serve faster.

        A feeder can also run down a backlog, at most `stocks` for each customer that `nodes` gain.
        Up to its `free_slopes` the backlog costs nothing. Slopes on `nodes` are as steep as can be.
        """
        from scipy.optimize import minimize

        size, leader = len(nodes), int(np.argmax(nodes))
        busy, scale = nodes | self.saturated, float(self.speeds[nodes].sum())
        tied = np.eye(size)[np.where(nodes, leader, np.arange(size))] * ~self.saturated[:, None]

        # The unknowns are the slopes, each feeder's term, and its slope beyond the free part.
        def slack(unknowns: Floats) -> Floats:
            slopes, terms, excess = tied @ unknowns[:size], unknowns[size : 2 * size], unknowns[2 * size :]
            growth = self.service_growth(slopes) / scale
            total = self.arrival_growth(slopes) / scale + growth[busy].sum() + terms.sum()
            return np.concatenate(
                [[-total], (terms - growth)[~busy], (excess - slopes + free_slopes)[feeders]]
            )

        prices = np.concatenate([np.full(size, 1e-3), np.zeros(size), stocks * feeders])
        prices[leader] = -1
        bounds = [(0, _STEEPEST)] * size + [(0, None if feeder else 0) for feeder in feeders] * 2
        guess = self.filling(nodes)[1]
        found = minimize(
            lambda unknowns: prices @ unknowns,
            np.concatenate([guess, np.zeros(size), (guess - free_slopes).clip(0) * feeders]),
            jac=lambda _: prices,
            bounds=bounds,
            constraints={"type": "ineq", "fun": slack},
            method="SLSQP",
        )
        return np.asarray(tied @ found.x[:size]) if slack(found.x).min() > -1e-5 else guess
