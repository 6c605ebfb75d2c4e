"""Tables that sum times up, as percentiles, histograms and averages do. Their rows are not equally likely."""

import itertools
import math
import re
from collections.abc import Iterator

from distrare.input import headings
from distrare.input.contents import Column, holds, number_in, runs_evenly
from distrare.input.signs import Sign, Strength
from distrare.model.words import shown

_FEWEST_BINS = 5
"""Fewer times than this fall on a grid by chance, or because someone made them up."""
_FEWEST_SHARES = 3
_MOST_SHARES = 12
"""A report seldom lists more percentiles than this."""
_STATISTIC = re.compile(
    rf"(?:{headings.PERCENTILE}|9\d(?:\.\d+)?th|min|max|mean|avg|average|median|stdd?ev)[:=]?"
    r"|.*\b(?:quantile|le)=\W?[\d+].*",
    re.IGNORECASE,
)
_SHARE = re.compile(r"p?([\d.,]+) ?(?:%|(?:th|st|nd|rd)(?: percentile)?)?:?", re.IGNORECASE)
_RANGE = re.compile(r"[\[(]?([\d.]+) ?[a-z]{0,3} ?(?:->?|\u2013|to|\.\.|,) ?([\d.]+) ?[a-z]{0,7}[\])]?")
_FIX = "give the times themselves, one on each row, or a law such as lognormal with their mean and sd"
_COUNTED = 'set dist = "histogram" for the bounds of buckets, or dist = "weighted" for exact times'


def summary_sign(times: Column, others: list[Column], titles: list[str]) -> Sign | None:
    """The strongest. `others` are the table's other columns, and `titles` the lines of text above it."""
    found = max(_findings(times, others, titles), key=lambda each: each[0].value, default=None)
    if found is None:
        return None
    strength, finding = found
    fix = _COUNTED if "histogram" in finding else _FIX
    if strength is Strength.PROOF:
        return Sign(strength, f"{finding}, whose rows are not a sample of times", fix)
    return Sign(strength, finding, f"if a row stands for many times, {fix}")


def _findings(times: Column, others: list[Column], titles: list[str]) -> Iterator[tuple[Strength, str]]:
    heading = f"the heading {shown(times.heading)}"
    if headings.names_statistic(times.heading):
        yield Strength.STRONG, f"{heading} names a statistic"
    elif headings.hints_at_statistic(times.heading):
        yield Strength.WEAK, f"{heading} may name a statistic"
    if others and _is_sorted(times.numbers) and headings.names_bins(times.heading):
        yield Strength.STRONG, f"{heading} names the bins of a histogram"
    if len(others) == 1 and _on_grid(others[0].numbers) and times.is_whole and not times.heading:
        for title in titles:
            if "histogram" in title.casefold():
                yield Strength.PROOF, f"the title {shown(title)} names a histogram"
    for other in others:
        name = f"column {shown(other.name)}"
        for kind, strength in {
            "a table of percentiles": _as_percentiles(other, times),
            f"a table of statistics such as {shown(other.cells[0])}": _as_statistics(other),
            "a histogram": _as_counts(other, times) or _as_bins(other, times),
        }.items():
            if strength:
                yield strength, f"{name} {'makes this' if strength is Strength.PROOF else 'suggests'} {kind}"
        if headings.names_statistic(other.heading):
            yield Strength.WEAK, f"{name} suggests a table of statistics"


def _steps(numbers: list[float]) -> list[float]:
    return [after - before for before, after in itertools.pairwise(numbers)]


def _are_alike(steps: list[float]) -> bool:
    """Equal, but for the rounding of the numbers that they lie between."""
    return bool(steps) and min(steps) > 0 and max(steps) < 1.15 * min(steps)


def _is_sorted(numbers: list[float]) -> bool:
    return len(set(numbers)) > 1 and numbers in (sorted(numbers), sorted(numbers, reverse=True))


def _as_statistics(column: Column) -> Strength | None:
    labels = [cell for cell in column.cells if _STATISTIC.fullmatch(cell[:200])]
    if 2 * len(labels) <= len(column.cells):
        return None
    # "min" and "max", over and over, may be the queries that were timed.
    sure = len(set(labels)) == len(labels) or any(re.search(r"\d", label) for label in labels)
    return Strength.PROOF if sure and len(set(labels)) > 1 else Strength.WEAK


def _as_percentiles(column: Column, times: Column) -> Strength | None:
    headed, ordered = headings.names_shares(column.heading), _is_sorted(times.numbers)
    found = (number_in(share[1]) for cell in column.cells if (share := _SHARE.fullmatch(cell)))
    shares = [share for share in found if share is not None]
    if not (headed or ordered) or 2 * len(shares) <= len(column.cells) or max(shares) > 100:
        return None
    percents = [round(100 * share, 9) for share in shares] if max(shares) <= 1 else shares
    # A sample may give each time its rank. Ranks are evenly spread, and seldom whole percents.
    even = len(shares) >= _FEWEST_BINS and runs_evenly(sorted(shares), within=0.1)
    whole = all(map(float.is_integer, percents))
    if headed:
        few = len(set(shares)) <= _MOST_SHARES
        if not even and (ordered or few):
            return Strength.PROOF
        return Strength.STRONG if few or (whole and ordered) else Strength.WEAK
    if max(percents) < 90 or not _is_sorted(shares):
        return None
    if not re.search(r"%|percent|pct", f"{column.heading} {column.cells[0]}", re.IGNORECASE):
        other = headings.says_time(column.heading) or headings.topic(column.heading) in ("identifier", "size")
        if len(shares) < _FEWEST_SHARES or other or column.has_unit or holds(column):
            return None
    if even:
        return Strength.STRONG if whole else Strength.WEAK
    return Strength.PROOF if {50, 99} <= set(percents) and len(shares) <= _MOST_SHARES else Strength.STRONG


def _are_ranges(column: Column) -> bool:
    """As "0-10 ms" and "10-20 ms" are, where each begins as the one before ends."""
    found = (_RANGE.fullmatch(cell) for cell in column.cells)
    ends = [(number_in(each[1]) or 0, number_in(each[2]) or 0) for each in found if each]
    joined = sum(a[0] < a[1] <= b[0] <= a[1] + 1 for a, b in itertools.pairwise(ends))
    return joined >= 2 and 2 * joined >= len(column.cells) == len(set(column.cells))


def _on_grid(numbers: list[float]) -> bool:
    """Whether they go up by even steps, by even factors, or as 1, 2.5, 5 and 10 do."""
    if len(numbers) < _FEWEST_BINS or min(_steps(numbers)) <= 0:
        return False
    positive = [number for number in numbers if number > 0]
    round_ = all(re.match(r"\d\.0000|[127]\.5000", f"{number:.4e}") for number in positive)
    return round_ or _are_alike(_steps(numbers)) or _are_alike(_steps(list(map(math.log, positive))))


def are_round(numbers: list[float]) -> bool:
    """Whether rising numbers look like the bounds of buckets. Whole numbers one after another do not."""
    ones = all(map(float.is_integer, numbers)) and 1 in _steps(numbers)[2:]
    simple = all(re.match(r"\d\.0000|[127]\.5000", f"{number:.4e}") for number in numbers)
    return not ones and (simple or _on_grid(numbers))


def _as_counts(column: Column, times: Column) -> Strength | None:
    """How surely it says how often each of the times was seen."""
    bins, counts = times.numbers, column.numbers
    if len(set(counts)) < 2 or column.has_unit or holds(column):
        return None
    distinct = len(set(bins)) == len(bins) > 1
    # Histograms of several labels may follow one another, each with the same bins.
    gridded = _on_grid(list(dict.fromkeys(bins))) and (distinct or not _is_sorted(bins))
    listed = gridded or (distinct and _is_sorted(bins))
    if headings.names_counts(column.heading):
        if listed and headings.names_frequencies(column.heading):
            return Strength.PROOF
        commonest_first = distinct and len(bins) > 2 and counts == sorted(counts, reverse=True)
        return Strength.STRONG if listed or commonest_first else Strength.WEAK
    unknown = headings.topic(column.heading) is None and not headings.says_time(column.heading)
    whole = column.is_numeric and all(map(float.is_integer, counts))
    rounded = gridded or (listed and times.is_whole and len(bins) >= _FEWEST_BINS)
    return Strength.STRONG if distinct and rounded and unknown and whole and not holds(times) else None


def _as_bins(column: Column, times: Column) -> Strength | None:
    """How surely it holds the bins of a histogram, whose counts were taken for the times."""
    if times.has_unit or headings.says_duration(times.heading):
        return None
    if _are_ranges(column):
        return Strength.PROOF if headings.names_counts(times.heading) else Strength.STRONG
    return _as_counts(times, column) if headings.topic(times.heading) == "tally" else None
