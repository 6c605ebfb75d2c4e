"""Where a burst of arrivals is more than a node can serve or hold, however light its mean load."""

import bisect
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import MMPP
from distrare.model.lanes import reached
from distrare.model.network import UNLIMITED, Network
from distrare.model.unfolding import averaged, names_of
from distrare.model.units import time_words
from distrare.model.words import shown

_MOST_NAMED = 5
"""Nodes, the most overloaded first."""
_MOST_STREAMS = 20
"""With more, only those with the largest bursts are tried alone."""
_MOST_SWEEPS = 200
_OVER = 1 + 1e-6


class _Bursty(NamedTuple):
    """The bursty arrivals of one lane. A burst is the phase of the highest rate."""

    lane: int
    sources: int
    peak: float
    """The rate of customers from one source in a burst."""
    calm: float
    """Its mean at other times."""
    length: float

    def rate(self, bursting: int) -> float:
        return bursting * self.peak + (self.sources - bursting) * self.calm


def _streams(network: Network) -> Iterator[_Bursty]:
    for lane, node in enumerate(network.lanes.nodes):
        if isinstance(law := node.arrival, MMPP) and min(law.rates) < max(law.rates):
            (silent, _, shares), rates = law.markov_phases(), np.array(law.rates)
            top, size = rates == rates.max(), node.arrival_rate * law.mean_time / node.sources
            calm = shares[~top] @ rates[~top] / shares[~top].sum()
            length = shares[top].sum() / (shares[top] @ silent[top][:, ~top]).sum()
            yield _Bursty(lane, node.sources, size * float(rates.max()), size * float(calm), float(length))


def _loads(network: Network, rates: Mapping[int, float]) -> Floats:
    """By node, if these lanes kept those arrival rates. A node passes on no more than it can serve."""
    lanes = network.lanes
    outside, free, spills = lanes.arrival_rates.copy(), lanes.visited & ~lanes.closed, lanes.spills.copy()
    outside[list(rates)] = list(rates.values())
    outside += (lanes.flows * lanes.closed) @ lanes.onward * free
    for lane in np.flatnonzero(spills.any(axis=1)):
        # One who tries again is the same customer, and brings no more work.
        spills[lane] *= ~reached(lanes.routing.T > 0, np.arange(len(lanes)) == lane)
    served, loads = np.ones(len(lanes)), np.zeros(len(network.nodes))
    for _ in range(_MOST_SWEEPS):
        onward = (served[:, None] * lanes.onward + (1 - served)[:, None] * spills)[np.ix_(free, free)]
        flows = lanes.flows.copy()
        flows[free] = np.linalg.solve(np.eye(len(onward)) - (1 - 1e-12) * onward.T, outside[free])
        before, loads = loads, lanes.loads(flows) * (network.servers < UNLIMITED)
        if np.allclose(before, loads, rtol=1e-9, atol=0):
            break
        served = 1 / loads.clip(1)[lanes.node_of]
    return loads


def peak_loads(network: Network) -> Floats | None:
    """By node, while every source is in a burst. None if there are no bursts."""
    peaks = _peaks(network.unfolded)
    return None if peaks is None else averaged(network.nodes, peaks)


def _peaks(network: Network) -> Floats | None:
    rates = {stream.lane: stream.rate(stream.sources) for stream in _streams(network)}
    return _loads(network, rates) if rates else None


def burst_warnings(network: Network) -> list[str]:
    twins = {name for node in network.nodes for name in names_of(node)[1:]}
    return [*_overloads(network.unfolded, twins), *_large_batches(network)]


def _overloads(network: Network, twins: set[str]) -> Iterator[str]:
    """`twins` are the replicas for which the first of their node speaks."""
    if (peaks := _peaks(network)) is None:
        return
    means = _loads(network, {})
    over = [int(n) for n in np.argsort(-peaks, kind="stable") if peaks[n] > _OVER * max(means[n], 1)]
    over = [node for node in over if network.nodes[node].name not in twins]
    streams = sorted(_streams(network), key=lambda each: each.sources * (each.calm - each.peak))
    alone = {s: _loads(network, {s.lane: s.rate(s.sources)}) for s in streams[: _MOST_STREAMS * bool(over)]}
    for node in over[:_MOST_NAMED]:
        head = f"Bursts overload node {shown(network.names[node])}: its mean load is {means[node]:.3g}, but"
        stream = max(alone, key=lambda each: alone[each][node])
        if alone[stream][node] > _OVER * max(means[node], 1):
            yield f"{head} {_in_a_burst(network, node, stream, float(alone[stream][node]))}"
        else:
            yield f"{head} it is {peaks[node]:.3g} when the bursts of all arrivals coincide."
    if len(over) > _MOST_NAMED:
        yield f"Bursts overload {len(over)} nodes in all."


def _in_a_burst(network: Network, node: int, stream: _Bursty, load: float) -> str:
    lanes = network.lanes
    whose = f" of class {shown(network.classes[lanes.class_of[stream.lane]])}" if network.classes else ""
    arrivals = f"the arrivals{whose} at {shown(lanes.nodes[stream.lane].name)}"
    length = f"A burst lasts {time_words(stream.length, network.time_unit, 3)} on average"
    if stream.sources > 1:
        fewest = bisect.bisect(
            range(stream.sources), _OVER, key=lambda k: _loads(network, {stream.lane: stream.rate(k)})[node]
        )
        return (
            f"it passes 1 when {max(fewest, 1)} of the {stream.sources} sources of {arrivals} are in a burst "
            f"at once, and is {load:.3g} when all are. {length}."
        )
    speed = network.servers[node] * network.service_rates[node] * lanes.availability[node * lanes.classes]
    excess = float(f"{(load - 1) * speed * stream.length:.2g}")
    brings = f", and brings about {excess:,.0f} more customers than the node can serve in that time"
    return f"it is {load:.3g} during a burst of {arrivals}. {length}{brings * (excess > 1)}."


def _large_batches(network: Network) -> list[str]:
    return list(
        dict.fromkeys(
            f"A batch of {max(node.batch.chances)} overloads node {shown(node.name)}, whose capacity is "
            f"{node.capacity}: some of it is turned away even if the node is empty."
            for node in network.lanes.nodes
            if node.arrival
            and node.batch
            and node.replicas == 1
            and max(node.batch.chances) > (node.capacity or UNLIMITED)
        )
    )
