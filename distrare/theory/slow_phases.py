"""A source whose phases last far longer than the network remembers.

The network then spends nearly all its time in the long run of one phase's Poisson rate, and a long-run answer
is a mix of theirs (Courtois 1977). While it settles after a switch, it earns its reward at a rate between
those of the two phases. So each phase's part is off by no more than the time to settle over its length.
That needs a network in which more traffic means more reward, which is why the features here are few.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools
from distrare.model import features
from distrare.model.distributions import MMPP, Distribution, Exponential
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.meters import TIME
from distrare.model.node import UNLIMITED
from distrare.theory.lane_traffic import boundless
from distrare.theory.traffic import SATURATED, most_loads

_RIGHT_FOR = (features.FIRST_COME - {"offset"}).union(
    features.IMPATIENCE,
    features.DISPATCH,
    {"round-robin", "unlimited", "tail", "loss", "delay", "part", "nodes"},
)
_CAUTION = 2.0
"""On the time to settle, which is worked out for fluids and diffusions."""
_LONG = 10.0
"""The cumulative hazard of a time that counts as long."""


class Phase(NamedTuple):
    job: Job
    """With Poisson arrivals at this phase's rate."""
    rate: float
    weight: float
    """Its share of the time, or of the customers offered if the question counts customers."""


class SlowPhases(NamedTuple):
    node: str
    phases: tuple[Phase, ...]
    """Those in which anybody comes to the watched nodes, the busiest first."""
    error: float
    """Relative, of the mix."""


def slow_phases(job: Job) -> SlowPhases | None:
    """Those of the slowest source, or None unless all conditions hold. The caller weighs the error."""
    if "bursts" not in job.features or not job.features <= _RIGHT_FOR:
        return None
    nodes, bearing = job.network.nodes, _bearing(job)
    sources = {n: law for n in np.flatnonzero(bearing).tolist() if isinstance(law := nodes[n].arrival, MMPP)}
    if not sources or not _cost_is_known(job):
        return None
    source = min(sources, key=lambda node: _switching(sources[node]))
    rates, shares = np.array(sources[source].rates), sources[source].markov_phases().fresh
    distinct = np.unique(rates)[::-1].tolist()
    jobs = [_at_rate(job, source, rate) for rate in distinct]
    overloaded = most_loads(jobs[0].network) >= SATURATED
    if (overloaded & boundless(job.network.lanes)).any() or not _is_monotone(job, overloaded):
        return None
    costs = np.array(
        [shares[rates == rate].sum() * _cost(each) for rate, each in zip(distinct, jobs, strict=True)]
    )
    phases = tuple(
        Phase(each, rate, float(cost / costs.sum()))
        for each, rate, cost in zip(jobs, distinct, costs, strict=True)
        if _offered(each) and cost
    )
    memory = max(_time_to_settle(each, bearing, overloaded, climbs=each is not jobs[-1]) for each in jobs)
    # Where some go unserved, a switch disturbs the number served as well as the number late.
    sides = 1 + sheds(job)
    error = _CAUTION * sides * memory * _switching(sources[source])
    return SlowPhases(nodes[source].name, phases, error) if phases else None


def sheds(job: Job) -> bool:
    """Whether the question counts only those who are served, and some may not be."""
    limited = job.network.lanes.where(lambda node: node.capacity or node.patience)
    return job.question.follows_customers and bool((limited & job.watched).any())


def _bearing(job: Job) -> Bools:
    lanes = job.network.lanes
    return np.asarray(reached(lanes.influences.T, job.watched) & lanes.visited)


def _switching(law: MMPP) -> float:
    """The rate at which the shortest phase ends."""
    return float(law.markov_phases().silent.sum(axis=1).max())


def _at_rate(job: Job, source: int, rate: float) -> Job:
    nodes = list(job.network.nodes)
    nodes[source] = nodes[source].model_copy(update={"arrival": Exponential(rate=rate) if rate else None})
    return job.model_copy(update={"network": job.network.model_copy(update={"nodes": tuple(nodes)})})


def _cost_is_known(job: Job) -> bool:
    """Whether the routes alone say how many customers are offered to the watched nodes."""
    lanes = job.network.lanes
    if job.question.cost == TIME:
        return True
    shedding = lanes.where(lambda node: node.capacity or node.patience) & _bearing(job)
    choosing = lanes.where(lambda node: node.seeks_shortest) & _bearing(job)
    # The flows deal a dispatcher's customers out evenly, which is right only if all its nodes count.
    if (lanes.links[choosing] & ~job.watched).any():
        return False
    # Nobody may be missing, or counted twice, who is yet to enter the watched nodes.
    unsure = reached(lanes.links, shedding | lanes.links[choosing].any(axis=0))
    return not (unsure & ~job.watched & reached(lanes.links.T, job.watched)).any()


def _offered(job: Job) -> float:
    """A hop that takes no time does not leave the watched nodes."""
    lanes, outside = job.network.lanes, ~job.watched
    rates = lanes.arrival_rates + (lanes.flows * outside * (lanes.means > 0)) @ lanes.routing
    hops = lanes.routing * (outside & (lanes.means == 0) & lanes.visited)[:, None]
    entering = np.linalg.solve(np.eye(len(lanes)) - hops.T, rates)
    return float(entering[job.watched & lanes.visited].sum())


def _cost(job: Job) -> float:
    return 1.0 if job.question.cost == TIME else _offered(job)


def _is_monotone(job: Job, overloaded: Bools) -> bool:
    """Whether a switch can bring nothing worse than the long run of the busier phase."""
    nodes, lanes, bearing = job.network.nodes, job.network.lanes, _bearing(job)
    if (lanes.where(lambda node: node.arrival and node.arrival.atoms()) & bearing).any():
        return False
    # A sudden overload starts a pool's servers in step. The waves that follow are worse than its long run,
    # and harmless only where the answer is its own large share of the customers turned away.
    waves = lanes.where(lambda node: node.servers > 1 and not isinstance(node.service, Exponential))
    patient = lanes.where(lambda node: not node.patience)
    counted = patient * job.question.counts_losses | (
        (lanes.capacities == UNLIMITED) * job.question.counts_abandonments
    )
    if (waves & overloaded & bearing & ~(counted & job.watched)).any():
        return False
    # The loads are those of an even deal.
    for members in lanes.links[lanes.where(lambda node: node.seeks_shortest) & bearing]:
        alike = {
            (nodes[n].service, nodes[n].servers, nodes[n].capacity, nodes[n].patience, nodes[n].arrival)
            for n in np.flatnonzero(members).tolist()
        }
        if len(alike) > 1:
            return False
    return True


def _long_time(law: Distribution, among: float) -> float:
    """A time that even the longest of so many seldom lasts, or the longest phase of the law if longer."""
    if isinstance(law, MMPP):
        return _LONG * law.memory
    if law.atoms() is not None:
        return law.support[1]
    if math.isinf(law.squared_variation):
        return math.inf
    rare = float(law.time_at(np.array([_LONG + math.log1p(among)]))[0])
    return max(rare, _LONG * max(law.memory, law.branches().durations.max(initial=0.0)))


def _time_to_settle(job: Job, bearing: Bools, overloaded: Bools, climbs: bool) -> float:
    """In a phase, for the queues to drain from the event or, if it `climbs`, to reach it."""
    nodes, lanes, time = job.network.nodes, job.network.lanes, job.event.time or 0.0
    chosen = np.flatnonzero(bearing).tolist()
    laws = [law for n in chosen for law in (nodes[n].service, nodes[n].arrival) if law]
    spread, flows = max(1.0, *(law.squared_variation for law in laws)), lanes.likely_flows
    room = lanes.capacities[job.watched & (lanes.capacities < UNLIMITED)].sum() * job.question.counts_losses
    visits = np.diag(np.linalg.inv(np.eye(len(chosen)) - lanes.routing[np.ix_(chosen, chosen)]))
    total = 0.0
    for number, returns in zip(chosen, visits.tolist(), strict=True):
        node, flow = nodes[number], float(flows[number])
        if node.arrival and not isinstance(node.arrival, Exponential):
            total += _long_time(node.arrival, 0)
        if node.passes:
            continue
        speed, exponential = node.servers / node.service.mean_time, isinstance(node.service, Exponential)
        depth = max(job.event.level or 0, float(room), time * speed * (node.servers < UNLIMITED))
        places = (node.capacity or math.inf) - node.servers if node.servers < UNLIMITED else 0.0
        total += returns * _long_time(node.service, min(node.servers, depth + flow * node.service.mean_time))
        if not places:
            continue
        drift, variance = abs(speed - flow), spread * (speed + flow)
        # One long service can fill the queue too, at the pace of the arrivals.
        pace = min(drift, flow) if climbs and flow and not exponential else drift
        deep = overloaded[number] or job.question.counts_abandonments
        queue = min(places, math.inf if deep else depth) + variance / max(drift, 1e-150)
        least_variance = node.arrival_rate * isinstance(node.arrival, Exponential) + speed * exponential
        settles = min(queue / max(pace, 1e-150), (places + 1) ** 2 / max(least_variance, 1e-150))
        if node.patience:
            # Nobody stays for longer than this, but a queue that must first grow so long grows by its drift.
            patience = _long_time(node.patience, depth + speed * node.patience.mean_time)
            growing = (
                0.0
                if isinstance(node.patience, Exponential)
                else speed / max(min(drift, flow or drift), 1e-150)
            )
            settles = min(settles, patience * (1 + growing))
        total += returns**2 * settles
    return total + time
