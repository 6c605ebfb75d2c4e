"""The results of sweeps and sizings, as users see them."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distrare.arrays import Floats
from distrare.input.parameter import value_text
from distrare.model.methods import METHODS
from distrare.results import unserved
from distrare.results.curve import Choice, Curve, Reading
from distrare.results.lateness import percentile
from distrare.results.outcome import FORMAT_VERSION, Outcome, data_frame, strict
from distrare.results.result import Result, answer_to_dict
from distrare.results.summary import Summary, digits_for, magnitude, percent, titled, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CSV_COLUMNS = (
    *("parameter", "value", "status", "estimate", "log10_estimate", "rel_error", "ci_low", "ci_high"),
    *("method", "replications", "transitions", "format_version"),
)
_UNSERVED_COLUMNS = ("unserved_share", "unserved_rel_error")
_LEFT_NOTE = "The values marked budget-exhausted only guided the search, and their figures are unchecked."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SweepResult(Outcome):
    """The answers to one job at several values of a parameter, or at every point of a grid of several."""

    curve: Curve

    @property
    def parameter(self) -> str:
        """What `values` are of. In a grid it is the one that changes fastest."""
        return self.curve.parameter.name

    @property
    def settings(self) -> tuple[dict[str, float], ...]:
        """For each point, the value of every parameter by its name."""
        return tuple(map(self._setting, self.curve.readings))

    @property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self.curve.grid.parameters]

    def _setting(self, reading: Reading) -> dict[str, float]:
        return dict(zip(self._names, reading.values, strict=True))

    @property
    def _shows_unserved(self) -> bool:
        return any(unserved.is_left_out(reading.answer) for reading in self.curve.readings)

    @property
    def _more_columns(self) -> list[str]:
        return [*_UNSERVED_COLUMNS * self._shows_unserved, *self._names * bool(self.curve.others)]

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(reading.value for reading in self.curve.readings)

    @property
    def points(self) -> tuple[Result, ...]:
        """The result at each of `values`."""
        return tuple(map(self._point, self.curve.readings))

    @property
    def estimates(self) -> Floats:
        """NaN where there is none. They underflow under 1e-308: see `log10_estimates`."""
        with np.errstate(over="ignore"):
            return 10.0**self.log10_estimates

    @property
    def log10_estimates(self) -> Floats:
        logs = [reading.answer.log_estimate for reading in self.curve.readings]
        return np.array(logs, dtype=np.float64) / math.log(10)

    @property
    def rel_errors(self) -> Floats:
        return np.array([reading.answer.rel_error for reading in self.curve.readings], dtype=np.float64)

    def _point(self, reading: Reading) -> Result:
        label = self.curve.grid.label(reading.values)
        ends = [0.0, *(line.seconds for line in self.history)]
        own = [index for index, line in enumerate(self.history) if line.point == label]
        job = self.curve.grid.applied(self.job, reading.values)
        return Result(
            job=job,
            answer=reading.answer,
            status=self._status(reading),
            seed=self.seed,
            transitions=reading.transitions,
            seconds=sum(ends[index + 1] - ends[index] for index in own),
            warnings=(*reading.answer.warnings, *unserved.warnings(job, reading.answer)),
            history=tuple(self.history[index] for index in own),
        )

    def _status(self, reading: Reading) -> Any:
        cut_short = self.status == "interrupted" and reading.answer.status == "budget-exhausted"
        return "interrupted" if cut_short else reading.answer.status

    def _record(self, reading: Reading) -> dict[str, Any]:
        own = {"status": self._status(reading), "transitions": reading.transitions}
        place = {"value": strict(reading.value), "setting": strict(self._setting(reading))}
        return place | answer_to_dict(reading.answer) | own

    def to_dict(self) -> dict[str, Any]:
        head = {"format_version": FORMAT_VERSION, "type": "sweep", "parameter": self.parameter}
        return head | {"points": list(map(self._record, self.curve.readings))} | super().to_dict()

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with one row for each point, and the columns of the CSV file."""
        rows = [
            self._record(reading)
            | {"parameter": self.parameter, "value": reading.value}
            | self._setting(reading)
            for reading in self.curve.readings
        ]
        columns = [key for key in _CSV_COLUMNS if key != "format_version"]
        return data_frame(rows, columns + self._more_columns, self.job.time_unit)

    def plot(self) -> "Figure":
        """The answer by the parameter, with its 95% intervals. Of a grid it shows the first eight curves."""
        from distrare.results.charts.curves import Curves

        return Curves(self.job, self.curve).answers(with_legend=True)

    def to_csv(self) -> str:
        """One row for each point. An estimate beyond the range of a double is written out in full."""
        text = io.StringIO()
        unit: dict[str, Any] = {"time_unit": self.job.time_unit} if self.job.time_unit else {}
        columns = (*_CSV_COLUMNS, *unit, *self._more_columns)
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writerow({column: _as_text(column) for column in columns})
        for reading in self.curve.readings:
            row = self._record(reading) | unit
            for key in ("estimate", "ci_low", "ci_high"):
                if abs(row[f"log10_{key}"] or 0) > 300:
                    row[key] = magnitude(row[f"log10_{key}"], 10)
            row |= {name: value_text(value) for name, value in self._setting(reading).items()}
            row |= {"parameter": _as_text(self.parameter), "value": value_text(reading.value)}
            writer.writerow(row | {"format_version": FORMAT_VERSION})
        return text.getvalue()

    def summary(self) -> Summary:
        unset = {each.key: None for each in self.curve.grid.parameters if each.node is None}
        job = self.job.model_copy(update={"event": self.job.event.model_copy(update=unset)})
        count, noun = len(self.values), "point" if self.curve.others else "value"
        seed = (("Seed", str(self.seed)),) if self.transitions else ()
        late = " or are late" * ("time" in unset and job.question.counts_failures)
        return Summary(
            title=job.question.words.replace("not served", f"not served{late}"),
            headline=f"{count} {noun}{'s' * (count > 1)} of {' by '.join(self._names)}",
            status=self.status,
            header=(
                *self._names,
                titled("estimate", job.question.unit),
                "error",
                "95% interval",
                *["unserved"] * self._shows_unserved,
                "method",
                "status",
            ),
            rows=tuple(self._rows()),
            facts=(("Effort", self.effort), *seed),
            notes=(f"The unserved are the share of the customers offered who {unserved.fate(job)}.",)
            * self._shows_unserved,
            warnings=self.warnings,
        )

    def _rows(self) -> Iterator[tuple[str, ...]]:
        parameters, shows_unserved = self.curve.grid.parameters, self._shows_unserved
        for reading in self.curve.readings:
            answer = reading.answer
            yield (
                *(each.text(value) for each, value in zip(parameters, reading.values, strict=True)),
                *answer_cells(answer_to_dict(answer)),
                *[unserved.figure(answer.unserved)] * shows_unserved,
                answer.method,
                self._status(reading),
            )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SizeResult(SweepResult):
    """The leanest value that meets a target, with every value that was tried."""

    @property
    def _choice(self) -> Choice:
        assert self.curve.choice is not None
        return self.curve.choice

    @property
    def target(self) -> float:
        return self._choice.target

    @property
    def value(self) -> float | None:
        """The leanest value shown to meet the target. Only the status `ok` says that none is leaner."""
        return self._choice.meets

    @property
    def meets(self) -> Result | None:
        """The result at `value`."""
        return next(map(self._point, self._at(self._choice.meets)), None)

    @property
    def misses(self) -> Result | None:
        """The result at the nearest value shown to miss the target."""
        return next(map(self._point, self._at(self._choice.misses)), None)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The two values between which the answer is shown to cross the target, if there are two."""
        meets, misses = self._choice.meets, self._choice.misses
        if meets is None or misses is None or math.inf in (meets, misses):
            return None
        return min(meets, misses), max(meets, misses)

    @property
    def verdict(self) -> tuple[str, ...]:
        return self._choice.verdict

    def _at(self, value: float | None) -> list[Reading]:
        return [reading for reading in self.curve.readings if reading.value == value]

    def to_dict(self) -> dict[str, Any]:
        choice = self._choice
        return super().to_dict() | {
            "type": "size",
            "target": choice.target,
            "value": choice.meets,
            "meets": next(map(self._record, self._at(choice.meets)), None),
            "misses": next(map(self._record, self._at(choice.misses)), None),
            "interval": self.interval and list(self.interval),
            "unclear": list(choice.unclear),
            "verdict": list(choice.verdict),
        }

    def summary(self) -> Summary:
        summary = super().summary()
        headline = "No value meets the target" if self.status == "unattainable" else "No value found"
        if self.value is not None:
            headline = f"{self.parameter} = {self.curve.parameter.text(self.value)}"
        facts = summary.facts
        for reading in self._at(self.value):
            if (found := reading.answer.unserved) and found.left_out:
                facts = (("Unserved", unserved.words(self.job, found)), *facts)
        if self.curve.parameter.is_time and self.value is not None:
            facts = (*self._time_facts(self.value), *facts)
        bound = "at least" if self.job.question.inverted else "at most"
        title = f"{summary.title}: {bound} {with_unit(value_text(self.target), self.job.question.unit)}"
        left = self.status in ("ok", "unattainable") and any(
            reading.answer.status == "budget-exhausted" for reading in self.curve.readings
        )
        notes = (*self.verdict, *[_LEFT_NOTE] * left, *summary.notes)
        return replace(summary, title=title, headline=headline, facts=facts, notes=notes)

    def _time_facts(self, value: float) -> Iterator[tuple[str, str]]:
        if self.job.question.follows_customers and not self.job.question.counts_failures:
            yield "That is", f"the {percentile(self.target)}"
        if interval := self.interval:
            yield "Interval", " to ".join(map(self.curve.parameter.text, interval))


def _as_text(name: str) -> str:
    """A spreadsheet would run a name such as =cmd.capacity as a formula."""
    return "'" * name.startswith(("=", "+", "-", "@", "\t", "\r", "'")) + name


def answer_cells(answer: dict[str, Any]) -> tuple[str, str, str]:
    """The estimate, error and interval of an answer in JSON form, as cells of a table."""
    digits = digits_for(answer["rel_error"])
    estimate, low, high = (
        magnitude(answer[f"log10_{key}"], digits) for key in ("estimate", "ci_low", "ci_high")
    )
    if estimate == "-" and answer["estimate"] == 0:
        return "0", "-", "-"
    if low == high:
        return estimate, "exact" if METHODS[answer["method"]].certain and estimate != "-" else "-", "-"
    span = f"at most {high}" if low == "-" else f"at least {low}" if high == "-" else f"{low} to {high}"
    return estimate, percent(answer["rel_error"]), span
