"""Jobs that the solver or the product's formulas answer, themselves or through a twin."""

import math

from scripts.calibration.feature_jobs.drafts import Draft, Table, asking, exponential, load, million, pool
from scripts.calibration.feature_jobs.laws import ALL, any_law, as_read
from scripts.calibration.real_jobs import Generator, pick, random_law

_COUNTS = ("tail", "loss", "mean-time", "overflow", "within")


def _phases(rng: Generator) -> Table:
    erlang = {"dist": "erlang", "phases": 2, "mean": 1}
    two_speeds = {"dist": "hyperexponential", "probs": [0.8, 0.2], "rates": [1.6, 0.4]}
    return dict(pick(rng, exponential(1), exponential(1), erlang, two_speeds, any_law(rng, "phase-type")))


def _outages(up: float, down: float) -> Table:
    return {"uptime": exponential(up), "downtime": exponential(down)}


def node_rule(rng: Generator, rule: str) -> Draft:
    node, question = pool(rng), pick(rng, *_COUNTS, "delay", "wait")
    rate = node["arrival_rate"]
    node["service"] = _phases(rng) if node["servers"] <= 2 else exponential(1)
    match rule:
        case "patience":
            node["patience_rate"] = 10 ** rng.uniform(-1.5, 0)
            question = pick(rng, "abandonment", "abandonment", "failure", "wait")
            if question == "failure":
                return Draft(asking("abandonment", [node], kind="failure"))
        case "batch":
            size = pick(rng, 2, 3, 6)
            node |= {
                "batch": {"sizes": [1, size], "probs": [0.8, 0.2]},
                "arrival_rate": rate / (0.8 + 0.2 * size),
            }
        case "sources":
            burst, sources = rng.uniform(1, 5), pick(rng, 2, 3, 6)
            arrival = {"dist": "bursts", "burst_rate": 3 * rate / sources, "burst": burst, "gap": 2 * burst}
            node |= {"arrival_rate": None, "arrival": arrival, "sources": sources}
        case "outages":
            down = rng.uniform(0.5, 4)
            node |= _outages(down * rng.uniform(20, 300), down)
        case "lifo":
            node["discipline"], question = rule, pick(rng, "delay", "tail", "loss")
            node["arrival_rate"] = min(rate, 0.5 * node["servers"])
        case "until":
            first = {"name": "p", "arrival_rate": rate, "service_rate": rate / load(rng), "routing": {"q": 1}}
            keys = {"start": {"q": pick(rng, 1, 2)}, "until": "nodes-empty"}
            return Draft(asking("overflow", [first, node | {"arrival_rate": None}], **keys))
    return Draft(asking(question, [node]))


def _two_classes(rng: Generator, node: Table) -> Table:
    rate, share = node["arrival_rate"], rng.uniform(0.3, 0.7)
    by_class = {"x": {"arrival_rate": share * rate}, "y": {"arrival_rate": (1 - share) * rate}}
    return node | {"arrival_rate": None, "by_class": by_class}


def classes(rng: Generator, rule: str) -> Draft:
    node, question = _two_classes(rng, pool(rng)), pick(rng, *_COUNTS, "delay")
    node["discipline"] = rule if rule in ("priority", "preemptive") else pick(rng, "priority", "preemptive")
    if rule == "push-out":
        node["when_full"], question = rule, pick(rng, "loss", "failure")
    elif rule == "becomes":
        node["by_class"]["y"] |= {"routing": {"q": rng.uniform(0.05, 0.25)}, "becomes": {"x": 1}}
        node["by_class"]["x"]["service_rate"] = rng.uniform(1.5, 3)
    return Draft(asking(question, [node], ["x", "y"], classes=pick(rng, ["x"], ["y"], None)))


def routes(rng: Generator, rule: str) -> Draft:
    node, question = pool(rng), pick(rng, *_COUNTS, "delay")
    if rule == "block":
        after = {"name": "p", "service_rate": rng.uniform(2, 4) * node["servers"], "when_full": "block"}
        return Draft(asking(question, [after | {"capacity": pick(rng, 2, 4)}, node | {"routing": {"p": 1}}]))
    if rule == "spill":
        first = {"name": "p", "arrival_rate": node["arrival_rate"] + 0.7, "service_rate": 1, "capacity": 2}
        return Draft(asking(question, [first | {"when_full": {"q": 0.9}}, node | {"arrival_rate": None}]))
    count = 3 if rule == "choices" else 2
    front = {"name": "front", "arrival_rate": count * load(rng), "routing": ["q"]}
    front |= {"dispatch": "shortest", "choices": 2} if rule == "choices" else {"dispatch": rule}
    node = {"name": "q", "service_rate": 1}
    nodes = [front, node | {"replicas": count}]
    if rule == "round-robin":  # The solver refuses it, but the gaps at each replica are Erlang's.
        gaps = {"dist": "erlang", "phases": count, "rate": front["arrival_rate"]}
        return Draft(asking("loss", nodes), asking("loss", [node | {"arrival": gaps}]))
    return Draft(asking(pick(rng, "loss", "tail", "mean-time", "overflow"), nodes))


def load_table(rng: Generator, rule: str) -> Draft:
    node, question = pool(rng), pick(rng, *_COUNTS, "delay")
    if rule == "speed":
        servers, slowest = pick(rng, 3, 8, 16), rng.uniform(0.4, 0.9)
        node |= {"servers": servers, "speed": {"1": 1, str(servers): slowest}}
        node["arrival_rate"] = servers * slowest * load(rng)
    else:
        start = node["servers"] + pick(rng, 2, 8, 14)
        node |= {"admit": {str(start): 1, str(start + 10): rng.uniform(0.3, 0.8)}, "service": _phases(rng)}
        if question == "loss":
            return Draft(lambda size: _shedding(node, size))
    return Draft(asking(question, [node]))


def _shedding(node: Table, size: int) -> Table:
    return {"node": [node | {"admit": {str(size): 1, str(size + 6): 0}}], "event": {"kind": "loss"}}


def mean_alone(rng: Generator, shape: str) -> Draft:
    """Nodes at which only the mean time matters, so that the twin has exponential times."""
    law = any_law(rng, *ALL)
    mean, share, demand = as_read(law).mean_time, load(rng), 10 ** rng.uniform(0, 1.2)

    def job(service: Table, size: int) -> Table:
        node = {"name": "q", "service": service, "arrival_rate": demand / mean}
        if shape == "sharing":
            return asking("tail", [node | {"arrival_rate": share / mean, "discipline": "sharing"}])(size)
        if shape == "closed":
            users = {"name": "users", "service": service, "servers": "unlimited", "routing": {"q": 1}}
            server = {"name": "q", "service_rate": 30 / share / mean, "routing": {"users": 1}}
            return asking("tail", [users | {"population": 30}, server])(size)
        servers = math.ceil(demand) + size
        node |= {"servers": servers, "capacity": servers, "speed": {"1": 1, str(servers): 0.5 + share / 2}}
        return {
            "node": [node | {"admit": {str(servers - 2): 1, str(servers): 0.3}}],
            "event": {"kind": "loss"},
        }

    return Draft(lambda size: job(law, size), lambda size: job(exponential(mean), size))


def one_server(rng: Generator, kind: str) -> Draft:
    law = any_law(rng, kind)
    node = {"name": "q", "arrival_rate": load(rng) / as_read(law).mean_time, "service": law}
    return Draft(asking(pick(rng, "tail", "loss", "overflow", "delay", "wait"), [node]))


def fixed_gaps(rng: Generator) -> Draft:
    node = pool(rng)
    gap = 1 / (node["servers"] * rng.uniform(0.6, 0.9))
    return Draft(asking("loss", [node | {"arrival_rate": None, "arrival": random_law(rng, "fixed", gap)}]))


def _schedule(values: list[float], length: float) -> Table:
    return {
        "at": [length * step for step in range(len(values))],
        "values": values,
        "period": length * len(values),
    }


def scheduled(rng: Generator, rule: str) -> Draft:
    steps, scale = pick(rng, 2, 3, 6), pick(rng, 1, 3, 8)
    length = million(rng) if rule == "long stretches" else pick(rng, 2, 10, 50, 500)
    rates = (scale * rng.uniform(0.2, 1, steps)).tolist()
    question, keys = pick(rng, "loss", "tail", "abandonment", "within", "failure"), Table()
    node = {"name": "q", "arrival_rate": _schedule(rates, length), "service_rate": 1}
    node["servers"] = math.ceil(max(rates) / rng.uniform(0.5, 0.8))
    if rule == "shifts" or rng.random() < 0.3:
        node["servers"] = _schedule([math.ceil(rate / rng.uniform(0.5, 0.8)) for rate in rates], length)
    if rule == "window":
        question = pick(rng, "loss", "tail", "abandonment")
        keys["window"] = (length / 2 * rng.choice(2 * steps, 2, replace=False)).tolist()
    if question == "abandonment" or (question == "tail" and rng.random() < 0.5):
        node["patience_rate"] = 10 ** rng.uniform(-1, 0)
    if question == "within":
        keys["time"] = length * steps * rng.uniform(0.5, 1.5)
    return Draft(asking(question, [node], **keys))


def scheduled_without_queue(rng: Generator) -> Draft:
    rates = (10 ** rng.uniform(0, 1.2) * rng.uniform(0.1, 1, pick(rng, 2, 4, 24))).tolist()
    node = {"name": "q", "arrival_rate": _schedule(rates, pick(rng, 1, 5, 50)), "servers": "unlimited"}
    return Draft(asking("tail", [node | {"service": any_law(rng, *ALL)}]))


def threads(rng: Generator, rule: str) -> Draft:
    """A pool of threads that calls a small service."""
    call, callee = Table(to="db"), {"name": "db", "service_rate": 1, "servers": pick(rng, 1, 2)}
    node = {"name": "q", "service_rate": rng.uniform(3, 10), "servers": pick(rng, 2, 3)}
    rate, question = rng.uniform(0.25, 0.6), pick(rng, *_COUNTS, "failure")
    match rule:
        case "prob":
            call["prob"], question = rng.uniform(0.3, 0.9), pick(rng, question, "delay")
        case "rare call":
            call["prob"], callee["service_rate"] = 1 / million(rng), 10 ** rng.uniform(-2, -1)
            node |= {"servers": 1, "service_rate": 1}
        case "freed":
            node |= {"holds_server": False, "servers": 1}
        case "shortest" | "round-robin" | "choices":
            callee |= {"replicas": 3 if rule == "choices" else 2, "servers": 1}
            call |= {"dispatch": "shortest", "choices": 2} if rule == "choices" else {"dispatch": rule}
            rate *= 1.5
        case "quorum":
            callee |= {"replicas": pick(rng, 2, 3), "servers": 1}
            call |= {"fan_out": "all", "wait_for": pick(rng, 1, 2), "cancel": True}
            node["servers"], rate = 2, 0.8 * rate
        case "retries":
            limit = pick(rng, {}, {"throttle": {"max_tokens": 3, "token_ratio": 0.5}}, {"budget": {"min": 1}})
            client = {"name": "q", "arrival_rate": 4 * rate, "servers": "unlimited"}
            client["calls"] = [call | {"attempts": pick(rng, 2, 3)} | limit]
            return Draft(lambda size: _retried(client, size))
    return Draft(asking(question, [callee, node | {"arrival_rate": rate, "calls": [call]}]))


def _retried(client: Table, size: int) -> Table:
    replicas = {"name": "db", "service_rate": 1, "replicas": 2, "servers": size, "capacity": size}
    return {"node": [client, replicas], "event": {"kind": "failure"}}


def far_apart(rng: Generator, rule: str) -> Draft:
    """A pool with a clock, a move or a node whose rate is a million times from that of its traffic."""
    node, question, slow = pool(rng, 0.6), pick(rng, *_COUNTS, "delay"), million(rng)
    rate = node["arrival_rate"]
    match rule:
        case "restarts":
            node |= _outages(slow, rng.uniform(3, 15) / rate)
        case "bursts":
            arrival = {"dist": "bursts", "rate": rate, "burst_rate": node["servers"] * rng.uniform(0.9, 2)}
            node |= {"arrival_rate": None, "arrival": arrival | {"gap": slow, "burst": rng.uniform(3, 20)}}
        case "long phases":
            arrival = {"dist": "bursts", "rate": rate, "burst_rate": rate * rng.uniform(1.1, 1.4)}
            node |= {"arrival_rate": None, "arrival": arrival | {"gap": 5 * slow, "burst": slow}}
            question = pick(rng, "tail", "loss")
        case "batch":
            node["batch"] = {"sizes": [1, pick(rng, 10, 20, 40)], "probs": [1 - 1 / slow, 1 / slow]}
        case "phase":
            rates = [1, 1 / rng.uniform(5, 30)]
            node["service"] = {"dist": "hyperexponential", "probs": [1 - 1 / slow, 1 / slow], "rates": rates}
        case "route":
            aside = {"name": "p", "service_rate": rng.uniform(0.1, 0.3)}
            return Draft(asking("delay", [aside, node | {"routing": {"p": 1 / slow}}], nodes=None))
        case "class":
            by_class = {"x": {"arrival_rate": 1 / slow, "service_rate": rng.uniform(0.05, 0.3)}}
            node |= {"by_class": by_class, "discipline": "preemptive"}
            return Draft(asking(pick(rng, "tail", "loss", "mean-time"), [node], ["x", "y"]))
        case "fast node":
            first = {
                "name": "p",
                "arrival_rate": rate,
                "service_rate": slow,
                "capacity": 3,
                "routing": {"q": 1},
            }
            question = pick(rng, "tail", "loss", "overflow", "mean-time")
            return Draft(asking(question, [first, node | {"arrival_rate": None}]))
        case "horizon":
            return Draft(asking("within", [node], time=slow))
    return Draft(asking(question, [node]))
