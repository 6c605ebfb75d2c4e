"""Whether the numbers that were read are a sample of lengths of time, be their column named or found."""

import numpy as np

from distrare.arrays import Floats
from distrare.input import headings
from distrare.input.columns import is_guess, is_log, other_choices
from distrare.input.contents import (
    FEWEST_IN_ORDER,
    FLAGS,
    HOUR,
    holds,
    in_order,
    runs_evenly,
    shown_by_numbers,
)
from distrare.input.labels import Labels
from distrare.input.layout import FileLayout
from distrare.input.signs import Sign, Strength, weighed
from distrare.model.words import shown

_FEWEST_STEADY = 20
_TOPICS = {
    "size": "sizes, counts or rates",
    "tally": "counts",
    "date": "timestamps",
    "identifier": "identifiers",
    "code": "status codes",
}


def vetted(
    values: Floats, layout: FileLayout, labels: Labels, summary: Sign | None, named: bool
) -> list[str]:
    """The warnings, unless the file is refused. `named` says that the user gave the column."""
    times = layout.times
    sign = _of_numbers(values, layout) or _of_heading(layout) or _of_order(values, layout)
    if not (sign or named) and is_guess(times, layout.table) and not labels.name_duration():
        sign = Sign(
            Strength.WEAK,
            f"column {shown(times.name)} was taken for the times only because no other fits",
            f"if that is right, set column to {shown(times.name)}",
        )
    signs = (summary, labels.sign(values), sign, _of_first_time(values, layout))
    return weighed(filter(None, signs), times.name, named)


def _of_numbers(values: Floats, layout: FileLayout) -> Sign | None:
    times, alone = layout.times, not layout.others
    held = shown_by_numbers(times)
    if values.max() > 1 and held == FLAGS:
        held = None  # Sorted times may begin so.
    elif not (alone or times.has_unit) and values.max() == 1 and np.isin(values, (0, 1)).all():
        held = FLAGS
    if held is None:
        return None
    name, fix = shown(times.name), other_choices(times, layout.table)
    if _is_proven(held, layout):
        return Sign(Strength.PROOF, f"column {name} holds {held}, not lengths of time", fix)
    if not alone or (held == "timestamps" and not (times.is_clock and min(times.numbers) < HOUR)):
        return Sign(Strength.STRONG, f"column {name} seems to hold {held}", f"if it does, {fix}")
    if len(values) < FEWEST_IN_ORDER:
        return None
    return Sign(
        Strength.WEAK,
        f"column {name} seems to hold {held}",
        'if they are lengths of time, head them as such, as in "latency_ms"',
    )


def _is_proven(held: str, layout: FileLayout) -> bool:
    """Whether the heading or the rest of the file bears the numbers out, or no times would look so."""
    times = layout.times
    many, topic = len(times.numbers) >= FEWEST_IN_ORDER, headings.topic(times.heading)
    if held != "timestamps":
        odd_codes = held == "status codes" and many and any(number % 100 for number in times.numbers)
        return odd_codes or topic == "code" or (topic == "identifier" and bool(layout.others))
    if times.is_clock:
        return topic == "date" or (not times.heading and is_log(layout.table))
    enough = many or (len(times.numbers) > 2 and not times.has_unit)
    return enough and in_order(times.numbers) and min(times.numbers) >= 1e9


def _of_heading(layout: FileLayout) -> Sign | None:
    times, alone = layout.times, not layout.others
    name, topic = shown(times.name), headings.topic(times.heading)
    fix = f"if it does not hold lengths of time, {other_choices(times, layout.table)}"
    if holds(times) == "timestamps":
        return Sign(Strength.STRONG, f"the heading {name} suggests timestamps", fix)
    if _follows_status(layout):
        finding = f"column {name} follows the status code, where a web server's log has the size in bytes"
        return Sign(Strength.STRONG, finding, fix)
    if not times.heading and is_log(layout.table) and times.is_whole and len(set(times.cells)) == 1:
        return Sign(Strength.STRONG, f"column {name} never changes, like the day in a log's date", fix)
    if topic not in _TOPICS or times.has_unit or (topic == "identifier" and (alone or not times.is_whole)):
        return None  # "call" may head the lengths of calls.
    # Decimals under "upload_10_mb" are times more often than not.
    plain = topic in ("size", "tally") and (times.is_whole or len(headings.words_of(times.heading)) == 1)
    return Sign(
        Strength.STRONG if plain else Strength.WEAK, f"the heading {name} suggests {_TOPICS[topic]}", fix
    )


def _follows_status(layout: FileLayout) -> bool:
    times = layout.times
    if times.heading or times.has_unit or not times.is_whole:
        return False
    request = any("HTTP/" in cell for each in layout.others for cell in each.cells[:1])
    before = (each for each in layout.others if each.position == times.position - 1)
    return request and "status codes" in map(holds, before)


def _of_order(values: Floats, layout: FileLayout) -> Sign | None:
    """Times that only go up were sorted, or else are moments. Sorted times seldom grow at a steady pace."""
    times = layout.times
    rising = values[0] < values[-1] and np.mean(np.diff(values) < 0) < 0.1 and in_order(times.numbers)
    if not rising or len(np.unique(values)) < FEWEST_IN_ORDER:
        return None
    steady = len(values) >= _FEWEST_STEADY and runs_evenly(values, within=0.2)
    said = headings.says_duration(times.heading)
    # The elapsed time is that of a request to some programs, and that of the whole run to others.
    running = "elapsed" in headings.words_of(times.heading) or not headings.names_duration(times.heading)
    if said and not (running and steady):
        return None
    of_events = layout.others and not said and steady and values[0] < 0.15 * values[-1]
    return Sign(
        Strength.STRONG if of_events else Strength.WEAK,
        f"the numbers in column {shown(times.name)} keep going up, as the readings of a clock do",
        "if they are moments and not sorted lengths of time, give the gaps between them",
    )


def _of_first_time(values: Floats, layout: FileLayout) -> Sign | None:
    """It may be unlike all the rest, as the 0 that pandas heads a column with is, or a year."""
    cells = layout.times.cells
    if layout.heading or len(cells) <= FEWEST_IN_ORDER or not cells[0].isdecimal():
        return None
    rest, decimals = values[1:], all("." in cell for cell in cells[1:])
    unlike = (
        (decimals or 1 < rest.min() < rest[0]) if cells[0] == "0" else (decimals and values[0] > rest.max())
    )
    finding = f"the first time, {shown(cells[0])}, is unlike all the rest"
    return Sign(Strength.WEAK, finding, "if it is a heading, make it a word") if unlike else None
