"""What the engine keeps for a question about time: the age of the cycle, and the stay of each customer.

A *stay* is a customer's time in the watched lanes, and has the row of that customer's request. Instead of
its time at every node it carries one place, drawn in proportion to the time spent there (reservoir
sampling), which has the same mean and keeps a state cheap to copy.

A stored state ends with the stays, last first, the cycle's age and the readings. Functions whose `times` may
be None compile to nothing for the other questions.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats
from distrare.compiled.jit import helper
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.clocks import fields_of
from distrare.model.meters import FIRST_PLACE, TAIL_BINS

BEFORE, COUNTED, SINCE, PLACE = range(4)
"""A stay's time before its present stage, the part of that which counts, when that stage began, and twice
the node of its place, plus 1 for service."""
FIELDS = 4

LIMITS = np.dtype(
    [
        ("key", np.uint64),
        *fields_of(
            "time horizon tie elapsed span late_fails", "follows serving_counts unsettled slopes late_counts"
        ).descr,
    ],
    align=True,
)
"""`span` is the most time that watched customers may age in one stretch. `unsettled` says whether any count
is pending, and `slopes` whether a tilt will ask how each customer bears on the readings. `late_fails` is what
a late one adds to the meter of failures, and `late_counts` says whether being late earns the reward."""


class Timekeeping(NamedTuple):
    limits: Array
    """A single LIMITS."""
    stays: Floats
    pending: Floats
    """The counts of `model.meters.TAIL_BINS` and so on, since they were last settled."""
    tally: Floats
    readings: Floats
    """Those of the last `stretches.look`."""


@helper
def overdue(times: Timekeeping | None, until_next: float) -> bool:
    """Whether the cycle's time runs out before the next event."""
    if times is not None:
        limits = times.limits[0]
        return bool(limits.elapsed + until_next > limits.horizon + limits.tie)
    return False


@helper
def span_of(times: Timekeeping | None) -> float:
    if times is not None:
        return float(times.limits[0].span)
    return math.inf


@helper
def age_cycle(times: Timekeeping | None, elapsed: float) -> None:
    if times is not None:
        times.limits[0].elapsed += elapsed


@helper
def restart_cycle(times: Timekeeping | None) -> None:
    if times is not None:
        times.limits[0].elapsed = 0.0


@helper
def set_back_stays(times: Timekeeping | None, requests: int, now: float) -> None:
    if times is not None:
        for request in range(requests):
            times.stays[request, SINCE] -= now


@helper
def begin_stay(times: Timekeeping, request: int, now: float) -> None:
    stay = times.stays[np.uint64(request)]
    stay[BEFORE], stay[COUNTED], stay[SINCE], stay[PLACE] = 0.0, 0.0, now, 0.0


@helper
def swap_stays(times: Timekeeping, one: int, other: int) -> None:
    first, second = times.stays[np.uint64(one)], times.stays[np.uint64(other)]
    for field in range(FIELDS):
        first[field], second[field] = second[field], first[field]


@helper
def close_stage(times: Timekeeping, request: int, node: int, serving: int, now: float) -> None:
    limits, stay = times.limits[0], times.stays[np.uint64(request)]
    lasted = now - stay[SINCE]
    stay[BEFORE] += lasted
    stay[COUNTED] += lasted * (serving <= limits.serving_counts)
    stay[SINCE] = now
    limits.key += STRIDE
    stay[PLACE] = 2 * node + serving if uniform(limits.key) * stay[BEFORE] < lasted else stay[PLACE]


@helper
def tally_delay(times: Timekeeping, request: int, weight: float) -> bool:
    """Returns whether the customer is late."""
    limits, stay = times.limits[0], times.stays[np.uint64(request)]
    delay = stay[COUNTED] - limits.tie
    limits.unsettled |= delay > 0
    if delay > limits.time:
        times.pending[TAIL_BINS] += weight
        times.pending[FIRST_PLACE + int(stay[PLACE])] += weight * stay[BEFORE]
    elif delay > 0 and limits.time < math.inf:
        times.pending[min(math.ceil(delay / limits.time * TAIL_BINS), TAIL_BINS) - 1] += weight
    return bool(delay > limits.time)


@helper
def time_stayed(times: Timekeeping, request: int, now: float) -> float:
    """0 for one who has no request."""
    stay = times.stays[np.uint64(max(request, 0))]
    return float(stay[BEFORE] + now - stay[SINCE]) if request >= 0 else 0.0


@helper
def settle(times: Timekeeping | None, log_weight: float) -> None:
    """Moves what is pending to the tally, with that weight."""
    if times is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if times.limits[0].unsettled:
            times.limits[0].unsettled, weight = 0, math.exp(log_weight)
            for index in range(len(times.pending)):
                times.tally[index] += weight * times.pending[index]
                times.pending[index] = 0.0


@helper
def _column(times: Timekeeping, row: Floats, stay: int) -> np.uint64:
    return np.uint64(len(row) - len(times.readings) - 1 - FIELDS * (stay + 1))


@helper
def _copy_stay(source: Floats, first: np.uint64, target: Floats, to: np.uint64, now: float) -> None:
    """All fields are read before any is written, so that they can move as one vector."""
    counted, since, place = np.uint64(COUNTED), np.uint64(SINCE), np.uint64(PLACE)
    stay = source[first], source[first + counted], source[first + since] - now, source[first + place]
    target[to], target[to + counted], target[to + since], target[to + place] = stay


@helper
def load_stays(times: Timekeeping | None, row: Floats, stay: int, request: int, size: int) -> None:
    """That many, from that stay of the row and to that request on."""
    if times is not None:
        for index in range(size):
            own = times.stays[np.uint64(request + index)]
            _copy_stay(row, _column(times, row, stay + index), own, np.uint64(0), 0.0)


@helper
def store_stay(times: Timekeeping | None, row: Floats, stay: int, request: int, now: float) -> None:
    if times is not None:
        _copy_stay(times.stays[np.uint64(request)], np.uint64(0), row, _column(times, row, stay), now)


@helper
def load_cycle(times: Timekeeping | None, row: Floats) -> None:
    if times is not None:
        times.limits[0].elapsed = row[len(row) - len(times.readings) - 1]


@helper
def store_cycle(times: Timekeeping | None, row: Floats) -> None:
    if times is not None:
        first = len(row) - len(times.readings)
        row[first - 1] = times.limits[0].elapsed
        for index in range(len(times.readings)):
            row[np.uint64(first + index)] = times.readings[index]
