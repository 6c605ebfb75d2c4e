"""Jobs at the edge of each theorem's conditions. A formula is within its stated error, or declines."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import distrare as dr
from distrare.dynamics.engine.timing import limits_of
from distrare.dynamics.streams import streams_of, tables_of
from distrare.methods.certain import certain
from distrare.methods.structure import ByFormula, Value, formula_words
from distrare.theory import independent, sojourns, ties
from distrare.theory.bounds import impossible
from distrare.theory.reduction import Reduction, reduction
from tests import transforms
from tests.clock_truth import fixed
from tests.dense import Dense, erlang, hyperexponential, job_of, mmpp, tandem
from tests.truth import assert_right, solve

DRAWS = 5


def measured(*samples):
    return {"dist": "empirical", "samples": samples}


def between(rng, low, high):
    """Evenly in the logarithm."""
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def gamma(rng, mean):
    return {"dist": "gamma", "shape": between(rng, 0.01, 1e4), "mean": mean}


def two_phases(rng, mean):
    """One of them rare and slow."""
    share, slowness = between(rng, 1e-14, 0.1), between(rng, 10, 1e9)
    rate = (1 - share + share * slowness) / mean
    return {"dist": "hyperexponential", "probs": [1 - share, share], "rates": [rate, rate / slowness]}


def phase_type(rng, mean):
    law = two_phases(rng, mean)
    return {"dist": "phase-type", "initial": law["probs"], "generator": (-np.diag(law["rates"])).tolist()}


def uniform(rng, mean):
    reach = rng.choice([1.0, between(rng, 1e-6, 1)])
    return {"dist": "uniform", "low": mean * (1 - reach), "high": mean * (1 + reach)}


def atoms(rng, mean):
    times = np.append(rng.choice([0, 1e-6, 0.5, 1, 3], 3), 1)
    return measured(*(times * mean / times.mean()).tolist())


def lognormal(rng, mean):
    return {"dist": "lognormal", "mean": mean, "cv": between(rng, 0.02, 1e3)}


def weibull(rng, mean):
    return {"dist": "weibull", "shape": between(rng, 0.15, 100), "mean": mean}


def pareto(rng, mean):
    return {"dist": "pareto", "shape": 1 + between(rng, 1e-6, 100), "mean": mean}


EVERY_LAW = (gamma, two_phases, phase_type, uniform, atoms, lognormal, weibull, pareto)


def one_of(rng, kinds, mean):
    return kinds[rng.integers(len(kinds))](rng, mean)


def lone(event, **node):
    """The job, and its node."""
    job = job_of([node], **event)
    return job, job.network.nodes[0]


LOSS = {"kind": "loss"}


def a_pool_without_room(rng):
    servers = int(between(rng, 1, 30))
    gaps = one_of(rng, (gamma, two_phases, phase_type, uniform, atoms), between(rng, 1e-6, 1e6))
    job, node = lone(LOSS, arrival=gaps, service_rate=1, servers=servers, capacity=servers)
    return job, transforms.palm_log_loss(node.arrival, 1, servers)


def one_place_at_light_load(rng):
    gaps = one_of(rng, (lognormal, weibull, pareto), between(rng, 1, 1e4))
    job, node = lone(LOSS, arrival=gaps, service_rate=1, capacity=1)
    return job, transforms.log_transform_by_density(node.arrival, 1)


def a_buffer_with_any_gaps(rng):
    gaps = one_of(rng, (gamma, two_phases, phase_type), between(rng, 1e-3, 1e6))
    job, node = lone(LOSS, arrival=gaps, service_rate=1, capacity=int(between(rng, 1, 30)))
    return job, transforms.gm1_log_loss(node.arrival, 1, node.capacity)


def a_buffer_with_any_service(rng):
    rate, service = between(rng, 1e-6, 100), one_of(rng, (gamma, two_phases, phase_type), 1)
    job, node = lone(LOSS, arrival_rate=rate, service=service, capacity=int(between(rng, 2, 30)))
    return job, transforms.mg1_log_loss(rate, node.service, node.capacity)


def bursts_that_change_nothing(rng):
    rate, service = between(rng, 1e-6, 5), {**gamma(rng, 1), "shape": between(rng, 2, 1e4)}
    arrival = mmpp(between(rng, 1e-12, 1), between(rng, 1e-12, 1), [rate, rate])
    job, node = lone(LOSS, arrival=arrival, service=service, capacity=int(between(rng, 2, 50)))
    return job, transforms.mg1_log_loss(rate, node.service, node.capacity)


def a_load(rng):
    return float(rng.choice([between(rng, 1e-6, 0.5), 1 - between(rng, 1e-4, 0.5)]))


def a_busy_server(rng):
    load, mean = a_load(rng), between(rng, 1e-6, 1e6)
    job, _ = lone(
        {"kind": "tail", "level": 1}, arrival_rate=load / mean, service=one_of(rng, EVERY_LAW, mean)
    )
    return job, math.log(job.network.loads[0])


def a_second_customer(rng):
    """A busy period holds two if somebody comes during its first service."""
    rate, service = a_load(rng), one_of(rng, (gamma, two_phases, phase_type, uniform, atoms), 1)
    job, node = lone({"level": 2}, arrival_rate=rate, service=service)
    with transforms.localcontext(prec=60):
        return job, float((1 - transforms.transform(node.service, rate)).ln())


def a_deep_buffer_near_full_load(rng):
    capacity, slope = int(between(rng, 1, 1e9)), float(rng.choice([-1, 1])) * between(rng, 1e-3, 100)
    job, node = lone(LOSS, arrival_rate=math.exp(slope / capacity), service_rate=1, capacity=capacity)
    with transforms.localcontext(prec=60):
        load = transforms.Decimal(node.arrival.rate)
        return job, float((load**capacity * (1 - load) / (1 - load ** (capacity + 1))).ln())


def a_wait_behind_a_slow_phase(rng):
    rate, service = between(rng, 1e-6, 0.95), one_of(rng, (two_phases, phase_type), 1)
    law = lone(LOSS, service=service)[1].service
    time = between(rng, 0.1, 30) / float(transforms.mixture(law)[rng.integers(2)][1])
    job, _ = lone({"kind": "delay", "time": time, "part": "wait"}, arrival_rate=rate, service=service)
    return job, transforms.log_wait_of_two_phases(rate, law, time)


def a_wait_under_the_shortest_service(rng):
    """Until then the ladder heights have a flat density, so P(wait <= t) = (1 - load) exp(rate t)."""
    rate, service = a_load(rng), one_of(rng, (uniform, pareto), 1)
    time = rng.uniform() * lone(LOSS, service=service)[1].service.support[0]
    job, _ = lone({"kind": "delay", "time": time, "part": "wait"}, arrival_rate=rate, service=service)
    return job, math.log(-math.expm1(math.log1p(-job.network.loads[0]) + rate * time))


def a_line_with_rates_far_apart(rng):
    slack = [between(rng, 1e-3, 1), between(rng, 10, 1e7)][:: rng.choice([-1, 1])]
    job = dr.delay(dr.tandem(1, [1 + each for each in slack]), between(rng, 0.1, 300) / min(slack))
    slow, fast = sorted(float(Fraction(node.service.rate) - 1) for node in job.network.nodes)
    time = job.event.time
    return job, -slow * time + math.log((fast - slow * math.exp((slow - fast) * time)) / (fast - slow))


def rare_bursts(rng):
    on, off = between(rng, 1e-12, 1), between(rng, 1e-9, 1)
    arrival = mmpp(on, off, [rng.choice([0, between(rng, 1e-6, 1)]), between(rng, 0.01, 1)])
    job, _ = lone(LOSS, arrival=arrival, service=erlang(8, 1), capacity=int(rng.integers(1, 6)))
    return job, math.log(Dense(job).answer())


def a_finite_queue(rng):
    """One with a formula, whose rates may lie a million times apart."""
    speed, capacity = between(rng, 1e-3, 1e3), int(rng.integers(1, 4))
    law = [erlang(2, 1 / speed), hyperexponential(1 - 1e-6, speed, speed * 1e-6)][rng.integers(2)]
    if rng.integers(2):
        return {"arrival_rate": between(rng, 1e-3, 1e3), "service": law, "capacity": capacity}
    servers = int(rng.integers(1, 4))
    return {"arrival": law, "service_rate": between(rng, 1e-3, 1e3), "servers": servers, "capacity": capacity}


def queues_side_by_side(rng):
    nodes = [a_finite_queue(rng), a_finite_queue(rng)]
    level = int(rng.integers(1, sum(node["capacity"] for node in nodes) + 1))
    job = job_of(nodes, **[LOSS, {"kind": "tail", "level": level}][rng.integers(2)])
    return job, math.log(Dense(job).answer())


def a_feeder_and_a_bystander(rng):
    """The feeder is so lightly loaded that a dense chain may cut its queue at 20."""
    rate, share = between(rng, 1e-3, 1e3), between(rng, 1e-9, 0.5)
    feeder = {"arrival_rate": rate, "service_rate": rate * between(rng, 1e3, 1e6), "routing": {"q2": share}}
    fed = {"arrival_rate": rate * between(rng, 1e-9, 1), "service": erlang(2, 1 / rate), "capacity": 3}
    rest = [fed | {"routing": {"q3": 0.5}}, {"service_rate": rate / 10, "capacity": 1}]
    event = [LOSS, {"kind": "tail", "level": 2}][rng.integers(2)]
    event = event | {"nodes": ["q1", "q2"][rng.integers(2) :]}
    truth = Dense(job_of([feeder | {"capacity": 20}, *rest], **event)).answer()
    return job_of([feeder, *rest], **event), math.log(truth)


def a_front_that_most_leave_by(rng):
    """All who enter the front count, whether they go on to the watched node, to another or out."""
    share, fast, time = between(rng, 1e-9, 0.5), between(rng, 10, 1e6), between(rng, 1e-6, 30)
    routing = {"q2": share, "q3": rng.choice([0, 0.5, 1]) * (1 - share)}
    nodes = [{"arrival_rate": 1, "service_rate": 1 + fast, "routing": routing}, {"service_rate": 1 + share}]
    job = job_of([*nodes, {"service": fixed(3), "capacity": 1}], kind="delay", time=time, nodes=["q1", "q2"])
    both = (fast * math.exp(-time) - math.exp(-fast * time)) / (fast - 1)
    return job, math.log(share * both + (1 - share) * math.exp(-fast * time))


def sources_on_one_clock(rng):
    """Each holds one customer, and all are busy for as long after a tick as none has finished."""
    count, rate = int(rng.integers(2, 9)), between(rng, 1e-7, 5e-4)
    node = {"arrival": fixed(1) | {"offset": 0}, "service_rate": rate, "capacity": 1}
    job = job_of([node] * count, kind="tail", level=count)
    return job, math.log(-math.expm1(-count * rate) / (count * rate))


def a_service_that_ties_with_the_time(rng):
    """Those who wait are late, and so are those whose service is really longer."""
    tenths, load = int(rng.integers(1, 100)), between(rng, 1e-6, 0.9)
    time, longer = tenths / 10, bool(rng.integers(2))
    service = time * (1 + (between(rng, 1e-10, 1e-6) if longer else between(rng, 2e-16, 9e-12)))
    job, _ = lone({"kind": "delay", "time": time}, arrival_rate=load / service, service=fixed(service))
    return job, 0.0 if longer else math.log(load)


def by_formula(job):
    """The log of the answer and its stated error. A job without a formula is reduced first."""
    found = Reduction(job) if formula_words(job) else reduction(job)
    job = found.job
    assert formula_words(job)
    solved = sojourns.solution(job, 0.0) if job.question.follows_customers else independent.solution(job)
    return solved.log_value + found.log_scale, solved.error


KINDS = [
    a_pool_without_room,
    one_place_at_light_load,
    a_buffer_with_any_gaps,
    a_buffer_with_any_service,
    bursts_that_change_nothing,
    rare_bursts,
    a_busy_server,
    a_second_customer,
    a_deep_buffer_near_full_load,
    a_wait_behind_a_slow_phase,
    a_wait_under_the_shortest_service,
    a_line_with_rates_far_apart,
    queues_side_by_side,
    a_feeder_and_a_bystander,
    a_front_that_most_leave_by,
    sources_on_one_clock,
    a_service_that_ties_with_the_time,
]


@pytest.mark.parametrize("draw", KINDS)
def test_a_formula_is_within_its_stated_error_or_declines(draw):
    answered = 0
    for seed in range(DRAWS):
        job, log_truth = draw(np.random.default_rng(seed))
        log_value, error = by_formula(job)
        if error < 0.05:
            answered += 1
            assert abs(math.expm1(log_truth - log_value)) <= error, (seed, job.network, job.event)
    assert answered >= 0.7 * DRAWS


@pytest.mark.parametrize("seed", range(20))
def test_fixed_times_settle_an_event_as_exact_arithmetic_does(seed):
    """In tenths, nobody waits on this line. The job's times are sums of 0.1, with their rounding errors."""
    rng = np.random.default_rng(seed)
    gap = int(rng.integers(2, 12))
    services = rng.integers(1, gap + 1, rng.integers(1, 5)).tolist()
    nodes = tandem(fixed(gap / 10), [fixed(np.full(each, 0.1).cumsum()[-1]) for each in services])
    journey, most = sum(services) / 10, -(-sum(services) // gap)
    assert certain(job_of(nodes, kind="delay", time=journey)).log_value == -math.inf
    assert certain(job_of(nodes, kind="delay", time=journey * (1 - 1e-9))).log_value == 0
    assert certain(job_of(nodes, kind="delay", time=0, part="wait")).log_value == -math.inf
    assert impossible(job_of(nodes, kind="tail", level=most + 1))
    assert not impossible(job_of(nodes, kind="tail", level=most))


HARD_INTEGRALS = {
    "gaps from the far left": (
        LOSS,
        {"arrival": {"dist": "gamma", "shape": 40.5, "scale": 4}, "service_rate": 1, "capacity": 1},
        5**-40.5,
    ),
    "a mean from the far right": (
        {"kind": "tail", "level": 1},
        {"arrival_rate": 0.5, "service": {"dist": "pareto", "shape": 1.01, "mean": 1}},
        0.5,
    ),
    "a tie": ({"kind": "delay", "time": 0.3}, {"arrival_rate": 1, "service": fixed(0.1 + 0.2)}, 0.3),
}


@pytest.mark.parametrize("name", HARD_INTEGRALS)
def test_a_run_holds_the_truth_in_its_interval(name):
    event, node, truth = HARD_INTEGRALS[name]
    answer = solve(job_of([node], **event))
    assert (answer.status, answer.method) == ("ok", "exact")
    assert answer.log_ci_low <= math.log(truth) <= answer.log_ci_high


def test_a_formula_declines_where_its_integral_cannot_reach():
    gaps = {"dist": "gamma", "shape": 1000.5, "mean": 1e4}
    job, node = lone(LOSS, arrival=gaps, service_rate=1, capacity=1)
    assert transforms.palm_log_loss(node.arrival, 1, 1) < -2000
    assert ByFormula(job).advance(Value(*independent.solution(job), 0.0)).answer().status == "unreliable"
    service = {"dist": "lognormal", "mu": 0, "sigma": 5}
    job, _ = lone({"kind": "delay", "time": 1e69}, arrival_rate=1e-6, service=service)
    assert by_formula(job)[1] == math.inf


@pytest.mark.parametrize(
    "gaps",
    [fixed(1), fixed(0.7), measured(1, 2, 5), measured(0, 0.1 + 0.2, 0.7), measured(1e-17, 1)],
    ids=["one period", "another", "whole numbers", "tenths", "a zero with a rounding error"],
)
def test_queues_fed_on_a_grid_are_not_convolved_but_their_losses_add(gaps):
    nodes = [{"arrival": law, "service_rate": 20, "capacity": 3} for law in (gaps, gaps, fixed(1))]
    assert formula_words(job_of(nodes, kind="tail", level=5, nodes=["q1", "q2"])) is None
    assert formula_words(job_of(nodes[1:], kind="tail", level=5)) is None
    assert "losses add" in formula_words(job_of(nodes, **LOSS))
    nodes[0]["arrival"] = erlang(2, 1)
    assert "independent" in formula_words(job_of(nodes[:2], kind="tail", level=5))


def test_queues_on_one_clock_are_answered_by_simulation():
    node = {"arrival": fixed(1) | {"offset": 0}, "service_rate": 20, "capacity": 1}
    answer = solve(job_of([node] * 6, kind="tail", level=6), rel_error=0.05)
    assert_right(answer, -math.log(6 * 20))


def test_gaps_that_were_measured_finely_keep_their_formula():
    gaps = measured(*np.random.default_rng(0).exponential(1, 50).round(6).tolist())
    job = job_of([{"arrival": gaps, "service_rate": 3, "capacity": 5}] * 2, kind="tail", level=8)
    assert independent.log_dependence(job) == pytest.approx(2 * 3 * 1e-6)
    assert formula_words(job)


@pytest.mark.parametrize("service", [fixed(0.3), fixed(1e-6), measured(0, 7e3), erlang(2, 1)])
@pytest.mark.parametrize("time", [0, 1, 1e6])
def test_the_theorems_and_the_simulators_have_one_width_of_a_tie(service, time):
    job = job_of(tandem(1e-5, [service, fixed(2)]), kind="delay", time=time)
    tie = tables_of(streams_of(job.network))[2]
    assert ties.tie_between_events(job) == pytest.approx(tie, rel=1e-9, abs=0)
    assert ties.tie_with_time(job) == pytest.approx(limits_of(job, tie)["tie"][0], rel=1e-9, abs=0)


def test_a_patience_that_ties_with_the_time_makes_nobody_late():
    node = {"arrival_rate": 1, "service_rate": 1, "patience": fixed(0.1 + 0.2)}
    assert certain(job_of([node], kind="delay", part="wait", time=0.3)).log_value == -math.inf
    assert certain(job_of([node], kind="delay", part="wait", time=0.3 - 1e-9)) is None


@pytest.mark.parametrize("rules", [{}, {"patience_rate": 1}])
def test_a_horizon_of_0_leaves_time_for_gaps_of_0(rules):
    def within_no_time(gaps):
        return certain(
            job_of([{"arrival": gaps, "service_rate": 1, **rules}], kind="within", level=2, time=0)
        )

    assert within_no_time(measured(0, 1)) is None
    assert within_no_time(measured(0.5, 1)).log_value == -math.inf


def test_a_long_memory_weighs_against_what_is_neglected():
    def neglected(load):
        pool = {"arrival_rate": load, "service": fixed(3), "servers": 80, "routing": {"q2": 1}}
        job = job_of([pool, {"service": fixed(1)}], kind="tail", level=9, nodes=["q2"])
        return reduction(job).log_neglected - stats.poisson.logsf(79, 3 * load)

    assert neglected(0.5) == pytest.approx(0, abs=0.01)
    assert neglected(1 - 1e-6) > math.log(1e6)
