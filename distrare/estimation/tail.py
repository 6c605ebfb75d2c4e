"""The curve that goes with the answer to a question with a time: the answer at each earlier time."""

import math
from collections.abc import Iterable

import numpy as np

POINTS = 65


def tail_times(time: float) -> list[float]:
    """Evenly from 0 to the event's time."""
    return list(dict.fromkeys(np.linspace(0.0, time, POINTS).tolist()))


def tail_entries(points: Iterable[tuple[float, float, float]]) -> list[dict[str, float]]:
    """For `diagnostics["tail"]`, from times, log estimates and relative errors. The unknown are left out."""
    return [
        {
            "time": float(time),
            "log10_estimate": min(float(value), 0.0) / math.log(10),
            "rel_error": float(error),
        }
        for time, value, error in points
        if math.isfinite(value) and error < 1
    ]
