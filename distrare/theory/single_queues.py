"""The long-run law of one queue, by insensitivity or by its embedded chain.

Each chain is solved by balancing the crossings of a level, or by the elimination of Grassmann, Taksar and
Heyman (1985). Neither subtracts, so an answer of 1e-100 has as many digits as one of 0.1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model import features
from distrare.model.distributions import MMPP, Distribution, Exponential
from distrare.model.network import Network, Node
from distrare.theory import product_form
from distrare.theory.poisson_counts import Rule, log_transforms, points_of, poisson_counts
from distrare.theory.quadrature import far_tail

_RIGHT_FOR = features.FIRST_COME - {"routing"}
_NO_LAW = np.zeros(0)
_BIRTH_DEATH = "the birth and death law of M/M/c"
_LEAST_CHANCE = 1e-250
"""Chains that are solved in doubles say nothing under this."""
_LEAST_BY_QUADRATURE = 1e-190
"""Nor under this, if they leave out the services beyond the last hazard."""


class Solved(NamedTuple):
    """Logarithms."""

    lengths: Floats
    """The share of time at each queue length under the level, and last at the level or over."""
    loss: float


class Formula(NamedTuple):
    words: str
    seconds: float
    """Nominal."""
    steps: int
    """Of its longest recursion, over which rounding errors add up."""
    solve: Callable[[Rule], Solved]
    log_share: float = 0.0
    """Of all customers offered, those that come to this queue."""


def formula_for(node: Node, level: int) -> Formula | None:
    """For a node with its own arrivals and no routes. A level of 0 asks for the loss alone."""
    arrival, service, capacity = node.arrival, node.service, node.capacity
    if arrival is None or not Network.model_construct(nodes=(node,)).features <= _RIGHT_FOR:
        return None
    rate, size = 1 / arrival.mean_time, capacity or level
    if not capacity and rate * service.mean_time >= node.servers:
        return None
    if isinstance(arrival, Exponential):
        head = min(size, max(level, node.servers))
        if isinstance(service, Exponential):
            return Formula(_BIRTH_DEATH, 1e-7 * head, head, lambda _: _birth_death(node, level))
        if capacity and capacity <= node.servers:
            words = "Erlang's loss formula, which depends on the mean service time alone"
            return Formula(words, 1e-7 * head, head, lambda _: _birth_death(node, level))
        if node.servers == 1:
            seconds = 2e-8 * (size + 200) * (size + points_of(service))
            return Formula("the embedded chain of M/G/1", seconds, size, lambda rule: _mg1(node, level, rule))
    elif isinstance(arrival, MMPP):
        if capacity and node.servers == 1 and not level:
            phases, ticks = len(arrival.rates), _ticks(arrival, service)
            seconds = 2e-8 * ticks * (ticks * phases**2 + points_of(service)) + 1e-9 * (size * phases) ** 3
            words = "the embedded chain of MMPP/G/1/K"
            return Formula(words, seconds, size + ticks, lambda rule: _mmpp_g1(node, rule))
    elif isinstance(service, Exponential) and capacity:
        steps = _deaths(node)
        seconds = 2e-8 * steps * (points_of(arrival) + size**2 / (4 if node.servers > 1 else size))
        return Formula("the embedded chain of G/M/c/K", seconds, steps, lambda rule: _gmc(node, level, rule))
    return None


def overflow_formula(node: Node, level: int) -> Formula | None:
    """For M/G/1 without a capacity. Its `loss` is the probability that a busy period reaches the level."""
    arrival = node.arrival
    if not isinstance(arrival, Exponential) or node.servers > 1 or node.capacity:
        return None
    if (formula := formula_for(node, level)) is None:
        return None

    def solve(rule: Rule) -> Solved:
        if isinstance(node.service, Exponential) and level > 1:
            return _birth_death(node.model_copy(update={"capacity": level - 1}), 0)
        return Solved(_NO_LAW, float(_left_behind(arrival.rate, node.service, level, rule)[0][-1]))

    return formula._replace(solve=solve)


def _sum(logs: Floats) -> float:
    if not len(logs) or (top := float(logs.max())) == -math.inf:
        return -math.inf
    return top + math.log(np.exp(logs - top).sum())


def _lumped(lengths: Floats, level: int) -> Floats:
    """The whole law of a finite queue, as `Solved` has it."""
    padded = np.append(lengths, np.full(max(level + 1 - len(lengths), 0), -np.inf))
    return np.append(padded[:level], _sum(padded[level:]))


def _birth_death(node: Node, level: int) -> Solved:
    assert node.arrival
    demand = node.service.mean_time / node.arrival.mean_time
    if node.capacity:
        head = min(node.capacity, max(level, node.servers))
        weights = product_form.log_weights(demand, node.servers, head)
        # The weights from there to the capacity are geometric, and are summed in the last entry.
        slope, more = math.log(demand / node.servers), node.capacity - head
        terms = math.expm1(-abs(slope) * (more + 1)) / math.expm1(-abs(slope)) if slope else more + 1
        weights[:-1] -= max(slope, 0.0) * more
        full = float(weights[-1]) + min(slope, 0.0) * more
        weights[-1] += math.log(terms)
        total = _sum(weights)
        return Solved(_lumped(weights - total, level), full - total)
    tails = product_form.log_tails(demand, node.servers, level)
    weights = np.append(product_form.log_weights(demand, node.servers, level)[:-1], tails[-1])
    return Solved(weights - tails[0], -math.inf)


def _left_behind(rate: float, service: Distribution, size: int, rule: Rule) -> tuple[Floats, float]:
    """In M/G/1/size: the law of what a departure leaves, and the losses for each departure.

    p(n) P(A = 0) = p(0) P(A > n - 1) + sum over 0 < j < n of p(j) P(A > n - j), with A a service's arrivals.
    """
    counts, law = poisson_counts(service, rate, size, rule), np.zeros(size)
    for n in range(1, size):
        upward = np.append(law[0] + counts.over[n - 1], law[1:n] + counts.over[n - 1 : 0 : -1])
        law[n] = _sum(upward) - counts.exactly[0]
    law -= _sum(law)
    return law, _sum(law + counts.excess[size - np.maximum(np.arange(size), 1)])


def _mg1(node: Node, level: int, rule: Rule) -> Solved:
    assert node.arrival
    rate = 1 / node.arrival.mean_time
    law, lost = _left_behind(rate, node.service, node.capacity or level, rule)
    admitted = -float(np.logaddexp(0, lost))
    if node.capacity:
        return Solved(_lumped(np.append(law, lost) + admitted, level), lost + admitted)
    # Without a capacity, P(N >= K) = B / (1 - load + load B), where B is the loss with a capacity of K.
    load = rate * node.service.mean_time
    tail = lost + admitted - math.log(1 - load + load * math.exp(lost + admitted))
    return Solved(np.append(law - law[0] + math.log1p(-load), tail), -math.inf)


def _deaths(node: Node) -> int:
    """Ticks at the rate of all servers together, after which a full queue has surely emptied."""
    servers = min(node.servers, node.capacity or 0)
    return (node.capacity or 0) + (math.ceil(servers * (math.log(servers) + 40)) if servers > 1 else 0)


def _gmc(node: Node, level: int, rule: Rule) -> Solved:
    """The chain of what an arrival finds, which never rises by more than 1."""
    assert node.arrival and node.capacity
    size, rate = node.capacity, 1 / node.service.mean_time
    busy = np.minimum(np.arange(size + 1), node.servers)
    ticks = poisson_counts(node.arrival, rate * busy[-1], _deaths(node), rule)
    lengths = np.arange(size + 1)
    # falls[m, n]: from m customers to n or fewer within a gap. stays[m - 1]: none of m busy servers finishes.
    stays = log_transforms(node.arrival, rate * np.arange(1, busy[-1] + 1), rule)
    if busy[-1] == 1:
        by_distance = np.append(np.zeros(size + 1), ticks.over[:size])
        falls = np.lib.stride_tricks.sliding_window_view(by_distance, size + 1)[:, ::-1]
    else:
        dying, reached = (busy / busy[-1])[:, None], 1.0 * (lengths[:, None] <= lengths)
        chances = np.full(reached.shape, math.exp(ticks.over[-1]))
        for chance in np.exp(ticks.exactly):
            chances += chance * reached
            reached[1:] = reached[1:] * (1 - dying[1:]) + reached[:-1] * dying[1:]
        falls = np.log(chances.clip(1e-320))
    found, after = np.zeros(size + 1), np.minimum(lengths + 1, size)
    for n in range(size - 1, -1, -1):
        found[n] = _sum(found[n + 1 :] + falls[after[n + 1 :], n]) - stays[busy[n + 1] - 1]
    found -= _sum(found)
    # In time, each length is left by a service as often as it is entered by an arrival.
    shares = found[:-1] - np.log(busy[1:] * rate * node.arrival.mean_time)
    idle = math.log(max(-math.expm1(min(_sum(shares), 0.0)), 1e-300))
    return Solved(_lumped(np.append(idle, shares), level), float(found[-1]))


def _fastest(arrival: MMPP) -> float:
    silent, firing, _ = arrival.markov_phases()
    return float((silent + firing).sum(axis=1).max())


def _ticks(arrival: MMPP, service: Distribution) -> int:
    """Of the uniformised arrivals. More than these fall in no service."""
    atoms = service.atoms()
    mean = _fastest(arrival) * (max(atoms) if atoms else far_tail(service)[0])
    return math.ceil(min(mean + 40 * math.sqrt(mean) + 200, 1e9))


def _mmpp_g1(node: Node, rule: Rule) -> Solved:
    """The chain of what a departure leaves, and the phase."""
    assert isinstance(node.arrival, MMPP) and node.capacity
    silent, firing, _ = node.arrival.markov_phases()
    size, phases, fastest = node.capacity, len(silent), _fastest(node.arrival)
    leaving, last = (silent + firing).sum(axis=1), _ticks(node.arrival, node.service)
    idle_tick = (silent + np.diag(fastest - leaving)) / fastest
    # during[k, i, j]: k arrivals in a service, from phase i to j.
    during, so_far = np.zeros((2, max(last, size) + 2, phases, phases))
    so_far[0] = np.eye(phases)
    for tick, chance in enumerate(np.exp(poisson_counts(node.service, fastest, last, rule).exactly)):
        during[: tick + 1] += chance * so_far[: tick + 1]
        arrived = so_far[: tick + 1] @ (firing / fastest)
        so_far[: tick + 1] = so_far[: tick + 1] @ idle_tick
        so_far[1 : tick + 2] += arrived
    at_least = np.cumsum(during[::-1], axis=0)[::-1]
    excess = np.cumsum(at_least[:0:-1].sum(axis=2), axis=0)[::-1]
    chain, lost = np.zeros((size, phases, size, phases)), np.zeros((size, phases))
    for left in range(size):
        room = size - max(left, 1)
        blocks = np.concatenate([during[:room], at_least[room : room + 1]])
        chain[left, :, size - 1 - room :], lost[left] = blocks.transpose(1, 0, 2), excess[room]
    first_arrival = _first_event(silent, firing)
    chain[0], lost[0] = np.tensordot(first_arrival, chain[0], 1), first_arrival @ lost[0]
    losses = float(_stationary(chain.reshape(size * phases, -1), 2 * phases) @ lost.ravel())
    least = _LEAST_CHANCE if node.service.atoms() else _LEAST_BY_QUADRATURE
    return Solved(_NO_LAW, math.log(losses / (1 + losses)) if losses > least else math.nan)


def _first_event(silent: Floats, firing: Floats) -> Floats:
    """From each phase, the law of the phase after the next event."""
    phases, moves = len(silent), np.hstack([silent, firing])
    for phase in range(phases):
        moves[phase, phase] = 0.0
        moves[phase] /= moves[phase].sum()
        moves += np.outer(moves[:, phase], moves[phase])
        moves[:, phase] = 0.0
    return moves[:, phases:]


def _stationary(chain: Floats, reach: int) -> Floats:
    """Of a chain that falls by at most `reach` states at once."""
    for last in range(len(chain) - 1, 0, -1):
        near = slice(max(last - reach, 0), last)
        chain[:last, last] /= max(chain[last, near].sum(), 1e-300)
        chain[:last, near] += np.outer(chain[:last, last], chain[last, near])
    law = np.zeros(len(chain))
    law[0] = 1
    for state in range(1, len(chain)):
        law[state] = law[:state] @ chain[:state, state]
        law[: state + 1] /= max(law[state], 1.0)
    return np.asarray(law / law.sum())
