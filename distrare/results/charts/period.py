"""Charts of what happens through the period of a job's schedules."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from distrare.dynamics.schedules import step_loads
from distrare.estimation.profile import Entry
from distrare.model.calendar import calendar_of, is_scheduled, period_of
from distrare.model.job import Job
from distrare.model.replicas import unfolded
from distrare.model.units import DAYS, days_in, moment_words
from distrare.results.charts.canvas import Chart, chart_of, label_decades, new_chart
from distrare.results.profile import is_telling
from distrare.results.summary import COLOURS, GREY, titled

_MOST_DECADES = 12


def _label(job: Job) -> str:
    days = days_in(period_of(job), job.time_unit)
    return {1: "time of day", 7: "day of the week"}.get(days or 0, titled("time", job.time_unit))


def _by_clock(axes: Axes, job: Job) -> None:
    period, unit = period_of(job), job.time_unit
    if period and (days := days_in(period, unit)) and axes.get_xlim()[1] < 1.1 * period:
        marks = np.linspace(0, period, 7 if days == 1 else 8)[: 7 if days > 1 else None].tolist()
        names = DAYS if days > 1 else [moment_words(mark, period, unit) for mark in marks]
        axes.xaxis.set_major_locator(ticker.FixedLocator(marks))
        axes.xaxis.set_major_formatter(ticker.FixedFormatter(names))


def _times(entries: list[Entry]) -> list[float]:
    return [each[key] for each in entries for key in ("from", "to")]


def answers(job: Job, entries: list[Entry]) -> Chart | None:
    logs = np.repeat([each["log10_estimate"] if is_telling(each) else np.nan for each in entries], 2)
    if np.isnan(logs).all():
        return None
    with new_chart(_label(job), job.question.quantity, whole_x=False) as axes:
        axes.plot(_times(entries), logs, color=COLOURS[0])
        axes.set_ylim(
            bottom=max(axes.get_ylim()[0], np.nanmax(logs) - _MOST_DECADES), top=np.nanmax(logs) + 0.3
        )
        label_decades(axes)
        _by_clock(axes, job)
    return chart_of(axes)


def shares(job: Job, entries: list[Entry]) -> Chart:
    sums = np.cumsum([0.0, *(each["share"] for each in entries)])
    with new_chart(_label(job), "share of the answer so far", whole_x=False) as axes:
        axes.plot(_times(entries), np.repeat(sums, 2)[1:-1], color=COLOURS[0])
        _by_clock(axes, job)
    return chart_of(axes)


def loads(job: Job) -> Chart | None:
    if not is_scheduled(job):
        return None
    calendar = calendar_of(job := unfolded(job))
    highest = step_loads(job, calendar).max(axis=1)
    if not (highest[np.isfinite(highest)].max(initial=0.0) > 1e-6):
        return None
    with new_chart(_label(job), "load", whole_x=False) as axes:
        axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
        edges = np.append(calendar.starts, calendar.end)
        axes.stairs(
            np.where(np.isfinite(highest), highest, np.nan), edges, baseline=None, color=COLOURS[1], lw=1.5
        )
        axes.set_ylim(bottom=0)
        _by_clock(axes, job)
    return chart_of(axes)


def servers(job: Job, times: list[float], counts: list[int]) -> Chart:
    """A staffing's plan. `times` has the end of its last stretch too."""
    with new_chart(_label(job), "servers", whole_x=False) as axes:
        if counts:
            axes.stairs(counts, times, baseline=None, color=COLOURS[0], lw=1.5)
        axes.set_ylim(bottom=0)
        _by_clock(axes, job)
    return chart_of(axes)
