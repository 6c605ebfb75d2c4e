"""The spans of OTLP JSON, Jaeger and Zipkin, as columns of numbers. The files are read as streams."""

from array import array
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Ints
from distrare.errors import InputError
from distrare.input.json_stream import JsonStream
from distrare.input.mistakes import Mistakes
from distrare.input.text import read_blocks
from distrare.model.limits import MOST_NODES, MOST_SPANS, MOST_TRACE_BYTES
from distrare.model.words import printable

INTERNAL, SERVER, CLIENT, PRODUCER, CONSUMER = range(1, 6)
"""As OTLP numbers them. A span that only follows from its parent counts as a consumer."""
_KINDS: dict[Any, int] = {
    spelling: number
    for number, name in enumerate(("internal", "server", "client", "producer", "consumer"), 1)
    for spelling in (number, name, name.upper(), f"SPAN_KIND_{name.upper()}")
}
_PEERS = ("peer.service", "db.system.name", "db.system", "server.address", "net.peer.name", "peer.hostname")
_STATUSES = ("http.response.status_code", "http.status_code")
_WANTED = frozenset({*_PEERS, *_STATUSES, "span.kind", "error", "otel.status_code", "service.name"})
_LONGEST_NAME = 150
_MOST_NAMES = 100 * MOST_NODES
_IDLE_STEPS, _STEPS_FOR_A_SPAN = 500_000, 20
_LATEST = 2**62
_UNNAMED = "unknown service"
_NO_TRACES = (
    "there are no spans of OTLP JSON, Jaeger or Zipkin's version 2; for a log or a load test, use: "
    "distrare fit"
)


class Spans(NamedTuple):
    """One entry for each span. Identifiers are hashes, times are nanoseconds, and names are indices."""

    trace: Ints
    key: Ints
    parent: Ints
    """Its key, or 0 for a root."""
    start: Ints
    end: Ints
    kind: Ints
    failed: Ints
    peer: Ints
    """For a client span: what it calls, if it says, or else its own name."""
    service: Ints


class Reader:
    """Collects the spans of several files."""

    def __init__(self) -> None:
        self.formats: dict[str, None] = {}
        self.names: dict[str, int] = {}
        self.untimed = 0
        """The spans that have no start or no end."""
        self._rows, self._services = array("q"), array("q")
        self._mistakes, self._steps = Mistakes(), 0

    def spans(self) -> Spans:
        rows = np.frombuffer(self._rows, dtype=np.int64).reshape(-1, len(Spans._fields) - 1)
        return Spans(*rows.T, service=np.frombuffer(self._services, dtype=np.int64))  # type: ignore[misc]

    def read(self, path: Path) -> None:
        before, self._mistakes = self._count, Mistakes()
        try:
            stream = JsonStream(read_blocks(path, MOST_TRACE_BYTES))
            if stream.peek() not in ("{", "["):
                raise InputError(_NO_TRACES)
            with self._mistakes.noted():
                while stream.peek():
                    self._document(stream, 0)
            self._mistakes.refuse()
            if self._count == before:
                raise InputError(_NO_TRACES)
        except InputError as error:
            raise InputError(f"In {printable(str(path))}, {error}") from None

    @property
    def _count(self) -> int:
        return len(self._rows) // (len(Spans._fields) - 1) + self.untimed

    def _step(self) -> None:
        """Counts every list and object that is walked, so that a file of little else is soon refused."""
        self._steps += 1
        if self._steps % 1000 == 0 and self._steps > _IDLE_STEPS + _STEPS_FOR_A_SPAN * self._count:
            raise InputError(_NO_TRACES)

    def _document(self, stream: JsonStream, depth: int) -> None:
        """Any of the wrappers in which the three formats come."""
        self._step()
        if stream.peek() == "[" and depth < 4:
            for _ in stream.elements():
                self._document(stream, depth + 1)
        elif stream.peek() != "{" or depth >= 4:
            stream.value()
        elif stream.begins_with_one_of(_ZIPKIN_KEYS):
            self._take(stream, self._zipkin, "Zipkin")
        else:
            self._wrapper(stream, depth)

    def _wrapper(self, stream: JsonStream, depth: int) -> None:
        processes, owners = None, list[Any]()
        for key in stream.members():
            self._step()
            if key in ("resourceSpans", "resource_spans", "batches"):
                for _ in stream.elements():
                    self._resource(stream)
            elif key in ("data", "result", "trace"):
                self._document(stream, depth + 1)
            elif key == "spans":
                for _ in stream.elements():
                    self._take(stream, lambda span: self._jaeger(span, owners), "Jaeger")
            elif key == "processes":
                processes = stream.value()
            else:
                stream.value()
        named = {key: _field(each, "serviceName") for key, each in _table(processes).items()}
        self._services.extend(self._name(named.get(owner, owner) or _UNNAMED) for owner in owners)

    def _resource(self, stream: JsonStream) -> None:
        """The resource may follow its spans."""
        self._step()
        service, first = _UNNAMED, len(self._services)
        for key in stream.members():
            self._step()
            if key not in ("scopeSpans", "scope_spans", "instrumentationLibrarySpans"):
                found = _field(stream.value(), "attributes") if key == "resource" else stream.value() and None
                try:
                    service = _attributes(found).get("service.name") or service
                except _MALFORMED:
                    self._mistakes.add(f"line {stream.line} has a resource that cannot be read; mend it.")
                continue
            for _ in stream.elements():
                self._step()
                for inner in stream.members():
                    self._step()
                    for _ in stream.elements() if inner == "spans" else _skipped(stream):
                        self._take(stream, self._otlp, "OTLP")
        self._services[first:] = array("q", [self._name(service)]) * (len(self._services) - first)

    def _take(self, stream: JsonStream, read: Callable[[dict[str, Any]], None], format: str) -> None:
        if self._count >= MOST_SPANS:
            raise InputError(f"there are more spans than the limit of {MOST_SPANS:,}; export a shorter time.")
        span = stream.value()
        try:
            read(span)
            self.formats[format] = None
        except InputError:
            raise
        except _MALFORMED:
            number = self._count + len(self._mistakes) + 1
            self._mistakes.add(
                f"line {stream.line} has a span (number {number:,}) that is not {format}'s; mend it."
            )

    def _name(self, given: Any) -> int:
        name = str(given)
        if (index := self.names.get(name)) is None:
            name = printable(name[:_LONGEST_NAME])[:_LONGEST_NAME].strip() or _UNNAMED
            index = self.names.setdefault(name if len(self.names) < _MOST_NAMES else "other", len(self.names))
        return index

    def _add(
        self, ids: tuple[Any, Any, Any], start: int, end: int, kind: int, tags: Mapping[str, Any], name: Any
    ) -> bool:
        """`ids` are those of the trace, the span and its parent. Returns whether it was kept."""
        trace, own, parent = ids
        if not (isinstance(trace, str) and isinstance(own, str) and isinstance(parent or "", str)):
            raise TypeError
        if not 0 < start <= end < _LATEST:
            self.untimed += 1
            return False
        failed, peer = False, -1
        if tags:
            failed = (
                tags.get("error", False) not in (False, "false") or tags.get("otel.status_code") == "ERROR"
            )
            failed = failed or any(str(tags.get(key))[0] == "5" for key in _STATUSES)
            # Some tracers leave a query's span without a kind.
            kind = CLIENT if kind == INTERNAL and ("db.system" in tags or "db.system.name" in tags) else kind
        if kind == CLIENT:
            peer = self._name(next(filter(None, map(tags.get, _PEERS)), name or "call"))
        above = hash((trace, parent)) if parent and parent.strip("0") else 0
        self._rows.extend((hash(trace), hash((trace, own)), above, start, end, kind, failed, peer))
        return True

    def _otlp(self, span: dict[str, Any]) -> None:
        if "trace_id" in span:  # Protobuf's own names, which some exporters keep.
            span = {key[:1] + key.title().replace("_", "")[1:]: value for key, value in span.items()}
        tags = _attributes(span.get("attributes"))
        if _field(span.get("status"), "code") in (2, "STATUS_CODE_ERROR"):
            tags["error"] = True
        ids = span["traceId"], span["spanId"], span.get("parentSpanId")
        start, end = int(span.get("startTimeUnixNano") or 0), int(span.get("endTimeUnixNano") or 0)
        if self._add(ids, start, end, _KINDS.get(span.get("kind"), INTERNAL), tags, span.get("name")):
            self._services.append(0)

    def _jaeger(self, span: dict[str, Any], owners: list[Any]) -> None:
        tags = {tag["key"]: tag.get("value") for tag in span.get("tags") or () if tag["key"] in _WANTED}
        parent, kind = span.get("parentSpanID"), _KINDS.get(tags.pop("span.kind", None), INTERNAL)
        if links := [each for each in span.get("references") or () if each.get("traceID") == span["traceID"]]:
            link = next((each for each in links if each.get("refType") == "CHILD_OF"), links[0])
            parent, kind = link["spanID"], kind if link.get("refType") == "CHILD_OF" else CONSUMER
        start, owner = 1000 * int(span.get("startTime") or 0), span.get("processID")
        end = start + 1000 * int(span.get("duration") or 0)
        if self._add(
            (span["traceID"], span["spanID"], parent), start, end, kind, tags, span.get("operationName")
        ):
            owners.append(str(_field(span.get("process"), "serviceName") or owner or ""))

    def _zipkin(self, span: dict[str, Any]) -> None:
        if "binaryAnnotations" in span:
            raise InputError("these are spans of Zipkin's version 1; export them from its /api/v2.")
        tags, kind = dict(span.get("tags") or {}), _KINDS.get(span.get("kind"), INTERNAL)
        if remote := _field(span.get("remoteEndpoint"), "serviceName"):
            tags.setdefault("peer.service", remote)
        start = 1000 * int(span.get("timestamp") or 0)
        end = -1 if span.get("duration") is None else start + 1000 * int(span["duration"])
        service = self._name(_field(span.get("localEndpoint"), "serviceName") or _UNNAMED)
        if self._add(
            (span["traceId"], span["id"], span.get("parentId")), start, end, kind, tags, span.get("name")
        ):
            self._services.append(service)


_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError)
_ZIPKIN_KEYS = frozenset(
    "traceId id parentId kind name timestamp duration localEndpoint remoteEndpoint annotations tags debug "  # noqa: SIM905
    "shared binaryAnnotations".split()
)


def _skipped(stream: JsonStream) -> Iterable[None]:
    stream.value()
    return ()


def _table(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _field(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _attributes(listed: Any) -> dict[str, Any]:
    """OTLP wraps each value in an object that names its type."""
    wanted = (each for each in listed or () if each["key"] in _WANTED)
    return {each["key"]: next(iter(_table(each.get("value")).values()), None) for each in wanted}
