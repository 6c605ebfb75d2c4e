"""A run whose learner version is out of date opens whole, keeps what is finished, and learns again."""

import json
import math
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import msgpack
import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.records import LEARNER_VERSION, PROMISED, TAGS
from distrare.results.advice import EARLIER_VERSION
from distrare.results.of_run import result_of
from distrare.runtime import checkpoint, files
from distrare.runtime.directory import CHECKPOINT, holding
from distrare.runtime.wire import pack, unpack
from distrare.studies import outdated
from tests.test_stored import FORMULAS, extracted
from tests.truth import z_score

OPTIONS = {"method": "ce-state", "rel_error": 0.05, "seed": 1, "workers": 1}
JOB = dr.load_job("mm1", level=20)


def content(data):
    return files.open_envelope("checkpoint", data, "it", checkpoint.FORMAT_VERSION)[1]


def tags_outside_the_state(data):
    tags = set()
    unpack(content(data), lambda record: tags.add(TAGS[type(record)]))
    return tags


def make_outdated(folder, version=LEARNER_VERSION - 1, **changes):
    """With a state that no version could unpack, and with no other file to fall back on."""
    path = folder / CHECKPOINT
    assert tags_outside_the_state(path.read_bytes()) <= PROMISED
    kept = replace(unpack(content(path.read_bytes())), learner_version=version, state=b"\xc1", **changes)
    path.write_bytes(files.seal("checkpoint", kept, checkpoint.FORMAT_VERSION))
    (folder / "result.json").unlink()


def stop_when(condition):
    def watch(now):
        if condition(now):
            raise KeyboardInterrupt

    return watch


def assert_same_but_noted(opened, written):
    opened, written = opened.to_dict(), written.to_dict()
    assert sorted(opened.pop("warnings")) == sorted([*written.pop("warnings"), EARLIER_VERSION])
    assert opened == written


def assert_right(result):
    assert result.status == "ok"
    assert abs(z_score(result.answer, math.log(FORMULAS["mm1"](result.job)), 1e-6)) < 4


@contextmanager
def measures_started_from(monkeypatch):
    given, first_state = [], outdated.first_state
    with monkeypatch.context() as patch:
        patch.setattr(
            outdated, "first_state", lambda job, measure: given.append(measure) or first_state(job, measure)
        )
        yield given


def test_a_finished_answer_is_kept_with_its_note(tmp_path):
    written = dr.estimate(JOB, out=tmp_path, **OPTIONS)
    make_outdated(tmp_path)
    assert_same_but_noted(dr.load_result(tmp_path), written)
    assert pack(dr.load_result(tmp_path).answer.measure) == pack(written.answer.measure)
    assert "An earlier version" in dr.write_report(tmp_path).read_text(encoding="utf-8")
    for rel_error in (None, written.rel_error, None):
        again = dr.resume(tmp_path, rel_error=rel_error)
        assert (again.status, again.estimate, again.history) == ("ok", written.estimate, written.history)
        assert again.warnings == dr.load_result(tmp_path).warnings == (EARLIER_VERSION,)


def test_an_unfinished_run_says_so_and_learns_again_from_its_measure(tmp_path, capfd, monkeypatch):
    written = dr.estimate(JOB, out=tmp_path, progress=stop_when(lambda now: now.round == 2), **OPTIONS)
    make_outdated(tmp_path)
    assert_same_but_noted(dr.load_result(tmp_path), written)
    with measures_started_from(monkeypatch) as given:
        assert invoke(["resume", str(tmp_path)]) == 0
    assert "starts again from the saved measure" in " ".join(capfd.readouterr().err.split())
    assert pack(given) == pack([written.answer.measure])
    result = dr.load_result(tmp_path)
    assert_right(result)
    assert result.history[:2] == written.history and result.warnings == ()
    assert result.seconds > written.seconds and result.history[2].transitions > written.transitions


def test_tightening_shows_the_earlier_figures_until_it_has_better_ones(tmp_path):
    written = dr.estimate(JOB, out=tmp_path, **OPTIONS)
    make_outdated(tmp_path)
    early = dr.resume(tmp_path, rel_error=written.rel_error / 1.5, max_seconds=1e-6)
    assert (early.status, early.estimate, early.provisional) == ("budget-exhausted", written.estimate, True)
    assert EARLIER_VERSION in early.warnings and early.verdict == ()
    result = dr.resume(tmp_path, max_seconds=300)
    assert_right(result)
    assert result.rel_error <= written.rel_error / 1.5 and result.warnings == ()


def test_an_unreliable_run_starts_again_without_its_measure(tmp_path, monkeypatch):
    written = dr.estimate(JOB, out=tmp_path, **OPTIONS)
    make_outdated(tmp_path, answer=replace(written.answer, status="unreliable"))
    assert dr.load_result(tmp_path).status == "unreliable"
    with measures_started_from(monkeypatch) as given:
        assert_right(dr.resume(tmp_path))
    assert given == [None]


def test_a_measure_of_another_network_reaches_no_kernel(tmp_path):
    foreign = dr.load_result(extracted("092c13c/table@finished", tmp_path / "other")).answer.measure
    written = dr.estimate(JOB, out=tmp_path, **OPTIONS)
    make_outdated(tmp_path, answer=replace(written.answer, measure=foreign))
    assert foreign is not None and dr.load_result(tmp_path).measure is None


@pytest.mark.parametrize(
    "study",
    [
        lambda **keywords: dr.sweep(JOB, "level=10,20", **keywords),
        # Level 20 gives 5.8e-8, which is too near for a provisional figure to end its turn.
        lambda **keywords: dr.size(JOB, "level=20:21", 5e-8, **keywords),
    ],
    ids=["sweep", "size"],
)
def test_a_study_keeps_its_finished_points(study, tmp_path, caplog):
    seen = set()
    second_point = stop_when(lambda now: seen.add(now.point) or len(seen) > 1)
    written = study(out=tmp_path, progress=second_point, **OPTIONS)
    make_outdated(tmp_path)
    assert_same_but_noted(dr.load_result(tmp_path), written)
    result = dr.resume(tmp_path)
    assert result.status == "ok" and "the finished points are kept" in caplog.text
    (first,) = (point for point in written.points if point.status == "ok")
    (kept,) = (point for point in result.points if EARLIER_VERSION in point.warnings)
    assert (kept.estimate, kept.transitions) == (first.estimate, first.transitions)
    assert any(EARLIER_VERSION in warning for warning in result.warnings)
    for point in result.points:
        assert_right(point)


def test_a_finished_sweep_is_tightened(tmp_path):
    folder = extracted("092c13c/sweep@finished", tmp_path)
    asked = dr.load_result(folder).rel_errors.min() / 1.5
    result = dr.resume(folder, rel_error=asked)
    assert result.rel_errors.max() <= asked and result.warnings == ()
    for point in result.points:
        assert_right(point)


def test_a_later_learner_asks_for_an_upgrade(tmp_path):
    dr.estimate(JOB, out=tmp_path, **OPTIONS)
    make_outdated(tmp_path, LEARNER_VERSION + 1)
    with pytest.raises(dr.InputError, match="a later version wrote it; upgrade distrare"):
        dr.resume(tmp_path)


def test_only_the_checkpoint_has_a_new_format(tmp_path):
    dr.estimate(JOB, out=tmp_path, **OPTIONS)
    readers = {".json": json.loads, ".msgpack": msgpack.unpackb}
    versions = {p.name: readers[p.suffix](p.read_bytes())["format_version"] for p in tmp_path.glob("[!.]*")}
    assert versions.pop(CHECKPOINT) == 2 and set(versions.values()) == {1}


@pytest.mark.parametrize("stale", [None, "modes@1-learning", "modes@finished"])
def test_a_killed_run_of_format_1_shows_its_last_round(stale, tmp_path):
    """It has no result file, or one from before it was last resumed."""
    folder = extracted("092c13c/modes@3-auditing", tmp_path)
    last = json.loads((folder / "history.json").read_text())["rounds"][-1]
    for name in ("result.json", "history.json", "measure.msgpack"):
        (folder / name).unlink()
    if stale:
        (extracted(f"092c13c/{stale}", tmp_path) / "result.json").rename(folder / "result.json")
    opened = dr.load_result(folder)
    assert (opened.status, opened.rel_error) == ("interrupted", last["rel_error"])
    assert opened.log10_estimate == pytest.approx(last["log10_estimate"], rel=1e-12)
    assert "<svg" in dr.write_report(folder).read_text(encoding="utf-8")
    assert_right(dr.resume(folder))


def test_a_result_of_format_1_for_a_looser_error_is_not_taken_as_finished(tmp_path):
    folder = extracted("092c13c/modes@finished", tmp_path)
    result = json.loads((folder / "result.json").read_text())
    result["job"]["run"]["rel_error"] = 0.2
    (folder / "result.json").write_text(json.dumps(result))
    assert dr.load_result(folder).status == "interrupted"


@pytest.mark.parametrize("change", [{"status": "fine"}, {"rel_error": "small"}, {"verdict": None}])
def test_a_damaged_result_of_format_1_is_named(change, tmp_path):
    path = extracted("092c13c/modes@finished", tmp_path) / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(dr.InputError, match=r"Cannot read the result\.json beside .* damaged"):
        dr.load_result(path.parent)


@pytest.mark.parametrize("name", ["modes@finished", "modes@2-estimating", "sweep@5-learning"])
def test_a_run_of_format_1_is_fetched_from_a_cluster(name, tmp_path, monkeypatch):
    """A folder stands in for the job's directory on the head node."""
    from distrare.runtime.service import client

    home, job_id = extracted(f"092c13c/{name}", tmp_path), "distrare-01"
    info = SimpleNamespace(
        status=SimpleNamespace(is_terminal=lambda: True), driver_node_id="head", submission_id=job_id
    )

    def read_log_file(node, path, seconds):
        path = home / path.rpartition("/")[2]
        return path.read_bytes() if path.exists() else None

    head = SimpleNamespace(url="a cluster", get_job_info=lambda job_id: info, read_log_file=read_log_file)
    monkeypatch.setattr(client, "Transport", lambda url: head)
    monkeypatch.setattr(client.addresses, "forget", lambda url, job_id: None)
    expected = dr.load_result(home).to_dict()
    for out in (
        tmp_path / "new",
        tmp_path / "new",
        extracted(f"092c13c/{name}", tmp_path / "fetched before"),
    ):
        with holding(out) as directory:
            job, run = client.Service(head.url).fetch_into(directory, job_id)
        assert result_of(run, job).to_dict() == dr.load_result(out).to_dict() == expected
    result = dr.resume(tmp_path / "new")
    for point in getattr(result, "points", [result]):
        assert_right(point)
