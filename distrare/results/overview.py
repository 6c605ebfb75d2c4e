"""What `distrare validate` says about a job."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.schedules import step_loads
from distrare.input.bursts import burst_warnings, peak_loads
from distrare.input.checks import doubts
from distrare.input.writing import job_to_dict
from distrare.methods.auto import choose
from distrare.methods.catalogue import launch
from distrare.methods.certain import certain
from distrare.methods.forecast import forecast_seconds
from distrare.methods.starting import require_applicable
from distrare.methods.tuning import EXACT_AT_ONCE
from distrare.model.calendar import calendar_of, is_scheduled
from distrare.model.job import Job, Options
from distrare.model.methods import METHODS
from distrare.model.network import UNLIMITED, Network
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.model.unfolding import averaged, summed
from distrare.model.units import rate_words
from distrare.model.words import listed
from distrare.results.calls import retry_loads, storm_note
from distrare.results.inspected import Validation
from distrare.results.outcome import FORMAT_VERSION
from distrare.results.readings import file_facts, file_words, law_facts, law_words
from distrare.results.rules import law_name, rules_of, servers_of
from distrare.results.summary import Summary, amount, duration, magnitude
from distrare.theory.call_traffic import most_attempts
from distrare.theory.traffic import most_loads


def validation(job: Job) -> Validation:
    found = overview(job)
    return Validation(job=job, _found=found, _summary=overview_summary(found))


def overview(job: Job) -> dict[str, Any]:
    network, whole = job.network, unfolded(job)
    loads, retried = most_loads(network), retry_loads(network)
    flows = summed(network.nodes, _offered_rates(whole.network))
    method, why = _method(whole)
    peaks = peak_loads(network)
    if is_scheduled(job):
        highest = averaged(
            network.nodes, np.nan_to_num(step_loads(whole, calendar_of(whole)), posinf=0.0).max(axis=0)
        )
        peaks = highest if peaks is None else np.maximum(peaks, highest)
    laws = [
        ({"node": node.name, "key": key}, law)
        for node in network.nodes
        for key, law in node.laws.items()
        if f"{key}_rate" not in node.schedules
    ]
    return {
        "format_version": FORMAT_VERSION,
        "type": "validation",
        "question": job.question.words,
        "time_unit": job.time_unit,
        "classes": list(network.classes),
        "plain": network.is_plain,
        "scheduled": is_scheduled(job),
        "nodes": [
            {
                "name": node.name,
                "arrival": law_name(node, "arrival"),
                "service": law_name(node, "service"),
                "replicas": node.replicas,
                "servers": servers_of(node),
                "capacity": node.capacity,
                "offered_rate": flow,
                "load": load,
                "load_with_every_retry": None if retried is None else float(retried[number]),
                "peak_load": None if peaks is None else float(peaks[number]),
                "rules": list(rules_of(node, job.time_unit)),
            }
            for number, (node, load, flow) in enumerate(
                zip(network.nodes, loads.tolist(), flows.tolist(), strict=True)
            )
        ],
        "laws": [place | law_facts(law) for place, law in laws],
        "files": [place | file_facts(law.origin.source) for place, law in laws if law.origin.source],
        "bottleneck": [network.names[index] for index in np.flatnonzero(loads >= loads.max() * (1 - 1e-9))],
        "most_attempts": most_attempts(network.lanes),
        "retry_storm": storm_note(network),
        "log10_states": log10_states(whole),
        "method": method,
        "why": why,
        "forecast_seconds": forecast_seconds(whole, method),
        "warnings": [*doubts(job), *burst_warnings(network)],
        "job": job_to_dict(job),
    }


def _offered_rates(network: Network) -> Floats:
    if network.is_plain:
        return most_loads(network) * network.service_rates * network.servers
    return network.lanes.by_node(network.lanes.likely_flows)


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
    lanes, level = job.network.lanes, job.event.level
    capacities = np.where(
        lanes.closed, np.minimum(lanes.capacities, lanes.populations.sum()), lanes.capacities
    )
    capacities, bounded = capacities * (lanes.means > 0), job.watched_lanes & job.question.ends_at_level
    if (capacities[~bounded] == UNLIMITED).any():
        return None
    log_states = float(np.log(capacities[~bounded] + 1.0).sum())
    if level and (count := int(bounded.sum())):
        under_level = math.lgamma(level + count) - math.lgamma(level) - math.lgamma(count + 1)
        log_states += min(under_level, float(np.log(capacities[bounded] + 1.0).sum()))
    return log_states / math.log(10)


def _laws(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    unit, files = found["time_unit"], {(each["node"], each["key"]): each for each in found["files"]}
    for law in found["laws"]:
        name = f"{law['node']} {law['key']}" + " gaps" * law["key"].endswith("arrival")
        file = files.get((law["node"], law["key"]))
        yield name, law_words(law, unit or (file["units"][0] if file and file["units"] else None))
        if file:
            otherwise = f"no unit named, so taken as {unit}" if unit else "no unit named"
            yield from ((f"  {label.lower()}", words) for label, words in file_words(file, otherwise))


def _unit_words(found: dict[str, Any]) -> str:
    if found["time_unit"]:
        return f"{found['time_unit']}, for every bare time and rate"
    if units := dict.fromkeys(unit for file in found["files"] for unit in file["units"]):
        return f"none named: the measured times stand as they are, so all else must be in {listed(units)} too"
    return "none named, so all times and rates must share one"


def _forecast_words(found: dict[str, Any]) -> str:
    """No figure, since the work that is foreseen leaves out most of what a user waits for."""
    work = found["forecast_seconds"]
    limit = found["job"].get("run", {}).get("max_seconds", Options().max_seconds)
    if work is not None and work > limit:
        return f"long: max_seconds may stop it, after {duration(limit)}"
    if not METHODS[found["method"]].certain and work != 0:
        return "none, since the time of sampling shows only during the run"
    if work is not None and work <= EXACT_AT_ONCE:
        return "quick, since nothing is sampled; a first run also compiles"
    return "none, since the time of solving shows only during the run"


def _load_cell(node: dict[str, Any], key: str) -> str:
    return (
        "-"
        if node["servers"] == "unlimited" or not (node["service"] or node[key] > 1e-50)
        else f"{node[key]:.3g}"
    )


def overview_summary(found: dict[str, Any]) -> Summary:
    nodes, log10_count = found["nodes"], found["log10_states"]
    lossy = any(node["capacity"] for node in nodes)
    states, caveat = "unbounded queues", "Rates and loads are upper bounds, since full nodes lose customers."
    if not found["plain"]:
        caveat = "Rates and loads are rough: they follow from the mean flows, as if no node were ever full."
    attempts, retries = found["most_attempts"], nodes[0]["load_with_every_retry"] is not None
    if attempts:
        caveat += (
            " They also leave out the time that a caller's server is held while its attempts wait in a queue."
        )
    loads = {"load": "Load"} | ({"peak_load": "Peak"} if found["scheduled"] else {})
    loads |= {"load_with_every_retry": "Every retry"} if retries else {}
    if found["scheduled"]:
        caveat += " The load is the mean over the schedules, and the peak is that of the busiest stretch."
    if log10_count is not None:
        count = amount(10**log10_count) if log10_count < 6 else magnitude(log10_count)
        states = f"{'up to ' * lossy}{count} vectors of queue lengths"
    return Summary(
        title=found["question"],
        header=(
            "Node",
            "Arrivals",
            "Service",
            "Servers",
            "Capacity",
            "Offered rate",
            *loads.values(),
        ),
        rows=tuple(
            (
                node["name"],
                node["arrival"] or "-",
                node["service"] or "-",
                str(node["servers"]),
                str(node["capacity"] or "-"),
                rate_words(node["offered_rate"], found["time_unit"]),
                *(_load_cell(node, key) for key in loads),
            )
            for node in nodes
        ),
        facts=(
            *[("Classes", ", ".join(found["classes"]))] * bool(found["classes"]),
            *((node["name"], "; ".join(node["rules"])) for node in nodes if node["rules"]),
            *[("Attempts", f"at most {attempts:,} for one request, at all depths")] * bool(attempts),
            *_laws(found),
            ("Time unit", _unit_words(found)),
            ("Bottleneck", f"{', '.join(found['bottleneck'])} (load {max(n['load'] for n in nodes):.3g})"),
            (
                "Size",
                f"{len(nodes)} node{'s' * (len(nodes) > 1)}, {states}",
            ),
            ("Method", found["method"]),
            ("Forecast", _forecast_words(found)),
        ),
        notes=(
            found["why"],
            *[caveat] * (lossy or not found["plain"]),
            *filter(None, [found["retry_storm"]]),
        ),
        warnings=tuple(found["warnings"]),
    )
