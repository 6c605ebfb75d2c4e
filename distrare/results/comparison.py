"""Methods side by side: how efficient each was, and where they disagree.

The measures of efficiency are those of the paper on state-dependent heuristics. The relative
time-variance product is seconds times squared relative error, and a variance reduction ratio is one
such product over another.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from distrare.estimation.answer import Status
from distrare.model.methods import METHODS
from distrare.results import unserved
from distrare.results.outcome import FORMAT_VERSION, Outcome, data_frame, strict
from distrare.results.result import Result, answer_to_dict
from distrare.results.study import answer_cells
from distrare.results.summary import Summary, amount, duration, magnitude, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = (
    *("method", "status", "estimate", "log10_estimate", "rel_error", "ci_low", "ci_high", "replications"),
    *("transitions", "seconds", "relative_time_variance", "variance_reduction_ratio"),
)
_APART = 4.0
"""Standard errors. Among the 28 pairs of eight sound methods, chance gives this once in 500 comparisons."""


class Disagreement(NamedTuple):
    methods: tuple[str, str]
    """The one with the lower answer first."""
    standard_errors: float | None
    """None where an estimate lies beyond the bound of a run without a hit."""


def _disagreement(first: Result, second: Result) -> Disagreement | None:
    a, b = first.answer, second.answer
    if a.log_estimate is None or b.log_estimate is None:
        for low, high in ((a, b), (b, a)):
            # The factor widens the 95% bound to about the same confidence as _APART.
            ends = low.log_ci_high, high.log_ci_low
            if ends[0] is not None and ends[1] is not None and ends[0] + math.log(3) < ends[1]:
                return Disagreement((low.method, high.method), None)
        return None
    if a.log_estimate == b.log_estimate or a.rel_error is None or b.rel_error is None:
        return None
    low, high = (a, b) if a.log_estimate < b.log_estimate else (b, a)
    apart = abs(a.log_estimate - b.log_estimate) / math.hypot(a.rel_error, b.rel_error, 1e-9)
    return Disagreement((low.method, high.method), apart) if apart > _APART else None


def disagreements(results: Sequence[Result]) -> list[Disagreement]:
    return [found for pair in itertools.combinations(results, 2) if (found := _disagreement(*pair))]


def _doubted(results: Sequence[Result]) -> dict[str, list[Disagreement]]:
    """For each method that the evidence speaks against, the disagreements that do."""
    rank = {
        result.method: (result.status == "ok") * (1 + METHODS[result.method].certain) for result in results
    }
    doubted: dict[str, list[Disagreement]] = {}
    found = disagreements(results)
    proven = {name for name in rank if rank[name] and METHODS[name].certain}
    refuted = {name for each in found if proven & set(each.methods) for name in each.methods}
    for each in found:
        for name, other in (each.methods, each.methods[::-1]):
            if rank[name] <= rank[other] and (METHODS[other].certain or other not in refuted):
                doubted.setdefault(name, []).append(each)
    return doubted


def judged(results: Sequence[Result]) -> tuple[Status, tuple[str, ...]]:
    """A comparison is `ok` if some method is, and none that is disagrees with another."""
    warnings = []
    by_name, doubted = {result.method: result for result in results}, _doubted(results)
    for name, found in doubted.items():
        worst = max(found, key=lambda each: each.standard_errors or math.inf)
        others = ", ".join(other for each in found for other in each.methods if other != name)
        extent = f"up to {worst.standard_errors:.0f} standard errors" if worst.standard_errors else "far"
        side = "lower" if worst.methods[0] == name else "higher"
        warnings.append(f"{name} disagrees with {others}: it is {extent} {side}.")
    for name, result in by_name.items():
        if result.status != "ok" and result.answer.log_estimate is not None:
            warnings += [f"{name}: {warning}" for warning in result.answer.warnings[:1]]
    by_trust = sorted(
        results, key=lambda result: unserved.is_unsettled(result.job, result.answer) or result.status != "ok"
    )
    warnings += [each for result in by_trust[:1] for each in unserved.warnings(result.job, result.answer)]
    trusted = {name for name, result in by_name.items() if result.status == "ok"}
    if trusted & doubted.keys() or (not trusted and all(r.status == "unreliable" for r in results)):
        return "unreliable", tuple(warnings)
    return "ok" if trusted else "budget-exhausted", tuple(warnings)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Outcome):
    """The answers of several methods to one job."""

    results: dict[str, Result]
    """By method. Their seconds leave out compilation."""
    skipped: dict[str, str]
    """Why each of the other methods does not apply."""
    seconds_each: float

    @property
    def disagreements(self) -> list[Disagreement]:
        return disagreements(list(self.results.values()))

    @property
    def time_variances(self) -> dict[str, float]:
        """The relative time-variance product of each simulation whose error can be believed."""
        doubted = _doubted(list(self.results.values()))
        return {
            name: result.seconds * result.rel_error**2
            for name, result in self.results.items()
            if result.transitions and result.rel_error and math.isfinite(result.rel_error)
            if result.status != "unreliable" and name not in doubted
        }

    @property
    def best(self) -> str | None:
        """The simulation with the smallest product, among those that ended `ok` if any did."""
        products = self.time_variances
        return min(
            products, key=lambda name: (self.results[name].status != "ok", products[name]), default=None
        )

    @property
    def variance_reductions(self) -> dict[str, float]:
        """Each product over that of the best: the gain from using the best method in its place."""
        products, best = self.time_variances, self.best
        return {name: product / products[best] for name, product in products.items()} if best else {}

    def to_dict(self) -> dict[str, Any]:
        products, ratios = self.time_variances, self.variance_reductions
        rows = [
            answer_to_dict(result.answer)
            | {
                "status": result.status,
                "warnings": list(result.warnings),
                "transitions": result.transitions,
                "seconds": result.seconds,
                "relative_time_variance": products.get(name),
                "variance_reduction_ratio": ratios.get(name),
            }
            for name, result in self.results.items()
        ]
        own = {
            "format_version": FORMAT_VERSION,
            "type": "compare",
            "results": rows,
            "best": self.best,
            "disagreements": [each._asdict() for each in self.disagreements],
            "skipped": self.skipped,
            "seconds_each": self.seconds_each,
        }
        return dict(strict(own)) | super().to_dict()

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with one row for each method that ran."""
        return data_frame(self.to_dict()["results"], _COLUMNS, self.job.time_unit)

    def plot(self) -> "Figure":
        """Each method's answer, with its 95% interval."""
        from distrare.results.charts.answers import by_method

        return by_method(self.job, [result.answer for result in self.results.values()])

    def summary(self) -> Summary:
        products, ratios = self.time_variances, self.variance_reductions
        rows = []
        for name, result in self.results.items():
            estimate, error, span = answer_cells(answer_to_dict(result.answer))
            estimate = span if estimate == "-" else estimate
            efficiency = ("-", "-")
            if name in ratios:
                ratio = amount(ratios[name]) if ratios[name] >= 10 else f"{ratios[name]:.2g}"
                efficiency = magnitude(math.log10(products[name]), 2), ratio
            rows.append((name, estimate, error, result.status, f"{result.seconds:.2f} s", *efficiency))
        notes = [f"{name} does not apply: {why}." for name, why in self.skipped.items()]
        if self.best:
            notes.insert(
                0, f"RTV is time by squared error; VRR is RTV over that of {self.best}. Less is better."
            )
        return Summary(
            title=self.job.question.words,
            headline=f"Most efficient simulation: {self.best}" if self.best else "No simulation to rank",
            status=self.status,
            header=(
                "method",
                titled("estimate", self.job.question.unit),
                "error",
                "status",
                "time",
                "RTV",
                "VRR",
            ),
            rows=tuple(rows),
            facts=(("Time allowed", f"{duration(self.seconds_each)} each"), ("Seed", str(self.seed))),
            notes=tuple(notes),
            warnings=self.warnings,
        )
