"""The time to an answer, beside another release: `python -m scripts.benchmarks.time_to_error SOURCE JOB...`.

SOURCE is a checkout of that release. Two processes, with one thread each, answer the same job with the same
seed at the same time. Each counts its own processor time, and a job's figure is the sum over the seeds.
A run that had to compile a kernel is made again. One that runs out of time has its rounds of sampling scaled
up to the asked error. With `--no-theory` the runs are denied every formula and solver.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

_WORKER = """
import contextlib, json, sys, threading, time, distrare
import scipy.integrate, scipy.optimize, scipy.sparse.linalg, scipy.stats
from numba.core import event
from scripts.calibration.trials import without_theory
for line in sys.stdin:
    path, options, denied = json.loads(line)
    for attempt in range(3):
        theory = without_theory() if denied else contextlib.nullcontext()
        with event.install_recorder("numba:run_pass") as compiling, theory:
            began = time.process_time()
            result = distrare.estimate(path, workers=1, **options)
            seconds = time.process_time() - began
            [thread.join() for thread in threading.enumerate() if thread.name == "distrare"]
        if not compiling.buffer:
            break
    whole = seconds
    if result.status == "budget-exhausted" and result.history:
        ends = [0.0, *(line.seconds for line in result.history)]
        stages = ["", *(line.stage for line in result.history)]
        sampling = sum(b - a for a, b, stage in zip(ends, ends[1:], stages) if stage == "estimating")
        more = ((result.rel_error or 1) / options["rel_error"]) ** 2 - 1
        whole = max(seconds, ends[-1] + (sampling or ends[-1]) * more)
    print(json.dumps([whole, result.transitions * whole / seconds, result.status]), flush=True)
"""


def _answers(workers: list["subprocess.Popen[str]"], *request: Any) -> list[Any]:
    """By worker: its seconds, its transitions and the status."""
    for worker in workers:
        print(json.dumps(request), file=worker.stdin, flush=True)
    return [json.loads(worker.stdout.readline()) for worker in workers if worker.stdout]


def _compare(workers: list["subprocess.Popen[str]"], given: argparse.Namespace) -> None:
    print("| Job | Seconds then | Now | Ratio | Ratio for a transition | Not ok then | Now |")
    print("|---" + "|--:" * 6 + "|")
    ratios = []
    for path in given.jobs:
        options = {"method": given.method, "rel_error": given.rel_error, "max_seconds": given.max_seconds}
        seeds = range(given.first_seed, given.first_seed + given.seeds)
        runs = np.array(
            [_answers(workers, str(path), options | {"seed": seed}, given.no_theory) for seed in seeds],
            dtype=object,
        )
        seconds, transitions = runs[:, :, :2].astype(float).sum(axis=0).T
        each, flagged = seconds / transitions.clip(1), (runs[:, :, 2] != "ok").sum(axis=0)
        ratios.append(seconds[1] / seconds[0])
        cells = f"{seconds[0]:.2f} | {seconds[1]:.2f} | {ratios[-1]:.2f} | {each[1] / each[0]:.2f}"
        print(f"| {path.stem} | {cells} | {flagged[0]} | {flagged[1]} |", flush=True)
    print(f"\nThe geometric mean is {np.exp(np.log(ratios).mean()):.2f}, and the worst {max(ratios):.2f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("jobs", type=Path, nargs="+")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--rel-error", type=float, default=0.02)
    parser.add_argument("--max-seconds", type=float, default=300)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--no-theory", action="store_true")
    given = parser.parse_args()
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER], env={**os.environ, "PYTHONPATH": path}, **pipes
        )
        for path in (str(given.source), str(Path(__file__).parents[2]))
    ]
    try:
        _compare(workers, given)
    finally:
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    main()
