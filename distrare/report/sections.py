"""The parts of the report."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.input.bursts import burst_warnings
from distrare.input.writing import job_to_toml
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.node import Node
from distrare.model.problem import Problem
from distrare.model.units import Unit, rate_words, time_words
from distrare.model.words import listed
from distrare.report import diagram, typical_path
from distrare.report.markup import Markup, facts, figures, folded, legend, section, table, tag
from distrare.results import profile
from distrare.results.calls import retry_loads, storm_note
from distrare.results.charts import answers as plots
from distrare.results.charts import period as period_plots
from distrare.results.charts.curves import Curves
from distrare.results.outcome import Outcome
from distrare.results.result import Result
from distrare.results.rules import in_place_of_load, rules_of, servers_of
from distrare.results.staffing import StaffingResult
from distrare.results.study import SizeResult, SweepResult
from distrare.results.summary import COLOURS, GREY, amount, digits_for, duration, magnitude, percent
from distrare.results.unserved import fate
from distrare.theory.traffic import most_loads

_MEANINGS = {
    "ok": "The run finished, and passed its checks.",
    "budget-exhausted": "The time ran out before the run had finished, so its figures are provisional.",
    "unreliable": "Do not rely on these figures: the run failed a check of its own error.",
    "interrupted": "The run was stopped, or is still going, so its figures are provisional.",
    "unattainable": "The search finished without a value that meets the target.",
    "undecided": "The evidence does not settle which value is the answer.",
}
_EVIDENCE = ("Method", "Second opinion", "Effort", "Seed")
"""The facts of a summary that are about the run, and not about the system."""
_MOST_ROUNDS = 300
_MOST_OPEN_ROWS = 12
_MOST_CURVES = 6 * len(COLOURS)
_LONGEST_LISTING = 100_000


def verdict(outcome: Outcome) -> Markup:
    summary = outcome.summary()
    status = tag("span", summary.status, class_="status ok" if summary.status == "ok" else "status")
    return tag(
        "header",
        tag("h1", summary.title),
        tag("p", tag("b", summary.headline), status, class_="answer"),
        *(
            tag("p", f"That is {words}.", class_="plain")
            for label, words in summary.facts
            if label == "That is"
        ),
        facts(fact for fact in summary.facts if fact[0] not in ("That is", *_EVIDENCE)),
        tag(
            "p",
            " ".join([_MEANINGS[outcome.status], *(() if isinstance(outcome, Result) else summary.notes)]),
        ),
        *(tag("p", warning, class_="warning") for warning in summary.warnings),
    )


def evidence(outcome: Outcome) -> Markup:
    summary = outcome.summary()
    return section(
        "How the answer was found",
        facts(fact for fact in summary.facts if fact[0] in _EVIDENCE),
        tag("p", " ".join(summary.notes)) if isinstance(outcome, Result) else None,
    )


def curve(result: SweepResult) -> Markup:
    summary = result.summary()
    caption = f"The answer by {result.parameter}, with 95% intervals."
    if any(reading.answer.status != "ok" for reading in result.curve.readings):
        caption += " Hollow points are not ok, and triangles are upper bounds."
    if isinstance(result, SizeResult):
        caption += " The dashed line is the target."
    parts, count = list[Markup | None](), Curves(result.job, result.curve).count
    for first in range(0, min(count, _MOST_CURVES), len(COLOURS)):
        curves = Curves(result.job, result.curve, first)
        parts += [
            figures(
                (curves.answers() if curves.has_figures else None, caption),
                (curves.unserved(), f"Those who {fate(result.job)}, whom the answer leaves out."),
                (curves.widths(), "The intervals of the answer, magnified."),
            ),
            legend(curves.legend) if curves.legend else None,
        ]
    return section(
        "The values tried" if isinstance(result, SizeResult) else "The curve" + "s" * (count > 1),
        *parts,
        tag("p", "The other curves are in the table only.", class_="aside") if count > _MOST_CURVES else None,
        table(summary.header, summary.rows),
    )


def by_time(result: Result) -> Markup | None:
    """A delay's tail and where the time went, why customers fail, or how the risk of a level builds up."""
    summary, chart = result.summary(), plots.tail(result.job, result.answer.diagnostics)
    if not chart and (not summary.rows or summary.header[0] == "Stretch"):
        return None
    if result.job.question.counts_failures:
        return section("Why customers fail", table(summary.header, summary.rows))
    delay = result.job.question.follows_customers
    return section(
        "The tail of the delay" if delay else "How the risk builds up",
        figures((chart, "The band is the 95% interval." + " Dots mark the percentiles." * delay)),
        table(summary.header, summary.rows) if summary.rows else None,
    )


def through_period(result: Result) -> Markup | None:
    job, diagnostics = result.job, result.answer.diagnostics
    if not (entries := diagnostics.get("profile")):
        return None
    summary = result.summary()
    header, rows = (
        (summary.header, summary.rows)
        if isinstance(result, StaffingResult)
        else profile.table(job, diagnostics)
    )
    return section(
        "When the level is reached" if job.question.ends_at_level else "Through the period",
        figures(
            (
                period_plots.answers(job, entries),
                "The answer at each time. Times that were met too seldom are left out.",
            ),
            (period_plots.shares(job, entries), "Where the line is steep, the risk is."),
            (
                period_plots.loads(result.planned if isinstance(result, StaffingResult) else job),
                "The load of the busiest node.",
            ),
        ),
        table(header, rows) if rows else None,
    )


def methods(comparison: Outcome) -> Markup:
    summary = comparison.summary()
    return section("The methods", table(summary.header, summary.rows))


def network(job: Job, varied: Sequence[str] = ()) -> Markup:
    nodes, loads = job.network.nodes, most_loads(job.network)
    names, ruled = job.network.names, not job.network.is_plain
    retried = retry_loads(job.network)
    columns = {"load": loads} | ({} if retried is None else {"with every retry": retried})
    rows = [
        (
            _words(node.name),
            *("-" if in_place_of_load(node) else f"{column[number]:.3g}" for column in columns.values()),
            _words(_law(node, "arrival", job.time_unit)),
            _words(_law(node, "service", job.time_unit)),
            str(servers_of(node)),
            str(node.capacity or "-"),
            _words(", ".join(f"{names[to]} ({row[to]:.3g})" for to in np.flatnonzero(row)) or "-"),
            *[_words("; ".join(rules_of(node, job.time_unit)) or "-")] * ruled,
        )
        for number, (node, row) in enumerate(zip(nodes, job.network.routing, strict=True))
    ]
    header = ("node", *columns, "arrivals", "service", "servers", "capacity", "routes to", *["rules"] * ruled)
    listing = table(header, rows)
    note = "Load is the work offered to a node over what it can serve."
    if varied:
        note += (
            f" This is the job as given, before {listed(varied)} {'were' if varied[1:] else 'was'} varied."
        )
    return section(
        "The network",
        diagram.diagram(job) if len(nodes) <= diagram.MOST_NODES else None,
        tag("p", note, class_="aside"),
        *(
            tag("p", sentence)
            for sentence in (*burst_warnings(job.network), storm_note(job.network))
            if sentence
        ),
        listing if len(nodes) <= _MOST_OPEN_ROWS else folded("Every node", listing),
        folded("The job file", _listing(job_to_toml(job))),
    )


def _words(text: str) -> Markup:
    return tag("span", text, class_="words")


def _listing(text: str) -> Markup:
    return tag("pre", text[:_LONGEST_LISTING], "\n…" * (len(text) > _LONGEST_LISTING))


def _law(node: Node, key: str, unit: Unit | None) -> str:
    views = {
        f"{name}: ": node.for_class(name) for name, keys in node.by_class.items() if key in keys.own_laws
    }
    views |= {"others: " * bool(views): node} if key in node.own_laws else {}
    laws = {whose: view.own_laws[key] for whose, view in views.items()}

    def size(mean: float) -> str:
        return f"rate {rate_words(1 / mean, unit)}" if key == "arrival" else f"mean {time_words(mean, unit)}"

    def name(whose: str) -> str:
        scheduled = key == "arrival" and views[whose].arrival_schedule
        return "schedule, mean" if scheduled else f"{laws[whose].model_dump()['dist']},"

    named = (f"{whose}{name(whose)} {size(law.mean_time)}" for whose, law in laws.items())
    return "; ".join(named) or "-"


def convergence(outcome: Outcome) -> Markup | None:
    history, single = outcome.history, isinstance(outcome, Result)
    if not outcome.transitions:
        return None
    rows = [
        (
            str(line.round),
            _words(line.point or str(line.level or "-")),
            f"{line.method} {line.stage}",
            magnitude(line.log10_estimate),
            percent(line.rel_error),
            amount(line.transitions),
            duration(line.seconds),
        )
        for line in history[-_MOST_ROUNDS:]
    ]
    header = ("round", "level" if single else "point", "stage", "estimate", "error", "transitions", "time")
    return section(
        "Convergence",
        figures(
            (
                plots.estimates_by_round(history, outcome.job) if single else None,
                "Each round of learning stands alone; the final estimate builds up from fresh paths. "
                "Bars are 95% intervals. Rounds at lower levels are left out.",
            ),
            (
                plots.errors_by_round(history, outcome.job.run.rel_error),
                "Standard error over estimate. The dashed line is the error that was asked for.",
            ),
        ),
        legend(plots.stage_colours(history).items()),
        folded(
            "Every round" if len(rows) == len(history) else f"The last {len(rows)} rounds",
            table(header, rows),
        ),
    )


def node_colours(result: Result, route: typical_path.TypicalPath | None) -> list[str]:
    """A colour for each of the nodes that matter most, and grey for the rest."""
    queues = route.queues[-1] if route else typical_path.final_queues(result)
    weight = result.job.network.loads if queues is None else queues
    chosen = sorted(np.argsort(-weight, kind="stable")[: len(COLOURS)].tolist())
    return [COLOURS[chosen.index(node)] if node in chosen else GREY for node in range(len(weight))]


def _node_legend(job: Job, colours: list[str], rest: bool = True) -> Markup:
    entries = [
        (name, colour) for name, colour in zip(job.network.names, colours, strict=True) if colour != GREY
    ]
    return legend(entries + [("the other nodes", GREY)] * (rest and GREY in colours))


def pileup(result: Result, route: typical_path.TypicalPath | None, colours: list[str]) -> Markup | None:
    title, job, final = "Where customers pile up", result.job, typical_path.final_queues(result)
    if final is None and route is None:
        return None if job.question.timed else section(title, tag("p", _no_paths(result)))
    parts = []
    if route:
        drawn = [(route.counts, queue, colour) for queue, colour in zip(route.queues.T, colours, strict=True)]
        chart = plots.lines(drawn, "customers at all the watched nodes", "mean customers at each node")
        parts = [figures((chart, route.caption)), _node_legend(job, colours)]
        final = route.queues[-1] if final is None else final
    assert final is not None
    return section(title, tag("p", _longest_queues(job, final)), *parts)


def _longest_queues(job: Job, queues: Floats) -> str:
    order = [node for node in np.argsort(-queues, kind="stable")[:5] if queues[node] >= 0.05 * queues.max()]
    held = listed(f"{queues[node]:.1f} at {job.network.names[node]}" for node in order)
    moment = job.question.moment
    return f"At {moment} the network holds {queues.sum():.1f} customers on average, with {held}."


def _no_paths(result: Result) -> str:
    if not METHODS[result.method].has_measure:
        return f"This run, by the method {result.method}, does not show it. A run with --method split does."
    return "The run ended before it could show this."


def tilt(result: Result, problem: Problem, colours: list[str]) -> Markup | None:
    title, measure = "How the simulation was steered", result.answer.measure
    details = result.details and folded(
        "The method's choices", _listing(json.dumps(result.details, indent=1, ensure_ascii=False))
    )
    if measure is None:
        return section(title, details) if details and result.transitions else None
    base = typical_path.halfway(result)
    slices = [
        (typical_path.tilt_slice(problem, measure, base, typical_path.last_replica(result.job, n)), c)
        for n, c in enumerate(colours)
        if c != GREY
    ]
    arrivals = [(part.lengths, part.arrivals, colour) for part, colour in slices]
    services = [(part.lengths, part.service, colour) for part, colour in slices]
    held = listed(
        f"{length} at {name}" for name, length in zip(problem.job.network.names, base, strict=True) if length
    )
    others = f" Each line varies one queue of a state halfway to the event ({held})." * (len(base) > 1)
    return section(
        title,
        tag("p", f"The simulation multiplies the rates by these factors, and the weights undo it.{others}"),
        figures(
            (
                plots.lines(arrivals, "customers at the node", "factor on the arrival rate", 1),
                "All arrivals from outside.",
            ),
            (
                plots.lines(services, "customers at the node", "factor on the service rate", 1),
                "The node's own service.",
            ),
        ),
        _node_legend(result.job, colours, rest=False),
        details or None,
    )


def weights(result: Result) -> Markup | None:
    found: dict[str, Any] = result.diagnostics
    if "hits" not in found:
        return None
    readings: dict[str, tuple[str, Callable[[Any], str]]] = {
        "hits": ("Paths that hit", lambda n: f"{amount(n)} of {amount(result.replications)}"),
        "effective_samples": ("Effective paths", amount),
        "largest_share": ("Largest weight's share", percent),
        "rel_variance": ("Relative variance per path", "{:.3g}".format),
        "tail_index": ("Tail index", "{:.2f}".format),
        "audit": ("Second opinion", _audit),
    }
    top = found.get("top_log10_weights")
    return section(
        "The weights",
        facts(
            (label, show(found[key])) for key, (label, show) in readings.items() if found.get(key) is not None
        ),
        figures(
            (
                plots.largest_weights(top) if top else None,
                "The largest weights. Flat is good: the slope is minus the tail index, and from an index "
                "of 0.5 the variance is infinite and the error bar means nothing.",
            )
        ),
    )


def _audit(audit: dict[str, Any]) -> str:
    estimate = magnitude(audit["log10_estimate"], digits_for(audit["rel_error"]))
    apart = "" if audit["z"] is None else f", {abs(audit['z']):.1f} standard errors away"
    return f"{estimate} by {audit['method']}{apart}"
