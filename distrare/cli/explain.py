"""`distrare explain`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from distrare.cli.app import command
from distrare.cli.display import finish
from distrare.cli.options import JsonFlag, Placement
from distrare.cli.progress import watching


@command(
    "distrare explain checkout",
    "distrare explain mine.toml --report mine.html",
    "distrare explain runs/first --json",
)
def explain(
    unread: dict[str, Any],
    placement: Placement,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write it all, with plots, as an HTML page.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say how the event happens, what to change, and how much the data allow.

    JOB may also be the DIR of a kept run, which then keeps the explanation too. The answer itself is
    found to 5%, unless the job or --rel-error asks otherwise. --max-seconds is for all the work.
    """
    with watching() as watch:
        from distrare.api.explaining import explain

        if report:
            from distrare.report.page import checked_path, write_report

            checked_path(report)
        result = explain(progress=watch.show, **unread, **placement)
        if report:
            write_report(result, report)
    finish(result, as_json)
