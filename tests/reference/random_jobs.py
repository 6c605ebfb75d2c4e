"""Seeded random jobs that mix every key of the job file, with events that are common."""

import math
import random

import distrare as dr
from distrare.input.jobfile import parse_job
from tests import reference
from tests.reference.network import Network

KINDS = ("overflow", "tail", "loss", "abandonment", "mean-time", "delay", "wait", "within")
TIMES = {
    "grid": ("deterministic", "deterministic", "empirical"),
    "phases": ("exponential", "exponential", "exponential", "erlang", "hyperexponential", "phase-type"),
    "any": (
        "exponential",
        "gamma",
        "weibull",
        "pareto",
        "uniform",
        "lognormal",
        "deterministic",
        "empirical",
    ),
}
"""Times on a grid make ties all the time, and `exact` can answer those that are made of phases."""
GRID = 0.1
"""It is not exact in binary, so ties must survive rounding."""


def random_job(number, *additions):
    """The number sets the kind of event and of times, so any 24 in a row hold every pair of them.

    Each of the `additions` gives the job further keys.
    """
    rng = random.Random(number)
    kind, times = KINDS[number % len(KINDS)], list(TIMES)[number % len(TIMES)]
    # These are settled first, since few draws with them are fit.
    closed = kind not in ("loss", "abandonment") and rng.random() < 0.2
    own_cycle = kind == "overflow" and (closed or rng.random() < 0.3)
    while True:
        job = _network(rng, kind, times, closed)
        job["event"] = _event(rng, kind, job, own_cycle)
        if all(add(rng, job) for add in additions) and _is_fit(job):
            return job


def load_rules(rng, job):
    """Gives some nodes tables of speed and of admission, pushing out, and changes of class."""
    before = repr(job)
    for node in job["node"]:
        if "servers" in node and rng.random() < 0.4:
            node["speed"] = {str(busy): rng.choice([0.5, 0.8, 1, 2]) for busy in rng.sample(range(5), 2)}
        if "servers" in node and node.get("when_full") != "block" and rng.random() < 0.4:
            node["admit"] = {str(rng.randint(0, 1)): rng.choice([0.7, 1]), "3": rng.choice([0, 0.3])}
        if "classes" in job and "capacity" in node and rng.random() < 0.6:
            node["when_full"] = "push-out"
        for keys in node.get("by_class", {}).values():
            if "dispatch" not in node and rng.random() < 0.4:
                keys["becomes"] = {rng.choice(job["classes"]): rng.choice([0.5, 1])}
    return repr(job) != before and ("classes" in job or rng.random() < 0.3)


def schedules(rng, job):
    """Lets some rates and pools follow a schedule, and perhaps narrows the question to a window."""
    kind, period, found = job["event"]["kind"], rng.choice([2, 4]), 0

    def schedule(values):
        times = sorted(rng.sample([0, 0.3, 0.5, 1, 1.6], len(values)))
        if kind == "within" and rng.random() < 0.5:
            return {"at": [0, *times[1:]], "values": values}
        return {"at": times, "values": values, "period": rng.choice([2, period])}

    for node in job["node"]:
        for keys in (node, *node.get("by_class", {}).values()):
            if ("arrival" in keys or "arrival_rate" in keys) and rng.random() < 0.7:
                keys.pop("arrival", None)
                keys["arrival_rate"], found = schedule(rng.sample([0, 0.5, 1.5, 4], 3)), 1
        if isinstance(node.get("servers"), int) and rng.random() < 0.5:
            most = node["servers"]
            node["servers"], found = schedule(rng.sample([most, most, max(most - 1, 0), 0], 3)), 1
    if kind not in ("within", "mean-time") and rng.random() < 0.5:
        job["event"]["window"] = rng.sample([0, 0.5, 0.8, 1.5], 2)
    return found


def _is_fit(job):
    """Whether it is a valid job whose answer a short run finds, and finds to be random."""
    try:
        parse_job(job)
        value, error = reference.estimate(job, 600, seed=0)
    except (dr.InputError, TimeoutError):
        return False
    scale = value if job["event"]["kind"] == "mean-time" else min(value, 1 - value)
    return 1e-9 < error < 0.35 * scale and _stays_short(job)


def _stays_short(job):
    """Long queues forget their start too slowly for the reference, and may not be stable at all."""
    network = Network(job, random.Random(0))
    return all(network.step() and sum(len(node.present) for node in network.nodes) < 20 for _ in range(2500))


def _on_grid(time):
    return round(max(round(time / GRID), 1) * GRID, 9)


def _law(rng, times, mean, source=False):
    shape, by_mean = rng.uniform(0.7, 3), rng.random() < 0.5
    modulated = ("bursts", "mmpp") if source and times != "grid" else ()
    match dist := rng.choice(TIMES[times] + modulated):
        case "exponential":
            keys = {"mean": mean} if by_mean else {"rate": 1 / mean}
        case "erlang":
            keys = {"phases": 2} | ({"mean": mean} if by_mean else {"rate": 2 / mean})
        case "hyperexponential":
            keys = {"probs": [0.75, 0.25], "rates": [1.5 / mean, 0.5 / mean]}
        case "phase-type":
            keys = {"initial": [0.7, 0.3], "generator": [[-3 / mean, 2 / mean], [0.5 / mean, -1.5 / mean]]}
        case "gamma" | "weibull" | "pareto":
            keys = {"shape": shape + 3 * (dist == "pareto")}
            keys |= {"mean": mean} if by_mean else {"scale": mean / (shape if dist == "gamma" else 1.2)}
        case "uniform":
            keys = {"low": mean * rng.choice([0, 0.5]), "high": 1.7 * mean}
        case "lognormal":
            forms = [{"mean": mean, "cv": 0.8}, {"mean": mean, "sd": mean / 2}]
            keys = rng.choice([*forms, {"mu": math.log(mean) - 0.2, "sigma": 0.6}])
        case "deterministic":
            keys = {"value": _on_grid(mean)}
            if source and rng.random() < 0.5:
                keys["offset"] = _on_grid(rng.uniform(0, mean))
        case "empirical":
            keys = {"samples": [_on_grid(mean * factor) for factor in (0.4, 0.8, 1, 1.8)]}
            keys["samples"] += [0] * (rng.random() < 0.25)
        case "bursts":
            keys = {"burst_rate": 2 / mean, "burst": 2 * mean, "gap": 3 * mean}
            keys |= {"rate": 0.3 / mean} if by_mean else {}
        case "mmpp":
            generator = [[rate / mean for rate in row] for row in ([-1, 1, 0], [0, -0.5, 0.5], [1, 1, -2])]
            keys = {"generator": generator, "rates": [0, 1 / mean, 3 / mean]}
    return {"dist": dist, **keys}


def _timed(rng, times, name, mean):
    law = _law(rng, times, mean, source=name == "arrival")
    return {f"{name}_rate": law["rate"]} if law.keys() == {"dist", "rate"} else {name: law}


def _shares(rng, names, total):
    chosen = rng.sample(names, rng.randint(1, min(len(names), 2)))
    return dict.fromkeys(chosen, total / len(chosen))


def _arrivals(rng, times):
    keys, gap = {}, rng.uniform(0.3, 0.8)
    if rng.random() < 0.25:
        keys["batch"], gap = {"sizes": [1, rng.randint(2, 4)], "probs": [0.6, 0.4]}, 1.7 * gap
    if rng.random() < 0.2:
        keys["sources"], gap = 2, 2 * gap
    return keys | _timed(rng, times, "arrival", gap)


def _queue(rng, times, others, closed, impatient):
    servers = rng.choice([1, 1, 1, 2, 2, 3, "unlimited"])
    width = 2 if servers == "unlimited" else servers
    keys = {"servers": servers} | _timed(rng, times, "service", width * rng.uniform(0.15, 0.5))
    keys["discipline"] = rng.choice(["fifo", "lifo", "sharing", "priority", "preemptive"])
    if rng.random() < 0.7:
        keys["capacity"] = width + rng.randint(0, 3)
        spill = _shares(rng, others, 1 if closed else rng.choice([0.7, 1])) if others else "lose"
        keys["when_full"] = rng.choice(["block" if closed else "lose", "block", spill])
    if not closed and rng.random() < (0.7 if impatient else 0.25):
        keys |= _timed(rng, times, "patience", rng.uniform(0.1, 0.8))
    if rng.random() < 0.25:
        keys |= {"uptime": _law(rng, times, rng.uniform(0.8, 2)), "downtime": _law(rng, times, 0.3)}
    return keys


def _network(rng, kind, times, closed):
    names = [f"q{place + 1}" for place in range(rng.choice([1 + closed, 2, 2, 3, 3, 4]))]
    classes = ["high", "low"] if rng.random() < 0.4 else []
    entry, nodes = rng.choice(names), []
    for name in names:
        others = [other for other in names if other != name]
        instant = others and rng.random() < 0.15
        node = {"name": name} | ({} if instant else _queue(rng, times, others, closed, kind == "abandonment"))
        if len(others) > 1 and rng.random() < 0.25:
            node |= {"dispatch": "shortest", "routing": rng.sample(others, rng.randint(2, len(others)))}
            node |= {"choices": 2} if len(node["routing"]) > 2 and rng.random() < 0.7 else {}
        elif len(others) > 1 and rng.random() < 0.15:
            node |= {"dispatch": "round-robin", "routing": rng.sample(others, rng.randint(2, len(others)))}
        elif closed or instant or rng.random() < (0.9 if name == entry else 0.5):
            targets = others if instant or (others and rng.random() < 0.7) else names
            node["routing"] = _shares(rng, targets, 1 if closed else rng.choice([0.4, 0.7, 1]))
        own = {each: {} for each in classes}
        for keys in own.values() if classes and rng.random() < 0.8 else [node]:
            if closed and name == entry:
                keys["population"] = rng.randint(1, 4)
            elif not closed and rng.random() < (0.9 if name == entry else 0.2):
                keys |= _arrivals(rng, times)
        for keys in own.values():
            if not instant and rng.random() < 0.4:
                keys |= _timed(rng, times, "service", rng.uniform(0.1, 0.5))
            if not instant and not closed and rng.random() < 0.2:
                keys |= rng.choice([{"patience_rate": 0}, _timed(rng, times, "patience", 0.4)])
            if "dispatch" not in node and rng.random() < 0.2:
                keys["routing"] = _shares(rng, names, 1 if closed else 0.5)
        nodes.append(node | ({"by_class": own} if classes else {}))
    return {"node": nodes} | ({"classes": classes} if classes else {})


def _event(rng, kind, job, own_cycle):
    names = [node["name"] for node in job["node"]]
    event = {"kind": "delay", "part": "wait"} if kind == "wait" else {"kind": kind}
    if rng.random() < 0.7:
        event["nodes"] = rng.sample(names, rng.randint(1, len(names)))
    if "classes" in job and rng.random() < 0.6:
        event["classes"] = [rng.choice(job["classes"])]
    if kind in ("overflow", "tail", "mean-time", "within"):
        event["level"] = rng.randint(1 if kind == "tail" else 2, 5)
    if kind in ("delay", "wait", "within"):
        event["time"] = _on_grid(rng.uniform(0, 3 if kind == "within" else 1))
        event["time"] *= kind != "wait" or rng.random() < 0.7
    if own_cycle or (kind in ("overflow", "within") and rng.random() < 0.4):
        event["start"] = {name: rng.randint(1, 3) for name in rng.sample(names, rng.randint(1, len(names)))}
    return event | ({"until": "nodes-empty"} if own_cycle else {})
