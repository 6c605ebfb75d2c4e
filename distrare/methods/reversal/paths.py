"""The task of `reversal`: where reversed paths start, when roulette may end them, and what they cost."""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints, unshared
from distrare.estimation.batches import Batches
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures.shards import step_limit
from distrare.methods.reversal import tuning
from distrare.model.job import Job
from distrare.records import record
from distrare.theory import product_form

if TYPE_CHECKING:
    from distrare.methods.reversal.reversed_walk import Reversed


class PathForecast(NamedTuple):
    """Guesses, from the birth-death chain that has the count's stationary law."""

    rel_variance: float
    steps_per_path: float
    step_cost: float


class _Jackson:
    """The nodes that get traffic, the watched ones first, and their product form up to the level."""

    def __init__(self, job: Job) -> None:
        network, fed = job.network, product_form.fed_nodes(job.network)
        self.order = order = np.concatenate(
            [np.flatnonzero(fed & part) for part in (job.watched, ~job.watched)]
        )
        self.watched = watched = int((fed & job.watched).sum())
        self.level = level = job.event.level or 1
        self.service_rates, self.servers = network.service_rates[order], network.servers[order]
        flows = network.flows[order]
        self.demands = flows / self.service_rates

        self.traffic = np.zeros((len(order) + 1, len(order) + 1))
        """The stationary rate of moves from row to column. The last index is the outside."""
        self.traffic[:-1, :-1] = flows[:, None] * network.routing[np.ix_(order, order)]
        self.traffic[:-1, -1] = flows * network.exit_probabilities[order]
        self.traffic[-1, :-1] = network.arrival_rates[order]
        self.entries = self.traffic[watched:, :watched].sum(axis=1)
        """The rate at which each unwatched node, and last the outside, raises the count."""

        nodes = list(zip(self.demands, self.servers.tolist(), strict=True))
        self.log_counts = self.log_totals(slice(watched), level)
        """Entry n: the weight of a count of n."""
        self.log_unwatched = sum(product_form.log_tails(*node, 0)[0] for node in nodes[watched:])
        self.log_flux = self.log_counts[level - 1] + self.log_unwatched + math.log(self.entries.sum())
        """The rate of steps up to the level, over the probability of the empty network."""
        self.arrival_rate = float(self.traffic[-1].sum())
        self.safe_room = max(1e3, 1 / job.run.rel_error)

    def log_totals(self, nodes: slice, top: int) -> Floats:
        """Entry n: the weight of those nodes holding n in all."""
        totals = np.append(0.0, np.full(top, -np.inf))
        for demand, servers in zip(self.demands[nodes], self.servers[nodes].tolist(), strict=True):
            totals = product_form.convolve(totals, demand, servers)
        return totals

    @functools.cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """The weights and the constants of the watched nodes. They are large, and only `draw` needs them."""
        demands, servers = self.demands[: self.watched], self.servers[: self.watched].tolist()
        weights = [product_form.log_weights(*node, self.level) for node in zip(demands, servers, strict=True)]
        return np.array(weights), product_form.log_constants(demands, servers, self.level)

    @functools.cached_property
    def log_resistances(self) -> Floats:
        """Entry n: the count's birth-death resistance between n and the empty network, per unit of flux."""
        log_counts = self.log_counts[: self.level]
        steps = np.concatenate([[-np.inf], log_counts[-1] - log_counts])
        if self.watched < len(self.order):
            steps[0] = self.log_flux - math.log(self.arrival_rate)
        return np.asarray(np.logaddexp.accumulate(steps))

    @functools.cached_property
    def stiffness(self) -> float:
        """How often the fastest node can try for the level while the slowest moves one customer."""
        speeds = self.service_rates * np.minimum(self.servers, np.maximum(self.demands, 1))
        leaving = self.arrival_rate / self.traffic[:-1].sum(axis=1).max()
        return float(self.traffic[:-1].sum(axis=1).max() / speeds.min() / min(leaving, 1) + 1)

    def room(self, log_returns: Floats) -> Floats:
        """The factors that roulette may reach, given guessed chances of a return to the level."""
        return np.asarray(np.exp(np.clip(math.log(tuning.RISK / self.stiffness) - log_returns, 0, 600)))

    @functools.cached_property
    def room_by_count(self) -> Floats:
        return self.room(self.log_resistances - self.log_resistances[-1])

    @functools.cached_property
    def room_by_total(self) -> Floats:
        """Customers who have left the watched nodes may come back, so the total must fall as well."""
        if self.watched == len(self.order):
            return np.array([np.inf])
        top = 2 * self.level + 50 * len(self.order)
        others = self.log_totals(slice(self.watched, None), top - self.level)
        at_level = np.concatenate([np.full(self.level, -np.inf), others]) + self.log_counts[-1]
        log_returns = np.logaddexp.accumulate(at_level[::-1])[::-1] - self.log_totals(slice(None), top)
        return np.append(self.room(np.maximum.accumulate(log_returns)), 1.0)

    @functools.cached_property
    def sluggishness(self) -> float:
        """Steps up of the count for each new customer at the bottleneck, where a high count gathers."""
        node = int(np.argmax((self.demands / self.servers)[: self.watched]))
        flows = self.traffic[:-1].sum(axis=1)
        routing = self.traffic[:-1, :-1] / flows[:, None]
        visits = np.linalg.solve(np.eye(len(flows)) - routing, np.eye(len(flows))[node])[node]
        ratio = max(float(self.entries.sum() * visits / flows[node]), 1.0)
        # In a large network the other queues' ups and downs hide much of this.
        return float(ratio ** min(5 / len(flows), 1))

    @functools.cached_property
    def descent(self) -> Floats:
        """Entry n: the steps that the count takes to fall from n + 1 to n, without crossing the level."""
        log_counts = self.log_counts[: self.level]
        log_above = np.logaddexp.accumulate(log_counts[::-1])[::-1]
        per_entry = self.sluggishness * self.traffic.sum() / self.entries.sum()
        return np.asarray(per_entry * np.exp(np.minimum(log_above - log_counts, 200))[:-1])

    @property
    def patience(self) -> float:
        return 50 * float(self.descent[-1]) if self.level > 1 else 1000.0

    def reversed(self) -> "Reversed":
        from distrare.methods.reversal.reversed_walk import Reversed

        backward = self.traffic.T / self.traffic.sum(axis=0)[:, None]
        rates = np.append(self.service_rates, self.arrival_rate)
        targets = np.argsort(-backward, axis=1, kind="stable").astype(np.int64, order="C")
        bounds = np.cumsum(np.take_along_axis(backward, targets, axis=1), axis=1)
        return Reversed(
            rates,
            self.servers,
            targets,
            np.ascontiguousarray(bounds / bounds[:, -1:]),
            rates * backward[:, : self.watched].sum(axis=1),
            self.watched,
            self.level,
            self.room_by_count,
            self.room_by_total,
            self.safe_room,
            self.patience,
        )

    def draw(self, counts: Ints, generator: np.random.Generator) -> Ints:
        """Stationary states, given the count in each."""
        from distrare.compiled.random import draw_key
        from distrare.methods.reversal.reversed_walk import spread

        queues = np.empty((len(counts), len(self.order)), dtype=np.int64)
        spread(*self._tables, counts, queues, draw_key(generator))
        for node in range(self.watched, len(self.order)):
            demand, servers = self.demands[node], int(self.servers[node])
            top = min(servers, math.ceil(2 * demand) + 1100)
            tails = product_form.log_tails(demand, servers, top)
            busy = np.searchsorted(tails[0] - tails[1:], generator.exponential(size=len(counts)))
            queues[:, node] = busy + (busy == servers) * (
                generator.geometric(1 - demand / servers, len(busy)) - 1
            )
        return queues


def forecast_paths(job: Job) -> PathForecast:
    net = _Jackson(job)
    nodes, per_arrival = len(net.order), net.traffic.sum() / net.arrival_rate
    escape = math.exp(max(-net.log_resistances[-1], -200)) / math.sqrt(net.sluggishness)
    lengths, rooms = net.descent, net.room_by_count[:-2]
    if net.watched < nodes:
        # The unwatched nodes have to empty too.
        lengths = np.append(lengths, per_arrival * (net.level + math.exp(min(net.log_unwatched, 200))))
        rooms = np.append(rooms, min(net.room_by_count[0], net.room_by_total[0]))
    young = np.minimum(lengths, net.patience) * rooms ** (-1 / 3)
    old = np.where(rooms < net.safe_room, lengths / rooms, 0.0)
    steps = 2 + float(np.maximum(young, old).sum()) * min(1, 3 * escape)
    steps *= 1 + (job.question.inverted)
    step_cost = 25 + nodes + (8 * net.level + 30 * nodes) / steps
    return PathForecast((1 - escape) * max(0.4, 0.25 / escape), steps, step_cost)


@record("reversed-paths")
class ReversedPaths:
    job: Job

    @functools.cached_property
    def _model(self) -> tuple[_Jackson, "Reversed", PathForecast]:
        net = _Jackson(self.job)
        return net, net.reversed(), forecast_paths(self.job)

    def _escapes(self, queues: Ints, generator: np.random.Generator) -> tuple[Floats, int, int]:
        """A few values may be negative: those of paths that won at roulette and then returned."""
        from distrare.compiled.random import draw_key
        from distrare.methods.reversal.reversed_walk import escape

        _, backward, view = self._model
        limit = min(step_limit(len(queues), view.steps_per_path, view.step_cost), 2**62)
        limit = min(limit, math.ceil(max(self.job.run.max_seconds, 3) * 1e9 / view.step_cost))
        values, rates = np.zeros(len(queues)), unshared(len(backward.rates))
        return values, *escape(backward, queues, values, rates, limit, draw_key(generator))

    def simulate(self, shard: Shard) -> Tally:
        net, generator, size = self._model[0], shard.generator(), shard.size
        queues = net.draw(np.full(size, net.level - 1), generator)
        # A node that raises the count holds the customer who does it, on top of its stationary queue.
        senders = net.watched + generator.choice(len(net.entries), size, p=net.entries / net.entries.sum())
        inside = np.flatnonzero(senders < len(net.order))
        queues[inside, senders[inside]] += 1
        values, steps, unfinished = self._escapes(queues, generator)
        if self.job.question.ends_when_empty:
            return Tally(Weights.signed(values, net.log_flux - math.log(net.arrival_rate)), steps, unfinished)

        log_counts = net.log_counts[: net.level]
        log_below = float(np.logaddexp.reduce(log_counts))
        chances = np.exp(log_counts - log_below)
        queues = net.draw(generator.choice(net.level, size, p=chances / chances.sum()), generator)
        shares, more_steps, more_unfinished = self._escapes(queues, generator)
        log_scale = net.log_flux - log_below - net.log_unwatched
        batches = Batches.scaled(log_scale, values, shares)
        return Tally(
            Weights.signed(values, log_scale), steps + more_steps, unfinished + more_unfinished, batches
        )
