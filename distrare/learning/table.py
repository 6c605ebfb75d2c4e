"""Learning a table of move probabilities by cross-entropy."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.estimation.tally import Tally
from distrare.learning.table_layout import FINEST, check_size, grid_for, is_multiscale
from distrare.learning.table_multiscale import log_promise_changes, log_tilt_changes
from distrare.learning.table_smoothers import smoothed_tilts
from distrare.learning.table_start import first_table, regrid
from distrare.measures.chain import chain_dynamics
from distrare.measures.protocols import Measure
from distrare.measures.table import Table, allowed_chances, bounded
from distrare.measures.table_visits import Request, Visits
from distrare.model.problem import Problem
from distrare.records import record

_EFFECTIVE_SHARE = 0.4
_WORSE_THAN_A_GUESS = 100.0
"""A relative variance."""
_FEWEST_PATHS = 8000
_MOST_PATHS = 400_000
_MOST_STEPS = 4e7
"""A round grows no further than these two."""


def table_cells(problem: Problem) -> int:
    """The size of the table that learning would start with."""
    return grid_for(problem).cells


def first_learner(problem: Problem, measure: Measure | None = None) -> "TableLearner":
    """`measure` may be a table from a similar job, or any measure whose `log_values` make a start."""
    grid = grid_for(problem)
    check_size(problem, grid)
    return TableLearner(problem, first_table(problem, grid, measure), borrowed=measure is not None)


@record("table-learner")
class TableLearner:
    problem: Problem
    measure: Table
    paths: int = _FEWEST_PATHS
    detail: int = 0
    variances: tuple[float, ...] = ()
    """Of the rounds at this level and detail."""
    borrowed: bool = False
    """Whether the table came from another job or level, and has yet to be tried on this one."""

    @property
    def request(self) -> Request:
        return Request(_EFFECTIVE_SHARE)

    def update(self, tally: Tally) -> "TableLearner":
        variance = math.inf if tally.unfinished else tally.weights.rel_variance
        if self.borrowed and variance > _WORSE_THAN_A_GUESS:
            return replace(self, measure=first_table(self.problem, self.measure.grid), borrowed=False)
        if tally.evidence is None:
            return replace(self, measure=self._bolder())
        variances = (*self.variances[-5:], variance)
        after = replace(self, measure=self._improved(tally.evidence), variances=variances, borrowed=False)
        run = self.problem.job.run
        needed = run.replications or min(variances[-3:]) / run.rel_error**2
        most = int(min(max(_MOST_STEPS / tally.steps_per_path, _FEWEST_PATHS / 8), _MOST_PATHS))
        slow = len(variances) > 1 and not variances[-1] < 0.6 * min(variances[-3:-1])
        after = replace(after, paths=min(self.paths * (2 if slow and self.paths < 4 * needed else 1), most))
        stuck = len(variances) > 5 and not min(variances[-3:]) < 0.7 * min(variances[:-3])
        if stuck and needed > 2 * after.paths and self.detail < FINEST:
            return replace(after, detail=self.detail + 1).moved_to(self.problem)
        return after

    def moved_to(self, problem: Problem) -> "TableLearner":
        grid = grid_for(problem, self.detail)
        check_size(problem, grid)
        borrowed = self.borrowed or problem.level != self.problem.level
        table = regrid(self.measure, problem, grid)
        return replace(self, problem=problem, measure=table, variances=(), borrowed=borrowed)

    def describe(self) -> dict[str, Any]:
        grid = self.measure.grid
        return {
            "smoothing": "multiscale" if is_multiscale(self.problem) else self.problem.job.run.smoothing,
            "layers": max(axis.interior for axis in grid.queues),
            "cells": grid.cells,
        }

    def _improved(self, visits: Visits) -> Table:
        table, problem = self.measure, self.problem
        chances = table.probabilities(problem)
        if is_multiscale(problem):
            log_tilts = table.log_tilts + log_tilt_changes(table, chances, visits)
        else:
            plain = allowed_chances(table.grid, problem)
            log_tilts = np.log(smoothed_tilts(problem.job.run.smoothing, table.grid, plain, chances, visits))
        promise = table.log_promise
        if len(promise):
            promise = promise + log_promise_changes(table, visits)
        return Table(table.grid, bounded(log_tilts), promise)

    def _bolder(self) -> Table:
        """After a round without a hit: a push towards more customers."""
        table, chain = self.measure, chain_dynamics(self.problem).chain
        worth = np.append(1 + chain.watched, 0)
        return replace(
            table, log_tilts=bounded(table.log_tilts + 0.15 * (worth[chain.target] - worth[chain.source]))
        )
