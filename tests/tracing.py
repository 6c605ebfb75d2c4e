"""Traces of a job at so light a load that nobody queues, in the three formats. Times are in milliseconds."""

import itertools
import json
import math
import random
import tomllib
from typing import NamedTuple

from distrare.examples import example_text
from tests.reference.laws import draw

EPOCH = 1_767_603_600_000
KINDS = {"internal": 1, "server": 2, "client": 3, "producer": 4, "consumer": 5}


class Span(NamedTuple):
    trace: int
    id: int
    parent: int | None
    service: str
    kind: str
    start: float
    end: float
    tags: dict = {}  # noqa: RUF012
    name: str = "op"


def _bare(value):
    if isinstance(value, dict):
        return {key: _bare(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_bare, value))
    return float(value[:-3]) if isinstance(value, str) and value.endswith(" ms") else value


def checkout():
    return _bare(tomllib.loads(example_text("checkout")))["node"]


def traces(nodes, count, rate=0.01, seed=1):
    """The spans of each request to the first node. An attempt that times out is cancelled."""
    rng, ids, by_name = random.Random(seed), itertools.count(1), {node["name"]: node for node in nodes}

    def visit(name, trace, parent, start):
        node, own = by_name[name], next(ids)
        time, spans, served = start + (draw(rng, node["service"]) if "service" in node else 0), [], True
        for call in node.get("calls", ()):
            call = {"to": call} if isinstance(call, str) else call
            if served and rng.random() < call.get("prob", 1):
                width = (
                    by_name[call["to"]]["replicas"]
                    if call.get("fan_out") == "all"
                    else call.get("fan_out", 1)
                )
                ends = [leg(call, name, trace, own, time, spans) for _ in range(width)]
                time, served = max(end for end, _ in ends), all(done for _, done in ends)
        return [
            Span(trace, own, parent, name, "server", start, time, {} if served else {"error": True}),
            *spans,
        ]

    def leg(call, name, trace, parent, time, spans):
        for attempt in range(call.get("attempts", 1)):
            time += draw(rng, call["backoff"]) if attempt and "backoff" in call else 0
            own, limit = next(ids), time + call.get("timeout", math.inf)
            inner = visit(call["to"], trace, own, time)
            end, done = min(inner[0].end, limit), inner[0].end < limit and not inner[0].tags
            spans.append(
                Span(
                    trace, own, parent, name, "client", time, end, {} if done else {"error": True}, call["to"]
                )
            )
            cut = (
                span._replace(end=limit, tags={"error": True}) if span.end > limit else span for span in inner
            )
            spans += [span for span in cut if span.start < limit]
            if done:
                break
            time = end
        return end, done

    now = 0.0
    for trace in range(1, count + 1):
        yield visit(nodes[0]["name"], trace, None, now := now + rng.expovariate(rate))


def _micros(time):
    return EPOCH * 1000 + round(1000 * time)


def otlp(spans):
    def entry(span):
        tags = [
            {"key": key, "value": {"stringValue": each}} for key, each in span.tags.items() if key != "error"
        ]
        return {
            "traceId": f"{span.trace:032x}",
            "spanId": f"{span.id:016x}",
            "parentSpanId": f"{span.parent:016x}" if span.parent else "",
            "name": span.name,
            "kind": KINDS[span.kind],
            "startTimeUnixNano": f"{_micros(span.start)}000",
            "endTimeUnixNano": f"{_micros(span.end)}000",
            "attributes": tags,
            "status": {"code": 2} if "error" in span.tags else {},
        }

    by_service = itertools.groupby(
        sorted(spans, key=lambda span: span.service), key=lambda span: span.service
    )
    resources = [
        {
            "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]},
            "scopeSpans": [{"scope": {"name": "tests"}, "spans": list(map(entry, own))}],
        }
        for service, own in by_service
    ]
    return {"resourceSpans": resources}


def jaeger(spans):
    def entry(span):
        trace = f"{span.trace:032x}"
        parent = {"refType": "CHILD_OF", "traceID": trace, "spanID": f"{span.parent or 0:016x}"}
        return {
            "traceID": trace,
            "spanID": f"{span.id:016x}",
            "operationName": span.name,
            "references": [parent] * bool(span.parent),
            "startTime": _micros(span.start),
            "duration": _micros(span.end) - _micros(span.start),
            "tags": [
                {"key": key, "value": each} for key, each in (span.tags | {"span.kind": span.kind}).items()
            ],
            "processID": processes[span.service],
        }

    processes = {name: f"p{n}" for n, name in enumerate(dict.fromkeys(span.service for span in spans))}
    named = {process: {"serviceName": name, "tags": []} for name, process in processes.items()}
    by_trace = itertools.groupby(spans, key=lambda span: span.trace)
    data = [
        {"traceID": f"{trace:032x}", "spans": list(map(entry, own)), "processes": named}
        for trace, own in by_trace
    ]
    return {"data": data, "total": 0, "errors": None}


def zipkin(spans):
    return [
        {
            "traceId": f"{span.trace:032x}",
            **({"parentId": f"{span.parent:016x}"} if span.parent else {}),
            "id": f"{span.id:016x}",
            **({"kind": span.kind.upper()} if span.kind != "internal" else {}),
            "name": span.name,
            "timestamp": _micros(span.start),
            "duration": _micros(span.end) - _micros(span.start),
            "localEndpoint": {"serviceName": span.service},
            "tags": {key: str(each).lower() for key, each in span.tags.items()},
        }
        for span in spans
    ]


FORMATS = {"otlp": otlp, "jaeger": jaeger, "zipkin": zipkin}


def write(path, requests, format="otlp", batch=500):
    """One document on each line, as a collector writes them."""
    requests = iter(requests)
    with path.open("w") as file:
        while spans := [span for trace in itertools.islice(requests, batch) for span in trace]:
            print(json.dumps(FORMATS[format](spans)), file=file)
    return path
