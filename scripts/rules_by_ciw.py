"""Random networks that mix the rules, beside Ciw: `python -m scripts.rules_by_ciw [NETWORKS [FIRST]]`.

Each is drawn as a Ciw network and comes over by `from_ciw`. The first part of one long run of Ciw picks a
question that it can answer, and the rest answers it by batch means. The scores should be standard normal.
"""

import math
import sys
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import ciw
import numpy as np
from ciw import dists
from scipy import stats

import distrare as dr
from distrare.arrays import Floats
from distrare.methods.catalogue import predicted_seconds
from distrare.model.features import FIRST_COME

BATCHES = 20
_CLASSES = ("a", "b", "c")


class Visit(NamedTuple):
    node: int
    came: float
    left: float
    wait: float
    fate: str


class Score(NamedTuple):
    job: dr.Job
    method: str
    status: str
    ours: float
    theirs: float
    z: float


def _law(rng: np.random.Generator, mean: float, markovian: bool) -> Any:
    laws = [
        lambda: dists.Exponential(1 / mean),
        lambda: dists.Exponential(1 / mean),
        lambda: dists.Coxian([2 / mean, 1 / mean], [0.5, 1.0]),
        lambda: dists.Gamma(2.5, mean / 2.5),
        lambda: dists.Lognormal(math.log(mean) - 0.245, 0.7),
        lambda: dists.Uniform(0.2 * mean, 1.8 * mean),
        lambda: dists.Weibull(mean / math.gamma(1 + 1 / 0.9), 0.9),
    ]
    return laws[rng.integers(3 if markovian else len(laws))]()


def _router(rng: np.random.Generator, node: int, size: int, balanced: bool, back: list[int]) -> Any:
    later = list(range(node + 2, size + 1))
    if balanced:
        return ciw.routing.LoadBalancing(later)
    targets = [*later[:2], *back]
    shares = rng.dirichlet([2.0] * len(later[:2]) + [0.5] * len(back) + [1.0])[:-1]
    return ciw.routing.Probabilistic(targets, (shares * (0.95 if later else 0.3)).tolist())


def _draw(rng: np.random.Generator) -> tuple[Any, list[Any]]:
    size, classes, markovian = (
        int(rng.integers(1, 5)),
        _CLASSES[: rng.choice([1, 2, 2, 3])],
        rng.random() < 0.25,
    )
    kinds = rng.choice(["fifo", "preempts", "shares", "unlimited"], size, p=[0.58, 0.2, 0.12, 0.1])
    servers = [math.inf if kind in ("shares", "unlimited") else int(rng.integers(1, 4)) for kind in kinds]
    rooms = [int(rng.integers(0, 5)) if rng.random() < 0.4 else math.inf for _ in kinds]
    shared = [int(rng.integers(1, 3)) if kind == "shares" else 1 for kind in kinds]
    balanced, impatient = size > 2 and rng.random() < 0.5, (rng.random(size) < 0.4) & (kinds == "fifo")
    keys: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in classes:
        batch = dists.Pmf([1, 3], [0.75, 0.25]) if rng.random() < 0.3 else dists.Deterministic(1)
        gap = len(classes) * batch.mean
        keys["arrival_distributions"][name] = [
            _law(rng, gap * (4 if node else 1), markovian) if not node or rng.random() < 0.25 else None
            for node in range(size)
        ]
        keys["batching_distributions"][name] = [batch] * size
        speeds = [c if c < math.inf else share for c, share in zip(servers, shared, strict=True)]
        keys["service_distributions"][name] = [
            dists.Deterministic(mean) if not markovian and rng.random() < 0.1 else _law(rng, mean, markovian)
            for mean in (rng.uniform(0.35, 0.8, size) * speeds).tolist()
        ]
        keys["reneging_time_distributions"][name] = [
            _law(rng, rng.uniform(1, 4), markovian) if each else None for each in impatient
        ]
        back = [[int(rng.integers(node + 1)) + 1] if rng.random() < 0.25 else [] for node in range(size)]
        keys["routing"][name] = ciw.routing.NetworkRouting(
            [_router(rng, n, size, balanced and not n, back[n]) for n in range(size)]
        )
    ranks = (
        {name: rank for rank, name in enumerate(classes)} if rng.random() < 0.7 else dict.fromkeys(classes, 0)
    )
    network = ciw.create_network(
        number_of_servers=servers,
        queue_capacities=rooms,
        ps_thresholds=shared,
        priority_classes=(ranks, ["resume" if kind == "preempts" else False for kind in kinds]),
        **keys,
    )
    return network, [ciw.PSNode if kind == "shares" else ciw.Node for kind in kinds]


def random_network(rng: np.random.Generator) -> tuple[Any, list[Any], dr.Network]:
    """One that both tools can describe, and that is well short of overload."""
    while True:
        theirs, kinds = _draw(rng)
        try:
            ours = dr.from_ciw(theirs, node_class=kinds)
            dr.tail(ours, 1)
        except dr.InputError:
            continue
        if not ours.is_plain and ours.loads.max() < (0.65 if "block" in ours.features else 0.8):
            return theirs, kinds, ours


def _journeys(simulation: Any) -> list[tuple[str, list[Visit]]]:
    """Each customer's class and visits. An interrupted service has several records."""
    visits: dict[tuple[int, str], dict[tuple[float, int], Visit]] = defaultdict(dict)
    for each in simulation.get_all_records():
        own, key = visits[each.id_number, each.customer_class], (each.arrival_date, each.node)
        wait = own[key].wait if key in own else each.waiting_time
        own[key] = Visit(each.node - 1, each.arrival_date, each.exit_date, wait, each.record_type)
    return [(name, list(own.values())) for (_, name), own in visits.items()]


def _stays(journeys: list[tuple[str, list[Visit]]], nodes: set[int], classes: set[str]) -> list[list[Visit]]:
    """The runs of visits within those nodes."""
    stays: list[list[Visit]] = []
    for name, visits in journeys:
        inside = False
        for visit in visits if name in classes else ():
            if visit.node in nodes:
                stays += [[]] * (not inside)
                stays[-1].append(visit)
            inside = visit.node in nodes
    return stays


def _by_batch(times: Any, values: Any, edges: Floats) -> Floats:
    return np.histogram(times, edges, weights=np.asarray(values, dtype=np.float64))[0]


def _question(
    rng: np.random.Generator, stays: list[list[Visit]], edges: Floats
) -> tuple[Any, dict[str, Any], Floats, Floats]:
    """A builder with its arguments, and each batch's reward and cost. Before the batches is the pilot."""
    came, fates = np.array([stay[0].came for stay in stays]), np.array([stay[-1].fate for stay in stays])
    pilot, served = came < edges[0], fates == "service"
    for builder, fate in ((dr.loss, "rejection"), (dr.abandonment, "renege")):
        if np.mean(fates[pilot] == fate) > 0.02 and rng.random() < 0.5:
            return builder, {}, _by_batch(came, fates == fate, edges), _by_batch(came, came >= 0, edges)
    if rng.random() < 0.6:
        part = (
            "wait"
            if rng.random() < 0.4 and np.mean([stay[0].wait > 0 for stay in stays[:500]]) > 0.2
            else "total"
        )
        delays = np.array(
            [sum(v.wait for v in s) if part == "wait" else s[-1].left - s[0].came for s in stays]
        )
        time = float(np.quantile(delays[pilot & served], 0.9)) * 0.987
        late = served & (np.nan_to_num(delays) > time)
        return (
            dr.delay,
            {"time": time, "part": part},
            _by_batch(came, late, edges),
            _by_batch(came, served, edges),
        )
    moments = np.concatenate([came, [stay[-1].left for stay in stays], edges])
    order = np.argsort(moments, kind="stable")
    counts = np.cumsum(np.repeat([1, -1, 0], [len(came), len(came), len(edges)])[order])[:-1]
    starts, lengths = moments[order][:-1], np.diff(moments[order])
    shares = np.bincount(counts[starts < edges[0]].clip(0), lengths[starts < edges[0]]) / edges[0]
    level = max(int(np.argmax(np.cumsum(shares) > 0.9)), 1)
    return (
        dr.tail,
        {"level": level},
        _by_batch(starts, lengths * (counts >= level) * (starts < edges[-1]), edges),
        np.diff(edges),
    )


def score(
    seed: int,
    horizon: float = 12_000,
    rel_error: float = 0.02,
    methods: tuple[str, ...] = ("naive", "split", "ce-state"),
) -> Score:
    rng = np.random.default_rng(seed)
    theirs, kinds, ours = random_network(rng)
    ciw.seed(seed)
    simulation = ciw.Simulation(theirs, node_class=kinds)
    simulation.simulate_until_max_time(horizon + 300)
    nodes = (
        {0, *np.flatnonzero(rng.random(len(kinds)) < 0.6).tolist()}
        if rng.random() < 0.7
        else {int(np.argmax(ours.flows[1:] if kinds[1:] else [0])) + bool(kinds[1:])}
    )
    classes = {str(rng.choice(ours.classes))} if ours.classes and rng.random() < 0.6 else set(_CLASSES)
    stays = _stays(_journeys(simulation), nodes, classes)
    if len(stays) < horizon / 8:
        nodes, classes = set(range(len(kinds))), set(_CLASSES)
        stays = _stays(_journeys(simulation), nodes, classes)
    builder, keys, rewards, costs = _question(rng, stays, np.linspace(horizon / 12, horizon, BATCHES + 1))
    job = builder(
        ours, nodes=[ours.names[n] for n in nodes], classes=classes if len(classes) == 1 else None, **keys
    )
    method = "exact" if predicted_seconds("exact", job) < 1 else methods[seed % len(methods)]
    result = dr.estimate(job, method=method, rel_error=rel_error, seed=seed, workers=1)
    assert result.estimate is not None and result.rel_error is not None, (seed, result)
    ratio = rewards.sum() / costs.sum()
    error = (rewards - ratio * costs).std(ddof=1) / costs.mean() / math.sqrt(BATCHES)
    combined = math.hypot(error, result.rel_error * result.estimate)
    freedom = (BATCHES - 1) * (combined / error) ** 4
    z = float(stats.norm.isf(stats.t.sf((result.estimate - ratio) / combined, freedom)))
    return Score(job, method, result.status, result.estimate, float(ratio), z)


def main(count: int = 200, first: int = 0) -> None:
    scores = []
    for seed in range(first, first + count):
        scores.append(found := score(seed))
        print(
            f"{seed} {found.method} {found.status} {found.ours:.4f} {found.theirs:.4f} z {found.z:+.2f}",
            *sorted(found.job.network.features - FIRST_COME | {found.job.event.kind}),
            flush=True,
        )
    zs = np.array([each.z for each in scores if each.status == "ok"])
    print(
        f"{len(zs)} networks: mean {zs.mean():+.2f}, sd {zs.std(ddof=1):.2f}, "
        f"{np.mean(abs(zs) < 1.96):.1%} within 1.96, "
        f"worst {abs(zs).max():.1f}, Kolmogorov-Smirnov p {stats.kstest(zs, 'norm').pvalue:.2f}"
    )
    print(dict(Counter(word for each in scores for word in (each.method, *each.job.features))))
    if len(zs) < count:
        sys.exit(f"{count - len(zs)} of the {count} runs did not end as ok.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
