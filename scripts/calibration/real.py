"""The study of the jobs that engineers bring: its work, and its section of the page."""

from collections.abc import Sequence
from functools import partial

from scripts.calibration.real_jobs import LAWS, SYSTEMS, real_job
from scripts.calibration.tables import effort, table
from scripts.calibration.trials import Case, Trial, Work, trial, without_theory

FIRST, JOBS = 2000, 540
METHODS = {
    "auto": {"rel_error": 0.05, "max_seconds": 120},
    **{name: {"rel_error": 0.1, "max_seconds": 30} for name in ("ce-state", "split")},
}
"""On one core, so `auto` has the work of 60 s on two."""

_TEXT = """\
## Jobs that engineers bring

{jobs} random jobs with answers mostly from 1e-5 to 1e-12, which took {effort}.

- **The jobs** have pools, slow bursts, loads up to 0.96, delays, and most rules of [a
  node](job-file.md#node). Heavy times are lognormal (cv up to 2), Weibull (shape from 0.5) or Pareto (shape
  from 3). Half of the measured ones have pauses. None of these jobs was used while the defaults were
  chosen.
- **The truth** comes from a formula or the exact solver. So each job has at most three nodes, and general
  times only where theory covers them.
- **The run under test is denied both**, and the theorems, `reversal` and `coupling` too, also as a second
  opinion. It runs as it would on a job that theory does not cover.
- `auto` aims at 5% and has 120 s on one core. `ce-state` and `split` are forced, aim at 10% and have 30 s.

{overall}

The next table gives, for each method, the coverage, the worst miss in standard errors, the share flagged
and the number of runs.

{groups}
"""


def _draw(number: int) -> Case:
    system, law, job, truth = real_job(number)
    return Case((system, f"{law} times", f"`{job.event.kind}`"), job, truth)


def _trials(label: str, case: Case, seed: int) -> list[Trial]:
    groups, job, truth = case
    with without_theory():
        return [
            trial(label, groups, job.with_options(method=name, **options), truth, seed + index)
            for index, (name, options) in enumerate(METHODS.items())
        ]


def work(numbers: range) -> dict[str, Work]:
    return {f"real {n}": Work(partial(_draw, n), partial(_trials, str(n)), 10 * n) for n in numbers}


def _brief(trials: list[Trial]) -> str:
    if not (ok := [each for each in trials if each.status == "ok"]):
        return f"none `ok` of {len(trials)}"
    coverage, worst = sum(each.covered for each in ok) / len(ok), max(abs(each.z or 0) for each in ok)
    return f"{coverage:.0%}, {worst:.1f}, {1 - len(ok) / len(trials):.0%} of {len(trials)}"


def section(trials: Sequence[Trial]) -> str:
    kinds = sorted({each.groups[2] for each in trials})
    rows = [["", *(f"`{name}`" for name in METHODS), "All three"], ["---", *["--:"] * (len(METHODS) + 1)]]
    for group in (*(f"{law} times" for law in LAWS), *kinds, *SYSTEMS):
        if own := [each for each in trials if group in each.groups]:
            cells = [_brief([each for each in own if each.method == name]) for name in METHODS]
            rows.append([group[0].upper() + group[1:], *cells, _brief(own)])
    by_method = {f"`{name}`": [each for each in trials if each.method == name] for name in METHODS}
    return _TEXT.format(
        jobs=len({each.label for each in trials}),
        effort=effort(trials),
        overall=table(by_method | {"All": list(trials)}),
        groups="\n".join(f"| {' | '.join(row)} |" for row in rows),
    )
