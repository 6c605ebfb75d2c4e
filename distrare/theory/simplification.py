"""Theorems that turn a job into a smaller one with the same answer. Each states its conditions.

Two of them neglect something very rare: a queue at a pool with servers to spare, and a loss at a very deep
buffer. They return its probability, which the caller must weigh against the answer.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools
from distrare.model import features
from distrare.model.distributions import Distribution, Erlang, Exponential, Gamma, Weibull
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.network import Network, Node
from distrare.model.words import listed, shown
from distrare.theory import product_form

_RIGHT_FOR = features.EVENTS | features.FIRST_COME | {"delay", "within", "part"}
_PHASES_ARE_RIGHT_FOR = _RIGHT_FOR.union(
    features.FULL_NODES,
    features.IMPATIENCE,
    features.BULK_ARRIVALS,
    features.FAILURES,
    features.DISPATCH,
    features.CLASSES,
    features.POOLS,
)
_NEGLIGIBLE = math.log(1e-25)
"""Anything likelier is kept, since it could matter to an ordinary answer."""
_ORDINARY_MEMORY = 1e6
"""Customers. The caller allows for a network that remembers a disturbance while so many pass through it."""
_WIDEST_SPREAD = 1e12
"""Stands for the squared variation of a law that has none."""
_AS_PHASES = "Times of a whole gamma shape are sums of exponential phases."
_MOST_PHASES = 10
"""With more, a chain is slower than clocks."""


class Simplified(NamedTuple):
    job: Job
    theorems: tuple[str, ...] = ()
    """A sentence for each that was used."""
    log_neglected: float = -math.inf
    """The long-run probability of what was left out, raised if the network's memory is unusually long."""
    log_scale: float = 0.0
    """The given job's answer over this one's."""

    def using(self, theorem: str, nodes: list[Node], log_neglected: float = -math.inf) -> "Simplified":
        names = {node.name for node in nodes}
        nodes = [
            node.model_copy(update={"routing": {to: p for to, p in node.routing.items() if to in names}})
            for node in nodes
        ]
        event = self.job.event
        watched = event.nodes and tuple(name for name in event.nodes if name in names)
        start = event.start and {name: count for name, count in event.start.items() if name in names}
        event = event.model_copy(update={"nodes": watched, "start": start})
        job = self.job.model_copy(
            update={"network": Network.model_construct(nodes=tuple(nodes)), "event": event}
        )
        neglected = float(np.logaddexp(self.log_neglected, log_neglected))
        return Simplified(job, (*self.theorems, theorem), neglected, self.log_scale)


def simplified(job: Job, neglecting: bool = True) -> Simplified:
    found = Simplified(job)
    if job.features <= _RIGHT_FOR:
        found = _unreachable_capacities(_phase_laws(_bystanders(found)))
        if not job.question.ends_at_level:
            found = _poisson_outputs(_deep_buffers(found) if neglecting else found, neglecting)
        if found.log_neglected > -math.inf:
            longer = max(_memory(job.network) / _ORDINARY_MEMORY, 1.0)
            return found._replace(log_neglected=found.log_neglected + math.log(longer))
    elif job.features <= _PHASES_ARE_RIGHT_FOR:
        return _all_phases(job)
    return found


def _memory(network: Network) -> float:
    """Roughly how many customers move while the slowest node forgets its state. Each may be disturbed.

    That is long where rates lie far apart, a law has a rare slow phase, or a load is near 1.
    """
    longest = 0.0
    for node, load in zip(network.nodes, network.loads.tolist(), strict=True):
        stretch = min(1 / max(1 - load, 1e-16), node.capacity or math.inf) ** 2 / node.servers
        for law in node.laws.values():
            residual = law.mean_time * (1 + min(law.squared_variation, _WIDEST_SPREAD))
            longest = max(longest, residual * (1 + stretch))
    return longest * float(network.flows.sum())


def _all_phases(job: Job) -> Simplified:
    """With Erlang's law for each gamma law of whole shape, if no general time then remains."""
    nodes = tuple(
        node.with_laws({key: _as_phases(law, _MOST_PHASES) or law for key, law in node.laws.items()})
        for node in job.network.nodes
    )
    network = job.network.model_copy(update={"nodes": nodes})
    if "general" in network.features or "general" not in job.features:
        return Simplified(job)
    return Simplified(job.model_copy(update={"network": network}), (_AS_PHASES,))


def _named(job: Job, chosen: Bools) -> str:
    return listed([shown(job.network.names[index]) for index in np.flatnonzero(chosen)])


def _bystanders(found: Simplified) -> Simplified:
    """Nothing flows back against the routes, so only nodes that can feed the watched ones matter.

    All matter where a cycle ends with the empty network. For a loss, so do all that can pass customers
    to the watched set, since they count as offered.
    """
    job = found.job
    if job.question.ends_when_empty and job.event.until == "empty":
        return found
    kept = reached((job.network.routing > 0).T, job.watched)
    if kept.all():
        return found
    nodes = [node for node, keep in zip(job.network.nodes, kept, strict=True) if keep]
    if not any(node.arrival for node in nodes):
        return found
    return found.using(f"The event does not depend on {_named(job, ~kept)}.", nodes)


def _as_phases(law: Distribution | None, most: int) -> Distribution | None:
    if isinstance(law, Gamma | Weibull) and law.shape == 1:
        return Exponential(rate=1 / law.scale)
    if isinstance(law, Gamma) and law.shape == round(law.shape) <= most:
        return Erlang(phases=round(law.shape), rate=1 / law.scale)
    return law


def _phase_laws(found: Simplified) -> Simplified:
    """A gamma law of whole shape is Erlang's. Several phases help only if no general time remains."""
    given = found.job.network.nodes
    for most in (_MOST_PHASES, 1):
        nodes = [
            node.model_copy(
                update={
                    "arrival": _as_phases(node.arrival, most),
                    "service": _as_phases(node.service, most if node.servers == 1 else 1),
                }
            )
            for node in given
        ]
        after = found.using(_AS_PHASES, nodes)
        if after.job.network.is_markovian:
            break
    return found if tuple(nodes) == given else after


def _without_capacity(job: Job, chosen: Bools) -> list[Node]:
    pairs = zip(job.network.nodes, chosen, strict=True)
    return [node.model_copy(update={"capacity": None}) if drop else node for node, drop in pairs]


def _unreachable_capacities(found: Simplified) -> Simplified:
    """Where the level ends a cycle, a watched node that can hold the level never loses anybody."""
    job, network = found.job, found.job.network
    if not job.question.ends_at_level or network.loads.max() >= 1:
        return found
    finite = np.array([node.capacity is not None for node in network.nodes])
    spare = finite & job.watched & (network.capacities >= job.question.distance)
    if not spare.any():
        return found
    return found.using(
        f"The level is reached before {_named(job, spare)} can fill.", _without_capacity(job, spare)
    )


def _deep_buffers(found: Simplified) -> Simplified:
    """For a tail or a delay, in what would be a Jackson network if nobody were lost."""
    job, network = found.job, found.job.network
    if job.question.counts_losses or network.features - features.JACKSON != {"capacity"}:
        return found
    finite = np.array([node.capacity is not None for node in network.nodes])
    if network.loads.max() >= 1:
        return found
    pairs = zip(network.nodes, network.flows / network.service_rates, strict=True)
    full = [_log_at_least(demand, node.servers, node.capacity) for node, demand in pairs if node.capacity]
    if (log_full := float(np.logaddexp.reduce(full))) > _NEGLIGIBLE:
        return found
    theorem = f"The buffers of {_named(job, finite)} are too deep to matter."
    return found.using(theorem, _without_capacity(job, finite), log_full)


def _log_at_least(demand: float, servers: int, customers: int) -> float:
    """In a stable M/M/c queue. Far out it is overstated."""
    if demand <= 0:
        return -math.inf
    customers = min(customers, math.ceil(2 * demand) + 10_000)
    tails = product_form.log_tails(demand, servers, customers)
    return float(tails[-1] - tails[0])


def _poisson_outputs(found: Simplified, neglecting: bool) -> Simplified:
    """Cuts the nodes of a product-form network off from those that it feeds (Burke 1956; Kelly 1979).

    Its arrivals must be Poisson, nothing may flow back into it, and each node must be stable and lose nobody,
    with exponential times or no waiting. Then its outputs are independent Poisson streams, whose past is
    independent of its queues. Those are independent too, and depend on the mean times alone.
    A delay depends on more than that, so its watched nodes stay as they are.
    """
    job, network = found.job, found.job.network
    links, flows, watched = network.routing > 0, network.flows, job.watched
    demands, log_waits = flows / network.service_rates, np.full(len(flows), -math.inf)
    plain = (network.loads < 1) & ~(watched & job.question.follows_customers)
    for index, node in enumerate(network.nodes):
        plain[index] &= isinstance(node.arrival, Exponential | None)
        if plain[index] and (node.capacity or not isinstance(node.service, Exponential)):
            # With servers to spare, the number present is Poisson whatever the law.
            spare = node.capacity if isinstance(node.service, Exponential) else node.servers
            first = min(spare or node.servers, node.capacity or node.servers)
            log_waits[index] = _log_at_least(demands[index], node.servers, first)
            asked = bool(node.capacity and watched[index] and job.question.counts_losses)
            plain[index] = neglecting and log_waits[index] < _NEGLIGIBLE and not asked
    # A node with other arrivals of its own could not be given the Poisson stream as well.
    irregular = np.array([not isinstance(node.arrival, Exponential | None) for node in network.nodes])
    plain &= ~links[:, irregular].any(axis=1)
    plain &= ~reached(links, ~plain)
    if not plain.any() or network.is_jackson:
        return found
    inflows = network.arrival_rates + (flows * plain) @ network.routing
    nodes = []
    for index, node in enumerate(network.nodes):
        rate = float(flows[index] if plain[index] else inflows[index])
        changes: dict[str, object] = (
            {} if irregular[index] or not rate else {"arrival": Exponential(rate=rate)}
        )
        if plain[index]:
            changes |= {
                "service": Exponential(rate=1 / node.service.mean_time),
                "capacity": None,
                "routing": {},
            }
        if not plain[index] or (watched[index] and not job.question.counts_losses):
            nodes.append(node.model_copy(update=changes))
    theorem = f"Traffic through {_named(job, plain)} stays Poisson, and only the mean times matter there."
    after = found.using(theorem, nodes, float(np.logaddexp.reduce(log_waits[plain])))
    if not job.question.counts_losses or not (plain & watched).any():
        return after
    # Customers count as offered when they enter the watched set, which is known only before any loss.
    if (links[~plain & ~watched][:, watched]).any():
        return found
    return after._replace(log_scale=math.log(_offered(after.job) / _offered(job)))


def _offered(job: Job) -> float:
    network, watched = job.network, job.watched
    return float((network.arrival_rates + (network.flows * ~watched) @ network.routing)[watched].sum())
