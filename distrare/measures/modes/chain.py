"""The change of measure that a sum of modes gives a Markovian network."""

import functools
import math
from typing import Self

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.dynamics.chain import ChainDynamics, chain_dynamics
from distrare.measures.modes import chain_walk
from distrare.measures.modes.evidence import ModeRequest
from distrare.measures.modes.mixture import ModeMixture, pad_modes
from distrare.measures.modes.shares import Modes, scratch
from distrare.measures.protocols import Walk
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory.hamiltonian import Hamiltonian, phase_values


@record("chain-modes")
class ChainModes:
    """Each move's probability is its own times h after the move, normalised."""

    mixture: ModeMixture
    """Its extras are the phases of all clocks."""
    moves: int

    @classmethod
    def guess(cls, problem: Problem) -> Self:
        dynamics, hamiltonian = chain_dynamics(problem), Hamiltonian(problem.job.network)
        extras = tuple(
            f"node {node}: {'arrival' if is_source else 'service'} phase {phase}"
            for node, is_source, phases in dynamics.phased
            for phase in range(len(phases.fresh))
        )
        mixture = ModeMixture.guess(problem, extras)
        for mode, slopes in enumerate(mixture.slopes.T if extras else ()):
            ratios = hamiltonian.ratios(slopes)
            mixture.coefficients[-len(extras) :, mode] = np.concatenate(
                [
                    phase_values(phases, math.exp(slopes[node]) if is_source else ratios[node])
                    for node, is_source, phases in dynamics.phased
                ]
            )
        return cls(mixture, len(dynamics.chain.rate))

    @property
    def step_cost(self) -> float:
        return 20.0 + self.moves * (4.0 + 0.25 * len(self.mixture.modes))

    def dynamics(self, problem: Problem) -> ChainDynamics:
        return chain_dynamics(problem)

    @property
    def _phase_logs(self) -> Floats:
        coefficients = self.mixture.coefficients
        return coefficients[len(coefficients) - len(self.mixture.extras) :]

    def _log_modes(self, dynamics: ChainDynamics, states: Ints) -> Floats:
        phases = states[:, dynamics.nodes :] + _first_phases(dynamics)
        return np.asarray(
            self.mixture.log_modes(states[:, : dynamics.nodes]) + self._phase_logs[phases].sum(axis=1)
        )

    def _curves(self, dynamics: ChainDynamics, states: Ints) -> Floats:
        curves = self.mixture.curves(states[:, : dynamics.nodes])
        phases = states[:, dynamics.nodes :] + _first_phases(dynamics)
        np.put_along_axis(curves, phases + curves.shape[1] - len(self.mixture.extras), 1.0, axis=1)
        return curves

    def log_values(self, problem: Problem, states: Ints) -> Floats:
        return self.mixture.split(self._log_modes(chain_dynamics(problem), states))[0]

    def walk(
        self,
        problem: Problem,
        states: Ints,
        log_weights: Floats,
        step_limit: int,
        generator: np.random.Generator,
        collect: ModeRequest | None,
    ) -> Walk:
        dynamics = chain_dynamics(problem)
        modes, phase_rows = _tables(self, dynamics)
        work = scratch(modes, len(phase_rows))
        starts = states.copy() if collect or len(states) == 0 or (states != states[0]).any() else states[:1]
        log_values, shares = self.mixture.split(self._log_modes(dynamics, starts))
        scores = np.zeros((len(states) if collect else 0, len(self.mixture.coefficients), len(work.shares)))
        log_ratios = np.zeros(len(states))
        steps, unfinished = chain_walk.walk(
            dynamics.chain,
            modes,
            _neighbours(dynamics),
            work,
            chain_walk.kept(phase_rows, len(work.shares)),
            states,
            np.broadcast_to(pad_modes(shares), (len(states), len(work.shares))).copy(),
            log_ratios,
            scores,
            step_limit,
            draw_key(generator),
        )
        evidence = None
        if collect:
            first, last = self._curves(dynamics, starts), self._curves(dynamics, states)
            evidence = collect.reduce(
                scores, log_ratios - log_values, first, shares, last, states[:, : dynamics.nodes]
            )
        queues = states[:, : dynamics.nodes]
        np.minimum(queues, dynamics.chain.capacity, out=queues)
        return Walk(log_weights + log_ratios, steps, unfinished, evidence)

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        return self.mixture.tilt(problem, queues)

    def arrays(self) -> dict[str, Array]:
        return self.mixture.arrays()


@functools.lru_cache(maxsize=2)
def _neighbours(dynamics: ChainDynamics) -> chain_walk.Neighbours:
    return chain_walk.neighbours(dynamics.chain)


def _first_phases(dynamics: ChainDynamics) -> Ints:
    """Where each clock's phases start among the extras."""
    return np.cumsum([0, *(len(phases.fresh) for *_, phases in dynamics.phased)])[:-1]


@functools.lru_cache(maxsize=2)
def _tables(measure: ChainModes, dynamics: ChainDynamics) -> tuple[Modes, Ints]:
    """The mixture's tables with a row for each change of phase, and each move's row among those."""
    chain, extras = dynamics.chain, len(measure.mixture.extras)
    phased = np.flatnonzero(chain.phase >= 0)
    first = _first_phases(dynamics)[chain.phase[phased] - dynamics.nodes]
    change = np.eye(extras)[first + chain.phase_to[phased]] - np.eye(extras)[first + chain.phase_from[phased]]
    curves = np.tile([len(measure.mixture.coefficients) - extras, extras], (len(phased), 1))
    modes = measure.mixture.tables(change @ measure._phase_logs, change, curves)
    rows = np.zeros(len(chain.rate), dtype=np.int64)
    rows[phased] = len(modes.table) - len(phased) + np.arange(len(phased))
    return modes, rows
