"""Random jobs of the kinds that engineers bring, each with a twin that a formula or the solver answers.

The twin is the job itself, unless the answer depends on a mean time alone. It then has exponential times.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import distrare as dr
from scripts.calibration.trials import Truth, by_theory

Law = dict[str, Any]
Generator = np.random.Generator

LAWS = {
    "exponential": ("exponential",),
    "phases or gamma": ("erlang", "hyperexponential", "gamma"),
    "heavy": ("lognormal", "lognormal", "weibull", "pareto"),
    "bounded": ("uniform",),
    "fixed": ("deterministic",),
    "measured": ("empirical",),
}
_GENERAL = tuple(LAWS)[1:]
_LIGHT = ("phases or gamma", "bounded", "fixed", "measured")
_DECADES = (5.0, 12.0)
_LEAST_DECADES = 4.0
"""Heavy tails and loads near 1 may get no rarer than this within `_LARGEST`."""
_LARGEST = 200


class Scaled(NamedTuple):
    """A kind of job, by the size that makes its event rare: a level, a capacity, a time or a pool."""

    law: str
    job: Callable[[int], dr.Job]
    twin: Callable[[int], dr.Job] | None = None
    least: int = 4


class RealJob(NamedTuple):
    system: str
    law: str
    job: dr.Job
    truth: Truth


def pick(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def random_law(rng: Generator, kind: str, mean: float) -> Law:
    match dist := pick(rng, *LAWS[kind]):
        case "erlang":
            return {"dist": dist, "phases": int(rng.integers(2, 5)), "mean": mean}
        case "hyperexponential":
            share = rng.uniform(0.6, 0.95)
            rates = [2 * share / mean, 2 * (1 - share) / mean]
            return {"dist": dist, "probs": [share, 1 - share], "rates": rates}
        case "gamma" | "weibull" | "pareto":
            low, high = {"gamma": (0.5, 5), "weibull": (0.5, 0.95), "pareto": (3, 6)}[dist]
            return {"dist": dist, "shape": rng.uniform(low, high), "mean": mean}
        case "lognormal":
            return {"dist": dist, "mean": mean, "cv": rng.uniform(0.4, 2)}
        case "uniform":
            half = rng.uniform(0.1, 1)
            return {"dist": dist, "low": mean * (1 - half), "high": mean * (1 + half)}
        case "deterministic":
            return {"dist": dist, "value": mean}
        case "empirical":
            times = rng.lognormal(0, rng.uniform(0.3, 1), pick(rng, 50, 300, 2000))
            # Half of the files have pauses, as from garbage collection.
            times[: len(times) // 100 * pick(rng, 0, 1)] *= rng.uniform(4, 12)
            return {"dist": dist, "samples": (times * mean / times.mean()).tolist()}
    return {"dist": "exponential", "mean": mean}


def _load(rng: Generator) -> float:
    return rng.uniform(0.9, 0.96) if rng.random() < 0.1 else rng.uniform(0.3, 0.85)


def _asking(question: str, nodes: list[dict[str, Any]], /, **keys: Any) -> Callable[[int], dr.Job]:
    """About the last node. The size counts from its servers, and a delay's in its mean services of 1."""
    *others, last = nodes
    classes, horizon = keys.pop("all_classes", None), keys.pop("horizon", None)
    keys = {"nodes": [last["name"]]} | keys

    def job(size: int) -> dr.Job:
        servers = last.get("servers", 1)
        level = size + (0 if servers == "unlimited" else servers)
        sized = last | {"capacity": level} if question == "loss" else last
        network = dr.network([dr.node(**node) for node in (*others, sized)], classes=classes)
        match question:
            case "loss":
                return dr.loss(network, **keys)
            case "delay" | "wait":
                part = "wait" if question == "wait" else "total"
                return dr.delay(network, size * 0.987, part=part, **keys)
            case "within":
                return dr.within(network, level, horizon, **keys)
        return {"tail": dr.tail, "overflow": dr.overflow, "mean-time": dr.mean_time}[question](
            network, level, **keys
        )

    return job


def _one_server(rng: Generator) -> Scaled:
    kind = pick(rng, *_GENERAL, "heavy")
    node = {"name": "q", "arrival_rate": _load(rng), "service": random_law(rng, kind, 1.0)}
    return Scaled(kind, _asking(pick(rng, "tail", "loss", "overflow", "delay", "wait"), [node]))


def _pool_without_room(rng: Generator) -> Scaled:
    kind, demand = pick(rng, *_GENERAL, "heavy"), 10 ** rng.uniform(0, 1.5)
    law, ask = random_law(rng, kind, 1.0), pick(rng, dr.loss, None)

    def job(size: int) -> dr.Job:
        servers = math.ceil(demand) + size
        network = dr.tandem(demand, [law], servers=servers, capacity=servers)
        return dr.loss(network) if ask else dr.tail(network, servers - 1)

    return Scaled(kind, job)


def _general_arrivals(rng: Generator) -> Scaled:
    kind, servers = pick(rng, *_GENERAL), pick(rng, 1, 2, 4, 12)
    gaps = random_law(rng, kind, 1 / (_load(rng) * servers))
    node = {"name": "q", "arrival": gaps, "service_rate": 1, "servers": servers}
    return Scaled(kind, _asking("loss", [node]))


def _bursts(rng: Generator) -> Scaled:
    general, length = rng.random() < 0.6, 10 ** rng.uniform(0.3, 2)
    kind, servers = (pick(rng, *_LIGHT), 1) if general else ("exponential", pick(rng, 1, 3, 8))
    rates = {"rate": servers * rng.uniform(0, 0.5), "burst_rate": servers * rng.uniform(0.6, 1.3)}
    arrival = {"dist": "bursts", "burst": length, "gap": length * rng.uniform(3, 20), **rates}
    node = {"name": "q", "arrival": arrival, "service": random_law(rng, kind, 1.0), "servers": servers}
    return Scaled(kind, _asking("loss" if general else pick(rng, "tail", "delay", "mean-time"), [node]))


def _stage_then_queue(rng: Generator) -> Scaled:
    """What leaves a Markovian pool, or one where nobody waits, is Poisson."""
    kind, rate, wide = pick(rng, *_GENERAL), _load(rng), rng.random() < 0.5
    servers = 100 if wide else pick(rng, 1, 2, 6)
    mean = rng.uniform(1, 8) if wide else servers * rng.uniform(0.2, 0.7) / rate
    service = random_law(rng, pick(rng, *_GENERAL) if wide else "exponential", mean)
    first = {"name": "a", "arrival_rate": rate, "service": service, "servers": servers, "routing": {"b": 1}}
    question, keys = pick(rng, "tail", "loss", "delay"), {}
    if question == "delay" and not wide:
        keys = {"nodes": ["a", "b"]}
    return Scaled(
        kind, _asking(question, [first, {"name": "b", "service": random_law(rng, kind, 1.0)}], **keys)
    )


def _pools(rng: Generator) -> Scaled:
    kind, servers = pick(rng, "exponential", "phases or gamma"), [pick(rng, 1, 2, 4, 10) for _ in "ab"]
    rate, share = _load(rng) * servers[1], rng.uniform(0.5, 1)
    mean = servers[0] * rng.uniform(0.3, 0.8) * share / rate
    first = {"name": "a", "arrival": random_law(rng, kind, share / rate), "service_rate": 1 / mean}
    first |= {"servers": servers[0], "routing": {"b": share}}
    second = {"name": "b", "service_rate": 1, "servers": servers[1]}
    question = pick(rng, "tail", "delay", "wait", "within", "mean-time")
    keys = {"nodes": pick(rng, ["b"], ["a", "b"]), "horizon": 10 ** rng.uniform(1, 3)}
    return Scaled(kind, _asking(question, [first, second], **keys))


def _mean_alone(rng: Generator) -> Scaled:
    """Processor sharing, unlimited servers, and a closed network's think time."""
    kind, shape, load = pick(rng, *_GENERAL), pick(rng, "sharing", "unlimited", "closed"), _load(rng)
    demand, think = 10 ** rng.uniform(0, 1.3), rng.uniform(20, 60)

    def scaled(law: Law) -> Callable[[int], dr.Job]:
        if shape == "closed":
            users = {"name": "users", "service": law, "servers": "unlimited", "routing": {"q": 1}}
            users["population"] = round(load * think) + 8
            return _asking("tail", [users, {"name": "q", "service_rate": 1, "routing": {"users": 1}}])
        own = {"arrival_rate": load, "discipline": "sharing"}
        own = own if shape == "sharing" else {"arrival_rate": demand, "servers": "unlimited"}
        return _asking("tail", [{"name": "q", "service": law, **own}])

    mean = think if shape == "closed" else 1.0
    return Scaled(kind, scaled(random_law(rng, kind, mean)), scaled(random_law(rng, "exponential", mean)))


def _rules(rng: Generator) -> Scaled:
    """A pool with one or two of the rules."""
    rules = ("patience", "batch", "failures", "sources", "priority", "block", "spill", "dispatch")
    used, servers = set(rng.choice(rules, pick(rng, 1, 1, 2), replace=False)), pick(rng, 1, 1, 2, 5)
    kind = pick(rng, "exponential", "exponential", "phases or gamma")
    rate, question = min(_load(rng), 0.85) * servers, pick(rng, "tail", "loss", "delay", "mean-time")
    last: dict[str, Any] = {"name": "q", "service": random_law(rng, kind, 1.0), "servers": servers}
    front: dict[str, Any] = last
    others, keys = [], dict[str, Any]()
    if "dispatch" in used:
        front, rate = {"name": "balancer", "dispatch": "shortest", "routing": ["p", "q"]}, 2 * rate
        others = [front, last | {"name": "p"} | ({"capacity": servers + 25} if question == "loss" else {})]
    elif "block" in used:
        front = {"name": "p", "service_rate": rng.uniform(2, 4) * servers, "routing": {"q": 1}}
        front, last = last | {"name": "p", "routing": {"q": 1}}, front | {"name": "q", "routing": None}
        last |= {"capacity": pick(rng, 2, 4), "when_full": "block"}
        others, last = [last], front
    elif "spill" in used:
        front = {"name": "p", "service_rate": 1, "servers": 2, "capacity": 3, "when_full": {"q": 0.9}}
        others, rate = [front], rate + 1
    if "patience" in used:
        last["patience"] = random_law(rng, "exponential", 10 ** rng.uniform(0.7, 2))
    if "failures" in used:
        down = rng.uniform(0.5, 5)
        last["downtime"], last["uptime"] = (random_law(rng, "exponential", t) for t in (down, down * 30))
    if "batch" in used:
        size = pick(rng, 2, 3, 6)
        front["batch"], rate = {"sizes": [1, size], "probs": [0.8, 0.2]}, rate / (0.8 + 0.2 * size)
    if "sources" in used:
        front["sources"] = sources = pick(rng, 3, 10)
        burst = rng.uniform(1, 6)
        front["arrival"] = {"dist": "bursts", "burst_rate": 3 * rate / sources, "burst": burst}
        front["arrival"]["gap"] = 2 * burst
    elif "priority" in used:
        last["discipline"], share = pick(rng, "priority", "preemptive"), rng.uniform(0.2, 0.8)
        front["by_class"] = {"x": {"arrival_rate": share * rate}, "y": {"arrival_rate": (1 - share) * rate}}
        keys = {"all_classes": ["x", "y"], "classes": pick(rng, ["x"], ["y"], None)}
    else:
        front["arrival_rate"] = rate
    return Scaled(kind, _asking(question, [*others, last], **keys))


def _impatient_pool(rng: Generator) -> Scaled:
    kind, demand = pick(rng, "exponential", "phases or gamma"), 10 ** rng.uniform(0.3, 1.5)
    keys = {"arrival": random_law(rng, kind, 1 / demand), "patience_rate": 10 ** rng.uniform(-0.5, 0.7)}

    def job(size: int) -> dr.Job:
        node = dr.node("q", service_rate=1, servers=math.ceil(demand) + size, **keys)
        return dr.abandonment(dr.network(node))

    return Scaled(kind, job)


SYSTEMS: dict[str, tuple[Callable[[Generator], Scaled], float]] = {
    "one server": (_one_server, 0.22),
    "a pool with no room to wait": (_pool_without_room, 0.08),
    "a pool with general arrivals": (_general_arrivals, 0.08),
    "bursts": (_bursts, 0.1),
    "a stage before a queue": (_stage_then_queue, 0.12),
    "two pools": (_pools, 0.1),
    "sharing, unlimited servers or closed": (_mean_alone, 0.08),
    "one or two other rules": (_rules, 0.19),
    "impatient callers": (_impatient_pool, 0.03),
}
"""Each with its share of the jobs."""


def real_job(number: int) -> RealJob:
    rng = np.random.default_rng([13, number])
    system = str(rng.choice(list(SYSTEMS), p=[share for _, share in SYSTEMS.values()]))
    while True:
        scaled = SYSTEMS[system][0](rng)
        if found := sized(scaled, rng.uniform(*_DECADES)):
            return RealJob(system, scaled.law, *found)


def sized(scaled: Scaled, decades: float) -> tuple[dr.Job, Truth] | None:
    """At about that rarity, by the secant method; or the nearest to it that has a truth."""
    known: dict[int, tuple[float, Truth]] = {}
    size, before = scaled.least * 2, (0, 0.0)
    for _ in range(5):
        try:
            twin = (scaled.twin or scaled.job)(size)
            truth = by_theory(twin)
        except dr.InputError:
            truth = None
        if truth is None:
            break
        rarity = -twin.question.sign * truth.log_value / math.log(10)
        known[size] = rarity, truth
        slope, before = (rarity - before[1]) / (size - before[0]), (size, rarity)
        size = round(np.clip(size + (decades - rarity) / max(slope, 1e-3), scaled.least, _LARGEST))
        if abs(rarity - decades) < 1 or size in known:
            break
    usable = [size for size, (rarity, _) in known.items() if _LEAST_DECADES < rarity < 2 * _DECADES[1]]
    best = min(usable, key=lambda size: abs(known[size][0] - decades), default=None)
    return None if best is None else (scaled.job(best), known[best][1])
