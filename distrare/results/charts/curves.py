"""Charts of a sweep or a sizing."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from distrare.estimation.answer import Answer, log10
from distrare.input.grid import ParameterGrid
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.results.charts.answers import quantity
from distrare.results.charts.canvas import Chart, chart_of, label_decades, new_chart, rate_axis, time_axis
from distrare.results.curve import Curve, Reading
from distrare.results.summary import COLOURS

_LONGEST_NAME = 24
Points = list[tuple[float, Answer]]


class Curves:
    """Up to one curve of a study for each colour, from the `first` on."""

    def __init__(self, job: Job, curve: Curve, first: int = 0) -> None:
        self._job, self._curve = job, curve
        groups: dict[tuple[float, ...], list[Reading]] = {}
        for reading in sorted(curve.readings, key=lambda reading: reading.value):
            groups.setdefault(reading.others, []).append(reading)
        self.count, chosen = len(groups), list(groups)[first : first + len(COLOURS)]
        self.legend = [
            (ParameterGrid(curve.others).label(values), colour)
            for values, colour in zip(chosen if curve.others else (), COLOURS, strict=False)
        ]
        self._label, self._factor = self._axis()
        self._drawn = [
            ([(self._factor * r.value, r.answer) for r in groups[values] if math.isfinite(r.value)], colour)
            for values, colour in zip(chosen, COLOURS, strict=False)
        ]

    def _axis(self) -> tuple[str, float]:
        parameter = self._curve.parameter
        words = parameter.key.replace("_", " ")
        # Matplotlib cannot wrap a label, nor measure every script.
        if parameter.node and len(parameter.node) <= _LONGEST_NAME and parameter.node.isascii():
            words += f" of {parameter.node}"
        largest = max((each.value for each in self._curve.readings if math.isfinite(each.value)), default=1.0)
        unit = parameter.unit if parameter.dimension else None
        return (rate_axis if parameter.is_rate else time_axis)(words, largest, unit)

    def _mark_sizing(self, axes: Axes, with_target: bool) -> None:
        if choice := self._curve.choice:
            if with_target:
                axes.axhline(math.log10(choice.target), color=COLOURS[2], linestyle="--", linewidth=1.2)
            if choice.meets is not None:
                axes.axvline(self._factor * choice.meets, color=COLOURS[2], linestyle=":", linewidth=1.2)

    @property
    def has_figures(self) -> bool:
        answers = (answer for points, _ in self._drawn for _, answer in points)
        return any(log10(each.log_estimate) is not None or log10(each.log_ci_high) for each in answers)

    def answers(self, with_legend: bool = False) -> Chart:
        with new_chart(self._label, quantity(self._job), not self._curve.parameter.dimension) as axes:
            handles = []
            for points, colour in self._drawn:
                known = _known(points)
                bounds = [(x, y) for x, a in points if (x, a) not in known and (y := log10(a.log_ci_high))]
                heights = np.array([log10(answer.log_estimate) for _, answer in known])
                handles += axes.plot([x for x, _ in known], heights, color=colour, alpha=0.5, linewidth=1)
                _intervals(axes, known, colour, lambda _, end: end)
                axes.plot([x for x, _ in bounds], [y for _, y in bounds], "v", color=colour, markersize=6)
            self._mark_sizing(axes, True)
            label_decades(axes)
            if with_legend and self.legend:
                axes.legend(handles, [name for name, _ in self.legend])
        return chart_of(axes)

    def unserved(self) -> Chart | None:
        drawn = []
        for points, colour in self._drawn:
            shares = [(x, answer.unserved) for x, answer in points]
            known = [
                (x, math.log10(each.share)) for x, each in shares if each and each.left_out and each.share
            ]
            drawn += [(known, colour)] * bool(known)
        if not drawn:
            return None
        with new_chart(
            self._label, "share of customers unserved", not self._curve.parameter.dimension
        ) as axes:
            for known, colour in drawn:
                axes.plot(*np.transpose(known), "o-", color=colour, linewidth=1)
            self._mark_sizing(axes, not self._job.question.inverted)
            label_decades(axes)
        return chart_of(axes)

    def widths(self) -> Chart | None:
        """The intervals alone, since on a scale of many decades they vanish behind their points."""
        drawn = [
            (sampled, colour)
            for points, colour in self._drawn
            if (sampled := [each for each in _known(points) if not METHODS[each[1].method].certain])
        ]
        if not drawn:
            return None
        with new_chart(
            self._label, "distance from the estimate (%)", not self._curve.parameter.dimension
        ) as axes:
            for known, colour in drawn:
                _intervals(axes, known, colour, lambda middle, end: 100 * (10 ** min(end - middle, 1) - 1))
        return chart_of(axes)


def _known(points: Points) -> Points:
    return [(x, answer) for x, answer in points if log10(answer.log_estimate) is not None]


def _intervals(
    axes: Axes, points: Sequence[tuple[float, Answer]], colour: str, height: Callable[[float, float], float]
) -> None:
    for trusted in (True, False):
        rows = []
        for x, answer in points:
            if (answer.status == "ok") == trusted:
                middle = log10(answer.log_estimate) or 0.0
                ends = middle, log10(answer.log_ci_low), log10(answer.log_ci_high)
                rows.append([x, *(height(middle, middle if end is None else end) for end in ends)])
        if rows:
            xs, middles, lows, highs = np.transpose(rows)
            axes.vlines(xs, lows, highs, color=colour)
            axes.plot(xs, middles, "o", color=colour, markerfacecolor=colour if trusted else "white")
