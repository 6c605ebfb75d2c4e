import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from distrare.errors import NotApplicableError
from distrare.loop import Shard
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.exact import entry as exact
from distrare.methods.exact import tuning
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.listing import Listing
from distrare.methods.exact.multigrid import Meter
from distrare.methods.starting import first_state
from distrare.runtime.wire import pack, unpack
from tests.dense import Dense, erlang, hyperexponential, job_of, mmpp, random_job, tandem
from tests.truth import CASES, EXPECTED, case, known, solve


def assert_bounded(job, log_truth, slack=1e-14, within=1e-7):
    """The run is ok, and the truth lies within its bound, which is small."""
    answer = solve(job, method="exact")
    assert answer.status == "ok", answer.warnings
    assert answer.rel_error <= within
    assert answer.log_ci_low - slack <= log_truth <= answer.log_ci_high + slack
    return answer


def log_of(fraction):
    return math.log(fraction.numerator) - math.log(fraction.denominator)


def finished(state):
    """Runs the loop with everything sent over the wire."""
    while plan := state.plan():
        statistics = unpack(pack(plan.task)).simulate(Shard(0, 0, 0, plan.size))
        assert statistics.transitions == 0
        state = unpack(pack(state.advance(unpack(pack(statistics)))))
    return state


SMALL_CASES = [
    (name, entry["level"])
    for name, entries in EXPECTED.items()
    for entry in entries
    if entry["rel_error"] == 0 and predicted_seconds("exact", case(name, entry["level"])) < 1
]


@pytest.mark.parametrize(("name", "level"), SMALL_CASES)
def test_the_cases_match_their_known_answers(name, level):
    assert_bounded(case(name, level), known(name, level)[0], slack=2e-8)


@pytest.mark.parametrize(("load", "level"), [(0.5, 1), (0.5, 2), (0.001, 3000), (0.95, 700), (0.999, 2000)])
def test_overflow_of_one_queue_is_the_gamblers_ruin(load, level):
    odds = 1 / Fraction(load)
    assert_bounded(job_of(tandem(load, [1]), level=level), log_of((odds - 1) / (odds**level - 1)), 1e-11)


@pytest.mark.parametrize(("demand", "servers", "capacity"), [(2, 3, 80), (5, 2, 300), (50, 150, 150)])
def test_loss_of_a_finite_queue_with_several_servers(demand, servers, capacity):
    weights = [Fraction(1)]
    for customers in range(1, capacity + 1):
        weights.append(weights[-1] * demand / min(customers, servers))
    job = job_of(tandem(demand, [1], servers=servers, capacity=capacity), kind="loss")
    assert_bounded(job, log_of(weights[-1] / sum(weights)), 1e-12)


@pytest.mark.parametrize("service", [erlang(3, 1), hyperexponential(0.5, 2, 2 / 3)])
def test_erlang_b_holds_for_any_service_law(service):
    blocking = 1.0
    for servers in range(1, 21):
        blocking = 3 * blocking / (servers + 3 * blocking)
    assert_bounded(job_of(tandem(3, [service], servers=20, capacity=20), kind="loss"), math.log(blocking))


def test_the_mean_passage_time_of_one_queue():
    time = sum(Fraction(2 ** (level + 1) - 1) for level in range(1500))
    assert_bounded(job_of(tandem(1, [2]), kind="mean-time", level=1500), log_of(time), 1e-12)


def test_a_jackson_tail_comes_from_the_product_form():
    nodes, level = tandem(1, [4] * 30), 1000
    assert_bounded(job_of(nodes, kind="tail", level=level, nodes=["q30"]), -level * math.log(4))
    # The total is negative binomial: at least `level` failures come before the 30th success.
    tail = Fraction(sum(math.comb(level + 29, k) * 3**k for k in range(30)), 4 ** (level + 29))
    assert assert_bounded(job_of(nodes, kind="tail", level=level), log_of(tail)).details["states"] == 0


@pytest.mark.parametrize("level", [1, 3, 25])
def test_the_product_form_agrees_with_the_chain(level):
    event = {"kind": "tail", "level": level}
    chain = solve(job_of(tandem(1, [1, 0.7], 0.2, servers=4, capacity=90), **event), method="exact")
    assert chain.details["states"] > 0
    assert_bounded(job_of(tandem(1, [1, 0.7], 0.2, servers=4), **event), chain.log_estimate, 1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_holds_against_a_dense_solve(seed):
    job = random_job(seed, most=20)
    assert_bounded(job, math.log(Dense(job).answer()))


@pytest.mark.parametrize(
    "job",
    [
        job_of(tandem(0.95, [1, 1]), level=30),
        job_of(tandem(0.0009, [1, 1.1], back=0.999), kind="mean-time", level=30),
        job_of(
            [
                {"arrival_rate": 8e-6, "service_rate": 1e-5, "routing": {"q2": 1}},
                {"arrival_rate": 0.7, "service_rate": 1},
            ],
            level=30,
        ),
        job_of(tandem(mmpp(1e-5, 1e-3, [0.2, 3]), [2, 1.6], capacity=15), kind="loss", nodes=["q2"]),
        job_of(tandem(1e-6, [erlang(2, 1), 1]), level=20),
        job_of(tandem(40, [1], servers=200), level=150),
    ],
    ids=["heavy", "feedback", "stiff", "slow bursts", "light", "seldom empty"],
)
def test_the_bound_holds_where_sweeps_would_crawl(job):
    assert_bounded(job, math.log(Dense(job).answer()), 1e-13, within=1e-6)


def test_a_long_steep_queue_decays_at_its_known_rate():
    # In E2/M/1 each further customer costs the root s of s = (2 / (2 + 3 (1 - s))) ** 2.
    low, high = (solve(job_of(tandem(erlang(2, 1), [3]), level=n), method="exact") for n in (9000, 9001))
    assert low.status == high.status == "ok"
    assert math.exp(high.log_estimate - low.log_estimate) == pytest.approx((7 - math.sqrt(33)) / 6, rel=2e-7)


@pytest.mark.parametrize("kind", ["overflow", "mean-time", "tail", "loss"])
def test_an_unbounded_unwatched_queue_is_cut_within_the_bound(kind):
    event = {"kind": kind, "nodes": ["q2"]} | ({} if kind == "loss" else {"level": 4})
    first, second = tandem(mmpp(0.2, 0.4, [0.2, 1.5]), [2, 3])
    truth = Dense(job_of([first | {"capacity": 80}, second | {"capacity": 4}], **event)).answer()
    answer = assert_bounded(job_of([first, second | {"capacity": 4}], **event), math.log(truth))
    assert 0 < answer.details["truncation_error"] < answer.rel_error


def test_cuts_that_are_too_short_are_moved_out():
    # The first queue passes the bursts on, which the second's first cut does not expect.
    nodes = tandem(mmpp(0.01, 0.05, [0.2, 2]), [50, 1.5])
    nodes[0]["capacity"] = 3
    state = first_state(job_of(nodes, kind="tail", level=5, nodes=["q2"]).with_options(method="exact"))
    short = state.advance(state.plan().task.simulate(Shard(0, 0, 0, 1)))
    assert short.answer().status != "ok"
    nodes[1]["capacity"] = 900
    truth = solve(job_of(nodes, kind="tail", level=5, nodes=["q2"]), method="exact").log_estimate
    answer = finished(short).answer()
    assert answer.status == "ok"
    assert (
        abs(answer.log_estimate - truth) < 1e-7 < abs(short.outcome.log_value - truth) < short.outcome.error
    )


def test_nodes_that_do_not_matter_take_no_states():
    nodes = tandem(1, [2] * 20)
    nodes[10]["capacity"] = 30
    nodes[15] = {"service": erlang(5, 0.5), "routing": {"q17": 1}}
    answer = finished(
        first_state(job_of(nodes, kind="loss", nodes=["q11"]).with_options(method="exact"))
    ).answer()
    assert answer.details["states"] == 31
    assert answer.log_estimate == pytest.approx(-math.log(2**31 - 1), abs=1e-9)


def test_level_one_counts_the_first_arrivals_that_are_hits():
    nodes = [
        {"arrival_rate": 1, "service_rate": 4, "capacity": 5, "routing": {"q2": 0.1}},
        {"arrival_rate": 0.5, "service_rate": 1},
    ]
    job = job_of(nodes, level=1, nodes=["q2"])
    assert_bounded(job, math.log(Dense(job).answer()))


def test_a_start_that_cannot_lead_to_the_level_gives_zero():
    nodes = [
        {"arrival_rate": 1, "service_rate": 2, "capacity": 3},
        {"service_rate": 1},
        {"service_rate": 1},
    ]
    answer = solve(job_of(nodes, level=3, nodes=["q2"], start={"q2": 1, "q3": 5}), method="exact")
    assert (answer.status, answer.log_estimate) == ("ok", -math.inf)


def test_it_refuses_what_it_cannot_do(monkeypatch):
    for name, reason in [("mesh20", "memory.*use reversal"), ("md1", "general times")]:
        assert predicted_seconds("exact", case(name)) == math.inf
        with pytest.raises(NotApplicableError, match=reason):
            first_state(case(name, method="exact"))
    monkeypatch.setattr(tuning, "MOST_BYTES", 1e8)
    assert exact.objection(case("tandem4", 25)) is None
    assert "4.4e+06 states" in exact.objection(case("tandem4", 100))


@pytest.mark.parametrize("seconds", [0.001, 0.06])
def test_out_of_time_it_says_so_and_a_resumed_run_finishes(seconds):
    state = finished(first_state(case("finite-loss", method="exact", max_seconds=seconds, rel_error=1e-7)))
    assert state.answer().status == "budget-exhausted"
    assert "max_seconds" in state.answer().warnings[0]
    assert finished(state.retarget(1e-7)).answer().status == "ok"


def test_it_is_ok_only_if_the_bound_meets_the_error_asked_for():
    assert solve(case("tandem2", 50), method="exact", rel_error=1e-10).rel_error <= 1e-10
    answer = solve(case("tandem3", 50), method="exact", rel_error=1e-12)
    assert answer.status == "unreliable"
    assert "Rounding" in answer.warnings[0]


def test_weighing_up_a_job_loads_no_heavy_library():
    program = f"""
import sys
from distrare.methods.catalogue import predicted_seconds
from distrare.input.jobfile import load_job
for name in ("mesh20", "phase-tandem3", "time-to-overflow"):
    job = load_job({str(CASES)!r} + f"/{{name}}.toml")
    assert min(predicted_seconds("exact", job), predicted_seconds("reversal", job)) < 5
assert not {{"numba", "scipy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=CASES.parent.parent)


def test_a_search_that_outgrows_its_arrays_lists_the_same_moves():
    extent = Extent.first(case("phase-tandem3", 12), 1e-6)
    roomy = Listing(extent, Meter(10.0))
    assert roomy.size > 4000
    extent.forecast.states, extent.forecast.moves = 1.0, 0.0
    for found, expected in zip(Listing(extent, Meter(10.0)).rows(), roomy.rows(), strict=True):
        assert np.array_equal(found, expected)


def test_a_tagged_customer_in_a_tandem_adds_next_to_no_states():
    """Each state of the delay is a state of the nodes that are still ahead."""
    job = job_of(tandem(1, [2, 3, 4], capacity=6), kind="delay", time=5)
    assert 7**3 / 2 < solve(job, method="exact").details["states"] < 7**3 + 7**2 + 7
