"""`distrare sweep` and `distrare size`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from distrare.cli.app import command
from distrare.cli.display import exit_status, finish
from distrare.cli.options import JsonFlag, Placement
from distrare.cli.progress import watching
from distrare.errors import InputError

if TYPE_CHECKING:
    from distrare.model.job import Job
    from distrare.results.staffing import StaffingResult
    from distrare.results.study import SweepResult

Csv = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the points as CSV; - is standard output.")
]

_NAMES = (
    "NAME is level, time, a node's key, such as NODE.capacity, NODE.replicas or NODE.CLASS.arrival_rate, "
    "or a call's timeout, attempts or hedge, such as NODE.CALLED.timeout or NODE.calls.1.timeout."
)


@command(
    "distrare sweep tandem4 --vary level=25,50,100",
    "distrare sweep bursty-loss --vary q2.capacity=10:60:10 --csv loss.csv",
    "distrare sweep mm1 --vary q1.arrival_rate=0.1:0.3:0.05 --out runs/load",
    "distrare sweep mm1 --vary servers=1,2 --vary level=10:40:10",
)
def sweep(
    draft: "Job",
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=VALUES", help=f"A list such as 10,20,40, or FIRST:LAST:STEP. {_NAMES}"),
    ],
    placement: Placement,
    csv: Csv = None,
    as_json: JsonFlag = False,
) -> None:
    """Answer a job at several values of a parameter.

    Several --vary give a grid, with a point for every combination. Each point starts from the last
    learned measure. --max-seconds is for the whole sweep.
    """
    _check_destination(csv, as_json)
    with watching() as watch:
        from distrare.api import studies

        result = studies.sweep(draft, vary, progress=watch.show, **placement)
    _finish(result, csv, as_json)


@command(
    "distrare size bursty-loss --vary q2.capacity --target 1e-9",
    "distrare size tandem4 --vary level --target 1e-12",
    "distrare size bursty-loss --vary q2.service_rate=2:10 --target 1e-15",
    "distrare size web-latency --vary time --target 1e-6",
    "distrare size call-centre-day --vary agents.servers --target 1e-3",
    without=("replications",),
)
def size(
    draft: "Job",
    vary: Annotated[list[str], typer.Option(metavar="NAME[=LOW:HIGH]", help=f"What to size. {_NAMES}")],
    target: Annotated[
        str,
        typer.Option(
            metavar="T",
            help="The largest probability allowed, as 1e-6 or 0.1%, or the shortest mean time. "
            'Write a probability above a half as "at most 0.9".',
        ),
    ],
    placement: Placement,
    csv: Csv = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the smallest value that meets a target.

    For an arrival rate it finds the largest. For the time of a delay it finds a percentile: a target
    of 1e-6 gives the p99.9999. A timeout can be too long as well as too short, so for a call's keys it
    tries the whole range. For the servers of a job with schedules it finds a schedule, which meets the
    target in every stretch. The exit status is 0 when the value is found, and 3 when no value can
    meet the target or the evidence does not settle it.
    """
    _check_destination(csv, as_json)
    with watching() as watch:
        from distrare.api import studies
        from distrare.input.grid import axes_of, only_one

        result = studies.size(draft, only_one(axes_of(vary)), target, progress=watch.show, **placement)
    _finish(result, csv, as_json)


def _check_destination(csv: Path | None, as_json: bool) -> None:
    """Before the run, so that a mistyped path does not cost it."""
    if csv == Path("-"):
        if as_json:
            raise InputError("--csv - and --json both write to standard output; give --csv a file.")
    elif csv and (os.path.isdir(csv) or not (os.path.isdir(csv.parent) and os.access(csv.parent, os.W_OK))):
        raise InputError(f"Cannot write {csv}; give --csv a file in a directory that you can write to.")


def _finish(result: "SweepResult | StaffingResult", csv: Path | None, as_json: bool) -> NoReturn:
    from distrare.runtime.files import write_atomically

    if csv == Path("-"):
        print(result.to_csv(), end="", flush=True)
        for warning in result.warnings:
            typer.echo(f"Warning: {warning}", err=True)
        raise typer.Exit(exit_status(result.status))
    try:
        finish(result, as_json)
    finally:
        # Last, so that the answer is on the screen even if the disk is full.
        if csv:
            write_atomically(csv, result.to_csv().encode())
