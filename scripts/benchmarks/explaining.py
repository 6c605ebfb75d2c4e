"""Explanations beside known elasticities, and what the short form of ordinary life adds to a run."""

import time
from typing import Any
from unittest import mock

import distrare as dr
from distrare.dynamics.engine.plain_run import engine_job
from distrare.input.jobfile import parse_job
from distrare.methods.pilot import Scout

_SECONDS = 60


def _exponential(name: str, mean: float, **keys: Any) -> dict[str, Any]:
    return {"name": name, "service": {"dist": "exponential", "mean": mean}, **keys}


def _app(mean: float, **keys: Any) -> dr.Job:
    nodes = [
        _exponential("app", mean, arrival_rate=100, calls=["db"], **keys),
        _exponential("db", 0.022, servers=4),
    ]
    return parse_job({"node": nodes, "event": {"kind": "loss", "nodes": ["app"]}})


def _shards(rate: float, means: dict[str, float], time: float) -> dr.Job:
    call = {"to": list(means), "wait_for": 2}
    client = {"name": "client", "arrival_rate": rate, "servers": "unlimited", "calls": [call]}
    nodes = [client, *(_exponential(*each) for each in means.items())]
    return parse_job({"node": nodes, "event": {"kind": "delay", "time": time, "nodes": ["client"]}})


_GPU = {"name": "gpu", "arrival_rate": 14, "service": {"dist": "lognormal", "mean": 1, "cv": 0.8}}
_BATCHING = {"servers": 64, "capacity": 64, "speed": {"1": 1, "16": 0.8, "64": 0.35}}
KNOWN = {
    "A freed worker": (
        _app(0.022, servers=4, capacity=45, holds_server=False),
        {"app.arrival_rate": 40.046, "app.service": 20.023, "db.service": 20.023},
    ),
    "A held thread": (
        _app(0.04, servers=12, capacity=42),
        {"app.arrival_rate": 37.19, "app.service": 6.367, "db.service": 30.823},
    ),
    "Two shards": (
        _shards(0.5, {"a": 1, "b": 0.96}, 40),
        {"client.arrival_rate": 20.0, "a.service": 33.644, "b.service": 6.62},
    ),
    "Two of three": (
        _shards(0.4, {"a": 1, "b": 1, "c": 0.9}, 20),
        {"client.arrival_rate": 14.036, "a.service": 14.02, "b.service": 14.02, "c.service": 4.503},
    ),
    "Batching": (
        parse_job({"node": [_GPU | _BATCHING], "event": {"kind": "loss"}}),
        {"gpu.arrival_rate": 45.806, "gpu.service": 45.806},
    ),
}
"""Jobs, and their elasticities as other solvers and formulas give them."""


def _row(name: str, method: str) -> str:
    job, truths = KNOWN[name]
    result = dr.explain(job, method=method, seed=1, max_seconds=_SECONDS)
    found, largest = {each["parameter"]: each for each in result.elasticities}, result.elasticities[0]
    worst = max(
        abs(found[key]["value"] - truth) / found[key]["standard_error"] for key, truth in truths.items()
    )
    error = 100 * largest["standard_error"] / abs(largest["value"])
    cells = f"{largest['source']} | {worst:.1f} | {error:.1f}% | {result.seconds:.0f} s | {result.status}"
    return f"| {name} | `{method}` | {cells} |"


def _cost_of_tallies(name: str, repeats: int) -> float:
    """The same run, to the bit, with the pilot's journal and without it."""

    def seconds() -> float:
        began = time.process_time()
        dr.estimate(name, method="split", rel_error=0.1, seed=1, workers=1)
        return time.process_time() - began

    pairs = []
    for _ in range(repeats):
        with mock.patch.object(Scout, "_arrays", property(lambda scout: engine_job(scout.problem.job))):
            without = seconds()
        pairs.append((seconds(), without))
    return min(each for each, _ in pairs) / min(each for _, each in pairs)


def section(quick: bool) -> str:
    names = list(KNOWN)[: 1 if quick else None]
    rows = [_row(name, method) for name in names for method in ("auto", "split")]
    costs = " and ".join(f"{_cost_of_tallies(name, 3):.2f} for `{name}`" for name in ("api", "orders"))
    return "\n".join(
        [
            "## Explanations\n",
            f"`explain` with {_SECONDS} s allowed, on jobs whose elasticities are known. The worst miss is "
            "among all of a job's elasticities, in standard errors. The error is that of the largest.\n",
            "| Job | Method | Elasticities from | Worst miss | Error | Time for all | Status |",
            "|---|---|---|--:|--:|--:|---|",
            *rows,
            "\nA run with the short form of ordinary life takes this many times the processor time of one "
            f"without it, by `split` to 10%: {costs}.\n",
        ]
    )
