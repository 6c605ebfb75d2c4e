"""What `distrare fit` says about a file of times."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.input.fitting import FEWEST_TIMES, Fit, fits, fitted_tails
from distrare.input.laws import law_of, settled
from distrare.input.measured import Measured
from distrare.input.schema import part_schema
from distrare.input.tidy import Place, tidy
from distrare.input.writing import inline
from distrare.model.distributions import (
    Distribution,
    Empirical,
    Histogram,
    Lognormal,
    Mixture,
    Spliced,
    Uniform,
)
from distrare.model.units import Unit, time_words
from distrare.results.inspected import FitResult
from distrare.results.outcome import FORMAT_VERSION
from distrare.results.readings import file_facts, file_words, law_facts, law_words
from distrare.results.summary import Summary, percent
from distrare.theory.longest_times import few_of

_SHARES = {"p50": 0.5, "p90": 0.1, "p99": 1e-2, "p99.9": 1e-3, "p99.9999": 1e-6}
"""Of the times that lie beyond each."""
_DIGITS = 5
_AMPLE = 100
_MOST_QUANTILES = 10**5
_MEASURED = ("empirical", "histogram", "weighted")
_TELLING_SHARE = 0.2


def fitted(table: dict[str, Any], arrival: bool) -> FitResult:
    """`table` is that of a measured law, as the user gave it."""
    key, place = "arrival" if arrival else "service", Place("arrival" if arrival else "")
    dist = tidy(table["dist"], {"enum": _MEASURED}, Place("dist"))
    given = tidy(table, part_schema(dist.title()), Place(owner="the fit"))
    whole = law_of(dict(given), place._replace(owner="the fit"), Path(), None)
    unit, doubts = _unit_and_doubts(whole)
    whole = settled(whole, Place("the fit"), unit) if unit else whole
    times, source = _sample_of(whole), whole.origin.source
    if source:
        table = given if source.reading else given | {"column": source.column}
    else:
        table = whole.model_dump(mode="json", exclude_none=True) | ({"unit": unit} if unit else {})
    laws = {fit.law.model_dump()["dist"]: (fit, _table(fit.law, unit)) for fit in fits(times)}
    tails = fitted_tails(times) if isinstance(whole, Empirical) else []
    spliced = {f"{family} tail": (fit, table | {"tail": family}) for family, fit in tails}
    best = next((name for name, (fit, _) in (laws | spliced).items() if fit.plausible), None)
    chosen = (laws | spliced)[best][1] if best else table
    if times[0] == times[-1]:
        chosen = {"dist": "deterministic", "value": _written(times[0], unit)}

    def line(table: dict[str, Any]) -> str | None:
        """Times that came from no file are too many for a line."""
        return None if "samples" in table else f"{key} = {inline(table)}"

    def facts(each: dict[str, tuple[Fit, dict[str, Any]]]) -> list[dict[str, Any]]:
        return [_law(fit) | {"line": line(table)} for fit, table in each.values()]

    if not isinstance(whole, Histogram):
        doubts += _doubts(times, facts(laws), unit)
    found = {
        "format_version": FORMAT_VERSION,
        "type": "fit",
        **(file_facts(source) if source else {}),
        "time_unit": unit,
        "measured": law_facts(whole) | {"quantiles": _quantiles(times), "line": line(table)},
        "laws": facts(laws),
        "tails": facts(spliced),
        "best": best if best in laws else best and "spliced",
        "line": line(chosen),
        "warnings": [f"{each[0].upper()}{each[1:]}." for each in doubts],
    }
    curves = {name: fit.law for name, (fit, _) in (laws | spliced).items()}
    return FitResult(
        law=chosen,
        _found=found,
        _summary=_summary(found),
        _times=times,
        _laws=curves,
        advice=_to_paste(found, arrival),
    )


def _unit_and_doubts(law: Distribution) -> tuple[Unit | None, list[str]]:
    """Of a law that belongs to no job yet."""
    written, source = law.origin.written or {}, law.origin.source
    measured, doubts = written.get("samples"), list(source.warnings) if source else []
    if not isinstance(measured, Measured):
        return "s" if written else None, doubts
    if measured.doubt:
        doubts.append(f"{measured.doubt}; give --unit")
    return measured.unit, doubts


def _sample_of(law: Distribution) -> Floats:
    """In order. Evenly spaced quantiles stand for the times that a tally counts."""
    if isinstance(law, Empirical):
        return np.sort(law.samples)
    count = min(law.measured_count or _MOST_QUANTILES, _MOST_QUANTILES)
    shares = (np.arange(count) + 0.5) / count
    if isinstance(law, Histogram):
        times = law.time_at(-np.log1p(-shares))
    else:
        values, chances = law.masses()
        times = values[np.searchsorted(np.cumsum(chances)[:-1], shares)]
    return times * (law.mean_time / times.mean()) if times.any() else times + law.mean_time


def _quantiles(times: Floats) -> dict[str, float | None]:
    """None where there are too few times to show one."""
    return {
        name: float(np.quantile(times, 1 - share)) if share * len(times) >= 1 else None
        for name, share in _SHARES.items()
    }


def _law(fit: Fit) -> dict[str, Any]:
    quantiles = fit.law.time_at(-np.log(list(_SHARES.values()))).tolist()
    return law_facts(fit.law) | {
        **({"tail": fit.law.tail} if isinstance(fit.law, Spliced) else {}),
        "quantiles": dict(zip(_SHARES, quantiles, strict=True)),
        "tail_error": math.expm1(min(fit.tail_error, 700)),
        "plausible": fit.plausible,
    }


def _table(law: Distribution, unit: Unit | None) -> dict[str, Any]:
    """By its mean, which is how a person would check it."""
    if isinstance(law, Mixture):
        probs = [float(f"{prob:.{_DIGITS}g}") for prob in law.probs]
        probs[int(np.argmax(probs))] = round(1 + max(probs) - sum(probs), 12)
        return {"dist": law.dist, "probs": probs, "parts": [_table(part, unit) for part in law.parts]}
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


def _summary(found: dict[str, Any]) -> Summary:
    unit, measured = found["time_unit"], found["measured"]

    def row(name: str, law: dict[str, Any], *rest: str) -> tuple[str, ...]:
        return name, *("-" if t is None else time_words(t, unit, 3) for t in law["quantiles"].values()), *rest

    return Summary(
        header=("Law", *_SHARES, "Tail error", "Fits"),
        rows=(
            row("measured", measured, "-", "-"),
            *(
                row(
                    f"{law['tail']} tail" if "tail" in law else law["dist"],
                    law,
                    percent(law["tail_error"]),
                    "yes" if law["plausible"] else "no",
                )
                for law in (*found["laws"], *found["tails"])
            ),
        ),
        facts=(
            *(file_words(found, "no unit named") if "file" in found else ()),
            ("Times", law_words(measured, unit)),
        ),
        notes=(
            "The tail error is the typical gap between a law's quantiles and the measured ones, from the "
            "median up. The measured times have no tail beyond the longest, and a law only guesses at one.",
            *['A row such as "pareto tail" is the measured times, with that tail for the longest.']
            * bool(found["tails"]),
        ),
        warnings=tuple(found["warnings"]),
    )


def _to_paste(found: dict[str, Any], arrival: bool) -> str:
    best, measured = found["line"], found["measured"]["line"]
    if best is None:
        return "The law to use is the result's `law`."
    aside = " (as arrival, if these are gaps between arrivals)" * (not arrival)
    text = f"To paste into a [[node]]{aside}:\n\n{best}"
    if measured not in (None, best):
        text += f"\n\nOr the times themselves, with the path from the job file:\n\n{measured}"
    return text
