"""The shortened compiler, against plain Python, and the cache of kernels."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from distrare.compiled import helpers, store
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
def number(factor=1): return NUMBER * factor
"""


def copy_package(folder, number=1):
    package = folder / "distrare"
    shutil.copytree(Path(helpers.__file__).parent, package / "compiled")
    (package / "__init__.py").touch()
    (package / "number.py").write_text(f"NUMBER = {number}\n")
    (package / "kernel.py").write_text(KERNEL)
    return folder


def run(folder, cache, first="", then="print(number())"):
    """The kernel's answer in a new process, and whether it was compiled there."""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", f"{first}\nfrom distrare.kernel import number\n{then}"]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not list(folder.rglob("*.nb?"))
    return float(done.stdout), "Compiling" in done.stderr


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


def test_a_write_that_fails_half_way_leaves_no_code_under_another_name(filled, tmp_path):
    """The index is lost, and the new one gives the old file to floats. Then the disk is full."""
    cache, copy = shutil.copytree(filled, tmp_path / "cache"), copy_package(tmp_path / "copy")
    next(cache.rglob("*.nbi")).write_bytes(b"")
    full = "from numba.core.caching import IndexDataCacheFile as F; F._save_data = lambda *_: open('.', 'w')"
    assert run(copy, cache, full, "print(number(0.5))") == (0.5, True)
    assert run(copy, cache, then="print(number(0.5))") == (0.5, True)


def test_files_that_were_swapped_or_altered_are_not_believed(tmp_path):
    files = store._LabelledFiles(str(tmp_path), "kernel", "stamp")
    for key in "abc":
        files.save(key, f"the code for {key}")
    first, second, third = sorted(tmp_path.glob("*.nbc"))
    shutil.copy(first, second)
    third.write_bytes(third.read_bytes().replace(b"code", b"cold"))
    assert [files.load(key) for key in "abcd"] == ["the code for a", None, None, None]


def test_an_edit_to_the_compiler_is_noticed(filled, tmp_path):
    cache, copy = shutil.copytree(filled, tmp_path / "cache"), copy_package(tmp_path / "copy")
    with (copy / "distrare" / "compiled" / "libraries.py").open("a") as file:
        file.write("_LEVEL = 1\n")
    assert run(copy, cache) == (1, True)


def test_a_numba_without_the_private_hooks_compiles_as_usual(tmp_path):
    other = (
        "import numba; numba.__version__ = '0.99.0'\n"
        "del numba.core.codegen.JITCodeLibrary, numba.core.caching.IndexDataCacheFile"
    )
    assert run(copy_package(tmp_path), tmp_path / "cache", other) == (1, True)


def test_the_package_allows_only_the_versions_of_numba_that_were_checked():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    minors = [int(version.split(".")[1]) for version in helpers._CHECKED]
    assert f"numba>=0.{min(minors)},<0.{max(minors) + 1}" in project["dependencies"]
