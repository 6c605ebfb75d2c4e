"""The table of moves, and the one rule for what a move does.

A move takes a customer from a source to a target. The customer joins the target if it has room, and is
otherwise lost. Markov chains, clocks and tilted walks all ask the functions here.

A state is one row of integers: the queue lengths, then one phase for each clock that has several.
An idle server already holds the phase in which its next service will start.
"""

from typing import Any, NamedTuple

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import helper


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


@helper
def busy_servers(chain: Chain, state: Ints, move: int) -> int:
    """How many servers are working towards the move. A source counts as one."""
    node, column = chain.busy[move], chain.phase[move]
    if column >= 0 and state[column] != chain.phase_from[move]:
        return 0
    busy: int = 1 if node < 0 else min(state[node], chain.servers[node])
    return busy


@helper
def move_rate(chain: Chain, state: Ints, move: int) -> float:
    rate: float = chain.rate[move] * busy_servers(chain, state, move)
    return rate


@helper
def is_full(chain: Chain, state: Ints, node: int) -> bool:
    full: bool = state[node] >= chain.capacity[node]
    return full


@helper
def effect(chain: Chain, state: Ints, move: int) -> tuple[bool, int, int, bool]:
    """Whether the customer joins, the changes in total and count, and whether a watched node loses one."""
    joins, total, count, lost = False, 0, 0, False
    source, target = chain.source[move], chain.target[move]
    if source >= 0:
        total -= 1
        count -= chain.watched[source]
    if target >= 0:
        if is_full(chain, state, target):
            lost = chain.watched[target] == 1
        else:
            joins = True
            total += 1
            count += chain.watched[target]
    return joins, total, count, lost


@helper
def apply_move(chain: Chain, state: Ints, move: int) -> tuple[int, int, bool]:
    """Changes `state`. Returns the last three parts of the `effect`."""
    joins, total, count, lost = effect(chain, state, move)
    if chain.source[move] >= 0:
        state[chain.source[move]] -= 1
    if joins:
        state[chain.target[move]] += 1
    if chain.phase[move] >= 0:
        state[chain.phase[move]] = chain.phase_to[move]
    return total, count, lost


@helper
def clock_changes(chain: Chain, queues: Ints, move: int, more_total: int) -> tuple[bool, int]:
    """After a move: whether its server falls idle, and the node at which a service starts, or -1."""
    source, target = chain.source[move], chain.target[move]
    stops = source >= 0 and queues[source] < chain.servers[source]
    starts = target >= 0 and more_total + (source >= 0) == 1 and queues[target] <= chain.servers[target]
    return stops, target if starts else -1


@helper
def populations(chain: Chain, state: Ints) -> tuple[int, int]:
    """The total population, and the count at the watched nodes."""
    total, count = 0, 0
    for node in range(len(chain.watched)):
        total += state[node]
        count += state[node] * chain.watched[node]
    return total, count


@helper
def is_quiet(chain: Any, total: int, count: int) -> bool:
    return bool(total <= chain.quiet_total and count <= chain.quiet_count)


@helper
def pick(weights: Floats, point: float) -> int:
    """The entry that `point` falls in when the weights are laid end to end. Never one of weight 0."""
    chosen, reached = 0, 0.0
    for index in range(len(weights)):
        chosen = index if (reached <= point) & (weights[index] > 0) else chosen
        reached += weights[index]
    return chosen
