"""`auto` beside the solver LINE: `python -m scripts.benchmarks.line`. It needs the `bench` extra."""

import contextlib
import importlib
import importlib.metadata
import importlib.util
import io
import time
import warnings
from collections.abc import Callable

import numpy as np

import distrare

_RATES = (3.0, 2.5)


def _by_line(capacity: int) -> float:
    line = importlib.import_module("line_solver")
    model = line.Network("tandem")
    source = line.Source(model, "source")
    queues = [line.Queue(model, f"q{number}", line.SchedStrategy.FCFS) for number in range(len(_RATES))]
    sink, customers = line.Sink(model, "sink"), line.OpenClass(model, "customers")
    source.setArrival(customers, line.Exp(1))
    for queue, rate in zip(queues, _RATES, strict=True):
        queue.setService(customers, line.Exp(rate))
        queue.setCapacity(capacity)
    model.link(line.Network.serialRouting(source, *queues, sink))
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        throughputs = np.ravel(line.SolverCTMC(model, cutoff=2 * capacity, verbose=False).getAvgTput())
    return float(1 - throughputs[-1] / throughputs[0])


def _by_distrare(capacity: int) -> float:
    return distrare.estimate(distrare.loss(distrare.tandem(1, _RATES, capacity=capacity))).estimate or 0.0


def _timed(solve: Callable[[int], float], capacity: int) -> str:
    began = time.process_time()
    return f"{solve(capacity):.5e} | {time.process_time() - began:.2g}"


def section(quick: bool) -> str:
    title = "## Against LINE\n\n"
    if importlib.util.find_spec("line_solver") is None:
        return title + "Not measured: install the `bench` extra, which holds line-solver.\n"
    _by_line(2), _by_distrare(2)
    lines = [
        f"The loss in two exponential queues in tandem, by `auto` and by the Markov chain solver of LINE "
        f"{importlib.metadata.version('line-solver')}, in CPU seconds after a first call. LINE's loss is "
        "read from its throughputs, whose difference is mostly rounding below 1e-12. LINE wins on "
        "breadth: the same solve gives every node's mean queue and delay, which distrare only simulates.",
        "",
        "| Capacity | LINE | Seconds | `auto` | Seconds |",
        "|--:|--:|--:|--:|--:|",
    ]
    for capacity in (12,) if quick else (12, 25, 45):
        lines.append(f"| {capacity} | {_timed(_by_line, capacity)} | {_timed(_by_distrare, capacity)} |")
    return title + "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section(quick=False))
