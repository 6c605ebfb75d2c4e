"""What a release has stored must open in every later one."""

import dataclasses
import importlib
import json
import math
import shutil
import zipfile
from pathlib import Path

import pytest

import distrare
from distrare.records import CLASSES
from distrare.runtime.wire import record_modules
from scripts.store_runs import ESTIMATES
from tests.clock_truth import overflow_log_probability
from tests.truth import CASES, known, z_score

STORED = Path(__file__).parent / "stored"
RUNS = {"modes-1": ("tandem3", 25), "table-1": ("second-buffer-tail", 16), "clocks-1": ("md1", 30)}
"""Directories of format 1, stopped while learning or, for the table, while estimating."""


@pytest.mark.parametrize(("tag", "stored"), json.loads((STORED / "records-1.json").read_text()).items())
def test_a_record_keeps_its_fields_and_gives_new_ones_a_default(tag, stored):
    importlib.import_module(record_modules()[tag])
    fields = dataclasses.fields(CLASSES[tag])
    required = {f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING}
    assert required <= set(stored) <= {field.name for field in fields}


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_resumes_to_the_right_answer(name, tmp_path):
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    assert distrare.load_result(tmp_path).status == "interrupted"
    assert distrare.load_measure(tmp_path).arrays()
    result = distrare.resume(tmp_path)
    assert result.status == "ok"
    assert abs(result.log10_estimate * 2.302585093 - known(*RUNS[name])[0]) < 4 * result.rel_error


ARCHIVE = zipfile.ZipFile(STORED / "runs-1.zip")
"""Written by scripts/store_runs.py, with the release of format 1."""
KEPT = sorted({name.partition("/")[0] for name in ARCHIVE.namelist()})


def truth(name):
    case, level, _ = ESTIMATES[name]
    if name == "naive":
        return math.log((7 / 3 - 1) / ((7 / 3) ** level - 1)), 0
    if name == "naive-clocks":
        job = distrare.load_job(CASES / "md1.toml").network
        return overflow_log_probability(job.arrival_rates[0], [1 / job.service_rates[0]], level), 0
    return known(case, level)


@pytest.mark.parametrize("kept", KEPT)
def test_every_method_measure_and_study_opens_and_resumes(kept, tmp_path):
    ARCHIVE.extractall(tmp_path, [name for name in ARCHIVE.namelist() if name.startswith(f"{kept}/")])
    folder, name = tmp_path / kept, kept.partition("@")[0]
    stored, opened = json.loads((folder / "result.json").read_text()), distrare.load_result(folder).to_dict()
    assert set(stored) <= set(opened)
    if kept.endswith("finished"):
        for key in ("status", "job", "seed", "transitions", "estimate", "rel_error", "method", "value"):
            assert opened.get(key) == stored.get(key)
    if (folder / "measure.msgpack").exists():
        assert isinstance(distrare.load_measure(folder).arrays(), dict)
    result = distrare.resume(folder)
    assert result.status == "ok"
    if name == "size":
        assert result.value == 17
    elif name == "sweep":
        assert abs(z_score(result.points[1].answer, *known("mm1", 20))) < 4
    else:
        assert abs(z_score(result.answer, *truth(name))) < 4
