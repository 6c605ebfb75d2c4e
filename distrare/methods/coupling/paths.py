"""The task of `coupling`: the product form that it starts from, its extra customers, and their cost."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.estimation.batches import Batches
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures.shards import step_limit
from distrare.methods.coupling import tuning
from distrare.model.job import Job
from distrare.model.network import UNLIMITED, Network
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory import product_form
from distrare.theory.decomposition import offered_flows
from distrare.theory.reduction import reduced

if TYPE_CHECKING:
    from distrare.dynamics.moves import Chain


def longest_queues(network: Network) -> Ints:
    """The longest queue that each node's law lists."""
    beyond = tuning.DEPTH / np.maximum(-np.log(network.loads), tuning.DEPTH / UNLIMITED)
    return np.asarray(np.minimum(network.capacities, network.servers + np.ceil(beyond)), dtype=np.int64)


def _laws(network: Network, flows: Floats) -> tuple[list[Floats], Floats]:
    """Each node's law as an M/M/c/K queue with that flow, and the log rate at which it turns away."""
    laws, log_rates = [], np.full(len(flows), -np.inf)
    for index, (node, top) in enumerate(zip(network.nodes, longest_queues(network).tolist(), strict=True)):
        demand = float(flows[index] * node.service.mean_time)
        logs = product_form.log_weights(demand, node.servers, top)
        logs -= np.logaddexp.reduce(logs)
        laws.append(np.exp(logs))
        if node.capacity:
            unlisted = (node.capacity - top) * math.log(demand / node.servers)
            log_rates[index] = math.log(flows[index]) + logs[-1] + unlisted
    return laws, log_rates


class Skipping:
    """The nodes that matter, if a customer who found one full went on as if served there."""

    def __init__(self, job: Job) -> None:
        self.job = reduced(job)
        self.network, self.watched = network, watched = self.job.network, self.job.watched
        self.routing, self.flows = network.routing, network.flows
        self.laws, log_rates = _laws(network, self.flows)
        self.log_skips = float(np.logaddexp.reduce(log_rates))
        """The rate at which customers skip a node."""
        self.origins = np.exp(log_rates - self.log_skips)
        """Each node's share of that."""
        self.offered = float((network.arrival_rates + (self.flows * ~watched) @ self.routing)[watched].sum())
        """The rate at which customers come to the watched nodes from outside that set."""

    @functools.cached_property
    def log_excess(self) -> float:
        """A guess at the skips for each loss at the watched nodes."""
        log_rates = _laws(self.network, np.minimum(offered_flows(self.network), self.flows))[1]
        return self.log_skips - float(np.logaddexp.reduce(log_rates[self.watched]))

    def paths_for(self, rel_error: float) -> float:
        excess = math.exp(self.log_excess)
        correction = (1 + tuning.USUAL_CORRECTION) * self.origins[self.watched].sum() * excess - 1
        return float(excess * (max(correction, 0) / rel_error + 2) / rel_error)

    @functools.cached_property
    def steps_per_path(self) -> float:
        network = self.network
        servers, speeds = network.servers, network.servers * network.service_rates
        places = np.maximum(network.capacities - servers + 1, 1)
        # The extra customer waits until the queue is gone, or until an arrival pushes it out.
        draining = np.maximum(np.abs(speeds - self.flows), speeds / places)
        ahead = [law[c:] @ np.arange(1, len(law[c:]) + 1) for law, c in zip(self.laws, servers, strict=True)]
        visits = self.routing @ np.linalg.inv(np.eye(len(servers)) - self.routing)
        seconds = visits @ (1 / network.service_rates + ahead / draining)
        seconds += np.minimum(np.diag(visits), 1) * places / draining
        events = network.arrival_rates.sum() + np.minimum(self.flows, speeds).sum()
        return float(1 + events * self.origins @ seconds)

    @property
    def step_cost(self) -> float:
        nodes = len(self.laws)
        return 15 + 2 * (nodes + int(np.count_nonzero(self.routing))) + 40 * nodes / self.steps_per_path

    def draw(self, size: int, generator: np.random.Generator) -> tuple[Ints, Ints, Ints]:
        """The queues that skipping customers see, the node that each skips, and its next node or -1."""
        origins = generator.choice(len(self.laws), size, p=self.origins / self.origins.sum())
        queues = np.column_stack([generator.choice(len(law), size, p=law / law.sum()) for law in self.laws])
        queues[np.arange(size), origins] = self.network.capacities[origins]
        targets, routes = np.empty(size, np.int64), np.c_[self.network.exit_probabilities, self.routing]
        for node in np.unique(origins):
            chosen = np.flatnonzero(origins == node)
            targets[chosen] = generator.choice(
                len(routes[node]), len(chosen), p=routes[node] / routes[node].sum()
            )
        return queues, origins, targets - 1


@record("extra-customers")
class ExtraCustomers:
    job: Job

    @functools.cached_property
    def _model(self) -> tuple[Skipping, "Chain"]:
        from distrare.dynamics.chain import ChainDynamics

        model = Skipping(self.job)
        return model, ChainDynamics(Problem.of(model.job)).chain

    def simulate(self, shard: Shard) -> Tally:
        from distrare.compiled.random import draw_key
        from distrare.methods.coupling.extra_customer import follow

        (model, chain), generator, size = self._model, shard.generator(), shard.size
        queues, origins, nodes = model.draw(size, generator)
        offers = ((nodes >= 0) & model.watched[nodes] & ~model.watched[origins]).astype(np.int64)
        limit = min(step_limit(size, model.steps_per_path, model.step_cost), 2**62)
        steps, unfinished = follow(
            chain, unshared(len(chain.rate)), queues, nodes, offers, limit, draw_key(generator)
        )

        # Losses are in units of the rate of skips, and offers in those of the product form's.
        log_scale = model.log_skips - math.log(model.offered)
        losses = model.origins[model.watched].sum() - ((nodes >= 0) & model.watched[nodes])
        batches = Batches.scaled(log_scale, losses, 1 - math.exp(log_scale) * offers)
        return Tally(
            Weights.signed(losses, log_scale), steps + size, unfinished, batches, log_reach=log_scale
        )
