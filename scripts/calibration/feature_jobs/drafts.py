"""What the families of jobs are made of. A job is drafted as the tables of a job file."""

from collections.abc import Callable
from typing import Any, NamedTuple

from scripts.calibration.real_jobs import Generator, pick

Table = dict[str, Any]
BySize = Callable[[int], Table]


class Draft(NamedTuple):
    """A kind of job, by the size that makes its event rare. By default the product's theory answers it."""

    job: BySize
    twin: BySize | None = None
    """A job with the same answer, for the solver."""
    formula: Callable[[int], float] | None = None
    reference: Callable[[Table, int, int], Any] | None = None
    """A reference simulator, which takes a job, a number of steps and a seed."""


def exponential(mean: float) -> Table:
    return {"dist": "exponential", "mean": mean}


def fixed(time: float) -> Table:
    return {"dist": "deterministic", "value": time}


def load(rng: Generator) -> float:
    return rng.uniform(0.3, 0.8)


def million(rng: Generator) -> float:
    return float(10 ** rng.uniform(6, 7))


def pool(rng: Generator, most_load: float = 0.8) -> Table:
    servers = pick(rng, 1, 1, 2, 4)
    rate = servers * rng.uniform(0.3, most_load)
    return {"name": "q", "arrival_rate": rate, "service": exponential(1), "servers": servers}


def asking(question: str, nodes: list[Table], all_classes: list[str] | None = None, /, **keys: Any) -> BySize:
    """About the last node. The size is its room to wait, a level, a time, or its spare servers."""
    *others, last = nodes
    servers = last.get("servers", 1)
    busy = max(servers["values"]) if isinstance(servers, dict) else 0 if servers == "unlimited" else servers

    def job(size: int) -> Table:
        node, event = dict(last), {"kind": question, "nodes": [last["name"]]}
        if question in ("loss", "failure"):
            node["capacity"] = busy + size
        elif question == "abandonment" and isinstance(servers, dict):
            node["servers"] = servers | {"values": [each + size for each in servers["values"]]}
        elif question == "abandonment":
            node["servers"] = busy + size
        elif question in ("delay", "wait"):
            event |= {
                "kind": "delay",
                "time": 0.987 * size,
                "part": "wait" if question == "wait" else "total",
            }
        else:
            event |= {"level": busy + size} | ({"time": 100} if question == "within" else {})
        return {"node": [*others, node], "event": event | keys, "classes": all_classes}

    return job
