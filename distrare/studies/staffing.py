"""Staffing: the servers for each stretch of a period, with which every stretch meets a target.

Each trial runs the whole period under one plan, so queues carry over from stretch to stretch. In a trial
every stretch counts alike, and so gets a like share of the effort. The next plan gives each stretch the
fewest servers that its last figure and a rough theory say will do, and never so few as have been seen to
miss. The best plan is the one with the least server time in which every stretch was shown to meet the target.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.estimation.answer import Answer
from distrare.estimation.profile import KEYS, Entry
from distrare.input.parameter import Parameter, read_range, split_vary
from distrare.input.staffing import with_staffing
from distrare.input.target import read_target
from distrare.loop import Plan, Progress, State
from distrare.methods.starting import first_state
from distrare.model.calendar import is_scheduled
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.node import UNLIMITED
from distrare.model.schedule import Schedule
from distrare.model.words import shown
from distrare.records import record
from distrare.results.profile import grouped, span_words
from distrare.studies import tuning
from distrare.studies.counting import counting
from distrare.studies.staffing_trials import Chosen, Stretches, Trial, node_named, pooled


def is_staffing(job: Job, vary: str) -> bool:
    """Whether sizing that parameter gives a schedule."""
    if not is_scheduled(job) or (parameter := split_vary(job, vary)[0]).key != "servers":
        return False
    if job.question.ends_at_level and node_named(job, parameter.node).server_schedule:
        raise InputError(
            f"A staffing meets a target in every stretch, which a {job.question.kind} event does not have; "
            'ask for a long-run share such as kind = "delay", or give the node a fixed number of servers.'
        )
    return not job.question.ends_at_level


@record("staffing")
class Staffing:
    job: Job
    node: str
    target: float
    low: int
    high: int
    servers: tuple[int, ...]
    """The plan that is being tried."""
    state: State[Answer] | None
    trials: tuple[Trial, ...] = ()
    floors: tuple[int, ...] = ()
    """By stretch: one more than the most servers with which it has missed."""
    searching: bool = True
    """Afterwards `state` counts the unserved under the plan that is shown."""

    @functools.cached_property
    def _stretches(self) -> Stretches:
        return Stretches(self.job, self.node, self.low, self.high)

    def _with(self, servers: tuple[int, ...]) -> Job:
        return with_staffing(self.job, self.node, self._stretches.starts, servers, self._stretches.period)

    def trying(self, servers: tuple[int, ...]) -> "Staffing":
        stretches, calendar, job = self._stretches, self._stretches.calendar, self._with(servers)
        weights = calendar.weights * stretches.scales[stretches.of_step]
        changes = {
            "weights": Schedule(at=calendar.starts.tolist(), values=weights.tolist(), period=calendar.end)
        }
        error = tuning.STRETCH_ERROR / math.sqrt(len(servers)) * (tuning.ROUGHER if self._is_rough else 1)
        job = job.model_copy(update={"event": job.event.model_copy(update=changes | {"window": None})})
        job = job.with_options(rel_error=min(error, 0.1))
        return replace(self, servers=servers, state=first_state(job))

    @property
    def _is_rough(self) -> bool:
        return len(self.trials) < tuning.ROUGH_TRIALS

    def plan(self) -> Plan | None:
        return self.state.plan() if self.state else None

    def advance(self, statistics: Any) -> "Staffing":
        assert self.state is not None
        state = self.state.advance(statistics)
        if state.plan() or not self.searching:
            return replace(self, state=state)
        answer = state.answer()
        by_stretch = self._by_stretch(answer.diagnostics.get("stretches", []))
        brief = replace(answer, diagnostics={}, details={}, measure=None)
        trial = Trial(self.servers, tuple(map(by_stretch.get, range(len(self.servers)))), brief)
        after = replace(self, state=None, trials=(*self.trials, trial))
        after = replace(after, floors=self._raised_floors(after._pooled[-1]))
        if answer.status != "ok" or not by_stretch or len(after.trials) >= tuning.MOST_STAFFING_TRIALS:
            return after._over()
        servers = after._next_plan(after._pooled[-1])
        return after.trying(servers) if after._is_worth_trying(servers) else after._over()

    def _is_worth_trying(self, servers: tuple[int, ...]) -> bool:
        """While no plan is known, one that has not surely missed is tried again for a smaller error."""
        if self._best and self._server_time(self._best.servers) <= self._server_time(servers):
            return False
        certain = METHODS[self.trials[-1].answer.method].certain
        tried = [
            each for each in self._pooled[tuning.ROUGH_TRIALS * (not certain) :] if each.servers == servers
        ]
        if not tried:
            return True
        missed = (self._excesses(tried[-1], -tuning.SURE_STRETCH) > 0).any()
        return not (certain or self._best or missed or len(tried) >= tuning.MOST_REPEATS)

    def _over(self) -> "Staffing":
        shown_trial = self._best or self._pooled[-1]
        found = self._overall(shown_trial) if any(shown_trial.entries) else shown_trial.answer
        chosen = Chosen(replace(found, diagnostics={}, details={}))
        return replace(self, searching=False, state=counting(self._with(shown_trial.servers), chosen))

    @functools.cached_property
    def _pooled(self) -> list[Trial]:
        return [
            pooled(each, self.trials, self._stretches.neighbours(self._with(each.servers)))
            for each in self.trials
        ]

    def _by_stretch(self, profile: list[Entry]) -> dict[int, Entry]:
        """A short period of the servers is laid over itself."""
        period = self._stretches.period
        laid = [
            each
            | {key: each[key] - (each["from"] + each["to"]) / 2 // period * period for key in ("from", "to")}
            for each in profile
        ]
        return grouped(laid, list(self._stretches.starts))

    def _excesses(self, trial: Trial, errors: float) -> Floats:
        """By stretch: the log of its answer, and so many standard errors more, over the target."""
        figures = (
            (each["log10_estimate"], each["rel_error"]) if each else (None, None) for each in trial.entries
        )
        logs = [
            -math.inf if log is None else math.log(10) * log + errors * (error or 0) for log, error in figures
        ]
        return np.asarray(np.array(logs) - math.log(self.target))

    def _raised_floors(self, trial: Trial) -> tuple[int, ...]:
        """A stretch is not blamed while the one before it misses by far, and a rough trial must be sure."""
        rough = self._is_rough and not METHODS[trial.answer.method].certain
        missed = self._excesses(trial, -tuning.SURE_STRETCH if rough else tuning.SURE_STRETCH) > 0
        excesses, servers, most = self._excesses(trial, 0.0), np.array(trial.servers), self._stretches.most
        blamed = missed & ((np.roll(excesses, 1) < tuning.LOG_FAR_MISS) | (np.roll(servers >= most, 1)))
        blamed |= missed & (excesses == excesses.max())
        # Where a stretch can have no more servers, those before it must leave it less to do.
        blamed |= np.roll(missed & (servers >= most), -1)
        return tuple(np.maximum(self.floors or 0, (servers + 1) * blamed).tolist())

    def _next_plan(self, trial: Trial) -> tuple[int, ...]:
        stretches, plan = self._stretches, []
        certain, late = METHODS[trial.answer.method].certain, len(self.trials) >= tuning.TRIALS_THAT_TRIM
        for stretch, excess in enumerate(self._excesses(trial, 0.0).tolist()):
            now, entry = trial.servers[stretch], trial.entries[stretch]
            # A figure far under the target is rough, so it is not trusted for a long step.
            room = min(-excess, math.inf if certain else tuning.LOG_LONGEST_STEP)
            error = max(tuning.STRETCH_ERROR, late * ((entry or {}).get("rel_error") or 0.0))
            room += tuning.LOG_DARING if certain else -tuning.SURE_STRETCH * error
            fewest = max(self.floors[stretch], now * late)
            plan.append(
                stretches.least(stretch, stretches.guess(stretch, now) + room, fewest)
                if entry
                else max(now, min(fewest, stretches.most[stretch]))
            )
        return tuple(map(int, plan))

    def _server_time(self, servers: tuple[int, ...]) -> float:
        return float(self._stretches.lengths @ servers)

    def _meets(self, trial: Trial) -> bool:
        sure = trial.answer.status == "ok" and any(trial.entries)
        return sure and bool((self._excesses(trial, tuning.SURE_STRETCH) <= 0).all())

    @functools.cached_property
    def _best(self) -> Trial | None:
        return min(
            filter(self._meets, self._pooled), key=lambda each: self._server_time(each.servers), default=None
        )

    def progress(self) -> Progress:
        inner = self.state.progress() if self.state else Progress(self.trials[-1].answer.method, "estimating")
        return replace(inner, point=f"plan {len(self.trials) + self.searching}", remaining_seconds=None)

    def answer(self) -> Answer:
        stretches, shown_trial = self._stretches, self._best or (self._pooled[-1] if self.trials else None)
        facts: dict[str, Any] = {"node": self.node, "target": self.target, "low": self.low, "high": self.high}
        facts |= {"at": list(stretches.starts), "period": stretches.period, "trials": len(self.trials)}
        if shown_trial is None:
            return replace(Answer.unfinished(self.job.run.method), details={"staffing": facts})
        found, over = shown_trial.answer, not self.searching
        status: Any = "budget-exhausted" if not over else "ok" if self._best else found.status
        facts |= {"servers": list(shown_trial.servers), "meets": self._best is not None}
        answer = self._overall(shown_trial) if any(shown_trial.entries) else found
        facts["stretches"] = answer.details.get("stretches", [])
        warnings = (
            found.warnings if self._best or not over else (*found.warnings, *self._why_none(shown_trial))
        )
        status = "unreliable" if status == "ok" and not self._best else status
        unserved = self.state.answer().unserved if over and self.state else None
        return replace(
            answer, status=status, warnings=warnings, details={"staffing": facts}, unserved=unserved
        )

    def _overall(self, trial: Trial) -> Answer:
        """With the stretches in their true proportions."""
        stretches, known = self._stretches, [(n, each) for n, each in enumerate(trial.entries) if each]
        scales = stretches.scales[[number for number, _ in known]]
        shares, weights = (np.array([each[key] for _, each in known]) / scales for key in ("share", "weight"))
        log_value = (trial.answer.log_estimate or 0.0) + math.log(shares.sum() / weights.sum())
        shares, weights = shares / shares.sum(), weights / weights.sum()
        error = max(
            trial.answer.rel_error or 0.0,
            math.hypot(*(shares * [each["rel_error"] or 0.0 for _, each in known])),
        )
        entries: list[Entry | None] = [None] * len(trial.entries)
        for (number, each), share, weight in zip(known, shares.tolist(), weights.tolist(), strict=True):
            span = {
                "from": stretches.starts[number],
                "to": stretches.starts[number] + float(stretches.lengths[number]),
            }
            entries[number] = each | span | {"share": share, "weight": weight}
        width = error * (1 if METHODS[trial.answer.method].certain else 1.96)
        return replace(
            trial.answer,
            log_estimate=log_value,
            rel_error=error,
            log_ci_low=log_value - width,
            log_ci_high=min(log_value + width, 0.0),
            verdict=(),
            diagnostics={key: list(filter(None, entries)) for key in KEYS},
            details={"stretches": entries},
        )

    def _why_none(self, trial: Trial) -> list[str]:
        if trial.answer.status != "ok" or not any(trial.entries):
            return ["No plan could be checked, since a trial failed."]
        worst = int(np.argmax(self._excesses(trial, tuning.SURE_STRETCH)))
        span = span_words(self.job, trial.entries[worst] or {})
        return [
            f"No plan was found: from {span} the target is still missed with "
            f"{trial.servers[worst]} servers at {shown(self.node)}. Something other than their number "
            "may set the answer, such as the capacity, another node, or the service time itself."
        ]

    def retarget(self, rel_error: float) -> "Staffing":
        """The trials set their own errors."""
        return self


def _bounds(parameter: Parameter, text: str) -> tuple[int, int]:
    ends = read_range(parameter, text) if text else [1, UNLIMITED]
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1] or not ends[1]:
        raise InputError(
            f"Write the bounds of a staffing as {parameter.name}=LOW:HIGH, with LOW at most HIGH."
        )
    return max(int(ends[0]), 1), int(ends[1])


def staffing(job: Job, node: str, target: float, low: int, high: int) -> Staffing:
    job = job.model_copy(update={"run": job.run.model_copy(update={"replications": None})})
    begun = Staffing(job, node, target, low, high, (), None)
    stretches = begun._stretches
    if len(stretches.calendar.starts) > tuning.MOST_STAFFED_STEPS:
        raise InputError(
            f"A staffing takes schedules of up to {tuning.MOST_STAFFED_STEPS} steps in all, and these have "
            f"{len(stretches.calendar.starts):,}; use longer steps."
        )
    return begun.trying(
        tuple(stretches.least(each, math.log(target), 0) for each in range(len(stretches.starts)))
    )


def begin_staffing(job: Job, vary: str, target: object) -> Staffing:
    parameter, bounds = split_vary(job, vary)
    return staffing(job, parameter.node or "", read_target(job, target).value, *_bounds(parameter, bounds))


def staffing_start(job: Job, vary: str) -> Job:
    """For a job that cannot be run as it is: the same with as many servers as a staffing would ever try."""
    parameter, bounds = split_vary(job, vary)
    stretches = Stretches(job, parameter.node or "", *_bounds(parameter, bounds))
    return with_staffing(
        job, parameter.node or "", stretches.starts, stretches.most.tolist(), stretches.period
    )
