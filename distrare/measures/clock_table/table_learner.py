"""Cross-entropy for a table of clock tilts (de Boer 2004): the root of A(theta) in every cell.

Thinly visited cells borrow from others. The root is first found for wide pools of cells, then for
each cell's neighbourhood, and last for the cell alone, and every stage is shrunk toward the one
before by how much its evidence exceeds the noise. So averaging ends by itself where visits are many.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.estimation.tally import Tally
from distrare.measures.clock_table import tuning
from distrare.measures.clock_table.evidence import LINEAR, PRECISE, ClockEvidence, ClockRequest
from distrare.measures.clock_table.grid import ClockGrid
from distrare.measures.clock_table.guess import guess_table, table_columns
from distrare.measures.clock_table.measure import ClockTable
from distrare.measures.protocols import ChangeOfMeasure
from distrare.model.problem import Problem
from distrare.records import record


@record("clock-table-learner")
class ClockTableLearner:
    problem: Problem
    measure: ClockTable
    before: Floats | None = None
    """What had been learned before the last update, in case that update proves bad."""

    @property
    def request(self) -> ClockRequest:
        return ClockRequest(
            LINEAR if self.problem.job.run.update == "linear" else PRECISE, tuning.EFFECTIVE_SHARE
        )

    @property
    def paths(self) -> int:
        return int(np.clip(self.measure.learned.size // 6, 2000, 10_000))

    def update(self, tally: Tally) -> Self:
        measure, evidence = self.measure, tally.evidence
        if self.before is not None and (evidence is None or tally.unfinished):
            return replace(
                self, measure=replace(measure, learned=(measure.learned + self.before) / 2), before=None
            )
        if evidence is None:
            return self
        pools = () if self.problem.job.run.smoothing == "none" else tuple(_pools(measure.grid))
        change = solve(evidence, self.request.trials, pools if measure.grid.cells > 1 else ())
        return replace(self, measure=measure.changed(self.problem, change), before=measure.learned)

    def moved_to(self, problem: Problem) -> Self:
        return type(self)(problem, _table_for(problem, self.measure))

    def describe(self) -> dict[str, Any]:
        options = self.problem.job.run
        return {
            "smoothing": "none" if options.smoothing == "none" else "average",
            "update": options.update,
            "layers": layers_for(self.problem),
            "cells": self.measure.grid.cells,
        }


def first_learner(problem: Problem, measure: ChangeOfMeasure | None) -> ClockTableLearner:
    return ClockTableLearner(problem, _table_for(problem, measure))


def table_fits(problem: Problem) -> bool:
    return _entries(problem, layers_for(problem)) <= tuning.MOST_ENTRIES


def _entries(problem: Problem, layers: int) -> int:
    return ClockGrid.layered(problem, layers).cells * table_columns(problem)


def layers_for(problem: Problem) -> int:
    affordable = (
        layers
        for layers in range(tuning.MOST_LAYERS, 2, -1)
        if _entries(problem, layers) <= tuning.USUAL_ENTRIES
    )
    return min(problem.job.run.layers or next(affordable, 2), tuning.MOST_ENTRIES)


def _table_for(problem: Problem, teacher: ChangeOfMeasure | None) -> ClockTable:
    if not table_fits(problem):
        raise InputError(
            f"A table with {layers_for(problem)} boundary layers is too large for this network; "
            "lower layers, or leave layers, smoothing and update unset."
        )
    table = guess_table(problem, ClockGrid.layered(problem, layers_for(problem)), teacher)
    if isinstance(teacher, ClockTable) and teacher.grid.cells > 1 and _alike(table, teacher):
        cells = table.grid.cells_in(teacher.grid, problem.job.watched.astype(np.int64))
        return replace(table, learned=teacher.learned[cells])
    return table


def _alike(table: ClockTable, other: ClockTable) -> bool:
    same_streams = len(table.grid.shape) == len(other.grid.shape) and table.streams == other.streams
    return (
        same_streams and table.grid.heavy == other.grid.heavy and table.guess.shape[1] == other.guess.shape[1]
    )


Pool = Callable[[Floats], Floats]
"""Gives each cell the sum of (cells, columns) values over its pool."""


def _pools(grid: ClockGrid) -> Iterator[Pool]:
    """From wide to narrow. No pool mixes an empty or a full queue with other lengths."""
    nodes = len(grid.shape) - 1

    def near(axis: int, reach: float) -> Floats:
        layers = np.arange(grid.shape[axis])
        sides = np.zeros(len(layers))
        if axis < nodes:
            sides[0], sides[-1] = -1, grid.tops[axis] > 0
        distances = np.abs(layers[:, None] - layers)
        return np.asarray((sides[:, None] == sides) * (1 - distances / (reach + 1)).clip(0))

    def pool(queue_reach: float, band_reach: float) -> Pool:
        def summed(values: Floats) -> Floats:
            block = values.reshape(*grid.shape, -1)
            for axis in range(nodes + 1):
                weights = near(axis, queue_reach if axis < nodes else band_reach)
                block = np.moveaxis(np.einsum("ij,j...->i...", weights, np.moveaxis(block, axis, 0)), 0, axis)
            return block.reshape(values.shape)

        return summed

    for reaches in ((math.inf, math.inf), (math.inf, 0), (2, math.inf), (0, math.inf), (1, 1)):
        # Cells far from those visited may hold a heavy tail's rarer ways to the event. They keep their guess.
        yield pool(*(min(reach, 1) if grid.heavy else reach for reach in reaches))


def solve(evidence: ClockEvidence, trials: tuple[float, ...], pools: tuple[Pool, ...]) -> Floats:
    """(cells, columns) the changes, between -1 and 1, at which A is 0."""
    here, noise, changes = evidence.sums[..., 0], evidence.sums[..., 1], evidence.sums[..., 2:]
    if len(trials) == 1:
        changes, trials = changes * np.array([-1, 1]) / trials[0], (-1.0, 1.0)
    half = len(trials) // 2
    points = np.insert(trials, half, 0.0)
    # A falls with the tilt. Where a thin sample says otherwise, it is taken as flat.
    below = np.maximum.accumulate(changes[..., half - 1 :: -1].clip(0), axis=-1)[..., ::-1]
    above = np.minimum.accumulate(changes[..., half:].clip(None, 0), axis=-1)
    curve = here[..., None] + np.concatenate([below, np.zeros_like(here)[..., None], above], axis=-1)
    information = (below[..., -1] - above[..., 0]) / (trials[half] - trials[half - 1])

    def stiffness(noise: Floats, information: Floats) -> Floats:
        """The pull toward the last stage that makes the root a posterior mean."""
        return np.asarray(
            (noise / (information + 1e-12)).clip(tuning.LEAST_NOISE) / tuning.EXPECTED_CHANGE**2
        )

    def value_at(change: Floats) -> Floats:
        left = np.searchsorted(points[1:-1], change)[..., None]
        low, high = (np.take_along_axis(curve, index, axis=-1)[..., 0] for index in (left, left + 1))
        return np.asarray(
            low + (high - low) * (change - points[left[..., 0]]) / np.diff(points)[left[..., 0]]
        )

    prior = np.zeros_like(here)
    for pool in pools:
        pooled = pool(information)
        prior = (prior + pool(value_at(prior)) / (pooled + stiffness(pool(noise), pooled))).clip(-1, 1)
    # The penalised curve is linear between the points, and each piece adds the part of it that is above 0.
    penalised = curve - stiffness(noise, information)[..., None] * (points - prior[..., None])
    with np.errstate(divide="ignore"):  # Rounding can make a piece flat, and it then lies all on one side.
        parts = (penalised[..., :-1] / (penalised[..., :-1] - penalised[..., 1:])).clip(0, 1)
    return np.asarray((parts * np.diff(points)).sum(axis=-1) - 1)
