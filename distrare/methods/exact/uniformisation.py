"""The law of an absorbing chain, tick by tick of a Poisson clock (Jensen 1953).

Nothing is subtracted, and each state's probability has an exponent of its own, so the least of them keeps
its digits. Further columns carry the time spent so far in each account, times that probability.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats
from distrare.compiled.jit import bare_kernel, helper
from distrare.methods.exact import tuning
from distrare.methods.exact.absorbing import Passage
from distrare.methods.exact.enumeration import DONE, LOST, UNSETTLED
from distrare.methods.exact.forecast import move_seconds
from distrare.methods.exact.multigrid import Meter

_UNIT = 2.0**-400
_LOG_UNIT = math.log(_UNIT)


class Law(NamedTuple):
    """Row s stands for values[s] * _UNIT ** depths[s]."""

    values: Floats
    depths: Array

    def logs(self) -> Floats:
        return np.asarray(np.log(self.values[:, 0]) + _LOG_UNIT * self.depths)


@helper
def _aligned(into: Law, target: int, depth: int) -> float:
    """Lets the row take a term of that depth, and returns the factor on the term."""
    gap = into.depths[target] - depth
    if gap < 0 and into.values[target, 0] > 0:
        return _UNIT if gap == -1 else _UNIT * _UNIT if gap == -2 else 0.0
    for column in range(into.values.shape[1]):
        into.values[target, column] *= _UNIT if gap == 1 else _UNIT * _UNIT if gap == 2 else 0.0
    into.depths[target] = depth
    return 1.0


@helper
def _push(passage: Passage, law: Law, state: int, into: Law, skipped: int) -> int:
    """Empties the state along its moves, but for the first `skipped`. Returns their number."""
    values, columns = law.values, law.values.shape[1]
    if values[state, 0] < _UNIT or values[state, 0] > 4:
        deeper = 1 if values[state, 0] < _UNIT else -1
        law.depths[state] += deeper
        for column in range(columns):
            values[state, column] *= 1 / _UNIT if deeper > 0 else _UNIT
    depth, value = law.depths[state], values[state, 0]
    if columns > 1:
        values[state, passage.accounts[state]] += value * passage.stays[state]
    first, end = passage.first[state] + skipped, passage.first[state + 1]
    for entry in range(np.uint64(first), np.uint64(end)):
        target, chance = passage.targets[entry], passage.chances[entry]
        if into.depths[target] != depth:
            chance *= _aligned(into, target, depth)
        into.values[target, 0] += chance * value
        for column in range(1, columns):
            into.values[target, column] += chance * values[state, column]
    for column in range(columns):
        values[state, column] = 0.0
    return int(end - first)


@helper
def _settle(passage: Passage, law: Law, log_floor: float, most_work: int) -> tuple[int, int]:
    """Moves everything through the untimed states, until each holds under the floor. That is UNSETTLED.

    Returns the moves made, and the sweeps.
    """
    deepest = int(log_floor / _LOG_UNIT)
    floor, size = math.exp(log_floor - deepest * _LOG_UNIT), len(passage.untimed)
    work, before, sweeps = 0, -1, 0
    while before < work < most_work:
        before, sweeps = work, sweeps + 1
        for turn in range(size):
            state = passage.untimed[turn if sweeps & 1 else size - 1 - turn]
            if law.values[state, 0] > (floor if law.depths[state] == deepest else 0.0) and (
                law.depths[state] <= deepest
            ):
                work += _push(passage, law, state, law, 1)
    for state in passage.untimed:
        if law.values[state, 0] > 0:
            factor = (
                _aligned(law, UNSETTLED, law.depths[state])
                if law.depths[UNSETTLED] != law.depths[state]
                else 1.0
            )
            law.values[UNSETTLED, 0] += factor * law.values[state, 0]
            for column in range(law.values.shape[1]):
                law.values[state, column] = 0.0
    return work + sweeps * size // 2, sweeps


@bare_kernel
def _tick(
    passage: Passage, law: Law, spare: Law, log_floor: float, most_work: int, rows: Floats, log_ends: Floats
) -> tuple[int, int, int]:
    """Fills `rows` as `Ticks` has them, and adds to `log_ends`. The laws change places at each tick.

    Returns the rows filled, the moves made, and the passes over the states.
    """
    work, passes, columns = 0, 0, law.values.shape[1]
    for row in range(len(rows)):
        if work >= most_work:
            return row, work, passes
        if len(passage.untimed):
            moves, sweeps = _settle(passage, law, log_floor, most_work - work)
            work, passes = work + moves, passes + sweeps
        for column in range(columns):
            rows[row, column] = math.log(law.values[DONE, column]) + _LOG_UNIT * law.depths[DONE]
        rows[row, columns] = -np.inf
        for end in range(passage.ends):
            if law.values[end, 0] > 0:
                log_value = math.log(law.values[end, 0]) + _LOG_UNIT * law.depths[end]
                log_ends[end] = np.logaddexp(log_ends[end], log_value)
                if end > LOST:
                    rows[row, columns] = np.logaddexp(rows[row, columns], log_value)
                for column in range(columns):
                    law.values[end, column] = 0.0
        for state in passage.timed:
            if law.values[state, 0] > 0:
                work += _push(passage, law, state, spare, 0)
        work, passes = work + 40 + len(passage.timed) // 2, passes + 1
        law, spare = spare, law
    return len(rows), work, passes


class Ticks:
    """A chain on its way. All probabilities are logarithms."""

    def __init__(self, passage: Passage, log_start: Floats, columns: int, log_floor: float) -> None:
        self.passage, self.log_floor = passage, log_floor
        self.law, self._spare = (
            Law(np.zeros((len(log_start), columns)), np.zeros(len(log_start), np.int32)) for _ in range(2)
        )
        self.law.depths[:] = np.nan_to_num(log_start / _LOG_UNIT, posinf=0.0)
        self.law.values[:, 0] = np.exp(log_start - _LOG_UNIT * self.law.depths)
        self.rows = np.zeros((0, columns + 1))
        """By ticks taken: each column of what became DONE after just so many, and last what was given up."""
        self.log_ends = np.full(passage.ends, -np.inf)
        """All that each end has received."""
        entering = np.bincount(passage.targets, minlength=len(log_start))[passage.ends :]
        self.tick_rounding = 2.0**-53 * float(entering.max(initial=0) + 2 * np.diff(passage.first).max() + 8)
        self._passes = 0

    @property
    def log_left(self) -> float:
        """What is in no row yet."""
        logs = self.law.logs()
        top = float(logs.max())
        return top + math.log(np.exp(logs - top).sum()) if top > -math.inf else top

    @property
    def rounding(self) -> float:
        """A bound on the relative error of each row."""
        return self._passes * self.tick_rounding + 2.0**-52 * len(self.passage.targets)

    def advance(self, ticks: int, meter: Meter) -> bool:
        """False if time or memory ran out first."""
        width, each = self.rows.shape[1], move_seconds(self.rows.shape[1] - 1)
        rows = np.empty((max(min(ticks, tuning.MOST_RECORDED // width - len(self.rows)), 0), width))
        most = int(min((meter.seconds - meter.spent) / each + 1, 2.0**62))
        done, work, passes = _tick(
            self.passage, self.law, self._spare, self.log_floor, most, rows, self.log_ends
        )
        if done % 2:
            self.law, self._spare = self._spare, self.law
        self.rows, self._passes = np.concatenate([self.rows, rows[:done]]), self._passes + passes
        meter.spent += work * each
        return done == ticks and not meter.exhausted

    def growth(self, meter: Meter) -> tuple[float, float]:
        """Takes a tick, and returns bounds on the log of the factor by which it changed any state.

        No later tick changes a state by less or by more (Collatz and Wielandt), since none subtracts.
        """
        ends = self.passage.ends
        values, depths = self.law.values[ends:, 0].copy(), self.law.depths[ends:].copy()
        if not self.advance(1, meter):
            return -math.inf, math.inf
        factors = self.law.values[ends:, 0] / values * _UNIT ** (self.law.depths[ends:] - depths).clip(-2, 2)
        factors = np.log(
            np.where(values > 0, factors, np.where(self.law.values[ends:, 0] > 0, np.inf, np.nan))
        )
        if np.isnan(factors).all():
            return -math.inf, math.inf
        return float(np.nanmin(factors)) - self.tick_rounding, float(np.nanmax(factors)) + self.tick_rounding
