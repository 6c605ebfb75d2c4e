"""Where compiled kernels are kept.

Numba's own cache notices edits to a kernel's file only, and is tied to the path of that file. Here each
kernel gets a directory named after the text of its file and of the files which that imports. So an edit to a
callee is noticed, and every copy of one release, such as one that Ray ships to a worker, finds the same code.
"""

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numba

_OWN_IMPORT = re.compile(r"^from (distrare[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def cache_root() -> Path:
    """Where compiled kernels go. Never the package's own directory, which may be read-only."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "distrare"


def _imported(source: str) -> Iterator[Path]:
    """The package's files that a module imports at its top level."""
    for module, names in _OWN_IMPORT.findall(source):
        base = Path(__file__).parents[2].joinpath(*module.split("."))
        files = [base / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        yield from (path for path in (base.with_suffix(".py"), *files) if path.is_file())


def _digest(*parts: str) -> str:
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


@functools.cache
def _fingerprint(path: Path) -> str:
    source = path.read_text(encoding="utf-8")
    return _digest(source, *map(_fingerprint, _imported(source)))


@functools.cache
def directory_of(path: Path) -> str:
    """For the kernels of that file. The whole compiler counts, since parts of it are imported late."""
    compiler = sorted(Path(__file__).parent.glob("*.py"))
    return _digest(numba.__version__, *map(_fingerprint, [path, *compiler]))
