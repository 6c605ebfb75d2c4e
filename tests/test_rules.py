"""Every rule beyond the plain network, against every question and method: refused with a reason, or right."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distrare as dr
from distrare.dynamics.engine.plain_run import PlainRun, engine_job, with_room
from distrare.errors import NotApplicableError
from distrare.input.jobfile import parse_job
from distrare.methods.catalogue import objection, predicted_seconds
from distrare.methods.starting import first_state
from distrare.model import features
from distrare.model.meters import LEFT_OUT, OFFERED, SERVED
from distrare.model.methods import METHODS
from distrare.model.replicas import unfolded
from scripts import rules_by_ciw
from tests.dense import mmpp
from tests.dense_rules import Rules
from tests.reference.solved_services import SOLVED_SERVICES
from tests.truth import IN_THE_FIELD, RULES, assert_right, case, known, solve, z_score

node = dr.node


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


NETWORKS = {
    "line": dr.network(
        node(
            "a",
            arrival_rate=0.5,
            batch={"sizes": [1, 3], "probs": [0.8, 0.2]},
            service_rate=1,
            servers=2,
            capacity=4,
            patience_rate=0.3,
            routing={"a": 0.1, "b": 0.8},
        ),
        node(
            "b",
            service_rate=1.5,
            capacity=2,
            when_full="block",
            uptime=exponential(6),
            downtime=exponential(1.5),
        ),
    ),
    "balancer": dr.network(
        node(
            "front",
            arrival=mmpp(0.3, 0.6, [0.2, 1]),
            sources=3,
            dispatch="shortest",
            choices=2,
            routing=["a", "b", "c"],
        ),
        node("a", service_rate=1, capacity=2, patience_rate=0.5),
        node("b", service_rate=0.7, capacity=2, discipline="sharing"),
        node("c", service_rate=1.3, capacity=1, when_full={"a": 0.6}),
    ),
    "in turn": dr.network(
        node("front", arrival_rate=2, dispatch="round-robin", routing=["c", "a", "b"]),
        node("a", service_rate=0.7, capacity=4, discipline="lifo", patience_rate=0.2),
        node("b", service_rate=1.5, capacity=1, when_full={"a": 0.7}),
        node("c", service_rate=1, capacity=2, routing={"a": 0.3}),
    ),
    "stack": dr.network(
        node(
            "a",
            discipline="lifo",
            capacity=4,
            service_rate=1.5,
            patience_rate=0.2,
            by_class={"hi": {"arrival_rate": 0.6}, "lo": {"arrival_rate": 0.4, "service_rate": 0.8}},
            routing={"a": 0.2},
        ),
        classes=["hi", "lo"],
    ),
    "ranks": dr.network(
        node(
            "a",
            discipline="preemptive",
            servers=2,
            capacity=4,
            service_rate=1,
            by_class={
                "hi": {"arrival_rate": 0.6},
                "lo": {"arrival_rate": 0.7, "service_rate": 0.8, "patience_rate": 0.4},
            },
            routing={"b": 0.6},
        ),
        node(
            "b", discipline="priority", service_rate=1.2, capacity=2, by_class={"lo": {"routing": {"a": 0.2}}}
        ),
        classes=["hi", "lo"],
    ),
    "closed": dr.network(
        node(
            "users",
            service_rate=0.5,
            servers="unlimited",
            routing={"a": 1},
            by_class={"own": {"population": 3}},
        ),
        node(
            "a",
            capacity=4,
            when_full="block",
            service_rate=2,
            by_class={
                "own": {"routing": {"users": 1}},
                "guest": {"arrival_rate": 0.6, "service_rate": 1, "patience_rate": 0.5},
            },
        ),
        classes=["own", "guest"],
    ),
}
WATCHED = {
    "line": {},
    "balancer": {},
    "in turn": {},
    "stack": {},
    "ranks": {"classes": ["lo"]},
    "closed": {"nodes": ["a"]},
}
QUESTIONS = {
    "overflow": lambda network, **keys: dr.overflow(
        network,
        4,
        **keys,
        **({"until": "nodes-empty", "start": {"a": 1, "users": 2}} if "nodes" in keys else {}),
    ),
    "tail": functools.partial(dr.tail, level=4),
    "mean-time": functools.partial(dr.mean_time, level=4),
    "within": functools.partial(dr.within, level=4, time=2),
    "loss": dr.loss,
    "abandonment": dr.abandonment,
    "delay": functools.partial(dr.delay, time=4),
    "wait": functools.partial(dr.delay, time=1, part="wait"),
}
PAIRS = list(itertools.product(NETWORKS, QUESTIONS))
SIMULATING = ("split", "ce-state", "naive")


@functools.cache
def sample(name, question):
    job = QUESTIONS[question](NETWORKS[name], **WATCHED[name])
    return job, math.log(Rules(job).answer())


def service(name):
    job, truth = SOLVED_SERVICES[name]
    return parse_job(job), math.log(truth)


def test_the_samples_hold_every_rule():
    jobs = [sample(name, "abandonment")[0] for name in NETWORKS] + [
        service(name)[0] for name in SOLVED_SERVICES
    ]
    # `test_load_rules` and `test_schedules` hold the methods to the others.
    elsewhere = features.LOAD | features.SCHEDULES | {"steady"}
    assert frozenset().union(*(job.features for job in jobs)) >= RULES - elsewhere


def test_exact_refuses_a_round_robin():
    """Turns that stay in step would split its chain into parts that never meet."""
    with pytest.raises(NotApplicableError, match="dispatch in turn"):
        first_state(sample("in turn", "tail")[0].with_options(method="exact"))


@pytest.mark.parametrize(("name", "question"), [pair for pair in PAIRS if pair[0] != "in turn"])
def test_exact_agrees_with_rules_written_apart(name, question):
    job, truth = sample(name, question)
    answer = solve(job, method="exact")
    assert answer.status == "ok" and answer.log_estimate == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(("name", "question"), PAIRS)
def test_one_simulation_of_each(name, question, unaudited):
    job, truth = sample(name, question)
    assert_right(solve(job, method=SIMULATING[PAIRS.index((name, question)) % 3], rel_error=0.02), truth)


@pytest.mark.parametrize("method", SIMULATING)
@pytest.mark.parametrize(("name", "question"), PAIRS)
def test_every_simulation_of_each(name, question, method):
    job, truth = sample(name, question)
    assert_right(solve(job, seed=2, method=method, rel_error=0.005), truth)


@pytest.mark.parametrize("name", SOLVED_SERVICES)
def test_a_plain_run_of_each_service(name):
    job, truth = service(name)
    assert_right(solve(job, method="naive", rel_error=0.005), truth)


@pytest.mark.parametrize("name", SOLVED_SERVICES)
def test_one_other_simulation_of_each_service(name, unaudited):
    job, truth = service(name)
    assert_right(solve(job, method=SIMULATING[list(SOLVED_SERVICES).index(name) % 2], rel_error=0.02), truth)


@pytest.mark.parametrize("method", SIMULATING)
@pytest.mark.parametrize("name", SOLVED_SERVICES)
def test_every_simulation_of_each_service(name, method):
    job, truth = service(name)
    assert_right(solve(job, seed=2, method=method, rel_error=0.005), truth)


@pytest.mark.parametrize("name", SOLVED_SERVICES)
def test_exact_refuses_a_service_or_is_right(name):
    job, truth = service(name)
    if objection("exact", unfolded(job)):
        with pytest.raises(NotApplicableError):
            first_state(job.with_options(method="exact"))
    elif name == "a quorum":
        # Its unlimited pools hold millions of states, which `auto` must know to keep away from.
        assert predicted_seconds("exact", unfolded(job)) > 100
    else:
        assert_right(solve(job, method="exact"), truth, 1e-3)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"auto", "exact", *SIMULATING}))
def test_the_other_methods_refuse(method):
    assert not METHODS[method].features & RULES
    for job, _ in [*(sample(name, "tail") for name in NETWORKS), *map(service, SOLVED_SERVICES)]:
        with pytest.raises(NotApplicableError, match=r"is not made for \w.*; use \w"):
            first_state(job.with_options(method=method))


MODELS = [name for name in IN_THE_FIELD if name.startswith("model")]
TOO_HARD = ("model-deadline", "model-sharing", "model-two-choices", "model-priority-delay")


@pytest.mark.parametrize("name", [name for name in MODELS if name not in TOO_HARD])
def test_auto_solves_the_markovian_models(name):
    answer = solve(case(name))
    assert answer.method == "exact" and answer.log_estimate == pytest.approx(known(name)[0], abs=2e-6)


@pytest.mark.parametrize("name", TOO_HARD)
def test_the_others_by_splitting(name):
    assert_right(solve(case(name), method="split", rel_error=0.1), *known(name))


@pytest.mark.parametrize("name", ["md1", "erlang-uniform-weibull", "bursty-loss", "multi-server"])
def test_the_engine_agrees_with_the_truth_of_plain_networks(name):
    """One class changes nothing but the engine."""
    job = case(name)
    job = job.model_copy(update={"network": job.network.model_copy(update={"classes": ("all",)})})
    assert_right(
        solve(job, method="split" if "general" in job.features else "exact", rel_error=0.1),
        *known(name, job.event.level),
    )


def test_many_renewal_sources_start_in_their_stationary_phases():
    """By time 1/2 each of these has sent one customer with probability 1/4."""
    gaps = {"dist": "uniform", "low": 1, "high": 3}
    network = dr.network(
        node("a", arrival=gaps, sources=6, service={"dist": "deterministic", "value": 1}, servers="unlimited")
    )
    truth = sum(math.comb(6, k) * 0.25**k * 0.75 ** (6 - k) for k in (4, 5, 6))
    assert_right(solve(dr.within(network, 4, 0.5), method="naive", rel_error=0.01), math.log(truth))


def test_phases_and_ages_resume_alike():
    """The solver runs these laws by their phases, and a simulation by their ages."""
    coxian = {"dist": "phase-type", "initial": [1, 0], "generator": [[-4, 2], [0, -1]]}
    erlang = {"dist": "erlang", "phases": 2, "mean": 2}
    by_class = {"hi": {"arrival_rate": 0.5}, "lo": {"arrival": erlang, "sources": 2, "patience": erlang}}
    keys = {"uptime": {**erlang, "mean": 8}, "downtime": coxian, "discipline": "preemptive"}
    network = dr.network(
        node("a", service=coxian, servers=2, capacity=3, by_class=by_class, **keys), classes=["hi", "lo"]
    )
    for job in (dr.delay(network, 3, classes=["lo"]), dr.overflow(network, 3)):
        assert_right(solve(job, method="naive", rel_error=0.005), solve(job, method="exact").log_estimate)


@given(st.integers(0, 10**6), st.integers(1, 3000))
def test_customers_are_conserved(seed, events):
    network = rules_by_ciw.random_network(np.random.default_rng(seed))[2]
    arrays = engine_job(dr.delay(network, 1))

    def after(room):
        run = PlainRun(arrays, room, np.uint64(seed))
        run.go(events, 1)
        return run.engine

    engine = with_room(64, after)
    held = network.lanes.by_node(engine.queues[: len(network.lanes)])
    assert engine.meters[OFFERED] == engine.meters[SERVED] + engine.times.tally[LEFT_OUT] + held.sum()
    assert (held >= 0).all() and (held <= network.capacities).all()


@pytest.mark.parametrize("seed", [2, 4, 7, 8])
def test_random_networks_agree_with_ciw(seed, unaudited):
    found = rules_by_ciw.score(seed, horizon=4000, rel_error=0.03)
    assert found.status == "ok" and abs(found.z) < 4


@pytest.mark.parametrize("name", ["web-retries", "call-centre", "priority-switch", "production-line"])
def test_the_examples_by_two_methods(name):
    first, second = (solve(dr.load_job(name), method=each, rel_error=0.05) for each in ("auto", "ce-state"))
    assert first.status == second.status == "ok" and first.log_estimate < math.log(1e-7)
    assert abs(z_score(first, second.log_estimate, second.rel_error)) < 4


def test_a_network_that_only_blocking_makes_unstable_drifts_and_says_so():
    """Either node alone could serve 1, but the pair passes only 2/3."""
    network = dr.network(
        node("a", arrival_rate=0.9, service_rate=1, routing={"b": 1}),
        node("b", service_rate=1, capacity=1, when_full="block"),
    )
    answer = solve(dr.tail(network, 50), method="split")
    assert answer.status == "unreliable" and 'node "a" drifts' in answer.warnings[0]


def test_a_deadlock_is_named_and_does_not_hang():
    stuck = {"service_rate": 1, "capacity": 1, "when_full": "block"}
    network = dr.network(
        node("in", arrival_rate=1, service_rate=3, capacity=5, routing={"a": 1}),
        node("a", routing={"b": 1}, **stuck),
        node("b", routing={"a": 0.5}, **stuck),
    )
    with pytest.raises(dr.InputError, match='deadlock nodes "a" and "b"'):
        dr.loss(network)
    job = dr.within(network, 7, 6)
    for method in ("exact", "split"):
        result = dr.estimate(job, method=method, rel_error=0.02, seed=1)
        assert_right(result.answer, math.log(Rules(job).answer()))
        assert any("deadlock" in warning for warning in result.warnings)
