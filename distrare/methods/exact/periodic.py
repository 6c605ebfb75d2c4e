"""A job with schedules, solved piece by piece.

For `within`, the law of the state is carried from the start to the horizon. For a long run it is carried
through period after period. The answer then lies between the least and the most that the latest period would
earn from any state at all, and those are found by carrying the earnings back through as many periods.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from distrare.arrays import Floats
from distrare.dynamics.profile_bins import bins_between, by_bin, fine_calendar
from distrare.estimation.profile import profile_figures
from distrare.methods.exact import tuning
from distrare.methods.exact.enumeration import COST, CUT, REWARD
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.multigrid import Meter
from distrare.methods.exact.pieces import Passage, Piece, Pieces
from distrare.methods.exact.task import SolverResult, stake, traffic
from distrare.model.calendar import Calendar, calendar_of, merged_calendar
from distrare.model.job import Job
from distrare.model.meters import TIME

_LEAST_ANSWER = 1e-240
_PARTS = 48


def _calendars(job: Job) -> tuple[Calendar, Calendar]:
    """The job's own, which for `within` is laid out to the horizon, and that of the profile."""
    if job.question.ends_on_time:
        calendar = merged_calendar(job, job.event.time or 0.0, False)
        return calendar, calendar.divided(_PARTS)
    return calendar_of(job), fine_calendar(job)


class Solver:
    def __init__(self, extent: Extent, tolerance: float, meter: Meter) -> None:
        self._extent, self._tolerance, self._question = extent, tolerance, extent.job.question
        own, calendar = _calendars(extent.job)
        self._calendar, self._changes = calendar, own.starts
        self._pieces = Pieces(extent, calendar, meter)
        log_neglected = max(-2 * extent.forecast.rarity - tuning.LOG_MARGIN_OF_TICKS, -660.0)
        self._passage = Passage(meter, log_neglected, tolerance / 30 / len(calendar.starts))
        self._most_reward = 1.0

    def _steps(self, backward: bool, every: bool) -> Iterator[tuple[int, float, Piece, sparse.csr_array]]:
        """Each with its length, its chain, and the change that begins it. The matrices act on columns.

        Unless `every` step is wanted, like neighbours are taken as one.
        """
        calendar, last = self._calendar, None
        values = np.column_stack([calendar.factors, calendar.servers, calendar.weights])
        steps = np.flatnonzero(np.diff(values, axis=0, prepend=-1).any(axis=1) | every)
        lengths = np.diff(calendar.starts[steps], append=calendar.end)
        for step, length in list(zip(steps.tolist(), lengths.tolist(), strict=True))[
            :: -1 if backward else 1
        ]:
            if last is None or (values[step] != values[last]).any():
                piece, change = self._pieces.piece(step), self._pieces.new_shift(step)
                if not backward:
                    piece, change = piece._replace(tick=piece.tick.T.tocsr()), change.T.tocsr()
                if self._question.cost == TIME:
                    piece.tallies[:, COST] = 1.0
            last = step
            yield step, length, piece, change

    def _forward(self, law: Floats, every: bool) -> tuple[Floats, Floats]:
        """The law after all the steps, and (steps, tallies) what each adds up to."""
        tallies = []
        for _, length, piece, change in self._steps(False, every):
            law, times = self._passage.through(piece.tick, piece.rate, length, change @ law)
            tallies.append(times @ piece.tallies)
        return law, np.array(tallies)

    def _backward(self, values: Floats, earning: bool) -> Floats:
        """(2, states) the reward and the cost to come from a period earlier, with its own if `earning`."""
        for step, length, piece, change in self._steps(True, False):
            weight = self._calendar.weights[step] * earning
            for row, tally in enumerate((REWARD, COST)):
                later = self._passage.through(piece.tick, piece.rate, length, values[row])[0]
                own = self._passage.through(piece.tick, piece.rate, length, weight * piece.tallies[:, tally])[
                    1
                ]
                values[row] = change @ (later + own)
        return values

    def _periods_needed(self) -> tuple[int, float]:
        """And the relative error that is left after them."""
        values, periods = self._backward(np.zeros((2, self._pieces.size)), earning=True), 1
        self._most_reward = float(values[0].max())
        while True:
            least, most = values[:, 1:].min(axis=1), values[:, 1:].max(axis=1)
            spread = float(((most - least) / least.clip(1e-300)).sum())
            if spread < max(self._tolerance / 4, self._passage.error) or most.min() < _LEAST_ANSWER:
                return periods, spread
            values, periods = self._backward(values, earning=False), periods + 1

    def solve(self) -> SolverResult:
        calendar, size, within = self._calendar, self._pieces.size, self._question.ends_on_time
        (periods, spread), law = (1, 0.0) if within else self._periods_needed(), self._pieces.start
        for left in range(periods - 1, -1, -1):
            law, tallies = self._forward(law, every=not left)
        rewards, costs = tallies[:, REWARD] * calendar.weights, tallies[:, COST] * calendar.weights
        reward, cost, cuts = (
            float(rewards.sum()),
            1.0 if within else float(costs.sum()),
            tallies[:, CUT:].sum(axis=0),
        )
        if not (reward > _LEAST_ANSWER and cost > 0):
            return SolverResult(None, math.inf, np.zeros(len(cuts)), size)
        log_value = math.log(reward / cost)
        error = spread + 4 * self._passage.error + 2 * self._passage.neglected * self._most_reward / reward
        depths = np.log(traffic(self._extent) * calendar.end / cuts)
        worth = 1.0 if within else stake(self._extent, log_value, depths) * self._unevenness
        bins, spent = bins_between(calendar, self._changes), None if within else by_bin(calendar, costs)
        figures = profile_figures(bins, by_bin(calendar, rewards), spent, log_value)
        return SolverResult(
            log_value, float(error), cuts * worth / reward, size, cut_depths=depths, diagnostics=figures
        )

    @property
    def _unevenness(self) -> float:
        """A queue may drain far more slowly than the mean loads say, but it does so within a period."""
        calendar = self._calendar
        slower = 1 + calendar.end / self._extent.forecast.recovery
        return float(slower * calendar.weights.max() * calendar.factors.max(initial=1.0))
