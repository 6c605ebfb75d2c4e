"""The answer at an earlier time, read off the curve that a run at a later one has left."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from distrare.estimation.answer import Answer
from distrare.estimation.interval import log_interval
from distrare.estimation.tail import POINTS
from distrare.input.parameter import Parameter
from distrare.model.job import Job
from distrare.model.methods import METHODS

_SAME = 1e-12
"""Times that differ by rounding alone."""


def leaves_curve(job: Job, parameter: Parameter) -> bool:
    """Whether a run at one value of the parameter also gives the answer at lower ones."""
    return parameter.is_time and not job.question.counts_failures


def covering_time(times: Sequence[float]) -> float:
    """The time whose curve has a point at each of these, if they have a common step. Else the longest."""
    longest, cells = max(times), POINTS - 1
    if not longest:
        return longest
    shares = [Fraction(time / longest).limit_denominator(cells) for time in times]
    steps = math.lcm(*(share.denominator for share in shares))
    if steps > cells or any(
        abs(share - time / longest) > _SAME / 2 for share, time in zip(shares, times, strict=True)
    ):
        return longest
    return longest * (cells / (cells // steps * steps))


def read_off(answer: Answer, time: float, rel_error: float, source: str) -> Answer | None:
    """None unless it is known to that error.

    The curve moves one way, so between two of its points the truth lies between theirs. Half of that gap
    is added to the error.
    """
    tail = answer.diagnostics.get("tail", []) if answer.status == "ok" else []
    times = [point["time"] for point in tail]
    after = bisect.bisect_left(times, time * (1 - _SAME))
    before = bisect.bisect_right(times, time * (1 + _SAME)) - 1
    if before < 0 or after == len(tail):
        return None
    first, second = (tail[index]["log10_estimate"] * math.log(10) for index in (before, after))
    value, own = (first + second) / 2, max(tail[index]["rel_error"] for index in (before, after))
    error = own + (1 + own) * math.expm1(min(abs(first - second) / 2, 1.0))
    if not error <= min(rel_error, 0.5):
        return None
    if METHODS[answer.method].certain:
        low, high = value + math.log1p(-error), value + math.log1p(error)
    else:
        low, high = log_interval(value, error, 0.0, answer.diagnostics.get("batches"), 0.95)
    kept: dict[str, Any] = {
        key: answer.diagnostics[key] for key in ("lost_share", "batches") if key in answer.diagnostics
    }
    last = {"time": time, "log10_estimate": value / math.log(10), "rel_error": error}
    return replace(
        answer,
        log_estimate=value,
        rel_error=error,
        log_ci_low=low,
        log_ci_high=high,
        verdict=(f"The answer is read off the curve of the run at {source}, which passed its checks.",),
        diagnostics={**kept, "tail": [*tail[:after], last], "read_at": times[-1]},
        details={key: answer.details[key] for key in answer.details.keys() & {"ways"}},
    )
