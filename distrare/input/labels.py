"""Rows of several kinds in one column of times, as a column of labels beside it shows them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from distrare.arrays import Floats
from distrare.input import headings
from distrare.input.contents import Column
from distrare.input.exports.tools import Tool
from distrare.input.sheet import Row
from distrare.input.signs import Sign, Strength
from distrare.input.text import match
from distrare.model.words import listed, shown

_FIRST_ROWS = 1000
_STRIDE = 97
"""A prime, so that it does not keep step with labels that take turns."""
_MOST_LABELS = 50
_FEWEST_OF_A_KIND = 5
_UNLIKE_FACTOR = 3
_STANDARD_ERRORS = 5


_MOST_KINDS, _LISTED_KINDS = 1000, 50

Listing = tuple[tuple[str, tuple[tuple[str, int], ...]], ...]


def commonest(kinds: Mapping[str, Counter[str]]) -> Listing:
    """For each heading that has several kinds under it."""
    return tuple(
        (key, tuple(each.most_common(_LISTED_KINDS))) for key, each in kinds.items() if len(each) > 1
    )


class Kinds:
    """Counts the rows of each kind of request, and those that failed."""

    def __init__(self, heading: Row | None, tool: Tool | None) -> None:
        self._cells = cells = heading.cells if heading else []
        names = tool.labels if tool and tool.labels else list(filter(headings.names_kinds, cells))[:3]
        self._labels = [found for name in names if (found := match(name, cells))]
        self._failure = tool.outcome[1] if tool and tool.outcome else None
        self._outcome = match(tool.outcome[0], cells) if tool and tool.outcome else None
        self._counts = {cells.index(name): Counter[str]() for name in (*self._labels, self._outcome) if name}

    def note(self, cells: list[str]) -> None:
        for index, counts in self._counts.items():
            if index < len(cells) and (len(counts) < _MOST_KINDS or cells[index] in counts):
                counts[cells[index]] += 1

    def labels(self) -> Listing:
        return commonest({name: self._counts[self._cells.index(name)] for name in self._labels})

    def warnings(self) -> Iterator[str]:
        if self._outcome and self._failure:
            counts = self._counts[self._cells.index(self._outcome)]
            if failed := sum(
                count for cell, count in counts.items() if self._failure.fullmatch(cell.strip())
            ):
                yield (
                    f"the times include {failed:,} of requests that failed, which may have been refused at "
                    f"once or cut short; where can choose the rows by column {shown(self._outcome)}"
                )


class Labels:
    """The labels of the first rows, of a few from the rest, and of each row that brings a new metric."""

    def __init__(self, times: Column, others: list[Column]) -> None:
        self._times = times
        self._columns = [each for each in others if not each.is_numeric]
        self._metrics = [each for each in self._columns if headings.names_metrics(each.heading)]
        self._seen: dict[int, set[str]] = {each.position: set() for each in self._metrics}
        self._rows: dict[int, list[str]] = {}

    def note(self, number: int, cells: list[str]) -> None:
        """`number` counts the times from 0."""
        if number < _FIRST_ROWS or not number % _STRIDE:
            self._rows[number] = cells
        for position, seen in self._seen.items():
            if position < len(cells) and cells[position] not in seen and len(seen) <= _MOST_LABELS:
                seen.add(cells[position])
                self._rows[number] = cells

    def sign(self, values: Floats) -> Sign | None:
        """The strongest that any column of labels gives."""
        return max(self._signs(values), key=lambda sign: sign.strength.value, default=None)

    def name_duration(self) -> bool:
        """Whether all the rows bear one label, which says that they are lengths of time."""
        labels = (list(self._kinds(column)) for column in self._columns)
        return any(
            len(kinds) == 1 and headings.is_metric(kinds[0]) and headings.says_duration(kinds[0])
            for kinds in labels
        )

    def _signs(self, values: Floats) -> Iterator[Sign]:
        times = self._times
        # Under a heading of time, every row is a time. Beside "minutes", a "counter" is one in a shop.
        timed = headings.promises_time(times.heading)
        for column in self._columns:
            kinds, headed = self._kinds(column), column in self._metrics
            names = list(kinds)[: _MOST_LABELS + 1]
            if len(names) == 1 and headed and not (timed or times.has_unit or self.name_duration()):
                yield Sign(
                    Strength.STRONG,
                    f"nothing says that the metric {shown(names[0])} is a length of time",
                    "keep the rows of a metric that is",
                )
            if len(names) < 2:
                continue
            kinds_of = f"column {shown(column.name)} names as {listed(map(shown, names))}"
            if not timed and (strength := _as_metrics(names, headed)):
                pools = "pools" if strength is Strength.PROOF else "seems to pool"
                yield Sign(
                    strength,
                    f"column {shown(times.name)} {pools} several metrics, which {kinds_of}",
                    "keep only the rows of the one that you want",
                )
            if len(names) > _MOST_LABELS:
                continue
            if _are_metrics(names) or headings.names_parts(column.heading):
                which = kinds_of
            elif unlike := _unlike({label: values[rows] for label, rows in kinds.items()}):
                which = f"column {shown(column.name)} shows to be {unlike}"
            else:
                continue
            yield Sign(
                Strength.WEAK,
                f"times of several kinds are pooled, which {which}",
                "unless the node serves this very mix, keep only the rows that you want",
            )

    def _kinds(self, column: Column) -> dict[str, list[int]]:
        found = defaultdict(list)
        for number, cells in self._rows.items():
            if column.position < len(cells) and (label := cells[column.position].strip()):
                found[label].append(number)
        return found


def _are_repeats(kinds: list[str]) -> bool:
    """Whether the names differ only by a number, as run_1 and run_2 do."""
    return len({"".join(filter(str.isalpha, kind)) for kind in kinds}) == 1


def _are_metrics(kinds: list[str]) -> bool:
    return not _are_repeats(kinds) and 3 * sum(map(headings.is_metric, kinds)) >= len(kinds)


def _as_metrics(kinds: list[str], headed: bool) -> Strength | None:
    """How surely the labels name different quantities. `headed` says that their heading speaks of metrics."""
    metrics = [kind for kind in kinds if headings.is_metric(kind)]
    durations = [kind for kind in metrics if headings.says_duration(kind)]
    one_quantity = durations == kinds and len({headings.words_of(kind)[-1] for kind in kinds}) == 1
    if _are_repeats(kinds) or one_quantity:  # As east.latency and west.latency are.
        return None
    if (headed and metrics) or (durations and "size" in map(headings.topic, metrics)):
        return Strength.PROOF
    return Strength.STRONG if headed or durations or _are_metrics(kinds) else None


def _unlike(kinds: dict[str, Floats]) -> str:
    """Words for the quickest and the slowest kind, if they differ by much and by more than chance."""
    logs = {label: np.log(times[times > 0]) for label, times in kinds.items()}
    logs = {label: each for label, each in logs.items() if len(each) >= _FEWEST_OF_A_KIND}
    if len(logs) < 2:
        return ""
    quick, *_, slow = sorted(logs, key=lambda label: float(logs[label].mean()))
    gap = float(logs[slow].mean() - logs[quick].mean())
    error = math.sqrt(sum(logs[label].var(ddof=1) / len(logs[label]) for label in (quick, slow)))
    if gap < max(math.log(_UNLIKE_FACTOR), _STANDARD_ERRORS * error):
        return ""
    factor = math.exp(min(gap, 700))
    return f"typically {float(f'{factor:.2g}'):g} times as long for {shown(slow)} as for {shown(quick)}"
