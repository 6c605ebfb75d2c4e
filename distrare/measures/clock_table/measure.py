"""A change of measure for general times: a tilt of each clock and of the routing, in each cell of a grid."""

import functools
from dataclasses import replace

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.dynamics.clocks import BINNED
from distrare.measures.clock_table import table_walk, tuning
from distrare.measures.clock_table.evidence import ClockEvidence, ClockRequest
from distrare.measures.clock_table.grid import AGE_BANDS, ClockGrid
from distrare.measures.clock_table.table_walk import ClockTableArrays, RowScores
from distrare.measures.protocols import Walk
from distrare.measures.rescheduling.plain import ClockDynamics, clock_dynamics
from distrare.measures.rescheduling.tilts import clock_tilts
from distrare.measures.table.visits import VisitRequest
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory.exponential_tilts import GAINS, MIDDLE


@record("clock-table")
class ClockTable:
    """Columns: each stream's gain, each move's log factor, an old clock's log speed, a start's potential."""

    grid: ClockGrid
    guess: Floats
    """(cells, columns) from the model."""
    learned: Floats
    """What learning has added to that."""
    streams: int
    step_cost: float

    @functools.cached_property
    def _columns(self) -> Floats:
        return self.guess + self.learned

    @property
    def gains(self) -> Floats:
        return self._columns[:, : self.streams]

    def routes(self, problem: Problem) -> Floats:
        """(cells, moves) the tilted probability of each move, once its clock has expired."""
        net = clock_dynamics(problem).net
        firsts, counts = net.streams["first_move"], net.streams["moves"]

        def normalised(shares: Floats) -> Floats:
            return np.asarray(shares / np.repeat(np.add.reduceat(shares, firsts, axis=1), counts, axis=1))

        shares = normalised(net.chain.rate * np.exp(self._columns[:, self.streams : -2].clip(-300, 300)))
        return normalised(np.maximum(shares, tuning.LEAST_ROUTE_FACTOR * net.chain.rate))

    def changed(self, problem: Problem, change: Floats) -> "ClockTable":
        """After a change in the units of the trials."""
        return replace(self, learned=self.learned + change * self._units(problem))

    def _units(self, problem: Problem) -> Floats:
        """A steady clock needs more gain than an erratic one to change its law as much."""
        units = np.ones(self.guess.shape[1])
        variations = [stream.law.squared_variation for stream in clock_dynamics(problem).streams]
        units[: self.streams] = np.clip(variations, 1 / 9, 1) ** -0.5
        return units

    def dynamics(self, problem: Problem) -> ClockDynamics:
        return clock_dynamics(problem)

    def _cells(self, problem: Problem, queues: Ints) -> Ints:
        return self.grid.cells_of(queues, problem.job.watched.astype(np.int64))

    def log_values(self, problem: Problem, states: Floats) -> Floats:
        return np.asarray(self._columns[self._cells(problem, clock_dynamics(problem).queues(states)), -1])

    def walk(
        self,
        problem: Problem,
        states: Floats,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: ClockRequest | None,
    ) -> Walk:
        dynamics, tilts = clock_dynamics(problem), clock_tilts(problem)
        table, key = _table(self, problem), draw_key(generator)

        def run(starts: Floats, results: Floats, trials: RowScores) -> tuple[int, int]:
            work, setting = dynamics.work(key), tilts.blank_setting()
            return table_walk.walk(
                dynamics.net, tilts.arrays, table, trials, work, setting, starts, results, step_limit
            )

        starts, log_weights = states.copy() if collect else states, log_weights.copy()
        no_trials = RowScores(np.zeros((0, 0, 0), np.int64), np.zeros(0), np.zeros(0), np.zeros((0, 0, 0)))
        steps, unfinished = run(states, log_weights, no_trials)
        finished = len(states) - unfinished
        if not collect or np.count_nonzero(log_weights > -np.inf) < 2:
            return Walk(log_weights, steps, unfinished + dynamics.out_of_room(states))
        # A path's weight is known only at its end. Walking it again is cheaper than storing its steps.
        weights = VisitRequest(collect.effective_share).temper(log_weights[:finished])
        rows, corrections = _trial_rows(self, problem, collect.trials)
        sums = np.zeros((*self.guess.shape, 2 + len(collect.trials)))
        run(starts[:finished], np.zeros(finished), RowScores(rows, np.expm1(collect.trials), weights, sums))
        sums[:, : self.streams, 2:] *= corrections
        sums *= self._units(problem)[:, None]
        sums[..., 1] *= self._units(problem)
        return Walk(log_weights, steps, unfinished + dynamics.out_of_room(states), ClockEvidence(sums))

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        return clock_tilts(problem).by_node(self.gains[self._cells(problem, queues)])

    def arrays(self) -> dict[str, Array]:
        columns = self._columns.reshape(*self.grid.shape, self.grid.ages, -1)
        names = [*(f"layers_{node}" for node in range(len(self.grid.edges) - 1)), "count_bands"]
        return {
            "gains": columns[..., : self.streams],
            "route_log_factors": columns[..., self.streams : -2],
            "old_log_speeds": columns[..., -2],
            **dict(zip(names, self.grid.edges, strict=True)),
        }


@functools.lru_cache(maxsize=2)
def _table(measure: ClockTable, problem: Problem) -> ClockTableArrays:
    rows, speeds = clock_tilts(problem).setting(measure.gains)
    grid = measure.grid
    heavy, bands = np.zeros(measure.streams, dtype=np.int64), AGE_BANDS if grid.heavy else np.zeros(0)
    heavy[list(grid.heavy)] = 1 + len(bands) * np.arange(len(grid.heavy))
    ages = np.full((measure.streams, len(bands) + 1), np.inf)
    for node in grid.heavy:
        ages[node, :-1] = problem.job.network.nodes[node].service.time_at(bands)
    floors = np.append(1.0, np.tile(tuning.LEAST_OLD_HAZARD / bands, len(grid.heavy)))
    old_speeds = np.maximum(
        np.exp(measure._columns[:, -2].clip(-50, 50)).reshape(-1, grid.ages), floors
    ).ravel()
    routes = np.ascontiguousarray(measure.routes(problem))
    return ClockTableArrays(*grid.offsets(), rows, speeds, routes, heavy, ages, old_speeds, grid.cells > 1)


@functools.lru_cache(maxsize=2)
def _trial_rows(measure: ClockTable, problem: Problem, trials: tuple[float, ...]) -> tuple[Ints, Floats]:
    """(cells, streams, trials) the rows nearest the trials, and the factors that make up for the rounding."""
    tilts, here = clock_tilts(problem), _table(measure, problem).rows[..., None]
    changes = measure._units(problem)[: measure.streams, None] * trials
    rows = np.stack([tilts.setting(measure.gains + change)[0] for change in changes.T], axis=-1)
    rows = np.where(rows == here, here + np.sign(trials).astype(np.int64), rows).clip(0, 2 * MIDDLE)
    binned = np.array([stream.kind == BINNED for stream in tilts.streams])[:, None] & (rows != here)
    return rows, np.divide(changes, GAINS[rows] - GAINS[here], out=np.ones(rows.shape), where=binned)
