"""A guess h(x) at the probability of a hit from x, as a sum of product-form modes.

    h(x) = (sum over modes of f(x)) / (product over gates of 1 + f(x)),
    f(x) = exp(guess(x) + coefficients . curves(x))

The guess comes from the model, and learning moves the coefficients. Their number grows with the
number of nodes times the number of modes, where a table grows exponentially. Modes stand for
alternative ways to the event. Gates, which learning adds where it needs them, cut off what modes
promise in states where it cannot come true, such as a backlog too long to pass in time.
"""

import functools
from dataclasses import replace
from typing import Self

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.compiled.lanes import WIDTH
from distrare.dynamics.tables import rate_factors
from distrare.measures.modes.basis import Factor, factors_for
from distrare.measures.modes.guess import guess_modes
from distrare.measures.modes.shares import Modes
from distrare.model.problem import Problem
from distrare.records import record


@record("mode-mixture")
class ModeMixture:
    """The last axis of every array is the mode."""

    modes: tuple[str, ...]
    watched: Ints
    factors: tuple[Factor, ...]
    slopes: Floats
    """(nodes, modes) the guess, with `by_count`."""
    by_count: Floats
    """(counts, modes); the last row serves all higher counts."""
    extras: tuple[str, ...]
    """Curves that belong to the dynamics, such as one for each phase of a clock."""
    coefficients: Floats
    """(curves, modes): a constant, the curves of each factor, then the extras."""
    gates: int = 0
    """How many of the first modes are gates."""

    @classmethod
    def guess(cls, problem: Problem, extras: tuple[str, ...] = ()) -> Self:
        modes, factors = guess_modes(problem), factors_for(problem)
        by_count = np.zeros((factors[-2].top + 1, len(modes)))
        for column, mode in enumerate(modes):
            by_count[:, column] = mode.log_scale + (0 if mode.by_count is None else mode.by_count)
        curves = 1 + sum(len(factor.names) for factor in factors) + len(extras)
        return cls(
            tuple(mode.name for mode in modes),
            problem.job.watched.astype(np.int64),
            factors,
            np.stack([mode.slopes for mode in modes], axis=1),
            by_count,
            extras,
            np.zeros((curves, len(modes))),
        )

    @functools.cached_property
    def curve_names(self) -> tuple[str, ...]:
        owners = [*(f"node {node}" for node in range(len(self.watched))), "count", "total"]
        names = (
            f"{owner}: {name}" for owner, f in zip(owners, self.factors, strict=True) for name in f.names
        )
        return ("constant", *names, *self.extras)

    @functools.cached_property
    def scales(self) -> Floats:
        """How far each curve's coefficient must move to move a mode's logarithm by about 1."""
        shapes = [
            2 / max(f.span or f.top, 2) if name == "slope" else 1.0 for f in self.factors for name in f.names
        ]
        return np.array([1.0, *shapes, *[1.0] * len(self.extras)])

    def with_copies(self, names: tuple[str, ...]) -> Self:
        """With further modes, each a copy of the one whose name it has before the `#`."""
        sources = [*range(len(self.modes)), *(self.modes.index(name.rpartition("#")[0]) for name in names)]
        return replace(
            self,
            modes=self.modes + names,
            slopes=self.slopes.take(sources, axis=1),
            by_count=self.by_count.take(sources, axis=1),
            coefficients=self.coefficients.take(sources, axis=1),
        )

    def with_gates(self, coefficients: Floats) -> Self:
        """With further gates, whole lanes of them."""
        count = coefficients.shape[1]
        return replace(
            self,
            modes=tuple(f"gate {self.gates + gate}" for gate in range(count)) + self.modes,
            slopes=np.pad(self.slopes, ((0, 0), (count, 0))),
            by_count=np.pad(self.by_count, ((0, 0), (count, 0))),
            coefficients=np.hstack([coefficients, self.coefficients]),
            gates=self.gates + count,
        )

    def taught_by(self, other: "ModeMixture") -> Self:
        """With the coefficients of the curves and modes that the two have in common."""
        if len(other.watched) != len(self.watched):
            return self
        grown = self.with_copies(tuple(name for name in other.modes if name.rpartition("#")[0] in self.modes))
        grown = grown.with_gates(np.zeros((len(self.coefficients), other.gates)))
        coefficients = grown.coefficients.copy()
        _, rows, their_rows = np.intersect1d(self.curve_names, other.curve_names, return_indices=True)
        _, modes, their_modes = np.intersect1d(grown.modes, other.modes, return_indices=True)
        # A slope that was learned on a short range is not to be trusted over a longer one.
        trust = np.minimum(self.scales[rows] / other.scales[their_rows], 1)[:, None]
        coefficients[np.ix_(rows, modes)] = trust * other.coefficients[np.ix_(their_rows, their_modes)]
        return replace(grown, coefficients=coefficients)

    def curves(self, queues: Ints) -> Floats:
        """(states, curves), with the extras at 0."""
        values = [*queues.T, queues @ self.watched, queues.sum(axis=1)]
        blocks = [factor.curves(value) for factor, value in zip(self.factors, values, strict=True)]
        return np.hstack([np.ones((len(queues), 1)), *blocks, np.zeros((len(queues), len(self.extras)))])

    def log_modes(self, queues: Ints) -> Floats:
        """(states, modes) each mode's logarithm, without the extras."""
        counts = np.minimum(queues @ self.watched, len(self.by_count) - 1)
        return np.asarray(
            queues @ self.slopes + self.by_count[counts] + self.curves(queues) @ self.coefficients
        )

    def split(self, log_modes: Floats) -> tuple[Floats, Floats]:
        """log h, and its derivative by each mode's logarithm: that mode's share."""
        gates, modes = log_modes[:, : self.gates], log_modes[:, self.gates :]
        log_sums, closing = np.logaddexp.reduce(modes, axis=1), np.logaddexp(gates, 0)
        shares = np.hstack([-np.exp(gates - closing), np.exp(modes - log_sums[:, None])])
        return log_sums - closing.sum(axis=1), shares

    def tables(self, extra_log_ratios: Floats, extra_slopes: Floats, extra_curves: Ints) -> Modes:
        """The kernel's form. The arguments are further rows for the table's end, as in `Modes`."""
        count = len(self.modes)
        most = max(extra_slopes.shape[1], *(len(factor.names) for factor in self.factors))
        log_ratios, slopes, features = (
            [np.zeros((1, count))],
            [np.zeros((1, 0))],
            [np.zeros((1, 2), np.int64)],
        )
        first_curve = 1
        for index, factor in enumerate(self.factors):
            before = np.repeat(np.arange(factor.top + 1), 2)
            after = (before + np.tile([1, -1], factor.top + 1)).clip(0)
            change = factor.curves(after) - factor.curves(before)
            rows = change @ self.coefficients[first_curve : first_curve + change.shape[1]]
            if index < len(self.watched):
                rows += np.outer(after - before, self.slopes[index])
            elif index == len(self.watched):
                rows += self.by_count[after.clip(0, factor.top)] - self.by_count[before]
            log_ratios.append(rows)
            slopes.append(change)
            features.append(np.tile([first_curve, change.shape[1]], (len(rows), 1)))
            first_curve += change.shape[1]
        first = np.cumsum([len(rows) for rows in log_ratios[:-1]])
        table = np.exp(np.vstack([*log_ratios, extra_log_ratios]).clip(-60, 60))
        return Modes(
            pad_modes(table),
            first,
            np.array([factor.top for factor in self.factors], dtype=np.int64),
            np.vstack(
                [np.pad(block, ((0, 0), (0, most - block.shape[1]))) for block in (*slopes, extra_slopes)]
            ),
            np.vstack([*features, extra_curves]),
            self.gates,
        )

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        """The factors h(after) / h(before) on each node's arrivals, and on its services on average."""
        return rate_factors(problem, queues, lambda states: self.split(self.log_modes(states))[0])

    def arrays(self) -> dict[str, Array]:
        return {
            "modes": np.array(self.modes),
            "curves": np.array(self.curve_names),
            "slopes": self.slopes,
            "by_count": self.by_count,
            "coefficients": self.coefficients,
        }


def pad_modes(values: Floats) -> Floats:
    """Adds empty modes, up to whole vector lanes, each on a cache line of its own."""
    padded = unshared((len(values), values.shape[1] + -values.shape[1] % WIDTH))
    padded[:, : values.shape[1]] = values
    return padded
