"""Random jobs with every feature, each with its truth.

Each round of jobs takes every recipe once, in a random order. So the first jobs are a fair sample.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from distrare.input.parsing import parse_job
from distrare.input.writing import job_to_dict
from distrare.model.job import Job
from distrare.model.replicas import unfolded
from scripts.calibration.feature_jobs import closed_forms, simulated, solved
from scripts.calibration.feature_jobs.drafts import Draft
from scripts.calibration.feature_jobs.laws import MEASURED
from scripts.calibration.real_jobs import Generator, Scaled, sized
from scripts.calibration.trials import Case, Truth

Recipe = Callable[[Generator], Draft]

_DECADES = (5.0, 5.0, 10.0)
"""Of a triangular law, since the time of a run grows with about their square."""
_FORMULA_ERROR = 1e-5
"""The renewal formula neglects a second outage within one service."""
_MOST_DRAFTS = 20
SOURCES = BY_THEORY, BY_FORMULA, BY_REFERENCE = (
    "The solver or distrare's formulas",
    "The study's own formulas",
    "A reference simulator",
)


def _each(recipe: Callable[[Generator, str], Draft], *rules: str) -> list[Recipe]:
    return [partial(_with_rule, recipe, rule) for rule in rules]


def _with_rule(recipe: Callable[[Generator, str], Draft], rule: str, rng: Generator) -> Draft:
    return recipe(rng, rule)


FAMILIES: dict[str, list[Recipe]] = {
    "Rules of a node": [
        *_each(solved.node_rule, "patience", "batch", "sources", "outages", "lifo", "until"),
        *_each(solved.mean_alone, "sharing", "closed"),
    ],
    "Routes and dispatch": _each(solved.routes, "block", "spill", "shortest", "round-robin", "choices"),
    "Classes and push-out": _each(solved.classes, "priority", "preemptive", "push-out", "becomes"),
    "Load tables": [*_each(solved.load_table, "speed", "admit"), *_each(solved.mean_alone, "tables")],
    "Schedules": [
        *_each(solved.scheduled, "arrivals", "shifts", "window", "window"),
        solved.scheduled_without_queue,
        closed_forms.surge,
        *_each(simulated.network, "schedule"),
    ],
    "Calls that queue": [
        *_each(solved.threads, "prob", "freed", "shortest", "round-robin", "choices", "quorum", "retries"),
        *_each(simulated.service, "timeout", "hedge"),
    ],
    "Calls that do not queue": [
        *_each(closed_forms.calls, "timeout", "scheduled", "hedge", "hedge", "quorum", "back-off"),
        *_each(closed_forms.limited_retries, "throttle", "budget"),
        closed_forms.held_threads,
    ],
    "Measured and heavy times": _each(solved.one_server, *MEASURED, "measured", "heavy"),
    "Fixed times and ties": [
        closed_forms.slotted,
        closed_forms.slotted,
        solved.fixed_gaps,
        *_each(solved.one_server, "fixed"),
        *_each(simulated.network, "ties"),
    ],
    "Rates a million times apart": [
        *_each(solved.far_apart, "restarts", "bursts", "long phases", "batch", "phase", "route", "class"),
        *_each(solved.far_apart, "fast node", "horizon"),
        *_each(solved.scheduled, "long stretches"),
        *_each(solved.threads, "rare call"),
        *_each(closed_forms.calls, "rare call"),
        *_each(closed_forms.restarts, "delay", "timeout"),
    ],
}
RECIPES = [(family, recipe) for family, recipes in FAMILIES.items() for recipe in recipes]


def recipe_of(number: int) -> tuple[str, Recipe, Generator]:
    """With its family, and the job's random numbers."""
    lap, place = divmod(number, len(RECIPES))
    family, recipe = RECIPES[np.random.default_rng([17, lap]).permutation(len(RECIPES))[place]]
    return family, recipe, np.random.default_rng([19, number])


def features_of(job: Job) -> set[str]:
    """With the `dist` of each of its laws."""
    return {*job.features, *(f"dist {name}" for name in _dists(job_to_dict(job)))}


def _dists(part: object) -> Iterator[str]:
    if isinstance(part, dict):
        yield from [part["dist"]] if "dist" in part else []
        part = list(part.values())
    for each in part if isinstance(part, list) else []:
        yield from _dists(each)


def feature_job(number: int) -> Case:
    """The recipe is drawn from again if no truth can be had. No run under test has a say in that."""
    family, recipe, rng = recipe_of(number)
    for _ in range(_MOST_DRAFTS):
        if found := _with_truth(recipe(rng), rng.triangular(*_DECADES)):
            source, job, truth = found
            return Case((family, f"`{job.event.kind}`", source, *sorted(features_of(job))), job, truth)
    raise LookupError(f"None of {_MOST_DRAFTS} drafts of the job had a truth.")


def _with_truth(draft: Draft, decades: float) -> tuple[str, Job, Truth] | None:
    def job(size: int) -> Job:
        return parse_job(draft.job(size))

    if draft.reference:
        likely = simulated.at_a_likely_size(draft.job, draft.reference)
        return likely and (BY_REFERENCE, job(likely[0]), likely[1])
    if draft.formula:
        values = {size: value for size in closed_forms.SIZES if 1e-12 < (value := draft.formula(size)) < 1e-4}
        if not values:
            return None
        size = min(values, key=lambda size: abs(math.log10(values[size]) + decades))
        return BY_FORMULA, job(size), Truth(math.log(values[size]), _FORMULA_ERROR)
    twin = draft.twin or draft.job
    found = sized(Scaled("", job, lambda size: unfolded(parse_job(twin(size))), least=3), decades)
    return found and (BY_THEORY, *found)
