"""Whether the runs behind an estimate were long enough to meet every clock, phase and choice of the job.

No test of a sample shows a move that it never drew, and a second opinion from runs as short misses the same
move. So each move of `dynamics/time_scales.py` must pass in one of two ways:

- It was met. The runs lasted so long that it is expected many times, and each run's warm-up outlasted its
  memory. If it matters, it has then shown in the estimate or in the checks on the weights. Populations
  meet the moves of `theory/rare_moves.py` on purpose.
- It cannot matter. Were every moment that it disturbs part of the event, it would still add far less to the
  answer than the error that was asked.

A run goes on until that holds, if the time allowed is enough. Otherwise it ends when it has met its error,
and is flagged.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.dynamics.time_scales import Moves, time_scales
from distrare.estimation.answer import Answer
from distrare.methods import tuning
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.units import time_words
from distrare.records import record
from distrare.theory.rare_moves import FAIR, rare_moves

_MOST_NAMED = 3
_OPENING = "The estimate may be far off, as it misses"


@record("exposure")
class Exposure:
    """The network's own time in which a sample could have met a move, and followed it to the event."""

    to_chance: float
    """For the moves that every path or copy draws anew."""
    to_ages: float
    """For those that the age of a clock decides."""
    biased: float = 0.0
    """The rare moves that were made on purpose, and could be followed."""
    tolerance: float | None = None
    """That of `theory/rare_moves.py`. None if the sample biases no move."""

    def merge(self, other: "Exposure") -> "Exposure":
        return self.combined(other, operator.add)

    def combined(self, other: "Exposure", how: Callable[[float, float], float]) -> "Exposure":
        pairs = (self.to_chance, other.to_chance), (self.to_ages, other.to_ages), (self.biased, other.biased)
        to_chance, to_ages, biased = (how(*pair) for pair in pairs)
        return Exposure(to_chance, to_ages, biased, self.tolerance)

    def meetings(self, moves: Moves) -> Floats:
        """The expected number, for each of the moves."""
        by_itself = moves.rates * (self.to_ages if moves.by_age else self.to_chance)
        return np.asarray(np.maximum(by_itself, moves.biased * self.biased))


def _moves(job: Job, tolerance: float | None) -> tuple[Moves, ...]:
    return time_scales(job).moves if tolerance is None else rare_moves(job, tolerance).moves


def _time_limits(job: Job, moves: Moves) -> Floats:
    """For each of the moves, a forecast of the least `max_seconds` with which a run would meet it."""
    event_rate = time_scales(job).event_rate
    rates = np.maximum(moves.rates, moves.biased * FAIR * event_rate)
    memories, gaps = moves.memories * event_rate, event_rate / rates.clip(1e-290)
    runs = tuning.FEWEST_MEETINGS * gaps / tuning.EVENTS_FOLLOWED if moves.by_age else 0.0
    events = tuning.MEMORIES_IN_A_RUN * memories.clip(0, 1e9) * np.clip(runs, tuning.FEWEST_RUNS, 1e99)
    seconds = np.maximum(events, tuning.FEWEST_MEETINGS * gaps) * tuning.PLAIN_EVENT_SECONDS
    return np.where(memories <= tuning.LONGEST_MEMORY, seconds / tuning.SHARE_FOR_RARE_MOVES, np.inf)


def _restart_time(job: Job, log_ratio: float) -> float:
    """Reaching the level of a mean time starts every clock afresh, so nothing is remembered for longer."""
    return math.exp(min(-log_ratio, 700.0)) if job.question.inverted else math.inf


def least_memory(job: Job, log_ratio: float, tolerance: float | None) -> float:
    """The events over which the job's slow clocks keep a run correlated, which a short run cannot show.

    Moves that the time allowed could not meet anyway are left out, since the run is flagged for them.
    `log_ratio` is an estimate of reward over cost, if there is a good one. `tolerance` is as in `Exposure`.
    """
    scales, longest, restart = time_scales(job), 0.0, _restart_time(job, log_ratio)
    for moves in _moves(job, tolerance):
        moves = moves._replace(memories=moves.memories.clip(0, restart))
        longest = moves.memories[_time_limits(job, moves) <= job.run.max_seconds].max(initial=longest)
    return float(longest) * scales.event_rate


def _most_added(job: Job, moves: Moves, log_ratio: float) -> Floats:
    """A rough bound on what each move adds to the question's reward over its cost."""
    scales, question = time_scales(job), job.question
    if question.ends_on_time:
        return moves.rates * (job.event.time or 0.0)
    if question.ends_when_empty:
        # Nothing bounds the chance that a cycle lasts until an old clock is due, since services may be long.
        return moves.rates * scales.busy_period + moves.by_age
    if question.ends_at_level:
        # A move may be a hit itself, or it may put off the next one for as long as it lasts.
        return moves.rates * (1 + moves.effects * math.exp(log_ratio))
    if "level" in question.keys:
        return moves.rates * moves.effects
    return moves.rates * (1 + moves.effects * scales.customer_rate) / max(scales.watched_rate, 1e-290)


def _wanting(
    job: Job, exposure: Exposure, warmup: float, log_ratio: float
) -> Iterator[tuple[Moves, Bools, Bools]]:
    """Each key that has not passed, with those of its moves that may matter and were met too seldom or
    outlast the warm-up. `warmup` is in events, and `log_ratio` is the estimate of reward over cost.
    """
    scales, bounds = time_scales(job), []
    if log_ratio < tuning.LOG_RAREST_BIASED:
        exposure = replace(exposure, biased=0.0)
    for moves in _moves(job, exposure.tolerance):
        seldom = exposure.meetings(moves) < tuning.FEWEST_MEETINGS
        memories = moves.memories.clip(0, _restart_time(job, log_ratio))
        slow = tuning.FEWEST_MEMORIES * memories * scales.event_rate > warmup
        if (seldom | slow).any():
            bounds.append((moves, seldom, slow, _most_added(job, moves, log_ratio) * (seldom | slow)))
    # All the moves that are dismissed share one allowance.
    count = sum(np.count_nonzero(added) for *_, added in bounds) or 1
    allowed = tuning.NEGLIGIBLE * job.run.rel_error * math.exp(min(log_ratio, 700.0)) / count
    for moves, seldom, slow, added in bounds:
        if (matters := added > allowed).any():
            yield moves, seldom & matters, slow & matters


def growth(job: Job, exposure: Exposure, warmup: float, log_ratio: float, seconds: float) -> float:
    """The factor by which a sample that took those nominal seconds should grow, to meet all that may matter.

    It is 0 if the sample has met everything, and also if no sample that fits in the time allowed would.
    """
    fewest = math.inf
    for moves, seldom, slow in _wanting(job, exposure, warmup, log_ratio):
        fewest = 0.0 if slow.any() else exposure.meetings(moves)[seldom].min(initial=fewest)
    needed = tuning.FEWEST_MEETINGS / max(float(fewest), 1e-290)
    return needed if needed * seconds <= tuning.SHARE_FOR_RARE_MOVES * job.run.max_seconds else 0.0


def warnings(job: Job, exposure: Exposure, warmup: float, log_ratio: float) -> tuple[str, ...]:
    """A few sentences for each key that has not passed, the rarest first."""
    found: dict[str, tuple[float, str]] = {}
    for moves, seldom, slow in _wanting(job, exposure, warmup, log_ratio):
        rate = float(moves.rates[seldom | slow].min())
        found.setdefault(moves.key, (rate, _reason(job, moves, seldom, slow)))
    keys = sorted(found, key=found.__getitem__)
    sentences = [f"{_OPENING} {key}: {found[key][1]}." for key in keys]
    if others := len(sentences[_MOST_NAMED:]):
        sentences[_MOST_NAMED:] = [f"The same holds for {others:,} more of the job's keys."]
    return tuple(sentences)


def warnings_when_stopped(job: Job, answer: Answer, events: int) -> tuple[str, ...]:
    """For a run that was stopped after that many events, before its method could judge what it had met.

    They name what even a single plain run of that length would have missed.
    """
    judged = METHODS[answer.method].certain or any(each.startswith(_OPENING) for each in answer.warnings)
    if judged or answer.verdict or (answer.log_estimate is None and events < tuning.LONGEST_MEMORY):
        return ()
    time = events / time_scales(job).event_rate
    log_ratio = -math.inf if answer.log_estimate is None else job.question.sign * answer.log_estimate
    return warnings(job, Exposure(time, time), math.inf, log_ratio)


def _reason(job: Job, moves: Moves, seldom: Bools, slow: Bools) -> str:
    if moves.by_age and job.question.ends_when_empty and seldom.any():
        return 'every busy period starts that clock afresh, and few last until it is due; ask for "tail"'
    limit = 2 * float(_time_limits(job, moves)[seldom | slow].max())
    if limit <= 2 * job.run.max_seconds:
        advice = "a larger --max-seconds allows longer runs"
    elif limit <= tuning.LONGEST_ADVISED:
        advice = f"try --max-seconds {float(f'{limit:.1g}'):.0f}"
    else:
        advice = "runs that are long enough would take many hours"
    if not seldom.any():
        memory = float(moves.memories[slow].max())
        return f"it is felt for {_span(job, memory)}, which is too long beside a run; {advice}"
    gap = 1 / max(float(moves.rates[seldom].min()), 1e-290)
    what = "it comes into play" if moves.by_age or len(moves.rates) == 1 else "its rarest outcome comes"
    return f"{what} once in {_span(job, gap)}, and the runs did not meet that often enough; {advice}"


def _span(job: Job, time: float) -> str:
    events = time * time_scales(job).event_rate
    words = time_words(time, job.time_unit, 2) + ("" if job.time_unit else " units of time")
    count = f"{float(f'{events:.2g}'):,.0f}" if events < 1e12 else f"{events:.2g}"
    return f"about {words} ({count} events)"
