"""The delay of a request through a tree of calls, if nobody ever queues.

It is then made of sums and maxima of independent times, so each node's delays follow from those of the nodes
that it calls, with no events to simulate. This knows only the keys that an import of traces writes.
"""

import functools
import math

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model.call import Call
from distrare.model.distributions import Distribution
from distrare.model.network import Network

_MOST_DRAWS, _FEWEST_DRAWS = 100_000, 2000
_WORK = 3e7
"""Draws in all."""


def unqueued_delays(network: Network, entry: str) -> Floats:
    """A seeded sample of the delays of the requests that do not fail."""
    nodes, rng = {node.name: node for node in network.nodes}, np.random.default_rng(0)
    legs = sum(
        len(call.to) * call.legs_to(1) * call.attempts for node in network.nodes for call in node.calls
    )
    size = int(min(max(_WORK / (legs + 5 * len(nodes)), _FEWEST_DRAWS), _MOST_DRAWS))

    def drawn(law: Distribution) -> Floats:
        if law.atoms() is None:
            return law.time_at(rng.exponential(size=size))
        times, chances = law.masses()
        return rng.choice(times, size, p=chances)

    def leg(call: Call, name: str) -> tuple[Floats, Bools]:
        total, done, (times, served) = np.zeros(size), np.zeros(size, dtype=np.bool_), visit(name)
        for attempt in range(call.attempts):
            picks, timeout = rng.integers(size, size=size), call.timeout or math.inf
            pause = drawn(call.backoff) if attempt and call.backoff else 0.0
            total += ~done * (pause + np.minimum(times[picks], timeout))
            done |= served[picks] & (times[picks] < timeout)
        return total, done

    @functools.cache
    def visit(name: str) -> tuple[Floats, Bools]:
        node, served = nodes[name], np.ones(size, dtype=np.bool_)
        total = drawn(node.service) if node.own_time else np.zeros(size)
        for call in node.calls:
            slowest, first_failure = np.zeros(size), np.full(size, math.inf)
            for called in call.to * call.legs_to(1):
                times, done = leg(call, called)
                slowest = np.maximum(slowest, times)
                first_failure = np.minimum(first_failure, np.where(done, math.inf, times))
            made = served & (rng.random(size) < call.prob)
            total = total + made * np.minimum(slowest, first_failure)
            served &= ~made | np.isinf(first_failure)
        return total, served

    times, served = visit(entry)
    return times[served] if served.any() else times
