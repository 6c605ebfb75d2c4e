"""What a method concludes."""

import math
from dataclasses import field
from typing import Any, Literal, Self

from distrare.records import record

Status = Literal["ok", "budget-exhausted", "unreliable", "interrupted"]


@record("unserved")
class Unserved:
    """The long-run share of the customers offered who are lost or give up."""

    share: float | None = None
    rel_error: float | None = None
    """None if nothing vouches for the share."""
    nodes: tuple[str, ...] = ()
    """Where, if not at the watched nodes."""
    left_out: bool = True
    """False if the answer counts them all, or there can be none."""


@record("answer")
class Answer:
    """Logarithms are natural. -inf is an exact 0, and None is unknown."""

    method: str
    status: Status
    log_estimate: float | None = None
    rel_error: float | None = None
    log_ci_low: float | None = None
    log_ci_high: float | None = None
    replications: int = 0
    verdict: tuple[str, ...] = ()
    """Sentences on why the status is what it is."""
    warnings: tuple[str, ...] = ()
    """Sentences on what is wrong, and what to try."""
    why: str | None = None
    """Why `auto` chose this method."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """JSON values that describe the sample."""
    details: dict[str, Any] = field(default_factory=dict)
    """JSON values that describe the method's choices, such as tilted rates."""
    measure: Any = None
    """The change of measure behind the estimate, if there is one."""
    unserved: Unserved | None = None
    """Set by `studies.counting`, and by no method."""

    @property
    def resampled(self) -> bool:
        """Whether its replications are populations, whose weights resampling keeps in bounds, or paths."""
        return "ways" in self.details

    @classmethod
    def unfinished(cls, method: str) -> Self:
        return cls(method, "budget-exhausted", warnings=("The run ended before its first estimate.",))


def log10(log_value: float | None) -> float | None:
    """A natural logarithm in base 10; None unless it is finite."""
    return log_value / math.log(10) if log_value is not None and math.isfinite(log_value) else None
