"""The kinds of event. Each answer is a ratio of two sums, over independent runs."""

import math
import random

from tests.reference.laws import long_run_rate, pick
from tests.reference.questions import LONG_RUNS, Estimate, ratio_of
from tests.reference.services.system import System

RATIOS = {
    "tail": (["time at the level"], "time"),
    "loss": (["lost"], "offered"),
    "abandonment": (["gave up"], "offered"),
    "delay": (["late"], "through"),
    "failure": (["unserved", "late"], "offered"),
}


def estimate(job, steps, seed) -> Estimate:
    """From about that many of SimPy's events. Both numbers are NaN if that is too few to tell."""
    rng, kind = random.Random(seed), job["event"].get("kind", "overflow")
    return ratio_of(
        _long_runs(job, rng, steps, *RATIOS[kind]) if kind in RATIOS else _runs(job, rng, steps, kind)
    )


def _long_runs(job, rng, steps, above, below):
    """The first part of each is left out, so that the network forgets its start."""
    for _ in range(LONG_RUNS):
        system = System(job, rng)
        for share in (0.15, 0.85):
            system.tally.clear()
            for _ in range(round(share * steps / LONG_RUNS * rng.uniform(0.9, 1.1))):
                system.env.step()
            system.tally_time()
        yield sum(system.tally[key] for key in above), system.tally[below]


def _runs(job, rng, steps, kind):
    """The last run goes on to its end, since dropping it would favour short runs."""
    taken = 0
    while taken < steps:
        system = System(job, rng)
        env, end = system.env, system.limit if kind == "within" else math.inf
        taken += 3 * sum(map(len, system.replicas.values()))  # About what it costs to build.
        if kind == "overflow" and "start" not in job["event"]:
            rates = [long_run_rate(lane.arrival) for lane in system.sources.values()]
            system.arrive(*list(system.sources)[pick(rng, rates)])
        while system.hit is None and env.peek() <= end and (kind != "overflow" or system.emptied is None):
            env.step()
            if (taken := taken + 1) > 3 * steps:
                raise TimeoutError("A run of the model did not end; give it more steps.")
        yield system.hit / system.clock.rate if kind == "mean-time" else system.hit is not None, 1
