import json
import math
import time

import pytest
from numba.core.compiler_lock import global_compiler_lock

import distrare as dr
from distrare.api import comparison
from distrare.api.studies import compare
from distrare.cli import invoke
from distrare.estimation.answer import Answer
from distrare.results.comparison import Comparison, judged
from tests.truth import assert_right, case, known

JOB = dr.overflow(dr.tandem(1, [2]), 10)


def entry(method, estimate, rel_error, status="ok", seconds=1.0):
    answer = Answer(method, status, math.log(estimate), rel_error, math.log(estimate) - 2 * rel_error)
    return dr.Result(
        answer=answer, job=JOB, status=status, seed=1, transitions=method != "exact", seconds=seconds
    )


def table(*results):
    status, warnings = judged(results)
    facts = {"job": JOB, "status": status, "warnings": warnings, "seed": 1, "transitions": 1, "seconds": 1}
    return Comparison(results={each.method: each for each in results}, skipped={}, seconds_each=1, **facts)


def test_the_papers_measures():
    both = table(entry("sdh", 1e-9, 0.01, seconds=2), entry("pw", 1.01e-9, 0.02, seconds=5))
    assert both.time_variances == pytest.approx({"sdh": 2e-4, "pw": 2e-3})
    assert both.variance_reductions == pytest.approx({"sdh": 1, "pw": 10})
    assert (both.status, both.best, both.warnings) == ("ok", "sdh", ())


@pytest.mark.parametrize(("status", "overall"), [("ok", "unreliable"), ("unreliable", "ok")])
def test_a_method_that_the_exact_answer_refutes_is_named_and_not_ranked(status, overall):
    found = table(entry("pw", 0.8e-9, 0.001, status), entry("sdh", 1e-9, 0.01), entry("exact", 1e-9, 1e-9))
    assert (found.status, found.best) == (overall, "sdh")
    (warning,) = found.warnings
    assert warning.startswith("pw disagrees with") and "lower" in warning
    assert [each.methods for each in found.disagreements] == [("pw", "sdh"), ("pw", "exact")]


def test_two_simulations_that_disagree_are_both_doubted():
    found = table(entry("pw", 0.8e-9, 0.01), entry("sdh", 1e-9, 0.01))
    assert (found.status, found.best, len(found.warnings)) == ("unreliable", None, 2)


def test_compilation_is_not_charged():
    stopwatch = comparison._Stopwatch()
    with comparison.event.install_listener("numba:compiler_lock", stopwatch), global_compiler_lock:
        before = stopwatch.seconds
        time.sleep(0.01)
        assert stopwatch.seconds == before
    time.sleep(0.01)
    assert stopwatch.seconds > before


def test_the_methods_agree_with_the_truth():
    methods = ["exact", "reversal", "ce-state"]
    found = compare(case("tandem4", 25), methods, rel_error=0.03, max_seconds=600, seed=1)
    assert (found.status, list(found.results), found.disagreements) == ("ok", methods, [])
    for result in found.results.values():
        assert_right(result.answer, *known("tandem4", 25))


def test_a_method_that_sees_nothing_stops_at_its_share():
    found = compare(dr.overflow(dr.tandem(1, [2]), 90), "naive", max_seconds=0.3, seed=1)
    assert (found.status, found.best) == ("budget-exhausted", None)
    assert "No simulation to rank" in str(found)


def test_the_command_says_which_methods_do_not_apply(capfd):
    assert invoke(["compare", "bursty-loss", "--methods", "exact,reversal", "--json"]) == 0
    data = json.loads(capfd.readouterr().out)
    assert (data["type"], data["format_version"], list(data["skipped"])) == ("compare", 1, ["reversal"])
    assert data["results"][0]["log10_estimate"] == pytest.approx(known("bursty-loss")[0] / math.log(10))
    assert invoke(["compare", "bursty-loss", "--methods", "reversal"]) == 2
    assert invoke(["compare", "mm1", "--methods", "exakt"]) == 2
    assert 'did you mean "exact"' in capfd.readouterr().err
