"""What `distrare fit` says about a file of times."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.cli.readings import file_facts, file_words, law_facts, law_words
from distrare.errors import InputError
from distrare.input.fitting import FEWEST_TIMES, Fit, fits
from distrare.input.laws import validated
from distrare.input.samples import read_samples
from distrare.input.schema import part_schema
from distrare.input.tidy import Place, tidy
from distrare.input.writing import inline
from distrare.model.distributions import Distribution, Lognormal, Uniform
from distrare.model.units import Unit, time_words
from distrare.model.words import printable
from distrare.results.outcome import FORMAT_VERSION
from distrare.results.summary import Summary, percent
from distrare.theory.longest_times import few_of

_SHARES = {"p50": 0.5, "p90": 0.1, "p99": 1e-2, "p99.9": 1e-3, "p99.9999": 1e-6}
"""Of the times that lie beyond each."""
_DIGITS = 5
_AMPLE = 100
_TELLING_SHARE = 0.2


def fitted(path: Path, column: str | None, unit: str | None) -> dict[str, Any]:
    given = tidy(unit, part_schema("Empirical")["properties"]["unit"], Place("--unit")) if unit else None
    if not os.path.isfile(path):
        raise InputError(f"There is no file {printable(str(path))}; give a file of measured times.")
    try:
        measured = read_samples(path, column, given)
    except InputError as error:
        raise InputError(f"In {printable(str(path))}, {error}") from None
    assert measured.source is not None
    times, own = np.sort(measured.values), measured.unit
    whole = validated({"dist": "empirical", "samples": times.tolist()}, Place(printable(str(path))))
    laws = [_law(fit, own) for fit in fits(times)]
    keys = {"file": path.as_posix(), "column": measured.source.column, "unit": given}
    as_measured = _line({"dist": "empirical"} | {key: value for key, value in keys.items() if value})
    best = next((law for law in laws if law["plausible"]), None)
    line = best["line"] if best else as_measured
    if times[0] == times[-1]:
        line = _line({"dist": "deterministic", "value": _written(times[0], own)})
    doubts = [*measured.source.warnings, *filter(None, [measured.doubt and f"{measured.doubt}; give --unit"])]
    return {
        "format_version": FORMAT_VERSION,
        "type": "fit",
        **file_facts(measured.source),
        "time_unit": own,
        "measured": law_facts(whole) | {"quantiles": _quantiles(times), "line": as_measured},
        "laws": laws,
        "best": best and best["dist"],
        "line": line,
        "warnings": [f"{each[0].upper()}{each[1:]}." for each in (*doubts, *_doubts(times, laws, own))],
    }


def _quantiles(times: Floats) -> dict[str, float | None]:
    """None where there are too few times to show one."""
    return {
        name: float(np.quantile(times, 1 - share)) if share * len(times) >= 1 else None
        for name, share in _SHARES.items()
    }


def _law(fit: Fit, unit: Unit | None) -> dict[str, Any]:
    quantiles = fit.law.time_at(-np.log(list(_SHARES.values()))).tolist()
    return law_facts(fit.law) | {
        "quantiles": dict(zip(_SHARES, quantiles, strict=True)),
        "tail_error": math.expm1(min(fit.tail_error, 700)),
        "plausible": fit.plausible,
        "line": _line(_table(fit.law, unit)),
    }


def _table(law: Distribution, unit: Unit | None) -> dict[str, Any]:
    """By its mean, which is how a person would check it."""
    if isinstance(law, Uniform):
        return {"dist": law.dist, "low": _written(law.low, unit), "high": _written(law.high, unit)}
    table = law.model_dump(include={"dist", "shape"})
    if "shape" in table:
        table["shape"] = _written(table["shape"], None)
    table["mean"] = _written(law.mean_time, unit)
    if isinstance(law, Lognormal):
        table["sd"] = _written(law_facts(law)["sd"], unit)
    return table


def _written(time: float, unit: Unit | None) -> str | float:
    return time_words(time, unit, _DIGITS) if unit else float(f"{time:.{_DIGITS}g}")


def _line(table: dict[str, Any]) -> str:
    return f"service = {inline(table)}"


def _doubts(times: Floats, laws: list[dict[str, Any]], unit: Unit | None) -> Iterator[str]:
    count, few, longest = len(times), few_of(len(times)), time_words(times[-1], unit)
    zeros, ties = int(np.count_nonzero(times == 0)), int(np.count_nonzero(times == times[-1]))
    if count - zeros < FEWEST_TIMES:
        yield f"no law is fitted to fewer than {FEWEST_TIMES} times above 0"
    elif count < _AMPLE:
        yield f"{count} times say little about a tail, and laws that fit them alike may differ far out"
    if zeros and laws:
        yield f"{zeros:,} of the times are 0, which count toward each law's mean but not toward its shape"
    if laws and not any(law["plausible"] for law in laws):
        yield "none of these laws follows the tail, so use the measured times themselves"
    squares = (times / times[-1]) ** 2
    if (share := squares[-few:].sum() / squares.sum()) > max(_TELLING_SHARE, 2 * few / count):
        yield (
            f"the {f'{few} longest times make' if few > 1 else 'longest time makes'} up {percent(share)} of "
            "the mean square, to which waits are proportional, so an answer hangs on a few of the longest; "
            "measure for longer"
        )
    if (
        few < ties < count
        and ties > 2 * np.count_nonzero(times == times[-ties - 1])
        and len(np.unique(times)) > 20
    ):
        yield f"{ties:,} times are all exactly the longest, {longest}, as if a timeout had cut them short"


def fit_summary(found: dict[str, Any]) -> Summary:
    unit, measured = found["time_unit"], found["measured"]

    def row(name: str, law: dict[str, Any], *rest: str) -> tuple[str, ...]:
        return name, *("-" if t is None else time_words(t, unit, 3) for t in law["quantiles"].values()), *rest

    return Summary(
        header=("Law", *_SHARES, "Tail error", "Fits"),
        rows=(
            row("measured", measured, "-", "-"),
            *(
                row(law["dist"], law, percent(law["tail_error"]), "yes" if law["plausible"] else "no")
                for law in found["laws"]
            ),
        ),
        facts=(*file_words(found, "no unit named"), ("Times", law_words(measured, unit))),
        notes=(
            "The tail error is the typical gap between a law's quantiles and the measured ones, from the "
            "median up. The measured times have no tail beyond the longest, and a law only guesses at one.",
        ),
        warnings=tuple(found["warnings"]),
    )


def lines_to_paste(found: dict[str, Any]) -> str:
    text = f"To paste into a [[node]] (as arrival, if these are gaps between arrivals):\n\n{found['line']}"
    if found["line"] != found["measured"]["line"]:
        text += (
            f"\n\nOr the times themselves, with the path from the job file:\n\n{found['measured']['line']}"
        )
    return text
