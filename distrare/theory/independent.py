"""Queues that have nothing to do with each other: their losses add, and their laws convolve."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model import features
from distrare.model.distributions import Exponential
from distrare.model.job import Job
from distrare.theory.single_queues import Formula, formula_for, mg1_overflow

_RIGHT_FOR = (features.FIRST_COME - {"routing"}) | {"tail", "loss", "overflow", "nodes"}
_ORDERS = (6, 9)
"""Points in a panel of the quadrature. The first's error is far the larger, and serves as the bound."""
_ROUNDING = 1e-9
"""Allows for that, and for the accuracy of the laws' quantiles."""


class Solution(NamedTuple):
    log_value: float
    error: float


def formulas(job: Job) -> list[tuple[Formula, int]] | None:
    """One for each kind of watched queue with the number of such queues, or None unless all have one."""
    question = job.question
    if not job.features <= _RIGHT_FOR:
        return None
    if question.ends_at_level:
        return _overflow(job)
    kinds: dict[object, tuple[Formula, int]] = {}
    for node, watched in zip(job.network.nodes, job.watched, strict=True):
        if watched and node.arrival and (node.capacity or not question.counts_losses):
            key = (node.arrival, node.service, node.servers, node.capacity)
            formula, count = kinds.get(key) or (formula_for(node, job.event.level or 0), 0)
            if formula is None:
                return None
            share = node.arrival.mean_time * job.network.arrival_rates[job.watched].sum()
            kinds[key] = formula._replace(log_share=-math.log(share)), count + 1
    return list(kinds.values()) or None


def _overflow(job: Job) -> list[tuple[Formula, int]] | None:
    node, level = job.network.nodes[0], job.question.distance
    alone = len(job.network.nodes) == 1 and node.servers == 1 and not node.capacity
    formula = formula_for(node, level) if alone and isinstance(node.arrival, Exponential) else None
    return formula and [(formula, 1)]


def seconds(job: Job) -> float:
    """Nominal; infinite if there is no formula."""
    if (found := formulas(job)) is None:
        return math.inf
    convolutions = sum(count for _, count in found) - 1
    return (
        sum(2 * formula.seconds for formula, _ in found) + 2e-8 * convolutions * (job.event.level or 0) ** 2
    )


def solution(job: Job) -> Solution:
    rough, fine = (_log_answer(job, order) for order in _ORDERS)
    size = max(job.question.distance if job.event.level else 0, *(n.capacity or 0 for n in job.network.nodes))
    return Solution(min(fine, 0.0), abs(rough - fine) + _ROUNDING + 1e-14 * size * (abs(fine) + 100))


def _log_answer(job: Job, order: int) -> float:
    found = formulas(job)
    assert found
    if job.question.ends_at_level:
        return mg1_overflow(job.network.nodes[0], job.question.distance, order)
    solved = [(formula.solve(order), formula.log_share, count) for formula, count in found]
    if job.question.counts_losses:
        return float(
            np.logaddexp.reduce([each.loss + share + math.log(count) for each, share, count in solved])
        )
    first, *others = (each.lengths for each, _, count in solved for _ in range(count))
    for other in others:
        first = _added(first, other)
    return float(first[-1])


def _added(first: Floats, second: Floats) -> Floats:
    """The law of a sum, where each law's last entry is that of the level or more."""
    total, tails = np.full(len(first), -np.inf), np.logaddexp.accumulate(second[::-1])
    for length, log_chance in enumerate(first[:-1]):
        total[length:-1] = np.logaddexp(total[length:-1], log_chance + second[: -1 - length])
    total[-1] = np.logaddexp.reduce(first + tails)
    return total
