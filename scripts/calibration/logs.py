"""The study's two files. Each has one JSON row for a job, and a later row replaces an earlier one."""

import contextlib
import json
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from distrare.input.parsing import parse_job
from distrare.input.writing import job_to_dict
from scripts.calibration.trials import Case, Trial, Truth

FORMAT_VERSION = 1
LOG, TRUTHS = Path(__file__).with_name("log.jsonl"), Path(__file__).with_name("truths.jsonl")
ROOT = Path(__file__).parents[2]


class Row(NamedTuple):
    commit: str
    trials: Sequence[Trial]
    error: str = ""
    """The exception that kept the job from being finished."""


def current_commit() -> str:
    """It ends in "+" if the package has edits that are not committed."""
    edited = _git("status", "--porcelain", "distrare").stdout
    return (_git("rev-parse", "--short=7", "HEAD").stdout.strip() or "unknown") + "+" * bool(edited)


def is_commit(name: str) -> bool:
    return descends(name, name)


def descends(commit: str, ancestor: str) -> bool:
    """Whether it is that commit or a later one. A commit that this checkout lacks is neither."""
    return _git("merge-base", "--is-ancestor", ancestor, commit.removesuffix("+")).returncode == 0


def _git(*words: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True, check=False)


def read_log(path: Path) -> dict[str, Row]:
    return {
        row["name"]: Row(row["commit"], [Trial(**each) for each in row["trials"]], row.get("error", ""))
        for row in _rows(path)
    }


def add_to_log(path: Path, name: str, row: Row) -> None:
    error = {"error": row.error} if row.error else {}
    _append(path, name, row.commit, {"trials": [each._asdict() for each in row.trials], **error})


def read_truths(path: Path) -> dict[str, Case | None]:
    """None stands for a job whose truth could not be had."""
    return {
        row["name"]: Case(row["groups"], parse_job(row["job"]), Truth(**row["truth"]))
        if "job" in row
        else None
        for row in _rows(path)
    }


def add_truth(path: Path, name: str, commit: str, case: Case | None) -> None:
    """The job is kept too, since the size that is drawn for it depends on the solver of the day."""
    keys = case and {"groups": case.groups, "truth": case.truth._asdict(), "job": job_to_dict(case.job)}
    _append(path, name, commit, keys or {})


def _rows(path: Path) -> Iterator[dict[str, Any]]:
    for line in path.read_text().splitlines() if path.exists() else []:
        with contextlib.suppress(json.JSONDecodeError):  # A stop may have cut the row off.
            row = json.loads(line)
            if row.get("format_version") != FORMAT_VERSION:
                raise SystemExit(f"{path} has a row that is not of format version {FORMAT_VERSION}.")
            yield row


def _append(path: Path, name: str, commit: str, keys: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    row = {"format_version": FORMAT_VERSION, "name": name, "commit": commit, **keys}
    with path.open("a") as file:
        # The line break comes first, so that a row which was cut off cannot spoil this one.
        file.write("\n" * bool(file.tell()) + json.dumps(row))
