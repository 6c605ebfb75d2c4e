"""What all charts share: their look, and axes in the units that a person would use."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distrare.model.units import NANOSECONDS, Unit, handy_unit, rate_words
from distrare.results.summary import GREY, titled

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


class Chart(Figure):
    """A Matplotlib figure that a notebook can show without pyplot. The user's settings play no part in it."""

    def __init__(self, panels: int = 1, width: float = 4.4, height: float = 2.9) -> None:
        with style.context(["default", _STYLE]):
            super().__init__(figsize=(width * panels, height), layout="constrained")
        self.panels = panels

    @property
    def title(self) -> str:
        return f"{self.axes[0].get_ylabel()} by {self.axes[0].get_xlabel()}"

    def _repr_svg_(self) -> str:
        text = io.StringIO()
        with style.context(["default", _STYLE, {"svg.hashsalt": self.title}]):
            self.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        return text.getvalue()

    svg = _repr_svg_


@contextmanager
def new_chart(x_label: str, y_label: str, whole_x: bool = True, chart: Chart | None = None) -> Iterator[Axes]:
    """Yields axes to draw on: those of a new chart, or the next panel of the one given."""
    chart = chart or Chart()
    with style.context(["default", _STYLE]):
        axes = chart.add_subplot(1, chart.panels, len(chart.axes) + 1, xlabel=x_label, ylabel=y_label)
        axes.xaxis.set_major_locator(
            ticker.MaxNLocator(6, integer=whole_x, min_n_ticks=1, steps=[1, 2, 5, 10])
        )
        yield axes


def chart_of(axes: Axes) -> Chart:
    assert isinstance(axes.figure, Chart)
    return axes.figure


def time_axis(label: str, longest: float, unit: Unit | None) -> tuple[str, float]:
    """The label with a handy unit, and the factor that turns the job's times into it."""
    handy = unit and handy_unit(longest / 2, unit)
    return titled(label, handy), NANOSECONDS[unit] / NANOSECONDS[handy] if unit and handy else 1.0


def rate_axis(label: str, largest: float, unit: Unit | None) -> tuple[str, float]:
    """The same for rates."""
    if unit is None:
        return label, 1.0
    per: Any = rate_words(largest, unit).rpartition("/")[2]
    return f"{label} (per {per})", NANOSECONDS[per] / NANOSECONDS[unit]


def label_decades(axes: Axes) -> None:
    """Labels a y axis that holds logarithms in base 10 with the numbers themselves, of any magnitude."""
    low, high = axes.get_ylim()
    if high - low >= 3:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    else:
        unit = math.floor(low)
        marks = np.outer([1, 10, 100, 1000], [1, 2, 5]).ravel()
        if high - low < 1:
            locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
            marks = np.array(locator.tick_values(10 ** (low - unit), 10 ** (high - unit)))
        axes.yaxis.set_major_locator(ticker.FixedLocator((np.log10(marks[marks > 0]) + unit).tolist()))
    axes.yaxis.set_major_formatter(lambda y, _: f"{10**y:g}" if abs(y) < 3.5 else _scientific(y))


def _scientific(log10_value: float) -> str:
    exponent = math.floor(log10_value + 1e-9)
    return f"{10 ** (log10_value - exponent):g}e{exponent}"
