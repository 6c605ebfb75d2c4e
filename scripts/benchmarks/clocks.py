"""The kernels for general times beside Ciw: `python -m scripts.benchmarks.clocks`."""

import functools
import time
from collections.abc import Callable
from typing import Any

import ciw
import numpy as np

import distrare
from distrare.dynamics.engine.plain_run import PlainRun, engine_job
from distrare.input.jobfile import load_job
from distrare.loop import Shard
from distrare.measures.clock_table import table_learner
from distrare.measures.experiment import Experiment
from distrare.measures.learner import Learner
from distrare.measures.modes import clock_learner
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods.plain_runs import PlainRuns
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.model.network import Network
from distrare.model.problem import Problem

_MODELS = ("uniform-hyperexp-tandem", "erlang-uniform-weibull", "md1")
_LEARNING_ROUNDS = 6

_CIW_LAWS: dict[str, Callable[[Any], Any]] = {
    "exponential": lambda law: ciw.dists.Exponential(law.rate),
    "erlang": lambda law: ciw.dists.Gamma(law.phases, 1 / law.rate),
    "gamma": lambda law: ciw.dists.Gamma(law.shape, law.scale),
    "weibull": lambda law: ciw.dists.Weibull(law.scale, law.shape),
    "hyperexponential": lambda law: ciw.dists.MixtureDistribution(
        [ciw.dists.Exponential(rate) for rate in law.rates], list(law.probs)
    ),
    "uniform": lambda law: ciw.dists.Uniform(law.low, law.high),
    "deterministic": lambda law: ciw.dists.Deterministic(law.value),
    "lognormal": lambda law: ciw.dists.Lognormal(law.mu, law.sigma),
    "empirical": lambda law: ciw.dists.Empirical(list(law.samples)),
}
"""Ciw's phase-type samplers are slow, so Erlang and hyperexponential times use its faster equivalents."""


def ciw_network(network: Network) -> Any:
    """The same network in Ciw, without capacities."""

    def translated(law: Distribution | None) -> Any:
        return law and _CIW_LAWS[law.model_dump()["dist"]](law)

    return ciw.create_network(
        arrival_distributions=[translated(node.arrival) for node in network.nodes],
        service_distributions=[translated(node.service) for node in network.nodes],
        number_of_servers=[node.servers for node in network.nodes],
        routing=network.routing.tolist(),
    )


def _run_ciw(network: Network, customers: int) -> int:
    ciw.seed(1)
    simulation = ciw.Simulation(ciw_network(network))
    simulation.simulate_until_max_customers(customers)
    everyone = simulation.get_all_individuals()
    return len(everyone) + sum(len(customer.data_records) for customer in everyone)


def _run_plainly(problem: Problem, cycles: int) -> int:
    return PlainRuns(problem, 1, 16).simulate(Shard(1, 0, 0, cycles)).transitions


def _run_paths(problem: Problem, measure: ChangeOfMeasure, paths: int) -> int:
    return Experiment(problem, measure, 2**62).simulate(Shard(1, 0, 0, paths)).transitions


def _learned(learner: Learner) -> ChangeOfMeasure:
    for number in range(_LEARNING_ROUNDS):
        task = Experiment(learner.problem, learner.measure, 10**7, learner.request)
        learner = learner.update(task.simulate(Shard(1, number, 0, learner.paths)))
    return learner.measure


def _nanoseconds(run: Callable[[], int]) -> float:
    began = time.thread_time()
    events = run()
    return 1e9 * (time.thread_time() - began) / events


def _run_engine(job: Job, events: int) -> int:
    run = PlainRun(engine_job(job), 1000, np.uint64(1))
    run.go(1000, events // 1000)
    return run.events


def _engine(quick: bool, repeats: int) -> list[str]:
    three = distrare.tail(load_job("erlang-uniform-weibull").network, level=30)
    service = {"dist": "lognormal", "mu": -0.5, "sigma": 1}
    pool = distrare.tail(distrare.tandem(200.0, [service], servers=10**6), level=300)
    runs = [
        functools.partial(_run_ciw, three.network, 3000 if quick else 20_000),
        *(functools.partial(_run_engine, job, 3_000_000) for job in (three, pool)),
    ]
    theirs, few, many = np.min([[_nanoseconds(run) for run in runs] for _ in range(repeats + 1)], axis=0)
    return [
        "",
        "The engine alone, which plain runs and `split` use:",
        "",
        "| Network | ns per event | Ratio |",
        "|---|--:|---|",
        f"| Three nodes (`erlang-uniform-weibull`) | {few:.0f} | {theirs / few:.0f} times as fast as Ciw |",
        f"| 200 of a million servers busy, lognormal | {many:.0f} | {many / few:.2f} times the row above |",
    ]


def section(quick: bool) -> str:
    repeats = 2 if quick else 5
    lines = [
        "## General times",
        "",
        f"Nanoseconds of CPU time per event on one core, the best of {repeats} alternating runs, and in "
        f"brackets how many times as fast that is as Ciw {ciw.__version__} on the same network. "
        "Ours are for whole shards of overflow paths, with rescheduling under a learned measure.",
        "",
        "| Model | Ciw | `naive` | Rescheduling, table | Rescheduling, modes |",
        "|---|---|---|---|---|",
    ]
    for name in _MODELS:
        problem = Problem.of(load_job(name))
        table, modes = (_learned(way.first_learner(problem, None)) for way in (table_learner, clock_learner))
        runs = [
            functools.partial(_run_ciw, problem.job.network, 3000 if quick else 20_000),
            functools.partial(_run_plainly, problem, 50_000),
            functools.partial(_run_paths, problem, table, 3000),
            functools.partial(_run_paths, problem, modes, 3000),
        ]
        theirs, *ours = np.min([[_nanoseconds(run) for run in runs] for _ in range(repeats)], axis=0)
        cells = " | ".join(f"{figure:.0f} ({theirs / figure:.0f}x)" for figure in ours)
        lines.append(f"| `{name}` | {theirs:,.0f} | {cells} |")
    return "\n".join(lines + _engine(quick, repeats)) + "\n"


if __name__ == "__main__":
    print(section(quick=False))
