"""The cases, their true values, and runs on them."""

import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import distrare
from scripts.reproduce.cells import Figure

ROOT = Path(__file__).resolve().parents[2]
_CASES = ROOT / "tests" / "cases"


def case(name: str, level: int) -> distrare.Job:
    return distrare.load_job(_CASES / f"{name}.toml").with_level(level)


def truth(name: str, level: int) -> Figure:
    entries = json.loads((_CASES / "expected.json").read_text())[name]
    (entry,) = [entry for entry in entries if entry["level"] == level]
    return Figure(entry["value"], 100 * entry["rel_error"])


@dataclass(frozen=True)
class Bench:
    quick: bool
    seed: int
    workers: int

    def levels(self, levels: Iterable[int]) -> list[int]:
        return [min(levels)] if self.quick else list(levels)

    def paths(self, paths: int) -> int:
        return min(paths, max(paths // 20, 2000)) if self.quick else paths

    def seconds(self, seconds: float) -> float:
        return seconds / 4 if self.quick else seconds

    def run(self, name: str, level: int, method: str, seconds: float = 60, **options: Any) -> distrare.Result:
        job = case(name, level).with_options(method=method, max_seconds=self.seconds(seconds), **options)
        result = distrare.estimate(job, seed=self.seed, workers=self.workers)
        print(f"{name}@{level} {method} {options}: {result.status}, {result.seconds:.1f} s", file=sys.stderr)
        return result

    def warm_up(self) -> None:
        """Compiles the kernels, which would otherwise eat into the first runs' seconds."""
        ways = [
            ("tandem3", "sdh", "auto"),
            ("tandem3", "ce-state", "auto"),
            ("tandem3", "ce-state", "multiscale"),
            ("uniform-hyperexp-tandem", "ce-state", "auto"),
            ("md1", "ce-static", "auto"),
        ]
        for name, method, smoothing in ways:
            self.run(name, 10, method, 600, replications=2000, smoothing=smoothing)
