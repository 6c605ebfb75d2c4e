"""The calibration's files, and the verdict of its replay. The studies' own runs are in test_honesty.py."""

import random

import pytest

from scripts.calibration import logs, markovian, real, replay
from scripts.calibration.__main__ import main

RECORDED = logs.read_log(logs.LOG)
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


def seconds(name):
    return sum(trial.seconds for trial in RECORDED[name].trials)
