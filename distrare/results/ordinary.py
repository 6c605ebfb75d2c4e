"""Ordinary life in words: a table for an explanation, and two lines for every run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from distrare.model.job import Job
from distrare.model.node import UNLIMITED
from distrare.model.units import rate_words, time_words
from distrare.results.summary import Summary, percent

Figure = dict[str, float] | None
_MOST_ROWS = 40


def _words(figure: Figure, show: Callable[[float], str]) -> str:
    """The error is a percentage of the figure itself."""
    if figure is None:
        return "-"
    value, error = figure["value"], figure["standard_error"]
    if not value:
        return f"under {show(3 * error)}" if error else "0"
    return f"{show(value)} ± {percent(max(error / value, 1e-4), 1)}" if error else show(value)


def _share_words(figure: Figure) -> str:
    """The error is in points of a percentage, like the figure."""
    if figure is None or not figure["value"]:
        return _words(figure, percent)
    value, error = 100 * figure["value"], 100 * figure["standard_error"]
    places = min(max(-math.floor(math.log10(max(error, value / 1000))), 0), 12)
    return f"{value:.{places}f} ± {max(error, 10.0**-places):.{places}f}%"


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _delays(job: Job, delay: dict[str, Figure]) -> list[tuple[str, str]]:
    return [
        (name, _words(each, lambda time: time_words(time, job.time_unit, 3))) for name, each in delay.items()
    ]


def in_full(job: Job, figures: dict[str, Any]) -> Summary:
    def rate(value: float) -> str:
        return rate_words(value, job.time_unit, 3)

    columns: dict[str, tuple[str, Callable[[Figure], str]]] = {
        "utilisation": ("busy", _share_words),
        "mean_queue": ("mean queue", lambda each: _words(each, _number)),
        "mean_present": ("mean present", lambda each: _words(each, _number)),
        "throughput": ("throughput", lambda each: _words(each, rate)),
        "retry_share": ("retries", _share_words),
        "sent_elsewhere": ("sent elsewhere", _share_words),
        "lost_share": ("lost", _share_words),
    }
    nodes = figures["nodes"]
    shown = {key: column for key, column in columns.items() if any(node[key] for node in nodes)}
    rows = [(node["node"], *(show(node[key]) for key, (_, show) in shown.items())) for node in nodes]
    place = f" at {' + '.join(figures['delay_at'])}" if figures["delay_at"] else ""
    left_out = len(rows[_MOST_ROWS:])
    return Summary(
        title="Ordinary life",
        header=("Node", *(heading for heading, _ in shown.values())),
        rows=tuple(rows[:_MOST_ROWS]),
        facts=tuple((f"Delay{place}, {name}", words) for name, words in _delays(job, figures["delay"] or {})),
        notes=(
            "Hold these against your dashboards: if they differ, so will the answer.",
            *["A node's replicas are added together."] * ("replicas" in job.network.features),
            *[f"The JSON result has the other {left_out:,} nodes."] * bool(left_out),
            *figures["notes"],
        ),
    )


def in_short(job: Job, diagnostics: dict[str, Any]) -> list[tuple[str, str]]:
    """From the short plain runs with which a simulation begins, or else from the job's rates."""
    if not (figures := diagnostics.get("ordinary")):
        return _by_rates(job)
    node, delay = figures["nodes"][0], dict(figures["delay"] or {})
    if diagnostics.get("tail"):
        delay.pop("p99", None)  # The run has a sharper one.
    busy = f"{_share_words(node['utilisation'])} busy, mean queue {_words(node['mean_queue'], _number)}"
    held = busy if node["utilisation"] else f"{_words(node['mean_present'], _number)} present"
    usual = ", ".join(" ".join(each) for each in _delays(job, delay))
    return [("Busiest node", f"{node['node']}: {held}"), *[("Usual delay", usual)] * bool(usual)]


def _by_rates(job: Job) -> list[tuple[str, str]]:
    network = job.network
    loads = np.where(network.servers < UNLIMITED, network.loads, 0.0)
    number = int(np.argmax(loads))
    if not loads[number] > 1e-50 or network.lanes.closed.any():
        return []
    node, load = network.nodes[number], float(loads[number])
    words = f"{node.name}: offered {percent(load)} of what it can serve"
    if network.is_jackson and loads.max() < 1:
        from scipy.special import gammaincc, gammaln

        # Erlang's two formulas.
        servers, demand = node.servers, load * node.servers
        log_full = servers * math.log(demand) - demand - gammaln(servers + 1)
        lost = math.exp(log_full) / gammaincc(servers + 1, demand)
        words = f"{node.name}: {percent(load)} busy, mean queue "
        words += _number(lost / (1 - load + load * lost) * load / (1 - load))
    return [("Busiest node", words)]
