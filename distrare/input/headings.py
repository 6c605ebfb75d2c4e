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
    "duraci\u00f3n latencia stay los lag turnaround uptime downtime lifetime walltime cputime waittime "
    "responsetime servicetime exectime ttft ttr tbf e2e roundtrip pause"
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
_SIZES = _set(
    "bytes byte size kb mb gb kib mib gib count retries attempts threads rows tokens depth rate rps qps tps "
    "throughput pct percent percentage ratio"
)
_COUNTED = _set("n num requests calls jobs customers hits samples observations cnt anzahl")
_MEASURED_BY_LENGTH = _set("content body request response queue packet frame message payload")
_STATISTICS = _set("avg average mean median stddev stdev mittelwert durchschnitt")
_METRICS = _set("metric metrics statistic stat variable kpi measure measurement field counter")
_METRIC_WORDS = _set(
    "latency duration elapsed time seconds ms rtt ttfb bytes count cpu memory real sys teardown bucket sum"
)
PERCENTILE = r"p(?:25|50|75|90|95|98|99(?:[._]?\d+)?|100)"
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
    if words == ["end", "to", "end"] or words[:2] == ["time", "to"]:
        return True
    if not words or (words[-1] in _IDENTIFIERS | _CODES | _SIZES | _DATES and "per" not in words):
        return False
    if _is_amount(words):
        return False
    if _DURATIONS.intersection(words):
        return "between" in words or "inter" in words or not (_MOMENTS - {"end"}).intersection(words[-1:])
    return len(words) > 1 and bool(_TIMES.intersection(words)) and not (_MOMENTS | _DATES).intersection(words)


def names_duration(heading: str) -> bool:
    """Whether it says so by a word such as "latency", which no heading of moments would have."""
    return says_duration(heading) and bool(_DURATIONS.intersection(_subject(heading)))


def _is_amount(words: list[str]) -> bool:
    """As "response_length" and "calls_waiting" are, for all their words of time."""
    if len(words) < 2 or "per" in words or _TIMES.intersection(words):
        return False
    length = words[-1] in ("length", "len") and words[-2] in _MEASURED_BY_LENGTH
    return length or (words[-1] == "waiting" and words[0] in _COUNTED)


def says_time(heading: str) -> bool:
    """Whether it could well head the measured times."""
    words = _subject(heading)
    plain = len(words) == 1 and words[0] in _TIMES | _GENERIC
    plain |= len(words) == 2 and words[0] in _METRICS and words[1] in _GENERIC
    return plain or says_duration(heading) or unit_of_heading(heading)[0] is not None


def may_name_gaps(heading: str) -> bool:
    """Whether it could head the times between arrivals, as "gap" and "minutes" could and "latency" not."""
    gaps = _set("gap gaps interval interarrival inter iat between since").intersection(words_of(heading))
    return bool(gaps) or (says_time(heading) and not says_duration(heading))


def names_end(heading: str) -> bool:
    words = _set("end ended finish finished stop departure completed discharged closed")
    return bool(words.intersection(words_of(heading)))


def names_kinds(heading: str) -> bool:
    """Whether the cells under it say which kind of request each row is."""
    words = _set("label endpoint route path url uri operation handler service queue class kind")
    return bool(words.intersection(words_of(heading)[-1:]))


def hints_at_time(heading: str) -> bool:
    """Whether it has a word of time at all, even as the end of another, as "querytime" has."""
    endings = ("time", "zeit", "dauer", "latency", "duration", "delay")
    return any(word in _TIMES or word.endswith(endings) for word in words_of(heading))


def promises_time(heading: str) -> bool:
    """Whether it has a word or a unit of time, as "value" has not."""
    return says_duration(heading) or hints_at_time(heading) or unit_of_heading(heading)[0] is not None


def topic(heading: str) -> str | None:
    """What other than a duration it names."""
    words = _subject(heading)
    if says_duration(heading) or not heading:
        return None
    if len(words) == 1 and words[0] in _TALLIES:
        return "tally"
    if _is_amount(words):
        return "size"
    if heading.strip() == "#" or _IDENTIFIERS.intersection(words[-1:]):
        return "identifier"
    if _CODES.intersection(words[-1:]):
        return "code"
    vocabularies = {"date": _DATES, "size": _SIZES, "moment": _MOMENTS, "limit": _LIMITS, "time": _TIMES}
    return next((name for name, known in vocabularies.items() if known.intersection(words)), None)


def names_statistic(heading: str) -> bool:
    """Whether each number under it sums up many, as under "p99" or "avg_latency"."""
    words = words_of(heading)
    if re.search(r"(?<![\d.])\d\d(?:\.\d+)? ?(?:%|th (?:pct|perc))", heading[:200], re.IGNORECASE):
        return True
    return any(word in _STATISTICS or re.fullmatch(PERCENTILE, word) for word in words)


def hints_at_statistic(heading: str) -> bool:
    """Whether it has a word such as "max", which may as well be a name or a setting."""
    words = words_of(heading)
    least = len(words) > 1 and words[0] == "min" and says_duration(heading)
    return least or bool(_set("max maximum minimum").intersection(words))


def names_shares(heading: str) -> bool:
    words = words_of(heading)
    return bool(_set("percentile percentiles quantile quantiles cdf ecdf ccdf").intersection(words))


def names_bins(heading: str) -> bool:
    words = _subject(heading)
    return words == ["le"] or bool(_set("bucket buckets bin bins").intersection(words))


def names_counts(heading: str) -> bool:
    """Whether it could head the counts of a histogram."""
    return (
        bool(words := words_of(heading))
        and set(words) <= _TALLIES | _COUNTED | {"of", "number", "request", "total"}
        and words != ["total"]
    )


def names_frequencies(heading: str) -> bool:
    """Whether it could head little else. A "weight" may be that of a parcel."""
    return bool(_set("count counts frequency freq occurrences probability").intersection(words_of(heading)))


def names_metrics(heading: str) -> bool:
    """Whether the cells under it say what each row measures."""
    words = [word for word in words_of(heading) if word not in ("name", "type", "id")]
    return (len(words) == 1 and words[0] in _METRICS) or heading == "__name__"


def names_parts(heading: str) -> bool:
    """Whether the cells under it say which part of a request each row measures."""
    return bool(_set("phase stage span").intersection(words_of(heading.removesuffix("_name"))[-1:]))


def is_metric(label: str) -> bool:
    """Whether the label of a row names what is measured, as "http_req_duration" does."""
    return not re.search(r"[/ ]", label) and bool(_METRIC_WORDS.intersection(words_of(label)))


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
