"""`distrare compare`."""

from typing import TYPE_CHECKING, Annotated

import typer

from distrare.cli.app import command
from distrare.cli.display import finish
from distrare.cli.options import JsonFlag, Workers
from distrare.cli.progress import watching

if TYPE_CHECKING:
    from distrare.model.job import Job


@command(
    "distrare compare tandem4 --level 50",
    "distrare compare mine.toml --methods sdh,ce-state --max-seconds 20 --json",
    without=("method", "max_seconds"),
)
def compare(
    job: "Job",
    methods: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The methods to run. Default: all that apply.")
    ] = None,
    max_seconds: Annotated[float, typer.Option(metavar="S", help="Shared equally among the methods.")] = 60.0,
    workers: Workers = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the methods that apply to a job side by side.

    Each stops at --rel-error or at the end of its share of the time. Compilation is not counted.
    The exit status is 3 if no method ends ok, or if one that does is contradicted.
    """
    with watching() as watch:
        from distrare.api import studies

        names = ",".join(methods) if methods else None
        result = studies.compare(job, names, max_seconds=max_seconds, progress=watch.show, workers=workers)
    finish(result, as_json)
