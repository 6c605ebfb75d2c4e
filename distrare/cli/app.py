"""The Typer application, and how a command joins it."""

import inspect
from collections import Counter
from collections.abc import Callable, Collection
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from distrare import __version__
from distrare.cli.options import FLAG_GROUPS

F = TypeVar("F", bound=Callable[..., None])


def _examples(lines: Collection[str]) -> str | None:
    # \b keeps the paragraph from being wrapped again.
    return "\n".join(["\b\nExamples:", *(f"  {line}" for line in lines)]) if lines else None


app = typer.Typer(
    name="distrare",
    epilog=_examples(
        [
            "distrare run tandem4 --level 200",
            "distrare examples tandem4 > mine.toml",
            "distrare validate mine.toml",
            "distrare sweep mm1 --vary level=10,20,40",
            "distrare run --help",
        ]
    ),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"distrare {__version__}")
        raise typer.Exit


@app.callback()
def _distrare(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Rare events in queueing networks, by importance sampling that tunes itself."""


class _Command(TyperCommand):
    """Of a flag that is given twice the last counts, so that a script can override its own defaults."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = list(args)
        rest = super().parse_args(ctx, args)
        values, _, order = self.make_parser(ctx).parse_args(given)
        for flag, count in Counter(order).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                used = f"only the last, {values[flag.name or '']!r}, is used"
                typer.echo(f"Warning: {flag.opts[0]} is given {count} times, and {used}.", err=True)
        return rest


def command(*examples: str, name: str | None = None, without: Collection[str] = ()) -> Callable[[F], F]:
    """Makes a function a command. Its docstring is the help, which ends with the examples.

    A parameter named in `FLAG_GROUPS` stands for that group's flags, less those in `without`, and
    receives what the group makes of them.
    """

    def register(function: F) -> F:
        parameters: list[inspect.Parameter] = []
        groups: dict[str, list[str]] = {}
        for key, parameter in inspect.signature(function).parameters.items():
            if key in FLAG_GROUPS:
                flags = inspect.signature(FLAG_GROUPS[key]).parameters
                groups[key] = [flag for flag in flags if flag not in without]
                parameters += [flags[flag] for flag in groups[key]]
            else:
                parameters.append(parameter)

        def call(**given: Any) -> None:
            for key, flags in groups.items():
                values = {flag: given.pop(flag) for flag in flags}
                given[key] = FLAG_GROUPS[key](**values)
            function(**given)

        signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        app.command(
            name or function.__name__, cls=_Command, help=inspect.getdoc(function), epilog=_examples(examples)
        )(call)
        return function

    return register
