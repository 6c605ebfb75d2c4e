"""A run or a study as one HTML page that needs no other file and no network."""

import os
from importlib import resources
from pathlib import Path

from distrare import __version__
from distrare.errors import InputError
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.report import explanation, sections, typical_path
from distrare.report.markup import Markup, tag
from distrare.results.explanation import Explanation
from distrare.results.of_run import result_of
from distrare.results.outcome import Outcome
from distrare.results.result import Result
from distrare.results.study import SweepResult
from distrare.runtime.directory import read_directory
from distrare.runtime.files import write_atomically

FORMAT_VERSION = 1

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
    f'<meta name="generator" content="distrare {__version__}">'
    f'<meta name="format_version" content="{FORMAT_VERSION}">'
)


def write_report(
    directory: str | os.PathLike[str] | Outcome, output: str | os.PathLike[str] | None = None
) -> Path:
    """Writes the report on a result, or on the run that `out` kept in a directory.

    By default it goes to report.html: in that directory, or for a result in the working directory.
    """
    if not isinstance(directory, str | os.PathLike | Outcome):
        raise InputError(f"A report is on a result or a run's directory, not a {type(directory).__name__}.")
    folder = Path() if isinstance(directory, Outcome) else Path(directory)
    path = folder / "report.html" if output is None else checked_path(Path(output))
    if not isinstance(directory, Outcome):
        job, run = read_directory(directory)
        directory = result_of(run, job)
    write_atomically(path, page(directory).encode())
    return path


def checked_path(path: Path) -> Path:
    if path.suffix.lower() not in (".html", ".htm") or not os.path.isdir(path.parent):
        raise InputError(f"Cannot write the report to {path}; name an .html file in a directory that exists.")
    return path


def page(outcome: Outcome) -> str:
    parts: list[Markup | None] = [sections.verdict(outcome)]
    if isinstance(outcome, SweepResult):
        varied = [parameter.name for parameter in outcome.curve.grid.parameters]
        parts += [sections.curve(outcome), sections.network(outcome.job, varied)]
        parts += [sections.evidence(outcome), sections.convergence(outcome)]
    elif isinstance(outcome, Result):
        problem = outcome._problem or Problem.of(unfolded(outcome.job))
        route = typical_path.typical_path(outcome, problem)
        colours = sections.node_colours(outcome, route)
        parts += [
            *(explanation.sections(outcome) if isinstance(outcome, Explanation) else ()),
            sections.through_period(outcome),
            sections.by_time(outcome),
            None
            if isinstance(outcome, Explanation) and outcome.ways
            else sections.pileup(outcome, route, colours),
            sections.network(outcome.job),
            sections.evidence(outcome),
            sections.convergence(outcome),
            sections.weights(outcome),
            sections.tilt(outcome, problem, colours),
        ]
    else:
        parts += [sections.methods(outcome), sections.network(outcome.job), sections.evidence(outcome)]
    style = Markup(resources.files("distrare.report").joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", outcome.summary().title), tag("style", style))
    body = tag("body", tag("main", *parts, tag("footer", f"Written by distrare {__version__}.")))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
