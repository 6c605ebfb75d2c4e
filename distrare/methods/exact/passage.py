"""One solution of a question with a time, on one extent.

Both are the time that a chain takes to its end DONE: the network's own chain to the level, or a tagged
customer's to its leaving. Whatever met a cut, or was not followed to its end, counts as error.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.tail import tail_entries, tail_times
from distrare.loop import Shard
from distrare.methods.exact import poisson_sums, tuning
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.poisson_sums import log_beyond, log_mean
from distrare.methods.exact.tagging import columns_of
from distrare.methods.exact.task import SolverResult, attempt
from distrare.records import record

if TYPE_CHECKING:
    from distrare.methods.exact.absorbing import Passage
    from distrare.methods.exact.multigrid import Meter
    from distrare.methods.exact.uniformisation import Ticks


def _over(log_part: Any, log_whole: float) -> Any:
    """A ratio that stays finite, in which nothing over nothing is 0."""
    return np.where(log_part == -np.inf, 0.0, np.exp(np.minimum(log_part - log_whole, 600)))


def _later(log_rows: Floats) -> Floats:
    """Entry k is the sum of those after it."""
    return np.append(np.logaddexp.accumulate(log_rows[:0:-1])[::-1], -np.inf)


def _rounding(ticks: "Ticks", log_value: float) -> float:
    """That of the ticks, of running sums in logarithms, and of the Poisson weights."""
    count = len(ticks.rows)
    sums = 2.0**-52 * (count + 16) * (abs(log_value) + 40) if log_value > -math.inf else 0.0
    return ticks.rounding + sums + poisson_sums.rounding(count)


class _LongRun(NamedTuple):
    """What the recurrent chain gives. All rates are logarithms."""

    passage: "Passage"
    """A tagged customer's chain..."""
    log_start: Floats
    """...and the rate at which each of its states is entered."""
    error: float
    """Relative, of any of these rates."""
    log_drops: Floats
    """By cut: the moves that were not made."""
    log_unserved: float
    log_offered: float
    """These two are the meters of a `failure`."""


@record("exact-follow")
class Follow:
    extent: Extent
    tolerance: float
    seconds: float
    """The nominal time after which it gives up."""

    @property
    def memory(self) -> float:
        """Bytes, which a cluster sets aside for the shard."""
        return self.extent.forecast.memory

    def simulate(self, shard: Shard) -> SolverResult:
        solve = self._delay if self.extent.job.question.follows_customers else self._within
        return attempt(self.extent, self.seconds, solve)

    def _within(self, meter: "Meter") -> SolverResult:
        from distrare.methods.exact.absorbing import passage_of
        from distrare.methods.exact.enumeration import CUT, DONE
        from distrare.methods.exact.listing import Listing
        from distrare.methods.exact.uniformisation import Ticks

        passage, log_start = passage_of(Listing(self.extent, meter), np.zeros(1))
        if not len(passage.timed):
            return SolverResult(float(log_start[DONE]), 0.0, np.zeros(passage.ends - CUT), 0)
        ticks, time = Ticks(passage, log_start, 1, 0.0), self.extent.job.event.time or 0.0
        if not (passage.targets == DONE).any() and log_start[DONE] == -math.inf:
            cuts = np.bincount(passage.targets, minlength=passage.ends)[CUT : passage.ends] * 1e100
            return SolverResult(
                -math.inf, 0.0, cuts.astype(np.float64), len(log_start), cut_depths=np.ones(len(cuts))
            )
        going, before = True, math.inf
        while going:
            going = ticks.advance(len(ticks.rows) // 4 + 32, meter)
            curve = _Reaching(ticks, *ticks.growth(meter))
            log_value, error, _ = curve.at(time)
            settled = curve.most - curve.least < 4 * ticks.tick_rounding and error > before / 2
            going, before = going and error > self.tolerance / 4 and not settled, error
        log_cuts = ticks.log_ends[CUT:]
        log_cuts = log_cuts + np.nan_to_num(curve.at(time)[2] - np.logaddexp.reduce(log_cuts), neginf=-np.inf)
        points = [(when, *curve.at(when)) for when in tail_times(time)]
        tail = tail_entries(
            (when, value, own + _over(cut, value) + _rounding(ticks, value))
            for when, value, own, cut in points
        )
        return SolverResult(
            min(log_value, 0.0),
            error + _rounding(ticks, log_value),
            _over(log_cuts, log_value),
            len(log_start) - passage.ends,
            cut_depths=math.log1p(passage.rate * time) - log_cuts,
            diagnostics={"tail": tail},
        )

    def _long_run(self, meter: "Meter") -> _LongRun | None:
        from distrare.methods.exact.absorbing import passage_of
        from distrare.methods.exact.balance import Solution, stationary
        from distrare.methods.exact.chain import RecurrentChain
        from distrare.methods.exact.enumeration import COST, CUT, REWARD
        from distrare.methods.exact.listing import Listing

        chain, best, kept = RecurrentChain(self.extent, meter), math.inf, None

        def judge(solution: Solution) -> float:
            nonlocal best, kept
            error = float((solution.errors / np.maximum(solution.visits, 0)).max())
            if error < best:
                best, kept = error, solution._replace(log_scale=solution.log_scale.copy())
            return error

        stationary(
            chain.equations, judge, self.tolerance / 4, meter, settled=self.extent.job.network.is_jackson
        )
        if kept is None or best > 0.25:
            return None
        log_time = chain.time(kept)[0]
        log_rates = chain.rates(kept)[0] - log_time
        log_shares = kept.log_scale + np.log(kept.visits / chain.speeds) - log_time
        error = best + 2.0**-48 * float(np.abs(kept.log_scale).max() + np.abs(log_shares).max())
        log_weights, space = np.full(len(chain.kept), -np.inf), chain.space
        log_weights[chain.kept] = log_shares
        del chain
        passage, log_start = passage_of(Listing(self.extent, meter, space), log_weights)
        return _LongRun(passage, log_start, error, log_rates[CUT:], log_rates[REWARD], log_rates[COST])

    def _delay(self, meter: "Meter") -> SolverResult | None:
        from distrare.methods.exact.enumeration import CUT, DONE, LOST, UNSETTLED
        from distrare.methods.exact.uniformisation import Ticks

        if (long_run := self._long_run(meter)) is None:
            return None
        passage, log_start, start_error, log_drops = long_run[:4]
        extent, time = self.extent, self.extent.job.event.time or 0.0
        log_offered, mean = float(np.logaddexp.reduce(log_start)), passage.rate * time
        # A failure is a share of all who are offered, of whom some never come to a watched lane to be tagged.
        fails = extent.job.question.counts_failures
        log_offered = long_run.log_offered if fails else log_offered
        log_unserved = long_run.log_unserved - log_offered if fails else -math.inf
        log_event, log_tolerance = (
            max(-extent.forecast.rarity - 5, log_unserved),
            math.log(self.tolerance / 8),
        )
        for _ in range(tuning.ATTEMPTS):
            log_floor = (
                log_event + log_tolerance - math.log((len(passage.untimed) + 1) * extent.forecast.ticks)
            )
            ticks = Ticks(passage, log_start - log_offered, columns_of(extent.job), log_floor)
            going, more = True, min(int(mean), 2**20) + 32
            while going:
                going, more = ticks.advance(more, meter), len(ticks.rows) // 8 + 32
                if meter.exhausted and not len(ticks.rows):
                    return None
                later = _later(ticks.rows[:, 0])
                log_late, log_left = log_mean(mean, later), ticks.log_left
                log_event = float(np.logaddexp(log_late, log_unserved))
                going = going and log_left > max(log_event, ticks.log_ends[UNSETTLED:].max()) + log_tolerance
            if meter.exhausted or ticks.log_ends[UNSETTLED] <= log_event + log_tolerance:
                break
            log_event = log_event if log_event > -math.inf else 2 * log_floor

        log_served, log_lost = ticks.log_ends[[DONE, LOST]].tolist()
        log_open = np.logaddexp(log_left, ticks.log_ends[UNSETTLED])
        # Had it been made, a move past a cut in the long run might have made all late for a while.
        recovery = extent.forecast.recovery_given(log_offered - log_drops)
        stake = tuning.RECOVERIES * recovery * float(extent.job.network.flows.sum())
        log_cuts = np.logaddexp(ticks.log_ends[CUT:], log_drops + math.log(stake) - log_offered)
        log_doubt = np.logaddexp(log_open, np.logaddexp.reduce(log_cuts))
        error = 2 * (start_error + _rounding(ticks, log_event)) / (1 - start_error)
        diagnostics: dict[str, Any] = {}
        if not fails:
            points = [(when, log_mean(passage.rate * when, later)) for when in tail_times(time)]
            diagnostics["tail"] = tail_entries(
                (when, value - log_served, error + _over(log_doubt, value)) for when, value in points
            )
            diagnostics["lost_share"] = math.exp(log_lost - np.logaddexp(log_lost, log_served))
        if log_late > -math.inf and columns_of(extent.job) > 1:
            diagnostics["spent"] = self._spent(ticks, mean, log_late)
        return SolverResult(
            min(log_event if fails else log_event - log_served, 0.0),
            error + float(_over(log_open, log_event)),
            _over(log_cuts, log_event),
            len(log_start) - passage.ends,
            cut_depths=-log_cuts,
            diagnostics=diagnostics,
        )

    def _spent(self, ticks: "Ticks", mean: float, log_late: float) -> dict[str, dict[str, float]]:
        """Given the ticks, their lengths are alike. One that counts, weighted by its length, is as two."""
        job, times = self.extent.job, []
        for column in range(1, columns_of(job)):
            counts = column % 2 == 1 or job.event.part != "wait"
            rows = np.append(np.full(int(counts), -np.inf), ticks.rows[:, column])
            times.append(math.exp(log_mean(mean, _later(rows)) - log_late))
        names = [name for name, watched in zip(job.network.names, job.watched, strict=True) if watched]
        spent = {
            name: {"waiting": waiting, "service": service}
            for name, waiting, service in zip(names, times[::2], times[1::2], strict=True)
        }
        return {name: spent[name] for name in self.extent.asked.network.names if name in spent}


class _Reaching:
    """The probability of having reached the level, by any time.

    The ticks that were not taken are bounded by all that is left, and by the growth of the last one.
    """

    def __init__(self, ticks: "Ticks", least: float, most: float) -> None:
        from distrare.methods.exact.enumeration import DONE, UNSETTLED

        self.least, self.most, self.rate, self.log_left = least, most, ticks.passage.rate, ticks.log_left
        self.done, self.cut = np.logaddexp.accumulate(ticks.rows, axis=0).T
        logs = ticks.law.logs()
        self.next_done = float(logs[DONE])
        self.next_cut = float(np.logaddexp.reduce(logs[UNSETTLED : ticks.passage.ends]))

    def at(self, time: float) -> tuple[float, float, float]:
        """Its logarithm and relative error, and the log probability of meeting a cut by then."""
        mean, last = self.rate * time, len(self.done) - 1
        if last < 0:
            return -math.inf, math.inf, -math.inf
        beyond, least, most = (log_beyond(mean, last, each) for each in (-math.inf, self.least, self.most))
        done, cut = (np.logaddexp(log_mean(mean, each), each[-1] + beyond) for each in (self.done, self.cut))
        rest = self.log_left + beyond
        low = float(np.logaddexp(done, self.next_done + least))
        high = float(np.logaddexp(done, np.fmin(self.next_done + most, rest)))
        # Where all that is left counts as error already, what it may lose to the cuts does not again.
        if self.next_done + most < rest:
            cut = np.logaddexp(cut, min(self.next_cut + most, rest))
        return low, float(np.expm1(min(high - low, 600))) if high > -math.inf else 0.0, float(cut)
