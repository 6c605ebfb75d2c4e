"""The tables of each law, and the likelihood ratios that come from them, against SciPy and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from distrare.dynamics.bins import bins_of
from distrare.dynamics.laws import UNIT_KEY, count_up_to
from distrare.dynamics.streams import lines_of
from distrare.loop import Shard
from distrare.measures.clock_table.grid import ClockGrid
from distrare.measures.clock_table.guess import guess_table, untilted_static
from distrare.measures.experiment import Experiment
from distrare.measures.rescheduling.plain import clock_dynamics, untilted
from distrare.measures.rescheduling.tilts import binned_family
from distrare.model.distributions import Empirical, Gamma, Hyperexponential, Lognormal, Uniform, Weibull
from distrare.model.problem import Problem
from distrare.theory.exponential_tilts import GAINS, MIDDLE, LawTail
from tests.clock_truth import fixed, job_of
from tests.laws import CONTINUOUS, LAWS, law

LIGHT = [name for name in CONTINUOUS if not law(name).heavy_tailed]


def times_within(bins, part):
    entries = bins.entries
    return bins.starts + part * (entries["c1"] + part * (entries["c2"] + part * entries["c3"]))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_table_is_the_law_far_into_the_tail(name):
    bins, theirs = bins_of(law(name)), CONTINUOUS[name][1]
    hazards = bins.hazards[1:-1] + 0.37 * np.diff(bins.hazards[1:])
    checked = (hazards > 1e-3) & (hazards < (12 if name == "uniform" else 512))
    assert -theirs.logsf(times_within(bins, 0.37)[1:-1][checked]) == pytest.approx(hazards[checked], rel=1e-5)


@pytest.mark.parametrize(
    "extreme",
    [
        Gamma(shape=0.01, scale=1e-30),
        Gamma(shape=1e5, scale=1),
        Weibull(shape=0.1, scale=1),
        Weibull(shape=1000, scale=1e30),
        Lognormal(mu=0, sigma=5),
        Lognormal(mu=0, sigma=1e-15),
        Uniform(low=1, high=1 + 1e-9),
        Hyperexponential(probs=(1 - 1e-6, 1e-6), rates=(1e3, 1e-3)),
        Empirical(samples=(0, 0, 0, 1)),
        Empirical(samples=tuple(np.random.default_rng(1).pareto(2, 20_000))),
    ],
    ids=lambda extreme: extreme.dist,
)
def test_extreme_laws_keep_their_mean_and_have_usable_tilts(extreme):
    bins, family = bins_of(extreme), binned_family(extreme, LawTail(0.1, 0.001 * extreme.heavy_tailed))
    assert np.exp(bins.log_chances) @ bins.means == pytest.approx(extreme.mean_time, rel=0.02)
    assert np.all(np.diff(bins.starts) >= 0)
    assert np.all(np.diff(family.values, axis=1) >= 0)
    assert all(np.isfinite(part).all() for part in (family.values[:, :-1], *family[:2], *family[3:]))


@pytest.mark.parametrize("name", LIGHT)
@pytest.mark.parametrize("row", [MIDDLE - 12, MIDDLE + 30])
def test_a_row_is_the_exponential_tilt_of_its_gain(name, row):
    theirs, bins, family = CONTINUOUS[name][1], bins_of(law(name)), binned_family(law(name), LawTail())
    theta, (low, high) = family.thetas[row], theirs.support()

    def tilted_mass(start):
        mass = integrate.quad(
            lambda x: np.exp(theta * x + theirs.logpdf(x)), start, high, epsabs=0, limit=200
        )
        return mass[0] * np.exp(GAINS[row])

    assert tilted_mass(low) == pytest.approx(1, rel=2e-3)
    for index in np.searchsorted(family.values[row], [0.1, 1, 4, 10]):
        assert family.values[row, index] == pytest.approx(-np.log(tilted_mass(bins.starts[index])), rel=0.01)


def test_the_guided_search_is_a_sorted_search():
    generator = np.random.default_rng(1)
    line = np.sort(
        np.concatenate([generator.lognormal(0, 9, 300), np.full(5, 2.0), 1 + 1e-9 * np.arange(50)])
    )
    lines = lines_of([line], [UNIT_KEY])
    for value in (0.0, 1e300, *line, *generator.lognormal(0, 9, 300)):
        assert count_up_to.py_func(lines, 0, 0, UNIT_KEY, value) == np.searchsorted(line, value, side="right")


def outlasting(name, time):
    """A hit is q1's first service lasting past that time, while q2's events keep changing the tilt."""
    side = {"arrival": {"dist": "exponential", "rate": 4 / time}, "service": fixed(time / 8)}
    event = {"level": 2, "nodes": ["q1"], "until": "nodes-empty", "start": {"q1": 1}}
    return Problem.of(job_of({"arrival": fixed(time), "service": LAWS[name]}, side, **event))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_rescheduled_clock_has_its_true_survival_far_into_the_tail(name):
    time = float(law(name).time_at(np.array(10.0 if name == "uniform" else 60.0)))
    problem = outlasting(name, time)
    table = guess_table(problem, ClockGrid.layered(problem, 3), None)
    tally = Experiment(problem, replace(table, guess=0 * table.guess), 10**7).simulate(Shard(1, 0, 0, 20_000))
    ratio = np.exp(tally.log_mean - CONTINUOUS[name][1].logsf(time))
    assert abs(ratio - 1) < 4 * tally.rel_error + 1e-5 < 0.25


@pytest.mark.parametrize("name", LIGHT)
def test_a_tilted_clock_has_its_true_survival_far_into_the_tail(name):
    time = float(law(name).time_at(np.array(4.0 if name == "uniform" else 30.0)))
    problem, means = outlasting(name, time), binned_family(law(name), LawTail()).means
    static = untilted_static(problem)
    # Between two rows, where the tilted mean is about that time.
    static.guess[0, 0] = GAINS[np.argmin(np.abs(means - time))] + 0.01
    tally = Experiment(problem, static, 10**7).simulate(Shard(1, 0, 0, 20_000))
    assert abs(tally.log_mean - CONTINUOUS[name][1].logsf(time)) < 4 * tally.rel_error < 0.25


@pytest.mark.parametrize("name", LAWS)
def test_any_tilts_leave_the_estimate_unbiased(name):
    """Against plain runs, on a network with feedback, two servers and a full buffer."""
    first = {
        "arrival": LAWS[name],
        "service": LAWS[name],
        "servers": 2,
        "capacity": 3,
        "routing": {"q2": 0.6},
    }
    second = {"service": LAWS[name], "routing": {"q1": 0.2, "q2": 0.1}}
    side = {
        "arrival": {"dist": "mmpp", "generator": [[-1, 1], [2, -2]], "rates": [0, 1]},
        "service": fixed(0.8),
    }
    problem = Problem.of(job_of(first, second, side, level=4))
    table = guess_table(problem, ClockGrid.layered(problem, 2), None)
    wild = replace(table, guess=np.random.default_rng(1).normal(0, 0.15, table.guess.shape))
    tilted, plain = (
        Experiment(problem, measure, 10**8).simulate(Shard(1, 0, 0, 100_000))
        for measure in (wild, untilted(problem))
    )
    assert abs(tilted.log_mean - plain.log_mean) < 4 * np.hypot(tilted.rel_error, plain.rel_error) < 0.15


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_stored_clock_carries_on_by_its_conditional_law(name):
    """The time that a service still needs, given that it has lasted long, as a hit leaves it."""
    theirs, age = CONTINUOUS[name][1], float(law(name).time_at(np.array(3.0 if name == "uniform" else 60.0)))
    job = job_of({"arrival": fixed(1e6), "service": LAWS[name]}, kind="tail", level=1)
    dynamics = clock_dynamics(Problem.of(job))
    bins = bins_of(law(name))
    mark = np.searchsorted(bins.starts, age)
    age = bins.starts[mark]
    states = np.tile([1, 2, 1, 0, 0, 0, 0, age, 0, mark], (20_000, 1)).astype(float)
    rests = dynamics.finish(states, 10**7, np.random.default_rng(1))[0]
    truth = integrate.quad(lambda x: np.exp(theirs.logsf(x) - theirs.logsf(age)), age, theirs.support()[1])[0]
    assert abs(rests.mean() - truth) < 4 * rests.std() / np.sqrt(len(rests))
