"""Small services whose answers have closed forms, with each key of a call where it decides the answer."""

import math

import numpy as np
from scipy import stats

from tests.reference.laws import stationary

POOL = {"name": "pool", "service_rate": 1, "servers": "unlimited"}
SLOTS = {"name": "pool", "service_rate": 1, "capacity": 1}
APART = {"arrival": {"dist": "uniform", "low": 4, "high": 5}}
"""Gaps so long that no two requests are under way together."""
FAILURE = {"kind": "failure"}


def fixed(time):
    return {"dist": "deterministic", "value": time}


def service(call, event, *callees, **keys):
    arrivals = {} if "arrival" in keys else {"arrival_rate": 2}
    client = {"name": "client", "servers": "unlimited", "calls": [{"to": "pool", **call}], **arrivals, **keys}
    return {"node": [client, *(callees or [POOL])], "event": event}


def loss_of_slots(load, lost):
    """Of a birth and death chain that loses the share `lost[k]` of its arrivals while k slots are busy."""
    weights = np.cumprod([1, *(load * (1 - share) / (busy + 1) for busy, share in enumerate(lost[:-1]))])
    return float(weights @ lost / weights.sum())


def failure_with_tokens(chance, most, gain):
    """Of requests that come one by one, with two attempts that each fail with that chance. In half tokens."""
    rates, failures = np.zeros((most + 1, most + 1)), np.zeros(most + 1)
    for tokens in range(most + 1):
        rates[tokens, min(tokens + gain, most)] += 1 - chance
        left = max(tokens - 2, 0)
        retry = 2 * left > most
        failures[tokens] = chance ** (1 + retry)
        rates[tokens, max(left - 2, 0) if retry else left] += failures[tokens]
        rates[tokens, min(left + gain, most)] += chance - failures[tokens]
    return float(failures @ stationary(rates.tolist()))


SOLVED_SERVICES = {
    "late or lost": (
        {"node": [{**SLOTS, "arrival_rate": 0.25}], "event": FAILURE | {"time": 2}},
        0.2 + 0.8 * math.exp(-2),
    ),
    "two strikes": (service({"prob": 0.5, "timeout": 0.5, "attempts": 2}, FAILURE), 0.5 * math.exp(-1)),
    "a growing pause": (
        service(
            {"timeout": 0.3, "attempts": 4, "backoff": 0.2, "backoff_multiplier": 2, "max_backoff": 0.5},
            FAILURE | {"time": 2.2},
        ),
        math.exp(-1.1),  # The attempts start at 0, 0.5, 1.2 and 2.
    ),
    "a hedge": (service({"hedge": 0.4, "attempts": 2}, {"kind": "delay", "time": 1}), math.exp(-1.6)),
    "a quorum": (
        service({"fan_out": "all", "wait_for": 2}, {"kind": "delay", "time": 1}, POOL | {"replicas": 3}),
        stats.binom.sf(1, 3, math.exp(-1)),
    ),
    "work for nobody": (
        service({"timeout": 0.7}, {"kind": "tail", "level": 3, "nodes": ["pool"]}),
        stats.poisson.sf(2, 2),
    ),
    "cancelled work": (
        service({"timeout": 0.7, "cancel": True}, {"kind": "tail", "level": 2, "nodes": ["pool"]}),
        stats.poisson.sf(1, 2 * (1 - math.exp(-0.7))),
    ),
    "cancelled at depth": (
        service(
            {"to": "pod", "timeout": 1.5, "cancel": True},
            FAILURE | {"nodes": ["pool"]},
            {"name": "pod", "service": fixed(0.5), "servers": "unlimited", "calls": ["pool"]},
            POOL,
        ),
        math.exp(-1),
    ),
    "held threads": (
        service({}, {"kind": "loss", "nodes": ["client"]}, servers=3, capacity=3, service=fixed(0.25)),
        loss_of_slots(2.5, [0, 0, 0, 1]),
    ),
    "freed threads": (
        service(
            {}, {"kind": "delay", "part": "wait", "time": 0.1}, servers=1, service_rate=5, holds_server=False
        ),
        0.4 * math.exp(-0.3),
    ),
    "in turn": (service({"dispatch": "round-robin"}, FAILURE, SLOTS | {"replicas": 3}), (2 / 3) ** 3),
    "two choices": (
        service({"dispatch": "shortest", "choices": 2}, FAILURE, SLOTS | {"replicas": 3}),
        loss_of_slots(2, [0, 0, 1 / 3, 1]),
    ),
    "a throttle": (
        service(
            {"timeout": 1, "attempts": 2, "throttle": {"max_tokens": 4, "token_ratio": 1.5}}, FAILURE, **APART
        ),
        failure_with_tokens(math.exp(-1), 8, 3),
    ),
    "a budget": (
        service(
            {"timeout": 0.5, "attempts": 2, "budget": {"share": 0, "min": 1}},
            FAILURE,
            batch={"sizes": [2], "probs": [1]},
            **APART,
        ),
        math.exp(-1) + math.exp(-1) * (1 - math.exp(-0.5)) / 2,  # If both fail, only one tries again.
    ),
    "just in time": (
        service(
            {"timeout": 0.3},
            FAILURE,
            {"name": "pool", "service": fixed(0.1), "servers": "unlimited", "routing": {"disk": 1}},
            {
                "name": "disk",
                "service": {"dist": "empirical", "samples": [0.1, 0.2, 0.3]},
                "servers": "unlimited",
            },
        ),
        1 / 3,
    ),
}
