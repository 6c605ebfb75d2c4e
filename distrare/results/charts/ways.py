"""Charts of an explanation: the typical course of one way to the event, and the elasticities."""

from typing import Any

import numpy as np

from distrare.model.job import Job
from distrare.results.charts.canvas import Chart, chart_of, new_chart, time_axis
from distrare.results.summary import COLOURS, GREY

_MOST_BARS, _LONGEST_NAME = 8, 28


def _times(job: Job, course: dict[str, Any]) -> tuple[str, Any]:
    label, factor = time_axis("time until the event", course["time_before"][-1], job.time_unit)
    return label, factor * np.array(course["time_before"])


def queues(job: Job, course: dict[str, Any], chart: Chart | None = None) -> Chart:
    """A chart of its own has no legend, since the report writes that."""
    label, times = _times(job, course)
    with new_chart(label, "mean customers present", False, chart) as axes:
        pairs = zip(course["customers"].values(), COLOURS, strict=False)
        handles = [axes.plot(times, counts, color=colour)[0] for counts, colour in pairs]
        axes.set(xlim=(times[-1], 0), ylim=(0, None))
        if chart:
            axes.legend(handles, list(course["customers"]))
    return chart_of(axes)


def load(job: Job, course: dict[str, Any], chart: Chart | None = None) -> Chart:
    label, times = _times(job, course)
    with new_chart(label, "arrivals, as a multiple of the usual", False, chart) as axes:
        axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
        axes.stairs(course["load"], times, baseline=None, color=COLOURS[1], lw=1.5)
        axes.set(xlim=(times[-1], 0), ylim=(0, max(1.15 * max(course["load"]), 1.5)))
    return chart_of(axes)


def elasticities(found: list[dict[str, Any]], chart: Chart) -> Chart:
    shown = found[:_MOST_BARS]
    with new_chart("elasticity", "", False, chart) as axes:
        values, errors = ([each[key] for each in shown] for key in ("value", "standard_error"))
        axes.barh(range(len(shown)), values, xerr=errors, color=COLOURS[0])
        axes.set_yticks(range(len(shown)), [each["parameter"][-_LONGEST_NAME:] for each in shown])
        axes.invert_yaxis()
    return chart
