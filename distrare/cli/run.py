"""`distrare run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distrare.cli.app import command
from distrare.cli.display import finish
from distrare.cli.options import JsonFlag, Placement
from distrare.cli.progress import watching

if TYPE_CHECKING:
    from distrare.model.job import Job


@command(
    "distrare run tandem4 --level 200",
    "distrare run mine.toml --rel-error 0.002 --seed 1 --json",
    "distrare run mine.toml --ray local --out runs/first",
)
def run(
    job: "Job",
    placement: Placement,
    measure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a saved measure, or that of a run's DIR.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate the answer to a job.

    A flag overrides the key of the same name in the job file. The exit status is 0 for an answer
    that can be trusted, 3 for any other answer, and 2 for bad input.
    """
    with watching() as watch:
        from distrare.api.running import estimate

        result = estimate(job, measure=measure, progress=watch.show, **placement)
    finish(result, as_json)
