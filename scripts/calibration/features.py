"""The study of jobs with every feature: its work, and its section of the page."""

import traceback
from collections.abc import Iterable, Sequence
from functools import partial

from distrare.model.features import WORDS
from scripts.calibration.feature_jobs import FAMILIES, RECIPES, SOURCES, feature_job
from scripts.calibration.tables import effort, table
from scripts.calibration.trials import Case, Trial, Work, trial, without_theory

FIRST, JOBS = 120 * len(RECIPES), 8 * len(RECIPES)
"""Whole rounds. The recipes were tried out, and faults were mended, on lower numbers."""
METHODS = {"auto": {"rel_error": 0.1, "max_seconds": 40}, "split": {"rel_error": 0.1, "max_seconds": 15}}

QUESTIONS = ("overflow", "tail", "loss", "abandonment", "mean-time", "delay", "failure", "within")
DISTS = (
    *("exponential", "erlang", "hyperexponential", "phase-type", "mmpp", "gamma", "weibull", "lognormal"),
    *("pareto", "uniform", "deterministic", "empirical", "weighted", "histogram", "mixture", "spliced"),
)
FEATURES = {
    **{name: words[0].upper() + words[1:] for name, words in WORDS.items() if name not in QUESTIONS},
    "replicas": "Replicas",
    **{f"dist {name}": f"The law `{name}`" for name in DISTS},
}
"""The rows of the table by feature."""

_TEXT = """\
## Jobs with every feature

Of {runs:,} runs on {jobs} random jobs, **{simulated:,} were simulated and ended `ok`**. Their 95% intervals
held the truth in **{coverage:.1%}** of them, and the worst miss was **{worst:.1f} standard errors**. `auto`
was `ok` on **{auto:.1%}** of the jobs. The runs took {effort}.

- **The jobs** are small networks with answers mostly from 1e-5 to 1e-9, and about half over 5e-7.
  They come from {recipes} recipes, which between them use every feature and every question. A fifth have
  rates a million times apart. None of these jobs was used for tuning, and none was left out because of how
  a run fared.
- **The truth** comes from the exact solver or a formula where one applies. The study has formulas of its
  own for calls that never queue, for restarts, for a start from the long run, and for batches that tie with
  services. They take a histogram or a fitted tail to be the law that distrare makes of it.
- **Where there is no formula**, the truth comes from [a reference simulator](#the-reference-simulator), for
  an event with a chance of a few in a hundred. Its error widens the interval, so these jobs find only gross
  faults.
- **The run under test is denied** the solver, the formulas, the theorems, `reversal` and `coupling`, also
  as a second opinion. Each job is run by `auto` for at most 40 s and by `split` for at most 15 s, on one
  core, to an error of 10%. Compiling does not count. A run that raises an error counts as flagged; {errors}
  did.

{by_method}

The other tables count the runs of both methods. A coverage over 100 runs varies by about 2 points by chance
alone, and one over 16 runs by over 5.

### By family

{by_family}

### By question

{by_question}

### By the source of the truth

{by_source}

### By feature

A job counts in the row of each feature that it has.

{by_feature}
"""


def _trials(label: str, case: Case, seed: int) -> list[Trial]:
    trials = []
    for index, (name, options) in enumerate(METHODS.items()):
        try:
            with without_theory():
                job = case.job.with_options(method=name, **options)
                trials.append(trial(label, case.groups, job, case.truth, seed + index))
        except Exception:
            print(f"{name} raised an error on features {label}.\n{traceback.format_exc()}", flush=True)
            trials.append(Trial(label, case.groups, name, name, "error", None, False, None, 0.0))
    return trials


def work(numbers: range) -> dict[str, Work]:
    return {f"features {n}": Work(partial(feature_job, n), partial(_trials, str(n)), 10 * n) for n in numbers}


def section(trials: Sequence[Trial]) -> str:
    def by(groups: Iterable[str]) -> str:
        return table({FEATURES.get(name, name): [t for t in trials if name in t.groups] for name in groups})

    simulated = [each for each in trials if each.status == "ok" and each.used != "exact"]
    by_method = {f"`{name}`": [each for each in trials if each.method == name] for name in METHODS}
    jobs = len(by_method["`auto`"])
    return _TEXT.format(
        runs=len(trials),
        jobs=jobs,
        simulated=len(simulated),
        coverage=sum(each.covered for each in simulated) / max(len(simulated), 1),
        worst=max((abs(each.z or 0) for each in simulated), default=0),
        auto=sum(each.status == "ok" for each in by_method["`auto`"]) / max(jobs, 1),
        effort=effort(trials),
        recipes=len(RECIPES),
        errors=sum(each.status == "error" for each in trials) or "none",
        by_method=table(by_method | {"Both": list(trials)}),
        by_family=by(FAMILIES),
        by_question=by(f"`{name}`" for name in QUESTIONS),
        by_source=by(SOURCES),
        by_feature=by(FEATURES),
    )
