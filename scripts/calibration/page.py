"""The study's docs page."""

from collections.abc import Iterable
from typing import NamedTuple

from scripts.calibration.networks import FAMILIES
from scripts.calibration.trials import Trial
from scripts.machine import hardware

_TEXT = """\
# Validation

Status `ok` promises that the 95% interval holds the truth about 95% of the time. This page measures
that. It is written by `python -m scripts.calibration`, which took {minutes:.0f} core-minutes on {hardware}.

## Method

- **Random jobs.** {jobs} networks of 2 to 6 nodes: tandems, feed-forward and with feedback; heaviest loads
  from 0.05 to 0.95, equal, nearly equal and unequal; stiff ones, whose flows lie up to 300 times apart;
  Erlang, hyperexponential and MMPP times; several servers and finite buffers; all four kinds of event.
  The truth comes from `exact`. None of these networks was used while the defaults were chosen.
- **More long-run jobs.** {long_run} further such networks, half `loss` and half `mean-time`, with `ce-state`,
  `reversal` and `coupling`.
- **Large loss.** {large} networks of 5 to 9 exponential nodes with buffers, mostly of like loads, which
  `ce-state` finds hard. The truth comes from `coupling` at 0.2%; a job on which that is slow is left out.
- **Known cases.** Every entry of `tests/cases/expected.json`, {seeds} seeds each, with `auto`, `reversal`,
  `coupling` and (but for `mesh20`) `ce-state`. Where the listed answer is itself simulated, its error
  widens the interval.
- These four methods aim at 2% and have 30 s on one core. The others are forced on every random job that they
  accept, suited or not, aim at 5% and have 2 s. `naive` skips jobs rarer than 1e-5.
- Every second random job runs once more with its times written as gamma laws, to 3% within 15 s. `ce-state`
  then uses its kernels for general times, and has no second opinion.
- Runs that `exact` answered count as `ok` but are left out of the coverage, since they cannot miss.

Most of these jobs get a [second opinion](results.md#the-second-opinion),
which another job may not. So the last two columns score each estimate as it stood before that check.

## By method

{by_method}

## `ce-state` by kind of job

{by_family}
"""


class Sizes(NamedTuple):
    jobs: int
    long_run: int
    large: int
    seeds: int


def _row(label: str, trials: list[Trial]) -> str:
    ok = [trial for trial in trials if trial.status == "ok"]
    simulated = [trial for trial in ok if trial.used != "exact"]
    before = [abs(t.unaudited_z) for t in trials if t.unaudited_z is not None and t.used != "exact"]
    cells = [
        label,
        f"{len(trials):,}",
        _share([trial.status != "ok" for trial in trials]),
        f"{len(simulated):,}",
        _share([trial.covered for trial in simulated]),
        _worst(abs(trial.z or 0) for trial in simulated),
        _share([z <= 1.96 for z in before]),
        _worst(before),
    ]
    return f"| {' | '.join(cells)} |"


def _share(flags: list[bool]) -> str:
    return f"{sum(flags) / len(flags):.1%}" if flags else "-"


def _worst(misses: Iterable[float]) -> str:
    return f"{max(misses, default=0):.1f}"


def _table(groups: dict[str, list[Trial]]) -> str:
    head = (
        "| | Runs | Flagged | Simulated and `ok` | Coverage | Worst miss (s.e.) "
        "| Within 1.96 s.e. before | Worst miss before |"
    )
    return "\n".join([head, "|---" + "|--:" * 7 + "|", *(_row(k, v) for k, v in groups.items() if v)])


def page(trials: list[Trial], sizes: Sizes) -> str:
    methods = sorted({trial.method for trial in trials})
    learned = [trial for trial in trials if trial.method == "ce-state"]
    return _TEXT.format(
        minutes=sum(trial.seconds for trial in trials) / 60,
        hardware=hardware(),
        **sizes._asdict(),
        by_method=_table(
            {**{f"`{m}`": [t for t in trials if t.method == m] for m in methods}, "All": trials}
        ),
        by_family=_table(
            {
                f: [t for t in learned if t.family == f]
                for f in (*FAMILIES, "large loss", "as general times", "known cases")
            }
        ),
    )
