"""How the cost of a day grows with its steps and its traffic: `python -m scripts.benchmarks.schedules`."""

import math
import statistics
import sys
import time

import distrare as dr

_LARGER = 10
_DAY = 1440.0


def _job(steps: int, traffic: float) -> dr.Job:
    """A pool under a smooth day. More traffic comes with shorter services, so the loads stay the same."""
    rates = [traffic * (2.5 - 1.5 * math.cos(2 * math.pi * (step + 0.5) / steps)) for step in range(steps)]
    pool = dr.node(
        "pool",
        arrival_rate={"at": [_DAY * step / steps for step in range(steps)], "values": rates, "period": _DAY},
        servers={"at": [0, 360, 1140], "values": [17, 24, 17], "period": _DAY},
        service={"dist": "lognormal", "mean": 4 / traffic, "cv": 0.8},
        capacity=48,
    )
    return dr.loss(dr.network(pool, time_unit="min"))


def _run(job: dr.Job, rel_error: float, seed: int) -> tuple[float, dr.Result]:
    began = time.process_time()
    result = dr.estimate(job, method="split", rel_error=rel_error, seed=seed, workers=1)
    return time.process_time() - began, result


def section(quick: bool) -> str:
    seeds, rel_error = (1, 0.2) if quick else (3, 0.05)
    sizes = [(48, 1), (48 * _LARGER, 1), (48 * _LARGER**2, 1), (48, _LARGER), (48, _LARGER**2), (48, 24_000)]
    _run(_job(*sizes[0]), 0.3, 0)
    lines = [
        "## Schedules",
        "",
        f"The loss of a pool with lognormal times and three shifts, through a day, by `split` to "
        f"{rel_error:.0%}. More traffic comes with shorter services, so the loads stay the same. "
        f"CPU time on one core, the mean of {seeds} seeds.",
        "",
        "| Steps in the day | Mean arrivals a minute | Answer | Seconds | Times the first row's |",
        "|--:|--:|--:|--:|--:|",
    ]
    first = None
    for steps, traffic in sizes:
        runs = [_run(_job(steps, traffic), rel_error, seed) for seed in range(1, seeds + 1)]
        seconds = statistics.mean(seconds for seconds, _ in runs)
        answer, first = statistics.mean(result.estimate or 0.0 for _, result in runs), first or seconds
        flags = "".join(sorted({f" ({result.status})" for _, result in runs if result.status != "ok"}))
        size = f"| {steps:,} | {2.5 * traffic:,g} |"
        lines.append(f"{size} {answer:.1e}{flags} | {seconds:.1f} | {seconds / first:.2f} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
