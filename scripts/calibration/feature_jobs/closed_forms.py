"""Jobs that distrare's theory does not cover, with formulas that are written here."""

import math

import numpy as np
from scipy import linalg, stats

from scripts.calibration.feature_jobs.drafts import Draft, Table, asking, exponential, fixed, million
from scripts.calibration.feature_jobs.laws import GRID, MEASURED, UNBOUNDED, any_law, area, survival
from scripts.calibration.real_jobs import Generator, pick, random_law
from tests.reference.solved_services import failure_with_tokens

SIZES = range(1, 201)
_TIMES = GRID * np.arange(SIZES.stop)


def _service(call: Table, callee: Table, client: Table, **event: object) -> Table:
    """Both nodes have unlimited servers, so that attempts are independent."""
    nodes = [{"name": "client", "calls": [{"to": "db", **call}], **client}, {"name": "db", **callee}]
    return {
        "node": [{"servers": "unlimited"} | node for node in nodes],
        "event": {"kind": "failure", **event},
    }


def _beyond(law: Table) -> list[float]:
    """The chance of taking over so many steps of the grid."""
    return list(survival(law, _TIMES).tolist())


def calls(rng: Generator, rule: str) -> Draft:
    """A leg fails if all its attempts do, and a call if too many of its legs do."""
    law = any_law(rng, *UNBOUNDED, *MEASURED)
    beyond, attempts, step = _beyond(law), pick(rng, 2, 2, 3), int(rng.integers(2, 12))
    legs = pick(rng, 3, 5, 12) if rule == "quorum" else pick(rng, 1, 1, 4)
    needed = legs - (pick(rng, 1, 2) if rule == "quorum" else 0)
    chance = 1 / million(rng) if rule == "rare call" else pick(rng, 1, 1, rng.uniform(0.2, 0.9))
    call = {"prob": chance, "cancel": pick(rng, True, False)}
    call |= {"fan_out": "all", "wait_for": needed} if legs > 1 else {}
    callee, client = {"service": law, "replicas": legs}, Table(arrival_rate=rng.uniform(0.5, 3))
    if rule == "scheduled":
        client["arrival_rate"] = {"at": [0, 30], "values": rng.uniform(0.3, 4, 2).tolist(), "period": 100}
    factor, jitter = pick(rng, 2, 3), {"dist": "uniform", "low": 0, "high": rng.uniform(0.5, 3)}

    def parts(size: int) -> tuple[Table, Table, list[int]]:
        """The call's keys, the event's, and the time that each attempt has, in steps."""
        deadline = {"kind": "delay", "time": GRID * size}
        match rule:
            case "hedge":
                return (
                    {"hedge": GRID * step, "attempts": attempts},
                    deadline,
                    [size - n * step for n in range(attempts)],
                )
            case "quorum":
                return {}, deadline, [size]
            case "back-off":
                timeout, pauses = 2 * step, np.minimum(factor ** np.arange(3), 3)
                keys = {
                    "timeout": GRID * timeout,
                    "attempts": 4,
                    "backoff": GRID,
                    "backoff_multiplier": factor,
                }
                starts = [0, *np.cumsum(timeout + pauses)]
                times = [min(timeout, size - start) for start in starts]
                return keys | {"max_backoff": 3 * GRID}, {"time": GRID * size}, times
            case "rare call":
                return {"timeout": GRID * size}, {}, [size]
        return {"timeout": GRID * size, "attempts": attempts, "backoff": jitter}, {}, [size] * attempts

    def job(size: int) -> Table:
        keys, event, _ = parts(size)
        return _service(call | keys, callee, client, **event)

    def formula(size: int) -> float:
        leg = math.prod(beyond[max(time, 0)] for time in parts(size)[2])
        return float(chance * stats.binom.sf(legs - needed, legs, leg))

    return Draft(job, formula=formula)


def limited_retries(rng: Generator, rule: str) -> Draft:
    """Requests come so far apart that they meet only through the tokens, or in pairs that share a budget."""
    law, tokens, gain = any_law(rng, *UNBOUNDED), pick(rng, 3, 4), pick(rng, 1, 2)
    beyond = _beyond(law)

    def job(size: int) -> Table:
        timeout = GRID * size
        call = {"timeout": timeout, "attempts": 2}
        client: Table = {"arrival": {"dist": "uniform", "low": 2.1 * timeout, "high": 3 * timeout}}
        if rule == "throttle":
            call[rule] = {"max_tokens": tokens, "token_ratio": gain / 2}
        else:
            call[rule], client["batch"] = {"share": 0, "min": 1}, {"sizes": [2], "probs": [1]}
        return _service(call, {"service": law}, client)

    def formula(size: int) -> float:
        late = beyond[size]
        if rule == "throttle":
            return float(failure_with_tokens(late, 2 * tokens, gain)) if 1e-7 < late < 0.3 else 0.0
        return late**2 * (1 + (1 - late) / 2)  # If both of a pair fail, only one tries again.

    return Draft(job, formula=formula)


def held_threads(rng: Generator) -> Draft:
    """Erlang's loss formula, in which only the mean time that a thread is held matters."""
    law, timeout = any_law(rng, "exponential", "phases or gamma", "heavy"), rng.uniform(1, 3)
    rate, pause, late = 10 ** rng.uniform(0, 1), rng.uniform(0.2, 2), float(survival(law, np.array(timeout)))
    demand = rate * (area(law, 0, timeout) * (1 + late) + late * pause)
    call = {"timeout": timeout, "attempts": 2, "backoff": pause, "cancel": pick(rng, True, False)}

    def job(size: int) -> Table:
        client = {"arrival_rate": rate, "servers": size, "capacity": size}
        return _service(call, {"service": law}, client, kind="loss", nodes=["client"])

    return Draft(job, formula=lambda size: stats.poisson.pmf(size, demand) / stats.poisson.cdf(size, demand))


def restarts(rng: Generator, rule: str) -> Draft:
    """By renewal and reward: those are late who meet an outage with more than their slack left of it."""
    up, down, work = million(rng), rng.uniform(2, 10), rng.uniform(0.5, 1)
    uptime = pick(rng, exponential(up), random_law(rng, pick(rng, "fixed", "bounded"), up))
    downtime = random_law(rng, pick(rng, "exponential", "phases or gamma", "heavy"), down)
    node = {"service": fixed(work), "servers": "unlimited", "uptime": uptime, "downtime": downtime}
    traffic = {"arrival_rate": rng.uniform(0.3, 1.5)}

    def job(size: int) -> Table:
        if rule == "timeout":
            return _service({"timeout": work + size}, node, traffic)
        return {"node": [node | traffic], "event": {"kind": "delay", "time": work + size}}

    def formula(size: int) -> float:
        return (area(downtime, size, math.inf) + work * float(survival(downtime, np.array(size)))) / (
            up + down
        )

    return Draft(job, formula=lambda size: formula(size) if size % 5 == 0 and size <= 8 * down else 0.0)


def _stationary(moves: np.ndarray) -> np.ndarray:
    """By the elimination of Grassmann, Taksar and Heyman, which keeps the digits of tiny chances."""
    moves, law = moves.copy(), np.ones(len(moves))
    for last in range(len(moves) - 1, 0, -1):
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    for state in range(1, len(moves)):
        law[state] = law[:state] @ moves[:state, state]
    return np.asarray(law / law.sum())


def slotted(rng: Generator) -> Draft:
    """Batches come just as services end. The chain is that of the count which they find."""
    servers, tick, question = pick(rng, 2, 3), pick(rng, 0.1, 0.3, 1), pick(rng, "loss", "tail", "delay")
    large = servers + pick(rng, 1, 2, 4)
    share = (servers * rng.uniform(0.6, 0.85) - 1) / (large - 1)
    batches = {1: 1 - share, large: share}
    node = {"arrival": fixed(tick) | {"offset": tick / 2}, "service": fixed(tick), "servers": servers}
    node["batch"] = {"sizes": list(batches), "probs": list(batches.values())}

    def capacity(size: int) -> int:
        return int(size * (servers if question == "delay" else 1) + (servers if question == "loss" else 10))

    def job(size: int) -> Table:
        event = {"loss": {}, "tail": {"level": size}, "delay": {"time": tick * size}}[question]
        return {"node": [node | {"capacity": capacity(size)}], "event": {"kind": question, **event}}

    def formula(size: int) -> float:
        if (room := capacity(size)) > 90:
            return 0.0
        found = np.arange(room - servers + 1)
        moves, above, below = np.zeros((len(found), len(found))), np.zeros(len(found)), np.zeros(len(found))
        for batch, chance in batches.items():
            held = np.minimum(found + batch, room)
            moves[found, (held - servers).clip(0)] += chance
            events, chances = {
                "loss": (found + batch - held, batch),
                "tail": (held >= size, 1),
                "delay": ((held - np.maximum(found, size * servers)).clip(0), held - found),
            }[question]
            above, below = above + chance * events, below + chance * chances
        law = _stationary(moves)
        return float(law @ above / (law @ below))

    return Draft(job, formula=formula)


def surge(rng: Generator) -> Draft:
    """A birth and death chain that starts in its long-run law, and is stopped at the level."""
    servers, length = pick(rng, 1, 3, 8), rng.uniform(3, 20)
    calm, busy = servers * rng.uniform(0.2, 0.5), servers * rng.uniform(0.7, 1.3)
    node = {"name": "q", "arrival_rate": {"at": [0, 1], "values": [calm, busy]}, "service_rate": 1}

    def formula(size: int) -> float:
        if size > 80:
            return 0.0
        level, deaths = servers + size, np.minimum(np.arange(1, 400), servers)
        law = np.cumprod([1, *(calm / deaths)])
        law = np.append(law[:level], law[level:].sum()) / law.sum()
        for births, time in ((calm, 1), (busy, length)):
            rates = np.diag(np.full(level, births), 1) + np.diag([*deaths[: level - 1], 0], -1)
            law = law @ linalg.expm(time * (rates - np.diag(rates.sum(axis=1))))
        return float(law[-1])

    return Draft(
        asking("within", [node | {"servers": servers}], time=1 + length, start="steady"), formula=formula
    )
