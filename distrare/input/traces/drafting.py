"""From services to the tables of a job file, with comments."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.input.arrivals import patterns
from distrare.input.fitting import fitted_tails
from distrare.input.mistakes import for_each
from distrare.input.moments import SECOND
from distrare.input.text import match, suggestion
from distrare.input.traces.services import Call, Service, services_in
from distrare.input.traces.spans import Reader
from distrare.input.traces.visits import visits_in
from distrare.input.writing import FORMAT_VERSION
from distrare.model import limits
from distrare.model.units import rate_words, time_words
from distrare.model.words import listed, shown

_MILLISECOND = 10**6
_FEWEST_FOR_A_TAIL = 200


class Settings(NamedTuple):
    """What traces do not hold. None is not given."""

    sampling: float | None
    rate: float | None
    """Per second, at the entry."""
    servers: Mapping[str, int]
    replicas: Mapping[str, int]


class Draft(NamedTuple):
    data: dict[str, Any]
    """The job, in milliseconds."""
    comments: list[list[str]]
    formats: list[str]
    spans: int
    entry: str
    delays: Floats
    """Of the traces that begin at the entry."""
    services: list[dict[str, Any]]
    left_out: list[str]
    questions: list[str]
    warnings: list[str]


def drafted(paths: Sequence[Path], settings: Settings) -> Draft:
    reader = Reader()
    for_each(reader.read, paths)
    spans = reader.spans()
    if not len(spans.key):
        raise InputError("No span has both a start and an end; export finished traces.")
    visits, notes = visits_in(spans)
    notes["spans have no start or no end, and were left out"] = reader.untimed
    services = services_in(visits, list(reader.names), notes)
    names = [service.name for service in services]
    settings = settings._replace(
        servers=_by_name(settings.servers, names), replicas=_by_name(settings.replicas, names)
    )
    entry = max(services, key=lambda service: len(service.delays))
    span, warnings = float(entry.arrivals[-1] - entry.arrivals[0]) / SECOND, list(_arrival_warnings(entry))
    if not span and not settings.rate:
        warnings.append("One trace shows no rate of arrivals, so 1/s stands in for it; give --rate.")
    # The seconds in which the whole traffic makes as many visits as the traces hold.
    seconds = (
        span * len(entry.arrivals) / (len(entry.arrivals) - 1) * (settings.sampling or 1) if span else 1.0
    )
    seconds = len(entry.arrivals) / settings.rate if settings.rate else seconds
    groups: dict[str, dict[str, Any]] = {}
    nodes = [_node(service, names, seconds, settings, groups) for service in services]
    delays, questions = entry.delays / _MILLISECOND, list(_questions(names, settings))
    time = float(f"{max(2 * np.quantile(delays, 0.99), 0.001):.2g}")
    event = {"kind": "delay", "time": time_words(time, "ms"), "nodes": [entry.name]}
    data = {
        "format_version": FORMAT_VERSION,
        "time_unit": "ms",
        "node": [*nodes, *groups.values()],
        "event": event,
    }
    left_out = [f"{count:,} {words}." for words, count in notes.items() if count]
    title = f"Made from {len(spans.key):,} spans in {listed(shown(path.name) for path in paths)}."
    comments = [
        [title, *questions, *left_out, *warnings],
        *(
            list(_comments(service, node, names, seconds))
            for service, node in zip(services, nodes, strict=True)
        ),
        *(["No service: it only makes some of the legs of a call side by side."] for _ in groups),
        ["The share of the requests that take over twice the measured p99. Put your own time here."],
    ]
    facts = [
        {
            "name": each.name,
            "visits": len(each.own),
            "mean_own_time": each.own.mean() / _MILLISECOND,
            "mean_present": each.busy / SECOND / seconds,
        }
        for each in services
    ]
    return Draft(
        data,
        comments,
        list(reader.formats),
        len(spans.key),
        entry.name,
        delays,
        facts,
        left_out,
        questions,
        warnings,
    )


def _by_name(given: Mapping[str, int], names: list[str]) -> dict[str, int]:
    def spelled(name: str) -> str:
        if (found := match(name, names)) is None:
            raise InputError(f"The traces have no service {shown(name)}; {suggestion(name, names)}")
        return found

    return dict(zip(for_each(spelled, given), given.values(), strict=True))


def _arrival_warnings(entry: Service) -> Iterator[str]:
    times = (entry.arrivals - entry.arrivals[0]) / SECOND
    for clause in patterns(times, entry.arrivals[0] / SECOND % 86400):
        yield f"At {shown(entry.name)}, {clause}. Those rates are of the traces alone, in UTC."


def _questions(names: list[str], settings: Settings) -> Iterator[str]:
    if settings.sampling is None and settings.rate is None:
        yield (
            "What share of the requests is traced? The arrival rate counts these traces alone. If that is "
            "1% of them, import with --sampling 1%, or give the whole rate, as in --rate 200/s."
        )
    if unknown := [name for name in names if name not in settings.servers]:
        yield (
            f"How large are the pools? Servers are unlimited at {listed(map(shown, unknown))}, so nothing "
            "queues there. Set servers and replicas in the job, or import with --servers NAME=16 and "
            "--replicas NAME=3."
        )


def _own_law(own: Floats) -> dict[str, Any] | None:
    if len(own) > limits.MOST_SAMPLES:
        own = own[np.linspace(0, len(own) - 1, limits.MOST_SAMPLES).astype(np.int64)]
    times = own / _MILLISECOND
    if times[0] == times[-1]:
        return {"dist": "deterministic", "value": float(times[0])} if times[0] else None
    tails = fitted_tails(times) if len(times) >= _FEWEST_FOR_A_TAIL else []
    # Sorted times would look like the readings of a clock to whoever opens the file.
    law = {"dist": "empirical", "samples": np.random.default_rng(0).permutation(times).tolist()}
    return law | ({"tail": tails[0].family} if tails and tails[0].fit.plausible else {})


def _node(
    service: Service, names: list[str], seconds: float, settings: Settings, groups: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    node: dict[str, Any] = {"name": service.name}
    if len(service.arrivals):
        node["arrival_rate"] = rate_words(len(service.arrivals) / seconds, "s")
    if service.name in settings.replicas:
        node["replicas"] = settings.replicas[service.name]
    node["servers"] = settings.servers.get(service.name, "unlimited")
    if (law := _own_law(service.own)) or not service.calls:
        node["service"] = law or {"dist": "deterministic", "value": "1 ns"}
    calls = [_call(call, service, names, groups) for call in service.calls]
    return node | ({"calls": calls} if calls else {})


def _call(
    call: Call, service: Service, names: list[str], groups: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """One `fan_out` holds for all the nodes of a call. Where theirs differ, `groups` gets a node for each."""
    most = limits.MOST_LEGS // len(call.legs)
    widths = {names[node]: min(round(count / call.seen), most) for node, count in sorted(call.legs.items())}
    to, width = list(widths), max(widths.values())
    if min(widths.values()) < width:
        to, width = [name if legs == 1 else f"{legs} of {name}" for name, legs in widths.items()], 1
        for group, (name, legs) in zip(to, widths.items(), strict=True):
            if legs > 1:
                groups[group] = {
                    "name": group,
                    "servers": "unlimited",
                    "calls": [{"to": name, "fan_out": legs}],
                }
    table: dict[str, Any] = {"to": to if len(to) > 1 else to[0]} | ({"fan_out": width} if width > 1 else {})
    share = call.made / service.served if call.made else call.seen / len(service.own)
    if (prob := float(f"{share:.4g}")) < 1:
        table["prob"] = prob
    if timeouts := [service.timeouts[node] for node in call.legs if node in service.timeouts]:
        timeout = max(timeouts)
        table["timeout"] = time_words(timeout.time / _MILLISECOND, "ms")
        if call.attempts > 1:
            table["attempts"] = min(call.attempts, limits.MOST_ATTEMPTS)
            low, high = np.quantile(call.pauses, [0.05, 0.95]) / _MILLISECOND
            ends = (
                time_words(max(end, 0), "ms") for end in (low - (high - low) / 18, high + (high - low) / 18)
            )
            if high > 1.2 * low:
                table["backoff"] = {"dist": "uniform"} | dict(zip(("low", "high"), ends, strict=True))
            elif high:
                table["backoff"] = time_words((low + high) / 2, "ms")
        table |= {"cancel": True} if timeout.cancels else {}
    return table


def _comments(service: Service, node: dict[str, Any], names: list[str], seconds: float) -> Iterator[str]:
    own = time_words(service.own.mean() / _MILLISECOND, "ms")
    yield (
        f"{service.name}: {len(service.own):,} visits, with a mean own time of {own}. On average "
        f"{service.busy / SECOND / seconds:.3g} are here at once, so it needs more servers than that in all."
    )
    if "tail" in node.get("service", {}):
        yield "The tail carries its longest times further. Remove it to draw only times that were measured."
    for number, call in enumerate(service.calls, 1):
        if len(call.widths) > 1:
            yield f"Call {number} had {min(call.widths)} to {max(call.widths)} legs, and here has their mean."
    for called, timeout in service.timeouts.items():
        yield f"{timeout.met:,} attempts at {names[called]} timed out. Its attempts are the most seen."
