"""JSON, as lines or as one document, and JMeter's XML."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from distrare.errors import InputError
from distrare.input.exports.records import Record, with_upstreams_summed
from distrare.input.exports.tools import JMETER_FIELDS
from distrare.input.json_stream import JsonStream, too_long
from distrare.input.mistakes import Mistakes
from distrare.model.limits import MOST_LINES, MOST_RECORD_LENGTH
from distrare.model.words import shown

_AS_TEXT = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
"""Numbers keep their digits, to be read as those of any other table are."""
_DEEPEST = 6
_DEEPEST_XML = 200
_BARE = "value"


def _flat(value: Any, name: str, into: dict[str, str], depth: int = 0) -> dict[str, str]:
    """The keys of inner objects follow their own after a dot."""
    if type(value) is dict and depth < _DEEPEST:
        for key, inner in value.items():
            if type(inner) is str:
                into[f"{name}.{key}" if name else key] = inner
            else:
                _flat(inner, f"{name}.{key}" if name else key, into, depth + 1)
    elif type(value) is list and not name:
        for number, inner in enumerate(value, 1):
            _flat(inner, f"{_BARE} {number}" if len(value) > 1 else _BARE, into, depth + 1)
    elif type(value) in (str, bool) or value is None:
        into[name or _BARE] = value if type(value) is str else "" if value is None else json.dumps(value)
    return into


def _record(value: Any) -> dict[str, str]:
    return with_upstreams_summed(_flat(value, "", {}))


def is_json_lines(head: list[str]) -> bool:
    whole = sum(line.lstrip()[:1] == "{" and line.rstrip()[-1:] == "}" for line in head)
    listed = head and head[0].lstrip()[:1] == "[" and not re.match(r"\s*\[[\w :.-]+\] ", head[0])
    return whole > 1 and 2 * whole >= len(head) and not listed


def json_lines(lines: Iterator[str], others: list[int]) -> Iterator[Record]:
    mistakes = Mistakes()
    for number, line in enumerate(lines, 1):
        if (line := line.strip())[:1] == "{":
            try:
                yield number, _record(_AS_TEXT.decode(line))
            except (ValueError, RecursionError):
                mistakes.add(f"line {number} is not JSON; mend or remove it.")
        elif line and line[0] != "#":
            others.append(number)
    mistakes.refuse()


def k6_points(records: Iterator[Record]) -> Iterator[Record]:
    """Under the headings of its CSV."""
    for line, record in records:
        if record.get("type") == "Point":
            tags = {key[10:]: cell for key, cell in record.items() if key.startswith("data.tags.")}
            own = {"metric_value": "data.value", "metric_name": "metric", "timestamp": "data.time"}
            yield line, tags | {heading: record.get(key, "") for heading, key in own.items()}


def json_document(blocks: Iterator[str]) -> Iterator[Record]:
    """The elements of a list; or an object's lists of records; or else its lists of numbers, side by side."""
    stream, columns = JsonStream(blocks, _AS_TEXT), dict[str, list[str]]()
    count, lists = 0, list[str]()
    while stream.peek():
        for count, record in enumerate(_walk(stream, "", columns, lists), count + 1):  # noqa: B020
            _check_count(count)
            yield record
    if not count:
        for cells in itertools.zip_longest(*columns.values(), fillvalue=""):
            yield stream.line, dict(zip(columns, cells, strict=True))


def _check_count(count: int) -> None:
    if count > MOST_LINES:
        raise InputError(f"the file has more records than the limit of {MOST_LINES:,}.")


def _walk(stream: JsonStream, name: str, columns: dict[str, list[str]], lists: list[str]) -> Iterator[Record]:
    """`lists` gets the name of the first list of records."""
    if stream.peek() == "[":
        for _ in stream.elements():
            if name and stream.peek() not in "{[":
                _add(columns, name, stream.value())
                continue
            lists[:] = lists or [name]
            if lists != [name]:
                raise InputError(
                    f"there are two lists of records, {shown(lists[0])} and {shown(name)}; keep one."
                )
            stream.peek()
            yield stream.line, _record(stream.value())
    elif stream.peek() == "{" and name.count(".") < _DEEPEST:
        for key in stream.members():
            if key == "resourceSpans":
                raise InputError("this is a file of traces; make a job of it with: distrare import")
            if key.isdecimal() and stream.peek() not in "{[":  # The index of a Series, as pandas writes it.
                _add(columns, name or _BARE, stream.value())
            elif key in ("index", "columns"):
                yield from _walk(stream, key, {}, lists)
            else:
                yield from _walk(stream, f"{name}.{key}" if name else key or ".", columns, lists)
    else:
        stream.value()


def _add(columns: dict[str, list[str]], name: str, value: Any) -> None:
    if name not in columns and len(columns) >= 100:
        raise InputError("there are over 100 lists of numbers; keep the one with the times.")
    columns.setdefault(name, []).append(_flat(value, "", {})[_BARE])
    _check_count(len(columns[name]) * len(columns))


class _Samples:
    """Takes the elements just under the root. Those within them are parts of the same request."""

    def __init__(self) -> None:
        self.found: list[Record] = []
        self.depth = self.count = self.since = 0
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._refuse_doctype

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth, self.count, self.since = self.depth + 1, self.count + 1, 0
        line = self.parser.CurrentLineNumber
        _check_count(self.count)
        if self.depth == 1 and tag != "testResults":
            raise InputError(f"the XML begins with {shown(tag)}, and only JMeter's results are read as XML.")
        if self.depth > _DEEPEST_XML:
            raise InputError(f"line {line} is nested too deeply; mend it.")
        if self.depth == 2:
            self.found.append(
                (line, {key: attributes.get(short, "") for key, short in JMETER_FIELDS.items()})
            )

    def _end(self, tag: str) -> None:
        self.depth -= 1

    def _refuse_doctype(self, *_: object) -> None:
        """Only a document type can declare entities, so none is ever expanded."""
        raise InputError("the XML has a DOCTYPE, which JMeter never writes; remove it.")


def jmeter_samples(blocks: Iterator[str]) -> Iterator[Record]:
    """The root may be left open, as it is while the test runs."""
    samples = _Samples()
    try:
        for block in blocks:
            samples.since += len(block)
            samples.parser.Parse(block if samples.count else block.lstrip())
            if samples.since > MOST_RECORD_LENGTH:
                raise too_long(samples.parser.CurrentLineNumber)
            yield from samples.found
            samples.found.clear()
        samples.parser.Parse("</testResults>" * (samples.depth == 1), True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno} is not XML ({expat.ErrorString(error.code)}); mend it."
        ) from None
    yield from samples.found
