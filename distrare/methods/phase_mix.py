"""A run on each phase of a slow source in turn, whose answers are mixed: see `theory/slow_phases.py`.

The busiest phase goes first. In a calmer one the event is often too rare to matter, and so dear to estimate.
That phase is first asked about a likelier event, which contains its own, and is left at that if even this is
negligible.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.dynamics.time_scales import time_scales
from distrare.estimation.answer import Answer, log10
from distrare.estimation.interval import log_interval
from distrare.estimation.tail import tail_entries
from distrare.loop import Plan, Progress, State
from distrare.methods import tuning
from distrare.methods.catalogue import launch
from distrare.methods.certain import certain
from distrare.methods.parts import Part
from distrare.methods.structure import is_solved_at_once
from distrare.model.job import Job
from distrare.model.limits import LEAST_REL_ERROR
from distrare.model.methods import METHODS, SPLIT
from distrare.model.problem import Problem
from distrare.model.units import rate_words
from distrare.model.words import listed, shown
from distrare.records import record
from distrare.theory.slow_phases import SlowPhases, sheds, slow_phases

_REACHES = (1 / 8, 1 / 4, 1 / 2, 1.0)
"""How far toward a phase's own event the likelier ones lie."""
_OF_THE_EVENT = frozenset({"pileup", "spent", "stays"})
"""The diagnostics that say how the event comes about."""
_FIRST_SHARE = 0.9
"""Of the error that is left for the runs: what the busiest phase is asked for."""


def mixable(job: Job) -> SlowPhases | None:
    """The slow phases, if their mix leaves at least half of the asked error to the runs."""
    found = None if job.run.replications or job.run.shapes_measure else slow_phases(job)
    return found if found and found.error <= job.run.rel_error / 2 else None


def mix_words(found: SlowPhases) -> str:
    return (
        f"The phases of the arrivals at {shown(found.node)} last far longer than the network remembers, "
        "so the answer is a mix of those at each phase's rate."
    )


def likelier(job: Job, reach: float) -> Job | None:
    """The job with its event that share of the way from ordinary times, if it has such an event."""
    if reach == 1:
        return job
    if job.question.follows_customers:
        return job.with_time(reach * job.event.time) if job.event.time else None
    lanes, level = job.network.lanes, job.question.distance
    usual = float(np.minimum(lanes.likely_flows * lanes.means, lanes.servers)[job.watched].sum())
    lower = math.ceil(usual + reach * (level - usual))
    return job.at_count(lower) if 0 < lower < level else None


@record("mixed-phase")
class PhaseRun:
    job: Job
    rate: float
    weight: float
    state: State[Answer] | None = None
    """None until its turn comes."""
    reach: float = 1.0
    """Under 1 if the run is about a likelier event, and so only bounds the phase's part."""

    def begun(self, method: str, rel_error: float, least_reach: float = 1.0) -> "PhaseRun":
        choices = ((reach, likelier(self.job, reach)) for reach in _REACHES if reach >= min(least_reach, 1))
        reach, job = next((reach, job) for reach, job in choices if job)
        problem = Problem.of(job).aiming_at(rel_error)
        if reach < 1 and not (METHODS[method].chooses and is_solved_at_once(problem.job)):
            # It is the quickest to a rough answer that needs no second opinion.
            method = SPLIT.name
        return replace(self, state=certain(job) or launch(method, problem, None), reach=reach)

    def answer(self) -> Answer:
        assert self.state is not None
        return self.state.answer()

    @functools.cached_property
    def unserved(self) -> tuple[float, float] | None:
        """The share of its customers that a delay leaves out, and its absolute error. None if unknown."""
        if not sheds(self.job):
            return 0.0, 0.0
        if self.state is None or (share := self.answer().diagnostics.get("lost_share")) is None:
            return None
        answer = self.answer()
        # The error of a solution is small beside the late customers, or beside these.
        bound = (answer.rel_error or 0.0) * (
            share * (1 - share) + math.exp(answer.log_estimate or 0.0) * (1 - share)
        )
        return share, bound if METHODS[answer.method].certain else share * answer.diagnostics.get(
            "lost_rel_error", 0.0
        )

    @property
    def cost(self) -> float:
        """What it adds to the question's cost, which is 1 if all who are offered count."""
        return self.weight * max(1 - (self.unserved or (0.0, 0.0))[0], 1e-300)

    @functools.cached_property
    def log_part(self) -> float:
        """What it adds to the question's reward, as far as is known."""
        value = self.state.answer().log_estimate if self.state else None
        return -math.inf if value is None else value + math.log(self.cost)


def _log_sum(runs: list[PhaseRun]) -> float:
    return float(np.logaddexp.reduce([run.log_part for run in runs], initial=-np.inf))


@record("phase-mix")
class PhaseMix:
    method: str
    problem: Problem
    why: str
    mixing_error: float
    runs: tuple[PhaseRun, ...]
    current: int = 0

    @classmethod
    def begin(cls, method: str, problem: Problem, found: SlowPhases) -> "PhaseMix":
        runs = tuple(PhaseRun(*phase) for phase in found.phases)
        mix = cls(method, problem, mix_words(found), found.error, runs)
        return mix._holding(0, runs[0].begun(method, _FIRST_SHARE * mix._aim))._settled()

    @property
    def _aim(self) -> float:
        """The error that is left for the runs, after the mixing and the phases that are only bounded."""
        return (
            self.problem.job.run.rel_error * (1 - len(self.runs) * tuning.NEGLIGIBLE_PHASE)
            - self.mixing_error
        )

    @property
    def _rough(self) -> float:
        return max(tuning.ROUGHEST, self._aim)

    @property
    def _counted(self) -> list[PhaseRun]:
        return [run for run in self.runs if run.state and run.reach == 1]

    @property
    def _state(self) -> State[Answer]:
        state = self.runs[self.current].state
        assert state is not None
        return state

    def _holding(self, number: int, run: PhaseRun) -> "PhaseMix":
        return replace(self, runs=(*self.runs[:number], run, *self.runs[number + 1 :]), current=number)

    def plan(self) -> Plan | None:
        return None if self._is_dismissed(self.runs[self.current]) else self._state.plan()

    def advance(self, statistics: Any) -> "PhaseMix":
        run = replace(self.runs[self.current], state=self._state.advance(statistics))
        return self._holding(self.current, run)._settled()

    def parts(self) -> list[Part]:
        """Where a phase leaves customers out, its weight depends on the parameters too."""
        total, runs = _log_sum(self._counted), [run for run in self._counted if run.log_part > -math.inf]
        known = math.nan if any(sheds(run.job) for run in self.runs) else 1.0
        return [Part(run.state, share := math.exp(run.log_part - total), known * share) for run in runs]

    def _settled(self) -> "PhaseMix":
        """With the run at work that is needed next, if any is."""
        for number, run in enumerate(self.runs):
            if run.state is None:
                return self._holding(number, run.begun(self.method, self._rough, 0.0))._settled()
            if self._is_dismissed(run):
                continue
            if run.reach < 1 and (reach := self._further_reach(run)):
                return self._holding(number, run.begun(self.method, self._rough, reach))._settled()
            if run.state.plan() or run.answer().status != "ok":
                return self._holding(number, run)
        return self._sharpened()

    @functools.cached_property
    def _log_negligible(self) -> float:
        return math.log(tuning.NEGLIGIBLE_PHASE * self.problem.job.run.rel_error) + _log_sum(self._counted)

    def _is_dismissed(self, run: PhaseRun) -> bool:
        """Whether splitting on a likelier event, ended or not, shows the phase to be negligible."""
        if run.reach == 1 or not -math.inf < run.log_part <= self._log_negligible or sheds(run.job):
            return False
        answer, scales = run.answer(), time_scales(run.job)
        # Only the checks at the end of a run can tell whether it has met a rare move.
        if any((moves.rates < tuning.RARE_MOVE * scales.event_rate).any() for moves in scales.moves):
            return False
        enough = answer.replications >= tuning.FEWEST_IN_AUDIT and answer.status != "unreliable"
        return enough and (answer.rel_error or 1.0) <= self._rough

    def _further_reach(self, run: PhaseRun) -> float | None:
        """None while a run on a likelier event may show that its phase is negligible, or once it has."""
        assert run.state is not None
        answer, ended = run.answer(), run.state.plan() is None
        if ended and answer.status != "ok":
            return 1.0
        log_negligible = self._log_negligible
        if run.log_part <= log_negligible or (answer.rel_error or 0.0) > 2 * self._rough:
            return None
        # As if the logarithm of the answer fell in a straight line.
        fallen = max(math.log(run.cost) - run.log_part, 1e-9)
        return run.reach * max((math.log(run.cost) - log_negligible) / fallen, 1.5)

    def _sharpened(self) -> "PhaseMix":
        """If the mix is too rough, a phase that has more than its part of the error carries on."""
        total = _log_sum(self._counted)
        if total == -math.inf or self._error_of_runs(total) <= self._aim:
            return self
        for number, run in enumerate(self.runs):
            share = math.exp(run.log_part - total) * (run.reach == 1)
            # These add up to the aim.
            allowed = self._aim * (0.8 * share + 0.2 / len(self.runs))
            if run.state and (excess := self._error_of(run, total) / allowed) > 1:
                error = max((run.answer().rel_error or 0.0) / excess, LEAST_REL_ERROR)
                after = self._holding(number, replace(run, state=run.state.retarget(error)))
                if after.plan():
                    return after
        return self

    def _error_of_runs(self, log_total: float) -> float:
        """Bounds add up, and standard errors add in squares."""
        begun = [run for run in self.runs if run.state]
        errors = np.array([self._error_of(run, log_total) for run in begun])
        bounds = np.array([METHODS[run.answer().method].certain for run in begun])
        return float(errors[bounds].sum() + np.linalg.norm(errors[~bounds]))

    def _error_of(self, run: PhaseRun, log_total: float) -> float:
        """What a run adds to the relative error, by its answer and by the share that it serves."""
        share = math.exp(run.log_part - log_total) if run.reach == 1 else 0.0
        # A calmer phase serves no smaller a share than the busiest.
        doubt = run.unserved[1] if run.unserved else (self.runs[0].unserved or (1.0, 0.0))[0]
        by_weight = abs(share - run.cost / self._cost) * doubt * run.weight / run.cost
        return share * (run.answer().rel_error or 0.0) + by_weight

    @property
    def _cost(self) -> float:
        return 1 - sum(run.weight - run.cost for run in self.runs)

    def progress(self) -> Progress:
        answer = self.answer()
        return replace(
            self._state.progress(),
            level=self.problem.job.event.level,
            log10_estimate=log10(answer.log_estimate),
            rel_error=answer.rel_error,
        )

    def answer(self) -> Answer:
        counted, total = self._counted, _log_sum(self._counted)
        main, last = max(counted, key=lambda run: run.log_part), self._state.answer()
        own, status = main.answer(), "budget-exhausted" if self.plan() else last.status
        if self._is_dismissed(self.runs[self.current]):
            status = "ok"
        why = " ".join(filter(None, [self.why, own.why]))
        warnings = tuple(dict.fromkeys(warning for run in counted for warning in run.answer().warnings))
        if total == -math.inf:
            unknown = Answer(last.method, status, warnings=warnings, why=why)
            return replace(own, why=why) if status == "ok" else unknown
        bounded = [run for run in self.runs if run.reach < 1] if status == "ok" else []
        slack = self.mixing_error + math.exp(_log_sum(bounded) - total)
        error = self._error_of_runs(total) + slack
        sampled = [run for run in counted if not METHODS[run.answer().method].certain]
        speaker = max(sampled or counted, key=lambda run: run.log_part).answer()
        value = min(total - math.log(self._cost), 0.0)
        low, high = log_interval(value, error, 0.0, speaker.diagnostics.get("batches"), 0.95)
        if not sampled:
            low, high = value + math.log1p(-min(error, 0.99)), value + math.log1p(error)
        if status == "ok" and error > self.problem.job.run.rel_error:
            status, warnings = "unreliable", (*warnings, "The phases could not reach the asked error.")
        if any(run.state is None or run.reach < 1 for run in self.runs) and status != "ok":
            warnings += ("The estimate lacks the calmer phases of the arrivals, and so may be too low.",)
        return Answer(
            speaker.method,
            status,
            value,
            error,
            low,
            min(high, 0.0),
            sum(run.answer().replications for run in counted),
            verdict=(*own.verdict, *self._verdict(bounded, total)) if status == "ok" else (),
            warnings=warnings,
            why=why,
            diagnostics=self._diagnostics(main, speaker, total),
            details=speaker.details,
        )

    def _verdict(self, bounded: list[PhaseRun], log_total: float) -> list[str]:
        sentences = [f"The error includes {100 * self.mixing_error:.2g}% for the changes of phase."]
        if bounded:
            rates = listed(rate_words(run.rate, self.problem.job.time_unit) for run in bounded)
            orders = math.floor(min((log_total - _log_sum(bounded)) / math.log(10), 300))
            sentences.append(
                f"At a rate of {rates} even a likelier event adds under 1e-{orders} of the answer, "
                "so the run went no further there."
            )
        return sentences

    def _diagnostics(self, main: PhaseRun, speaker: Answer, log_total: float) -> dict[str, Any]:
        """Those of the phase that adds most, as far as they hold for the mix."""
        own, share = main.answer().diagnostics, math.exp(main.log_part - log_total)
        found = {key: value for key, value in own.items() if key in _OF_THE_EVENT and share > 0.99}
        found |= {key: speaker.diagnostics[key] for key in speaker.diagnostics.keys() & {"batches"}}
        if (audit := own.get("audit")) and audit["log10_estimate"] is not None:
            log_ratio = audit["log10_estimate"] * math.log(10) + math.log(main.cost) - main.log_part
            mixed = log_total + math.log(1 - share + share * math.exp(min(max(log_ratio, -700), 700)))
            found["audit"] = {**audit, "log10_estimate": log10(mixed - math.log(self._cost))}
        if len(self._counted) == len(self.runs) and (tail := self._tail()):
            found["tail"] = tail
        return found

    def _tail(self) -> list[dict[str, float]]:
        """At the times that every phase has."""
        curves = [{p["time"]: p for p in run.answer().diagnostics.get("tail", ())} for run in self.runs]
        points, weights = [], np.log([run.cost / self._cost for run in self.runs])
        slack = self.mixing_error + sum(
            run.weight / run.cost * (run.unserved or (0, 1))[1] for run in self.runs
        )
        for time in (time for time in curves[0] if all(time in curve for curve in curves)):
            parts = weights + [curve[time]["log10_estimate"] * math.log(10) for curve in curves]
            total = float(np.logaddexp.reduce(parts))
            error = np.exp(parts - total) @ [curve[time]["rel_error"] for curve in curves]
            points.append((time, total, float(error) + slack))
        return tail_entries(points)

    def retarget(self, rel_error: float) -> State[Answer]:
        after = replace(self, problem=self.problem.aiming_at(rel_error))
        if not mixable(after.problem.job):
            return launch(self.method, after.problem, None)
        first = after.runs[0]
        if first.state and first.state.plan():
            after = after._holding(0, replace(first, state=first.state.retarget(_FIRST_SHARE * after._aim)))
        return after._settled()
