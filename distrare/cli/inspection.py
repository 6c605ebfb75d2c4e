"""`distrare validate`, `fit`, `import`, `examples` and `schema`: the commands that run nothing."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distrare.cli.app import command
from distrare.cli.display import print_json, print_summary
from distrare.cli.options import JsonFlag
from distrare.errors import InputError
from distrare.model.words import shown

if TYPE_CHECKING:
    from distrare.model.job import Job
    from distrare.results.inspected import FitResult, TraceImport, Validation


@command("distrare validate mine.toml", "distrare validate tandem4 --level 200 --method auto --json")
def validate(job: "Job", as_json: JsonFlag = False) -> None:
    """Check a job, and show how it was understood."""
    from distrare.results.overview import validation

    _show(validation(job), as_json)


def _show(found: "Validation | FitResult | TraceImport", as_json: bool) -> None:
    if as_json:
        print_json(found.to_dict())
    else:
        print_summary(found.summary())


def _pairs(
    flag: str, given: list[str] | None, split: Callable[[str, str], tuple[str, str, str]]
) -> dict[str, str]:
    pairs = [split(each, "=") for each in given or ()]
    for name, equals, value in pairs:
        if not (equals and name):
            raise InputError(f"{flag} takes a name, = and a value, not {shown(name + equals + value)}.")
    return {name: value for name, _, value in pairs}


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help)


@command(
    "distrare fit times.csv",
    "distrare fit requests.csv --column latency --unit ms --json",
    "distrare fit results.jtl --where label=search",
    "distrare fit access.log --arrival",
)
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, a log, a load test or a histogram.")],
    column: Annotated[
        str | None, _option("--column", "NAME|N", "A heading, or a number from 1. Default: found.")
    ] = None,
    unit: Annotated[
        str | None, _option("--unit", "UNIT", "That of bare numbers: ns, us, ms, s, min, h or d.")
    ] = None,
    where: Annotated[
        list[str] | None, _option("--where", "NAME=VALUE", "Only the rows with this value.")
    ] = None,
    start: Annotated[
        str | None, _option("--start", "NAME|N", "The column of the moments at which times begin.")
    ] = None,
    end: Annotated[str | None, _option("--end", "NAME|N", "That of the moments at which they end.")] = None,
    dist: Annotated[
        str, _option("--dist", "DIST", "For a table of counts: histogram or weighted.")
    ] = "empirical",
    arrival: Annotated[bool, typer.Option("--arrival", help="Fit the gaps between arrivals.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Fit laws to measured times, and print a line for a job."""
    from distrare.api import inspection

    chosen = _pairs("--where", where, str.partition) or None
    found = inspection.fit(
        file, column=column, unit=unit, where=chosen, start=start, end=end, dist=dist, arrival=arrival
    )
    _show(found, as_json)
    if not as_json:
        print(f"\n{found.advice}")  # Plainly, so that no line is wrapped.


@command(
    "distrare import traces.json --out job.toml",
    "distrare import day/*.json.gz --out job.toml --sampling 1% --servers db=8 --replicas web=3",
    name="import",
)
def import_traces(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="OTLP JSON, or Jaeger's or Zipkin's.")
    ],
    out: Annotated[Path | None, _option("--out", "JOB", "The job file to write.")] = None,
    sampling: Annotated[
        str | None, _option("--sampling", "SHARE", "The share of the requests that were traced.")
    ] = None,
    rate: Annotated[
        str | None, _option("--rate", "RATE", "Or else the rate of all arrivals, such as 200/s.")
    ] = None,
    servers: Annotated[
        list[str] | None, _option("--servers", "NAME=N", "A service's pool. Default: unlimited.")
    ] = None,
    replicas: Annotated[
        list[str] | None, _option("--replicas", "NAME=N", "A service's replicas. Default: 1.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a job from traces."""
    from distrare.api import inspection

    pools, copies = (
        _pairs("--servers", servers, str.rpartition),
        _pairs("--replicas", replicas, str.rpartition),
    )
    _show(
        inspection.import_traces(files, out, sampling=sampling, rate=rate, servers=pools, replicas=copies),
        as_json,
    )


@command("distrare examples", "distrare examples tandem4 > mine.toml")
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to print.")] = None,
) -> None:
    """List the example jobs, or print one to start from."""
    from distrare.examples import example_description, example_names, example_text
    from distrare.input.text import match, suggestion
    from distrare.results.summary import aligned

    names = example_names()
    if name is None:
        print("\n".join(aligned([(each, example_description(each)) for each in names])))
    elif found := match(name.removesuffix(".toml"), names):
        print(example_text(found), end="")
    else:
        raise InputError(f"There is no example {shown(name)}; {suggestion(name, names)}")


@command("distrare schema > distrare.schema.json")
def schema() -> None:
    """Print the JSON Schema of job files, for editors."""
    from distrare.input.schema import job_schema

    print(json.dumps(job_schema(), indent=2))
