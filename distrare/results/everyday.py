"""An answer as a person would say it."""

import math

from distrare.model.job import Job
from distrare.model.meters import CYCLES, OFFERED, TIME
from distrare.model.replicas import unfolded
from distrare.model.units import NANOSECONDS, Unit, handy_unit, time_words
from distrare.results.summary import amount

_YEAR = 365.25 * NANOSECONDS["d"]
_NAMED = {6: "million", 9: "billion", 12: "trillion"}
_LOG10_RARE = (-14.9, -2)
"""A likelier answer is plain as it stands, and there are no everyday words for a rarer one."""
_MOST_LOG10_YEARS = 12
"""A longer time between events says nothing more to anybody."""


def in_everyday_words(job: Job, log10_answer: float, unserved_share: float | None) -> str | None:
    """A phrase that starts with "about", or None if there is nothing to add to the number."""
    question, unit = job.question, job.time_unit
    if not math.isfinite(log10_answer):
        return None
    if question.inverted:
        return _mean_time(log10_answer, unit) if unit else None
    if not _LOG10_RARE[0] < log10_answer < _LOG10_RARE[1]:
        return None
    many = _count(-log10_answer)
    if question.cost == CYCLES:
        return f"about 1 {'busy period' if question.ends_when_empty else 'chance'} in {many}"
    if job.event.window:
        return f"about 1 {'moment' if question.cost == TIME else 'customer'} in {many}, within the window"
    if question.cost == TIME:
        return f"about {time_words(10**log10_answer * _YEAR, 'ns', 2)} a year, on average"
    words = f"about 1 customer in {many}"
    counted = 1.0 if question.cost == OFFERED else 1 - (unserved_share or 0.0)
    if unit and (rate := _offered_rate(unfolded(job)) * counted):
        log10_gap = math.log10(NANOSECONDS[unit] / rate) - log10_answer
        if log10_gap - math.log10(_YEAR) < _MOST_LOG10_YEARS:
            words += f", or on average one every {_span(10**log10_gap, 2)}"
    return words


def _offered_rate(job: Job) -> float:
    """Known beforehand only if everybody comes straight from outside. Otherwise 0."""
    lanes, watched = job.network.lanes, job.watched_lanes
    fed = lanes.links[lanes.visited & ~watched][:, watched].any()
    return 0.0 if fed else float(lanes.arrival_rates[watched].sum())


def _count(log10_count: float) -> str:
    """To two digits."""
    count = float(f"{10**log10_count:.2g}")
    power = 3 * math.floor(math.log10(count) / 3)
    return f"{count / 10**power:g} {_NAMED[power]}" if power in _NAMED else f"{count:,.0f}"


def _span(nanoseconds: float, digits: int) -> str:
    years = float(f"{nanoseconds / _YEAR:.{digits}g}")
    if years < 2:
        return time_words(nanoseconds, "ns", digits)
    return f"{amount(years) if years >= 100 else f'{years:g}'} years"


def _mean_time(log10_time: float, unit: Unit) -> str | None:
    """None if that would be in the job's own unit."""
    if log10_time > 290:
        return None
    time = 10**log10_time
    nanoseconds = time * NANOSECONDS[unit]
    return (
        None
        if nanoseconds < 2 * _YEAR and handy_unit(time, unit) == unit
        else f"about {_span(nanoseconds, 3)}"
    )
