"""The solver and the formulas on the questions about time, against dense chains and plain runs."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import distrare as dr
from distrare.theory import sojourns
from tests.clock_truth import fixed
from tests.dense_times import Lines, random_timed_job, within
from tests.test_timed import LOGNORMAL, erlang_delay, fixed_wait, queue
from tests.truth import solve, z_score


@pytest.mark.parametrize("seed", range(30))
def test_random_jobs_against_dense_chains(seed):
    job = random_timed_job(seed)
    answer = solve(job, method="exact")
    explained = "spent" in answer.diagnostics
    truth, lost, spent = (within(job), 0, None) if job.event.kind == "within" else Lines(job).delay(explained)
    assert answer.status == "ok" and answer.rel_error < 1e-4
    assert math.exp(answer.log_estimate) == pytest.approx(truth, rel=answer.rel_error + 1e-8, abs=1e-15)
    if explained:
        found = [list(parts.values()) for parts in answer.diagnostics["spent"].values()]
        assert np.array(found) == pytest.approx(spent[job.watched], rel=1e-3, abs=1e-9)
        assert answer.diagnostics["lost_share"] == pytest.approx(lost, abs=1e-6)


@pytest.mark.parametrize("method", ["exact", "auto"])
@pytest.mark.parametrize(
    ("job", "log_truth"),
    [
        (dr.delay(dr.tandem(0.5, [1]), 300), -150),
        (dr.delay(dr.tandem(170, [1], servers=237), 0, part="wait"), math.log(erlang_delay(170, 237))),
        (dr.delay(dr.tandem(1, [2, 3]), 40), math.log(2 * math.exp(-40) - math.exp(-80))),
    ],
)
def test_far_tails_lie_within_the_bound(job, log_truth, method):
    answer = solve(job, method=method)
    assert answer.status == "ok" and answer.log_ci_low - 1e-10 <= log_truth <= answer.log_ci_high + 1e-10


def test_a_long_line_follows_from_the_formula():
    answer = solve(dr.delay(dr.tandem(1, [2] * 12), 60))
    assert "nobody overtakes" in answer.why
    assert answer.log_estimate == pytest.approx(stats.gamma.logsf(60, 12), abs=1e-8)
    assert list(answer.diagnostics["stays"].values()) == pytest.approx([61.2 / 12] * 12, rel=0.01)


def test_the_wait_for_a_fixed_service():
    answer = solve(dr.delay(dr.tandem(0.5, [fixed(1)]), 9.5, part="wait"))
    assert "M/G/1" in answer.why and answer.log_ci_low <= math.log(fixed_wait(0.5, 9.5)) <= answer.log_ci_high


@pytest.mark.parametrize(
    "job",
    [
        dr.delay(dr.tandem(0.5, [LOGNORMAL]), 5),
        dr.delay(dr.tandem(0.5, [0.4, 1, LOGNORMAL], servers=[3, 1, 1]), 12),
        dr.delay(dr.tandem(0.3, [{"dist": "pareto", "shape": 4.5, "mean": 1}]), 2, part="wait"),
    ],
)
def test_general_service_agrees_with_plain_runs(job):
    answer = solve(job)
    assert answer.method == "exact" and answer.status == "ok"
    assert abs(z_score(solve(job, method="naive", rel_error=0.01), answer.log_estimate)) < 4


@pytest.mark.parametrize(
    "job",
    [
        dr.delay(queue(arrival_rate=1, service_rate=4, routing={"q": 0.5}), 3),
        dr.delay(dr.tandem(1, [2, 1, 2], servers=[1, 2, 1]), 9),
        dr.delay(dr.tandem(1, [2, 3]), 5, part="wait"),
        dr.delay(dr.tandem(1, [2, 3], capacity=9), 5),
        dr.delay(dr.tandem(0.5, [LOGNORMAL, 2]), 9),
        dr.delay(dr.tandem(0.5, [LOGNORMAL, 2]), 9, nodes=["q2"]),
        dr.delay(dr.tandem(0.5, [LOGNORMAL], servers=2), 9),
        dr.delay(dr.tandem(fixed(1), [2]), 9),
        dr.delay(
            dr.network(
                dr.node("a", arrival_rate=1, service_rate=2, routing={"b": 0.5, "c": 0.5}),
                dr.node("b", service_rate=2, routing={"c": 1}),
                dr.node("c", service_rate=2),
            ),
            9,
        ),
    ],
    ids=["feedback", "pool", "waits", "buffer", "first", "before", "general pool", "arrivals", "short cut"],
)
def test_the_formulas_refuse_a_near_miss(job):
    assert sojourns.words(job) is None


@pytest.mark.parametrize(
    ("job", "value", "reason"),
    [
        (dr.delay(dr.tandem(0.5, [fixed(1)], capacity=4), 4), 0, "no customer takes longer than 4"),
        (dr.delay(dr.tandem(3, [1], servers=5, capacity=5), 0, part="wait"), 0, "wait"),
        (dr.delay(dr.tandem(0.5, [fixed(1)]), 0.9), 1, "late"),
        (dr.within(dr.tandem(1, [2]), 3, 0), 0, "no time"),
        (dr.within(dr.tandem(1, [2]), 3, 1, start={"q1": 3}), 1, "from the start"),
        (dr.within(dr.tandem(1, [2], capacity=2), 3, 9), 0, "never hold"),
    ],
)
def test_what_is_certain_comes_with_its_reason(job, value, reason):
    result = dr.estimate(job)
    assert (result.status, result.estimate, result.transitions) == ("ok", value, 0)
    assert re.search(reason, " ".join(result.verdict))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: dr.delay(dr.tandem(1, [2]), -1), "time"),
        (lambda: dr.delay(dr.tandem(1, [2]), 1, part="queue"), "part"),
        (lambda: dr.within(dr.tandem(1, [2], capacity=4), 4, 1, start={"q1": 5}), "event.start"),
        (lambda: dr.delay(queue(arrival_rate=1, service_rate=2, routing={"q": 1}), 1), "routing"),
        (lambda: dr.estimate(dr.delay(dr.tandem(3, [2]), 1)), '"q1" is unstable'),
        (lambda: dr.estimate("mm1", time=3), "event.time"),
    ],
)
def test_bad_input_names_the_key(make, named):
    with pytest.raises(dr.InputError, match=named):
        make()
