"""The answer through the period of a job's schedules, in words and as a table."""

from typing import Any

import numpy as np

from distrare.estimation.profile import Entry, joined
from distrare.model.calendar import calendar_of, period_of
from distrare.model.job import Job
from distrare.model.units import moment_words
from distrare.results.summary import magnitude, percent

_MOST_ROWS = 12
_ROUGHEST = 0.5
"""A bin with a larger error has been met too seldom for its figure to mean much."""
_MOST_OF_IT = 0.25


def span_words(job: Job, entry: Entry) -> str:
    return " to ".join(moment_words(entry[key], period_of(job), job.time_unit) for key in ("from", "to"))


def is_telling(entry: Entry) -> bool:
    return entry["log10_estimate"] is not None and (entry["rel_error"] or 0.0) < _ROUGHEST


def grouped(entries: list[Entry], starts: list[float]) -> dict[int, Entry]:
    """By the number of the stretch, among those that begin at these times. The last goes round the period."""
    groups: dict[int, list[Entry]] = {}
    for each in entries:
        stretch = int(np.searchsorted(starts, (each["from"] + each["to"]) / 2, side="right")) - 1
        groups.setdefault(stretch % len(starts), []).append(each)
    return {stretch: joined(group) for stretch, group in groups.items()}


def facts(job: Job, diagnostics: dict[str, Any]) -> list[tuple[str, str]]:
    """The shortest span that holds a quarter of the answer."""
    if not (entries := diagnostics.get("profile")):
        return []
    sums = np.append(0.0, np.cumsum([each["share"] for each in entries]))
    ends = np.searchsorted(sums, sums[:-1] + _MOST_OF_IT * sums[-1])
    spans = [entries[first:end] for first, end in enumerate(ends.tolist()) if end < len(sums)]
    best = joined(min(spans, key=lambda span: span[-1]["to"] - span[0]["from"]))
    there = f", where the answer is {magnitude(best['log10_estimate'], 2)}" * is_telling(best)
    return [("When", f"{percent(best['share'])} of it falls from {span_words(job, best)}{there}")]


def table(job: Job, diagnostics: dict[str, Any]) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """The header and the rows, or nothing. A row is a stretch of the schedules, unless those are too many."""
    if not (entries := diagnostics.get("stretches")) or job.question.ends_at_level:
        return (), ()
    calendar = calendar_of(job)
    starts = (
        calendar.starts
        if len(calendar.starts) <= _MOST_ROWS
        else np.arange(_MOST_ROWS) * calendar.end / _MOST_ROWS
    )
    return ("Stretch", "answer", "error", "share"), tuple(
        (
            span_words(job, each),
            *cells(each),
            percent(each["share"]) if each["share"] >= 1e-4 else "under 0.01%",
        )
        for each in grouped(entries, starts.tolist()).values()
    )


def cells(entry: Entry) -> tuple[str, str]:
    """Its answer and its error."""
    if not is_telling(entry):
        return "too rare to tell", "-"
    return magnitude(entry["log10_estimate"], 2), percent(entry["rel_error"]) if entry["rel_error"] else "-"
