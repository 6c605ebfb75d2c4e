"""Jobs at the edge of each theorem's conditions. A formula is right to within its stated error, or declines."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import distrare as dr
from distrare.dynamics.streams import streams_of, tables_of
from distrare.dynamics.timing import books_of
from distrare.methods.certain import certain
from distrare.methods.structure import formula_words
from distrare.theory import independent, sojourns, ties
from distrare.theory.simplification import simplified
from distrare.theory.timetables import grid_step
from tests import transforms
from tests.clock_truth import fixed
from tests.dense import Dense, erlang, hyperexponential, job_of, mmpp
from tests.truth import assert_right, solve

DRAWS = 25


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
    return measured(*(mean * rng.choice([0, 1e-6, 0.5, 1, 3], 3)).tolist(), mean)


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
    job, _ = lone({"kind": "tail", "level": 1}, arrival_rate=load / mean, service=one_of(rng, EVERY_LAW, mean))
    return job, math.log(job.network.loads[0])


def a_second_customer(rng):
    """A busy period holds two if somebody comes during its first service."""
    rate, service = a_load(rng), one_of(rng, (gamma, two_phases, phase_type, uniform, atoms), 1)
    job, node = lone({"level": 2}, arrival_rate=rate / 2, service=service)
    if job.network.loads[0] >= 1:
        return a_second_customer(rng)
    with transforms.localcontext(prec=60):
        return job, float((1 - transforms.transform(node.service, rate / 2)).ln())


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


def by_formula(job):
    assert formula_words(job)
    return sojourns.solution(job, 0.0) if job.question.follows_customers else independent.solution(job)


@pytest.mark.parametrize(
    "draw",
    [
        a_pool_without_room,
        one_place_at_light_load,
        a_buffer_with_any_gaps,
        a_buffer_with_any_service,
        bursts_that_change_nothing,
        a_busy_server,
        a_second_customer,
        a_deep_buffer_near_full_load,
        a_wait_behind_a_slow_phase,
        a_wait_under_the_shortest_service,
        a_line_with_rates_far_apart,
    ],
)
def test_a_formula_is_within_its_stated_error_or_declines(draw):
    answered = 0
    for seed in range(DRAWS):
        job, log_truth = draw(np.random.default_rng(seed))
        found = by_formula(job)
        if found.error < 0.05:
            answered += 1
            assert abs(math.expm1(log_truth - found.log_value)) <= found.error, (seed, job.network, job.event)
    assert answered >= 0.7 * DRAWS
