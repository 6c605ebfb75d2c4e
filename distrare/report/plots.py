"""The report's charts, as inline SVG."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.report.markup import COLOURS, GREY, Markup, tag
from distrare.results.curve import Reading
from distrare.results.lateness import percentile, quantiles
from distrare.results.outcome import Snapshot
from distrare.results.result import answer_to_dict
from distrare.results.study import SizeResult, SweepResult
from distrare.results.summary import titled

Line = tuple[ArrayLike, ArrayLike, str]
"""x, y and colour."""
Curves = Sequence[tuple[Sequence[Reading], str]]
"""The readings of each curve of a study, by rising value, and its colour."""

_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "lines.markersize": 4,
    "legend.frameon": False,
}
_LONGEST_NAME = 24


class _Chart:
    axes: Axes
    svg: Markup


@contextmanager
def new_chart(x_label: str, y_label: str, whole_x: bool = True) -> Iterator[_Chart]:
    """Yields axes to draw on, and leaves their SVG behind. The user's Matplotlib settings play no part."""
    chart, text = _Chart(), io.StringIO()
    with style.context(["default", _STYLE, {"svg.hashsalt": x_label + y_label}]):
        figure = Figure(figsize=(4.4, 2.9), layout="constrained")
        chart.axes = axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(6, integer=whole_x, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
        yield chart
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    found = re.search(r'<svg [^>]*viewBox="([^"]*)"[^>]*>(.*)</svg>', text.getvalue(), re.DOTALL)
    assert found is not None
    # Charts share one page: their group names would clash, and their style sheet would be everyone's.
    inner = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>|\n *', " ", found[2], flags=re.DOTALL)
    chart.svg = tag("svg", Markup(inner), viewBox=found[1], role="img", aria_label=f"{y_label} by {x_label}")


def label_decades(axes: Axes) -> None:
    """Labels a y axis that holds logarithms in base 10 with the numbers themselves, of any magnitude."""
    low, high = axes.get_ylim()
    if high - low >= 3:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    else:
        unit = math.floor(low)
        marks = np.outer([1, 10, 100, 1000], [1, 2, 5]).ravel()
        if high - low < 1:
            marks = np.array(
                ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(
                    10 ** (low - unit), 10 ** (high - unit)
                )
            )
        axes.yaxis.set_major_locator(ticker.FixedLocator((np.log10(marks[marks > 0]) + unit).tolist()))
    axes.yaxis.set_major_formatter(lambda y, _: f"{10**y:g}" if abs(y) < 3.5 else _scientific(y))


def _scientific(log10_value: float) -> str:
    exponent = math.floor(log10_value + 1e-9)
    return f"{10 ** (log10_value - exponent):g}e{exponent}"


def _answer(job: Job) -> str:
    return titled(job.question.quantity, job.question.unit)


def lines(drawn: Iterable[Line], x_label: str, y_label: str, reference: float | None = None) -> Markup:
    with new_chart(x_label, y_label) as chart:
        if reference is not None:
            chart.axes.axhline(reference, color=GREY, linestyle="--", linewidth=1)
        for x, y, colour in drawn:
            chart.axes.plot(
                x, y, color=colour, marker="o" if np.size(x) < 10 else None, zorder=2 + (colour != GREY)
            )
        chart.axes.set_ylim(bottom=0)
    return chart.svg


def stage_colours(history: Sequence[Snapshot]) -> dict[str, str]:
    stages = dict.fromkeys(["estimating", "learning", *(line.stage for line in history)])
    used = {line.stage for line in history if line.rel_error}
    return {stage: COLOURS[n % len(COLOURS)] for n, stage in enumerate(stages) if stage in used}


def estimates_by_round(history: Sequence[Snapshot], job: Job) -> Markup | None:
    level = job.event.level
    rows = [
        (line, line.log10_estimate, min(line.rel_error, 1) * 1.96 / math.log(10))
        for line in history
        if line.level == level and line.log10_estimate is not None and line.rel_error
    ]
    if not rows:
        return None
    colours = stage_colours(history)
    with new_chart("round of simulation", _answer(job)) as chart:
        chart.axes.axhline(rows[-1][1], color=GREY, linestyle="--", linewidth=1)
        for stage, colour in colours.items():
            if own := [(line.round, y, half) for line, y, half in rows if line.stage == stage]:
                x, y, half = np.transpose(own)
                above = half if job.question.inverted else np.minimum(half, -y)
                chart.axes.errorbar(x, y, (half, above), fmt="o", color=colour)
        label_decades(chart.axes)
    return chart.svg


def errors_by_round(history: Sequence[Snapshot], asked: float) -> Markup | None:
    colours = stage_colours(history)
    rows = [(line, line.rel_error) for line in history if line.rel_error and math.isfinite(line.rel_error)]
    if not rows:
        return None
    with new_chart("round of simulation", "standard error over estimate") as chart:
        chart.axes.axhline(math.log10(asked), color=GREY, linestyle="--", linewidth=1)
        chart.axes.scatter(
            [line.round for line, _ in rows],
            [math.log10(error) for _, error in rows],
            c=[colours[line.stage] for line, _ in rows],
            s=16,
        )
        label_decades(chart.axes)
    return chart.svg


def largest_weights(log10_weights: Sequence[float]) -> Markup:
    with new_chart("paths, from the heaviest down", "weight over the mean weight") as chart:
        chart.axes.plot(np.arange(1, len(log10_weights) + 1), log10_weights, "o", color=COLOURS[0])
        chart.axes.set_xscale("log")
        chart.axes.xaxis.set_major_formatter("{x:g}")
        chart.axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        chart.axes.set_ylim(0, max(1.1 * log10_weights[0], 0.3))
        label_decades(chart.axes)
    return chart.svg


def tail(job: Job, diagnostics: dict[str, Any]) -> Markup | None:
    """The answer by time, on logarithmic axes, with the percentiles of a delay."""
    points = [point for point in diagnostics.get("tail", ()) if point["time"]]
    if len(points) < 2:
        return None
    times, logs, errors = (
        np.array([p[key] for p in points]) for key in ("time", "log10_estimate", "rel_error")
    )
    x_label, label = "time from the start", "chance of the level by then"
    if job.question.follows_customers:
        x_label, label = "wait" if job.event.part == "wait" else "delay", "share of customers over it"
    with new_chart(titled(x_label, job.time_unit), label) as chart:
        axes, half = chart.axes, 1.96 * errors / math.log(10)
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.fill_between(
            times, logs - half, np.minimum(logs + half, 0), color=COLOURS[0], alpha=0.25, linewidth=0
        )
        axes.plot(times, logs, color=COLOURS[0])
        for mark in quantiles(job, diagnostics):
            if mark.time >= times[0]:
                axes.plot(mark.time, -mark.nines, "o", color=COLOURS[1])
                name = percentile(10.0**-mark.nines)
                axes.annotate(
                    name, (mark.time, -mark.nines), (-5, -3), textcoords="offset points", ha="right", size=8
                )
        label_decades(axes)
    return chart.svg


def _points(readings: Sequence[Reading]) -> list[tuple[float, dict[str, Any]]]:
    return [(each.value, answer_to_dict(each.answer)) for each in readings if math.isfinite(each.value)]


def _key(result: SweepResult) -> str:
    parameter = result.curve.parameter
    words = parameter.key.replace("_", " ")
    # Matplotlib cannot wrap a label, nor measure every script.
    named = parameter.node and len(parameter.node) <= _LONGEST_NAME and parameter.node.isascii()
    return titled(f"{words} of {parameter.node}" if named else words, parameter.unit_words)


def curve(result: SweepResult, curves: Curves) -> Markup | None:
    drawn = []
    for readings, colour in curves:
        points = _points(readings)
        known = [(x, point) for x, point in points if point["log10_estimate"] is not None]
        bounds = [
            (x, p["log10_ci_high"]) for x, p in points if p["log10_estimate"] is None and p["log10_ci_high"]
        ]
        drawn += [(known, bounds, colour)] * bool(known or bounds)
    if not drawn:
        return None
    with new_chart(_key(result), _answer(result.job), not result.curve.parameter.dimension) as chart:
        axes = chart.axes
        for known, bounds, colour in drawn:
            heights = [point["log10_estimate"] for _, point in known]
            axes.plot([x for x, _ in known], heights, color=colour, alpha=0.5, linewidth=1)
            _intervals(axes, known, colour, lambda _, end: end)
            axes.plot([x for x, _ in bounds], [y for _, y in bounds], "v", color=colour, markersize=6)
        _mark_sizing(axes, result, True)
        label_decades(axes)
    return chart.svg


def _mark_sizing(axes: Axes, result: SweepResult, with_target: bool) -> None:
    if isinstance(result, SizeResult):
        if with_target:
            axes.axhline(math.log10(result.target), color=COLOURS[2], linestyle="--", linewidth=1.2)
        if result.value is not None:
            axes.axvline(result.value, color=COLOURS[2], linestyle=":", linewidth=1.2)


def unserved(result: SweepResult, curves: Curves) -> Markup | None:
    drawn = []
    for readings, colour in curves:
        shares = [(each.value, each.answer.unserved) for each in readings if math.isfinite(each.value)]
        known = [(x, math.log10(each.share)) for x, each in shares if each and each.left_out and each.share]
        drawn += [(known, colour)] * bool(known)
    if not drawn:
        return None
    with new_chart(
        _key(result), "share of customers unserved", not result.curve.parameter.dimension
    ) as chart:
        for known, colour in drawn:
            chart.axes.plot(*np.transpose(known), "o-", color=colour, linewidth=1)
        _mark_sizing(chart.axes, result, not result.job.question.inverted)
        label_decades(chart.axes)
    return chart.svg


def widths(result: SweepResult, curves: Curves) -> Markup | None:
    """The intervals alone, since on a scale of many decades they vanish behind their points."""
    drawn = []
    for readings, colour in curves:
        points = _points(readings)
        known = [
            (x, p) for x, p in points if p["log10_estimate"] is not None and not METHODS[p["method"]].certain
        ]
        drawn += [(known, colour)] * bool(known)
    if not drawn:
        return None
    with new_chart(
        _key(result), "interval, % of the estimate", not result.curve.parameter.dimension
    ) as chart:
        for known, colour in drawn:
            _intervals(chart.axes, known, colour, lambda middle, end: 100 * (10 ** min(end - middle, 1) - 1))
    return chart.svg


def _intervals(axes: Axes, points: list[tuple[float, dict[str, Any]]], colour: str, height: Any) -> None:
    for trusted in (True, False):
        rows = []
        for x, point in points:
            if (point["status"] == "ok") == trusted:
                middle = point["log10_estimate"]
                ends = (point[key] for key in ("log10_estimate", "log10_ci_low", "log10_ci_high"))
                rows.append([x, *(height(middle, middle if end is None else end) for end in ends)])
        if rows:
            xs, middles, lows, highs = np.transpose(rows)
            axes.vlines(xs, lows, highs, color=colour)
            axes.plot(xs, middles, "o", color=colour, markerfacecolor=colour if trusted else "white")
