"""Paths of a Jackson network run backward in time."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper, inline, kernel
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


@helper
def _next_factor(net: Reversed, total: int, count: int, age: int, factor: float) -> float:
    """What roulette raises a path's factor to, if it survives. The same if no game is worth playing."""
    room = min(net.room_by_count[count], net.room_by_total[min(total, len(net.room_by_total) - 1)])
    if not (room > 2 * factor or room >= net.safe_room):
        return factor
    aim: float = room ** (1 / 3) * (1 + age / net.patience) ** 2
    aim = aim if room >= net.safe_room else min(aim, room)
    return aim if aim > 1.5 * factor else factor


@helper
def _inward_rate(net: Reversed, queue: Ints) -> float:
    """That of all moves which raise the count."""
    rate: float = net.inward[len(queue)]
    for node in range(net.watched, len(queue)):
        rate += net.inward[node] * min(queue[node], net.servers[node])
    return rate


@helper
def _draw_move(
    net: Reversed, rates: Floats, speed: float, guarded: bool, key: np.uint64
) -> tuple[int, int, np.uint64]:
    """A source, a target and the last key used. If `guarded`, the move does not raise the count."""
    while True:
        key += STRIDE
        source = _choose(rates, uniform(key) * speed)
        key += STRIDE
        point, choice = uniform(key), 0
        while net.bounds[source, choice] < point:
            choice += 1
        target = net.targets[source, choice]
        if not (guarded and target < net.watched <= source):
            return source, target, key


@helper
def _leave(net: Reversed, queue: Ints, rates: Floats, speed: float, node: int) -> float:
    """Takes a customer from the node. Returns the new sum of the rates."""
    queue[node] -= 1
    if queue[node] < net.servers[node]:
        rates[node] = net.rates[node] * queue[node]
        speed -= net.rates[node]
        if speed < 1e-4 * net.rates[node]:  # The subtraction has lost digits.
            speed = 0.0
            for other in range(len(rates)):
                speed += rates[other]
    return speed


@helper
def _join(net: Reversed, queue: Ints, rates: Floats, speed: float, node: int) -> float:
    """Adds a customer to the node. Returns the new sum of the rates."""
    queue[node] += 1
    if queue[node] <= net.servers[node]:
        rates[node] = net.rates[node] * queue[node]
        speed += net.rates[node]
    return speed


@bare_kernel
def escape(
    net: Reversed, queues: Ints, values: Floats, rates: Floats, step_limit: int, key: np.uint64
) -> tuple[int, int]:
    """Gives each start a value whose mean is its chance of emptying before the count reaches the level.

    A value is 1 less the mass that reached the level, so a path that roulette ends keeps its value.
    `rates` (nodes + 1,) is scratch.
    Returns the steps taken, and the number of paths that `step_limit` left unfinished.
    """
    outside: int = queues.shape[1]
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
                aim = _next_factor(net, total, count, age, factor)
                if aim > factor:
                    key += STRIDE
                    if uniform(key) * aim > factor:
                        break
                    mass, factor = mass * (aim / factor), aim

            # Next to the level, the share of the mass that would cross is taken off instead of drawn.
            guarded = False
            if count == net.level - 1 and mass > _LIGHTEST_MASS:
                crossing = _inward_rate(net, queue)
                if crossing < 0.9 * speed:
                    guarded = True
                    value -= mass * (crossing / speed)
                    mass -= mass * (crossing / speed)

            source, target, key = _draw_move(net, rates, speed, guarded, key)
            steps, age = steps + 1, age + 1
            if source < outside:
                speed = _leave(net, queue, rates, speed, source)
                total, count = total - 1, count - (source < net.watched)
            if target < outside:
                speed = _join(net, queue, rates, speed, target)
                total, count = total + 1, count + (target < net.watched)
            if count == net.level:
                value -= mass
                break
        values[path] = value
    return steps, 0
