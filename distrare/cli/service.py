"""`distrare resume`, and the commands for jobs on a cluster."""

import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from distrare.cli.app import command
from distrare.cli.display import finish, print_json, print_summary
from distrare.cli.options import JsonFlag, MaxSeconds, MetricsHost, MetricsPort, Out, RelError, Workers
from distrare.cli.progress import watching
from distrare.runtime.service.addresses import USUAL_URL, default_url, is_url

if TYPE_CHECKING:
    from distrare.model.job import Job
    from distrare.runtime.service.client import Service, Standing

Url = Annotated[
    str | None,
    typer.Option(
        "--ray", metavar="URL", help=f"The cluster's dashboard. Default: $RAY_ADDRESS, or {USUAL_URL}."
    ),
]
JobId = Annotated[str, typer.Argument(metavar="ID", help="The id that `distrare submit` printed.")]
Wait = Annotated[bool, typer.Option("--wait", help="Show the job's progress until it ends, then its result.")]


def _service(url: str | None) -> "Service":
    from distrare.runtime.service.client import Service

    return Service(default_url() if url is None else url)


@command(
    "distrare resume runs/first",
    "distrare resume runs/first --rel-error 0.002",
    f"distrare resume runs/first --ray {USUAL_URL}",
)
def resume(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The --out directory of a run.")],
    rel_error: RelError = None,
    max_seconds: MaxSeconds = None,
    workers: Workers = None,
    ray: Annotated[
        str | None,
        typer.Option("--ray", metavar="local|ADDRESS|URL", help="Run on Ray. A URL submits the run there."),
    ] = None,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = None,
    wait: Wait = False,
    as_json: JsonFlag = False,
) -> None:
    """Continue a stopped run, or tighten a finished one.

    The time limit starts afresh. A run that was only interrupted ends with the answer that it would
    have given undisturbed.
    """
    options: dict[str, Any] = {
        "rel_error": rel_error,
        "max_seconds": max_seconds,
        "workers": workers,
        "metrics_port": metrics_port,
        "metrics_host": metrics_host,
    }
    if ray and is_url(ray):
        service = _service(ray)
        with watching():
            job_id = service.resume(directory, **options)
        _after_submitting(service, job_id, directory, wait, as_json)
    with watching() as watch:
        from distrare.results.of_run import result_of
        from distrare.runtime import session

        job, run = session.resume(directory, ray=ray, on_round=watch.on_round, **options)
    finish(result_of(run, job), as_json)


@command(
    f"distrare submit tandem4 --level 200 --ray {USUAL_URL}",
    "distrare submit mine.toml --rel-error 0.001 --max-seconds 36000 --wait --out runs/long",
    "distrare submit mine.toml --vary q2.capacity --target 1e-9",
)
def submit(
    job: "Job",
    ray: Url = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="Submit a sweep of this. Several give a grid."),
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="P", help="With --vary: submit a sizing.")] = None,
    measure: Annotated[Path | None, typer.Option(metavar="FILE", help="Start from a saved measure.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="At most this many. Default: a fair share.")
    ] = None,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = None,
    out: Out = None,
    wait: Wait = False,
    as_json: JsonFlag = False,
) -> None:
    """Send a job to a Ray cluster, and print its id.

    The job carries on when this machine is gone. The package and the job's data are shipped with it.
    """
    with watching():
        from distrare.api.remote import begin_any

        job, state = begin_any(job, vary or None, target, measure)
        service = _service(ray)
        job_id = service.submit(
            job, state, out=out, workers=workers, metrics_port=metrics_port, metrics_host=metrics_host
        )
    _after_submitting(service, job_id, out, wait, as_json)


def _after_submitting(
    service: "Service", job_id: str, out: Path | None, wait: bool, as_json: bool
) -> NoReturn:
    if wait:
        _show_result(service, job_id, out, True, as_json)
    print(f"For its answer: {_result_command(service, job_id, out)}", file=sys.stderr)
    if as_json:
        print_json(service.standing(job_id).to_dict())
    else:
        print(job_id)
    raise typer.Exit


def _result_command(service: "Service", job_id: str, out: Path | None) -> str:
    words = ["distrare", "result", job_id, "--ray", service.url, "--wait"]
    return shlex.join([*words, "--out", str(out)] if out else words)


@command("distrare jobs", f"distrare jobs --ray {USUAL_URL} --json")
def jobs(ray: Url = None, as_json: JsonFlag = False) -> None:
    """List a cluster's jobs."""
    from distrare.results.summary import Summary, duration
    from distrare.runtime.files import FORMAT_VERSION

    standings = _service(ray).jobs()
    if as_json:
        print_json({"format_version": FORMAT_VERSION, "jobs": [each.to_dict() for each in standings]})
        return
    rows = tuple(
        (each.id, _state(each), _estimate(each), duration(each.seconds or 0), each.question)
        for each in standings
    )
    header = ("Id", "State", "Estimate", "Time", "Question")
    print_summary(Summary(header=header, rows=rows) if rows else Summary(title="The cluster has no jobs."))


@command("distrare status distrare-1a2b3c4d")
def status(job_id: JobId, ray: Url = None, as_json: JsonFlag = False) -> None:
    """Show where a submitted job stands."""
    _show_standing(_service(ray).standing(job_id), as_json)


@command("distrare logs distrare-1a2b3c4d --follow")
def logs(
    job_id: JobId,
    ray: Url = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Keep printing until the job ends.")] = False,
) -> None:
    """Print a submitted job's log."""
    service = _service(ray)
    for line in service.follow(job_id) if follow else service.logs(job_id).splitlines():
        print(line, flush=True)


@command("distrare stop distrare-1a2b3c4d")
def stop(job_id: JobId, ray: Url = None, as_json: JsonFlag = False) -> None:
    """Stop a submitted job. `distrare result --out DIR` then fetches it for `distrare resume`."""
    _show_standing(_service(ray).stop(job_id), as_json)


@command("distrare result distrare-1a2b3c4d", "distrare result distrare-1a2b3c4d --wait --out runs/long")
def result(
    job_id: JobId, ray: Url = None, out: Out = None, wait: Wait = False, as_json: JsonFlag = False
) -> None:
    """Print the result of a submitted job. The exit status is that of `distrare run`."""
    _show_result(_service(ray), job_id, out, wait, as_json)


def _show_result(service: "Service", job_id: str, out: Path | None, wait: bool, as_json: bool) -> NoReturn:
    from distrare.results.of_run import result_of
    from distrare.runtime.service.layout import END_MARK, ERROR_MARK

    try:
        ended = False
        for line in service.follow(job_id) if wait else ():
            ended = ended or line.startswith((END_MARK, ERROR_MARK))
            if not ended:
                print(line, file=sys.stderr, flush=True)
    except KeyboardInterrupt:
        print(f"The job carries on. For its answer: {_result_command(service, job_id, out)}", file=sys.stderr)
        raise typer.Exit(130) from None
    job, run = service.result(job_id, out)
    try:
        finish(result_of(run, job), as_json)
    except typer.Exit as done:
        # 130 would say that this command was interrupted.
        raise typer.Exit(min(done.exit_code, 3)) from None


def _state(standing: "Standing") -> str:
    if standing.state == "waiting":
        return "waiting for CPUs"
    if standing.state == "finished" and standing.progress:
        return f"finished: {standing.progress.get('status')}"
    return standing.state


def _estimate(standing: "Standing") -> str:
    from distrare.results.summary import magnitude, percent

    estimate, error = standing.progress.get("log10_estimate"), standing.progress.get("rel_error")
    return magnitude(estimate) + ("" if estimate is None or error is None else f" ± {percent(error)}")


def _show_standing(standing: "Standing", as_json: bool) -> None:
    from distrare.results.summary import Summary, amount, duration

    if as_json:
        print_json(standing.to_dict())
        return
    facts = [("Job", standing.id), ("State", _state(standing))]
    if standing.started:
        started = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(standing.started))
        facts.append(("Time", f"{duration(standing.seconds or 0)} from {started}"))
    if progress := standing.progress:
        level = "" if progress["level"] is None else f", level {progress['level']}"
        facts += [
            ("Stage", f"{progress['method']} {progress['stage']}, round {progress['round']}{level}"),
            ("Estimate so far", _estimate(standing)),
            ("Transitions", amount(progress["transitions"])),
        ]
        if not standing.over:
            facts.append(("Workers", str(progress["workers"])))
    notes = (standing.error,) if standing.error else ()
    print_summary(Summary(title=standing.question, facts=tuple(facts), notes=notes))
