"""Each theorem against independent truth, and on a near miss that breaks its conditions."""

import math

import pytest
from scipy import stats

import distrare as dr
from distrare.methods.auto import choose
from distrare.theory import independent
from distrare.theory.bounds import impossible
from distrare.theory.reduction import reduced, reduction
from tests.clock_truth import disguised, fixed, loss_log_probability, overflow_log_probability, single
from tests.dense import Dense, erlang, hyperexponential, job_of, mmpp
from tests.truth import IN_THE_FIELD, case, known, solve, z_score

GAMMA = {"dist": "gamma", "shape": 2.5, "mean": 0.5}
DB = {"service": GAMMA, "capacity": 30}


@pytest.mark.parametrize("name", [name for name in IN_THE_FIELD if name.startswith("plain")])
def test_the_plain_cases_are_answered_to_many_digits_and_say_how(name):
    answer = solve(case(name))
    assert (answer.status, answer.method) == ("ok", "exact")
    assert answer.log_estimate == pytest.approx(known(name)[0], abs=2e-7)
    assert answer.why == choose(case(name))[1]


LONE_QUEUES = {
    "M/M/c/K": {"arrival_rate": 2, "service_rate": 1, "servers": 3, "capacity": 9},
    "Erlang": {"arrival_rate": 2, "service": hyperexponential(0.8, 4, 0.5), "servers": 5, "capacity": 5},
    "M/G/1/K": {"arrival_rate": 1, "service": erlang(3, 0.6), "capacity": 12},
    "M/G/1/1": {"arrival_rate": 1, "service": erlang(3, 0.6), "capacity": 1},
    "M/G/1/K overloaded": {"arrival_rate": 3, "service": hyperexponential(0.8, 4, 0.5), "capacity": 12},
    "G/M/1/K": {"arrival": hyperexponential(0.8, 4, 0.5), "service_rate": 3, "capacity": 12},
    "G/M/c/K": {"arrival": erlang(3, 1), "service_rate": 0.7, "servers": 3, "capacity": 10},
    "G/M/c/c": {"arrival": erlang(2, 1), "service_rate": 0.7, "servers": 6, "capacity": 4},
    "MMPP/G/1/K": {"arrival": mmpp(0.1, 0.3, [0, 2.5]), "service": erlang(2, 0.5), "capacity": 12},
}


@pytest.mark.parametrize("name", LONE_QUEUES)
@pytest.mark.parametrize("kind", ["loss", "tail"])
def test_a_formula_lies_within_its_bound_of_a_dense_solve(name, kind):
    node = LONE_QUEUES[name]
    job = job_of([node], kind=kind, level=None if kind == "loss" else max(node["capacity"] - 2, 1))
    if name.startswith("MMPP") and kind == "tail":
        assert independent.formulas(job) is None
        return
    found = independent.solution(job)
    assert abs(found.log_value - math.log(Dense(job).answer())) <= found.error < 1e-6


def test_independent_queues_convolve_and_their_losses_add():
    nodes = [{**LONE_QUEUES[name], "capacity": 4} for name in ("M/G/1/K", "G/M/1/K", "M/M/c/K")]
    for job in (job_of(nodes, kind="tail", level=10), job_of(nodes, kind="loss", nodes=["q1", "q3"])):
        assert independent.solution(job).log_value == pytest.approx(math.log(Dense(job).answer()), abs=1e-8)


def test_heavy_tails_and_answers_beyond_a_double_keep_their_digits():
    heavy = single(0.5, {"dist": "weibull", "shape": 0.5, "scale": 0.5}, level=80)
    truth = overflow_log_probability(0.5, stats.weibull_min(0.5, scale=0.5), 80)
    assert independent.solution(heavy).log_value == pytest.approx(truth, abs=1e-6)
    deep = independent.solution(
        single(0.3, {"dist": "weibull", "shape": 1, "scale": 1}, kind="tail", level=900)
    )
    assert abs(deep.log_value - 900 * math.log(0.3)) <= deep.error < 1e-6
    measured = single(0.6, {"dist": "empirical", "samples": [0, 1, 2.5]}, 40, kind="loss")
    assert independent.solution(measured).log_value == pytest.approx(
        loss_log_probability(0.6, [0, 1, 2.5], 40)
    )


@pytest.mark.parametrize(
    "node",
    [
        {"arrival_rate": 1, "service": GAMMA, "servers": 4, "capacity": 5},
        {"arrival": GAMMA, "service": GAMMA, "servers": 4, "capacity": 4},
        {"arrival": mmpp(0.1, 0.3, [0, 2.5]), "service": fixed(1), "servers": 2, "capacity": 9},
        {"arrival_rate": 1, "service": GAMMA, "capacity": 9, "routing": {"q1": 0.1}},
    ],
    ids=["one place to wait", "arrivals that are not Poisson", "two servers", "feedback"],
)
def test_a_near_miss_has_no_formula(node):
    assert independent.formulas(reduction(job_of([node], kind="loss")).job) is None


def feeding(first, second=DB, **event):
    nodes = [{"arrival_rate": 1, "routing": {"q2": 0.8}, **first}, second]
    return job_of(nodes, **{"kind": "loss", "nodes": ["q2"], **event})


@pytest.mark.parametrize("first", [{"service_rate": 1.3}, {"service": fixed(3), "servers": 80}])
def test_a_poisson_stream_passes_an_exponential_queue_or_spare_servers(first):
    (node,) = reduction(feeding(first)).job.network.nodes
    assert (node.name, node.arrival.rate) == ("q2", pytest.approx(0.8))


@pytest.mark.parametrize(
    "job",
    [
        feeding({"service": fixed(0.5)}),
        feeding({"service": fixed(3), "servers": 8}),
        feeding({"service_rate": 1.3, "capacity": 20}),
        feeding({"service_rate": 3}, {**DB, "routing": {"q1": 0.1}}),
        feeding({"service_rate": 3}, {**DB, "arrival": fixed(9)}),
        feeding({"service_rate": 3}, kind="mean-time", level=9),
        job_of(
            [{"arrival": GAMMA, "service_rate": 9, "routing": {"q2": 0.5}}, DB], kind="loss", nodes=["q2"]
        ),
    ],
    ids=["fixed times", "few servers", "losses", "feedback", "other arrivals", "from empty", "not Poisson"],
)
def test_a_near_miss_keeps_its_feeder(job):
    assert len(reduction(job).job.network.nodes) == 2


@pytest.mark.parametrize("event", [{"kind": "loss"}, {"kind": "tail", "level": 9}])
def test_a_watched_feeder_still_counts(event):
    nodes = [{"arrival_rate": 1, "service_rate": 5, "routing": {"q2": 0.5}}]
    nodes.append({"arrival_rate": 0.3, "service": erlang(12, 0.7), "capacity": 6})
    truth = Dense(job_of([{**nodes[0], "capacity": 22}, nodes[1]], **event)).answer()
    answer = solve(disguised(job_of(nodes, **event)))
    assert (answer.method, answer.log_estimate) == ("exact", pytest.approx(math.log(truth), abs=1e-6))


def test_nodes_downstream_are_dropped_unless_the_cycle_waits_for_them():
    nodes = [{"arrival_rate": 1, "service": GAMMA, "routing": {"q2": 1}}, {"service": GAMMA}]
    sizes = [
        len(reduction(job_of(nodes, kind=kind, level=9, nodes=["q1"])).job.network.nodes)
        for kind in ("tail", "mean-time", "overflow")
    ]
    assert sizes == [1, 1, 2]


def test_a_solver_gets_the_nodes_that_matter_in_the_order_of_the_traffic():
    nodes = [
        {"service_rate": 3, "capacity": 5, "routing": {"q5": 1}},
        {"service_rate": 3, "capacity": 5, "routing": {"q1": 1}},
        {"arrival_rate": 1, "service_rate": 3, "routing": {"q2": 0.5}},
        {"service_rate": 3, "routing": {"q1": 1}},
        {"service_rate": 3},
    ]
    network = reduced(job_of(nodes, kind="loss", nodes=["q1"])).network
    assert (network.names, network.arrival_rates.tolist()) == (("q2", "q1"), [0.5, 0])


def test_only_a_whole_gamma_shape_is_made_of_phases():
    laws = ({**GAMMA, "shape": shape} for shape in (2, 2.01))
    assert [reduction(single(1, law, level=9)).job.network.is_markovian for law in laws] == [True, False]


def test_a_buffer_is_dropped_only_where_it_cannot_matter():
    def kept(capacity, **event):
        nodes = [{"arrival_rate": 1, "service_rate": 3, "routing": {"q2": 1}}, {"service_rate": 3}]
        job = job_of([{**node, "capacity": capacity} for node in nodes], **event)
        return "capacity" in reduction(job).job.features

    assert (kept(20, level=20), kept(19, level=20)) == (False, True)
    assert (kept(80, kind="tail", level=20), kept(30, kind="tail", level=20)) == (False, True)


def test_what_was_neglected_comes_back_when_the_answer_is_as_rare():
    job = job_of([{"arrival_rate": 1, "service_rate": 3, "capacity": 80}], kind="tail", level=80)
    assert reduction(job).theorems
    assert solve(job).log_estimate == pytest.approx(math.log(2 / 3) - 80 * math.log(3), abs=1e-7)


def test_a_forced_method_solves_the_job_as_it_was_given():
    answer = solve(case("plain-wire-then-queue"), method="split", rel_error=0.1)
    assert set(answer.diagnostics["pileup"]) == {"front", "db"}


def test_a_reduced_job_is_simulated_kept_and_reported(tmp_path):
    second = {"service": erlang(12, 1), "servers": 2, "capacity": 6}
    job = disguised(feeding({"service_rate": 5}, second, nodes=None))
    result = dr.estimate(job, rel_error=0.05, seed=1, out=tmp_path)
    truth = 0.8 * Dense(job_of([{**second, "arrival_rate": 0.8}], kind="loss")).answer()
    assert (result.status, len(result.job.network.nodes)) == ("ok", 2)
    assert abs(z_score(result.answer, math.log(truth))) < 4
    assert dr.load_result(tmp_path).estimate == result.estimate
    assert "stays Poisson" in dr.write_report(tmp_path).read_text()


def test_a_pool_with_a_whole_gamma_shape_goes_to_the_solver():
    pool = {"arrival_rate": 2, "servers": 3, "capacity": 9}
    answer = solve(job_of([{**pool, "service": {"dist": "gamma", "shape": 2, "mean": 1}}], kind="loss"))
    truth = Dense(job_of([{**pool, "service": erlang(2, 1)}], kind="loss")).answer()
    assert answer.method == "exact" and answer.log_estimate == pytest.approx(math.log(truth), abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_node_without_customers_has_a_worst_wait_of_nothing():
    idle = {"service": fixed(0.5), "routing": {"q1": 0.3}}
    job = job_of([{"arrival_rate": 1, "service_rate": 3, "capacity": 2}, idle], kind="delay", time=1)
    assert impossible(job) is None
