"""The result of a run, as users see it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from distrare.errors import InputError
from distrare.estimation.answer import Answer, log10
from distrare.model.methods import METHODS
from distrare.model.problem import Problem
from distrare.results import lateness, ordinary, profile, unserved
from distrare.results.everyday import in_everyday_words
from distrare.results.measure import Measure
from distrare.results.outcome import Outcome, data_frame, strict
from distrare.results.shares import capped_log
from distrare.results.summary import Summary, amount, digits_for, magnitude, percent, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOG_LARGEST_DOUBLE = 709.78
_CUT_SHORT = ("budget-exhausted", "interrupted")
_COLUMNS = (
    *("status", "estimate", "log10_estimate", "rel_error", "ci_low", "ci_high"),
    *("method", "replications", "transitions"),
)


class Interval(NamedTuple):
    """An end is None where the run says nothing about it."""

    low: float | None
    high: float | None


class SecondOpinion(NamedTuple):
    """An estimate of the same answer by an unrelated method."""

    method: str
    log10_estimate: float | None
    rel_error: float | None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Outcome):
    """An estimate, its error, and whether to trust them."""

    answer: Answer
    _problem: Problem | None = None
    """How the run was cut into cycles, which the report needs to draw more paths."""

    @property
    def estimate(self) -> float | None:
        """None if the event was never seen. Under 1e-308 it underflows: see `log10_estimate`."""
        return _exp(self.answer.log_estimate)

    @property
    def log10_estimate(self) -> float | None:
        return _in_base_10(self.answer.log_estimate)

    @property
    def rel_error(self) -> float | None:
        """Standard error over estimate; for `exact`, the bound on the relative error."""
        return self.answer.rel_error

    @property
    def standard_error(self) -> float | None:
        return None if self.estimate is None or self.rel_error is None else self.estimate * self.rel_error

    @property
    def unserved_share(self) -> float | None:
        """The share of the customers offered who are lost, give up or fail. None if it is not known."""
        return self.answer.unserved.share if self.answer.unserved else None

    @property
    def method(self) -> str:
        """The method really used."""
        return self.answer.method

    @property
    def replications(self) -> int:
        """Paths behind the final estimate."""
        return self.answer.replications

    @property
    def verdict(self) -> tuple[str, ...]:
        """Sentences on why the status is what it is."""
        return self.answer.verdict

    @property
    def why(self) -> str | None:
        """Why `auto` chose the method."""
        return self.answer.why

    @property
    def provisional(self) -> bool:
        """Whether the estimate is that of a run which was cut short, before it had passed its checks."""
        return self.answer.log_estimate is not None and self.status in _CUT_SHORT

    @property
    def second_opinion(self) -> SecondOpinion | None:
        """What another method found. If None, `why_no_second_opinion` has the reason."""
        return _second_opinion(self.answer)

    @property
    def why_no_second_opinion(self) -> str | None:
        return _why_unchecked(self.answer)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """Figures that describe the sample."""
        return dict(strict(self.answer.diagnostics))

    @property
    def details(self) -> dict[str, Any]:
        """The method's own choices, such as tilted rates."""
        return dict(strict(self.answer.details))

    @property
    def measure(self) -> Measure | None:
        """The change of measure behind the estimate, if the method has one."""
        return None if self.answer.measure is None else Measure(self.job, self.answer.measure)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        return Interval(*map(_exp, self._log_interval(confidence_level)))

    def log10_confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The logarithms of the interval's ends, which hold where a double underflows."""
        return Interval(*map(_in_base_10, self._log_interval(confidence_level)))

    def _log_interval(self, confidence_level: float) -> tuple[float | None, float | None]:
        if not 0 < confidence_level < 1:
            raise InputError(
                f"confidence_level must lie between 0 and 1, as 0.95 does, not {confidence_level}."
            )
        if confidence_level == 0.95:
            return self.answer.log_ci_low, self.answer.log_ci_high
        from distrare.estimation.interval import interval

        low, high = interval(self.answer, confidence_level)
        return capped_log(self.job, low), capped_log(self.job, high)

    def to_dict(self) -> dict[str, Any]:
        shared = super().to_dict()
        head = {"format_version": shared["format_version"], "type": "estimate"}
        return head | answer_to_dict(self.answer) | {"provisional": self.provisional} | shared

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with the answer as its one row."""
        return data_frame([self.to_dict()], _COLUMNS, self.job.time_unit)

    def plot(self) -> "Figure":
        """The answer by time or through the period, if the run found that; otherwise with its interval."""
        from distrare.results.charts import answers, period

        diagnostics = self.answer.diagnostics
        by_time = period.answers(self.job, diagnostics["profile"]) if diagnostics.get("profile") else None
        return by_time or answers.tail(self.job, diagnostics) or answers.by_method(self.job, [self.answer])

    def summary(self) -> Summary:
        facts, unit = [("Method", self.method)], self.job.question.unit
        if span := self._span():
            facts.insert(
                0, ("Bounds" if METHODS[self.method].certain else "95% interval", with_unit(span, unit))
            )
        if self.answer.unserved and self.answer.unserved.left_out and self.estimate is not None:
            facts.insert(0, ("Unserved", unserved.words(self.job, self.answer.unserved)))
        if words := self._everyday():
            facts.insert(0, ("That is", words))
        if (other := self.second_opinion) and other.rel_error is not None:
            error = "" if METHODS[other.method].certain else f" ± {percent(other.rel_error)}"
            facts.append(
                (
                    "Second opinion",
                    f"{with_unit(magnitude(other.log10_estimate), unit)}{error}, by {other.method}",
                )
            )
        job, diagnostics = self.job, self.answer.diagnostics
        facts += [*lateness.facts(job, diagnostics), *profile.facts(job, diagnostics), *self._usual()]
        header, rows = self._time_spent()
        blame = lateness.blame_note(job) * bool(rows)
        header, rows = (header, rows) if rows else lateness.cause_table(diagnostics)
        header, rows = (header, rows) if rows else profile.table(job, diagnostics)
        noun = "populations" if self.answer.resampled else "paths"
        paths = f"{amount(self.replications)} {noun}, " if self.replications else ""
        facts.append(("Effort", paths + self.effort))
        if self.transitions:
            facts.append(("Seed", str(self.seed)))
        return Summary(
            title=self.job.question.words,
            headline=self._headline(),
            status=self.status,
            header=header,
            rows=rows,
            facts=tuple(facts),
            notes=(*filter(None, [self.why]), *self.verdict, *blame, *lateness.notes(job, diagnostics)),
            warnings=self.warnings,
        )

    def _time_spent(self) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
        return lateness.spent_table(self.job, self.answer.diagnostics)

    def _usual(self) -> list[tuple[str, str]]:
        return ordinary.in_short(self.job, self.answer.diagnostics)

    def _everyday(self) -> str | None:
        """Only for an answer that can be trusted, since words sound surer than a number."""
        if self.status != "ok" or self.log10_estimate is None:
            return None
        elsewhere = self.answer.unserved and self.answer.unserved.nodes
        return in_everyday_words(self.job, self.log10_estimate, None if elsewhere else self.unserved_share)

    def _headline(self) -> str:
        if self.log10_estimate is None:
            return "No estimate"
        number = magnitude(self.log10_estimate, digits_for(self.rel_error))
        number = with_unit(number, self.job.question.unit)
        if METHODS[self.method].certain or not self.rel_error or math.isinf(self.rel_error):
            return number
        return f"{number} ± {percent(self.rel_error)}" + " (provisional)" * self.provisional

    def _span(self) -> str | None:
        ends = self.log10_confidence_interval()
        low, high = (
            magnitude(end, digits_for(self.rel_error)) if end is not None and math.isfinite(end) else None
            for end in ends
        )
        if low and high:
            return f"{low} to {high}" if low != high else None
        return f"at most {high}" if high else low and f"at least {low}"


def _second_opinion(answer: Answer) -> SecondOpinion | None:
    audit = answer.diagnostics.get("audit")
    return SecondOpinion(*(audit[key] for key in SecondOpinion._fields)) if audit else None


def _why_unchecked(answer: Answer) -> str | None:
    if "audit" in answer.diagnostics:
        return None
    return METHODS[answer.method].unchecked or "The estimate needs one, and did not get as far as that."


def answer_to_dict(answer: Answer) -> dict[str, Any]:
    """An answer under the keys of the JSON result."""
    data = {
        "status": answer.status,
        "estimate": _exp(answer.log_estimate),
        "log10_estimate": log10(answer.log_estimate),
        "rel_error": answer.rel_error,
        "ci_low": _exp(answer.log_ci_low),
        "ci_high": _exp(answer.log_ci_high),
        "log10_ci_low": log10(answer.log_ci_low),
        "log10_ci_high": log10(answer.log_ci_high),
        "unserved_share": answer.unserved and answer.unserved.share,
        "unserved_rel_error": answer.unserved and answer.unserved.rel_error,
        "method": answer.method,
        "why": answer.why,
        "provisional": answer.log_estimate is not None and answer.status in _CUT_SHORT,
        "second_opinion": (other := _second_opinion(answer)) and other._asdict(),
        "why_no_second_opinion": _why_unchecked(answer),
        "replications": answer.replications,
        "verdict": answer.verdict,
        "warnings": answer.warnings,
        "diagnostics": answer.diagnostics,
        "details": answer.details,
    }
    return dict(strict(data))


def _exp(log_value: float | None) -> float | None:
    if log_value is None:
        return None
    return math.inf if log_value > _LOG_LARGEST_DOUBLE else math.exp(log_value)


def _in_base_10(log_value: float | None) -> float | None:
    return None if log_value is None else log_value / math.log(10)
