"""The state-dependent heuristic's measure: one tilt for each node, nested by gates on the queue lengths."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from distrare.arrays import Floats
from distrare.measures.static import tuning
from distrare.measures.static.potentials import by_flow, by_rising_load, frater, juneja_nicola
from distrare.model.network import Network
from distrare.model.problem import Problem
from distrare.records import record

if TYPE_CHECKING:
    from distrare.measures.static.blend import Blend


@record("nesting")
class Nesting:
    """The nodes from the innermost to the outermost, with the range and the tilt of each."""

    form: Literal["published", "refined"]
    order: tuple[int, ...]
    ranges: tuple[float, ...]
    log_worths: Floats
    """(len(order), nodes)"""

    @classmethod
    def published(cls, network: Network, dependence_range: float) -> Self:
        """M_k = w JN_k + (1 - w) M_(k-1) with w = min(x_k / range, 1), for the nodes by rising load."""
        order = _reached(network, by_rising_load(network))
        log_worths = np.array([juneja_nicola(network, node) for node in order])
        return cls("published", order, (float(dependence_range),) * len(order), log_worths)

    @classmethod
    def refined(cls, network: Network, order: tuple[int, ...], dependence_range: float) -> Self:
        """The same nesting, shaped after the zero-variance measure of a tandem.

        There the queues fill one after the other, and the probability of a hit is close to a sum over k
        of G_k(n) load^(customers past node k). Here n customers are still needed, and G_k(n) is the
        product form's weight of placing them on node k and later ones. So every tilt has the bottleneck's
        strength, and a gate closes geometrically from the odds G_(k-1) / G_k. The network's own rates lie
        innermost: without them, paths that dawdle in the nearly empty network can make the variance infinite.
        """
        load = float(network.loads.max())
        log_worths = np.array([frater(network, node, load) for node in order])
        return cls("refined", order, (dependence_range,) * len(order), log_worths)

    @property
    def _gated(self) -> range:
        """The places whose range matters. Nothing lies inside the published form's first tilt."""
        return range(self.form == "published", len(self.order))

    def neighbours(self, step: float) -> tuple["Nesting", ...]:
        """With one node's range a factor of `step` longer or shorter."""
        return tuple(
            replace(self, ranges=(*self.ranges[:place], reach, *self.ranges[place + 1 :]))
            for place in self._gated
            for reach in (self.ranges[place] * step, self.ranges[place] / step)
        )

    def describe(self, network: Network) -> dict[str, Any]:
        names = [network.names[node] for node in self.order]
        ranges = {names[place]: round(self.ranges[place], 2) for place in self._gated}
        return {"form": self.form, "nesting": names, "dependence_ranges": ranges}

    def measure(self, problem: Problem) -> "Blend":
        from distrare.measures.static.blend import Blend

        longest = min(problem.level, math.ceil(tuning.RANGES_TABULATED * max(self.ranges)))
        filled = np.arange(longest + 1) / np.array(self.ranges)[:, None]
        gates, log_worths = np.array(self.order, dtype=np.int64), self.log_worths
        if self.form == "published":
            takes = np.minimum(filled, 1)
            keeps, odds = 1 - takes, np.ones((len(gates), 1))
        else:
            gates, log_worths, filled = np.r_[0, gates], _under(log_worths), _under(filled)
            takes, keeps, odds = np.ones(filled.shape), tuning.FADE**-filled, _under(self._odds(problem))
        return Blend.of_potentials(
            problem, log_worths, gates=gates, takes=takes, keeps=keeps, odds=odds, persist=True
        )

    def _odds(self, problem: Problem) -> Floats:
        """(len(order), distances) the odds on the inner tilts when the gate's queue is empty."""
        network = problem.job.network
        load = network.loads.max()
        distances = np.arange(min(problem.level, tuning.MOST_DISTANCES) + 1)
        odds = np.empty((len(self.order), len(distances)))
        # A customer's later visits are the time that the first queue may stay empty before the network does.
        odds[0] = max(network.flows.sum() / network.arrival_rates.sum() - 1, 0)
        # The outermost node counts as a bottleneck, since its tilt has that strength.
        log_weights = np.zeros(len(distances))
        for place in range(len(self.order) - 1, 0, -1):
            powers = distances * math.log(network.loads[self.order[place - 1]] / load)
            wider = np.logaddexp.accumulate(log_weights - powers) + powers
            odds[place], log_weights = (1 - load) * np.exp(wider - log_weights), wider
        return odds


def first_nestings(network: Network) -> tuple[Nesting, ...]:
    """Both forms at a few common ranges. The refined one nests by load, and also along the flow."""
    # At this range, each customer weakens the inner tilts by the bottleneck's load.
    natural = math.log(tuning.FADE) / -math.log(network.loads.max())
    orders = dict.fromkeys(_reached(network, order(network)) for order in (by_rising_load, by_flow))
    refined = [Nesting.refined(network, o, scale * natural) for o in orders for scale in (1, 0.8, 1.25, 1.6)]
    published = Nesting.published(network, 1)
    ranges = sorted({max(round(scale * natural), 1) for scale in (0.3, 0.7, 1, 1.3, 1.8)})
    return (*refined, *(replace(published, ranges=(float(b),) * len(published.order)) for b in ranges))


def _reached(network: Network, order: list[int]) -> tuple[int, ...]:
    """Those of the nodes that arrivals reach. No other can fill."""
    flows = network.flows
    return tuple(node for node in order if flows[node] > 1e-15 * flows.max())


def _under(table: Floats) -> Floats:
    """With a first row of zeros, for the network's own rates."""
    return np.pad(table, ((1, 0), (0, 0)))
