"""A run's directory: what it holds, resuming it, and never losing it."""

import errno
import functools
import json
import os
import signal
import subprocess
import sys

import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.errors import DistrareError, InputError
from distrare.input.jobfile import load_job
from distrare.methods.starting import first_state
from distrare.records import PROMISED
from distrare.results.of_run import result_of
from distrare.runtime.checkpoint import open_checkpoint, seal_checkpoint
from distrare.runtime.directory import holding, read_directory
from distrare.runtime.driver import Run
from distrare.runtime.files import load_measure
from distrare.runtime.merging import simulate_shard
from distrare.runtime.rounds import play_round
from distrare.runtime.session import execute, resume
from distrare.runtime.telemetry import Telemetry
from tests.test_outdated import tags_outside_the_state
from tests.toys import CASES, JOB, Fault, Toy, bits, same_answer, until

RUN = ["run", str(CASES / "tandem2.toml"), "--level=12", "--method=pw", "--seed=3", "--workers=1", "--json"]


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def answer(capfd, *arguments):
    assert invoke(list(map(str, arguments))) == 0
    return json.loads(capfd.readouterr().out)


def test_the_directory_holds_the_whole_run(tmp_path, capfd):
    result = answer(capfd, *RUN, "--out", tmp_path)
    names = {"job.json", "checkpoint.msgpack", "history.json", "measure.msgpack", "result.json"}
    assert set(contents(tmp_path)) == names
    documents = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}
    assert all(document["format_version"] == 1 for document in documents.values())
    assert documents["result"] == result
    assert documents["history"]["rounds"][-1]["transitions"] == result["transitions"]
    assert load_measure(tmp_path).job == read_directory(tmp_path).job
    assert same_answer(answer(capfd, "run", tmp_path / "job.json", "--json")) == same_answer(result)


def test_resume_tightens_a_finished_run(tmp_path, capfd):
    first = answer(capfd, *RUN, "--out", tmp_path)
    assert same_answer(answer(capfd, "resume", tmp_path, "--json")) == same_answer(first)
    tighter = answer(capfd, "resume", tmp_path, "--rel-error", first["rel_error"] / 2, "--json")
    assert tighter["rel_error"] <= first["rel_error"] / 2
    assert tighter["replications"] > first["replications"]
    assert abs(tighter["estimate"] / first["estimate"] - 1) < 4 * first["rel_error"]
    assert invoke(["resume", str(tmp_path), "--rel-error", "7"]) == 2
    assert json.loads((tmp_path / "result.json").read_text()) == tighter


def test_ctrl_c_sigterm_and_kill_change_nothing(tmp_path):
    """Each signal finds the command stuck in the next round."""
    out, signals = tmp_path / "run", (signal.SIGINT, signal.SIGKILL, signal.SIGTERM)
    faults = tuple(Fault("hang", str(tmp_path), round=n, index=n) for n in (1, 2, 3))
    execute(JOB, Toy(rounds=5, faults=faults), seed=1, out=out, max_seconds=0)
    for number, fault in zip(signals, faults, strict=True):
        with subprocess.Popen(
            [sys.executable, "-c", "import tests.toys, distrare.__main__", "resume", out, "--json"],
            stdout=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            until(fault.marks)
            process.send_signal(number)
            printed = process.communicate(timeout=60)[0]
        if number != signal.SIGKILL:
            assert process.returncode == 130
            assert json.loads(printed)["status"] == "interrupted"
            assert json.loads(printed)["estimate"] > 0
        assert read_directory(out).run.stopped == "interrupted"
    assert bits(resume(out).run) == bits(execute(JOB, Toy(rounds=5), seed=1))


@pytest.mark.parametrize("method", ["ce-state", "split", "reversal", "exact"])
def test_a_real_run_may_be_resumed_after_every_round(tmp_path, method):
    def ctrl_c(line):
        raise KeyboardInterrupt

    job = load_job(CASES / "tandem2.toml", level=12, method=method, rel_error=0.03, seed=3)
    run = execute(job, first_state(job), out=tmp_path, on_round=ctrl_c)
    while run.stopped:
        run = resume(tmp_path, on_round=ctrl_c).run
    undisturbed = execute(job, first_state(job))
    assert same_answer(result_of(run, job).to_dict()) == same_answer(result_of(undisturbed, job).to_dict())
    assert run.state.answer().status == "ok"


LONG_STRETCHES = {"at": [0, 1e5], "values": [1, 2], "period": 2e5}


@pytest.mark.parametrize("method", ["auto", "ce-state", "naive"])
@pytest.mark.parametrize(
    "job",
    [
        dr.delay(dr.tandem(1, [2, 3], capacity=9), 4),
        dr.within(dr.tandem(1, [{"dist": "uniform", "low": 0, "high": 1}]), 6, 9),
        dr.loss(dr.tandem(2, [{"dist": "lognormal", "mean": 1, "cv": 2}] * 2, servers=4, capacity=8)),
        dr.loss(dr.network(dr.node("a", arrival_rate=LONG_STRETCHES, service_rate=3, capacity=5))),
    ],
    ids=["delay", "within", "loss", "schedule"],
)
def test_every_state_of_a_run_passes_the_checks_on_stored_files(job, method):
    job, rounds = job.with_options(method=method, rel_error=0.1), 0
    state = first_state(job)
    while played := play_round(state, lambda plan: merged(plan, rounds), Telemetry()):  # noqa: B023
        data = seal_checkpoint(job, Run(played.state, 1))
        assert tags_outside_the_state(data) <= PROMISED
        state, rounds = open_checkpoint(data, "it").run.state, rounds + 1
    assert state.answer().status == "ok"


def merged(plan, number):
    parts = (simulate_shard(plan, 1, number, index)[0] for index in range(plan.shards))
    return functools.reduce(lambda one, two: one.merge(two), parts)


def test_a_failed_run_keeps_a_checkpoint(tmp_path):
    toy = Toy(faults=(Fault("raise", str(tmp_path), round=2),))
    with pytest.raises(DistrareError):
        execute(JOB, toy, seed=1, out=tmp_path / "run")
    assert bits(resume(tmp_path / "run").run) == bits(execute(JOB, Toy(), seed=1))


def test_a_directory_in_use_is_never_overwritten(tmp_path):
    execute(JOB, Toy(), out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="already holds a run"):
        execute(JOB.with_level(7), Toy(), out=tmp_path)
    with holding(tmp_path), pytest.raises(InputError, match="Another run is writing"):
        resume(tmp_path)
    with pytest.raises(InputError, match="Cannot use"):
        execute(JOB, Toy(), out=tmp_path / "job.json")
    assert contents(tmp_path) == before
    (tmp_path / "checkpoint.msgpack").unlink()
    with pytest.raises(InputError, match="would be overwritten"):
        execute(JOB, Toy(), out=tmp_path)
    with pytest.raises(InputError, match="There is no run"):
        resume(tmp_path / "absent")
    assert not (tmp_path / "absent").exists()


def test_damage_and_a_swapped_job_are_named(tmp_path):
    run, other = tmp_path / "run", tmp_path / "other"
    execute(JOB, Toy(), out=run)
    execute(JOB.with_level(7), Toy(), out=other)
    for name, data, message in (
        ("job.json", (other / "job.json").read_bytes(), "not the job of the checkpoint"),
        (
            "checkpoint.msgpack",
            (run / "checkpoint.msgpack").read_bytes()[:-9],
            "checkpoint.msgpack: it is damaged",
        ),
    ):
        (run / name).write_bytes(data)
        before = contents(run)
        with pytest.raises(InputError, match=message):
            resume(run, rel_error=0.1)
        assert contents(run) == before


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def full(handle):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    execute(JOB, Toy(), seed=1, out=tmp_path)
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(DistrareError, match="No space left on device"):
        patch.setattr(os, "fsync", full)
        resume(tmp_path, rel_error=0.2)
    assert contents(tmp_path) == before
    assert bits(resume(tmp_path, rel_error=0.2).run) == bits(execute(JOB, Toy(rounds=5), seed=1))
