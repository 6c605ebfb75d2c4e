"""How often the interval of `explain` that covers the data holds the truth: python -m scripts.data_coverage

Each sample has 2,000 service times from a known law. The job asks how often a customer of one server waits
long, which a formula answers both for the sample and for the law.
"""

import argparse
import math
from typing import Any

import numpy as np

import distrare as dr
from distrare.api.running import begin
from distrare.estimation.answer import Answer
from distrare.runtime.driver import Run, drive
from distrare.studies.explaining.sample_error import data_interval, resamples

_TIMES = 2000
_LAWS: dict[str, tuple[dict[str, Any], float]] = {
    "gamma": ({"dist": "gamma", "shape": 4, "mean": 1}, 25.0),
    "exponential": ({"dist": "gamma", "shape": 1, "mean": 1}, 45.0),
    "lognormal": ({"dist": "lognormal", "mean": 1, "cv": 1}, 100.0),
}
"""Each with the wait that is asked about."""


def _job(service: dict[str, Any], time: float) -> dr.Job:
    job = dr.delay(dr.network(dr.node("q", arrival_rate=0.7, service=service)), time, part="wait")
    return job.with_options(rel_error=0.02)


def _answer(state: Any) -> Answer:
    return drive(Run(state, 1), max_seconds=60, workers=1).state.answer()


def _interval(job: dr.Job) -> dict[str, Any] | None:
    """As `explain` finds it, without the other parts of an explanation."""
    trials = [trial.begun(job) for trial in resamples(job, solved=True)]
    done = [drive(Run(_Alone(trial), 1), max_seconds=60, workers=1).state.trial for trial in trials]
    return data_interval(job, _answer(begin(job)), done)


class _Alone:
    """A trial as a state of the loop."""

    def __init__(self, trial: Any) -> None:
        self.trial, self.plan = trial, trial.plan

    def advance(self, statistics: Any) -> "_Alone":
        return _Alone(self.trial.advance(statistics, math.inf))

    def progress(self) -> None:
        return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=list(_LAWS))
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    for name in arguments.laws:
        service, time = _LAWS[name]
        known = _job(service, time)
        truth, law = dr.estimate(known).log10_estimate, known.network.nodes[0].service
        above = below = hanging = 0
        widths = []
        for number in range(arguments.samples):
            times = law.time_at(np.random.default_rng([number, _TIMES]).exponential(size=_TIMES))
            found = _interval(_job({"dist": "empirical", "samples": times.tolist()}, time))
            assert found is not None and truth is not None
            low, high = found["log10_ci_low"] or -math.inf, found["log10_ci_high"] or 0.0
            above, below = above + (truth > high), below + (truth < low)
            hanging += bool(found["hangs_on_tail"])
            widths.append(high - low)
        held = arguments.samples - above - below
        print(
            f"{name}: truth 1e{truth:.1f}; {held} of {arguments.samples} hold it, "
            f"{above} are too low and {below} too high; {hanging} hang on the tail; "
            f"median width {np.median(widths):.1f} decades",
            flush=True,
        )


if __name__ == "__main__":
    main()
