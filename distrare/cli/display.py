"""Answers on standard output, and the exit status."""

import json
import sys
from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
    from rich.console import RenderableType

    from distrare.results.outcome import Outcome
    from distrare.results.summary import Summary

_WIDEST = 100


def exit_status(status: str) -> int:
    return {"ok": 0, "interrupted": 130}.get(status, 3)


def finish(outcome: "Outcome", as_json: bool) -> NoReturn:
    """Prints the outcome, and exits as its status says."""
    if as_json:
        print_json(outcome.to_dict())
    else:
        print_summary(outcome.summary())
    raise typer.Exit(exit_status(outcome.status))


def print_json(data: dict[str, Any]) -> None:
    from distrare.results.outcome import strict

    print(json.dumps(strict(data), allow_nan=False, indent=2 if sys.stdout.isatty() else None), flush=True)


def print_summary(summary: "Summary") -> None:
    if not sys.stdout.isatty():
        print(summary.text(), flush=True)
        return
    from rich.console import Console
    from rich.padding import Padding

    console = Console()
    for index, block in enumerate(_blocks(summary)):
        if index:
            console.print()
        console.print(block, width=None if isinstance(block, Padding) else min(console.width, _WIDEST))


def _blocks(summary: "Summary", title_style: str = "") -> list["RenderableType"]:
    from rich.console import Group
    from rich.padding import Padding
    from rich.table import Table
    from rich.text import Text

    blocks: list[RenderableType] = [Text(summary.title, title_style)] if summary.title else []
    if summary.headline or summary.status:
        badge = "bold green" if summary.status == "ok" else "bold yellow"
        gap = "   " if summary.headline else ""
        blocks.append(Text.assemble("  ", (summary.headline, "bold"), gap, (summary.status, badge)))
    for header, rows in ((summary.header, summary.rows), ((), summary.facts)):
        if rows:
            table = Table(box=None, show_header=bool(header), pad_edge=False)
            for index in range(len(rows[0])):
                style = "dim" if index == 0 and not header else None
                table.add_column(Text(header[index] if header else ""), style=style, overflow="fold")
            for row in rows:
                table.add_row(*map(Text, row))
            blocks.append(Padding(table, (0, 0, 0, 2), expand=False))
    if summary.notes:
        blocks.append(Group(*map(Text, summary.notes)))
    for section in summary.sections:
        blocks += _blocks(section, "bold underline")
    if summary.warnings:
        blocks.append(
            Group(*(Text.assemble(("Warning: ", "bold yellow"), each) for each in summary.warnings))
        )
    return blocks
