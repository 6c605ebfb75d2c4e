import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from distrare.estimation.tally import Tally
from distrare.estimation.weights import Weights
from distrare.methods.audit import Audited
from distrare.methods.race import Entrant, Race
from distrare.methods.sampling import Sampling
from distrare.model.problem import Problem
from distrare.runtime.driver import Run, drive
from scripts.calibration import markovian
from scripts.calibration.markovian_jobs import random_job
from scripts.calibration.real_jobs import real_job
from scripts.calibration.trials import solved, trial, without_theory
from tests.truth import assert_right, case, known, solve, z_score


class Drawn:
    """A task whose weights come straight from a law."""

    def __init__(self, draw, unfinished=0):
        self.draw, self.unfinished = draw, unfinished

    def simulate(self, shard):
        return Tally(Weights.of(self.draw(shard.generator(), shard.size)), shard.size, self.unfinished)


def sampling(draw, unfinished=0, **options):
    return Sampling("pw", Problem.of(case("mm1", 20, **options)), 1.0, task=Drawn(draw, unfinished))


def finish(state, seed=1):
    return drive(Run(state, seed), max_seconds=300, workers=1).state.answer()


def too_low(generator, size):
    """Weights that look sound, but lack a fifth of the probability."""
    return known("mm1", 20)[0] + np.log(0.8 * generator.gamma(2, 0.5, size))


def test_the_stopping_rule_keeps_its_coverage_on_skewed_weights():
    state = sampling(lambda generator, size: generator.normal(-10 - 1.125, 1.5, size), rel_error=0.05)
    answers = [finish(state, seed) for seed in range(400)]
    ok = [answer for answer in answers if answer.status == "ok"]
    assert len(ok) > 380
    assert (
        stats.binomtest(sum(a.log_ci_low <= -10 <= a.log_ci_high for a in ok), len(ok), 0.95).pvalue > 0.001
    )


def test_weights_of_infinite_variance_are_flagged():
    answer = finish(sampling(lambda generator, size: generator.exponential(0.8, size) - 20, rel_error=0.2))
    assert answer.status == "unreliable"
    assert "heavy tail" in " ".join(answer.warnings)


def test_unfinished_paths_are_never_silent():
    answer = finish(sampling(too_low, unfinished=1))
    assert answer.status == "unreliable"
    assert "too long to finish" in answer.warnings[0]


def test_the_second_opinion_catches_what_the_sample_cannot_show():
    state = sampling(too_low)
    assert finish(state).status == "ok"
    answer = finish(Audited(state.problem, state))
    assert answer.status == "unreliable"
    assert answer.diagnostics["audit"]["z"] < -10


def test_an_audit_that_overruns_is_taken_over_by_splitting():
    def right(generator, size):
        return too_low(generator, size) - math.log(0.8)

    state = replace(sampling(right), method="ce-state")
    done = drive(Run(state, 1), max_seconds=300).state
    endless = sampling(too_low, rel_error=1e-6)
    answer = finish(Audited(state.problem, done, endless, audit_spent=10.0))
    assert (answer.status, answer.diagnostics["audit"]["method"]) == ("ok", "split")


def test_auto_moves_on_when_a_method_fails():
    state = sampling(too_low, unfinished=1)
    entrants = Entrant(state.method, state.problem, state=state), Entrant("reversal", state.problem)
    answer = finish(Race.between(entrants, None, "First choice."))
    assert_right(answer, *known("mm1", 20))
    assert "reversal took over" in answer.why


def test_a_higher_estimate_in_learning_is_a_doubt():
    pilot = Tally(Weights.of(too_low(np.random.default_rng(1), 5000) + math.log(1.25)), 5000)
    assert finish(replace(sampling(too_low), pilot=pilot)).status == "unreliable"


@pytest.mark.parametrize("method", ["pw", "ce-static"])
@pytest.mark.parametrize(("name", "level"), [("tandem3", 50), ("feedback-a", 25)])
def test_a_forced_method_is_never_ok_and_wrong(method, name, level):
    answer = solve(case(name, level), method=method, rel_error=0.05, max_seconds=2)
    assert answer.warnings if answer.status != "ok" else abs(z_score(answer, *known(name, level))) < 4


@pytest.mark.parametrize("number", [1, 8])
def test_a_run_that_is_denied_theory_simulates_and_is_right(number):
    _, _, job, truth = real_job(number)
    with without_theory():
        found = trial(str(number), [], job.with_options(rel_error=0.1), truth, number)
    assert found.used in ("ce-state", "split") and found.status == "ok" and abs(found.z) < 4
    assert solve(job).method == "exact"


def test_a_small_calibration_study():
    trials = []
    for number in range(500, 540):
        family, job = random_job(number, solver_seconds=0.03)
        job = job.with_options(method="ce-state", rel_error=0.03, max_seconds=15)
        if family != "stiff" and (truth := solved(job)):
            trials.append(trial(str(number), [family], job, truth, number))
    ok = [each for each in trials if each.status == "ok"]
    assert len(ok) >= 0.9 * len(trials) > 25
    assert stats.binomtest(sum(each.covered for each in ok), len(ok), 0.95, alternative="less").pvalue > 0.001
    assert max(abs(each.unaudited_z) for each in ok) < 5
    assert f"| All | {len(trials)} |" in markovian.section(trials)
