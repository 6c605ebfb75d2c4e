"""Seeded random services that mix every key of a call, with events that are common.

A node with neither a capacity nor unlimited servers can serve what it is offered with every retry used, so
there are no retry storms. Calls, routes and spills lead only to later nodes, so nothing deadlocks.
"""

import math
import random
from collections import Counter

from tests.reference import services

KINDS = (
    *("failure", "late or failed", "delay", "tail", "loss", "failure", "mean-time"),
    *("wait", "within", "abandonment", "late or failed", "waiting or failed", "overflow"),
)
TIMES = ("any", "grid", "exponential", "any", "far apart")
GRID = 0.1
"""Times on it make ties all the time. It is not exact in binary, so they must survive rounding."""
PILOT = 6000


def random_service(number):
    """The number sets the kind of event and of times, so any 65 in a row hold every pair of them."""
    rng = random.Random(number)
    kind, times = KINDS[number % len(KINDS)], TIMES[number % len(TIMES)]
    while True:
        draft = _Draft(rng, kind, times)
        if draft.stays_short():
            for _ in range(4):
                if _is_seen(job := draft.job | {"event": draft.event()}):
                    return job


def _is_seen(job):
    """Whether a short run finds the answer, and finds it to be random."""
    try:
        value, error = services.estimate(job, PILOT, seed=0)
    except TimeoutError:
        return False
    scale = value if job["event"]["kind"] == "mean-time" else min(value, 0.85 - value)
    return 1e-9 < error < 0.35 * scale


class _Draft:
    """The shape is drawn first, then the rates of attempts from the top, and then the times from below."""

    def __init__(self, rng, kind, times):
        self.rng, self.kind, self.times = rng, kind, times
        self.unit = rng.choice([1e-6, 1, 1e5]) if times == "far apart" else 1
        self.classes = ["high", "low"] if self.chance(0.3) else []
        self.nodes = self.shape()
        self.rates, self.most = Counter(), Counter()
        """Of the customers offered to each node: with no retries, and with every retry used."""
        self.stays = {}
        """About how long a customer takes from each node on."""
        for node in self.nodes.values():
            self.add_flows(node)
        for node in reversed(self.nodes.values()):
            self.add_times(node)
        self.job = {"node": list(self.nodes.values())} | ({"classes": self.classes} if self.classes else {})

    def chance(self, probability):
        return self.rng.random() < probability

    def time(self, time):
        """In the job's unit. The draft's own is the mean gap between requests."""
        if self.times == "grid":
            return round(max(round(time / GRID), 1) * GRID, 9)
        return float(f"{time * self.unit:.3g}")

    def law(self, mean, dists=None):
        by_times = {"grid": ["deterministic", "empirical"], "exponential": ["exponential"]}
        general = ["exponential", "erlang", "lognormal", "uniform", "gamma", "deterministic"]
        dist = self.rng.choice(dists or by_times.get(self.times, general))
        keys = {
            "exponential": {"mean": self.time(mean)},
            "erlang": {"phases": 2, "mean": self.time(mean)},
            "lognormal": {"mean": self.time(mean), "cv": 0.8},
            "uniform": {"low": 0, "high": self.time(2 * mean)},
            "gamma": {"shape": 0.7, "mean": self.time(mean)},
            "deterministic": {"value": self.time(mean)},
            "empirical": {"samples": [self.time(mean * factor) for factor in (0.4, 0.7, 1, 1.9)]},
        }
        return {"dist": dist, **keys[dist]}

    def shape(self):
        rng, depth = self.rng, self.rng.choice([1, 1, 2, 2, 3])
        tiers = [["client"]] + [
            [f"{tier}{n + 1}" for n in range(rng.choice([1, 1, 2]))] for tier in "abc"[:depth]
        ]
        nodes = {name: {"name": name} for tier in tiers for name in tier}
        for name, node in nodes.items():
            if self.chance(0.25 if name == "client" else 0.6):
                node["replicas"] = rng.choice([2, 2, 3, 4])
        for place, tier in enumerate(tiers[:-1]):
            below, caller = tiers[place + 1], nodes[rng.choice(tier)]
            lists = [below] if len(below) > 1 and self.chance(0.5) else [[name] for name in below]
            caller["calls"] = [self.call(names, nodes) for names in lists]
            if self.chance(0.3):
                deeper = rng.choice(rng.choice(tiers[place + 1 :]))
                nodes[rng.choice(tier)].setdefault("calls", []).append(self.call([deeper], nodes))
        if self.chance(0.4):
            nodes["spare"] = {"name": "spare"} | ({"replicas": 2} if self.chance(0.4) else {})
            sender = nodes[rng.choice(list(nodes)[:-1])]
            sender |= rng.choice(
                [{"routing": {"spare": rng.choice([0.5, 1])}}, {"when_full": {"spare": 0.8}}]
            )
        if "replicas" in nodes["client"] and self.chance(0.4):
            front = {
                "name": "front",
                "routing": ["client"],
                "dispatch": rng.choice(["shortest", "round-robin"]),
            }
            nodes = {"front": front} | nodes
        return nodes

    def call(self, names, nodes):
        """Its times are added later."""
        rng, keys = self.rng, {"to": names if len(names) > 1 else names[0]}
        fewest = min(nodes[name].get("replicas", 1) for name in names)
        if self.chance(0.4 if fewest > 1 else 0.12):
            keys["fan_out"] = rng.choice(["all", 2, 3] if fewest > 1 else [2])
        elif fewest > 1 and self.chance(0.6):
            keys["dispatch"] = rng.choice(["shortest", "round-robin"])
            keys |= (
                {"choices": 2} if keys["dispatch"] == "shortest" and fewest > 2 and self.chance(0.7) else {}
            )
        legs = sum(_legs(keys, nodes[name]) for name in names)
        if legs > 1 and self.chance(0.55):
            keys["wait_for"] = rng.randint(1, legs - 1)
        if self.chance(0.25):
            keys["prob"] = rng.choice([0.4, 0.7])
        if self.chance(0.65):
            keys["attempts"] = rng.choice([2, 2, 3, 4])
            if self.chance(0.3):
                keys["throttle"] = {
                    "max_tokens": rng.choice([3, 4, 6.5]),
                    "token_ratio": rng.choice([0.3, 0.5, 1]),
                }
            if self.chance(0.3):
                keys["budget"] = {"share": rng.choice([0.2, 0.5, 0.75]), "min": rng.choice([0, 1, 1, 2])}
        return keys

    def add_flows(self, node):
        rng, name = self.rng, node["name"]
        if (is_entry := name == next(iter(self.nodes))) or (name != "client" and self.chance(0.12)):
            rate = 1 if is_entry else 0.4
            self.rates[name] += rate
            self.most[name] += rate
            gap = max(len(self.classes), 1) / rate
            if is_entry and self.chance(0.2):
                node["batch"], gap = {"sizes": [1, 3], "probs": [0.75, 0.25]}, 1.5 * gap
            on_grid = self.times == "grid" and self.chance(0.7)
            dists = (
                ["empirical"]
                if on_grid
                else ["exponential"] * 3 + ["erlang", "uniform"] * (self.times == "any")
            )
            if self.classes:
                node["by_class"] = {each: {"arrival": self.law(gap, dists)} for each in self.classes}
            else:
                node["arrival"] = self.law(gap, dists)
        for call in node.get("calls", ()):
            for target in _targets(call):
                legs = call.get("prob", 1) * _legs(call, self.nodes[target])
                self.rates[target] += self.rates[name] * legs
                self.most[target] += self.most[name] * legs * call.get("attempts", 1)
        for target in (*node.get("routing", ()), *node.get("when_full", ())):
            self.rates[target] += self.rates[name] * rng.uniform(0.7, 1)
            self.most[target] += self.most[name]

    def add_times(self, node):
        rng, name = self.rng, node["name"]
        if name == "front":
            self.stays[name] = self.stays["client"]
            return
        calling = sum(self.time_call(call) for call in node.get("calls", ()))
        may_be_blocked = any(
            self.nodes[other].get("when_full") == "block" for other in node.get("routing", ())
        )
        if calling and self.chance(0.3) and not may_be_blocked:
            node["holds_server"] = False
        bounded = "when_full" in node or self.chance(0.8 if self.kind == "loss" else 0.55)
        rate = (self.rates if bounded else self.most)[name] / node.get("replicas", 1)
        load = rng.uniform(0.4, 0.9) if bounded else rng.uniform(0.45, 0.7)
        own = (
            0
            if calling and self.chance(0.4)
            else rng.choice([1, 1, 2, 3]) * load / rate * (0.4 if calling else 1)
        )
        if self.times == "far apart" and calling and self.chance(0.5):
            own *= 1e-5
        own = own and max(min(own, 3), GRID * (self.times == "grid"))
        held = own + calling * node.get("holds_server", True)
        servers = max(math.ceil(rate * held / load - 1e-9), 1)
        # How long a caller holds its server is known only roughly.
        unsure = held > own and not bounded and self.most[name] > self.rates[name]
        node["servers"] = "unlimited" if unsure or self.chance(0.3 if calling else 0.08) else servers
        if own:
            node["service"] = self.law(own)
            if self.classes and self.chance(0.4):
                node.setdefault("by_class", {}).setdefault("high", {})["service"] = self.law(0.6 * own)
        if bounded:
            node["capacity"] = max(servers, math.ceil(rate * (own + calling))) + rng.randint(0, 3)
            if "when_full" not in node and self.chance(0.4 if name == "spare" else 0.1):
                node["when_full"] = "block"
        self.add_rules(node, own + calling)
        after = sum(share * self.stays[other] for other, share in node.get("routing", {}).items())
        self.stays[name] = 1.4 * own + calling + after

    def add_rules(self, node, stay):
        rng, random_times = self.rng, ["exponential", "uniform"][: 1 + (self.times != "exponential")]
        disciplines = ["fifo", "fifo", "lifo"] + ["priority", "preemptive"] * 2 * bool(self.classes)
        disciplines += ["sharing"] * (self.times != "grid")
        if node["servers"] != "unlimited":
            node["discipline"] = rng.choice(disciplines)
            if node["discipline"] != "sharing" and self.chance(0.7 if self.kind == "abandonment" else 0.2):
                node["patience"] = self.law(stay * rng.uniform(0.5, 2), random_times)
        if self.chance(0.12):
            node |= {"uptime": self.law(8 * stay, ["exponential"]), "downtime": self.law(stay, random_times)}

    def time_call(self, call):
        """Returns about how long it takes."""
        rng, stay = self.rng, max(self.stays[name] for name in _targets(call))
        retries, far = "attempts" in call, self.times == "far apart"
        if self.chance(0.7):
            call["timeout"] = self.time(stay * (1e4 if far and self.chance(0.3) else rng.uniform(0.7, 2.2)))
        if retries and self.chance(0.4):
            call["hedge"] = self.time(stay * (1e-4 if far and self.chance(0.3) else rng.uniform(0.3, 1.2)))
        if retries and self.chance(0.65):
            pause = stay * (1e-5 if far and self.chance(0.4) else rng.uniform(0.2, 0.8))
            call["backoff"] = self.time(pause) if self.chance(0.4) else self.law(pause)
            if call["attempts"] > 2 and self.chance(0.7):
                call["backoff_multiplier"] = rng.choice([0.5, 2, 3])
            if self.chance(0.4):
                call["max_backoff"] = self.time(pause * rng.uniform(0.8, 2.5))
        if call.keys() & {"timeout", "hedge", "wait_for", "fan_out"} and self.chance(0.5):
            call["cancel"] = True
        return stay * call.get("prob", 1) * (1.3 if retries else 1)

    def stays_short(self):
        """Long queues forget their start too slowly for the model, and may not be stable at all."""
        system = services.System(self.job | {"event": {}}, random.Random(0))
        stations = [each for replicas in system.replicas.values() for each in replicas]
        for _ in range(PILOT // 50):
            for _ in range(100):
                system.env.step()
            if system.population > 60 or any(each.size > each.servers + 14 for each in stations):
                return False
        return system.env.now > 100 * system.clock.ticks(self.unit)

    def event(self):
        rng, kind = self.rng, self.kind
        names = [name for name in self.nodes if name != "front"]
        event = {"kind": "failure" if "fail" in kind else "delay" if kind == "wait" else kind}
        if self.chance(0.7):
            event["nodes"] = names = rng.sample(names, min(rng.choice([1, 1, 2, 3]), len(names)))
        if self.classes and self.chance(0.5):
            event["classes"] = [rng.choice(self.classes)]
        stay = max(self.stays[name] for name in names)
        if kind in ("tail", "mean-time", "within", "overflow"):
            mean = sum(self.rates[name] * self.stays[name] for name in names) / (1 + ("classes" in event))
            event["level"] = max(round(mean + rng.uniform(0, 3) * math.sqrt(mean)), 2)
        if kind in ("delay", "late or failed", "within"):
            event["time"] = self.time(rng.uniform(3, 10) if kind == "within" else stay * rng.uniform(0.6, 2))
        if "wait" in kind:
            event |= {"part": "wait", "time": self.time(stay * rng.uniform(0, 0.5)) * self.chance(0.7)}
        if kind == "within" and self.chance(0.4):
            name = rng.choice([name for name in self.nodes if name != "front"])
            event["start"] = {
                name: min(rng.randint(1, 3), event["level"] - 1, self.nodes[name].get("capacity", 3))
            }
        return event


def _targets(call):
    return [call["to"]] if isinstance(call["to"], str) else call["to"]


def _legs(call, node):
    return node.get("replicas", 1) if call.get("fan_out") == "all" else call.get("fan_out", 1)
