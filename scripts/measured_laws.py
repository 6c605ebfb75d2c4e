"""Jobs that mix measured laws and readers with the rest of the model, beside independent truth.

python -m scripts.measured_laws [NAME ...]
"""

import gzip
import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, stats

import distrare as dr
from distrare.input.jobfile import parse_job
from tests import reference
from tests.clock_truth import left_behind
from tests.reference import services

Table = dict[str, Any]
_STEPS = 1_500_000

WEIGHTED = {"dist": "weighted", "samples": [0.1, 0.9, 3], "weights": [600, 100, 5]}
FLAT = {"dist": "histogram", "bounds": [0, 0.2, 1, 2], "counts": [70, 0, 30]}
CACHE = {
    "dist": "mixture",
    "probs": [0.8, 0.2],
    "parts": [{"dist": "deterministic", "value": 0.1}, {"dist": "lognormal", "mean": 1.5, "cv": 0.5}],
}
TIED = [0.1] * 30 + [0.5] * 20 + [1 + n / 10 for n in range(1, 11)]
SPLICED = {"dist": "empirical", "samples": TIED, "tail": "exponential"}
SPLICED_PARTS = [(1 / 2, 0.1), (1 / 3, stats.uniform(0.475, 0.05)), (1 / 6, stats.expon(0.8, 0.75))]


class Case(NamedTuple):
    name: str
    job: Table
    truth: Callable[[], tuple[float, float]]
    """With its standard error."""
    source: str
    methods: tuple[str, ...]


def _mean_of(parts: list[tuple[float, Any]], function: Callable[[float], Any]) -> Any:
    def of(part: Any) -> Any:
        if isinstance(part, float | int):
            return function(part)
        low, high = part.support()
        return integrate.quad_vec(lambda t: part.pdf(t) * function(t), low, min(high, 200), epsabs=0)[0]

    return sum(share * of(part) for share, part in parts)


def _overflow(parts: list[tuple[float, Any]], level: int) -> Callable[[], tuple[float, float]]:
    """Of M/G/1 with arrivals at rate 1."""

    def truth() -> tuple[float, float]:
        law = left_behind(_mean_of(parts, lambda time: stats.poisson.sf(np.arange(level - 1), time)))
        return law[level - 1] / law[:level].sum(), 0.0

    return truth


def _single(service: Table, **event: Any) -> Table:
    return {"node": [{"name": "a", "arrival_rate": 1, "service": service}], "event": event}


def _simulated(job: Table) -> Callable[[], tuple[float, float]]:
    simulator = services if any("calls" in node for node in job["node"]) else reference
    return lambda: tuple(simulator.estimate(job, _STEPS, 1))


def _by_formulas(folder: Path) -> Iterator[Case]:
    tilts = ("auto", "ce-state", "ce-static", "split")
    (folder / "tally.csv.gz").write_bytes(gzip.compress(b"seconds;count\n0,1;600\n0,9;100\n3;5\n"))
    job = _single({"dist": "weighted", "file": "tally.csv.gz"}, level=25)
    parts: list[tuple[float, Any]] = [(600 / 705, 0.1), (100 / 705, 0.9), (5 / 705, 3)]
    yield Case("weights", job, _overflow(parts, 25), "M/G/1", tilts)
    lines = [f't_seconds_bucket{{le="{le}"}} {n}' for le, n in ((0.2, 70), (1, 70), (2, 100), ("+Inf", 100))]
    (folder / "metrics.txt").write_text("\n".join(lines))
    job = _single({"dist": "empirical", "file": "metrics.txt"}, level=25)
    parts = [(0.7, stats.uniform(0, 0.2)), (0.3, stats.uniform(1, 1))]
    yield Case("Prometheus", job, _overflow(parts, 25), "M/G/1", tilts)
    yield Case("fitted tail", _single(SPLICED, level=25), _overflow(SPLICED_PARTS, 25), "M/G/1", tilts)
    sigma = math.sqrt(math.log(1.25))
    parts = [(0.8, 0.1), (0.2, stats.lognorm(sigma, scale=1.5 * math.exp(-(sigma**2) / 2)))]
    yield Case(
        "cache", _single(CACHE, level=20), _overflow(parts, 20), "M/G/1", ("auto", "ce-state", "split")
    )

    # Two gamma parts of shape 1 are a hyperexponential law, which the solver takes through its phases.
    def tandem(service: Table) -> Table:
        first = {"name": "a", "arrival_rate": 1, "service": service, "capacity": 30, "routing": {"b": 1}}
        second = {"name": "b", "service_rate": 4, "capacity": 12}
        return {"node": [first, second], "event": {"kind": "loss", "nodes": ["b"]}}

    pauses = [{"dist": "gamma", "shape": 1, "mean": 1 / rate} for rate in (100, 1e-4)]
    phases = parse_job(tandem({"dist": "hyperexponential", "probs": [1 - 1e-8, 1e-8], "rates": [100, 1e-4]}))
    job = tandem({"dist": "mixture", "probs": [1 - 1e-8, 1e-8], "parts": pauses})
    yield Case(
        "pauses a million times as long",
        job,
        lambda: (dr.estimate(phases, method="exact").estimate, 0.0),
        "the solver",
        ("auto",),
    )

    gaps = [0.2, 0.2, 0.2, 0.2, 4.2]
    moments = 1_767_603_600 + np.cumsum([0, *gaps * 10])
    (folder / "log.json").write_text("".join(f'{{"ts": {each:.3f}, "path": "/a"}}\n' for each in moments))
    node = {"name": "a", "arrival": {"dist": "empirical", "file": "log.json"}, "service_rate": "3/s"}
    root = optimize.brentq(lambda z: z - np.mean(np.exp(-3 * (1 - z) * np.array(gaps))), 0, 0.999)
    job = {"node": [node], "event": {"kind": "tail", "level": 40}}
    yield Case("gaps of a log", job, lambda: (root**39 / 3, 0.0), "G/M/1", ("auto", "split"))

    apart = {"dist": "weighted", "samples": ["1 us", "1 s"], "weights": [1e6, 1]}
    node = {"name": "a", "arrival_rate": "1e5/s", "servers": "unlimited", "service": apart}
    job = {"node": [node], "event": {"kind": "tail", "level": 7}}
    mean = 1e5 * 2 / (1e6 + 1)
    yield Case(
        "weights a million apart", job, lambda: (stats.poisson.sf(6, mean), 0.0), "Poisson's law", ("auto",)
    )


def _by_simulation() -> Iterator[Case]:
    plain = ("naive", "split", "ce-state")
    pool = {"name": "a", "arrival_rate": 4, "servers": 2, "service": CACHE}
    jobs = {
        "patience": ([pool | {"patience": WEIGHTED}], {"kind": "abandonment"}, ("auto", *plain)),
        "patience by formula": (
            [{"name": "a", "arrival_rate": 3, "servers": 2, "service_rate": 2, "patience": FLAT}],
            {"kind": "abandonment"},
            ("auto", "naive"),
        ),
        "sharing and outages": (
            [
                pool
                | {
                    "arrival_rate": 2,
                    "service": WEIGHTED,
                    "discipline": "sharing",
                    "uptime": {"dist": "exponential", "mean": 9},
                    "downtime": FLAT,
                }
            ],
            {"kind": "delay", "time": 2},
            plain,
        ),
        "blocking and batches": (
            [
                {
                    "name": "a",
                    "arrival": WEIGHTED,
                    "batch": {"sizes": [1, 2], "probs": [0.8, 0.2]},
                    "servers": 4,
                    "service": FLAT,
                    "capacity": 9,
                    "routing": {"b": 1},
                },
                {"name": "b", "servers": 3, "service": CACHE, "capacity": 4, "when_full": "block"},
            ],
            {"kind": "loss"},
            plain,
        ),
        "a day": (
            [
                pool
                | {
                    "arrival_rate": {"at": [0, 5], "values": [1, 6], "period": 10},
                    "servers": "unlimited",
                    "service": WEIGHTED,
                }
            ],
            {"kind": "tail", "level": 5},
            ("auto", "split"),
        ),
        "one wait": (
            [pool | {"arrival_rate": 1, "servers": 1}],
            {"kind": "delay", "time": 4},
            ("auto", "split"),
        ),
        "retries": (
            [
                {
                    "name": "a",
                    "arrival_rate": 1,
                    "servers": "unlimited",
                    "calls": [
                        {
                            "to": "b",
                            "fan_out": 2,
                            "timeout": 1.7,
                            "attempts": 3,
                            "backoff": WEIGHTED,
                            "backoff_multiplier": 2,
                            "max_backoff": 1,
                            "cancel": True,
                        }
                    ],
                },
                {"name": "b", "servers": 3, "service": FLAT},
            ],
            {"kind": "delay", "time": 3, "nodes": ["a"]},
            ("naive", "split"),
        ),
    }
    for name, (nodes, event, methods) in jobs.items():
        job = {"node": nodes, "event": event}
        yield Case(name, job, _simulated(job), "tests/reference", methods)


def main(names: list[str]) -> int:
    print(
        "| Job | Truth | From | Method | Estimate | Error | Status | Standard errors off |\n"
        + "|---" * 8
        + "|"
    )
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for case in (*_by_formulas(Path(folder)), *_by_simulation()):
            if names and case.name not in names:
                continue
            (truth, error), job = case.truth(), parse_job(case.job, Path(folder))
            for method in case.methods:
                found = dr.estimate(job, method=method, rel_error=0.02, max_seconds=40, seed=1, workers=1)
                value, spread = found.estimate or 0.0, max(found.standard_error or 0.0, 1e-5 * truth)
                miss = (value - truth) / math.hypot(error, spread)
                worst = max(worst, abs(miss) * (found.status == "ok"))
                cells = (
                    case.name,
                    f"{truth:.4g}",
                    case.source,
                    found.method,
                    f"{value:.4g}",
                    f"{spread / truth:.2%}",
                )
                print(f"| {' | '.join(cells)} | {found.status} | {miss:+.1f} |", flush=True)
    return int(worst > 4)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
