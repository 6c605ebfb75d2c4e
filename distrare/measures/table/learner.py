"""Learning a table of move probabilities by cross-entropy (de Boer, Nicola and Rubinstein 2000).

    q(cell, move) = sum of w * (times that move was made there) / sum of w * (visits to the cell)

over the paths that hit, with w their likelihood ratios. multiscale.py and smoothers.py tame its noise.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.dynamics.chain import chain_dynamics
from distrare.estimation.tally import Tally
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.table import tuning
from distrare.measures.table.layout import FINEST, check_size, grid_for, is_multiscale, useful_cells
from distrare.measures.table.measure import Table, allowed_chances, bounded
from distrare.measures.table.multiscale import log_promise_changes, log_tilt_changes
from distrare.measures.table.smoothers import smoothed_tilts
from distrare.measures.table.start import regrid, sources, table_from_measure, table_from_model
from distrare.measures.table.visits import VisitRequest, Visits
from distrare.model.problem import Problem
from distrare.records import record


def table_cells(problem: Problem) -> int:
    """The size of the table that learning would start with, or that it would need to be of use."""
    return useful_cells(problem)


def first_learner(problem: Problem, measure: ChangeOfMeasure | None = None) -> "TableLearner":
    """`measure` may be a table from a similar job, or any measure whose `log_values` make a start."""
    grid = grid_for(problem)
    check_size(problem, grid)
    untried = sources(problem)
    table = table_from_measure(measure, problem, grid) if measure else None
    while table is None:
        table, untried = table_from_model(untried[0], problem, grid), untried[1:]
    return TableLearner(problem, table, untried=untried)


@record("table-learner")
class TableLearner:
    problem: Problem
    measure: Table
    paths: int = tuning.FEWEST_PATHS
    detail: int = 0
    variances: tuple[float, ...] = ()
    """Of the rounds at this level and detail."""
    untried: tuple[str, ...] = ()
    """Other starts, in case the first round under this one goes badly."""
    rival: tuple[Table, float] | None = None
    """The best of the starts that went badly, with its variance."""

    @property
    def request(self) -> VisitRequest:
        return VisitRequest(tuning.EFFECTIVE_SHARE)

    def update(self, tally: Tally) -> "TableLearner":
        variance = math.inf if tally.unfinished else tally.weights.rel_variance
        # Paths cannot miss, so under too weak a tilt they wander, and their weights say next to nothing.
        trapped = tally.unfinished and tally.weights.effective_samples < 3 + 0.05 * tally.weights.hits
        table = self._improved(tally.evidence) if tally.evidence and not trapped else self._bolder()
        if self.rival and self.rival[1] < variance:
            table, variance = self.rival
        if variance > tuning.BAD_START:
            for used, source in enumerate(self.untried, start=1):
                if other := table_from_model(source, self.problem, table.grid):
                    return replace(self, measure=other, untried=self.untried[used:], rival=(table, variance))
        variances = (*self.variances[-5:], variance)
        after = replace(self, measure=table, variances=variances, untried=(), rival=None)
        run = self.problem.job.run
        needed = run.replications or min(variances[-3:]) / run.rel_error**2
        most = int(
            min(max(tuning.MOST_STEPS / tally.steps_per_path, tuning.FEWEST_PATHS / 8), tuning.MOST_PATHS)
        )
        slow = len(variances) > 1 and not variances[-1] < 0.6 * min(variances[-3:-1])
        after = replace(after, paths=min(self.paths * (2 if slow and self.paths < 4 * needed else 1), most))
        stuck = len(variances) > 5 and not min(variances[-3:]) < 0.7 * min(variances[:-3])
        if stuck and needed > 2 * after.paths and self.detail < FINEST:
            return replace(after, detail=self.detail + 1).moved_to(self.problem)
        return after

    def moved_to(self, problem: Problem) -> "TableLearner":
        grid = grid_for(problem, self.detail)
        check_size(problem, grid)
        untried = sources(problem) if problem.level != self.problem.level else self.untried
        table = regrid(self.measure, problem, grid)
        return replace(self, problem=problem, measure=table, variances=(), untried=untried, rival=None)

    def describe(self) -> dict[str, Any]:
        grid = self.measure.grid
        return {
            "smoothing": "multiscale" if is_multiscale(self.problem) else self.problem.job.run.smoothing,
            "layers": max(axis.interior for axis in grid.queues),
            "cells": grid.cells,
        }

    def _improved(self, visits: Visits) -> Table:
        table, problem = self.measure, self.problem
        if not len(visits.moves.keys):  # Every path started at the level.
            return table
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
        """A push towards more customers."""
        table, chain = self.measure, chain_dynamics(self.problem).chain
        potential = np.append(1 + chain.watched, 0)
        return replace(
            table,
            log_tilts=bounded(
                table.log_tilts + tuning.PUSH * (potential[chain.target] - potential[chain.source])
            ),
        )
