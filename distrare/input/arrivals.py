"""The gaps between arrivals, and what drawing them independently would hide. Times here are in seconds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.input.moments import SECOND, Moments, resolution
from distrare.input.writing import inline
from distrare.model.units import moment_words, rate_words, time_words

_DAY = 86400
_FEWEST_WINDOWS = 20
_FEWEST_IN_A_WINDOW = 4
_TELLING = 1.5
"""The least factor on the variance of counts that is worth a warning."""
_CHANCE = 1e-5
"""That independent gaps give so great a variance, at any one length of window."""
_SHUFFLES = 10
_MOST_TIED = 0.1
_FEWEST_FOR_A_LAW = 100


def gaps_between(moments: Moments) -> tuple[Floats, list[str]]:
    """The gaps, and warnings as clauses."""
    ordered = np.sort(moments.times)
    if ordered[0] == ordered[-1]:
        raise InputError("all the arrivals are at one moment, so there are no gaps; give more of them.")
    times, warnings = (ordered - ordered[0]) / SECOND, []
    step, gaps = resolution(ordered), np.diff(ordered) / SECOND
    # A clock that is too coarse makes batches where there were none.
    if (tied := float(np.mean(gaps == 0))) > _MOST_TIED and step in (1e-3, 1, 60, 3600, _DAY):
        spread = np.sort(times + step * np.random.default_rng(0).random(len(times)))
        times = (spread - spread[0]) * (times[-1] / (spread[-1] - spread[0]))
        gaps = np.diff(times)
        warnings.append(
            f"the moments are rounded to {time_words(step, 's')}, and {tied:.0%} equal the one before, so "
            "they were spread at random over that time; if they are true batches, give a rate and a batch"
        )
    return gaps, [*warnings, *patterns(times, (int(ordered[0]) + (moments.zone or 0)) / SECOND % _DAY)]


def patterns(times: Floats, time_of_day: float) -> Iterator[str]:
    """A clause, if the arrivals follow the day, drift or bunch. The times start at 0, at that hour."""
    from scipy import special

    if len(times) < _FEWEST_FOR_A_LAW or not times[-1]:
        return
    rng, span = np.random.default_rng(0), float(times[-1])
    shuffles = [np.append(0.0, np.cumsum(rng.permutation(np.diff(times)))) for _ in range(_SHUFFLES)]
    hides = "which independent gaps hide, so that rare events come out far too rare"
    if span >= 0.95 * _DAY and (rates := _daily_rates(times, time_of_day)) is not None:
        at = [moment_words(3600.0 * hour, _DAY, "s") for hour in range(24)]
        yield f"the arrivals follow the day, {hides}; use {_schedule(at, rates, '1 d')}"
        return
    lengths = span / 2.0 ** np.arange(40) / _FEWEST_WINDOWS
    lengths = lengths[lengths * len(times) >= _FEWEST_IN_A_WINDOW * span]
    seen = np.array([_dispersion(times, length) for length in lengths])
    chance = np.array([np.mean([_dispersion(each, length) for each in shuffles]) for length in lengths])
    freedom = span / lengths - 1
    bar = np.maximum(_TELLING, special.chdtri(freedom, _CHANCE) / freedom)
    if not (seen > np.maximum(bar * chance, _TELLING)).any():
        return
    law = _bursts(times, lengths, seen)
    if 1 / (1 / law["burst"] + 1 / law["gap"]) > span / _FEWEST_WINDOWS:
        counts, edges = np.histogram(times, 12)
        at = [time_words(edge, "s") for edge in edges[:-1]]
        fix = _schedule(at, counts / edges[1], time_words(span, "s"))
        yield f"the rate of arrivals changes through the file, {hides}; use {fix}"
    else:
        words = {
            key: (rate_words if "rate" in key else time_words)(each, "s", 3) for key, each in law.items()
        }
        yield f"the arrivals come in bunches, {hides}; use arrival = {inline({'dist': 'bursts'} | words)}"


def _schedule(at: list[str], rates: Floats, period: str) -> str:
    table: dict[str, Any] = {
        "at": at,
        "values": [rate_words(rate, "s", 3) for rate in rates],
        "period": period,
    }
    return f"arrival_rate = {inline(table)}"


def _counts(times: Floats, length: float) -> Floats:
    edges = length * np.arange(int(times[-1] / length + 1e-9) + 1)
    return np.diff(np.searchsorted(times, edges)).astype(np.float64)


def _dispersion(times: Floats, length: float) -> float:
    """The variance of the counts in windows of that length, over their mean. It is 1 for Poisson arrivals."""
    counts = _counts(times, length)
    return float(counts.var(ddof=1) / counts.mean())


def _daily_rates(times: Floats, time_of_day: float) -> Floats | None:
    """By hour, if the hours differ by far more than bursts or chance would make them."""
    from scipy import special

    if times[-1] > 3660 * _DAY:
        return None
    edges = np.arange(24 * math.ceil((time_of_day + times[-1]) / _DAY) + 1) * 3600.0 - time_of_day
    counts = np.histogram(times, edges)[0].reshape(-1, 24)
    seconds = np.diff(edges.clip(0, times[-1])).reshape(-1, 24)
    observed, mean = seconds.sum(axis=0), len(times) / times[-1]
    rates = np.where(observed > 0, counts.sum(axis=0) / observed.clip(1e-9), mean)
    between = float(observed @ (rates - mean) ** 2) / 23
    if (freedom := int((seconds > 0).sum()) - 24) >= 24:
        within = float(((counts - seconds * rates) ** 2 / seconds.clip(1.0)).sum()) / freedom
    else:  # With a single day, the steps from hour to hour stand for the noise.
        within, freedom = float(np.mean(np.diff(rates) ** 2)) * 1800, 15
    telling = special.fdtrc(23, freedom, between / max(within, mean)) < 1e-3
    return rates if telling and rates.max() > 1.2 * mean else None


def _bursts(times: Floats, lengths: Floats, seen: Floats) -> dict[str, float]:
    """The two rates whose counts have that dispersion at every length, and the skew of the measured ones.

    If the rate has variance v and forgets itself at speed r, the dispersion over a time t is
    1 + 2 v / (rate r) * (1 - (1 - exp(-r t)) / (r t)).
    """
    span, excess = float(times[-1]), (seen - 1).clip(0.05)
    rate, speeds = len(times) / span, np.geomspace(1 / span, 4 / lengths[-1], 200)
    shapes = 1 + np.expm1(-np.outer(speeds, lengths)) / np.outer(speeds, lengths)
    weights = 1 / (2 * lengths / span * (seen / excess) ** 2 + 0.003)
    misses = np.log(excess / shapes)
    levels = misses @ weights / weights.sum()
    best = int(np.argmin((misses - levels[:, None]) ** 2 @ weights))
    speed = float(speeds[best])
    variance = math.exp(levels[best]) * rate * speed / 2
    length = min(max(0.3 / speed, lengths[-1] / 4), lengths[0])
    counts = _counts(times, length)
    mean, second, third = counts.mean(), counts.var(), np.mean((counts - counts.mean()) ** 3)
    # These factorial cumulants leave out Poisson's own noise.
    skew = (third - 3 * second + 2 * mean) / max(second - mean, 1e-9) ** 1.5
    share = min(max((1 - skew / math.hypot(skew, 2)) / 2, 1e-4), 0.95, rate**2 / (rate**2 + variance))
    odds = math.sqrt(share / (1 - share))
    return {
        "rate": round(max(1 - math.sqrt(variance) * odds / rate, 0.0), 6) * rate,
        "burst_rate": rate + math.sqrt(variance) / odds,
        "burst": 1 / (speed * (1 - share)),
        "gap": 1 / (speed * share),
    }
