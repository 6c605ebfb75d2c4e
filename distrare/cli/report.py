"""`distrare report`."""

from pathlib import Path
from typing import Annotated

import typer

from distrare.cli.app import command
from distrare.cli.progress import watching


@command("distrare run tandem4 --method ce-state --out runs/first", "distrare report runs/first")
def report(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="What --out of run, sweep or size wrote.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: DIR/report.html.")
    ] = None,
) -> None:
    """Write a run up as one HTML page, and print its path."""
    with watching():
        from distrare.report.page import write_report

        path = write_report(directory, output)
    print(path)
