"""Services beside a model in SimPy that shares nothing with the product but the manual."""

import pytest

from scripts.calls_by_simpy import score
from tests.reference import services
from tests.reference.random_services import KINDS, random_service
from tests.reference.solved_services import SOLVED_SERVICES

STEPS = 30_000


def assert_agreement(job, method, steps):
    """A job that is in doubt is settled by a fresh sample of ten times the size."""
    found = score(job, services.estimate(job, steps, seed=1), method, seed=1)
    if not abs(found.z) < 2.5:
        found = score(job, services.estimate(job, 10 * steps, seed=2), method, seed=2)
    assert found.status == "ok" and abs(found.z) < 4, f"{found} on {job}"


@pytest.mark.parametrize("name", SOLVED_SERVICES)
def test_the_model_agrees_with_closed_forms(name):
    job, truth = SOLVED_SERVICES[name]
    value, error = services.estimate(job, STEPS, seed=1)
    assert abs(value - truth) < 4 * error < 0.3 * truth


@pytest.mark.parametrize("number", range(len(KINDS)))
def test_random_services_agree_with_the_model(number):
    assert_agreement(random_service(number), "naive", STEPS)


@pytest.mark.parametrize("method", ["naive", "split", "ce-state"])
@pytest.mark.parametrize("number", range(len(KINDS), 65))
def test_a_wide_draw_agrees_with_the_model(number, method, unaudited, request):
    if (number, method) == (18, "ce-state"):
        request.applymarker(pytest.mark.xfail(reason="It runs out of time, on a failure that is not rare."))
    assert_agreement(random_service(number), method, 3 * STEPS)
