"""How a heavy-tailed node brings an event about: by many services, by one very long one, or by a few.

Learning cannot be left to find the mix, since it never sees a way that it does not already sample.
So the node is solved as a lone M/G/1 queue, by its embedded chain, for every age of its service.
"""

import functools
import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.bins import bins_of
from distrare.measures.clock_table import tuning
from distrare.measures.modes.mixture import ModeMixture
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.theory.hamiltonian import Hamiltonian


def _needed(problem: Problem, node: int) -> int:
    """The queue at which the node alone makes a hit."""
    capacity = int(problem.job.network.capacities[node])
    if problem.job.question.counts_losses:
        return capacity + 1
    return problem.level if problem.level <= capacity else UNLIMITED


class LoneQueue:
    """Its length counts the customers anywhere in the network by their chance of coming to the node."""

    def __init__(self, problem: Problem, node: int) -> None:
        network, hamiltonian = problem.job.network, Hamiltonian(problem.job.network)
        alone = np.arange(len(network.nodes)) == node
        self.bins, self.needed = bins_of(network.nodes[node].service), _needed(problem, node)
        self.visits, self.slopes = hamiltonian.first_visits(alone)[:, node], hamiltonian.filling(alone)[1]
        self.flow = max(float(hamiltonian.flows[node]), 1e-100)
        flows = network.arrival_rates * self.visits
        variations = np.array(
            [other.arrival.squared_variation if other.arrival else 1 for other in network.nodes]
        ).clip(None, 1e9)
        self.variation = max(1 + float(flows @ (self.visits * (variations - 1))) / self.flow, 0.05)
        more = self._log_more(0.0)
        self.log_at_once = float(more[-2])
        law, none = np.zeros(self.needed), math.log(max(-math.expm1(more[0]), 1e-12))
        for n in range(1, self.needed):
            law[n] = np.logaddexp.reduce(law[1:n] + more[n - 1 : 0 : -1], initial=more[n - 1]) - none
        # Logarithms of what each further customer left behind by a departure adds to the chance of a hit.
        self.rises = law[:0:-1] - np.logaddexp.reduce(law)
        self.fresh = np.append(np.logaddexp.accumulate(self.rises), 0.0)
        self.rises[-1] = np.logaddexp(self.rises[-1], law[0] - np.logaddexp.reduce(law))

    @staticmethod
    def applies(problem: Problem, node: int) -> bool:
        alone = problem.job.watched[node] and problem.job.network.nodes[node].servers == 1
        return bool(alone and 3 <= _needed(problem, node) <= tuning.DEEPEST_LONE_QUEUE)

    def _log_more(self, hazard: float) -> Floats:
        """For each k, that more than k arrive in the rest of a service. Their time is taken as gamma."""
        bins = self.bins
        counts = np.unique(np.append(np.arange(1.0, 25), np.geomspace(1, self.needed, 48)))[:, None]
        age, shapes = np.interp(hazard, bins.hazards, bins.starts), (counts - (1 - self.variation) / 2)
        shapes = shapes / self.variation
        logs = np.linspace(-16, 4, 1000) / np.sqrt(shapes.clip(1, 16))
        density = shapes * (logs - np.exp(logs))
        times = age + np.exp(logs) * shapes * self.variation / self.flow
        lasting = hazard - np.interp(times, bins.starts, bins.hazards)
        chances = np.logaddexp.reduce(density + lasting, axis=1) - np.logaddexp.reduce(density, axis=1)
        return np.asarray(np.interp(np.arange(1, self.needed + 1), counts[:, 0], chances))

    def log_value(self, queues: Ints, hazard: float = 0.0) -> Floats:
        """The log chance of a hit, once the service in progress has run through that much hazard."""
        lengths = queues @ self.visits
        known = np.unique(np.concatenate([np.floor(lengths), np.ceil(lengths)]).clip(1, self.needed)).astype(
            int
        )
        values = self.fresh[known - 1]
        if hazard:
            more, behind = self._log_more(hazard), np.append(-np.inf, self.fresh)
            for index, n in enumerate(known[known < self.needed]):
                terms = more[: self.needed - n] + self.rises[n - 1 :]
                values[index] = np.logaddexp.reduce(terms, initial=behind[n - 1])
        return np.asarray(np.interp(lengths, known, values))


@functools.lru_cache(maxsize=4)
def heavy_nodes(problem: Problem) -> dict[int, LoneQueue | None]:
    """The nodes whose long services may matter, each with its lone queue if it can make a hit alone."""
    nodes = problem.job.network.nodes
    heavy = {
        index: LoneQueue(problem, index) if LoneQueue.applies(problem, index) else None
        for index, node in enumerate(nodes)
        if node.service.heavy_tailed
    }
    if not any(heavy.values()):
        return heavy
    by_modes = ModeMixture.guess(problem).log_modes(np.zeros((1, len(nodes)), dtype=np.int64)).max()
    least = max(by_modes, *(queue.fresh[0] for queue in heavy.values() if queue)) + tuning.NEGLIGIBLE
    return {index: queue for index, queue in heavy.items() if not queue or queue.log_at_once > least}
