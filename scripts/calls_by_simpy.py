"""Random services, by distrare and by the model in SimPy: python -m scripts.calls_by_simpy [COUNT]"""

import argparse
import json
import math
import shelve
import sys
from collections import Counter
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from distrare.input.jobfile import parse_job
from tests.reference import Estimate, services
from tests.reference.questions import LONG_RUNS
from tests.reference.random_services import random_service
from tests.truth import solve

STEPS = 200_000


class Score(NamedTuple):
    status: str
    ours: float
    theirs: float
    z: float
    warnings: tuple[str, ...] = ()


def score(job: dict[str, Any], model: Estimate, method: str, seed: int, max_seconds: float = 300) -> Score:
    """distrare is asked for half the model's error, which rests on few runs and so follows Student's law."""
    rel_error = min(max(model.standard_error / model.value / 2, 0.005), 0.05)
    answer = solve(parse_job(job), seed, method=method, rel_error=rel_error, max_seconds=max_seconds)
    if answer.log_estimate is None or answer.rel_error is None:
        return Score(answer.status, math.nan, model.value, math.nan, answer.warnings)
    ours = math.exp(answer.log_estimate)
    error = math.hypot(model.standard_error, ours * answer.rel_error)
    t = (ours - model.value) / error
    freedom = (LONG_RUNS - 1) * (error / model.standard_error) ** 4
    z = math.copysign(stats.norm.isf(stats.t.sf(abs(t), freedom)), t)
    return Score(answer.status, ours, model.value, z, answer.warnings)


def _compare(args: argparse.Namespace, cache: MutableMapping[str, Any]) -> dict[int, Score]:
    scores, features = {}, Counter[str]()
    for number in args.only or range(args.first, args.first + args.count):
        if (key := f"{number}") not in cache:
            cache[key] = random_service(number)
        job, seed = cache[key], 1000 * args.seed + number
        if (key := f"{args.steps} {seed} {json.dumps(job)}") not in cache:
            cache[key] = services.estimate(job, args.steps, seed)
        if args.only:
            print(json.dumps(job))
        try:
            found = scores[number] = score(job, cache[key], args.method, seed, args.max_seconds)
        except Exception as error:  # One job that is refused, or crashes, should not hide the others.
            found = scores[number] = Score("error", math.nan, cache[key].value, math.nan, (repr(error),))
        else:
            features.update(parse_job(job).features)
        line = f"{number} {job['event']['kind']} {found.status} {found.ours:.4g} {found.theirs:.4g}"
        print(line, f"z {found.z:+.2f}", *found.warnings * (found.status != "ok"), flush=True)
    print(dict(features.most_common()))
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200)
    parser.add_argument("--first", type=int, default=0, help="the number of the first service")
    parser.add_argument("--only", type=int, nargs="+", help="run just these, and print their jobs")
    parser.add_argument("--method", choices=("naive", "split", "ce-state"), default="naive")
    parser.add_argument("--steps", type=int, default=STEPS, help="SimPy's events for each service")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--max-seconds", type=float, default=300, help="for each run of distrare")
    parser.add_argument(
        "--cache", type=Path, help="keeps the model's results; delete it if the model changes"
    )
    args = parser.parse_args()
    with shelve.open(str(args.cache)) if args.cache else shelve.Shelf({}) as cache:
        scores = _compare(args, cache)
    zs = {number: each.z for number, each in scores.items() if not math.isnan(each.z)}
    if len(values := np.array(list(zs.values()))) > 1:
        worst = sorted(zs, key=lambda number: -abs(zs[number]))[:5]
        print(
            f"{len(zs)} services by {args.method}: mean {values.mean():+.2f}, sd {values.std(ddof=1):.2f}, "
            f"{np.mean(abs(values) < 1.96):.1%} within 1.96, "
            f"Kolmogorov-Smirnov p {stats.kstest(values, 'norm').pvalue:.2f}\n"
            f"The worst: {', '.join(f'{number} ({zs[number]:+.1f})' for number in worst)}"
        )
    if flagged := [number for number, each in scores.items() if each.status != "ok"]:
        sys.exit(f"These did not end as ok: {' '.join(map(str, flagged))}")


if __name__ == "__main__":
    main()
