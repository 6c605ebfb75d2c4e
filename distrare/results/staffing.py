"""The result of a staffing, as users see it."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distrare.input.parameter import value_text
from distrare.input.staffing import with_staffing
from distrare.input.writing import inline
from distrare.model.job import Job
from distrare.model.units import NANOSECONDS, days_in, moment_words
from distrare.results import profile
from distrare.results.outcome import FORMAT_VERSION, data_frame, strict
from distrare.results.result import Result
from distrare.results.summary import Summary, magnitude

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("from", "to", "servers", "estimate", "log10_estimate", "rel_error")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StaffingResult(Result):
    """A schedule of servers with which every stretch meets a target. The estimate is the whole period's."""

    @property
    def _plan(self) -> dict[str, Any]:
        return dict(strict(self.answer.details["staffing"]))

    @property
    def parameter(self) -> str:
        return f"{self._plan['node']}.servers"

    @property
    def target(self) -> float:
        return float(self._plan["target"])

    @property
    def value(self) -> dict[str, Any] | None:
        """The schedule, as `servers` takes it. None unless every stretch was shown to meet the target."""
        plan = self._plan
        return (
            {"at": plan["at"], "values": plan["servers"], "period": plan["period"]}
            if plan.get("meets")
            else None
        )

    @property
    def planned(self) -> Job:
        """The job with the plan that is shown, or as it was given if none has been tried."""
        plan = self._plan
        if "servers" not in plan:
            return self.job
        return with_staffing(self.job, plan["node"], plan["at"], plan["servers"], plan["period"])

    @property
    def server_time(self) -> float | None:
        """The sum of each stretch's servers times its length, over one period."""
        return sum(row["servers"] * (row["to"] - row["from"]) for row in self._rows()) if self.value else None

    def _rows(self) -> Iterator[dict[str, Any]]:
        plan = self._plan
        ends = np.append(plan["at"], plan["at"][0] + plan["period"]).tolist()
        for number, servers in enumerate(plan.get("servers", ())):
            entry = (plan["stretches"][number] if plan["stretches"] else None) or {}
            log10 = entry.get("log10_estimate")
            figures = None if log10 is None else 10**log10, log10, entry.get("rel_error")
            yield dict(zip(_COLUMNS, (ends[number], ends[number + 1], servers, *figures), strict=True))

    def to_dict(self) -> dict[str, Any]:
        own = {"type": "staffing", "parameter": self.parameter, "target": self.target, "value": self.value}
        return (
            super().to_dict()
            | own
            | {"server_time": self.server_time, "stretches": list(self._rows()), "details": {}}
        )

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with one row for each stretch."""
        return data_frame(list(self._rows()), _COLUMNS, self.job.time_unit)

    def plot(self) -> "Figure":
        """The servers through the period."""
        from distrare.results.charts.period import servers

        rows = list(self._rows())
        times = [row["from"] for row in rows] + [row["to"] for row in rows[-1:]]
        return servers(self.job, times, [row["servers"] for row in rows])

    def to_csv(self) -> str:
        """One row for each stretch."""
        text = io.StringIO()
        shared = {"status": self.status, "time_unit": self.job.time_unit, "format_version": FORMAT_VERSION}
        writer = csv.DictWriter(text, (*_COLUMNS, *shared), lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | shared for row in self._rows())
        return text.getvalue()

    def _line(self) -> str:
        """For the job file, with times of day where they are whole minutes."""
        plan, unit = dict(self.value or {}), self.job.time_unit
        if days := days_in(plan["period"], unit):
            times = [moment_words(time, plan["period"], unit) for time in plan["at"]]
            if all(time.count(":") == 1 for time in times):
                plan |= {"at": times, "period": f"{days} d"}
        return f"servers = {inline(plan)}"

    def _headline(self) -> str:
        if (time := self.server_time) is None:
            return "No plan found"
        unit, period = self.job.time_unit, self._plan["period"]
        if unit is None or period * NANOSECONDS[unit] < NANOSECONDS["h"]:
            return f"{time / period:.4g} servers on average"
        each = {1: "a day", 7: "a week"}.get(days_in(period, unit) or 0, "in each period")
        return f"{time * NANOSECONDS[unit] / NANOSECONDS['h']:,.6g} server-hours {each}"

    def summary(self) -> Summary:
        summary, job, trials = super().summary(), self.job, self._plan["trials"]
        kept = [fact for fact in summary.facts if fact[0] in ("Unserved", "Method", "Seed")]
        facts = [("Overall", magnitude(self.log10_estimate))] * (self.log10_estimate is not None)
        facts += [*kept, ("Effort", f"{trials} plan{'s' * (trials != 1)} tried, {self.effort}")]
        notes = [f"For node {self._plan['node']}, paste:", self._line()] if self.value else []
        rows = tuple(
            (profile.span_words(job, row), str(row["servers"]), *profile.cells(row)) for row in self._rows()
        )
        return replace(
            summary,
            title=f"{summary.title}: at most {value_text(self.target)} in every stretch",
            header=("Stretch", "servers", "answer", "error") * bool(rows),
            rows=rows,
            facts=tuple(facts),
            notes=tuple(notes),
        )
