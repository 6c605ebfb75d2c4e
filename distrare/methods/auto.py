"""The method `auto`: it enters the methods that can be trusted on the job in a race, the likeliest first.

The heuristics and `ce-static` never run: where they fail, they fail with narrow error bars.
"""

import math

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods import catalogue, tuning
from distrare.methods.phase_mix import PhaseMix, mix_words, mixable
from distrare.methods.race import Entrant, Race
from distrare.methods.structure import ByFormula, formula_words, is_solved_at_once, on_reduced
from distrare.model.job import Job
from distrare.model.methods import AUTO, CE_STATE, EXACT, METHODS, SPLIT
from distrare.model.problem import Problem
from distrare.theory.reduction import reduction
from distrare.theory.slow_phases import SlowPhases
from distrare.theory.traffic import least_loads


def _ranking(job: Job) -> dict[str, float]:
    """The methods to try and their predicted seconds, the most promising first."""
    costs = {
        name: catalogue.predicted_seconds(name, job) for name, method in METHODS.items() if method.caution
    }
    names = sorted((name for name in costs if math.isfinite(costs[name])), key=lambda n: _wary(n, costs[n]))
    return {name: costs[name] for name in names}


def _wary(name: str, seconds: float) -> float:
    method = METHODS[name]
    return 0.0 if method.certain and seconds <= tuning.EXACT_AT_ONCE else seconds * (method.caution or 1)


def choose(job: Job) -> tuple[str, str]:
    """The name of the method that runs first, and why."""
    if _wants_ce_state(job):
        return _first_choice(job, {})
    found = reduction(job)
    if slow := _slow_phases(found.job):
        name, why = choose(slow.phases[0].job)
        return name, " ".join([*found.theorems, mix_words(slow), why])
    name, why = _first_choice(found.job, _ranking(found.job))
    return name, " ".join([*found.theorems, why])


def _wants_ce_state(job: Job) -> bool:
    return job.run.shapes_measure and not catalogue.objection(CE_STATE.name, job)


def _formula(job: Job, ranking: dict[str, float]) -> str | None:
    """The solver goes first where it is quick, since its bound is proven.

    But a node's tables can split its chain into two parts that all but never meet, which the solver fails on.
    """
    quick = ranking.get(EXACT.name, math.inf) <= tuning.EXACT_AT_ONCE
    return None if quick and not job.features & {"speed", "admit"} else formula_words(job)


def _slow_phases(job: Job) -> SlowPhases | None:
    """A mix has an error of its own, so a quick answer to the whole job goes before it."""
    found = mixable(job)
    return found if found and not is_solved_at_once(job) else None


def _is_common(job: Job) -> bool:
    """Whether the overload of the watched nodes alone makes their losses common."""
    if not job.question.counts_losses or not job.network.is_plain:
        return False
    network = job.network
    excess = (least_loads(network) - 1).clip(0) * network.service_rates * network.servers
    return bool(excess[job.watched].sum() > tuning.COMMON * network.arrival_rates.sum())


def _first_choice(job: Job, ranking: dict[str, float]) -> tuple[str, str]:
    if _wants_ce_state(job):
        return CE_STATE.name, "The job sets options that only ce-state has."
    if words := _formula(job, ranking):
        return EXACT.name, words
    (name, seconds), *others = ranking.items()
    if not others:
        return name, f"Only {name} can be trusted here."
    if METHODS[name].certain and seconds <= tuning.EXACT_AT_ONCE:
        return name, "The job is small enough to solve exactly at once."
    if METHODS[name].has_measure and SPLIT.name in ranking and _is_common(job):
        return SPLIT.name, "A watched node is overloaded, so the event is not rare and needs no tilt."
    rivals = " and ".join(other for other, _ in others)
    return name, f"Of the methods that can be trusted here, {name} looks quicker than {rivals}."


def _race(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    job = problem.job
    if slow := _slow_phases(job):
        return PhaseMix.begin(AUTO.name, problem, slow)
    ranking = _ranking(job)
    name, why = _first_choice(job, ranking)
    if job.run.shapes_measure:
        return Race.between([Entrant(name, problem)], measure, why)
    by_formula = _formula(job, ranking) is not None
    first = Entrant(name, problem, state=ByFormula(job) if by_formula else None)
    others = (
        Entrant(other, problem, seconds)
        for other, seconds in ranking.items()
        if (by_formula or other != name) and (seconds < job.run.max_seconds or not METHODS[other].certain)
    )
    return Race.between([first, *others], measure, why)


def begin(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    return _race(problem, measure) if _wants_ce_state(problem.job) else on_reduced(problem, measure, _race)
