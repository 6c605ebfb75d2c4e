"""The change of measure that a sum of modes gives a network with general times."""

import functools
from typing import Self

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.measures.modes import clock_walk, tuning
from distrare.measures.modes.evidence import ModeRequest
from distrare.measures.modes.mixture import ModeMixture, pad_modes
from distrare.measures.modes.shares import Modes, scratch
from distrare.measures.protocols import Walk
from distrare.measures.rescheduling.plain import ClockDynamics, clock_dynamics, typical_clocks
from distrare.measures.rescheduling.tilts import clock_tilts
from distrare.model.problem import Problem
from distrare.records import record


@record("clock-modes")
class ClockModes:
    """h depends on the queues alone. The clocks' ages enter through their exponential tilts."""

    mixture: ModeMixture
    clocks: float
    moves: int

    @classmethod
    def guess(cls, problem: Problem) -> Self:
        moves = len(clock_dynamics(problem).net.chain.rate)
        return cls(ModeMixture.guess(problem), typical_clocks(problem), moves)

    @property
    def step_cost(self) -> float:
        return 60.0 + 45.0 * self.clocks + self.moves * (4.0 + 0.25 * len(self.mixture.modes))

    def dynamics(self, problem: Problem) -> ClockDynamics:
        return clock_dynamics(problem)

    def log_values(self, problem: Problem, states: Floats) -> Floats:
        return self.mixture.split(self.mixture.log_modes(clock_dynamics(problem).queues(states)))[0]

    def walk(
        self,
        problem: Problem,
        states: Floats,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: ModeRequest | None,
    ) -> Walk:
        dynamics, tilts, modes = clock_dynamics(problem), clock_tilts(problem), _tables(self.mixture)
        starts, mixing = dynamics.queues(states), scratch(modes, self.moves)
        log_values, shares = self.mixture.split(self.mixture.log_modes(starts))
        scores = np.zeros((len(states) if collect else 0, len(self.mixture.coefficients), len(mixing.shares)))
        log_ratios = np.zeros(len(states))
        steps, unfinished = clock_walk.walk(
            dynamics.net,
            tilts.arrays,
            modes,
            dynamics.work(draw_key(generator)),
            tilts.blank_setting(),
            mixing,
            clock_walk.blank_ratios(self.moves, len(dynamics.streams)),
            states,
            np.ascontiguousarray(pad_modes(shares)),
            log_ratios,
            scores,
            step_limit,
        )
        evidence = None
        if collect and np.count_nonzero(log_ratios > -np.inf) > 1:
            residuals = log_ratios - log_values
            finished = residuals[: len(states) - unfinished]
            finished[finished == -np.inf] = (
                np.logaddexp.reduce(finished) - np.log(len(finished)) + tuning.MISS
            )
            first, last = self.mixture.curves(starts), self.mixture.curves(dynamics.queues(states))
            evidence = collect.reduce(scores, residuals, first, shares, last, states[:, : dynamics.nodes])
        queues = states[:, : dynamics.nodes]
        np.minimum(queues, dynamics.net.chain.capacity, out=queues)
        return Walk(log_weights + log_ratios, steps, unfinished + dynamics.out_of_room(states), evidence)

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        arrivals, services = self.mixture.tilt(problem, queues)
        tilts = clock_tilts(problem)
        ratios = [(arrivals if stream.is_source else services)[:, stream.node] for stream in tilts.streams]
        return tilts.by_node(np.log(np.stack(ratios, axis=1).clip(1e-300)))

    def arrays(self) -> dict[str, Array]:
        return self.mixture.arrays()


@functools.lru_cache(maxsize=2)
def _tables(mixture: ModeMixture) -> Modes:
    return mixture.tables(
        np.zeros((0, len(mixture.modes))), np.zeros((0, 0)), np.zeros((0, 2), dtype=np.int64)
    )
