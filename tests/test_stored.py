"""What a release has stored must open in every later one."""

import dataclasses
import importlib
import json
import shutil
from pathlib import Path

import pytest

import distrare
from distrare.records import CLASSES
from distrare.runtime.wire import record_modules
from tests.truth import known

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
