"""The simulated methods on the questions about time, against formulas and dense chains."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import distrare as dr
from distrare.input.parsing import parse_job
from tests.clock_truth import disguised, fixed
from tests.truth import assert_right, solve, z_score

METHODS = ["split", "ce-state"]
pytestmark = pytest.mark.usefixtures("unaudited")


def queue(**keys):
    return dr.network(dr.node("q", **keys))


def erlang_delay(load, servers):
    blocked = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    return blocked / (1 - load / servers * (1 - blocked))


def fixed_wait(rate, time):
    """Erlang's formula for M/D/1 with a service of 1."""
    terms = (
        (rate * (k - time)) ** k / math.factorial(k) * math.exp(rate * (time - k))
        for k in range(int(time) + 1)
    )
    return 1 - (1 - rate) * math.fsum(terms)


def by_time(arrival, rates, start, level, time):
    """The probability that two queues in tandem hold `level` customers by then, by a matrix exponential."""
    states = [state for state in itertools.product(range(level), repeat=2) if sum(state) < level]
    index, generator = {state: n for n, state in enumerate(states)}, np.zeros((len(states) + 1,) * 2)
    for (one, two), row in index.items():
        moves = (one + 1, two), (one - 1, two + 1), (one, two - 1)
        for after, rate in zip(moves, (arrival, rates[0] * (one > 0), rates[1] * (two > 0)), strict=True):
            generator[row, index.get(after, -1)] += rate
            generator[row, row] -= rate
    return linalg.expm(generator * time)[index[start], -1]


LOGNORMAL = {"dist": "lognormal", "mu": 0, "sigma": 0.5}
DELAYS = {
    "one queue": (dr.delay(dr.tandem(0.5, [1]), 30), math.exp(-15)),
    "any wait in a pool": (dr.delay(dr.tandem(20, [1], servers=45), 0, part="wait"), erlang_delay(20, 45)),
    "a long wait in a pool": (
        dr.delay(dr.tandem(6, [1], servers=10), 3, part="wait"),
        erlang_delay(6, 10) * math.exp(-12),
    ),
    "fixed times": (dr.delay(dr.tandem(0.5, [fixed(1)]), 9.5, part="wait"), fixed_wait(0.5, 9.5)),
    "a line": (dr.delay(dr.tandem(1, [2, 3]), 14), 2 * math.exp(-14) - math.exp(-28)),
    "a part of it": (disguised(dr.delay(dr.tandem(1, [2, 3, 2]), 7, nodes=["q2"])), math.exp(-14)),
    "one's own service": (
        dr.delay(dr.tandem(2, [LOGNORMAL], servers=40), 10),
        stats.lognorm.sf(10, 0.5),
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", DELAYS)
def test_rare_delays(name, method):
    job, truth = DELAYS[name]
    assert_right(solve(job, method=method, rel_error=0.1), math.log(truth))


@pytest.mark.parametrize("method", ["naive", *METHODS])
def test_lost_customers_are_left_out_and_reported(method):
    law = 0.8 ** np.arange(7) / (0.8 ** np.arange(7)).sum()
    answer = solve(dr.delay(dr.tandem(0.8, [1], capacity=6), 9), method=method, rel_error=0.02)
    assert_right(answer, math.log(law[:6] @ stats.gamma.sf(9, np.arange(1, 7)) / law[:6].sum()))
    assert answer.diagnostics["lost_share"] == pytest.approx(law[6], rel=0.08)


@pytest.mark.parametrize("method", ["naive", *METHODS])
def test_a_customer_who_goes_round_again_joins_the_back(method):
    """The chain of those ahead and behind. With the front instead, the delay would be exponential."""
    size, rate, speed, again, time = 40, 1.0, 4.0, 0.5, 4.0
    late = np.ones((size, size))
    total, jumps = np.zeros((size, size)), rate + speed
    for weight in stats.poisson.pmf(np.arange(80), jumps * time):
        total += weight * late
        longer = np.column_stack([late[:, 1:], late[:, -1]])
        served = np.vstack([again * late[:, 0], again * longer[:-1] + (1 - again) * late[:-1]])
        late = (rate * longer + speed * served) / jumps
    network = queue(arrival_rate=rate, service_rate=speed, routing={"q": again})
    answer = solve(dr.delay(network, time), method=method, rel_error=0.02)
    assert_right(answer, math.log(0.5 ** np.arange(1, size + 1) @ total[:, 0]))


@pytest.mark.parametrize("method", ["naive", *METHODS])
def test_the_tail_and_where_the_time_went(method):
    time = 5 if method == "naive" else 12
    answer = solve(dr.delay(dr.tandem(1, [2, 3]), time), method=method, rel_error=0.03)
    tail = answer.diagnostics["tail"]
    assert len(tail) > 50 and tail[-1]["time"] == time
    assert tail[-1]["log10_estimate"] == pytest.approx(answer.log_estimate / math.log(10))
    for point in tail[1:]:
        truth = 2 * math.exp(-point["time"]) - math.exp(-2 * point["time"])
        assert abs(math.log(10 ** point["log10_estimate"] / truth)) < 4.5 * point["rel_error"]
    second = integrate.quad(lambda t: t * 2 * math.exp(-2 * t - max(time - t, 0)), 0, 60, points=[time])[0]
    spent = {name: sum(parts.values()) for name, parts in answer.diagnostics["spent"].items()}
    assert spent["q2"] == pytest.approx(second / (2 * math.exp(-time) - math.exp(-2 * time)), rel=0.15)
    assert sum(spent.values()) == pytest.approx(time + 1, rel=0.03)


@pytest.mark.parametrize("rules", [{}, {"patience_rate": 1e-9}], ids=["plain", "with rules"])
@pytest.mark.parametrize("method", ["split", "ce-state"])
def test_one_long_service_in_a_quiet_pool_is_seen_though_no_event_marks_it(method, rules, unaudited):
    """M/M/3 at a load of 1 in 300: some hundred mean services pass between two arrivals."""
    job = dr.delay(dr.network(dr.node("q", arrival_rate=0.01, service_rate=1, servers=3, **rules)), 22)
    waits, rate = erlang_delay(0.01, 3), 3 - 0.01
    truth = math.exp(-22) * (1 - waits) + waits * (rate * math.exp(-22) - math.exp(-22 * rate)) / (rate - 1)
    assert_right(solve(job, method=method, rel_error=0.05), math.log(truth))


def test_a_delay_that_comes_both_from_bursts_and_from_long_services(unaudited):
    bursts = {"dist": "bursts", "rate": 0.16, "burst_rate": 2.5, "burst": 5.8, "gap": 108}
    job = dr.delay(dr.network(dr.node("q", arrival=bursts, service_rate=1, servers=3)), 26.6)
    assert_right(solve(job, method="ce-state", rel_error=0.03), solve(job, method="exact").log_estimate)


def test_a_delay_of_exactly_the_time_is_not_late():
    network = dr.tandem(0.3, [fixed(0.1), fixed(0.1), fixed(0.1)])
    assert_right(solve(dr.delay(network, 0.3), method="naive", rel_error=0.03), math.log(0.03))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("arrival", "start", "level", "time"),
    [
        (3, (3, 2), 24, 2),
        (1, (0, 0), 22, 300),
        (1, (9, 0), 22, 40),
        (1, (0, 0), 20, 1e6),
        (1, (16, 0), 26, 1e5),
    ],
    ids=["surge", "shift", "backlog", "year", "backlog then year"],
)
def test_a_level_within_a_time(method, arrival, start, level, time):
    rates = (2.5, 3)
    job = dr.within(dr.tandem(arrival, rates), level, time, start={"q1": start[0], "q2": start[1]})
    truth = by_time(arrival, rates, start, level, time)
    assert_right(solve(disguised(job), method=method, rel_error=0.1), math.log(truth))


def test_within_by_plain_runs():
    job = dr.within(dr.tandem(3, (2.5, 3)), 12, 3, start={"q2": 2})
    assert_right(solve(job, method="naive", rel_error=0.02), math.log(by_time(3, (2.5, 3), (0, 2), 12, 3)))


def test_an_arrival_at_the_very_end_counts():
    network = queue(arrival=fixed(0.1), service_rate=1)
    assert_right(solve(dr.within(network, 3, 0.3), method="naive", rel_error=0.01), -0.2)


def test_the_intervals_hold_over_seeds():
    job = dr.delay(dr.tandem(0.5, [1]), 20)
    scores = [z_score(solve(job, seed, method="ce-state", rel_error=0.1), -10) for seed in range(8)]
    assert stats.chi2.sf(sum(z * z for z in scores), len(scores)) > 0.001


def test_times_of_infinite_variance_are_not_vouched_for():
    job = dr.delay(dr.tandem(0.1, [{"dist": "pareto", "shape": 1.9, "mean": 1}], capacity=3), 3)
    answer = solve(job, method="naive", rel_error=0.1)
    assert answer.status == "unreliable" and "infinite variance" in answer.warnings[-1]


@pytest.mark.parametrize("job", [DELAYS["one queue"][0], dr.within(dr.tandem(1, [2]), 15, 30)])
def test_a_resumed_run_gives_the_same_bits(job, tmp_path):
    def stop(snapshot):
        if snapshot.round == 5:
            raise KeyboardInterrupt

    options = {"method": "ce-state", "rel_error": 0.1, "seed": 3}
    assert dr.estimate(job, out=tmp_path, progress=stop, **options).status == "interrupted"
    assert dr.resume(tmp_path).log10_estimate == dr.estimate(job, workers=1, **options).log10_estimate


def test_a_common_delay_in_a_pool_where_nobody_waits():
    """Stretches that always ended by their span never found the network quiet."""
    by_class = {
        name: {"arrival_rate": 1 / 3, "service_rate": rate}
        for name, rate in zip("abc", (1.9, 2.5, 1.4), strict=True)
    }
    node = {"name": "q", "servers": "unlimited", "by_class": by_class}
    common = parse_job(
        {"classes": list("abc"), "node": [node], "event": {"kind": "delay", "time": 1, "classes": ["a"]}}
    )
    assert_right(solve(common, method="split", rel_error=0.03), -1.9)
