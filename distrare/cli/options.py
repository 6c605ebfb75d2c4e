"""The flags that commands share.

Options of the `[run]` table are taken as text, so that they are read and checked as in a job file.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distrare.placement import Placement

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

_METHODS = "auto (the default), ce-state, split, ce-static, sdh, jn, pw, reversal, coupling, exact or naive."
_SMOOTHERS = "auto (the default), modes, multiscale, none, average, spline or kernel."


def _job(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job file, or the name of an example.")],
    level: Annotated[str | None, _flag("L", "The count that the event is about.")] = None,
    method: Annotated[str | None, _flag("NAME", _METHODS)] = None,
    rel_error: Annotated[str | None, _flag("R", "Standard error over estimate. Default: 0.01.")] = None,
    replications: Annotated[
        str | None, _flag("N", "Paths in the final estimate, whatever its error.")
    ] = None,
    max_seconds: Annotated[str | None, _flag("S", "Stop with the answer so far. Default: 300.")] = None,
    seed: Annotated[str | None, _flag("N", "Fixes the answer to the bit. Default: drawn and shown.")] = None,
    smoothing: Annotated[str | None, _flag("NAME", f"For ce-state: {_SMOOTHERS}")] = None,
    layers: Annotated[str | None, _flag("N", "For ce-state: boundary layers of the table.")] = None,
    update: Annotated[
        str | None, _flag("NAME", "For ce-state with general times: precise or linear.")
    ] = None,
    dependence_range: Annotated[str | None, _flag("N", "For sdh: the dependence range b.")] = None,
) -> "Job":
    from distrare.model.jobfile import load_job

    return load_job(
        job,
        level=level,
        method=method,
        rel_error=rel_error,
        replications=replications,
        max_seconds=max_seconds,
        seed=seed,
        smoothing=smoothing,
        layers=layers,
        update=update,
        dependence_range=dependence_range,
    )


def _placement(
    workers: Workers = None,
    ray: Ray = None,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = None,
    out: Out = None,
) -> Placement:
    return Placement(workers=workers, ray=ray, metrics_port=metrics_port, metrics_host=metrics_host, out=out)


FLAG_GROUPS: dict[str, Callable[..., Any]] = {"job": _job, "placement": _placement}
