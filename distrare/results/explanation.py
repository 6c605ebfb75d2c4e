"""An answer with its explanation, as users see it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from distrare.errors import InputError
from distrare.model.units import time_words
from distrare.model.words import listed
from distrare.results import ordinary
from distrare.results.outcome import data_frame, strict
from distrare.results.result import Interval, Result
from distrare.results.summary import Summary, amount, magnitude, percent, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ELASTICITIES, _MOST_SPANS = 12, 14
HOW, TIMELINE = "How it happens", "One request's timeline"
_COLUMNS = {
    "elasticities": ("parameter", "value", "standard_error", "source"),
    "changes": ("parameter", "change", "factor", "log10_gain", "never", "rel_error"),
    "ways": ("kind", "node", "share", "standard_error", "sentence"),
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Explanation(Result):
    """A result that also says how the event happens, what to change, and how much the data allow."""

    def _part(self, key: str) -> Any:
        return strict(self.answer.details["explanation"][key])

    @property
    def ordinary(self) -> dict[str, Any] | None:
        """The figures of ordinary life: `nodes` and `delay`, each with a `value` and a `standard_error`."""
        return self._part("ordinary")  # type: ignore[no-any-return]

    @property
    def ways(self) -> list[dict[str, Any]]:
        """The distinct ways in which the event comes about, the likeliest first."""
        return list(self._part("ways"))

    @property
    def elasticities(self) -> list[dict[str, Any]]:
        """For each rate, mean time and timer: d log(answer) / d log(parameter). The largest comes first."""
        return list(self._part("elasticities"))

    @property
    def changes(self) -> list[dict[str, Any]]:
        """The changes that were tried, and how much rarer each makes the event. The best comes first."""
        return list(self._part("changes"))

    @property
    def data_interval(self) -> Interval | None:
        """The 95% interval that covers the measured samples too. None if the job has none."""
        if not (data := self._part("data")):
            return None
        ends = (data[key] for key in ("log10_ci_low", "log10_ci_high"))
        return Interval(*(None if end is None else 10.0 ** min(end, 308.0) for end in ends))

    @property
    def details(self) -> dict[str, Any]:
        return {key: value for key, value in super().details.items() if key != "explanation"}

    def to_dict(self) -> dict[str, Any]:
        own = {key: self._part(key) for key in self.answer.details["explanation"]}
        if interval := self.data_interval:
            own["data"] |= {"ci_low": interval.low, "ci_high": interval.high}
        return super().to_dict() | own | {"type": "explanation", "details": self.details}

    def to_dataframe(self, table: str = "elasticities") -> Any:
        """A pandas DataFrame of the "elasticities", the "changes", the "ways" or "ordinary" life."""
        if table in _COLUMNS:
            return data_frame(self._part(table), _COLUMNS[table], self.job.time_unit)
        if table != "ordinary":
            raise InputError(
                f"An explanation has the tables {listed([*_COLUMNS, 'ordinary'])}; name one of them."
            )
        rows = [
            {"node": node["node"], "figure": key, **figure}
            for node in (self.ordinary or {"nodes": ()})["nodes"]
            for key, figure in node.items()
            if isinstance(figure, dict)
        ]
        delays = (self.ordinary or {}).get("delay") or {}
        rows += [{"node": "", "figure": f"delay_{key}", **figure} for key, figure in delays.items()]
        return data_frame(rows, ("node", "figure", "value", "standard_error"), self.job.time_unit)

    def plot(self) -> "Figure":
        """The queues and the load on the likeliest way to the event, and the largest elasticities."""
        from distrare.results.charts import ways
        from distrare.results.charts.canvas import Chart

        course = next((way["course"] for way in self.ways if way["course"]), None)
        if not (course or self.elasticities):
            return super().plot()
        chart = Chart(2 * bool(course) + bool(self.elasticities))
        if course:
            ways.load(self.job, course, ways.queues(self.job, course, chart))
        return ways.elasticities(self.elasticities, chart) if self.elasticities else chart

    def _time_spent(self) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
        """The ways say where the blame lies, which the places where a late customer stood do not."""
        return ((), ()) if self.ways else super()._time_spent()

    def _usual(self) -> list[tuple[str, str]]:
        return []

    def summary(self) -> Summary:
        summary, figures = super().summary(), self.ordinary
        sections = (
            ordinary.in_full(self.job, figures) if figures else None,
            self._how(),
            self._timeline(),
            self._changes(),
            self._elasticities(),
            self._data(),
        )
        gaps = Summary(title="What is missing", notes=tuple(self._part("gaps")))
        return replace(summary, sections=(*filter(None, sections), *[gaps] * bool(gaps.notes)))

    def _how(self) -> Summary | None:
        notes = tuple(f"{share_words(way)}: {way['sentence']}" for way in self.ways)
        return Summary(title=HOW, notes=notes) if notes else None

    def _timeline(self) -> Summary | None:
        if not (spans := next((way["timeline"] for way in self.ways[:1]), None)):
            return None
        longest = sorted(spans, key=lambda span: span["from"] - span["until"])[:_MOST_SPANS]
        rows = tuple(
            (
                *(
                    time_words(time, self.job.time_unit, 3)
                    for time in (span["from"], span["until"] - span["from"])
                ),
                doing_words(span),
            )
            for span in spans
            if span in longest
        )
        notes = ("This is one simulated request of the first way. Its briefest steps are left out.",)
        return Summary(title=TIMELINE, header=("From", "for", "it"), rows=rows, notes=notes)

    def _changes(self) -> Summary | None:
        rows = tuple((each["change"], _gain_words(each)) for each in self.changes)
        notes = ("Each line is a run of the job with that one change.",)
        return (
            Summary(title="What to change", header=("With", "the event is"), rows=rows, notes=notes)
            if rows
            else None
        )

    def _elasticities(self) -> Summary | None:
        found = self.elasticities
        if not found:
            return None
        rows = tuple(
            (each["parameter"], _elasticity_words(each), each["source"])
            for each in found[:_MOST_ELASTICITIES]
        )
        first = found[0]
        note = (
            "An elasticity is the change in the answer, in percent, for each 1% more of a rate or "
            "a mean time. "
            f"So 1% more of {first['parameter']} multiplies the answer by about "
            f"{math.exp(first['value'] / 100):.3g}."
        )
        more = [f"The JSON result has {len(found) - len(rows):,} smaller ones."] * (len(found) > len(rows))
        header = ("Parameter", "elasticity", "from")
        return Summary(title="What the answer depends on", header=header, rows=rows, notes=(note, *more))

    def _data(self) -> Summary | None:
        if not (data := self._part("data")):
            return None
        low, high = (magnitude(data[key], 2) for key in ("log10_ci_low", "log10_ci_high"))
        span = f"at most {high}" if low == "-" else f"at least {low}" if high == "-" else f"{low} to {high}"
        counts = listed(f"{amount(count)} for {name}" for name, count in data["measurements"].items())
        factor = 10 ** min(1.96 * data["sample_log10_error"], 300)
        notes = [
            f"Other measurements like these could move the answer by a factor of {factor:.2g} either way. "
            f"With four times as many, that factor would be about {math.sqrt(factor):.2g}."
        ]
        if data["hangs_on_tail"]:
            times = "possible" if data["log10_tail_factor"] is None else None
            times = times or f"{magnitude(data['log10_tail_factor'], 2)} times as likely"
            notes.append(
                "The answer hangs on times longer than any that was measured: a tail fitted "
                "beyond the longest "
                f"makes the event {times}. The interval allows for that tail, but the true one may be longer "
                "still. Measure for longer, or bound the times with a timeout."
            )
        elif data["hangs_on_tail"] is None:
            notes.append("The interval leaves out what the measurements cannot show, such as longer times.")
        if data["may_be_overloaded"]:
            notes.append("Some such measurements would overload the network, so nothing bounds the risk.")
        interval = "unbounded" if low == high == "-" else with_unit(span, self.job.question.unit)
        facts = (("95% interval with the data's error", interval), ("Measurements", counts))
        return Summary(title="What the data allow", facts=facts, notes=tuple(notes))


def share_words(way: dict[str, Any]) -> str:
    return f"{100 * way['share']:.0f} ± {max(100 * way['standard_error'], 1):.0f}%"


def doing_words(span: dict[str, Any]) -> str:
    """What a request does in one span of its timeline."""
    if span["to"] is None:
        return f"{span['doing']} at {span['node']}"
    link = {"times out": " at", "backs off": " before it tries"}.get(span["doing"], "")
    return f"{span['doing']}{link} {span['to']}, from {span['node']}"


def _gain_words(change: dict[str, Any]) -> str:
    if change["never"]:
        return "impossible"
    log_gain, error = change["log10_gain"], change["rel_error"]
    if abs(log_gain) * math.log(10) < max(2 * error, 0.005):
        return f"about as likely (± {percent(max(error, 0.005), 1)})"
    factor = magnitude(abs(log_gain), 2 if abs(log_gain) > 0.3 or error > 0.02 else 3)
    factor = f"{float(factor):,.10g}" if abs(log_gain) < 6 else factor
    words = f"{factor} times {'rarer' if log_gain > 0 else 'likelier'}"
    return f"{words} (± {percent(error, 1)})" if error > 0.02 else words


def _elasticity_words(each: dict[str, Any]) -> str:
    value, error = each["value"], each["standard_error"]
    places = min(max(-math.floor(math.log10(error / 2)), 0), 2) if error else 0
    value = round(value, places) + 0.0 if error else value
    return f"{value:+.{places}f} ± {max(error, 10.0**-places):.{places}f}" if error else f"{value:g}"
