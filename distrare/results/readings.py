"""What `validate` and `fit` say of a law, and of a file of times: as JSON, and in words."""

import math
from typing import Any

from distrare.input.measured import lines_in_words
from distrare.model.distributions import MMPP, Distribution
from distrare.model.distributions.origin import Source
from distrare.model.units import Unit, rate_words, time_words
from distrare.model.words import listed, printable, shown


def law_facts(law: Distribution) -> dict[str, Any]:
    """None stands for what is infinite. The gaps of an `mmpp` are not independent, and have no one spread."""
    mean, cv, longest = law.mean_time, math.sqrt(law.squared_variation), law.support[1]
    known = math.isfinite(cv) and not isinstance(law, MMPP)
    facts = {
        "dist": law.model_dump(include={"dist"})["dist"],
        "mean": mean,
        "sd": cv * mean if known else None,
        "cv": cv if known else None,
        "longest": longest if math.isfinite(longest) else None,
    }
    if isinstance(law, MMPP):
        facts |= {"peak_rate": max(law.rates), "dispersion": law.squared_variation}
    return facts | ({"samples": law.measured_count} if law.measured_count else {})


def law_words(facts: dict[str, Any], unit: Unit | None) -> str:
    parts = [f"mean {time_words(facts['mean'], unit)}"]
    if "peak_rate" in facts:
        peak = rate_words(facts["peak_rate"], unit)
        parts.append(f"peak rate {peak}, counts with {facts['dispersion']:.3g} times Poisson's variance")
    elif facts["sd"] is None:
        parts.append("infinite sd")
    else:
        parts.append(f"sd {time_words(facts['sd'], unit)} (cv {facts['cv']:.3g})")
    parts.append(
        "no longest" if facts["longest"] is None else f"longest {time_words(facts['longest'], unit)}"
    )
    return ", ".join(parts)


def file_facts(source: Source) -> dict[str, Any]:
    return {
        "file": source.file,
        "format": source.format,
        "column": source.column,
        "reading": source.reading,
        "labels": {heading: dict(kinds) for heading, kinds in source.labels},
        "units": list(source.units),
        "unit_from": source.unit_from,
        "rows_used": source.used,
        "rows_skipped": sum(each.rows for each in source.skipped),
        "skipped": [each._asdict() | {"lines": list(each.lines)} for each in source.skipped],
    }


def file_words(facts: dict[str, Any], otherwise: str) -> list[tuple[str, str]]:
    """`otherwise` is what to say if the file names no unit."""
    unit = f"in {listed(facts['units'])} (from the {facts['unit_from']})" if facts["units"] else otherwise
    skipped = "; ".join(
        f"{each['reason']} on {lines_in_words(each['lines'], each['rows'])}" for each in facts["skipped"]
    )
    rows = f"{facts['rows_used']:,} used, {facts['rows_skipped']:,} skipped"
    return [
        ("File", f"{printable(facts['file'])}, column {shown(facts['column'])}, {unit}"),
        *((key.title(), facts[key]) for key in ("format", "reading") if facts[key]),
        ("Rows", f"{rows} ({skipped})" if skipped else rows),
        *(("Labels", _label_words(heading, kinds)) for heading, kinds in facts["labels"].items()),
    ]


def _label_words(heading: str, kinds: dict[str, int]) -> str:
    counted = listed(f"{shown(kind)} ({count:,})" for kind, count in kinds.items())
    return f"{shown(heading)} mixes {counted}; where can choose one"
