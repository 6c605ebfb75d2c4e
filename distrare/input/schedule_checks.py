"""What must hold between the schedules of a job, and between them and its event."""

import math
from collections.abc import Iterator

from distrare.errors import InputError
from distrare.model.calendar import calendar_of, frozen, is_scheduled, merged_calendar, period_of
from distrare.model.job import Job
from distrare.model.limits import MOST_STEPS
from distrare.model.meters import TIME
from distrare.model.network import Network
from distrare.model.node import Node
from distrare.model.schedule import Schedule
from distrare.model.units import time_words
from distrare.model.words import shown

_ROUNDING = 1e-9
_SHORT_CYCLE = 1e-3
"""Of the period. It makes no difference where in the period such a short cycle of fixed times begins."""


def _named(network: Network) -> dict[str, Schedule]:
    return {
        f"the {key} of node {shown(node.name)}": each
        for node in network.nodes
        for key, each in node.schedules.items()
    }


def _divides(part: float, whole: float) -> bool:
    return abs(whole / part - round(whole / part)) <= _ROUNDING * whole / part and part <= whole * (
        1 + _ROUNDING
    )


def check_schedules(job: Job) -> None:
    schedules, question, unit = _named(job.network), job.question, job.time_unit
    if job.event.steady and not question.ends_on_time:
        raise InputError(
            f'event.start = "steady" is for within events only; remove it from this {question.kind} event.'
        )
    for name, schedule in schedules.items():
        if question.ends_when_empty:
            raise InputError(
                f"A busy period is not the same at all times, since {name} follows a schedule; "
                'ask for kind = "within", "tail" or "mean-time" in place of an overflow.'
            )
        if not (schedule.period or question.ends_on_time):
            raise InputError(
                f"The schedule of {name} has no period, so there is no long run; "
                'add a period, or ask for kind = "within".'
            )
    period = period_of(job)
    for name, schedule in schedules.items() if period else ():
        if period and not _divides(schedule.period or 0.0, period):
            raise InputError(
                f"The period of {name} is {time_words(schedule.period or 0.0, unit, 6)}, and does "
                "not go evenly "
                f"into the longest, {time_words(period, unit, 6)}; write both over a common period."
            )
    _check_steps(
        list(schedules.values()), period if period and not job.event.steady else job.event.time or 0.0
    )
    if job.event.window:
        _check_window(job, period)


def _check_steps(schedules: list[Schedule], end: float) -> None:
    times = {(each.at, each.period) for each in schedules}
    steps = sum(len(at) * math.ceil(end / period * (1 - _ROUNDING) if period else 1) for at, period in times)
    if steps > MOST_STEPS:
        raise InputError(
            f"The schedules have {steps:,} steps in all, over the limit of {MOST_STEPS:,}; use longer steps."
        )


def _check_window(job: Job, period: float | None) -> None:
    first, last = job.event.window or (0.0, 0.0)
    if job.question.ends_at_level:
        raise InputError(
            f"event.window is for long-run shares only; remove it from this {job.question.kind} event."
        )
    if period is None:
        raise InputError(
            "event.window is a part of each period, but no node has a schedule; remove it, or add one."
        )
    if max(first, last) > period * (1 + _ROUNDING):
        raise InputError(
            f"event.window reaches past the period of {time_words(period, job.time_unit, 6)}; "
            "keep it within, "
            "and for one that spans the period's end give the later time first."
        )
    if first == last or (first >= period and not last):
        raise InputError(
            "event.window is empty; give the time at which it begins, and that at which it ends."
        )


def check_calendar(job: Job) -> None:
    """For a job whose replicas are unfolded."""
    lanes, period = job.network.lanes, period_of(job)
    if job.event.window and job.question.cost != TIME and not (lanes.links.any() or lanes.closed.any()):
        calendar, rates = calendar_of(job), lanes.arrival_rates * job.watched_lanes
        steady = rates.sum() > rates[calendar.sources].sum() * (1 + _ROUNDING)
        if not (steady or calendar.weights @ calendar.factors @ rates[calendar.sources]):
            raise InputError(
                "Nobody arrives within event.window, so there is no share of customers; move it."
            )
    if not (job.event.steady or (period and not job.question.ends_on_time)):
        return
    for node in lanes.nodes:
        for key, cycle in fixed_cycles(node):
            if job.event.steady:
                raise InputError(
                    f"The {key} of node {shown(node.name)} keeps to fixed times, so it never "
                    "forgets its start "
                    'and start = "steady" cannot be reached; add jitter by a uniform law, or start empty.'
                )
            if period and cycle > _SHORT_CYCLE * period and not _divides(cycle, period):
                raise InputError(
                    f"The {key} of node {shown(node.name)} keeps to fixed times that do not fit "
                    "the period of "
                    "the schedules; add jitter by a uniform law, or choose a period that they go into evenly."
                )


def fixed_cycles(node: Node) -> Iterator[tuple[str, float]]:
    """The clocks that always take the same time, each with the length of its whole cycle."""
    for key, laws in (("arrival", [node.arrival]), ("uptime", [node.uptime, node.downtime])):
        if all(law and law.support[0] == law.support[1] for law in laws):
            yield key, sum(law.mean_time for law in laws if law)


def first_values(job: Job) -> Job:
    """The long run from which a steady `within` starts."""
    return frozen(job, merged_calendar(job, job.event.time or 0.0, False), 0) if is_scheduled(job) else job


def schedule_warnings(network: Network) -> list[str]:
    foldings = ((name, each.origin.folding) for name, each in _named(network).items())
    return [f"For {name}: {text}" for name, folding in foldings if folding for text in folding.warnings]
