"""A first guess at the stationary law, as a product over nodes. A poor one costs time, not accuracy."""

import math

import numpy as np

from distrare.arrays import Floats
from distrare.methods import product_form
from distrare.methods.solver.extent import Extent, offered_flows, phases_of
from distrare.model.distributions import Phases

_MOST_PHASES = 100


def time_shares(phases: Phases) -> Floats:
    """The share of its time that a running clock spends in each phase."""
    rates = phases.silent + phases.firing
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[-1] = 1
    return np.maximum(np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0], 1e-12)


def _growth(phases: Phases, factor: float) -> float:
    """The rate at which the mean of factor ** (number of events) grows with time."""
    leaving = np.diag((phases.silent + phases.firing).sum(axis=1))
    return float(np.linalg.eigvals(phases.silent - leaving + factor * phases.firing).real.max())


def _decay(sources: list[tuple[Phases, float]], service: Phases, servers: int, slope: float) -> float:
    """The slope of a stable queue's log tail, if those shares of the sources fed it directly.

    It is where the arrivals' effective bandwidth meets the servers', sought near the Poisson `slope`.
    """
    low, high = slope / 100, min(slope * 100, 200)
    for _ in range(24):
        middle = math.sqrt(low * high)
        inflow = sum(_growth(phases, 1 + share * math.expm1(middle)) for phases, share in sources)
        if inflow + servers * _growth(service, math.exp(-middle)) < 0:
            low = middle
        else:
            high = middle
    return low


def log_queues(extent: Extent) -> list[Floats]:
    """Each node's log weight for each queue length."""
    network = extent.job.network
    flows, unthinned = offered_flows(network), network.flows
    visits = np.linalg.inv(np.eye(len(flows)) - network.routing)
    sources = {index: phases_of(node.arrival) for index, node in enumerate(network.nodes) if node.arrival}
    guesses = []
    for index, node in enumerate(network.nodes):
        demand, service = float(flows[index] * node.service.mean_time) or 0.5, phases_of(node.service)
        weights = product_form.log_weights(demand, node.servers, int(extent.longest[index]))
        phases = max(len(law.fresh) for law in (service, *sources.values()))
        if flows[index] > 0 and demand < node.servers and 1 < phases <= _MOST_PHASES:
            shares = visits[:, index] * flows[index] / unthinned[index]
            feeding = [(law, float(shares[source])) for source, law in sources.items()]
            slope = math.log(node.servers / demand)
            waiting = np.maximum(np.arange(len(weights)) - node.servers, 0)
            weights += waiting * (slope - _decay(feeding, service, node.servers, slope))
        guesses.append(weights)
    return guesses
