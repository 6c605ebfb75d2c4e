"""Submitting runs to a cluster, and getting them back. Nothing needs a shared disk."""

import logging
import os
import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from distrare import __version__
from distrare.errors import DistrareError, InputError
from distrare.loop import State
from distrare.model.job import Job
from distrare.runtime import files
from distrare.runtime.checkpoint import Stored, open_checkpoint, seal_checkpoint
from distrare.runtime.cluster.connection import PACKAGE
from distrare.runtime.directory import (
    CHECKPOINT,
    SUBMISSION,
    Directory,
    Submission,
    holding,
    reopen,
    require_run,
)
from distrare.runtime.driver import first_run
from distrare.runtime.placement import check_placement
from distrare.runtime.service import addresses
from distrare.runtime.service.layout import ERROR_MARK, ID_PATTERN, ID_PREFIX, LAUNCH, STATUS, home_of
from distrare.runtime.service.transport import LostFile, Transport, UnknownJob, Unreachable
from distrare.runtime.wire import FormatError

_log = logging.getLogger(__name__)

# Ray starts the entry point in a shell, where `python` may not be the one that runs Ray. The process
# that starts it is that Python, and it imports sitecustomize from the working directory.
_SITECUSTOMIZE = 'import os, sys\nos.environ["DISTRARE_PYTHON"] = sys.executable\n'
_ENTRY_POINT = 'exec "${DISTRARE_PYTHON:-python}" start.py'

_POLL_SECONDS = 0.5
_START_SECONDS = 60.0
_STOP_SECONDS = 30
_OUTAGE_SECONDS = 60.0
_STATUS_SECONDS, _FETCH_SECONDS = 5, 100


@dataclass(frozen=True)
class Standing:
    """A submitted job at one moment."""

    id: str
    question: str
    state: str
    """`pending`, `waiting` (for CPUs), `running`, `finished`, `stopped` or `failed`."""
    started: float | None
    seconds: float | None
    progress: dict[str, Any]
    """The job's own last word; empty until it has started, and once its node is gone."""
    error: str | None = None

    @property
    def over(self) -> bool:
        return self.state in ("finished", "stopped", "failed")

    def to_dict(self) -> dict[str, Any]:
        own = {"id": self.id, "question": self.question, "state": self.state, "error": self.error}
        times = {"started": self.started, "seconds": self.seconds}
        return {**self.progress, "format_version": files.FORMAT_VERSION, **own, **times}


class Service:
    """The distrare jobs of the cluster whose dashboard is at `url`."""

    def __init__(self, url: str) -> None:
        self._ray = Transport(url)
        self.url = self._ray.url
        self._silent_nodes: set[str] = set()

    def submit(
        self, job: Job, state: State[Any], *, out: str | os.PathLike[str] | None = None, **placement: Any
    ) -> str:
        """Starts any first state of the job, and returns its id. `out` is where it will be fetched to.

        `placement` may hold `workers`, `metrics_port` and `metrics_host`.
        """
        with ExitStack() as stack:
            directory = None if out is None else stack.enter_context(holding(out))
            if directory:
                directory.require_unused()
            return self._send(Stored(job, first_run(job, state)), directory, **placement)

    def resume(
        self,
        out: str | os.PathLike[str],
        *,
        rel_error: float | None = None,
        max_seconds: float | None = None,
        **placement: Any,
    ) -> str:
        """Continues the run in a directory on the cluster, as a new job."""
        require_run(out)
        with holding(out) as directory:
            fetch_submitted(directory, self.url)
            return self._send(reopen(directory, rel_error, max_seconds), directory, **placement)

    def _send(
        self,
        stored: Stored,
        directory: Directory | None,
        workers: int | None = None,
        metrics_port: int | None = None,
        metrics_host: str | None = None,
    ) -> str:
        check_placement(workers, metrics_port, metrics_host)
        self._ray.require_supported_release()
        job_id = ID_PREFIX + secrets.token_hex(4)
        launch = {
            "id": job_id,
            "workers": workers,
            "metrics_port": metrics_port,
            "metrics_host": metrics_host,
        }
        with tempfile.TemporaryDirectory() as parcel, self._refusals():
            _pack_parcel(Path(parcel), stored, launch)
            self._ray.submit_job(
                entrypoint=_ENTRY_POINT,
                submission_id=job_id,
                runtime_env={
                    "working_dir": parcel,
                    "py_modules": [str(PACKAGE)],
                    "excludes": ["__pycache__"],
                    "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)},
                },
                metadata={"distrare_version": __version__, "question": stored.job.question.words},
            )
        _log.info(f"Submitted {job_id}.")
        self._await_start(job_id)
        if directory:
            directory.begin(*stored)
            addresses.remember(self.url, job_id)
            directory.mark_submitted(Submission(self.url, job_id))
        return job_id

    def _await_start(self, job_id: str) -> None:
        """So that a cluster which cannot run the job says so while the user is still there."""
        deadline = time.monotonic() + _START_SECONDS
        while not (standing := self.standing(job_id)).progress:
            if standing.error:
                raise DistrareError(standing.error)
            if standing.over or time.monotonic() > deadline:
                return
            time.sleep(_POLL_SECONDS)

    def jobs(self) -> list[Standing]:
        """Oldest first."""
        with self._refusals():
            infos = [info for info in self._ray.list_jobs() if "distrare_version" in (info.metadata or {})]
        return [self._standing(info) for info in sorted(infos, key=lambda info: info.start_time or 0)]

    def standing(self, job_id: str) -> Standing:
        return self._standing(self._info(job_id))

    def logs(self, job_id: str) -> str:
        self._info(job_id)
        with self._refusals():
            return str(self._ray.get_job_logs(job_id))

    def follow(self, job_id: str) -> Iterator[str]:
        """The lines of the log as they come, until the job is over. A short outage is ridden out."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                over = self._info(job_id).status.is_terminal()
                text = self.logs(job_id)
                heard = time.monotonic()
            except Unreachable:
                if time.monotonic() - heard > _OUTAGE_SECONDS:
                    raise
                over, text = False, ""
            end = len(text) if over else text.rfind("\n") + 1
            yield from text[shown:end].splitlines()
            shown = max(shown, end)
            if over:
                return
            time.sleep(2 * _POLL_SECONDS)

    def stop(self, job_id: str) -> Standing:
        """Returns once the job has saved its checkpoint and ended."""
        self._info(job_id)
        with self._refusals():
            self._ray.stop_job(job_id)
        deadline = time.monotonic() + 3 * _STOP_SECONDS
        while not (standing := self.standing(job_id)).over:
            if time.monotonic() > deadline:
                raise DistrareError(f"{job_id} was told to stop, but has not yet: see `distrare status`.")
            time.sleep(_POLL_SECONDS)
        return standing

    def result(self, job_id: str, out: str | os.PathLike[str] | None = None) -> Stored:
        """The run of a job that is over. A failed job raises its cause, after `out` has its checkpoint."""
        if out is None:
            stored = self._fetch(job_id)
        else:
            with holding(out) as directory:
                stored = self.fetch_into(directory, job_id)
        if error := self.standing(job_id).error:
            raise DistrareError(error)
        return stored

    def fetch_into(self, directory: Directory, job_id: str) -> Stored:
        stored, submission = self._fetch(job_id), directory.submission()
        awaited = submission is not None and submission.id == job_id
        if not awaited and (submission or not directory.holds(stored)):
            directory.require_unused()
        directory.finish(*stored)
        directory.mark_submitted(None)
        addresses.forget(self.url, job_id)
        return stored

    def _fetch(self, job_id: str) -> Stored:
        info = self._info(job_id)
        if not info.status.is_terminal():
            raise DistrareError(
                f"{job_id} is still running: wait with `distrare result --wait`, or use `distrare stop`."
            )
        try:
            data = self._file(info, CHECKPOINT)
        except LostFile as error:
            raise LostFile(
                f"{error} The files of {job_id} are lost if the node that it ran on is gone."
            ) from error
        if data is None:
            raise DistrareError(self._standing(info).error or f"{job_id} was stopped before it had begun.")
        return open_checkpoint(data, f"the checkpoint of {job_id}", lambda name: self._file(info, name))

    def _info(self, job_id: str) -> Any:
        unknown = UnknownJob(f"The cluster at {self.url} has no job {job_id!r}: `distrare jobs` lists them.")
        if not re.fullmatch(ID_PATTERN, job_id):
            raise unknown
        with self._refusals():
            try:
                return self._ray.get_job_info(job_id)
            except RuntimeError as error:
                if "status code 404" in str(error):
                    raise unknown from None
                raise

    def _file(self, info: Any, name: str) -> bytes | None:
        if not info.driver_node_id:
            return None
        seconds = _STATUS_SECONDS if name == STATUS else _FETCH_SECONDS
        return self._ray.read_log_file(info.driver_node_id, f"{home_of(info.submission_id)}/{name}", seconds)

    def _progress(self, info: Any) -> dict[str, Any]:
        """Ray's record of a job outlives the node that has its files. A dead node is asked only once."""
        try:
            data = None if info.driver_node_id in self._silent_nodes else self._file(info, STATUS)
            return files.parse_json(data, f"the status of {info.submission_id}") if data else {}
        except LostFile:
            if info.status.is_terminal():
                self._silent_nodes.add(info.driver_node_id)
        except FormatError:
            pass
        return {}

    def _standing(self, info: Any) -> Standing:
        progress = self._progress(info)
        live = "waiting" if progress.get("waiting_for_cpus") else "running" if progress else "pending"
        state = {"SUCCEEDED": "finished", "STOPPED": "stopped", "FAILED": "failed"}.get(
            info.status.value, live
        )
        if info.status.is_terminal() and progress.get("status") == "running":
            # It was killed, and had no last word.
            progress |= {"status": "failed" if state == "failed" else "interrupted", "workers": 0}
            progress["waiting_for_cpus"] = False
        started = info.start_time / 1000 if info.start_time else None
        ended = info.end_time / 1000 if info.end_time else time.time()
        return Standing(
            info.submission_id,
            info.metadata.get("question", ""),
            state,
            started,
            started and max(ended - started, 0.0),
            progress,
            _cause(info) if state == "failed" else None,
        )

    @contextmanager
    def _refusals(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            gist = str(error).strip().splitlines()[-1]
            raise Unreachable(f"The cluster at {self.url} could not do that: {gist}") from error


def _pack_parcel(parcel: Path, stored: Stored, launch: dict[str, Any]) -> None:
    """The job's working directory. The checkpoint holds the job, and so any samples that it names."""
    package = metadata.distribution("distrare")
    # A report is drawn where it is asked for, so a cluster can do without those libraries.
    required = [each for each in package.requires or [] if not each.startswith(("matplotlib", "pygraphviz"))]
    needs = {"python": package.metadata["Requires-Python"], "requirements": required}
    files.write_json(parcel / LAUNCH, launch | needs)
    files.write_atomically(parcel / CHECKPOINT, seal_checkpoint(*stored))
    files.write_atomically(parcel / "sitecustomize.py", _SITECUSTOMIZE.encode())
    shutil.copyfile(Path(__file__).with_name("start.py"), parcel / "start.py")


def _cause(info: Any) -> str:
    """Ray's message for a failed job ends with the last lines of its log."""
    lines = (info.message or "no reason was given").strip().splitlines()
    for line in reversed(lines):
        if line.startswith(ERROR_MARK):
            return str(line.removeprefix(ERROR_MARK))
    if info.driver_exit_code and info.driver_exit_code < 0:
        lines = [f"its process was killed by signal {-info.driver_exit_code}"]
    return (
        f"{info.submission_id} failed ({lines[-1].rstrip('.')}): see `distrare logs`; "
        "`distrare result --out DIR` fetches its last checkpoint."
    )


def fetch_submitted(directory: Directory, url: str | None = None) -> None:
    """Brings a directory up to date, if its run was submitted. `url` is one that the user has given."""
    if not (submission := directory.submission()):
        return
    otherwise = f"To carry on from before the submission, delete {directory.path / SUBMISSION}."
    if addresses.was_given(*submission):
        url = submission.url
    elif url is None:
        raise InputError(f"{directory.how_to_fetch(submission)} {otherwise}")
    _log.info(f"Fetching {submission.id} from {url}.")
    try:
        Service(url).fetch_into(directory, submission.id)
    except (Unreachable, UnknownJob) as error:
        raise DistrareError(f"{error} {otherwise}") from error
