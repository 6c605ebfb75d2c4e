"""The product beside a simulator that shares nothing with it but the manual."""

import functools
import math

import pytest

import distrare as dr
from distrare.input.jobfile import parse_job
from distrare.methods.catalogue import objection, predicted_seconds
from distrare.model.features import WORDS
from tests import reference
from tests.reference.corner_jobs import CORNER_JOBS
from tests.reference.random_jobs import load_rules, random_job, schedules
from tests.reference.solved_services import SOLVED_SERVICES

JOBS = range(32)
STEPS = 5000
WITH_LOAD_RULES = range(1000, 1016)
WITH_SCHEDULES = [number for number in range(2000, 2024) if number % 8]
"""The others would ask for an overflow."""
job_of = functools.cache(random_job)


def misses(job, steps, seed):
    """By method, in standard errors."""
    value, error = reference.estimate(job, steps, seed)
    parsed = parse_job(job)
    # A long-run replication is a block of hundreds of events. So few of them leave a run flagged, since its
    # error bar is rough; but the reference's error is several times as large.
    replications = steps if parsed.event.kind in ("overflow", "within") else steps // 25
    results = {"naive": dr.estimate(parsed, method="naive", replications=replications, seed=seed, workers=1)}
    if not objection("exact", parsed) and predicted_seconds("exact", parsed) < steps / 50_000:
        results["exact"] = dr.estimate(parsed, method="exact", rel_error=1e-3, workers=1)
    assert all(result.estimate is not None for result in results.values()), f"{results} on {job}"
    return {
        method: (result.estimate - value) / math.hypot(error, result.estimate * result.rel_error)
        for method, result in results.items()
    }


def assert_agreement(job, steps):
    """A job that is in doubt is settled by a fresh sample of ten times the size."""
    if not all(abs(miss) < 2.5 for miss in misses(job, steps, seed=1).values()):
        found = misses(job, 10 * steps, seed=2)
        assert all(abs(miss) < 4 for miss in found.values()), f"{found} on {job}"


@pytest.mark.parametrize("number", JOBS)
def test_random_jobs_agree_with_the_reference(number):
    assert_agreement(job_of(number), STEPS)


@pytest.mark.parametrize("number", WITH_LOAD_RULES)
def test_random_jobs_with_load_rules_agree_with_the_reference(number):
    assert_agreement(job_of(number, load_rules), STEPS)


@pytest.mark.parametrize("number", WITH_SCHEDULES)
def test_random_jobs_with_schedules_agree_with_the_reference(number):
    assert_agreement(job_of(number, schedules), STEPS)


@pytest.mark.parametrize("name", CORNER_JOBS)
def test_the_corners_of_the_rules_agree_with_the_reference(name):
    assert_agreement(CORNER_JOBS[name], STEPS)


UNANSWERED = {
    270: "A class that is never served keeps its places for good, and the run is flagged as never settling.",
    307: "An overflow loop has a nominal load of 0.996, and the solver cannot bound its error.",
}


@pytest.mark.parametrize("number", range(JOBS.stop, JOBS.stop + 360))
def test_a_wide_draw_agrees_with_the_reference(number, request):
    if number in UNANSWERED:
        request.applymarker(pytest.mark.xfail(reason=UNANSWERED[number], strict=True))
    assert_agreement(random_job(number), 3 * STEPS)


def test_the_jobs_have_every_feature():
    """So a new key fails here until the reference has it too. `test_calls_by_simpy` runs the services."""
    jobs = [*map(job_of, JOBS), *CORNER_JOBS.values(), *(job for job, _ in SOLVED_SERVICES.values())]
    jobs += [job_of(number, load_rules) for number in WITH_LOAD_RULES]
    jobs += [job_of(number, schedules) for number in WITH_SCHEDULES]
    # The methods meet replicas only as so many nodes, and a steady start as a first stretch that does not
    # count.
    assert set().union(*(parse_job(job).features for job in jobs)) == WORDS.keys() - {"steady"} | {"replicas"}
