"""How long `validate` takes on files of a million times, and in how much memory.

python -m scripts.benchmarks.times
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from distrare.model.limits import MOST_SAMPLES

_BLOCK = 10_000
_FORMS: dict[str, tuple[str, Callable[[int, float], str]]] = {
    "One number a line": ("latency_ms", lambda row, ms: f"{ms:.3f}"),
    "Mixed units": ("latency", lambda row, ms: f"{ms:.2f} ms" if ms < 50 else f"{ms / 1000:.5f} s"),
    "Clock durations": ("call,handle_time", lambda row, ms: f"{row},0:00:{ms / 1000:09.6f}"),
    "Decimal commas": ("Nr;Dauer (ms)", lambda row, ms: f"{row};{ms:.2f}".replace(".", ",")),
    "A log of six columns": (
        "timestamp,request_id,path,status,bytes,latency_ms",
        lambda row, ms: (
            f"2026-01-05T09:00:00.{row:06}Z,{row},/api/v1/orders/search,200,{row % 9973},{ms:.3f}"
        ),
    ),
}


def _write(path: Path, form: str, rows: int) -> None:
    """In blocks, since a child's peak memory starts at its parent's."""
    (heading, line), random = _FORMS[form], np.random.default_rng(1)
    with path.open("w") as file:
        print(heading, file=file)
        for start in range(0, rows, _BLOCK):
            times = random.lognormal(3, 0.8, _BLOCK).tolist()
            file.writelines(f"{line(row, ms)}\n" for row, ms in enumerate(times, start))


def cost_of(words: list[str]) -> tuple[int, float, float]:
    """Of a command: its exit status, seconds of CPU time, and peak MiB."""
    command = [sys.executable, "-m", "distrare", *words]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    return os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def section(quick: bool) -> str:
    lines = [
        "## Files of times",
        "",
        "`distrare validate` on a job that reads the file. The last one is over the limit, and is refused.",
        "",
        "| File | Times | MiB | Exit status | CPU seconds | Peak MiB |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    cases = [(form, MOST_SAMPLES) for form in _FORMS] + [("One number a line", 5 * MOST_SAMPLES)]
    with tempfile.TemporaryDirectory() as folder:
        job, times = Path(folder, "job.json"), Path(folder, "times.csv")
        node = {"arrival_rate": "10/s", "service": {"dist": "empirical", "file": times.name}}
        job.write_text(json.dumps({"node": [node], "event": {"level": 30}}))
        for form, rows in cases[: 1 if quick else None]:
            _write(times, form, rows)
            status, seconds, peak = cost_of(["validate", str(job)])
            size = times.stat().st_size / 2**20
            lines.append(f"| {form} | {rows:,} | {size:.0f} | {status} | {seconds:.1f} | {peak:.0f} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(section(quick=False))
