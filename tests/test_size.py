import itertools
import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import poisson

import distrare as dr
from distrare.api.studies import size
from distrare.cli import invoke
from distrare.report.page import page
from distrare.runtime.driver import Run, drive
from distrare.runtime.wire import pack, unpack
from distrare.studies.size import begin_size
from tests.pretend import Staged, in_stages, played, pretending
from tests.truth import assert_right, case


def queue(arrival=1, service=2, servers=1, capacity=None):
    return dr.tandem(arrival, [service], servers=servers, capacity=capacity)


def blocking(offered, servers, capacity):
    """The loss of an M/M/c/K queue."""
    weights = [Fraction(1)]
    for n in range(1, capacity + 1):
        weights.append(weights[-1] * Fraction(offered) / min(n, servers))
    return float(weights[-1] / sum(weights))


def bursty_loss(second):
    """The loss at q2 of bursty-loss, from its generator written out afresh."""
    states = list(itertools.product(range(61), range(second + 1), range(2)))
    index = {state: n for n, state in enumerate(states)}
    rates = sparse.dok_array((len(states), len(states)))
    for a, b, phase in states:
        moves = [((a, b, 1 - phase), (0.5, 2)[phase]), ((a + 1, b, phase), (0.5, 4)[phase])]
        moves += [((a - 1, min(b + 1, second), phase), 5), ((a, b - 1, phase), 3)]
        for after, rate in moves:
            if after in index:
                rates[index[a, b, phase], index[after]] = rate
    balance = (rates - sparse.diags_array(rates.sum(axis=1))).T.tocsc()
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())).reshape(61, -1, 2)
    return law[1:, -1].sum() / law[1:].sum()


@pytest.mark.parametrize("method", ["exact", "ce-state"])
def test_the_minimal_buffer_of_an_mmck_queue(method):
    known = next(places for places in itertools.count(4) if blocking(3, 4, places) <= 1e-7)
    result = size(dr.loss(queue(3, 1, 4, 10)), "capacity", 1e-7, method=method, rel_error=0.03, seed=1)
    assert (result.status, result.value) == ("ok", known)
    for side, places in ((result.meets, known), (result.misses, known - 1)):
        assert side.rel_error <= 0.03
        assert_right(side.answer, math.log(blocking(3, 4, places)))


@pytest.mark.parametrize("method", ["exact", "ce-state"])
def test_the_minimal_buffer_of_bursty_loss(method):
    result = size(case("bursty-loss"), "q2.capacity", 1e-9, method=method, rel_error=0.05, seed=2)
    meets, misses = bursty_loss(result.value), bursty_loss(result.value - 1)
    assert result.status == "ok"
    assert meets <= 1e-9 < misses
    assert_right(result.meets.answer, math.log(meets), 1e-5)


def test_circuits_by_erlang_b():
    known = next(n for n in itertools.count(1) if blocking(100, n, n) <= 1e-3)
    assert size(dr.loss(queue(100, 1, 10, 10)), "servers", 1e-3).value == known


def test_each_quantity_is_sized_in_its_own_direction():
    tail = dr.tail(queue(), 10)  # load ** level
    assert size(tail, "level", 0.5**20).value == 20  # A tie meets the target.
    assert size(tail, "service_rate", 1e-6).value == 3.99  # 10 ** 0.6 is 3.981
    assert size(tail, "arrival_rate", 1e-6).value == 0.502  # 2 / 10 ** 0.6 is 0.5024
    assert size(dr.mean_time(queue(), 5), "level", 1e12).value == 39  # 2 ** (level + 1) - level - 2


def test_plain_monte_carlo_can_size_from_where_it_sees_nothing():
    result = size(dr.overflow(queue(), 60), "level", 0.01, method="naive", rel_error=0.05, seed=1)
    assert (result.status, result.value) == ("ok", 7)  # 1 / (2 ** level - 1)


@pytest.mark.parametrize(
    ("job", "vary", "words"),
    [
        (dr.loss(dr.tandem(1, [2, 2], capacity=[10, 8])), "q1.capacity", "losses at q2 form a floor"),
        (dr.loss(queue(3, 1, 2, 10)), "capacity", "offered 1.5 times"),
        (dr.loss(queue(3, 1, 4, 10)), "capacity=5:30", "largest value in the range"),
        (dr.loss(queue(3, 1, 2, 10)), "servers", "under its 11 servers"),
        (dr.tail(queue(), 5), "servers", "levelled off"),
        (dr.loss(dr.tandem(1, [2, 2], capacity=[10, 8]), nodes=["q2"]), "q1.servers", "makes it worse"),
    ],
)
def test_it_says_why_no_value_can_meet_the_target(job, vary, words):
    result = size(job, vary, 1e-9, method="exact")
    assert (result.status, result.value) == ("unattainable", None)
    assert words in " ".join(result.verdict)


def test_a_long_flat_stretch_is_no_floor(monkeypatch):
    # Under long bursts the loss falls slowly, until the buffer can hold a whole one.
    pretending(monkeypatch, lambda job: -3 - 1e-4 * (job.network.nodes[0].capacity or 1e6))
    job = dr.loss(dr.tandem(1, [2, 2], capacity=10)).with_options(method="exact")
    curve = played(begin_size(job, "q1.capacity", math.exp(-5)), seed=1).answer()
    assert curve.choice.misses < 20_000 < curve.choice.meets < 20_500


@pytest.mark.parametrize(
    ("job", "vary", "target", "words"),
    [
        (dr.tail(queue(), 5), "level", 2, "between 0 and 1"),
        (dr.tail(queue(), 5), "level", math.nan, "between 0 and 1"),
        (dr.tail(queue(), 5), "level", "small", "must be a number"),
        (dr.mean_time(queue(), 5), "level", -1, "positive"),
        (dr.tail(queue(), 5), "level=1,2", 0.1, "LOW:HIGH"),
        (dr.tail(queue(), 5), "level=9:3", 0.1, "LOW:HIGH"),
        (dr.tail(queue(), 5), "service_rate=0.1:0.5", 0.1, "unstable"),
        (dr.tail(queue(), 5), "capacity", 0.1, 'kind = "loss"'),
        (dr.loss(queue(capacity=3)), "level", 0.1, "no level"),
        (case("bursty-loss"), "q1.capacity", 0.1, "does not count the losses at q1"),
    ],
)
def test_bad_questions_are_refused(job, vary, target, words):
    with pytest.raises(dr.InputError, match=words):
        size(job, vary, target)


def searched(target, seed=1, start=30, rounds=2000):
    job = dr.tail(queue(), start).with_options(method="exact")
    return played(begin_size(job, "level", target), seed, rounds)


def test_under_noise_a_found_value_is_right_and_a_safe_one_is_safe(monkeypatch):
    generator, found = np.random.default_rng(5), 0
    for seed in range(150):
        slope, root = 10 ** generator.uniform(-2, 0), generator.uniform(3, 300)
        pretending(monkeypatch, lambda job, slope=slope: -slope * job.event.level)
        state = searched(math.exp(-slope * root), seed)
        curve = state.answer()
        assert state.plan() is None and len(curve.readings) < 25
        assert curve.choice.misses < root <= curve.choice.meets
        if curve.status == "ok":
            found += 1
            assert curve.choice.meets == math.ceil(root)
        else:
            assert curve.status == "undecided"
            assert all(slope * abs(value - root) < 0.007 for value in curve.choice.unclear)
    assert found > 120


def test_samples_go_where_the_decision_is_close(monkeypatch):
    pretending(monkeypatch, lambda job: -0.5 * job.event.level)
    curve = searched(math.exp(-0.5 * 50)).answer()
    assert (curve.status, curve.choice.meets, curve.choice.unclear) == ("undecided", 51, (50,))
    assert "level=51 is safe" in " ".join(curve.choice.verdict)
    work = {each.value: each.transitions for each in curve.readings}
    assert work[50] > 0.9 * sum(work.values())
    assert work[30] < work[51] / 10


def test_a_close_call_is_settled_by_resuming_with_a_smaller_error(monkeypatch):
    pretending(monkeypatch, lambda job: -0.5 * job.event.level)
    state = searched(math.exp(-0.5 * 50 + 0.001))
    assert state.answer().status == "undecided"
    curve = played(state.retarget(0.001), seed=2).answer()
    assert (curve.status, curve.choice.meets) == ("ok", 50)


def test_an_unreliable_point_is_never_evidence(monkeypatch):
    pretending(monkeypatch, lambda job: -job.event.level, unreliable=lambda job: job.event.level == 50)
    curve = searched(math.exp(-50.5)).answer()
    assert (curve.status, curve.choice.meets, curve.choice.misses) == ("unreliable", 51, 49)
    assert curve.warnings == ("At level=50: Heavy weights.",)


@pytest.mark.parametrize("trouble", ["endless", "unreliable"])
def test_the_search_goes_around_trouble_far_from_the_answer(monkeypatch, trouble):
    pretending(monkeypatch, lambda job: -job.event.level, **{trouble: lambda job: job.event.level > 40})
    curve = searched(math.exp(-20.5), start=70).answer()
    assert (curve.status, curve.choice.meets) == ("ok", 21)


def servers(job):
    return job.network.nodes[0].servers


def checked(curve):
    return [each.value for each in curve.readings if each.answer.status == "ok"]


@pytest.mark.parametrize("offered", [0.3, 10, 2000])
def test_a_pool_that_is_far_too_large_is_sized_from_the_side_that_misses(monkeypatch, offered):
    in_stages(monkeypatch, lambda job: poisson.logsf(servers(job), offered))
    job = dr.delay(queue(offered, 1, 200 + int(2 * offered)), 0, part="wait")
    curve = played(begin_size(job, "servers", 1e-6), seed=1).answer()
    known = poisson.isf(1e-6, offered)
    assert (curve.status, curve.choice.meets) == ("ok", known)
    assert min(each.answer.log_estimate for each in curve.readings) > math.log(1e-20)
    assert offered > 100 or checked(curve) == [known - 1, known]


@pytest.mark.parametrize("bias", [-6, -2, 2, 6])
def test_a_provisional_figure_guides_and_never_decides(monkeypatch, bias):
    in_stages(monkeypatch, lambda job: -job.event.level, bias=lambda job: bias)
    state = begin_size(dr.tail(queue(), 8), "level", math.exp(-20.5))
    while state.plan():
        state = played(state, seed=1, rounds=20)
        choice = state.answer().choice
        assert (choice.misses or 0) <= 20 < (choice.meets or 21)
    assert (state.answer().status, choice.meets, choice.misses) == ("ok", 21, 20)


def test_a_value_that_never_passes_its_checks_leaves_a_safe_one(monkeypatch):
    in_stages(
        monkeypatch, lambda job: -3 * job.event.level, checking=lambda job: 1e9 if job.event.level == 7 else 3
    )
    job = dr.tail(queue(), 3).with_options(max_seconds=20)
    curve = played(begin_size(job, "level", math.exp(-19.5)), seed=1, rounds=200).answer()
    assert (curve.status, curve.choice.meets, curve.choice.unclear) == ("budget-exhausted", 8, (7,))


@pytest.mark.parametrize(("log_target", "known"), [(-30, None), (-21.2, 17)])
def test_losses_downstream_form_a_floor_with_a_dip_before_it(monkeypatch, log_target, known):
    in_stages(
        monkeypatch, lambda job: np.logaddexp(-6 * (servers(job) - 13), -20.5 - 5 / (servers(job) - 12))
    )
    job = dr.loss(dr.tandem(12, [1, 20], servers=[24, 1], capacity=60))
    curve = played(begin_size(job, "q1.servers", math.exp(log_target)), seed=1).answer()
    assert (curve.status, curve.choice.meets) == ("ok" if known else "unattainable", known)
    assert len(checked(curve)) <= (5 if known else 2)


def test_a_figure_that_leaves_out_a_node_is_no_guide(monkeypatch):
    ways, answer = (
        [{"losing_nodes": ["q1"], "share": 1.0}, {"losing_nodes": ["q2"], "share": 0.0}],
        Staged.answer,
    )

    def first_node_first(state):
        if state.learning <= state.rounds < state.learning + 2:
            return replace(answer(state), log_estimate=-60.0, details={"ways": ways})
        return answer(state)

    in_stages(monkeypatch, lambda job: -20.0)
    monkeypatch.setattr(Staged, "answer", first_node_first)
    job = dr.loss(dr.tandem(12, [1, 20], servers=[24, 1], capacity=60))
    curve = played(begin_size(job, "q1.servers", math.exp(-30)), seed=1).answer()
    assert curve.status == "unattainable" and len(checked(curve)) <= 2


def test_a_smaller_pool_is_the_proof_for_a_range_of_larger_ones():
    result = size(dr.loss(queue(10, 1, 200, 200)), "servers=100:300", 1e-6)
    assert (result.status, result.value, result.misses) == ("ok", 100, None)
    assert max(result.values[:-1]) < 50 and result.meets.estimate is None
    assert blocking(10, 100, 100) < result.to_dict()["meets"]["ci_high"] < 1e-6
    assert "at most" in str(result) and "<svg" in page(result)
    assert size(dr.loss(queue(10, 1, 200, 200)), "servers=30:300", 1e-12).value == next(
        n for n in itertools.count(30) if blocking(10, n, n) <= 1e-12
    )


def test_an_unfinished_search_is_not_ok(monkeypatch):
    pretending(monkeypatch, lambda job: -job.event.level)
    assert searched(math.exp(-50.5), rounds=3).answer().status == "budget-exhausted"


def test_a_stored_sizing_carries_on_to_the_same_bits():
    job = dr.overflow(dr.tandem(1, [2, 3]), 10).with_options(method="reversal", rel_error=0.01)
    runs = []
    whole = drive(Run(begin_size(job, "level", 1e-6), 3), max_seconds=300, on_run=runs.append)
    for run in runs:
        assert pack(drive(unpack(pack(run)), max_seconds=300).state.answer()) == pack(whole.state.answer())


def test_the_command(capfd):
    command = ["size", "bursty-loss", "--target", "1e-3", "--method", "exact", "--json", "--vary"]
    assert invoke([*command, "q2.capacity=2:20"]) == 0
    data = json.loads(capfd.readouterr().out)
    assert (data["type"], data["format_version"]) == ("size", 1)
    assert data["meets"]["value"] == data["value"] == data["misses"]["value"] + 1
    assert data["meets"]["estimate"] <= 1e-3 < data["misses"]["estimate"]
    assert invoke([*command, "q2.capacity=2:4"]) == 3
    assert json.loads(capfd.readouterr().out)["status"] == "unattainable"
