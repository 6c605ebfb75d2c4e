"""A run's directory. The checkpoint is the record; the other files are views of it for people and tools."""

import os
import re
import shlex
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distrare.errors import InputError
from distrare.input.parsing import revised, unchecked_job
from distrare.input.writing import job_to_dict
from distrare.model.job import Job
from distrare.results.of_run import result_of
from distrare.results.outcome import strict
from distrare.runtime import files
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.checkpoint import Stored, open_checkpoint, seal_checkpoint
from distrare.runtime.driver import Run
from distrare.runtime.files import MEASURE, RESULT
from distrare.runtime.locking import locked
from distrare.runtime.service.layout import ID_PATTERN
from distrare.runtime.wire import FormatError
from distrare.studies.outdated import Outdated

JOB, CHECKPOINT, HISTORY = "job.json", "checkpoint.msgpack", "history.json"
POINTS = "points.csv"
SUBMISSION = "submission.json"
"""Present while the newest checkpoint is on a cluster."""

_SAVING_SHARE = 0.05
"""The share of the wall time that checkpoints may take."""


class Submission(NamedTuple):
    url: str
    id: str


def require_run(path: str | os.PathLike[str]) -> None:
    if not os.path.exists(Path(path) / CHECKPOINT):
        raise InputError(f"There is no run in {path}: name a directory that --out has written.")


def read_directory(path: str | os.PathLike[str]) -> Stored:
    """Reads a run, finished or not. An unfinished one counts as interrupted."""
    require_run(path)
    directory = Directory(Path(path))
    if submission := directory.submission():
        raise InputError(directory.how_to_fetch(submission))
    return directory.read()


class Directory:
    """Write only to one that `holding` gave you."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._next_save = 0.0

    def require_unused(self) -> None:
        if (self.path / CHECKPOINT).exists():
            raise InputError(
                f"{self.path} already holds a run: continue it with `distrare resume`, "
                "or give --out another directory."
            )
        for name in (JOB, HISTORY, MEASURE, POINTS, RESULT, SUBMISSION):
            if os.path.lexists(self.path / name):
                raise InputError(f"{self.path / name} would be overwritten: give --out another directory.")

    def holds(self, stored: Stored) -> bool:
        """Whether that run is the one here, in whichever format it was written."""
        found = (self.path / CHECKPOINT).exists()
        return found and seal_checkpoint(*self._checkpoint()) == seal_checkpoint(*stored)

    def _checkpoint(self) -> Stored:
        def beside(name: str) -> bytes | None:
            return files.read_bytes(self.path / name) if (self.path / name).exists() else None

        path = self.path / CHECKPOINT
        return open_checkpoint(files.read_bytes(path), str(path), beside)

    def read(self) -> Stored:
        stored = self._checkpoint()
        path = self.path / JOB
        if path.exists() and not _same_question(
            files.parse_json(files.read_bytes(path), str(path)), stored.job
        ):
            raise InputError(
                f"{path} is not the job of the checkpoint beside it: move it away, "
                "and start a changed job with `distrare run`."
            )
        return stored

    def submission(self) -> Submission | None:
        path = self.path / SUBMISSION
        if not path.exists():
            return None
        document = files.parse_json(files.read_bytes(path), str(path))
        url, job_id = document.get("url"), document.get("id")
        if not (isinstance(url, str) and url.isprintable() and re.fullmatch(ID_PATTERN, str(job_id))):
            raise FormatError(f"Cannot read {path}: it is damaged (it names no cluster and job).")
        return Submission(url, str(job_id))

    def how_to_fetch(self, submission: Submission) -> str:
        command = ["distrare", "result", submission.id, "--ray", submission.url, "--out", str(self.path)]
        return (
            f"The run in {self.path} is on a cluster. If you trust that address with your Ray token, "
            f"fetch the run with `{shlex.join(command)}`."
        )

    def mark_submitted(self, submission: Submission | None) -> None:
        if submission:
            files.write_json(self.path / SUBMISSION, submission._asdict())
        else:
            (self.path / SUBMISSION).unlink(missing_ok=True)

    def begin(self, job: Job, run: Run) -> None:
        self.save(job, run)
        self._describe(job, run)

    def save_if_due(self, job: Job, run: Run) -> None:
        if time.monotonic() >= self._next_save:
            self.save(job, run)

    def save(self, job: Job, run: Run) -> None:
        began = time.monotonic()
        files.write_atomically(self.path / CHECKPOINT, seal_checkpoint(job, run))
        self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE

    def _describe(self, job: Job, run: Run) -> None:
        files.write_json(self.path / JOB, job_to_dict(job.with_options(seed=run.seed)))

    def finish(self, job: Job, run: Run) -> None:
        self.save(job, run)
        outcome = result_of(run, job)
        self._describe(job, run)
        files.write_json(
            self.path / HISTORY, strict({"rounds": [line.to_dict() for line in outcome.history]})
        )
        if (measure := Stored(job, run).measure) is not None:
            files.save_measure(self.path / MEASURE, job, measure)
        if to_csv := getattr(outcome, "to_csv", None):
            files.write_atomically(self.path / POINTS, to_csv().encode())
        files.write_json(self.path / RESULT, outcome.to_dict())


def _same_question(document: dict[str, Any], job: Job) -> bool:
    """Whether a job file differs from the job in its options at most.

    Neither is checked: a kept run must open even if a later release would refuse to start its job.
    """
    shown, kept = ({k: v for k, v in each.items() if k != "run"} for each in (document, job_to_dict(job)))
    try:
        # Reading both evens out the spelling, which another release may have written differently.
        return shown == kept or unchecked_job(shown) == unchecked_job(kept)
    except InputError:
        return False


@contextmanager
def holding(path: str | os.PathLike[str]) -> Iterator[Directory]:
    """Makes the directory if need be, and locks it. The lock goes with the process, however that ends."""
    path = Path(path)
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
        except BlockingIOError:
            raise InputError(f"Another run is writing to {path}: wait for it, or stop it.") from None
        except OSError as error:
            raise InputError(f"Cannot use {path} as a run's directory: {error.strerror}.") from error
        for leftover in path.glob(f".*{files.PARTIAL}"):
            leftover.unlink()
        yield Directory(path)


def reopen(directory: Directory, rel_error: float | None, max_seconds: float | None) -> Stored:
    """The directory's run with its new aims."""
    job, run = directory.read()
    job = revised(job, rel_error=rel_error, max_seconds=max_seconds)
    rel_error = None if rel_error is None else job.run.rel_error
    if isinstance(run.state, Outdated):
        with one_blas_thread():
            return Stored(job, replace(run, state=run.state.resumed(job, rel_error)))
    state = run.state if rel_error is None else run.state.retarget(rel_error)
    if prolonged := getattr(state, "prolonged", None):
        state = prolonged(job.run.max_seconds)
    return Stored(job, replace(run, state=state))
