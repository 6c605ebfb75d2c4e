"""The histograms of Prometheus's text format, and HdrHistogram's table of percentiles."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from distrare.errors import InputError
from distrare.input import headings
from distrare.input.exports.buckets import Bucket, check_size, differenced, histogram_of
from distrare.input.labels import commonest
from distrare.input.measured import Measured
from distrare.input.mistakes import Mistakes
from distrare.input.selection import is_equal
from distrare.input.text import match, read_lines, suggestion
from distrare.model.limits import MOST_BUCKET_LINES
from distrare.model.units import Unit
from distrare.model.words import listed, shown

_OF_HISTOGRAM = re.compile(r"([A-Za-z_:][\w:]*)_(bucket|sum|count)[\s{]")
_PROMETHEUS = re.compile(r'# (?:TYPE|HELP) [\w:]+ |[\w:]+_bucket\{.*\ble="')
_HDR_HEADINGS = re.compile(r"\W*Value\W+Percentile\W+TotalCount", re.IGNORECASE)
_HDR_MEAN = re.compile(r"#\[Mean\s*=\s*(\d+(?:[.,]\d+)?)")
_LONGEST_LINE = 10_000


def is_prometheus(head: list[str]) -> bool:
    return any(_PROMETHEUS.match(line.strip()[:_LONGEST_LINE]) for line in head)


def is_hdr(head: list[str]) -> bool:
    return any(_HDR_HEADINGS.match(line[:200]) for line in head)


class _Sample(NamedTuple):
    line: int
    part: str
    labels: dict[str, str]
    bound: float
    value: float


def _samples(path: Path) -> dict[str, list[_Sample]]:
    """By metric."""
    from prometheus_client.parser import text_string_to_metric_families

    found, mistakes, count = defaultdict(list), Mistakes(), 0
    for number, line in enumerate(read_lines(path), 1):
        if not (named := _OF_HISTOGRAM.match(line := line.strip()[:_LONGEST_LINE])):
            continue
        if (count := count + 1) > MOST_BUCKET_LINES:
            raise InputError(f"its histograms have more lines than the limit of {MOST_BUCKET_LINES:,}.")
        try:
            (family,) = text_string_to_metric_families(line.partition(" # {")[0])  # Without its exemplar.
            labels, value = dict(family.samples[0].labels), float(family.samples[0].value)
            bound = float(labels.pop("le")) if named[2] == "bucket" else math.inf
            if math.isnan(bound):
                raise ValueError
            found[named[1]].append(_Sample(number, named[2], labels, bound, value))
        except (ValueError, LookupError, OverflowError):
            mistakes.add(f"line {number} is not a sample in Prometheus's format; mend or remove it.")
    mistakes.refuse()
    return {name: each for name, each in found.items() if any(sample.part == "bucket" for sample in each)}


def _metric(names: list[str], column: str | int | None) -> str:
    if not names:
        raise InputError(
            "there is no histogram, and a summary's few quantiles make no law; export a histogram."
        )
    if column is not None:
        if (name := match(str(column).removesuffix("_bucket"), names)) is None:
            raise InputError(f"there is no histogram {shown(column)}; {suggestion(str(column), names)}")
        return name
    timed = [name for name in names if headings.promises_time(name)]
    if len(timed) != 1:
        raise InputError(
            "it is not clear which histogram holds the times; set column to "
            f"{listed(map(shown, timed or names), 'or')}."
        )
    return timed[0]


def _matching(samples: list[_Sample], where: Mapping[str, str]) -> list[_Sample]:
    for key, wanted in where.items():
        known = dict.fromkeys(label for sample in samples for label in sample.labels)
        if (label := match(key, known)) is None:
            fix = suggestion(key, known) if known else "remove where, since it has no labels."
            raise InputError(f"the histogram has no label {shown(key)}; {fix}")
        values = dict.fromkeys(sample.labels.get(label, "") for sample in samples)
        if not (samples := [each for each in samples if is_equal(each.labels.get(label, ""), wanted)]):
            raise InputError(f"no series has {shown(label)} = {shown(wanted)}; {suggestion(wanted, values)}")
    return samples


def _summed(samples: list[_Sample]) -> Iterator[Bucket]:
    """Over the series, which must all have the same bounds."""
    series: dict[frozenset[tuple[str, str]], dict[float, _Sample]] = defaultdict(dict)
    for sample in (each for each in samples if each.part == "bucket"):
        if (first := series[frozenset(sample.labels.items())].setdefault(sample.bound, sample)) is not sample:
            raise InputError(f"line {sample.line} repeats the bucket of line {first.line}; keep one scrape.")
    if len({frozenset(each) for each in series.values()}) != 1:
        raise InputError("the series do not all have the same buckets; choose those that do with where.")
    if math.inf not in (bounds := next(iter(series.values()))):
        raise InputError('the histogram has no bucket le="+Inf", so it is cut short; export it again.')
    for bound in sorted(bounds):
        yield Bucket(bounds[bound].line, None, bound, sum(each[bound].value for each in series.values()))


def read_prometheus(
    path: Path, column: str | int | None, unit: Unit | None, where: Mapping[str, str]
) -> Measured:
    histograms = _samples(path)
    name = _metric(list(histograms), column)
    samples, (own, doubt) = _matching(histograms[name], where), headings.unit_of_heading(name)
    if unit and own and unit != own:
        raise InputError(f"the name {shown(name)} says {own}, but unit says {unit}; correct one of them.")
    buckets, sums = list(_summed(samples)), [each.value for each in samples if each.part == "sum"]
    wholes = [each for each in samples if each.part == "bucket" and each.bound == math.inf]
    mean = sum(sums) / buckets[-1].times if len(sums) == len(wholes) and buckets[-1].times else None
    measured = histogram_of(
        differenced(buckets),
        unit or own,
        file=str(path),
        format="Prometheus's text",
        column=name,
        unit_from="unit key" if unit else "heading",
        mean=mean if mean and mean > 0 else None,
        doubt=doubt or f"the name {shown(name)} has no unit",
    )
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for whole in wholes:
        for label, value in whole.labels.items():
            kinds[label][value] += round(whole.value) if math.isfinite(whole.value) else 0
    assert measured.source
    return replace(measured, source=replace(measured.source, labels=commonest(kinds)))


def read_hdr(path: Path, head: list[str], unit: Unit | None) -> Measured:
    """Each row gives a time, and how many were no longer. wrk2 prints such a table, in milliseconds."""
    buckets, mistakes, mean, tables, whole = list[Bucket](), Mistakes(), None, 0, False
    for number, line in enumerate(read_lines(path), 1):
        line = line.strip()[:200]
        tables += bool(_HDR_HEADINGS.match(line))
        if tables != 1:
            continue
        if footer := _HDR_MEAN.search(line):
            mean = float(footer[1].replace(",", "."))
        elif line.lstrip('"')[:1].isdecimal() and not whole:
            spaced = len(line.replace(", ", ",").split()) > 2 or ";" in line
            cells = re.split(r'[\s;"]+' if spaced else r'[,\s"]+', line.strip('"'))
            try:
                value, share, count = (float(cell.replace(",", ".")) for cell in cells[:3])
            except ValueError:
                mistakes.add(f"line {number} lacks a value, a percentile or a count; mend it.")
                continue
            # The row of percentile 0 gives the shortest time.
            buckets.append(Bucket(number, value * 0.999 if not (share or buckets) else None, value, count))
            whole = (share >= 1 and len(list(filter(None, cells))) < 4) or cells[-1].lower().startswith("inf")
            check_size(len(buckets))
    mistakes.refuse()
    if not whole:
        raise InputError("the table stops before percentile 1, so it is cut short; export it again.")
    own: Unit | None = "ms" if any("Detailed Percentile spectrum" in line for line in head) else None
    return histogram_of(
        differenced(buckets),
        unit or own,
        file=str(path),
        format="HdrHistogram's percentiles",
        column="Value",
        unit_from="unit key" if unit else "format",
        mean=mean,
        doubt="HdrHistogram's table names no unit",
        warnings=[f"it has {tables} tables, and only the first was read"] * (tables > 1),
    )
