"""Jobs on a Ray cluster, from Python."""

import os
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from distrare.api.running import JobLike, MeasureLike, as_job, begin
from distrare.errors import InputError
from distrare.input.grid import Vary, axes_of, for_study, only_one
from distrare.loop import State
from distrare.model.job import Job
from distrare.model.options import Overrides
from distrare.results.of_run import result_of
from distrare.results.outcome import Outcome
from distrare.runtime.blas import one_blas_thread
from distrare.studies.size import begin_size
from distrare.studies.sweep import begin_sweep

if TYPE_CHECKING:
    from distrare.runtime.service.client import Service


@dataclass(frozen=True)
class RemoteJob:
    """A submitted job. Its id and the cluster's URL find it again from any process."""

    id: str
    url: str

    def status(self) -> dict[str, Any]:
        """What `distrare status --json` prints."""
        return _service(self.url).standing(self.id).to_dict()

    def logs(self) -> str:
        return _service(self.url).logs(self.id)

    def stop(self) -> None:
        """Returns once the job has saved its checkpoint and ended."""
        _service(self.url).stop(self.id)

    def result(self, *, wait: bool = True, out: str | os.PathLike[str] | None = None) -> Outcome:
        """The result of an estimate, a sweep or a sizing. With `out`, the whole run is fetched there."""
        service = _service(self.url)
        for _ in service.follow(self.id) if wait else ():
            pass
        job, run = service.result(self.id, out)
        return result_of(run, job)


def _service(url: str) -> "Service":
    from distrare.runtime.service.client import Service

    return Service(url)


def submit(
    job: JobLike,
    ray: str,
    *,
    vary: Vary | None = None,
    target: float | str | timedelta | None = None,
    measure: MeasureLike | None = None,
    workers: int | None = None,
    metrics_port: int | None = None,
    metrics_host: str | None = None,
    out: str | Path | None = None,
    **overrides: Unpack[Overrides],
) -> RemoteJob:
    """Sends a job to the cluster whose dashboard is at the URL `ray`, and returns once it has started.

    With `vary` it is a sweep, and with `target` as well a sizing. The other arguments are those
    of `estimate`.
    """
    job, state = begin_any(as_job(job, **overrides), vary, target, measure)
    service = _service(ray)
    job_id = service.submit(
        job, state, out=out, workers=workers, metrics_port=metrics_port, metrics_host=metrics_host
    )
    return RemoteJob(job_id, service.url)


def begin_any(
    job: Job, vary: Vary | None, target: object, measure: MeasureLike | None
) -> tuple[Job, State[Any]]:
    """The job as it runs, and the first state of an estimate, a sweep or a sizing."""
    if vary is None:
        if target is not None:
            raise InputError("--target needs --vary, which names what is to be sized.")
        return job, begin(job, measure)
    if measure is not None:
        raise InputError("--measure starts a single run: leave it out, or leave out --vary.")
    job = for_study(job, axes := axes_of(vary), target)
    with one_blas_thread():
        return job, begin_sweep(job, axes) if target is None else begin_size(job, only_one(axes), target)
