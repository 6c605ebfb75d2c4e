"""Learning a table, against known answers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from distrare.errors import InputError
from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.loop import Shard
from distrare.measures.experiment import Experiment
from distrare.measures.modes.chain import ChainModes
from distrare.measures.table import smoothers, tuning
from distrare.measures.table.grid import Axis, Grid
from distrare.measures.table.layout import FINEST, grid_for
from distrare.measures.table.learner import first_learner, table_cells
from distrare.measures.table.tuning import MOST_ENTRIES
from distrare.model.event import Event
from distrare.model.job import Job
from distrare.model.network import Network, Node
from distrare.model.problem import Problem
from distrare.runtime.wire import pack, unpack
from tests.truth import assert_right, case, known, solve

SMOOTHERS = ["none", "average", "spline", "kernel", "multiscale"]


def one_round(learner, number=0, paths=4000):
    task = Experiment(learner.problem, learner.measure, 2000 * paths, learner.request)
    return task.simulate(Shard(1, number, 0, paths))


def trained(learner, rounds, paths=4000):
    for number in range(rounds):
        learner = learner.update(one_round(learner, number, paths))
    return learner


def variance(learner):
    return one_round(learner, 99).weights.rel_variance


def untilted(learner):
    table = replace(learner.measure, log_tilts=np.zeros_like(learner.measure.log_tilts))
    return replace(learner, measure=table, untried=())


def with_node(job, index, **changes):
    nodes = list(job.network.nodes)
    nodes[index] = nodes[index].model_copy(update=changes)
    return job.model_copy(update={"network": Network(nodes=tuple(nodes))})


@pytest.mark.parametrize("smoothing", SMOOTHERS)
@pytest.mark.parametrize(("name", "level", "layers"), [("feedback-b", 25, None), ("tandem3", 25, 4)])
def test_every_smoother_finds_the_answer(name, level, layers, smoothing):
    answer = solve(case(name, level, method="ce-state", smoothing=smoothing, layers=layers, rel_error=0.02))
    assert_right(answer, *known(name, level))
    assert answer.details["smoothing"] == smoothing
    assert layers in (None, answer.details["layers"])


@pytest.mark.parametrize(
    ("name", "level"),
    [
        ("mm1", 1000),
        ("tandem4", 50),
        ("multi-server", None),
        ("second-buffer", None),
        ("erlang-tandem-tail", None),
        ("bursty-loss", None),
        ("time-to-overflow", None),
    ],
)
def test_a_table_answers_every_kind_of_event(name, level):
    answer = solve(case(name, level, method="ce-state", smoothing="multiscale", rel_error=0.02))
    assert_right(answer, *known(name, level))


@pytest.mark.parametrize("smoothing", SMOOTHERS)
def test_updates_alone_lead_from_no_tilt_to_the_best_one(smoothing):
    problem = Problem.of(case("mm1", 20, smoothing=smoothing, layers=19))
    learner = trained(untilted(first_learner(problem)), 16)
    chances = learner.measure.probabilities(problem)[learner.measure.grid.shape[1] // 2]
    # Far from both ends, the zero-variance measure swaps the rates.
    assert chances == pytest.approx([0.7, 0.3], abs=0.03)
    assert variance(learner) < 0.1


def test_the_centred_update_gets_far_below_the_noise_of_counting():
    def after_learning(smoothing):
        return variance(
            trained(first_learner(Problem.of(case("mm1", 20, smoothing=smoothing, layers=19))), 8)
        )

    assert after_learning("multiscale") < after_learning("none") / 20


def test_a_start_covers_a_path_that_goes_round_a_full_buffer():
    first = {"name": "a", "arrival_rate": 1, "service_rate": 1.2, "capacity": 8, "routing": {"b": 1.0}}
    second = {"name": "b", "service_rate": 1, "servers": 4}
    network = Network(nodes=(Node.model_validate(first), Node.model_validate(second)))
    job = Job(network=network, event=Event(level=30))
    tally = one_round(first_learner(Problem.of(job)))
    assert tally.weights.rel_variance < 1
    assert abs(tally.log_mean - solve(job, method="exact").log_estimate) < 4 * tally.rel_error


def test_a_scale_model_makes_a_start_for_a_chain_that_is_too_large(monkeypatch):
    monkeypatch.setattr(tuning, "ROUGH_ENTRIES", 300)
    learner = replace(first_learner(Problem.of(case("second-buffer"))), untried=())
    tally = one_round(trained(learner, 6), 99)
    assert tally.weights.rel_variance < 0.5
    assert abs(tally.log_mean - known("second-buffer")[0]) < 4 * tally.rel_error


@pytest.mark.parametrize("level", [12, 50])
def test_what_was_learned_serves_at_another_level(level):
    problem = Problem.of(case("feedback-b", 25))
    learner = trained(first_learner(problem), 5).moved_to(problem.with_level(level))
    assert learner.problem.level == level
    assert variance(learner) < 5


@pytest.mark.parametrize("changes", [{"capacity": 20}, {"capacity": 9}, {"capacity": None}, {"servers": 2}])
def test_a_table_starts_the_learning_of_a_similar_job(changes):
    job = case("second-buffer", 10)
    table = first_learner(Problem.of(job)).measure
    similar = with_node(job, 1, **changes).with_level(9)
    tally = one_round(trained(first_learner(Problem.of(similar), table), 4), 99)
    assert tally.weights.rel_variance < 1
    assert abs(tally.log_mean - solve(similar, method="exact").log_estimate) < 4 * tally.rel_error + 1e-6


def test_a_measure_that_does_not_help_is_dropped():
    problem = Problem.of(case("tandem2", 30))
    other_network = first_learner(Problem.of(case("tandem3"))).measure
    assert variance(first_learner(problem, other_network)) < 10
    never_hits = first_learner(problem, untilted(first_learner(problem)).measure)
    assert variance(never_hits) == math.inf
    assert variance(trained(never_hits, 1)) < 10


def test_another_kind_of_measure_gives_its_values():
    problem = Problem.of(case("second-buffer"))
    mixture, queues = ChainModes.guess(problem), np.array([[3, 5], [7, 2]])
    table = first_learner(problem, mixture).measure
    (arrivals, services), (their_arrivals, their_services) = (
        m.tilt(problem, queues) for m in (table, mixture)
    )
    assert services / arrivals[:, :1] == pytest.approx(their_services / their_arrivals[:, :1], rel=1e-4)


def test_layers_deepen_when_the_variance_stalls_and_accuracy_is_dear():
    def cells_after_stalling(rel_error):
        learner = first_learner(Problem.of(case("tandem4", 100, rel_error=rel_error)))
        tally = one_round(learner, paths=200)
        for _ in range(6):
            learner = learner.update(tally)
        return learner.measure.grid.cells

    assert cells_after_stalling(0.001) > 2 * cells_after_stalling(0.1)


def test_a_round_without_hits_pushes_harder():
    learner = untilted(first_learner(Problem.of(case("tandem2", 30))))
    after = learner.update(Tally(Weights.of(np.full(10, -np.inf)), 100))
    arrivals, services = after.measure.tilt(learner.problem, np.array([[3, 3]]))
    assert arrivals[0, 0] > 1 > services[0, 1]


def test_a_learner_carries_on_the_same_after_the_wire():
    learner = first_learner(Problem.of(case("feedback-a", 25)))
    tally = one_round(learner)
    assert pack(unpack(pack(learner)).update(unpack(pack(tally)))) == pack(learner.update(tally))


@pytest.mark.parametrize("name", ["tandem6", "five-equal", "phase-tandem3", "finite-loss"])
def test_automatic_tables_fit_the_memory_limit(name):
    problem = Problem.of(case(name))
    moves = first_learner(problem).measure.log_tilts.shape[1]
    assert grid_for(problem).cells <= grid_for(problem, FINEST).cells <= MOST_ENTRIES / moves


@pytest.mark.parametrize(
    ("name", "level", "options", "words"),
    [
        ("tandem6", 50, {"layers": 20}, "lower layers from 20"),
        ("mesh20", 100, {"smoothing": "multiscale"}, "1 GiB"),
        ("mm1", 1000, {"smoothing": "kernel", "layers": 900}, "at most 512 layers"),
    ],
)
def test_a_table_that_is_too_large_is_refused_with_the_fix(name, level, options, words):
    with pytest.raises(InputError, match=words):
        first_learner(Problem.of(case(name, level, **options)))


def test_a_large_network_does_not_pass_for_small_by_having_one_layer():
    assert table_cells(Problem.of(case("tandem10"))) >= 4**10


def test_local_lines_are_the_weighted_regression_of_each_cell():
    grid = Grid(Axis(), (Axis(low=6), Axis(low=5)))
    values = np.random.default_rng(1).random((*grid.shape, 2))
    points = np.array([(x, y) for x in range(1, 6) for y in range(1, 5)])
    for bandwidth, (fitted, _) in zip(tuning.BANDWIDTHS, smoothers._local_lines(grid, values), strict=True):
        for point in points:
            roots = np.exp(-(((points - point) / bandwidth) ** 2).sum(axis=1) / 2)[:, None]
            design = np.column_stack([np.ones(len(points)), points - point])
            line = np.linalg.lstsq(roots * design, roots * values[0, *points.T])[0]
            assert fitted[0, *point] == pytest.approx(line[0])
        # An empty queue and the interior are groups of their own.
        assert fitted[0, [0, 0, 6, 6], [0, 5, 0, 5]] == pytest.approx(values[0, [0, 0, 6, 6], [0, 5, 0, 5]])


def test_splines_keep_cubics_and_damp_noise():
    grid = Grid(Axis(), (Axis(low=21),))
    cubic = (1 + (np.arange(22) / 10 - 1) ** 3).reshape(1, -1, 1)
    noise = np.random.default_rng(1).normal(size=cubic.shape)
    for (kept, _), (damped, _) in zip(*(smoothers._splines(grid, v) for v in (cubic, noise)), strict=True):
        assert kept == pytest.approx(cubic)
        assert (damped**2).sum() < 0.9 * (noise**2).sum()
