"""Whether the requests of a log were under way together, so that their times may include a wait."""

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.input.moments import SECOND, resolution

_FEWEST = 20
_TELLING_SHARE = 0.25
"""Of the requests, that begin while another is under way."""
_TELLING_MEAN = 1.2
"""Requests under way. One client that sends a request after each answer makes it just under 1."""


def overlap_warning(stamps: Ints, seconds: Floats) -> str | None:
    """A clause. Each stamp may be the request's start or its end, so the kinder reading is taken."""
    moments, step = (stamps - stamps.min()) / SECOND, resolution(stamps)
    if len(stamps) < _FEWEST or not step:
        return None
    mean = float(seconds.sum() / (moments.max() + max(step, seconds.mean())))
    if mean < _TELLING_MEAN:
        shares = (_share_overlapping(starts, seconds, step) for starts in (moments, moments - seconds))
        if step > np.median(seconds) / 4 or min(shares) < _TELLING_SHARE:
            return None
    return (
        f"on average {mean:.3g} requests were under way at once, so these times include any wait in a "
        "queue, which the job would then count twice; unless each had a server to itself, measure at a "
        "light load"
    )


def _share_overlapping(starts: Floats, seconds: Floats, step: float) -> float:
    order = np.argsort(starts)
    busy_until = np.maximum.accumulate((starts + seconds)[order])
    return float(np.mean(starts[order][1:] < busy_until[:-1] - 2 * step))
