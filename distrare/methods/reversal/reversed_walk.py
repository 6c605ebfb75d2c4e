"""Paths of a Jackson network run backward in time."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import inline, kernel
from distrare.compiled.random import STRIDE, uniform

_STEPS_BETWEEN_GAMES = 8
_LIGHTEST_MASS = 0.2


class Reversed(NamedTuple):
    """The reversed network. The watched nodes come first, and one more index stands for the outside."""

    rates: Floats
    """(nodes + 1,) per server. The outside is one server that is always busy."""
    servers: Ints
    targets: Ints
    """(nodes + 1, nodes + 1) each row's destinations, the likeliest first."""
    bounds: Floats
    """Their cumulative probabilities."""
    inward: Floats
    """(nodes + 1,) the rate per busy server of moves that raise the count."""
    watched: int
    level: int
    room_by_count: Floats
    """The largest factor that roulette may put on a path, by count."""
    room_by_total: Floats
    """The same by total population. The last entry serves all beyond it."""
    safe_room: float
    """With this much room a return is too unlikely to matter, and age alone may raise the factor."""
    patience: float
    """Steps after which a path's age starts to count against it."""


@kernel
def spread(log_weights: Floats, log_constants: Floats, counts: Ints, queues: Ints, key: np.uint64) -> None:
    """Spreads each of `counts` over the first nodes of its row of `queues`, by the product form."""
    for path in range(len(counts)):
        left = counts[path]
        for node in range(len(log_weights) - 1, 0, -1):
            key += STRIDE
            point, here = uniform(key), 0
            while here < left:
                share = log_weights[node, here] + log_constants[node, left - here]
                point -= math.exp(share - log_constants[node + 1, left])
                if point < 0:
                    break
                here += 1
            queues[path, node] = here
            left -= here
        queues[path, 0] = left


@inline
def _choose(rates: Floats, point: float) -> int:
    """The entry that `point` falls in, from the last. Rounding can only favour the first one tried."""
    for node in range(len(rates) - 1, -1, -1):
        point -= rates[node]
        if point < 0:
            return node
    return len(rates) - 1


@kernel
def escape(net: Reversed, queues: Ints, values: Floats, step_limit: int, key: np.uint64) -> tuple[int, int]:
    """Gives each start a value whose mean is its chance of emptying before the count reaches the level.

    A value is 1 less the mass that reached the level, so a path that roulette ends keeps its value.
    Returns the steps taken, and the number of paths that `step_limit` left unfinished.
    """
    outside: int = queues.shape[1]
    rates = np.empty(outside + 1)
    rates[outside] = net.rates[outside]
    steps = 0
    for path in range(len(queues)):
        queue = queues[path]
        total, count, speed = 0, 0, rates[outside]
        for node in range(outside):
            total += queue[node]
            count += queue[node] * (node < net.watched)
            rates[node] = net.rates[node] * min(queue[node], net.servers[node])
            speed += rates[node]
        value, mass, factor, age = 1.0, 1.0, 1.0, 0
        while total > 0:
            if steps == step_limit:
                return steps, len(queues) - path
            if age % _STEPS_BETWEEN_GAMES == 0:
                room = min(
                    net.room_by_count[count], net.room_by_total[min(total, len(net.room_by_total) - 1)]
                )
                if room > 2 * factor or room >= net.safe_room:
                    aim = room ** (1 / 3) * (1 + age / net.patience) ** 2
                    aim = aim if room >= net.safe_room else min(aim, room)
                    if aim > 1.5 * factor:
                        key += STRIDE
                        if uniform(key) * aim > factor:
                            break
                        mass *= aim / factor
                        factor = aim

            # Next to the level, the share of the mass that would cross is taken off instead of drawn.
            guarded = False
            if count == net.level - 1 and mass > _LIGHTEST_MASS:
                crossing = net.inward[outside]
                for node in range(net.watched, outside):
                    crossing += net.inward[node] * min(queue[node], net.servers[node])
                if crossing < 0.9 * speed:
                    guarded = True
                    value -= mass * (crossing / speed)
                    mass -= mass * (crossing / speed)
            while True:
                key += STRIDE
                source = _choose(rates, uniform(key) * speed)
                key += STRIDE
                point, choice = uniform(key), 0
                while net.bounds[source, choice] < point:
                    choice += 1
                target = net.targets[source, choice]
                if not (guarded and target < net.watched <= source):
                    break

            steps += 1
            age += 1
            if source < outside:
                queue[source] -= 1
                total -= 1
                count -= source < net.watched
                if queue[source] < net.servers[source]:
                    rates[source] = net.rates[source] * queue[source]
                    speed -= net.rates[source]
                    if speed < 1e-4 * net.rates[source]:  # The subtraction has lost digits.
                        speed = 0.0
                        for rate in rates:
                            speed += rate
            if target < outside:
                queue[target] += 1
                total += 1
                count += target < net.watched
                if queue[target] <= net.servers[target]:
                    rates[target] = net.rates[target] * queue[target]
                    speed += net.rates[target]
            if count == net.level:
                value -= mass
                break
        values[path] = value
    return steps, 0
