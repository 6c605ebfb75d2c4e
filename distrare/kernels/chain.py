"""A Markovian network as plain arrays, and the rules of one step.

A state is one row of integers: the queue lengths, then one phase for each clock that has several.
An idle server already holds the phase in which its next service will start.
"""

from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.kernels.jit import inline


class Chain(NamedTuple):
    """The moves, each described by one entry of the first eight arrays, and the event. -1 means none."""

    rate: Floats
    """Per busy server."""
    busy: Ints
    """The node whose servers make the move; none for a source's clock."""
    source: Ints
    """The node that a customer leaves."""
    target: Ints
    """The node that a customer joins, unless it is full."""
    phase: Ints
    """The column of the state that holds the clock's phase."""
    phase_from: Ints
    phase_to: Ints
    offered: Ints
    """1 if the move offers a customer to the watched nodes from outside that set."""
    servers: Ints
    """By node, as are the next two."""
    capacity: Ints
    watched: Ints
    level: int
    """A path hits when the count reaches this."""
    hit_on_loss: bool
    """Whether it hits when a watched node loses a customer."""
    quiet_total: int
    quiet_count: int
    """A cycle ends when the total population and the count are both at or under these."""


@inline
def move_rate(chain: Chain, state: Ints, move: int) -> float:
    if chain.phase[move] >= 0 and state[chain.phase[move]] != chain.phase_from[move]:
        return 0.0
    node = chain.busy[move]
    rate: float = chain.rate[move]
    if node >= 0:
        rate *= min(state[node], chain.servers[node])
    return rate


@inline
def apply_move(chain: Chain, state: Ints, move: int) -> tuple[int, int, bool]:
    """Changes `state`. Returns the change in total and in count, and whether a watched node lost one."""
    total, count, lost = 0, 0, False
    source, target = chain.source[move], chain.target[move]
    if source >= 0:
        state[source] -= 1
        total -= 1
        count -= chain.watched[source]
    if target >= 0:
        if state[target] < chain.capacity[target]:
            state[target] += 1
            total += 1
            count += chain.watched[target]
        else:
            lost = chain.watched[target] == 1
    if chain.phase[move] >= 0:
        state[chain.phase[move]] = chain.phase_to[move]
    return total, count, lost


@inline
def populations(chain: Chain, state: Ints) -> tuple[int, int]:
    """The total population, and the count at the watched nodes."""
    total, count = 0, 0
    for node in range(len(chain.watched)):
        total += state[node]
        count += state[node] * chain.watched[node]
    return total, count


@inline
def is_quiet(chain: Chain, total: int, count: int) -> bool:
    return total <= chain.quiet_total and count <= chain.quiet_count


@inline
def pick(weights: Floats, point: float) -> int:
    """The entry that `point` falls in when the weights are laid end to end. Never one of weight 0."""
    chosen, reached = 0, 0.0
    for index in range(len(weights)):
        chosen = index if (reached <= point) & (weights[index] > 0) else chosen
        reached += weights[index]
    return chosen
