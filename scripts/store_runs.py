"""Writes runs of every method, measure, question, feature and study, for later releases to open and resume.

    PYTHONPATH=RELEASE python scripts/store_runs.py tests/stored/runs-COMMIT.zip

Run it once for each release, with a checkout of that release on the path. The runs are made by the public
functions alone. Each is kept before its first round, at the start of each stage, and when it has finished.
"""

import sys
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import distrare as dr

TESTS = Path(__file__).parents[1] / "tests"

ESTIMATES: dict[str, tuple[str, dict[str, Any]]] = {
    "auto": ("tandem4", {"level": 100}),
    "auto-clocks": ("md1", {"level": 30}),
    "exact": ("second-buffer-tail", {"level": 16, "method": "exact"}),
    "exact-formula": ("multi-server", {"level": 60, "method": "exact"}),
    "reversal": ("tandem3", {"level": 25, "method": "reversal"}),
    "coupling": ("finite-loss", {"method": "coupling", "rel_error": 0.002}),
    "modes": ("mm1", {"level": 20, "method": "ce-state"}),
    "table": ("second-buffer-tail", {"level": 16, "method": "ce-state"}),
    "clock-modes": ("md1", {"level": 30, "method": "ce-state", "smoothing": "modes"}),
    "clock-table": ("md1", {"level": 30, "method": "ce-state", "layers": 6}),
    "static": ("mm1", {"level": 20, "method": "ce-static"}),
    "clock-static": ("md1", {"level": 30, "method": "ce-static"}),
    "sdh": ("tandem2", {"level": 50, "method": "sdh"}),
    "jn": ("mm1", {"level": 20, "method": "jn"}),
    "pw": ("mm1", {"level": 20, "method": "pw"}),
    "naive": ("mm1", {"level": 6, "method": "naive"}),
    "naive-clocks": ("md1", {"level": 4, "method": "naive"}),
    "split": ("mm1", {"level": 20, "method": "split"}),
    "sdh-range": ("tandem2", {"level": 50, "method": "sdh", "dependence_range": 4}),
    "ages": ("plain-lognormal", {"method": "ce-state"}),
    "certain": ("mm1", {"level": 1}),
    "reduced": ("fault-deep-buffers", {}),
    "measured": ("plain-measured-pauses", {}),
    "line-split": ("line-loss", {"method": "split"}),
    "line-exact": ("line-abandonment", {}),
    "balancer-tilt": ("balancer-tail", {"method": "ce-state"}),
    "ranks-split": ("ranks-delay", {"method": "split"}),
    "ranks-naive": ("ranks-delay", {"method": "naive"}),
    "ranks-exact": ("ranks-wait", {"method": "exact"}),
    "ranks-tilt": ("ranks-overflow", {"method": "ce-state"}),
    "closed-tilt": ("closed-mean-time", {"method": "ce-state"}),
    "closed-split": ("closed-within", {"method": "split"}),
    "closed-naive": ("closed-overflow", {"method": "naive"}),
    "shared-race": ("shared-tail", {}),
    "delay-exact": ("queue-delay", {"method": "exact"}),
    "delay-tilt": ("queue-delay", {"method": "ce-state"}),
    "delay-formula": ("fixed-wait", {}),
    "within-exact": ("queue-within", {}),
    "within-long": ("queue-within", {"method": "split"}),
}
"""By the run's name: its job, and the options."""

SWEEPS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "sweep": ("mm1", "level=10,20", {"method": "ce-state"}),
    "sweep-class": ("ranks-overflow", "a.hi.arrival_rate=0.3,0.6,0.9", {"method": "split"}),
    "sweep-time": ("ranks-delay", "time=3,5", {}),
}
SIZINGS: dict[str, tuple[str, str, float, dict[str, Any]]] = {
    "size": ("mm1", "level", 1e-6, {"method": "ce-state"}),
    "size-class": ("ranks-overflow", "level", 0.02, {"method": "split"}),
    "size-servers": ("overloaded-tail", "desk.servers", 1e-4, {}),
    "size-time": ("queue-delay", "time", 1e-4, {"method": "split"}),
}


def job_file(name: str) -> Path:
    (path,) = (
        path for folder in ("cases", "field", "stored/jobs") for path in TESTS.glob(f"{folder}/{name}.*")
    )
    return path


def _runs() -> dict[str, Callable[..., dr.Outcome]]:
    kinds: list[tuple[Callable[..., dr.Outcome], dict[str, Any]]]
    kinds = [(dr.estimate, ESTIMATES), (dr.sweep, SWEEPS), (dr.size, SIZINGS)]
    return {
        name: partial(function, job_file(job), *arguments, **{"rel_error": 0.05, "seed": 1, **options})
        for function, table in kinds
        for name, (job, *arguments, options) in table.items()
    }


def _stops(history: Sequence[dr.Snapshot]) -> set[dr.Snapshot]:
    """The first round of each stage and, in a study, that of the last point."""
    stages = {(now.method, now.stage): now for now in reversed(history)}
    return {*stages.values(), *[now for now in history if now.point == history[-1].point][:1]}


def _stop_after(last: int, now: dr.Snapshot) -> None:
    if now.round == last:
        raise KeyboardInterrupt


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, run in _runs().items():
            result = run(out=Path(folder, f"{name}@finished"))
            print(name, result.status, f"{result.seconds:.1f} s", file=sys.stderr)
            run(out=Path(folder, f"{name}@0-out-of-time"), max_seconds=1e-6)
            for now in _stops(result.history[:-1]):
                run(
                    out=Path(folder, f"{name}@{now.round}-{now.stage}"),
                    progress=partial(_stop_after, now.round),
                )
        with zipfile.ZipFile(sys.argv[1], "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for path in sorted(Path(folder).glob("*/[!.]*")):
                archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    main()
