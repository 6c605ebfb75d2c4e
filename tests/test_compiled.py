"""The shortened compiler, against plain Python, and the cache of kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from distrare.compiled import helpers
from distrare.compiled.jit import helper

CHECKED = numba.__version__.startswith(helpers._CHECKED)


class Inner(NamedTuple):
    flag: bool
    grid: Any
    small: Any
    rows: Any


class Outer(NamedTuple):
    nothing: None
    inner: Inner
    pair: tuple[int, float]
    line: Any


def shuffle(outer, index):
    inner = outer.inner
    inner.grid[index, -1] = outer.line[-2] + inner.small * inner.flag
    inner.grid[np.uint64(0)][1] += outer.pair[1]
    inner.rows[index]["count"] = inner.grid[np.int32(-1), np.uint8(0)]
    outer.line[inner.small] = outer.pair[0]
    return inner.grid[index, -1] + len(outer.line)


def sample():
    rows = np.zeros(3, [("age", np.float64), ("count", np.int32)])
    inner = Inner(True, np.arange(12.0).reshape(4, 3).T, np.int32(-3), rows)
    return Outer(None, inner, (7, 0.25), np.arange(10, dtype=np.int16)[::2])


@pytest.mark.parametrize("checked", [helpers._CHECKED, ()], ids=["shortened", "usual"])
def test_fields_and_elements_are_those_of_python(checked, monkeypatch):
    monkeypatch.setattr(helpers, "_CHECKED", checked)
    inlined = helper(shuffle)
    compiled = helpers.compile_bare_kernel(lambda outer, index: inlined(outer, index), _nrt=False)
    ours, theirs = sample(), sample()
    for index in (1, -1):
        assert compiled(ours, index) == shuffle(theirs, index)
    np.testing.assert_equal(ours, theirs)
    assert "get_call_type" not in vars(numba.types.Function)


def test_indices_are_checked_on_request():
    read = helpers.compile_bare_kernel(lambda outer, at: outer.line[at], _nrt=False, boundscheck=True)
    assert read(sample(), 4) == 8
    with pytest.raises(IndexError):
        read(sample(), 5)


@pytest.mark.skipif(not CHECKED, reason="this version of Numba compiles as usual")
def test_a_borrowed_tuple_is_not_returned():
    part = helper(lambda outer: (outer.inner, 1))
    with pytest.raises(numba.TypingError, match="cannot be returned"):
        helpers.compile_bare_kernel(lambda outer: part(outer)[1], _nrt=False)(sample())


KERNEL = """
from distrare.compiled.jit import bare_kernel
from distrare.number import NUMBER

@bare_kernel
def number(): return NUMBER
"""


def copy_package(folder, number=1):
    package = folder / "distrare"
    shutil.copytree(Path(helpers.__file__).parent, package / "compiled")
    (package / "__init__.py").touch()
    (package / "number.py").write_text(f"NUMBER = {number}\n")
    (package / "kernel.py").write_text(KERNEL)
    return folder


def run(folder, cache):
    """The kernel's answer in a new process, and whether it was compiled there."""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", "from distrare.kernel import number; print(number())"]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not list(folder.rglob("*.nb?"))
    return int(done.stdout), "Compiling" in done.stderr


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    assert run(copy_package(folder / "first"), folder / "cache") == (1, True)
    return folder / "cache"


def test_a_copy_at_another_path_finds_the_code(filled, tmp_path):
    assert run(copy_package(tmp_path), filled) == (1, False)


def test_an_edit_to_an_imported_module_is_noticed(filled, tmp_path):
    cache = shutil.copytree(filled, tmp_path / "cache")
    assert run(copy_package(tmp_path / "copy", number=2), cache) == (2, True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_is_compiled_anew(suffix, filled, tmp_path):
    cache = shutil.copytree(filled, tmp_path / "cache")
    (damaged,) = cache.rglob(f"*.{suffix}")
    damaged.write_bytes(b"")
    assert run(copy_package(tmp_path / "copy"), cache) == (1, True)
    assert damaged.stat().st_size


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert run(copy_package(tmp_path), tmp_path / "file" / "cache") == (1, True)
