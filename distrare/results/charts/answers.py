"""Charts of one run's answer, and of how it was found."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from numpy.typing import ArrayLike

from distrare.estimation.answer import Answer, log10
from distrare.model.job import Job
from distrare.results.charts.canvas import Chart, chart_of, label_decades, new_chart, time_axis
from distrare.results.lateness import percentile, quantiles
from distrare.results.outcome import Snapshot
from distrare.results.summary import COLOURS, GREY, titled

Line = tuple[ArrayLike, ArrayLike, str]
"""x, y and colour."""


def quantity(job: Job) -> str:
    return titled(job.question.quantity, job.question.unit)


def lines(drawn: Iterable[Line], x_label: str, y_label: str, reference: float | None = None) -> Chart:
    with new_chart(x_label, y_label) as axes:
        if reference is not None:
            axes.axhline(reference, color=GREY, linestyle="--", linewidth=1)
        for x, y, colour in drawn:
            axes.plot(
                x, y, color=colour, marker="o" if np.size(x) < 10 else None, zorder=2 + (colour != GREY)
            )
        axes.set_ylim(bottom=0)
    return chart_of(axes)


def stage_colours(history: Sequence[Snapshot]) -> dict[str, str]:
    stages = dict.fromkeys(["estimating", "learning", *(line.stage for line in history)])
    used = {line.stage for line in history if line.rel_error}
    return {stage: COLOURS[n % len(COLOURS)] for n, stage in enumerate(stages) if stage in used}


def estimates_by_round(history: Sequence[Snapshot], job: Job) -> Chart | None:
    level = job.event.level
    rows = [
        (line, line.log10_estimate, min(line.rel_error, 1) * 1.96 / math.log(10))
        for line in history
        if line.level == level and line.log10_estimate is not None and line.rel_error
    ]
    if not rows:
        return None
    colours = stage_colours(history)
    with new_chart("round of simulation", quantity(job)) as axes:
        axes.axhline(rows[-1][1], color=GREY, linestyle="--", linewidth=1)
        for stage, colour in colours.items():
            if own := [(line.round, y, half) for line, y, half in rows if line.stage == stage]:
                x, y, half = np.transpose(own)
                above = half if job.question.inverted else np.minimum(half, -y)
                axes.errorbar(x, y, (half, above), fmt="o", color=colour)
        label_decades(axes)
    return chart_of(axes)


def errors_by_round(history: Sequence[Snapshot], asked: float) -> Chart | None:
    colours = stage_colours(history)
    rows = [(line, line.rel_error) for line in history if line.rel_error and math.isfinite(line.rel_error)]
    if not rows:
        return None
    with new_chart("round of simulation", "relative error") as axes:
        axes.axhline(math.log10(asked), color=GREY, linestyle="--", linewidth=1)
        axes.scatter(
            [line.round for line, _ in rows],
            [math.log10(error) for _, error in rows],
            c=[colours[line.stage] for line, _ in rows],
            s=16,
        )
        label_decades(axes)
    return chart_of(axes)


def largest_weights(log10_weights: Sequence[float]) -> Chart:
    with new_chart("rank of the path", "weight, as a multiple of the mean") as axes:
        axes.plot(np.arange(1, len(log10_weights) + 1), log10_weights, "o", color=COLOURS[0])
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set_ylim(0, max(1.1 * log10_weights[0], 0.3))
        label_decades(axes)
    return chart_of(axes)


def tail(job: Job, diagnostics: dict[str, Any]) -> Chart | None:
    """The answer by time, on logarithmic axes, with the percentiles of a delay."""
    points = [point for point in diagnostics.get("tail", ()) if point["time"]]
    if len(points) < 2:
        return None
    times, logs, errors = (
        np.array([p[key] for p in points]) for key in ("time", "log10_estimate", "rel_error")
    )
    x_label, label = "time from the start", "chance of reaching the level"
    if job.question.follows_customers:
        x_label, label = "wait" if job.event.part == "wait" else "delay", "share who take longer"
    x_label, factor = time_axis(x_label, float(times[-1]), job.time_unit)
    with new_chart(x_label, label) as axes:
        times, half = factor * times, 1.96 * errors / math.log(10)
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.fill_between(
            times, logs - half, np.minimum(logs + half, 0), color=COLOURS[0], alpha=0.25, linewidth=0
        )
        axes.plot(times, logs, color=COLOURS[0])
        for mark in quantiles(job, diagnostics):
            if (time := factor * mark.time) >= times[0]:
                axes.plot(time, -mark.nines, "o", color=COLOURS[1])
                name = percentile(10.0**-mark.nines)
                axes.annotate(
                    name, (time, -mark.nines), (-5, -3), textcoords="offset points", ha="right", size=8
                )
        label_decades(axes)
    return chart_of(axes)


def by_method(job: Job, answers: Sequence[Answer]) -> Chart:
    """Each with its 95% interval. Those that are not ok are hollow."""
    with new_chart("method", quantity(job)) as axes:
        for place, answer in enumerate(answers):
            if (middle := log10(answer.log_estimate)) is not None:
                ends = (log10(each) for each in (answer.log_ci_low, answer.log_ci_high))
                low, high = (middle if end is None else end for end in ends)
                axes.vlines(place, low, high, color=COLOURS[0])
                face = COLOURS[0] if answer.status == "ok" else "white"
                axes.plot(place, middle, "o", color=COLOURS[0], markerfacecolor=face)
        axes.set_xticks(range(len(answers)), [answer.method for answer in answers])
        axes.set_xlim(-0.5, len(answers) - 0.5)
        low, high = axes.get_ylim()
        axes.set_ylim(low - 0.02, high + 0.02)
        label_decades(axes)
    return chart_of(axes)
