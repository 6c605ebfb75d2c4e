"""A job in the shape of a job file."""

import json
import re
from collections.abc import Sequence
from typing import Any

from distrare.model.call import Call
from distrare.model.distributions import Deterministic, Exponential
from distrare.model.job import Job
from distrare.model.node import RATED, SCHEDULES, TABLES, UNLIMITED, ClassKeys, Node
from distrare.model.schedule import Schedule

FORMAT_VERSION = 1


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
    data = job_to_dict(job)
    tables = [("[[node]]", node) for node in data["node"]]
    tables += [(f"[{key}]", data[key]) for key in ("event", "run") if key in data]
    blocks = ["\n".join([title, *_pairs(table)]) for title, table in tables]
    top = _pairs({key: data[key] for key in ("format_version", "time_unit", "classes") if key in data})
    return "\n\n".join(["\n".join(top), *blocks]) + "\n"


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
