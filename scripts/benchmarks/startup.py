"""How long the commands take to answer: `python -m scripts.benchmarks.startup`."""

import statistics
import subprocess
import sys
import time

_DISTRARE = ("-m", "distrare")
_COMMANDS: dict[str, tuple[tuple[str, ...], float | None]] = {
    "python -c pass": (("-c", "pass"), None),
    'python -c "import distrare"': (("-c", "import distrare"), 0.7),
    "distrare --help": ((*_DISTRARE, "--help"), 0.7),
    "distrare validate tandem4": ((*_DISTRARE, "validate", "tandem4"), 0.7),
    "distrare validate mesh20": ((*_DISTRARE, "validate", "mesh20"), 0.7),
    "distrare run mm1": ((*_DISTRARE, "run", "mm1"), 2.0),
    "distrare run mm1 --method ce-state": ((*_DISTRARE, "run", "mm1", "--method", "ce-state"), 2.0),
}
"""Python's arguments for each, and the seconds that it should stay under."""


def _seconds(arguments: tuple[str, ...]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def section(quick: bool) -> str:
    repeats = 3 if quick else 9
    lines = [
        "## Start-up",
        "",
        f"Wall time of a whole process: the median of {repeats} runs, after one that warms the kernel cache.",
        "",
        "| Command | Seconds | Aim | Share of the aim |",
        "|---|---:|---:|---:|",
    ]
    for name, (arguments, aim) in _COMMANDS.items():
        _seconds(arguments)
        seconds = statistics.median(_seconds(arguments) for _ in range(repeats))
        against = f"{aim:g} | {seconds / aim:.0%}" if aim else " | "
        lines.append(f"| `{name}` | {seconds:.2f} | {against} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section(quick="--quick" in sys.argv))
