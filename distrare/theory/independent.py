"""Queues with no routes between them: their losses add, and if they are independent their laws convolve."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.model import features
from distrare.model.job import Job
from distrare.theory.poisson_counts import Rule
from distrare.theory.single_queues import Formula, formula_for, overflow_formula
from distrare.theory.timetables import grid_step

_RIGHT_FOR = (features.FIRST_COME - {"routing"}) | {"tail", "loss", "overflow", "nodes"}
_RULES = (Rule(6, longer=False), Rule(9, longer=False), Rule(9, longer=True))
"""The first has by far the largest error of quadrature. The other two lie on either side of the answer."""
_ROUNDING = 1e-9
"""Allows for rounding in the sums, and in the laws' quantiles."""


class FormulaValue(NamedTuple):
    log_value: float
    error: float


def formulas(job: Job) -> list[tuple[Formula, int]] | None:
    """One for each kind of watched queue with the number of such queues, or None unless all have one."""
    question = job.question
    if not job.features <= _RIGHT_FOR:
        return None
    if question.ends_at_level:
        nodes = job.network.nodes
        lone = overflow_formula(nodes[0], question.distance) if len(nodes) == 1 else None
        return lone and [(lone, 1)]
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


def log_dependence(job: Job) -> float:
    """A bound on the log of the factor by which a tail differs from that of independent queues.

    Sources whose gaps lie on a grid never forget their phases, so their queues rise and fall together.
    Between two points of its grid a queue can only fall, and it stays as it is unless a service ends. So
    whatever the phases, the tail lies between its value with every queue just after a point, and that times
    the probability that no service ends within a step. The only formula for such sources has exponential
    services. Losses add whether or not the queues are independent.
    """
    discrete = [
        (node.arrival, min(node.servers, node.capacity or node.servers) / node.service.mean_time)
        for node, watched in zip(job.network.nodes, job.watched, strict=True)
        if watched and node.arrival and node.arrival.atoms() is not None
    ]
    if job.question.counts_losses or len(discrete) < 2:
        return 0.0
    steps = {gaps: grid_step(gaps) for gaps in {gaps for gaps, _ in discrete}}
    return sum(steps[gaps] * fastest for gaps, fastest in discrete)


def seconds(job: Job) -> float:
    """Nominal; infinite if there is no formula."""
    if (found := formulas(job)) is None:
        return math.inf
    convolutions = sum(count for _, count in found) - 1
    each = sum(formula.seconds for formula, _ in found) + 1e-8 * convolutions * (job.event.level or 0) ** 2
    return len(_RULES) * each


def solution(job: Job) -> FormulaValue:
    """The error is not finite where the formulas have nothing to say."""
    found = formulas(job)
    assert found
    with np.errstate(all="ignore"):
        rough, shorter, longer = (_log_answer(job, found, rule) for rule in _RULES)
        value, steps = (shorter + longer) / 2, sum(formula.steps * count for formula, count in found)
        longest = max(job.event.level or 0, *(node.capacity or 0 for node in job.network.nodes))
        rounding = _ROUNDING + 1e-14 * (steps * (abs(value) + 100) + longest)
        error = np.expm1(abs(rough - shorter) + abs(longer - shorter) + log_dependence(job) + rounding)
    return FormulaValue(min(value, 0.0), float(error) if error >= 0 else math.inf)


def _log_answer(job: Job, found: list[tuple[Formula, int]], rule: Rule) -> float:
    solved = [(formula.solve(rule), formula.log_share, count) for formula, count in found]
    if job.question.counts_losses or job.question.ends_at_level:
        return float(
            np.logaddexp.reduce([each.loss + share + math.log(count) for each, share, count in solved])
        )
    first, *others = (each.lengths for each, _, count in solved for _ in range(count))
    for other in others:
        first = added(first, other)
    return float(first[-1])


def added(first: Floats, second: Floats) -> Floats:
    """The law of a sum, where each law's last entry is that of the level or more."""
    total, tails = np.full(len(first), -np.inf), np.logaddexp.accumulate(second[::-1])
    for length, log_chance in enumerate(first[:-1]):
        total[length:-1] = np.logaddexp(total[length:-1], log_chance + second[: -1 - length])
    total[-1] = np.logaddexp.reduce(first + tails)
    return total
