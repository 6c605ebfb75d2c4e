"""The table kernel beside a plain C loop: `python -m scripts.benchmarks.kernel`."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from distrare.dynamics.chain import chain_dynamics
from distrare.measures.table.grid import Axis, Grid
from distrare.measures.table.measure import Table
from distrare.measures.table.visits import VisitRequest
from distrare.model.event import Event
from distrare.model.job import Job
from distrare.model.network import Network, Node
from distrare.model.problem import Problem

_RATES = (0.09, 0.23, 0.227, 0.227, 0.226)
_LEVEL, _LAYERS, _PATHS = 100, 10, 100_000
_MODES = {"Estimating": None, "Collecting": VisitRequest(0.3)}


def _baseline_work() -> tuple[Problem, Table]:
    """What the C program walks: four queues in tandem, with the first and last rates swapped."""
    nodes = [
        {"name": f"q{index}", "service_rate": rate, "routing": {f"q{index + 1}": 1.0} if index < 4 else {}}
        for index, rate in enumerate(_RATES[1:], start=1)
    ]
    nodes[0]["arrival_rate"] = _RATES[0]
    network = Network(nodes=tuple(Node.model_validate(node) for node in nodes))
    problem = Problem.of(Job(network=network, event=Event(level=_LEVEL)))
    grid = Grid(Axis(), (Axis(low=_LAYERS),) * 4)
    swap = np.log(_RATES[-1] / _RATES[0]) * np.array([1, 0, 0, 0, -1], dtype=np.float32)
    return problem, Table(grid, np.tile(swap.astype(np.float32), (grid.cells, 1)), np.zeros(0, np.float32))


def _time_table(problem: Problem, table: Table, request: VisitRequest | None, paths: int) -> float:
    states = np.repeat(chain_dynamics(problem).starts()[0], paths, axis=0)
    began = time.thread_time()
    walk = table.walk(problem, states, np.zeros(paths), 2**62, np.random.default_rng(1), request)
    return 1e9 * (time.thread_time() - began) / walk.steps


def _time_program(program: Path, request: VisitRequest | None) -> float:
    command = [str(program), *(["collect"] if request else [])]
    output = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    return float(json.loads(output)["ns_per_transition"])


def section(quick: bool) -> str:
    problem, table = _baseline_work()
    repeats, compiler = 2 if quick else 7, shutil.which("cc")
    lines = [
        "## Table kernel",
        "",
        f"{_PATHS:,} paths of the four-node tandem to level {_LEVEL}, under a table of {_LAYERS} "
        f"boundary layers that holds the rate swap. CPU time on one core, the best of {repeats} "
        "alternating runs. "
        "Collecting also credits every step to its cell and move; distrare's figure includes tempering "
        "the weights and packing the counts.",
        "",
        "| Work | distrare, ns per transition | C, one path at a time | Times as fast |",
        "|---|---|---|---|",
    ]
    with tempfile.TemporaryDirectory() as directory:
        program = None
        if compiler:
            program = Path(directory) / "scalar_walk"
            source = str(Path(__file__).with_name("scalar_walk.c"))
            subprocess.run([compiler, "-O3", "-march=native", source, "-lm", "-o", str(program)], check=True)
        for mode, request in _MODES.items():
            _time_table(problem, table, request, 100)
            ours, theirs = [], []
            for _ in range(repeats):
                ours.append(_time_table(problem, table, request, _PATHS))
                theirs += [_time_program(program, request)] if program else []
            beside = f"{min(theirs):.2f} | {min(theirs) / min(ours):.1f}" if theirs else "not run | "
            lines.append(f"| {mode} | {min(ours):.2f} | {beside} |")
    if not program:
        lines += ["", "The C column needs a compiler named `cc`."]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
