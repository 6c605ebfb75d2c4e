"""Unlimited servers under a schedule of Poisson arrivals (Eick, Massey and Whitt 1993).

The count at a time t is Poisson. Its mean is that of the arrivals between t - S and t, where S is a service
time. A tail is the average of that law's tail over the period. Both averages are found by quadrature, and the
error is judged by doing so twice, the second time on a finer grid.
"""

import math

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.profile_bins import by_bin, fine_calendar, profile_bins
from distrare.estimation.profile import profile_figures
from distrare.model import features
from distrare.model.calendar import calendar_of
from distrare.model.distributions import Distribution, Exponential
from distrare.model.job import Job
from distrare.model.node import UNLIMITED
from distrare.theory import quadrature
from distrare.theory.sojourns import Solution

_RIGHT_FOR = (features.FIRST_COME - {"offset"}).union(
    {"tail", "nodes", "unlimited", "classes", "by_class", "arrival_schedule", "server_schedule", "window"}
)
_AIM = 1e-4
_HAZARDS = np.concatenate([np.geomspace(1e-12, 0.1, 24, endpoint=False), np.geomspace(0.1, 60, 41)])
_ORDER = 4
_SECONDS_PER_POINT = 2e-8
_MOST_AT_ONCE = 2**21


def _lanes(job: Job) -> list[int]:
    return np.flatnonzero(job.watched_lanes & job.network.lanes.visited).tolist()


def words(job: Job) -> str | None:
    """The theorem that gives the answer, or None unless all its conditions hold."""
    lanes = job.network.lanes
    if "arrival_schedule" not in job.features or not job.features <= _RIGHT_FOR or not _lanes(job):
        return None
    for lane in _lanes(job):
        node = lanes.nodes[lane]
        fed = lanes.links[lanes.visited, lane].any() or not isinstance(node.arrival, Exponential)
        if fed or node.servers < UNLIMITED or node.capacity or node.passes:
            return None
    return "the Poisson law of unlimited servers, averaged over the period"


def _times(law: Distribution, fineness: int) -> tuple[Floats, Floats]:
    """And their probabilities."""
    if law.atoms():
        return law.masses()
    edges = quadrature.smoothed(law, quadrature.divided(_HAZARDS, fineness), 1e-6 * law.mean_time)
    times, logs = quadrature.points_between(law, edges, _ORDER)
    return times, np.exp(logs - np.logaddexp.reduce(logs))


def _panels(job: Job, fineness: int) -> Floats:
    """Their edges. They are narrow just after each change, where the count moves fastest."""
    calendar, lanes = calendar_of(job), job.network.lanes
    first = min(lanes.nodes[lane].service.mean_time for lane in _lanes(job)) / 2
    offsets = first * 2.0 ** np.arange(math.ceil(math.log2(max(calendar.lengths.max() / first, 1))))
    after = np.add.outer(calendar.starts, offsets)[offsets < calendar.lengths[:, None]]
    return quadrature.divided(np.union1d(np.append(fine_calendar(job).starts, calendar.end), after), fineness)


def _means(job: Job, moments: Floats, fineness: int) -> Floats:
    """Of the count at those moments."""
    calendar, lanes = calendar_of(job), job.network.lanes
    means, edges = np.zeros(len(moments)), np.append(calendar.starts, calendar.end)
    factors = dict(zip(calendar.sources.tolist(), calendar.factors.T, strict=True))
    for lane in _lanes(job):
        law, rate = lanes.nodes[lane].service, lanes.arrival_rates[lane]
        means += rate * law.mean_time
        if lane in factors:
            # The arrivals so far, less those at the mean rate. That is periodic.
            ahead = rate * np.append(0.0, np.cumsum((factors[lane] - 1) * calendar.lengths))
            times, chances = _times(law, fineness)
            for part in np.array_split(
                np.arange(len(moments)), 1 + len(moments) * len(times) // _MOST_AT_ONCE
            ):
                before = np.interp(np.subtract.outer(moments[part], times) % calendar.end, edges, ahead)
                means[part] += np.interp(moments[part], edges, ahead) - before @ chances
    return means.clip(0)


def _rewards(job: Job, fineness: int) -> Floats:
    """By step of the fine calendar: the time at the level or over."""
    from scipy import special

    panels, (points, weights) = _panels(job, fineness), np.polynomial.legendre.leggauss(_ORDER)
    halves = np.diff(panels)[:, None] / 2
    moments, calendar = (panels[:-1, None] + halves * (1 + points)).ravel(), fine_calendar(job)
    times = (
        special.gammainc(job.question.distance, _means(job, moments, fineness)) * (halves * weights).ravel()
    )
    steps = np.searchsorted(calendar.starts, moments, side="right") - 1
    return np.asarray(np.bincount(steps, times, len(calendar.starts)) * calendar.weights)


def _seconds(job: Job, fineness: int) -> float:
    laws = (job.network.lanes.nodes[lane].service for lane in _lanes(job))
    panels = fineness * len(_HAZARDS)
    points = sum(len(law.atoms() or ()) or _ORDER * (panels + 2 * len(law.corners())) for law in laws)
    return 0.01 + _SECONDS_PER_POINT * _ORDER * len(_panels(job, fineness)) * points


def seconds(job: Job) -> float:
    """Nominal."""
    return 2 * _seconds(job, 2)


def solution(job: Job, most_seconds: float) -> Solution:
    fineness, rewards, errors = 1, _rewards(job, 1), [math.inf]
    aim = min(_AIM, job.run.rel_error / 4)
    # One small change could be chance, so the error takes the last two.
    while fineness < 4 or (max(errors[-2:]) > aim and 2 * _seconds(job, 2 * fineness) < most_seconds):
        fineness, rougher = 2 * fineness, rewards
        rewards = _rewards(job, fineness)
        if not rewards.sum() > 1e-280:
            return Solution(math.nan, math.inf, _seconds(job, fineness), {})
        errors.append(float(abs(rewards - rougher).sum() / rewards.sum()))
    calendar = fine_calendar(job)
    rewards, costs = by_bin(calendar, rewards), by_bin(calendar, calendar.lengths * calendar.weights)
    log_value = min(math.log(rewards.sum() / costs.sum()), 0.0)
    figures = profile_figures(profile_bins(job), rewards, costs, log_value)
    # The arrivals of a whole period are rounded, and the answer is a high power of the mean count.
    means = sum(job.network.lanes.nodes[lane].service.mean_time for lane in _lanes(job)) / len(_lanes(job))
    rounding = 1e-9 + 1e-15 * job.question.distance * calendar.end / means
    return Solution(log_value, max(errors[-2:]) + rounding, 2 * _seconds(job, fineness), figures)
