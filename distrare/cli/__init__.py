"""The command line."""

import gc
import importlib
import io
import sys
from collections.abc import Sequence

from distrare.errors import DistrareError, InputError
from distrare.runtime.process import treat_sigterm_as_ctrl_c

COMMANDS = {
    "run": ("run",),
    "explain": ("explain",),
    "inspection": ("validate", "fit", "import", "examples", "schema"),
    "studies": ("sweep", "size"),
    "compare": ("compare",),
    "report": ("report",),
    "service": ("resume", "submit", "jobs", "status", "logs", "stop", "result"),
}
"""The modules of this package and the commands that each defines, in the order of the help."""


def invoke(arguments: Sequence[str]) -> int:
    """Runs a command, and returns its exit status."""
    from distrare.cli.app import app

    wanted = [module for module, names in COMMANDS.items() if arguments and arguments[0] in names]
    for module in wanted or COMMANDS:
        importlib.import_module(f"{__name__}.{module}")
    try:
        app(list(arguments), prog_name="distrare")
    except SystemExit as exit:
        return int(exit.code or 0)
    except DistrareError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("Error: Out of memory; try fewer --workers or --layers, or another --method.", file=sys.stderr)
        return 1
    return 0


def main() -> None:
    # Imports make many objects and no garbage, and looking for it would take a tenth of a short command.
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    treat_sigterm_as_ctrl_c()
    try:
        status = invoke(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    if threads := sys.modules.get("distrare.runtime.threads"):
        threads.exit_if_busy(status)
    sys.exit(status)
