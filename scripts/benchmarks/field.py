"""Jobs as engineers bring them, and how the cost grows: `python -m scripts.benchmarks.field`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from distrare.input import build
from distrare.input.jobfile import load_job
from distrare.model.job import Job
from scripts.benchmarks.learning import alone

_FIELD = Path(__file__).parents[2] / "tests" / "field"
_METHODS = ("auto", "ce-state", "split")
_LIMIT = 15


def _seconds(job: Job, method: str) -> str:
    figures = alone(job, method=method, rel_error=0.02, max_seconds=_LIMIT)
    if figures.status == "ok":
        return f"{figures.seconds:.1f}"
    return f"({figures.rel_error:.1%})" if figures.rel_error < 1 else "(none)"


def _line(nodes: int = 2, servers: int = 2, waiting: int = 10) -> Job:
    """Pools in tandem at a load of 0.6, with the count that far over all servers of one."""
    service = {"dist": "gamma", "shape": 2.5, "mean": 1}
    network = build.tandem(0.6 * servers, [service] * nodes, servers=servers)
    return build.tail(network, round(0.8 * servers * nodes) + 2 * waiting)


def _growth() -> Iterator[str]:
    jobs = {
        "2 nodes of 2 servers, level 23": _line(),
        "Ten times the nodes, level 52": _line(nodes=20),
        "Ten times the servers, level 52": _line(servers=20),
        "About ten times the level, 203": _line(waiting=100),
    }
    for label, job in jobs.items():
        figures = alone(job, method="auto", rel_error=0.05, max_seconds=3 * _LIMIT)
        flag = "" if figures.status == "ok" else f" ({figures.status})"
        yield f"| {label} | {figures.log10:.1f} | {figures.seconds:.1f}{flag} | {figures.mebibytes:.0f} |"


def section(quick: bool) -> str:
    names = sorted(json.loads((_FIELD / "expected.json").read_text()))
    alone(load_job(_FIELD / "plain-pool16-gamma.toml"), rel_error=0.1)
    lines = [
        "## Engineers' jobs",
        "",
        f"Seconds to 2% on the jobs in `tests/field`, with one seed and the second opinion included. "
        f"A run that is not `ok` after {_LIMIT} s shows in brackets the error that it had reached.",
        "",
        "| Job | " + " | ".join(f"`{method}`" for method in _METHODS) + " |",
        "|---" + "|--:" * len(_METHODS) + "|",
    ]
    for name in names[-1:] if quick else names:
        job = load_job(_FIELD / f"{name}.toml")
        lines.append(f"| {name} | " + " | ".join(_seconds(job, method) for method in _METHODS) + " |")
    lines += [
        "",
        "Growth of `auto` at 5%, on the tail of pools in tandem with gamma times and a load of 0.6:",
        "",
    ]
    lines += [
        "| Job | log10 answer | Seconds | Peak MiB |",
        "|---|--:|--:|--:|",
        *(() if quick else _growth()),
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section("--quick" in sys.argv))
