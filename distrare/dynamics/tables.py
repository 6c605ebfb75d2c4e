"""From a job to its table of moves, and the rule of a move for many states at once."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.compiled.jit import bare_kernel
from distrare.dynamics.moves import Chain, apply_move, move_rate
from distrare.model.network import Network
from distrare.model.problem import Problem


class Move(NamedTuple):
    """An entry of `Chain`."""

    rate: float
    busy: int
    source: int
    target: int
    phase: int = -1
    phase_from: int = -1
    phase_to: int = -1


def routes_of(network: Network) -> list[list[Move]]:
    """For each node's services and then each source, the moves with their probabilities as rates.

    Rejoining one's own queue has neither end. Stored measures depend on this order.
    """
    routing, exits, routes = network.routing, network.exit_probabilities, []
    for node, (row, leaving) in enumerate(zip(routing, exits, strict=True)):
        targets, total = np.flatnonzero(row).tolist(), row.sum() + leaving
        routes.append(
            [
                Move(share / total, node, *((-1, -1) if target == node else (node, target)))
                for target, share in [*zip(targets, row[targets], strict=True), (-1, leaving)]
                if share > 0
            ]
        )
    return routes + [[Move(1.0, -1, -1, index)] for index, node in enumerate(network.nodes) if node.arrival]


def table_of(problem: Problem, moves: Iterable[Move]) -> Chain:
    job, columns = problem.job, np.array(list(moves)).T
    busy, source, target, phase, before, after = np.ascontiguousarray(columns[1:], dtype=np.int64)
    watched = job.watched
    offered = (target >= 0) & watched[target] & ~((source >= 0) & watched[source])
    return Chain(
        rate=columns[0].copy(),
        busy=busy,
        source=source,
        target=target,
        phase=phase,
        phase_from=before,
        phase_to=after,
        offered=offered.astype(np.int64),
        servers=job.network.servers,
        capacity=job.network.capacities,
        watched=watched.astype(np.int64),
        level=problem.level,
        hit_on_loss=job.question.counts_losses,
        quiet_total=problem.quiet_total,
        quiet_count=problem.quiet_count,
    )


def moved(chain: Chain, states: Ints, move: int) -> tuple[Ints, Bools]:
    """The states after the move, and where it is a loss that hits. An empty source stays empty."""
    after, lost = np.array(states, dtype=np.int64, order="C"), np.zeros(len(states), dtype=np.bool_)
    _move_all(chain, after, move, lost)
    return np.maximum(after, 0, out=after), lost & chain.hit_on_loss


def move_rates(chain: Chain, states: Ints) -> Floats:
    """(states, moves)"""
    rates = np.empty((len(states), len(chain.rate)))
    _rate_all(chain, np.ascontiguousarray(states, dtype=np.int64), rates)
    return rates


def rate_factors(problem: Problem, queues: Ints, log_h: Callable[[Ints], Floats]) -> tuple[Floats, Floats]:
    """h(after) / h(before) for each node's arrivals, and for its services on average."""
    moves = [move for routes in routes_of(problem.job.network) for move in routes]
    chain, here = table_of(problem, moves), log_h(queues)
    arrivals, services = np.ones(queues.shape), np.zeros(queues.shape)
    for number, move in enumerate(moves):
        after = moved(chain, queues, number)[0]
        quiet = (after.sum(axis=1) <= chain.quiet_total) & (after @ chain.watched <= chain.quiet_count)
        ratio = np.exp(log_h(after) - here) * ~quiet
        if move.busy < 0:
            arrivals[:, move.target] = ratio
        else:
            services[:, move.busy] += move.rate * ratio
    return arrivals, np.where(queues > 0, services, 1.0)


@bare_kernel
def _move_all(chain: Chain, states: Ints, move: int, lost: Bools) -> None:
    for row in range(len(states)):
        lost[row] = apply_move(chain, states[row], move)[2]


@bare_kernel
def _rate_all(chain: Chain, states: Ints, rates: Floats) -> None:
    for row in range(len(states)):
        for move in range(len(chain.rate)):
            rates[row, move] = move_rate(chain, states[row], move)
