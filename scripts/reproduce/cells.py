"""Estimates, and how they are written in a Markdown table."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from distrare import Result

FAR = 4
"""Standard errors."""

RESULT_COLUMNS = ["Here", "Off", "Variance", "Status"]


class Figure(NamedTuple):
    value: float
    percent: float = 0.0
    """The relative standard error."""

    def distance(self, truth: "Figure") -> float:
        error = math.hypot(self.value * self.percent, truth.value * truth.percent, truth.value * 1e-4)
        return 100 * (self.value - truth.value) / error


def figure_of(result: Result) -> Figure | None:
    if not result.estimate or result.rel_error is None:
        return None
    return Figure(result.estimate, 100 * result.rel_error)


def figure(estimate: Figure | None) -> str:
    if estimate is None:
        return ""
    return f"{estimate.value:.4e}" + (f" ± {_digits(estimate.percent, 2)}%" if estimate.percent else "")


def judged(estimate: Figure | None, truth: Figure) -> list[str]:
    """The estimate, and how far off it is."""
    if estimate is None:
        return ["", ""]
    distance = estimate.distance(truth)
    return [figure(estimate), f"**{distance:+.0f}**" if abs(distance) > FAR else f"{distance:+.1f}"]


def outcome(result: Result, truth: Figure) -> list[str]:
    """The cells of `RESULT_COLUMNS`."""
    estimate = figure_of(result)
    variance = _digits((estimate.percent / 100) ** 2 * result.replications, 2) if estimate else ""
    return [*judged(estimate, truth), variance, f"`{result.status}`"]


def _digits(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):,g}"


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]]) + "\n"
