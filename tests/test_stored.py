"""What a release has stored must open in every later one, and resume to a right answer."""

import dataclasses
import functools
import hashlib
import importlib
import json
import math
import shutil
import typing
import zipfile
from pathlib import Path

import pytest

import distrare
from distrare.input.jobfile import read_job
from distrare.input.writing import job_to_dict
from distrare.records import CLASSES, LEARNER_VERSION, PROMISED
from distrare.results.advice import EARLIER_VERSION
from distrare.runtime.wire import record_modules
from scripts.store_runs import ESTIMATES, SIZINGS, SWEEPS, job_file
from tests.clock_truth import overflow_log_probability
from tests.dense_rules import Rules
from tests.dense_times import within
from tests.truth import known, z_score

STORED = Path(__file__).parent / "stored"
RUNS = {"modes-1": ("tandem3", 25), "table-1": ("second-buffer-tail", 16), "clocks-1": ("md1", 30)}
"""Directories of format 1, stopped while learning or, for the table, while estimating."""

ARCHIVES = {release: zipfile.ZipFile(STORED / f"runs-{release}.zip") for release in ("1", "092c13c")}
"""Written by scripts/store_runs.py, with each release. The first is that of commit fa9b430."""
KEPT = sorted(
    {
        f"{release}/{name.partition('/')[0]}"
        for release, archive in ARCHIVES.items()
        for name in archive.namelist()
        if "@" in name
    }
)
JOB_OF = {name: job for name, (job, *_) in (ESTIMATES | SWEEPS | SIZINGS).items()}


LEARNERS = {
    1: "fcfdb2efbcfb",
    2: "24ebcd0eaa7f",
    3: "72bda370ff28",
    4: "6eb3253caf58",
    5: "1551d6702ebc",
    6: "8d1ae27c3537",
    7: "d47e214d1b5a",
    8: "d47e214d1b5a",
}
"""For each learner version, a digest of the inner records' tags and fields. Add lines, and change none."""


def fields_of(tag):
    importlib.import_module(record_modules()[tag])
    return dataclasses.fields(CLASSES[tag])


def test_a_promised_record_keeps_its_fields_and_gives_new_ones_a_default():
    promised = json.loads((STORED / "promised.json").read_text())
    assert set(promised) == PROMISED
    for tag, stored in promised.items():
        required = {f.name for f in fields_of(tag) if f.default is f.default_factory is dataclasses.MISSING}
        assert required <= set(stored) <= {field.name for field in fields_of(tag)}, tag


def test_every_measure_is_promised():
    measures = {tag for tag in record_modules() if fields_of(tag) and hasattr(CLASSES[tag], "arrays")}
    assert "table" in measures and measures <= PROMISED


def test_inner_records_change_only_with_the_learner_version():
    inner = {tag: sorted(field.name for field in fields_of(tag)) for tag in set(record_modules()) - PROMISED}
    digest = hashlib.sha256(json.dumps(inner, sort_keys=True).encode()).hexdigest()[:12]
    assert max(LEARNERS.items()) == (LEARNER_VERSION, digest), (
        f"Set LEARNER_VERSION in distrare/records.py to {max(LEARNERS) + 1}, "
        f'and add {max(LEARNERS) + 1}: "{digest}" to LEARNERS.'
    )


def test_the_types_of_every_record_are_known_when_it_is_read():
    """Reading checks each field against its type, so none may be imported for the type checker alone."""
    for tag, module in record_modules().items():
        importlib.import_module(module)
        assert {field.name for field in dataclasses.fields(CLASSES[tag])} <= set(
            typing.get_type_hints(CLASSES[tag])
        )


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_resumes_to_the_right_answer(name, tmp_path):
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    assert distrare.load_result(tmp_path).status == "interrupted"
    assert distrare.load_measure(tmp_path).arrays()
    result = distrare.resume(tmp_path)
    assert result.status == "ok"
    assert abs(result.log10_estimate * 2.302585093 - known(*RUNS[name])[0]) < 4 * result.rel_error


def test_a_saved_tilt_of_populations_opens():
    """Commit 092c13c learned it for a pool of 16 servers, whose losses it makes likelier."""
    tilt = distrare.load_measure(STORED / "age-tilt-1.msgpack").tilt([10])
    assert tilt.arrival[0, 0] > 1 > tilt.service[0, 0] > 0


def name_of(kept):
    return kept.partition("/")[2].partition("@")[0]


def extracted(kept, folder):
    release, _, run = kept.partition("/")
    archive = ARCHIVES[release]
    archive.extractall(folder, [name for name in archive.namelist() if name.startswith(f"{run}/")])
    return folder / run


def _fixed_wait(job):
    """Erlang's formula for M/D/1 with services of 1."""
    load, time = job.network.arrival_rates[0], job.event.time
    terms = ((load * (k - time), math.factorial(k), k) for k in range(int(time) + 1))
    return 1 - (1 - load) * sum(x**k * math.exp(-x) / factorial for x, factorial, k in terms)


def _pool_tail(job):
    """M/M/c, summed as far as a double can tell."""
    servers, weights = job.network.nodes[0].servers, [1.0]
    for length in range(1, 500):
        weights.append(weights[-1] * job.network.arrival_rates[0] / min(length, servers))
    return sum(weights[job.event.level :]) / sum(weights)


FORMULAS = {
    "mm1": lambda job: (7 / 3 - 1) / ((7 / 3) ** job.event.level - 1),
    "md1": lambda job: math.exp(
        overflow_log_probability(
            job.network.arrival_rates[0], [1 / job.network.service_rates[0]], job.event.level
        )
    ),
    "shared-tail": lambda job: 0.5**job.event.level,
    "queue-delay": lambda job: math.exp(-job.event.time),
    "queue-within": within,
    "fixed-wait": _fixed_wait,
    "overloaded-tail": _pool_tail,
}


@functools.cache
def _by_rules(text):
    return Rules(distrare.Job.model_validate_json(text)).answer()


def truth(name, job):
    """The logarithm of the answer to one of the run's jobs, and its relative error."""
    if (case := JOB_OF[name]) in FORMULAS:
        return math.log(FORMULAS[case](job)), 1e-6
    if job.network.is_plain:
        return known(case, job.event.level)
    return math.log(_by_rules(job.model_dump_json(exclude={"run"}))), 1e-6


def assert_same(stored, opened, place="result"):
    """Later releases may add keys, and reword sentences."""
    if isinstance(stored, dict):
        assert set(stored) <= set(opened), place
        for key in set(stored) - {"warnings", "verdict", "why", "question", "version"}:
            assert_same(stored[key], opened[key], f"{place}.{key}")
    elif isinstance(stored, list):
        for one, other in zip(stored, opened, strict=True):
            assert_same(one, other, place)
    else:
        assert opened == (pytest.approx(stored, rel=1e-9, abs=0) if type(stored) is float else stored), place


@pytest.mark.parametrize("kept", KEPT)
def test_every_kept_run_opens_whole(kept, tmp_path):
    folder = extracted(kept, tmp_path)
    stored, opened = json.loads((folder / "result.json").read_text()), distrare.load_result(folder).to_dict()
    assert set(stored) <= set(opened) and (opened["job"], opened["seed"]) == (stored["job"], stored["seed"])
    for key in ("status", "transitions", "seconds", "estimate", "rel_error", "method", "value"):
        assert opened.get(key) == stored.get(key)
    assert_same(stored, opened)
    assert opened["warnings"].count(EARLIER_VERSION) == 1
    assert len(opened["warnings"]) > len(stored["warnings"])
    if (folder / "measure.msgpack").exists():
        assert (
            distrare.load_measure(folder).arrays().keys()
            == distrare.load_result(folder).measure.arrays().keys()
        )
    written = json.loads((folder / "job.json").read_text())
    assert job_to_dict(read_job(folder / "job.json", lambda job: job)) == written


def assert_resumes(kept, folder):
    name, result = name_of(kept), distrare.resume(extracted(kept, folder), max_seconds=300)
    assert result.status == "ok", result.warnings
    points = getattr(result, "points", [result])
    if name in SIZINGS:
        points, log_target = [result.meets, result.misses], math.log(result.target)
        assert truth(name, result.meets.job)[0] <= log_target < truth(name, result.misses.job)[0]
        assert result.meets.job.event.time or abs(result.interval[0] - result.interval[1]) == 1
    for point in points:
        assert abs(z_score(point.answer, *truth(name, point.job))) < 4


def _round(kept):
    return int(number) if (number := kept.partition("@")[2].partition("-")[0]).isdecimal() else -1


LATEST = {name_of(kept): kept for kept in sorted(KEPT, key=_round) if not kept.startswith("1/")}
"""Of each run of the last release, the stop that holds the most of its state."""
QUICK = [kept for kept in KEPT if kept.startswith("1/") or kept in LATEST.values()]


@pytest.mark.parametrize("kept", QUICK)
def test_every_method_feature_and_study_resumes(kept, tmp_path):
    assert_resumes(kept, tmp_path)


@pytest.mark.parametrize("kept", [kept for kept in KEPT if kept not in QUICK])
def test_a_kept_run_resumes_from_every_stage(kept, tmp_path):
    assert_resumes(kept, tmp_path)


WITH_OWN_JOB = {job: name for name, (job, _) in ESTIMATES.items() if job_file(job).is_relative_to(STORED)}
"""A run of each job that is kept beside the runs."""


@pytest.mark.parametrize(("job", "name"), WITH_OWN_JOB.items())
def test_a_job_file_means_what_it_meant(job, name, tmp_path):
    written = json.loads((extracted(f"092c13c/{name}@finished", tmp_path) / "job.json").read_text())
    assert job_to_dict(read_job(job_file(job), lambda job: job)) | {"run": written["run"]} == written
