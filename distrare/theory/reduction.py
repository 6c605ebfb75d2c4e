"""Theorems that turn a job into a smaller one with the same answer. Each states its conditions.

`auto` uses them before it chooses a method. The solvers use those that only drop or reorder nodes, and
`split` and `ce-state` drop the classes that do not matter.

Two of them may neglect something very rare: a queue at a pool with servers to spare, and a loss at a very
deep buffer. They return its probability, which the caller must weigh against the answer.
"""

import math
from collections.abc import Callable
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
from distrare.theory.preemption import without_lower_classes

_PLAIN = features.EVENTS | features.FIRST_COME | {"delay", "within", "part"}
_WITH_RULES = _PLAIN.union(
    features.FULL_NODES,
    features.IMPATIENCE,
    features.BULK_ARRIVALS,
    features.FAILURES,
    features.DISPATCH,
    features.CLASSES,
    features.POOLS,
    {"lifo", "round-robin"},
)
_NEGLIGIBLE = math.log(1e-25)
"""Anything likelier is kept, since it could matter to an ordinary answer."""
_ORDINARY_MEMORY = 1e6
"""Customers. The caller allows for a network that remembers a disturbance while so many pass through it."""
_WIDEST_SPREAD = 1e12
"""Stands for the squared variation of a law that has none."""
_MOST_PHASES = 10
"""With more, a chain is slower than clocks."""


class Reduction(NamedTuple):
    job: Job
    theorems: tuple[str, ...] = ()
    """A sentence for each that was used."""
    log_neglected: float = -math.inf
    """The long-run probability of what was left out, raised if the network's memory is unusually long."""
    log_scale: float = 0.0
    """The given job's answer over this one's."""
    may_neglect: bool = False

    def using(self, theorem: str, nodes: list[Node], log_neglected: float = -math.inf) -> "Reduction":
        """With these nodes in place of the job's."""
        event, names = self.job.event, {node.name for node in nodes}
        if len(nodes) < len(self.job.network.nodes):
            nodes = [_leading_to(node, names) for node in nodes]
            watched = event.nodes and tuple(name for name in event.nodes if name in names)
            start = event.start and {name: count for name, count in event.start.items() if name in names}
            event = event.model_copy(update={"nodes": watched, "start": start})
        network = self.job.network.model_copy(update={"nodes": tuple(nodes)})
        return self._replace(
            job=self.job.model_copy(update={"network": network, "event": event}),
            theorems=(*self.theorems, theorem),
            log_neglected=float(np.logaddexp(self.log_neglected, log_neglected)),
        )

    def keeping(self, kept: Bools) -> "Reduction":
        """Without the other nodes, which have no bearing on the event."""
        if kept.all():
            return self
        nodes = [self.job.network.nodes[index] for index in np.flatnonzero(kept)]
        return self.using(f"The event does not depend on {_named(self.job, ~kept)}.", nodes)


def _leading_to(node: Node, names: set[str]) -> Node:
    """Without its ways to any other nodes."""
    ways = {"routing": node.routing} | ({"when_full": node.spills} if node.spills else {})
    return node.model_copy(
        update={key: {to: p for to, p in shares.items() if to in names} for key, shares in ways.items()}
    )


class Theorem(NamedTuple):
    apply: Callable[[Reduction], Reduction]
    features: features.Features
    """Those that it is right for. It leaves a job with any other as it is."""
    for_auto: bool = True
    for_solvers: bool = False
    for_simulation: bool = False
    """Whether `split` and `ce-state` use it when the job names them."""


def reduction(job: Job, may_neglect: bool = True) -> Reduction:
    """The simplest equivalent job, for `auto`."""
    found = _applied([each for each in THEOREMS if each.for_auto], Reduction(job, may_neglect=may_neglect))
    if found.log_neglected == -math.inf:
        return found
    longer = max(_memory(job.network) / _ORDINARY_MEMORY, 1.0)
    return found._replace(log_neglected=found.log_neglected + math.log(longer))


def reduced(job: Job) -> Job:
    """For a solver: the nodes that matter, in the order of the traffic. The answer is exactly the same."""
    return _applied([each for each in THEOREMS if each.for_solvers], Reduction(job)).job


def reduction_for_simulation(job: Job) -> Reduction:
    """For a method that must still simulate all that bears on the event. The answer is exactly the same."""
    return _applied([each for each in THEOREMS if each.for_simulation], Reduction(job))


def _applied(theorems: list[Theorem], found: Reduction) -> Reduction:
    for theorem in theorems:
        if found.job.features <= theorem.features:
            found = theorem.apply(found)
    return found


def _memory(network: Network) -> float:
    """Roughly how many customers move while the slowest node forgets its state. Each may be disturbed.

    That is long where rates lie far apart, a law has a rare slow phase, or a load is near 1.
    """
    return max(map(memory_time, network.nodes, network.loads.tolist())) * float(network.flows.sum())


def memory_time(node: Node, load: float) -> float:
    """Roughly how long a node takes to forget its state."""
    stretch = min(1 / max(1 - load, 1e-16), node.capacity or math.inf) ** 2 / node.servers
    residuals = (
        law.mean_time * (1 + min(law.squared_variation, _WIDEST_SPREAD)) for law in node.laws.values()
    )
    return max(residuals, default=0.0) * (1 + stretch)


def _named(job: Job, chosen: Bools) -> str:
    return listed([shown(job.network.names[index]) for index in np.flatnonzero(chosen)])


def _sources(job: Job) -> Bools:
    """The nodes at which customers arrive or start."""
    start = job.start_queues
    return np.asarray((job.network.arrival_rates > 0) | (start is not None and start > 0))


def _lower_classes(found: Reduction) -> Reduction:
    """Drops those that the watched classes do not see. One that is left alone keeps only its own nodes."""
    job = without_lower_classes(found.job)
    if job is found.job:
        return found
    dropped = found.job.network.classes[len(job.network.classes) or 1 :]
    theorem = (
        f"The event does not depend on the class{'es' * (len(dropped) > 1)} {listed(map(shown, dropped))}."
    )
    after = found._replace(job=job, theorems=(*found.theorems, theorem if dropped else "There is one class."))
    lanes = job.network.lanes
    return (
        after
        if job.network.classes
        else after.keeping(lanes.visited | reached(lanes.links, job.start_lanes > 0))
    )


def _unvisited(found: Reduction) -> Reduction:
    """A node that no customer can reach stays empty."""
    job = found.job
    visited = reached(job.network.routing > 0, _sources(job))
    return found.keeping(visited) if (visited & job.watched).any() else found


def _bystanders(found: Reduction) -> Reduction:
    """Nothing flows back against the routes, so only nodes that can feed the watched ones matter.

    All matter where a cycle ends with the empty network. For a loss, so do all that can pass customers
    to the watched set, since they count as offered.
    """
    job = found.job
    if job.question.ends_when_empty and job.event.until == "empty":
        return found
    kept = reached((job.network.routing > 0).T, job.watched)
    return found.keeping(kept) if job.network.arrival_rates[kept].any() else found


def _as_phases(law: Distribution, most: int) -> Distribution:
    if isinstance(law, Gamma | Weibull) and law.shape == 1:
        return Exponential(rate=1 / law.scale)
    if isinstance(law, Gamma) and law.shape == round(law.shape) <= most:
        return Erlang(phases=round(law.shape), rate=1 / law.scale)
    return law


def _phase_laws(found: Reduction) -> Reduction:
    """A gamma law of whole shape is Erlang's. Several phases help only if no general time remains."""
    network = found.job.network

    def in_phases(node: Node, most: int) -> Node:
        return node.with_laws({key: _as_phases(law, most) for key, law in node.laws.items()})

    if "general" not in network.features:
        return found
    for most in (_MOST_PHASES, 1):
        nodes = [in_phases(node, most) for node in network.nodes]
        if not any("general" in node.features for node in nodes):
            break
    if tuple(nodes) == network.nodes:
        return found
    return found.using("Times of a whole gamma shape are sums of exponential phases.", nodes)


def _without_capacity(job: Job, chosen: Bools) -> list[Node]:
    pairs = zip(job.network.nodes, chosen, strict=True)
    return [node.model_copy(update={"capacity": None}) if drop else node for node, drop in pairs]


def _unreachable_capacities(found: Reduction) -> Reduction:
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


def _deep_buffers(found: Reduction) -> Reduction:
    """For a tail or a delay, in what would be a Jackson network if nobody were lost."""
    job, network = found.job, found.job.network
    if not found.may_neglect or job.question.ends_at_level or job.question.counts_losses:
        return found
    if network.features - features.JACKSON != {"capacity"}:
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


def _poisson_feeders(found: Reduction) -> Reduction:
    """The watched nodes stay as they are."""
    return _cut_off(found, ~found.job.watched)


def _poisson_queues(found: Reduction) -> Reduction:
    """Watched nodes are cut off too, but a delay depends on more than their queues.

    A Jackson network stays whole, since the methods use its product form as it is.
    """
    job = found.job
    return (
        found if job.network.is_jackson else _cut_off(found, ~(job.watched & job.question.follows_customers))
    )


def _cut_off(found: Reduction, candidates: Bools) -> Reduction:
    """Cuts the nodes of a product-form network off from those that it feeds (Burke 1956; Kelly 1979).

    Its arrivals must be Poisson, nothing may flow back into it, and each node must be stable and lose nobody,
    with exponential times or no waiting. Then its outputs are independent Poisson streams, whose past is
    independent of its queues. Those are independent too, and depend on the mean times alone.
    All this holds in the long run, and so not where the level ends a cycle.
    """
    job, network = found.job, found.job.network
    if job.question.ends_at_level or not candidates.any():
        return found
    links, flows, watched = network.routing > 0, network.flows, job.watched
    demands, log_waits = flows / network.service_rates, np.full(len(flows), -math.inf)
    plain = candidates & (network.loads < 1)
    for index, node in enumerate(network.nodes):
        plain[index] &= isinstance(node.arrival, Exponential | None)
        inexact = bool(node.capacity) or not isinstance(node.service, Exponential)
        plain[index] &= found.may_neglect or not inexact
        if plain[index] and inexact:
            # With servers to spare, the number present is Poisson whatever the law.
            spare = node.capacity if isinstance(node.service, Exponential) else node.servers
            first = min(spare or node.servers, node.capacity or node.servers)
            log_waits[index] = _log_at_least(demands[index], node.servers, first)
            asked = bool(node.capacity and watched[index] and job.question.counts_losses)
            plain[index] = log_waits[index] < _NEGLIGIBLE and not asked
    # A node with other arrivals of its own could not be given the Poisson stream as well.
    irregular = np.array([not isinstance(node.arrival, Exponential | None) for node in network.nodes])
    plain &= ~links[:, irregular].any(axis=1)
    plain &= ~reached(links, ~plain)
    if not plain.any():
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


def _traffic_order(found: Reduction) -> Reduction:
    """Each node after those that feed it, as far as feedback allows. Sweeps then follow the customers."""
    network = found.job.network
    links, near = network.routing > 0, _sources(found.job)
    left, waiting = np.ones(len(links), dtype=np.bool_), links.sum(axis=0) - np.diag(links)
    nodes = []
    while left.any():
        node = int(np.argmin(np.where(left, waiting + len(links) * ~near, np.inf)))
        nodes.append(network.nodes[node])
        left[node] = False
        near |= links[node]
        waiting -= links[node]
    return found.using("The order of the nodes does not matter.", nodes)


THEOREMS = (
    Theorem(_lower_classes, _WITH_RULES, for_simulation=True),
    Theorem(_unvisited, _PLAIN, for_auto=False, for_solvers=True),
    Theorem(_bystanders, _PLAIN, for_solvers=True),
    Theorem(_phase_laws, _WITH_RULES),
    Theorem(_unreachable_capacities, _PLAIN),
    Theorem(_deep_buffers, _PLAIN),
    Theorem(_poisson_queues, _PLAIN),
    Theorem(_poisson_feeders, _PLAIN, for_auto=False, for_solvers=True),
    Theorem(_traffic_order, _PLAIN - {"general", "offset"}, for_auto=False, for_solvers=True),
)
"""In the order in which they are applied. Fixed times can tie, and the order of the nodes then matters."""
