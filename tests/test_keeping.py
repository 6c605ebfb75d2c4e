"""Every example, and so every feature, can be kept in a directory, opened, reported and resumed."""

import json

import pytest

import distrare as dr
from distrare.examples import example_names
from distrare.input import checks
from distrare.model import features
from distrare.model.replicas import unfolded
from distrare.runtime.directory import Directory, read_directory
from distrare.runtime.driver import drive
from scripts.store_runs import job_file
from tests.clock_truth import fixed
from tests.test_rules import NETWORKS
from tests.test_stored import JOB_OF, STORED, extracted
from tests.truth import known, z_score

JOBS = {name: name for name in example_names()}
JOBS |= {path.stem: path for path in STORED.glob("jobs/*-*") if path.stem != "overloaded-tail"}
JOBS["offset"] = dr.tail(dr.network(dr.node("q", arrival={**fixed(1), "offset": 0.3}, service_rate=1.5)), 5)
JOBS["in turn"] = dr.loss(NETWORKS["in turn"])
_RETRIES = {"timeout": 3, "attempts": 3, "backoff": 0.1, "backoff_multiplier": 2, "max_backoff": 1}
_CALLS = [
    dr.call("api", dispatch="shortest", choices=2, throttle={}, **_RETRIES),
    dr.call("api", dispatch="round-robin", budget={}, **_RETRIES),
    dr.call("api", fan_out=2, wait_for=1),
]
JOBS["calls"] = dr.failure(
    dr.network(
        dr.node("client", arrival_rate=0.5, holds_server=False, calls=_CALLS),
        dr.node("api", service_rate=4, replicas=3),
    )
)
JOBS["window"] = dr.loss(
    dr.network(
        dr.node(
            "link",
            arrival_rate={"at": [0, 5], "values": [0.2, 0.4], "period": 10},
            service_rate=2,
            capacity=5,
            when_full="push-out",
            routing={"sink": 1},
            by_class={"low": {"becomes": {"high": 0.5}}},
        ),
        dr.node("sink", service_rate=3, admit={2: 1, 4: 0}),
        classes=["high", "low"],
    ),
    window=[5, 10],
)


def job_named(name):
    return JOBS[name] if isinstance(JOBS[name], dr.Job) else dr.load_job(JOBS[name])


def test_the_jobs_hold_every_feature():
    assert frozenset().union(*(unfolded(job_named(name)).features for name in JOBS)) == set(features.WORDS)


def stop(now):
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", sorted(JOBS))
def test_a_job_is_kept_opened_and_resumed(name, tmp_path):
    job = job_named(name)
    begun = dr.estimate(job, rel_error=0.2, max_seconds=1e-6, seed=1, out=tmp_path)
    assert dr.load_result(tmp_path).to_dict() == begun.to_dict()
    resumed = dr.resume(tmp_path, max_seconds=300, progress=stop)
    assert resumed.status in ("ok", "interrupted") and len(resumed.history) == 1
    assert dr.load_result(tmp_path).to_dict() == resumed.to_dict()
    again = dr.load_job(tmp_path / "job.json")
    assert (
        (again.network, again.event) == (job.network, job.event) == (resumed.job.network, resumed.job.event)
    )


def assert_reported(folder):
    page = dr.write_report(folder).read_text(encoding="utf-8")
    assert all(name in page for name in dr.load_result(folder).job.network.names) and "<svg" in page


@pytest.mark.parametrize("name", sorted(JOBS))
def test_every_job_is_reported_from_its_directory(name, tmp_path):
    dr.estimate(job_named(name), rel_error=0.2, seed=1, out=tmp_path, progress=stop)
    assert_reported(tmp_path)


@pytest.mark.parametrize("name", JOB_OF)
def test_every_kept_run_is_reported(name, tmp_path):
    assert_reported(extracted(f"092c13c/{name}@finished", tmp_path))


@pytest.mark.parametrize("name", ["ranks-split", "balancer-tilt", "line-exact", "sweep-class", "size-class"])
def test_a_kept_run_with_rules_is_reported(name, tmp_path):
    assert_reported(extracted(f"092c13c/{name}@finished", tmp_path))


def test_a_kept_run_opens_though_its_job_would_now_be_refused(tmp_path, monkeypatch):
    def refuse(job):
        raise dr.InputError("This release is stricter.")

    folder = extracted("092c13c/ranks-split@finished", tmp_path)
    monkeypatch.setattr(checks, "check_parts", refuse)
    with pytest.raises(dr.InputError, match="stricter"):
        dr.load_job(job_file("ranks-delay"))
    assert dr.load_result(folder).status == dr.resume(folder).status == "ok"


def test_a_job_file_may_be_respelled_but_not_changed(tmp_path):
    folder = extracted("092c13c/ranks-split@finished", tmp_path)
    written = json.loads((folder / "job.json").read_text())
    written["node"][1]["servers"] = 1
    (folder / "job.json").write_text(json.dumps(written | {"run": {"seed": 5}}))
    assert dr.load_result(folder).seed == 1
    for change in ({"classes": ["lo", "hi"]}, {"time_unit": "s"}, {"node": None}):
        (folder / "job.json").write_text(json.dumps(written | change))
        with pytest.raises(dr.InputError, match="is not the job of the checkpoint"):
            dr.load_result(folder)


def test_a_solution_that_was_out_of_time_is_finished_by_resuming(tmp_path):
    late = dr.estimate("finite-loss", method="exact", max_seconds=1e-6, out=tmp_path)
    stored = read_directory(tmp_path)
    Directory(tmp_path).finish(stored.job, drive(stored.run, max_seconds=300))
    assert late.status == dr.load_result(tmp_path).status == "budget-exhausted"
    assert read_directory(tmp_path).run.state.plan() is None
    result = dr.resume(tmp_path, max_seconds=300)
    assert result.status == "ok" and abs(z_score(result.answer, *known("finite-loss", None))) < 4
