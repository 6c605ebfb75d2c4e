"""The result of a run, as users see it."""

import math
from dataclasses import dataclass
from typing import Any

from distrare.estimation.answer import Answer, Status, log10


def _exp(log_value: float | None) -> float | None:
    return None if log_value is None or log_value > 709 else math.exp(log_value)


@dataclass(frozen=True)
class Result:
    answer: Answer
    status: Status
    seed: int
    transitions: int
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        answer = self.answer
        return {
            "format_version": 1,
            "status": self.status,
            "estimate": _exp(answer.log_estimate),
            "log10_estimate": log10(answer.log_estimate),
            "rel_error": answer.rel_error,
            "ci_low": _exp(answer.log_ci_low),
            "ci_high": _exp(answer.log_ci_high),
            "method": answer.method,
            "seed": self.seed,
            "replications": answer.replications,
            "transitions": self.transitions,
            "seconds": self.seconds,
            "warnings": list(answer.warnings),
            "verdict": list(answer.verdict),
            "why": answer.why,
            "diagnostics": answer.diagnostics,
            "details": answer.details,
        }
