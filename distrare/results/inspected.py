"""What `validate`, `fit` and `import_traces` return."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from distrare.arrays import Floats
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.results.outcome import data_frame, strict
from distrare.results.summary import Summary, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 40
_LONGEST_NAME = 30
_POINTS = 200


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Findings:
    _found: dict[str, Any]
    _summary: Summary

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._found["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return dict(strict(copy.deepcopy(self._found)))

    def summary(self) -> Summary:
        return self._summary

    def _frame(self, rows: list[dict[str, Any]]) -> Any:
        columns = list(dict.fromkeys(key for row in rows for key in row))
        return data_frame(rows, columns, self._found["time_unit"])

    def __repr__(self) -> str:
        return self._summary.text()

    def _repr_html_(self) -> str:
        return self._summary.html()


def _tails(curves: dict[str, tuple[Floats, Floats]], label: str) -> "Figure":
    """Each curve has times, and the shares that are longer. The first is the measured one."""
    from matplotlib import ticker

    from distrare.results.charts.canvas import Chart, new_chart

    with new_chart(label, "share that take longer", False, figure := Chart(width=6.4, height=4.0)) as axes:
        for number, (name, (times, shares)) in enumerate(curves.items()):
            style: dict[str, Any] = {"linewidth": 1.2} if number else {"color": "black", "linewidth": 2.5}
            axes.plot(times[times > 0], shares[times > 0], label=name, **style)
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            axis.set_minor_formatter(ticker.NullFormatter())
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        measured = next(iter(curves.values()))[0]
        axes.set_xlim(
            0.8 * measured[measured > 0].min(initial=1e300).clip(max=measured.max() or 1),
            4 * (measured.max() or 1),
        )
        axes.legend(frameon=False, loc="lower left")
    return figure


def _measured_curve(times: Floats) -> tuple[Floats, Floats]:
    shares = np.geomspace(0.99, min(1 / len(times), 0.5), _POINTS)
    return np.quantile(times, 1 - shares), shares


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(_Findings):
    """How a job was understood."""

    job: Job

    def to_dataframe(self) -> Any:
        """A row for each node. Rates are in the job's unit, which is in `attrs["time_unit"]`."""
        return self._frame([node | {"rules": "; ".join(node["rules"])} for node in self._found["nodes"]])

    def plot(self) -> "Figure":
        """The loads of the busiest nodes, and those at a peak or with every retry used."""
        from distrare.results.charts.canvas import Chart, new_chart

        limited = [node for node in self._found["nodes"] if node["servers"] != "unlimited"]
        nodes = sorted(limited, key=lambda node: -node["load"])[:_MOST_BARS]
        figure = Chart(width=6.4, height=1.6 + 0.3 * len(nodes))
        with new_chart("load: the share of its servers that a node is offered", "", False, figure) as axes:
            places = np.arange(len(nodes))
            axes.barh(places, [node["load"] for node in nodes], label="mean")
            for key, label, marker in (
                ("peak_load", "peak", "D"),
                ("load_with_every_retry", "every retry", "x"),
            ):
                if nodes and nodes[0][key] is not None:
                    axes.plot([node[key] for node in nodes], places, marker, color="black", label=label)
            axes.axvline(1, color="grey", linestyle="--")
            axes.set_yticks(places, [node["name"][:_LONGEST_NAME] for node in nodes], parse_math=False)
            axes.invert_yaxis()
            axes.set_xlim(left=0)
            figure.legend(frameon=False, loc="outside upper right", ncols=3)
        return figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(_Findings):
    """Laws fitted to measured times."""

    law: dict[str, Any]
    """The one to use, as a table that `node` takes for its `service` or `arrival`."""
    _times: Floats
    _laws: dict[str, Distribution]
    advice: str
    """The lines to paste into a job, as the command prints them."""

    @property
    def line(self) -> str | None:
        """That law, as a line for a job file. None if it holds times that came from no file."""
        line: str | None = self._found["line"]
        return line

    def to_dataframe(self) -> Any:
        """A row for the measured times, and one for each law. The unit is in `attrs["time_unit"]`."""
        laws = [self._found["measured"], *self._found["laws"], *self._found["tails"]]
        rows = [
            {"law": name} | law | law["quantiles"]
            for name, law in zip(["measured", *self._laws], laws, strict=True)
        ]
        return self._frame(rows).drop(columns="quantiles")

    def plot(self) -> "Figure":
        """The measured tail and those of the laws, on logarithmic axes."""
        shares = np.geomspace(0.99, 0.01 / len(self._times), _POINTS)
        curves = {name: (law.time_at(-np.log(shares)), shares) for name, law in self._laws.items()}
        return _tails(
            {"measured": _measured_curve(self._times)} | curves, titled("Time", self._found["time_unit"])
        )

    def __repr__(self) -> str:
        return f"{self._summary.text()}\n\n{self.advice}"

    def _repr_html_(self) -> str:
        return self._summary.html() + Summary(notes=tuple(self.advice.split("\n\n"))).html()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TraceImport(_Findings):
    """A job that was made from traces."""

    job: Job
    _measured: Floats
    _modelled: Floats

    def to_dataframe(self) -> Any:
        """A row for each service. Times are in milliseconds."""
        return self._frame(self._found["services"])

    def plot(self) -> "Figure":
        """The measured delays beside the model's without queueing, on logarithmic axes."""
        delays = {"measured": self._measured, "model, without queueing": self._modelled}
        return _tails({name: _measured_curve(times) for name, times in delays.items()}, "Delay (ms)")
