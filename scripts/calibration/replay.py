"""A sample of the studies' jobs, run again and judged against the truth and the recorded rows."""

import hashlib
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scipy import stats

from scripts.calibration.logs import Row
from scripts.calibration.trials import Trial

JOBS_A_FAMILY = {"known": 6, "large": 2, "long-run": 4, "random": 1, "real": 4, "features": 1}
"""In the order in which they choose."""
FALSE_ALARM = 0.01 / 6
"""Of each of the six statistical checks, so that sound code fails one replay in a hundred at most."""
BIAS = 0.1
"""In standard errors. An estimate and its error are correlated, which puts the study's mean miss at -0.05."""
AUTO_FLAGGED = 0.01
SLOWDOWN = 1.25
START_UP = 0.5
"""Seconds added to both times of a ratio, since a short run's time is mostly that of loading kernels."""

Pairs = Mapping[str, Sequence[tuple[Trial, Trial | None]]]
"""By job: each recorded run, and the same run now unless its method refuses the job."""


class Check(NamedTuple):
    name: str
    passed: bool
    words: str


def sample(recorded: Mapping[str, Row]) -> list[str]:
    """From each family, the jobs whose laws and questions are least covered. How they fared plays no part."""
    families = defaultdict(list)
    for name in sorted(recorded, key=lambda name: hashlib.sha256(name.encode()).digest()):
        if trials := recorded[name].trials:
            families[name.split()[0], trials[0].groups[0]].append(name)
    chosen, seen = [], Counter[str]()
    for kind, family in sorted(families, key=lambda key: (list(JOBS_A_FAMILY).index(key[0]), key[1])):
        names = families[kind, family]
        for _ in range(min(JOBS_A_FAMILY[kind], len(names))):
            best = min(names, key=lambda name: sum(seen[each] for each in _main_groups(recorded[name])))
            names.remove(best)
            chosen.append(best)
            seen.update(_main_groups(recorded[best]))
    return chosen


def _main_groups(row: Row) -> Sequence[str]:
    """Without the list of its features, or else the jobs with the fewest would be chosen."""
    return row.trials[0].groups[:3]


def checks(before: Mapping[str, Row], now: Mapping[str, Row], slowdown: float = SLOWDOWN) -> list[Check]:
    """`before` has the recorded rows of the jobs that were to be replayed."""
    ok = [each for row in now.values() for each in row.trials if each.status == "ok"]
    # Where `auto` repeats a forced run bit for bit, the two are one piece of evidence.
    simulated = list({(each.label, each.z): each for each in ok if each.used != "exact"}.values())
    pairs, unfinished = _paired(before, now), sorted(before.keys() - now.keys())
    return [
        Check("Errors", not unfinished, ", ".join(unfinished) or f"none in {len(now)} jobs"),
        _worst_miss(ok),
        _coverage(simulated),
        _bias(simulated),
        _newly_flagged(pairs),
        _auto_flagged(pairs),
        _time(pairs, slowdown),
    ]


def _paired(before: Mapping[str, Row], now: Mapping[str, Row]) -> Pairs:
    runs = {(name, each.method, *each.groups): each for name, row in now.items() for each in row.trials}
    return {
        name: [(old, runs.get((name, old.method, *old.groups))) for old in before[name].trials]
        for name in now
    }


def _is_ok(trial: Trial | None) -> bool:
    return trial is not None and trial.status == "ok"


def _worst_miss(ok: Sequence[Trial]) -> Check:
    if not ok:
        return Check("Worst miss", False, "no run is ok")
    worst = max(ok, key=lambda each: math.inf if math.isnan(each.z or 0) else abs(each.z or 0))
    miss, limit = abs(worst.z or 0), stats.norm.isf(FALSE_ALARM / 2 / len(ok))
    words = (
        f"{miss:.1f} s.e., by {worst.method} on {worst.label}; the limit for {len(ok)} runs is {limit:.1f}"
    )
    return Check("Worst miss", miss <= limit, words)


def _coverage(simulated: Sequence[Trial]) -> Check:
    covered = sum(each.covered for each in simulated)
    least = stats.binom.ppf(FALSE_ALARM, len(simulated), 0.95) if simulated else 0
    words = f"{covered} of {len(simulated)} intervals hold the truth; {least:.0f} must"
    return Check("Coverage", covered >= least, words)


def _bias(simulated: Sequence[Trial]) -> Check:
    """For each method apart, since a fault in one would be diluted by the rest."""
    methods, passed, words = sorted({each.used for each in simulated}), True, []
    for method in methods:
        misses = [each.z or 0 for each in simulated if each.used == method]
        mean = statistics.fmean(misses)
        limit = BIAS + stats.norm.isf(FALSE_ALARM / 2 / len(methods)) / math.sqrt(len(misses))
        passed &= abs(mean) <= limit
        words.append(f"{method} {mean:+.2f} s.e. (limit {limit:.2f})")
    return Check("Mean miss", passed, ", ".join(words) or "nothing was simulated")


def _newly_flagged(pairs: Pairs) -> Check:
    """A sign test over jobs: by chance alone, a job is as likely to gain an `ok` as to lose one."""
    gains = [sum(_is_ok(new) - _is_ok(old) for old, new in runs) for runs in pairs.values()]
    worse, better = sum(gain < 0 for gain in gains), sum(gain > 0 for gain in gains)
    limit = stats.binom.isf(FALSE_ALARM, worse + better, 0.5) if worse else 0
    lines = [f"{worse} jobs have fewer runs that are ok, and {better} have more"] + [
        f"{name}: {old.method} was ok in {old.seconds:.1f} s, and is now {new.status if new else 'refused'}"
        for name, runs in pairs.items()
        for old, new in runs
        if _is_ok(old) and not _is_ok(new)
    ]
    return Check("Newly flagged", worse <= limit, "\n    ".join(lines))


def _auto_flagged(pairs: Pairs) -> Check:
    """The default is so seldom flagged that a few jobs tell more than the sign test can."""
    runs = [new for each in pairs.values() for old, new in each if old.method == "auto" and _is_ok(old)]
    flagged = sum(not _is_ok(each) for each in runs)
    limit = stats.binom.isf(FALSE_ALARM, len(runs), AUTO_FLAGGED) if runs else 0
    return Check(
        "Newly flagged under auto", flagged <= limit, f"{flagged} of {len(runs)}; {limit:.0f} may be"
    )


def _time(pairs: Pairs, slowdown: float) -> Check:
    """A t-test over jobs. Runs that were flagged both times are left out, as their budget sets their time."""
    ratios = {}
    for name, runs in pairs.items():
        if times := [(old.seconds, new.seconds) for old, new in runs if new and (_is_ok(old) or _is_ok(new))]:
            ratios[name] = statistics.fmean(
                math.log((new + START_UP) / (old + START_UP)) for old, new in times
            )
    if len(ratios) < 2:
        return Check("Time", True, "too few jobs to compare")
    mean, error = (
        statistics.fmean(ratios.values()),
        statistics.stdev(ratios.values()) / math.sqrt(len(ratios)),
    )
    least = math.exp(mean - stats.t.isf(FALSE_ALARM, len(ratios) - 1) * error)
    slowest = sorted(ratios, key=ratios.__getitem__, reverse=True)[:3]
    words = (
        f"{math.exp(mean):.2f} times the recorded, and surely over {least:.2f}; the limit is {slowdown}\n"
        f"    the largest ratios: {', '.join(f'{name} {math.exp(ratios[name]):.1f}' for name in slowest)}"
    )
    return Check("Time", least <= slowdown, words)
