"""A job in the shape of a job file."""

import hashlib
import json
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distrare.model.call import Call
from distrare.model.distributions import Deterministic, Exponential
from distrare.model.job import Job
from distrare.model.node import RATED, SCHEDULES, TABLES, UNLIMITED, ClassKeys, Node
from distrare.model.schedule import Schedule
from distrare.model.words import printable

FORMAT_VERSION = 1
_MOST_INLINE = 200
_COMMENT_WIDTH = 108
_SAMPLES_TITLE = f"# Measured times of a distrare job, format_version {FORMAT_VERSION}"


def job_to_dict(job: Job) -> dict[str, Any]:
    """JSON values that `parse_job` turns back into an equal job. Defaults are left out."""
    data: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        **({"time_unit": job.time_unit} if job.time_unit else {}),
        **({"classes": list(job.network.classes)} if job.network.classes else {}),
        "node": [_node_to_dict(node) for node in job.network.nodes],
        "event": {"kind": job.event.kind, **job.event.model_dump(mode="json", exclude_defaults=True)},
    }
    if data["event"].pop("steady", False):
        data["event"]["start"] = "steady"
    run = job.run.model_dump(mode="json", exclude_defaults=True)
    return {**data, "run": run} if run else data


def _node_to_dict(node: Node) -> dict[str, Any]:
    data: dict[str, Any] = {"name": node.name} | _keys(node, node)
    if node.servers == UNLIMITED:
        data["servers"] = "unlimited"
    if node.server_schedule:
        data["servers"] = schedule_to_dict(node.server_schedule, list(map(int, node.server_schedule.values)))
    for key in data.keys() & TABLES:
        data[key] = {str(count): value for count, value in data[key]}
    for name, keys in node.by_class.items():
        data.setdefault("by_class", {})[name] = _keys(keys, node) | {f"{key}_rate": 0 for key in keys.without}
    return data | ({"calls": list(map(_call_to_dict, node.calls))} if node.calls else {})


def schedule_to_dict(schedule: Schedule, values: Sequence[float]) -> dict[str, Any]:
    return schedule.model_dump(mode="json", exclude_none=True) | {"values": list(values)}


def _call_to_dict(call: Call) -> dict[str, Any]:
    data = call.model_dump(mode="json", exclude_defaults=True)
    data["to"] = list(call.to) if len(call.to) > 1 else call.to[0]
    for key in data.keys() & {"backoff", "throttle", "budget"}:
        data[key] = getattr(call, key).model_dump(mode="json", exclude_none=True)
    return data | ({"backoff": call.backoff.value} if isinstance(call.backoff, Deterministic) else {})


def _keys(part: Node | ClassKeys, node: Node) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, law in part.own_laws.items():
        if isinstance(law, Exponential) and key in RATED:
            data[f"{key}_rate"] = law.rate
        else:
            data[key] = law.model_dump(mode="json", exclude_none=True)
    if rates := part.arrival_schedule:
        factor = data["arrival_rate"] / rates.mean
        data["arrival_rate"] = schedule_to_dict(rates, [factor * value for value in rates.values])
    done = {"service", "by_class", "without", "calls", *SCHEDULES.values(), *part.own_laws}
    data |= part.model_dump(mode="json", exclude_defaults=True, exclude=done)
    return data | ({"routing": list(part.routing)} if node.dispatch and part.routing else {})


def job_to_toml(job: Job) -> str:
    return toml_text(job_to_dict(job))


def toml_text(data: dict[str, Any], comments: Sequence[Sequence[str]] = ()) -> str:
    """`comments` has the lines that go above each block: the top keys, each node, and the event."""
    tables = [("[[node]]", node) for node in data["node"]]
    tables += [(f"[{key}]", data[key]) for key in ("event", "run") if key in data]
    blocks = [_pairs({key: data[key] for key in ("format_version", "time_unit", "classes") if key in data})]
    blocks += [[title, *_pairs(table)] for title, table in tables]
    for block, lines in zip(blocks, comments, strict=False):
        block[:0] = [f"# {each}".rstrip() for line in lines for each in _wrapped(printable(line))]
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, _COMMENT_WIDTH, break_long_words=False, break_on_hyphens=False) or [""]


def job_files(data: dict[str, Any], path: Path, comments: Sequence[Sequence[str]] = ()) -> dict[Path, bytes]:
    """A file for each long list of samples, and last the job's own: JSON or TOML, as its name says."""
    files: dict[Path, bytes] = {}
    heading = f"duration_{data['time_unit']}" if "time_unit" in data else "duration"

    def moved(value: Any, names: tuple[str, ...]) -> Any:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return [moved(each, (*names, each.get("name", str(n)))) for n, each in enumerate(value, 1)]
        if not isinstance(value, dict):
            return value
        if value.get("dist") not in ("empirical", "spliced") or len(value["samples"]) <= _MOST_INLINE:
            return {key: moved(each, (*names, key)) for key, each in value.items()}
        # The digest keeps apart what the names do not, and lets no other file be overwritten.
        text = "\n".join([_SAMPLES_TITLE, heading, *map(repr, map(float, value["samples"])), ""]).encode()
        words = re.sub(r"[^A-Za-z0-9]+", "-", "-".join(names[1:]))[:60].strip("-")
        file = path.with_name(f"{path.stem[:100]}.{words}.{hashlib.sha256(text).hexdigest()[:8]}.csv")
        files[file] = text
        return {key: each for key, each in value.items() if key != "samples"} | {"file": file.name}

    data = moved(data, ())
    text = json.dumps(data, indent=2) + "\n" if path.suffix.lower() == ".json" else toml_text(data, comments)
    return files | {path: text.encode()}


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else inline(key)} = {inline(value)}"
        for key, value in table.items()
    ]


def inline(value: Any) -> str:
    """JSON's strings, numbers and arrays of them are TOML's too; only tables are written differently."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
