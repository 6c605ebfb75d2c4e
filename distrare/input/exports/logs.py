"""Logs of one record a line: Gatling's, HAProxy's, nginx's, and those of key=value pairs."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from distrare.input import headings
from distrare.input.exports import tools
from distrare.input.exports.records import Record, with_upstreams_summed
from distrare.input.exports.tools import Tool

_LONGEST = 20_000
"""Of a line, the part that is searched."""
_PAIR = re.compile(
    r'(?<![^\s,;|\[({])([A-Za-z_@][\w.@-]{0,80})=(?:"((?:[^"\\]|\\.)*+)"|([^\s,;|\])}]*(?:,\d+\w*)?))'
)
_STAMP = re.compile(r"\[?(\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?)")
_DATE = r"\d\d/\w{3}/\d{4}:[\d:.]{8,15}"
_HAPROXY = re.compile(
    rf"\[(?P<date>{_DATE})\] +(?P<frontend>\S+) +(?P<backend>[^\s/]+)/(?P<server>\S+) +"
    r"(?P<timers>[+-]?\d+(?:/[+-]?\d+){2}(?:(?:/[+-]?\d+){2})?) +(?P<status>[+-]?\d+) "
)
_REQUEST = re.compile(r'"(?P<method>[A-Z]+) (?P<path>[^\s?"]*)')
_ACCESS = re.compile(
    rf'\[(?P<time_local>{_DATE} [+-]\d{{4}})\] +"(?P<method>[^\s"]*+) ?(?P<path>[^\s?"]*+)[^"]*+" +'
    r'(?P<status>\d{3}) +(?:\d+|-)(?: +"(?:[^"\\]|\\.)*+" +"(?:[^"\\]|\\.)*+")?(?P<rest>.*)'
)
_INGRESS = re.compile(r" \d+ (\d+\.\d{3}) \[([^\]]*)\] \[")
_BARE_TIME = re.compile(r'(?<![^\s"|])\d{1,6}\.\d{3}(?![^\s"|])')
_GATLING_OTHER = re.compile(r"(?:RUN|USER|GROUP|ERROR|ASSERTION)\s")
_GATLING = re.compile(r"REQUEST\t(?P<before>.*?)\t(?P<start>\d{13})\t(?P<end>\d{13})\t(?P<status>OK|KO)\b")


def _pairs(text: str) -> dict[str, str]:
    return {key: quoted or bare for key, quoted, bare in _PAIR.findall(text)}


def _gatling(line: str) -> dict[str, str] | None:
    """The fields before the group and the name differ between its versions."""
    if not (found := _GATLING.match(line)):
        return {} if _GATLING_OTHER.match(line) else None
    group, name = f"\t{found['before']}".split("\t")[-2:]
    record = {"elapsed": str(int(found["end"]) - int(found["start"])), "name": name, "group": group}
    return record | {key: found[key] for key in ("start", "end", "status")}


def _haproxy(line: str, names: tuple[str, ...]) -> dict[str, str] | None:
    """A timer is -1 if its stage was never reached, and has a + if it was logged while it still ran."""
    if not (found := _HAPROXY.search(line)):
        return None
    fields = found.groupdict()
    timers = fields.pop("timers").split("/")
    if len(timers) != len(names):
        return None
    if "Ta" not in names:
        del fields["status"]
    elif request := _REQUEST.search(line, found.end()):
        fields |= request.groupdict()
    for name, timer in zip(names, timers, strict=True):
        fields[name] = "" if timer[0] == "-" else timer.replace("+", ">")
    return fields


def _nginx(line: str) -> dict[str, str] | None:
    """What follows the fields of the combined format is the user's own, and has keys or none."""
    if not (found := _ACCESS.search(line)):
        return None
    record = found.groupdict()
    rest = record.pop("rest")
    if ingress := _INGRESS.match(rest):
        return record | {"request_time": ingress[1], "upstream": ingress[2]}
    if len(bare := _BARE_TIME.findall(_PAIR.sub("", rest))) == 1:
        record["request_time"] = bare[0]
    else:
        record |= {f"time_{number}_s": time for number, time in enumerate(bare, 1)}
    return with_upstreams_summed(record | _pairs(rest))


def _key_value(line: str) -> dict[str, str] | None:
    if not (record := _pairs(line)):
        return None
    return with_upstreams_summed(({"timestamp": stamp[1]} if (stamp := _STAMP.match(line)) else {}) | record)


class Log(NamedTuple):
    tool: Tool
    parse: Callable[[str], dict[str, str] | None]
    """Gives no keys for a line that belongs to the format but is no request, and None for any other."""

    def records(self, lines: Iterator[str], others: list[int]) -> Iterator[Record]:
        for number, line in enumerate(lines, 1):
            line = line.strip().replace("\u00a0", " ")
            if record := self.parse(line[:_LONGEST]):
                yield number, record
            elif record is None and line and line[0] != "#":
                others.append(number)


_LOGS = (
    Log(tools.GATLING, _gatling),
    Log(tools.HAPROXY_HTTP, lambda line: _haproxy(line, ("TR", "Tw", "Tc", "Tr", "Ta"))),
    Log(tools.HAPROXY_TCP, lambda line: _haproxy(line, ("Tw", "Tc", "Tt"))),
    Log(tools.NGINX, _nginx),
    Log(tools.KEY_VALUE, _key_value),
)


def log_like(head: list[str], needs_times: bool) -> Log | None:
    """The format of a file that begins with those lines, none of which is blank."""
    for log in _LOGS:
        records = [log.parse(line.strip()[:_LONGEST]) for line in head]
        if 2 * sum(record is not None for record in records) < len(head) or not head:
            continue
        keys = {key for record in records for key in record or ()}
        if log.tool is tools.KEY_VALUE and records[0] is None and re.search(r"\w[,;|\t]\w", head[0]):
            return None  # A table, one of whose columns holds such text.
        timed = log.tool is not tools.NGINX or any(
            key in log.tool.times or headings.promises_time(key) for key in keys - {"time_local"}
        )
        return log if timed or not needs_times else None
    return None
