"""`distrare validate`, `fit`, `examples` and `schema`: the commands that run nothing."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distrare.cli.app import command
from distrare.cli.display import print_json, print_summary
from distrare.cli.options import JsonFlag
from distrare.errors import InputError

if TYPE_CHECKING:
    from distrare.model.job import Job


@command("distrare validate mine.toml", "distrare validate tandem4 --level 200 --method auto --json")
def validate(job: "Job", as_json: JsonFlag = False) -> None:
    """Check a job, and show how it was understood."""
    from distrare.cli.overview import overview, overview_summary

    found = overview(job)
    if as_json:
        print_json(found)
    else:
        print_summary(overview_summary(found))


@command("distrare fit times.csv", "distrare fit requests.csv --column latency --unit ms --json")
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Measured times: one a line, or a table.")],
    column: Annotated[
        str | None, typer.Option(metavar="NAME|N", help="A heading, or a number from 1. Default: found.")
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option("--unit", metavar="UNIT", help="That of bare numbers: ns, us, ms, s, min, h or d."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit laws to measured times, and print a line for a job."""
    from distrare.cli.fitted import fit_summary, fitted, lines_to_paste

    found = fitted(file, column, unit)
    if as_json:
        print_json(found)
    else:
        print_summary(fit_summary(found))
        print(f"\n{lines_to_paste(found)}")  # Plainly, so that no line is wrapped.


@command("distrare examples", "distrare examples tandem4 > mine.toml")
def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to print.")] = None,
) -> None:
    """List the example jobs, or print one to start from."""
    from distrare.examples import example_description, example_names, example_text
    from distrare.input.text import match, suggestion
    from distrare.model.words import shown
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
