"""Jobs with schedules, against answers that were found apart."""

import functools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import distrare as dr
from distrare.errors import NotApplicableError
from distrare.methods.starting import first_state
from distrare.results.profile import grouped
from scripts.schedules_by_solver import random_job
from tests.periodic_truth import Pool, erlang_b, erlang_c
from tests.truth import assert_right, solve

SHIFTS = Pool([(20, 1, 5), (30, 3, 9), (10, 2, 6)], 1.0, 18, 0.2)
CLOSED = Pool([(4, 0.2, 0), (30, 2, 5), (6, 0, 1)], 1.0, 16)
SALE = Pool([(10, 2, 4), (2, 4.5, 4), (8, 2, 4)], 1.0, 30)
DAY = {"at": ["00:00", "08:00", "18:00"], "period": "1 d"}
HOURS = np.array([8, 10, 6])
LOGNORMAL = {"dist": "lognormal", "mean": "20 ms", "cv": 0.8}


def network_of(pool, periodic=True):
    return dr.network(dr.node("pool", **pool.node(periodic)))


def busy_day(rates, **keys):
    """Each stretch is so long that the answer is a mix of long runs."""
    return dr.node("api", arrival_rate=DAY | {"values": rates}, **keys)


def mixed(rates, answer, weights=None):
    weights = HOURS * rates if weights is None else weights
    return weights @ [answer(rate) for rate in rates] / weights.sum()


def rate_of_hits(rate, service_rate, servers, level):
    """Of M/M/c: one over the mean time to the level."""
    time, total = 0.0, 0.0
    for count in range(level):
        time = (1 + min(count, servers) * service_rate * time) / rate
        total += time
    return 1 / total


def time_to_first(rates, lengths):
    """Of a periodic Poisson stream."""
    spared = np.exp(-np.cumsum([0, *np.multiply(rates, lengths)]))
    return spared[:-1] @ (-np.expm1(-np.multiply(rates, lengths)) / rates) / (1 - spared[-1])


SMALL = {
    "loss": lambda: (dr.loss(network_of(SHIFTS)), SHIFTS.long_run("loss")),
    "tail": lambda: (dr.tail(network_of(SHIFTS), 17), SHIFTS.long_run("tail", 17)),
    "a window": lambda: (
        dr.abandonment(network_of(SHIFTS), window=[0, 20]),
        SHIFTS.long_run("abandonment", window=slice(1)),
    ),
    "a window round the end": lambda: (
        dr.loss(network_of(SHIFTS), window=[50, 20]),
        SHIFTS.long_run("loss", window=[0, 2]),
    ),
    "closed hours": lambda: (dr.loss(network_of(CLOSED)), CLOSED.long_run("loss")),
    "failure": lambda: (dr.failure(network_of(CLOSED)), CLOSED.long_run("loss")),
    "a sale": lambda: (dr.within(network_of(SALE, False), 28, 20), SALE.within(28)),
    "three periods": lambda: (dr.within(network_of(SHIFTS), 18, 180), SHIFTS.within(18, laps=3)),
}
"""`exact` takes these."""
RATES = np.array([300.0, 1000.0, 900.0])
OTHERS = {
    "a steady start": lambda: (
        dr.within(network_of(SALE, False), 28, 20, start="steady"),
        SALE.within(28, steady=True),
    ),
    "a steady start without a schedule": lambda: (
        dr.within(
            dr.network(dr.node("a", arrival_rate=2, service_rate=1, servers=4, capacity=30)),
            20,
            3,
            start="steady",
        ),
        Pool([(3, 2, 4)], 1.0, 30).within(20, steady=True),
    ),
    "a mean time": lambda: (dr.mean_time(network_of(SHIFTS), 18), SHIFTS.mean_time(18)),
    "a mean time of about a period": lambda: (dr.mean_time(network_of(SHIFTS), 9), SHIFTS.mean_time(9)),
    "thousands of periods": lambda: (
        dr.within(network_of(SHIFTS), 18, 60 * 3000),
        SHIFTS.within(18, laps=3000),
    ),
    "a busy day": lambda: (
        dr.loss(dr.network(busy_day(RATES, service=LOGNORMAL, servers=48, capacity=48))),
        mixed(RATES, lambda rate: erlang_b(0.02 * rate, 48)),
    ),
    "the night after a busy day": lambda: (
        dr.loss(
            dr.network(busy_day(RATES, service=LOGNORMAL, servers=26, capacity=26)), window=["00:01", "08:00"]
        ),
        erlang_b(6, 26),
    ),
    "waits on a busy day": lambda: (
        dr.delay(dr.network(busy_day(RATES, service_rate=50, servers=32)), "12 ms", part="wait"),
        mixed(RATES, lambda rate: erlang_c(rate / 50, 32) * math.exp(-(1600 - rate) * 0.012)),
    ),
    "a level within a busy day": lambda: (
        dr.within(dr.network(busy_day(RATES, service_rate=500, servers=4)), 44, "1 d"),
        3600 * HOURS @ [rate_of_hits(rate, 500, 4, 44) for rate in RATES],
    ),
    "a likely level within a busy day": lambda: (
        dr.within(dr.network(busy_day(RATES, service_rate=500, servers=4)), 27, "1 d"),
        -math.expm1(-3600 * HOURS @ [rate_of_hits(rate, 500, 4, 27) for rate in RATES]),
    ),
    "a mean time of two busy days": lambda: (
        dr.mean_time(dr.network(busy_day(RATES, service_rate=500, servers=4)), 27),
        time_to_first([rate_of_hits(rate, 500, 4, 27) for rate in RATES], 3600 * HOURS),
    ),
    "calls on a busy day": lambda: (
        dr.failure(
            dr.network(
                busy_day(RATES, servers="unlimited", calls="db"),
                dr.node("db", replicas=2, service=LOGNORMAL, servers=28, capacity=28),
            )
        ),
        mixed(RATES, lambda rate: erlang_b(0.01 * rate, 28)),
    ),
}
sample = functools.cache(lambda name: (SMALL | OTHERS)[name]())


@pytest.mark.parametrize("name", SMALL)
def test_exact_agrees_with_dense_matrices(name):
    job, truth = sample(name)
    answer = solve(job, method="exact")
    assert answer.status == "ok" and answer.rel_error < 1e-6
    assert answer.log_estimate == pytest.approx(math.log(truth), abs=2e-6)


@pytest.mark.parametrize("name", [*SMALL, *OTHERS])
def test_splitting(name):
    job, truth = sample(name)
    assert_right(solve(job, method="split", rel_error=0.1), math.log(truth))


@pytest.mark.parametrize("name", ["loss", "a sale", "a busy day"])
def test_tilted_populations(name, unaudited):
    job, truth = sample(name)
    assert_right(solve(job, method="ce-state", rel_error=0.1), math.log(truth))


def test_a_busy_day_is_not_simulated_request_by_request():
    result = dr.estimate(sample("a busy day")[0], rel_error=0.1, seed=1)
    assert result.status == "ok" and result.transitions < 2 * 3600 * HOURS @ RATES / 4
    assert result.diagnostics["profile"][-1]["to"] == pytest.approx(86400)


def test_a_likely_level_is_not_weighted_by_the_length_of_its_stretch():
    node = dr.node("a", arrival_rate={"at": [0, 30_000], "values": [1, 0.5]}, service_rate=4)
    truth = -math.expm1(-30_000 * (rate_of_hits(1, 4, 1, 8) + rate_of_hits(0.5, 4, 1, 8)))
    assert_right(
        solve(dr.within(dr.network(node), 8, 60_000), method="naive", rel_error=0.1), math.log(truth)
    )


@pytest.mark.parametrize("method", ["exact", "split", "naive"])
def test_the_profile_gives_each_stretch_its_own_answer(method):
    rewards, costs = SHIFTS.by_stretch("abandonment")
    answer = solve(dr.abandonment(network_of(SHIFTS)), method=method, rel_error=0.03)
    found = grouped(answer.diagnostics["profile"], [0, 20, 50])
    assert sum(each["share"] for each in found.values()) == pytest.approx(1)
    for stretch, truth in enumerate(rewards / costs):
        error = found[stretch]["rel_error"] + 0.01 * (method != "exact")
        assert 10 ** found[stretch]["log10_estimate"] == pytest.approx(truth, rel=4 * error + 1e-6)


def test_exact_skips_the_settled_part_of_a_long_stretch():
    job = dr.loss(dr.network(busy_day(RATES, service_rate=50, servers=48, capacity=48)))
    answer = solve(job, method="exact")
    assert answer.status == "ok" and answer.log_estimate == pytest.approx(
        math.log(sample("a busy day")[1]), abs=1e-5
    )


def test_the_first_moments_of_a_window_can_decide_it():
    """Those who came before midnight are still there for a few milliseconds, and double the night's loss."""
    network = dr.network(busy_day(RATES, service_rate=50, servers=26, capacity=26))
    job = dr.loss(network, window=["00:00", "08:00"])
    truth = solve(job, method="exact").log_estimate
    assert truth > math.log(1.4 * erlang_b(6, 26))
    assert_right(solve(job, method="split", rel_error=0.1), truth)


@pytest.mark.parametrize("number", [17, 54])
def test_giving_up_is_found_in_the_hours_with_few_servers(number):
    """The count is highest at other times, which once drew all the copies."""
    job = random_job(number)
    truth = solve(job, method="exact", rel_error=0.01).log_estimate
    assert_right(solve(job, method="split", rel_error=0.1), truth)


def test_a_population_that_has_missed_the_window_dies_out():
    """Nearly all the losses come just after the window opens, from a line that was built before it."""
    pool = Pool([(720, 4, 42), (300, 3, 38), (420, 2, 28)], 0.25, 60, 0.2)
    job = dr.loss(network_of(pool), window=[1020, 1440])
    answer = solve(job, method="split", rel_error=0.2, max_seconds=200)
    assert_right(answer, solve(job, method="exact").log_estimate)


def test_exact_moves_its_cuts_out_behind_an_overloaded_stretch():
    pool = Pool([(10, 0.5, 1), (3, 3, 2), (27, 0.5, 2)], 1.0, 70)
    keys = pool.node() | {"capacity": None}
    answer = solve(dr.tail(dr.network(dr.node("a", **keys)), 25), method="exact")
    assert answer.status == "ok" and answer.log_estimate == pytest.approx(
        math.log(pool.long_run("tail", 25)), abs=1e-5
    )


def test_exact_refuses_what_it_cannot_follow():
    for job in (sample("a mean time")[0], sample("a steady start")[0], dr.delay(network_of(SHIFTS), 3)):
        with pytest.raises(NotApplicableError, match="use split"):
            first_state(job.with_options(method="exact"))


@pytest.mark.parametrize("method", ["auto", "split"])
def test_unlimited_servers_with_replicas_and_classes(method):
    """The first class stays for a fixed time, so its mean count is the arrivals of so long."""
    rates = {"at": [0, 6], "values": [1, 4], "period": 10}
    by_class = {
        "a": {"arrival_rate": rates, "service": {"dist": "deterministic", "value": 2.5}},
        "b": {"arrival_rate": 1e-6, "service": {"dist": "gamma", "shape": 3, "mean": 1}},
    }
    network = dr.network(
        dr.node("ward", servers="unlimited", replicas=2, by_class=by_class), classes=["a", "b"]
    )
    means = functools.partial(np.interp, xp=[0, 2.5, 6, 8.5, 10], fp=[10, 2.5, 2.5, 10, 10])
    truth = (
        integrate.quad(lambda t: stats.poisson.sf(29, means(t) + 1e-6), 0, 10, points=[2.5, 6, 8.5])[0] / 10
    )
    answer = solve(dr.tail(network, 30), method=method, rel_error=0.1)
    assert_right(answer, math.log(truth))
    assert (answer.method == "exact") == (method == "auto")


def test_a_rare_outage_under_a_schedule():
    failures = {
        "uptime": {"dist": "exponential", "mean": 1e7},
        "downtime": {"dist": "exponential", "mean": 10},
    }
    job = dr.loss(dr.network(dr.node("a", **SHIFTS.node() | failures | {"capacity": 26, "patience_rate": 0})))
    assert_right(solve(job, method="split", rel_error=0.1), solve(job, method="exact").log_estimate)


def test_a_storm_that_only_the_peak_can_keep_going_is_found():
    rates = {"at": [0, 3000], "values": [0.5, 6], "period": 4000}
    call = dr.call("api", timeout=4, attempts=4)
    network = dr.network(
        dr.node("client", arrival_rate=rates, servers="unlimited", calls=call),
        dr.node("api", service_rate=10),
    )
    answer = solve(dr.failure(network), method="split")
    assert answer.status == "unreliable" and "retry storm" in answer.warnings[0]
