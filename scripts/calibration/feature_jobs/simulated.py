"""Jobs with queues and general times, which only a reference simulator can answer."""

import math
import statistics
from collections.abc import Callable
from typing import Any

from scripts.calibration.feature_jobs.drafts import BySize, Draft, Table, asking, fixed, pool
from scripts.calibration.real_jobs import LAWS, Generator, pick, random_law
from scripts.calibration.trials import Truth
from tests import reference
from tests.reference import services

_LIKELY = 0.04
_PILOT_STEPS, _STEPS, _SEEDS = 10_000, 70_000, (1, 2, 3)
_WORST_ERROR = 0.2


def _general(rng: Generator, mean: float) -> Table:
    return random_law(rng, pick(rng, *list(LAWS)[1:]), mean)


def network(rng: Generator, rule: str) -> Draft:
    node = pool(rng, 0.7) | {"service": _general(rng, 1)}
    rate, question = node["arrival_rate"], pick(rng, "tail", "loss", "delay")
    if rule == "ties":
        gaps = {"dist": "empirical", "samples": [0, 0.5, 0.5, 1, 2, 2]}
        first = {"name": "p", "arrival": gaps, "service": fixed(0.5), "routing": {"q": rng.uniform(0.6, 0.9)}}
        node = {"name": "q", "service": fixed(1), "patience": fixed(6)}
        return Draft(asking(question, [first, node]), reference=reference.estimate)
    rates = {"at": [0, 10], "values": [0.5 * rate, 1.3 * rate], "period": 20}
    node |= {"arrival_rate": rates, "patience": _general(rng, 8)}
    node |= {"uptime": _general(rng, 39), "downtime": _general(rng, 1)}
    if (node["uptime"], node["downtime"]) == (fixed(39), fixed(1)):
        node["uptime"] = fixed(19)  # Restarts at fixed times must go evenly into the period.
    return Draft(asking(pick(rng, question, "abandonment"), [node]), reference=reference.estimate)


def service(rng: Generator, rule: str) -> Draft:
    """Attempts that queue, at a load which stays under 0.9 with every retry used."""
    callee = {"name": "db", "service": _general(rng, 1), "replicas": 2}
    call = {"to": "db", "attempts": 2, "cancel": pick(rng, True, False)}
    client = {"name": "client", "arrival_rate": rng.uniform(0.5, 0.85), "servers": "unlimited"}
    limit = pick(rng, {}, {"throttle": {"max_tokens": 4, "token_ratio": 0.5}}, {"budget": {"min": 1}})
    hedge, pause = rng.uniform(1, 3), _general(rng, 1)

    def job(size: int) -> Table:
        time = 0.51 * (size + 1)
        keys = {"hedge": hedge} if rule == "hedge" else {"timeout": time, "backoff": pause}
        event = {"kind": "delay", "time": time} if rule == "hedge" else {"kind": "failure"}
        return {"node": [client | {"calls": [call | keys | limit]}, callee], "event": event}

    return Draft(job, reference=services.estimate)


def _plain(table: Table) -> Table:
    """The reference simulators take no key that is None."""
    return {key: value for key, value in table.items() if value is not None}


def at_a_likely_size(job: BySize, estimate: Callable[[Table, int, int], Any]) -> tuple[int, Truth] | None:
    """Pilot runs choose the size. Other runs give the truth, so that the choice does not bias it."""
    sizes = (1, 2, 3, 4, 6, 8, 11, 15)
    size = next((n for n in sizes if estimate(_plain(job(n)), _PILOT_STEPS, 0).value < _LIKELY), sizes[-1])
    runs = [estimate(_plain(job(size)), _STEPS, seed) for seed in _SEEDS]
    value = statistics.fmean(run.value for run in runs)
    error = math.hypot(*(run.standard_error for run in runs)) / len(runs)
    return (size, Truth(math.log(value), error / value)) if 0 < error < _WORST_ERROR * value else None
