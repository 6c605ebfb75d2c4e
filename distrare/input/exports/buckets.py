"""The buckets of a histogram, as read from any file."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distrare.errors import InputError
from distrare.input.measured import Measured
from distrare.input.mistakes import Mistakes
from distrare.model.distributions.law import NARROW
from distrare.model.distributions.measured import MOST_COUNT
from distrare.model.distributions.origin import Source
from distrare.model.limits import MOST_BUCKETS
from distrare.model.units import Unit, time_words


class Bucket(NamedTuple):
    line: int
    low: float | None
    """None if it begins where the one before ends."""
    high: float
    times: float
    """How many it holds."""


def check_size(count: int) -> None:
    if count > 2 * MOST_BUCKETS:
        raise InputError(f"there are more buckets than the limit of {MOST_BUCKETS:,}; merge some.")


def differenced(buckets: Sequence[Bucket]) -> list[Bucket]:
    """From buckets in order, each of which counts all the times up to its bound."""
    before = [0.0, *(bucket.times for bucket in buckets)]
    return [
        bucket._replace(times=bucket.times - count) for bucket, count in zip(buckets, before, strict=False)
    ]


def histogram_of(
    buckets: Sequence[Bucket],
    unit: Unit | None,
    *,
    file: str,
    format: str,
    column: str,
    unit_from: str | None,
    mean: float | None = None,
    doubt: str | None = None,
    warnings: Sequence[str] = (),
) -> Measured:
    """The buckets are in order."""
    bounds, counts, over, mistakes = [0.0], list[float](), 0.0, Mistakes()
    narrow = NARROW * min((each.high for each in buckets if 0 < each.high < math.inf), default=1.0)
    for line, given, high, count in buckets:
        low = bounds[-1] if given is None else given
        if not 0 <= count <= MOST_COUNT:
            mistakes.add(f"line {line} gives its bucket a count of {count:g}; check it, and the line before.")
        elif over or not bounds[-1] - narrow <= low <= high:
            mistakes.add(
                f"line {line} has a bucket that overlaps another, or runs backward; mend its bounds."
            )
        elif count:
            if low > bounds[-1]:
                bounds, counts = [*bounds, low], [*counts, 0.0]
            if high == math.inf:
                over = count
            else:  # A bucket of no width, such as that of the times of 0, gets a little.
                bounds.append(max(high, bounds[-1] + narrow))
                counts.append(count)
        elif bounds[-1] < high < math.inf:
            bounds.append(high)
            counts.append(0.0)
    mistakes.refuse()
    if not any(counts):
        raise InputError("no bucket with an upper bound has any times in it; measure again.")
    first, last = np.flatnonzero(counts)[[0, -1]].tolist()
    end = len(counts) if over else last + 1
    bounds, counts = bounds[first : end + 1], counts[first:end]
    check_size(2 * len(counts))
    total, top = sum(counts) + over, time_words(bounds[-1], unit)
    kept = "the reported mean is kept" if mean else "no mean is reported, so the buckets give it"
    hidden = f"the top one holds {counts[-1]:,.12g} from {time_words(bounds[-2], unit)} to {top}"
    if over:
        hidden = f"the top one holds {over:,.12g} over {top}"
        warnings = [
            *warnings,
            f"the top bucket hides how long the {100 * over / total:.2g}% of the times over {top} are, so a "
            "tail is guessed for them; measure with higher buckets",
        ]
    source = Source(
        file=file,
        column=column,
        units=(unit,) if unit else (),
        unit_from=unit_from if unit else None,
        used=len(buckets),
        skipped=(),
        warnings=tuple(warnings),
        format=format,
        reading=f"{len(counts):,} buckets that count {total:,.12g} in all; {hidden}; {kept}",
    )
    keys = {"dist": "histogram", "counts": counts} | ({"over": over} if over else {})
    return Measured(
        np.array(bounds), unit, doubt=None if unit else doubt, source=source, keys=keys, mean=mean
    )
