"""Splitting beside the exact solver, on random pools under schedules: python -m scripts.schedules_by_solver

The jobs have from 3 to 200 steps, sudden drops in servers, and from a few requests in a stretch to millions.
"""

import argparse
import math
import random
import statistics
from typing import Any

import distrare as dr
from distrare.input.jobfile import parse_job

_LOG10_RAREST, _LOG10_LIKELIEST = -14, -3


def random_job(number: int) -> dr.Job:
    rng = random.Random(number)
    steps, length = rng.choice([3, 6, 24, 200]), rng.choice([1, 5, 30, 1e3, 1e6])
    size, kind = rng.choice([1, 4, 12]), rng.choice(["loss", "tail", "abandonment", "within"])
    rates = [size * (1.2 + math.sin(6.3 * step / steps)) * rng.uniform(0.4, 0.6) for step in range(steps)]
    shifts = sorted(rng.sample(range(steps), 3))
    ends = [*shifts[1:], shifts[0] + steps]
    peaks = [max((rates * 2)[first:last]) for first, last in zip(shifts, ends, strict=True)]
    spare = rng.uniform(5, 8) if kind == "abandonment" else rng.uniform(1.5, 3)
    servers = [math.ceil(peak + spare * math.sqrt(peak) + 1) for peak in peaks]
    capacity, period = max(servers) + rng.randint(5, 20), steps * length
    node = {
        "arrival_rate": {"at": [length * step for step in range(steps)], "values": rates, "period": period},
        "servers": {"at": [length * step for step in shifts], "values": servers, "period": period},
        "service_rate": 1,
        "patience_rate": 0.3,
        "capacity": capacity,
    }
    event: dict[str, Any] = {"kind": kind}
    event |= {"level": capacity - 1} if kind in ("tail", "within") else {}
    event |= {"time": 0.9 * period} if kind == "within" else {}
    if kind != "within" and rng.random() < 0.3:
        event["window"] = [length * step for step in rng.sample(range(steps), 2)]
    return parse_job({"node": [node], "event": event})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=80)
    parser.add_argument("--first", type=int, default=0)
    args, misses, tried = parser.parse_args(), list[float](), 0
    for number in range(args.first, args.first + args.jobs):
        job = random_job(number)
        truth = dr.estimate(job, method="exact", max_seconds=10, workers=1)
        if truth.status != "ok" or not _LOG10_RAREST < (truth.log10_estimate or 0) < _LOG10_LIKELIEST:
            continue
        found = dr.estimate(job, method="split", rel_error=0.1, max_seconds=20, seed=number, workers=1)
        ratio, tried = (found.estimate or 0.0) / (truth.estimate or 1.0), tried + 1
        miss = math.log(ratio) / found.rel_error if ratio and found.rel_error else math.nan
        misses += [miss] * (found.status == "ok")
        rates = job.network.nodes[0].schedules["arrival_rate"]
        print(
            f"{number} {job.event.kind}, {len(rates.at)} steps in {rates.period:g}: {truth.estimate:.2g} in "
            f"{truth.seconds:.1f} s; split {found.status}, z {miss:+.1f} in {found.seconds:.1f} s",
            flush=True,
        )
    print(
        f"{len(misses)} of {tried} were ok. Mean z {statistics.mean(misses):+.2f}, "
        f"spread {statistics.stdev(misses):.2f}, worst {max(misses, key=abs):+.1f}."
    )


if __name__ == "__main__":
    main()
