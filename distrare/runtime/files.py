"""Stored files: written whole or not at all, marked with their kind and version, and checked when read."""

import contextlib
import json
import os
import secrets
import stat
import zlib
from pathlib import Path
from typing import Any

import msgpack

from distrare.errors import DistrareError, InputError
from distrare.model.job import Job
from distrare.records import record
from distrare.runtime.vetting import naming, probing, vet
from distrare.runtime.wire import FormatError, pack, plain, unpack

FORMAT_VERSION = 1
"""Of the JSON files and of a saved measure. A checkpoint has a version of its own."""

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""

MEASURE, RESULT = "measure.msgpack", "result.json"

_LARGEST = 2**32
"""Bytes. msgpack's own lengths end here."""


@record("saved-measure")
class SavedMeasure:
    """A change of measure, and the job for which it was learned."""

    job: Job
    measure: Any


def save_measure(path: str | os.PathLike[str], job: Job, measure: Any) -> None:
    write_atomically(Path(path), seal("measure", SavedMeasure(job, measure)))


def load_measure(path: str | os.PathLike[str]) -> SavedMeasure:
    """From a file that `save_measure` wrote, or from a run's directory."""
    path = Path(path) / MEASURE if Path(path).is_dir() else Path(path)
    return open_measure(read_bytes(path), str(path))


def open_measure(data: bytes, name: str) -> SavedMeasure:
    saved = unseal("measure", data, name)
    if not isinstance(saved, SavedMeasure):
        raise FormatError(f"Cannot read {name}: it holds no measure.")
    with probing(name):
        saved.measure.arrays()
    return saved


def seal(kind: str, value: Any, version: int = FORMAT_VERSION) -> bytes:
    """The value inside an envelope that any msgpack reader, of any version, can open."""
    content = pack(value)
    return pack(
        {
            "format": f"distrare {kind}",
            "format_version": version,
            "crc32": zlib.crc32(content),
            "content": content,
        }
    )


def unseal(kind: str, data: bytes, name: str) -> Any:
    """The value that `seal` wrapped. Errors call the data `name`."""
    _, content = open_envelope(kind, data, name)
    with naming(name):
        return unpack(content, vet)


def open_envelope(kind: str, data: bytes, name: str, newest: int = FORMAT_VERSION) -> tuple[int, bytes]:
    """The format version of what `seal` wrote, and its value, still packed."""
    try:
        envelope = plain(data)
    except (ValueError, msgpack.UnpackException):
        envelope = None
    if not isinstance(envelope, dict) or envelope.get("format") != f"distrare {kind}":
        raise FormatError(f"Cannot read {name}: it is damaged, or it is not a distrare {kind}.")
    version = _version(envelope, name, newest)
    content = envelope.get("content")
    if not isinstance(content, bytes) or zlib.crc32(content) != envelope.get("crc32"):
        raise FormatError(f"Cannot read {name}: it is damaged (its checksum does not match).")
    return version, content


def write_json(path: Path, document: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **document}, indent=1, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())


def parse_json(data: bytes, name: str) -> dict[str, Any]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise FormatError(f"Cannot read {name}: it is damaged, or it is not JSON that distrare wrote.")
    _version(document, name, FORMAT_VERSION)
    return document


def _version(document: dict[str, Any], name: str, newest: int) -> int:
    version = document.get("format_version")
    if not isinstance(version, int):
        raise FormatError(f"Cannot read {name}: it is damaged (it has no format version).")
    if version > newest:
        raise FormatError(
            f"Cannot read {name}: it has format {version}, and this version reads up to "
            f"{newest}; upgrade distrare."
        )
    return version


def read_bytes(path: Path) -> bytes:
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode) or found.st_size > _LARGEST:
            raise InputError(
                f"Cannot read {path}: it is not an ordinary file of at most {_LARGEST >> 30} GiB."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def write_atomically(path: Path, data: bytes) -> None:
    """After a crash or a full disk, the file is either as it was or complete."""
    partial = path.parent / f".{path.name}.{secrets.token_hex(4)}{PARTIAL}"
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise DistrareError(f"Cannot write {path}: {error.strerror}. Nothing was overwritten.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
