"""The flags that commands share.

Options of the `[run]` table are taken as text, so that they are read and checked as in a job file.
"""

from collections.abc import Callable, Iterator
from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distrare.model.options import FLAGS
from distrare.runtime.placement import Placement

if TYPE_CHECKING:
    from distrare.model.job import Job

__all__ = [
    "FLAG_GROUPS",
    "JsonFlag",
    "MaxSeconds",
    "MetricsHost",
    "MetricsPort",
    "Out",
    "Placement",
    "Ray",
    "RelError",
    "Workers",
]


def _flag(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False, **more)


JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
RelError = Annotated[float | None, _flag("R", "Standard error over estimate to reach.")]
MaxSeconds = Annotated[float | None, _flag("S", "Stop after this long with the answer so far.")]
Workers = Annotated[int | None, _flag("N", "Threads or Ray workers. Default: one for each CPU.", min=1)]
Ray = Annotated[
    str | None,
    typer.Option("--ray", metavar="local|ADDRESS", help="Run on Ray: a private one, or that cluster."),
]
MetricsPort = Annotated[int | None, _flag("PORT", "Serve Prometheus metrics on this port.", min=0, max=65535)]
MetricsHost = Annotated[str | None, _flag("HOST", "Where the metrics listen. Default: 127.0.0.1.")]
Out = Annotated[Path | None, _flag("DIR", "Keep the job, a checkpoint, the measure and the result here.")]


def _job(job: str, **overrides: str | None) -> "Job":
    from distrare.input.jobfile import load_job

    return load_job(job, **overrides)


def _draft(job: str, **overrides: str | None) -> "Job":
    from distrare.input.checks import check_draft
    from distrare.input.jobfile import read_job

    return read_job(job, check_draft, **overrides)


def _unread(job: str, **overrides: str | None) -> dict[str, Any]:
    return {"job": job, **overrides}


def _job_flags() -> Iterator[Parameter]:
    argument = typer.Argument(metavar="JOB", help="A job file, or the name of an example.")
    yield Parameter("job", Parameter.KEYWORD_ONLY, annotation=Annotated[str, argument])
    for key, flag in FLAGS.items():
        annotation = Annotated[str | None, _flag(flag.metavar, flag.help)]
        yield Parameter(key, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


for _group in (_job, _draft, _unread):
    _group.__signature__ = Signature(list(_job_flags()))  # type: ignore[union-attr]


def _placement(
    workers: Workers = None,
    ray: Ray = None,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = None,
    out: Out = None,
) -> Placement:
    return Placement(workers=workers, ray=ray, metrics_port=metrics_port, metrics_host=metrics_host, out=out)


FLAG_GROUPS: dict[str, Callable[..., Any]] = {
    "job": _job,
    "draft": _draft,
    "unread": _unread,
    "placement": _placement,
}
