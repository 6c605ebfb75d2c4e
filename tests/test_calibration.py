"""The calibration's files, and the verdict of its replay. The studies' own runs are in test_honesty.py."""

import math
import random
from collections import Counter

import numpy as np
import pytest

from distrare.input.parsing import parse_job
from distrare.model.distributions import Distribution
from scripts.calibration import feature_jobs, features, logs, markovian, real, replay
from scripts.calibration.__main__ import main
from scripts.calibration.feature_jobs import closed_forms
from scripts.calibration.running import _one
from scripts.calibration.trials import Trial, Work
from tests import reference
from tests.reference import services

RECORDED = {name: row for name, row in logs.read_log(logs.LOG).items() if not name.startswith("features")}
SAMPLE = {name: RECORDED[name] for name in replay.sample(RECORDED)}


def failures(change, seed=1):
    """The checks that fail if each run draws a sound new miss and time, and is then changed."""
    rng = random.Random(seed)

    def again(trial):
        trial = trial._replace(seconds=trial.seconds * rng.lognormvariate(0, 0.5))
        if trial.status == "ok" and trial.used != "exact":
            trial = trial._replace(z=rng.gauss(0, 1))
        trial = trial._replace(**change(trial)) if trial.status == "ok" else trial
        return trial._replace(covered=abs(trial.z or 0) <= 1.96)

    now = {name: row._replace(trials=list(map(again, row.trials))) for name, row in SAMPLE.items()}
    return {check.name for check in replay.checks(SAMPLE, now) if not check.passed}


def test_the_sample_has_every_group_and_its_truths_and_fits_in_ten_minutes_on_two_cores():
    def groups(rows):
        return {group for row in rows.values() for trial in row.trials for group in trial.groups}

    assert len(SAMPLE) == 60 and groups(SAMPLE) == groups(RECORDED)
    assert sum(trial.seconds for row in SAMPLE.values() for trial in row.trials) < 1200
    truths = logs.read_truths(logs.TRUTHS)
    for name in (name for name in SAMPLE if not name.startswith("known")):
        assert truths[name].groups == SAMPLE[name].trials[0].groups


def test_the_log_holds_every_job_of_the_studies():
    for study in (real, markovian):
        assert study.work(range(study.FIRST, study.FIRST + study.JOBS)).keys() <= RECORDED.keys()


def test_sound_runs_seldom_fail():
    assert sum(bool(failures(lambda trial: {}, seed)) for seed in range(100)) <= 4


@pytest.mark.parametrize(
    ("check", "change"),
    [
        ("Worst miss", lambda trial: {"z": 6.0} if trial.used == "coupling" else {}),
        ("Worst miss", lambda trial: {"z": 6.0} if trial.used == "exact" else {}),
        ("Worst miss", lambda trial: {"z": float("nan")} if trial.used == "coupling" else {}),
        ("Coverage", lambda trial: {"z": 1.6 * trial.z}),
        ("Mean miss", lambda trial: {"z": trial.z - (trial.used == "split")}),
        ("Newly flagged", lambda trial: {"status": "unreliable"} if trial.method == "reversal" else {}),
        (
            "Newly flagged under auto",
            lambda trial: {"status": "unreliable"} if "bursts" in trial.groups else {},
        ),
        ("Time", lambda trial: {"seconds": 2 * trial.seconds}),
    ],
)
def test_each_kind_of_fault_fails_its_check(check, change):
    assert check in failures(change)


def test_a_job_that_raised_an_error_fails_the_replay():
    now = dict(list(SAMPLE.items())[1:])
    assert [check.name for check in replay.checks(SAMPLE, now) if not check.passed] == ["Errors"]


def test_a_row_that_was_cut_off_spoils_no_other_and_a_later_row_wins(tmp_path):
    log, (first, second, *_) = tmp_path / "log.jsonl", SAMPLE.values()
    logs.add_to_log(log, "a", first)
    logs.add_to_log(log, "b", first)
    log.write_text(log.read_text()[:-20])
    logs.add_to_log(log, "a", second)
    assert logs.read_log(log) == {"a": second}
    log.write_text(log.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(SystemExit, match="format version"):
        logs.read_log(log)


def test_a_replay_is_judged_by_the_cached_truth(tmp_path, capfd):
    name = min((name for name in SAMPLE if name.startswith("long-run")), key=seconds)
    truths, kept = tmp_path / "truths.jsonl", tmp_path / "kept.jsonl"
    words = ["replay", name, "--processes", "1", "--truths", str(truths), "--keep", str(kept)]
    case = logs.read_truths(logs.TRUTHS)[name]
    logs.add_truth(truths, name, "", case)
    assert main(words) == 0
    assert logs.read_log(kept)[name].commit == logs.current_commit()
    wrong = case.truth._replace(log_value=case.truth.log_value + 0.5)
    logs.add_truth(truths, name, "", case._replace(truth=wrong))
    assert main(words) == 1
    assert "FAIL  Worst miss" in capfd.readouterr().out


def dists(kind=Distribution):
    own = {kind.model_fields["dist"].default} if "dist" in kind.model_fields else set()
    return own.union(*map(dists, kind.__subclasses__()))


def test_the_study_draws_every_feature_law_and_question():
    drawn = set()
    for number in range(features.FIRST, features.FIRST + features.JOBS):
        _, recipe, rng = feature_jobs.recipe_of(number)
        drawn |= feature_jobs.features_of(parse_job(recipe(rng).job(6)))
    assert set(features.DISTS) == dists() - {"none"}  # That one stands for a node without a service.
    assert drawn == {*features.FEATURES, *features.QUESTIONS}


def test_each_round_has_every_recipe_and_a_fifth_with_rates_far_apart():
    lap = [feature_jobs.recipe_of(features.FIRST + n)[:2] for n in range(len(feature_jobs.RECIPES))]
    assert Counter(lap) == Counter(feature_jobs.RECIPES) and lap != feature_jobs.RECIPES
    assert 5 * sum(family == "Rates a million times apart" for family, _ in lap) == len(lap)


@pytest.mark.parametrize(
    ("recipe", "rule", "simulator"),
    [
        *((closed_forms.calls, [rule], services) for rule in ("timeout", "hedge", "quorum", "back-off")),
        *((closed_forms.limited_retries, [rule], services) for rule in ("throttle", "budget")),
        (closed_forms.held_threads, [], services),
        (closed_forms.slotted, [], reference),
    ],
)
def test_the_studys_formulas_agree_with_the_reference_on_a_likely_event(recipe, rule, simulator, monkeypatch):
    monkeypatch.setattr(closed_forms, "any_law", lambda *_: {"dist": "gamma", "shape": 0.8, "mean": 1.5})
    draft = recipe(np.random.default_rng(1), *rule)
    size = next(size for size in closed_forms.SIZES if 0 < draft.formula(size) < 0.1)
    found = simulator.estimate(draft.job(size), 40_000, 1)
    assert abs(found.value - draft.formula(size)) < 4 * found.standard_error < draft.formula(size)


def feature_row(family, auto="ok", z=1.0):
    groups = (family, "`loss`", feature_jobs.BY_THEORY, "call.hedge")
    first = Trial(family, groups, "auto", "split", auto, z if auto == "ok" else None, auto == "ok", None, 1.0)
    return logs.Row("abc", [first, Trial(family, groups, "split", "split", "ok", z, abs(z) < 2, z, 1.0)])


def test_the_replay_adds_a_job_of_each_family_and_keeps_the_others():
    rows = {f"features {n}": feature_row(family) for n, family in enumerate([*feature_jobs.FAMILIES] * 2)}
    chosen = replay.sample(RECORDED | rows)
    assert chosen[:60] == list(SAMPLE)
    assert [rows[name].trials[0].groups[0] for name in chosen[60:]] == sorted(feature_jobs.FAMILIES)


def test_an_error_is_kept_in_the_row_of_its_job_or_its_run(monkeypatch):
    assert "ZeroDivisionError" in _one(0, math.inf, ("a", Work(lambda: 1 / 0, None, 0), False, None)).error
    monkeypatch.setattr(features, "trial", lambda *_: 1 / 0)
    case = next(filter(None, logs.read_truths(logs.TRUTHS).values()))
    assert [each.status for each in features.work(range(1))["features 0"].trials(case, 0)] == ["error"] * 2


def test_the_page_and_the_list_show_misses_flags_and_errors(tmp_path, capfd, monkeypatch):
    log, page = tmp_path / "log.jsonl", tmp_path / "page.md"
    rows = [
        feature_row("Schedules"),
        feature_row("Schedules", "unreliable", -3.7),
        logs.Row("abc", [], "Oops()"),
    ]
    for number, row in enumerate(rows):
        logs.add_to_log(log, f"features {number}", row)
    page.write_text((logs.ROOT / "docs" / "validation.md").read_text())
    monkeypatch.setattr("scripts.calibration.__main__.carry_out", lambda *_, **__: [])
    assert main(["features", "--first", "0", "--jobs", "3", "--log", str(log), "--out", str(page)]) == 1
    first = page.read_text().split("\n## ")[1]
    for words in (
        "**3 were",
        "**66.7%**",
        "**3.7 standard",
        "**50.0%**",
        "| Hedging | 4 |",
        "table: features 2.",
    ):
        assert words in first
    capfd.readouterr()
    main(["misses", "--log", str(log)])
    assert capfd.readouterr().out.splitlines() == [
        "features 1: auto ended unreliable after 1 s; split missed by -3.7 s.e., with split",
        "features 2: Oops()",
    ]


def seconds(name):
    return sum(trial.seconds for trial in RECORDED[name].trials)
