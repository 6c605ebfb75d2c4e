"""The kinds of event. Each answer is a ratio of two sums, over independent runs."""

import math
import random
from typing import NamedTuple

from tests.reference.laws import long_run_rate, pick
from tests.reference.network import Network
from tests.reference.nodes import TIE

LONG_RUNS = 20
TIMETABLE = 840
"""Arrivals of one source, after which a timetable of short decimal gaps has repeated, or very nearly."""
RATIOS = {
    "tail": ("time at the level", "time"),
    "loss": ("lost", "offered"),
    "abandonment": ("gave up", "offered"),
    "delay": ("late", "through"),
}


class Estimate(NamedTuple):
    value: float
    standard_error: float


def estimate(job, steps, seed):
    """From about that many events. Both numbers are NaN if that is too few to tell."""
    rng, kind = random.Random(seed), job["event"].get("kind", "overflow")
    return ratio_of(_long_runs(job, rng, steps, *RATIOS[kind]) if kind in RATIOS else _runs(job, rng, steps))


def ratio_of(runs):
    """Each run gives a reward and a cost."""
    pairs = list(runs)
    total = sum(below for _, below in pairs)
    if len(pairs) < 2 or not total:
        return Estimate(math.nan, math.nan)
    ratio = sum(above for above, _ in pairs) / total
    variance = sum((above - ratio * below) ** 2 for above, below in pairs) / (len(pairs) - 1)
    return Estimate(ratio, math.sqrt(variance * len(pairs)) / total)


def _long_runs(job, rng, steps, above, below):
    """The first part of each is left out, so that the network forgets its start.

    The lengths are drawn, or else a periodic network would always be cut at one point of its period.
    """
    length = steps // LONG_RUNS
    for _ in range(LONG_RUNS):
        network = Network(job, rng)
        for share in (0.25, 0.75):
            network.tally.clear()
            for _ in range(round(share * length * rng.uniform(0.8, 1.2))):
                network.step()
        yield network.tally[above], network.tally[below]


def _runs(job, rng, steps):
    """The last run goes on to its end, since dropping it would favour short runs."""
    kind = job["event"].get("kind", "overflow")
    outcome = {"overflow": _overflow, "mean-time": _mean_time, "within": _within}[kind]
    taken = 0
    while taken < steps:
        network = Network(job, rng)
        if kind == "overflow" and network.is_empty():
            _first_arrival(network)
        while (found := outcome(network, job["event"])) is None:
            taken += 1
            if not network.step():
                found = 0 if kind != "mean-time" else math.inf
                break
            if taken > 2 * steps:
                raise TimeoutError("A run of the reference did not end; give it more steps.")
        taken += 1
        yield found, 1


def _first_arrival(network):
    source = network.sources[pick(network.rng, [long_run_rate(each.law) for each in network.sources])]
    fixed = [each for each in network.sources if each.law["dist"] == "deterministic" and each.is_alone]
    if source in fixed and any("offset" in each.law for each in fixed):
        # Unstated: offsets override "every clock at age 0". The arrival is any one of the common timetable,
        # and simultaneous ones that come before it in order are past.
        time = source.law.get("offset", 0) + network.rng.randint(1, TIMETABLE) * source.law["value"]
        for place, other in enumerate(fixed):
            other.skip(time + 100 * TIE * (-1 if place >= fixed.index(source) else 1))
    source.start_at_an_arrival()
    network.arrive(source)
    network.settle()


# Each of these gives the outcome of a run, or None while the run goes on.


def _overflow(network, event):
    if network.count() >= event["level"]:
        return 1
    ended = network.count() == 0 if event.get("until") == "nodes-empty" else network.is_empty()
    return 0 if ended else None


def _mean_time(network, event):
    return network.now if network.count() >= event["level"] else None


def _within(network, event):
    if network.now > event["time"] + TIE:
        return 0
    return 1 if network.count() >= event["level"] else None
