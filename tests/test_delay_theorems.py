"""Impatience, pre-emption and servers to spare: each theorem against independent truth, and near misses."""

import itertools
import math

import pytest
from scipy import integrate, stats

from distrare.input.checks import check_job
from distrare.input.jobfile import parse_job
from distrare.methods.auto import choose
from distrare.theory import impatience, spare_servers
from distrare.theory.reduction import reduction_for_simulation
from tests import reference
from tests.clock_truth import fixed
from tests.dense import erlang, hyperexponential
from tests.truth import assert_right, solve


def job_of(*nodes, ranks=(), **event):
    return parse_job({"node": list(nodes), "event": event, **({"classes": ranks} if ranks else {})})


def by_solver(job):
    answer = solve(job, method="exact", rel_error=1e-4)
    assert answer.status == "ok"
    return answer


def assert_within_error(found, log_truth, truth_error=1e-9, at_most=1e-4):
    assert abs(math.expm1(log_truth - found.log_value)) <= found.error + truth_error
    assert found.error < at_most


WAIT, TOTAL, GIVING_UP = {"kind": "delay", "part": "wait"}, {"kind": "delay"}, {"kind": "abandonment"}


@pytest.mark.parametrize("event", [{**WAIT, "time": 0}, {**WAIT, "time": 2}, {**TOTAL, "time": 6}, GIVING_UP])
@pytest.mark.parametrize(
    ("rate", "patience"),
    [(4, {"patience_rate": 1}), (0.5, {"patience_rate": 1e-6}), (2, {"patience_rate": 3})],
)
def test_impatience_agrees_with_the_solver(rate, patience, event):
    job = job_of({"arrival_rate": rate, "service_rate": 1, "servers": 3, **patience}, **event)
    found, truth = impatience.solution(job, 10), by_solver(job)
    assert_within_error(found, truth.log_estimate, truth.rel_error)
    for key in truth.diagnostics.keys() & {"spent"}:
        assert found.diagnostics[key]["q1"] == pytest.approx(truth.diagnostics[key]["q1"], rel=0.01)
    if job.question.follows_customers:
        assert found.diagnostics["lost_share"] == pytest.approx(truth.diagnostics["lost_share"], rel=1e-3)


def test_impatience_in_phases_agrees_with_the_solver():
    node = {"arrival_rate": 0.2, "service_rate": 1, "servers": 2, "patience": hyperexponential(0.5, 1e6, 2)}
    job = job_of(node, **GIVING_UP)
    truth = by_solver(job)
    assert_within_error(impatience.solution(job, 10), truth.log_estimate, truth.rel_error)


@pytest.mark.parametrize(("rate", "patience"), [(0.5, 900), (0.5, 1e-6), (3, 40), (1e6, 2)])
def test_a_fixed_patience_at_one_server_has_barrers_closed_form(rate, patience):
    job = job_of({"arrival_rate": rate, "service_rate": 1, "patience": fixed(patience)}, **GIVING_UP)
    exponent = (rate - 1) * patience
    truth = (
        math.log((1 - rate) * rate / (1 - rate**2 * math.exp(exponent))) + exponent
        if rate < 1
        else math.log((rate - 1) * rate / (rate**2 - math.exp(-exponent)))
    )
    assert_within_error(impatience.solution(job, 10), truth)


@pytest.mark.parametrize(
    "patience",
    [
        {"dist": "uniform", "low": 0.2, "high": 2},
        {"dist": "pareto", "shape": 1.5, "scale": 0.3},
        {"dist": "empirical", "samples": [0, 0.4, 0.4, 3]},
    ],
)
def test_any_patience_agrees_with_the_reference(patience):
    node = {"name": "q", "arrival_rate": 3, "service_rate": 1, "servers": 2, "patience": patience}
    event = {**WAIT, "time": 0.4}
    value, error = reference.estimate({"node": [node], "event": event}, 15_000, 1)
    answer = solve(job_of(node, **event))
    assert "M/M/n+G" in answer.why and answer.rel_error < 1e-4
    assert abs(math.exp(answer.log_estimate) - value) < 4 * error < 0.5 * value


@pytest.mark.parametrize(
    "keys",
    [
        {"capacity": 9},
        {"discipline": "lifo"},
        {"service": erlang(2, 1)},
        {"arrival": erlang(2, 1)},
        {"routing": {"q1": 0.1}},
        {"batch": {"sizes": [2], "probs": [1]}},
    ],
)
def test_impatience_refuses_all_else(keys):
    exponential = {"dist": "exponential", "rate": 1}
    node = {"arrival": exponential, "service": exponential, "patience": fixed(1)}
    assert impatience.words(job_of(node, **GIVING_UP))
    assert not impatience.words(job_of(node | keys, **GIVING_UP))


def ranked(*others, low=None, event=None, **keys):
    by_class = {"high": {"arrival_rate": 0.3}, "low": {"arrival_rate": 0.02, **(low or {})}}
    pool = {"name": "pool", "discipline": "preemptive", "service_rate": 1, "servers": 2, "by_class": by_class}
    event = {"classes": ["high"], **(event or {"kind": "tail", "level": 4})}
    return job_of(pool | keys, *others, ranks=["high", "low"], **event)


NEXT = {"name": "next", "service_rate": 2}
UNSEEN = {
    "wait": ranked(event={**WAIT, "time": 0}),
    "far apart": ranked(
        low={"arrival_rate": 1e-8, "service_rate": 1e-6}, event={"kind": "mean-time", "level": 4}
    ),
    "patience": ranked(patience_rate=2, event=GIVING_UP),
    "failures": ranked(uptime=erlang(1, 20), downtime=erlang(1, 1)),
    "own node": ranked({**NEXT, "capacity": 1}, low={"routing": {"next": 1}}),
    "wire": ranked({**NEXT, "servers": "unlimited"}, routing={"next": 0.5}),
    "within": ranked(event={"kind": "within", "level": 4, "time": 3, "start": {"pool": 1}}),
    "cycle": ranked(event={"level": 4, "until": "nodes-empty", "start": {"pool": 1}}),
}


@pytest.mark.parametrize("name", UNSEEN)
def test_the_top_class_has_the_same_answer_alone(name):
    alone = check_job(reduction_for_simulation(UNSEEN[name]).job)
    assert not alone.network.classes
    whole, part = by_solver(UNSEEN[name]), by_solver(alone)
    assert abs(whole.log_estimate - part.log_estimate) <= whole.rel_error + part.rel_error


SEEN = {
    "no pre-emption": ranked(discipline="priority"),
    "shared room": ranked(capacity=6),
    "later in one line": ranked(NEXT, routing={"next": 1}),
    "blocked": ranked({**NEXT, "capacity": 1, "when_full": "block"}, low={"routing": {"next": 1}}),
    "empty network": ranked(event={"level": 4}),
    "nobody comes": ranked(
        by_class={"low": {"arrival_rate": 1}},
        event={"kind": "within", "level": 2, "time": 1, "start": {"pool": 1}},
    ),
    "low class": ranked(event={"kind": "tail", "level": 4, "classes": ["low"]}),
    **{
        rule: ranked(
            *({**NEXT, "name": name, "discipline": "preemptive"} for name in "ab"),
            dispatch=rule,
            routing=["a", "b"],
        )
        for rule in ("shortest", "round-robin")
    },
}


@pytest.mark.parametrize("name", SEEN)
def test_a_class_that_is_seen_stays(name):
    assert not reduction_for_simulation(SEEN[name]).theorems


def test_a_middle_class_keeps_those_above_it():
    by_class = {"a": {"arrival_rate": 0.2}, "b": {"arrival_rate": 0.1}, "c": {"arrival": fixed(9)}}
    node = {"discipline": "preemptive", "service_rate": 1, "by_class": by_class}
    answer = solve(job_of(node, ranks=list("abc"), kind="tail", level=1, classes=["a", "b"]))
    assert 'does not depend on the class "c"' in answer.why
    assert answer.log_estimate == pytest.approx(math.log(0.3), abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "split", "ce-state"])
def test_a_forced_method_simulates_the_top_class_alone(method):
    job = ranked(low={"service": fixed(20)}, event={"kind": "tail", "level": 6})
    answer = solve(job, method=method, rel_error=0.1)
    assert answer.method == method.replace("auto", "exact") and '"low"' in answer.why
    assert_right(answer, math.log(2 * 0.15**6 / 1.15))


def stage(name, service, servers="unlimited", **keys):
    return {"name": name, "service": service, "servers": servers, **keys}


def measured(*samples):
    return {"dist": "empirical", "samples": list(samples)}


PAUSES = [0.1] * 200 + [0.2] * 99 + [1.7]


def balanced(rule="shortest", servers=12, time=3.5, **keys):
    pods = [stage(name, measured(*PAUSES), servers, routing={"db": 1}) for name in "ab"]
    return job_of(
        {"name": "in", "arrival_rate": 2, "dispatch": rule, "routing": ["a", "b"]},
        pods[0] | keys,
        pods[1],
        stage("db", measured(*PAUSES), 16, capacity=16, when_full="block", routing={"out": 0.5}),
        stage("out", measured(0.1, 0.3)),
        kind="delay",
        time=time,
    )


@pytest.mark.parametrize("rule", ["shortest", "round-robin"])
def test_measured_times_add_up_exactly_and_a_tie_is_not_late(rule):
    answer = solve(balanced(rule))
    assert answer.why == choose(balanced(rule))[1] and "next to nobody waits" in answer.why
    assert abs(answer.log_estimate - math.log(0.25 / 300**2)) <= answer.rel_error < 1e-3
    assert answer.diagnostics["spent"]["db"]["service"] == pytest.approx(1.7)
    assert answer.diagnostics["spent"]["out"]["service"] == pytest.approx(0.3)


def test_continuous_times_lie_within_the_bounds():
    gamma = {"dist": "gamma", "shape": 1.5, "scale": 1}
    first = stage("a", gamma, 60, arrival_rate=1, routing={"b": 1})
    job = job_of(first, stage("b", gamma, routing={"c": 1}), stage("c", fixed(math.pi)), **TOTAL, time=40)
    assert_within_error(spare_servers.solution(job, 10), stats.gamma(3).logsf(40 - math.pi), at_most=0.006)
    heavy = {"dist": "lognormal", "mu": 0, "sigma": 1}
    first = stage("a", {"dist": "exponential", "rate": 1e6}, 9, arrival_rate=1, routing={"b": 1e-3})
    job = job_of(first, stage("b", heavy), **TOTAL, time=200)
    truth = integrate.quad(lambda x: math.exp(-x) * stats.lognorm(1).sf(200 - 1e-6 * x), 0, 50, epsabs=0)[0]
    assert_within_error(spare_servers.solution(job, 10), math.log(1e-3 * truth), at_most=0.006)


WATCHED = [names for size in (1, 2, 3) for names in itertools.combinations(["a", "hop", "b"], size)]


@pytest.mark.parametrize("watched", WATCHED, ids="+".join)
def test_who_counts_is_as_in_a_plain_run(watched):
    """A node without a service of its own lies between the two."""
    if watched == ("hop",):
        watched = ("hop", "c")
    job = job_of(
        stage("a", erlang(1, 1), arrival_rate=0.01, routing={"hop": 0.7}),
        {"name": "hop", "arrival_rate": 0.005, "routing": {"b": 0.5, "c": 0.2}},
        stage("b", erlang(1, 0.5), routing={"c": 0.5}),
        stage("c", erlang(1, 0.3)),
        **TOTAL,
        time=1,
        nodes=list(watched),
    )
    found, truth = spare_servers.solution(job, 10), solve(job, method="naive", rel_error=0.02)
    assert_right(truth, found.log_value, found.error)
    for name, times in found.diagnostics["spent"].items():
        assert times == pytest.approx(truth.diagnostics["spent"][name], rel=0.1, abs=0.02)


@pytest.mark.parametrize("service", [erlang(1, 1), hyperexponential(0.9, 2, 0.2)])
def test_the_error_covers_those_who_do_wait(service):
    job = job_of(stage("a", service, 5, arrival_rate=0.05), **TOTAL, time=1).with_options(rel_error=0.5)
    assert spare_servers.words(job)
    found, truth = spare_servers.solution(job, 10), by_solver(job)
    assert_within_error(found, truth.log_estimate, truth.rel_error, at_most=0.25)


def test_a_sum_of_services_is_refused_where_waiting_may_matter():
    assert spare_servers.words(balanced())
    refused = (
        balanced(servers=3),
        balanced(time=3.7),
        balanced(service=fixed(0.1)),
        balanced(uptime=erlang(1, 1e9), downtime=erlang(1, 9)),
        balanced(arrival=fixed(5)),
        job_of(stage("a", fixed(1), arrival_rate=1, routing={"a": 0.5}), **TOTAL, time=5),
    )
    assert not any(map(spare_servers.words, refused))
    assert choose(balanced(servers=3))[0] != "exact"
