"""What the diagnostics say: a delay's quantiles, where a late customer spent its time, and why one fails."""

import math
from typing import Any, NamedTuple

from distrare.estimation.tail import POINTS
from distrare.model.job import Job
from distrare.model.replicas import replica_names
from distrare.model.units import time_words
from distrare.results.summary import percent

_MOST_NINES = 12
_MOST_ROWS = 12
_FEWEST_CELLS = 4
"""A quantile fewer steps of the curve from 0 than this is given as a range."""


class Quantile(NamedTuple):
    nines: int
    """One customer in 10 to this power is later."""
    time: float
    """By a straight line through the logarithms of the curve's points at the next two times."""
    before: float
    after: float

    def words(self, job: Job) -> str:
        time, before, after = (time_words(each, job.time_unit, 3) for each in self[1:])
        if self.before >= _FEWEST_CELLS * (self.after - self.before):
            return time
        return f"{before} to {after}" if self.before else f"under {after}"


def percentile(share_over: float) -> str:
    """Such as p99.9, for 0.001."""
    digits = min(max(-math.floor(math.log10(share_over)), 0) + 1, 13)
    return f"p{100 * (1 - share_over):.{digits}f}".rstrip("0").rstrip(".")


def quantiles(job: Job, diagnostics: dict[str, Any]) -> list[Quantile]:
    """From p99 on, those that the curve crosses."""
    tail, found = diagnostics.get("tail", []) if job.question.follows_customers else [], []
    for nines in range(2, _MOST_NINES + 1):
        index = next((at for at, point in enumerate(tail) if point["log10_estimate"] <= -nines), None)
        if index is None:
            break
        if index == 0:
            found += [Quantile(nines, 0.0, 0.0, 0.0)] * (tail[0]["time"] == 0)
            continue
        (t0, y0), (t1, y1) = (
            (point["time"], point["log10_estimate"]) for point in tail[index - 1 : index + 1]
        )
        found.append(Quantile(nines, t0 + (t1 - t0) * (y0 + nines) / (y0 - y1), t0, t1))
    return found


def facts(job: Job, diagnostics: dict[str, Any]) -> list[tuple[str, str]]:
    found = quantiles(job, diagnostics)
    # Of those that are 0, the last says it all.
    found = found[max(sum(not each.after for each in found) - 1, 0) :]
    return [(percentile(10.0**-each.nines), each.words(job)) for each in found]


def blame_note(job: Job) -> tuple[str, ...]:
    """For the table of where a late customer was."""
    note = (
        "The table says where the time was spent. A node that blocks or is called can cause a "
        "wait at another; "
        "`distrare explain` names the cause."
    )
    return (note,) if job.network.features & {"block", "calls"} else ()


def notes(job: Job, diagnostics: dict[str, Any]) -> tuple[str, ...]:
    if not any(each.after for each in quantiles(job, diagnostics)):
        return ()
    step = time_words((job.event.time or 0.0) / (POINTS - 1), job.time_unit, 2)
    return (
        f"The percentiles are read between points {step} apart; size --vary time gives one with an interval.",
    )


def spent_table(job: Job, diagnostics: dict[str, Any]) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """The header and the rows, or nothing."""
    parts = ("waiting", "service")
    times = {name: [each[part] for part in parts] for name, each in diagnostics.get("spent", {}).items()}
    served = "in service or calls" if "calls" in job.network.features else "in service"
    header = ("waiting", served) if times else ("time",)
    times = times or {name: [time] for name, time in diagnostics.get("stays", {}).items()}
    replicas = {
        node: [times[n] for n in names if n in times] for node, names in replica_names(job.network).items()
    }
    times = {node: list(map(sum, zip(*rows, strict=True))) for node, rows in replicas.items() if rows}
    if not (whole := sum(map(sum, times.values()))):
        return (), ()
    longest = sorted(times, key=lambda name: -sum(times[name]))
    shown = longest if len(longest) <= _MOST_ROWS else longest[: _MOST_ROWS - 1]
    rows = [(name, row) for name, row in times.items() if name in shown]
    if others := [times[name] for name in longest[len(shown) :]]:
        rows.append((f"{len(others)} others", list(map(sum, zip(*others, strict=True)))))
    return ("A late customer at", *header, "share"), tuple(
        (name, *(time_words(time, job.time_unit, 3) for time in row), percent(sum(row) / whole))
        for name, row in rows
    )


def cause_table(diagnostics: dict[str, Any]) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """The header and the rows, or nothing."""
    causes = sorted((each for each in diagnostics.get("causes", {}).items() if each[1]), key=lambda c: -c[1])
    if len(causes) > _MOST_ROWS:
        rest = causes[_MOST_ROWS - 1 :]
        causes[_MOST_ROWS - 1 :] = [(f"{len(rest)} others", sum(share for _, share in rest))]
    return ("Cause", "share") * bool(causes), tuple((words, percent(share)) for words, share in causes)
