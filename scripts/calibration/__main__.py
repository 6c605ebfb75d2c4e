"""The calibration study: python -m scripts.calibration [--help]."""

import argparse
import json
import math
import multiprocessing
import operator
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from distrare.input.jobfile import load_job
from distrare.methods.catalogue import objection
from distrare.model.job import Job
from scripts.calibration.networks import as_general, large_loss_job, random_job
from scripts.calibration.page import Sizes, page
from scripts.calibration.trials import Trial, Truth, coupled, solved, trial

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
TRUSTED = {"rel_error": 0.02, "max_seconds": 30}
FORCED = {"rel_error": 0.05, "max_seconds": 2}
ON_CLOCKS = {"rel_error": 0.03, "max_seconds": 15}
METHODS = {
    **dict.fromkeys(("auto", "ce-state", "reversal", "coupling"), TRUSTED),
    "split": ON_CLOCKS,
    **dict.fromkeys(("ce-static", "sdh", "jn", "pw", "naive"), FORCED),
}
BEYOND_NAIVE = math.log(1e-5)
"""Rarer jobs would only show `naive` using up its time."""
BEYOND_LEARNING = ("mesh20",)
"""Its cycles are too long for `ce-state` in the time allowed."""


def _trials(
    label: str, family: str, job: Job, truth: Truth, seed: int, methods: list[str]
) -> Iterator[Trial]:
    for method in methods:
        chosen = job.with_options(method=method, **METHODS[method])
        hopeless = method == "naive" and -abs(truth.log_value) < BEYOND_NAIVE
        if not hopeless and not objection(method, chosen):
            yield trial(label, family, chosen, truth, seed)


def _random(number: int) -> list[Trial]:
    family, job = random_job(number, solver_seconds=0.4)
    truth = solved(job)
    if truth is None:
        return []
    trials = list(_trials(f"random {number}", family, job, truth, number, list(METHODS)))
    if number % 2:
        general = as_general(job).with_options(method="ce-state", **ON_CLOCKS)
        trials.append(trial(f"random {number}", "as general times", general, truth, number))
    return trials


def _long_run(number: int) -> list[Trial]:
    """One more job of a kind whose error is that of a ratio, for the methods that `auto` chooses among."""
    family, job = random_job(number, solver_seconds=0.1, family=("loss", "mean-time")[number % 2])
    truth, methods = solved(job), ["ce-state", "reversal", "coupling"]
    return list(_trials(f"long-run {number}", family, job, truth, number, methods)) if truth else []


def _large(number: int) -> list[Trial]:
    truth = coupled(job := large_loss_job(number))
    return list(_trials(f"large {number}", "large loss", job, truth, number, ["ce-state"])) if truth else []


def _known(name: str, level: int | None, truth: Truth, seed: int) -> list[Trial]:
    job = load_job(CASES / f"{name}.toml")
    methods = ["auto", "reversal", "coupling"] + ["ce-state"] * (name not in BEYOND_LEARNING)
    label = f"{name}@{level} seed {seed}"
    return list(_trials(label, "known cases", job.with_level(level) if level else job, truth, seed, methods))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=270, help="random networks")
    parser.add_argument("--long-run", type=int, default=240, help="further `loss` and `mean-time` jobs")
    parser.add_argument("--large", type=int, default=40, help="`loss` jobs beyond the solver")
    parser.add_argument("--first", type=int, default=1000, help="the number of the first one")
    parser.add_argument("--seeds", type=int, default=2, help="runs of each known case")
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "validation.md")
    args = parser.parse_args()
    expected = json.loads((CASES / "expected.json").read_text())
    entries = [(name, entry) for name, answers in expected.items() for entry in answers]
    work: list[Callable[[], list[Trial]]] = [
        partial(
            _known, name, e["level"], Truth(e["log10"] * math.log(10), e["rel_error"]), 100 * index + seed
        )
        for seed in range(args.seeds)
        for index, (name, e) in enumerate(entries)
    ]
    numbers = range(args.first, args.first + args.jobs + args.long_run)
    work += [partial(_random if index < args.jobs else _long_run, n) for index, n in enumerate(numbers)]
    work += [partial(_large, args.first + index) for index in range(args.large)]
    trials: list[Trial] = []
    with multiprocessing.Pool(os.cpu_count()) as pool:
        for finished in pool.imap_unordered(operator.call, work):
            trials += finished
            for each in finished:
                print(json.dumps(each._asdict()), file=sys.stderr, flush=True)
    args.out.write_text(page(trials, Sizes(args.jobs, args.long_run, args.large, args.seeds)))


if __name__ == "__main__":
    main()
