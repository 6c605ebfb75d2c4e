import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrare.input import build
from distrare.measures.modes.chain import ChainModes
from distrare.measures.modes.evidence import ModeRequest
from distrare.measures.modes.growth import enriched
from distrare.measures.modes.guess import _window_sums
from distrare.model.problem import Problem
from distrare.theory.hamiltonian import Hamiltonian
from tests.truth import case, solve


def walk(problem, measure, paths, seed=1, collect=None, limit=10**8):
    states = np.repeat(measure.dynamics(problem).starts()[0][:1], paths, axis=0)
    return measure.walk(problem, states, np.zeros(paths), limit, np.random.default_rng(seed), collect), states


def with_coefficients(measure, coefficients):
    return replace(measure, mixture=replace(measure.mixture, coefficients=coefficients))


def rich_measure(problem):
    """With gates and split modes, and every coefficient moved off the guess."""
    measure = ChainModes.guess(problem)
    mixture, sensitivity = measure.mixture, np.ones(measure.mixture.coefficients.shape)
    for _ in range(2):
        mixture, sensitivity = enriched(mixture, sensitivity)
    noise = np.random.default_rng(2).normal(0, 0.05, sensitivity.shape) * mixture.scales[:, None]
    return replace(measure, mixture=replace(mixture, coefficients=mixture.coefficients + noise))


@given(st.floats(0.05, 0.95), st.integers(2, 1200))
def test_the_exact_value_function_gives_constant_weights(load, level):
    problem = Problem.of(build.overflow(build.tandem(load, [1.0]), level))
    guess, counts = ChainModes.guess(problem), np.arange(level + 1).clip(1)
    # Gambler's ruin: h(x) is proportional to load^-x - 1.
    by_count = np.full(guess.mixture.by_count.shape, -1e3)
    by_count[:, 0] = np.log(-np.expm1(counts * math.log(load)))
    slopes = np.array([[-math.log(load), 0.0]])
    measure = replace(guess, mixture=replace(guess.mixture, by_count=by_count, slopes=slopes))
    truth = (level - 1) * math.log(load) + math.log((1 - load) / (1 - load**level))
    assert walk(problem, measure, 5)[0].log_weights == pytest.approx(truth, abs=1e-8)


def small_jobs():
    phases = {"dist": "hyperexponential", "probs": [0.7, 0.3], "rates": [5, 1.5]}
    network = build.tandem(1, [{"dist": "erlang", "phases": 2, "mean": 0.4}, phases], capacity=[6, 8])
    return [case("feedback-b", 8), build.overflow(network, 7, nodes=["q2"])]


@pytest.mark.parametrize("job", small_jobs())
def test_any_coefficients_give_an_unbiased_estimate(job):
    problem = Problem.of(job)
    measure = rich_measure(problem)
    states, chances = measure.dynamics(problem).starts()
    generator = np.random.default_rng(3)
    starts = states[generator.choice(len(states), 100_000, p=chances)]
    paths = measure.walk(problem, starts, np.zeros(len(starts)), 10**9, generator, None)
    ratios = np.exp(paths.log_weights - solve(job, method="exact").log_estimate)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios))


@pytest.mark.parametrize("job", [*small_jobs(), build.loss(build.tandem(1, [2, 3], capacity=5))])
def test_the_score_is_the_derivative_of_the_residual(job):
    problem = Problem.of(job)
    measure = rich_measure(problem)
    coefficients = measure.mixture.coefficients
    direction = np.random.default_rng(4).normal(0, 1, coefficients.shape) * measure.mixture.scales[:, None]
    start = measure.dynamics(problem).starts()[0][:1]

    def residuals(step):
        moved = with_coefficients(measure, coefficients + step * direction)
        return walk(problem, moved, 2)[0].log_weights - moved.log_values(problem, start)

    products = walk(
        problem, measure, 2, collect=ModeRequest(np.arange(coefficients.size), np.array([0, np.inf]))
    )[0].evidence.products
    # With two paths, the weighted covariance of score and residual over the residual's variance is a slope.
    centred = products - np.outer(products[-2], products[-2]) / products[-2, -2]
    slope = direction.ravel() @ centred[:-2, -1] / centred[-1, -1]
    change = (residuals(1e-7) - residuals(-1e-7)) / 2e-7
    assert slope == pytest.approx(-np.diff(change)[0] / np.diff(residuals(0))[0], rel=1e-3)


def test_paths_stopped_by_the_step_limit_are_reported():
    problem = Problem.of(case("tandem4", 50))
    paths, states = walk(problem, ChainModes.guess(problem), 100, limit=2000)
    assert paths.steps == 2000
    assert 0 < paths.unfinished == np.count_nonzero(states.sum(axis=1) < 50) < 100


def test_filling_the_bottleneck_gives_the_tilt_of_frater():
    network = case("five-bottleneck").network
    slope, slopes = Hamiltonian(network).filling(np.arange(5) == 2)
    assert math.exp(slope) == pytest.approx(5)
    assert 3 * math.exp(slopes[0]) == pytest.approx(13)


def test_a_sum_of_modes_grows_polynomially_with_the_nodes():
    sizes = [
        ChainModes.guess(Problem.of(build.overflow(build.tandem(1, [3] * d), 100))).mixture.coefficients.size
        for d in (5, 10, 20)
    ]
    assert sizes[2] < 4 * sizes[1] < 16 * sizes[0]


@given(st.lists(st.floats(-500, 500), min_size=1, max_size=30), st.integers(1, 35))
def test_window_sums(terms, length):
    expected = [np.logaddexp.reduce(terms[max(i + 1 - length, 0) : i + 1]) for i in range(len(terms))]
    assert _window_sums(np.array(terms), length) == pytest.approx(expected, abs=1e-9)
