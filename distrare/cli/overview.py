"""What `distrare validate` says about a job."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.input.checks import doubts
from distrare.input.writing import job_to_dict
from distrare.methods.auto import choose
from distrare.methods.catalogue import launch
from distrare.methods.certain import certain
from distrare.methods.starting import require_applicable
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.results.outcome import FORMAT_VERSION
from distrare.results.summary import Summary, amount, magnitude
from distrare.theory.traffic import most_loads


def overview(job: Job) -> dict[str, Any]:
    network = job.network
    loads = most_loads(network)
    method, why = _method(job)
    return {
        "format_version": FORMAT_VERSION,
        "type": "validation",
        "question": job.question.words,
        "nodes": [
            {
                "name": node.name,
                "arrival": node.arrival and node.arrival.dist,
                "service": node.service.dist,
                "servers": node.servers,
                "capacity": node.capacity,
                "offered_rate": load * node.servers / node.service.mean_time,
                "load": load,
            }
            for node, load in zip(network.nodes, loads.tolist(), strict=True)
        ],
        "bottleneck": [network.names[index] for index in np.flatnonzero(loads >= loads.max() * (1 - 1e-9))],
        "log10_states": log10_states(job),
        "method": method,
        "why": why,
        "warnings": doubts(job),
        "job": job_to_dict(job),
    }


def _method(job: Job) -> tuple[str, str]:
    """Refuses what a run would refuse."""
    if settled := certain(job):
        return settled.answer().method, settled.reason
    require_applicable(job)
    method, why = choose(job) if job.run.chooses else (job.run.method, "The job names this method.")
    if job.run.shapes_measure and METHODS[method].learns_measure:
        launch(method, replace(Problem.of(job), surveyed=True), None)  # Refuses a table that is too large.
    return method, why


def log10_states(job: Job) -> float | None:
    """At most how many vectors of queue lengths a path can visit; None if there is no end to them."""
    capacities, level = job.network.capacities, job.event.level
    bounded = job.watched if job.question.ends_at_level else np.zeros(len(capacities), dtype=np.bool_)
    if (capacities[~bounded] == UNLIMITED).any():
        return None
    log_states = float(np.log(capacities[~bounded] + 1.0).sum())
    if level and (count := int(bounded.sum())):
        under_level = math.lgamma(level + count) - math.lgamma(level) - math.lgamma(count + 1)
        log_states += min(under_level, float(np.log(capacities[bounded] + 1.0).sum()))
    return log_states / math.log(10)


def overview_summary(found: dict[str, Any]) -> Summary:
    nodes, log10_count = found["nodes"], found["log10_states"]
    lossy = any(node["capacity"] for node in nodes)
    states = "unbounded queues"
    if log10_count is not None:
        count = amount(10**log10_count) if log10_count < 6 else magnitude(log10_count)
        states = f"{'up to ' * lossy}{count} vectors of queue lengths"
    return Summary(
        title=found["question"],
        header=("Node", "Arrivals", "Service", "Servers", "Capacity", "Offered rate", "Load"),
        rows=tuple(
            (
                node["name"],
                node["arrival"] or "-",
                node["service"],
                str(node["servers"]),
                str(node["capacity"] or "-"),
                f"{node['offered_rate']:.4g}",
                f"{node['load']:.3g}",
            )
            for node in nodes
        ),
        facts=(
            ("Bottleneck", f"{', '.join(found['bottleneck'])} (load {max(n['load'] for n in nodes):.3g})"),
            (
                "Size",
                f"{len(nodes)} node{'s' * (len(nodes) > 1)}, {states}",
            ),
            ("Method", found["method"]),
        ),
        notes=(found["why"], *["Rates and loads are upper bounds, since full nodes lose customers."] * lossy),
        warnings=tuple(found["warnings"]),
    )
