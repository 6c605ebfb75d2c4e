"""The table kernel, its rows and its cells, against the chain's own rules."""

import math
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrare.dynamics import moves as general
from distrare.dynamics.chain import chain_dynamics
from distrare.measures.table import measure as table_module
from distrare.measures.table import rows as table_rows
from distrare.measures.table import table_walk
from distrare.measures.table.grid import SINGLE, Axis, Grid
from distrare.measures.table.layout import grid_for
from distrare.measures.table.measure import Table
from distrare.measures.table.visits import VisitCounts, VisitLog, VisitRequest
from distrare.model.event import Event
from distrare.model.job import Job
from distrare.model.network import UNLIMITED, Network, Node
from distrare.model.problem import Problem
from distrare.runtime.wire import pack, unpack
from tests.truth import case


def callable_from_python(helper):
    return numba.njit(lambda *arguments: helper(*arguments))


apply_move, is_quiet, move_rate, populations = map(
    callable_from_python, (general.apply_move, general.is_quiet, general.move_rate, general.populations)
)

NO_PROMISE = np.zeros(0, dtype=np.float32)
NETWORK = Network(
    nodes=tuple(
        Node.model_validate(node)
        for node in (
            {
                "name": "a",
                "arrival": {"dist": "mmpp", "generator": [[-1, 1], [2, -2]], "rates": [0.5, 2]},
                "service_rate": 1.0,
                "servers": 2,
                "capacity": 5,
                "routing": {"b": 0.8},
            },
            {
                "name": "b",
                "service": {"dist": "erlang", "phases": 3, "mean": 0.5},
                "capacity": 4,
                "routing": {"a": 0.2, "b": 0.1},
            },
        )
    )
)
PROBLEMS = {
    "total": Problem.of(Job(network=NETWORK, event=Event(level=8))),
    "one node": Problem.of(
        Job(network=NETWORK, event=Event(level=4, nodes=("b",), until="nodes-empty", start={"b": 1}))
    ),
    "loss": Problem(Job(network=NETWORK, event=Event(kind="loss", nodes=("b",))), 3, 1),
    "wide quiet set": Problem(Job(network=NETWORK, event=Event(kind="tail", level=6)), 2, 2),
}


def random_table(problem, grid=None):
    grid, moves = grid or grid_for(problem), len(chain_dynamics(problem).chain.rate)
    log_tilts = np.random.default_rng(0).normal(0, 0.08, (grid.cells, moves))
    return Table(grid, log_tilts.astype(np.float32), NO_PROMISE)


def walk(table, problem, start, paths, collect=None, step_limit=10**9):
    states = np.tile(start, (paths, 1))
    return table.walk(problem, states, np.zeros(paths), step_limit, np.random.default_rng(1), collect), states


def outcomes(chain, state):
    """Each possible move with its probability, its next state, and whether that is a hit or a miss."""
    rates = [move_rate(chain, state, move) for move in range(len(chain.rate))]
    for move in np.flatnonzero(rates):
        after = np.array(state)
        lost = apply_move(chain, after, move)[2]
        total, count = populations(chain, after)
        hit = count >= chain.level or (lost and chain.hit_on_loss)
        yield (
            move,
            rates[move] / sum(rates),
            tuple(after),
            hit,
            not hit and is_quiet(chain, total, count),
        )


def solve_by_hand(chain, start):
    """The states in reach of `start`, the expected visits to each, and the chance of each last state."""
    states, steps, hits = [start], [], []
    for row, state in enumerate(states):
        for _, chance, after, hit, miss in outcomes(chain, state):
            if hit:
                hits.append((row, after, chance))
            elif not miss:
                states += [after] * (after not in states)
                steps.append((row, states.index(after), chance))
    matrix = np.eye(len(states))
    for row, column, chance in steps:
        matrix[row, column] -= chance
    visits, ends = np.linalg.inv(matrix)[0], {}
    for row, after, chance in hits:
        ends[after] = ends.get(after, 0) + visits[row] * chance
    return states, ends


@pytest.mark.parametrize("name", PROBLEMS)
def test_weights_give_the_chance_of_each_last_state_under_any_table(name):
    problem, start, paths = PROBLEMS[name], (2, 2, 1, 2), 300_000
    result, states = walk(random_table(problem), problem, start, paths)
    _, ends = solve_by_hand(chain_dynamics(problem).chain, start)
    weights = np.exp(result.log_weights)
    assert result.unfinished == 0
    assert {tuple(state) for state in np.unique(states[weights > 0], axis=0)} <= set(ends)
    assert abs(weights.mean() - sum(ends.values())) < 4 * weights.std() / math.sqrt(paths)
    for end, chance in ends.items():
        part = weights * (states == end).all(axis=1)
        assert chance < 1e-4 or abs(part.mean() - chance) < 4.5 * part.std() / math.sqrt(paths)


@pytest.mark.parametrize("layers", [None, 1, 2])
@pytest.mark.parametrize("name", PROBLEMS)
def test_only_a_move_that_misses_is_ruled_out(name, layers):
    problem = replace(PROBLEMS[name], job=PROBLEMS[name].job.with_options(layers=layers))
    chain, table = chain_dynamics(problem).chain, random_table(problem)
    states, _ = solve_by_hand(chain, (2, 2, 1, 2))
    chances = table.probabilities(problem)[table.grid.cells_of(chain, np.array(states))]
    ruled_out = [
        miss
        for state, row in zip(states, chances, strict=True)
        for move, *_, miss in outcomes(chain, state)
        if row[move] == 0
    ]
    assert all(ruled_out)
    assert ruled_out or layers == 1


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_kernel_finds_the_same_cells_as_the_grid(name):
    problem = PROBLEMS[name]
    chain = chain_dynamics(problem).chain
    band = Axis(chain.level - min(chain.quiet_total, chain.quiet_count) - 2, 0, 1, 1)
    grid = Grid(band, (Axis(5, 1, 3, 2), Axis(4, 0, 3, 1)), (2, 3))
    result, _ = walk(random_table(problem, grid), problem, (2, 2, 1, 2), 100_000, VisitRequest(0.5))
    states, _ = solve_by_hand(chain, (2, 2, 1, 2))
    visited = result.evidence.moves.by_cell(len(chain.rate))[0]
    assert set(visited) == set(grid.cells_of(chain, np.array(states)))


@given(st.lists(st.sampled_from([0, 1e-30, 1e-9, 0.001, 0.3, 1, 7]), min_size=1, max_size=40).filter(any))
def test_a_log_ratio_is_that_of_the_draws_which_the_move_really_gets(weights):
    moves, tilted = len(weights), np.array([weights]) / sum(weights)
    nobody = np.full(moves, -1)
    chain = chain_dynamics(PROBLEMS["total"]).chain._replace(source=nobody, target=nobody)
    rows = table_rows.rows_of(chain, np.full((1, moves), 1 / moves), tilted)
    bits, draws = table_rows.move_bits(moves), np.zeros(moves)
    size = 2 ** (16 - bits)
    for slot, word in enumerate(rows.view(np.uint32)[2 * moves : 3 * moves].tolist()):
        firsts = size * np.flatnonzero(np.arange(2**16) * moves >> 16 == slot)
        own = np.clip((word >> bits) - firsts, 0, size).sum()
        draws[slot] += own
        draws[word % 2**bits] += size * len(firsts) - own
    chances = draws / 2 ** (32 - bits)
    assert ((chances > 0) == (tilted[0] > 0)).all()
    assert chances == pytest.approx(tilted[0], abs=1e-6)
    assert rows[:moves][chances > 0] == pytest.approx(
        -np.log(moves * chances[chances > 0]), rel=1e-11, abs=1e-15
    )


def swapped_single_queue(level):
    problem = Problem.of(case("mm1", level))
    swap = np.log(np.array([[7 / 3, 3 / 7]] * 3, dtype=np.float32))
    return problem, Table(Grid(Axis(), (Axis(low=2),)), swap, NO_PROMISE)


def test_weights_far_below_the_range_of_a_double_are_right():
    problem, table = swapped_single_queue(1000)
    result, _ = walk(table, problem, (1,), 4000)
    ratios = np.exp(result.log_weights - (math.log(4 / 3) - 1000 * math.log(7 / 3)))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / math.sqrt(len(ratios))


@pytest.mark.parametrize("trail_steps", [512, 2**22])
def test_paths_longer_than_the_trail_are_credited_in_full(monkeypatch, trail_steps):
    monkeypatch.setattr(table_module, "TRAIL_STEPS", trail_steps)
    problem, table = swapped_single_queue(2000)
    result, _ = walk(table, problem, (1,), 300, VisitRequest(0.5))
    _, weighted, counted = result.evidence.moves.by_cell(2)
    assert counted.sum() == result.steps
    # Every path climbs from 1 to the level, and the weights have mean 1.
    assert (counted @ [1, -1]).sum() == 300 * 1999
    assert (weighted @ [1, -1]).sum() == pytest.approx(300 * 1999, rel=1e-3)


def test_a_counter_spills_before_it_overflows():
    ledger, steps, repeats = VisitLog(1, 2, 2**20), 2**20, 70
    for _ in range(repeats):
        table_walk.credit(ledger.trail, steps, ledger.credits(np.array([1000.0])))
    sums = ledger.visits(np.ones(1), None).moves.sums
    assert sums[0] == pytest.approx([1000 * steps * repeats, steps * repeats])


@pytest.mark.parametrize("collect", [None, VisitRequest(0.5)])
def test_the_step_limit_reports_every_path_that_it_stops(collect):
    problem, table = swapped_single_queue(100)
    result, states = walk(table, problem, (1,), 1000, collect, step_limit=100_000)
    finished = states[:, 0] == 100
    assert 0 < finished.sum() < 1000
    assert result.unfinished == 1000 - finished.sum()
    assert ((result.log_weights > -np.inf) == finished).all()


def test_a_start_at_the_level_is_a_hit_with_its_own_weight():
    problem, table = swapped_single_queue(5)
    states = np.array([[5], [7]])
    result = table.walk(problem, states, np.array([-1.0, -2.0]), 100, np.random.default_rng(1), None)
    assert (result.log_weights.tolist(), result.steps, states.tolist()) == ([-1, -2], 0, [[5], [7]])


def test_a_table_that_cannot_count_the_busy_servers_is_refused():
    problem = PROBLEMS["total"]
    with pytest.raises(ValueError, match="servers"):
        random_table(problem, Grid(Axis(), (Axis(low=1), Axis(low=1)), (2, 3))).probabilities(problem)


def test_a_table_walks_the_same_after_the_wire():
    problem = PROBLEMS["loss"]
    table = random_table(problem)
    here, _ = walk(table, problem, (2, 2, 0, 0), 500, VisitRequest(0.5))
    there, _ = walk(unpack(pack(table)), problem, (2, 2, 0, 0), 500, VisitRequest(0.5))
    assert here.log_weights.tolist() == there.log_weights.tolist()
    assert pack(here.evidence) == pack(unpack(pack(there.evidence)))


@given(*[st.lists(st.integers(0, 9), max_size=20)] * 2)
def test_merged_counts_are_the_counts_of_all_events(first, second):
    def counts(keys):
        return VisitCounts.of(np.array(keys, dtype=np.int64), np.array(keys) + 0.5)

    merged, whole = counts(first).merge(counts(second)), counts(first + second)
    assert (merged.keys.tolist(), merged.sums.tolist()) == (whole.keys.tolist(), whole.sums.tolist())


@given(st.sampled_from([0, 1, 2, 3, SINGLE]), st.integers(0, 70), st.integers(0, 70), st.integers(0, 9))
def test_layers_follow_one_another_without_gaps(fineness, low, high, between):
    axis = Axis(low + between + high, fineness, low, high)
    layers = axis.layer(np.arange(axis.top + 1))
    assert set(np.diff(layers)) <= {0, 1}
    assert (layers[0], layers[-1]) == (0, axis.size - 1)
    assert axis.least.tolist() == np.unique(layers, return_index=True)[1].tolist()
    assert axis.most[-1] == UNLIMITED
    assert axis.layers_in(axis).tolist() == list(range(axis.size))


def test_tempering_evens_the_weights_only_as_far_as_asked():
    logs = np.append(np.random.default_rng(1).normal(-900, 5, 2000), -np.inf)
    weights = VisitRequest(0.4).temper(logs)
    assert (weights[-1], weights.mean()) == (0, pytest.approx(1))
    assert 0.4 <= weights.sum() ** 2 / (weights**2).sum() / 2000 < 0.45
    mild = np.log([1.0, 2.0, 3.0])
    assert VisitRequest(0.4).temper(mild) == pytest.approx([0.5, 1, 1.5])
