"""What the heading of a column says of its contents and their unit."""

import re
import unicodedata

from distrare.input.quantities import UNIT_WORDS, unit_named
from distrare.model.units import Unit
from distrare.model.words import shown


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_DURATIONS = _set(
    "latency latencies duration durations dur elapsed took taken delay rtt ttfb runtime service processing "
    "response handle handling aht wait waiting hold talk work gap gaps interval interarrival inter iat "
    "between sojourn dauer latenz antwortzeit bearbeitungszeit laufzeit dur\u00e9e duree latence "
    "duraci\u00f3n latencia"
)
_TIMES = _set("time times t zeit temps tiempo")
_DATES = _set("timestamp stamp ts epoch date datetime unix unixtime utc datum zeitstempel uhrzeit year month")
_MOMENTS = _set(
    "start started begin end ended finish finished stop arrival arrived departure created completed sent "
    "received at when clock event log local day hour minute"
)
_LIMITS = _set("timeout deadline limit sla slo threshold budget ttl")
_IDENTIFIERS = _set(
    "id no nr num number nummer index idx seq sequence row line request req call job ticket order customer "
    "user thread pid port run trial iteration unnamed"
)
_CODES = _set("status code rc errno error flag success censored")
_SIZES = _set("bytes byte size kb mb kib mib count retries attempts threads rows")
_TALLIES = _set("count counts frequency freq weight occurrences percentile quantile probability share")
_GENERIC = _set("value values x data sample samples measurement measurements wert")
_ONLY_LAST = _set("s m h d us ns min hr seg second minute hour day")
"""Units that are also other words, as in min_latency, second_stage or latency_us_east."""
_OTHER_UNITS = _set("ticks cycles jiffies ps cs weeks months years")


def words_of(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading[:200]))
    glued = re.fullmatch(r"(\w+?)(ms|us|ns|secs?|seconds)", heading[:200].casefold())
    if glued and glued[1] in _DURATIONS | _TIMES:
        return list(glued.groups())
    return re.findall(r"[^\W_]+", spaced.casefold())


def _subject(heading: str) -> list[str]:
    words = words_of(heading)
    return [word for word in words if word not in UNIT_WORDS and word != "in"] or words


def says_duration(heading: str) -> bool:
    """ "Time" alone does not: as often it heads the times of day."""
    words = _subject(heading)
    if not words or (words[-1] in _IDENTIFIERS | _CODES | _SIZES | _DATES and "per" not in words):
        return False
    if _DURATIONS.intersection(words):
        return "between" in words or "inter" in words or not (_MOMENTS - {"end"}).intersection(words[-1:])
    return len(words) > 1 and bool(_TIMES.intersection(words)) and not (_MOMENTS | _DATES).intersection(words)


def says_time(heading: str) -> bool:
    """Whether it could well head the measured times."""
    words = _subject(heading)
    plain = len(words) == 1 and words[0] in _TIMES | _GENERIC
    return plain or says_duration(heading) or unit_of_heading(heading)[0] is not None


def topic(heading: str) -> str | None:
    """What other than a duration it names."""
    words = _subject(heading)
    if says_duration(heading) or not heading:
        return None
    if len(words) == 1 and words[0] in _TALLIES:
        return "tally"
    if heading.strip() == "#" or _IDENTIFIERS.intersection(words[-1:]):
        return "identifier"
    if _CODES.intersection(words[-1:]):
        return "code"
    vocabularies = {"date": _DATES, "size": _SIZES, "moment": _MOMENTS, "limit": _LIMITS, "time": _TIMES}
    return next((name for name, known in vocabularies.items() if known.intersection(words)), None)


def is_unit_column(heading: str) -> bool:
    return bool(_set("unit units uom einheit unit\u00e9 unidad").intersection(words_of(heading)[-1:]))


def clock_unit(heading: str) -> Unit | None:
    """That of the first field of "03:10", where the heading spells the form out."""
    if re.search(r"(?<![\w:])m+:s+\b", heading, re.IGNORECASE):
        return "min"
    return "h" if re.search(r"(?<![\w:])h+:m+(?![\w:])", heading, re.IGNORECASE) else None


def unit_of_heading(heading: str) -> tuple[Unit | None, str | None]:
    """The unit, or else a clause if the heading seems to name one that is not clear."""
    unclear = None, f"the heading {shown(heading)} leaves the unit of the times in doubt"
    words = words_of(heading)
    timed = bool((_DURATIONS | _TIMES).intersection(words))
    brackets = re.findall(r"(\w?)[(\[]\s*(?:in )?([^\W\d_]+)\.?\s*[)\]]", heading[:200])
    for before, word in reversed(brackets):
        if unit := unit_named(word):
            plural = before and word == "s" and not timed  # As in "value(s)".
            return unclear if plural else (unit, None)
    found = {}
    for index, word in enumerate(words):
        if word in UNIT_WORDS and (word not in _ONLY_LAST or index == len(words) - 1):
            before = words[index - 1] if index else ""
            rate = before == "per" or (not timed and re.search(rf"/\s*{word}", heading, re.IGNORECASE))
            loose = word == "m" or (word in ("d", "day", "hour", "minute") and not timed)
            found[UNIT_WORDS[word]] = not (rate or loose or before.isdecimal())
    if len(found) == 1 and all(found.values()):
        return next(iter(found)), None
    return unclear if found or brackets or _OTHER_UNITS.intersection(words[-1:]) else (None, None)
