"""`exact` and `auto` beside the model checker Storm: `python -m scripts.benchmarks.storm [--quick]`.

It needs the `bench` extra, which holds stormpy.
"""

import importlib.util
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import distrare
from distrare.input.jobfile import load_job
from distrare.model.job import Job
from distrare.model.options import MethodName

_WARM_UP_LEVEL = 12


class Measurement(NamedTuple):
    name: str
    value: float
    seconds: float
    megabytes: float


def prism_program(job: Job) -> str:
    """The overflow question of a single-server Jackson network with one source, in the PRISM language."""
    network, level = job.network, job.event.level
    queues = [f"x{node}" for node in range(len(network.nodes))]
    (source,) = network.arrival_rates.nonzero()[0]
    lines = [
        "ctmc",
        f"formula total = {' + '.join(queues)};",
        f"formula going = total > 0 & total < {level};",
    ]
    lines.append("module network")
    lines += [f"{queue} : [0..{level}] init {int(node == source)};" for node, queue in enumerate(queues)]
    lines.append(f"<> going -> {network.arrival_rates[source]} : (x{source}' = x{source} + 1);")
    for node, (queue, rate) in enumerate(zip(queues, network.service_rates, strict=True)):
        joins = [f" & ({other}' = {other} + 1)" for other in queues]
        shares = [*network.routing[node], network.exit_probabilities[node]]
        lines += [
            f"<> going & {queue} > 0 -> {rate * share} : ({queue}' = {queue} - 1){join};"
            for target, (share, join) in enumerate(zip(shares, [*joins, ""], strict=True))
            if share > 0 and target != node
        ]
    return "\n".join([*lines, "endmodule", f'label "hit" = total = {level};', ""])


def _storm(job: Job) -> tuple[str, float]:
    import stormpy

    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "network.sm"
        path.write_text(prism_program(job))
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties('P=? [F "hit"]', program)
    model = stormpy.build_model(program, properties)
    environment = stormpy.environments.sound()
    result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
    return f"Storm (stormpy {stormpy.__version__}), sound mode", float(
        result.get_value(model.initial_states[0])
    )


def _distrare(job: Job, method: MethodName) -> tuple[str, float]:
    result = distrare.estimate(job, method=method, rel_error=0.01, max_seconds=3600, seed=1, workers=1)
    if result.status != "ok" or result.estimate is None:
        raise RuntimeError(f"{method} ended as {result.status}")
    return "`exact`" if method == "exact" else f"`auto` at 1% (`{result.method}`)", result.estimate


def _measure(method: MethodName | None, level: int) -> Measurement:
    """Storm if there is no method."""
    job = load_job("tandem4", level=level)
    solve: Callable[[Job], tuple[str, float]] = (
        _storm if method is None else lambda job: _distrare(job, method)
    )
    if method == "auto":
        solve(job)
    else:
        solve(job.with_level(_WARM_UP_LEVEL))
    began = time.process_time()
    name, value = solve(job)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measurement(name, value, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))


def section(quick: bool) -> str:
    title, level = "## Against Storm\n\n", 40 if quick else 100
    if importlib.util.find_spec("stormpy") is None:
        return title + "Not measured: install the `bench` extra, which holds stormpy.\n"
    methods: tuple[MethodName | None, ...] = (None, "exact", "auto")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(_measure, method, level).result() for method in methods]
    storm, exact, _ = rows
    lines = [
        f"`tandem4` at level {level}. Each solver has a process of its own, and runs once beforehand to",
        "load its code. The time is CPU time, the building of the model included. Storm has its default",
        "precision, 1e-6.",
        "",
        "| Solver | Answer | Off `exact` by | Seconds | Times as fast as Storm | Peak MB |",
        "|---|---|---|---|---|---|",
    ]
    lines += [
        f"| {row.name} | {row.value:.6e} | {abs(row.value / exact.value - 1):.1e} | {row.seconds:.3g} "
        f"| {storm.seconds / row.seconds:,.1f} | {row.megabytes:.0f} |"
        for row in rows
    ]
    return title + "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
