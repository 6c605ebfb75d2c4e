"""The time until a Markov chain is absorbed (Neuts 1981)."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from distrare.arrays import Bools, Floats
from distrare.model.base import Probability, SignedRate
from distrare.model.distributions.law import Branches, Distribution, Phases
from distrare.model.distributions.markovian import MOST_PHASES, ROUNDING, closure

_TERMS = 30
"""Of a Poisson sum with a mean of at most 1, beyond one for each phase."""


class PhaseType(Distribution):
    """The time until a chain leaves its phases. It starts by `initial`, and moves by `generator`."""

    feature: ClassVar[str] = "phases"

    dist: Literal["phase-type"] = "phase-type"
    initial: tuple[Probability, ...] = Field(min_length=1, max_length=MOST_PHASES)
    generator: tuple[tuple[SignedRate, ...], ...] = Field(min_length=1, max_length=MOST_PHASES)

    def _check(self) -> None:
        n = len(self.initial)
        if len(self.generator) != n or any(len(row) != n for row in self.generator):
            raise ValueError(f"generator must have {n} rows of {n} numbers, one for each entry of initial")
        if abs(sum(self.initial) - 1) > ROUNDING:
            raise ValueError(f"initial must add up to 1, not {sum(self.initial):.10g}")
        for index, row in enumerate(self.generator):
            others = row[:index] + row[index + 1 :]
            if min(others, default=0) < 0:
                raise ValueError(f"row {index + 1} of generator has a negative rate off the diagonal")
            if row[index] >= 0 or sum(others) > -row[index] * (1 + ROUNDING):
                raise ValueError(
                    f"row {index + 1} of generator must add up to 0 or less, with a negative diagonal entry"
                )
        silent, ending = self._rates()
        if not (ends := closure(silent > 0) @ (ending > 0)).all():
            raise ValueError(
                f"generator never ends from phase {np.argmin(ends) + 1}; give transient phases only"
            )

    def _rates(self) -> tuple[Floats, Floats]:
        """Between phases, and out of them."""
        silent = np.array(self.generator)
        leaving = -np.diag(silent)
        np.fill_diagonal(silent, 0)
        ending = leaving - silent.sum(axis=1)
        return silent, np.where(ending > 1e-13 * leaving, ending, 0.0)

    def markov_phases(self) -> Phases:
        """Of the phases that can be reached."""
        (silent, ending), initial = self._rates(), np.array(self.initial) / sum(self.initial)
        kept = (initial > 0) @ closure(silent > 0)
        return Phases(silent[np.ix_(kept, kept)], np.outer(ending[kept], initial[kept]), initial[kept])

    def _outflow(self) -> Floats:
        silent, firing, _ = self.markov_phases()
        return np.asarray(np.diag((silent + firing).sum(axis=1)) - silent)

    def branches(self) -> Branches:
        """Each first phase, each jump between phases, and each way to end."""
        (silent, firing, fresh), outflow = self.markov_phases(), self._outflow()
        spent, left = np.linalg.solve(outflow.T, fresh).clip(0), np.linalg.solve(outflow, np.ones(len(fresh)))
        shares = np.concatenate([fresh, (spent[:, None] * silent).ravel(), spent * firing.sum(axis=1)])
        durations = np.concatenate([np.tile(left, len(fresh) + 1), np.zeros(len(fresh))])
        return Branches(shares[shares > 0], durations[shares > 0])

    def _moments(self) -> tuple[float, float]:
        fresh, outflow = self.markov_phases().fresh, self._outflow()
        means = np.linalg.solve(outflow, np.ones(len(fresh)))
        return float(fresh @ means), float(2 * fresh @ np.linalg.solve(outflow, means))

    @property
    def mean_time(self) -> float:
        return self._moments()[0]

    @property
    def squared_variation(self) -> float:
        mean, square = self._moments()
        return square / mean**2 - 1

    def time_at(self, hazard: Floats) -> Floats:
        """Whole steps by binary search, and the last by bisection. With no subtraction, both tails hold."""
        silent, firing, fresh = self.markov_phases()
        n, leaving = len(fresh), (silent + firing).sum(axis=1)
        rate, wanted = float(leaving.max()), hazard.ravel()
        tick = np.eye(n + 1)
        tick[:n] = np.column_stack([silent + np.diag(rate - leaving), firing.sum(axis=1)]) / rate

        def early(going: Floats, ended: Floats) -> Bools:
            return np.where(wanted < 0.5, ended < -np.expm1(-wanted), going > np.exp(-wanted))

        orders = range(n + _TERMS)
        factorials = np.array([float(math.factorial(order)) for order in orders])
        powers = np.array([np.linalg.matrix_power(tick, order) for order in orders])
        steps = [np.tensordot(1 / (math.e * factorials), powers, axes=1)]
        while steps[-1][:n, :n].sum(axis=1).max() > math.exp(-wanted.max(initial=1.0)) and len(steps) < 200:
            steps.append(steps[-1] @ steps[-1])
        laws, whole = np.tile(np.append(fresh, 0.0), (len(wanted), 1)), np.zeros(len(wanted))
        for power, step in reversed(list(enumerate(steps))):
            later = laws @ step
            taken = early(later[:, :n].sum(axis=1), later[:, n])
            laws[taken], whole = later[taken], whole + taken * 2.0**power
        terms = np.empty((len(orders), 2, len(wanted)))
        for order in orders:
            terms[order] = laws[:, :n].sum(axis=1) / factorials[order], laws[:, n] / factorials[order]
            laws = laws @ tick
        low, high = np.full(len(wanted), -120.0), np.zeros(len(wanted))
        for _ in range(58):
            middle = (low + high) / 2
            part = np.exp(middle)
            taken = early(*(np.polynomial.polynomial.polyval(part, terms, tensor=False) * np.exp(-part)))
            low, high = np.where(taken, middle, low), np.where(taken, high, middle)
        return np.asarray(((whole + np.exp(high)) / rate).reshape(hazard.shape))
