"""The study of Markovian networks, by every method: its work, and its section of the page."""

import json
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from distrare.input.jobfile import load_job
from distrare.methods.catalogue import objection
from scripts.calibration.markovian_jobs import FAMILIES, as_general, large_loss_job, random_job
from scripts.calibration.tables import effort, table
from scripts.calibration.trials import Case, Trial, Truth, Work, coupled, solved, trial

FIRST, JOBS = 1000, 70
CASES = Path(__file__).parents[2] / "tests" / "cases"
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

_TEXT = """\
## Markovian networks, by every method

This took {effort}.

- **Random jobs.** {jobs} networks of 2 to 6 nodes: tandems, feed-forward and with feedback; heaviest loads
  from 0.05 to 0.95, equal, nearly equal and unequal; stiff ones, whose flows lie up to 300 times apart;
  Erlang, hyperexponential and MMPP times; several servers and finite buffers; all four kinds of event. The
  truth comes from `exact`. None of these networks was used while the defaults were chosen.
- **More long-run jobs.** Three times as many further such networks, half `loss` and half `mean-time`, with
  `ce-state`, `reversal` and `coupling`.
- **Large loss.** A seventh as many networks of 5 to 9 exponential nodes with buffers, mostly of like loads,
  which `ce-state` finds hard. The truth comes from `coupling` at 0.2%; a job on which that is slow is left
  out.
- **Known cases.** Every entry of `tests/cases/expected.json`, two seeds each, with `auto`, `reversal`,
  `coupling` and (but for `mesh20`) `ce-state`. Where the listed answer is itself simulated, its error
  widens the interval.
- These four methods aim at 2% and have 30 s on one core. The others are forced on every random job that
  they accept, suited or not: `split` aims at 3% and has 15 s, the rest aim at 5% and have 2 s. `naive` skips
  jobs rarer than 1e-5.
- Every second random job runs once more with its times written as gamma laws, to 3% within 15 s. `ce-state`
  then uses its kernels for general times.
- Runs that `exact` answered count as `ok` but are left out of the coverage, since they cannot miss.

{by_method}

`ce-state` by kind of job:

{by_family}
"""


def _trials(label: str, methods: Sequence[str], case: Case, seed: int) -> list[Trial]:
    trials = []
    for method in methods:
        chosen = case.job.with_options(method=method, **METHODS[method])
        hopeless = method == "naive" and -abs(case.truth.log_value) < BEYOND_NAIVE
        if not hopeless and not objection(method, chosen):
            trials.append(trial(label, case.groups, chosen, case.truth, seed))
    return trials


def _by_every_method(number: int, case: Case, seed: int) -> list[Trial]:
    trials = _trials(f"random {number}", list(METHODS), case, seed)
    if number % 2:
        general = as_general(case.job).with_options(method="ce-state", **ON_CLOCKS)
        trials.append(trial(f"random {number}", ("as general times",), general, case.truth, seed))
    return trials


def _random(number: int, solver_seconds: float, family: str | None = None) -> Case | None:
    family, job = random_job(number, solver_seconds, family)
    return Case((family,), job, truth) if (truth := solved(job)) else None


def _large(number: int) -> Case | None:
    job = large_loss_job(number)
    return Case(("large loss",), job, truth) if (truth := coupled(job)) else None


def _known(name: str, level: int | None, truth: Truth) -> Case:
    job = load_job(CASES / f"{name}.toml")
    return Case(("known cases",), job.with_level(level) if level else job, truth)


def _known_work() -> dict[str, Work]:
    found, expected = {}, json.loads((CASES / "expected.json").read_text())
    for index, (name, entry) in enumerate((name, e) for name, entries in expected.items() for e in entries):
        draw = partial(_known, name, entry["level"], Truth(entry["log10"] * math.log(10), entry["rel_error"]))
        methods = ["auto", "reversal", "coupling"] + ["ce-state"] * (name not in BEYOND_LEARNING)
        for seed in (100 * index, 100 * index + 1):
            trials = partial(_trials, f"{name}@{entry['level']} seed {seed}", methods)
            found[f"known {seed}"] = Work(draw, trials, seed, cache=False)
    return found


def work(numbers: range) -> dict[str, Work]:
    found = _known_work()
    for number in numbers:
        found[f"random {number}"] = Work(
            partial(_random, number, 0.4), partial(_by_every_method, number), number
        )
    # More jobs of the kinds whose error is that of a ratio, for the methods that `auto` chooses among.
    for number in range(numbers.start, numbers.start + 3 * len(numbers)):
        seed = number + 10**6
        trials = partial(_trials, f"long-run {seed}", ["ce-state", "reversal", "coupling"])
        found[f"long-run {number}"] = Work(
            partial(_random, seed, 0.1, ("loss", "mean-time")[seed % 2]), trials, seed
        )
    for number in numbers[::7]:
        trials = partial(_trials, f"large {number}", ["ce-state"])
        found[f"large {number}"] = Work(partial(_large, number), trials, number)
    return found


def section(trials: Sequence[Trial]) -> str:
    methods = sorted({each.method for each in trials})
    learned = [each for each in trials if each.method == "ce-state"]
    families = (*FAMILIES, "large loss", "as general times", "known cases")
    by_method = {f"`{name}`": [each for each in trials if each.method == name] for name in methods}
    return _TEXT.format(
        jobs=len({each.label for each in trials if each.label.startswith("random")}),
        effort=effort(trials),
        by_method=table(by_method | {"All": list(trials)}),
        by_family=table({name: [each for each in learned if name in each.groups] for name in families}),
    )
