"""A run, a sweep or a sizing as one HTML page that needs no other file and no network."""

import os
from importlib import resources
from pathlib import Path

from distrare import __version__
from distrare.errors import InputError
from distrare.model.problem import Problem
from distrare.report import sections, typical_path
from distrare.report.markup import Markup, tag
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


def write_report(directory: str | os.PathLike[str], output: str | os.PathLike[str] | None = None) -> Path:
    """Writes the report on the run that `out` kept in a directory, by default to report.html there."""
    path = Path(directory) / "report.html" if output is None else Path(output)
    if path.suffix.lower() not in (".html", ".htm") or (
        not os.path.isdir(path.parent) and output is not None
    ):
        raise InputError(f"Cannot write the report to {path}; name an .html file in a directory that exists.")
    job, run = read_directory(directory)
    write_atomically(path, page(result_of(run, job), typical_path.problem_in(run.state, job)).encode())
    return path


def page(outcome: Outcome, problem: Problem) -> str:
    parts: list[Markup | None] = [sections.verdict(outcome)]
    if isinstance(outcome, SweepResult):
        parts += [sections.curve(outcome), sections.network(outcome.job, outcome.parameter)]
        parts.append(sections.convergence(outcome))
    elif isinstance(outcome, Result):
        route = typical_path.typical_path(outcome, problem)
        colours = sections.node_colours(outcome, route)
        parts += [
            sections.network(outcome.job, None),
            sections.pileup(outcome, route, colours),
            sections.convergence(outcome),
            sections.tilt(outcome, problem, colours),
            sections.weights(outcome),
        ]
    style = Markup(resources.files("distrare.report").joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", outcome.summary().title), tag("style", style))
    body = tag("body", tag("main", *parts, tag("footer", f"Written by distrare {__version__}.")))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"
