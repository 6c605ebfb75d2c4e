"""Rare events in queueing networks, by importance sampling that tunes itself.

    import distrare as dr

    network = dr.tandem(0.09, [0.23, 0.227, 0.227, 0.226])
    result = dr.estimate(dr.overflow(network, level=200))
    result.estimate, result.confidence_interval(), result.status

Names are imported on first use, so that importing the package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from distrare.api.explaining import explain
    from distrare.api.inspection import fit, import_traces, validate
    from distrare.api.remote import RemoteJob, submit
    from distrare.api.running import estimate, load_measure, load_result, resume, save_job, save_measure
    from distrare.api.studies import compare, size, sweep
    from distrare.errors import DistrareError, InputError, NotApplicableError
    from distrare.input.build import (
        abandonment,
        call,
        delay,
        failure,
        loss,
        mean_time,
        network,
        node,
        overflow,
        tail,
        tandem,
        within,
    )
    from distrare.input.ciw_import import from_ciw
    from distrare.input.jobfile import load_job
    from distrare.model.job import Job
    from distrare.model.network import Network, Node
    from distrare.report.page import write_report
    from distrare.results.comparison import Comparison
    from distrare.results.explanation import Explanation
    from distrare.results.inspected import FitResult, TraceImport, Validation
    from distrare.results.measure import Measure
    from distrare.results.outcome import Outcome, Snapshot
    from distrare.results.result import Result
    from distrare.results.staffing import StaffingResult
    from distrare.results.study import SizeResult, SweepResult

__all__ = [
    "Comparison",
    "DistrareError",
    "Explanation",
    "FitResult",
    "InputError",
    "Job",
    "Measure",
    "Network",
    "Node",
    "NotApplicableError",
    "Outcome",
    "RemoteJob",
    "Result",
    "SizeResult",
    "Snapshot",
    "StaffingResult",
    "SweepResult",
    "TraceImport",
    "Validation",
    "abandonment",
    "call",
    "compare",
    "delay",
    "estimate",
    "explain",
    "failure",
    "fit",
    "from_ciw",
    "import_traces",
    "load_job",
    "load_measure",
    "load_result",
    "loss",
    "mean_time",
    "network",
    "node",
    "overflow",
    "resume",
    "save_job",
    "save_measure",
    "size",
    "submit",
    "sweep",
    "tail",
    "tandem",
    "validate",
    "within",
    "write_report",
]

_HOMES = {
    "api.running": ("estimate", "load_measure", "load_result", "resume", "save_job", "save_measure"),
    "errors": ("DistrareError", "InputError", "NotApplicableError"),
    "results.comparison": ("Comparison",),
    "results.inspected": ("FitResult", "TraceImport", "Validation"),
    "api.inspection": ("fit", "import_traces", "validate"),
    "results.measure": ("Measure",),
    "results.outcome": ("Outcome", "Snapshot"),
    "results.result": ("Result",),
    "results.staffing": ("StaffingResult",),
    "results.study": ("SizeResult", "SweepResult"),
    "input.build": (
        "abandonment",
        "call",
        "delay",
        "failure",
        "loss",
        "mean_time",
        "network",
        "node",
        "overflow",
        "tail",
        "tandem",
        "within",
    ),
    "input.ciw_import": ("from_ciw",),
    "model.job": ("Job",),
    "input.jobfile": ("load_job",),
    "model.network": ("Network", "Node"),
    "api.explaining": ("explain",),
    "results.explanation": ("Explanation",),
    "api.remote": ("RemoteJob", "submit"),
    "report.page": ("write_report",),
    "api.studies": ("compare", "size", "sweep"),
}

# Hidden from type checkers, so that they still report a mistyped name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"distrare.{module}"), name)
        raise AttributeError(f"module 'distrare' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
